"""The gradient of a Chebyshev propagation by the adjoint method, which is reverse-mode differentiation of its series.

In the notation of `chebyshev.py`, let χ be the cotangent after a step. Clenshaw's recurrence for the adjoint,

    bₖ = cₖ·χ + A†·bₖ₊₁ + bₖ₊₂,

gives the cotangent before the step as c₀·χ + A†·b₁/2 + b₂. On the way it gives the change of ⟨χ|U|ψ⟩ with A, as
⟨b₁|dA|φ₀⟩/2 + Σ ⟨bₖ₊₁|dA|φₖ⟩. The vectors φₖ are made again from the state that the forward pass kept. Nothing is
inverted, so it holds for strong damping too.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from qcde.arrays import Array
from qcde.evaluation.fast.kernels.chebyshev import (
    MOST_TERMS,
    ChebyshevSeries,
    Pattern,
    Table,
    Workspace,
    apply_series,
    prepare_step,
    recur,
)
from qcde.evaluation.fast.kernels.jobs import Steps, phase_factor
from qcde.jit.compiling import inner_loop, lane_kernel
from qcde.jit.lanes import conj, from_parts, lanes, real, times_minus_i, zero
from qcde.jit.planes import LANES, aligned, gather, planes, scatter_add, shifted


class DrivenSlots(NamedTuple):
    """The slots of a pattern that some weight acts on, gathered by their entry in the table."""

    places: Array
    starts: Array
    """The first slot of each of the `places`."""
    slots: Array
    """The row and the offset of each."""


class Sources(NamedTuple):
    """Cotangents of the states on the way, for costs that run over the whole pulse."""

    values: Array
    """Planes, for each group in the order of time."""
    every: int
    """They belong to the state before each step that is a multiple of this; 0 if there are none."""


def adjoint_vectors(size: int, longest: int) -> int:
    """How many vectors of states the workspace needs, if `propagate` gave `longest`."""
    return (4 + longest) * size


@inner_loop
def _add_overlaps(driven: DrivenSlots, factor: float, left: Any, right: Any, overlaps: Any) -> None:
    """Add −i·factor·Σ left[row]*·right[offset] over its slots to each driven entry."""
    places, starts, slots = driven
    for index in range(len(places)):
        # Two sums take turns, so that neither has to wait for its last addition.
        total = other = from_parts(real(zero(overlaps)), 0.0)
        for slot in range(starts[index], starts[index + 1]):
            total, other = other + conj(left[slots[slot, 0]]) * shifted(right, slots[slot, 1]), total
        overlaps[places[index]] += factor * times_minus_i(total + other)


@inner_loop
def _reverse_series(
    pattern: Pattern,
    adjoint: Pattern,
    driven: DrivenSlots,
    matrix: Any,
    coefficients: Array,
    order: int,
    cotangent: Any,
    terms: Any,
    overlaps: Any,
) -> None:
    """Carry the cotangent back through one series that began with the first of `terms`. Two more states follow it."""
    size = len(pattern.row_starts) - 1
    for term in range(order - 1):
        newer = terms + term * size
        older = terms + (term - 1 if term else 0) * size
        recur(pattern, matrix, 1.0 if term else 0.5, newer, older, 0.0 if term else -1.0, older, newer + size)
    newer = cotangent + size
    older = cotangent + 2 * size
    for row in range(size):
        newer[row] = coefficients[order] * cotangent[row]
        older[row] = 0.0
    for term in range(order - 1, -1, -1):
        factor = 1.0 if term else 0.5
        _add_overlaps(driven, factor, newer, terms + term * size, overlaps)
        recur(adjoint, matrix, -factor, newer, older, coefficients[term], cotangent, older if term else cotangent)
        newer, older = older, newer


@lane_kernel
def backpropagate(
    pattern: Pattern,
    adjoint: Pattern,
    driven: DrivenSlots,
    table: Table,
    series: ChebyshevSeries,
    steps: Steps,
    trajectory: Array,
    sources: Sources,
    cotangents: Array,
    slopes: Array,
    workspace: Workspace,
    overlap_space: Array,
) -> None:
    """Carry the planes `cotangents` back in place, and add the derivatives of 2·Re⟨χ|U|ψ⟩ by the weights to `slopes`.

    Each group has one column, and `trajectory` is what `propagate` kept for the same steps.
    """
    values = lanes(workspace.values)
    matrix = lanes(workspace.matrix)
    overlaps = lanes(overlap_space)
    given = planes(cotangents)
    kept = planes(trajectory)
    added = planes(sources.values)
    cotangent = aligned(planes(workspace.states))
    size = len(pattern.row_starts) - 1
    starts = cotangent + 3 * size
    groups = len(steps.drives) // LANES
    for lane in range(0, len(steps.drives), LANES):
        for index in range(len(table.places)):
            values[index] = gather(table.values, steps.members, lane, index)
        for index in range(size):
            cotangent[index] = given[index]
        for step in range(steps.stop - 1, steps.first - 1, -1):
            centre, row, order, repeats = prepare_step(pattern, table, series, steps, lane, step, workspace)
            coefficients = series.coefficients[row]
            before = kept + (step - steps.first) * size
            factor = conj(phase_factor(centre))
            for index in range(size):
                starts[index] = before[index]
                cotangent[index] = cotangent[index] * factor
            for repeat in range(1, repeats):
                for index in range(repeat * size, (repeat + 1) * size):
                    starts[index] = starts[index - size]
                apply_series(pattern, matrix, coefficients, order, starts + repeat * size, cotangent + size)
            for index in range(len(driven.places)):
                overlaps[driven.places[index]] = 0.0
            for repeat in range(repeats - 1, -1, -1):
                terms = starts + repeat * size  # they overwrite only the starts of later repeats
                _reverse_series(pattern, adjoint, driven, matrix, coefficients, order, cotangent, terms, overlaps)
            scale = steps.durations[step] * 4 / (coefficients[MOST_TERMS + 1] * repeats)
            for term in range(slopes.shape[1]):
                slope = real(zero(overlaps))
                for index in range(table.term_starts[term + 1], table.term_starts[term + 2]):
                    slope += real(values[index] * overlaps[table.places[index]])
                scatter_add(slopes, steps.drives, lane, term * slopes.shape[2] + step, slope * scale)
            if sources.every and step % sources.every == 0:
                source = added + (step - steps.first) // sources.every * size
                for index in range(size):
                    cotangent[index] += source[index]
        for index in range(size):
            given[index] = cotangent[index]
        given = given + size
        kept = kept + trajectory.shape[1] // groups
        added = added + sources.values.shape[1] // groups
