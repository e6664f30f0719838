"""The members of an ensemble whose device falls apart: the core's as usual, each with its parts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits, sizes
from qcde.experiment.device.hamiltonian import HAMILTONIAN
from qcde.experiment.device.members import Family
from qcde.experiment.device.parts.separation import Piece, Separation, conflicts
from qcde.experiment.language.probes import Probes
from qcde.experiment.phrases import listed
from qcde.experiment.sections.ensemble import Variation
from qcde.experiment.targets.kind import BuiltTarget
from qcde.physics.problem import Member, Model, Operator, Part, Problem
from qcde.physics.roles import Thermal

_NOISE = ("collapse", "loss", "collapse_names", "loss_names")


@dataclass(frozen=True, eq=False)
class SeparatedFamily:
    """The `ModelSource` of a problem with parts. Each part's family serves only for its scope and its device."""

    whole: Family
    core: Family
    parts: tuple[Family, ...]

    @classmethod
    def of(cls, whole: Family, separation: Separation) -> SeparatedFamily:
        """Checks the roles too, since the core's target knows only some of them."""
        kept = separation.core.scope.levels
        whole.targets[0].space(whole.scope, Model(()), ())
        targets = {each: replace(each, others=_only(each.others, kept)) for each in whole.targets}

        def family(piece: Piece) -> Family:
            own = tuple(targets[each] for each in whole.targets)
            return replace(whole, scope=piece.scope, device=piece.device, targets=own, _fixed_targets={})

        return cls(whole, family(separation.core), tuple(map(family, separation.parts)))

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.whole.parameters

    def ensemble(self, variations: Sequence[Variation]) -> tuple[tuple[Member, ...], list[BuiltTarget]]:
        members, built = self.core.ensemble(variations)
        return self._with_parts(members, self.parts), built

    def rebuilt(self, problem: Problem) -> tuple[Member, ...]:
        if not problem.has_parts:
            limits.check(problem.dimension, limits.DIMENSION, "the number of states", "system.levels")
            members = tuple(replace(each, model=_all_noise(each), parts=()) for each in problem.members)
            return self.whole.rebuilt(replace(problem, members=members))
        parts = [_on_levels_of(problem, family) for family in self.parts]
        return self._with_parts(self.core.rebuilt(problem), parts)

    def derivative(self, problem: Problem, member: Member, name: str) -> Operator:
        return self.whole.derivative(problem, member, name)

    def hamiltonian_in(self, problem: Problem, member: Member, changes: Mapping[str, float]) -> Operator:
        problem.require_whole("H as a function of its parameters")
        return self.whole.hamiltonian_in(problem, member, changes)

    def terms(self) -> tuple[tuple[str, Operator], ...]:
        """Each term of H as it was written. One that acts on several parts is listed for each, on its own space."""
        found = [
            (text, family, operator)
            for family in (self.core, *self.parts)
            for text, operator in family.terms()
            if text != "0"
        ]
        shared = {text for text, own, _ in found if any(text == each and own is not other for each, other, _ in found)}
        return tuple((f"{text}, on {self._name(own)}" if text in shared else text, each) for text, own, each in found)

    def _name(self, family: Family) -> str:
        return listed(self._own_levels(family) or family.scope.levels, "and")

    def _own_levels(self, family: Family) -> dict[str, int]:
        return {name: count for name, count in family.scope.levels.items() if name not in self.core.scope.levels}

    def _with_parts(self, members: Sequence[Member], families: Sequence[Family]) -> tuple[Member, ...]:
        """A member that already has parts keeps to their kinds of noise."""
        dimension = len(members[0].target.inputs)
        columns = members[0].target.inputs[0].size
        sizes.check_kets(dimension, dimension * columns * len(members), "target")
        finished = []
        for member in members:
            earlier: Sequence[Part | None] = member.parts or [None] * len(families)
            try:
                parts = tuple(self._part(*pair, member, len(members)) for pair in zip(families, earlier, strict=True))
                for at, rival in conflicts(member.model, [part.model for part in parts], dimension).items():
                    found = f"the coupling to {self._name(families[at])} does not commute with {rival}"
                    raise bad_input(HAMILTONIAN, f"{found}, so the subsystems cannot be evolved apart")
            except InputError as error:
                raise self.core.naming_member(error, member.parameters) from None
            finished.append(replace(member, parts=parts))
        return tuple(finished)

    def _part(self, family: Family, like: Part | None, member: Member, count: int) -> Part:
        model = family.device.model(family.scope_at(member.parameters))
        model = model.with_noise_as_in(like.model) if like else model
        levels = self._own_levels(family)
        roles = self.whole.targets[0].others
        starts = [
            role.populations(n) if isinstance(role := roles[name], Thermal) else np.eye(n)[0]
            for name, n in levels.items()
        ]
        kept = [np.arange(n) < (1 if roles[name] == "ground" else n) for name, n in levels.items()]
        part = Part(levels, model, reduce(np.kron, starts), reduce(np.kron, kept))
        counts = sizes.Sizes(family.scope.size, 1, len(part.populations), count, family.ensemble_key)
        sizes.check_kets(counts.dimension, counts.environment * len(self.parts) * count, "system.levels")
        sizes.check_model(model, counts, family.controls, family.grid, family.device.probes)
        return part


def _all_noise(member: Member) -> Model:
    """Tells the whole device which kinds of noise to keep. Its operators are never used."""
    noise = {kind: sum((getattr(each, kind) for each in member.models), ()) for kind in _NOISE}
    return replace(member.model, **noise)


def _only(roles: Mapping[str, Any], names: Mapping[str, int]) -> dict[str, Any]:
    return {name: role for name, role in roles.items() if name in names}


def _on_levels_of(problem: Problem, family: Family) -> Family:
    """A part's family on the problem's levels, grid and controls."""
    levels = {name: problem.all_levels[name] for name in family.scope.levels}
    if min(levels.values()) < 2:
        raise bad_input("system.levels", "a subsystem needs two levels or more")
    scope = family.scope if levels == family.scope.levels else family.scope.with_levels(levels)
    limits.check(scope.size, limits.DIMENSION, "the number of states of one part", "system.levels")
    device = replace(family.device, probes=Probes(problem.controls, problem.grid, scope.size))
    return replace(family, scope=scope, device=device, controls=problem.controls, grid=problem.grid)
