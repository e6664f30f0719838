"""What the data say about the best fit: its errors and correlations, and what they leave open.

With J the Jacobian of the weighted residuals and C their correlation, the covariance of the parameters is

    (JᵀJ)⁻¹ · JᵀCJ · (JᵀJ)⁻¹,

which for independent readings is (JᵀJ)⁻¹ (Seber and Wild, Nonlinear Regression, chapters 2 and 6). Where the model does
not explain a data set, its errors are first scaled so that its reduced χ² is 1. That covariance holds only as far as
the model is linear, so χ² itself is then looked at, two errors away and across each range.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.fitting import noise
from qcde.fitting.noise import Agreement, FittedData, Weighting
from qcde.fitting.residuals import LIFETIME_MARGIN, Residuals
from qcde.physics.measurement import value_of
from qcde.search.local.least_squares import least_squares

_WEAK_PRIOR = 1e-4
"""The inverse variance, in ranges, that keeps the covariance finite along a direction in which nothing changes."""
_UNDETERMINED = 0.25
"""A standard error of this share of the range says no more than the range itself."""
_AS_WELL = 9.0
"""Another minimum fits about as well if its χ² is higher by less than this: three standard deviations."""
_APART = 5.0
"""And it is another if a value differs by so many standard errors."""
_ON_BOUND = 1e-6
_STEP = 1e-6
_LEAST_STEP = 1e-11
_MOST_CHANGE = 1e-3
"""The share of its data set's spread by which a step may change a reading, so that it stays far within a fringe."""
_OFFSETS = 2 ** np.arange(-14, -0.9, 0.25)
_ACROSS_THE_RANGE = np.array([0.08, 0.29, 0.53, 0.71, 0.94])


class Statistics(NamedTuple):
    """Arrays run over the free parameters, and errors are in the units of their ranges."""

    data: list[FittedData]
    errors: Reals
    correlation: Reals
    undetermined: list[str]
    on_bound: list[str]
    lifetime_limited: list[str]
    """The subsystems whose T2 is held at 2·T1."""
    alternatives: list[tuple[dict[str, float], float]]
    """Each with the excess of its χ²."""


def statistics(residuals: Residuals, minima: Reals, predicted: Sequence[Reals]) -> Statistics:
    """Of the first of the minima, at which the model gives the readings `predicted`."""
    problem = residuals.problem
    best = minima[0]
    data = [
        FittedData(*pair, noise.standard_errors(*pair, residuals.freedom), noise.agreement(*pair, residuals.freedom))
        for pair in zip(problem.data, predicted, strict=True)
    ]
    residuals.reweigh(predicted)
    residuals.weightings = list(map(_widened, residuals.weightings, (each.agreement for each in data)))
    costs = residuals.costs(minima)
    as_good = costs < costs[0] + _AS_WELL
    covariance = _covariance_at(residuals, minima[as_good], data)
    linear = np.sqrt(np.diag(covariance))
    spreads = np.array([_spread(residuals, best, costs[0], covariance, axis) for axis in range(len(best))])
    undetermined = spreads > _UNDETERMINED
    errors = [min(each.slope(x) * s, each.width) for each, x, s in zip(problem.free, best, spreads, strict=True)]
    values = problem.numbers_at(best)
    others = _others(minima[as_good], np.where(undetermined, np.inf, spreads))
    return Statistics(
        data,
        np.array(errors),
        np.clip(covariance / linear / linear[:, None], -1, 1),
        list(compress(values, undetermined)),
        list(compress(values, np.minimum(best, 1 - best) < _ON_BOUND)),
        [name for name, ratio in problem.lifetime_ratios.items() if value_of(ratio, values) > 1 - 2 * LIFETIME_MARGIN],
        [(problem.numbers_at(minima[as_good][k]), float(max(costs[as_good][k] - costs[0], 0))) for k in others],
    )


def _widened(weighting: Weighting, agreement: Agreement) -> Weighting:
    return weighting if agreement.explained else replace(weighting, widening=np.sqrt(agreement.reduced_chi2 or 1.0))


def _covariance_at(residuals: Residuals, minima: Reals, data: Sequence[FittedData]) -> Reals:
    """At the first of these equally good minima."""
    correlations = [noise.column_correlation(each.residuals / each.errors) for each in data]
    jacobian = _jacobian(residuals, minima[0])
    for axis in np.flatnonzero(np.diag(_covariance(residuals, jacobian, correlations)) > _UNDETERMINED**2):
        jacobian[:, axis] = _secant(residuals, minima, jacobian, int(axis))
    return _covariance(residuals, jacobian, correlations)


def _covariance(residuals: Residuals, jacobian: Reals, correlations: Sequence[Reals]) -> Reals:
    """By singular values, since JᵀJ of precise data would lose its weakest directions to rounding."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    # Finite differences leave about this much of the columns that cancel along a direction.
    floors = 1e-7 * np.abs(right) @ np.linalg.norm(jacobian, axis=0)
    sizes = np.where(sizes > floors, sizes, 0)
    mixed = np.zeros((residuals.size, residuals.size))
    first = 0
    for known, correlation in zip(residuals.known, correlations, strict=True):
        block = np.zeros((*known.shape, residuals.size))
        block[known] = left[first : first + known.sum()]
        first += known.sum()
        mixed += np.einsum("rja,jk,rkb->ab", block, correlation, block, optimize=True)
    inverse = right.T / (sizes**2 + _WEAK_PRIOR)
    return inverse @ (sizes[:, None] * mixed * sizes + _WEAK_PRIOR * np.eye(residuals.size)) @ inverse.T


def _jacobian(residuals: Residuals, point: Reals) -> Reals:
    """By central differences, of shape (readings, parameters). Next to a bound they are one-sided."""
    to_spreads = residuals.flat([w.errors * w.widening / noise.spreads(w.data) for w in residuals.weightings])
    steps = np.full(len(point), _STEP)
    for _ in range(3):
        upper = np.minimum(point + np.diag(steps), 1)
        lower = np.maximum(point - np.diag(steps), 0)
        changes = residuals.weighted(upper, Weighting.linear) - residuals.weighted(lower, Weighting.linear)
        excess = np.nan_to_num(np.abs(changes * to_spreads)).max(axis=1) / _MOST_CHANGE
        if (excess < 2).all():
            break
        steps = np.maximum(steps / np.maximum(excess, 1), _LEAST_STEP)
    return np.nan_to_num(changes).T / np.diag(upper - lower)


def _secant(residuals: Residuals, minima: Reals, jacobian: Reals, axis: int) -> Reals:
    """A column for the Jacobian at the first of equally good `minima`, which holds where the readings have no slope.

    A detuning of 0 is such a case: it changes a population only at second order, and yet the data confine it. Its
    column is then the secant to where χ² has risen by 4, after the other parameters have made up for what they can.
    """
    offsets = np.outer(np.r_[0, _OFFSETS, -_OFFSETS], np.eye(residuals.size)[axis])
    found = np.nan_to_num(residuals.weighted(minima[0] + offsets, Weighting.residuals))
    upper, lower = np.split(found[1:] - found[0], 2)
    others = np.delete(jacobian, axis, axis=1)
    others = others / np.linalg.norm(others, axis=0).clip(1e-300)
    left = upper - (others @ np.linalg.lstsq(others, upper.T, rcond=1e-7)[0]).T
    for k in np.flatnonzero(np.linalg.norm(left, axis=1) > 2)[:1]:
        is_even = np.linalg.norm(upper[k] + lower[k]) > np.linalg.norm(upper[k] - lower[k])
        # In a curved valley the others make up for more than their slopes show, and then the minima lie all along it.
        if is_even and np.ptp(minima[:, axis]) < 3 * _OFFSETS[k]:
            return upper[k] / _OFFSETS[k]
    return jacobian[:, axis]


def _spread(residuals: Residuals, best: Reals, cost: float, covariance: Reals, axis: int) -> float:
    """One standard error as a share of the range. It is widened where χ² takes over three errors to rise by 4."""
    spread = float(np.sqrt(covariance[axis, axis]))
    if spread > _UNDETERMINED:
        return spread
    if _fits_across_its_range(residuals, best, cost, axis, spread):
        return np.inf
    widest = spread
    for direction in np.outer([1, -1], covariance[axis] / spread**2):
        distance = 3 * spread
        while 0 <= (point := best + distance * direction)[axis] <= 1:
            if residuals.costs(point.clip(0, 1)[None])[0] > cost + 4:
                break
            widest = max(widest, distance / 2)
            distance *= 1.25
    return widest


def _fits_across_its_range(residuals: Residuals, best: Reals, cost: float, axis: int, spread: float) -> bool:
    """Whether the others can make up for any value of this parameter, as a contrast of 0 does for a frequency.

    The best of M independent values fits pure noise better than the rest by about 2·ln M, and M is about 1/spread.
    """
    distances = np.abs(_ACROSS_THE_RANGE - best[axis])
    allowed = min(_AS_WELL - 2 * np.log(spread), (distances.max() / spread) ** 2 / 3)
    shares = _ACROSS_THE_RANGE[np.argsort(-distances)]
    return all(_profile(residuals, best, axis, share) < cost + allowed for share in shares)


def _profile(residuals: Residuals, best: Reals, axis: int, share: float) -> float:
    """The lowest χ² near the best fit, with one parameter held at this share of its range."""
    others = np.delete(best, axis)[None]
    if not others.size:
        return float(residuals.costs(np.array([[share]]))[0])
    return float(least_squares(lambda x: residuals(np.insert(x, axis, share, axis=1)), others, 8, 1e-2)[1][0])


def _others(points: Reals, spreads: Reals) -> list[int]:
    """Those that lie far from the first, and from each other."""
    kept = [0]
    for index in range(len(points)):
        if (np.abs(points[kept] - points[index]) > np.maximum(_APART * spreads, _ON_BOUND)).any(axis=1).all():
            kept.append(index)
    return kept[1:]
