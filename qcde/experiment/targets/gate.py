"""`gate`, with `subspace`, `mirrored` and `up_to`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from qcde.arrays import Complexes
from qcde.errors import bad_input
from qcde.experiment.device.matrices import read_dense, read_label
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments, is_path
from qcde.experiment.document.fields import as_flag, as_list, one_of, under
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.language.units import PURE
from qcde.experiment.phrases import shown
from qcde.experiment.targets.kind import BuiltTarget, TargetKeys, WrittenKind
from qcde.experiment.targets.space import StateSpace
from qcde.physics import gates
from qcde.physics.problem import UpTo
from qcde.physics.roles import Layout
from qcde.physics.states import distinct_indices, label_of
from qcde.physics.targets.gate import Gate

_FREEDOMS: tuple[UpTo, ...] = ("global_phase", "local_z", "local_gates")
read_freedom = one_of(*_FREEDOMS)
UP_TO = forms.word("The corrections that are free; global_phase if absent.", _FREEDOMS)
GATE = forms.either(
    'A name such as "CZ" or "RX(pi/2)", a matrix, a matrix file, or "perfect_entangler".',
    forms.word("", gates.NAMES),
    forms.matrix(),
)


@dataclass(frozen=True, eq=False)
class WrittenGate(WrittenKind):
    NAME = "a gate"
    KEYS: ClassVar[forms.Keys] = {
        "gate": GATE,
        "subspace": forms.list_of("The states that the gate acts on, in the order of its rows.", forms.label()),
        "mirrored": forms.flag("Whether Z·V*·Z is meant in place of the gate V."),
        "up_to": UP_TO,
    }

    gate: str | Complexes
    """A name or a matrix."""
    angles: tuple[Node, ...]
    text: str
    key: str
    subspace: Sequence[str] | None
    mirrored: bool
    up_to: UpTo

    @staticmethod
    def is_meant(keys: TargetKeys) -> bool:
        return "gate" in keys

    @classmethod
    def read(cls, keys: TargetKeys) -> Self:
        gate, angles = keys.get("gate", partial(_read_gate, attachments=keys.attachments), ("I", ()))
        return cls(
            gate,
            angles,
            text=text if isinstance(text := keys.written("gate"), str) else "a matrix",
            key=keys.key_of("gate"),
            subspace=keys.get("subspace", lambda labels: [read_label(each) for each in as_list(labels)], None),
            mirrored=keys.get("mirrored", as_flag, False),
            up_to=keys.get("up_to", read_freedom, _FREEDOMS[0]),
        )

    def count(self, subsystems: int) -> int:
        return len(self.subspace or ()) or 2**subsystems if isinstance(self.gate, str) else len(self.gate)

    @property
    def trees(self) -> Sequence[Node]:
        return self.angles

    def states(self, space: StateSpace) -> Mapping[str, str]:
        labels = (label_of(index, space.layout.active) for index in self._indices(space))
        return {f"{self.key}[{label}]": label for label in labels}

    def build(self, space: StateSpace) -> BuiltTarget:
        layout = space.layout
        indices = self._indices(space)
        matrix, notices = self._matrix(space, len(indices))
        own_qubits = None if self._fills_more_than_qubits(space.written) else _qubit_names(indices, layout)
        qubits = () if own_qubits is None else (*own_qubits, *layout.spectators)
        if self.mirrored and not own_qubits:
            fix = "name 2, 4, 8, … states with `subspace`, or remove it"
            raise bad_input("target.mirrored", f"needs a gate on qubits, got one on {len(matrix)} states; {fix}")
        matrix = np.kron(gates.mirror_image(matrix) if self.mirrored else matrix, np.eye(2 ** len(layout.spectators)))
        columns = np.zeros((layout.dimension, len(indices)), complex)
        columns[indices, range(len(indices))] = 1
        kets = space.embedded(columns)
        target = Gate(kets, layout.populations, kets, matrix, self.text, self.mirrored)
        labels = space.labels([label_of(index, layout.active) for index in indices])
        if isinstance(self.gate, str) and gates.canonical_name(self.gate) == gates.PERFECT_ENTANGLER:
            return BuiltTarget(target, labels, checked_freedom("perfect_entangler", target, qubits, self.key), qubits)
        return BuiltTarget(target, labels, checked_freedom(self.up_to, target, qubits), qubits, notices)

    def _fills_more_than_qubits(self, layout: Layout) -> bool:
        """Whether the gate is a matrix on all levels, of which some subsystem has more than two."""
        is_whole = not isinstance(self.gate, str) and self.subspace is None and len(self.gate) == layout.dimension
        return is_whole and max(layout.active.values()) > 2

    def _indices(self, space: StateSpace) -> list[int]:
        active = space.layout.active
        if self.subspace is not None:
            return distinct_indices(self.subspace, active, "target.subspace")
        if self._fills_more_than_qubits(space.written):
            labels = [label_of(index, space.written.active) for index in range(space.written.dimension)]
            return distinct_indices(labels, active, self.key)
        digits = itertools.product(*(range(min(count, 2)) for count in active.values()))
        return [int(np.ravel_multi_index(each, tuple(active.values()))) for each in digits]

    def _matrix(self, space: StateSpace, size: int) -> tuple[Complexes, tuple[str, ...]]:
        with under(self.key):
            if isinstance(self.gate, str):
                named = gates.NamedGate(self.gate, tuple(_angle(tree, space.scope) for tree in self.angles))
                matrix = gates.gate_matrix(named, size)
                notices = list[str]()
            else:
                matrix, notices = gates.exact_unitary(self.gate)
        if len(matrix) != size:
            raise bad_input(self.key, self._wrong_size(space.layout, size, len(matrix)))
        return matrix, tuple(f"{self.key}: {notice}" for notice in notices)

    def _wrong_size(self, layout: Layout, needed: int, size: int) -> str:
        name = f"{self.gate}, which is " if isinstance(self.gate, str) else ""
        got = f"got {name}{size}×{size}"
        if self.subspace is not None:
            return f"must be {needed}×{needed} for the {needed} states of target.subspace, {got}"
        return (
            f"must be {needed}×{needed} for levels 0 and 1 of {', '.join(layout.active)}, {got}; "
            "name the gate's qubits with `on` and `others`, or its states with `subspace`"
        )


def checked_freedom(up_to: UpTo, target: Gate, qubits: Sequence[str], key: str = "target.up_to") -> UpTo:
    """`up_to`, if the gate has the qubits that its corrections need."""
    if up_to != "global_phase" and not qubits:
        fix = "name 2, 4, 8, … states with `subspace`" if type(target) is Gate else "give 2, 4, 8, … pairs"
        raise bad_input(key, f'"{up_to}" needs a gate on qubits, got one on {target.size} states; {fix}')
    if up_to not in ("global_phase", "local_z") and len(qubits) != 2:
        raise bad_input(key, f'"{up_to}" needs exactly two qubits, got {len(qubits)}: {", ".join(qubits)}')
    return up_to


def numbered_qubits(size: int) -> tuple[str, ...] | None:
    """A name for each binary digit of a position among `size` states, or None if that is no power of two."""
    count = size.bit_length() - 1
    return tuple(f"qubit{number + 1}" for number in range(count)) if size == 2**count else None


def _qubit_names(indices: Sequence[int], layout: Layout) -> tuple[str, ...] | None:
    """The binary digits of a state's position, named for subsystems where each digit moves just one."""
    numbered = numbered_qubits(len(indices))
    if not numbered:
        return numbered
    levels = np.array(np.unravel_index(indices, tuple(layout.active.values())))
    positions = np.arange(len(indices))
    names = []
    for digit in reversed(range(len(numbered))):
        moved = np.flatnonzero((levels != levels[:, positions ^ (1 << digit)]).any(axis=1))
        names += [list(layout.active)[subsystem] for subsystem in moved]
    return tuple(names) if len(names) == len(set(names)) == len(numbered) else numbered


def _read_gate(value: object, attachments: Attachments) -> tuple[str | Complexes, tuple[Node, ...]]:
    if not isinstance(value, str) or is_path(value):
        return read_dense(value, attachments), ()
    if "(" not in value:
        return re.sub(r"[\s-]+", "_", value.strip().replace("√", "sqrt_")), ()
    call = parse(value)
    if call.kind != "call":
        raise bad_input(None, f'needs one gate, such as "CZ" or "RX(pi/2)", got {shown(value)}')
    return call.name, call.operands


def _angle(tree: Node, scope: Scope) -> float:
    angle = evaluate(tree, scope)
    if angle.size or not angle.is_constant or angle.dimension != PURE or angle.constant.imag:
        raise bad_input(None, f"an angle is a real constant in radians, such as pi/2, got {shown(tree.text)}")
    return float(angle.constant.real)
