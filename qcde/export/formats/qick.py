"""QICK: a Python module whose `play` adds a gate to a program for the tProcessor v2."""

from __future__ import annotations

import math

from qcde.export.generator import Gate, Generator, Lengths, own_rate
from qcde.export.output import Export, Names, number, python_module, wrapped
from qcde.export.program import Program
from qcde.export.pulse import Job

OPTIONS = ("ports", "gate", "flip_q")

_FASTEST_FABRIC = 1.0
"""In GHz. A pulse this slow is for a generator with interpolation, which takes one sample a clock cycle, not 16."""
_INTERPOLATION = (
    "At this rate the generator is one with interpolation. It smooths the steps between the samples, which the model "
    "has only if the control has a filter."
)

_PLAY = '''FRAME_SHIFTS = GATES[GATE]["shifts"]
ENVELOPES = GATES[GATE]["envelopes"]
SAMPLE_RATE = GATES[GATE]["rate"]


def play(program, channels, frequencies, phases=None, gate=GATE):
    """Play a gate when all that came before has ended, and return the frames' phases after it.

    Each argument is a dict by port: the generator's number, its carrier in MHz (0 if a real control is left
    out), and its frame's phase in degrees. QICK keeps no frames, so add the phases to all later pulses.
    """
    phases = dict(phases or {})
    program.delay_auto(0)
    for port, (before, after) in GATES[gate]["shifts"].items():
        phase = phases.get(port, 0) + before
        phases[port] = (phase + after) % 360
        if port in GATES[gate]["envelopes"]:
            channel = channels[port]
            name = f"{gate}_{port}_{len(program.pulses)}"
            frequency = frequencies.get(port, 0) if port in REAL_PORTS else frequencies[port]
            envelope = add_envelope(program, channel, port, gate)
            program.add_pulse(channel, name, style="arb", envelope=envelope, freq=frequency, phase=phase % 360, gain=1)
            program.pulse(channel, name, t=0)
    program.delay_auto(0)
    return phases


def add_envelope(program, channel, port, gate=GATE):
    """Store a port's envelope in a generator, once, and return its name. It serves the tProcessor v1 too."""
    name = f"{gate}_{port}"
    generator = program.soccfg["gens"][channel]
    memory = program.envelopes[channel]
    rate = generator["f_fabric"] * generator["samps_per_clk"]
    if abs(rate / GATES[gate]["rate"] - 1) > 1e-6:
        raise ValueError(f'Generator {channel} has another rate: optimize with sample_rate = "{rate:.10g} MS/s".')
    i, q = np.round(program.soccfg.get_maxv(channel) * np.array(GATES[gate]["envelopes"][port]))
    if name in memory["envs"]:
        if not np.array_equal(memory["envs"][name]["data"].T, [i, q]):
            raise ValueError(f"Another envelope is named {name}: export this one with --gate NAME.")
    elif memory["next_addr"] + len(i) > generator["maxlen"]:
        raise ValueError(f"Generator {channel} has no room for {len(i)} more samples: shorten the pulse.")
    else:
        program.add_envelope(channel, name, idata=i, qdata=q)
    return name
'''
_RZ = '''

def rz(qubit, angle, phases=None):
    """The frames' phases in degrees after the virtual rotation RZ(angle) of a qubit, with the angle in radians."""
    phases = dict(phases or {})
    for port, sign in RZ[qubit].items():
        phases[port] = (phases.get(port, 0) + sign * np.degrees(angle)) % 360
    return phases
'''


def write(job: Job) -> Export:
    # The firmware plays the real part of (I + iQ)·exp(+iωt). Its delays count another clock than its samples.
    # A pulse lasts from 3 to 65,535 clock cycles.
    is_interpolated = max(map(own_rate, job.pulses)) <= _FASTEST_FABRIC
    step = 1 if is_interpolated else 16
    names = Names(chosen=[*job.options.ports.values(), job.options.gate])
    program = Program(job, names, Generator(lengths=Lengths(step, 3 * step, (2**16 - 1) * step)))
    call = "play(program, channels, frequencies, phases, NAME) and rz(QUBIT, ANGLE, phases)"
    program.notes += [
        "Full scale is the largest envelope at gain 1, which is half as strong as a const pulse at gain 1. "
        "The generator rounds the samples to 16 bits.",
        *job.gathered(lambda pulse: [f"Each generator must play {1e3 * own_rate(pulse):.10g} MS/s."]),
        *[_INTERPOLATION] * is_interpolated,
        f"Import the file, and call {call if job.chip else 'play(program, channels, frequencies)'} in a program's "
        "body. It checks the rate against your board." + program.shift_remark,
    ]
    code = ["import numpy as np", "", f'GATE = "{program.gates[0].label}"']
    code += [f"REAL_PORTS = {[line.port for line in program.lines if not line.is_iq]}", "GATES = {"]
    code += [text for gate in program.gates for text in _entry(gate)]
    code += ["}", *([f"RZ = {program.rz_by_port}", _PLAY + _RZ] if job.chip else [_PLAY])]
    module = python_module("Gates for QICK.", program.remarks, code)
    return program.export("_qick.py", {"": module})


def _entry(gate: Gate) -> list[str]:
    code = [
        f'    "{gate.label}": {{',
        f'        "rate": {1e3 * gate.rate:.14g},  # MS/s',
        f'        "shifts": {gate.shifts_by_port(180 / math.pi)},  # degrees before and after',
        '        "envelopes": {  # I and Q, as shares of full scale',
    ]
    for line, values in gate.waveforms.items():
        i, q = (wrapped(map(number, part), 16) for part in (values.real, values.imag))
        code += [f'            "{line.port}": ([', *i, "            ], [", *q, "            ]),"]
    return [*code, "        },", "    },"]
