"""Quantum Machines: a fragment of a QUA configuration as JSON, with the statements that play it."""

from __future__ import annotations

import json
import math
from typing import Any

from qcde.export import notes
from qcde.export.names import Names
from qcde.export.output import Export, number
from qcde.export.pulse import Pulse
from qcde.export.signals import GeneratorSignals, port_notes, signals
from qcde.export.timing import Lengths, nanoseconds, repeats_at_one_gigasample, whole

OPTIONS = ("ports", "gate", "flip_q", "hold")

FULL_SCALE_VOLTS = 0.5 - 2**-16
"""The highest level of the OPX+, whose 16 bits span [−0.5, 0.5) V."""
_CLOCK_NS = 4
_SHORTEST_NS = 16


def write(pulse: Pulse) -> Export:
    names = Names(chosen=[*pulse.options.ports.values(), pulse.options.gate])
    gate = names.given_or(pulse.options.gate, pulse.experiment.name, "--gate")
    found = signals(pulse, names, repeats_at_one_gigasample(pulse))
    Lengths(step=_CLOCK_NS, shortest=_SHORTEST_NS).check(pulse, len(found.played[0][1]), rate=1)
    cycles = whole(nanoseconds(pulse, found.delay) / _CLOCK_NS) or 0
    cycles = cycles if cycles * _CLOCK_NS >= _SHORTEST_NS else 0
    remarks = [*found.notes, *port_notes(pulse, found.lines, with_carriers=False)]
    remarks.append(f"Full scale is written as {FULL_SCALE_VOLTS!r} V.")
    remarks += notes.padding(pulse, "waits") if cycles else []
    remarks.append('The statements under "program" play the gate.' + found.shift_remark)
    warnings = [*found.warnings, *(notes.padding(pulse, None) if found.delay and not cycles else [])]
    content = {"notes": [*remarks, *warnings], "program": _program(found, gate, cycles)}
    content |= _configuration(found, gate)
    return Export(".qua.json", {"": json.dumps(content, indent=1).encode() + b"\n"}, remarks, warnings)


def _configuration(found: GeneratorSignals, gate: str) -> dict[str, Any]:
    elements = {}
    pulses = {}
    waveforms = {}
    for line, values in found.played:
        name = f"{gate}.{line.port}"
        parts = {"I": values.real, "Q": values.imag} if line.is_iq else {"single": values}
        for part, samples in parts.items():
            waveforms[f"{name}.{part}"] = {
                "type": "arbitrary",
                "samples": (FULL_SCALE_VOLTS * samples + 0.0).tolist(),
            }
        used = {part: f"{name}.{part}" for part in parts}
        pulses[name] = {"operation": "control", "length": len(values), "waveforms": used}
        elements[line.port] = {"operations": {gate: name}}
    return {"elements": elements, "pulses": pulses, "waveforms": waveforms}


def _program(found: GeneratorSignals, gate: str, cycles: int) -> list[str]:
    def shifts(angles: dict[str, float]) -> list[str]:
        return [f"frame_rotation_2pi({number(x / math.tau)}, {port!r})" for port, x in angles.items() if x]

    played = [line.port for line, _ in found.played]
    align = [f"align({', '.join(repr(line.port) for line in found.lines)})"] if len(found.lines) > 1 else []
    wait = [f"wait({cycles}, {', '.join(map(repr, played))})"] if cycles else []
    return [
        *shifts({line.port: line.before for line in found.lines}),
        *align,
        *wait,
        *(f"play({gate!r}, {port!r})" for port in played),
        *wait,
        *align,
        *shifts({line.port: line.after for line in found.lines}),
    ]
