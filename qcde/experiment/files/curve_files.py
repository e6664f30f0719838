"""Measured functions of one variable: curves, and the impulse and step responses of lines."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.files.columns import TIME_NAMES, column_unit, converted, first_off_grid, rounding, unit_factor
from qcde.experiment.files.tables import DataTable, Heading, read_table
from qcde.experiment.language.units import Unit
from qcde.experiment.text import quoted
from qcde.pulses.filters import ImpulseFilter, StepFilter


def parse_curve(data: bytes, file: str) -> tuple[tuple[Reals, Unit], tuple[Reals, Unit]]:
    """The arguments, which rise, and the values, each with its column's unit."""
    table = read_table(data, file, lambda headings: sum(bool(name) for name, _ in headings) >= 2)
    named = [k for k, (name, _) in enumerate(table.headings) if name and not table.is_remark(k)]
    if len(named) != 2:
        message = 'needs two columns, the argument and the value, under a header such as "bias [mV],detuning [MHz]"'
        raise InputError(table.mistake(message, (table.header or table.rows[0]).line))
    units = [column_unit(table, position) for position in named]
    arguments, values = (_bounded(table, converted(cells, 1.0)) for cells in table.columns(named))
    order = -1 if arguments[-1] < arguments[0] else 1
    _require_rising(table, order * arguments, "the first column must rise from row to row, or fall throughout")
    return (arguments[::order], units[0]), (values[::order], units[1])


def parse_impulse(data: bytes, file: str, time_unit: str) -> ImpulseFilter:
    """A response on an even grid of times, which are converted to `time_unit`."""
    table, times, slack, values = _response(data, file, time_unit)
    start, step = _even_grid(table, times, slack)
    peak = np.abs(values).max()
    if peak == 0 or abs(np.sum(values / peak)) <= 1e-9 * len(values):
        raise bad_input(None, "the response adds up to 0, so it cannot be scaled to unit area", file)
    return ImpulseFilter(start, step, tuple(values.tolist()))


def parse_step(data: bytes, file: str, time_unit: str) -> StepFilter:
    """A response at rising times, which are converted to `time_unit`."""
    table, times, _, values = _response(data, file, time_unit)
    if not abs(values[-1]) > 1e-9 * np.abs(values).max():
        fix = "an impulse response goes under the key impulse"
        message = f"the response ends at 0, so it cannot be divided by its last value; {fix}"
        raise InputError(table.mistake(message, table.rows[-1].line))
    if times[-1] <= 0:
        raise InputError(table.mistake("the step is at time 0, so the last row must be later", table.rows[-1].line))
    return StepFilter(tuple(times.tolist()), tuple((values / values[-1]).tolist()))


def levels_off(response: tuple[float, ...]) -> bool:
    """Whether a response ends on a plateau away from 0, as that to a step does. That to an impulse dies away."""
    values = np.array(response)
    tail = values[-max(3, len(values) // 4) :]
    peak = np.abs(values).max()
    is_high = (np.sign(tail[-1]) * tail).min() > 0.3 * peak
    is_moving_average = np.ptp(values) == 0
    return bool(len(values) > 3 and is_high and np.ptp(tail) < 0.3 * peak and not is_moving_average)


def dies_away(response: tuple[float, ...]) -> bool:
    return abs(response[-1]) < 0.1 * float(np.abs(response).max())


def _bounded(table: DataTable, numbers: Reals) -> Reals:
    if not np.abs(numbers).max() < 1e100:
        raise InputError(table.mistake("holds a number that is too large", table.rows[np.abs(numbers).argmax()].line))
    return numbers


def _require_rising(table: DataTable, numbers: Reals, rule: str) -> None:
    if len(numbers) < 2:
        raise InputError(table.mistake("needs at least two rows", table.rows[0].line))
    is_stuck = np.diff(numbers) <= 1e-15 * np.ptp(numbers)
    if is_stuck.any():
        raise InputError(table.mistake(rule, table.rows[int(np.argmax(is_stuck)) + 1].line))


def _response(data: bytes, file: str, time_unit: str) -> tuple[DataTable, Reals, Reals, Reals]:
    """The table, its rising times, how far they may have been rounded, and the values."""
    table = read_table(data, file, lambda headings: _time_column(headings) is not None)
    time, response = _response_columns(table, time_unit)
    factor = unit_factor(table, time, time_unit)
    time_cells, response_cells = table.columns([time, response])
    times = _bounded(table, converted(time_cells, factor))
    _require_rising(table, times, "the times must rise")
    return table, times, rounding(time_cells) * factor, converted(response_cells, 1.0)


def _time_column(headings: list[Heading]) -> int | None:
    return next((k for k, (name, _) in enumerate(headings) if name.casefold() in TIME_NAMES), None)


def _response_columns(table: DataTable, time_unit: str) -> tuple[int, int]:
    time = _time_column(table.headings)
    others = [k for k, (name, _) in enumerate(table.headings) if name and k != time and not table.is_remark(k)]
    named = [k for k, (name, _) in enumerate(table.headings) if name.casefold() == "response"]
    if time is None or len(named or others) != 1:
        header = f"time [{time_unit}],response" if time_unit else "time,response"
        line = (table.header or table.rows[0]).line
        raise InputError(table.mistake(f"needs two columns under the header {quoted(header)}", line))
    return time, (named or others)[0]


def _even_grid(table: DataTable, times: Reals, slack: Reals) -> tuple[float, float]:
    """The start and the step of times that may have been rounded."""
    steps = np.diff(times)
    step = float(times[-1] - times[0]) / len(steps)
    # The grid is drawn through the first and last time, which were rounded too.
    slack = slack + np.linspace(slack[0], slack[-1], len(times))
    is_uneven = steps.max() > 1.5 * steps.min() + 1e-2 * np.abs(times).max()
    if is_uneven or first_off_grid(times - times[0], step * np.arange(len(times)), slack, step) is not None:
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        row = int(np.argmax(np.abs(steps - usual)))
        message = f"the times must be evenly spaced, and the step here is {steps[row]:.6g}, not {usual:.6g}"
        raise InputError(table.mistake(f"{message}; resample the response", table.rows[row + 1].line))
    return float(times[0]), step
