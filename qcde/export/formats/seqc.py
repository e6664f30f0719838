"""Zurich Instruments' SeqC: for each control, the program of one sequencer, with a function for each gate."""

from __future__ import annotations

import math

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.experiment.text import quoted
from qcde.export.generator import ZURICH_RATES, Gate, Generator, Lengths, Line, own_rate, rate_and_repeats
from qcde.export.output import Export, Names, comments, number, text_file, wrapped
from qcde.export.program import Program
from qcde.export.pulse import Job

OPTIONS = ("ports", "flip_q", "hold", "device")

_DEVICES = ("SHFSG", "SHFQC", "HDAWG")
_SHF_RATE = 2.0
_HDAWG_CLOCK = (0.1, 2.4)
"""In GS/s, the range over which its sample clock can be set."""
_LENGTHS = Lengths(step=16, shortest=32)
_SHF_MEMORY = 196_608
_LONGEST_VECT = 100
"""The compiler warns of a `vect` with more arguments."""
_SHF_SETTINGS = "Turn on digital modulation with the gains (1, -1, 1, 1). The global amplitude is a part of full scale."
_HDAWG_SETTINGS = (
    "The signs are those that LabOne Q uses: sine generators 0 and 1 at 90 and 0 degrees, the gains "
    "(1, -1, 1, 1), and a mixer that gives I*cos + Q*sin. The program is for the first pair of outputs."
)


def write(job: Job) -> Export:
    device, rate = _device_and_rate(job)
    is_hdawg = device == "HDAWG"
    # LabOne Q, whose own carrier is exp(−iωt), uploads its samples to an HDAWG as they are, and conjugates them
    # for an SHF generator.
    generator = Generator((rate,), _LENGTHS, carrier_sign=-1 if is_hdawg else 1)
    program = Program(job, Names(chosen=job.options.ports.values()), generator)
    for line in () if is_hdawg else program.played:
        gates = [gate for gate in program.gates if line in gate.waveforms]
        lengths = _LENGTHS._replace(longest=_SHF_MEMORY // (2 if line.is_iq else 1))
        lengths.check(gates[0].pulse, sum(gate.length for gate in gates), rate)
    program.notes.append(f"The program is for an {device} at {rate:g} GS/s; --device chooses another.")
    if any(line.is_iq for line in program.played):
        program.notes.append(_HDAWG_SETTINGS if is_hdawg else _SHF_SETTINGS)
    program.notes += program.notes_for_sequencers(lambda angle: " ".join(_shift(angle, is_hdawg)), "incrementSinePhase")
    if job.chip:
        program.notes.append("Call the same functions in every program. A line waits for the gates that it is not in.")
    # A backslash at the end of a comment would continue it on the next line.
    header = [f"{line}." if line.endswith("\\") else line for line in comments("//", program.remarks)]
    ending = ["", "// With several sequencers, wait for their common trigger here."]
    ending += [f"play_{gate.label}();" for gate in program.gates]
    parts = {}
    for line in program.played:
        functions = [text for gate in program.gates for text in _function(line, gate, is_hdawg)]
        parts[line.port] = text_file([*header, *functions, *ending])
    return program.export(".seqc", parts)


def _device_and_rate(job: Job) -> tuple[str, float]:
    given = job.options.device
    device = given and given.strip().upper().rstrip("+2468")
    if given is not None and device not in _DEVICES:
        raise bad_input("--device", f"needs one of {', '.join(_DEVICES)} for seqc, got {quoted(given)}")
    pulse = job.pulses[0]
    if device == "HDAWG" and not job.options.hold and _HDAWG_CLOCK[0] <= own_rate(pulse) <= _HDAWG_CLOCK[1]:
        return "HDAWG", own_rate(pulse)
    rate, _ = rate_and_repeats(pulse, (_SHF_RATE,) if device in _DEVICES[:2] else ZURICH_RATES)
    return device or ("SHFSG" if rate == _SHF_RATE else "HDAWG"), rate


def _function(line: Line, gate: Gate, is_hdawg: bool) -> list[str]:
    stem = f"wave_{gate.label}"
    waves = {}
    play = f"playZero({gate.length});"
    if (values := gate.waveforms.get(line)) is not None:
        waves = {f"{stem}_i": values.real, f"{stem}_q": values.imag} if line.is_iq else {stem: values}
        play = f"playWave({', '.join(f'1, 2, {name}' if line.is_iq else f'1, {name}' for name in waves)});"
    body = [*_shift(gate.before.get(line, 0), is_hdawg), play, *_shift(gate.after.get(line, 0), is_hdawg)]
    declarations = [text for name, samples in waves.items() for text in ["", *_wave(name, samples)]]
    return [*declarations, "", f"void play_{gate.label}() {{", *body, "}"]


def _wave(name: str, samples: Array) -> list[str]:
    pieces = [samples[start : start + _LONGEST_VECT] for start in range(0, len(samples), _LONGEST_VECT)]
    rows = [row for piece in pieces for row in ["    vect(", *wrapped(map(number, piece), 8), "    ),"]]
    rows[-1] = "    )"
    return [f"wave {name} = {'join' if len(pieces) > 1 else ''}(", *rows, ");"]


def _shift(angle: float, is_hdawg: bool) -> list[str]:
    """A phase changes as soon as the sequencer reaches the statement, so it must wait for what is playing."""
    degrees = number(math.degrees(angle) % 360 % 360)
    shifts = [f"incrementSinePhase({sine}{degrees});" for sine in (("0, ", "1, ") if is_hdawg else ("",))]
    return ["waitWave();", *shifts] if angle else []
