"""What an export says of itself, in its file and on the terminal."""

from __future__ import annotations

import json
from collections.abc import Collection

from qcde import __version__
from qcde.export.mirror import is_mirrored, mirror_warnings
from qcde.export.pulse import Pulse
from qcde.pulses.limits.violations import violations


def opening(pulse: Pulse) -> list[str]:
    """What the pulse is, and what of the model it relies on."""
    experiment = pulse.experiment
    grid = pulse.problem.grid
    notes = [f"{experiment.name}, from qcde {__version__}" + f": {experiment.description}"[:500].rstrip(": ")]
    score = "" if pulse.infidelity is None else f" The run gave it an infidelity of {pulse.infidelity:.3g}."
    steps = f"{grid.samples} samples of {pulse.time(grid.dt)}"
    notes.append(f"The pulse lasts {pulse.time(grid.duration)}, in {steps}.{score}")
    for control in pulse.problem.controls:
        if control.idle:
            notes.append(f"Outside the pulse, {control.name} must rest at {pulse.level(control, control.idle)}.")
        if control.filter:
            notes.append(f"The samples of {control.name} are those that go into its filter.")
    if pulse.hamiltonian.depends_on_time:
        notes.append("H depends on t, which is 0 where the first sample starts.")
    if mirror_warnings(pulse):
        sign = "-" if is_mirrored(pulse) else "+"
        notes.append(f"The gate suits a platform whose own rz(x) shifts a frame by {sign}x under a carrier exp(+iwt).")
    return notes


def padding(pulse: Pulse, carried: str | None) -> list[str]:
    """That the gate includes idle time, and as what the export carries it, if it does."""
    if not pulse.problem.grid.padding:
        return []
    how = (
        f"It is written as {carried}."
        if carried
        else "It is NOT in the export: keep every control at idle for that time."
    )
    return [f"The gate includes {pulse.time(pulse.problem.grid.padding)} of padding on each side. {how}"]


def _matrix(rows: list[list[str]]) -> str:
    """To twelve decimals, which writes rounding errors as 0."""
    entries = [[complex(entry) for entry in row] for row in rows]
    return json.dumps(
        [[f"{round(z.real, 12) + 0.0:.12g}{round(z.imag, 12) + 0.0:+.12g}j" for z in row] for row in entries]
    )


def corrections(pulse: Pulse) -> list[str]:
    """The free corrections as they were scored."""
    if pulse.corrections and "gate" in pulse.corrections:
        return [f"The perfect entangler that the pulse makes is {_matrix(pulse.corrections['gate'])}."]
    if pulse.problem.up_to == "local_gates" and pulse.corrections:
        return [
            f"Apply to {qubit} {side} the pulse the one-qubit gate {_matrix(matrix)}."
            for side in ("before", "after")
            for qubit, matrix in pulse.corrections[side].items()
        ]
    return [
        f"Correction {side} the pulse: RZ({angle!r}) on {qubit}, where RZ(x) = exp(-ixZ/2)."
        for side in ("before", "after")
        for qubit, angle in zip(pulse.problem.qubits, pulse.angles(side).tolist(), strict=True)
        if angle
    ]


def warnings(pulse: Pulse) -> list[str]:
    """What makes the export alone something else than the gate, in any format."""
    broken = violations(pulse.problem.controls, pulse.problem.grid, pulse.samples)
    found = [f"The pulse breaks a limit: {limit}" for limit in broken]
    if pulse.problem.up_to == "local_gates" and pulse.corrections:
        found.append("The gate also needs the one-qubit gates in the notes, which the export does not play.")
    return found


def unused_names(pulse: Pulse, used: Collection[str]) -> list[str]:
    """The qubits that were given a port or a carrier, and have no frame of their own to put there."""
    given = dict.fromkeys([*pulse.options.ports, *pulse.options.carriers])
    return [
        f"The port or carrier given for {name} is not used: no frame of its own is needed. Name a control."
        for name in given
        if name not in used
    ]


def sign_warnings(pulse: Pulse) -> list[str]:
    """The drives whose Q the Hamiltonian visibly takes with the other sign than exports assume."""
    signs = {name: drive.sign for name, drive in pulse.hamiltonian.drives.items()}
    if len(set(signs.values())) > 1:
        fix = "No flag suits drives of both signs: write them all with adag, and optimize again."
    elif pulse.options.flip_q:
        return []
    else:
        fix = "Pass --flip-q, unless your wiring reverses Q as well."
    return [
        f"The sign of Q: H has {name}*a + h.c., and exports assume {name}*adag + h.c. {fix}"
        for name, sign in signs.items()
        if sign < 0
    ]
