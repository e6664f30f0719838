"""A problem without its carriers, by the rotating-wave approximation in a frame that is found from H.

Write H = Σ_ν exp(iνt)·H_ν(u) in the eigenbasis of the idle device. In a frame that turns state j at the frequency
f_j, the entry jk of H_ν oscillates at f_j − f_k + ν. The frame makes the entries that matter most stand still: they
are picked as a maximum spanning tree, by their effect Ω²/(Ω + |Δ|), which is the Rabi frequency on resonance and the
Stark shift far from it. Whatever still oscillates is dropped.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from qcde.arrays import Complexes, Reals
from qcde.physics.operators import Operator, Term, as_qobj, idle_point
from qcde.physics.problem import Member, Problem
from qcde.physics.rotating import harmonics
from qcde.physics.transitions import transitions
from qcde.scalar import ONE, TIME
from qcde.search import tuning
from qcde.search.reduced.scales import coefficients_at, settings_of

_MOST_STATES = 400
"""The eigenbasis is dense."""
_STATIC_BONUS = 4.0
"""A drive that has no carrier is preferred by this factor, since keeping it needs no approximation."""
_SLOW_ANGLE = 1e-3
"""Radians over the pulse, under which an entry stands still, or is too small to keep."""


def without_carriers(problem: Problem) -> list[Problem]:
    """One version of a closed problem whose H does not depend on time, or none."""
    nominal = max(problem.members, key=lambda each: each.weight)
    if problem.dimension > _MOST_STATES or not _depends_on_time(nominal.model.hamiltonian):
        return []
    by_member = [by_carrier(member.model.hamiltonian) for member in problem.members]
    if not all(by_member):
        return []
    basis, frame = _frame(problem, by_member[problem.members.index(nominal)])
    members = (_in_frame(problem, *each, basis, frame) for each in zip(problem.members, by_member, strict=True))
    version = replace(problem, levels={"states": len(frame)}, members=tuple(members), source=None)
    return [] if _loses_a_drive(problem, version) else [version]


def _loses_a_drive(problem: Problem, version: Problem) -> bool:
    """Of two tones on one qubit, a frame can keep only one. An echo needs the resonant one too."""
    used = set().union(*(term.coefficient.variables for term in version.members[0].model.hamiltonian))
    lost = [each.name for each in problem.controls if used.isdisjoint(each.channels)]
    found = transitions(problem, most=256) if lost else {}
    slow = math.tau / problem.grid.duration
    return any(each.is_inside and abs(each.tone) < slow for name in lost for each in found[name])


def _depends_on_time(hamiltonian: Operator) -> bool:
    return any(TIME in term.coefficient.variables for term in hamiltonian)


def by_carrier(hamiltonian: Operator) -> list[tuple[float, Term]]:
    """Empty if some coefficient is no sum of harmonics."""
    parts = [
        (carrier, Term(factor * amplitude, term.operator))
        for term in hamiltonian
        for carrier, factor, amplitude in harmonics(term.coefficient)
    ]
    return [] if _depends_on_time(tuple(term for _, term in parts)) else parts


def _frame(problem: Problem, parts: list[tuple[float, Term]]) -> tuple[Complexes, Reals]:
    """The basis, and the frequency at which each of its states turns."""
    idle = idle_point(problem.controls)
    size = problem.dimension
    static = (complex(term.coefficient.evaluate(idle)) * term.matrix for carrier, term in parts if not carrier)
    energies, basis = np.linalg.eigh(sum(static, sparse.csr_matrix((size, size))).toarray())
    links = []
    for carrier, rabi in rabi_frequencies(problem, parts, basis).items():
        effect = rabi**2 / (rabi + np.abs(energies[:, None] - energies + carrier) + 1e-300)
        rows, columns = np.nonzero(effect * problem.grid.duration > tuning.FAINTEST_EFFECT)
        effect *= 1 if carrier else _STATIC_BONUS
        links += [(effect[row, column], row, column, carrier) for row, column in zip(rows, columns, strict=True)]
    frame = np.zeros(size)
    groups = np.arange(size)
    for _, row, column, carrier in sorted(links, reverse=True):  # Kruskal's algorithm
        if groups[row] != groups[column]:
            joining = groups == groups[column]
            frame[joining] += frame[row] + carrier - frame[column]
            groups[joining] = groups[row]
    if not frame.any():  # the basis as written keeps H sparse
        return np.eye(size, dtype=complex), frame
    for group in np.unique(groups):
        frame[groups == group] += np.median((energies - frame)[groups == group])
    return basis, frame


def rabi_frequencies(problem: Problem, parts: list[tuple[float, Term]], basis: Complexes) -> dict[float, Reals]:
    """By carrier, the most that each entry of H moves away from the idle device."""
    values = coefficients_at(tuple(term for _, term in parts), settings_of(problem, 8))
    entries: dict[float, Complexes] = {}
    for (carrier, term), own in zip(parts, values.T, strict=True):
        moved = (own if carrier else own - own[0])[:, None, None] * (basis.conj().T @ (term.matrix @ basis))
        key = float(f"{carrier:.12g}")
        entries[key] = entries.get(key, 0) + moved
    return {carrier: 2 * np.abs(each).max(axis=0) for carrier, each in entries.items()}


def _in_frame(
    problem: Problem, member: Member, parts: list[tuple[float, Term]], basis: Complexes, frame: Reals
) -> Member:
    grid = problem.grid
    levels = {"states": len(frame)}
    sizes = np.abs(coefficients_at(tuple(term for _, term in parts), settings_of(problem, 8))).max(axis=0)
    terms = [Term(ONE, as_qobj(sparse.csr_matrix(np.diag(-frame + 0j)), levels))]
    for (carrier, term), size in zip(parts, sizes, strict=True):
        matrix = basis.conj().T @ (term.matrix @ basis)
        matrix[np.abs(frame[:, None] - frame + carrier) * grid.duration > _SLOW_ANGLE] = 0
        matrix[np.abs(matrix) * size * grid.duration < _SLOW_ANGLE] = 0
        if matrix.any():
            terms.append(Term(term.coefficient, as_qobj(sparse.csr_matrix(matrix), levels)))

    start, end = (
        sparse.csr_matrix(np.exp(1j * frame * time)[:, None] * basis.conj().T)
        for time in (-grid.padding, grid.duration + grid.padding)
    )
    still = np.abs(frame[:, None] - frame) * grid.duration <= _SLOW_ANGLE
    avoided = tuple(
        sparse.csr_matrix((end @ operator @ end.conj().T).multiply(still | (avoid.bound == "max_final")))
        for avoid, operator in zip(problem.avoid, member.avoided, strict=True)
    )
    return replace(
        member, model=member.model.closed(tuple(terms)), target=member.target.in_basis(start, end), avoided=avoided
    )
