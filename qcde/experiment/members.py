"""The members of an ensemble: a model and a target for each set of values of the parameters."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from scipy import sparse

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.experiment import sizes
from qcde.experiment.device.derivative import hamiltonian_derivative, hamiltonian_in
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import HAMILTONIAN
from qcde.experiment.device.lines import virtual_z_of
from qcde.experiment.document.fields import under
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.quantities import Quantity
from qcde.experiment.sections.avoid import WrittenAvoid
from qcde.experiment.sections.ensemble import Variation
from qcde.experiment.targets.kind import BuiltTarget
from qcde.experiment.targets.table import WrittenTarget
from qcde.physics import virtual_z
from qcde.physics.dressing import at_idle, dress, excitations
from qcde.physics.operators import Sparse
from qcde.physics.problem import Member, Model, Operator, Problem, Target
from qcde.physics.rotating import rotated, rotated_hamiltonian, slow_frame
from qcde.pulses.control import Grid

_OF_TARGETS = ("target.basis", "target.frame", "target.initial.", "target.final.")
_OF_MEMBERS = (HAMILTONIAN, "noise.collapse", "noise.loss", *_OF_TARGETS)
"""The keys whose mistakes may be those of one member alone."""


@dataclass(frozen=True, eq=False)
class MemberSource:
    """An experiment's device and targets, as a function of its parameters. It is a problem's `ModelSource`."""

    device: Device
    grid: Grid
    targets: tuple[WrittenTarget, ...]
    """That of each member as written."""
    ensemble_key: str
    avoid: tuple[WrittenAvoid, ...] = ()
    frequencies: Mapping[str, float] = field(default_factory=dict)
    """Of the qubits' frames, if the targets are in these."""
    finds_frame: bool = False
    """Whether the models are put into the rotating frame in which they are slowest."""
    written_levels: Mapping[str, int] | None = None
    """The levels for which amplitudes and gates were written, if the device has others."""
    _fixed_targets: dict[Any, BuiltTarget] = field(default_factory=dict, init=False)
    _frames: dict[Any, Reals] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """The targets stay behind when a problem is sent to another process."""
        return vars(self) | {"_fixed_targets": {}}

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.device.parameters

    def ensemble(self, variations: Sequence[Variation]) -> tuple[tuple[Member, ...], list[BuiltTarget]]:
        """The members, and the first target of each band with the notices of all."""
        members = []
        built = dict[int, BuiltTarget]()
        notices = list[str]()
        turns = self.virtual_zs()
        for (position, variation), angles in itertools.product(enumerate(variations), turns):
            model, target = self._member(variation.parameters, angles, position, len(variations) * len(turns))
            _check_alike(built.setdefault(variation.band, target), target, self.targets[position])
            notices += map(self.targets[position].at_home, target.notices)
            weight = variation.weight / len(turns)
            member = Member(model, target.target, weight, variation.parameters, position)
            members.append(replace(member, virtual_z=angles, band=variation.band))
        return self._with_avoided(members), [replace(each, notices=tuple(notices)) for each in built.values()]

    def virtual_zs(self, order: int | None = None) -> Sequence[Mapping[str, float]]:
        device = self.device
        played = [each for each in device.controls if not device.names.isdisjoint([each.name, *each.channels])]
        qubits = [name for name in device.levels if any(each.follows == name for each in played)]
        if len(qubits) < 2:
            return [{}]
        if order is None:
            order = virtual_z.sufficient_order([device.frequencies[name] for name in qubits], self.grid.duration)
        return virtual_z.virtual_zs(qubits, self._only_differences_count(qubits), order)

    def terms(self) -> tuple[tuple[str, Operator], ...]:
        """Each term of H as it was written, with its operator at the nominal parameters."""
        return self.device.sound.terms(self.device.scope)

    def rebuilt(self, problem: Problem) -> tuple[Member, ...]:
        source = self._for(problem)
        members = []
        for each in problem.members:
            model, built = source._member(
                each.parameters, each.virtual_z, each.position, len(problem.members), each.model
            )
            model = replace(model, earlier_plays=each.model.earlier_plays)
            members.append(replace(each, model=model, target=built.target))
        return source._with_avoided(members)

    def derivative(self, problem: Problem, member: Member, name: str, is_sudden: bool = False) -> Operator:
        device = self._for(problem).device
        scope = device.scope_at(member.parameters, virtual_z=member.virtual_z)
        scope = replace(scope, at_rest=scope) if is_sudden else scope
        device.unit_of(name)
        with under(HAMILTONIAN):
            slope = hamiltonian_derivative(device, scope, name, self._value(member, name))
        return slope if member.model.frame is None else rotated(slope, member.model.frame)

    def hamiltonian_in(self, problem: Problem, member: Member, changes: Mapping[str, float]) -> Operator:
        device = self._for(problem).device
        scope = device.scope_at(member.parameters, virtual_z=member.virtual_z)
        if any(each.shakes_a_circuit for each in problem.spectra):
            scope = replace(scope, at_rest=scope)
        written = hamiltonian_in(device, scope, {name: (self._value(member, name), changes[name]) for name in changes})
        return written if member.model.frame is None else rotated_hamiltonian(written, member.model.frame)

    def _value(self, member: Member, name: str) -> float:
        return {**dict.fromkeys(self.device.gains, 1.0), **self.parameters, **member.parameters}[name]

    def _for(self, problem: Problem) -> MemberSource:
        """The same source on the problem's levels, grid and controls."""
        device = self.device.on(problem.levels, problem.grid, problem.controls)
        if device is self.device:
            return self
        written = None if device.scope is self.device.scope else self.device.levels
        return replace(self, device=device, grid=problem.grid, written_levels=written)

    def _only_differences_count(self, qubits: Sequence[str]) -> bool:
        """Whether the same virtual Z on all these qubits changes nothing, as when H keeps the excitations."""
        device = self.device
        if any(device.levels.keys() - target.others.keys() - set(qubits) for target in self.targets):
            return False
        turned = device.model(device.scope_at(virtual_z=dict.fromkeys(qubits, 1.0)))
        jumps = (*turned.collapse, *turned.loss)
        return virtual_z.is_symmetry(device.model().hamiltonian, turned.hamiltonian, jumps, device.levels)

    def _frame(self, parameters: Mapping[str, float]) -> Reals | None:
        """That of the nominal device, which all members share unless they differ in a carrier."""
        if not self.finds_frame:
            return None
        device = self.device
        lines = frozenset().union(*(line.names for line in device.scope.lines.values()))
        own = {name: value for name, value in parameters.items() if name in lines and name.isidentifier()}
        if (key := tuple(own.items())) not in self._frames:
            model = device.model(device.scope_at(own))
            # An operator is to stand still also for the members in which its parameters are not 0.
            zeros = [name for each in self.avoid for name in each.names if self.parameters.get(name) == 0]
            still = [each.operator(device.scope_at(dict.fromkeys(zeros, 1e-3))) for each in self.avoid]
            jumps = (*model.collapse, *model.loss)
            self._frames[key] = slow_frame(model.hamiltonian, device.levels, device.controls, jumps, still)
        return self._frames[key]

    def _with_avoided(self, members: Sequence[Member]) -> tuple[Member, ...]:
        """Members share an operator that does not depend on their parameters."""
        if not self.avoid:
            return tuple(members)
        nominal = [entry.operator(self.device.scope) for entry in self.avoid]

        def operators(member: Member) -> tuple[Sparse, ...]:
            scope = self.device.scope_at(member.parameters)
            return tuple(
                shared if scope.dependencies(entry.names).isdisjoint(member.parameters) else entry.operator(scope)
                for entry, shared in zip(self.avoid, nominal, strict=True)
            )

        return tuple(replace(member, avoided=operators(member)) for member in members)

    def _member(
        self,
        parameters: Mapping[str, float],
        angles: Mapping[str, float],
        position: int,
        count: int,
        like: Model | None = None,
    ) -> tuple[Model, BuiltTarget]:
        """One of `count` members, with only the kinds of noise that `like` has."""
        device = self.device
        target = self.targets[position]
        scope = device.scope_at(parameters, virtual_z=angles)
        try:
            model = device.model(scope)
            model = model.with_noise_as_in(like) if like else model
            frame = self._frame(parameters)
            counts = target.sizes(scope.levels, count, self.ensemble_key)
            key = (target, id(frame))
            if not (built := self._fixed_targets.get(key)) or not _is_fixed(target, scope):
                sizes.check_target(counts, target.dressed)
                built = self._built(target, scope, model, angles, frame)
            if _is_fixed(target, scope):
                self._fixed_targets[key] = built
            model = model if frame is None else model.in_frame(frame)
            counts = replace(counts, environment=len(built.target.populations))
            sizes.check_model(model, counts, device.controls, self.grid, device.trial_points)
        except InputError as error:
            mistakes = self.naming_member(error, parameters).mistakes
            raise InputError(*(replace(each, key=each.key and target.at_home(each.key)) for each in mistakes)) from None
        return model, built

    def _built(
        self, written: WrittenTarget, scope: Scope, model: Model, angles: Mapping[str, float], frame: Reals | None
    ) -> BuiltTarget:
        """`model` is as written, and the target is for that model in `frame`."""
        controls = self.device.controls
        start = -self.grid.padding
        end = self.grid.duration + self.grid.padding
        built = written.build(written.space(scope, model, controls, self.written_levels), self.device.clock, self.grid)
        target: Target = built.target
        is_turned = any(angles.values())
        if written.in_qubit_frames or (is_turned and written.dressed):
            dressed = dress(at_idle(model.hamiltonian, controls, scope.size), scope.levels)
        if written.in_qubit_frames:
            target = target.in_frame(dressed.number(self.frequencies), start, end)
        if is_turned:
            target = target.turned(
                dressed.number(angles) if written.dressed else _diagonal(excitations(scope.levels, angles))
            )
        if frame is not None:
            target = target.in_frame(_diagonal(-frame), start, end)
        return replace(built, target=target)

    def naming_member(self, error: InputError, parameters: Mapping[str, float]) -> InputError:
        """Says which member it is, where the mistake depends on its parameters."""
        values = ", ".join(f"{name} = {Quantity(x, self.device.unit_of(name))}" for name, x in parameters.items())
        return InputError(
            *(
                replace(each, message=f"{each.message} (for the member with {values})")
                if values and (each.key or "").startswith(_OF_MEMBERS)
                else each
                for each in error.mistakes
            )
        )


def _is_fixed(target: WrittenTarget, scope: Scope) -> bool:
    """Whether all members can share it."""
    is_turned = any(name.endswith(virtual_z_of("")) for name in scope.varied)
    return not (target.dressed or target.in_qubit_frames or is_turned) and target.names.isdisjoint(scope.varied)


def _diagonal(entries: Reals) -> Sparse:
    return sparse.diags_array(entries, format="csr")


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
