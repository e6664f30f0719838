"""A device: its subsystems, parameters, controls, lines and noise. A gate, a fit and a circuit all start from it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.hamiltonian import Equations
from qcde.experiment.device.lines import gain_of, virtual_z_of
from qcde.experiment.document.fields import under
from qcde.experiment.language import algebra
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.quantities import Clock, Quantity
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.trial_points import TrialPoints
from qcde.experiment.language.units import NO_UNIT, Unit
from qcde.experiment.sections.controls import WrittenControl
from qcde.physics.dressing import Dressed, at_idle, dress
from qcde.physics.operators import Sparse
from qcde.physics.problem import Model
from qcde.pulses.control import Control, Grid


@dataclass(frozen=True, eq=False)
class Device:
    """While a document is read, it holds as much as has no mistake, and `equations` is None if there is any."""

    definitions: Definitions
    scope: Scope
    written: tuple[WrittenControl, ...]
    controls: tuple[Control, ...]
    has_all_controls: bool
    grid: Grid | None
    """That of `[pulse]`, if there is one."""
    padding: float
    """How long the lines are given to settle, before and after whatever is played."""
    exact: frozenset[str] = frozenset()
    equations: Equations | None = None
    resting: frozenset[str] = frozenset()
    """The subsystems that are no qubits, and so stay in level 0 when a frequency is found."""
    imposed: Mapping[str, float] = field(default_factory=dict)
    """The frequencies that are not found from H, as those of `system.frequencies`."""
    has_mistakes: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """The evaluated terms stay behind when a problem is sent to another process."""
        return vars(self) | {"scope": replace(self.scope, shared={})}

    @property
    def clock(self) -> Clock:
        return self.definitions.clock

    @property
    def levels(self) -> Mapping[str, int]:
        return self.scope.levels

    @property
    def parameters(self) -> Mapping[str, float]:
        """The nominal values, each in its own unit; the real part of a complex one."""
        return {name: each.number.real for name, each in self.definitions.parameters.items()}

    @property
    def units(self) -> dict[str, Unit]:
        """Of the parameters, the controls and their channels."""
        units = {name: each.unit for name, each in self.definitions.parameters.items()}
        return units | {
            name: each.unit for each in self.written for name in (each.control.name, *each.control.channels)
        }

    @property
    def trees(self) -> list[Node]:
        """The expressions of the Hamiltonian and the noise."""
        return self.equations.trees if self.equations else []

    @property
    def names(self) -> frozenset[str]:
        """Those that the Hamiltonian and the noise depend on."""
        return self.scope.dependencies(name for tree in self.trees for name in tree.names)

    @property
    def sound(self) -> Equations:
        """The equations of a device that is known to have no mistake."""
        assert self.equations
        return self.equations

    @cached_property
    def trial_points(self) -> TrialPoints:
        return TrialPoints(self.controls, self.grid or Grid(1.0, 1, self.padding), self.scope.size)

    def on(self, levels: Mapping[str, int], grid: Grid | None, controls: tuple[Control, ...]) -> Device:
        """With other levels, on another grid, or with other lines and limits."""
        if (levels, grid) == (self.levels, self.grid) and controls is self.controls:
            return self
        if min(levels.values()) < 2:
            raise bad_input("system.levels", "a subsystem needs two levels or more")
        limits.check(math.prod(levels.values()), limits.DIMENSION, "the number of states", "system.levels")
        scope = self.scope if levels == self.levels else self.scope.with_levels(levels)
        return replace(self, scope=scope, grid=grid, controls=controls)

    def with_gains(self, names: Iterable[str]) -> Device:
        """With these gains of controls among its parameters, where they are 1."""
        parameters = {**self.definitions.parameters, **dict.fromkeys(names, Quantity(1.0))}
        return replace(self, definitions=replace(self.definitions, parameters=parameters))

    @property
    def gains(self) -> list[str]:
        return [gain_of(each.name) for each in self.controls]

    def unit_of(self, parameter: str) -> Unit:
        """That of a parameter that is to be varied, which may be the gain of a control."""
        if parameter in self.gains:
            return NO_UNIT
        with under(f"parameters.{parameter}"):
            return self.definitions.nominal(parameter).unit

    def scope_at(
        self,
        parameters: Mapping[str, float] | None = None,
        variables: Mapping[str, Unit] | None = None,
        virtual_z: Mapping[str, float] | None = None,
    ) -> Scope:
        """With some parameters at other values, some left as variables, and the tones of some qubits turned."""
        definitions = self.definitions
        values = {name: definitions.constant(float(x), self.unit_of(name)) for name, x in (parameters or {}).items()}
        values |= {name: definitions.variable(name, unit) for name, unit in (variables or {}).items()}
        values |= {virtual_z_of(qubit): algebra.number(angle) for qubit, angle in (virtual_z or {}).items()}
        return self.scope.varying(values)

    def model(self, scope: Scope | None = None) -> Model:
        """H and the jump operators in the frame in which they are written. With variables, less can be checked."""
        scope = scope or self.scope
        return self.sound.model(scope, None if scope.has_unknowns else self.trial_points)

    def idle(self, scope: Scope | None = None) -> Sparse:
        """H with every control at idle, at t = 0."""
        return at_idle(self.sound.hamiltonian_at(scope or self.scope, None), self.controls, self.scope.size)

    def dressed(self, scope: Scope | None = None) -> Dressed:
        return dress(self.idle(scope), self.levels)

    @cached_property
    def frequencies(self) -> Mapping[str, float]:
        """That of each subsystem's frame, in radians per unit of time, at the nominal parameters.

        It is the dressed frequency from 0 to 1, as the mean over the other qubits' being in 0 and 1.
        """
        if self.levels.keys() <= self.imposed.keys():
            return {name: self.imposed[name] for name in self.levels}
        limits.check(self.scope.size, limits.DENSE_DIMENSION, "the number of states to dress")
        if self.sound.drifts_in_time(self.scope, self.trial_points):
            fix = "write H with its real frequencies, or state each in system.frequencies"
            raise bad_input(None, f"a qubit has a frequency only if H does not depend on t at idle; {fix}")
        qubits = [name for name in self.levels if name not in self.resting]
        try:
            dressed = self.dressed()
            found = {name: dressed.frequency(name, qubits) for name in self.levels if name not in self.imposed}
        except InputError as error:
            fix = 'state it in system.frequencies, or give a subsystem that is no qubit the role "ground"'
            raise bad_input(None, f"a qubit's frequency needs {error}; {fix}") from None
        return {name: {**found, **self.imposed}[name] for name in self.levels}
