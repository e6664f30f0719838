"""Ascent of Σ |Tr(gate† · Λ · A · M · B)|² over A and B in SO(4) and the last few phases of a diagonal Λ.

A point holds A, B and the angles of Λ in 36 numbers. Free phases need a diagonal gate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.jit.compiling import kernel, subroutine
from qcde.physics.corrections.newton import Worst, ascent_of

# The generators of SO(4) multiply a quaternion by i, j or k, from the left or from the right. Each has one
# entry in a row. Those of a triple anticommute, and the two triples commute.
_COLUMNS = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]] * 2)
_SIGNS = np.array(
    [[-1, 1, -1, 1], [-1, 1, 1, -1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, -1, 1, 1], [-1, 1, -1, 1]], float
)


@subroutine
def _varied(matrix: Complexes, generator: int, varied: Complexes) -> None:
    """J·matrix for the generators 0 to 5, and matrix·J for 6 to 11."""
    for row in range(4):
        column = _COLUMNS[generator % 6, row]
        sign = _SIGNS[generator % 6, row]
        for other in range(4):
            if generator < 6:
                varied[row, other] = _scaled(sign, matrix[column, other])
            else:
                varied[other, column] = _scaled(sign, matrix[other, row])


@subroutine
def _scaled(factor: float, number: complex) -> complex:
    return complex(factor * number.real, factor * number.imag)


@subroutine
def _trace(first: Complexes, second: Complexes) -> complex:
    total = 0j
    for row in range(4):
        for column in range(4):
            total += first[row, column] * second[column, row]
    return total


@subroutine
def _corrected(point: Reals, matrix: Complexes, half: Complexes, product: Complexes) -> None:
    for row in range(4):
        for column in range(4):
            total = 0j
            for inner in range(4):
                total += _scaled(point[4 * row + inner], matrix[inner, column])
            half[row, column] = total
        for column in range(4):
            total = 0j
            for inner in range(4):
                total += _scaled(point[16 + 4 * inner + column], half[row, inner])
            product[row, column] = total


@subroutine
def _fill_probes(gate: Complexes, point: Reals, probes: Complexes) -> None:
    """Matrices whose traces with A·M·B are the slopes along each coordinate, and last the trace itself."""
    size = len(probes) - 1
    for column in range(4):
        phase = complex(math.cos(point[32 + column]), math.sin(point[32 + column]))
        for row in range(4):
            probes[size, row, column] = gate[column, row].conjugate() * phase
    for generator in range(12):
        _varied(probes[size], (generator + 6) % 12, probes[generator])
    for free in range(12, size):
        level = free + 4 - size
        probes[free, level, level] = 1j * probes[size, level, level]


@subroutine
def _expand(arrays: Any, point: Reals, series: Reals) -> None:
    kraus, gates, probes, traces, product, pulled, spare = arrays
    size = len(traces) - 1
    for member in range(len(kraus)):
        _fill_probes(gates[member], point, probes)
        for operator in range(kraus.shape[1]):
            _corrected(point, kraus[member, operator], spare, product)
            for row in range(size + 1):
                traces[row] = _trace(probes[row], product)
                for column in range(row + 1):
                    overlap = (traces[row].conjugate() * traces[column]).real
                    series[member, row, column] += overlap if column == size else 2 * overlap
            for row in range(4):
                for column in range(4):
                    earlier = pulled[row, column] if operator else 0j
                    pulled[row, column] = earlier + traces[size].conjugate() * product[row, column]
        whole = _trace(probes[size], pulled).real
        for column in range(12):
            series[member, column, column] -= 2 * whole
            _varied(pulled, column, spare)
            for row in range(column - column % 3 + 3, size):
                series[member, row, column] += 2 * _trace(probes[row], spare).real
        for free in range(12, size):
            series[member, free, free] -= 2 * _trace(probes[free], pulled).imag


@subroutine
def _move(point: Reals, step: Reals, moved: Reals) -> None:
    for index in range(36):
        moved[index] = point[index]
    for free in range(12, len(step)):
        moved[free + 36 - len(step)] += step[free]
    for triple in range(4):
        x = step[3 * triple]
        y = step[3 * triple + 1]
        z = step[3 * triple + 2]
        norm = 1 / math.sqrt(1 + x * x + y * y + z * z)
        # A's columns turn forward and B's rows backward, since the generators are antisymmetric.
        sense, stride = (1.0, 4) if triple < 2 else (-1.0, 1)
        first = 3 * (triple % 2)
        for line in range(4):
            at = line if triple < 2 else 16 + 4 * line
            old = (moved[at], moved[at + stride], moved[at + 2 * stride], moved[at + 3 * stride])
            for row in range(4):
                turn = 0.0
                for axis in range(3):
                    turn += step[3 * triple + axis] * _SIGNS[first + axis, row] * old[_COLUMNS[axis, row]]
                moved[at + row * stride] = norm * (old[row] + sense * turn)


_ascend = ascent_of(_expand, _move)


@kernel
def ascend_all(
    kraus: Complexes,
    gates: Complexes,
    kept: Reals,
    shares: Reals,
    worst: Worst,
    free: int,
    wanted: Array,
    points: Reals,
    values: Reals,
) -> None:
    """Move the `wanted` ones of `points`, of shape (pulses, starts, 36), to maxima, and note their values."""
    probes = np.zeros((13 + free, 4, 4), np.complex128)
    traces = np.empty(13 + free, np.complex128)
    scratch = np.empty((3, 4, 4), np.complex128)
    for pulse in range(len(kraus)):
        arrays = (kraus[pulse], gates, probes, traces, scratch[0], scratch[1], scratch[2])
        for start in range(points.shape[1]):
            if wanted[pulse, start]:
                point = points[pulse, start]
                values[pulse, start] = _ascend(arrays, point, 12 + free, kept[pulse], shares[pulse], worst)
