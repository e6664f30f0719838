"""Qblox: for each control, the JSON that a sequencer loads, with its waveforms and a Q1ASM program."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.export.generator import Gate, Generator, Line, nanoseconds, whole
from qcde.export.output import Export, Names, comments, json_file
from qcde.export.program import Program
from qcde.export.pulse import Job, Pulse

OPTIONS = ("ports", "flip_q", "hold", "nco")

_MEMORY = 16_384
_SHORTEST_NS = 4
_LONGEST_NS = 65_535
_FULL_GAIN = 32_767
_STEPS_A_TURN = 10**9


def write(job: Job) -> Export:
    generator = Generator((1.0,), can_wait=_can_wait, takes_weights=True)
    program = Program(job, Names(chosen=job.options.ports.values()), generator)
    program.notes += program.notes_for_sequencers(lambda angle: _shift(angle)[0], "set_ph_delta")
    if job.chip:
        program.notes.append(
            "Each program plays every gate once, in step with the others. Take their blocks as needed."
        )
    if any(line.is_iq for line in program.played):
        program.notes.append(_nco_note(job.options.nco))
    header = comments("#", program.remarks)
    parts = {line.port: json_file(_sequence(line, program.gates, header)) for line in program.played}
    return program.export(".qblox.json", parts)


def _can_wait(pulse: Pulse, repeats: int) -> bool:
    return _SHORTEST_NS <= (whole(nanoseconds(pulse, pulse.problem.grid.padding)) or 0) <= _LONGEST_NS


def _check_lengths(line: Line, lengths: list[int]) -> None:
    longest = _MEMORY // 2 if line.is_iq else _MEMORY
    if min(lengths) < _SHORTEST_NS or sum(lengths) > longest:
        memory = f"a sequencer holds {_MEMORY:,} samples" + (" for I and Q together" if line.is_iq else "")
        rule = f"qblox needs from {_SHORTEST_NS} to {longest:,} ns, as {memory}"
        raise bad_input("pulse.duration", f"{rule}, and {line.name} has {' + '.join(f'{n:,}' for n in lengths)} ns")


def _nco_note(is_raised: bool) -> str:
    loss = "With the NCO on, a sequencer scales its output by 1/sqrt(2)."
    if is_raised:
        return f"{loss} The IQ samples are sqrt(2) times larger to make up for it (--nco), so turn it on."
    return f"{loss} If full_scale was measured with the NCO off, and you turn it on, pass --nco."


def _for_nco(gate: Gate, line: Line) -> Array:
    """The waveform, raised by the factor that the NCO takes away if `--nco` asks for it."""
    if not (gate.pulse.options.nco and line.control and line.control.iq):
        return gate.waveforms[line]
    raised = math.sqrt(2) * gate.waveforms[line]
    if np.abs([raised.real, raised.imag]).max() > 1:
        limit = gate.pulse.level(line.control, 0.7071 * line.control.scale)
        rule = f"with the NCO on, the output reaches only 1/sqrt(2) of full_scale, and {line.name} needs more"
        raise bad_input(f"controls.{line.name}.max", f"{rule}; lower it to {limit} and optimize again")
    return raised


def _sequence(line: Line, gates: list[Gate], header: list[str]) -> dict[str, Any]:
    _check_lengths(line, [gate.length for gate in gates if line in gate.waveforms])
    content: dict[str, Any] = {"waveforms": {}, "weights": {}, "acquisitions": {}}
    program = [*header, f"set_awg_gain {_FULL_GAIN},{_FULL_GAIN if line.is_iq else 0}", "wait_sync 4"]
    for gate in gates:
        stem = line.port if len(gates) == 1 else gate.label
        program += [f"# The gate {gate.label} starts here.", *_shift(gate.before.get(line, 0))]
        program += [*_statements(content, line, gate, stem), *_shift(gate.after.get(line, 0))]
        program.append("# The gate ends here. A phase shift takes effect with the next play or upd_param.")
    return {"program": "\n".join([*program, "upd_param 4", "stop", ""]), **content}


def _statements(content: dict[str, Any], line: Line, gate: Gate, stem: str) -> list[str]:
    """What a sequencer does during a gate. Its waveforms and weights go into `content`."""
    delay = round(gate.delay_ns)
    padding = [f"upd_param {delay}"] if delay else []
    if line not in gate.waveforms:
        return [*padding, f"upd_param {gate.length}", *padding]
    paths = _stored(content["waveforms"], stem, _for_nco(gate, line))
    if gate.weights is None or line is not gate.readout:
        return [*padding, f"play {paths},{gate.length}", *padding]
    index = len(content["acquisitions"])
    content["acquisitions"][gate.label] = {"num_bins": 1, "index": index}
    # An instruction takes 4 ns at least, so with no padding to wait for, the integration starts that much late.
    late = 0 if delay else _SHORTEST_NS
    weights = _stored(content["weights"], stem, gate.weights[late:])
    if delay:
        return [f"acquire_weighed {index},0,{weights},{delay}", f"play {paths},{gate.length}", *padding]
    return [f"play {paths},{late}", f"acquire_weighed {index},0,{weights},{gate.length - late}"]


def _stored(memory: dict[str, Any], stem: str, values: Array) -> str:
    """Add values to a memory, and return their indices for the two paths."""
    parts = {f"{stem}_i": values.real, f"{stem}_q": values.imag} if np.iscomplexobj(values) else {stem: values}
    for name, data in parts.items():
        memory[name] = {"data": (data + 0.0).tolist(), "index": len(memory)}
    return f"{len(memory) - len(parts)},{len(memory) - 1}"


def _shift(angle: float) -> list[str]:
    return [f"set_ph_delta {round(angle / math.tau * _STEPS_A_TURN) % _STEPS_A_TURN}"] if angle else []
