"""Values of the controls and of `t` at which an operator is tried, for what must hold at all of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.curves import Curve, check_arguments
from qcde.experiment.language.poles import find_pole
from qcde.experiment.language.syntax import Node
from qcde.experiment.phrases import shown
from qcde.physics.probe import probe_points, values_at
from qcde.pulses.control import Control, Grid
from qcde.pulses.filters import overshoot
from qcde.scalar import TIME, Scalar

_COUNT = 32
_ROUNDING = 1e-11
_LARGEST_EXPONENT = 30


class TrialPoints:
    """Each control at rest, at its bounds and at random in between."""

    def __init__(self, controls: Sequence[Control], grid: Grid, size: int) -> None:
        random = np.random.default_rng(0)
        self.values = probe_points(controls, grid, _COUNT, random)
        self._swept = {TIME: (-grid.padding, grid.duration + grid.padding)}
        """The ranges of the variables that move continuously, and so cannot skip a pole."""
        for control in controls:
            if control.filter and not control.iq:
                idle = control.idle.real
                self._swept[control.name] = min(control.low, idle), max(control.high, idle)
        self._state = np.exp(2j * np.pi * random.random(size))
        self.controls = controls
        self._grid = grid

    def check(self, term: Node, value: Value, curves: Mapping[str, Curve]) -> None:
        """Refuse a term that is not finite, that has a pole, or that takes a curve past its rows."""
        if (index := self.first_not_finite(value)) is not None:
            raise term.error(f"the term {shown(term.text)} is not finite{self.where(value, index)}")
        if place := self.pole(value):
            fix = "keep its divisor away from 0 over the pulse and the padding"
            raise term.error(f"the term {shown(term.text)} has a pole at {place}; {fix}")
        for function in value.parts if curves else ():
            for ranges, why in self._ranges:
                check_arguments(function, curves, ranges, why)

    @cached_property
    def _ranges(self) -> list[tuple[dict[tuple[str, ...], tuple[float, float]], str]]:
        """What the variables can be during the pulse, and then with the padding and the filters too."""
        grid = self._grid
        written = {each.channels: (0.0 if each.iq else each.low, each.high) for each in self.controls}
        seen = {each.channels: _seen(each, grid) for each in self.controls}
        return [
            (written | {(TIME,): (0.0, grid.duration)}, ""),
            (seen | {(TIME,): self._swept[TIME]}, ", with the padding, `idle` and any overshoot of a filter"),
        ]

    def at(self, function: Scalar) -> Complexes:
        return values_at(function, self.values)

    def balanced(self, value: Value) -> Value:
        """The same operator, with a power of two moved from each function of an extreme size into its matrix.

        A function of 1e-68 on a matrix of 1e68 would otherwise leave the range of single precision.
        """
        parts = {}
        for function, matrix in value.parts.items():
            sizes = np.abs(self.at(function)).max(), np.abs(matrix.data).max(initial=0) * self._grid.duration
            own, other = (int(np.frexp(size)[1]) for size in sizes)
            # The matrix must be extreme too, as a narrow peak in t may lie between all the points.
            if own * other < 0 and min(abs(own), abs(other)) > _LARGEST_EXPONENT:
                function = function * 2.0**-own
                matrix = matrix * 2.0**own
            parts[function] = matrix
        return replace(value, parts=parts)

    def where(self, value: Value, index: Any) -> str:
        """The point, as the end of a sentence."""
        names = sorted(frozenset().union(*(function.variables for function in value.parts)))
        return f" at {', '.join(f'{name} = {self.values[name][index]:.4g}' for name in names)}" if names else ""

    def first_not_finite(self, value: Value) -> int | None:
        finite = np.all([np.abs(self.at(function)) < 1e150 for function in value.parts], axis=0)
        return None if finite.all() else int(np.argmin(finite))

    def pole(self, value: Value) -> str | None:
        """Where a coefficient has a pole that the evolution would have to cross, as in "t = 1"."""
        others = {name: values[-1] for name, values in self.values.items()}
        for function in value.parts:
            for name in sorted(function.variables & self._swept.keys()):
                if (place := find_pole(function, name, *self._swept[name], others)) is not None:
                    return f"{name} = {place:.4g}"
        return None

    def skew(self, value: Value) -> tuple[Complexes, Reals]:
        """(A − A†) on one random state, at each point, and the size of rounding errors in that."""
        weights = np.array([self.at(function) for function in value.parts]).T
        forward = np.array([matrix @ self._state for matrix in value.parts.values()])
        backward = np.array([self._state.conj() @ matrix for matrix in value.parts.values()])
        rounding = _ROUNDING * np.abs(weights) @ np.abs(forward).max(axis=1)
        return weights @ forward - (weights @ backward).conj(), rounding

    def first_not_hermitian(self, value: Value) -> int | None:
        skew, rounding = self.skew(value)
        failures = np.flatnonzero(np.abs(skew).max(axis=1) > rounding)
        return int(failures[0]) if len(failures) else None


def _seen(control: Control, grid: Grid) -> tuple[float, float]:
    """The range of what the system sees of a control, or of its magnitude for IQ."""
    idle = abs(control.idle) if control.iq else control.idle.real
    ends = [control.low, control.high, *([idle] if grid.padding or control.filter else [])]
    excess = (max(ends) - min(ends)) * overshoot(control.filter, grid.dt) if control.filter else 0.0
    return 0.0 if control.iq else min(ends) - excess, max(ends) + excess
