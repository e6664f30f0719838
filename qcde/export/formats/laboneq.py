"""Zurich Instruments' LabOne Q: a Python module whose `play` adds a gate to an experiment."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array
from qcde.export.generator import ZURICH_RATES, Gate, Generator, has_whole_padding
from qcde.export.output import Export, Names, number, python_module, sample_list, wrapped
from qcde.export.program import Program
from qcde.export.pulse import Job

OPTIONS = ("ports", "flip_q", "hold")

_PLAY = '''PADDING = GATES[GATE]["padding"]
FRAME_SHIFTS = GATES[GATE]["shifts"]
PULSES = GATES[GATE]["pulses"]


def play(experiment, signals=None, gate=GATE):
    """Add a gate as one section. `signals` maps a port to an experiment signal of another name.

    A readout is acquired on the signal that is named like its port with "_input" added, under the gate's name.
    """

    def signal(port):
        return (signals or {}).get(port, port)

    padding = GATES[gate]["padding"]
    pulses = GATES[gate]["pulses"]
    with experiment.section():
        for port, (before, after) in GATES[gate]["shifts"].items():
            experiment.reserve(signal(port))
            if before:
                experiment.play(signal(port), None, increment_oscillator_phase=before)
            if port in pulses:
                if padding:
                    experiment.delay(signal(port), padding)
                experiment.play(signal(port), pulses[port])
                if padding:
                    experiment.delay(signal(port), padding)
            if after:
                experiment.play(signal(port), None, increment_oscillator_phase=after)
        for port, kernel in GATES[gate]["weights"].items():
            experiment.acquire(signal(f"{port}_input"), handle=gate, kernel=kernel)
'''
_RZ = '''

def rz(experiment, qubit, angle, signals=None):
    """Add the virtual rotation RZ(angle) of a qubit."""
    with experiment.section():
        for port, sign in RZ[qubit].items():
            experiment.play((signals or {}).get(port, port), None, increment_oscillator_phase=sign * angle)
'''


def write(job: Job) -> Export:
    # LabOne Q multiplies a waveform by exp(−i(ωt + φ)), so it takes I + iQ, and the same shifts φ as the others.
    # It pads a waveform to its instrument's granularity itself, and would round a delay to whole samples.
    generator = Generator(ZURICH_RATES, can_wait=has_whole_padding, carrier_sign=-1, takes_weights=True)
    program = Program(job, Names(chosen=job.options.ports.values()), generator)
    program.notes += program.rate_notes("signal")
    call = "play(experiment, gate=NAME) and rz(experiment, QUBIT, ANGLE)" if job.chip else "play(experiment)"
    program.notes.append(f"Import the file, and call {call} in a real-time loop." + program.shift_remark)
    code = ["import numpy as np", "from laboneq.dsl.experiment.pulse_library import sampled_pulse", ""]
    code += [f'GATE = "{program.gates[0].label}"', "GATES = {"]
    code += [text for gate in program.gates for text in _entry(gate)]
    code += ["}", *([f"RZ = {program.rz_by_port}", _PLAY + _RZ] if job.chip else [_PLAY])]
    module = python_module("Gates for LabOne Q.", program.remarks, code)
    return program.export("_laboneq.py", {"": module})


def _entry(gate: Gate) -> list[str]:
    return [
        f'    "{gate.label}": {{',
        f'        "padding": {number(float(f"{gate.delay_ns * 1e-9:.15g}"))},  # seconds on each side',
        f'        "shifts": {gate.shifts_by_port()},  # radians before and after',
        *_pulses("pulses", {line.port: values for line, values in gate.waveforms.items()}),
        *_pulses("weights", {} if gate.weights is None else {gate.readout.port: gate.weights}),
        "    },",
    ]


def _pulses(key: str, by_port: dict[str, Array]) -> list[str]:
    code = [f'        "{key}": {{']
    for port, values in by_port.items():
        samples = sample_list(values, "j") if np.iscomplexobj(values) else map(number, values)
        code += [f'            "{port}": sampled_pulse(np.array([', *wrapped(samples, 16), "            ])),"]
    return [*code, "        },"]
