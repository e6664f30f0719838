"""A table of numbers as a smooth function of one or two parameters.

The rows y are given on a grid of nodes. Between them they follow the tensor product of cubic splines with not-a-knot
ends (de Boor, A Practical Guide to Splines), which for two parameters is

    y(p, q) = Σ_ij S_i(p)·T_j(q)·y_ij

Here S_i is the spline that is 1 at node i and 0 at the others. A family of gates keeps a search vector in each row, so
every interpolated row is a pulse within the limits too.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qcde.arrays import Reals

Point = tuple[float, ...]
"""A value for each parameter of a family."""


@dataclass(frozen=True, eq=False)
class SplineTable:
    nodes: tuple[Reals, ...]
    """The ascending values of each parameter."""
    rows: Reals
    """With an axis for each parameter, and a last one along the row."""

    def at(self, point: Sequence[float]) -> Reals:
        rows = self.rows
        for spline, value in zip(self._cardinal_splines, point, strict=True):
            rows = np.tensordot(spline(value), rows, 1)
        return rows

    @cached_property
    def _cardinal_splines(self) -> list[Any]:
        from scipy.interpolate import make_interp_spline

        return [make_interp_spline(each, np.eye(len(each)), k=min(3, len(each) - 1)) for each in self.nodes]


def grid_points(axes: Sequence[Sequence[float] | Reals]) -> list[Point]:
    """All combinations of the values, with the last parameter changing fastest."""
    return [tuple(map(float, point)) for point in itertools.product(*axes)]
