"""Gaussian and DRAG pulses, whose amplitude is reduced where it would break a limit.

With T the duration and G(t) = exp(−(t − T/2)²/2σ²), the envelope g = (G − G(0))/(1 − G(0)) is 0 at both ends, and

    gaussian:  u(t) = idle + A·g(t)
    drag:      u(t) = idle + A·(g(t) + i·β·g′(t))·exp(i·detuning·(t − T/2))

The derivative in the quadrature is that of Motzoi, Gambetta, Rebentrost and Wilhelm (Phys. Rev. Lett. 103, 110501).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.region import anchor
from qcde.pulses.limits.scaling import Scaling
from qcde.pulses.shapes.formula import Parametric, Ranges
from qcde.pulses.shapes.parametrization import must_remove_area, plain
from qcde.scalar import TIME, Scalar, Variable, call


def gaussian(control: Control, grid: Grid) -> Envelope:
    return Envelope(control, grid, _bell(grid), {"sigma": _sigma_range(grid)})


def drag(control: Control, grid: Grid) -> Envelope:
    bell = _bell(grid)
    turning = call("exp", 1j * Variable("detuning") * (Variable(TIME) - grid.duration / 2))
    envelope = (bell + 1j * Variable("beta") * bell.derivative(TIME)) * turning
    # Both numbers add an odd part, so an even pulse has no use for them.
    beta, detuning = (0, 0) if control.symmetry else (grid.duration / 4, 2 * math.pi / grid.duration)
    ranges = {"sigma": _sigma_range(grid), "beta": (-beta, beta), "detuning": (-detuning, detuning)}
    return Envelope(control, grid, envelope, ranges)


def _bell(grid: Grid) -> Scalar:
    """A Gaussian that is 1 in the middle and 0 at both ends."""
    rate = -0.5 / Variable("sigma") ** 2
    floor = call("exp", rate * (grid.duration / 2) ** 2)
    return (call("exp", rate * (Variable(TIME) - grid.duration / 2) ** 2) - floor) / (1 - floor)


def _sigma_range(grid: Grid) -> tuple[float, float]:
    return min(max(grid.duration / 20, grid.dt / 2), grid.duration / 4), grid.duration


def _amplitude(control: Control) -> tuple[Scalar, Ranges]:
    """The amplitude and its numbers. A range that the user gives to an IQ amplitude leaves its phase free."""
    given = control.shape.free.get("amplitude")
    base = anchor(control)
    if not control.iq:
        return Variable("amplitude"), {"amplitude": given or (control.low - base, control.high - base)}
    if given:
        phase = (0.0, 0.0) if given[0] == given[1] else (-1.5 * math.pi, 1.5 * math.pi)
        return Variable("amplitude") * call("exp", 1j * Variable("phase")), {
            "amplitude": given,
            "phase": phase,
        }
    span = (-control.high - abs(base), control.high + abs(base))
    return Variable("amplitude_i") + 1j * Variable("amplitude_q"), {"amplitude_i": span, "amplitude_q": span}


class Envelope(Parametric):
    """Idle plus an amplitude times an envelope. The end of the amplitude's range maps onto the nearest limit."""

    def __init__(self, control: Control, grid: Grid, envelope: Scalar, ranges: Ranges) -> None:
        _refuse_meaningless(control)
        self._amplitude, own = _amplitude(control)
        super().__init__(control, grid, self._amplitude * envelope, {**own, **ranges, **control.shape.free})
        self._scaling = Scaling(self.region, np.full(self.free_samples.size, self.region.anchor))
        self.is_amplitude = np.array([name.startswith("amplitude") for name in self._names], bool)
        self.channels = np.array([name == "amplitude_q" for name in self._names], int)
        self._zero = -(self._highs + self._lows) / (self._highs - self._lows)
        # A range that does not hold zero is used as it is given, and is reduced only where it breaks a limit.
        self._squeezed = self.is_amplitude & (np.abs(self._zero) <= 1)

    def rest(self) -> Reals:
        return np.where(self.is_amplitude, np.clip(self._zero, -1, 1), 0.0)

    def nodes(self, x: Reals) -> Array:
        return self._scaling.nodes(self._offsets(x), self._asked(x)[0])

    def pullback(self, x: Reals, cotangent: Array) -> Reals:
        asked, gradient = self._asked(x)
        by_offsets, by_asked = self._scaling.pullback(self._offsets(x), asked, cotangent)
        if must_remove_area(self.control):
            by_offsets = by_offsets - by_offsets.sum(axis=-1, keepdims=True) * self._shares
        return self._through_function(x, by_offsets) + by_asked[..., None] * gradient

    def numbers(self, x: Reals) -> dict[str, Any]:
        numbers = super().numbers(x)
        amplitude = self._amplitude.evaluate(numbers) * self._factor(x)
        others = {name: value for name, value in numbers.items() if name not in self._amplitude.variables}
        return {"amplitude": plain(amplitude, self.control.iq)} | others

    def is_clipped(self, x: Reals) -> bool:
        """Whether the limits forced the amplitude out of the range that the user gave."""
        low, high = self.control.shape.free.get("amplitude", (0, 0))
        if low <= 0 <= high:
            return False
        return abs(super().numbers(x)["amplitude"]) * self._factor(x) < min(abs(low), abs(high)) * (1 - 1e-9)

    @property
    def _shares(self) -> Reals:
        return self.free_samples.weights / self.free_samples.weights.sum()

    def _factor(self, x: Reals) -> float:
        return float(self._scaling.factor(self._offsets(x), self._asked(x)[0]))

    def _offsets(self, x: Reals) -> Array:
        offsets = self._on_nodes(self._function, x, 0.0)
        if must_remove_area(self.control):
            return offsets - (offsets * self._shares).sum(axis=-1, keepdims=True)
        return offsets

    def _asked(self, x: Reals) -> tuple[Reals, Reals]:
        """How far the amplitude goes from zero to the end of its range, and the gradient of that."""
        if not self._squeezed.any():
            return np.ones(x.shape[:-1]), np.zeros_like(x)
        way = np.where(x > self._zero, 1, -1) - self._zero
        slopes = self._squeezed / np.where(way == 0, np.inf, way)
        shares = (x - self._zero) * slopes
        return shares.max(axis=-1), slopes * (np.arange(self.size) == shares.argmax(axis=-1)[..., None])


def _refuse_meaningless(control: Control) -> None:
    key = f"controls.{control.name}"
    shape = control.shape
    if control.symmetry == "odd":
        message = f'a {shape.name} pulse cannot be "odd". Remove symmetry, or use another shape'
        raise bad_input(f"{key}.symmetry", message)
    if "sigma" in shape.free and shape.free["sigma"][0] <= 0:
        raise bad_input(f"{key}.free.sigma", f"must be above 0, got {shape.free['sigma'][0]:g}")
    for name in ("beta", "detuning"):
        if control.symmetry and any(shape.free.get(name, ())):
            raise bad_input(f"{key}.free.{name}", 'must be 0 with symmetry = "even". Remove one of the two')
    low, high = shape.free.get("amplitude", (0, 0))
    base = anchor(control)
    least = -control.high - abs(base)
    most = control.high + abs(base)
    if not control.iq:
        least = control.low - base
        most = control.high - base
    if low > most or high < least:
        message = f"must reach into what the bounds allow, {least:g} to {most:g}, got {low:g} to {high:g}"
        raise bad_input(f"{key}.free.amplitude", message)
