"""The members of an ensemble whose device falls apart: the core's as usual, each with its parts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import sizes
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import HAMILTONIAN
from qcde.experiment.members import MemberSource
from qcde.experiment.parts.separation import conflicts
from qcde.experiment.parts.terms import CORE, shares
from qcde.experiment.phrases import listed
from qcde.experiment.sections.avoid import WrittenAvoid
from qcde.experiment.sections.ensemble import Variation
from qcde.experiment.targets.kind import BuiltTarget
from qcde.physics.problem import Member, Model, Operator, Part, Problem
from qcde.physics.roles import Thermal

_NOISE = ("collapse", "loss", "collapse_names", "loss_names")


@dataclass(frozen=True, eq=False)
class SeparatedSource:
    """The `ModelSource` of a problem with parts."""

    whole: MemberSource
    core: MemberSource
    parts: tuple[Device, ...]
    """Each on core ⊗ part, with its own terms and noise."""
    avoid: tuple[tuple[WrittenAvoid, ...], ...]
    """For each part, its share in each bound of `[[avoid]]`."""

    @classmethod
    def of(cls, whole: MemberSource, pieces: Sequence[Device]) -> SeparatedSource:
        """Checks the roles too, since the core's target knows only some of them."""
        core, *parts = pieces
        whole.targets[0].space(whole.device.scope, Model(()), ())
        targets = {each: replace(each, others=_only(each.others, core.levels)) for each in whole.targets}
        own = tuple(targets[each] for each in whole.targets)
        part_of = {name: at for at, each in enumerate(parts) for name in each.levels if name not in core.levels}
        split = [(each, shares(each.tree, whole.device.scope, part_of)) for each in whole.avoid if each.tree]
        in_core, *in_parts = (
            tuple(replace(each, tree=trees.get(at)) for each, trees in split) for at in (CORE, *range(len(parts)))
        )
        return cls(whole, replace(whole, device=core, targets=own, avoid=in_core), tuple(parts), tuple(in_parts))

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.whole.parameters

    def ensemble(self, variations: Sequence[Variation]) -> tuple[tuple[Member, ...], list[BuiltTarget]]:
        members, built = self.core.ensemble(variations)
        return self._with_parts(members, self.parts), built

    def virtual_zs(self, order: int | None = None) -> Sequence[Mapping[str, float]]:
        return [{}]

    def rebuilt(self, problem: Problem) -> tuple[Member, ...]:
        if not problem.has_parts:
            members = tuple(replace(each, model=_all_noise(each), parts=()) for each in problem.members)
            return self.whole.rebuilt(replace(problem, members=members))
        parts = [
            each.on({name: problem.all_levels[name] for name in each.levels}, problem.grid, problem.controls)
            for each in self.parts
        ]
        return self._with_parts(self.core.rebuilt(problem), parts)

    def derivative(self, problem: Problem, member: Member, name: str, is_sudden: bool = False) -> Operator:
        return self.whole.derivative(problem, member, name, is_sudden)

    def hamiltonian_in(self, problem: Problem, member: Member, changes: Mapping[str, float]) -> Operator:
        problem.require_whole("H as a function of its parameters")
        return self.whole.hamiltonian_in(problem, member, changes)

    def terms(self) -> tuple[tuple[str, Operator], ...]:
        """Each term of H as it was written. One that acts on several parts is listed for each, on its own space."""
        found = [
            (text, device, operator)
            for device in (self.core.device, *self.parts)
            for text, operator in device.sound.terms(device.scope)
            if text != "0"
        ]
        shared = {text for text, own, _ in found if any(text == each and own is not other for each, other, _ in found)}
        return tuple((f"{text}, on {self._name(own)}" if text in shared else text, each) for text, own, each in found)

    def _name(self, device: Device) -> str:
        return listed(self._own_levels(device) or device.levels, "and")

    def _own_levels(self, device: Device) -> dict[str, int]:
        return {name: count for name, count in device.levels.items() if name not in self.core.device.levels}

    def _with_parts(self, members: Sequence[Member], devices: Sequence[Device]) -> tuple[Member, ...]:
        """A member that already has parts keeps to their kinds of noise."""
        dimension = len(members[0].target.inputs)
        columns = members[0].target.inputs[0].size
        sizes.check_kets(dimension, dimension * columns * len(members), "target")
        finished = []
        for member in members:
            earlier: Sequence[Part | None] = member.parts or [None] * len(devices)
            try:
                own = zip(devices, earlier, self.avoid, strict=True)
                parts = tuple(self._part(*each, member, len(members)) for each in own)
                for at, rival in conflicts(member.model, [part.model for part in parts], dimension).items():
                    found = f"the coupling to {self._name(devices[at])} does not commute with {rival}"
                    raise bad_input(HAMILTONIAN, f"{found}, so the subsystems cannot be evolved apart")
            except InputError as error:
                raise self.core.naming_member(error, member.parameters) from None
            finished.append(replace(member, parts=parts))
        return tuple(finished)

    def _part(
        self, device: Device, like: Part | None, avoid: Sequence[WrittenAvoid], member: Member, count: int
    ) -> Part:
        scope = device.scope_at(member.parameters)
        model = device.model(scope)
        model = model.with_noise_as_in(like.model) if like else model
        levels = self._own_levels(device)
        roles = self.whole.targets[0].others
        starts = [
            role.populations(n) if isinstance(role := roles[name], Thermal) else np.eye(n)[0]
            for name, n in levels.items()
        ]
        kept = [np.arange(n) < (1 if roles[name] == "ground" else n) for name, n in levels.items()]
        part = Part(
            levels, model, reduce(np.kron, starts), reduce(np.kron, kept), tuple(each.operator(scope) for each in avoid)
        )
        counts = sizes.Sizes(device.scope.size, 1, len(part.populations), count, self.whole.ensemble_key)
        sizes.check_kets(counts.dimension, counts.environment * len(self.parts) * count, "system.levels")
        sizes.check_model(model, counts, device.controls, device.grid or self.whole.grid, device.trial_points)
        return part


def _all_noise(member: Member) -> Model:
    """Tells the whole device which kinds of noise to keep. Its operators are never used."""
    noise: dict[str, Any] = {kind: sum((getattr(each, kind) for each in member.models), ()) for kind in _NOISE}
    return replace(member.model, **noise)


def _only(roles: Mapping[str, Any], names: Mapping[str, int]) -> dict[str, Any]:
    return {name: role for name, role in roles.items() if name in names}
