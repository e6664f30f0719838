"""Qblox: for each control, the JSON that a sequencer loads, with its waveforms and a Q1ASM program."""

from __future__ import annotations

import json
import math

import numpy as np

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.export import notes
from qcde.export.names import Names
from qcde.export.output import Export, comments, number
from qcde.export.pulse import Pulse
from qcde.export.signals import GeneratorSignals, Line, port_notes, signals
from qcde.export.timing import nanoseconds, repeats_at_one_gigasample, whole

OPTIONS = ("ports", "flip_q", "hold", "nco")

_MEMORY = 16_384
_SHORTEST_NS = 4
_LONGEST_NS = 65_535
_FULL_GAIN = 32_767
_STEPS_A_TURN = 10**9


def write(pulse: Pulse) -> Export:
    found = signals(pulse, Names(chosen=pulse.options.ports.values()), repeats_at_one_gigasample(pulse))
    for line, values in found.played:
        _check_length(line, len(values))
    delay = whole(nanoseconds(pulse, found.delay)) or 0
    delay = delay if _SHORTEST_NS <= delay <= _LONGEST_NS else 0
    remarks = [*found.notes, *port_notes(pulse, [line for line, _ in found.played], with_carriers=False)]
    remarks += notes.padding(pulse, "waits") if delay else []
    remarks += _shift_notes(found) + _nco_notes(pulse)
    warnings = [*found.warnings, *(notes.padding(pulse, None) if found.delay and not delay else [])]
    header = comments("#", [*remarks, *warnings])
    parts = {line.port: _sequence(line, _for_nco(pulse, line, values), delay, header) for line, values in found.played}
    return Export(".qblox.json", parts, remarks, warnings)


def _check_length(line: Line, length: int) -> None:
    longest = _MEMORY // 2 if line.is_iq else _MEMORY
    if not _SHORTEST_NS <= length <= longest:
        memory = f"a sequencer holds {_MEMORY:,} samples" + (" for I and Q together" if line.is_iq else "")
        rule = f"qblox needs from {_SHORTEST_NS} to {longest:,} ns, as {memory}"
        raise bad_input("pulse.duration", f"{rule}, and {line.name} has {length:,} ns")


def _nco_notes(pulse: Pulse) -> list[str]:
    if not any(control.iq for control in pulse.problem.controls):
        return []
    loss = "With the NCO on, a sequencer scales its output by 1/sqrt(2)."
    if pulse.options.nco:
        return [f"{loss} The IQ samples are sqrt(2) times larger to make up for it (--nco), so turn it on."]
    return [f"{loss} If full_scale was measured with the NCO off, and you turn it on, pass --nco."]


def _for_nco(pulse: Pulse, line: Line, values: Array) -> Array:
    """The waveform, raised by the factor that the NCO takes away if `--nco` asks for it."""
    if not (pulse.options.nco and line.control and line.control.iq):
        return values
    raised = math.sqrt(2) * values
    if np.abs([raised.real, raised.imag]).max() > 1:
        limit = pulse.level(line.control, 0.7071 * line.control.scale)
        rule = f"with the NCO on, the output reaches only 1/sqrt(2) of full_scale, and {line.name} needs more"
        raise bad_input(f"controls.{line.name}.max", f"{rule}; lower it to {limit} and optimize again")
    return raised


def _shift_notes(found: GeneratorSignals) -> list[str]:
    remarks = []
    for line in found.lines:
        for side, angle in (("before", line.before), ("after", line.after)):
            if angle and line.control:
                remarks.append(f"The program for {line.name} has the correction {side} the pulse as set_ph_delta.")
            elif angle:
                remarks.append(
                    f"No file drives {line.name}. On the sequencer of its one-qubit gates, shift the "
                    f"phase {side} the pulse by {number(angle)} rad: {_shift(angle)[0]}"
                )
    return remarks


def _sequence(line: Line, values: Array, delay: int, header: list[str]) -> bytes:
    parts = {f"{line.port}_i": values.real, f"{line.port}_q": values.imag} if line.is_iq else {line.port: values}
    waveforms = {name: {"data": (data + 0.0).tolist(), "index": k} for k, (name, data) in enumerate(parts.items())}
    padding = [f"upd_param {delay}"] if delay else []
    program = [
        *header,
        f"set_awg_gain {_FULL_GAIN},{_FULL_GAIN if line.is_iq else 0}",
        "wait_sync 4",
        "# The gate starts here.",
        *_shift(line.before),
        *padding,
        f"play 0,{len(parts) - 1},{len(values)}",
        *padding,
        *_shift(line.after),
        "# The gate ends here. A phase shift takes effect with the next play or upd_param.",
        "upd_param 4",
        "stop",
    ]
    content = {
        "program": "\n".join(program) + "\n",
        "waveforms": waveforms,
        "weights": {},
        "acquisitions": {},
    }
    return json.dumps(content, indent=1).encode() + b"\n"


def _shift(angle: float) -> list[str]:
    return [f"set_ph_delta {round(angle / math.tau * _STEPS_A_TURN) % _STEPS_A_TURN}"] if angle else []
