"""Bruker: for each control, a JCAMP-DX shape file of amplitudes in percent and phases in degrees."""

from __future__ import annotations

import re

import numpy as np

from qcde.arrays import Array
from qcde.export import notes
from qcde.export.generator import refuse_overdrive, shares
from qcde.export.output import Export, Names, comments, text_file
from qcde.export.pulse import Job, Pulse
from qcde.pulses.control import Control

OPTIONS = ("ports", "flip_q")

_LINE_WIDTH = 80


def write(job: Job) -> Export:
    pulse = job.only
    refuse_overdrive(pulse)
    controls = pulse.problem.controls
    ports = pulse.options.ports
    names = Names(chosen=ports.values())
    titles = [names.given_or(ports.get(control.name), control.name, "--port") for control in controls]
    duration = pulse.time(pulse.problem.grid.duration)
    phase = "arg(I - iQ) (--flip-q)" if pulse.options.flip_q else "arg(I + iQ)"
    # `qcde verify` reads the duration, the power and the convention back from these sentences.
    remarks = [
        *notes.opening(job),
        f"A shape holds no duration or power. Set the pulse length to {duration}.",
        *(f"Set the power of {c.name} so that 100% is {pulse.level(c, c.scale)}." for c in controls),
        f"Convention: the phase is {phase}, for H = I*Ix + Q*Iy. Its sense depends on the console and the "
        "nucleus; --flip-q reverses it.",
        *notes.corrections(pulse),
    ]
    warnings = [*notes.warnings(pulse), *notes.sign_warnings(pulse), *notes.padding(pulse, None)]
    warnings += [_not_rf(control) for control in controls if not _is_rf(pulse, control)]
    warnings += notes.unused_names(job, [control.name for control in controls])
    warnings += notes.mirror_warnings(pulse, job)

    def header(control: Control) -> list[str]:
        return comments("$$", [*remarks, f"This file holds the control {control.name}.", *warnings], _LINE_WIDTH)

    parts = {
        title: _shape(title, shares(control, pulse.values(control)), pulse.q_sign, header(control))
        for title, control in zip(titles, controls, strict=True)
    }
    return Export(".shape", parts, remarks, warnings)


def _is_rf(pulse: Pulse, control: Control) -> bool:
    return control.iq or (pulse.hamiltonian.is_linear(control) and bool(pulse.hamiltonian.acts_on(control)))


def _not_rf(control: Control) -> str:
    return f"{control.name} is written as an RF amplitude with phase 0 or 180, but H does not use it as one."


def _shape(title: str, values: Array, q_sign: int, header: list[str]) -> bytes:
    amplitudes = 100 * np.minimum(np.abs(values), 1)  # by rounding error at most
    # The second remainder is for a phase just below 0, which the first rounds to 360.
    phases = np.degrees(np.arctan2(q_sign * values.imag + 0.0, values.real + 0.0)) % 360 % 360
    fields = {
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "qcde",
        "OWNER": "<qcde>",
        "MINX": _number(amplitudes.min()),
        "MAXX": _number(amplitudes.max()),
        "MINY": _number(phases.min()),
        "MAXY": _number(phases.max()),
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": _number(0),
        "$SHAPE_BWFAC": _number(0),
        "$SHAPE_INTEGFAC": _number(abs(values.mean())),
        "$SHAPE_MODE": "0",
    }
    return text_file(
        [
            f"##TITLE= {title}",
            *(f"##{name}= {value}" for name, value in fields.items()),
            # Some readers split a file at every "##", wherever it stands.
            *(re.sub("#+", "#", line) for line in header),
            f"##NPOINTS= {len(values)}",
            "##XYPOINTS= (XY..XY)",
            *(f"{_number(x)}, {_number(y)}" for x, y in zip(amplitudes, phases, strict=True)),
            "##END=",
        ]
    )


def _number(value: float) -> str:
    return np.format_float_scientific(value, min_digits=6, exp_digits=2).upper()
