"""What a writer is given: one gate, or those of a chip."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import bad_input
from qcde.experiment.chips.chip import Chip
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import listed, with_unit
from qcde.export.hamiltonian import Hamiltonian
from qcde.export.options import Options
from qcde.physics.problem import Member, Problem
from qcde.pulses.control import Control


@dataclass(frozen=True, eq=False)
class Pulse:
    experiment: Experiment
    samples: Reals
    corrections: Mapping[str, Any] | None = None
    infidelity: float | None = None
    format: str = ""
    options: Options = field(default_factory=Options)
    weights: Complexes | None = None
    """A readout's integration weights, one for each sample and for each step of the padding."""
    warnings: tuple[str, ...] = ()
    """Those of its run."""
    arguments: Mapping[str, float] = field(default_factory=dict)
    """For a pulse of a family of gates, the values of its parameters."""

    @property
    def name(self) -> str:
        return self.experiment.name

    @property
    def problem(self) -> Problem:
        return self.experiment.problem

    @cached_property
    def nominal(self) -> Member:
        """The device with every parameter at its value in `[parameters]`."""
        first, *others = self.problem.members
        return self.experiment.member_at({}) if others else first

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.problem, self.nominal)

    @property
    def q_sign(self) -> int:
        return -1 if self.options.flip_q else 1

    def values(self, control: Control) -> Array:
        """A control's samples in its own unit: I + iQ, or real."""
        return self.problem.schedule(self.samples).staircase(control)[1]

    def angles(self, side: str) -> Reals:
        """The local Z correction of each qubit, `before` or `after` the pulse."""
        given = self.corrections[side] if self.corrections and self.problem.up_to == "local_z" else {}
        return np.array([float(given.get(qubit, 0.0)) for qubit in self.problem.qubits])

    def time(self, value: float) -> str:
        return with_unit(value, self.experiment.units.time, 12)

    def level(self, control: Control, value: complex) -> str:
        shown = value if value.imag else value.real
        return f"{shown:.12g} {self.experiment.units.controls[control.name]}".strip()


@dataclass(frozen=True, eq=False)
class Job:
    """The pulses of one export, which share a format and its options. A single gate has no chip."""

    pulses: tuple[Pulse, ...]
    chip: Chip | None = None
    frames: Mapping[str, float] = field(default_factory=dict)
    """The frequency of each of the chip's qubits, in hertz."""

    @property
    def format(self) -> str:
        return self.pulses[0].format

    @property
    def options(self) -> Options:
        return self.pulses[0].options

    @property
    def subsystems(self) -> tuple[str, ...]:
        """Those that physical qubits are counted over."""
        if self.chip:
            return tuple(self.chip.levels)
        (pulse,) = self.pulses
        not_read = () if pulse.weights is None else pulse.experiment.document["target"].get("others", ())
        return pulse.problem.qubits or tuple(name for name in pulse.problem.levels if name not in not_read)

    @property
    def names(self) -> list[str]:
        """The controls and the qubits, which options may name."""
        first = self.pulses[0].problem
        if self.chip:
            return [*self.chip.controls, *self.chip.qubits]
        return [*(control.name for control in first.controls), *first.qubits]

    @property
    def only(self) -> Pulse:
        """For a format whose files hold one gate."""
        if self.chip:
            fix = f"export the folder of each, such as {self.pulses[0].name}"
            raise bad_input("--format", f"a file for {self.format} holds one gate, and this run is a gate set; {fix}")
        return self.pulses[0]

    def on(self, pulse: Pulse) -> tuple[str, ...]:
        return self.chip.gates[pulse.name].on if self.chip else self.subsystems

    def gathered(self, say: Callable[[Pulse], Iterable[str]]) -> list[str]:
        """What is said of each pulse, each sentence once. In a set it begins with the gates that it is true of."""
        gates: dict[str, dict[str, None]] = {}
        for pulse in self.pulses:
            for sentence in say(pulse):
                gates.setdefault(sentence, {})[pulse.name] = None
        return [
            sentence if len(names) == len(self.pulses) else f"{listed(names, 'and', 8)}: {sentence}"
            for sentence, names in gates.items()
        ]
