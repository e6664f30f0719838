"""States that operators define: an operator applied to another state, and an operator's ground state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import bad_input

Sparse = Any

_ROUNDING = 1e-12
_DEGENERATE = 1e-10
"""A gap below this share of the operator's norm leaves the eigenvector to rounding, in its sixth digit."""
_MOST_DENSE = 512


@dataclass(frozen=True, eq=False)
class Prepared:
    """A state on the subsystems that labels speak of.

    `amplitudes` are normalized, and are those in the bare basis. Operators stay bare in a dressed basis, so the state
    is then `operator` applied to the dressed `base`. With no `base`, it holds no label and is never dressed.
    """

    amplitudes: Complexes
    operator: Sparse | None = None
    base: Complexes | None = None


def applied(operator: Sparse, state: Prepared | Complexes) -> Prepared:
    before = state.amplitudes if isinstance(state, Prepared) else state
    after = operator @ before
    if not np.abs(after).max() > _ROUNDING * abs(operator).max():
        raise bad_input(None, "the operator turns that state into 0, which is no state")
    after = after / np.abs(after).max()
    after /= np.linalg.norm(after)
    if not isinstance(state, Prepared):
        return Prepared(after, operator, state)
    return Prepared(after) if state.base is None else Prepared(after, operator @ state.operator, state.base)


def ground_state(operator: Sparse) -> Prepared:
    """The lowest eigenstate, with the first of its largest amplitudes real and positive."""
    from scipy.sparse.csgraph import connected_components

    norm = abs(operator).sum(axis=1).max()
    if abs(operator - operator.conj().T).max() > _ROUNDING * norm:
        raise bad_input(None, "the operator is not Hermitian, so it has no lowest eigenstate")
    matrix = operator / (norm or 1)
    _, block_of = connected_components(matrix != 0, directed=False)
    is_alone = np.bincount(block_of)[block_of] == 1
    diagonal = matrix.diagonal().real
    alone = np.flatnonzero(is_alone)
    found: list[tuple[float, Array, Array]]
    found = [(diagonal[k], np.array([k]), np.ones(1)) for k in alone[np.argsort(diagonal[alone])[:2]]]
    for block in np.unique(block_of[~is_alone]):
        indices = np.flatnonzero(block_of == block)
        energies, vector = _lowest_two(matrix[indices][:, indices])
        found += [(energy, indices, vector) for energy in energies]
    (lowest, indices, vector), (second, _, _) = sorted(found, key=lambda each: each[0])[:2]
    if second - lowest <= _DEGENERATE:
        fix = "add a small term that favours the state you mean, and give every subsystem a term"
        raise bad_input(None, f"the operator's lowest eigenvalue is degenerate, so it picks no state; {fix}")
    largest = vector[np.argmax(np.abs(vector) > (1 - 1e-6) * np.abs(vector).max())]
    amplitudes = np.zeros(matrix.shape[0], complex)
    amplitudes[indices] = vector * abs(largest) / largest
    return Prepared(amplitudes)


def _lowest_two(matrix: Sparse) -> tuple[Reals, Complexes]:
    """The two lowest eigenvalues of a Hermitian matrix whose norm is at most 1, and the first's eigenvector."""
    size = matrix.shape[0]
    if size <= _MOST_DENSE:
        energies, vectors = np.linalg.eigh(matrix.toarray())
        return energies[:2], vectors[:, 0]
    from scipy.sparse.linalg import LinearOperator, eigsh

    # Lanczos's method sees one vector of a degenerate level, so a second search runs with the first vector lifted.
    # The shift keeps the eigenvalues away from 0, since the method's tolerance is relative to them.
    starts = np.random.default_rng(0).standard_normal((2, size)).astype(complex)
    energies = np.zeros(2)
    vector = np.zeros(size, complex)

    def lifted(state: Complexes) -> Complexes:
        return matrix @ state - 2 * state + 2 * vector * np.vdot(vector, state)

    for index, start in enumerate(starts):
        values, vectors = eigsh(LinearOperator(matrix.shape, lifted, dtype=complex), 1, which="SA", v0=start, ncv=60)
        energies[index] = values[0] + 2
        vector = vector if index else vectors[:, 0]
    return energies, vector
