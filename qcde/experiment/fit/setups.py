"""A data set's operators, evaluated once with the free parameters and the columns left as variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from qcde.arrays import Complexes
from qcde.errors import InputError
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import Equations, as_operator
from qcde.experiment.device.state_expressions import WrittenState, state_at
from qcde.experiment.document.fields import under
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import Unit
from qcde.physics.measurement.problem import Setup
from qcde.physics.operators import Operator
from qcde.physics.prepared import Prepared
from qcde.physics.problem import Model
from qcde.physics.states import state_vector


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

    definitions: Definitions
    system: Device
    device: Equations
    unknowns: tuple[Unknown, ...]

    @cached_property
    def _constants(self) -> Scope:
        return self.definitions.scope(self.definitions.constants(), self.system.scope.levels)

    def scope(self, numbers: Mapping[str, float]) -> Scope:
        """That of `[fit]`, which has the columns, and neither the controls nor `t`."""
        return self._constants.varying({each.name: self._value(each, numbers) for each in self.unknowns})

    def device_scope(self, numbers: Mapping[str, float]) -> Scope:
        parameters = {each.name: self._value(each, numbers) for each in self.unknowns if each.is_parameter}
        return self.system.scope.varying(parameters)

    def _value(self, unknown: Unknown, numbers: Mapping[str, float]) -> Value:
        if unknown.variable in numbers:
            return self.definitions.constant(float(numbers[unknown.variable]), unknown.unit)
        return self.definitions.variable(unknown.variable, unknown.unit)


@dataclass(frozen=True, eq=False)
class WrittenSetup:
    """The `SetupSource` of a data set. `observables` holds each expression with the size of its column's unit."""

    symbolic: SymbolicDevice
    key: str
    initial: WrittenState | Node
    """A node is a density matrix."""
    observables: tuple[tuple[Node, float], ...]

    @cached_property
    def in_matrices(self) -> frozenset[str]:
        typical = {each.variable: each.typical for each in self.symbolic.unknowns}

        def needs_number(name: str) -> bool:
            try:
                self.setup({other: value for other, value in typical.items() if other != name})
            except InputError:
                return True
            return False

        try:
            self.setup({})
        except InputError:
            return frozenset(filter(needs_number, typical))
        return frozenset()

    @cached_property
    def in_model(self) -> frozenset[str]:
        used = self.symbolic.system.names
        return frozenset(each.variable for each in self.symbolic.unknowns if each.is_parameter and each.name in used)

    def model(self, numbers: Mapping[str, float]) -> Model:
        return self.symbolic.system.model(self.symbolic.device_scope(numbers))

    def setup(self, numbers: Mapping[str, float]) -> Setup:
        device = self.symbolic.device
        scope = self.symbolic.device_scope(numbers)
        own = self.symbolic.scope(numbers)
        model = replace(device, t1={}, t2={}).model(scope, None)
        observables = tuple(_operator(tree, own, 1 / size) for tree, size in self.observables)
        return Setup(model, tuple(device.decays(scope).values()), self._initial(own), observables)

    def _initial(self, scope: Scope) -> Complexes | Operator:
        key = f"{self.key}.initial"
        with under(key):
            if isinstance(self.initial, Node):
                return _operator(self.initial, scope)
            state = state_at(self.initial, scope, scope.levels, key)
            return state.amplitudes if isinstance(state, Prepared) else state_vector(state, scope.levels, key)


def _operator(tree: Node, scope: Scope, factor: float = 1.0) -> Operator:
    return as_operator(evaluate(tree, scope).on(scope.size).scaled(factor), scope.levels)
