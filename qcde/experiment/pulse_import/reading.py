"""The samples in one or more pulse files, on the experiment's time grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table, as_text
from qcde.experiment.experiment import UnitNames
from qcde.experiment.files.pulse_file import (
    DURATION,
    TIME,
    grid_mistakes,
    holds_arrays,
    loosely,
    pulse_columns,
    samples_from_arrays,
    table_values,
)
from qcde.experiment.files.tables import DataTable, Heading
from qcde.experiment.phrases import with_unit
from qcde.experiment.pulse_import.layout import START, START_KEYS, PulseLayout, read_layout
from qcde.experiment.pulse_import.sources import PulseSources
from qcde.experiment.text import quoted
from qcde.pulses.control import Control, Grid

Columns = dict[int, Reals]
"""The time, the duration if a file has it, and then each channel."""

_ROUNDING = 1e-3
"""The share of the peak by which the rounding of a file's digits may add up over the recursion."""


def read_start(
    optimizer: Table, attachments: Attachments, grid: Grid, controls: Sequence[Control], units: UnitNames
) -> Reals | None:
    """`optimizer.start`: a file, the samples themselves, or a table with `file` and a layout."""

    def read(value: object) -> Reals:
        has_file = isinstance(value, dict) and "file" in value and all(each.name != "file" for each in controls)
        if holds_arrays(value) and not has_file:
            return samples_from_arrays(value, controls, grid.samples, START)
        options = {}
        paths = value
        if isinstance(value, dict):
            table = optimizer.table("start", START_KEYS)
            options = value
            paths = table.require("file", lambda given: given, '"pulse.txt"')
            table.settle()
        files = [attachments.open(as_text(path)) for path in (paths if isinstance(paths, list) else [paths])]
        notice = partial(optimizer.findings.warn, START)
        return import_pulse(files, read_layout(options, is_start=True), grid, controls, units, notice)

    return optimizer.get("start", read, None)


def import_pulse(
    files: Sequence[tuple[bytes, str]],
    layout: PulseLayout,
    grid: Grid,
    controls: Sequence[Control],
    units: UnitNames,
    notice: Callable[[str], None] | None = None,
) -> Reals:
    """The samples in some files, of shape (channels, samples) and in the experiment's units.

    Each file is its content and its name. A file on another time grid is refused, unless there is a `notice` to
    tell the user that it was resampled.
    """
    sources = PulseSources(layout, controls, units, grid.samples)
    tables = [sources.open(data, file) for data, file in files]
    sources.refuse_unused()
    time, duration, *channels = pulse_columns(controls, units)
    found: dict[str, Reals] = {}
    for table in tables:
        names = {loosely(each.name) for each in table.headings}
        own = [each for each in channels if loosely(each.name) in names and len(tables) > 1] or channels
        values, slack = _values(table, [time, duration, *own], layout, sources)
        if twice := [each.name for each in own if each.name in found]:
            raise bad_input(None, f"holds {quoted(twice[0])}, as an earlier file does; give each once", table.file)
        rows = _on_grid(table, values, slack, layout, grid, units.time, notice)
        found |= {each.name: row for each, row in zip(own, rows, strict=True)}
    if missing := [each.name for each in channels if each.name not in found]:
        raise bad_input(None, f"no file holds {', '.join(missing)}; give a file for every control")
    if layout.flip_q:
        found |= {control.channels[1]: -found[control.channels[1]] for control in controls if control.iq}
    return np.array([found[each.name] for each in channels]).reshape(-1, grid.samples)


def _values(
    table: DataTable, wanted: list[Heading], layout: PulseLayout, sources: PulseSources
) -> tuple[Columns, Columns]:
    """A mistake in a header that the user cannot edit, or did not write, points to `columns`."""
    try:
        return table_values(table, wanted)
    except InputError as error:
        first, *others = error.mistakes
        if not table.header or first.line != table.header.line or "number" in first.message:
            raise
        if layout.columns:
            raise layout.error("columns", f"with these names, {first}") from None
        advice = f"{first.message}. Or {sources.advice(table.width)}"
        raise InputError(replace(first, message=advice), *others) from None


def _on_grid(
    table: DataTable,
    values: Columns,
    slack: Columns,
    layout: PulseLayout,
    grid: Grid,
    unit: str,
    notice: Callable[[str], None] | None,
) -> list[Reals]:
    times = values[TIME]
    rows = [values[k] for k in sorted(values) if k > DURATION]
    is_at_end = abs(times[-1] - grid.duration) < 0.25 * grid.duration / len(times)
    is_on_edges = bool(layout.edges) or (len(times) > 1 and is_at_end and DURATION not in values)
    if layout.edges:
        rows = _from_edges(table, rows, layout)
        table = replace(table, rows=table.rows[:-1])
        # The last edge is checked as the duration of the last sample, and the others as times.
        durations = np.r_[np.full(len(times) - 2, grid.dt), grid.dt + times[-1] - grid.duration]
        values = {TIME: times[:-1], DURATION: durations}
        slack = {TIME: slack[TIME][:-1], DURATION: slack[TIME][1:]}
    mistake = next(grid_mistakes(table, grid, unit, values, slack), None)
    if mistake is None:
        return rows
    fix = f'{layout.example("edges", "krotov")} if krotov saved it, or else "hold" if each value holds until the next'
    if notice is None:
        has_one_more = len(table.rows) == grid.samples + 1 and not layout.edges
        hint = f". If its rows are on the edges of the samples, give {fix}" if has_one_more else ""
        raise InputError(replace(mistake, message=mistake.message + hint))
    edges = times if is_on_edges else _edges(times, values.get(DURATION), grid)
    if not (np.diff(edges) > 0).all():
        line = table.rows[min(int(np.argmin(np.diff(edges) > 0)) + 1, len(table.rows) - 1)].line
        raise table.error("needs times that rise from each row to the next; sort them", line)
    message = _resampling_notice(table.file, edges, grid, unit)
    if is_on_edges and not layout.edges:
        rows = [(row[:-1] + row[1:]) / 2 for row in rows]
        message += f". Its rows end with the pulse, so neighbours were averaged; to avoid that, write {fix}"
    notice(message)
    return [resampled(row, edges, grid.samples) for row in rows]


def _from_edges(table: DataTable, rows: list[Reals], layout: PulseLayout) -> list[Reals]:
    if len(table.rows) < 2:
        raise layout.error("edges", "needs at least two rows, one for each end of the pulse")
    samples = [row[:-1] if layout.edges == "hold" else krotov_samples(row) for row in rows]
    if any(each is None for each in samples):
        found = "its values are not the means of neighbouring samples, as krotov's are"
        fix = f"save more digits, or give {layout.example('edges', 'hold')} if each value holds until the next"
        raise table.error(f"{found}; {fix}")
    return [each for each in samples if each is not None]


def _edges(times: Reals, durations: Reals | None, grid: Grid) -> Reals:
    """Without a column of durations, the last sample lasts as long as the one before it."""
    steps = durations if durations is not None else np.diff(times) if len(times) > 1 else [grid.duration]
    return np.r_[times, times[-1] + steps[-1]]


def _resampling_notice(file: str, edges: Reals, grid: Grid, unit: str) -> str:
    span = edges[-1] - edges[0]
    theirs, ours = (with_unit(value, unit, 6) for value in (span, grid.duration))
    found = f"{file} has {len(edges) - 1} samples over {theirs}, and was resampled to {grid.samples} over {ours}"
    is_stretched = abs(span / grid.duration - 1) > 1e-3
    return found + (". Its times were scaled to fit and its values kept, so its area changed" if is_stretched else "")


def krotov_samples(values: Reals) -> Reals | None:
    """The N samples behind N + 1 values, or None if the values are no such averages.

    The krotov package keeps N samples u as values c on their edges: c[0] = u[0], c[k] = (u[k−1] + u[k])/2 and
    c[N] = u[N−1]. So u[k] = 2·c[k] − u[k−1] gives the samples back exactly, and c[N] checks the result.

    >>> krotov_samples(np.array([1.0, 2.0, 4.0, 5.0])).tolist()
    [1.0, 3.0, 5.0]
    """
    signs = (-1.0) ** np.arange(len(values) - 1)
    samples = signs * (2 * np.cumsum(signs * values[:-1]) - values[0])
    if abs(samples[-1] - values[-1]) > _ROUNDING * np.abs(values).max():
        return None
    samples[-1] = values[-1]
    return samples


def resampled(samples: Reals, edges: Reals, count: int) -> Reals:
    """The mean of a piecewise constant pulse over each of `count` equal parts, which keeps its mean value.

    >>> resampled(np.array([0.0, 6.0]), np.array([0.0, 1.0, 2.0]), 3).round(9).tolist()
    [0.0, 3.0, 6.0]
    """
    shares = (edges - edges[0]) / (edges[-1] - edges[0])
    areas = np.interp(np.linspace(0, 1, count + 1), shares, np.r_[0, np.cumsum(samples * np.diff(shares))])
    return np.clip(count * np.diff(areas), samples.min(), samples.max())
