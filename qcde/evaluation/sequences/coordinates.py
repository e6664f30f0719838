"""Real coordinates for the entries of a ket or a density matrix that a sequence can reach.

A ket has the real and the imaginary part of each entry. A density matrix has ρⱼⱼ, and √2·Re ρⱼₖ and √2·Im ρⱼₖ for each
pair. Either way x = Re(B·ψ) and ψ = B†·x, for a matrix B with two entries in each column, so a map M on ψ is the map
Re(B·M·B†) on x. Matrices are plain arrays of their entries, since a fit of a circuit builds them for every value, and
SciPy's sparse matrices take far longer to make than to use.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals

_ROUNDING = 1e-15


class Triples(NamedTuple):
    """A sparse matrix. Entries in one place add up."""

    rows: Array
    columns: Array
    values: Array

    def times(self, factor: complex) -> Triples:
        return self._replace(values=factor * self.values)


def added(*matrices: Triples) -> Triples:
    empty = Triples(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    return Triples(*map(np.concatenate, zip(empty, *matrices, strict=True)))


def identity(dimension: int) -> Triples:
    return Triples(np.arange(dimension), np.arange(dimension), np.ones(dimension))


def sandwich(left: Triples, right: Triples, dimension: int) -> Triples:
    """ρ → left·ρ·right, on ρ laid out by rows."""
    rows = np.add.outer(left.rows * dimension, right.columns)
    columns = np.add.outer(left.columns * dimension, right.rows)
    return Triples(rows.ravel(), columns.ravel(), np.outer(left.values, right.values).ravel())


class Coordinates:
    """Those of the entries to which the `maps` lead from the `occupied` ones. A density matrix is laid out by rows."""

    def __init__(self, dimension: int, is_mixed: bool, occupied: Array, maps: Sequence[Triples]) -> None:
        self.dimension = dimension
        self.is_mixed = is_mixed
        reached = occupied.copy()
        links = added(*maps)
        count = 0
        while count < (count := int(reached.sum())):
            reached[links.rows[reached[links.columns]]] = True
            if is_mixed:  # rounding may have left an entry of H without its conjugate
                reached |= reached.reshape(dimension, -1).T.ravel()
        self._kept = np.flatnonzero(reached)
        self._is_kept = reached
        self._numbers = np.cumsum(reached) - 1
        own = np.arange(count)
        if is_mixed:
            row, column = np.divmod(self._kept, dimension)
            mirror = self._numbers[column * dimension + row]
            first = np.select([row == column, row < column], [0.5, 0.5**0.5], 1j * 0.5**0.5)
            self._places = np.array([own, mirror])
            self._factors = np.array([first, first[mirror].conj()])
        else:
            self._places = np.array([own, own + count])
            self._factors = np.outer([1, -1j], np.ones(count))
        self.size = count if is_mixed else 2 * count

    def of(self, entries: Complexes) -> Reals:
        """The coordinates of states whose entries run along the last axis."""
        found = np.zeros((*entries.shape[:-1], self.size))
        for places, factors in zip(self._places, self._factors, strict=True):
            found[..., places] += (factors * entries[..., self._kept]).real
        return found

    def of_map(self, matrix: Triples) -> Triples:
        """The real form of a term of the equation of motion.

        A ket's global phase is never read, so its energies are centred on 0, which shortens the series.
        """
        rows, columns, values = self._restricted(matrix)
        if not self.is_mixed:
            on_diagonal = rows == columns
            count = len(self._kept)
            rates = np.bincount(rows[on_diagonal], values[on_diagonal].imag, count)
            centring = identity(count).times(-0.5j * (rates.min() + rates.max()))
            rows, columns, values = added(Triples(rows, columns, values), centring)
        return self._real(self._places[:, None, rows], columns, self._factors[:, None, rows] * values)

    def of_observable(self, matrix: Triples) -> Triples:
        """A quadratic form in the coordinates of a ket, and a single row for those of a density matrix."""
        if not self.is_mixed:
            rows, columns, values = self._restricted(matrix)
            return self._real(self._places[:, None, rows], columns, self._factors[:, None, rows] * values)
        entries = matrix.columns * self.dimension + matrix.rows
        _, columns, values = self._restricted(Triples(entries, entries, matrix.values))
        return self._real(0 * columns, columns, values)

    def of_unitary(self, unitary: Complexes) -> Reals:
        """Unitaries of shape (..., d, d), which lead to no other entries, as orthogonal matrices on x."""
        row, column = np.divmod(self._kept, self.dimension if self.is_mixed else 1)
        matrix = unitary[..., row[:, None], row]
        if self.is_mixed:
            matrix *= unitary[..., column[:, None], column].conj()
        return (self._basis @ matrix @ self._basis.conj().T).real

    @cached_property
    def _basis(self) -> Complexes:
        basis = np.zeros((self.size, len(self._kept)), complex)
        np.add.at(basis, (self._places, np.arange(len(self._kept))), self._factors)
        return basis

    def _restricted(self, matrix: Triples) -> Triples:
        inside = self._is_kept[matrix.rows] & self._is_kept[matrix.columns]
        return Triples(self._numbers[matrix.rows[inside]], self._numbers[matrix.columns[inside]], matrix.values[inside])

    def _real(self, rows: Array, columns: Array, values: Complexes) -> Triples:
        """Re(M·B†), with one entry to a place. The `rows` of M are coordinates, and its `columns` are kept entries."""
        places = rows * self.size + self._places[:, columns]
        parts = (values * self._factors[:, columns].conj()).real
        distinct, inverse = np.unique(places.ravel(), return_inverse=True)
        sums = np.bincount(inverse, parts.ravel(), len(distinct))
        kept = np.abs(sums) > _ROUNDING * np.abs(values).max(initial=0)
        return Triples(distinct[kept] // self.size, distinct[kept] % self.size, sums[kept])
