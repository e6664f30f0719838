"""A gate as an instrument plays it: in the frames of its qubits, with its Z corrections as shifts of those frames.

Frequencies here are angular, and count from the frame in which H is written. A qubit is scored in a frame that turns
at g, and the instrument's frame for it turns at ν. Over a gate of length T, padding included,

    after → after − (ν − g)·T.

A correction after the pulse can always be a frame shift. One before it can be a shift only if the pulse is played in
that qubit's frame, or if it commutes through the gate to its end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.device.hamiltonian import hermitian_sum
from qcde.experiment.experiment import Experiment
from qcde.experiment.language.syntax import parse
from qcde.experiment.phrases import listed
from qcde.export.pulse import Pulse
from qcde.physics.dressing import evolved
from qcde.pulses.schedule import Schedule

_NO_ANGLE = 1e-9
_NEAR = 1.0
"""In radians over a gate. A frame that a qubit keeps this close to can be meant as its own."""
_SHARE_OF_GOAL = 0.01
_SMALL_ERROR = 1e-6


class Frames:
    """`chosen` has the frequencies that the user gives to the frames of some qubits."""

    def __init__(self, pulse: Pulse, chosen: Mapping[str, float] | None = None) -> None:
        self._pulse = pulse
        self._problem = pulse.problem
        self._hamiltonian = pulse.hamiltonian
        self._chosen = chosen or {}
        self._length = self._problem.grid.duration + 2 * self._problem.grid.padding
        self._qubit_of = {subsystem: qubit for qubit, subsystem in self._hamiltonian.qubit_subsystems.items()}
        count = len(self._problem.qubits)
        self._z = np.array([1.0 - 2 * (np.arange(2**count) >> k & 1) for k in reversed(range(count))])
        self._moved = {qubit: self._through_gate(k) for k, qubit in enumerate(self._problem.qubits)}

    @cached_property
    def schedule(self) -> Schedule:
        """With the virtual Zs, and with the qubit that each control follows."""
        controls = [replace(each, follows=self.follows.get(each.name)) for each in self._problem.controls]
        before, after, _ = self._shifts
        return Schedule.of(controls, self._problem.grid, self._pulse.samples, before, after)

    @cached_property
    def signs(self) -> dict[str, int]:
        """By drive, −1 if H has its conjugate beside a†, so that a virtual Z turns it the other way."""
        return {name: drive.sign for name, drive in self._hamiltonian.drives.items()}

    @cached_property
    def carriers(self) -> dict[str, float]:
        """By control, as it states it, or else as H shows it."""
        shown = {name: drive.carrier for name, drive in self._hamiltonian.drives.items()}
        return shown | {each.name: each.carrier for each in self._problem.controls if each.carrier is not None}

    @cached_property
    def follows(self) -> dict[str, str]:
        """By control, the qubit in whose frame it is played."""
        follows = {each.name: each.follows for each in self._problem.controls if each.follows}
        for group in dict.fromkeys(self._hamiltonian.groups.values()):
            tones = [name for name, drive in self._hamiltonian.drives.items() if drive.subsystem in group]
            if follows.keys().isdisjoint(tones) and (leader := self._leader(group, tones)):
                follows |= dict.fromkeys(tones, leader)
        return follows

    @cached_property
    def frequencies(self) -> dict[str, float]:
        """ν, by subsystem."""
        return {name: self._chosen.get(name, self._frequency(name)) for name in self._hamiltonian.subsystems}

    @cached_property
    def detunings(self) -> dict[str, float]:
        """ν − g, by qubit."""
        return {qubit: self.frequencies[name] - self._scored[name] for name, qubit in self._qubit_of.items()}

    @cached_property
    def dressed(self) -> Mapping[str, float]:
        """The subsystems' own frequencies. It is empty if H does not show them, or if it has no units."""
        if self._problem.frequencies or self._problem.has_parts or not self._pulse.experiment.units.time:
            return self._problem.frequencies
        try:
            return self._pulse.experiment.device.frequencies
        except InputError:
            return {}

    def warnings(self) -> Iterator[str]:
        for qubit, angle in self._shifts[2].items():
            yield (
                f"The correction RZ({angle!r}) on {qubit} before the pulse is NOT in the export: "
                "neither H nor the gate lets a frame shift stand for it. Apply it as a real rotation."
            )
        yield from self._out_of_step()
        if (error := self._written_rates[1]) > (self._pulse.experiment.optimizer.goal or _SMALL_ERROR):
            yield (
                f"target.frame does more than turn each qubit about Z, by an infidelity of {error:.1e}, and no frame "
                'of an instrument does that. The export lacks that part; set frame = "qubits" and optimize again.'
            )

    def _leader(self, group: tuple[str, ...], tones: list[str]) -> str | None:
        """The qubit whose frame all tones on a group share, as in a cross-resonance gate they share the target's."""
        drives = self._hamiltonian.drives
        if not (any(drives[name].is_qubit_drive for name in tones) and self._hamiltonian.rotates_with_drives(group)):
            return None
        ranks = {}
        for subsystem in group:
            name = self._qubit_of.get(subsystem, subsystem)
            own = self.dressed.get(subsystem, self._scored[subsystem])
            distance = min(abs(self.carriers[tone] - own) for tone in tones)
            if not self._is_kept(name) or distance * self._length < math.pi:
                ranks[name] = (self._moved.get(name, ()) is not None, distance)
        return min(ranks, key=lambda name: ranks[name], default=None)

    def _frequency(self, subsystem: str) -> float:
        name = self._qubit_of.get(subsystem, subsystem)
        scored = self._scored[subsystem]
        own = self.dressed.get(subsystem, scored)
        tones = [self.carriers[tone] for tone, qubit in self.follows.items() if qubit == name]
        if tones and not self._problem.frequencies:
            return min(tones, key=lambda carrier: abs(carrier - own))
        group = self._hamiltonian.groups[subsystem]
        is_meant = (len(group) == 1 or self._written_frame) and abs(own - scored) * self._length < _NEAR
        return scored if is_meant or self._has_fixed_axes(group) else own

    def _has_fixed_axes(self, group: tuple[str, ...]) -> bool:
        """Whether the gate turns a qubit by a term of H that has no frame, such as that of a real control."""
        is_turned = not all(self._is_kept(self._qubit_of.get(name, name)) for name in group)
        return is_turned and not self._problem.frequencies and not self._hamiltonian.rotates_with_drives(group)

    @cached_property
    def _shifts(self) -> tuple[dict[str, float], dict[str, float], dict[str, float]]:
        """By qubit: the virtual Zs before and after, and the angle before for which none can stand."""
        qubits = self._problem.qubits
        followed = [qubit in self.follows.values() for qubit in qubits]
        early = np.array([self._phase_in_padding(qubit) for qubit in qubits])
        drift = np.array([self.detunings.get(qubit, 0.0) * self._length for qubit in qubits])
        wanted = self._pulse.angles("before") + early
        after = self._pulse.angles("after") - drift - early
        before = np.where(followed, wanted, 0.0)
        left_out = np.zeros(len(qubits))
        for k in np.flatnonzero(np.logical_not(followed)):
            # Shifting the tones of a leader turns its whole group.
            leader = self._sole_leader(qubits[k])
            common = wanted[qubits.index(leader)] if leader in qubits else 0.0
            after[k] += common
            if (weights := self._moved[qubits[k]]) is None:
                left_out[k] = wanted[k] - common
            else:
                after += (wanted[k] - common) * weights
        kept = {qubit: angle for qubit, angle in self._by_qubit(after).items() if not self._is_negligible(qubit, angle)}
        return self._by_qubit(before), kept, self._by_qubit(left_out)

    def _phase_in_padding(self, qubit: str) -> float:
        """The model's frames meet at the first sample, and the instrument's where the padding starts."""
        subsystems = self._hamiltonian.qubit_subsystems
        leader = qubit if qubit in self.follows.values() else self._sole_leader(qubit)
        carrier = self.frequencies.get(subsystems.get(leader or "", ""), 0.0)
        return (self._scored[subsystems[qubit]] - carrier) * self._problem.grid.padding if qubit in subsystems else 0.0

    def _is_negligible(self, qubit: str, angle: float) -> bool:
        """A gate that shifts a neighbour's frame cannot run beside that neighbour's gates, so it does so at need."""
        experiment = self._pulse.experiment
        is_spectator = experiment.document.get("target", {}).get("others", {}).get(qubit) == "spectator"
        is_small = angle**2 / 4 < _SHARE_OF_GOAL * (experiment.optimizer.goal or 0)
        return bool(self._problem.frequencies) and is_spectator and is_small and qubit not in self.follows.values()

    def _out_of_step(self) -> Iterator[str]:
        """Warnings about the qubits that the gate turns, in a frame that is not that of their tones."""
        loose = []
        for subsystem, qubit in self._qubit_of.items():
            if self._is_kept(qubit):
                continue
            tones = [tone for tone, followed in self.follows.items() if followed == qubit]
            for tone in tones:
                if abs(self.carriers[tone] - self.frequencies[subsystem]) * self._length > 1e-6:
                    yield (
                        f"{tone} is not at the frequency of the frame of {qubit}, so the gate is right only at the "
                        "start of a program. To have it hold at any time, name a qubit as that control's `carrier`."
                    )
            is_known = self._problem.up_to in ("global_phase", "local_z") and not self._problem.has_parts
            if is_known and not tones and not self._has_fixed_axes(self._hamiltonian.groups[subsystem]):
                loose.append(qubit)
        if loose:
            yield (
                f"The gate depends on the phase of the frame of {listed(loose, 'and')}, which no tone carries. It is "
                "right only while the frames are in phase, as they are at the start of a program. A virtual Z changes "
                "that, and so does waiting, if their frequencies differ."
            )

    def _sole_leader(self, qubit: str) -> str | None:
        group = self._hamiltonian.groups.get(self._hamiltonian.qubit_subsystems.get(qubit, ""), ())
        leaders = {self._qubit_of.get(name, name) for name in group} & set(self.follows.values())
        return leaders.pop() if len(leaders) == 1 else None

    def _by_qubit(self, angles: Reals) -> dict[str, float]:
        wrapped = [math.remainder(angle, math.tau) for angle in angles]
        return {q: angle for q, angle in zip(self._problem.qubits, wrapped, strict=True) if abs(angle) > _NO_ANGLE}

    def _is_kept(self, name: str) -> bool:
        """Whether the gate commutes with the Z of a qubit, as it does with that of any other subsystem."""
        if name not in self._moved:
            return True
        weights = self._moved[name]
        return weights is not None and weights[self._problem.qubits.index(name)] == 1

    def _through_gate(self, qubit: int) -> Reals | None:
        """The weights w, if there are any, for which V·Z = (Σ wₖ·Zₖ)·V for the gate V of every member."""
        gates = [member.target.gate for member in self._problem.members if not member.band]
        moved = [(gate * self._z[qubit]) @ gate.conj().T for gate in gates if gate is not None]
        if not moved or self._problem.up_to not in ("global_phase", "local_z"):
            return None
        weights = np.round(self._z @ moved[0].diagonal().real / len(moved[0]))
        return weights if np.allclose(moved, np.diag(weights @ self._z), rtol=0, atol=1e-9) else None

    @cached_property
    def _written_frame(self) -> str | None:
        frame = self._pulse.experiment.document.get("target", {}).get("frame")
        return None if self._problem.frequencies or self._problem.has_parts else frame

    @cached_property
    def _written_rates(self) -> tuple[Reals, float]:
        """The rate at which a written frame turns each qubit, and the infidelity of all else that it does."""
        if not (self._written_frame and self._problem.qubits):
            return np.zeros(len(self._problem.qubits)), 0.0
        device = self._pulse.experiment.device
        generator = hermitian_sum(parse(self._written_frame), device.scope, device.clock, None).constant
        kets = self._pulse.nominal.target.inputs[:, 0]
        overlaps = np.sum(kets.conj() * evolved(generator, self._length, kets), axis=0)
        # The mean energies count the whole turns, and the overlaps give what is left.
        energies = np.sum(kets.conj() * (generator @ kets), axis=0).real
        energies -= np.angle(overlaps * np.exp(1j * energies * self._length)) / self._length
        rates = -2 * self._z @ energies / len(energies)
        return rates, 1 - abs(np.mean(overlaps * np.exp(-0.5j * rates @ self._z * self._length))) ** 2

    @cached_property
    def _scored(self) -> dict[str, float]:
        """g, by subsystem."""
        rates = dict(zip(self._problem.qubits, self._written_rates[0].tolist(), strict=True))
        written = {name: rates.get(self._qubit_of.get(name, ""), 0.0) for name in self._hamiltonian.subsystems}
        return written | dict(self._problem.frequencies)


def as_played(experiment: Experiment, samples: Reals, corrections: Mapping[str, Any] | None) -> Frames:
    """A pulse with the virtual Zs and in the frames of its export."""
    return Frames(Pulse(experiment, samples, corrections))
