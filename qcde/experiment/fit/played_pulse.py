"""The bounds on what a sequence plays, and its pulse files, which bring their own grid and may leave out controls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qcde.arrays import Reals
from qcde.experiment.files.columns import first_off_grid
from qcde.experiment.files.pulse_file import DURATION, TIME, loosely, read_pulse_table, table_values
from qcde.experiment.files.tables import DataTable, Heading
from qcde.experiment.phrases import with_unit
from qcde.experiment.sections.controls import WrittenControl

_ROUNDING = 1e-6
"""The share of a bound by which a value that was saved with few digits may pass it."""


def first_out_of_bounds(written: WrittenControl, samples: Reals) -> tuple[int, str] | None:
    """The first of `samples`, of shape (the control's channels, count), that breaks a bound, and the message."""
    control = written.control
    unit = written.unit.name
    values = np.hypot(*samples) if control.iq else samples[0]
    slack = _ROUNDING * max(abs(control.low), abs(control.high))
    outside = ~((control.low - slack <= values) & (values <= control.high + slack))
    if not outside.any():
        return None
    index = int(outside.argmax())
    name, side, bound = ("min", "below", control.low) if values[index] < control.low else ("max", "above", control.high)
    found = f"{'the magnitude of ' if control.iq else ''}{control.name} is {with_unit(values[index], unit)}"
    return index, f"{found}, {side} controls.{control.name}.{name} = {with_unit(bound, unit)}; change one of the two"


def parse_played_pulse(data: bytes, file: str, controls: Sequence[WrittenControl], time: str) -> tuple[Reals, Reals]:
    """The edges from 0 in the unit `time`, and the samples of shape (channels, samples) in the controls' units."""
    channels = [Heading(name, each.unit.name) for each in controls for name in each.control.channels]
    table = read_pulse_table(data, file, channels)
    given = {loosely(name) for name, _ in table.headings}
    played = [each for each in channels if loosely(each.name) in given] or channels
    values, slack = table_values(table, [Heading("time", time), Heading("duration", time), *played])
    by_name = {name: values[k] for k, (name, _) in enumerate(played, DURATION + 1)}
    samples = [_samples(table, each, by_name) for each in controls]
    return _edges(table, values[TIME], slack[TIME], values.get(DURATION)), np.vstack(samples)


def _samples(table: DataTable, written: WrittenControl, played: dict[str, Reals]) -> Reals:
    control = written.control
    idle = np.outer(control.idle_values, np.ones(len(table.rows)))
    samples = np.array([played.get(channel, row) for channel, row in zip(control.channels, idle, strict=True)])
    if not played.keys().isdisjoint(control.channels) and (broken := first_out_of_bounds(written, samples)):
        raise table.error(broken[1], table.rows[broken[0]].line)
    return samples


def _edges(table: DataTable, times: Reals, slack: Reals, durations: Reals | None) -> Reals:
    table.require(np.append(True, np.diff(times) > 0), "the times must rise from row to row")
    if durations is None and len(times) == 1:
        raise table.error("has one sample, so it needs a column duration")
    even = np.linspace(times[0], times[-1], len(times))
    # Times that were rounded when they were saved stand for an even grid.
    if len(times) > 2 and first_off_grid(times, even, np.minimum(2 * slack, 0.1 * (even[1] - even[0])), 0) is None:
        times = even
    steps = np.diff(times)
    if durations is not None:
        fits = np.append(np.abs(steps - durations[:-1]) <= 0.1 * durations[:-1], durations[-1] > 0)
        table.require(fits, "a sample must last until the next one starts, and longer than 0")
        if len(times) == 1 or np.ptp(durations):
            steps = durations
    return np.append(times, times[-1] + steps[-1]) - times[0]
