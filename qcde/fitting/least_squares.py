"""Levenberg-Marquardt within the unit box, from many starts side by side.

A step solves (JᵀJ + λ·diag JᵀJ)·δ = −Jᵀr for the coordinates that no bound holds (Marquardt, SIAM J. Appl. Math. 11,
431, 1963). Three values of λ are tried at once, as the model takes eight sets of parameters in the time of one.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.fitting.residuals import Residuals, squares

_STEP = 1e-7
_DAMPINGS = np.array([0.03, 1.0, 30.0])
_FIRST_DAMPING = 1e-2
_MOST_DAMPING = 1e9
_MOST_NUMBERS = 8_000_000


def descend(
    residuals: Residuals, starts: Reals, iterations: int, tolerance: float, weights: Reals | float = 1.0
) -> tuple[Reals, Reals]:
    """The points reached and their costs. A start ends when a step gains less than `tolerance` of its cost."""
    portions = min(1 + starts.size * residuals.count // _MOST_NUMBERS, len(starts))
    ends = [_descend(residuals, part, iterations, tolerance, weights) for part in np.array_split(starts, portions)]
    return np.vstack([points for points, _ in ends]), np.concatenate([costs for _, costs in ends])


def _descend(
    residuals: Residuals, starts: Reals, iterations: int, tolerance: float, weights: Reals | float
) -> tuple[Reals, Reals]:
    points = starts.copy()
    found = residuals(starts) * weights
    costs = squares(found)
    dampings = np.full(len(starts), _FIRST_DAMPING)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(iterations):
        if not len(active):
            break
        x = points[active]
        each = np.arange(len(active))
        steps = np.where(x > 0.5, -_STEP, _STEP)
        moved = _at(residuals, x[:, None] + steps[:, None] * np.eye(x.shape[1])) * weights
        jacobians = np.nan_to_num((moved - found[active, None]) / steps[..., None], posinf=0, neginf=0)
        tried = np.outer(dampings[active], _DAMPINGS)
        trials = np.clip(x[:, None] + _steps(x, jacobians, found[active], tried), 0, 1)
        of_trials = _at(residuals, trials) * weights
        best = squares(of_trials).argmin(axis=1)
        gains = costs[active] - squares(of_trials[each, best])
        won = gains > 0
        points[active[won]] = trials[each, best][won]
        found[active[won]] = of_trials[each, best][won]
        costs[active[won]] = squares(found[active[won]])
        dampings[active] = np.where(won, tried[each, best].clip(1e-12), tried[:, -1] * 1e3)
        active = active[np.where(won, gains > tolerance * costs[active], dampings[active] < _MOST_DAMPING)]
    return points, costs


def _at(residuals: Residuals, points: Reals) -> Reals:
    return residuals(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)


def _steps(points: Reals, jacobians: Reals, found: Reals, dampings: Reals) -> Reals:
    """Of shape (points, dampings, parameters). `jacobians` has the shape (points, parameters, residuals)."""
    with np.errstate(all="ignore"):
        gradients = np.einsum("pdn,pn->pd", jacobians, found)
        free = ~(((points <= 0) & (gradients > 0)) | ((points >= 1) & (gradients < 0)))
        normal = (jacobians @ jacobians.mT) * free[:, None] * free[..., None]
        # The floor keeps a parameter that hardly matters yet from being thrown across its range.
        scales = np.sqrt(np.einsum("pdd->pd", normal) + 1e-3 * squares(found)[:, None] / found.shape[1] + 1e-200)
        scaled = np.nan_to_num(normal / scales[:, None] / scales[..., None], posinf=0, neginf=0)
        systems = scaled[:, None] + dampings[..., None, None] * np.eye(points.shape[1])
        steps = np.linalg.solve(systems, -(gradients * free / scales)[:, None, :, None])[..., 0] / scales[:, None]
    return np.nan_to_num(steps)
