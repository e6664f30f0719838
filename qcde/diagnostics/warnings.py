"""Warnings of what will doom a run."""

from __future__ import annotations

from collections.abc import Iterator

from qcde.diagnostics.controls import effect_warning, speed_warning
from qcde.diagnostics.coupling import coupling_warning
from qcde.diagnostics.symmetry import symmetry_warning
from qcde.experiment.sections.bands import covered
from qcde.physics.parts import each_part
from qcde.physics.probe import Probe, spread, telling_members
from qcde.physics.problem import Problem
from qcde.physics.transitions import transitions


def warnings_before(problem: Problem) -> list[str]:
    """Reasons why the target is out of reach, and controls that have no effect."""
    probes = [Probe(problem, member) for member in telling_members(problem)]
    everyone = probes + [Probe(problem, member) for member in spread(problem.members, 16)[1:]]
    everyone += [Probe(part, member) for part in each_part(problem) for member in telling_members(part)]
    warnings = [*_reach_warnings(problem), *(effect_warning(control, everyone) for control in problem.controls)]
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
    for test in (coupling_warning, symmetry_warning, speed_warning):
        found = [(probe.member, warning) for probe in probes if (warning := test(probe))]
        if found:
            member, warning = found[0]
            values = ", ".join(f"{name} = {value:g}" for name, value in member.parameters.items())
            return warning if len(found) == len(probes) else f"For the member with {values}: {warning}"
    return None
