"""Steps of dψ/dt = −i·(D + W(t))·ψ for a constant real diagonal D, which is integrated exactly.

Within a step, φ = exp(iDt)·ψ obeys dφ/dt = −i·exp(iDt)·W(t)·exp(−iDt)·φ, and takes an explicit Runge-Kutta step
(Lawson's method). So the step is set by the detunings of the couplings and drives, whatever frame H is written in. An
exponential of the whole H would have to resolve the full width of its spectrum, which grows with every qubit.

The lanes run along one state; see `propagators/tiling.py`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from qcde.arrays import Array, Reals
from qcde.evaluation.fast.kernels.jobs import phase_factor
from qcde.jit.compiling import inner_loop, lane_kernel
from qcde.jit.lanes import abs2, conj, largest, real, times_minus_i
from qcde.jit.planes import aligned, planes, shifted

STAGES = 12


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


def workspace_vectors(equation: Equation) -> int:
    rows = len(equation.row_starts) - 1
    return STAGES * equation.size + (2 * STAGES + 3) * rows + 1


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
def _stage(equation: Equation, shares: Reals, stage: int, matrix: Any, arrays: Any, trial: Any, ahead: Any) -> None:
    """The slope at `trial`, and from the slopes so far the state `ahead`, at the next node."""
    state, factors, slopes = arrays
    slots = equation.slots
    for row in range(len(equation.row_starts) - 1):
        total = state[row] * 0.0
        for slot in range(equation.row_starts[row], equation.row_starts[row + 1]):
            total += matrix[slots[slot, 1]] * shifted(trial, slots[slot, 0])
        own = slopes + row * STAGES
        turns = factors + (row * (STAGES + 1) + stage)
        own[stage] = times_minus_i(total) * conj(turns[0])
        total = state[row]
        for earlier in range(stage + 1):
            total += own[earlier] * shares[stage + 1, earlier]
        ahead[row] = total * turns[1]


@inner_loop
def _error(errors: Reals, slopes: Any, rows: int) -> float:
    """The estimate of Hairer, Nørsett and Wanner's code DOP853, from the lane where it is largest."""
    fifths = thirds = real(slopes[0]) * 0.0
    for row in range(rows):
        fifth = third = slopes[0] * 0.0
        for stage in range(STAGES):
            fifth += slopes[row * STAGES + stage] * errors[0, stage]
            third += slopes[row * STAGES + stage] * errors[1, stage]
        fifths += abs2(fifth)
        thirds += abs2(third)
    return largest(fifths) / math.sqrt(largest(fifths) + 0.01 * largest(thirds) + 1e-300)


@lane_kernel
def integrate(
    equation: Equation, tableau: Tableau, durations: Reals, weights: Reals, states: Reals, workspace: Reals
) -> float:
    """Evolve the planes `states`, one after another, under `weights` of the shape (terms, steps, stages).

    Gives the largest sum over the steps of a state's estimated errors.
    """
    rows = len(equation.row_starts) - 1
    diagonal = planes(equation.diagonal)
    matrices = aligned(planes(workspace))
    trials = matrices + STAGES * equation.size
    slopes = trials + 2 * rows
    factors = slopes + STAGES * rows
    count = states.shape[1] // rows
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
        for column in range(count):
            state = planes(states) + column * rows
            trial = trials
            ahead = trials + rows
            for row in range(rows):
                trial[row] = state[row]
            for stage in range(STAGES):
                matrix = matrices + stage * equation.size
                _stage(equation, tableau.shares, stage, matrix, (state, factors, slopes), trial, ahead)
                trial, ahead = ahead, trial
            for row in range(rows):
                state[row] = trial[row]
            error = _error(tableau.errors, slopes, rows)
            worst = worst if error <= worst else error
        total += worst
    return total
