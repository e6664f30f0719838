"""A control's `stopbands` and `bandwidth`. Their frequencies are in radians per unit of time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import TRANSITION_KEYS
from qcde.experiment.device.matrices import read_label
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Findings, Table, as_number
from qcde.experiment.language.quantities import Clock, positive_in, real_in
from qcde.experiment.language.units import conversion
from qcde.experiment.phrases import frequency_unit, shown, with_unit
from qcde.physics.problem import Member, Model, Problem
from qcde.physics.states import index_of, label_of
from qcde.physics.targets.transfer import Transfer
from qcde.physics.transitions import Transition, transitions
from qcde.pulses.control import Control, Grid, Stopband
from qcde.pulses.limits.energy import angles_of

_KEYS: forms.Keys = {
    "from": forms.quantity("The band's lower frequency. For IQ, exp(+iωt) lies at positive frequency."),
    "to": forms.quantity("The band's upper frequency."),
    "transition": forms.table(
        "In their place, the transition that is not to be driven.", TRANSITION_KEYS, TRANSITION_KEYS
    ),
    "width": forms.quantity("The full width of the band around that transition."),
    "max_share": forms.quantity("The largest share of the energy that may lie in the band."),
}
STOPBANDS = forms.list_of("Bands of frequency that are to stay quiet.", forms.table("", _KEYS, ["max_share"]))
_MOST_TRANSITIONS = 4096
_LEAST_SHARE = 1e-12
"""A smaller share is lost in the rounding of the whole energy."""


def read_stopbands(control: Table, clock: Clock) -> tuple[Stopband, ...]:
    return tuple(control.read_tables("stopbands", _KEYS, limits.STOPBANDS, partial(_band, clock=clock)))


def _band(table: Table, clock: Clock) -> Stopband:
    """One that names a transition lies around 0, until `at_their_transitions` moves it."""
    if "transition" in table or "width" in table:
        table.forbid(["from", "to"], "cannot go with transition and width; give one pair of the two")
        table.require("transition", lambda value: value, '{ from = "00", to = "01" }')
        width = table.require("width", partial(positive_in, clock.rate), '"20 MHz"') or 0.0
        band = Stopband(-width / 2, width / 2, table.require("max_share", _share, "1e-4") or 0.0)
        table.settle()
        return band
    low = table.require("from", lambda value: real_in(clock.rate, value), '"60 MHz"')
    high = table.require("to", lambda value: real_in(clock.rate, value), '"80 MHz"')
    share = table.require("max_share", _share, "1e-4")
    if low is None or high is None or share is None:
        raise InputError()
    if low >= high:
        got = f"got from = {shown(table.entries['from'])} and to = {shown(table.entries['to'])}"
        raise bad_input(table.key_of("to"), f"must be above from, {got}; put the lower frequency first")
    return Stopband(low, high, share)


def _share(value: object) -> float:
    if not _LEAST_SHARE <= (share := as_number(value)) < 1:
        reason = "; a pulse of finite length has some energy in every band" * (share == 0)
        raise bad_input(None, f"is a share of the energy, from {_LEAST_SHARE:g} to below 1, got {shown(value)}{reason}")
    return share


def at_their_transitions(table: Table, control: Control, model: Model, problem: Problem) -> Control:
    """The control of `table`, with each band that names a transition around the tone that drives it."""
    bands = list(control.stopbands)
    for index, entry in enumerate(table.tables("stopbands", None) if bands else ()):
        if "transition" in entry:
            tone = _tone(entry.table("transition", TRANSITION_KEYS), control, model, problem)
            bands[index] = replace(bands[index], low=bands[index].low + tone, high=bands[index].high + tone)
    return replace(control, stopbands=tuple(bands))


def _tone(table: Table, control: Control, model: Model, problem: Problem) -> float:
    labels = [table.require(end, read_label, '"00"') for end in TRANSITION_KEYS]
    table.settle()
    ends = [
        index_of(label or "", problem.levels, table.key_of(end))
        for label, end in zip(labels, TRANSITION_KEYS, strict=True)
    ]
    kets = np.zeros((problem.dimension, 1, 2), complex)
    kets[ends, 0, [0, 1]] = 1
    member = Member(model, Transfer(kets, np.ones(1), kets))
    wanted = {label_of(index, problem.levels) for index in ends}
    for each in transitions(problem, member, _MOST_TRANSITIONS)[control.name]:
        if {each.lower, each.upper} == wanted:
            return each.tone
    fix = "add the crosstalk to system.hamiltonian, or give the band by from and to"
    raise bad_input(table.key, f"{control.name} does not drive {shown(labels[0])} to {shown(labels[1])}; {fix}")


def covered(band: Stopband, control: Control, found: Sequence[Transition], side: int = 1) -> list[Transition]:
    """Those of the control's transitions whose tone lies in the band, or with a `side` of −1 in its mirror image."""
    sides = (side,) if control.iq else (1, -1)
    return [each for each in found if any(band.low <= sign * each.tone <= band.high for sign in sides)]


def check_bands(control: Control, grid: Grid, time_unit: str, findings: Findings) -> None:
    """Refuse a stopband that the samples do not reach, and warn of such a bandwidth."""
    reach = f"the samples have frequencies only up to half their rate, {frequency_text(math.pi / grid.dt, time_unit)}"
    for name, band in control.bands.items():
        if not angles_of(band, control, grid):
            key = f"controls.{control.name}.{name}"
            if not band.is_outside:
                raise bad_input(key, f"lies outside the spectrum: {reach}. Move the band, or raise pulse.samples")
            findings.warn(key, f"limits nothing, since {reach}")


def band_text(band: Stopband, time_unit: str) -> str:
    low, high = (frequency_text(each, time_unit) for each in (band.low, band.high))
    return f"beyond ±{high}" if band.is_outside else f"from {low} to {high}"


def frequency_text(rate: float, time_unit: str, digits: int = 6) -> str:
    """An angular frequency as a user would write it."""
    if not time_unit:
        return with_unit(rate, "", digits)
    hertz = rate / (math.tau * conversion(time_unit, "s"))
    name, size = frequency_unit(abs(hertz))
    return with_unit(hertz / size, name, digits)
