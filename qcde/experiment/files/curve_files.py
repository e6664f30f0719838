"""Measured functions of one variable: curves, and the impulse and step responses of lines."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.files.columns import TIME_NAMES, column_unit, converted, first_off_grid, rounding, unit_factor
from qcde.experiment.files.opening import Columns, open_table
from qcde.experiment.files.tables import DataTable, Heading
from qcde.experiment.language.units import Unit
from qcde.experiment.phrases import shown
from qcde.pulses.filters import Filter, ImpulseFilter, StepFilter

CurveColumns = tuple[tuple[Reals, Unit], tuple[Reals, Unit]]


def parse_curve(data: bytes, file: str, columns: Columns = None, name: str = "") -> CurveColumns:
    """The arguments, which rise, and the values, each with its column's unit.

    They come in that order, unless the first column has the curve's own `name` or the second is called time.
    """
    table, named = two_columns(data, file, columns, ("bias [mV]", "detuning [MHz]"))
    first, second = (table.headings[position].name.casefold() for position in named)
    if first == name.casefold() or second == "time":
        named.reverse()
    units = [column_unit(table, position) for position in named]
    arguments, values = (_bounded(table, converted(cells, 1.0)) for cells in table.columns(named))
    order = -1 if arguments[-1] < arguments[0] else 1
    _require_rising(table, order * arguments, "the first column must rise from row to row, or fall throughout")
    return (arguments[::order], units[0]), (values[::order], units[1])


def two_columns(data: bytes, file: str, columns: Columns, example: tuple[str, str]) -> tuple[DataTable, list[int]]:
    """A table, and where its two named columns of numbers are."""
    table = open_table(data, file, columns=columns)
    named = _named_columns(table)
    if len(named) != 2:
        raise _needs_two_columns(table, example)
    return table, named


def _named_columns(table: DataTable) -> list[int]:
    return [k for k, (name, _) in enumerate(table.headings) if name and not table.is_remark(k)]


def _needs_two_columns(table: DataTable, example: tuple[str, str]) -> InputError:
    fix = f'or name them with columns = ["{example[0]}", "{example[1]}"], where "-" skips one'
    return table.header_error(f'needs two columns under a header such as "{",".join(example)}", {fix}')


def read_response(kind: str, data: bytes, file: str, time_unit: str, columns: Columns) -> tuple[Filter, str]:
    """The filter of an "impulse" or a "step" response, and a warning if the file looks like something else."""
    if kind == "impulse":
        impulse = parse_impulse(data, file, time_unit, columns)
        found = "the response levels off and never dies away, so it looks like a step response"
        doubt = f"{found}; if it is one, write filter = {{ step = {shown(file)} }}"
        return impulse, doubt if _levels_off(impulse.response) else ""
    step = parse_step(data, file, time_unit, columns)
    if np.abs(step.response).max() > 10:
        found = "the response ends below a tenth of its peak, so it looks like an impulse response"
        return step, f"{found}; if it is one, write filter = {{ impulse = {shown(file)} }}"
    found = f"the response begins at {step.response[0]:.0%} of its height, which is taken as part of the step"
    doubt = f"{found}; if that is a scope's offset, subtract it, or shift the times so that the edge is at 0"
    return step, doubt if starts_off_zero(step) else ""


def parse_impulse(data: bytes, file: str, time_unit: str, columns: Columns = None) -> ImpulseFilter:
    """A response on an even grid of times, which are converted to `time_unit`."""
    table, times, slack, values = _response(data, file, time_unit, columns)
    start, step = _even_grid(table, times, slack)
    baseline = _baseline(times, values)
    if abs(_final_value(values) - baseline) < 0.5 * abs(baseline) < 0.25 * np.abs(values).max():
        values = values - baseline
    peak = np.abs(values).max()
    if peak == 0 or abs(np.sum(values / peak)) <= 1e-9 * len(values):
        raise table.error("the response adds up to 0, so it cannot be scaled to unit area")
    return ImpulseFilter(start, step, tuple(values.tolist()))


def parse_step(data: bytes, file: str, time_unit: str, columns: Columns = None) -> StepFilter:
    """A response at rising times, which are converted to `time_unit`. It goes from its baseline, 0, to 1."""
    table, times, _, values = _response(data, file, time_unit, columns)
    values = np.append(values[:-1], _final_value(values)) - _baseline(times, values)
    if not abs(values[-1]) > 1e-9 * np.abs(values).max():
        fix = "an impulse response goes under the key impulse"
        raise table.error(
            f"the response ends at 0, so it cannot be divided by its last value; {fix}", table.rows[-1].line
        )
    if times[-1] <= 0:
        raise table.error("the step is at time 0, so the last row must be later", table.rows[-1].line)
    return StepFilter(tuple(times.tolist()), tuple((values / values[-1]).tolist()))


def _baseline(times: Reals, values: Reals) -> float:
    """A scope's offset: the level of the earlier half of the rows up to time 0, before an edge can have begun."""
    if times[0] >= 0:
        return 0.0
    before = values[times <= 0]
    early = before[: max(len(before) // 2, 2)]
    if _is_noisy(early):
        is_significant = abs(early.mean()) > 3 * early.std() / np.sqrt(len(early))
        return float(early.mean()) if is_significant else 0.0
    is_foot_of_the_edge = np.ptp(early) > abs(early[0])
    return 0.0 if is_foot_of_the_edge else float(early[0])


def _final_value(values: Reals) -> float:
    """The last value, or in a noisy trace the mean of the last tenth, since one sample would set the line's gain."""
    tail = values[-max(len(values) // 10, 8) :]
    return float(tail.mean() if len(values) >= 40 and _is_noisy(tail) else values[-1])


def _is_noisy(values: Reals) -> bool:
    """Noise turns round at two rows of three, and a smooth curve at hardly any."""
    rises = np.sign(np.diff(values))
    return 3 * int(np.count_nonzero(np.diff(rises[rises != 0]))) >= max(len(values) - 2, 4)


def starts_off_zero(line: StepFilter) -> bool:
    """Whether a step response begins on a low plateau, which may be a scope's offset that no earlier row shows."""
    first, second = line.response[:2]
    is_plateau = line.times[0] < 0 or abs(second - first) < 0.2 * abs(first)
    return 0.02 < abs(first) < 0.5 and is_plateau


def _levels_off(response: tuple[float, ...]) -> bool:
    """Whether a response ends on a plateau away from 0, as that to a step does. That to an impulse dies away."""
    values = np.array(response)
    tail = values[-max(3, len(values) // 4) :]
    peak = np.abs(values).max()
    is_high = (np.sign(tail[-1]) * tail).min() > 0.3 * peak
    is_moving_average = np.ptp(values) == 0
    return bool(len(values) > 3 and is_high and np.ptp(tail) < 0.3 * peak and not is_moving_average)


def _bounded(table: DataTable, numbers: Reals) -> Reals:
    table.require(np.abs(numbers) < 1e100, "holds a number that is too large")
    return numbers


def _require_rising(table: DataTable, numbers: Reals, rule: str) -> None:
    if len(numbers) < 2:
        raise table.error("needs at least two rows", table.rows[0].line)
    table.require(np.append(True, np.diff(numbers) > 1e-15 * np.ptp(numbers)), rule)


def _response(data: bytes, file: str, time_unit: str, columns: Columns) -> tuple[DataTable, Reals, Reals, Reals]:
    """The table, its rising times, how far they may have been rounded, and the values."""
    table = open_table(data, file, lambda headings: _time_column(headings) is not None, columns)
    time = _time_column(table.headings)
    others = [k for k in _named_columns(table) if k != time]
    responses = [k for k in others if table.headings[k].name.casefold() == "response"] or others
    if time is None or len(responses) != 1:
        raise _needs_two_columns(table, (str(Heading("time", time_unit)), "response"))
    factor = unit_factor(table, time, time_unit)
    time_cells, response_cells = table.columns([time, *responses])
    times = _bounded(table, converted(time_cells, factor))
    _require_rising(table, times, "the times must rise")
    return table, times, rounding(time_cells) * factor, _bounded(table, converted(response_cells, 1.0))


def _time_column(headings: list[Heading]) -> int | None:
    return next((k for k, (name, _) in enumerate(headings) if name.casefold() in TIME_NAMES), None)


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
        raise table.error(f"{message}; resample the response", table.rows[row + 1].line)
    return float(times[0]), step
