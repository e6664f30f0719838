"""Transfers between states: `initial` and `final`, or `pairs`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from qcde.arrays import Complexes
from qcde.errors import bad_input
from qcde.experiment.device.state_expressions import WrittenState
from qcde.experiment.document import forms
from qcde.experiment.document.fields import as_flag
from qcde.experiment.language.syntax import Node
from qcde.experiment.targets import ends
from qcde.experiment.targets.ends import WrittenOperator
from qcde.experiment.targets.gate import UP_TO, checked_freedom, numbered_qubits, read_freedom
from qcde.experiment.targets.kind import BuiltTarget, TargetKeys, WrittenKind
from qcde.experiment.targets.space import StateSpace
from qcde.physics import gates
from qcde.physics.problem import UpTo
from qcde.physics.targets.gate import CoherentPairs
from qcde.physics.targets.transfer import Transfer

_COHERENT = forms.flag("False scores `pairs` as the mean of their transfers, whatever their phases.")
_PAIR_KEYS: forms.Keys = {
    "initial": forms.state("A state that goes in."),
    "final": forms.state("What is to become of it."),
}


@dataclass(frozen=True, eq=False)
class WrittenTransfer(WrittenKind):
    NAME = "a state transfer"
    KEYS: ClassVar[forms.Keys] = {**ends.END_KEYS, "coherent": _COHERENT}

    initial: WrittenState | WrittenOperator | None
    final: WrittenState | WrittenOperator | None
    final_key: str

    @staticmethod
    def is_meant(keys: TargetKeys) -> bool:
        return "initial" in keys or "final" in keys

    @classmethod
    def read(cls, keys: TargetKeys) -> Self:
        keys.get("coherent", as_flag, True)  # one transfer has no relative phase, so either value is true of it
        return cls(ends.end_of(keys, "initial", "density"), ends.end_of(keys, "final"), keys.key_of("final"))

    def states(self, space: StateSpace) -> Mapping[str, WrittenState]:
        return ends.pure_states({"target.initial": self.initial, self.final_key: self.final})

    @property
    def trees(self) -> Sequence[Node]:
        return ends.expressions(self.initial, self.final)

    def build(self, space: StateSpace) -> BuiltTarget:
        start = ends.start_from(self.initial, space)
        outputs, _ = space.kets(ends.pure_states({self.final_key: ends.required(self.final, self.final_key)}))
        return BuiltTarget(Transfer(start.inputs, start.populations, outputs), start.labels)


@dataclass(frozen=True, eq=False)
class WrittenPairs(WrittenKind):
    NAME = "pairs of states"
    KEYS: ClassVar[forms.Keys] = {
        "pairs": forms.list_of("Transfers that are scored as one gate.", forms.table("", _PAIR_KEYS, _PAIR_KEYS)),
        "coherent": _COHERENT,
        "up_to": UP_TO,
    }

    initial: Mapping[str, WrittenState]
    final: Mapping[str, WrittenState]
    """By their keys."""
    coherent: bool
    up_to: UpTo

    @staticmethod
    def is_meant(keys: TargetKeys) -> bool:
        return "pairs" in keys

    @classmethod
    def read(cls, keys: TargetKeys) -> Self:
        pairs = keys.table.tables("pairs", _PAIR_KEYS)

        def side(name: str, example: str) -> dict[str, WrittenState]:
            read = partial(ends.read_end, keys, key=name)
            return ends.pure_states({pair.key_of(name): pair.require(name, read, example) for pair in pairs})

        coherent = keys.get("coherent", as_flag, True)
        up_to = keys.get("up_to", read_freedom, None) or "global_phase"
        if not coherent and up_to != "global_phase":
            keys.table.refuse("up_to", f'a state transfer has no free corrections, got "{up_to}"; remove it')
        return cls(side("initial", '"00"'), side("final", '"01"'), coherent, up_to)

    def count(self, subsystems: int) -> int:
        return len(self.initial)

    def states(self, space: StateSpace) -> Mapping[str, WrittenState]:
        return {**self.initial, **self.final}

    @property
    def trees(self) -> Sequence[Node]:
        return ends.expressions(*self.initial.values(), *self.final.values())

    def build(self, space: StateSpace) -> BuiltTarget:
        (inputs, labels) = space.kets(self.initial)
        (outputs, _) = space.kets(self.final)
        populations = space.layout.populations
        spectators = space.layout.spectators
        if not self.coherent:
            return BuiltTarget(Transfer(inputs, populations, outputs), labels)
        inputs, notices = self._orthonormal(inputs, "initial")
        outputs, more = self._orthonormal(outputs, "final")
        target = CoherentPairs(inputs, populations, outputs, np.eye(len(labels), dtype=complex))
        numbered = numbered_qubits(len(self.initial))
        qubits = () if numbered is None else (*numbered, *spectators)
        return BuiltTarget(target, labels, checked_freedom(self.up_to, target, qubits), qubits, notices + more)

    def _orthonormal(self, kets: Complexes, end: str) -> tuple[Complexes, tuple[str, ...]]:
        """The nearest orthonormal states, for each state of the environment."""
        nearest, departures = zip(*(gates.orthonormalized(each) for each in kets.swapaxes(0, 1)), strict=True)
        departure = max(departures)
        states = kets[:, np.argmax(departures)]
        if departure > gates.FEW_DIGITS:
            overlaps = np.triu(np.abs(states.conj().T @ states), 1)
            worst = np.unravel_index(np.argmax(overlaps), overlaps.shape)
            first, second = (column * len(self.initial) // len(overlaps) for column in worst)
            raise bad_input(
                "target.pairs",
                f"the {end} states must be orthonormal, got an overlap of {departure:.3g} between pairs[{first}] "
                f"and pairs[{second}]; correct them, or if the phases between the pairs do not matter, set "
                "coherent = false to score the mean of the transfers",
            )
        notice = f"target.pairs: the {end} states overlap by {departure:.1e}, so the nearest orthonormal ones are used"
        return np.stack(nearest, axis=1), (notice,) if departure > gates.ROUNDING else ()
