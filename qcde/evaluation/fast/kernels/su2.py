"""Closed two-level systems, by the closed form of the propagator, with one pulse and member in each SIMD lane.

With H·dt = h₀ + h·σ and θ = |h|, a step is exp(−i·h₀)·(cos θ − i·sinc θ·h·σ). The product of steps is kept as its
Cayley-Klein parameters (a, b), the first column of a matrix in SU(2), as is usual in NMR.

For the gradient, let v(t)·δh be the change of the cost from a kick exp(−i·δh·σ) at time t. Backwards in time v turns
like a Bloch vector, by the angle φ = 2θ about r = 2h, and the derivative by a step's h is the mean of v over the step.
By Rodrigues' formula, with v at the end of the step,

    v before the step = v − A·r×v + B·r×(r×v)        mean of v = v − B·r×v + D·r×(r×v)

where A = sin φ / φ, B = (1 − cos φ) / φ² and D = (φ − sin φ) / φ³. So the gradient is exact and needs no stored
states. All these functions are power series in φ², which take neither a root nor a division.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array
from qcde.evaluation.fast.kernels.jobs import Steps
from qcde.jit.compiling import inner_loop, lane_kernel
from qcde.jit.lanes import conj, from_parts, imag, lanes, real, zero
from qcde.jit.planes import LANES, gather, gather_sorted, planes, scatter_add

_LARGEST_ANGLE = 1.5
"""A larger one is halved for the series, and the results are doubled again."""


class PowerSeries(NamedTuple):
    coefficients: Array
    """Of B and of D in turn, the highest power first."""
    doublings: int
    shrink: float
    """What the halvings make of the squared angle."""


def power_series(angle: float, tolerance: float) -> PowerSeries:
    """For all angles up to `angle`, with an error below `tolerance`."""
    doublings = math.ceil(math.log2(angle / _LARGEST_ANGLE)) if angle > _LARGEST_ANGLE else 0
    reduced = angle / 2**doublings
    terms = 1
    while reduced ** (2 * terms + 1) / math.factorial(2 * terms + 2) > tolerance / 2**doublings:
        terms += 1
    return PowerSeries(_coefficients(terms), doublings, 0.25**doublings)


@lru_cache
def _coefficients(terms: int) -> Array:
    return np.array([(-1) ** k / math.factorial(2 * k + extra) for k in reversed(range(terms)) for extra in (2, 3)])


@inner_loop
def _rotation_functions(square: Any, series: PowerSeries) -> Any:
    """cos φ, A, B and D, from φ²."""
    coefficients = series.coefficients
    square *= series.shrink
    b = square * 0.0 + coefficients[0]
    d = square * 0.0 + coefficients[1]
    for index in range(np.uintp(1), np.uintp(len(coefficients) >> 1)):
        b = b * square + coefficients[index + index]
        d = d * square + coefficients[index + index + np.uintp(1)]
    cosine = 1 - square * b
    a = 1 - square * d
    for _ in range(series.doublings):
        d = 0.25 * (d + a * b)
        b = 0.5 * a * a
        cosine, a, square = cosine * cosine - square * a * a, a * cosine, 4 * square
    return cosine, a, b, d


@inner_loop
def _field(weights: Array, drives: Array, lane: int, step: int, paulis: Any) -> Any:
    """The components of H along 1, σx, σy and σz."""
    identity = paulis[0]
    x = paulis[1]
    y = paulis[2]
    z = paulis[3]
    for term in range(weights.shape[1]):
        weight = gather_sorted(weights, drives, lane, term * weights.shape[2] + step)
        own = paulis + (4 * term + 4)
        identity = identity + weight * own[0]
        x = x + weight * own[1]
        y = y + weight * own[2]
        z = z + weight * own[3]
    return identity, x, y, z


@lane_kernel
def rotate(components: Array, steps: Steps, series: PowerSeries, results: Array, workspace: Array) -> None:
    """Write a, b and the sum of h₀ of each group to the planes `results`.

    `components` has the shape (members, 4·operators): those of each operator along 1, σx, σy and σz.
    """
    paulis = lanes(workspace)
    out = planes(results)
    for lane in range(0, len(steps.drives), LANES):
        for index in range(components.shape[1]):
            paulis[index] = gather(components, steps.members, lane, index)
        phase = zero(paulis)
        a = from_parts(phase + 1, phase)
        b = from_parts(phase, phase)
        for step in range(steps.first, steps.stop):
            duration = steps.durations[np.uintp(step)]
            identity, x, y, z = _field(steps.weights, steps.drives, lane, step, paulis)
            cosine, sinc, _, _ = _rotation_functions((x * x + y * y + z * z) * (duration * duration), series)
            sinc *= duration
            diagonal = from_parts(cosine, 0 - sinc * z)
            lower = from_parts(sinc * y, 0 - sinc * x)
            a, b = diagonal * a - conj(lower) * b, lower * a + conj(diagonal) * b
            phase += identity * duration
        out[0] = a
        out[1] = b
        out[2] = phase
        out = out + 3


@lane_kernel
def rotate_back(
    components: Array, steps: Steps, series: PowerSeries, kicks: Array, slopes: Array, workspace: Array
) -> None:
    """Add the derivatives by the weights to `slopes`. The planes `kicks` hold v₀ + i·vx and vy + i·vz of each group."""
    paulis = lanes(workspace)
    given = planes(kicks)
    weights = steps.weights
    for lane in range(0, len(steps.drives), LANES):
        for index in range(components.shape[1]):
            paulis[index] = gather(components, steps.members, lane, index)
        v0 = real(given[0])
        vx = imag(given[0])
        vy = real(given[1])
        vz = imag(given[1])
        given = given + 2
        for step in range(steps.stop - 1, steps.first - 1, -1):
            duration = steps.durations[np.uintp(step)]
            _, x, y, z = _field(weights, steps.drives, lane, step, paulis)
            x = x * (2 * duration)
            y = y * (2 * duration)
            z = z * (2 * duration)
            _, a, b, d = _rotation_functions(x * x + y * y + z * z, series)
            px = y * vz - z * vy
            py = z * vx - x * vz
            pz = x * vy - y * vx
            qx = y * pz - z * py
            qy = z * px - x * pz
            qz = x * py - y * px
            mx = vx - b * px + d * qx
            my = vy - b * py + d * qy
            mz = vz - b * pz + d * qz
            vx = vx - a * px + b * qx
            vy = vy - a * py + b * qy
            vz = vz - a * pz + b * qz
            for term in range(weights.shape[1]):
                own = paulis + (4 * term + 4)
                slope = (own[0] * v0 + own[1] * mx + own[2] * my + own[3] * mz) * duration
                scatter_add(slopes, steps.drives, lane, term * weights.shape[2] + step, slope)
