"""The parts of the space that the input states can reach, each of which evolves by itself.

Take the basis states as the nodes of a graph, and the entries of the generator as its edges. A block is a connected
component of what the inputs lead to, such as all states with two excitations under an exchange coupling. Dropping the
rest is exact. Within a block only a basis of the inputs is propagated, which may have fewer states than they do.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.generator import Generator
from qcde.evaluation.fast.kernels.jobs import Operators

_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Block:
    """Within the block, each member's input j is Σₐ starts[member, a]·shares[member, a, j]."""

    states: Array
    """The basis states of the whole space that it spans."""
    operators: Operators
    starts: Complexes
    """The orthonormal states that are propagated, of shape (members, columns, size)."""
    shares: Complexes
    """Of shape (members, columns, inputs), with orthogonal rows."""
    tilings: dict[bool, Any] = field(default_factory=dict)
    """The operators cut into SIMD vectors, which are made when they are first needed."""

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def columns(self) -> int:
        return self.starts.shape[1]

    def half_widths(self, angles: Reals) -> Reals:
        """Gershgorin's bound on half the width of the spectrum of Σ angles[k]·Oₖ, for each row of `angles`."""
        operators = self.operators
        count = len(self.operators.damping)
        values = operators.values[:: len(operators.values) // 3 + 1]
        places = entry_terms(operators) * self.size + operators.entry_rows
        on_diagonal = operators.entry_slots < self.size
        widths = []
        for own in values:
            parts = np.where(on_diagonal, own.real, 0), np.where(on_diagonal, 0, np.abs(own))
            diagonals, radii = (np.bincount(places, part, count * self.size).reshape(count, -1) for part in parts)
            centres = angles @ diagonals
            reach = np.abs(angles) @ radii
            widths.append((centres + reach).max(axis=1) - (centres - reach).min(axis=1))
        return np.max(widths, axis=0) / 2


def entry_terms(operators: Operators) -> Array:
    """The operator that each entry belongs to."""
    starts = operators.term_starts.astype(int)
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def split_into_blocks(generator: Generator, inputs: Complexes) -> list[Block]:
    """`inputs` has the shape (members, dimension, inputs)."""
    dimension = inputs.shape[1]
    term_count = len(generator.weights[0]) + 1
    occupied = np.flatnonzero(np.abs(inputs).max(axis=(0, 2)) > _NEGLIGIBLE)
    return [
        Block(states, operators_on(generator, states, dimension, term_count), *_starts(inputs[:, states]))
        for states in _reachable_groups(generator, occupied, dimension)
    ]


def _reachable_groups(entries: Generator, occupied: Array, dimension: int) -> list[Array]:
    # One more node leads to every occupied state, so that a single search finds all that can be reached.
    sources = np.concatenate([entries.columns, np.full(len(occupied), dimension)]).astype(np.int32)
    ends = np.concatenate([entries.rows, occupied]).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(sources)), (sources, ends)), shape=(dimension + 1,) * 2)
    reached = np.sort(breadth_first_order(graph, dimension, return_predecessors=False))[:-1]
    count, labels = connected_components(graph[reached][:, reached], directed=False)
    return [reached[labels == label] for label in range(count)]


def operators_on(entries: Generator, states: Array, dimension: int, term_count: int) -> Operators:
    """The generator on some basis states, which it must not lead out of."""
    size = len(states)
    position = np.full(dimension, -1)
    position[states] = np.arange(size)
    inside = position[entries.columns] >= 0
    terms = entries.terms[inside]
    rows = position[entries.rows[inside]]
    columns = position[entries.columns[inside]]
    values = entries.values[:, inside]
    damping = _damping(terms, rows, columns, values, size, term_count)

    on_diagonal = rows == columns
    damped = on_diagonal & values.imag.any(axis=0)
    values = np.hstack([np.where(on_diagonal, values.real, values), 1j * values.imag[:, damped]])
    terms, rows, columns = (np.concatenate([each, each[damped]]) for each in (terms, rows, columns))
    on_diagonal = np.concatenate([on_diagonal, np.zeros(damped.sum(), bool)])

    places = rows * size + columns
    others = np.unique(places[~on_diagonal])
    slots = np.where(on_diagonal, rows, size + np.searchsorted(others, places))
    order = np.argsort(terms, kind="stable")
    # Whatever indexes another array is unsigned, which spares the kernels a test for negative indices.
    return Operators(
        row_starts=(size + np.searchsorted(others, np.arange(size + 1) * size)).astype(np.uintp),
        slot_columns=np.concatenate([np.arange(size), others % size]),
        term_starts=np.searchsorted(terms[order], np.arange(term_count + 1)).astype(np.uintp),
        entry_slots=slots[order].astype(np.uintp),
        entry_rows=rows[order],
        values=np.ascontiguousarray((values if values.imag.any() else values.real)[:, order]),
        damping=damping,
    )


def _damping(terms: Array, rows: Array, columns: Array, values: Complexes, size: int, term_count: int) -> Array:
    """The largest row sum of each term's anti-Hermitian part, over the members."""
    places, mirrored = ((terms * size + a) * size + b for a, b in ((rows, columns), (columns, rows)))
    partner = np.searchsorted(places, mirrored).clip(max=max(len(places) - 1, 0))
    paired = places[partner] == mirrored
    excess = np.abs(values - np.where(paired, values[:, partner].conj(), 0)).max(axis=0) / 2
    sums = np.zeros((term_count, size))
    np.add.at(sums, (terms, rows), excess)
    np.add.at(sums, (terms[~paired], columns[~paired]), excess[~paired])
    return sums.max(axis=1)


def _starts(inputs: Complexes) -> tuple[Complexes, Complexes]:
    """The fewest orthonormal states that span the inputs; the inputs themselves wherever they are orthogonal."""
    touching = np.flatnonzero(np.abs(inputs).max(axis=(0, 1)) > _NEGLIGIBLE)
    pieces = inputs[:, :, touching]
    lengths = np.linalg.norm(pieces, axis=1)
    starts = pieces / np.maximum(lengths, _NEGLIGIBLE)[:, None]
    if np.abs(starts.conj().mT @ starts - np.eye(len(touching))).max() < _NEGLIGIBLE:
        own_shares = lengths[:, :, None] * np.eye(len(touching))
    else:
        starts, strengths, mixing = np.linalg.svd(pieces, full_matrices=False)
        rank = max(1, np.count_nonzero(strengths.max(axis=0) > _NEGLIGIBLE))
        starts = starts[:, :, :rank]
        own_shares = (strengths[:, :, None] * mixing)[:, :rank]
    shares = np.zeros((len(inputs), starts.shape[2], inputs.shape[2]), complex)
    shares[:, :, touching] = own_shares
    return np.ascontiguousarray(starts.mT), shares
