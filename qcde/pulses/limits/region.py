"""The convex set that bounds and slew leave open to the nodes, as an intersection of disks.

An interval is the part of a disk on the real axis, so real and IQ controls share all of this. Each limit has the form
|s + m| ≤ R, for a start s and a move m of one node or of the difference of two. The *gauge* of the move, or its
Minkowski functional (Rockafellar, Convex Analysis, section 15), is the g for which s + m/g lies on the circle:

    g = (s·m + √((s·m)² + |m|²·(R² − |s|²))) / (R² − |s|²)

The gauge of a pulse is the largest over its limits, and the pulse keeps them all if that is at most 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.free_samples import FreeSamples

EDGE = 1e-18
"""The least room, as a share of a disk's radius squared, that a point on its edge is taken to have."""


def safe_step(control: Control, grid: Grid) -> float:
    """The slew limit per sample, less what floating-point rounding might add to a step."""
    if control.max_slew is None:
        return np.inf
    step = control.max_slew * grid.dt
    return max(step * (1 - 1e-12) - 1e-14 * max(abs(control.low), abs(control.high)), step / 2)


class Region:
    """Node j lies in the disks (centres[j, k], radii[j, k]), and within `step` of its neighbours.

    Disk 0 is the smallest of a node's disks. A real control needs no other.
    """

    def __init__(self, control: Control, free_samples: FreeSamples, step: float) -> None:
        self.free_samples = free_samples
        self.iq = control.iq
        idle = control.idle if control.iq else control.idle.real
        self.reach = free_samples.steps_to_idle * step
        self.step = step if step < control.high - control.low and free_samples.size > 1 else np.inf
        self.centres, self.radii = (_disks if control.iq else _intervals)(control, idle, self.reach)
        self.anchor = anchor(control)

    @property
    def is_coupled(self) -> bool:
        """Whether a node has further disks, or a slew limit ties it to its neighbours."""
        return bool(np.isfinite(self.step)) or self.radii.shape[1] > 1


def anchor(control: Control) -> Any:
    """The allowed value that is nearest to idle."""
    if control.iq:
        return complex(control.idle) * (control.high / max(abs(control.idle), control.high))
    return min(max(control.idle.real, control.low), control.high)


def _intervals(control: Control, idle: Any, reach: Reals) -> tuple[Array, Reals]:
    if control.symmetry == "odd":
        reach = np.minimum(reach, min(control.high - idle, idle - control.low))
    low = np.maximum(control.low, idle - reach)
    high = np.minimum(control.high, idle + reach)
    return (high + low)[:, None] / 2, (high - low)[:, None] / 2


def _disks(control: Control, idle: Any, reach: Reals) -> tuple[Array, Reals]:
    bound = np.full(len(reach), control.high)
    if idle == 0 or (np.isinf(reach).all() and control.symmetry != "odd"):
        return np.zeros((len(reach), 1), complex), np.minimum(reach, bound)[:, None]
    centres = np.array([0, idle, 2 * idle if control.symmetry == "odd" else 0], complex)
    radii = np.stack([bound, np.minimum(reach, 2 * bound), bound], axis=1)
    order = np.argsort(radii, axis=1, kind="stable")
    return centres[order], np.take_along_axis(radii, order, axis=1)


class Gauge:
    """How far an offset from `centre` goes toward a region's edge: 1 on it, and linear along a ray."""

    def __init__(self, region: Region, centre: Array) -> None:
        size, disks = region.radii.shape
        steps = np.arange(size - 1 if np.isfinite(region.step) else 0)
        # Each limit is on a difference of two nodes. For a bound, the second is a zero that is put after the last.
        self._plus = np.concatenate([np.repeat(np.arange(size), disks), steps + 1])
        self._minus = np.concatenate([np.full(size * disks, size), steps])
        self._start = np.concatenate([(centre[:, None] - region.centres).ravel(), np.diff(centre)[steps]])
        squares = np.concatenate([region.radii.ravel(), np.full(len(steps), region.step)]) ** 2
        self._room = np.maximum(squares - np.abs(self._start) ** 2, EDGE * squares)

    def __call__(self, offsets: Array) -> Reals:
        return self._each(offsets)[0].max(axis=-1)

    def gradient(self, offsets: Array) -> Array:
        gauges, moves, roots = self._each(offsets)
        worst = gauges.argmax(axis=-1)[..., None]
        gauge, move, root = (np.take_along_axis(each, worst, axis=-1) for each in (gauges, moves, roots))
        normal = (gauge * self._start[worst] + move) / np.where(root > 0, root, 1)
        nodes = np.arange(offsets.shape[-1])
        return normal * (nodes == self._plus[worst]) - normal * (nodes == self._minus[worst])

    def _each(self, offsets: Array) -> tuple[Reals, Array, Reals]:
        padded = np.concatenate([offsets, np.zeros_like(offsets[..., :1])], axis=-1)
        moves = padded[..., self._plus] - padded[..., self._minus]
        outward = (moves * self._start.conj()).real
        square = (moves * moves.conj()).real
        roots = np.sqrt(outward**2 + square * self._room)
        total = roots + np.abs(outward)
        gauges = np.where(outward > 0, total / self._room, square / np.where(total > 0, total, 1))
        return gauges, moves, roots
