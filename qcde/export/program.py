"""Gates as a signal generator plays them: shares of full scale on lines, and shifts of the lines' frames."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.export import notes
from qcde.export.carriers import DEFAULT_CARRIER, Carriers
from qcde.export.generator import (
    Gate,
    Generator,
    Line,
    padding_samples,
    rate_and_repeats,
    refuse_overdrive,
    shares,
)
from qcde.export.options import quantity
from qcde.export.output import Export, Names
from qcde.export.pulse import Job, Pulse
from qcde.pulses.control import Control
from qcde.pulses.schedule import Play

_QUARTER_TURNS = (1, 1j, -1, -1j)


class Program:
    """The lines and the gates of an export, with what is to be said of them."""

    def __init__(self, job: Job, names: Names, generator: Generator) -> None:
        self._job = job
        self._names = names
        self._generator = generator
        self._carriers = {pulse: Carriers(pulse) for pulse in job.pulses}
        self.numbers = _qubit_numbers(job)
        self._gate_names = self._named_gates()
        self._axes = self._qubit_axes()
        self.lines = self._with_ports(self._lines())
        self._gates = {pulse: self._gate(pulse) for pulse in job.pulses}
        self.gates = list(self._gates.values())
        self.notes = self._notes()
        self.warnings = [*self.gathered(self._warnings), *notes.unused_names(job, [line.name for line in self.lines])]

    def export(self, suffix: str, parts: Mapping[str, bytes]) -> Export:
        return Export(suffix, parts, self.notes, self.warnings)

    @property
    def remarks(self) -> list[str]:
        return [*self.notes, *self.warnings]

    @property
    def played(self) -> list[Line]:
        return [line for line in self.lines if line.control]

    @property
    def rz(self) -> dict[str, dict[Line, int]]:
        """For each qubit of a set, the multiple of θ by which RZ(θ) shifts each of its frames."""
        sign = -1 if any(map(notes.is_mirrored, self._job.pulses)) else 1
        qubits = self._job.chip.qubits if self._job.chip else ()
        return {qubit: {line: sign * line.sign for line in self._following(qubit)} for qubit in qubits}

    @property
    def rz_by_port(self) -> dict[str, dict[str, int]]:
        return {qubit: {line.port: sign for line, sign in signs.items()} for qubit, signs in self.rz.items()}

    @property
    def shift_remark(self) -> str:
        return " Its frame shifts are the corrections." if any(x.before or x.after for x in self.gates) else ""

    def gathered(self, say: Callable[[Gate], Iterable[str]]) -> list[str]:
        return self._job.gathered(lambda pulse: say(self._gates[pulse]))

    def rate_notes(self, line: str) -> list[str]:
        return self.gathered(lambda x: [f"The file holds no sample rate: each {line} must play {x.rate:.10g} GS/s."])

    def notes_for_sequencers(self, shift: Callable[[float], str], instruction: str) -> list[str]:
        """For a format that has a file for each line that plays: the shifts that no file holds, and how to do RZ."""

        def of_gate(gate: Gate) -> Iterator[str]:
            for side, shifts in (("before", gate.before), ("after", gate.after)):
                yield from (
                    f"No file drives {line.name}. On the sequencer of its one-qubit gates, shift the phase {side} "
                    f"the pulse by {angle!r} rad: {shift(angle)}"
                    for line, angle in shifts.items()
                    if not line.control
                )

        rotations = [
            f"rz(x) on {qubit} is {instruction} by "
            + ", ".join(f"{s:+}*x on {port}" for port, s in signs.items())
            + "."
            for qubit, signs in self.rz_by_port.items()
        ]
        return [*self.gathered(of_gate), *rotations]

    def _named_gates(self) -> dict[Pulse, str]:
        chip = self._job.chip
        given = self._job.options.gate
        if chip and given:
            raise bad_input("--gate", "has no meaning for a gate set, whose gates keep the names of their tables")
        written = {pulse: chip.gates[pulse.name].gate if chip else pulse.name for pulse in self._job.pulses}
        names = {name: self._names.given_or(given, name, "--gate") for name in dict.fromkeys(written.values())}
        return {pulse: names[name] for pulse, name in written.items()}

    def _qubit_axes(self) -> dict[str, float]:
        """The angle from a qubit's X in H to the axis about which I turns it, which is a platform's own X."""
        own: dict[str, float] = {}
        borrowed: dict[str, float] = {}
        for pulse, carriers in self._carriers.items():
            for name, drive in pulse.hamiltonian.drives.items():
                if qubit := carriers.frames.follows.get(name):
                    is_own = drive.is_qubit_drive and drive.subsystem == qubit
                    (own if is_own else borrowed).setdefault(qubit, drive.axis)
        return borrowed | own

    def _lines(self) -> list[Line]:
        lines: dict[str, Line] = {}
        for pulse in self._job.pulses:
            for control in pulse.problem.controls:
                lines.setdefault(control.name, self._control_line(pulse, control))
        for qubit, name in self._framed_qubits():
            frame = self._qubit_line(qubit, name)
            tones = [line for line in lines.values() if line.follows == qubit and line.control]
            is_apart = not any(math.isclose(line.carrier, frame.carrier) for line in tones)
            if name != qubit or (is_apart and (not tones or self._job.pulses[0].problem.frequencies)):
                lines.setdefault(name, frame)
        return list(lines.values())

    def _framed_qubits(self) -> Iterator[tuple[str, str]]:
        """Each qubit that needs a frame, with a name for one."""
        chip = self._job.chip
        if chip:
            idle = {str(table.get("carrier")): name for name, table in reversed(list(chip.controls.items()))}
            yield from ((qubit, idle.get(qubit, qubit)) for qubit in chip.qubits)
            return
        (pulse,) = self._job.pulses
        frames = self._carriers[pulse].frames
        named = {*frames.schedule.angles(), *frames.follows.values(), *pulse.options.carriers, *pulse.options.ports}
        yield from ((qubit, qubit) for qubit in pulse.problem.qubits if qubit in named)

    def _control_line(self, pulse: Pulse, control: Control) -> Line:
        carriers = self._carriers[pulse]
        drive = pulse.hamiltonian.drives.get(control.name)
        owners = [q for q, each in pulse.hamiltonian.qubit_subsystems.items() if drive and each == drive.subsystem]
        return Line(
            control.name,
            carriers.hertz[control.name],
            is_default=control.iq and control.name not in carriers.known,
            on=tuple(owners or self._job.on(pulse)),
            follows=carriers.frames.follows.get(control.name),
            sign=pulse.q_sign * carriers.frames.signs.get(control.name, 1),
            control=control,
            full_scale=pulse.level(control, control.scale),
        )

    def _qubit_line(self, qubit: str, name: str) -> Line:
        job = self._job
        own = next(
            (each for pulse, each in self._carriers.items() if qubit in job.on(pulse) and qubit in each.hertz), None
        )
        carrier = own.hertz[qubit] if own else job.frames.get(qubit, DEFAULT_CARRIER)
        if name in job.options.carriers and not (own and name == qubit):
            carrier = quantity(job.options.carriers[name], "Hz", "--carrier")
        is_default = own is not None and qubit not in own.known
        # Its own drive is not in H, and is taken to have the sign of Q that the others have.
        signs = {sign for each in self._carriers.values() for sign in each.frames.signs.values()}
        return Line(name, carrier, is_default, (qubit,), qubit, job.pulses[0].q_sign * max(signs, default=1))

    def _with_ports(self, lines: list[Line]) -> list[Line]:
        """Where frames are stated apart from their ports, tones of different frequencies may share a port."""
        prefix = self._generator.port_prefix
        placed: list[Line] = []
        for k, line in enumerate(lines):
            port = self._job.options.ports.get(line.name)
            others = [other.carrier for other in placed if other.port == port]
            if not (port and prefix and others and line.carrier not in others):
                port = self._names.given_or(port, f"{prefix}{k}" if prefix else line.name, "--port")
            placed.append(replace(line, port=port))
        return placed

    def _following(self, qubit: str) -> list[Line]:
        return [line for line in self.lines if line.follows == qubit]

    def _gate(self, pulse: Pulse) -> Gate:
        refuse_overdrive(pulse)
        gate = self._timed(pulse)
        lines = {line.name: line for line in self.lines}
        for event in self._carriers[pulse].frames.schedule.events:
            if isinstance(event, Play):
                self._play(gate, lines[event.control], event.values)
            else:
                for line in self._following(event.qubit):
                    _shift(gate.after if gate.waveforms else gate.before, line, event.angle)
        on = self._job.on(pulse)
        gate.busy = [line for line in self.lines if line in gate.waveforms or line.follows in on]
        if pulse.weights is not None and self._generator.takes_weights:
            weights = self._oriented(pulse, pulse.weights.repeat(gate.repeats))
            # They reach past a padding that is no whole number of samples, or that is not in the export.
            padding = math.ceil(gate.delay / pulse.problem.grid.dt * gate.repeats - 1e-9)
            count = gate.length + 2 * padding
            gate.weights = weights[(len(weights) - count) // 2 :][:count]
        return gate

    def _timed(self, pulse: Pulse) -> Gate:
        generator = self._generator
        name = self._gate_names[pulse]
        label = self._names.made_from(pulse.name) if self._job.chip and pulse.name != name else name
        qubits = tuple(self.numbers[qubit] for qubit in self._job.on(pulse))
        gate = Gate(name, label, qubits, pulse, *rate_and_repeats(pulse, generator.rates), bool(self._job.chip))
        margin = padding_samples(pulse, gate.repeats)
        # A delay leaves the output at 0, so padding at any other level has to be played.
        rests_at_zero = not any(control.idle for control in pulse.problem.controls)
        if generator.can_wait and rests_at_zero:
            gate.delay = pulse.problem.grid.padding * generator.can_wait(pulse, gate.repeats)
        elif not (rests_at_zero and generator.lengths) or generator.lengths.fit(gate.length + 2 * margin):
            gate.margin = margin
        if generator.lengths:
            generator.lengths.check(pulse, gate.length, gate.rate)
        return gate

    def _play(self, gate: Gate, line: Line, values: Array) -> None:
        """Quarter turns to the platform's axes go into the samples, which keep their bits. The rest is a shift."""
        control = next(each for each in gate.pulse.problem.controls if each.name == line.name)
        idle = np.full(gate.margin, control.idle if control.iq else control.idle.real)
        waveform = shares(control, np.concatenate([idle, values.repeat(gate.repeats), idle]))
        if axis := self._axes.get(line.follows or ""):
            quarters = round(axis / (math.pi / 2))
            waveform = waveform * _QUARTER_TURNS[quarters * line.sign * gate.pulse.q_sign % 4]
            _shift(gate.before, line, quarters * math.pi / 2 - axis)
            _shift(gate.after, line, axis - quarters * math.pi / 2)
        gate.waveforms[line] = self._oriented(gate.pulse, waveform)

    def _oriented(self, pulse: Pulse, values: Array) -> Array:
        return values.conj() if self._generator.carrier_sign * pulse.q_sign > 0 else values

    def _notes(self) -> list[str]:
        found = [*notes.opening(self._job), *self._convention(), *self.gathered(self._gate_notes)]
        return [*found, *map(self._port_note, self.lines)]

    def _gate_notes(self, gate: Gate) -> Iterator[str]:
        pulse = gate.pulse
        if not (self._job.chip and pulse.problem.up_to == "local_z"):
            yield from notes.corrections(pulse)
        for line in gate.lines:
            if not line.control and line.follows in pulse.problem.qubits:
                yield from self._carriers[pulse].note(line.follows)
        for line in gate.waveforms:
            if abs(axis := self._axes.get(line.follows or "", 0.0)) > 1e-6:
                yield (
                    f"In H, I turns {line.follows} about an axis {math.degrees(axis):.6g} degrees from X. A platform "
                    f"calls that axis X, so the phase of {line.name} is advanced by as much."
                )
        if gate.margin or gate.delay:
            yield from notes.padding(pulse, "delays" if gate.delay else "samples at the idle level")
        if gate.repeats > 1:
            yield f"Each sample is written {gate.repeats} times, which is the same pulse."
        if gate.weights is not None:
            yield notes.WEIGHTS

    def _warnings(self, gate: Gate) -> Iterator[str]:
        pulse = gate.pulse
        yield from notes.warnings(pulse)
        yield from notes.sign_warnings(pulse)
        yield from self._carriers[pulse].frames.warnings()
        yield from self._carriers[pulse].warnings
        yield from self._clashes(gate)
        if not (gate.margin or gate.delay):
            yield from notes.padding(pulse, None)
        if pulse.weights is not None and gate.weights is None:
            yield f"{pulse.format} takes no integration weights, so those of weights.csv are NOT in the export."
        yield from notes.mirror_warnings(pulse, self._job)

    def _clashes(self, gate: Gate) -> Iterator[str]:
        """A line has one frame and one sample rate, which are those of the first gate that plays on it."""
        carriers = self._carriers[gate.pulse]
        for line in gate.waveforms:
            first = next(each for each in self.gates if line in each.waveforms)
            follows = carriers.frames.follows.get(line.name)
            if follows != line.follows or not math.isclose(carriers.hertz[line.name], line.carrier):
                fix = f"Give {line.name} a `carrier`, and optimize again."
                yield f"{line.name} was scored in another frame than in {first.label}, and is NOT played in it. {fix}"
            if not math.isclose(gate.rate, first.rate):
                yield f"{line.name} has another sample rate than in {first.label}, and one port cannot play both."

    def _convention(self) -> Iterator[str]:
        if not any(line.is_iq for line in self.lines):
            yield "The waveforms are real, so no sign of Q applies."
            return
        forward = self._generator.carrier_sign > 0
        flipped = self._job.options.flip_q
        written, carrier = ("I - iQ", "exp(+iwt)") if forward != flipped else ("I + iQ", "exp(-iwt)")
        yield (
            f"Convention: a drive I + iQ enters H as (I + iQ)*adag + h.c. It is written as {written}"
            f"{' (--flip-q)' * flipped}, for a carrier {carrier} at the qubit. "
            "--flip-q reverses Q and the frame shifts."
        )
        if self.shift_remark:
            factor = "exp(+ix)" if forward else "exp(-ix)"
            yield f"A frame shift by x multiplies the later waveforms of that frame by {factor}."

    def _port_note(self, line: Line) -> str:
        place = line.port
        if self._generator.states_carriers or (line.is_iq and not line.is_default):
            place += f", at {line.carrier / 1e9:.12g} GHz" + " (a default: set it with --carrier)" * line.is_default
        if line.control is None:
            return f"The frame of the one-qubit gates on {line.follows} is taken to be on {place}."
        return f"The control {line.name} plays on the port {place}. Full scale is {line.full_scale}."


def _shift(shifts: dict[Line, float], line: Line, angle: float) -> None:
    if abs(angle) > 1e-9:
        shifts[line] = shifts.get(line, 0.0) + line.sign * angle


def _qubit_numbers(job: Job) -> dict[str, int]:
    """The physical qubit that each of the job's subsystems is."""
    qubits = job.subsystems
    numbers = list(range(len(qubits)) if job.options.qubits is None else job.options.qubits)
    is_each_its_own = len(set(numbers)) == len(numbers) == len(qubits)
    if not (is_each_its_own and all(isinstance(each, int) and 0 <= each < 10**9 for each in numbers)):
        rule = f"needs a whole number of its own, from 0 up, for each of {', '.join(qubits)}"
        raise bad_input("--qubits", f"{rule}, got {numbers}")
    return dict(zip(qubits, numbers, strict=True))
