"""Quil-T: frames, waveforms, and a `DEFCAL` that plays each gate."""

from __future__ import annotations

from collections.abc import Iterator

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.export.generator import Gate, Generator, Line, nanoseconds, whole
from qcde.export.output import Export, Names, comments, number, sample_list, text_file
from qcde.export.program import Program
from qcde.export.pulse import Job, Pulse

OPTIONS = ("ports", "carriers", "gate", "qubits", "flip_q", "no_frames")

_ALIGNMENT = 4
"""Rigetti's durations are multiples of this many samples."""

_KEYWORDS = """
    ADD AND AS ASHR BIT CALL CAPTURE CONTROLLED CONVERT DAGGER DECLARE DEFCAL DEFCIRCUIT DEFFRAME DEFGATE
    DEFWAVEFORM DELAY DIV EQ EXCHANGE EXTERN FENCE FORKED GE GT HALT INCLUDE INTEGER IOR JUMP LABEL LE LOAD LT
    MATRIX MEASURE MOVE MUL NEG NONBLOCKING NOP NOT OCTET OFFSET OR PERMUTATION PRAGMA PULSE REAL RESET
    SEQUENCE SHARING SHL SHR STORE SUB WAIT XOR mut pi
"""


def write(job: Job) -> Export:
    options = job.options
    if options.no_frames and options.carriers:
        raise bad_input("--carrier", "is written into the DEFFRAMEs, which --no-frames leaves out; drop one of them")
    rates = {pulse: float(f"{1e9 / nanoseconds(pulse, pulse.problem.grid.dt):.14g}") for pulse in job.pulses}
    is_measured = job.chip and all(len(job.on(x)) == 1 and x.weights is not None for x in _named(job, "measure"))
    reserved = [word for word in _KEYWORDS.split() if not (word == "MEASURE" and is_measured)]
    names = Names(reserved, [*options.ports.values(), options.gate], marks="-.")
    generator = Generator(can_wait=lambda *_: True, states_carriers=not options.no_frames, takes_weights=True)
    program = Program(job, names, generator)
    frames = {line: f'{" ".join(str(program.numbers[q]) for q in line.on)} "{line.port}"' for line in program.lines}
    line_rates = dict.fromkeys(frames, rates[job.pulses[0]])
    line_rates |= {line: rates[gate.pulse] for gate in program.gates for line in gate.waveforms}
    definitions = {frames[line]: _settings("tx", line, rate) for line, rate in line_rates.items()}
    code = []
    for gate in program.gates:
        waveforms = {line: names.made_from(f"{gate.label}_{line.name}") for line in gate.waveforms}
        code += [text for line, name in waveforms.items() for text in _waveform(name, gate.waveforms[line])]
        capture = []
        head = f"{gate.signature} {_qubits(gate)}"
        if gate.weights is not None:
            frame = f'{_qubits(gate)} "{names.made_from(f"{gate.label}_input")}"'
            weights = names.made_from(f"{gate.label}_weights")
            definitions[frame] = _settings("rx", gate.readout, rates[gate.pulse])
            signal = names.made_from(f"{gate.label}_signal")
            if gate.name == "measure":
                head = f"MEASURE {_qubits(gate)} {signal}"
            else:
                code += ["", f"DECLARE {signal} REAL[2]"]
            code += _waveform(weights, gate.weights)
            capture = [f"NONBLOCKING CAPTURE {frame} {weights} {signal}"]
        code += _block(f"DEFCAL {head}", _body(gate, frames, waveforms, capture))
    for qubit, signs in program.rz.items():
        shifts = [f"SHIFT-PHASE {frames[line]} {'-' * (sign < 0)}%theta" for line, sign in signs.items()]
        code += _block(f"DEFCAL RZ(%theta) {program.numbers[qubit]}", shifts)
    calls = ", ".join(f"{gate.signature} {_qubits(gate)}" for gate in program.gates)
    program.notes.append(f"The gates are {calls}." if job.chip else f"The gate is {calls}.{program.shift_remark}")
    if options.no_frames:
        speeds = " or ".join(map(number, dict.fromkeys(rates.values())))
        program.notes.append(f"The platform must define {', '.join(definitions)}, at a SAMPLE-RATE of {speeds}.")
        definitions = {}
    else:
        program.notes.append(
            "Rigetti takes only its own DEFFRAMEs: for it, pass --no-frames, and name them with --port."
        )
    program.warnings += program.gathered(_alignment_warnings)
    declarations = [text for frame, settings in definitions.items() for text in _block(f"DEFFRAME {frame}", settings)]
    content = text_file([*comments("#", program.remarks), *declarations, *code])
    return program.export(".quil", {"": content})


def _named(job: Job, gate: str) -> list[Pulse]:
    return [pulse for pulse in job.pulses if job.chip and job.chip.gates[pulse.name].gate == gate]


def _qubits(gate: Gate) -> str:
    return " ".join(map(str, gate.qubits))


def _settings(direction: str, line: Line, rate: float) -> list[str]:
    return [f'DIRECTION: "{direction}"', f"INITIAL-FREQUENCY: {number(line.carrier)}", f"SAMPLE-RATE: {number(rate)}"]


def _waveform(name: str, values: Array) -> list[str]:
    return _block(f"DEFWAVEFORM {name}", [", ".join(sample_list(values, "i"))])


def _alignment_warnings(gate: Gate) -> list[str]:
    dt = gate.pulse.problem.grid.dt
    parts = {
        "pulse.duration": ("the waveforms have", gate.length),
        "pulse.padding": ("each delay has", gate.delay / dt),
    }
    return [
        f"Rigetti aligns durations to {_ALIGNMENT} samples, and {what} {samples:.6g}. "
        f"For its hardware, add {gate.pulse.time(-samples % _ALIGNMENT * dt)} to {key} and optimize again."
        for key, (what, samples) in parts.items()
        if whole(samples / _ALIGNMENT) is None
    ]


def _body(gate: Gate, frames: dict[Line, str], waveforms: dict[Line, str], capture: list[str]) -> list[str]:
    def shifts(angles: dict[Line, float]) -> Iterator[str]:
        return (f"SHIFT-PHASE {frames[line]} {number(angle)}" for line, angle in angles.items())

    fence = f"FENCE {_qubits(gate)}"
    seconds = number(float(f"{gate.delay_ns * 1e-9:.15g}"))
    padding = [f"DELAY {frames[line]} {seconds}" for line in waveforms] if gate.delay else []
    # A blocking pulse would make the other frames of its qubits wait for it.
    plays = [f"NONBLOCKING PULSE {frames[line]} {waveform}" for line, waveform in waveforms.items()]
    return [fence, *shifts(gate.before), *capture, *padding, *plays, *padding, fence, *shifts(gate.after)]


def _block(head: str, statements: list[str]) -> list[str]:
    return ["", f"{head}:", *(f"    {statement}" for statement in statements)]
