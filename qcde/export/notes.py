"""What an export says of itself, in its file and on the terminal."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator

import numpy as np

from qcde import __version__
from qcde.experiment.phrases import with_unit
from qcde.export.pulse import Job, Pulse
from qcde.physics.gates import is_own_mirror_image
from qcde.physics.targets.gate import Gate
from qcde.pulses.limits.violations import violations

WEIGHTS = (
    "The integration weights w have the sign of Q that the waveforms have, and start with the padding. Decide on the "
    "real part of the sum of conj(w)*signal. The delay and the phase of the way back are yours to calibrate."
)
_WITHOUT_FRAMES = ("bruker", "csv", "npz", "pulser")
_MIRROR_TEST = 'The section "Mirrored platforms" of docs/exports.md has a test that shows which kind you have.'
_KNOWN_MIRRORED = {
    "quil": "Rigetti's calibrations do",
    "openpulse": "the OpenPulse specification does",
    "qibolab": "Qibolab's compiler does",
}


def opening(job: Job) -> list[str]:
    """What the pulses are, and what of the model they rely on."""
    source = job.chip or job.pulses[0].experiment
    title = f"{source.name}, from qcde {__version__}" + f": {source.description}"[:500].rstrip(": ")
    missing = [name for name in job.chip.gates if name not in {x.name for x in job.pulses}] if job.chip else []
    unfinished = [f"These gates have no finished run, and are left out: {', '.join(missing)}."] if missing else []
    return [title, *unfinished, *job.gathered(_description)]


def _description(pulse: Pulse) -> Iterator[str]:
    for name, value in pulse.arguments.items():
        unit = pulse.experiment.units.parameters[name]
        yield f"This is the pulse of a family of gates for {name} = {with_unit(value, unit, 12)}."
    grid = pulse.problem.grid
    score = "" if pulse.infidelity is None else f" The run gave it an infidelity of {pulse.infidelity:.3g}."
    yield f"The pulse lasts {pulse.time(grid.duration)}, in {grid.samples} samples of {pulse.time(grid.dt)}.{score}"
    for control in pulse.problem.controls:
        if control.idle:
            yield f"Outside the pulse, {control.name} must rest at {pulse.level(control, control.idle)}."
        if control.carrier is not None and pulse.format in _WITHOUT_FRAMES:
            unit = pulse.experiment.units.time or "unit of time"
            yield f"{control.name} is the envelope of a carrier of {control.carrier / math.tau:.12g} cycles per {unit}."
        if control.filter:
            yield f"The samples of {control.name} are those that go into its filter."
    if pulse.hamiltonian.depends_on_time and not any(control.carrier for control in pulse.problem.controls):
        yield "H depends on t, which is 0 where the first sample starts."
    if _differs_from_its_mirror_image(pulse):
        sign = "-" if is_mirrored(pulse) else "+"
        yield f"The gate suits a platform whose own rz(x) shifts a frame by {sign}x under a carrier exp(+iwt)."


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
    found = [*(f"The pulse breaks a limit: {limit}" for limit in broken), *pulse.warnings]
    if pulse.problem.up_to == "local_gates" and pulse.corrections:
        found.append("The gate also needs the one-qubit gates in the notes, which the export does not play.")
    return found


def unused_names(job: Job, used: Collection[str]) -> list[str]:
    """The qubits that were given a port or a carrier, and have no frame of their own to put there."""
    given = dict.fromkeys([*job.options.ports, *job.options.carriers])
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


def is_mirrored(pulse: Pulse) -> bool:
    """Whether the pulse was made for the mirror image of the gate that the experiment names."""
    return any(isinstance(member.target, Gate) and member.target.mirrored for member in pulse.problem.members)


def _differs_from_its_mirror_image(pulse: Pulse) -> bool:
    gates = [member.target.gate for member in pulse.problem.members if isinstance(member.target, Gate)]
    if pulse.corrections and "gate" in pulse.corrections:
        gates = [np.array([[complex(entry) for entry in row] for row in pulse.corrections["gate"]])]
    return not all(is_own_mirror_image(gate) for gate in gates if len(gate) == 2 ** len(pulse.problem.qubits))


def mirror_warnings(pulse: Pulse, job: Job) -> list[str]:
    """A warning if the gate suits only one of the two kinds of platform. A set brings its own rz.

    Under the carrier exp(+iωt), RZ(θ) is a frame shift by +θ. Some platforms shift by −θ, and each gate V that they
    name is then physically Z·V*·Z, with Z on every qubit. No circuit of their own gates shows this, but an exported
    gate among them does, unless that mirror image is V up to a global phase.
    """
    if not _differs_from_its_mirror_image(pulse):
        return []
    if job.chip:
        is_odd = any(map(is_mirrored, job.pulses)) and not is_mirrored(pulse)
        return ["The set's rz suits its gates with target.mirrored, and this one has none. Set it for all."] * is_odd
    known = f", as {_KNOWN_MIRRORED[pulse.format]}" if pulse.format in _KNOWN_MIRRORED else ""
    mirrored = f"your platform's own rz(x) shifts a frame by -x under the carrier exp(+iwt){known}"
    if pulse.corrections and "gate" in pulse.corrections:
        advice = f"If {mirrored}, its circuits see Z*conj(V)*Z in place of the matrix V in the notes."
    elif is_mirrored(pulse):
        advice = f"With target.mirrored it is right only if {mirrored}; if not, remove that key and optimize again."
    else:
        advice = (
            f"If {mirrored}, this gate V acts among that platform's gates as Z*conj(V)*Z; "
            "then set target.mirrored = true and optimize again. --flip-q does not mend it."
        )
    return [f"The gate is not its own mirror image. {advice} {_MIRROR_TEST}"]
