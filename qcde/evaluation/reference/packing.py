"""Leaves out the amplitudes that are zero at all times. No approximation is made.

Row r of i·dx/dt = G·x stays zero unless a chain of entries of G leads to it from a row that starts occupied, so the
other rows are dropped. Where G never connects two sets of rows, columns that occupy different sets do not disturb
each other. They are added up, evolved as one column, and told apart again by their rows.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qcde.arrays import Array, Complexes


class Packing:
    """The way from columns on the whole space to fewer and shorter ones, and back.

    Parameters
    ----------
    matrices : collection of coo_matrix
        All terms of G, in any member.
    occupied : ndarray of bool, of shape (rows, columns)
        Where an amplitude starts other than zero, in any member.

    Attributes
    ----------
    rows : ndarray
        The rows that are kept, ascending.
    width : int
        The number of packed columns.
    """

    def __init__(self, matrices: Collection[sparse.coo_matrix], occupied: Array) -> None:
        self._shape = occupied.shape
        size = len(occupied)
        starts = np.flatnonzero(occupied.any(axis=1))
        # One more node leads to every occupied row, so that a single search finds all that can be reached.
        sources = np.concatenate([np.full(len(starts), size), *(each.col for each in matrices)])
        targets = np.concatenate([starts, *(each.row for each in matrices)])
        graph = sparse.csr_matrix((np.ones(len(sources)), (sources, targets)), shape=(size + 1, size + 1))
        self.rows = np.sort(breadth_first_order(graph, size, return_predecessors=False))[:-1]
        count, sectors = connected_components(graph[self.rows][:, self.rows], directed=False)
        used = np.zeros((count, occupied.shape[1]), bool)
        rows, columns = np.nonzero(occupied[self.rows])
        used[sectors[rows], columns] = True
        self._owned = used[sectors]
        self._slots = _first_fit(used)
        self.width = int(self._slots.max()) + 1

    def restricted(self, matrix: sparse.coo_matrix) -> tuple[Array, Array, Complexes]:
        """The rows, the columns and the values of the entries among the kept rows, in their new numbers."""
        numbers = np.full(self._shape[0], -1, np.int64)
        numbers[self.rows] = np.arange(len(self.rows))
        kept = numbers[matrix.col] >= 0
        return numbers[matrix.row[kept]], numbers[matrix.col[kept]], matrix.data[kept]

    def pack(self, columns: Complexes) -> Complexes:
        """From the shape (members, all rows, columns) to (members × kept rows, width)."""
        packed = np.zeros((len(columns), len(self.rows), self.width), complex)
        rows, which = np.nonzero(self._owned)
        packed[:, rows, self._slots[which]] = columns[:, self.rows[rows], which]
        return packed.reshape(-1, self.width)

    def unpack(self, packed: Complexes) -> Complexes:
        """The inverse of `pack`."""
        stacked = packed.reshape(-1, len(self.rows), self.width)
        columns = np.zeros((len(stacked), *self._shape), complex)
        columns[:, self.rows] = stacked[..., self._slots] * self._owned
        return columns


def _first_fit(used: Array) -> Array:
    """For each column, the first packed column in which all of its sectors are still free."""
    taken = np.zeros_like(used)
    slots = np.zeros(used.shape[1], int)
    for column, sectors in enumerate(used.T):
        slots[column] = np.argmin(taken[sectors, : column + 1].any(axis=0))
        taken[sectors, slots[column]] = True
    return slots
