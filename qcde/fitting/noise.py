"""How good the readings are, and whether a model explains them.

A reading with a known or an estimated error σ has the residual (model − reading)/σ. A share y of N shots is binomial,
and far from normal near 0 and 1. Where the model gives p, its residual is the signed root of the deviance

    d = 2N·(y·ln(y/p) + (1 − y)·ln((1 − y)/(1 − p))),

so that least squares maximizes the likelihood. Its information about p is N/(p·(1 − p)).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Reals
from qcde.physics.measurement import DataSet

_UNLIKELY = 1e-4
"""Residuals that noise alone gives this seldom mean that the model does not explain the data."""
_CORRELATED = 0.3
"""A smaller correlation between neighbouring residuals is no pattern, however certain it is."""
_LAGS = (1, 2, 3)
_EXACT = 1e-7
"""Residuals below this share of the readings' spread are rounding, as in simulated data with no noise."""
_STRAY = 1e-4
"""The chance that a shot gives the other outcome. Without it, one shot where the model has 0 would rule the fit."""
_FEWEST_FOR_A_SCATTER = 6


@dataclass(frozen=True)
class Agreement:
    """How well a model fits one data set.

    Attributes
    ----------
    rms : float
        Of the residuals, in the unit of the readings.
    reduced_chi2 : float or None
        None if the data come with neither errors nor shots.
    p_value : float
        How often noise alone gives so large a χ², or with no errors so clear a pattern in the residuals.
    """

    readings: int
    rms: float
    reduced_chi2: float | None
    p_value: float

    @property
    def explained(self) -> bool:
        return self.p_value > _UNLIKELY


@dataclass(frozen=True, eq=False)
class FittedData:
    """A data set beside QuTiP's replay of it. The arrays have the shape (rows, measured columns)."""

    data: DataSet
    model: Reals
    errors: Reals
    """The standard errors of the readings: given, from the shots, or from the residuals."""
    agreement: Agreement

    @property
    def residuals(self) -> Reals:
        """The readings less the model."""
        return self.data.readings - self.model


@dataclass(frozen=True, eq=False)
class Weighting:
    """The residuals of a data set. With `is_binomial`, the `errors` are only those of the linearized fit."""

    data: DataSet
    errors: Reals
    is_binomial: bool = False
    widening: float = 1.0

    @classmethod
    def first(cls, data: DataSet) -> Weighting:
        """For the search, which has no model yet. No reading may seem so good that it rules the rest."""
        if data.shots is not None:
            return cls(data, _shot_errors(data, _shares(data, data.readings).clip(0.05, 0.95), _half_a_shot(data)))
        return cls(data, 0.1 * spreads(data) if data.errors is None else data.errors)

    @classmethod
    def at(cls, data: DataSet, predicted: Reals, freedom: float, by_likelihood: bool = True) -> Weighting:
        """Where the model gives the readings `predicted`."""
        if by_likelihood and _is_counted(data):
            return cls(data, _shot_errors(data, _shares(data, predicted), _stray(data)), is_binomial=True)
        return cls(data, standard_errors(data, predicted, freedom))

    def linear(self, predicted: Reals) -> Reals:
        return (predicted - self.data.readings) / (self.errors * self.widening)

    def residuals(self, predicted: Reals) -> Reals:
        return _deviance_residuals(self.data, predicted) / self.widening if self.is_binomial else self.linear(predicted)


def has_errors(data: DataSet) -> bool:
    return data.errors is not None or data.shots is not None


def spreads(data: DataSet) -> Reals:
    """For each reading, the size of the changes in the columns that have its unit."""
    readings = data.readings
    units = np.array([column.unit for column in data.measured])
    alike = [readings[:, units == unit] for unit in units]
    known = [each[np.isfinite(each)] for each in alike]
    sizes = [(each.std() or np.abs(each).max() or 1.0) if each.size else 1.0 for each in known]
    return np.broadcast_to(sizes, readings.shape)


def standard_errors(data: DataSet, predicted: Reals, freedom: float) -> Reals:
    """Of each reading, given the model's. `freedom` is the degrees of freedom for each reading, a little under 1."""
    if data.errors is not None:
        return data.errors
    if data.shots is not None:
        return _shot_errors(data, _shares(data, predicted), _half_a_shot(data))
    squares = ((data.readings - predicted) / spreads(data)) ** 2
    counts = np.isfinite(squares).sum(axis=0)
    own = np.nansum(squares, axis=0) / counts.clip(1)
    variances = np.where(counts < _FEWEST_FOR_A_SCATTER, np.nanmean(squares), own) / freedom
    return spreads(data) * np.sqrt(variances).clip(0.01 * _EXACT)


def agreement(data: DataSet, predicted: Reals, freedom: float) -> Agreement:
    from scipy.special import chdtrc

    residuals = data.readings - predicted
    known = np.isfinite(data.readings)
    count = int(known.sum())
    rms = float(np.sqrt(np.nanmean(residuals**2)))
    errors = standard_errors(data, predicted, freedom)
    scaled = residuals / errors
    if not has_errors(data):
        return Agreement(count, rms, None, _chance_of_pattern(data, scaled[:, errors[0] > _EXACT * spreads(data)[0]]))
    chi2 = float(np.nansum(scaled**2))
    # A reading of few shots scatters less than its error says, since half a shot was added to that.
    expected = (_shot_errors(data, _shares(data, predicted), _stray(data)) / errors) ** 2 if _is_counted(data) else 1.0
    degrees = freedom * float((known * expected).sum())
    # Columns that come from the same shots repeat each other, and χ² then has fewer terms than it seems.
    repeats = _repeats(scaled)
    return Agreement(count, rms, chi2 / degrees, float(chdtrc(degrees / repeats, chi2 / repeats)))


def column_correlation(residuals: Reals) -> Reals:
    """Between the columns of one row, where it stands out from chance. Populations that add up to 1 have it."""
    known = np.nan_to_num(residuals)
    products = known.T @ known
    sizes = np.sqrt(np.diag(products)).clip(1e-150)
    correlation = products / sizes / sizes[:, None]
    np.fill_diagonal(correlation, 1)
    stands_out = np.abs(correlation - np.eye(len(sizes))).max() * np.sqrt(len(known)) > 3
    return correlation if stands_out else np.eye(len(sizes))


def _repeats(scaled: Reals) -> float:
    return float((column_correlation(scaled) ** 2).sum()) / scaled.shape[1]


def _chance_of_pattern(data: DataSet, scaled: Reals) -> float:
    """By the serial correlation along the finest sweep (von Neumann, Ann. Math. Statist. 12, 367, 1941).

    A fringe with four readings to a period has none between neighbours, so a few distances are tried.
    """
    if not np.nan_to_num(scaled).any():
        return 1.0
    sweeps = sorted((each.values for each in data.swept), key=lambda values: -len(np.unique(values)))
    ordered = np.nan_to_num(scaled[np.lexsort(sweeps)] if sweeps else scaled)
    correlation = max(abs((ordered[lag:] * ordered[:-lag]).sum()) for lag in _LAGS) / (ordered**2).sum()
    chance = len(_LAGS) * math.erfc(correlation * math.sqrt(ordered.size / _repeats(scaled) / 2))
    return min(chance, 1.0) if correlation > _CORRELATED else 1.0


def _is_counted(data: DataSet) -> bool:
    """Readings that a correction of the readout has pushed past their outcomes are no longer counts."""
    return data.shots is not None and not (np.abs(_shares(data, data.readings) - 0.5) > 0.5 + 1e-6).any()


def _shares(data: DataSet, means: Reals) -> Reals:
    """Of the shots that give the upper outcome."""
    assert data.outcomes is not None
    low, high = data.outcomes
    return (means - low) / (high - low)


def _half_a_shot(data: DataSet) -> Reals:
    assert data.shots is not None
    return 0.5 / (data.shots[:, None] + 1)


def _stray(data: DataSet) -> Reals:
    return np.minimum(_half_a_shot(data), _STRAY)


def _inside(shares: Reals, margin: Reals) -> Reals:
    return margin + (1 - 2 * margin) * shares.clip(0, 1)


def _shot_errors(data: DataSet, shares: Reals, margin: Reals) -> Reals:
    assert data.shots is not None and data.outcomes is not None
    inside = _inside(shares, margin)
    return np.ptp(data.outcomes, axis=0) * np.sqrt(inside * (1 - inside) / data.shots[:, None])


def _deviance_residuals(data: DataSet, predicted: Reals) -> Reals:
    """They go on rising where the model leaves the range of a probability."""
    assert data.shots is not None
    margin = _stray(data)
    shares = _shares(data, predicted)
    read = _inside(_shares(data, data.readings), margin)
    excess = _inside(shares, margin) - read
    # In this form the deviance keeps its digits where the model meets the reading.
    upper = excess - read * np.log1p(excess / read)
    lower = -excess - (1 - read) * np.log1p(-excess / (1 - read))
    inside = np.sign(excess) * np.sqrt(2 * np.maximum(upper + lower, 0))
    return np.sqrt(data.shots[:, None]) * (inside + (shares - shares.clip(0, 1)) / np.sqrt(margin))
