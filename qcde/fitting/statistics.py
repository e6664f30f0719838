"""What the data say about the best fit: its errors and correlations, and what they leave open.

With J the Jacobian of the weighted residuals and C their correlation, the covariance of the parameters is

    (JᵀJ)⁻¹ · JᵀCJ · (JᵀJ)⁻¹,

which for independent readings is (JᵀJ)⁻¹ (Seber and Wild, Nonlinear Regression, chapters 2 and 6). Where the model does
not explain a data set, its errors are first scaled so that its reduced χ² is 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Array, Reals
from qcde.fitting import noise
from qcde.fitting.noise import Agreement
from qcde.fitting.residuals import LIFETIME_MARGIN, Residuals
from qcde.fitting.search import Minima
from qcde.fitting.slopes import central_jacobian, secant
from qcde.physics.measurement.steps import value_of

_WEAK_PRIOR = 1e-4
"""The inverse variance, in ranges, that keeps the covariance finite along a direction in which nothing changes."""
_UNDETERMINED = 0.25
"""A standard error of this share of the range says no more than the range itself."""
_AS_WELL = 9.0
"""Another minimum fits about as well if its χ² is higher by less than this: three standard deviations."""
_APART = 5.0
"""And it is another if a value differs by so many standard errors."""
_ON_BOUND = 1e-6


@dataclass(frozen=True, eq=False)
class Statistics:
    """Arrays run over the free parameters, and errors are in the units of their ranges."""

    agreements: tuple[Agreement, ...]
    errors: Reals
    correlation: Reals
    undetermined: Array
    on_bound: Array
    """−1 on the lower bound, 1 on the upper, and else 0."""
    lifetime_limited: tuple[str, ...]
    """The subsystems whose T2 is held at 2·T1."""
    alternatives: tuple[tuple[Reals, float], ...]
    """Points of the unit box, each with the excess of its χ²."""


def statistics(residuals: Residuals, minima: Minima, predicted: Sequence[Reals]) -> Statistics:
    """Of the first of the minima, at which the model gives the readings `predicted`."""
    problem = residuals.problem
    best = minima.points[0]
    pairs = list(zip(problem.data, predicted, strict=True))
    agreements = tuple(noise.agreement(data, each, residuals.freedom) for data, each in pairs)
    scales = [1.0 if each.explained else np.sqrt(each.reduced_chi2 or 1.0) for each in agreements]
    errors = [
        noise.standard_errors(*pair, residuals.freedom) * scale for pair, scale in zip(pairs, scales, strict=True)
    ]
    residuals.errors = residuals.flat(errors)
    scaled = [(data.readings - each) / error for (data, each), error in zip(pairs, errors, strict=True)]
    costs = residuals.costs(minima.points)
    as_good = costs < costs[0] + _AS_WELL
    covariance = _covariance_at(residuals, minima.points[as_good], scaled)
    spreads = np.sqrt(np.diag(covariance))
    undetermined = spreads > _UNDETERMINED
    slopes = np.array(
        [(each.at(x + 1e-6) - each.at(x - 1e-6)) / 2e-6 for each, x in zip(problem.free, best, strict=True)]
    )
    ratios = {name: value_of(ratio, problem.values_at(best)) for name, ratio in problem.lifetime_ratios.items()}
    return Statistics(
        agreements,
        np.minimum(spreads * slopes, [each.high - each.low for each in problem.free]),
        np.clip(covariance / spreads / spreads[:, None], -1, 1),
        undetermined,
        1 * (best > 1 - _ON_BOUND) - (best < _ON_BOUND),
        tuple(name for name, ratio in ratios.items() if ratio > 1 - 2 * LIFETIME_MARGIN),
        _alternatives(minima.points[as_good], costs[as_good], np.where(undetermined, np.inf, spreads)),
    )


def _covariance_at(residuals: Residuals, minima: Reals, scaled: Sequence[Reals]) -> Reals:
    """At the first of these equally good minima."""
    jacobian = central_jacobian(residuals, minima[0])
    for axis in np.flatnonzero(np.diag(_covariance(residuals, jacobian, scaled)) > _UNDETERMINED**2):
        jacobian[:, axis] = secant(residuals, minima, jacobian, int(axis))
    return _covariance(residuals, jacobian, scaled)


def _covariance(residuals: Residuals, jacobian: Reals, scaled: Sequence[Reals]) -> Reals:
    """By singular values, since JᵀJ of precise data would lose its weakest directions to rounding."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    # Finite differences leave about this much of the columns that cancel along a direction.
    floors = 1e-7 * np.abs(right) @ np.linalg.norm(jacobian, axis=0)
    sizes = np.where(sizes > floors, sizes, 0)
    mixed = np.zeros((residuals.size, residuals.size))
    first = 0
    for known, each in zip(residuals.known, scaled, strict=True):
        block = np.zeros((*known.shape, residuals.size))
        block[known] = left[first : first + known.sum()]
        first = first + known.sum()
        mixed += np.einsum("rja,jk,rkb->ab", block, noise.column_correlation(each), block, optimize=True)
    inverse = right.T / (sizes**2 + _WEAK_PRIOR)
    return inverse @ (sizes[:, None] * mixed * sizes + _WEAK_PRIOR * np.eye(residuals.size)) @ inverse.T


def _alternatives(points: Reals, costs: Reals, spreads: Reals) -> tuple[tuple[Reals, float], ...]:
    kept = [0]
    for index in range(len(points)):
        if (np.abs(points[kept] - points[index]) > np.maximum(_APART * spreads, _ON_BOUND)).any(axis=1).all():
            kept.append(index)
    return tuple((points[index], float(max(costs[index] - costs[0], 0))) for index in kept[1:])
