"""Runs a schedule of sequences with one set of parameters in each SIMD lane.

A segment is x ← exp(A·Δt)·x. That is a Taylor series on the vector, or else a propagator by scaling and squaring
(Moler and Van Loan, SIAM Review 45, 3, 2003), whichever takes fewer multiplications. A propagator is kept while the
segments stay the same, as between the evenly spaced times of a scan.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.jit.compiling import inner_loop, kernel
from qcde.jit.lanes import lanes, largest, magnitude, maximum, width, zero

START, EVOLVE, STORE, LOAD, READ, DRESS, UNDRESS = range(7)
"""The instructions. Each has one argument: a variant of the model, a segment, or a row."""
MOST_DENSE = 600
"""The largest size of x for which a propagator is formed."""

_LANES = 8
_TRUNCATION = 1e-14
_SAME_TIME = 1e-11
_VECTOR_ANGLE = 3.0
_DENSE_ANGLE = 0.5
_MOST_SUBSTEPS = 1e7
_MOST_AHEAD = 64


@inner_loop
def _copy(source: Any, target: Any, size: int) -> None:
    for index in range(size):
        target[index] = source[index]


@inner_loop
def _order(angle: float) -> int:
    order = 1
    term = angle
    while term * angle > _TRUNCATION * (order + 1):
        order += 1
        term *= angle / order
    return order


@inner_loop
def _taylor(pattern: Any, entries: Any, scale: float, order: int, x: Any, term: Any, other: Any) -> None:
    """x ← exp(scale·entries)·x."""
    size = len(pattern.row_starts) - 1
    _copy(x, term, size)
    for power in range(1, order + 1):
        factor = scale / power
        for row in range(size):
            total = zero(x)
            for place in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
                total += entries[place] * term[pattern.columns[place]]
            other[row] = total * factor
            x[row] += total * factor
        term, other = other, term


@inner_loop
def _product(matrix: Any, x: Any, result: Any, size: int) -> None:
    """The matrix is laid out by columns."""
    for row in range(size):
        total = zero(x)
        for column in range(size):
            total += matrix[column * size + row] * x[column]
        result[row] = total


@inner_loop
def _assemble(pattern: Any, weights: Any, duration: Any, entries: Any) -> float:
    """A·Δt into `entries`. Gives its largest row sum in any lane."""
    for place in range(len(pattern.columns)):
        entries[place] = zero(entries)
    for entry in range(len(pattern.values)):
        entries[pattern.places[entry]] += weights[pattern.terms[entry]] * pattern.values[entry]
    angle = zero(entries)
    for row in range(len(pattern.row_starts) - 1):
        total = zero(entries)
        for place in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
            entries[place] *= duration
            total += magnitude(entries[place])
        angle = maximum(angle, total)
    return largest(angle)


@inner_loop
def _is_same(weights: Reals, durations: Reals, first: int, second: int, begin: int) -> bool:
    for lane in range(begin, begin + _LANES):
        if abs(durations[first, lane] - durations[second, lane]) > _SAME_TIME * abs(durations[first, lane]):
            return False
        for term in range(len(weights)):
            if weights[term, first, lane] != weights[term, second, lane]:
                return False
    return True


@inner_loop
def _propagator(pattern: Any, entries: Any, angle: float, squarings: int, matrix: Any, spare: Any, work: Any) -> None:
    size = len(pattern.row_starts) - 1
    scale = 0.5**squarings
    order = _order(angle * scale)
    for column in range(size):
        for row in range(size):
            matrix[column * size + row] = zero(matrix) + (1.0 if row == column else 0.0)
        _taylor(pattern, entries, scale, order, matrix + column * size, work, work + size)
    for _ in range(squarings):
        for column in range(size):
            _product(matrix, matrix + column * size, spare + column * size, size)
        _copy(spare, matrix, size * size)


@inner_loop
def _read(readers: Any, is_mixed: bool, x: Any, sums: Any, out: Reals, row: int, begin: int) -> None:
    for term in range(len(out)):
        sums[term] = zero(x)
    for entry in range(len(readers.values)):
        value = x[readers.columns[entry]] * readers.values[entry]
        sums[readers.terms[entry]] += value if is_mixed else value * x[readers.rows[entry]]
    for term in range(len(out)):
        for lane in range(width(x)):
            out[term, row, begin + lane] = sums[term, lane]


@inner_loop
def _change_basis(bases: Reals, variant: int, back: bool, begin: int, x: Any, work: Any) -> None:
    size = bases.shape[2]
    for lane in range(width(x)):
        for row in range(size):
            total = 0.0
            for column in range(size):
                entry = bases[variant, begin + lane, column, row] if back else bases[variant, begin + lane, row, column]
                total += entry * x[column, lane]
            work[row, lane] = total
    _copy(work, x, size)


def workspace(pattern: Any, terms: int, readers: int, slots: int) -> tuple[Array, Reals]:
    """Where each of the kernel's arrays starts, and the room for all of them."""
    size = len(pattern.row_starts) - 1
    square = size * size if size <= MOST_DENSE else 0
    lengths = [size, 2 * size, terms + 1, len(pattern.columns), readers, square, square, slots * size]
    return np.cumsum([0, *lengths]), np.empty((sum(lengths) + 1) * _LANES)


@kernel
def run(
    pattern: Any,
    readers: Any,
    is_mixed: bool,
    program: Array,
    weights: Reals,
    durations: Reals,
    starts: Reals,
    bases: Reals,
    offsets: Array,
    room: Reals,
    out: Reals,
) -> None:
    """Fill `out` (readers, rows, sets), from `weights` (terms, segments, sets) and `durations` (segments, sets).

    `starts` is (variants, size, sets), and `bases` is (variants, sets, size, size). The sets fill whole vectors.
    """
    x = lanes(room)
    size = len(pattern.row_starts) - 1
    count = len(pattern.columns)
    work = x + offsets[1]
    now = x + offsets[2]
    entries = x + offsets[3]
    sums = x + offsets[4]
    matrix = x + offsets[5]
    spare = x + offsets[6]
    stored = x + offsets[7]
    for begin in range(0, out.shape[2], _LANES):
        kept = -1
        for line in range(len(program)):
            instruction = program[line, 0]
            argument = program[line, 1]
            if instruction == START:
                for index in range(size):
                    for lane in range(_LANES):
                        x[index, lane] = starts[argument, index, begin + lane]
            elif instruction == STORE:
                _copy(x, stored + argument * size, size)
            elif instruction == LOAD:
                _copy(stored + argument * size, x, size)
            elif instruction == READ:
                _read(readers, is_mixed, x, sums, out, argument, begin)
            elif instruction != EVOLVE:
                _change_basis(bases, argument, instruction == UNDRESS, begin, x, work)
            else:
                if kept < 0 or not _is_same(weights, durations, kept, argument, begin):
                    for lane in range(_LANES):
                        now[len(weights), lane] = durations[argument, begin + lane]
                        for term in range(len(weights)):
                            now[term, lane] = weights[term, argument, begin + lane]
                    angle = _assemble(pattern, now, now[len(weights)], entries)
                    uses = 1
                    while uses < min(_MOST_AHEAD, len(durations) - argument):
                        if not _is_same(weights, durations, argument, argument + uses, begin):
                            break
                        uses += 1
                    substeps = int(min(angle / _VECTOR_ANGLE, _MOST_SUBSTEPS)) + 1
                    order = _order(min(angle / substeps, _VECTOR_ANGLE))
                    squarings = math.ceil(math.log2(max(angle / _DENSE_ANGLE, 1.0)))
                    by_matrix = size * (13.0 * (count + size) + size * (squarings * size + uses))
                    if size > MOST_DENSE or uses * substeps * order * float(count + size) <= by_matrix:
                        for _ in range(substeps):
                            _taylor(pattern, entries, 1 / substeps, order, x, work, work + size)
                        continue
                    _propagator(pattern, entries, angle, squarings, matrix, spare, work)
                    kept = argument
                _product(matrix, x, work, size)
                _copy(work, x, size)
