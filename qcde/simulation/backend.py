"""A finished run as a machine that takes circuits: its qubits, its gates, and the device under any of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from qcde.caller import worded
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment import limits
from qcde.experiment.device.device import Device
from qcde.experiment.language.quantities import quantity
from qcde.experiment.phrases import listed, shown
from qcde.physics.dressing import Dressed, dress
from qcde.physics.roles import Role, Thermal
from qcde.pulses.schedule import Schedule, VirtualZ
from qcde.scalar import TIME
from qcde.simulation.gates import NativeGate, standard_gate
from qcde.simulation.qasm import MOST_MISTAKES, Circuit, Instruction
from qcde.simulation.register import Operation, Register, Rotation, phase_gate

MOST_STATES = limits.DIMENSION
_MOST_LISTED = 12


class Backend(ABC):
    """With `ideal`, a standard gate on one qubit that the run lacks is perfect, and takes no time."""

    name: str
    time_unit: str
    numbered: Sequence[str]
    """The subsystems that $0, $1, … stand for."""
    roles: Mapping[str, Role]
    """Of the subsystems that are no qubits."""
    gates: Sequence[NativeGate]
    ideal: bool
    is_dressed: bool
    """Whether labels name eigenstates at idle."""
    document: Mapping[str, Any]
    """The tables of the device."""

    @abstractmethod
    def levels(self, qubits: Collection[str], cut: bool) -> Mapping[str, int]:
        """Of all that is simulated with these qubits. With `cut`, their neighbours may have fewer than are written."""

    @abstractmethod
    def device(self, levels: Mapping[str, int], controls: Collection[str]) -> Device:
        """That of some subsystems, with the carriers that the pulses were made for. Other controls may be left out."""

    @abstractmethod
    def frequencies(self, device: Device) -> Mapping[str, float]:
        """Of the qubits' frames."""

    @abstractmethod
    def neighbours(self, qubits: Collection[str]) -> tuple[str, ...]:
        """The other qubits that are coupled to these."""

    @abstractmethod
    def assignment_errors(self, qubits: Collection[str]) -> Mapping[str, Sequence[float]]:
        """For each of these qubits that has a readout, the probabilities of misreading its 0 and its 1."""

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(name for name in self.numbered if name not in self.roles)

    @property
    def seconds(self) -> float | None:
        """The length of the unit of time."""
        return quantity(f"1 {self.time_unit}").to(quantity("1 s").unit).real if self.time_unit else None

    @cached_property
    def sample(self) -> float:
        """The length of `dt`, which is that of the first gate's samples."""
        return self.gates[0].sample

    def gate_for(self, name: str, on: tuple[str, ...], arguments: tuple[float, ...]) -> NativeGate | None:
        return next((gate for gate in self.gates if on in gate.places and gate.answers_to(name, arguments)), None)

    def instruction(self, gate: NativeGate, arguments: tuple[float, ...] = ()) -> Instruction:
        return Instruction(gate.name, tuple(map(self.numbered.index, gate.on)), arguments)

    def operations(self, circuit: Circuit) -> tuple[list[Operation], tuple[str, ...]]:
        """All that is played, and the qubits that are measured at the end."""
        operations: list[Operation] = []
        measured: dict[str, None] = {}
        touched: set[str] = set()
        mistakes: dict[str, Mistake] = {}
        for instruction in circuit.instructions:
            try:
                on = self._names(instruction)
                _check_order(instruction, on, measured, touched)
                if instruction.name == "measure":
                    measured |= dict.fromkeys(on)
                elif instruction.name != "reset":
                    operations.append(self.operation(instruction))
                    touched.update(on if operations[-1].ideal is not None else ())
            except InputError as error:
                mistakes.setdefault(str(error), Mistake(str(error), None, circuit.file, instruction.line))
        if mistakes:
            raise InputError(*list(mistakes.values())[:MOST_MISTAKES])
        if not measured and all(each.name == "barrier" for each in operations):
            raise bad_input(None, "plays nothing on any qubit.", circuit.file)
        return operations, tuple(measured)

    def operation(self, instruction: Instruction) -> Operation:
        name, _, arguments, _ = instruction
        on = self._names(instruction)
        if name in ("barrier", "delay"):
            return Operation(name, on, Schedule((), 0.0, sum(arguments, 0.0)))
        if name == "rz" and len(on) == len(arguments) == 1:
            return Operation(
                name, on, Schedule((), 0.0, 0.0, (VirtualZ(on[0], arguments[0], 0.0),)), phase_gate(*arguments)
            )
        if gate := self.gate_for(name, on, arguments):
            return gate.operation(arguments)
        matrix = standard_gate(name, arguments, 2) if len(on) == 1 else None
        if matrix is not None and (self.ideal or name == "id"):
            return Operation(name, on, Schedule((), 0.0, 0.0), matrix, (Rotation(on[0], matrix),) * (name != "id"))
        raise bad_input(None, self._unknown(instruction, matrix is not None))

    def levels_for(self, circuit: Circuit) -> Mapping[str, int]:
        """Of the qubits in use with their neighbours. If these are too many, those that only wait do not count.

        No gate is opened and nothing is built, so that a circuit on a whole large chip is refused at once.
        """
        known = {number: name for number, name in enumerate(self.numbered) if name not in self.roles}

        def used(skipped: Collection[str]) -> set[str]:
            numbers = (k for each in circuit.instructions if each.name not in skipped for k in each.qubits or known)
            return {known[number] for number in numbers if number in known}

        named = used(["barrier"])
        played = used(["barrier", "delay", "rz", "id", "reset"]) or named
        options = [self.levels(qubits, cut) for qubits in (named, played) for cut in (False, True)]
        return _first_that_fits(options, circuit.file)

    def patch_for(self, qubits: Collection[str], operations: Sequence[Operation]) -> Register:
        """These qubits with their neighbours, at the levels at which a gate's spectators are scored."""
        return self.register(_first_that_fits([self.levels(qubits, cut=True)], None), operations)

    def register(self, levels: Mapping[str, int], operations: Sequence[Operation]) -> Register:
        follows = {control.name: control.follows for each in operations for control in each.schedule.controls}
        return self._registers(tuple(levels.items()), frozenset(follows.items()))

    @cached_property
    def _registers(self) -> Callable[..., Register]:
        return lru_cache(maxsize=4)(lambda levels, follows: self._built(dict(levels), dict(follows)))

    def _built(self, levels: Mapping[str, int], follows: Mapping[str, str | None]) -> Register:
        """`follows` has the controls that are played, each with the qubit whose frame it is played in."""
        device = self.device(levels, follows)
        return Register(
            levels=device.levels,
            roles={name: self.roles[name] for name in device.levels if name in self.roles},
            controls=tuple(replace(each, follows=follows.get(each.name, each.follows)) for each in device.controls),
            model=device.model(),
            basis=self._basis(device),
            frequencies=self.frequencies(device),
            names_time=TIME in device.names,
        )

    def warnings_for(self, register: Register, noise: bool) -> tuple[str, ...]:
        found = []
        if noise and self.document.get("noise", {}).get("spectra"):
            found.append("The noise with a spectrum is not simulated here, and adds to the error.")
        if register.without_frames:
            names = listed(sorted(register.without_frames), "and")
            found.append(f"No frame carries the drives of {names}, so each RZ there is taken as a perfect rotation.")
        return tuple(found)

    def _basis(self, device: Device) -> Dressed:
        idle = device.idle()
        if not self.is_dressed:
            size = idle.shape[0]
            return Dressed(device.levels, idle.diagonal().real, sparse.eye_array(size, format="csr"), np.ones(size))
        if idle.shape[0] <= limits.DENSE_DIMENSION:
            return device.dressed()
        # The blocks that hold no state of 0s and 1s are the largest, and matter only as leakage.
        lowest = np.arange(idle.shape[0]).reshape(tuple(device.levels.values()))[(slice(2),) * len(device.levels)]
        return dress(idle, device.levels, lowest.ravel())

    def _names(self, instruction: Instruction) -> tuple[str, ...]:
        for number in instruction.qubits:
            if number >= len(self.numbered) or self.numbered[number] in self.roles:
                known = (f"${k} ({name})" for k, name in enumerate(self.numbered) if name not in self.roles)
                raise bad_input(None, f"the run has no qubit ${number}. Its qubits are {listed(known, 'and', 30)}.")
        return tuple(self.numbered[number] for number in instruction.qubits) or self.qubits

    def _unknown(self, instruction: Instruction, may_be_ideal: bool) -> str:
        places: dict[str, list[str]] = {}
        for gate in sorted(
            self.gates, key=lambda gate: set(self.instruction(gate).qubits).isdisjoint(instruction.qubits)
        ):
            places.setdefault(gate.signature, []).append(",".join(f"${k}" for k in self.instruction(gate).qubits))
        known = "; ".join(f"{name} on {listed(own, 'and', _MOST_LISTED)}" for name, own in places.items())
        fix = "Transpile the circuit for these"
        fix += f", or take gates on one qubit as perfect with {worded('--ideal', 'ideal=True')}" if may_be_ideal else ""
        return (
            f"the run has no gate {shown(str(instruction))}. It has {known}; and rz, delay, barrier and measure. {fix}."
        )


def role_of(written: Any) -> Role:
    """From an entry of `target.others`."""
    return Thermal(quantity(written["thermal"]).number.real) if isinstance(written, Mapping) else written


def _first_that_fits(options: Sequence[Mapping[str, int]], file: str | None) -> Mapping[str, int]:
    for levels in options:
        if math.prod(levels.values()) <= MOST_STATES:
            return levels
    found = f"{listed(options[-1], 'and', 30)}, with {math.prod(options[-1].values()):,} states"
    limit = f"At most {MOST_STATES:,} can be simulated, such as 7 transmons of 4 levels"
    raise bad_input(None, f"needs {found}. {limit}; use fewer qubits, or ones with fewer neighbours.", file)


def _check_order(instruction: Instruction, on: Sequence[str], measured: Collection[str], touched: set[str]) -> None:
    if instruction.name not in ("barrier", "delay", "measure") and any(name in measured for name in on):
        raise bad_input(None, f"{instruction} follows a measurement of its qubit, and only final ones are simulated.")
    if instruction.name == "reset" and touched.intersection(on):
        raise bad_input(None, f"{instruction} follows a gate, and a reset is simulated only at the start.")
