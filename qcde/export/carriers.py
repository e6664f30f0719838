"""The frequencies of a gate's frames in the laboratory, in hertz.

H is written in a frame that turns at some frequency F, one for each group of subsystems that exchange excitations.
F is 0 if H has its real frequencies. Otherwise it follows from a `--carrier`, or else is a default.
"""

from __future__ import annotations

import math
from statistics import fmean

from qcde.experiment.phrases import frequency_unit
from qcde.export.frames import Frames
from qcde.export.generator import nanoseconds
from qcde.export.options import quantity
from qcde.export.pulse import Pulse

DEFAULT_CARRIER = 5e9
_REAL_FREQUENCY = 1e9
"""No rotating frame lies this far from all of its subsystems."""
_SAME_FRAME = 0.1
"""As a share of a carrier. An F below it is no rotating frame, but a difference between the model and the flag."""


class Carriers:
    def __init__(self, pulse: Pulse) -> None:
        self._pulse = pulse
        self._model = Frames(pulse)
        self._given = {name: quantity(text, "Hz", "--carrier") for name, text in pulse.options.carriers.items()}
        self._hertz = 1e9 / (math.tau * nanoseconds(pulse, 1.0)) if pulse.experiment.units.time else 0.0
        self.hertz = {control.name: DEFAULT_CARRIER * control.iq for control in pulse.problem.controls}
        """By control and by qubit."""
        self.hertz |= dict.fromkeys(pulse.problem.qubits, DEFAULT_CARRIER)
        self.known = set(self._given)
        """The names whose frequency is no default."""
        self.warnings: list[str] = []
        self._shown: set[str] = set()
        chosen: dict[str, float] = {}
        for group in self._groups() if self._hertz else ():
            chosen |= self._place(group)
        stated = {each.name: each.carrier * self._hertz for each in pulse.problem.controls if each.carrier is not None}
        self.hertz |= {name: value for name, value in stated.items() if name not in pulse.hamiltonian.drives}
        self.hertz = {name: float(f"{self._given.get(name, value):.15g}") for name, value in self.hertz.items()}
        self.known |= stated.keys()
        self.frames = Frames(pulse, chosen) if chosen else self._model

    def note(self, qubit: str) -> list[str]:
        """What the shift of a frame that plays nothing rests on."""
        detuning = self.frames.detunings.get(qubit, 0.0) * self._hertz
        if self._pulse.problem.frequencies and not detuning:
            return []
        frame = f"the frame in which it was scored{f', plus {_written(detuning)}' if detuning else ''}"
        if qubit in self._shown:
            return [f"The frame of {qubit} turns with {frame}, and its shift allows for that."]
        own = ", which is the qubit's own dressed frequency, as a mean over the other qubits' states"
        return [
            f"H does not show which frame the instrument has for {qubit}. The export assumes {frame}"
            f"{own if detuning else ''}. To state it, use system.frequencies, or --carrier where the format has it."
        ]

    def _groups(self) -> list[tuple[str, ...]]:
        """Where H drifts in time even at idle, a coupling does not show that two subsystems share a frame."""
        hamiltonian = self._pulse.hamiltonian
        groups = hamiltonian.groups.values() if self._model.dressed else [(name,) for name in hamiltonian.subsystems]
        return list(dict.fromkeys(groups))

    def _place(self, group: tuple[str, ...]) -> dict[str, float]:
        """Find the frequencies of a group's tones and qubits, and return those that the user chose for subsystems."""
        hamiltonian = self._pulse.hamiltonian
        model = self._model
        tones = {
            n: model.carriers[n] * self._hertz for n, drive in hamiltonian.drives.items() if drive.subsystem in group
        }
        subsystems = {qubit: name for qubit, name in hamiltonian.qubit_subsystems.items() if name in group}
        qubits = {qubit: model.frequencies[name] * self._hertz for qubit, name in subsystems.items()}
        free = [qubit for qubit in qubits if qubit in self._given and qubit not in model.follows.values()]
        anchors = [name for name in tones if name in self._given][:1] or free
        written = tones | qubits
        if anchors:
            offset = fmean(self._given[name] - written[name] for name in anchors)
            offset = offset if abs(offset) > _SAME_FRAME * abs(self._given[anchors[0]]) else 0.0
        else:
            offset = 0.0 if self._is_real(group) else DEFAULT_CARRIER - next(iter(tones.values()), 0.0)
        self.hertz |= {name: offset + value for name, value in written.items()}
        self.known |= set(written) if anchors or not offset else set()
        self._shown |= set(free) if not offset or anchors != free else set()
        for name in tones.keys() & self._given.keys():
            if abs(self._given[name] - self.hertz[name]) / self._hertz * self._pulse.problem.grid.duration > 1e-3:
                found = f"H has {name} at {_written(self.hertz[name])}, and it is given {_written(self._given[name])}"
                self.warnings.append(f"{found}. That is not the pulse that was scored.")
        return {subsystems[qubit]: (self._given[qubit] - offset) / self._hertz for qubit in free}

    def _is_real(self, group: tuple[str, ...]) -> bool:
        stated = {control.name for control in self._pulse.problem.controls if control.carrier is not None}
        drives = self._pulse.hamiltonian.drives.items()
        if any(drive.subsystem in group and (drive.is_real_signal or name in stated) for name, drive in drives):
            return True
        return min(self._model.dressed.get(name, 0.0) for name in group) * self._hertz > _REAL_FREQUENCY


def _written(hertz: float) -> str:
    unit, size = frequency_unit(abs(hertz))
    return f"{hertz / size:.9g} {unit}"
