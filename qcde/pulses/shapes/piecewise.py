"""Free values: one coordinate for each free sample, or two for IQ.

A real sample is u = centre + radius·x, with the middle and half the width of its bounds. For IQ, the elliptical map
takes the square of two coordinates onto the disk of the allowed magnitude (Fong, arXiv:1509.06344):

    I + iQ = centre + radius·(x·√(1 − y²/2) + i·y·√(1 − x²/2))

With a slew limit these values are the targets of `qcde.pulses.limits.slew_limiter`. A pulse thus lies on a limit
where a coordinate lies on a face of the box.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid
from qcde.pulses.shapes.parametrization import Parametrization, plain, unpaired


class Piecewise(Parametrization):
    """A coordinate names a value within its node's bounds, which the pulse nears as the slew allows."""

    def __init__(self, control: Control, grid: Grid, segments: int | None) -> None:
        super().__init__(control, grid, segments)
        self._centres = self.region.centres[:, 0]
        self._radii = self.region.radii[:, 0]
        self._describe_amplitudes(self.free_samples.times, self._radii)
        self._slew_limiter = None
        if self.region.is_coupled:
            from qcde.pulses.limits.slew_limiter import SlewLimiter  # Numba is slow to import

            self._slew_limiter = SlewLimiter(self.region)

    def nodes(self, x: Reals) -> Array:
        targets = self._targets(x)
        return self._slew_limiter.nodes(targets) if self._slew_limiter else targets

    def pullback(self, x: Reals, cotangent: Array) -> Reals:
        if self._slew_limiter:
            cotangent = self._slew_limiter.pullback(self._targets(x), cotangent)
        if self.control.iq:
            return _disk_pullback(x, self._radii, cotangent)
        return cotangent * self._radii.astype(cotangent.dtype)

    def encode(self, nodes: Array) -> Reals:
        targets = self._slew_limiter.targets(nodes) if self._slew_limiter else nodes
        unit = (targets - self._centres) / self._radii
        unit = unit / np.maximum(np.abs(unit), 1)
        return _disk_to_square(unit) if self.control.iq else unit

    def numbers(self, x: Reals) -> dict[str, Any]:
        is_constant = self.control.shape.name == "constant"
        return {"value": plain(self.nodes(x)[0], self.control.iq)} if is_constant else {}

    def _targets(self, x: Reals) -> Array:
        targets = self._radii * (_square_to_disk(x) if self.control.iq else x)
        targets += self._centres
        return targets


def _square_to_disk(x: Reals) -> Array:
    """The elliptical map (x·√(1 − y²/2), y·√(1 − x²/2)), which takes the sides to the circle."""
    first, second = _halves(x)
    by_first, by_second = _halves(np.sqrt(1 - 0.5 * x * x))
    points = np.empty(first.shape, complex)
    np.multiply(first, by_second, out=points.real)
    np.multiply(second, by_first, out=points.imag)
    return points


def _disk_to_square(points: Array) -> Reals:
    own = unpaired(points, iq=True)
    first = np.abs(own)
    second = np.roll(np.abs(own), points.shape[-1], axis=-1)
    gap = np.maximum(np.sqrt(2) - (first + second), 0)  # 0 at the corners, and rounded alike for I and Q
    far = np.sqrt((np.sqrt(2) + first) ** 2 - second**2)
    return np.sign(own) * (far - np.sqrt(gap * (gap + 2 * second))) / 2


def _halves(x: Reals) -> tuple[Reals, Reals]:
    return x[..., : x.shape[-1] // 2], x[..., x.shape[-1] // 2 :]


def _disk_pullback(x: Reals, radii: Reals, cotangent: Array) -> Reals:
    by_i = cotangent.real
    by_q = cotangent.imag
    first, second = _halves(x)
    result = np.empty_like(by_i, shape=(*by_i.shape[:-1], x.shape[-1]))
    pairs = ((first, second, by_i, by_q), (second, first, by_q, by_i))
    for out, (own, other, by_own, by_other) in zip(_halves(result), pairs, strict=True):
        np.multiply(by_own, (radii * np.sqrt(1 - other**2 / 2)).astype(out.dtype), out=out)
        out -= by_other * (radii * own * other / np.sqrt(4 - 2 * own**2)).astype(out.dtype)
    return result
