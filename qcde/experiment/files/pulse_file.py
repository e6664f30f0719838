"""A pulse as `pulses.csv`, which has a row a sample and the units in its header, or as arrays from Python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.files.columns import TIME_NAMES, converted, first_off_grid, rounding, unit_factor
from qcde.experiment.files.tables import DataTable, Heading, read_table, refuse
from qcde.experiment.phrases import with_unit
from qcde.experiment.text import csv_text, quoted
from qcde.pulses.control import Control, Grid, channel_names
from qcde.signatures import described

if TYPE_CHECKING:
    from qcde.experiment.experiment import UnitNames

TIME, DURATION, _FIRST_CHANNEL = range(3)


def format_pulses(grid: Grid, controls: Sequence[Control], units: UnitNames, samples: Reals) -> str:
    """The text of a pulse file, which `parse_pulses` reads back bit for bit."""
    rows = np.column_stack([grid.edges[:-1], np.full(grid.samples, grid.dt), np.transpose(samples)])
    return csv_text(
        pulse_columns(controls, units),
        ([repr(value).removesuffix(".0") for value in row] for row in rows.tolist()),
    )


def parse_pulses(data: bytes, file: str, grid: Grid, controls: Sequence[Control], units: UnitNames) -> Reals:
    """The samples in a pulse file, of shape (channels, samples) and in the experiment's units."""
    wanted = pulse_columns(controls, units)
    table = read_pulse_table(data, file, wanted)
    values, slack = table_values(table, wanted)
    refuse(grid_mistakes(table, grid, units.time, values, slack))
    return np.array([values[k] for k in range(_FIRST_CHANNEL, len(wanted))]).reshape(-1, grid.samples)


def read_pulse_table(data: bytes, file: str, wanted: list[Heading], other_names: Sequence[str] = ()) -> DataTable:
    """The table in a text file, whose header is the line that has one of these names."""
    names = {name.casefold() for name in (*TIME_NAMES, *other_names, *(column.name for column in wanted))}
    return read_table(data, file, lambda headings: any(h.name.casefold() in names for h in headings))


def table_values(table: DataTable, wanted: list[Heading]) -> tuple[dict[int, Reals], dict[int, Reals]]:
    """Each wanted column in its unit, by its place in `wanted`, and how far the times may have been rounded."""
    positions = _positions(table, wanted)
    factors, cells = _read_columns(table, wanted, positions)
    values = {k: converted(cells[k], factors[k]) for k in positions}
    if not all(np.isfinite(column).all() for column in values.values()):
        raise table.error("holds a number that is too large in the experiment's unit")
    slack = {k: rounding(cells[k]) * factors[k] for k in (TIME, DURATION) if k in positions}
    return values, slack


def pulse_columns(controls: Sequence[Control], units: UnitNames) -> list[Heading]:
    channels = [Heading(channel, units.controls[c.name]) for c in controls for channel in c.channels]
    return [Heading("time", units.time), Heading("duration", units.time), *channels]


def _positions(table: DataTable, wanted: list[Heading]) -> dict[int, int]:
    """For each wanted column, where the file has it. Only `duration` may be left out."""
    advice = f"the header for this experiment is {quoted(','.join(map(str, wanted)), 400)}"
    if table.header is None:
        raise table.header_error(f"needs a header above the numbers; {advice}")
    positions, others = _match([column.name for column in wanted], [h.name for h in table.headings])
    missing = [name for k, (name, _) in enumerate(wanted) if k not in positions and k != DURATION]
    # A column without a name is a row number, as pandas writes it.
    extra = [table.headings[k].name for k in others if table.headings[k].name and not table.is_remark(k)]
    faults = [f"has no column {quoted(name)}" for name in missing]
    faults += [f"has a column {quoted(name)} too many" for name in extra]
    if faults:
        raise table.header_error(f"{', and '.join(faults[:10])}; {advice}")
    return positions


def _match(wanted: list[str], given: list[str]) -> tuple[dict[int, int], list[int]]:
    """Pair names off: exactly first, since two controls may differ in letter case alone."""
    positions: dict[int, int] = {}
    left = dict(enumerate(given))
    for spelling in (str, loosely):
        spelled = {k: spelling(name) for k, name in enumerate(wanted) if k not in positions}
        for k, name in spelled.items():
            found = next((position for position, other in left.items() if spelling(other) == name), None)
            if found is not None and (spelling is str or list(spelled.values()).count(name) == 1):
                positions[k] = found
                del left[found]
    return positions, list(left)


def loosely(name: str) -> str:
    name = name.casefold().replace(" ", "_")
    return "time" if name in TIME_NAMES else name


def _read_columns(
    table: DataTable, wanted: list[Heading], positions: dict[int, int]
) -> tuple[dict[int, float], dict[int, list[str]]]:
    """The factor to the experiment's unit and the cells of each column, or the mistakes in all of them."""
    mistakes: list[Mistake] = []
    factors = {}
    cells = {}
    for k, position in sorted(positions.items()):
        try:
            factors[k] = unit_factor(table, position, wanted[k].unit)
        except InputError as error:
            mistakes += error.mistakes
    try:
        cells = dict(zip(positions, table.columns(list(positions.values())), strict=True))
    except InputError as error:
        mistakes += error.mistakes
    if mistakes:
        raise InputError(*mistakes)
    return factors, cells


def grid_mistakes(
    table: DataTable, grid: Grid, unit: str, values: dict[int, Reals], slack: dict[int, Reals]
) -> Iterator[Mistake]:
    def time(value: float) -> str:
        return with_unit(value, unit, 10)

    rule = f"the time grid is not the experiment's, which has {grid.samples} samples of {time(grid.dt)}"
    fix = "change the file, or pulse.duration and pulse.samples or pulse.sample_rate"
    if len(table.rows) != grid.samples:
        hint = " (the end of the pulse has no row)" if len(table.rows) == grid.samples + 1 else ""
        yield table.mistake(f"{rule}: the file has {len(table.rows)} rows{hint}; {fix}")
        return
    expected = {TIME: grid.edges[:-1], DURATION: np.full(grid.samples, grid.dt)}
    is_exact = _is_even(values[TIME])
    for k, verb in ((TIME, "starts at"), (DURATION, "lasts")):
        if k not in values:
            continue
        # Times that are exactly even were hardly rounded: 0, 1, 2 is not a grid of step 1.04.
        limit = (1e-3 if grid.samples > 3 else 5e-3) * expected[k] if is_exact else np.inf
        row = first_off_grid(values[k], expected[k], np.minimum(slack[k], limit), grid.dt)
        if row is not None:
            found = f"this sample {verb} {time(values[k][row])}, not {time(expected[k][row])}"
            yield table.mistake(f"{rule}: {found}; {fix}", table.rows[row].line)
            return


def _is_even(times: Reals) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return len(times) < 3 or bool(np.ptp(np.diff(times)) <= 1e-9 * abs(times[-1]))


def holds_arrays(value: object) -> bool:
    """Whether a value of the document is a pulse itself, as against the name of its file."""
    is_table = isinstance(value, Mapping) and bool(value) and all(isinstance(each, list) for each in value.values())
    return is_table or isinstance(value, list)


def samples_from_arrays(given: Any, controls: Sequence[Control], count: int, key: str) -> Reals:
    """The samples, of shape (channels, count).

    `given` has an array for each control by name, complex for IQ, or a row for each channel, or for a single control
    just its array.
    """
    names = [control.name for control in controls]
    if not isinstance(given, Mapping):
        rows = _numbers(given, key, count)
        shape = (len(channel_names(controls)), count)
        if rows.shape == shape and not rows.imag.any():
            return rows.real.copy()
        if rows.ndim != 1 or len(names) != 1:
            needed = f"an array for each of {names} by name, or real samples of shape {shape}"
            raise bad_input(key, f"needs {needed}, got the shape {rows.shape}.")
        given = {names[0]: rows}
    if set(given) != set(names):
        raise bad_input(key, f"needs an array for each of {names}, got {list(given)}.")
    return np.concatenate([_channels(each, given[each.name], count, f"{key}.{each.name}") for each in controls])


def _channels(control: Control, given: Any, count: int, key: str) -> Reals:
    values = _numbers(given, key, count)
    if values.shape != (count,):
        raise bad_input(key, f"needs {count} samples, got an array of shape {values.shape}.")
    if values.imag.any() and not control.iq:
        raise bad_input(key, "is a real control, got complex samples.")
    return np.array([values.real, values.imag] if control.iq else [values.real])


def _numbers(given: Any, key: str, count: int) -> Complexes:
    try:
        values = np.asarray(given, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise bad_input(key, f"needs {count} numbers, got {described(given)} that gives none.") from None
    if not np.isfinite(values).all():
        raise bad_input(key, f"needs finite samples, got {values[~np.isfinite(values)][0]}.")
    return values
