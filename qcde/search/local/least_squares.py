"""Least squares of any function on the unit box, from many starts side by side.

The steps are those of `levenberg_marquardt`. The Jacobian comes from forward differences, and its columns are scaled
to one length (Marquardt, SIAM J. Appl. Math. 11, 431, 1963), since the unknowns may differ widely in their effect.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qcde.arrays import Array, Reals
from qcde.evaluation.evaluator import Linearization
from qcde.search.local.candidates import Candidates
from qcde.search.local.levenberg_marquardt import LevenbergMarquardt

Residuals = Callable[[Reals], Reals]
"""From points (count, D) to their residuals (count, rows). A point that has none gives nan or infinity."""

_DIFFERENCE = 2e-7
_FIRST_DAMPING = 3e-3
_MOST_DAMPING = 1e6
_MOST_NUMBERS = 8_000_000


def least_squares(residuals: Residuals, starts: Reals, iterations: int, tolerance: float) -> tuple[Reals, Reals]:
    """The points reached, and their sums of squares. A start ends when a step gains less than `tolerance` of that."""
    x = 2 * starts - 1
    found = _at(residuals, x)
    portions = min(1 + x.shape[1] * found.size // _MOST_NUMBERS, len(x))
    parts = zip(np.array_split(x, portions), np.array_split(found, portions), strict=True)
    ends = [_descend(residuals, *part, iterations, tolerance) for part in parts]
    points = np.vstack([each.position for each in ends])
    return (points + 1) / 2, np.concatenate([each.cost for each in ends])


def _descend(residuals: Residuals, x: Reals, found: Reals, iterations: int, tolerance: float) -> Candidates:
    """`found` holds the residuals at `x`. An iteration is one Jacobian, with as many steps as it takes to gain."""
    method = _Scaled()
    candidates = Candidates.at(x, np.ones(1), _FIRST_DAMPING)
    candidates.cost = _squares(found)
    candidates.active = np.isfinite(candidates.cost)
    for _ in range(iterations):
        live = np.flatnonzero(candidates.active)
        if not live.size:
            break
        local = _linearized(residuals, candidates.position[live], found[live])
        while live.size:
            trial = method.propose(local, candidates, live)
            tried = _at(residuals, trial)
            gain = candidates.cost[live] - _squares(tried)
            method.learn(local, None, trial - candidates.position[live], gain.clip(-1), candidates, live)
            won = gain > 0
            candidates.position[live[won]] = trial[won]
            found[live[won]] = tried[won]
            candidates.cost[live[won]] = _squares(tried[won])
            candidates.step_size[live] *= np.where(won, 0.3, 8)  # a Jacobian costs far more than a refused step
            is_moving = np.abs(gain) > tolerance * candidates.cost[live]
            candidates.active[live] = is_moving & (candidates.step_size[live] < _MOST_DAMPING)
            again = candidates.active[live] & ~won
            live = live[again]
            local = Linearization(*(part[again] for part in local))
    return candidates


class _Scaled(LevenbergMarquardt):
    def _steps(
        self, local: Linearization, who: Array | slice, free: Reals, damping: Reals, held: Reals | None
    ) -> Reals:
        # The floor keeps an unknown that hardly matters yet from being thrown across its range.
        floor = 2.5e-4 * (local.residual**2).mean(axis=1, keepdims=True) + 1e-200
        lengths = np.sqrt((local.jacobian**2).sum(axis=1) + floor)
        scaled = local._replace(jacobian=local.jacobian / lengths[:, None])
        scaled_held = None if held is None else held * lengths[who]
        return super()._steps(scaled, who, free, damping, scaled_held) / lengths[who]


def _linearized(residuals: Residuals, x: Reals, found: Reals) -> Linearization:
    steps = np.where(x > 0, -_DIFFERENCE, _DIFFERENCE)
    moved = _at(residuals, x[:, None] + steps[:, None] * np.eye(x.shape[1]))
    slopes = np.nan_to_num((moved - found[:, None]) / steps[..., None], posinf=0, neginf=0)
    return Linearization(_squares(found), found, slopes.mT, np.ones(len(x)))


def _at(residuals: Residuals, x: Reals) -> Reals:
    """At vectors (..., D) of the search's box [−1, 1]."""
    points = (x.reshape(-1, x.shape[-1]) + 1) / 2
    return residuals(points).reshape(*x.shape[:-1], -1)


def _squares(found: Reals) -> Reals:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.vecdot(found, found), nan=np.inf, posinf=np.inf)
