"""The subsystems that are simulated together, their basis, and the operations that are played on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.dressing import Dressed, excitations
from qcde.physics.operators import Operator, Sparse, embedded, idle_point, matrix_at
from qcde.physics.problem import Model
from qcde.physics.roles import Layout, Role, lay_out
from qcde.pulses.control import Control
from qcde.pulses.schedule import Schedule, VirtualZ


class Rotation(NamedTuple):
    """A perfect gate on levels 0 and 1 of a qubit, in the qubit's frame, which takes no time."""

    qubit: str
    matrix: Complexes


@dataclass(frozen=True, eq=False)
class Operation:
    """An instruction as the run plays it. A delay and a barrier have no `ideal` gate, and no events."""

    name: str
    on: tuple[str, ...]
    schedule: Schedule
    ideal: Complexes | None = None
    before: tuple[Rotation, ...] = ()
    after: tuple[Rotation, ...] = ()
    warnings: tuple[str, ...] = ()
    """Where its export cannot do what was scored."""

    @cached_property
    def angles(self) -> Mapping[str, float]:
        return self.schedule.angles()


def phase_gate(angle: float) -> Complexes:
    """RZ(angle), up to a global phase."""
    return np.diag([1, np.exp(1j * angle)])


@dataclass(frozen=True, eq=False)
class Register:
    levels: Mapping[str, int]
    roles: Mapping[str, Role]
    """Of the subsystems that are no qubits."""
    controls: tuple[Control, ...]
    model: Model
    """In the frame in which H is written."""
    basis: Dressed
    """The states that labels name."""
    frequencies: Mapping[str, float]
    """Of the qubits' frames."""
    names_time: bool
    """Whether H holds t other than through its carriers."""

    @property
    def dimension(self) -> int:
        return math.prod(self.levels.values())

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.levels, None, self.roles)

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(self.layout.active)

    @cached_property
    def occupations(self) -> dict[str, Array]:
        """The level of each subsystem in each basis state."""
        return dict(
            zip(self.levels, np.indices(tuple(self.levels.values())).reshape(len(self.levels), -1), strict=True)
        )

    @cached_property
    def qubit_states(self) -> Array:
        """The basis states of 0s and 1s, for each state of the thermal subsystems: (environment, labels)."""
        kept = dict.fromkeys(self.qubits, 2) | dict.fromkeys(self.layout.ground, 1)
        states = np.arange(self.dimension).reshape(tuple(self.levels.values()))
        states = states[tuple(slice(kept.get(name)) for name in self.levels)]
        order = [list(self.levels).index(name) for name in (*self.layout.thermal, *self.layout.ground, *self.qubits)]
        return states.transpose(order).reshape(-1, 2 ** len(self.qubits))

    def kets(self, indices: Array) -> Complexes:
        """The states that have these labels, one in a row."""
        return self.basis.vectors[:, indices].T.toarray()

    def phases(self, time: float, angles: Mapping[str, float]) -> Reals:
        """By how much each basis state is turned to get to the qubits' frames, after these virtual Zs."""
        return excitations(self.levels, {q: self.phase(q, time, angles) for q in self.qubits})

    def phase(self, qubit: str, time: float, angles: Mapping[str, float]) -> float:
        return self.frequencies[qubit] * time + angles.get(qubit, 0.0)

    def matrix_of(self, rotation: Rotation, phase: float) -> Sparse:
        """Between the labelled states, when the qubit's frame has this phase."""
        local = np.eye(self.levels[rotation.qubit], dtype=complex)
        local[:2, :2] = phase_gate(-phase) @ rotation.matrix @ phase_gate(phase)
        return embedded(local, rotation.qubit, self.levels)

    def jumps(self, operators: Iterable[Operator], schedule: Schedule, time: float) -> Iterator[Sparse]:
        """The collapse or loss operators at a moment."""
        for operator in operators:
            if any(term.coefficient.variables for term in operator):
                yield matrix_at(operator, schedule.at(np.array(time)), self.dimension)
            else:
                yield self._constant_jumps[id(operator)]

    @cached_property
    def _constant_jumps(self) -> dict[int, Sparse]:
        operators = (*self.model.collapse, *self.model.loss)
        return {id(each): matrix_at(each, idle_point(self.controls), self.dimension) for each in operators}

    @cached_property
    def without_frames(self) -> frozenset[str]:
        """The qubits that a control turns without following them, so that no virtual Z can stand for an RZ."""
        loose = {channel for each in self.controls if each.follows is None for channel in each.channels}
        terms = [abs(term.matrix[:, [0]]) for term in self.model.hamiltonian if term.coefficient.variables & loose]
        from_ground = sum(terms, sparse.csr_matrix((self.dimension, 1))).toarray().ravel()
        excited = self.qubit_states[0, 2 ** np.arange(len(self.qubits))[::-1]]
        return frozenset(qubit for qubit, state in zip(self.qubits, excited, strict=True) if from_ground[state])

    def playable(self, operation: Operation) -> Operation:
        """With a real rotation in place of each virtual Z on a qubit `without_frames`."""
        schedule = operation.schedule
        turns = [each for each in schedule.events if isinstance(each, VirtualZ) and each.qubit in self.without_frames]
        if not turns:
            return operation
        rotations = [(turn.time <= schedule.start, Rotation(turn.qubit, phase_gate(turn.angle))) for turn in turns]
        rest = tuple(each for each in schedule.events if not any(each is turn for turn in turns))
        return replace(
            operation,
            schedule=replace(schedule, events=rest),
            before=tuple(rotation for is_first, rotation in rotations if is_first),
            after=tuple(rotation for is_first, rotation in rotations if not is_first),
        )
