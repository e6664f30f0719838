"""The values that a generator of so many bits can play, and rounding to them within every limit.

With b bits the generator is sent whole numbers k, called codes, with |k| ≤ 2^(b−1) − 1, and it plays

    u = full_scale·k/(2^(b−1) − 1)

I and Q have a code each.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qcde.arrays import Array
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.free_samples import FreeSamples
from qcde.pulses.limits.region import Region
from qcde.pulses.shapes.parametrization import must_remove_area

SLACK = 1e-14
"""The share of a value by which floating-point rounding may have moved it off a code."""


class Codes:
    """A control's limits counted in codes, the whole numbers that the generator is sent."""

    def __init__(self, control: Control, grid: Grid) -> None:
        self._control = control
        self._top = 2 ** ((control.bits or 2) - 1) - 1
        self.bit = control.scale / self._top
        low = control.low / self.bit
        high = control.high / self.bit
        self.low = math.ceil(low - SLACK * abs(low))
        self.high = math.floor(high + SLACK * abs(high))
        self.idle = complex(np.round(control.idle / self.bit))
        self.step = self._step(grid)
        self._dt = grid.dt

    def values(self, codes: Array) -> Array:
        if self._bit_is_exact:
            return codes * self.bit
        if np.iscomplexobj(codes):  # I and Q apart, since a complex division would round twice
            return self.values(codes.real) + 1j * self.values(codes.imag)
        return codes / self._top * self._control.scale

    def narrowed(self) -> Control:
        """The control, with its limits drawn in to what the codes can reach."""
        control = self._control
        if control.iq:
            return control
        low, high = np.clip(self.values(np.array([self.low, self.high])), control.low, control.high).tolist()
        slew = control.max_slew and min(self.step * self.bit / self._dt, control.max_slew)
        return replace(control, low=low, high=high, max_slew=slew)

    def in_codes(self) -> Control:
        high = self._control.high / self.bit * (1 + 4e-16) if self._control.iq else self.high
        return replace(self._control, low=-high if self._control.iq else self.low, high=high, idle=self.idle)

    @property
    def _bit_is_exact(self) -> bool:
        return (self.bit * 2**20).is_integer() and self._control.scale < 2**32

    def _step(self, grid: Grid) -> float:
        if self._control.max_slew is None:
            return math.inf
        codes = self._control.max_slew * grid.dt / self.bit
        if not self._bit_is_exact and codes > 1 + SLACK * self._top:
            codes -= SLACK * self._top  # a step of exactly the limit could be rounded past it
        return codes if self._control.iq else math.floor(codes)


class Rounding:
    """Rounds the nodes to the nearest codes that keep every limit."""

    def __init__(self, control: Control, codes: Codes, free_samples: FreeSamples) -> None:
        self._codes = codes
        self._lattice = None
        if control.iq or control.max_slew is not None or must_remove_area(control):
            from qcde.pulses.quantization.lattice import Lattice  # Numba is slow to import

            self._lattice = Lattice(Region(codes.in_codes(), free_samples, codes.step), must_remove_area(control))

    def __call__(self, nodes: Array) -> Array:
        exact = nodes / self._codes.bit
        return self._codes.values(self._lattice.round(exact) if self._lattice else np.round(exact)) + 0.0
