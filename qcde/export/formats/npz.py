"""NumPy's `.npz`: plain arrays in the experiment's own units."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from qcde.export import notes
from qcde.export.output import Export, Names
from qcde.export.pulse import Job, Pulse

OPTIONS = ("ports", "flip_q")

_OWN_NAMES = """
    edges time_unit padding controls units idle full_scale qubits z_before z_after corrections notes
    file allow_pickle
"""
"""With the arguments of `savez`."""


def write(job: Job) -> Export:
    ports = job.options.ports
    names = Names([*_OWN_NAMES.split(), *["weights"] * any(x.weights is not None for x in job.pulses)], ports.values())
    controls = dict.fromkeys(control.name for pulse in job.pulses for control in pulse.problem.controls)
    array_names = {control: names.given_or(ports.get(control), control, "--port") for control in controls}
    remarks = [*notes.opening(job), *job.gathered(lambda pulse: _notes(pulse, array_names))]
    warnings = job.gathered(lambda pulse: [*notes.warnings(pulse), *notes.mirror_warnings(pulse, job)])
    warnings += notes.unused_names(job, controls)
    arrays: dict[str, Any] = {}
    if job.chip:
        remarks.append('The arrays of each of "gates" begin with its name and a slash. "frames" are in hertz.')
        arrays["gates"] = [pulse.name for pulse in job.pulses]
        arrays |= {"qubits": list(job.frames), "frames": list(job.frames.values())}
    for pulse in job.pulses:
        prefix = f"{pulse.name}/" if job.chip else ""
        arrays |= {prefix + name: array for name, array in _arrays(pulse, array_names).items()}
    content = io.BytesIO()
    np.savez(content, **arrays, notes=[*remarks, *warnings])
    return Export(".npz", {"": content.getvalue()}, remarks, warnings)


def _notes(pulse: Pulse, array_names: dict[str, str]) -> Iterator[str]:
    """`qcde verify` reads the controls' names and the convention back from these sentences."""
    for name, unit in pulse.experiment.units.controls.items():
        yield f'{name} is the array "{array_names[name]}"' + f", in {unit}".removesuffix(", in ") + "."
    yield "Sample k holds from edges[k] to edges[k + 1]."
    if pulse.options.flip_q:
        yield "Convention: an IQ control is I - iQ (--flip-q), the conjugate of what H has."
    else:
        yield "Convention: an IQ control is I + iQ, as H has it. --flip-q conjugates it."
    yield from notes.padding(pulse, 'the number "padding", and not as samples')
    yield from notes.corrections(pulse)
    if pulse.weights is not None:
        yield notes.WEIGHTS


def _arrays(pulse: Pulse, array_names: dict[str, str]) -> dict[str, Any]:
    problem = pulse.problem
    units = pulse.experiment.units
    oriented = np.conj if pulse.options.flip_q else np.asarray
    return {
        **{array_names[control.name]: oriented(pulse.values(control)) for control in problem.controls},
        **({} if pulse.weights is None else {"weights": oriented(pulse.weights)}),
        "edges": problem.grid.edges,
        "time_unit": units.time,
        "padding": float(problem.grid.padding),
        "controls": [array_names[control.name] for control in problem.controls],
        "units": [units.controls[control.name] for control in problem.controls],
        "idle": oriented([complex(control.idle) for control in problem.controls]),
        "full_scale": [float(control.scale) for control in problem.controls],
        "qubits": np.array(problem.qubits, str),
        "z_before": pulse.angles("before"),
        "z_after": pulse.angles("after"),
        "corrections": json.dumps(pulse.corrections),
    }
