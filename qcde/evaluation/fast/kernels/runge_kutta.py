"""Steps of dψ/dt = −i·(D + W(t))·ψ for a constant real diagonal D, which is integrated exactly.

Within a step, φ = exp(iDt)·ψ obeys dφ/dt = −i·exp(iDt)·W(t)·exp(−iDt)·φ, and takes an explicit Runge-Kutta step
(Lawson's method). So the step is set by the detunings of the couplings and drives, whatever frame H is written in. An
exponential of the whole H would have to resolve the full width of its spectrum, which grows with every qubit.

The lanes run along one state; see `propagators/tiling.py`. Most of a large register is all but empty, so a vector of
amplitudes that is negligible and has a negligible slope at the start of a step only turns with D in that step.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.evaluation.fast.kernels.jobs import phase_factor
from qcde.jit.compiling import inner_loop, lane_kernel
from qcde.jit.lanes import abs2, conj, largest, real, times_minus_i
from qcde.jit.planes import aligned, planes, scratch_planes, shifted

STAGES = 12
_NEGLIGIBLE = 1e-16
"""A squared amplitude."""
_SUDDEN = 1e4 * _NEGLIGIBLE
"""A negligible vector with such a slope was left out for too long, which counts as an error."""


class Tableau(NamedTuple):
    """The method of order 8 of Dormand and Prince. Row s of `shares` gives the state at `nodes[s]`, the last at 1."""

    nodes: Reals
    shares: Reals
    errors: Reals
    """Two rows, which give the differences from the embedded methods of order 5 and 3."""


class Equation(NamedTuple):
    """D as planes, and W as a pattern on a table of distinct entries, each a sum over the terms."""

    diagonal: Reals
    row_starts: Array
    slots: Array
    """For each slot, the offset in the state of the numbers that it multiplies, and its place in the table."""
    terms: Array
    places: Array
    values: Reals
    """For each contribution to the table: its term, its place, and its value as planes."""
    size: int


class Workspace(NamedTuple):
    vectors: Reals
    chosen: Array


def workspace_for(equation: Equation) -> Workspace:
    rows = len(equation.row_starts) - 1
    return Workspace(scratch_planes(STAGES * equation.size + (2 * STAGES + 3) * rows + 1), np.zeros(rows, np.intp))


@inner_loop
def _assemble(equation: Equation, weights: Reals, step: int, duration: float, matrices: Any) -> None:
    """W times the duration, at each node."""
    values = planes(equation.values)
    for place in range(STAGES * equation.size):
        matrices[place] = 0.0
    for stage in range(STAGES):
        matrix = matrices + stage * equation.size
        for index in range(len(equation.places)):
            matrix[equation.places[index]] += values[index] * (duration * weights[equation.terms[index], step, stage])


@inner_loop
def _slope(equation: Equation, matrix: Any, row: int, state: Any) -> Any:
    slots = equation.slots
    total = state[row] * 0.0
    for slot in range(equation.row_starts[row], equation.row_starts[row + 1]):
        total += matrix[slots[slot, 1]] * shifted(state, slots[slot, 0])
    return times_minus_i(total)


@inner_loop
def _choose_rows(equation: Equation, matrix: Any, least: float, arrays: Any, trial: Any, chosen: Array) -> Any:
    """Take the first slopes, and list the rows that matter. Gives their number, and the error of the last choice."""
    state, factors, slopes = arrays
    rows = len(chosen)
    for row in range(rows):
        trial[row] = state[row]
    count = 0
    missed = 0.0
    for row in range(rows):
        slope = _slope(equation, matrix, row, trial)
        slopes[row * STAGES] = slope
        size = largest(abs2(state[row]))
        change = largest(abs2(slope))
        if size + change < least:
            state[row] *= factors[row * (STAGES + 1) + STAGES]
        else:
            chosen[count] = row
            count += 1
            missed += change if size < least and change > _SUDDEN else 0.0
    for row in range(2 * rows):
        trial[row] = 0.0
    return count, math.sqrt(missed)


@inner_loop
def _advance(shares: Reals, stage: int, row: int, arrays: Any, ahead: Any) -> None:
    """The state at a node, from the slopes before it."""
    state, factors, slopes = arrays
    total = state[row]
    for earlier in range(stage):
        total += slopes[row * STAGES + earlier] * shares[stage, earlier]
    ahead[row] = total * factors[row * (STAGES + 1) + stage]


@inner_loop
def _step(equation: Equation, shares: Reals, matrices: Any, arrays: Any, trial: Any, chosen: Array, count: int) -> None:
    state, factors, slopes = arrays
    ahead = trial + len(chosen)
    for index in range(count):
        _advance(shares, 1, chosen[index], arrays, trial)
    for stage in range(1, STAGES):
        for index in range(count):
            row = chosen[index]
            slope = _slope(equation, matrices + stage * equation.size, row, trial)
            slopes[row * STAGES + stage] = slope * conj(factors[row * (STAGES + 1) + stage])
            _advance(shares, stage + 1, row, arrays, ahead)
        trial, ahead = ahead, trial
    for index in range(count):
        state[chosen[index]] = trial[chosen[index]]


@inner_loop
def _error(errors: Reals, slopes: Any, chosen: Array, count: int) -> float:
    """The estimate of Hairer, Nørsett and Wanner's code DOP853, from the lane where it is largest."""
    fifths = thirds = real(slopes[0]) * 0.0
    for index in range(count):
        row = chosen[index]
        fifth = third = slopes[0] * 0.0
        for stage in range(STAGES):
            fifth += slopes[row * STAGES + stage] * errors[0, stage]
            third += slopes[row * STAGES + stage] * errors[1, stage]
        fifths += abs2(fifth)
        thirds += abs2(third)
    return largest(fifths) / math.sqrt(largest(fifths) + 0.01 * largest(thirds) + 1e-300)


@lane_kernel
def integrate(
    equation: Equation, tableau: Tableau, durations: Reals, weights: Reals, states: Reals, workspace: Workspace
) -> float:
    """Evolve the planes `states`, one after another, under `weights` of the shape (terms, steps, stages).

    Gives the sum over the steps of the largest estimated error of a state.
    """
    rows = len(equation.row_starts) - 1
    diagonal = planes(equation.diagonal)
    matrices = aligned(planes(workspace.vectors))
    trials = matrices + STAGES * equation.size
    slopes = trials + 2 * rows
    factors = slopes + STAGES * rows
    prepared = -1.0
    total = 0.0
    for step in range(len(durations)):
        duration = durations[step]
        if duration != prepared:
            prepared = duration
            for row in range(rows):
                for stage in range(STAGES + 1):
                    angle = real(diagonal[row]) * (duration * tableau.nodes[stage])
                    factors[row * (STAGES + 1) + stage] = phase_factor(angle)
        _assemble(equation, weights, step, duration, matrices)
        worst = 0.0
        for first in range(0, states.shape[1], rows):
            arrays = (planes(states) + first, factors, slopes)
            least = _NEGLIGIBLE if step else 0.0  # a pulse that starts may reach any row at once
            count, missed = _choose_rows(equation, matrices, least, arrays, trials, workspace.chosen)
            _step(equation, tableau.shares, matrices, arrays, trials, workspace.chosen, count)
            error = missed + _error(tableau.errors, slopes, workspace.chosen, count)
            worst = error if error > worst or math.isnan(error) else worst
        total += worst
    return total
