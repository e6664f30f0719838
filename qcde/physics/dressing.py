"""Eigenstates of a constant Hermitian operator: the dressed basis, a rotating frame, and what idling does.

The operator is split into the blocks of basis states that it connects, and each block is diagonalized by itself.
The *dressed* state of a bare state |k⟩ is the eigenstate |ψ⟩ with |⟨k|ψ⟩|² > ½, in the phase that makes ⟨k|ψ⟩ positive.
Idling under H for a time t takes the population 1 − |⟨k|exp(−iHt)|k⟩|² out of |k⟩.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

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
    if np.bincount(connected_components(matrix != 0, directed=False)[1]).max() <= _MOST_DENSE:
        return float(eigenvalues(matrix)[-1])
    from scipy.sparse.linalg import eigsh

    # The method's tolerance is relative to the eigenvalue, which the shift keeps away from 0.
    norm = norm_bound(matrix)
    start = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(complex)
    shifted = matrix / norm + 2 * sparse.identity(matrix.shape[0])
    return float(eigsh(shifted, 1, which="LA", v0=start, ncv=60, return_eigenvectors=False)[0] - 2) * norm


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


def dressed(hamiltonian: Sparse, states: Complexes, levels: Mapping[str, int]) -> Complexes:
    """`states`, of shape (dimension, ...), with each bare state replaced by the eigenstate of its label.

    Where there is none, the `InputError` says what a dressed basis needs, in words that follow "needs".
    """
    if not np.all(np.isfinite(hamiltonian.data)):
        raise bad_input(None, "H to be finite at idle and t = 0")
    columns = states.reshape(len(states), -1)
    result = np.zeros_like(columns)
    for indices, energies, vectors in eigenblocks(hamiltonian, support(states)):
        basis, overlaps = labelled(energies, vectors)
        used = support(columns[indices])
        worst = used[np.argmin(overlaps[used])]
        if overlaps[worst] <= 0.5 + 1e-9:
            rule = "each label to have a squared overlap above 0.5 with an eigenstate of its own of H at idle"
            raise bad_input(None, f'{rule}, got {overlaps[worst]:.3g} for "{label_of(indices[worst], levels)}"')
        result[indices] = basis[:, used] @ columns[indices[used]]
    return result.reshape(states.shape)


def labelled(energies: Reals, vectors: Complexes) -> tuple[Complexes, Reals]:
    """The eigenstate of each bare state as a column, and their squared overlaps.

    Within a degenerate level any basis is an eigenbasis, so take the one nearest to the bare states.
    """
    basis = np.zeros(vectors.shape, complex)
    overlaps = np.zeros(len(energies))
    gaps = np.flatnonzero(np.diff(energies) > DEGENERATE * np.abs(energies).max())
    for level in np.split(vectors, gaps + 1, axis=1):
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
