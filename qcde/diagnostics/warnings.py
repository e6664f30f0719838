"""Warnings before a run: targets that are out of reach, and controls that do nothing, or too little in their time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qcde.diagnostics.coupling import coupling_warning
from qcde.diagnostics.symmetry import symmetry_warning
from qcde.experiment.sections.bands import covered
from qcde.physics.parts import each_part
from qcde.physics.probe import NEGLIGIBLE_ANGLE, WEAK_NOISE, Probe, spread, telling_members
from qcde.physics.problem import Operator, Problem
from qcde.physics.targets.target import Mapped
from qcde.physics.transitions import transitions
from qcde.pulses.control import Control

SPEED_MARGIN = 0.7
"""The largest rate is only sampled, and a filter may overshoot, so only a clear shortfall draws a warning."""
MOST_STATES = 16


def warnings_before(problem: Problem) -> list[str]:
    """Reasons why the target is out of reach, and controls that have no effect."""
    probes = [Probe(problem, member) for member in telling_members(problem)]
    everyone = probes + [Probe(problem, member) for member in spread(problem.members, 16)[1:]]
    everyone += [Probe(part, member) for part in each_part(problem) for member in telling_members(part)]
    warnings = [*_reach_warnings(problem), *(_effect_warning(control, everyone) for control in problem.controls)]
    return [warning for warning in (*warnings, *_bands_on_the_wrong_side(problem)) if warning]


def _bands_on_the_wrong_side(problem: Problem) -> Iterator[str]:
    banded = [control for control in problem.controls if control.iq and control.stopbands]
    found = transitions(problem) if banded else {}
    for control in banded:
        for index, band in enumerate(control.stopbands):
            if covered(band, control, found[control.name]):
                continue
            for each in covered(band, control, found[control.name], -1)[:1]:
                named = f'transition = {{ from = "{each.lower}", to = "{each.upper}" }}'
                yield (
                    f"controls.{control.name}.stopbands[{index}]: covers no transition of H, and its mirror image "
                    f"covers one. If that one is meant, change the signs of from and to, or give {named} and a width"
                )


def is_out_of_reach(problem: Problem) -> bool:
    """Whether it is proved that no pulse within the bounds makes the target."""
    return any(_reach_warnings(problem))


def _reach_warnings(problem: Problem) -> Iterator[str]:
    for _, band in problem.by_band():
        if warning := _reach_warning([Probe(band, member) for member in telling_members(band)]):
            yield f"targets[{band.members[0].band}]: {warning}" if problem.bands else warning


def _reach_warning(probes: list[Probe]) -> str | None:
    """The plainest reason only, since one cause often shows in several ways."""
    if probes[0].problem.has_parts:  # these tests look at one space, and the core lacks all that its parts do to it
        return None
    for test in (coupling_warning, symmetry_warning, _speed_warning):
        found = [(probe.member, warning) for probe in probes if (warning := test(probe))]
        if found:
            member, warning = found[0]
            values = ", ".join(f"{name} = {value:g}" for name, value in member.parameters.items())
            return warning if len(found) == len(probes) else f"For the member with {values}: {warning}"
    return None


def _effect_warning(control: Control, probes: Sequence[Probe]) -> str | None:
    dead = [name for name in control.channels if not any(_acts(probe, control, name) for probe in probes)]
    if not dead:
        return None
    if len(dead) < len(control.channels):
        part = "I" if dead[0] == control.channels[0] else "Q"
        return (
            f"The {part} part of controls.{control.name} has no effect. If the control is real, remove "
            f"iq = true; a complex drive enters as plus_hc({control.name}/2 * adag(…))."
        )
    return f"controls.{control.name} has no effect: {_why_idle(control, probes)}."


def _why_idle(control: Control, probes: Sequence[Probe]) -> str:
    if control.low == control.high:
        return "its min and max are equal"
    if not any(_holds(operator, name) for p in probes for operator in _all(p) for name in control.channels):
        return "no term of the Hamiltonian holds it, or its factor is 0"
    return "on the states that the pulse can reach, its terms vanish or only change the global phase"


def _all(probe: Probe) -> tuple[Operator, ...]:
    return (probe.member.model.hamiltonian, *probe.noise)


def _holds(operator: Operator, channel: str) -> bool:
    return any(channel in term.coefficient.variables for term in operator)


def _acts(probe: Probe, control: Control, channel: str) -> bool:
    moved = probe.points | {channel: probe.draw(control)[channel]}
    kept = np.flatnonzero(probe.reachable)
    for index, operator in enumerate(_all(probe)):
        if not _holds(operator, channel):
            continue
        difference = probe.coefficients(operator, moved) - probe.coefficients(operator)
        change = probe.mixture(operator, difference)[kept][:, kept]
        if index == 0:
            change = (change - change[0, 0] * sparse.eye_array(len(kept))) * probe.span
        else:
            change = change * np.sqrt(probe.span)
        if abs(change).max() > NEGLIGIBLE_ANGLE:
            return True
    return False


def _speed_warning(probe: Probe) -> str | None:
    """A state ψ turns away from itself no faster than ‖(1 − |ψ⟩⟨ψ|) H ψ‖."""
    if probe.problem.up_to not in ("global_phase", "local_z") or not probe.member.model.hamiltonian:
        return None
    if probe.noise_dose >= WEAK_NOISE or len(probe.target.populations) > 1 or not probe.mapped:
        return None
    needed = np.concatenate([_angles(probe, part) for part in probe.mapped[:MOST_STATES]])
    shares = _largest_rates(probe) * probe.span / np.maximum(needed, 1e-300)
    share = shares[needed > 0.05].min(initial=np.inf)
    if not 0 < share < SPEED_MARGIN:
        return None
    return (
        f"The target cannot be reached in this time: at their bounds, the terms of the Hamiltonian turn one "
        f"of its states only {100 * share:.2g}% of the way. Lengthen pulse.duration or raise the bounds, and "
        "see that no factor of 2π is missing."
    )


def _angles(probe: Probe, part: Mapped) -> np.ndarray:
    """How far each of the first initial states has to turn, at the least."""
    inputs, outputs = probe.ends(part)
    amplitudes = (inputs[:, :MOST_STATES].conj().T @ outputs) * part.gate.T[:MOST_STATES]
    overlaps = np.abs(amplitudes).sum(axis=1) if probe.problem.up_to == "local_z" else np.abs(amplitudes.sum(axis=1))
    return np.arccos(np.minimum(overlaps, 1))


def _largest_rates(probe: Probe) -> np.ndarray:
    hamiltonian = probe.member.model.hamiltonian
    states = probe.target.inputs[:, 0, :MOST_STATES]
    pushes = np.stack([matrix @ states for matrix in probe.matrices(hamiltonian)])
    pushes = (pushes - np.sum(states.conj() * pushes, axis=1, keepdims=True) * states).transpose(2, 0, 1)
    gram = pushes.conj() @ pushes.swapaxes(1, 2)
    coefficients = probe.coefficients(hamiltonian)
    squares = np.sum((coefficients.conj() @ gram) * coefficients, axis=2).real
    return np.sqrt(np.maximum(squares.max(axis=1), 0))
