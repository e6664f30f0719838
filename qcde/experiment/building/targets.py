"""What a QuTiP user means by a target, as the `[target]` table that says so."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qutip import Qobj

from qcde.arrays import Complexes
from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.building.store import (
    Store,
    as_operator,
    as_qobj,
    as_sparse,
    is_matrix,
    require_order,
    subsystem_sizes,
)
from qcde.physics.states import label_of
from qcde.signatures import described

_ROUNDING = 1e-12
_FAR_FROM_UNITARY = 0.5
_MOST_DROPPED = 1e-10
"""The population that a ket may have in the levels that the model leaves out."""


def target_table(target: Any) -> Any:
    """A gate, two states or a list of pairs of states, as a table that still holds the objects."""
    if isinstance(target, Mapping):
        return target
    shape = getattr(target, "shape", None) if _is_object(target) else (2, 2)
    if shape is None or len(shape) != 2 or 1 in shape:
        raise bad_input("target", f"needs a gate, or a pair of kets (initial, final), got {described(target)}")
    if not isinstance(target, list | tuple) or not target:
        return {"gate": target}
    if len(target) == 2 and all(_is_row(row) and len(row) == 2 for row in target):
        return _two_by_two(target)
    if all(map(_is_pair, target)):
        return {"pairs": list(target)}
    return {"initial": target[0], "final": target[1]} if len(target) == 2 else {"gate": target}


def _is_object(value: object) -> bool:
    return is_matrix(value) or isinstance(value, Mapping | np.ndarray)


def _is_row(value: object) -> bool:
    return isinstance(value, list | tuple) and not any(map(_is_object, value))


def _is_pair(value: object) -> bool:
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    return any(map(_is_object, value)) or all(isinstance(each, str) for each in value)


def _two_by_two(rows: Any) -> dict[str, Any]:
    """The rows of a gate, unless the brackets suggest two kets, or two pairs of labels."""
    two_kets = isinstance(rows, tuple) and all(isinstance(row, list) for row in rows)
    two_pairs = isinstance(rows, list) and all(isinstance(row, tuple) and _is_pair(row) for row in rows)
    if two_kets or two_pairs:
        states = '{"initial": …, "final": …}' if two_kets else '{"pairs": …}'
        raise bad_input("target", f'could be the rows of a gate, or states; write {{"gate": …}} or {states}')
    return {"gate": rows}


@dataclass(frozen=True)
class TargetFiles:
    """Turns the objects of a target into files, once it is known which subsystems the target speaks of."""

    store: Store
    active: Mapping[str, int]
    """The subsystems that have no role, in the order of `on`, with their levels in the model."""
    has_subspace: bool

    @classmethod
    def of(cls, target: object, store: Store) -> TargetFiles:
        """Where `on` or `others` has a mistake, which the reader will report, no order is checked."""
        table = target if isinstance(target, Mapping) else {}
        on = table.get("on")
        others = table.get("others")
        names = [on] if isinstance(on, str) else on
        if not isinstance(names, list):
            names = [name for name in store.levels if not isinstance(others, Mapping) or name not in others]
        is_sound = all(isinstance(name, str) and name in store.levels for name in names)
        return cls(store, {name: store.levels[name] for name in names} if is_sound else {}, "subspace" in table)

    @property
    def _uncut(self) -> dict[str, int]:
        """The active subsystems with the levels of the Hamiltonian's operators."""
        written = dict(zip(self.store.levels, self.store.dims, strict=False))
        return {name: written[name] for name in self.active} if self.store.is_cut else dict(self.active)

    def gate(self, value: Any, key: str) -> str:
        gate = as_operator(value, key)
        limits.check(gate.shape[0], limits.GATE_STATES, "the number of rows", key)
        if not self.has_subspace:
            require_order(gate, self.active, key)
        matrix = gate.full()
        if np.linalg.svd(matrix, compute_uv=False)[-1] < _FAR_FROM_UNITARY * np.linalg.norm(matrix, 2):
            fix = (
                "to move some states and leave the others free, give a pair of kets (initial, final) or a list of them"
            )
            raise bad_input(key, f"needs a unitary, got an operator that is far from one; {fix}")
        return self.store.array_file(matrix, key)

    def label(self, value: Any, key: str) -> str:
        """A basis ket of `subspace` as its label."""
        amplitudes = self._amplitudes(as_qobj(value, key), key)
        index = int(np.abs(amplitudes).argmax())
        is_basis_ket = np.abs(amplitudes - np.eye(1, len(amplitudes), index)).max() <= _ROUNDING
        if not (is_basis_ket and self.active and len(amplitudes) == math.prod(self.active.values())):
            fix = "for a gate on other states, give `pairs` of each ket and what the gate makes of it"
            raise bad_input(key, f"needs a label, or a basis ket with dims {list(self.active.values())}; {fix}")
        return label_of(index, self.active)

    def state(self, value: Any, key: str, may_be_mixed: bool) -> Any:
        """A ket or a pure density matrix as a file, and a mixed one as `{ density }`."""
        state = as_qobj(value, key)
        if not state.isoper:
            return self.store.array_file(self._amplitudes(state, key)[:, None], key)
        limits.check(as_operator(state, key).shape[0], limits.DENSE_DIMENSION, "the number of rows", key)
        matrix = state.full()
        weights, vectors = np.linalg.eigh(matrix)
        rounding = _ROUNDING * np.abs(matrix).max()
        is_positive = np.abs(matrix - matrix.conj().T).max() <= rounding and -rounding <= weights[0] < weights.sum()
        if is_positive and weights[-2] <= rounding and abs(weights[-1] - 1) < 1e-6:
            largest = vectors[np.abs(vectors[:, -1]).argmax(), -1]
            ket = Qobj(vectors[:, -1] * abs(largest) / largest, dims=[subsystem_sizes(state), [1]])
            return self.state(ket, key, False)
        if is_positive and may_be_mixed:
            return {"density": self.operator(state, key, in_order_of_on=True)}
        raise bad_input(key, _not_a_state(key, is_positive))

    def operator(self, value: Any, key: str, in_order_of_on: bool) -> str:
        """The name of a matrix on the active subsystems, which is kept in the order of `system.levels`."""
        operator = as_operator(value, key)
        sizes = self._uncut
        if operator.shape[0] != math.prod(sizes.values()):
            sizes = dict(self.active)
        in_system = {name: sizes[name] for name in self.store.levels if name in sizes}
        given = sizes if in_order_of_on else in_system
        require_order(operator, given, key)
        matrix = as_sparse(operator)
        if given and operator.shape[0] != math.prod(given.values()):
            raise bad_input(key, f"needs an operator with dims {list(given.values())}, got {described(operator)}")
        if given:
            places = np.arange(operator.shape[0]).reshape(list(given.values()))
            order = places.transpose([list(given).index(name) for name in in_system]).ravel()
            matrix = matrix[order][:, order]
        return self.store.named(matrix, list(in_system.values()), "S", key)

    def _amplitudes(self, ket: Qobj, key: str) -> Complexes:
        if not ket.isket:
            raise bad_input(key, f"needs a ket, got {described(ket)}")
        amplitudes = ket.full().ravel()
        sizes = self._uncut
        if sizes == self.active or len(amplitudes) != math.prod(sizes.values()):
            require_order(ket, self.active, key)
            return amplitudes
        require_order(ket, sizes, key)
        kept = amplitudes.reshape(list(sizes.values()))[tuple(map(slice, self.active.values()))].ravel()
        if np.linalg.norm(kept) ** 2 < (1 - _MOST_DROPPED) * np.linalg.norm(amplitudes) ** 2:
            fix = f"raise `levels`, or give a ket with the dims {list(self.active.values())}"
            raise bad_input(key, f"has population in the levels that `levels` leaves out; {fix}")
        return kept


def _not_a_state(key: str, is_positive: bool) -> str:
    found = "a mixed state" if is_positive else "an operator that is no state"
    if ".pairs" in key or key.endswith(".to"):
        return f"needs a ket, got {found}"
    if key.endswith("initial"):
        fix = 'to carry one operator into another, give ({"operator": A}, {"operator": B})'
        return f"needs a ket or a density matrix, got an operator that is not Hermitian and positive; {fix}"
    fix = 'for the largest or least expectation value of an operator O, give {"maximize": O} or {"minimize": O}'
    return f"needs a pure state, got {'a mixed state or a projector' if is_positive else found}; {fix}"
