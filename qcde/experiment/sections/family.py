"""The `[family]` table: the parameters on which a pulse is to depend, each with its range."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table
from qcde.experiment.language.quantities import Quantity, real_in
from qcde.experiment.language.syntax import parse
from qcde.experiment.phrases import shown
from qcde.physics.problem import Problem
from qcde.pulses.family import grid_points

FAMILY = forms.by_name(
    "For one or two parameters, the range over which one smooth family of pulses is to hold.",
    forms.list_of("The lowest and the highest value.", forms.quantity()),
)
MOST_PARAMETERS = 2

Ranges = Mapping[str, tuple[float, float]]
"""By parameter, in its own unit."""


def read_family(top: Table, definitions: Definitions) -> Ranges:
    table = top.table("family")
    ranges = {}
    for name in table:
        with top.findings.gathering(table.key_of(name)):
            if name in _names_in_formulas(top):
                raise bad_input(None, "is in a control's formula; give the formula a free number in its place")
            ranges[name] = _range(name, definitions.nominal(name), table.entries[name])
    with top.findings.gathering("family"):
        if len(table.entries) > MOST_PARAMETERS:
            raise bad_input(None, f"takes one or two parameters, got {len(table.entries)}; sweep the others")
    return {name: ranges[name] for name in definitions.parameters if name in ranges}


def check_family(ranges: Ranges, problem: Problem) -> None:
    """Refuse what a family cannot go with, and a range at whose ends there is no sound model."""
    if ranges and problem.up_to == "perfect_entangler":
        raise bad_input("family", "cannot go with a perfect entangler, whose gate differs at each value; name a gate")
    if ranges and problem.bands and problem.up_to != "global_phase":
        raise bad_input("family", "cannot follow the corrections of the first of [[targets]]; remove its up_to")
    if ranges and any(band.up_to != "global_phase" for band in problem.bands):
        raise bad_input("family", "cannot go with free corrections in [[targets]]; remove up_to, or write one [target]")
    for name in ranges:
        if any(name in member.parameters for member in problem.members):
            remedy = f"write ({name} + error) in its place, and vary a new parameter error"
            raise bad_input(f"family.{name}", f"is also varied in [robust]; {remedy}")
    for corner in grid_points(list(ranges.values())) if ranges else ():
        values = dict(zip(ranges, corner, strict=True))
        try:
            problem.with_members([0]).at(values)
        except InputError as error:
            place = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise bad_input("family", f"has no sound model at {place} ({error}); narrow the range") from None


def _range(name: str, centre: Quantity, written: object) -> tuple[float, float]:
    if not isinstance(written, list) or len(written) != 2:
        raise bad_input(None, f"needs its lowest and its highest value, as in [0, 3.1416], got {shown(written)}")
    low, high = map(partial(real_in, centre.unit), written)
    if not low < high:
        raise bad_input(None, f"needs the lower value first, and two that differ, got {shown(written)}")
    if not low <= centre.number.real <= high:
        remedy = "pulses.csv is the pulse at that value, so move it into the range"
        raise bad_input(None, f"does not hold parameters.{name}, which is {shown(str(centre))}; {remedy}")
    return low, high


def _names_in_formulas(top: Table) -> set[str]:
    """The mistakes of a control have been noted already."""
    top.settle()
    formulas = (control["formula"] for control in top.entries["controls"].values() if "formula" in control)
    return {name for formula in formulas for name in parse(formula).names}
