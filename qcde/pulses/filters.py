"""The lines between the generator and the system: responses of unit area, in continuous time.

A line is known by its step response S. Sample u[k] holds from t[k] to t[k+1], so the system sees

    u(t) = idle + Σ (u[k] − idle)·(S(t − t[k]) − S(t − t[k+1]))

which is the transfer matrix of Motzoi, Gambetta, Merkel and Wilhelm (Phys. Rev. A 84, 022307). For a Gaussian filter
S(t) = Φ(t/σ), the normal distribution function, and for a low-pass filter S(t) = 1 − exp(−rate·t) from t = 0 on.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from qcde.arrays import Array, Reals

_MOST_OFFSETS = 64
_MOST_STEPS = 100_000
_MOST_RESPONSES = 1 << 20
"""How many values of a step response are held in memory at once."""


class Filter(Protocol):
    kind: ClassVar[str]
    """Its key in a control's `filter` table."""

    @property
    def padding(self) -> float:
        """The time that the line needs to settle."""

    @property
    def time_scale(self) -> float:
        """The shortest time over which its output bends, between kinks."""

    @property
    def kinks(self) -> Reals:
        """The delays after a step at which the response to it is not smooth."""

    def step_response(self, delays: Reals) -> Reals:
        """The output at each delay after the input has stepped from 0 to 1."""

    def stretched(self, factor: float) -> Filter:
        """The line whose response takes `factor` times as long. A measured one keeps its first time."""


@dataclass(frozen=True)
class GaussianFilter:
    kind: ClassVar[str] = "gaussian"
    sigma: float

    @property
    def padding(self) -> float:
        return 4 * self.sigma

    @property
    def time_scale(self) -> float:
        return self.sigma

    @property
    def kinks(self) -> Reals:
        return np.empty(0)

    def step_response(self, delays: Reals) -> Reals:
        from scipy.special import ndtr  # slow to import, and seldom needed

        return ndtr(delays / self.sigma)

    def stretched(self, factor: float) -> Filter:
        return GaussianFilter(self.sigma * factor)


@dataclass(frozen=True)
class LowpassFilter:
    kind: ClassVar[str] = "lowpass"
    rate: float

    @property
    def padding(self) -> float:
        return 10 / self.rate

    @property
    def time_scale(self) -> float:
        return 1 / self.rate

    @property
    def kinks(self) -> Reals:
        return np.zeros(1)

    def step_response(self, delays: Reals) -> Reals:
        return -np.expm1(-self.rate * np.maximum(delays, 0))

    def stretched(self, factor: float) -> Filter:
        return LowpassFilter(self.rate / factor)


@dataclass(frozen=True)
class ImpulseFilter:
    """A measured response, of any area. Value k holds over [start + k·step, start + (k+1)·step)."""

    kind: ClassVar[str] = "impulse"
    start: float
    step: float
    response: tuple[float, ...]

    @property
    def padding(self) -> float:
        return float(self.kinks[-1])

    @property
    def time_scale(self) -> float:
        return np.inf

    @property
    def kinks(self) -> Reals:
        return self.start + self.step * np.arange(len(self.response) + 1)

    def step_response(self, delays: Reals) -> Reals:
        area = np.concatenate([[0.0], np.cumsum(self.response)])
        return np.interp(delays, self.kinks, area / area[-1])

    def stretched(self, factor: float) -> Filter:
        return ImpulseFilter(self.start, self.step * factor, self.response)


@dataclass(frozen=True)
class StepFilter:
    """A measured step response that ends at 1: straight between its rows, and 0 before the first."""

    kind: ClassVar[str] = "step"
    times: tuple[float, ...]
    response: tuple[float, ...]

    @property
    def padding(self) -> float:
        return self.times[-1]

    @property
    def time_scale(self) -> float:
        return np.inf

    @property
    def kinks(self) -> Reals:
        return self._rows[0]

    @cached_property
    def _rows(self) -> Reals:
        return np.array([self.times, self.response])

    def step_response(self, delays: Reals) -> Reals:
        return np.interp(delays, self._rows[0], self._rows[1], left=0.0)

    def stretched(self, factor: float) -> Filter:
        first = self.times[0]
        return StepFilter(tuple(first + (time - first) * factor for time in self.times), self.response)


def overshoot(line: Filter, dt: float) -> float:
    """How far the output can pass the bounds of samples of length `dt`, as a share of the span between the bounds.

    The output is a weighted sum of samples, so this is the largest sum of negative weights at any one time. That sum
    is convex in the time between the response's kinks, and so largest at one of them.
    """
    if line.kind not in ("impulse", "step"):
        return 0.0
    first, last = line.kinks[[0, -1]]
    offsets = np.unique(np.round((line.kinks - first) / dt % 1, 9))
    offsets = offsets[:: len(offsets) // _MOST_OFFSETS + 1]
    steps = np.arange(-2, min((last - first) / dt, _MOST_STEPS) + 2)
    weights = np.diff(line.step_response(first + dt * (offsets[:, None] + steps)))
    return float(np.maximum(-weights, 0).sum(axis=1).max())


def response_matrix(line: Filter, edges: Reals, times: Reals) -> Reals:
    """W of shape (samples, times), such that the system sees idle + (samples − idle) @ W at `times`."""
    return -np.diff(line.step_response(times[None, :] - edges[:, None]), axis=0)


def settling_time(line: Filter) -> float:
    """How long after a step the output has followed it. A Gaussian has then reached 8σ, and a low-pass lacks e⁻²⁰."""
    return max(line.padding, 0.0) * (2 if np.isfinite(line.time_scale) else 1)


def lookahead(line: Filter) -> float:
    """How long before a step the output begins to follow it, as that of a centred Gaussian does."""
    return max(-float(line.kinks[0]), 0.0) if len(line.kinks) else settling_time(line)


def filtered(line: Filter | None, edges: Reals, levels: Array, times: Reals, idle: complex = 0) -> Array:
    """The output at `times`, for an input that holds levels[..., k] from edges[k] to edges[k + 1], and else idles."""
    flat = np.ravel(times)
    first = edges.searchsorted(flat, "right")
    count = 0
    if line:
        # Older edges have arrived to the last digit, which takes a low-pass twice its settling time.
        first = edges.searchsorted(flat - settling_time(line) * (2 if line.kind == "lowpass" else 1))
        count = int((edges.searchsorted(flat + lookahead(line), "right") - first).max(initial=0))
        first = np.minimum(first, len(edges) - count)
    # Only the levels near these times are touched, so a window of a long circuit costs no more than a pulse.
    lowest = first.min(initial=len(edges))
    highest = first.max(initial=lowest) + count
    rest = np.full((*levels.shape[:-1], 1), idle)
    near = levels[..., max(lowest - 1, 0) : highest]
    near = np.concatenate([rest[..., : int(lowest == 0)], near, rest], axis=-1)
    jumps = np.diff(near)
    output = near[..., first - lowest] + 0.0
    if line:
        length = max(_MOST_RESPONSES // (count + 1), 1)
        for start in range(0, len(flat), length):
            part = slice(start, start + length)
            arriving = first[part, None] + np.arange(count)
            arrived = line.step_response(flat[part, None] - edges[arriving])
            output[..., part] += (jumps[..., arriving - lowest] * arrived).sum(axis=-1)
    return output.reshape((*levels.shape[:-1], *np.shape(times)))
