"""The propagator of a step as a Chebyshev series (Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967, 1984).

With H·dt shifted by the centre of its spectrum and scaled into [−1, 1] from a half-width ρ, and A = −2i times the
scaled matrix,

    exp(−i·H·dt)·ψ = exp(−i·centre)·Σ cₖ·φₖ,    φ₀ = ψ,  φ₁ = A·ψ/2,  φₖ₊₁ = A·φₖ + φₖ₋₁,

where c₀ = J₀(ρ) and cₖ = 2·Jₖ(ρ). Clenshaw's recurrence sums it, and Gershgorin's discs bound the spectrum. H may be
a Lindblad generator, and ψ a density matrix.

A state is a list of SIMD vectors. Either each lane holds a state of its own, or the lanes run along one state; see
`propagators/tiling.py`.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array
from qcde.evaluation.fast.kernels.jobs import Steps, phase_factor
from qcde.evaluation.fast.kernels.unrolled import call_product, call_series
from qcde.jit.compiling import inner_loop, lane_kernel
from qcde.jit.lanes import lanes, largest, magnitude, maximum, minimum, real, scratch, times_minus_i, zero
from qcde.jit.planes import LANES, aligned, gather, gather_sorted, planes, scratch_planes, shifted

NARROWEST = 2.0**-10
WIDEST = 128.0
ROWS_PER_OCTAVE = 8
"""The half-widths for which coefficients are tabulated. A wider step is cut into several series."""
MOST_TERMS = 224
_MOST_GROWTH = 3.0
"""Damping makes the terms of one series grow by about exp of this, and rounding errors grow with them."""


class ChebyshevSeries(NamedTuple):
    """The coefficients for a table of half-widths, and for each the last term that is above the tolerance."""

    coefficients: Array
    orders: Array
    tolerance: float


class Pattern(NamedTuple):
    """A sparse matrix whose entries are SIMD vectors. The first slot of each row is its real diagonal."""

    row_starts: Array
    slots: Array
    """For each slot, the offset in the state of the numbers that it multiplies, and its place in the table."""
    product: int = 0
    series: int = 0
    """The addresses of code that was written for this pattern, or 0."""


class Table(NamedTuple):
    """The distinct entries of H, as sums over the operators. Those of the real diagonal come first."""

    term_starts: Array
    """The first contribution of each operator."""
    places: Array
    """The entry that each contribution adds to."""
    values: Array
    """Of the contributions: a row for each member, or for each lane of each member. Real if every operator is."""
    damping: Array
    """For each operator, a bound on the norm of its anti-Hermitian part."""
    diagonals: int
    size: int
    along_state: bool
    """Whether the lanes of a group belong to one state, and so need one centre."""


class Workspace(NamedTuple):
    values: Array
    matrix: Array
    magnitudes: Array
    states: Array


@cache
def _bessel_table() -> Array:
    """A row for each half-width: its coefficients, and last the half-width itself."""
    from scipy.special import jv

    rows = round(math.log2(WIDEST / NARROWEST)) * ROWS_PER_OCTAVE + 1
    half_widths = NARROWEST * 2.0 ** (np.arange(rows) / ROWS_PER_OCTAVE)
    coefficients = np.zeros((rows, MOST_TERMS + 2))
    row, order = np.nonzero(np.arange(MOST_TERMS + 1) < 40 + 1.6 * half_widths[:, None])
    coefficients[row, order] = jv(order, half_widths[row]) * np.where(order == 0, 1, 2)
    coefficients[:, -1] = half_widths
    return coefficients


def series_for(tolerance: float) -> ChebyshevSeries:
    """The series whose terms are left out where they are below `tolerance`."""
    coefficients = _bessel_table()
    orders = MOST_TERMS - np.argmax(np.abs(coefficients[:, -2::-1]) > tolerance, axis=1)
    return ChebyshevSeries(coefficients, np.maximum(orders, 2), tolerance)


def workspace_for(table: Table, vectors: int) -> Workspace:
    """With room for so many vectors of states."""
    kind = table.values.dtype
    values = scratch(kind, len(table.places))
    matrix = scratch(kind, table.size)
    return Workspace(values, matrix, scratch(float, table.size), scratch_planes(vectors))


@inner_loop
def _series_shape(series: ChebyshevSeries, half_width: float, decay: float) -> tuple[int, int, int]:
    """The row of the coefficients, the order of the series, and into how many of them the step is cut."""
    half_width = half_width if half_width > decay else decay
    half_width = half_width if half_width > NARROWEST else NARROWEST
    repeats = math.ceil(half_width / WIDEST)
    if 2 * decay * half_width > repeats * repeats * _MOST_GROWTH * _MOST_GROWTH:
        repeats = math.ceil(math.sqrt(2 * decay * half_width) / _MOST_GROWTH)
    row = math.ceil(math.log2(half_width / (repeats * NARROWEST)) * ROWS_PER_OCTAVE)
    row = 0 if row < 0 else row if row < len(series.orders) else len(series.orders) - 1
    order = series.orders[row]
    if decay > 0:
        # Off the real axis the Chebyshev polynomials grow, by this factor a term at most.
        height = 1 + decay / half_width
        growth = height + math.sqrt(height * height - 1)
        bound = math.exp(math.log(growth) * (order + 1))
        while order < MOST_TERMS and abs(series.coefficients[row, order + 1]) * bound > series.tolerance:
            order = order + 1
            bound = bound * growth
    return row, order, repeats


@inner_loop
def prepare_step(
    pattern: Pattern, table: Table, series: ChebyshevSeries, steps: Steps, lane: int, step: int, workspace: Workspace
) -> Any:
    """Leave i·A in the workspace. Gives the centre, the row of the coefficients, the order, and the repeats."""
    values = lanes(workspace.values)
    matrix = lanes(workspace.matrix)
    magnitudes = lanes(workspace.magnitudes)
    row_starts, slots, _, _ = pattern
    term_starts = table.term_starts
    places = table.places
    weights = steps.weights
    for place in range(table.size):
        matrix[place] = 0.0
    damping = zero(magnitudes)
    for term in range(len(table.damping)):
        angle = zero(magnitudes) + steps.durations[step]
        if term:
            angle *= gather_sorted(weights, steps.drives, lane, (term - 1) * weights.shape[2] + step)
        damping += magnitude(angle) * table.damping[term]
        for index in range(term_starts[term], term_starts[term + 1]):
            matrix[places[index]] += angle * values[index]

    for place in range(table.diagonals, table.size):
        magnitudes[place] = magnitude(matrix[place])
    low = high = real(matrix[0])
    for row in range(len(row_starts) - 1):
        diagonal = real(matrix[slots[row_starts[row], 1]])
        radius = zero(magnitudes)
        for slot in range(row_starts[row] + np.uintp(1), row_starts[row + 1]):
            radius += magnitudes[slots[slot, 1]]
        low = minimum(low, diagonal - radius)
        high = maximum(high, diagonal + radius)
    if table.along_state:
        low = zero(magnitudes) - largest(0 - low)
        high = zero(magnitudes) + largest(high)
    row, order, repeats = _series_shape(series, largest(high - low) * 0.5, largest(damping))

    centre = (high + low) * 0.5
    scale = 2 / (series.coefficients[row, MOST_TERMS + 1] * repeats)
    for place in range(table.diagonals):
        matrix[place] = (matrix[place] - centre) * scale
    for place in range(table.diagonals, table.size):
        matrix[place] *= scale
    return centre, row, order, repeats


@inner_loop
def recur(
    pattern: Pattern, matrix: Any, factor: float, newer: Any, older: Any, share: float, state: Any, out: Any
) -> None:
    """out = factor·A·newer + older + share·state."""
    row_starts, slots, code, _ = pattern
    if code:
        call_product(code, matrix, factor, share, (newer, older, state, out))
        return
    for row in range(len(row_starts) - 1):
        total = real(matrix[slots[row_starts[row], 1]]) * newer[row]
        for slot in range(row_starts[row] + np.uintp(1), row_starts[row + 1]):
            total += matrix[slots[slot, 1]] * shifted(newer, slots[slot, 0])
        out[row] = older[row] + share * state[row] + factor * times_minus_i(total)


@inner_loop
def apply_series(pattern: Pattern, matrix: Any, coefficients: Array, order: int, state: Any, newer: Any) -> None:
    """Sum the series on `state`, in place. `newer` has room for two states."""
    if pattern.series:
        call_series(pattern.series, matrix, coefficients, order, state)
        return
    size = len(pattern.row_starts) - 1
    older = newer + size
    for row in range(size):
        newer[row] = coefficients[order] * state[row]
        older[row] = 0.0
    for term in range(order - 1, -1, -1):
        recur(pattern, matrix, 1.0 if term else 0.5, newer, older, coefficients[term], state, older if term else state)
        newer, older = older, newer


@lane_kernel
def propagate(
    pattern: Pattern,
    table: Table,
    series: ChebyshevSeries,
    steps: Steps,
    states: Array,
    trajectory: Array,
    workspace: Workspace,
) -> int:
    """Evolve the planes `states` in place, which hold one or more columns for each group.

    The planes `trajectory`, unless empty, get each group's states before each step. The workspace needs room for a
    group and two more columns. Gives the largest sum of the order and the repeats of a step.
    """
    values = lanes(workspace.values)
    matrix = lanes(workspace.matrix)
    given = planes(states)
    kept = planes(trajectory)
    current = aligned(planes(workspace.states))
    size = len(pattern.row_starts) - 1
    vectors = states.shape[1] * LANES // len(steps.drives)
    longest = 1
    for lane in range(0, len(steps.drives), LANES):
        for index in range(len(table.places)):
            values[index] = gather(table.values, steps.members, lane, index)
        for index in range(vectors):
            current[index] = given[index]
        phase = zero(lanes(workspace.magnitudes))
        for step in range(steps.first, steps.stop):
            if trajectory.size:
                for index in range(vectors):
                    kept[index] = current[index]
                kept = kept + vectors
            centre, row, order, repeats = prepare_step(pattern, table, series, steps, lane, step, workspace)
            longest = repeats + order if repeats + order > longest else longest
            for first in range(0, vectors, size):
                for _ in range(repeats):
                    apply_series(pattern, matrix, series.coefficients[row], order, current + first, current + vectors)
            phase += centre
            if trajectory.size or step == steps.stop - 1:
                factor = phase_factor(phase)
                phase = zero(lanes(workspace.magnitudes))
                for index in range(vectors):
                    current[index] *= factor
        for index in range(vectors):
            given[index] = current[index]
        given = given + vectors
    return longest
