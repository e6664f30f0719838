"""The damped step δ that minimizes |r + J·δ|² + λ·|δ|², for a batch of Jacobians.

With fewer rows than unknowns the small system J·Jᵀ + λ is solved, and else Jᵀ·J + λ. The damping is given
relative to the mean of that matrix's diagonal, so that it means the same in every problem.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from qcde.arrays import Array, Reals
from qcde.evaluation.fast.kernels.jobs import load_states, store_states
from qcde.jit.compiling import inner_loop, kernel
from qcde.jit.lanes import lane_count, lanes, maximum, scratch, sqrt, width, zero

_MOST_IN_LANES = 12_000
"""Entries of a Jacobian. Past that, a group of them leaves the cache and BLAS does better one at a time."""

_TINY = 1e-20


def damped_steps(jacobian: Reals, residual: Reals, free: Reals, damping: Reals) -> Reals:
    """`free` is 1 for each unknown that may move, and 0 for the others."""
    steps = _steps(jacobian, residual, free, damping)
    # Too little damping can overflow single precision. No step is no gain, and that raises the damping.
    steps[~np.isfinite(steps).all(axis=1)] = 0
    return steps


def _steps(jacobian: Reals, residual: Reals, free: Reals, damping: Reals) -> Reals:
    count, rows, unknowns = jacobian.shape
    kind = jacobian.dtype
    free = free.astype(kind)
    damping = damping.astype(kind)
    if 4 * count <= lane_count(kind) or rows * unknowns > _MOST_IN_LANES:
        return np.array([_one_step(*each) for each in zip(jacobian, residual, free, damping, strict=True)], float)
    steps = np.empty((count, unknowns), kind)
    small = min(rows, unknowns)
    room = tuple(scratch(kind, size) for size in (rows * unknowns, (small + 3) * small, rows, unknowns, 1))
    # Any other layout would be compiled for as well.
    _steps_in_lanes(*map(np.ascontiguousarray, (jacobian, residual, free, damping[:, None])), steps, room)
    return steps.astype(float)


def _one_step(jacobian: Reals, residual: Reals, free: Reals, damping: float) -> Reals:
    movable = jacobian if free.all() else jacobian * free
    wide = movable.shape[0] < movable.shape[1]
    gram = movable @ movable.T if wide else movable.T @ movable
    gram.flat[:: len(gram) + 1] += damping * np.trace(gram) / len(gram) + _TINY
    right_side = residual if wide else residual @ movable
    _, solution, failure = get_lapack_funcs("posv", (gram,))(gram.T, right_side, lower=True, overwrite_a=True)
    if failure:
        return np.full_like(free, np.nan)
    return -(solution @ movable if wide else solution)


@inner_loop
def _four_dots(vector: Any, first: Any, stride: int, length: int) -> Any:
    """Independent sums keep the multipliers busy."""
    second = first + stride
    third = first + 2 * stride
    fourth = first + 3 * stride
    a = b = c = d = zero(vector)
    for index in range(length):
        a += vector[index] * first[index]
        b += vector[index] * second[index]
        c += vector[index] * third[index]
        d += vector[index] * fourth[index]
    return a, b, c, d


@inner_loop
def _dot(left: Any, right: Any, stride: int, length: int) -> Any:
    total = zero(left)
    for index in range(length):
        total += left[index * stride] * right[index]
    return total


@inner_loop
def _factor(vectors: Any, size: int, length: int, damping: Any, factor: Any) -> None:
    """Cholesky's lower factor of the damped Gram matrix of `vectors`, with the inverses on its diagonal."""
    trace = zero(factor)
    for row in range(size):
        vector = vectors + row * length
        out = factor + row * size
        for column in range(0, row - 2, 4):
            dots = _four_dots(vector, vectors + column * length, length, length)
            out[column], out[column + 1], out[column + 2], out[column + 3] = dots
        for column in range((row + 1) // 4 * 4, row + 1):
            out[column] = _dot(vector, vectors + column * length, np.intp(1), length)
        trace += out[row]
    for index in range(size * size, (size + 3) * size):
        factor[index] = 0.0
    shift = damping * trace * (1 / size) + _TINY
    for column in range(size):
        pivot = factor + column * size
        inverse = 1 / sqrt(maximum(pivot[column] + shift - _dot(pivot, pivot, np.intp(1), column), shift))
        pivot[column] = inverse
        for row in range(column + 1, size, 4):
            dots = _four_dots(pivot, factor + row * size, size, column)
            for offset in range(4):
                place = (row + offset) * size + column
                factor[place] = (factor[place] - dots[offset]) * inverse


@inner_loop
def _solve(factor: Any, size: int, vector: Any) -> None:
    for row in range(size):
        known = _dot(factor + row * size, vector, np.intp(1), row)
        vector[row] = (vector[row] - known) * factor[row * size + row]
    for row in range(size - 1, -1, -1):
        known = _dot(factor + ((row + 1) * size + row), vector + (row + 1), size, size - row - 1)
        vector[row] = (vector[row] - known) * factor[row * size + row]


@kernel
def _steps_in_lanes(
    jacobian: Array, residual: Array, free: Array, damping: Array, steps: Array, room: tuple[Array, ...]
) -> None:
    vectors = lanes(room[0])
    factor = lanes(room[1])
    errors = lanes(room[2])
    step = lanes(room[3])
    dampings = lanes(room[4])
    count, rows, unknowns = jacobian.shape
    wide = rows < unknowns
    row_stride, column_stride = (unknowns, 1) if wide else (1, rows)
    for first in range(0, count, width(step)):
        for row in range(rows):
            for lane in range(width(step)):
                pulse = min(first + lane, count - 1)
                for column in range(unknowns):
                    place = row * row_stride + column * column_stride
                    vectors[place, lane] = jacobian[pulse, row, column] * free[pulse, column]
        load_states(residual, first, errors)
        load_states(damping, first, dampings)
        _factor(vectors, min(rows, unknowns), max(rows, unknowns), dampings[0], factor)
        if wide:
            _solve(factor, rows, errors)
        for column in range(unknowns):
            step[column] = 0 - _dot(vectors + column * column_stride, errors, row_stride, rows)
        if not wide:
            _solve(factor, unknowns, step)
        store_states(step, first, steps)
