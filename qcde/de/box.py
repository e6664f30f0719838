"""The box: first populations inside it, and the repair of trials that leave it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from qcde.arrays import Reals
from qcde.de.checks import ArgumentError, reals

_LARGEST_BOUND = 1e300
"""Leaves room for a mutant, which may lie several widths outside the box."""


class Box(NamedTuple):
    lower: Reals
    upper: Reals

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def width(self) -> Reals:
        return self.upper - self.lower

    def clip(self, points: Reals) -> Reals:
        if _all_equal(self.lower) and _all_equal(self.upper):
            # Most boxes are cubes, and NumPy is twice as quick with bounds that are plain numbers.
            return points.clip(self.lower[0], self.upper[0])
        clipped = np.maximum(points, self.lower)
        return np.minimum(clipped, self.upper, out=clipped)

    def checked(self, name: str, points: Any, leading: tuple[int, ...] = ()) -> Reals:
        """The argument `name` as points of this box."""
        array = reals(name, points, (*leading, self.size))
        outside = np.argwhere(~((array >= self.lower) & (array <= self.upper)))
        if len(outside):
            k = outside[0, -1]
            value = array[tuple(outside[0])]
            raise ArgumentError(name, f"coordinate {k} must lie in [{self.lower[k]}, {self.upper[k]}], got {value}")
        return array


def _all_equal(values: Reals) -> bool:
    return values[1:].tobytes() == values[:-1].tobytes()


def as_box(bounds: Any) -> Box:
    """From a (low, high) pair for each coordinate, or from SciPy's `Bounds`."""
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = reals("bounds", bounds)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ArgumentError("bounds", f"needs a (low, high) pair for each coordinate, got the shape {pairs.shape}")
    for k, (low, high) in enumerate(pairs.tolist()):
        if not (abs(low) <= _LARGEST_BOUND and abs(high) <= _LARGEST_BOUND):
            problem = f"coordinate {k} needs finite bounds within ±{_LARGEST_BOUND:g}, got ({low}, {high})"
            raise ArgumentError("bounds", problem)
        if low > high:
            raise ArgumentError("bounds", f"coordinate {k} needs its lower bound first, got ({low}, {high})")
    return Box(pairs[:, 0].copy(), pairs[:, 1].copy())


def uniform(rng: Generator, box: Box, count: int) -> Reals:
    return box.clip(box.lower + box.width * rng.random((count, box.size)))


def latin(rng: Generator, box: Box, count: int) -> Reals:
    """Cuts each coordinate into `count` strata and puts one point in each."""
    strata = rng.permuted(np.tile(np.arange(count)[:, None], box.size), axis=0)
    return box.clip(box.lower + box.width * ((strata + rng.random(strata.shape)) / count))


def normal(rng: Generator, box: Box, count: int, centre: Reals, spread: float) -> Reals:
    """Normal noise around `centre`, reflected at the walls, where clipping would pile points up."""
    shares = (centre - box.lower) / np.where(box.width > 0, box.width, 1)
    shares = shares + spread * rng.standard_normal((count, box.size))
    return box.clip(box.lower + box.width * np.abs((shares + 1) % 2 - 1))


def repair(rng: Generator, box: Box, trials: Reals, parents: Reals, rule: str) -> Reals:
    """The trials, with each value that left the box brought back by `rule`."""
    clipped = box.clip(trials)
    if rule == "clip":
        return clipped
    outside = (clipped != trials).ravel().nonzero()[0]
    flat = clipped.reshape(-1)
    if rule == "midpoint":
        flat[outside] = (flat[outside] + parents.take(outside)) / 2
    else:
        lower = box.lower[outside % box.size]
        upper = box.upper[outside % box.size]
        flat[outside] = np.minimum(lower + (upper - lower) * rng.random(len(outside)), upper)
    return clipped
