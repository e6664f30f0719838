"""What a pulse is made of: a time grid, and controls with their limits.

Times are numbers in the unit of the experiment's `duration`, and a control's values are numbers in the unit
of its `max`, as the user wrote them. So the samples that are scored are the numbers that are written.

Samples are real arrays of shape (..., channels, samples). A real control is one channel, and an IQ control
is two, I and then Q.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.filters import Filter
from qcde.scalar import Scalar


@dataclass(frozen=True)
class Grid:
    """Sample k holds over [k·dt, (k+1)·dt), and `padding` is simulated on each side of the pulse."""

    duration: float
    samples: int
    padding: float = 0.0

    @property
    def dt(self) -> float:
        return self.duration / self.samples

    @property
    def edges(self) -> Reals:
        return np.arange(self.samples + 1) * self.duration / self.samples

    @property
    def midpoints(self) -> Reals:
        return (np.arange(self.samples) + 0.5) * self.duration / self.samples


@dataclass(frozen=True)
class ShapeSettings:
    """A control's `shape`, with the keys that belong to it."""

    name: str = "piecewise"
    segments: int | None = None
    knots: int | None = None
    terms: int | None = None
    formula: Scalar | None = None
    """The control's value, as a function of `t` and of the names in `free`."""
    free: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Ranges of the shape's numbers; equal ends fix one.

    For a formula they are as the user wrote them. For `gaussian` and `drag`, `amplitude` is in the control's
    unit, `sigma` and `beta` are times, and `detuning` is in radians per unit of time.
    """


BANDWIDTH_SHARE = 1e-3
"""The share of a control's energy that may lie beyond its `bandwidth`."""


@dataclass(frozen=True)
class Stopband:
    """At most `max_share` of the energy lies between two angular frequencies, or with `is_outside` beyond them."""

    low: float
    high: float
    max_share: float
    is_outside: bool = False


@dataclass(frozen=True)
class Control:
    """One control and its limits. For IQ, `high` bounds the magnitude and `low` is −`high`."""

    name: str
    low: float
    high: float
    iq: bool = False
    idle: complex = 0.0
    shape: ShapeSettings = field(default_factory=ShapeSettings)
    zero_ends: bool = False
    zero_area: bool = False
    symmetry: Literal["even", "odd"] | None = None
    max_slew: float | None = None
    full_scale: float | None = None
    bits: int | None = None
    filter: Filter | None = None
    max_rms: float | None = None
    stopbands: tuple[Stopband, ...] = ()
    bandwidth: float | None = None
    follows: str | None = None
    """The qubit whose virtual Zs turn this control's phase."""
    carrier: float | None = None
    """The angular frequency at which it enters H, as (I + iQ)·exp(−i·carrier·t), at the nominal parameters."""

    @property
    def bands(self) -> dict[str, Stopband]:
        """The stopbands and the bandwidth, by their keys."""
        bands = {f"stopbands[{index}]": band for index, band in enumerate(self.stopbands)}
        if self.bandwidth:
            bands["bandwidth"] = Stopband(-self.bandwidth, self.bandwidth, BANDWIDTH_SHARE, is_outside=True)
        return bands

    @property
    def limits_energy(self) -> bool:
        return bool(self.max_rms or self.stopbands or self.bandwidth)

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of its rows of samples, which are also its variables in H and its columns in a file."""
        return (f"{self.name}_i", f"{self.name}_q") if self.iq else (self.name,)

    def joined(self, rows: Mapping[str, Reals]) -> Array:
        """Its values, which are I + iQ or real, from rows by the names of the channels."""
        first, *second = (rows[channel] for channel in self.channels)
        return first + 1j * second[0] if second else first

    @property
    def idle_values(self) -> tuple[float, ...]:
        return (self.idle.real, self.idle.imag) if self.iq else (self.idle.real,)

    @property
    def scale(self) -> float:
        """The value at full generator output."""
        return self.full_scale or max(abs(self.low), abs(self.high))


def channel_names(controls: Sequence[Control]) -> list[str]:
    return [channel for control in controls for channel in control.channels]


def idle_values(controls: Sequence[Control]) -> Reals:
    return np.array([value for control in controls for value in control.idle_values])


def by_control(controls: Sequence[Control], samples: Reals) -> dict[str, Array]:
    """A copy of each control's samples by its name, as I + iQ for an IQ control."""
    rows = iter(samples)
    return {each.name: next(rows) + 1j * next(rows) if each.iq else next(rows).copy() for each in controls}
