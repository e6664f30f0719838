"""Gaussian noise with a spectrum, and the quantity of the model that it disturbs.

A power spectral density S is one-sided and f counts cycles per unit of time, so the covariance of the noise β is

    ⟨β(t + τ)·β(t)⟩ = ∫₀^∞ S(f)·cos(2πfτ) df.

S is in the square of the unit of β, times the unit of time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals

_BUMP_REACH = 8
"""In σ. Beyond it lies 1e-15 of the variance."""
_STEEPEST_LAW = 8
_FEWEST_MEASURED_ROWS = 16
"""Fewer rows are the corners of a curve that someone drew."""


class Lines(NamedTuple):
    """A quadrature rule: ∫ S(f)·g(f) df is `variances @ g(frequencies)`."""

    frequencies: Reals
    variances: Reals


class Spectrum:
    """A power spectral density."""

    kind: ClassVar[str]

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies outside which S is 0."""
        return 0.0, math.inf

    @property
    def variance(self) -> float:
        """∫ S df. It is infinite for white noise, whose effect is finite all the same."""
        raise NotImplementedError

    def density(self, frequencies: Reals) -> Reals:
        """S at positive frequencies."""
        raise NotImplementedError

    def knots(self, low: float, high: float) -> Reals:
        """Frequencies between which S is close to a polynomial. The octaves above `low` need not be listed."""
        return np.empty(0)

    def lines(self, low: float, high: float, width: float) -> Lines:
        """Gauss's rule from `low` to `high`, good to 1e-9 for a g that goes through one cycle in `width`."""
        low = max(low, self.band[0])
        high = min(high, self.band[1])
        if not low < high:
            return Lines(np.empty(0), np.empty(0))
        even = np.linspace(low, high, max(1, math.ceil((high - low) / width)) + 1)
        knots = np.append(self.knots(low, high), _octaves(low, high) if low else [])
        edges = np.union1d(even, knots.clip(low, high))
        nodes, weights = _gauss_rule()
        halves = np.diff(edges)[:, None] / 2
        frequencies = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        return Lines(frequencies, self.density(frequencies) * (halves * weights).ravel())

    def tail_level(self, start: float) -> float:
        """The mean of S above `start` under the weight 1/f², which is how every filter function falls at last."""
        frequencies, variances = self.lines(start, start * 2.0**40, math.inf)
        return start * float(variances @ frequencies**-2)


@dataclass(frozen=True)
class Static(Spectrum):
    """Constant during a pulse, and drawn anew for the next."""

    kind = "static"
    rms: float

    @property
    def band(self) -> tuple[float, float]:
        return 0.0, 0.0

    @property
    def variance(self) -> float:
        return self.rms**2

    def density(self, frequencies: Reals) -> Reals:
        return np.zeros_like(frequencies)

    def lines(self, low: float, high: float, width: float) -> Lines:
        return Lines(np.zeros(int(low == 0)), np.full(int(low == 0), self.variance))


@dataclass(frozen=True)
class Lorentzian(Spectrum):
    """The Ornstein-Uhlenbeck process, whose covariance is rms²·exp(−|τ|/correlation_time)."""

    kind = "Lorentzian"
    rms: float
    correlation_time: float

    @property
    def variance(self) -> float:
        return self.rms**2

    def density(self, frequencies: Reals) -> Reals:
        return 4 * self.variance * self.correlation_time / (1 + (math.tau * self.correlation_time * frequencies) ** 2)

    def knots(self, low: float, high: float) -> Reals:
        return _octaves(max(low, 0.05 / self.correlation_time), high)


@dataclass(frozen=True)
class GaussianBump(Spectrum):
    """A Gaussian of σ = `width`. The part that would lie below f = 0 is mirrored, so the variance stays rms²."""

    kind = "bump"
    rms: float
    centre: float
    width: float

    @property
    def band(self) -> tuple[float, float]:
        return max(0.0, self.centre - _BUMP_REACH * self.width), self.centre + _BUMP_REACH * self.width

    @property
    def variance(self) -> float:
        return self.rms**2

    def density(self, frequencies: Reals) -> Reals:
        both = sum(np.exp(-0.5 * ((frequencies - side * self.centre) / self.width) ** 2) for side in (1, -1))
        return self.variance / (math.sqrt(math.tau) * self.width) * np.asarray(both)

    def knots(self, low: float, high: float) -> Reals:
        return self.centre + self.width * np.arange(-_BUMP_REACH, _BUMP_REACH + 1)


@dataclass(frozen=True)
class PowerLaw(Spectrum):
    """S = level·(at/f)^exponent from `low` to `high`.

    An exponent of 1 or more needs `low` above 0, and one of −1 or less a finite `high`.
    """

    kind = "power law"
    level: float
    at: float = 1.0
    exponent: float = 0.0
    low: float = 0.0
    high: float = math.inf

    @property
    def band(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def variance(self) -> float:
        return self._integral(self.low, self.high, 0)

    def density(self, frequencies: Reals) -> Reals:
        inside = (self.low <= frequencies) & (frequencies <= self.high)
        return np.where(inside, self.level * (self.at / frequencies) ** self.exponent, 0.0)

    def lines(self, low: float, high: float, width: float) -> Lines:
        if low or self.low:
            return super().lines(low, high, width)
        # S may be infinite at 0. What lies this close to 0 acts as static noise does.
        least = 1e-7 * min(width, high, self.high)
        frequencies, variances = super().lines(least, high, width)
        return Lines(np.append(0.0, frequencies), np.append(self._integral(0, least, 0), variances))

    def tail_level(self, start: float) -> float:
        return start * self._integral(max(start, self.low), self.high, -2) if start < self.high else 0.0

    def _integral(self, low: float, high: float, power: int) -> float:
        """∫ S·f^power df."""
        rise = 1 + power - self.exponent
        scale = self.level * self.at ** (1 + power)
        if low == 0 or high == math.inf:
            converges = (low > 0 or rise > 0) and (high < math.inf or rise < 0)
            return scale * ((low or high) / self.at) ** rise / abs(rise) if converges else math.inf
        span = math.log(high / low)
        return scale * (low / self.at) ** rise * (math.expm1(rise * span) / rise if rise else span)


@dataclass(frozen=True)
class MeasuredSpectrum(Spectrum):
    """Straight between its rows on log-log axes, and 0 outside them.

    Between rows that scatter, as a periodogram's do, it is straight on linear axes. A mean of logarithms would lose
    13% of the power of a raw periodogram, and most of that of a narrow line.
    """

    kind = "measured"
    frequencies: tuple[float, ...]
    densities: tuple[float, ...]

    @property
    def band(self) -> tuple[float, float]:
        return self.frequencies[0], self.frequencies[-1]

    @property
    def variance(self) -> float:
        return float(self.lines(*self.band, math.inf).variances.sum())

    @cached_property
    def _logarithms(self) -> Reals:
        return np.log([self.frequencies, self.densities])

    def density(self, frequencies: Reals) -> Reals:
        knots, values = self._logarithms
        places = np.log(frequencies)
        smooth = np.exp(np.interp(places, knots, values, left=-np.inf, right=-np.inf))
        if not self._scatters.any():
            return smooth
        linear = np.interp(frequencies, *np.exp(self._logarithms))
        return np.where(self._scatters[np.searchsorted(knots, places)], linear, smooth)

    @cached_property
    def _scatters(self) -> Array:
        """For the interval below each row and that above the last: is it short, and steep or beside a turning point?"""
        across, up = np.diff(self._logarithms)
        turns = np.pad(up[:-1] * up[1:] < 0, 1)
        is_rough = turns[:-1] | turns[1:] | (np.abs(up) > _STEEPEST_LAW * across)
        is_measured = len(self.frequencies) >= _FEWEST_MEASURED_ROWS
        return np.pad(is_rough & (across < math.log(2.01)) & is_measured, 1)

    def knots(self, low: float, high: float) -> Reals:
        return self._knots

    @cached_property
    def _knots(self) -> Reals:
        """Its rows, and more between two that lie far apart or differ much."""
        across, up = np.abs(np.diff(self._logarithms))
        places = np.append(0, np.cumsum(np.ceil(np.maximum(across / math.log(2), up / 3))))
        return np.exp(np.interp(np.arange(places[-1] + 1), places, self._logarithms[0]))


@cache
def _gauss_rule() -> tuple[Reals, Reals]:
    return np.polynomial.legendre.leggauss(8)


def _octaves(low: float, high: float) -> Reals:
    return low * 2.0 ** np.arange(max(0.0, math.log2(high / low)) + 1)


@dataclass(frozen=True)
class Fluctuation:
    """Noise β on one quantity, independent of all other noise."""

    of: str
    """A parameter, a control or a channel, as the user named it."""
    spectrum: Spectrum
    relative: bool = False
    """Whether the quantity is multiplied by 1 + β. Otherwise β is added to it, in its own unit."""
    channels: tuple[str, ...] = ()
    """The channels that it stands for, or none for a parameter."""
    shakes_a_circuit: bool = False
    """Whether it moves a circuit's value during a pulse. The circuit's states then do not follow it."""

    @property
    def label(self) -> str:
        """Such as "drive (relative, Lorentzian)"."""
        return f"{self.of} ({'relative, ' * self.relative}{self.spectrum.kind})"


def by_quantity(noise: Iterable[Fluctuation]) -> list[list[Fluctuation]]:
    """The fluctuations in groups that share their operator ∂H/∂β."""
    groups: dict[tuple[str, bool, bool], list[Fluctuation]] = {}
    for each in noise:
        groups.setdefault((each.of, each.relative, each.shakes_a_circuit), []).append(each)
    return list(groups.values())
