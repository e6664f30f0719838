"""Qibolab: the JSON of a `PulseSequence` for each gate, which is also how a platform's parameters hold one."""

from __future__ import annotations

import base64
import io
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.experiment.text import quoted
from qcde.export.generator import QUA_LENGTHS, Gate, Generator, Line, has_whole_padding, own_rate
from qcde.export.output import Export, Names, json_file
from qcde.export.program import Program
from qcde.export.pulse import Job

OPTIONS = ("ports", "flip_q", "hold", "device")

_DRIVERS = {
    None: Generator(can_wait=has_whole_padding, takes_weights=True),
    # It plays I·cos + Q·sin, and its virtual Zs are those of the instruments.
    "emulator": Generator(can_wait=has_whole_padding, carrier_sign=-1, takes_weights=True),
    # It makes a delay longer than asked, and 16 ns at least, so the padding is played.
    "qm": Generator(takes_weights=True),
}
_DRIVER_NOTES = {
    None: "The file suits Qibolab's drivers for instruments. For its emulator, which takes Q with the other sign, "
    "pass --device emulator. For Quantum Machines, whose driver lengthens delays, pass --device qm.",
    "emulator": "The file is for Qibolab's emulator, which takes Q with the other sign than its instruments do.",
    "qm": "The file is for Quantum Machines: it has no delay, and no VirtualZ comes before a channel's pulse.",
}


def write(job: Job) -> Export:
    given = job.options.device
    driver = given and given.strip().lower()
    if driver not in _DRIVERS:
        raise bad_input("--device", f"needs emulator or qm for qibolab, got {quoted(str(given))}")
    generator = replace(_DRIVERS[driver], rates=(1.0,) if job.options.hold else ())
    program = Program(job, Names(chosen=job.options.ports.values(), marks="/-."), generator)
    program.notes += [*program.rate_notes("channel"), _DRIVER_NOTES[driver]]
    sequences = {gate.label: _sequence(gate, driver == "qm") for gate in program.gates}
    content: dict[str, Any]
    if job.chip:
        program.notes.append('Load a gate with PulseSequence.load(content["sequences"][NAME]).')
        program.notes.append('rz(x) is VirtualZ(phase=sign*x) for each channel and sign under "rz".')
        content = {"sequences": sequences, "rz": program.rz_by_port}
    else:
        program.notes.append('Load the gate with PulseSequence.load(content["sequence"]).' + program.shift_remark)
        content = {"sequence": sequences[program.gates[0].label]}
    if kernels := {gate.label: _encoded(gate.weights) for gate in program.gates if gate.weights is not None}:
        program.notes.append('Under "kernels" are the weights, each for the `kernel` of an acquisition channel.')
        content["kernels"] = kernels
    if driver == "qm" and not all(QUA_LENGTHS.fit(round(gate.length / gate.rate)) for gate in program.gates):
        program.notes.append("The driver adds zeros after a pulse, up to 16 ns and to a multiple of 4 ns.")
    content = {"notes": program.remarks, **content}
    return program.export(".qibolab.json", {"": json_file(content)})


def _sequence(gate: Gate, is_for_qm: bool) -> list[list[Any]]:
    steps = _steps_for_qm if is_for_qm else _steps
    return [[line.port, step] for line in gate.lines for step in steps(gate, line)]


def _steps(gate: Gate, line: Line) -> list[dict[str, Any]]:
    delay = [{"kind": "delay", "duration": gate.delay_ns}] if gate.delay else []
    waiting = {"kind": "delay", "duration": _duration(gate)}
    middle = [*delay, _play(gate, gate.waveforms[line]) if line in gate.waveforms else waiting, *delay]
    return [*_shift(gate.before.get(line, 0)), *middle * (line in gate.busy), *_shift(gate.after.get(line, 0))]


def _steps_for_qm(gate: Gate, line: Line) -> list[dict[str, Any]]:
    """The shift before a pulse goes into its samples, and a line that waits plays zeros."""
    before = gate.before.get(line, 0.0)
    waveform = gate.waveforms.get(line, np.zeros(gate.length)) * np.exp(1j * before)
    return [*[_play(gate, waveform)] * (line in gate.busy), *_shift(before + gate.after.get(line, 0))]


def _duration(gate: Gate) -> float:
    """In nanoseconds. Qibolab counts int(duration · rate) samples, so the product must not fall short."""
    rate = gate.rate or own_rate(gate.pulse)
    duration = gate.length / rate
    while duration * rate < gate.length:
        duration = math.nextafter(duration, math.inf)
    return duration


def _play(gate: Gate, values: Array) -> dict[str, Any]:
    envelope = {"kind": "custom", "i_": _encoded(values.real), "q_": _encoded(values.imag)}
    return {"kind": "pulse", "duration": _duration(gate), "amplitude": 1.0, "envelope": envelope, "relative_phase": 0.0}


def _encoded(samples: Array) -> str:
    """Qibolab keeps an array as a `.npy` file in Base64."""
    content = io.BytesIO()
    np.save(content, samples + 0.0, allow_pickle=False)
    return base64.b64encode(content.getvalue()).decode()


def _shift(angle: float) -> list[dict[str, Any]]:
    return [{"kind": "virtualz", "phase": float(angle)}] if angle else []
