"""The measured costs of a round of pulses. Lower is better, and `nan` marks a failed measurement."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from qcde.arrays import Reals
from qcde.experiment.files.columns import converted
from qcde.experiment.files.named_arrays import read_arrays
from qcde.experiment.files.opening import array_table
from qcde.experiment.files.splitting import ONE_COLUMN
from qcde.experiment.files.tables import DataTable, Heading, read_table
from qcde.experiment.text import quoted

_FIRST_WORDS = r"(?:\w+[ _]){0,3}"
_COST = re.compile(rf"{_FIRST_WORDS}(?:costs?|infidelity|infidelities)|1 ?- ?f(?:idelity)?", re.IGNORECASE)
_FIDELITY = re.compile(rf"{_FIRST_WORDS}fidelit(?:y|ies)(?:_\w+)?|f|fid", re.IGNORECASE)
_MAY_BE_A_MERIT = re.compile(
    rf"{_FIRST_WORDS}(?:survival|success|contrast|visibility|reward|score)[\w ]*", re.IGNORECASE
)
_NUMBERING = re.compile(r"(?:pulse|file|index|id)?[ _]?(?:number|no\.?|index|id|#)?", re.IGNORECASE)
_PULSE_NAME = re.compile(r"(?:.*?(round-\d+))?.*?\bpulse[-_ ]?(\d{1,9})(?:[-._][^/\\]*)?", re.IGNORECASE)
_SEVERAL_VALUES = re.compile(r"[-+.,0-9eE]+(?:[;\t ]+[-+.,0-9eE]+)+|(?=.*\.)[-+.0-9eE]+(?:,[-+.0-9eE]+)+")


def parse_costs(data: bytes, file: str, asked: Sequence[PurePath] = ()) -> Reals:
    """The costs in the order of the `asked` files. Rows that name or number their pulses may come in any order."""
    table, position = _costs_column(data, file)
    costs = converted(table.columns([position], allow_nan=True)[0], 1.0)
    name, unit = table.headings[position] if table.header else Heading("", "")
    if _FIDELITY.fullmatch(name):
        fidelities = costs / 100 if unit == "%" else costs
        table.require(~(fidelities > 1.5), f'a fidelity is at most 1; for percent, head its column "{name} [%]"')
        costs = 1 - fidelities
    elif name and not _COST.fullmatch(name) and _MAY_BE_A_MERIT.fullmatch(name):
        fix = 'head it "cost" if lower is better, or "fidelity" if higher is, up to 1'
        raise table.header_error(f"does not say which way is better; {fix}", position)
    return costs[_order(table, position, asked)]


def _costs_column(data: bytes, file: str) -> tuple[DataTable, int]:
    if (arrays := read_arrays(data, file)) is not None:
        table = array_table(arrays, file)
        position = 0 if table.width == 1 else _named_column(table.headings)
        if position is None:
            raise table.error('holds several arrays; call that of the costs "cost"')
        return table, position
    table = read_table(data, file, lambda headings: len(headings) > 1 and _named_column(headings) is not None)
    position = _named_column(table.headings)
    if position is not None and not table.is_remark(position) and table.width == len(table.rows[0].cells):
        return table, position
    if not table.header and table.width == 2 and _PULSE_NAME.fullmatch(table.rows[0].cells[0]):
        return table, 1
    table = read_table(data, file, lambda headings: _named_column(headings) is not None, ONE_COLUMN)
    _refuse_several_columns(table)
    return table, 0


def _named_column(headings: list[Heading]) -> int | None:
    for kind in (re.compile("costs?", re.IGNORECASE), _COST, _FIDELITY, _MAY_BE_A_MERIT):
        for position, (name, _) in enumerate(headings):
            if kind.fullmatch(name):
                return position
    return None


def _refuse_several_columns(table: DataTable) -> None:
    advice = 'write one cost a line, or name the columns in a header that has "cost"'
    for row in table.rows:
        if _SEVERAL_VALUES.fullmatch(row.cells[0]):
            raise table.error(f"has several values, {quoted(row.cells[0])}; {advice}", row.line)
    wholes = [row.cells[0].partition(",")[0] if "," in row.cells[0] else "" for row in table.rows]
    if len(wholes) > 1 and _is_a_numbering(wholes):
        message = f"{quoted(table.rows[0].cells[0])} may be a row number and a cost, or have a decimal comma"
        raise table.error(f"{message}; {advice}", table.rows[0].line)


def _order(table: DataTable, of_costs: int, asked: Sequence[PurePath]) -> Sequence[int] | np.ndarray:
    """For each asked pulse, its row."""
    others = {k: [row.cells[k] for row in table.rows] for k in range(table.width) if k != of_costs}
    for cells in others.values():
        if asked and any(map(_PULSE_NAME.fullmatch, cells)):
            return _order_by_name(table, cells, asked)
    for position, cells in others.items():
        if _NUMBERING.fullmatch(table.headings[position].name if table.header else "") and _is_a_numbering(cells):
            order = np.argsort([float(cell) for cell in cells])
            if (np.diff(order) < 0).any():
                return order
    return range(len(table.rows))


def _is_a_numbering(cells: list[str]) -> bool:
    numbers = sorted(int(cell) if re.fullmatch("[0-9]{1,9}", cell) else -1 for cell in cells)
    return numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def _order_by_name(table: DataTable, cells: list[str], asked: Sequence[PurePath]) -> list[int]:
    this_round = asked[0].parent.name
    rows: dict[int, int] = {}
    for k, cell in enumerate(cells):
        line = table.rows[k].line
        match = _PULSE_NAME.fullmatch(cell)
        if not match or match[1] not in (None, this_round) or not 1 <= int(match[2]) <= len(asked):
            waiting = f"{asked[0].as_posix()} to {asked[-1].name}"
            raise table.error(f"{quoted(cell, 200)} is none of the pulses that wait for costs, {waiting}", line)
        if rows.setdefault(int(match[2]) - 1, k) != k:
            raise table.error(f"names {quoted(cell, 200)} a second time; give one cost for each pulse", line)
    if missing := [path.name for k, path in enumerate(asked) if k not in rows]:
        raise table.error(f"has no cost for {missing[0]}; give nan for a failed measurement")
    return [rows[k] for k in range(len(asked))]
