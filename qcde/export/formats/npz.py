"""NumPy's `.npz`: plain arrays in the experiment's own units."""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np

from qcde.export import notes
from qcde.export.names import Names
from qcde.export.output import Export
from qcde.export.pulse import Pulse

OPTIONS = ("ports", "flip_q")

_OWN_NAMES = "edges time_unit padding controls units idle full_scale qubits z_before z_after corrections notes"
_SAVEZ_ARGUMENTS = ("file", "allow_pickle")


def write(pulse: Pulse) -> Export:
    problem = pulse.problem
    units = pulse.experiment.units
    ports = pulse.options.ports
    names = Names([*_OWN_NAMES.split(), *_SAVEZ_ARGUMENTS], ports.values())
    controls = {names.given_or(ports.get(c.name), c.name, "--port"): c for c in problem.controls}
    oriented = np.conj if pulse.options.flip_q else np.asarray
    # `qcde verify` reads the controls' names and the convention back from these sentences.
    remarks = [
        *notes.opening(pulse),
        *(
            f'{c.name} is the array "{name}"' + f", in {units.controls[c.name]}".removesuffix(", in ") + "."
            for name, c in controls.items()
        ),
        "Sample k holds from edges[k] to edges[k + 1].",
        _convention(pulse),
        *notes.padding(pulse, 'the number "padding", and not as samples'),
        *notes.corrections(pulse),
    ]
    warnings = [*notes.warnings(pulse), *notes.unused_names(pulse, [c.name for c in problem.controls])]
    arrays: dict[str, Any] = {name: oriented(pulse.values(control)) for name, control in controls.items()}
    arrays |= {
        "edges": problem.grid.edges,
        "time_unit": units.time,
        "padding": float(problem.grid.padding),
        "controls": list(controls),
        "units": [units.controls[control.name] for control in problem.controls],
        "idle": oriented([complex(control.idle) for control in problem.controls]),
        "full_scale": [float(control.scale) for control in problem.controls],
        "qubits": np.array(problem.qubits, str),
        "z_before": pulse.angles("before"),
        "z_after": pulse.angles("after"),
        "corrections": json.dumps(pulse.corrections),
        "notes": [*remarks, *warnings],
    }
    content = io.BytesIO()
    np.savez(content, **arrays)
    return Export(".npz", {"": content.getvalue()}, remarks, warnings)


def _convention(pulse: Pulse) -> str:
    if pulse.options.flip_q:
        return "Convention: an IQ control is I - iQ (--flip-q), the conjugate of what H has."
    return "Convention: an IQ control is I + iQ, as H has it. --flip-q conjugates it."
