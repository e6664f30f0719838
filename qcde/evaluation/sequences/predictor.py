"""The readings that the model predicts for a data set, at many values of the free parameters at once.

The operators are built once, with the parameters in their coefficients. Only a parameter that goes into a matrix, or
that moves the times at which H changes, has them built again for each of its values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import InputError
from qcde.evaluation.sequences import kernel
from qcde.evaluation.sequences.equation import NO_GATE, Equation, dense
from qcde.evaluation.sequences.program import Program, Slicing
from qcde.jit.lanes import lane_count
from qcde.physics.measurement import DataSet, FreeParameter, Hold, Playback, typical_values
from qcde.physics.operators import idle_point
from qcde.scalar import TIME

_MOST_NUMBERS = 500_000
"""In the arrays of the sets that are worked on at one time, so that they stay in the cache."""
_LARGEST_ANGLE = 1e12
_Numbers = tuple[tuple[str, float], ...]


class Predictor:
    """The fast model of one data set.

    Attributes
    ----------
    rebuilding : frozenset of str
        The free parameters for whose every value something is built again.
    """

    def __init__(self, free: tuple[FreeParameter, ...], data: DataSet) -> None:
        self._data = data
        self._typical = typical_values(free)
        self._in_matrices = data.source.in_matrices
        self._groups = list(_groups({name: data.variables[name] for name in self._in_matrices & data.variables.keys()}))
        self._groups = self._groups or [((), np.arange(data.rows))]
        self._equation = lru_cache(maxsize=max(len(self._groups), 16))(self._new_equation)
        self._program = lru_cache(maxsize=max(len(self._groups), 16))(self._new_program)
        fixed = tuple((name, value) for name, value in self._typical.items() if name in self._in_matrices)
        equation = self._equation(self._groups[0][0] + fixed)
        self._used = equation.variables
        self._entries = len(equation.pattern.values)
        lines = [each.filter for each in data.controls if each.filter and self._used & set(each.channels)]
        self.varies = TIME in self._used or bool(lines)
        timed = [step.until for step in data.steps if isinstance(step, Playback)]
        timed += [step.duration for step in data.steps if isinstance(step, Hold) and self.varies]
        self._in_times = frozenset().union(*(each.variables for each in timed)).intersection(self._typical)
        self.rebuilding = self._in_times | self._in_matrices.intersection(self._typical)
        self._slicing = Slicing(min((2 * line.time_scale for line in lines), default=math.inf))
        initial = equation.setup.initial
        self._of_state = data.source.in_model.union(
            *(term.coefficient.variables for term in (initial if isinstance(initial, tuple) else ()))
        )

    def __call__(self, values: Mapping[str, Reals]) -> Reals:
        """The readings, of shape (sets, rows, measured columns); nan for a set at which the model is not defined."""
        sets = len(next(iter(values.values())))
        found = np.full((sets, self._data.rows, len(self._data.measured)), np.nan)
        for fixed, chosen in list(_groups({name: values[name] for name in self.rebuilding})) or [((), np.arange(sets))]:
            for group, (of_rows, rows) in enumerate(self._groups):
                try:
                    equation = self._equation(of_rows + tuple(each for each in fixed if each[0] in self._in_matrices))
                except InputError:
                    break
                program = self._program(group, tuple(each for each in fixed if each[0] in self._in_times))
                for part in self._portions(chosen, equation, program):
                    filled = part[np.arange(-(-len(part) // 8) * 8) % len(part)]
                    own = {name: each[None, filled] for name, each in values.items()}
                    with np.errstate(all="ignore"):
                        found[np.ix_(part, rows)] = self._predict(equation, program, rows, own)[: len(part)]
        return found

    @property
    def work(self) -> int:
        """The numbers that one set of values goes through: a rough measure of the time that it takes."""
        return sum(each.segments for each in self._typical_programs()) * self._entries

    def refine(self, values: Mapping[str, Reals], tolerance: Reals | float) -> None:
        """Narrow the slices of time until halving each changes no reading at these values by more than `tolerance`."""
        if not self.varies:
            return
        while widest := max(each.widest_slice for each in self._typical_programs()):
            coarse = self(values)
            self._slice(Slicing(widest, 2))
            try:
                fine = self(values)
            finally:
                self._slice(Slicing(widest))
            if not (np.abs(fine - coarse) > tolerance).any():
                return
            self._slice(Slicing(widest / 2))

    def _typical_programs(self) -> list[Program]:
        fixed = tuple((name, self._typical[name]) for name in sorted(self._in_times))
        return [self._program(group, fixed) for group in range(len(self._groups))]

    def _slice(self, slicing: Slicing) -> None:
        self._slicing = slicing
        self._program.cache_clear()

    def _new_equation(self, fixed: _Numbers) -> Equation:
        return Equation(self._data.source.setup(dict(fixed)), self._data.steps)

    def _new_program(self, group: int, fixed: _Numbers) -> Program:
        data = self._data
        rows = self._groups[group][1]
        columns = {name: each[rows] for name, each in data.variables.items()}
        variants = np.zeros(len(rows), int)
        for index, (_, own) in enumerate(_groups({name: columns[name] for name in self._of_state & columns.keys()})):
            variants[own] = index
        moving = frozenset() if self.varies else frozenset(self._typical)
        numbers = self._typical | dict(fixed) | columns
        return Program(data, numbers, variants, self._used, moving, self._slicing)

    def _portions(self, sets: Array, equation: Equation, program: Program) -> list[Array]:
        each = (len(equation.weights) + 2) * program.segments + len(equation.readings) * len(program.variants)
        each += len(program.first_rows) * equation.coordinates.size ** (1 + self._data.dressed)
        count = max(_MOST_NUMBERS // each // lane_count(float), 1) * lane_count(float)
        return [sets[first : first + count] for first in range(0, len(sets), count)]

    def _predict(self, equation: Equation, program: Program, rows: Array, values: dict[str, Reals]) -> Reals:
        """`values` have the shape (1, sets)."""
        sets = next(iter(values.values())).shape[1]

        def numbers(chosen: Array) -> dict[str, Any]:
            return values | {name: each[chosen, None] for name, each in self._data.variables.items()}

        weights = _weights(equation, program, program.variables(numbers(rows[program.rows])), sets)
        durations = program.durations(numbers(rows), sets)
        largest = np.maximum(weights.max(axis=(0, 1), initial=0), -weights.min(axis=(0, 1), initial=0))
        failed = ~(largest * np.abs(durations).max(axis=0, initial=0) < _LARGEST_ANGLE)
        if failed.any():
            weights[..., failed] = durations[:, failed] = 0
        of_variants = numbers(rows[program.first_rows])
        shape = (len(program.first_rows), sets)
        starts = np.array(equation.initial(of_variants, shape), order="C")
        bases = np.empty((0, 0, 0, 0))
        if self._data.dressed:
            idle = dense(equation.setup.model.hamiltonian, of_variants | idle_point(self._data.controls), shape)
            bases = np.ascontiguousarray(equation.coordinates.of_unitary(_dressed_states(np.nan_to_num(idle))))
        sums = np.empty((len(equation.readings), len(rows), sets))
        room = kernel.workspace(equation.pattern, len(weights), len(sums), len(rows))
        arrays = program.instructions, weights, durations, starts, bases, *room, sums
        kernel.run(equation.pattern, equation.readers, equation.is_mixed, *arrays)
        readings = np.zeros((len(self._data.measured), len(rows), sets))
        of_rows = numbers(rows)
        for (column, function), each in zip(equation.readings, sums, strict=True):
            readings[column] += function.evaluate(of_rows).real * each
        readings[..., failed] = np.nan
        return readings.T


def _weights(equation: Equation, program: Program, variables: Mapping[str, Any], sets: int) -> Reals:
    weights = np.empty((len(equation.weights), program.segments, sets))
    for row, (function, gate) in zip(weights, equation.weights, strict=True):
        row[:] = function.evaluate(variables).real
        if gate == NO_GATE:
            program.mix(row)
        else:
            row[program.steps != gate] = 0
    return weights


def _groups(columns: Mapping[str, Reals]) -> Iterator[tuple[_Numbers, Array]]:
    """Each distinct combination of the columns' values, with the places that have it."""
    if names := sorted(columns):
        distinct, inverse = np.unique(np.column_stack([columns[name] for name in names]), axis=0, return_inverse=True)
        places = np.split(np.argsort(inverse.ravel(), kind="stable"), np.cumsum(np.bincount(inverse.ravel()))[:-1])
        for values, own in zip(distinct.tolist(), places, strict=True):
            yield tuple(zip(names, values, strict=True)), own


def _dressed_states(hamiltonians: Complexes) -> Complexes:
    """For matrices of shape (..., d, d), the eigenvector of each bare state as a column, with a positive overlap."""
    size = hamiltonians.shape[-1]
    # A slight tilt makes the eigenvectors within a degenerate level those nearest to the bare states.
    scale = np.abs(hamiltonians).max(axis=(-2, -1), keepdims=True)
    vectors = np.linalg.eigh(hamiltonians + 1e-11 * scale * np.diag(np.arange(size)))[1]
    overlaps = np.abs(vectors) ** 2
    order = overlaps.argmax(axis=-1)
    for place in map(tuple, np.argwhere(overlaps.max(axis=-1).min(axis=-1) <= 0.5 + 1e-9)):
        from scipy.optimize import linear_sum_assignment

        order[place] = linear_sum_assignment(overlaps[place], maximize=True)[1]
    vectors = np.take_along_axis(vectors, order[..., None, :], axis=-1)
    return vectors * np.exp(-1j * np.angle(np.einsum("...kk->...k", vectors)))[..., None, :]
