"""States that operators define: an operator applied to another state, and an operator's ground state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qcde.arrays import Complexes
from qcde.errors import bad_input
from qcde.physics.dressing import lowest_eigenpairs
from qcde.physics.operators import Sparse, is_hermitian, norm_bound

_ROUNDING = 1e-12
_DEGENERATE = 1e-10
"""A gap below this share of the operator's norm leaves the eigenvector to rounding, in its sixth digit."""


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
    if not is_hermitian(operator):
        raise bad_input(None, "the operator is not Hermitian, so it has no lowest eigenstate")
    (lowest, second), vector = lowest_eigenpairs(operator / (norm_bound(operator) or 1), 2)
    if second - lowest <= _DEGENERATE:
        fix = "add a small term that favours the state you mean, and give every subsystem a term"
        raise bad_input(None, f"the operator's lowest eigenvalue is degenerate, so it picks no state; {fix}")
    largest = vector[np.argmax(np.abs(vector) > (1 - 1e-6) * np.abs(vector).max())]
    return Prepared(vector * abs(largest) / largest)
