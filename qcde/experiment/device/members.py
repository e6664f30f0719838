"""The members of an ensemble: a model and a target for each set of values of the parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits, sizes
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.derivative import hamiltonian_derivative
from qcde.experiment.device.fluctuating import hamiltonian_in
from qcde.experiment.device.hamiltonian import HAMILTONIAN, Device
from qcde.experiment.document.fields import under
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.probes import Probes
from qcde.experiment.language.quantities import Quantity
from qcde.experiment.sections.avoid import WrittenAvoid
from qcde.experiment.sections.ensemble import Variation, nominal
from qcde.experiment.targets.kind import BuiltTarget
from qcde.experiment.targets.table import WrittenTarget
from qcde.physics.operators import Sparse
from qcde.physics.problem import Member, Model, Operator, Problem
from qcde.pulses.control import Control, Grid


@dataclass(frozen=True, eq=False)
class Family:
    """An experiment's device and targets, as a function of its parameters. It is a problem's `ModelSource`."""

    definitions: Definitions
    scope: Scope
    device: Device
    targets: tuple[WrittenTarget, ...]
    """That of each member."""
    controls: tuple[Control, ...]
    grid: Grid
    ensemble_key: str
    written_levels: Mapping[str, int] | None = None
    """The levels for which amplitudes and gates were written, if the scope has others."""
    avoid: tuple[WrittenAvoid, ...] = ()
    _fixed_targets: dict[WrittenTarget, BuiltTarget] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """The caches stay behind when a problem is sent to another process."""
        return vars(self) | {"scope": replace(self.scope, shared={}), "_fixed_targets": {}}

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: each.number.real for name, each in self.definitions.parameters.items()}

    def ensemble(self, variations: Sequence[Variation]) -> tuple[tuple[Member, ...], list[BuiltTarget]]:
        members = []
        built = list[BuiltTarget]()
        for position, variation in enumerate(variations):
            model, target = self._member(variation.parameters, position, len(variations))
            built.append(target)
            _check_alike(built[0], target, self.targets[position])
            members.append(Member(model, target.target, variation.weight, variation.parameters, position))
        return self._with_avoided(members), built

    def terms(self) -> tuple[tuple[str, Operator], ...]:
        """Each term of H as it was written, with its operator at the nominal parameters."""
        return self.device.terms(self.scope)

    def rebuilt(self, problem: Problem) -> tuple[Member, ...]:
        family = self._for(problem)
        members = []
        for member in problem.members:
            model, built = family._member(member.parameters, member.position, len(problem.members), member.model)
            members.append(replace(member, model=model, target=built.target))
        return family._with_avoided(members)

    def derivative(self, problem: Problem, member: Member, name: str) -> Operator:
        scope = self._for(problem).scope_at(member.parameters)
        with under(f"parameters.{name}"):
            written = nominal(name, self.definitions)
        value = member.parameters.get(name, written.number.real)
        with under(HAMILTONIAN):
            return hamiltonian_derivative(self.device.hamiltonian, scope, self.definitions, name, value)

    def hamiltonian_in(self, problem: Problem, member: Member, changes: Mapping[str, float]) -> Operator:
        scope = self._for(problem).scope_at(member.parameters)
        values = {**self.parameters, **member.parameters}
        ranges = {name: (values[name], change) for name, change in changes.items()}
        return hamiltonian_in(self.device.hamiltonian, scope, self.definitions, ranges)

    def _for(self, problem: Problem) -> Family:
        """The same family on the problem's levels, grid and controls."""
        if (problem.levels, problem.grid) == (self.scope.levels, self.grid) and problem.controls is self.controls:
            return self
        scope = self.scope
        if problem.levels != scope.levels:
            if min(problem.levels.values()) < 2:
                raise bad_input("system.levels", "a subsystem needs two levels or more")
            limits.check(math.prod(problem.levels.values()), limits.DIMENSION, "the number of states", "system.levels")
            scope = replace(scope, levels=problem.levels, shared={})
        return replace(
            self,
            scope=scope,
            device=replace(self.device, probes=Probes(problem.controls, problem.grid, scope.size)),
            controls=problem.controls,
            grid=problem.grid,
            written_levels=None if scope is self.scope else self.scope.levels,
            _fixed_targets={},
        )

    def _with_avoided(self, members: Sequence[Member]) -> tuple[Member, ...]:
        """Members share an operator that does not depend on their parameters."""
        if not self.avoid:
            return tuple(members)
        nominal = [entry.operator(self.scope) for entry in self.avoid]

        def operators(member: Member) -> tuple[Sparse, ...]:
            scope = self.scope_at(member.parameters)
            return tuple(
                shared if scope.dependencies(entry.tree.names).isdisjoint(member.parameters) else entry.operator(scope)
                for entry, shared in zip(self.avoid, nominal, strict=True)
            )

        return tuple(replace(member, avoided=operators(member)) for member in members)

    def _member(
        self, parameters: Mapping[str, float], position: int, count: int, like: Model | None = None
    ) -> tuple[Model, BuiltTarget]:
        """One of `count` members, with only the kinds of noise that `like` has."""
        target = self.targets[position]
        scope = self.scope_at(parameters)
        try:
            model = self.device.model(scope)
            model = model.with_noise_as_in(like) if like else model
            counts = target.sizes(scope.levels, count, self.ensemble_key)
            built = self._built(target, scope, model, counts)
            counts = replace(counts, environment=len(built.target.populations))
            sizes.check_model(model, counts, self.controls, self.grid, self.device.probes)
        except InputError as error:
            raise self.naming_member(error, parameters) from None
        return model, built

    def scope_at(self, parameters: Mapping[str, float]) -> Scope:
        values = {}
        for name, number in parameters.items():
            with under(f"parameters.{name}"):
                values[name] = self.definitions.constant(float(number), nominal(name, self.definitions).unit)
        return self.scope.varying(values)

    def _built(self, target: WrittenTarget, scope: Scope, model: Model, counts: sizes.Sizes) -> BuiltTarget:
        is_fixed = not target.dressed and target.names.isdisjoint(scope.varied)
        if is_fixed and target in self._fixed_targets:
            return self._fixed_targets[target]
        sizes.check_target(counts, target.dressed)
        space = target.space(scope, model, self.controls, self.written_levels)
        built = target.build(space, self.device.clock, self.grid)
        if is_fixed:
            self._fixed_targets[target] = built
        return built

    def naming_member(self, error: InputError, parameters: Mapping[str, float]) -> InputError:
        """Says which member it is, where the mistake depends on its parameters."""
        units = {name: each.unit for name, each in self.definitions.parameters.items()}
        values = ", ".join(f"{name} = {Quantity(x, units[name])}" for name, x in parameters.items())
        depends = (
            "system.hamiltonian",
            "noise.collapse",
            "noise.loss",
            "target.basis",
            "target.frame",
            "target.initial.",
            "target.final.",
        )
        return InputError(
            *(
                replace(each, message=f"{each.message} (for the member with {values})")
                if values and (each.key or "").startswith(depends)
                else each
                for each in error.mistakes
            )
        )


def _check_alike(first: BuiltTarget, other: BuiltTarget, written: WrittenTarget) -> None:
    key = written.key
    if type(other.target) is not type(first.target):
        raise bad_input(key, "every member's target must be of the same kind, such as a state or an observable")
    if other.target.populations.shape != first.target.populations.shape:
        raise bad_input("target.initial", "must have as many eigenvalues that are not 0 for every member")
    if other.target.size != first.target.size:
        got = f"this one has {other.target.size}, and the first has {first.target.size}"
        raise bad_input(key, f"every member's gate must act on as many states; {got}")
    if other.up_to != first.up_to:
        raise bad_input(key, "perfect_entangler must be the gate of every member or of none")
