"""From written states and operators to arrays on the whole space, with roles, dressing and changed levels applied."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.errors import InputError, bad_input
from qcde.experiment import sizes
from qcde.experiment.device.state_expressions import (
    StateExpression,
    WrittenState,
    hermitian_operator,
    state_at,
)
from qcde.experiment.document.fields import under
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.operators import blocks_of
from qcde.experiment.language.quantities import Clock
from qcde.experiment.language.syntax import Node
from qcde.physics import dressing
from qcde.physics.operators import Sparse
from qcde.physics.prepared import Prepared
from qcde.physics.roles import Layout
from qcde.physics.states import on_other_levels, short_name, state_vector


@dataclass(frozen=True, eq=False)
class StateSpace:
    """One member's space. Kets on it have the shape (dimension, environment, states times those of the spectators)."""

    scope: Scope
    layout: Layout
    written: Layout
    """For the levels at which the experiment was written, to which lists of amplitudes and matrices refer."""
    idle: Sparse | None
    """H at idle, if labels mean its eigenstates."""
    has_loss: bool
    clock: Clock | None = None

    def prepared(self, state: WrittenState, key: str) -> Prepared:
        """The state on the subsystems that have no role, in the bare basis."""
        found = state_at(self._resized(state, key), self.scope, self.layout.active, key)
        if isinstance(found, Prepared):
            return found
        amplitudes = state_vector(found, self.layout.active, key)
        return Prepared(amplitudes, None, amplitudes)

    def kets(self, states: Mapping[str, WrittenState]) -> tuple[Complexes, tuple[str, ...]]:
        """The states, given by their keys, and a short name for each ket."""
        prepared = [self.prepared(state, key) for key, state in states.items()]
        names = self.labels([short_name(each.amplitudes, self.layout.active) for each in prepared])
        if self.idle is None or all(each.operator is None and each.base is not None for each in prepared):
            return self.embedded(np.column_stack([each.amplitudes for each in prepared])), names
        return np.concatenate([self._dressed_base(each) for each in prepared], axis=2), names

    def embedded(self, columns: Complexes) -> Complexes:
        """Amplitudes of the labels, a state a column, as kets."""
        kets = self.layout.embed(columns)
        if self.idle is None:
            return kets
        try:
            return dressing.dressed(self.idle, kets, self.layout.levels)
        except InputError as error:
            fix = 'set the `idle` of the controls to where the device rests, or use basis = "bare"'
            raise bad_input("target.basis", f'"dressed" needs {error}; {fix}') from None

    def labels(self, names: list[str]) -> tuple[str, ...]:
        """Each name once for every state of the spectators."""
        watched = itertools.product(*([f" {name}=0", f" {name}=1"] for name in self.layout.spectators))
        return tuple(name + "".join(rest) for name, rest in itertools.product(names, watched))

    def operator(self, tree: Node, key: str, levels: Mapping[str, int] | None = None) -> Sparse:
        """A constant Hermitian operator without a unit, on the subsystems `levels` or else on all. It stays bare."""
        return hermitian_operator(tree, self.scope, levels or self.layout.levels, key)

    def eigenkets(self, operator: Sparse, key: str) -> tuple[Reals, Complexes]:
        """The eigenvalues that are not 0 of an operator on the subsystems without a role, and their bare kets.

        The eigenvectors lie along the axis of the environment, each eigenvalue repeating for every thermal state.
        """
        layout = self.layout
        with under(key):
            blocks_of(operator)
        watching = 2 ** len(layout.spectators)
        thermal = len(layout.populations)
        sizes.check_kets(self.scope.size, len(np.unique(operator.nonzero()[0])) * thermal * watching, key)
        values, vectors = dressing.nonzero_eigenpairs(operator)
        return values, layout.embed(vectors).reshape(self.scope.size, -1, watching)

    def _resized(self, state: WrittenState, key: str) -> WrittenState:
        if self.written is self.layout:
            return state
        if isinstance(state, StateExpression):
            return state if state.to is None else replace(state, to=self._resized(state.to, f"{key}.to"))
        return on_other_levels(state, self.written.active, self.layout.active, key)

    def _dressed_base(self, state: Prepared) -> Complexes:
        if state.base is None:
            return self.layout.embed(state.amplitudes[:, None])
        kets = self.embedded(state.base[:, None])
        if state.operator is not None:
            kets = (self.layout.embed_operator(state.operator) @ kets.reshape(len(kets), -1)).reshape(kets.shape)
        return kets / np.linalg.norm(kets, axis=0)
