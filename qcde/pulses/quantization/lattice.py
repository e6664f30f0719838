"""Rounding to whole codes where limits tie I to Q, or one node to another.

The codes k[j] should lie near the exact values, with each k[j] in its bounds, |k[j] − k[j−1]| ≤ step, and for zero
area Σ weight[j]·(k[j] − idle) = 0. The nearest such pulse is an integer program, so a greedy method stands in for it.
It rounds node by node within the slew limit, and then removes the area one code at a time, each time at the node
where that adds least to the squared error. If this fails, the pulse is scaled down a little and rounded again.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.jit.compiling import kernel, subroutine
from qcde.pulses.limits.region import Region

WINDOW = 2
"""How many codes to each side are tried for a node."""


class Lattice:
    """Rounds nodes, given in codes, within a region that is given in codes."""

    def __init__(self, region: Region, zero_area: bool) -> None:
        self._iq = region.iq
        disks = np.ascontiguousarray(region.centres, complex), np.ascontiguousarray(region.radii, float)
        self._limits = (*disks, float(region.step), region.iq)
        anchor = complex(region.anchor)
        self._anchor = complex(np.trunc(anchor.real), np.trunc(anchor.imag))
        self._weights = region.free_samples.weights * zero_area

    def round(self, exact: Array) -> Array:
        rows = np.array(exact, complex, order="C").reshape(-1, exact.shape[-1])
        codes = _round(rows, self._anchor, self._weights, self._limits).reshape(exact.shape)
        return codes if self._iq else codes.real


@subroutine
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@subroutine
def _in_bounds(code: complex, j: int, limits: Any) -> bool:
    centres, radii, _, _ = limits
    inside = True
    for k in range(radii.shape[1]):
        inside &= _square(code - centres[j, k]) <= radii[j, k] * radii[j, k]
    return inside


@subroutine
def _fits(code: complex, codes: Array, j: int, limits: Any) -> bool:
    """Whether node j could take this code, with its neighbours as they are."""
    most = limits[2] * limits[2]
    before = j == 0 or _square(code - codes[j - 1]) <= most
    after = j == len(codes) - 1 or _square(code - codes[j + 1]) <= most
    return before and after and _in_bounds(code, j, limits)


@subroutine
def _nearest(wanted: complex, neighbour: complex, step: float, j: int, limits: Any) -> complex:
    """The code nearest to `wanted`, in bounds and within `step` of `neighbour`, or else `neighbour`."""
    distance = np.sqrt(_square(wanted - neighbour))
    aim = wanted if distance <= step else neighbour + (wanted - neighbour) * (step / distance)
    middle = complex(np.floor(aim.real + 0.5), np.floor(aim.imag + 0.5))
    if distance <= step and _square(middle - neighbour) <= step * step and _in_bounds(middle, j, limits):
        return middle
    best = neighbour
    least = np.inf
    height = WINDOW if limits[3] else 0
    for i in range(-WINDOW, WINDOW + 1):
        for q in range(-height, height + 1):
            code = middle + complex(i, q)
            error = _square(code - wanted)
            if error < least and _square(code - neighbour) <= step * step and _in_bounds(code, j, limits):
                best = code
                least = error
    return best


@subroutine
def _follow(wanted: Array, codes: Array, anchor: complex, limits: Any) -> bool:
    """Round forward in time, and then backward where the slew limit kept the pulse from reaching idle in time."""
    size = len(codes)
    step = limits[2]
    for j in range(size):
        codes[j] = _nearest(wanted[j], codes[j - 1] if j else anchor, step if j else np.inf, j, limits)
    for j in range(size - 1, -1, -1):
        last = j == size - 1
        if not _in_bounds(codes[j], j, limits) or not (last or _square(codes[j] - codes[j + 1]) <= step * step):
            codes[j] = _nearest(wanted[j], anchor if last else codes[j + 1], np.inf if last else step, j, limits)
    allowed = True
    for j in range(size):
        allowed &= _fits(codes[j], codes, j, limits)
    return allowed


@subroutine
def _nudge(wanted: Array, codes: Array, move: complex, weights: Reals, low: float, high: float, limits: Any) -> Any:
    """Move the node whose error grows least, of those with low < weight < high. Returns its weight, or 0."""
    best = -1
    least = np.inf
    for j in range(len(codes)):
        harm = _square(codes[j] + move - wanted[j]) - _square(codes[j] - wanted[j])
        if harm < least and low < weights[j] < high and _fits(codes[j] + move, codes, j, limits):
            best = j
            least = harm
    if best < 0:
        return 0.0
    codes[best] += move
    return weights[best]


@subroutine
def _cancel(wanted: Array, codes: Array, idle: complex, axis: complex, weights: Reals, limits: Any) -> bool:
    """Take out the area that rounding has left along one axis."""
    area = 0.0
    for j in range(len(codes)):
        area += weights[j] * ((codes[j] - idle) * axis.conjugate()).real
    while area != 0:
        sign = np.sign(area)
        size = abs(area)
        taken = _nudge(wanted, codes, -sign * axis, weights, 0.0, 2 * size, limits)
        if taken == 0:  # every segment is too long, so trade a longer one against a shorter
            longer = _nudge(wanted, codes, -sign * axis, weights, weights.min(), np.inf, limits)
            shorter = _nudge(wanted, codes, sign * axis, weights, longer - 2 * size, longer, limits)
            if shorter == 0:
                return False
            taken = longer - shorter
        area -= sign * taken
    return True


@kernel
def _round(exact: Array, anchor: complex, weights: Reals, limits: Any) -> Array:
    """A pulse that cannot be rounded within the limits is drawn toward the anchor until it can."""
    rounded = np.empty_like(exact)
    wanted = np.empty_like(exact[0])
    for p in range(len(exact)):
        codes = rounded[p]
        loss = 0.0
        peak = 1.0
        for j in range(len(codes)):
            peak = max(peak, np.sqrt(_square(exact[p, j] - anchor)))
        while True:
            for j in range(len(codes)):
                wanted[j] = anchor + max(1 - loss, 0.0) * (exact[p, j] - anchor)
            done = _follow(wanted, codes, anchor, limits)
            for axis in (1 + 0j, 1j):
                done = done and _cancel(wanted, codes, anchor, axis, weights, limits)
            if done or loss >= 1:
                break
            loss = max(1.5 * loss, 0.25 / peak)
    return rounded
