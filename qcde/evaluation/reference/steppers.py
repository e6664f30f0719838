"""The two ways in which QuTiP carries states across pieces of time: its ODE solver, and its matrix exponential.

The solver is `SESolver` with Verner's ninth-order Runge-Kutta method, restarted on each piece. Piece k is mapped
onto the solver's times from 2k to 2k + 1, so that no step ever sees the polynomial of a neighbour.

Where G never connects two sets of rows, a frequency ω that is constant on each set commutes with G. The solver then
follows G − ω, which turns slowly, and the phases exp(−iωt) are restored exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
from qutip import Qobj, QobjEvo
from qutip.solver.integrator import IntegratorException
from scipy.interpolate import PPoly

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.reference.coefficients import Pieces, cannot_follow, powers
from qcde.evaluation.reference.generator import Generator

MOST_STEPS = 2_000_000
STAGES = 16
"""Products of G with the states in one step of Verner's method."""
ENTRIES_AN_AMPLITUDE = 6
"""What the solver's own sums take in each stage, counted in entries of G."""
LARGEST_DENSE = 4096
DEPENDENT = 1e-15
"""Functions are linearly dependent if a singular value of their table is this small beside the largest."""
MOST_REGROUPED = 32
WHOLE_PIECES = 1e-8
LONGEST_CALL = 0.2
"""In estimated seconds. A piece that takes longer is crossed in several calls, between which a run can stop."""


def exponentiate(generator: Generator, pieces: Pieces, states: Complexes) -> Iterator[tuple[float, Complexes]]:
    """The time and the states after each piece, by the propagator exp(−iG·Δt) of a constant G."""
    stacked = states.reshape(generator.members, generator.size, -1)
    for values, width, end in zip(pieces.series[..., 0].T, pieces.widths, pieces.ends, strict=True):
        exponents = generator.blocks(-1j * width * values)
        stacked = np.array([qutip.data.expm(qutip.data.Dense(each)).to_array() for each in exponents]) @ stacked
        yield end, stacked.reshape(states.shape)


def integrate(
    generator: Generator, pieces: Pieces, states: Complexes, seconds: Reals, tolerances: dict[str, float]
) -> Iterator[tuple[float, Complexes]]:
    """The time and the states after each piece, and within those whose estimated `seconds` are many."""
    frequencies = _common_frequencies(generator, pieces, states)
    # Verner's method does not give up on strong decay. Interpolating would step past a piece's end.
    options: dict[str, Any] = {"method": "vern9", "interpolate": False, "nsteps": MOST_STEPS, "normalize_output": False}
    if tolerances["rtol"] > WHOLE_PIECES:  # its own cautious first step would double the steps of a short piece
        options["first_step"] = 1.0
    solver = qutip.SESolver(_evolving(generator, pieces, frequencies), options=options | tolerances)
    turning = Qobj(np.ascontiguousarray(states))
    for at, (start, end) in enumerate(zip(pieces.starts, pieces.ends, strict=True)):
        calls = min(math.ceil(seconds[at] / LONGEST_CALL), MOST_STEPS)
        try:
            solver.start(turning, 2.0 * at)
            for call in range(1, calls + 1):
                turning = solver.step(2 * at + call / calls)
                time = end if call == calls else start + (end - start) * call / calls
                yield time, np.exp(-1j * (time - pieces.starts[0]) * frequencies)[:, None] * turning.full()
        except IntegratorException as error:
            raise cannot_follow() from error


def _common_frequencies(generator: Generator, pieces: Pieces, states: Complexes) -> Reals:
    """For each row, the mean of G's diagonal over its sector, weighted by the states' populations."""
    typical = pieces.series[..., 0] @ pieces.widths / pieces.widths.sum()
    diagonal = (generator.entries @ typical)[generator.diagonal].real
    populations = (np.abs(states) ** 2).sum(axis=1)
    sectors = generator.sectors
    totals = np.bincount(sectors, populations)
    return (np.bincount(sectors, populations * diagonal) / np.where(totals > 0, totals, 1))[sectors]


def _evolving(generator: Generator, pieces: Pieces, frequencies: Reals) -> QobjEvo:
    """G − ω in the solver's time, with as few terms as the functions allow."""
    series = pieces.series
    is_constant = ~series[..., 1:].any(axis=(1, 2)) & (series[..., 0] == series[:, :1, 0]).all(axis=1)
    entries = generator.entries @ np.where(is_constant, series[:, 0, 0], 0)
    entries[generator.diagonal] -= frequencies
    terms: list[tuple[Complexes, Complexes]] = [(entries, np.ones((len(pieces.starts), 1), complex))]
    for family in generator.families:
        if len(varying := family[~is_constant[family]]):
            terms += _independent_terms(generator, varying, series[varying])
    terms[1:] = min(terms[1:], _proportional_terms(terms[1:]), key=lambda each: _work(each, generator))
    parts = [_part(generator, *term, pieces.widths, spare) for spare, term in enumerate(terms)]
    return QobjEvo(parts, compress=False)


def _independent_terms(generator: Generator, family: Array, series: Complexes) -> list[tuple[Complexes, Complexes]]:
    """A family's terms, recombined. A gain that differs in 500 members leaves a single function of time."""
    table = series.reshape(len(series), -1)
    mixing = np.eye(len(table))
    if len(table) > 2:
        sizes = np.abs(table).max(axis=1, keepdims=True)
        left, singular, right = np.linalg.svd(table / sizes, full_matrices=False)
        kept = singular > DEPENDENT * singular[0]
        if kept.sum() < len(table):
            mixing = sizes * left[:, kept] * singular[kept]
            table = right[kept]
    weights = np.zeros((len(generator.functions), len(table)), complex)
    weights[family] = mixing
    return list(zip((generator.entries @ weights).T, table.reshape(-1, *series.shape[1:]), strict=True))


def _proportional_terms(terms: list[tuple[Complexes, Complexes]]) -> list[tuple[Complexes, Complexes]]:
    """The same sum with each entry in one term alone. So I·(a + a†) + Q·i(a† − a) becomes u·a† + u*·a."""
    if not 1 < len(terms) <= MOST_REGROUPED:
        return terms
    entries = np.array([each for each, _ in terms]).T
    places = np.flatnonzero(entries.any(axis=1))
    leading = entries[places, np.argmax(entries[places] != 0, axis=1)]
    ratios = entries[places] / leading[:, None]
    _, firsts, groups = np.unique(ratios.round(9) + 0, axis=0, return_index=True, return_inverse=True)
    if len(firsts) > MOST_REGROUPED or not np.allclose(ratios, ratios[firsts][groups], rtol=4 * DEPENDENT, atol=0):
        return terms
    tables = np.array([series for _, series in terms])
    regrouped = []
    for group, first in enumerate(firsts):
        own = np.zeros(len(entries), complex)
        own[places] = leading * (groups == group)
        regrouped.append((own, np.tensordot(ratios[first], tables, 1)))
    return regrouped


def _work(terms: list[tuple[Complexes, Complexes]], generator: Generator) -> float:
    entries = sum(np.count_nonzero(each) for each, _ in terms)
    return len(terms) * work.SOLVER_TERM + entries * generator.packing.width * work.SOLVER_ENTRY


def _part(generator: Generator, entries: Complexes, series: Complexes, widths: Reals, spare: int) -> list[Any]:
    """One matrix and its coefficient.

    QuTiP merges two coefficients whose tables agree to five digits. Each table therefore gets a number of `spare`
    pieces of its own, since tables of different lengths never agree.
    """
    scale = np.abs(entries).max() or 1.0
    table = np.zeros((series.shape[1], len(widths) + spare), complex)
    table[::-1, : len(widths)] = (powers(series) * scale * widths[:, None]).T
    polynomials = PPoly.construct_fast(table, 2.0 * np.arange(table.shape[1] + 1))
    return [Qobj(generator.matrix(entries / scale), copy=False), qutip.coefficient(polynomials)]


def solver_steps(generator: Generator, phases: Reals) -> Reals:
    """For each piece, where `phases` of shape (functions, pieces) are the functions' sizes times its width.

    A step covers about a radian of the bound on G's norm, since the states in use turn several times more slowly.
    """
    return 1 + (generator.spreads @ phases).max(axis=0)


def solver_seconds(generator: Generator, steps: Reals) -> Reals:
    terms = 1 + len(generator.families)
    entries = generator.entries.nnz + (ENTRIES_AN_AMPLITUDE + terms) * generator.height
    return work.SOLVER_START + steps * STAGES * (
        terms * work.SOLVER_TERM + entries * generator.packing.width * work.SOLVER_ENTRY
    )


def exponential_seconds(generator: Generator, phases: Reals) -> Reals:
    """For each piece, by scaling and squaring. Infinite for matrices that are too large to be dense."""
    products = 8 + np.log2(1 + (generator.norms @ phases).max(axis=0))
    seconds = generator.members * (work.EXPONENTIAL + generator.size**3 * products * work.COMPLEX_OPERATION)
    return seconds if generator.size <= LARGEST_DENSE else np.full_like(seconds, np.inf)
