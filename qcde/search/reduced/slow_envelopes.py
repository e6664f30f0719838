"""A problem as slow envelopes see it: spectators keep their state, and only shift the energies of the others.

In the eigenbasis of the idle device, write H = Σ_ν exp(iνt)·H_ν(u). Under a slow envelope the entry jk of H_ν, with
the Rabi frequency Ω, mixes its two states by

    Ω² / (Ω² + Δ²),    Δ = E_j − E_k + ν

The product of the mixings on the best path from the target's states estimates how far a state is occupied. Without
the faint states and entries, H falls into blocks, one for each state of the spectators. The energies are dressed, so
the blocks keep the ZZ, and a collision of frequencies joins two blocks again. Free samples become splines.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.dressing import at_idle
from qcde.physics.operators import Sparse, Term, as_qobj
from qcde.physics.problem import Member, Problem
from qcde.physics.transitions import eigenstates
from qcde.pulses.control import Control, ShapeSettings
from qcde.search.reduced.rotating_wave import by_carrier, rabi_frequencies

_MOST_STATES = 700
"""The eigenbasis is dense."""
_FEWEST_STATES = 8
"""Of the target: two qubits and a spectator. With fewer, the whole model is cheap enough."""
_OCCUPATIONS = (1e-2, 3e-2, 0.1, 0.3, 0.9)
"""For each version, the least occupation that counts. It is that at full drive, which few pulses reach."""
_SMALLER = 0.4
"""A version must have at most this share of the entries of the one before."""
_KNOTS_A_RABI_CYCLE = 0.8
_KNOTS = (16, 64)
_ROUNDING = 1e-9


def slow_envelopes(problem: Problem) -> list[Problem]:
    """Versions of a closed problem with a gate, the smallest last, or none if it has no spectators."""
    nominal = max(problem.members, key=lambda each: each.weight)
    target = nominal.target
    parts = by_carrier(nominal.model.hamiltonian)
    if problem.dimension > _MOST_STATES or target.size < _FEWEST_STATES or target.gate is None or not parts:
        return []
    energies, vectors = eigenstates(at_idle(nominal.model.hamiltonian, problem.controls, problem.dimension))
    basis = vectors.toarray()
    drives = rabi_frequencies(problem, parts, basis)
    mixing = _mixing(energies, drives)
    starts = np.abs(basis.conj().T @ target.inputs[:, 0]) ** 2
    finals = np.abs(basis.conj().T @ target.outputs[:, 0] @ target.gate) ** 2
    ends = starts + finals > _OCCUPATIONS[0]
    is_end = ends.any(axis=1)
    resonant = np.outer(is_end, is_end) & (mixing > 0.9)
    cycles = max(each[resonant].max(initial=0) for each in drives.values()) * problem.grid.duration / math.tau
    knots = int(np.clip(_KNOTS_A_RABI_CYCLE * cycles, *_KNOTS))
    controls = tuple(_slow(each, knots, problem.grid.samples) for each in problem.controls)
    splits = [_blocks(mixing, is_end, least) for least in _OCCUPATIONS]
    splits = [each for each in splits if all(len(set(each[1][column[each[0]]])) == 1 for column in ends.T)]
    whole = connected_components(mixing > _ROUNDING**2, directed=False)[1]
    if not splits or len(set(splits[-1][1])) <= len(set(whole[splits[-1][0]])):
        return []
    versions = []
    for kept, blocks in _ever_smaller(splits):
        members = tuple(_in_blocks(each, basis[:, kept], blocks) for each in problem.members)
        versions.append(replace(problem, levels={"states": len(kept)}, controls=controls, members=members, source=None))
    return versions


def _ever_smaller(splits: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Those that are much smaller than the one before, down to one that has all the blocks."""
    chosen: list[tuple[Array, Array]] = []
    entries = math.inf
    for kept, blocks in splits:
        own = (np.bincount(blocks) ** 2).sum()
        if own <= _SMALLER * entries:
            chosen.append((kept, blocks))
            entries = own
        if len(chosen) > 1 and chosen[-1][1].max() == splits[-1][1].max():
            break
    return chosen


def _mixing(energies: Reals, drives: dict[float, Reals]) -> Reals:
    """A control that moves the energies may bring two states nearer by that much."""
    shifts = sum(each.diagonal() for each in drives.values()) / 2
    mixing = np.zeros((len(energies), len(energies)))
    for carrier, rabi in drives.items():
        detuning = np.abs(energies[:, None] - energies + carrier) - np.add.outer(shifts, shifts)
        mixing = np.maximum(mixing, rabi**2 / (rabi**2 + detuning.clip(0) ** 2 + 1e-300))
    np.fill_diagonal(mixing, 0)
    return np.maximum(mixing, mixing.T)


def _blocks(mixing: Reals, ends: Array, least: float) -> tuple[Array, Array]:
    """The states that are occupied by more than `least`, and the block of each."""
    lengths = sparse.csr_array(np.where(mixing > least, _ROUNDING - np.log(mixing.clip(least)), 0))
    occupations = np.exp(-dijkstra(lengths, directed=False, indices=np.flatnonzero(ends), min_only=True))
    kept = np.flatnonzero(occupations > least)
    links = occupations[:, None] * mixing > least
    return kept, connected_components(links[np.ix_(kept, kept)], directed=False)[1]


def _slow(control: Control, knots: int, samples: int) -> Control:
    is_free = control.shape == ShapeSettings() and samples > 4 * knots
    return replace(control, shape=ShapeSettings("spline", knots=knots), bits=None) if is_free else control


def _in_blocks(member: Member, basis: Complexes, blocks: Array) -> Member:
    levels = {"states": len(blocks)}

    def within(matrix: Sparse) -> Complexes:
        return _cleaned(basis.conj().T @ (matrix @ basis) * (blocks[:, None] == blocks))

    terms = [
        Term(each.coefficient, as_qobj(sparse.csr_matrix(within(each.matrix)), levels))
        for each in member.model.hamiltonian
    ]
    inputs = _cleaned(np.tensordot(basis.conj().T, member.target.inputs, 1))
    outputs = _cleaned(np.tensordot(basis.conj().T, member.target.outputs, 1))
    avoided = tuple(sparse.csr_matrix(within(each)) for each in member.avoided)
    target = replace(member.target, inputs=inputs, outputs=outputs)
    return replace(member, model=member.model.closed(tuple(terms)), target=target, avoided=avoided)


def _cleaned(entries: Complexes) -> Complexes:
    return np.where(np.abs(entries) > _ROUNDING * np.abs(entries).max(), entries, 0)
