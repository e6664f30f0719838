"""How good the readings are, and whether a model explains them.

The mean m of N shots that each give a or b has the variance (b − m)(m − a)/N. Taking m from the reading would give a
lucky reading more weight, and so bias the fit; it is taken from the model, and the fit is repeated until the weights
settle (iteratively reweighted least squares, which then is the binomial fit of maximum likelihood).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Reals
from qcde.physics.measurement.problem import DataSet

_UNLIKELY = 1e-4
"""Residuals that noise alone gives this seldom mean that the model does not explain the data."""
_CORRELATED = 0.3
"""A smaller correlation between neighbouring residuals is no pattern, however certain it is."""
_LAGS = (1, 2, 3)
_EXACT = 1e-7
"""Residuals below this share of the readings' spread are rounding, as in simulated data with no noise."""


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


def has_errors(data: DataSet) -> bool:
    return data.errors is not None or data.shots is not None


def spread(data: DataSet) -> float:
    """The size of the readings' changes."""
    return float(np.nanstd(data.readings) or np.nanmax(np.abs(data.readings)) or 1.0)


def first_errors(data: DataSet) -> Reals:
    """Standard errors for the search, which has no model yet. No reading may seem so good that it rules the rest."""
    if data.errors is not None:
        return data.errors
    if data.shots is not None:
        return _of_shots(data, data.readings, least_share=0.05)
    return np.full(data.readings.shape, 0.1 * spread(data))


def standard_errors(data: DataSet, predicted: Reals, freedom: float) -> Reals:
    """Of each reading, given the model's. `freedom` is the degrees of freedom for each reading, a little under 1."""
    if data.errors is not None:
        return data.errors
    if data.shots is not None:
        return _of_shots(data, predicted, least_share=0.0)
    scatter = np.sqrt(np.nanmean((data.readings - predicted) ** 2) / freedom)
    return np.full(predicted.shape, max(scatter, 0.01 * _EXACT * spread(data)))


def _of_shots(data: DataSet, means: Reals, least_share: float) -> Reals:
    """Half a shot is added to each outcome, so that a mean at an end keeps an error."""
    assert data.shots is not None and data.outcomes is not None
    (low, high) = data.outcomes
    shots = data.shots[:, None]
    share = (np.clip((means - low) / (high - low), least_share, 1 - least_share) * shots + 0.5) / (shots + 1)
    return (high - low) * np.sqrt(share * (1 - share) / shots)


def agreement(data: DataSet, predicted: Reals, freedom: float) -> Agreement:
    from scipy.special import chdtrc

    residuals = data.readings - predicted
    count = int(np.isfinite(data.readings).sum())
    rms = float(np.sqrt(np.nanmean(residuals**2)))
    if not has_errors(data):
        return Agreement(count, rms, None, 1.0 if rms < _EXACT * spread(data) else _chance_of_pattern(data, residuals))
    scaled = residuals / standard_errors(data, predicted, freedom)
    chi2 = float(np.nansum(scaled**2))
    # Columns that come from the same shots repeat each other, and χ² then has fewer terms than it seems.
    repeats = float((column_correlation(scaled) ** 2).sum()) / scaled.shape[1]
    return Agreement(count, rms, chi2 / (count * freedom), float(chdtrc(count * freedom / repeats, chi2 / repeats)))


def column_correlation(residuals: Reals) -> Reals:
    """Between the columns of one row, where it stands out from chance. Populations that add up to 1 have it."""
    known = np.nan_to_num(residuals)
    products = known.T @ known
    sizes = np.sqrt(np.diag(products)).clip(1e-300)
    correlation = products / sizes / sizes[:, None]
    stands_out = np.abs(correlation - np.eye(len(sizes))).max() * np.sqrt(len(known)) > 3
    return correlation if stands_out else np.eye(len(sizes))


def _chance_of_pattern(data: DataSet, residuals: Reals) -> float:
    """By the serial correlation along the finest sweep (von Neumann, Ann. Math. Statist. 12, 367, 1941).

    A fringe with four readings to a period has none between neighbours, so a few distances are tried.
    """
    sweeps = sorted((each.values for each in data.swept), key=lambda values: -len(np.unique(values)))
    ordered = np.nan_to_num(residuals[np.lexsort(sweeps)] if sweeps else residuals)
    correlation = max(abs((ordered[lag:] * ordered[:-lag]).sum()) for lag in _LAGS) / (ordered**2).sum()
    independent = ordered.size * residuals.shape[1] / (column_correlation(residuals) ** 2).sum()
    chance = len(_LAGS) * math.erfc(correlation * math.sqrt(independent / 2))
    return min(chance, 1.0) if correlation > _CORRELATED else 1.0
