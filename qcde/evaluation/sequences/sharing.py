"""Which part of its evolution each row can take over from another.

Sorted by their steps, with the longer of two like steps first, the rows form a prefix tree. A row leaves the one before
it where they first differ, and takes its state from the row that evolved through that place.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals


class Position(NamedTuple):
    """A place in a sequence: so long after the start of a step."""

    step: int
    offset: float


@dataclass(frozen=True, eq=False)
class Branch:
    row: int
    start: Position | None
    """Where it takes over the state of another row, or None if it starts afresh."""
    stops: list[tuple[Position, int]]
    """Where later rows leave it, and which."""


def branches(variants: Array, kinds: list[Reals], lengths: Reals, lookahead: float) -> list[Branch]:
    """The rows, in an order in which each comes after the one that it leaves.

    Rows of different `variants` share nothing. `kinds` has for each step what it plays, of shape (rows, numbers), and
    `lengths` is (rows, steps). A filter that looks ahead makes rows differ that much sooner.
    """
    keys = [variants.astype(float)]
    steps = [-1]
    is_length = [False]
    for step, kind in enumerate(kinds):
        keys += [*kind.T, -lengths[:, step]]
        steps += [step] * (kind.shape[1] + 1)
        is_length += [False] * kind.shape[1] + [True]
    order = np.lexsort(keys[::-1])
    table = np.column_stack(keys)[order]
    differs = np.column_stack([table[1:] != table[:-1], np.ones(len(order) - 1, bool)])
    found: list[Branch] = []
    ancestors: list[Branch] = []
    for row, key in zip(order.tolist(), [0, *differs.argmax(axis=1).tolist()], strict=True):
        if key == 0:
            start = None
            ancestors = []
        elif key == len(keys):
            start = Position(len(kinds), 0.0)
        else:
            start = Position(steps[key], float(lengths[row, steps[key]]) if is_length[key] else 0.0)
            start = _earlier(start, lengths[row], lookahead) if lookahead else start
        if start is not None:
            while (begun := ancestors[-1].start) is not None and begun > start:
                ancestors.pop()
            ancestors[-1].stops.append((start, row))
        ancestors.append(Branch(row, start, []))
        found.append(ancestors[-1])
    return found


def _earlier(position: Position, lengths: Reals, time: float) -> Position:
    step = position.step
    offset = position.offset - time
    while offset < 0 and step > 0:
        step -= 1
        offset += float(lengths[step])
    return Position(step, max(offset, 0.0))
