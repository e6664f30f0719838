"""What a circuit ends in, and where its error came from."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.caller import ShownInNotebooks, argument
from qcde.errors import bad_input
from qcde.simulation import evolution
from qcde.simulation.backend import Backend
from qcde.simulation.evolution import Mixture
from qcde.simulation.program import Program
from qcde.simulation.qasm import Circuit
from qcde.simulation.register import Register

MOST_EXACT = 128
MOST_DENSITY = 1024
"""The most states whose density matrix is evolved: by default, and when that is asked for."""
TRAJECTORIES = 64


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(ShownInNotebooks):
    """The predicted result of a circuit.

    Attributes
    ----------
    qubits : tuple of str
        Those that were simulated, in the order of the digits of a label.
    probabilities, ideal_probabilities : dict
        Of each state of 0s and 1s by its label, with the run's pulses and with perfect gates.
    leakage : float
        The probability of any other state.
    infidelity : float
        Of the final state against the ideal circuit's.
    duration : float
        The circuit's length, in `time_unit`.
    sources : dict
        The infidelity by its cause: "gates", "idle_couplings", "leakage", "decay" and "interference".
    error : float or None
        If decay was sampled, the largest standard error of the infidelity, the leakage and the probabilities.
    measured : tuple of str
        The qubits that the circuit measures, in the order of the digits of `measurements`.
    measurements : dict
        The probability of each reading, with the assignment errors of the run's `measure` gates.
    """

    name: str
    qubits: tuple[str, ...]
    probabilities: Mapping[str, float]
    ideal_probabilities: Mapping[str, float]
    leakage: float
    infidelity: float
    duration: float
    time_unit: str
    sources: Mapping[str, float]
    error: float | None
    trajectories: int | None
    seed: int | None
    measured: tuple[str, ...]
    measurements: Mapping[str, float]
    warnings: tuple[str, ...]
    program: Program

    def __repr__(self) -> str:
        return f"<Simulation of {self.name}: infidelity {self.infidelity:.3e} on {', '.join(self.qubits)}>"

    @property
    def summary(self) -> dict[str, Any]:
        """What `qcde simulate --json` prints."""
        facts = {name: value for name, value in vars(self).items() if name != "program"}
        return facts | {"levels": dict(self.program.register.levels)}

    def likeliest(self, count: int) -> list[str]:
        """The labels of up to so many states, by the larger of their predicted and their ideal probability."""
        larger = {label: max(value, self.ideal_probabilities[label]) for label, value in self.probabilities.items()}
        return sorted((label for label in larger if larger[label] > 1e-9), key=larger.__getitem__, reverse=True)[:count]


class _Readings(NamedTuple):
    """Of each ket of a mixture."""

    weights: Reals
    populations: Reals
    probabilities: Reals
    fidelities: Reals

    @property
    def leakage(self) -> float:
        return max(float(1 - self.weights @ self.probabilities.sum(axis=1)), 0.0)

    @property
    def infidelity(self) -> float:
        return max(float(1 - self.weights @ self.fidelities), 0.0)

    @property
    def standard_error(self) -> float:
        """As for independent draws, which the even spread of the first jumps can only improve on."""
        values = np.column_stack([self.probabilities, self.probabilities.sum(axis=1), self.fidelities])[1:]
        if not len(values):
            return 0.0
        return float(values.std(axis=0, ddof=1).max() * self.weights[1:].sum() / math.sqrt(len(values)))


def simulate_circuit(
    backend: Backend, circuit: Circuit, noise: bool, trajectories: int | None, seed: int
) -> Simulation:
    """With no number of `trajectories` the size decides whether decay is sampled, and with 0 it never is."""
    levels = backend.levels_for(circuit)
    operations, measured = backend.operations(circuit)
    register = backend.register(levels, operations)
    program = Program.of(operations, register)
    ideal = program.ideal_state()
    count = _trajectories(register, trajectories) if noise else 0
    closed = evolution.without_decay(program)
    final = closed
    if noise and (register.model.collapse or register.model.loss):
        final = evolution.sampled(program, count, seed) if count else evolution.with_decay(program)
    readings = _read(program, final, ideal)
    labels = _labels(len(register.qubits))
    return Simulation(
        name=backend.name,
        qubits=register.qubits,
        probabilities=dict(zip(labels, (readings.weights @ readings.probabilities).clip(0).tolist(), strict=True)),
        ideal_probabilities=dict(zip(labels, np.square(np.abs(ideal)).round(15).tolist(), strict=True)),
        leakage=readings.leakage,
        infidelity=readings.infidelity,
        duration=program.duration,
        time_unit=backend.time_unit,
        sources=_sources(program, closed, ideal, readings.infidelity),
        error=readings.standard_error if count else None,
        trajectories=count or None,
        seed=seed if count else None,
        measured=measured,
        measurements=_measurements(register, readings, measured, backend.assignment_errors(measured)),
        warnings=(*backend.warnings_for(register, noise), *program.warnings()),
        program=program,
    )


def _trajectories(register: Register, asked: int | None) -> int:
    if not register.model.collapse:
        return 0
    if asked == 0 and register.dimension > MOST_DENSITY:
        found = f"the master equation takes up to {MOST_DENSITY:,} states, and this circuit has {register.dimension:,}"
        raise bad_input(argument("trajectories"), f"{found}; sample the decay, or leave it out.")
    return TRAJECTORIES * (register.dimension > MOST_EXACT) if asked is None else asked


def _labels(count: int) -> list[str]:
    return ["".join(digits) for digits in itertools.product("01", repeat=count)]


def _read(program: Program, mixture: Mixture, wanted: Complexes) -> _Readings:
    register = program.register
    phases = register.phases(program.duration, program.schedule.angles())
    amplitudes = (mixture.kets * np.exp(1j * phases))[:, :, register.qubit_states]
    return _Readings(
        mixture.weights,
        np.square(np.abs(mixture.kets)).sum(axis=1),
        np.square(np.abs(amplitudes)).sum(axis=(1, 2)),
        np.square(np.abs(amplitudes @ wanted.conj())).sum(axis=(1, 2)),
    )


def _sources(program: Program, closed: Mixture, ideal: Complexes, infidelity: float) -> dict[str, float]:
    """Coherent errors add as amplitudes, so what those of the gates and of idling do together has its own entry."""
    idling = program.ideal_state(with_idling=True)
    coherent = _read(program, closed, ideal)
    gates = max(_read(program, closed, idling).infidelity - coherent.leakage, 0.0)
    idle = max(1 - abs(np.vdot(ideal, idling)) ** 2, 0.0)
    return {
        "gates": gates,
        "idle_couplings": float(idle),
        "leakage": coherent.leakage,
        "decay": infidelity - coherent.infidelity,
        "interference": float(coherent.infidelity - coherent.leakage - gates - idle),
    }


def _measurements(
    register: Register, readings: _Readings, measured: Sequence[str], errors: Mapping[str, Sequence[float]]
) -> dict[str, float]:
    """A qubit above level 1 is read as one in level 1. What was lost gives no reading."""
    if not measured:
        return {}
    shape = (2,) * len(measured)
    codes = np.ravel_multi_index([register.occupations[qubit].clip(max=1) for qubit in measured], shape)
    table = np.bincount(codes, readings.weights @ readings.populations).reshape(shape)
    for axis, qubit in enumerate(measured):
        up, down = errors.get(qubit, (0.0, 0.0))
        table = np.moveaxis(np.tensordot([[1 - up, down], [up, 1 - down]], table, (1, axis)), 0, axis)
    return dict(zip(_labels(len(measured)), table.ravel().clip(0).tolist(), strict=True))
