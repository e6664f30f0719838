"""The `[pulse]` table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, whole
from qcde.experiment.language.quantities import Clock, Quantity, real_in, real_quantity
from qcde.experiment.language.units import FREQUENCY, NO_UNIT, SAMPLE_RATE, TIME, unit_named
from qcde.experiment.phrases import shown
from qcde.pulses.control import Control, Grid

KEYS: forms.Keys = {
    "duration": forms.quantity("The length of the pulse. Its unit is that of every time in the results."),
    "samples": forms.whole("The number of samples."),
    "sample_rate": forms.quantity('In place of `samples`, a rate such as "2 GS/s" that gives a whole number of them.'),
    "padding": forms.quantity("A time that is simulated before and after the pulse, with every control at idle."),
}


@dataclass(frozen=True)
class Timing:
    """The table's values, each None where it is absent or has a mistake."""

    clock: Clock
    duration: float | None
    samples: int | None
    padding: float | None
    is_absent: bool = False
    """Whether the document plays no pulse of its own."""

    def grid(self, controls: Sequence[Control]) -> Grid | None:
        if self.duration is None or self.samples is None:
            return None
        return Grid(self.duration, self.samples, self.padding_for(controls))

    def padding_for(self, controls: Sequence[Control]) -> float:
        return default_padding(controls) if self.padding is None else self.padding


def default_padding(controls: Sequence[Control]) -> float:
    return max([0.0] + [control.filter.padding for control in controls if control.filter])


def read_timing(table: Table) -> Timing:
    duration = table.require("duration", _duration, '"20 ns"')
    clock = Clock(duration.unit if duration else None)
    samples = table.get("samples", whole(1, limits.SAMPLES), None)
    counted = table.get("sample_rate", partial(_count_samples, duration=duration), None)
    if "samples" not in table and "sample_rate" not in table:
        table.lacks("samples", 'add it, as in samples = 40, or give sample_rate = "2 GS/s"')
    if samples and counted and samples != counted:
        table.refuse("samples", f"is {samples}, and sample_rate gives {counted}; keep one of the two")
    padding = table.get("padding", partial(_padding, clock=clock), None)
    return Timing(clock, duration.number.real if duration else None, samples or counted, padding)


def read_clock(table: Table, has_units: bool) -> Timing:
    """For a device alone, whose table need not give a duration."""
    if "duration" in table:
        return read_timing(table)
    clock = Clock(unit_named("ns") if has_units else NO_UNIT)
    return Timing(clock, None, None, table.get("padding", partial(_padding, clock=clock), None), is_absent=True)


def _duration(value: object) -> Quantity:
    duration = real_quantity(value)
    if duration.unit != NO_UNIT and duration.unit.dimension != TIME:
        raise bad_input(None, f'needs a time such as "20 ns", or a bare number, got {shown(value)}')
    if not duration.number.real > 0:
        raise bad_input(None, f"must be above 0, got {shown(value)}")
    if not 1e-30 < duration.number.real < 1e30:
        raise bad_input(None, f"must lie between 1e-30 and 1e30, got {shown(value)}")
    return duration


def _padding(value: object, clock: Clock) -> float:
    if (padding := real_in(clock.time, value)) < 0:
        raise bad_input(None, f"must not be negative, got {shown(value)}")
    return padding


def _count_samples(value: object, duration: Quantity | None) -> int | None:
    rate = real_quantity(value)
    if duration is None:
        return None
    exact = _samples_per_time(rate, Clock(duration.unit)) * duration.number.real
    if not exact > 0:
        raise bad_input(None, f"must be above 0, got {shown(value)}")
    limits.check(exact, limits.SAMPLES + 0.5, f"at {shown(value)}, the number of samples in {duration}")
    if not math.isclose(exact, round(exact), rel_tol=1e-9):
        counts = sorted({max(1, math.floor(exact)), math.ceil(exact)})
        fits = " or ".join(
            f"{count * duration.number.real / exact:.12g} {duration.unit.name}".strip() for count in counts
        )
        got = f"{shown(value)} gives {exact:.12g} in {duration}"
        raise bad_input(None, f"must give a whole number of samples, and {got}; use a duration of {fits}")
    return round(exact)


def _samples_per_time(rate: Quantity, clock: Clock) -> float:
    if clock.time == NO_UNIT:
        if rate.unit != NO_UNIT:
            raise bad_input(None, f"needs a bare number, since the duration has no unit, got {shown(str(rate))}")
        return rate.number.real
    is_angular = rate.wrote_two_pi or "rad" in rate.unit.name or rate.unit.cycles != rate.unit.hertz
    if rate.unit.dimension not in (SAMPLE_RATE, FREQUENCY) or is_angular:
        got = ("2π × " if rate.wrote_two_pi else "") + str(rate)
        raise bad_input(None, f'counts samples, as in "2 GS/s" or "2 GHz", with no 2π, got {shown(got)}')
    counted = unit_named("Hz") * unit_named("s") if rate.unit.hertz else NO_UNIT
    counted = unit_named("S") if rate.unit.dimension == SAMPLE_RATE else counted
    return rate.to(counted * clock.time**-1).real
