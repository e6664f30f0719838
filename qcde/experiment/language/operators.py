"""Sparse operators on the whole space: those that have a name, and products and exponentials."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.physics import operators as physical
from qcde.physics.gates import PAULIS

Matrix: TypeAlias = csr_matrix
_SPARSE_COST = 50
"""About how many multiplications of a dense product take as long as one of a sparse product."""
_STEP_COST = 10**7
"""The same for the bookkeeping of one product."""
_LARGEST_EXPONENT = 1e8


def as_matrix(entries: Any) -> Matrix:
    return Matrix(entries, dtype=complex)


def identity(size: int) -> Matrix:
    return sparse.identity(size, dtype=complex, format="csr")


def ket_bra(levels: int, row: int, column: int) -> Matrix:
    return Matrix(([1.0], ([row], [column])), shape=(levels, levels), dtype=complex)


def _diagonal(entries: Any, offset: int = 0) -> Matrix:
    return as_matrix(sparse.diags(np.asarray(entries, dtype=complex), offset))


def _lowering(levels: int) -> Matrix:
    return _diagonal(np.sqrt(np.arange(1, levels)), 1)


def _spin_raising(levels: int) -> Matrix:
    steps = np.arange(1, levels)
    return _diagonal(np.sqrt(steps * (levels - steps)), 1)


LOCAL: Mapping[str, Callable[[int], Matrix]] = {
    "a": _lowering,
    "adag": lambda levels: _lowering(levels).T,
    "n": lambda levels: _diagonal(np.arange(levels)),
    "X": lambda _: as_matrix(PAULIS["X"]),
    "Y": lambda _: as_matrix(PAULIS["Y"]),
    "Z": lambda _: as_matrix(PAULIS["Z"]),
    "Jx": lambda levels: (_spin_raising(levels) + _spin_raising(levels).T) / 2,
    "Jy": lambda levels: (_spin_raising(levels) - _spin_raising(levels).T) / 2j,
    "Jz": lambda levels: _diagonal((levels - 1) / 2 - np.arange(levels)),
}


def displacement_exponent(levels: int, alpha: complex) -> Matrix:
    """α·a† − α*·a."""
    return as_matrix(alpha * _lowering(levels).T - np.conj(alpha) * _lowering(levels))


def squeezing_exponent(levels: int, z: complex) -> Matrix:
    """(z*·a² − z·a†²)/2."""
    twice = _lowering(levels) @ _lowering(levels)
    return as_matrix((np.conj(z) * twice - z * twice.T) / 2)


EXPONENTS: Mapping[str, Callable[[int, complex], Matrix]] = {
    "displace": displacement_exponent,
    "squeeze": squeezing_exponent,
}


def first_levels(matrix: Matrix, sizes: Sequence[int], kept: Sequence[int]) -> Matrix:
    """A matrix on subsystems of `sizes`, cut to the first `kept` levels of each."""
    states = np.arange(math.prod(sizes)).reshape(sizes)[tuple(map(slice, kept))].ravel()
    return matrix[states][:, states]


def embedded(local: Matrix, subsystem: str, levels: Mapping[str, int]) -> Matrix:
    """`local` on one subsystem and the identity on the others, unless that has too many entries."""
    check_entries(local.nnz * math.prod(levels.values()) // levels[subsystem])
    return physical.embedded(local, subsystem, levels)


def blocks_of(matrix: Matrix) -> Array:
    """The number of each state's invariant block. Blocks become full matrices, so they are limited."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(matrix != 0, directed=False)
    limits.check(np.bincount(labels).max(), limits.DENSE_DIMENSION, "the number of states that it mixes")
    return labels


def check_entries(count: float) -> None:
    limits.check(count, limits.OPERATOR_ENTRIES, "the number of entries in the operators")


class MatrixArithmetic:
    """Multiplies and exponentiates matrices, up to a limit on the work for one expression."""

    def __init__(self) -> None:
        self._work = 0.0
        self._kept = 0

    @property
    def is_exhausted(self) -> bool:
        return self._work > limits.OPERATOR_WORK or self._kept > limits.OPERATOR_ENTRIES

    def keep(self, entries: int) -> None:
        """Count entries that stay in memory."""
        self._kept += entries
        check_entries(self._kept)

    def handle(self, entries: int) -> None:
        """Count a pass over that many entries, as in a sum."""
        self._spend(4 * _SPARSE_COST * entries)

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        size = left.shape[0]
        multiplications = int(np.diff(right.indptr)[left.indices].sum(dtype=np.int64))
        check_entries(min(multiplications, size**2))
        self._spend(_STEP_COST + min(_SPARSE_COST * multiplications, size**3))
        if _SPARSE_COST * multiplications > size**3:
            return as_matrix(left.toarray() @ right.toarray())
        return left @ right

    def exponential(self, matrix: Matrix) -> Matrix:
        """Block by block, which keeps the exponential of one subsystem's operator sparse."""
        from scipy.linalg import expm

        if not (largest := np.abs(matrix.data).max(initial=0)) <= _LARGEST_EXPONENT:
            raise bad_input(None, f"the entries of an exponent may reach 1e8, and one is {largest:.3g}")
        labels = blocks_of(matrix)
        sizes = np.bincount(labels)
        check_entries(np.sum(sizes**2.0))
        self._spend(10 * np.sum(sizes**3.0))
        order = np.argsort(labels, kind="stable")
        parts = []
        for size in np.unique(sizes):
            blocks = order[sizes[labels[order]] == size].reshape(-1, size)
            rows = np.repeat(blocks, size, axis=1).ravel()
            columns = np.tile(blocks, size).ravel()
            entries = expm(np.asarray(matrix[rows, columns]).reshape(-1, size, size))
            parts.append(Matrix((entries.ravel(), (rows, columns)), shape=matrix.shape))
        return sum(parts[1:], parts[0])

    def _spend(self, multiplications: float) -> None:
        self._work += multiplications
        limits.check(self._work, limits.OPERATOR_WORK, "the number of multiplications to build the operators")
