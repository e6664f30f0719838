"""Quantum Machines: a fragment of a QUA configuration as JSON, with the statements that play each gate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcde.arrays import Complexes
from qcde.export.generator import QUA_LENGTHS, Gate, Generator, Line, nanoseconds, whole
from qcde.export.output import Export, Names, json_file, number
from qcde.export.program import Program
from qcde.export.pulse import Job, Pulse

OPTIONS = ("ports", "gate", "flip_q", "hold")

FULL_SCALE_VOLTS = 0.5 - 2**-16
"""The highest level of the OPX+, whose 16 bits span [−0.5, 0.5) V."""
_CLOCK_NS = 4


def write(job: Job) -> Export:
    names = Names(chosen=[*job.options.ports.values(), job.options.gate])
    program = Program(job, names, Generator((1.0,), QUA_LENGTHS, _can_wait, takes_weights=True))
    program.notes.append(f"Full scale is written as {FULL_SCALE_VOLTS!r} V.")
    statements = {gate.label: _statements(gate) for gate in program.gates}
    content: dict[str, Any]
    if job.chip:
        rotation = "frame_rotation_2pi(sign*x/(2*pi), element) for each element and sign"
        program.notes.append(f'The statements under "programs" play each gate. rz(x) is {rotation} under "rz".')
        content = {"programs": statements, "rz": program.rz_by_port}
    else:
        program.notes.append('The statements under "program" play the gate.' + program.shift_remark)
        content = {"program": statements[program.gates[0].label]}
    content = {"notes": program.remarks, **content, "elements": {}, "pulses": {}, "waveforms": {}}
    for gate in program.gates:
        _configure(content, gate)
    return program.export(".qua.json", {"": json_file(content)})


def _can_wait(pulse: Pulse, repeats: int) -> bool:
    return QUA_LENGTHS.fit(whole(nanoseconds(pulse, pulse.problem.grid.padding)) or 0)


def _configure(content: dict[str, Any], gate: Gate) -> None:
    for line, values in gate.waveforms.items():
        name = f"{gate.label}.{line.port}"
        is_measured = gate.weights is not None and line is gate.readout
        # A measurement integrates for as long as its pulse lasts, so that has to hold the padding.
        values = np.pad(values, round(gate.delay_ns) * is_measured)
        parts = {"I": values.real, "Q": values.imag} if line.is_iq else {"single": values}
        for part, shares in parts.items():
            volts = (FULL_SCALE_VOLTS * shares + 0.0).tolist()
            content["waveforms"][f"{name}.{part}"] = {"type": "arbitrary", "samples": volts}
        used = {part: f"{name}.{part}" for part in parts}
        content["pulses"][name] = {"operation": "control", "length": len(values), "waveforms": used}
        content["elements"].setdefault(line.port, {"operations": {}})["operations"][gate.label] = name
        if is_measured and gate.weights is not None:
            weights = _weights(gate.weights)
            content.setdefault("integration_weights", {}).update({f"{name}.{key}": weights[key] for key in weights})
            labels = {key: f"{name}.{key}" for key in weights}
            content["pulses"][name] |= {"operation": "measurement", "integration_weights": labels}


def _weights(weights: Complexes) -> dict[str, Any]:
    """For the inputs that carry the real and the imaginary part of the signal. A weight lasts a clock cycle."""
    cycles = weights.reshape(-1, _CLOCK_NS).mean(axis=1)
    parts = {"weights_i": (cycles.real, -cycles.imag), "weights_q": (cycles.imag, cycles.real)}
    return {
        key: {"cosine": [[x, _CLOCK_NS] for x in cosine.tolist()], "sine": [[x, _CLOCK_NS] for x in sine.tolist()]}
        for key, (cosine, sine) in parts.items()
    }


def _statements(gate: Gate) -> list[str]:
    def shifts(angles: dict[Line, float]) -> list[str]:
        return [f"frame_rotation_2pi({number(x / math.tau)}, {line.port!r})" for line, x in angles.items()]

    played = [line.port for line in gate.waveforms if gate.weights is None or line is not gate.readout]
    align = [f"align({', '.join(repr(line.port) for line in gate.busy)})"] if len(gate.busy) > 1 else []
    cycles = round(gate.delay_ns / _CLOCK_NS)
    wait = [f"wait({cycles}, {', '.join(map(repr, played))})"] if cycles and played else []
    plays = [f"play({gate.label!r}, {port!r})" for port in played]
    if gate.weights is not None:
        demodulation = "dual_demod.full('weights_i', 'weights_q', signal)"
        plays += ["signal = declare(fixed)", f"measure({gate.label!r}, {gate.readout.port!r}, {demodulation})"]
    return [*shifts(gate.before), *align, *wait, *plays, *wait, *align, *shifts(gate.after)]
