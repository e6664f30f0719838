"""What every shape provides: a map from a box of coordinates onto the pulses that its control may play."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.free_samples import FreeSamples
from qcde.pulses.limits.region import Region, safe_step


class Parametrization(ABC):
    """Coordinates x (..., size) in [−1, 1] to the free samples, or nodes, (..., J), with every limit held."""

    times: Reals
    """Where in the pulse each coordinate acts, from 0 to 1, or nan for everywhere."""
    channels: Array
    """0, or 1 for a coordinate that mainly moves Q."""
    is_amplitude: Array
    gains: Reals
    """About how far the samples move for a unit of each coordinate."""

    def __init__(self, control: Control, grid: Grid, segments: int | None = None) -> None:
        self.control = control
        self.free_samples = FreeSamples(control, grid, segments)
        self.region = Region(control, self.free_samples, safe_step(control, grid))

    @property
    def size(self) -> int:
        return len(self.times)

    @abstractmethod
    def nodes(self, x: Reals) -> Array: ...

    @abstractmethod
    def pullback(self, x: Reals, cotangent: Array) -> Reals:
        """The transpose Jacobian of `nodes`, from cotangents (R, ..., J) to (R, ..., size)."""

    @abstractmethod
    def encode(self, nodes: Array) -> Reals:
        """The coordinates (..., size) that come nearest to these nodes (..., J)."""

    def rest(self) -> Reals:
        return self.encode(np.full(self.free_samples.size, self.region.anchor))

    def numbers(self, x: Reals) -> dict[str, Any]:
        """The shape's own description of one pulse, ready for JSON."""
        return {}

    def is_clipped(self, x: Reals) -> bool:
        return False

    def _describe_amplitudes(self, times: Reals, gains: Reals) -> None:
        """For a parametrization whose coordinates are amplitudes: all those of I, and then all those of Q."""
        count = len(self.control.channels)
        self.times = np.tile(times, count)
        self.gains = np.tile(gains, count)
        self.channels = np.repeat(np.arange(count), len(times))
        self.is_amplitude = np.ones(self.size, bool)


def must_remove_area(control: Control) -> bool:
    """Whether an area has to be removed for `zero_area`. An odd pulse has none in any case."""
    return control.zero_area and control.symmetry != "odd"


def each_pulse(encode: Callable[[Array], Reals], nodes: Array) -> Reals:
    """`encode`, which takes the nodes of one pulse, on all those of an array (..., J)."""
    found = np.array([encode(nodes[index]) for index in np.ndindex(nodes.shape[:-1])])
    return found.reshape(*nodes.shape[:-1], found.shape[-1])


def paired(x: Reals, iq: bool) -> Array:
    """For IQ, the first half of the coordinates plus i times the second."""
    half = x.shape[-1] // 2
    return x[..., :half] + 1j * x[..., half:] if iq else x


def unpaired(values: Array, iq: bool) -> Reals:
    return np.concatenate([values.real, values.imag], axis=-1) if iq else values.real


def plain(values: Any, iq: bool) -> Any:
    """Numbers for JSON, with a complex one as {"i": …, "q": …}."""
    values = np.asarray(values)
    return {"i": values.real.tolist(), "q": values.imag.tolist()} if iq else values.real.tolist()
