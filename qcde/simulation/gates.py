"""A run's gates as instructions: their pulses as an export plays them, and what they should do."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qcde.arrays import Complexes
from qcde.errors import InputError, bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import experiment_at
from qcde.experiment.language.quantities import quantity
from qcde.export.frames import as_played
from qcde.physics import gates
from qcde.physics.targets.gate import Gate
from qcde.pulses.schedule import Play, Schedule
from qcde.runs.result import Result
from qcde.simulation.register import Operation

_QASM_NAMES = {"CNOT": "cx", "CPHASE": "cp", "TOFFOLI": "ccx", "FREDKIN": "cswap", "MS": "rxx", "I": "id"}


@dataclass(frozen=True, eq=False)
class NativeGate:
    name: str
    on: tuple[str, ...]
    parameters: tuple[str, ...]
    """Those of a family, which are the gate's arguments."""
    open: Callable[[], Result]
    time_unit: str
    """That of the circuit, which may not be the gate's own."""
    _operations: dict[tuple[float, ...], Operation] = field(default_factory=dict)

    @cached_property
    def result(self) -> Result:
        return self.open()

    @property
    def signature(self) -> str:
        return f"{self.name}({', '.join(self.parameters)})" if self.parameters else self.name

    @property
    def places(self) -> tuple[tuple[str, ...], ...]:
        """The qubits that an instruction may name."""
        return (self.on,)

    @property
    def sample(self) -> float:
        return self.result.experiment.problem.grid.dt * self._scale

    def answers_to(self, name: str, arguments: tuple[float, ...]) -> bool:
        return name == self.name and len(arguments) == len(self.parameters)

    def operation(self, arguments: tuple[float, ...] = ()) -> Operation:
        arguments = arguments if self.parameters else ()
        if arguments not in self._operations:
            self._operations[arguments] = self._operation(arguments)
        return self._operations[arguments]

    @cached_property
    def _scale(self) -> float:
        own = self.result.experiment.units.time
        return quantity(f"1 {own}").to(quantity(f"1 {self.time_unit}").unit).real if own != self.time_unit else 1.0

    def _operation(self, arguments: tuple[float, ...]) -> Operation:
        pulse = self.result.at(**dict(zip(self.parameters, arguments, strict=True))) if arguments else self.result
        experiment = experiment_at(self.result.experiment, arguments) if arguments else self.result.experiment
        ideal = ideal_gate(experiment)
        played = as_played(experiment, pulse.samples, pulse.corrections)
        # A schedule turns a tone one way only, so a drive that enters H with its conjugate is left without a frame.
        controls = tuple(
            replace(each, follows=None) if played.signs.get(each.name, 1) < 0 else each
            for each in played.schedule.controls
        )
        schedule = _stretched(replace(played.schedule, controls=controls), self._scale)
        warnings = tuple(f"{self.name}: {warning}" for warning in played.warnings())
        return Operation(self.name, self.on, schedule, ideal, warnings=warnings)


class OnlyGate(NativeGate):
    """The gate of a run that has just one. It also answers to its experiment's name, and to any standard one."""

    @classmethod
    def of(cls, result: Result) -> OnlyGate:
        experiment = result.experiment
        size = len(ideal_gate(experiment))
        written = experiment.document["target"].get("gate")
        standard = gates.canonical_name(written.partition("(")[0]) if isinstance(written, str) else None
        is_named = standard and ("(" in written) == bool(experiment.family)
        name = _QASM_NAMES.get(standard, standard.lower()) if standard and is_named else _identifier(experiment.name)
        on = experiment.problem.qubits[: size.bit_length() - 1]
        return cls(name, on, tuple(experiment.family), lambda: result, experiment.units.time)

    @property
    def places(self) -> tuple[tuple[str, ...], ...]:
        """Its export names the spectators too."""
        return self.on, self.result.experiment.problem.qubits

    def answers_to(self, name: str, arguments: tuple[float, ...]) -> bool:
        if name in (self.name, _identifier(self.result.experiment.name)) or self.parameters:
            is_same = name == _identifier(self.result.experiment.name) or _canonical(name) == _canonical(self.name)
            return is_same and len(arguments) == len(self.parameters)
        ideal = ideal_gate(self.result.experiment)
        other = standard_gate(name, arguments, len(ideal))
        return other is not None and float(abs(np.vdot(other, ideal))) > (1 - 1e-12) * len(ideal)


def standard_gate(name: str, arguments: tuple[float, ...], size: int) -> Complexes | None:
    """The matrix of a gate that qcde has a name for, if it has this size."""
    try:
        matrix = gates.gate_matrix(gates.NamedGate(name, arguments), size)
    except InputError:
        return None
    return matrix if len(matrix) == size else None


def ideal_gate(experiment: Experiment) -> Complexes:
    """On the gate's own qubits, without its spectators."""
    problem = experiment.problem
    target = problem.members[0].target
    if "target" not in experiment.document:
        raise bad_input(None, f"{experiment.name} has [[targets]] for several bands, and a circuit needs one gate.")
    if not (isinstance(target, Gate) and problem.qubits and set(problem.qubits) <= set(problem.levels)):
        found = "a circuit needs gates on qubits that are levels 0 and 1 of subsystems"
        raise bad_input(None, f"{found}, and the target of {experiment.name} is none.")
    if problem.up_to not in ("global_phase", "local_z"):
        found = f"{experiment.name} is right only up to gates on single qubits, which no pulse of the run plays"
        raise bad_input(None, f'{found}; name its gate, set up_to = "local_z" and optimize again.')
    levels = np.unravel_index(np.abs(target.inputs[:, 0]).argmax(axis=0), tuple(problem.levels.values()))
    bits = dict(
        zip(problem.qubits, np.indices((2,) * len(problem.qubits)).reshape(len(problem.qubits), -1), strict=True)
    )
    if any(np.any(own != bits.get(name, 0)) for name, own in zip(problem.levels, levels, strict=True)):
        raise bad_input(None, f"a circuit needs the states 0…0 to 1…1 in order, and {experiment.name} acts on others.")
    if any(np.any(each.target.gate != target.gate) for each in problem.members):
        target = experiment.member_at({}).target
    step = 2 ** list(experiment.document["target"].get("others", {}).values()).count("spectator")
    assert target.gate is not None
    return target.gate[::step, ::step]


def _canonical(name: str) -> str:
    return gates.canonical_name(name) or name


def _identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")


def _stretched(schedule: Schedule, factor: float) -> Schedule:
    events = tuple(
        each._replace(edges=each.edges * factor) if isinstance(each, Play) else each._replace(time=each.time * factor)
        for each in schedule.events
    )
    return Schedule(schedule.controls, schedule.start * factor, schedule.end * factor, events)
