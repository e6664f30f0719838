"""Eigenstates of a constant Hermitian operator: the dressed basis, a rotating frame, and what idling does.

The operator is split into the blocks of basis states that it connects, and each block is diagonalized by itself.
The *dressed* state of a bare state |k⟩ is the eigenstate |ψ⟩ with |⟨k|ψ⟩|² > ½, in the phase that makes ⟨k|ψ⟩ positive.
Where no eigenstate is that near, the remaining ones are shared out so that their overlaps add up to the most.
Idling under H for a time t takes the population 1 − |⟨k|exp(−iHt)|k⟩|² out of |k⟩.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import bad_input
from qcde.physics.operators import Operator, Sparse, idle_point, matrix_at, norm_bound
from qcde.physics.states import label_of
from qcde.pulses.control import Control

DEGENERATE = 1e-12
"""Eigenvalues closer than this, relative to the largest, differ by rounding alone."""
_MOST_DENSE = 512
_MAJORITY = 0.5 + 1e-9


def at_idle(operator: Operator, controls: Sequence[Control], dimension: int) -> Sparse:
    """The matrix with every control at idle, at t = 0."""
    return matrix_at(operator, idle_point(controls), dimension)


def eigenblocks(matrix: Sparse, touching: Array) -> Iterator[tuple[Array, Reals, Complexes]]:
    """The indices, eigenvalues and eigenvectors of each invariant block that holds one of `touching`."""
    _, block_of = connected_components(matrix != 0, directed=False)
    diagonal = matrix.diagonal().real
    entries = matrix.toarray() if len(diagonal) <= _MOST_DENSE else matrix  # slicing a sparse matrix is slow
    members = np.split(np.argsort(block_of, kind="stable"), np.cumsum(np.bincount(block_of)))
    for indices in (members[block] for block in np.unique(block_of[touching])):
        if len(indices) == 1:
            yield indices, diagonal[indices], np.ones((1, 1), complex)
        else:
            dense = entries[indices][:, indices]
            dense = dense.toarray() if sparse.issparse(dense) else dense
            yield indices, *np.linalg.eigh(dense if dense.imag.any() else dense.real)


def eigenvalues(matrix: Sparse) -> Reals:
    """All those of a Hermitian matrix, in ascending order."""
    return np.sort(np.concatenate([values for _, values, _ in eigenblocks(matrix, np.arange(matrix.shape[0]))]))


def highest_eigenvalue(matrix: Sparse) -> float:
    """Of a Hermitian matrix. A large one takes Lanczos's method."""
    if block_sizes(matrix).max() <= _MOST_DENSE:
        return float(eigenvalues(matrix)[-1])
    norm = norm_bound(matrix)
    return -float(lowest_eigenpairs(-matrix / norm, 1)[0][0]) * norm


def block_sizes(matrix: Sparse) -> Array:
    """For each basis state, the size of its invariant block."""
    blocks = connected_components(matrix != 0, directed=False)[1]
    return np.bincount(blocks)[blocks]


def lowest_eigenpairs(matrix: Sparse, count: int) -> tuple[Reals, Complexes]:
    """The one or two lowest eigenvalues of a Hermitian matrix whose norm is at most 1, and the first's eigenvector."""
    size = matrix.shape[0]
    if block_sizes(matrix).max() <= _MOST_DENSE:
        blocks = list(eigenblocks(matrix, np.arange(size)))
        indices, _, vectors = min(blocks, key=lambda block: block[1][0])
        vector = np.zeros(size, complex)
        vector[indices] = vectors[:, 0]
        return np.sort(np.concatenate([values for _, values, _ in blocks]))[:count], vector
    from scipy.sparse.linalg import LinearOperator, eigsh

    # Lanczos's method sees one vector of a degenerate level, so a second search runs with the first vector lifted.
    # The shift keeps the eigenvalues away from 0, since the method's tolerance is relative to them.
    energies = np.zeros(count)
    vector = np.zeros(size, complex)

    def lifted(state: Complexes) -> Complexes:
        return matrix @ state - 2 * state + 2 * vector * np.vdot(vector, state)

    for index, start in enumerate(np.random.default_rng(0).standard_normal((count, size)).astype(complex)):
        values, vectors = eigsh(LinearOperator(matrix.shape, lifted, dtype=complex), 1, which="SA", v0=start, ncv=60)
        energies[index] = values[0] + 2
        vector = vector if index else vectors[:, 0]
    blocks_of_states = connected_components(matrix != 0, directed=False)[1]
    return energies, vector * (blocks_of_states == blocks_of_states[np.abs(vector).argmax()])


def nonzero_eigenpairs(matrix: Sparse) -> tuple[Reals, Complexes]:
    """The eigenvalues of a Hermitian matrix that are more than rounding, and their eigenvectors as columns."""
    values = []
    columns = []
    for indices, own, vectors in eigenblocks(matrix, matrix.nonzero()[0]):
        kept = np.abs(own) > len(own) * np.finfo(float).eps * np.abs(own).max()
        values.append(own[kept])
        columns.append(np.zeros((matrix.shape[0], kept.sum()), complex))
        columns[-1][indices] = vectors[:, kept]
    return np.concatenate(values), np.hstack(columns)


def propagator(generator: Sparse, time: float) -> Sparse:
    """exp(−i·generator·time), as sparse as the generator's invariant blocks allow."""
    blocks = list(eigenblocks(generator, np.arange(generator.shape[0])))
    turns = [(vectors * np.exp(-1j * energies * time)) @ vectors.conj().T for _, energies, vectors in blocks]
    places = np.argsort(np.concatenate([indices for indices, _, _ in blocks]))
    return sparse.block_diag(turns, format="csr")[places][:, places]


def support(states: Complexes) -> Array:
    """The basis states on which any of `states`, of shape (dimension, ...), has an amplitude."""
    return np.flatnonzero(states.reshape(len(states), -1).any(axis=1))


def evolved(generator: Sparse, time: float, states: Complexes) -> Complexes:
    """exp(−i·generator·time) applied to states of shape (dimension, ...)."""
    columns = states.reshape(len(states), -1)
    result = np.zeros_like(columns)
    for indices, energies, vectors in eigenblocks(generator, support(states)):
        result[indices] = (vectors * np.exp(-1j * energies * time)) @ (vectors.conj().T @ columns[indices])
    return result.reshape(states.shape)


@dataclass(frozen=True, eq=False)
class Dressed:
    """The eigenstates of a Hamiltonian, each in the place of the bare state whose label it has."""

    levels: Mapping[str, int]
    energies: Reals
    vectors: Sparse
    """A unitary matrix, with the states as its columns."""
    overlaps: Reals
    """Squared, of each with its bare state."""

    def require_labels(self, indices: Array) -> None:
        """The `InputError` says what these labels need to name eigenstates, in words that follow "needs"."""
        worst = indices[np.argmin(self.overlaps[indices])]
        if self.overlaps[worst] <= _MAJORITY:
            rule = "each label to have a squared overlap above 0.5 with an eigenstate of its own of H at idle"
            raise bad_input(None, f'{rule}, got {self.overlaps[worst]:.3g} for "{label_of(worst, self.levels)}"')

    def number(self, weights: Mapping[str, float]) -> Sparse:
        """Σ weight·n over the subsystems, where n counts a dressed state's excitations by its label."""
        return self.vectors @ sparse.diags(excitations(self.levels, weights)) @ self.vectors.conj().T

    def frequency(self, name: str, qubits: Collection[str]) -> float:
        """From level 0 to 1 of a subsystem, as the mean over the other qubits' being in 0 and 1."""
        kept = tuple(slice(2 if each == name or each in qubits else 1) for each in self.levels)
        indices = np.arange(len(self.energies)).reshape(tuple(self.levels.values()))[kept]
        if name in qubits:
            self.require_labels(indices.ravel())
        return float(np.diff(self.energies[indices], axis=list(self.levels).index(name)).mean())


def excitations(levels: Mapping[str, int], weights: Mapping[str, float]) -> Reals:
    """Σ weight·level over the subsystems, for each basis state."""
    table = np.indices(tuple(levels.values())).reshape(len(levels), -1)
    return np.array([weights.get(name, 0.0) for name in levels]) @ table


def dress(hamiltonian: Sparse, levels: Mapping[str, int], touching: Array | None = None) -> Dressed:
    """With `touching`, the invariant blocks that hold none of these states are left bare."""
    if not np.all(np.isfinite(hamiltonian.data)):
        raise bad_input(None, "H to be finite at idle and t = 0")
    energies = hamiltonian.diagonal().real.copy()
    overlaps = np.ones(len(energies))
    is_bare = np.ones(len(energies), bool)
    entries = []
    coupled = np.flatnonzero(np.ravel((hamiltonian != 0).sum(axis=1)) > (energies != 0))
    for indices, values, vectors in eigenblocks(hamiltonian, coupled if touching is None else touching):
        basis, overlaps[indices] = labelled(values, vectors)
        basis = _completed(basis, overlaps[indices] > _MAJORITY, values, vectors)
        energies[indices] = values @ np.abs(vectors.conj().T @ basis) ** 2
        is_bare[indices] = False
        entries.append((basis.ravel(), np.repeat(indices, len(indices)), np.tile(indices, len(indices))))
    entries.append((np.ones(is_bare.sum(), complex), np.flatnonzero(is_bare), np.flatnonzero(is_bare)))
    data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return Dressed(levels, energies, sparse.csr_array((data, (rows, columns)), shape=hamiltonian.shape), overlaps)


def dressed(hamiltonian: Sparse, states: Complexes, levels: Mapping[str, int]) -> Complexes:
    """`states`, of shape (dimension, ...), with each bare state replaced by the eigenstate of its label."""
    basis = dress(hamiltonian, levels, support(states))
    basis.require_labels(support(states))
    return (basis.vectors @ states.reshape(len(states), -1)).reshape(states.shape)


def _completed(basis: Complexes, is_named: Array, energies: Reals, vectors: Complexes) -> Complexes:
    """With the eigenstates that no label names given to the labels that name none."""
    if is_named.all():
        return basis
    from scipy.optimize import linear_sum_assignment

    named = vectors.conj().T @ basis[:, is_named]
    rest = np.linalg.eigh(named @ named.conj().T)[1][:, : (~is_named).sum()]
    rest = vectors @ rest @ np.linalg.eigh((rest.conj().T * energies) @ rest)[1]
    basis[:, ~is_named] = rest[:, linear_sum_assignment(np.abs(rest[~is_named]) ** 2, maximize=True)[1]]
    return basis


def labelled(energies: Reals, vectors: Complexes) -> tuple[Complexes, Reals]:
    """The eigenstate of each bare state as a column, and their squared overlaps.

    Within a degenerate level any basis is an eigenbasis, so take the one nearest to the bare states.
    """
    is_apart = np.diff(energies, prepend=-np.inf, append=np.inf) > DEGENERATE * np.abs(energies).max()
    single = vectors[:, is_apart[:-1] & is_apart[1:]]
    overlaps = (np.abs(single) ** 2).max(axis=1, initial=0)
    owners, own = np.nonzero(np.abs(single) ** 2 > 0.5)
    basis = np.zeros(vectors.shape, complex)
    basis[:, owners] = single[:, own] * np.abs(single[owners, own]) / single[owners, own]
    for level in (each for each in np.split(vectors, np.flatnonzero(is_apart)[1:-1], axis=1) if each.shape[1] > 1):
        weights = (np.abs(level) ** 2).sum(axis=1)
        owners = np.flatnonzero(weights > 0.5)
        overlaps = np.maximum(overlaps, np.minimum(weights, 0.5))
        if 0 < len(owners) <= level.shape[1]:
            left, _, right = np.linalg.svd(level[owners].conj().T, full_matrices=False)
            basis[:, owners] = level @ left @ right
            overlaps[owners] = np.abs(basis[owners, owners]) ** 2
    return basis, overlaps


def eigenstate_count(hamiltonian: Sparse, states: Complexes, least: float) -> Array:
    """For each column, how many of the energies of the invariant blocks hold more than the population `least`."""
    counts = np.zeros(states.shape[1], int)
    for indices, energies, vectors in eigenblocks(hamiltonian, support(states)):
        starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > DEGENERATE * np.abs(energies).max())
        counts += (np.add.reduceat(np.abs(vectors.conj().T @ states[indices]) ** 2, starts) > least).sum(axis=0)
    return counts


def mixing(hamiltonian: Sparse, indices: Array, duration: float) -> tuple[int, float]:
    """Of the bare states `indices`, the one that idling empties most within `duration`, and by how much."""
    if not np.all(np.isfinite(hamiltonian.data)):
        return int(indices[0]), 0.0
    # Uneven times, so that no oscillation is met only at its nodes.
    times = duration * np.sqrt(np.linspace(0, 1, 33)[1:])
    lost = np.zeros(hamiltonian.shape[0])
    for block, energies, vectors in eigenblocks(hamiltonian, indices):
        stayed = np.abs(vectors) ** 2 @ np.exp(-1j * np.outer(energies, times))
        lost[block] = 1 - np.abs(stayed).min(axis=1) ** 2
    worst = int(indices[np.argmax(lost[indices])])
    return worst, float(lost[worst])
