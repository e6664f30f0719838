"""What all kinds of target share: the roles of the subsystems, the basis and the frame."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.hamiltonian import hermitian_sum
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table, as_list, as_non_negative, as_text, one_of, under, whole
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.operators import blocks_of
from qcde.experiment.language.quantities import Clock
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.phrases import shown
from qcde.experiment.sizes import Sizes
from qcde.experiment.targets.expectation import WrittenObservable, WrittenOperatorTransfer
from qcde.experiment.targets.gate import WrittenGate, read_freedom
from qcde.experiment.targets.kind import BuiltTarget, TargetKeys, WrittenKind
from qcde.experiment.targets.readout import WrittenReadout
from qcde.experiment.targets.space import StateSpace
from qcde.experiment.targets.transfer import WrittenPairs, WrittenTransfer
from qcde.physics.dressing import at_idle
from qcde.physics.operators import Sparse, is_hermitian, norm_bound
from qcde.physics.problem import Model
from qcde.physics.roles import Layout, Role, Thermal, lay_out
from qcde.pulses.control import Control, Grid

KINDS: list[type[WrittenKind]] = [
    WrittenReadout,
    WrittenOperatorTransfer,
    WrittenObservable,
    WrittenTransfer,
    WrittenPairs,
    WrittenGate,
]
"""The kinds of target. The first that a table asks for is taken."""
_BASES = ("bare", "dressed")
_ROLES = ("ground", "spectator")
_THERMAL_KEYS: forms.Keys = {"thermal": forms.quantity("The mean occupation. The subsystem is traced out at the end.")}
_SHARED_KEYS: forms.Keys = {
    "on": forms.one_or_more("The target's subsystems, in its order.", forms.text()),
    "others": forms.by_name(
        "The role of each subsystem that is not in `on`.",
        forms.either("", forms.word("", _ROLES), forms.table("", _THERMAL_KEYS, _THERMAL_KEYS)),
    ),
    "basis": forms.word("Whether labels mean bare states, which is the default, or eigenstates at idle.", _BASES),
    "frame": forms.text('A constant operator, in whose rotating frame the evolution is scored, or "qubits".'),
    "repeat": forms.whole("The number of plays in a row whose mean infidelity counts. By default 1."),
}
KEYS: forms.Keys = {**{key: form for kind in reversed(KINDS) for key, form in kind.KEYS.items()}, **_SHARED_KEYS}
_ALTERNATIVES = {
    "gate": "gate",
    "initial": "initial and final",
    "final": "initial and final",
    "pairs": "pairs",
    "distinguish": "distinguish",
}
_NEEDS_ONE = "needs exactly one of: gate, initial and final, pairs, distinguish; got {}"


@dataclass(frozen=True, eq=False)
class WrittenTarget:
    """A target whose expressions are not yet evaluated, since they may hold varied parameters."""

    kind: WrittenKind | None
    """None where the table leaves it to the members."""
    on: Sequence[str] | None
    others: Mapping[str, Role]
    basis: str | None
    """None where it is not written."""
    frame: Node | None
    key: str = "target"
    """That of a member's own `gate` or `final`, if it has one."""
    in_qubit_frames: bool = False
    repeat: int = 1
    home: str = "target"
    """The key of its table."""

    @property
    def dressed(self) -> bool:
        return self.basis == "dressed" or (self.in_qubit_frames and self.basis is None)

    @property
    def bare(self) -> WrittenTarget:
        """As far as it can be built without a model."""
        return replace(self, basis=None, in_qubit_frames=False)

    @property
    def trees(self) -> tuple[Node, ...]:
        return (*(self.kind.trees if self.kind else ()), *([self.frame] if self.frame else ()))

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(tree.names for tree in self.trees))

    def at_home(self, text: str) -> str:
        """A key, or a warning that begins with one, for a target that may be one of several."""
        return re.sub(r"^target\b", self.home, text)

    def sizes(self, levels: Mapping[str, int], members: int, ensemble_key: str) -> Sizes:
        roles = {name: role for name, role in self.others.items() if name in levels}
        states = self.kind.count(len(levels) - len(roles)) if self.kind else 1
        states *= 2 ** list(roles.values()).count("spectator")
        environment = math.prod(levels[name] for name, role in roles.items() if isinstance(role, Thermal))
        return Sizes(math.prod(levels.values()), states, environment, members, ensemble_key)

    def space(
        self, scope: Scope, model: Model, controls: Sequence[Control], written_levels: Mapping[str, int] | None = None
    ) -> StateSpace:
        """The space of the member whose model this is. `written_levels` are given if the scope has others."""
        layout = self._layout(scope.levels)
        idle = at_idle(model.hamiltonian, controls, scope.size) if self.dressed else None
        written = self._layout(written_levels) if written_levels else layout
        return StateSpace(scope, layout, written, idle, bool(model.loss))

    def build(self, space: StateSpace, clock: Clock, grid: Grid) -> BuiltTarget:
        if self.kind is None:
            raise bad_input("target", _NEEDS_ONE.format("none of them"))
        built = self.kind.build(replace(space, clock=clock))
        if self.frame is None:
            return built
        end = grid.duration + grid.padding
        with under("target.frame"):
            generator = _generator(self.frame, space.scope, clock, end)
        return replace(built, target=built.target.in_frame(generator, -grid.padding, end))

    def _layout(self, levels: Mapping[str, int]) -> Layout:
        """Without `on`, the target acts on every subsystem that has no role."""
        active = [name for name in levels if name not in self.others] if self.on is None else list(self.on)
        _check_roles(levels, active, self.others)
        return lay_out(levels, active, self.others)


def read_target(table: Table, attachments: Attachments) -> WrittenTarget:
    others = table.table("others")
    in_qubit_frames = str(table.entries.get("frame")).strip().lower() == "qubits"
    target = WrittenTarget(
        kind=_read_kind(TargetKeys(table, None, attachments)),
        on=table.get("on", _subsystems, None),
        others={name: role for name in others if (role := others.get(name, partial(_role, others, name), None))},
        basis=table.get("basis", one_of(*_BASES), None),
        frame=None if in_qubit_frames else table.get("frame", lambda text: parse(as_text(text)), None),
        in_qubit_frames=in_qubit_frames,
        repeat=table.get("repeat", whole(1, limits.PLAYS), 1),
        home=table.key,
    )
    table.settle()
    return target


def members_own(target: WrittenTarget, table: Table, member: Table | None, attachments: Attachments) -> WrittenTarget:
    """The target of `table` with a listed member's own `gate` or `final` in it."""
    if member is None or not ("gate" in member or "final" in member):
        return target
    if "gate" in member and ("initial" in table or "pairs" in table or "distinguish" in table):
        member.refuse("gate", "the target is not a gate, so a member cannot have its own")
    elif "final" in member and "initial" not in table:
        member.refuse("final", "needs a state transfer, with target.initial")
    else:
        key = member.key_of("gate" if "gate" in member else "final")
        return replace(target, kind=_read_kind(TargetKeys(table, member, attachments)), key=key)
    return target


def _read_kind(keys: TargetKeys) -> WrittenKind | None:
    given = dict.fromkeys(words for name, words in _ALTERNATIVES.items() if name in keys)
    if len(given) > 1:
        keys.table.refuse(None, _NEEDS_ONE.format(" as well as ".join(given)))
        return None
    kind = next((each for each in KINDS if each.is_meant(keys)), None)
    if kind is None:
        return None
    for name in keys.table:
        if name in KEYS and name not in (*kind.KEYS, *_SHARED_KEYS) and not _is_default(keys, name):
            keys.table.refuse(name, f"has no meaning for {kind.NAME}; remove it")
    return kind.read(keys)


def _is_default(keys: TargetKeys, name: str) -> bool:
    """A key of another kind of target may stand at the value that changes nothing."""
    if name == "up_to":
        return keys.get(name, read_freedom, "global_phase") == "global_phase"
    return keys.written(name) is {"coherent": True, "mirrored": False}.get(name)


def _generator(frame: Node, scope: Scope, clock: Clock, time: float) -> Sparse:
    generator = hermitian_sum(frame, scope, clock, None)
    if not generator.is_constant:
        raise bad_input(None, f"must hold no control and no t, got {shown(frame.text)}")
    blocks_of(generator.constant)
    limits.check(
        norm_bound(generator.constant) * time, limits.FRAME_PHASE, "its phase in radians", fix="check its units"
    )
    if not is_hermitian(generator.constant):
        fix = "write a coupling with plus_hc(…), and leave out any decay"
        raise bad_input(None, f"must be Hermitian, and {shown(frame.text)} is not; {fix}")
    return generator.constant


def _subsystems(value: object) -> list[str]:
    return [value] if isinstance(value, str) else [as_text(name) for name in as_list(value)]


def _role(others: Table, name: str, value: Any) -> Role:
    if isinstance(value, Mapping):
        occupation = others.table(name, _THERMAL_KEYS).require("thermal", as_non_negative, "0.1")
        if occupation is None:
            raise InputError()
        return Thermal(occupation)
    try:
        return "ground" if one_of(*_ROLES)(value) == "ground" else "spectator"
    except InputError:
        raise bad_input(None, f'needs "ground", "spectator" or {{ thermal = 0.1 }}, got {shown(value)}') from None


def _check_roles(levels: Mapping[str, int], active: Sequence[str], others: Mapping[str, Role]) -> None:
    keys = {name: f"target.others.{name}" for name in others} | dict.fromkeys(active, "target.on")
    for name, key in keys.items():
        if name not in levels:
            raise bad_input(key, f'needs one of the subsystems {", ".join(levels)}, got "{name}"')
        if name in active and name in others:
            raise bad_input(f"target.others.{name}", f"{name} is in `on`, so it can have no other role")
        if active.count(name) > 1:
            raise bad_input(key, f'must name each subsystem once, got "{name}" twice')
        if others.get(name) == "spectator" and levels[name] < 2:
            raise bad_input(key, f"a spectator needs two levels or more, got {levels[name]}")
    if not active:
        raise bad_input("target.on", "the target must act on at least one subsystem, got none")
    if missing := [name for name in levels if name not in keys]:
        roles = ", ".join(f'{name} = "ground"' for name in missing)
        raise bad_input(
            "target.others",
            f"each subsystem that is not in `on` needs a role, got none for {', '.join(missing)}; add "
            f'{roles} to others = {{ … }}, or give a role of "spectator" or {{ thermal = 0.1 }}',
        )
