"""A block's operators cut into SIMD vectors, in one of two ways.

*Across states*, each lane holds a state of its own, and a slot of the pattern is one entry of H. That fills the lanes
only if there are eight pulses, members or columns. *Along the state*, a vector holds eight successive amplitudes, and a
slot is a run of eight entries on one diagonal of H. Operators on a tensor product have few diagonals, so most of these
runs are full.

Many slots are equal for every pulse, as the many copies of σx in a chain of spins are. They share one entry of a
table, so that each step assembles, bounds and scales it once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qcde.arrays import Array
from qcde.evaluation.fast.blocks import entry_terms
from qcde.evaluation.fast.kernels.adjoint import DrivenSlots
from qcde.evaluation.fast.kernels.chebyshev import Pattern, Table
from qcde.evaluation.fast.kernels.jobs import Operators
from qcde.jit.planes import LANES


class Tiling(NamedTuple):
    pattern: Pattern
    adjoint: Pattern
    """Of H†, on the same table."""
    table: Table
    driven: DrivenSlots

    @property
    def rows(self) -> int:
        """The vectors of one state."""
        return len(self.pattern.row_starts) - 1

    @property
    def slots(self) -> int:
        return int(self.pattern.row_starts[-1])


class _Entries(NamedTuple):
    terms: Array
    rows: Array
    columns: Array
    is_diagonal: Array
    """Whether it is on the real diagonal. The imaginary one counts among the other entries."""
    values: Array
    """Of shape (entries, members)."""


def tiled(operators: Operators, along_state: bool) -> Tiling:
    """The patterns and the table for one of the two ways."""
    size = len(operators.row_starts) - 1
    width = LANES if along_state else 1
    rows = -(-size // width)
    is_hermitian = not operators.damping.any()
    entries = _entries(operators, size, rows * width)
    if not is_hermitian:
        entries = _with_adjoint(entries, rows * width)
    row, lane = np.divmod(entries.rows, width)
    offset = entries.columns * (LANES // width) - lane

    # A slot's key sorts it by row, with the diagonal first, and then by offset. Every row has a diagonal.
    span = (rows + 2) * LANES
    keys = row * span + np.where(entries.is_diagonal, 0, offset + LANES)
    diagonal_keys = np.arange(rows * (2 - is_hermitian)) * span
    keys, slot = np.unique(np.concatenate([keys, diagonal_keys]), return_inverse=True)
    slot = slot[: len(row)]
    (slot_rows, slot_offsets) = np.divmod(keys, span)
    on_diagonal = slot_offsets == 0
    slot_offsets = np.where(on_diagonal, slot_rows % rows * LANES, slot_offsets - LANES)

    places, models = _equal_slots(entries, slot, lane, on_diagonal)
    table = _table(operators, entries, slot, lane, places, models, int(on_diagonal[models].sum()), along_state)
    row_starts = np.append(np.flatnonzero(on_diagonal), len(keys)).astype(np.uintp)
    slots = np.column_stack([slot_offsets, places]).astype(np.int32)
    pattern = Pattern(row_starts[: rows + 1], slots)
    own = slice(int(row_starts[rows]))
    driven = _driven(table, slot_rows[own], slots[own])
    return Tiling(pattern, pattern if is_hermitian else Pattern(row_starts[rows:], slots), table, driven)


def _entries(operators: Operators, size: int, padded: int) -> _Entries:
    """Rows that only fill up the last vector copy the last diagonal entry, so as not to widen the spectrum."""
    terms = entry_terms(operators)
    slots = operators.entry_slots.astype(int)
    entries = _Entries(terms, operators.entry_rows, operators.slot_columns[slots], slots < size, operators.values.T)
    if padded == size:
        return entries
    last = np.flatnonzero(slots == size - 1)
    extra = np.arange(size, padded)
    copies = _Entries(*(each[np.repeat(last, len(extra))] for each in entries))
    return _joined(entries, copies._replace(rows=np.tile(extra, len(last)), columns=np.tile(extra, len(last))))


def _with_adjoint(entries: _Entries, shift: int) -> _Entries:
    """The rows of H† follow those of H."""
    mirrored = entries._replace(rows=entries.columns + shift, columns=entries.rows, values=entries.values.conj())
    return _joined(entries, mirrored)


def _joined(first: _Entries, second: _Entries) -> _Entries:
    return _Entries(*map(np.concatenate, zip(first, second, strict=True)))


def _equal_slots(entries: _Entries, slot: Array, lane: Array, on_diagonal: Array) -> tuple[Array, Array]:
    """The place of each slot in the table, and for each place one slot that has it.

    Slots are compared by a 63-bit hash of all their terms, lanes and values. The last bit puts the diagonal first.
    """
    words = np.ascontiguousarray(entries.values + 0.0).view(np.uint64)  # the sum turns −0 into 0
    salts = _mixed(np.arange(1, words.shape[1] + 1, dtype=np.uint64))
    roles = _mixed((entries.terms * LANES + lane + 1).astype(np.uint64))
    hashes = np.zeros(len(on_diagonal), np.uint64)
    np.add.at(hashes, slot, _mixed(_mixed(words + salts).sum(axis=1) ^ roles))
    hashes = (hashes >> np.uint64(1)) | ((~on_diagonal).astype(np.uint64) << np.uint64(63))
    _, models, places = np.unique(hashes, return_index=True, return_inverse=True)
    return places, models


def _mixed(words: Array) -> Array:
    """The finalizer of the SplitMix64 generator: each bit of the result depends on every bit of the word."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _table(
    operators: Operators,
    entries: _Entries,
    slot: Array,
    lane: Array,
    places: Array,
    models: Array,
    diagonals: int,
    along_state: bool,
) -> Table:
    chosen = np.flatnonzero(models[places[slot]] == slot)
    size = len(models)
    keys, contribution = np.unique(entries.terms[chosen] * size + places[slot[chosen]], return_inverse=True)
    members = entries.values.shape[1]
    width = LANES if along_state else 1
    values = np.zeros((members, width, len(keys)), entries.values.dtype)
    values[:, lane[chosen], contribution] = entries.values[chosen].T
    term_starts = np.searchsorted(keys, np.arange(len(operators.damping) + 1) * size).astype(np.uintp)
    rows = values.reshape(members * width, len(keys))
    return Table(term_starts, (keys % size).astype(np.uintp), rows, operators.damping, diagonals, size, along_state)


def _driven(table: Table, rows: Array, slots: Array) -> DrivenSlots:
    places = np.unique(table.places[table.term_starts[1] :])
    is_driven = np.zeros(table.size, bool)
    is_driven[places] = True
    chosen = np.flatnonzero(is_driven[slots[:, 1]])
    chosen = chosen[np.argsort(slots[chosen, 1], kind="stable")]
    starts = np.append(np.searchsorted(slots[chosen, 1], places), len(chosen)).astype(np.uintp)
    return DrivenSlots(places, starts, np.column_stack([rows[chosen], slots[chosen, 0]]).astype(np.int32))
