"""The rates of randomized benchmarking with leakage, after Wood and Gambetta (Phys. Rev. A 97, 032306, 2018).

After m Clifford operations on d states, the mean leakage and the mean survival of the first state are

    leakage(m) = l + L·(1 − μᵐ)/(1 − μ)        survival(m) = (1 − leakage(m))/d + A·λᵐ + B

and the error of one operation, with its leakage L, is (d − 1)/d·(1 − λ) + L/d. B is what one operation makes of the
mixed state, and a simulation finds it so. The sequences of all lengths share their beginnings, which makes the points
correlated. So a standard error comes from the jackknife, which leaves out one sequence at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from qcde.arrays import Array, Reals

_SMALLEST = 1e-13


class Estimate(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, values: Reals) -> Estimate:
        """From the value for all sequences, followed by those that leave out one."""
        return cls(float(values[0]), float(values[1:].std() * math.sqrt(len(values) - 2)))


class _Curve(NamedTuple):
    rate: float
    amplitudes: Reals


@dataclass(frozen=True, eq=False)
class Decay:
    """One experiment. `survival` and `leakage` have the shape (sequences, lengths)."""

    states: int
    lengths: Array
    survival: Reals
    leakage: Reals
    _survivals: list[_Curve]
    _leakages: list[_Curve]

    @classmethod
    def fitted(cls, states: int, lengths: Array, survival: Reals, leakage: Reals, offset: float | None) -> Decay:
        """`offset` is B. Measured data have errors of preparation and readout, which leave it unknown."""
        survivals = _fits(_exponential, lengths, survival - (1 - leakage) / states, offset)
        return cls(states, lengths, survival, leakage, survivals, _fits(_saturating, lengths, leakage, None))

    @property
    def factors(self) -> Reals:
        """λ, for all sequences and then without each."""
        return np.exp([-curve.rate for curve in self._survivals])

    @property
    def leakage_rates(self) -> Reals:
        return np.array([max(curve.amplitudes[0], 0.0) for curve in self._leakages])

    @property
    def error_per_clifford(self) -> Estimate:
        return Estimate.of(self._error(self.factors, self.leakage_rates))

    @property
    def leakage_per_clifford(self) -> Estimate:
        return Estimate.of(self.leakage_rates)

    def error_per_gate(self, reference: Decay) -> Estimate:
        """Of the gate that this experiment interleaves with the same sequences as `reference`."""
        return Estimate.of(self._error(self.factors / reference.factors, self.leakage_rates - reference.leakage_rates))

    def leakage_per_gate(self, reference: Decay) -> Estimate:
        return Estimate.of(self.leakage_rates - reference.leakage_rates)

    def curves(self, lengths: Reals) -> tuple[Reals, Reals]:
        """The fitted survival and leakage."""
        leakage = _saturating(lengths, self._leakages[0].rate) @ self._leakages[0].amplitudes
        polarization = _exponential(lengths, self._survivals[0].rate) @ self._survivals[0].amplitudes
        return polarization + (1 - leakage) / self.states, leakage

    def _error(self, factors: Reals, leakage: Reals) -> Reals:
        return (1 - 1 / self.states) * (1 - factors) + leakage / self.states


def _exponential(lengths: Reals, rate: float) -> Reals:
    return np.column_stack([np.exp(-rate * lengths), np.ones(len(lengths))])


def _saturating(lengths: Reals, rate: float) -> Reals:
    return np.column_stack([np.expm1(-rate * lengths) / np.expm1(-rate), np.ones(len(lengths))])


def _fits(basis: Callable[[Reals, float], Reals], lengths: Array, values: Reals, offset: float | None) -> list[_Curve]:
    """Of the mean over all sequences, and then over all but each. The constant is `offset`, unless that is None."""
    scatter = _scatter(lengths, values)
    means = [values.mean(axis=0), *((values.sum(axis=0) - values) / (len(values) - 1))]
    return [_fit(basis, lengths, mean, scatter, offset) for mean in means]


def _scatter(lengths: Array, values: Reals) -> Reals:
    """The standard error of each mean, smoothed by a power law, since a weight must not follow its own point's luck."""
    errors = values.std(axis=0, ddof=1) / math.sqrt(len(values))
    logs = np.log(errors.clip(max(1e-3 * errors.max(), _SMALLEST)))
    return np.exp(np.polyval(np.polyfit(np.log(lengths + 1), logs, 1), np.log(lengths + 1)))


def _fit(
    basis: Callable[[Reals, float], Reals], lengths: Array, mean: Reals, scatter: Reals, offset: float | None
) -> _Curve:
    """The amplitudes are linear, so only the rate is searched: on a logarithmic grid, and then between its points."""
    wanted = (mean - (offset or 0.0)) / scatter

    def solved(log_rate: float) -> tuple[float, Reals]:
        design = basis(lengths, math.exp(log_rate)) / scatter[:, None] * [1, offset is None]
        amplitudes = np.linalg.lstsq(design, wanted)[0]
        return float(np.square(design @ amplitudes - wanted).sum()), amplitudes + np.array([0.0, offset or 0.0])

    grid = np.linspace(math.log(_SMALLEST), math.log(2 / max(lengths[0], 1)), 48)
    best = int(np.argmin([solved(each)[0] for each in grid]))
    bounds = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    log_rate = minimize_scalar(lambda each: solved(each)[0], bounds=bounds, options={"xatol": 1e-7}).x
    return _Curve(math.exp(log_rate), solved(log_rate)[1])
