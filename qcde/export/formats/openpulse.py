"""OpenQASM 3 with the OpenPulse grammar: a `cal` block, and a `defcal` that plays each gate."""

from __future__ import annotations

from collections.abc import Iterator

from qcde.arrays import Array
from qcde.export.generator import Gate, Generator, Line, padding_samples
from qcde.export.output import Export, Names, comments, number, sample_list, text_file, wrapped
from qcde.export.program import Program
from qcde.export.pulse import Job, Pulse

OPTIONS = ("ports", "carriers", "gate", "qubits", "flip_q")

_KEYWORDS = """
    OPENQASM include defcalgrammar def cal defcal gate extern box let break continue if else end return for
    while in switch case default pragma input output const readonly mutable qreg qubit creg bool bit int uint
    float angle complex array void duration stretch gphase inv pow ctrl negctrl durationof delay reset measure
    barrier true false pi tau euler im nop port frame waveform newframe play shift_phase capture
"""
_NATIVE = ("measure", "reset")
"""The keywords that a gate set may give a calibration."""


def write(job: Job) -> Export:
    reserved = {*_KEYWORDS.split(), "rz", "theta"}.difference(_NATIVE) if job.chip else _KEYWORDS.split()
    names = Names(reserved, [*job.options.ports.values(), job.options.gate])
    generator = Generator(can_wait=_can_wait, states_carriers=True, takes_weights=True, port_prefix="d")
    program = Program(job, names, generator)
    program.notes += job.gathered(_rate_note)
    if not job.chip:
        program.notes.append(f"The gate is {_call(program.gates[0])}." + program.shift_remark)
    frames = {line: names.made_from(f"{line.name}_frame") for line in program.lines}
    declarations = [f"port {port};" for port in dict.fromkeys(line.port for line in program.lines)]
    declarations += [_frame(frames[line], line.port, line) for line in program.lines]
    if any(gate.weights is not None for gate in program.gates):
        declarations.append("extern capture(frame, waveform) -> bit;")
    calibrations = []
    for gate in program.gates:
        prefix = f"{gate.label}_" if job.chip else ""
        waveforms = {line: names.made_from(f"{prefix}{line.name}_waveform") for line in gate.waveforms}
        declarations += [text for line, name in waveforms.items() for text in _waveform(name, gate.waveforms[line])]
        if gate.weights is None:
            calibrations += _block(f"defcal {_call(gate)}", _body(gate, frames, waveforms))
            continue
        port, frame, weights = (names.made_from(f"{gate.label}_{end}") for end in ("input", "input_frame", "weights"))
        declarations += [f"port {port};", _frame(frame, port, gate.readout), *_waveform(weights, gate.weights)]
        body = _body(gate, frames, waveforms, f"bit result = capture({frame}, {weights});")
        calibrations += _block(f"defcal {_call(gate)} -> bit", [*body, "return result;"])
    for qubit, signs in program.rz.items():
        shifts = [f"shift_phase({frames[line]}, {'-' * (sign < 0)}theta);" for line, sign in signs.items()]
        calibrations += _block(f"defcal rz(angle theta) ${program.numbers[qubit]}", shifts)
    head = ["OPENQASM 3.0;", 'defcalgrammar "openpulse";', "", *comments("//", program.remarks)]
    content = text_file([*head, *_block("cal", declarations), *calibrations])
    return program.export(".qasm", {"": content})


def _can_wait(pulse: Pulse, repeats: int) -> bool:
    return bool(pulse.experiment.units.time or padding_samples(pulse))


def _rate_note(pulse: Pulse) -> list[str]:
    return [f"The file holds no sample rate: each port must play a sample every {pulse.time(pulse.problem.grid.dt)}."]


def _call(gate: Gate) -> str:
    return f"{gate.signature} {', '.join(f'${k}' for k in gate.qubits)}"


def _frame(name: str, port: str, line: Line) -> str:
    return f"frame {name} = newframe({port}, {number(line.carrier)}, 0.0);"


def _waveform(name: str, values: Array) -> list[str]:
    return [f"waveform {name} = {{", *wrapped(sample_list(values, "im"), 4), "};"]


def _body(gate: Gate, frames: dict[Line, str], waveforms: dict[Line, str], *capture: str) -> list[str]:
    def shifts(angles: dict[Line, float]) -> Iterator[str]:
        return (f"shift_phase({frames[line]}, {number(angle)});" for line, angle in angles.items())

    barrier = [f"barrier {', '.join(frames[line] for line in gate.busy)};"] if len(gate.busy) > 1 else []
    delay = f"{number(gate.delay_ns)}ns" if gate.rate else f"{padding_samples(gate.pulse)}dt"
    padding = [f"delay[{delay}] {frames[line]};" for line in waveforms] if gate.delay else []
    plays = [f"play({frames[line]}, {waveform});" for line, waveform in waveforms.items()]
    return [*barrier, *shifts(gate.before), *padding, *plays, *padding, *capture, *barrier, *shifts(gate.after)]


def _block(head: str, statements: list[str]) -> list[str]:
    return ["", f"{head} {{", *(f"    {statement}" for statement in statements), "}"]
