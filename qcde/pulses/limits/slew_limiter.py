"""The slew limit, node by node: each steps from the one before toward its target, as far as the limits allow.

    node[j] = pivot + f·(target[j] − pivot)

The *pivot* is the previous node, moved toward idle if the pulse could not otherwise return to idle by its end. The
factor f ≤ 1 comes from `qcde.pulses.limits.scaling`, and keeps |node[j] − node[j−1]| within the slew limit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array
from qcde.jit.compiling import kernel, subroutine
from qcde.pulses.limits.region import EDGE, Region
from qcde.pulses.limits.scaling import squeeze, unsqueeze

_squeeze = subroutine(squeeze)
_unsqueeze = subroutine(unsqueeze)


class SlewLimiter:
    """Targets lie in their nodes' first disks. Steps are squeezed to fit, or with `clip` cut off."""

    def __init__(self, region: Region, clip: bool = False) -> None:
        self._iq = region.iq
        self._clip = clip
        disks = np.ascontiguousarray(region.centres, complex), np.ascontiguousarray(region.radii, float)
        self._limits = (*disks, region.reach, float(region.step), complex(region.anchor))

    def nodes(self, targets: Array) -> Array:
        return self._run(targets, np.empty((0, *targets.shape)), self._clip)[0]

    def pullback(self, targets: Array, cotangent: Array) -> Array:
        return self._run(targets, cotangent, self._clip)[1]

    def targets(self, nodes: Array) -> Array:
        """The targets that lead to these nodes, once those are clipped to the limits."""
        centres, radii = (each[:, 0] for each in self._limits[:2])
        within = centres + (nodes - centres) / np.maximum(np.abs(nodes - centres) / radii, 1)
        allowed = self._run(within, np.empty((0, *nodes.shape)), clip=True)[0]
        targets = _retrace(allowed.astype(complex).reshape(-1, nodes.shape[-1]), self._limits).reshape(nodes.shape)
        return targets if self._iq else targets.real

    def _run(self, targets: Array, cotangent: Array, clip: bool) -> tuple[Array, Array]:
        nodes, pulled = (np.array(each, complex, order="C") for each in (targets, cotangent))
        rows = nodes.reshape(-1, nodes.shape[-1])
        _slew_limiter(rows, pulled.reshape(len(pulled), *rows.shape), self._limits, clip)
        return (nodes, pulled) if self._iq else (nodes.real, pulled.real)


@subroutine
def _dot(first: complex, second: complex) -> float:
    return first.real * second.real + first.imag * second.imag


@subroutine
def _gauge(start: complex, move: complex, radius: float) -> tuple[float, complex]:
    """The share of the way from `start` to the circle that `move` goes, and its gradient by `move`.

    The gradient by `start` is the product of the two.
    """
    room = max(radius * radius - _dot(start, start), EDGE * radius * radius)
    outward = _dot(start, move)
    square = _dot(move, move)
    root = np.sqrt(outward * outward + square * room)
    if root == 0:
        return 0.0, 0j
    gauge = (root + outward) / room if outward > 0 else square / (root - outward)
    return gauge, (gauge * start + move) * (1 / root)


@subroutine
def _pivot(previous: complex, j: int, limits: Any) -> tuple[complex, float, complex]:
    """The pivot, the factor by which its distance from idle was cut, and if it was cut its direction from idle."""
    _, _, reach, _, idle = limits
    distance = np.sqrt(_dot(previous - idle, previous - idle))
    if distance <= reach[j]:
        return previous, 1.0, 0j
    direction = (previous - idle) * (1 / distance)
    return idle + reach[j] * direction, reach[j] / distance, direction


@subroutine
def _tightest(previous: complex, pivot: complex, move: complex, j: int, limits: Any) -> Any:
    """The largest gauge of the limits beyond the first disk, its gradient, and whether it is the slew's."""
    centres, radii, _, step, _ = limits
    gauge = 0.0
    gradient = 0j
    is_slew = j > 0 and step < np.inf
    if is_slew:
        gauge, gradient = _gauge(pivot - previous, move, step)
    for k in range(1, radii.shape[1]):
        other, its_gradient = _gauge(pivot - centres[j, k], move, radii[j, k])
        if other > gauge:
            gauge = other
            gradient = its_gradient
            is_slew = False
    return gauge, gradient, is_slew


@subroutine
def _factor(previous: complex, pivot: complex, move: complex, j: int, limits: Any, clip: bool) -> Any:
    """The share of `move` that is made, and its gradients by the move, the pivot and the previous node."""
    centres, radii, _, step, _ = limits
    forced = j > 0 and _dot(previous - pivot, previous - pivot) > step * step * (1 - 1e-12)
    if forced and _dot(move, move) < 1e-24 * step * step:
        return 0.0, 0j, 0j, 0j  # the pulse must fall at full slew to end at idle, whatever the target is
    asked, asked_gradient = (1.0, 0j) if clip else _gauge(pivot - centres[j, 0], move, radii[j, 0])
    asked = min(asked, 1.0)
    gauge, gradient, is_slew = _tightest(previous, pivot, move, j, limits)
    if gauge <= asked:
        return 1.0, 0j, 0j, 0j
    factor, by_asked, by_gauge = _squeeze(asked, gauge)
    first = by_asked * asked_gradient
    second = by_gauge * gradient
    return factor, first + second, asked * first + gauge * second, -gauge * second if is_slew else 0j


@kernel
def _slew_limiter(values: Array, cotangents: Array, limits: Any, clip: bool) -> None:
    """In place: targets (P, J) to nodes, and the nodes' cotangents (R, P, J) to the targets'."""
    pulses, size = values.shape
    factors = np.empty((size, 2))
    tape = np.empty((size, 5), np.complex128)
    for p in range(pulses):
        previous = limits[4]
        for j in range(size):
            pivot, factors[j, 1], tape[j, 4] = _pivot(previous, j, limits)
            move = tape[j, 0] = values[p, j] - pivot
            factors[j, 0], tape[j, 1], tape[j, 2], tape[j, 3] = _factor(previous, pivot, move, j, limits, clip)
            previous = values[p, j] = pivot + factors[j, 0] * move
        for r in range(len(cotangents)):
            carried = 0j
            for j in range(size - 1, -1, -1):
                by_node = cotangents[r, p, j] + carried
                along = _dot(by_node, tape[j, 0])
                by_move = cotangents[r, p, j] = factors[j, 0] * by_node + along * tape[j, 1]
                by_pivot = by_node - by_move + along * tape[j, 2]
                across = by_pivot - _dot(by_pivot, tape[j, 4]) * tape[j, 4]
                carried = factors[j, 1] * across + along * tape[j, 3]


@kernel
def _retrace(nodes: Array, limits: Any) -> Array:
    centres, radii, _, _, idle = limits
    targets = nodes.copy()
    for p in range(len(nodes)):
        previous = idle
        for j in range(nodes.shape[1]):
            pivot = _pivot(previous, j, limits)[0]
            move = nodes[p, j] - pivot
            asked = _gauge(pivot - centres[j, 0], move, radii[j, 0])[0]
            gauge = min(_tightest(previous, pivot, move, j, limits)[0], 1.0)
            if gauge > asked > 1e-13:
                targets[p, j] = pivot + _unsqueeze(asked, gauge) * move
            previous = nodes[p, j]
    return targets
