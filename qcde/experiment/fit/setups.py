"""A data set's operators, built by the device with the free parameters and the columns left as variables."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from qcde.arrays import Complexes
from qcde.errors import InputError
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import as_operator
from qcde.experiment.device.state_expressions import WrittenState, state_at
from qcde.experiment.document.fields import under
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import Unit
from qcde.physics.measurement import Setup
from qcde.physics.operators import Operator, Term
from qcde.physics.prepared import Prepared
from qcde.physics.problem import Model
from qcde.physics.states import state_vector
from qcde.scalar import ZERO, substituted


@dataclass(frozen=True)
class Unknown:
    """A free parameter or a column. `name` is what expressions call it, and its numbers are in `unit`."""

    name: str
    unit: Unit
    typical: float
    is_parameter: bool = True

    @property
    def variable(self) -> str:
        """A column may share its name with a control or with `t`, so its variable is marked."""
        return self.name if self.is_parameter else f"column {self.name}"


@dataclass(frozen=True, eq=False)
class SymbolicDevice:
    """The device, and the names that the expressions of `[fit]` may use, with some of them unknown."""

    device: Device
    unknowns: tuple[Unknown, ...]

    @property
    def typical(self) -> dict[str, float]:
        return {each.variable: each.typical for each in self.unknowns}

    @cached_property
    def in_model(self) -> frozenset[str]:
        return self.device.names.intersection(each.name for each in self.unknowns if each.is_parameter)

    @cached_property
    def _constants(self) -> Scope:
        return self.device.definitions.scope(self.device.definitions.constants(), self.device.levels)

    def scope(self, numbers: Mapping[str, float]) -> Scope:
        """That of `[fit]`, which has the columns, and neither the controls nor `t`."""
        return self._constants.varying({each.name: self._value(each, numbers) for each in self.unknowns})

    def device_scope(self, numbers: Mapping[str, float]) -> Scope:
        own = (each for each in self.unknowns if each.variable in self.in_model)
        return self.device.scope.varying({each.name: self._value(each, numbers) for each in own})

    def model(self, numbers: Mapping[str, float], played: Collection[str]) -> Model:
        """As written, but with the controls that are not played at their idle values, which often spares it `t`."""
        model = self.device.model(self.device_scope(numbers))
        idle = {
            channel: value
            for control in self.device.controls
            for channel, value in zip(control.channels, control.idle_values, strict=True)
            if control.name not in played
        }

        def idling(operator: Operator) -> Operator:
            terms = [Term(substituted(term.coefficient, idle), term.operator) for term in operator]
            return tuple(term for term in terms if term.coefficient != ZERO) or (terms[0],)

        return Model(idling(model.hamiltonian), tuple(map(idling, model.collapse)), tuple(map(idling, model.loss)))

    def _value(self, unknown: Unknown, numbers: Mapping[str, float]) -> Value:
        if unknown.variable in numbers:
            return self.device.definitions.constant(float(numbers[unknown.variable]), unknown.unit)
        return self.device.definitions.variable(unknown.variable, unknown.unit)


@dataclass(frozen=True, eq=False)
class WrittenSetup:
    """The `SetupSource` of a data set. `observables` holds each expression with the size of its column's unit."""

    symbolic: SymbolicDevice
    model: Callable[[Mapping[str, float]], Model]
    key: str
    initial: WrittenState | Node
    """A node is a density matrix."""
    observables: tuple[tuple[Node, float], ...]

    @property
    def in_model(self) -> frozenset[str]:
        return self.symbolic.in_model

    @cached_property
    def in_matrices(self) -> frozenset[str]:
        typical = self.symbolic.typical

        def fails(numbers: Mapping[str, float]) -> bool:
            try:
                self.setup(numbers)
            except InputError:
                return True
            return False

        suspects = typical if fails({}) else {}
        return frozenset(name for name in suspects if fails({k: x for k, x in typical.items() if k != name}))

    def setup(self, numbers: Mapping[str, float]) -> Setup:
        scope = self.symbolic.scope(numbers)
        observables = tuple(_operator(tree, scope, 1 / size) for tree, size in self.observables)
        return Setup(self.model(numbers), self._initial(scope), observables)

    def _initial(self, scope: Scope) -> Complexes | Operator:
        key = f"{self.key}.initial"
        with under(key):
            if isinstance(self.initial, Node):
                return _operator(self.initial, scope)
            state = state_at(self.initial, scope, scope.levels, key)
            return state.amplitudes if isinstance(state, Prepared) else state_vector(state, scope.levels, key)


def _operator(tree: Node, scope: Scope, factor: float = 1.0) -> Operator:
    return as_operator(evaluate(tree, scope).on(scope.size).scaled(factor), scope.levels)
