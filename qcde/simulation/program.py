"""Operations in time, each as soon as its qubits and its lines are free, and what they would do if perfect."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.experiment.phrases import listed
from qcde.physics.operators import Sparse
from qcde.pulses.schedule import Play, Schedule
from qcde.simulation.register import Operation, Register


class Slot(NamedTuple):
    operation: Operation
    start: float
    end: float

    @property
    def is_pulse(self) -> bool:
        return self.operation.ideal is not None and self.end > self.start


@dataclass(frozen=True, eq=False)
class Program:
    register: Register
    slots: tuple[Slot, ...]
    """In the order of the circuit."""
    schedule: Schedule
    rotations: tuple[tuple[float, Sparse], ...]
    """In order of time, each with its matrix between the labelled states."""

    @classmethod
    def of(cls, operations: Iterable[Operation], register: Register) -> Program:
        free: dict[tuple[str, str], float] = defaultdict(float)
        angles: dict[str, float] = defaultdict(float)
        slots = []
        parts = []
        rotations = []
        for operation in map(register.playable, operations):
            needed = [("qubit", name) for name in operation.on]
            needed += [("line", event.control) for event in operation.schedule.events if isinstance(event, Play)]
            part = operation.schedule.starting_at(max(free[each] for each in needed))
            free.update(dict.fromkeys(needed, part.end))
            rotations += [
                (part.start, each, register.phase(each.qubit, part.start, angles)) for each in operation.before
            ]
            for qubit, angle in operation.angles.items():
                angles[qubit] += angle
            rotations += [(part.end, each, register.phase(each.qubit, part.end, angles)) for each in operation.after]
            slots.append(Slot(operation, part.start, part.end))
            parts.append(part)
        rotations.sort(key=lambda each: each[0])
        matrices = tuple((time, register.matrix_of(rotation, phase)) for time, rotation, phase in rotations)
        return cls(register, tuple(slots), replace(Schedule.joined(register.controls, parts), start=0.0), matrices)

    @property
    def duration(self) -> float:
        return self.schedule.end

    @property
    def moments(self) -> Reals:
        """The times at which an operation starts or ends."""
        return np.unique([0.0, *(time for slot in self.slots for time in (slot.start, slot.end))])

    def warnings(self) -> Iterator[str]:
        pulses = [slot for slot in self.slots if slot.is_pulse]
        yield from dict.fromkeys(warning for slot in pulses for warning in slot.operation.warnings)
        # OpenPulse makes a gate wait for every frame that it shifts.
        for operation, start, end in pulses:
            for qubit in operation.angles.keys() - set(operation.on):
                if any(qubit in each.operation.on and each.start < end and start < each.end for each in pulses):
                    yield (
                        f"{operation.name} on {listed(operation.on, 'and')} shifts the frame of {qubit} while that "
                        "plays a gate. They are simulated side by side, but an instrument may make one of them wait."
                    )
                    return

    def ideal_state(self, with_idling: bool = False) -> Complexes:
        """The qubits after perfect gates, in their frames.

        `with_idling` adds the energies of the qubits that no pulse acts on, as a mean over those that one does.
        """
        register = self.register
        qubits = register.qubits
        states = register.qubit_states[0]
        energies = (register.basis.energies - register.phases(1.0, {}))[states].reshape((2,) * len(qubits))
        state = np.zeros(energies.shape, complex)
        state.flat[0] = 1
        starting: dict[float, list[Slot]] = defaultdict(list)
        for slot in self.slots:
            starting[slot.start] += [slot] if slot.operation.ideal is not None else []
        busy_until = np.zeros(len(qubits))
        for start, end in pairwise([*self.moments, self.duration]):
            for operation, _, last in starting[start]:
                axes = [qubits.index(name) for name in operation.on]
                state = _applied(operation.ideal, state, axes)
                busy_until[axes] = last
            if with_idling:
                busy = tuple(np.flatnonzero(busy_until > start))
                state = state * np.exp(-1j * (end - start) * energies.mean(axis=busy, keepdims=True))
        return state.ravel()


def _applied(gate: Complexes | None, state: Complexes, axes: list[int]) -> Complexes:
    assert gate is not None
    count = len(axes)
    turned = np.tensordot(gate.reshape((2,) * 2 * count), state, (range(count, 2 * count), axes))
    return np.moveaxis(turned, range(count), axes)
