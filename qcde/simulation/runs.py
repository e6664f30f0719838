"""The two kinds of run that circuits are played with: a gate set, and a single gate."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from qcde.caller import worded
from qcde.errors import bad_input
from qcde.experiment.chips.loading import load_chip
from qcde.experiment.chips.names import merged
from qcde.experiment.device.device import Device
from qcde.experiment.document.overrides import Overrides, as_changes
from qcde.experiment.loading import with_overrides
from qcde.export.frames import as_played
from qcde.physics.dressing import excitations
from qcde.runs.gate_set import GateSet
from qcde.runs.result import Result
from qcde.simulation.backend import Backend, role_of
from qcde.simulation.gates import NativeGate, OnlyGate

READOUT = "measure"
_OF_THE_PULSES = ("pulse", "target", "targets", "gates", "family", "optimizer", "robust", "avoid")


def backend_of(run: Result | GateSet, overrides: Overrides, ideal: bool) -> Backend:
    """`overrides` change the device, and leave the pulses and their carriers as they are."""
    changes = dict(as_changes(overrides))
    for key in changes:
        if key.partition(".")[0] in _OF_THE_PULSES:
            found = f"{key} belongs to the search, and the pulses are played as they are"
            raise bad_input(worded("--set", "overrides"), f"{found}; change the parameters, the noise or the lines.")
    return _backend(run, changes, ideal) if changes else _unchanged(run, ideal)


def _backend(run: Result | GateSet, changes: Mapping[str, Any], ideal: bool) -> Backend:
    return _GateSet(run, changes, ideal) if isinstance(run, GateSet) else _SingleGate(run, changes, ideal)


@lru_cache(maxsize=1)
def _unchanged(run: Result | GateSet, ideal: bool) -> Backend:
    """Kept for the next circuit on the same run, since reading its gates takes longer than playing them."""
    return _backend(run, {}, ideal)


class _SingleGate(Backend):
    """Its qubits are numbered as in its export, and its whole device is always simulated."""

    def __init__(self, result: Result, changes: Mapping[str, Any], ideal: bool) -> None:
        experiment = result.experiment
        problem = experiment.problem
        self.name = experiment.name
        self.time_unit = experiment.units.time
        self.gates = [OnlyGate.of(result)]
        self.numbered = problem.qubits
        target = experiment.document["target"]
        others = target.get("others", {})
        self.roles = {q: role_of(others.get(q, "ground")) for q in problem.all_levels if q not in problem.qubits}
        self.ideal = ideal
        self.is_dressed = target.get("basis", "dressed" if problem.frequencies else "bare") == "dressed"
        self._frequencies = as_played(experiment, result.samples, result.corrections).frequencies
        if changes:
            unit = f" rad/{self.time_unit}" if self.time_unit else ""
            followed = (each for each in problem.controls if each.follows)
            carriers = {f"system.frequencies.{each.follows}": f"{each.carrier!r}{unit}" for each in followed}
            experiment = with_overrides(experiment, carriers | _transitions(result) | dict(changes))
        self.document = experiment.document
        self._device = experiment.device

    def levels(self, qubits: Collection[str], cut: bool) -> Mapping[str, int]:
        return self._device.levels

    def device(self, levels: Mapping[str, int], controls: Collection[str]) -> Device:
        return self._device

    def frequencies(self, device: Device) -> Mapping[str, float]:
        return self._frequencies

    def neighbours(self, qubits: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in self.qubits if name not in qubits)

    def assignment_errors(self, qubits: Collection[str]) -> Mapping[str, Sequence[float]]:
        return {}


def _transitions(result: Result) -> dict[str, str]:
    """The parameters that name a transition, at the values that the pulse was made for."""
    experiment = result.experiment
    written = experiment.document.get("parameters", {})
    return {
        f"parameters.{name}": f"{experiment.parameters[name]!r} {experiment.units.parameters[name]}".strip()
        for name, value in written.items()
        if isinstance(value, Mapping) and "from" in value
    }


class _GateSet(Backend):
    def __init__(self, run: GateSet, changes: Mapping[str, Any], ideal: bool) -> None:
        chip = run.chip
        self.name = chip.name
        patch = chip.patch(chip.qubits[:1])
        self.time_unit = chip.device(patch, (), False, chip.cut_levels(patch, ())).clock.time.name
        self.numbered = tuple(chip.levels)
        self.roles = {name: role_of(chip.role(name)) for name in chip.levels if name not in chip.qubits}
        self.ideal = ideal
        self.is_dressed = True
        finished = [chip.gates[name] for name in run.results]
        self._readouts = {gate.on[0]: gate.name for gate in finished if gate.gate == READOUT and len(gate.on) == 1}
        played = [gate for gate in finished if gate.gate != READOUT]
        if not played:
            raise bad_input(None, "has no finished gate to play.", str(run.folder or chip.name))
        families = [merged(chip.document, gate.tables).get("family", {}) for gate in played]
        self.gates = [
            NativeGate(gate.gate, gate.on, tuple(family), partial(run.results.__getitem__, gate.name), self.time_unit)
            for gate, family in zip(played, families, strict=True)
        ]
        self._played = played
        readouts = (gate for gate in chip.gates.values() if gate.gate == READOUT)
        self._resonators = {name for gate in readouts for name in gate.core if name in self.roles}
        """They have many levels only for the readout, which is not played."""
        self._run = run
        unit = " Hz" if self.time_unit else ""
        frames = {f"system.frequencies.{name}": f"{value!r}{unit}" for name, value in run.frames.items()}
        self._chip = load_chip(chip, frames | dict(changes)) if changes else chip
        self.document = self._chip.document
        self._stays_at_rest = cache(self._never_leaves_rest)

    def levels(self, qubits: Collection[str], cut: bool) -> Mapping[str, int]:
        chip = self._chip
        own = [gate for gate in self._played if set(gate.on) <= set(qubits)]
        core = {*qubits, *(name for gate in own for name in gate.core)}
        inside = {*chip.patch(core), *(name for gate in own for name in gate.patch)}
        names = [name for name in chip.levels if name in inside]
        levels = chip.cut_levels(names, (core if cut else inside) - self._resonators)
        return {name: 1 if self._stays_at_rest(name) else levels[name] for name in names}

    def device(self, levels: Mapping[str, int], controls: Collection[str]) -> Device:
        if min(levels.values()) > 1:
            return self._chip.device(levels, controls, levels=levels)
        # A file cannot give a subsystem a single level.
        fewest = {name: min(count, max(levels[name], 2)) for name, count in self._chip.cut_levels(levels, ()).items()}
        device = self._chip.device(levels, controls, levels=fewest)
        return replace(device, scope=device.scope.with_levels(levels))

    def frequencies(self, device: Device) -> Mapping[str, float]:
        return (
            device.imposed if device.levels.keys() - self.roles.keys() <= device.imposed.keys() else device.frequencies
        )

    def neighbours(self, qubits: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in self.levels(qubits, cut=True) if name not in (*qubits, *self.roles))

    def assignment_errors(self, qubits: Collection[str]) -> Mapping[str, Sequence[float]]:
        results = {qubit: self._run.results[self._readouts[qubit]] for qubit in qubits if qubit in self._readouts}
        return {qubit: found for qubit, each in results.items() if (found := each.summary.get("assignment_errors"))}

    def _never_leaves_rest(self, name: str) -> bool:
        """Whether nothing but a readout can excite a subsystem, as with a resonator that is coupled dispersively."""
        if name not in self._resonators or self.roles[name] != "ground":
            return False
        patch = self._chip.patch([name])
        controls = {control for gate in self._played for control in gate.controls}
        model = (device := self._chip.device(patch, controls, levels=self._chip.cut_levels(patch, ()))).model()
        is_excited = excitations(device.levels, {name: 1.0}) > 0
        terms = (term for operator in (model.hamiltonian, *model.collapse) for term in operator)
        return not any(np.any(term.matrix[is_excited][:, ~is_excited].data) for term in terms)
