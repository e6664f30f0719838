"""Damped Newton ascent of the members' mean, or of the least of them, over a handful of angles.

For the least, each step solves the dual of the usual quadratic subproblem, which is over the members'
weights. Everything is in plain loops, since array expressions are slow to compile.
"""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.jit.compiling import subroutine

MOST_STEPS = 200

Worst = Literal[True] | None
"""None for the mean. As a type of its own, it spares most users compiling the code for the least member."""


class GateOverlap(NamedTuple):
    """A member's value is `kept` + Σ |Tr gate†M|² over its Kraus operators M: its fidelity times d(d+1)."""

    kraus: Complexes
    kept: Reals
    shares: Reals
    """Of shape (pulses, members), like `kept`. With `worst` they only guide the starting points."""
    worst: Worst


def ascent_of(expand: Any, move: Any) -> Any:
    """A compiled `ascend(arrays, point, size, kept, shares, worst)`, which moves `point` to a local maximum.

    `expand(arrays, point, series)` adds to series[member] the Hessian (lower triangle) in its first `size`
    rows, and then the gradient and the value in its last. `move(point, step, moved)` is of second order.
    `ascend` returns the value that it reaches.
    """

    def ascend(arrays: Any, point: Array, size: int, kept: Reals, shares: Reals, worst: Worst) -> float:
        members = len(kept)
        here = np.empty((members, size + 1, size + 1))
        there = np.empty((members, size + 1, size + 1))
        weights = np.empty(members)
        values = np.empty(members)
        step = np.empty(size)
        factor = np.empty((size, size))
        slopes = np.empty((members, size))
        trial = np.empty(len(point), point.dtype)
        for member in range(members):
            weights[member] = shares[member]
        _reset(here, kept)
        expand(arrays, point, here)
        value = _merit(here, shares, worst)
        caution = 0.1
        retrying = False
        for _ in range(MOST_STEPS):
            caution = _factorize(here, weights, worst, caution, value, slopes, factor)
            for member in range(members):
                values[member] = here[member, size, size]
                if retrying:
                    # The second-order correction, without which a curved ridge rejects good steps.
                    values[member] = there[member, size, size]
                    for row in range(size):
                        values[member] -= here[member, size, row] * step[row]
            _solve(here, factor, values, worst, weights, slopes, step)
            promise = _promise(here, step, shares, worst, value)
            move(point, step, trial)
            _reset(there, kept)
            expand(arrays, trial, there)
            reached = _merit(there, shares, worst)
            if reached >= value * (1 - 2e-15):
                for index in range(len(point)):
                    point[index] = trial[index]
                here, there, value, caution, retrying = there, here, reached, caution / 4, False
            else:
                retrying = worst is not None and not retrying
                caution *= 1 if retrying else 8
            if abs(promise) <= 1e-15 * value:
                break
        return value

    return subroutine(ascend)


@subroutine
def _reset(series: Reals, kept: Reals) -> None:
    last = series.shape[1] - 1
    for member in range(len(kept)):
        for row in range(last + 1):
            for column in range(row + 1):
                series[member, row, column] = 0
        series[member, last, last] = kept[member]


@subroutine
def _merit(series: Reals, shares: Reals, worst: Worst) -> float:
    mean = 0.0
    least = math.inf
    for member in range(len(shares)):
        value = series[member, -1, -1]
        mean += shares[member] * value
        least = value if value < least else least
    return least if worst is not None else mean


@subroutine
def _promise(series: Reals, step: Reals, shares: Reals, worst: Worst, value: float) -> float:
    """The gain from `step` to first order."""
    mean = 0.0
    least = math.inf
    for member in range(len(shares)):
        gain = 0.0
        for row in range(len(step)):
            gain += series[member, -1, row] * step[row]
        mean += shares[member] * gain
        gain += series[member, -1, -1] - value
        least = gain if gain < least else least
    return least if worst is not None else mean


@subroutine
def _factorize(
    series: Reals, weights: Reals, worst: Worst, caution: float, value: float, spread: Reals, factor: Reals
) -> float:
    """Factor the damped curvature, and return the caution that it took to make it positive.

    The damping vanishes with the slope, so that convergence is quadratic also where a symmetry leaves flat
    directions. For the least member, curvature across the ridge does not matter, and is made positive.
    """
    size = len(factor)
    slope = 0.0
    across = 100 / (value + 1e-100) if worst is not None else 0.0
    for row in range(size):
        mean = 0.0
        for member in range(len(weights)):
            mean += weights[member] * series[member, size, row]
        slope += mean * mean
        for member in range(len(weights)):
            spread[member, row] = series[member, size, row] - mean
    while caution < 1e100:
        for row in range(size):
            for column in range(row + 1):
                total = caution * (math.sqrt(slope) + 1e-13 * value) + 1e-13 * value if row == column else 0.0
                for member in range(len(weights)):
                    ridge = across * spread[member, row] * spread[member, column]
                    total += weights[member] * (ridge - series[member, row, column])
                factor[row, column] = total + (1e-100 if row == column else 0.0)
        if _cholesky(factor, size):
            break
        caution *= 4
    return caution


@subroutine
def _solve(
    series: Reals, factor: Reals, values: Reals, worst: Worst, weights: Reals, slopes: Reals, step: Reals
) -> None:
    size = len(step)
    for member in range(len(weights)):
        for row in range(size):
            slopes[member, row] = series[member, size, row]
        _forward(factor, size, slopes[member])
    if worst is not None:
        _balance(values, slopes, weights)
    for row in range(size):
        step[row] = 0
        for member in range(len(weights)):
            step[row] += weights[member] * slopes[member, row]
    _backward(factor, size, step)


@subroutine
def _balance(values: Reals, slopes: Reals, weights: Reals) -> None:
    """Minimize weights·values + |weights·slopes|²/2 over weights that add up to 1, by an active set."""
    members, size = slopes.shape
    gram = np.empty((members, members))
    levels = np.empty(members)
    shift = np.empty(members)
    active = np.empty(members, np.int64)
    factor = np.empty((members, members))
    for first in range(members):
        for second in range(members):
            gram[first, second] = 0
            for row in range(size):
                gram[first, second] += slopes[first, row] * slopes[second, row]
    settled = False
    for _ in range(4 * members + 8):
        zero: Any = np.intp(0)  # a literal 0 would have what follows compiled twice
        pivot = lowest = count = zero
        for first in range(members):
            levels[first] = values[first] - values[0]
            for second in range(members):
                levels[first] += gram[first, second] * weights[second]
            pivot = first if weights[first] > weights[pivot] else pivot
            lowest = first if levels[first] < levels[lowest] else lowest
        for member in range(members):
            if member != pivot and (weights[member] > 0 or (settled and member == lowest)):
                active[count] = member
                shift[count] = levels[pivot] - levels[member]
                count += 1
        finished = settled and weights[lowest] > 0
        settled = _shift_weights(gram, active, count, pivot, shift, factor, weights)
        if finished and settled:
            return


@subroutine
def _shift_weights(
    gram: Reals, active: Array, count: int, pivot: int, shift: Reals, factor: Reals, weights: Reals
) -> bool:
    """Level the active members by trading weight with `pivot`. False if one ran out of weight on the way."""
    for row in range(count):
        first = active[row]
        for column in range(row + 1):
            second = active[column]
            factor[row, column] = gram[first, second] - gram[first, pivot] - gram[pivot, second] + gram[pivot, pivot]
        factor[row, row] += 1e-13 * (gram[first, first] + gram[pivot, pivot]) + 1e-100
    if not _cholesky(factor, count):
        return True
    _forward(factor, count, shift)
    _backward(factor, count, shift)
    active[count] = pivot
    shift[count] = 0
    for row in range(count):
        shift[count] -= shift[row]
    length = 1.0
    emptied = -1
    for row in range(count + 1):
        if weights[active[row]] + length * shift[row] < 0:
            length = -weights[active[row]] / shift[row]
            emptied = row
    for row in range(count + 1):
        weight = weights[active[row]] + length * shift[row]
        weights[active[row]] = weight if weight > 0 and row != emptied else 0.0
    return emptied < 0


@subroutine
def _cholesky(matrix: Reals, size: int) -> bool:
    """In place, with the reciprocals of the pivots on the diagonal. False if it is not positive."""
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest * matrix[column, column]
            elif rest > 0:
                matrix[row, row] = 1 / math.sqrt(rest)
            else:
                return False
    return True


@subroutine
def _forward(factor: Reals, size: int, vector: Reals) -> None:
    for row in range(size):
        for column in range(row):
            vector[row] -= factor[row, column] * vector[column]
        vector[row] *= factor[row, row]


@subroutine
def _backward(factor: Reals, size: int, vector: Reals) -> None:
    for row in range(size - 1, -1, -1):
        vector[row] *= factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * vector[row]
