"""A pulse file that a sequence plays. It brings its own time grid, and may leave out controls, which then idle."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.files.columns import TIME_NAMES, converted, first_off_grid, rounding, unit_factor
from qcde.experiment.files.tables import DataTable, read_table
from qcde.experiment.fit.bounds import first_out_of_bounds
from qcde.experiment.fit.data_file import DataFile
from qcde.experiment.phrases import listed
from qcde.experiment.sections.controls import WrittenControl
from qcde.experiment.text import quoted


def parse_played_pulse(data: bytes, file: str, controls: Sequence[WrittenControl], time: str) -> tuple[Reals, Reals]:
    """The edges from 0 in the unit `time`, and the samples of shape (channels, samples) in the controls' units."""
    table = read_table(data, file, lambda headings: any(name.casefold() in TIME_NAMES for name, _ in headings))
    channels = [channel for each in controls for channel in each.control.channels]
    advice = f"a pulse file has the columns time, duration if you like, and any of {listed(channels, 'and')}"
    if table.header is None:
        raise InputError(table.mistake(f"needs a header above the numbers; {advice}", table.rows[0].line))
    columns = DataFile(file, table.headings, table)
    found = {name: columns.find(name) for name in (*channels, "duration", *TIME_NAMES)}
    positions = {name: position for name, position in found.items() if position is not None}
    for position, (name, _) in enumerate(table.headings):
        if name and position not in positions.values() and not table.is_remark(position):
            raise InputError(table.mistake(f"has a column {quoted(name)} too many; {advice}", table.header.line))
    if positions.keys().isdisjoint(channels):
        raise InputError(table.mistake(f"has no column for any control; {advice}", table.header.line))
    cells = dict(zip(positions.values(), table.columns(list(positions.values())), strict=True))
    samples = [_samples(table, each, positions, cells) for each in controls]
    starts = next(positions[name] for name in TIME_NAMES if name in positions)
    return _edges(table, starts, positions.get("duration"), cells, time), np.vstack(samples)


def _samples(
    table: DataTable, written: WrittenControl, positions: dict[str, int], cells: dict[int, list[str]]
) -> Reals:
    control = written.control
    samples = np.outer(control.idle_values, np.ones(len(table.rows)))
    for row, channel in zip(samples, control.channels, strict=True):
        if channel in positions:
            row[:] = converted(cells[positions[channel]], unit_factor(table, positions[channel], written.unit.name))
    if not positions.keys().isdisjoint(control.channels) and (broken := first_out_of_bounds(written, samples)):
        raise InputError(table.mistake(broken[1], table.rows[broken[0]].line))
    return samples


def _edges(table: DataTable, starts: int, lengths: int | None, cells: dict[int, list[str]], unit: str) -> Reals:
    factor = unit_factor(table, starts, unit)
    times = converted(cells[starts], factor)
    if (stuck := np.diff(times) <= 0).any():
        raise InputError(table.mistake("the times must rise from row to row", table.rows[stuck.argmax() + 1].line))
    if lengths is None and len(times) == 1:
        raise InputError(table.mistake("has one sample, so it needs a column duration"))
    even = np.linspace(times[0], times[-1], len(times))
    slack = 2 * rounding(cells[starts]) * factor
    # Times that were rounded when they were saved stand for an even grid.
    if len(times) > 2 and first_off_grid(times, even, np.minimum(slack, 0.1 * (even[1] - even[0])), 0) is None:
        times = even
    last = times[-1] - times[-2] if len(times) > 1 else 0.0
    if lengths is not None:
        durations = converted(cells[lengths], unit_factor(table, lengths, unit))
        if (off := np.append(np.abs(np.diff(times) - durations[:-1]) > 0.1 * durations[:-1], durations[-1] <= 0)).any():
            message = "a sample must last until the next one starts, and longer than 0"
            raise InputError(table.mistake(message, table.rows[off.argmax()].line, lengths))
        last = last if len(times) > 1 and np.ptp(durations) == 0 else durations[-1]
    return np.append(times, times[-1] + last) - times[0]
