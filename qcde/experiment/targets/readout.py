"""A readout: `distinguish` two states by a `signal`, which an amplifier detects with some `efficiency`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from qcde.arrays import Complexes
from qcde.errors import bad_input
from qcde.experiment.device.hamiltonian import jump
from qcde.experiment.device.state_expressions import WrittenState, read_written_state
from qcde.experiment.document import forms
from qcde.experiment.document.fields import as_list, as_number, as_text, under
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.phrases import shown
from qcde.experiment.targets.kind import BuiltTarget, TargetKeys, WrittenKind, trees_of
from qcde.experiment.targets.space import StateSpace
from qcde.physics.dressing import dress
from qcde.physics.operators import Sparse
from qcde.physics.problem import Problem
from qcde.physics.states import short_name
from qcde.physics.targets.readout import Readout

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class WrittenReadout(WrittenKind):
    NAME = "a readout"
    KEYS: ClassVar[forms.Keys] = {
        "distinguish": forms.list_of("The two states that a readout is to tell apart.", forms.state()),
        "signal": forms.text("The operator of the field that leaves for the amplifier, such as sqrt(kappa)*a(r)."),
        "efficiency": forms.quantity("The share of that field that is detected, from 0 to 1. The default is 1."),
    }
    NEEDS_WHOLE_SPACE = True

    written: Mapping[str, WrittenState]
    """The two states, by their keys."""
    signal: Node | None
    efficiency: float

    @staticmethod
    def is_meant(keys: TargetKeys) -> bool:
        return "distinguish" in keys or "signal" in keys

    @classmethod
    def read(cls, keys: TargetKeys) -> Self:
        def two_states(value: object) -> dict[str, WrittenState]:
            if len(entries := as_list(value)) != 2:
                raise bad_input(None, f'needs two states, as in ["0", "1"], got {len(entries)}')
            states = (read_written_state(each, keys.attachments) for each in entries)
            return {f"target.distinguish[{at}]": state for at, state in enumerate(states)}

        states = keys.table.require("distinguish", two_states, '["0", "1"]')
        signal = keys.table.require("signal", lambda text: parse(as_text(text)), '"sqrt(kappa) * a(r)"')
        return cls(states or {}, signal, keys.get("efficiency", _efficiency, 1.0))

    def count(self, subsystems: int) -> int:
        return 2

    def states(self, space: StateSpace) -> Mapping[str, WrittenState]:
        return self.written

    @property
    def trees(self) -> Sequence[Node]:
        return [*trees_of(*self.written.values()), *([self.signal] if self.signal else ())]

    def build(self, space: StateSpace) -> BuiltTarget:
        assert self.signal is not None
        first, second = (space.prepared(state, key).amplitudes for key, state in self.written.items())
        if (overlap := abs(np.vdot(first, second))) > _ROUNDING:
            raise bad_input("target.distinguish", f"needs two orthogonal states, got an overlap of {overlap:.3g}")
        inputs, labels = space.kets(self.written)
        target = Readout(
            inputs,
            space.layout.populations,
            inputs[:, :1, :0],
            signal=_signal(self.signal, space),
            staying=(_projector(first, space), _projector(second, space)),
            efficiency=self.efficiency,
            names=(short_name(first, space.layout.active), short_name(second, space.layout.active)),
            signal_text=" ".join(self.signal.text.split()),
        )
        return BuiltTarget(target, labels)


def _efficiency(value: object) -> float:
    if not 0 < (number := as_number(value)) <= 1:
        raise bad_input(None, f"must be above 0 and at most 1, got {number:g}")
    return number


def _signal(tree: Node, space: StateSpace) -> Sparse:
    assert space.clock is not None
    with under("target.signal"):
        value = jump(tree, space.scope, space.clock, None)
        if not value.is_constant:
            raise bad_input(None, f"must hold no control and no t, got {shown(tree.text)}")
        if not value.constant.data.any():
            raise bad_input(None, f"must not be 0, got {shown(tree.text)}")
    return value.constant


def _projector(amplitudes: Complexes, space: StateSpace) -> Sparse:
    """On a state of the subsystems in `on`, beside any state of the others. In the dressed basis, on all of those."""
    ket = sparse.csr_matrix(amplitudes[:, None])
    bare = space.layout.embed_operator(ket @ ket.conj().T)
    if space.idle is None:
        return bare
    with under("target.basis"):
        vectors = dress(space.idle, space.layout.levels).vectors
    return sparse.csr_matrix(vectors @ bare @ vectors.conj().T)


def check_signal(problem: Problem) -> None:
    """In the frame that carriers bring about, the signal may only turn as a whole."""
    member = problem.members[0]
    if isinstance(member.target, Readout) and member.model.frame is not None:
        rows, columns = member.target.signal.nonzero()
        if np.ptp(member.model.frame[columns] - member.model.frame[rows]) * problem.grid.duration > 1e-6:
            fix = "write only the field that leaves, as in sqrt(kappa) * a(r), without its conjugate"
            raise bad_input("target.signal", f"has parts that turn at different frequencies; {fix}")
