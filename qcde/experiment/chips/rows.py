"""The rows of an `[each.NAME]` table, from a file or inline: subsystems in columns of text, and numbers."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment import limits
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import as_list, check_name
from qcde.experiment.files import tables
from qcde.experiment.files.cells import is_number
from qcde.experiment.files.columns import column_unit
from qcde.experiment.files.splitting import filled_lines, split
from qcde.experiment.language.quantities import quantity
from qcde.experiment.phrases import listed, shown
from qcde.experiment.text import decode

_NO_ROW = re.compile(r"\s*(#|```|sep=.\s*$)")
_SUMMARIES = {"total", "sum", "mean", "average", "median"}


@dataclass(frozen=True)
class Cell:
    """Where a number was written: in a file of the experiment, or else inline under a dotted `key`."""

    file: str | None
    line: int
    position: int
    unit: str
    key: str = ""


@dataclass(frozen=True, eq=False)
class Row:
    subsystems: Mapping[str, str]
    """By column."""
    numbers: Mapping[str, str | float]
    """By column, as a quantity would be written."""
    cells: Mapping[str, Cell]
    key: str | None = None
    path: str | None = None
    line: int | None = None

    @property
    def suffix(self) -> str:
        """What the names of its parameters and controls end in."""
        return "".join(f"_{name}" for name in self.subsystems.values())

    @property
    def place(self) -> str:
        return self.key or f"line {self.line} of {self.path}"

    def mistake(self, message: str) -> Mistake:
        return Mistake(message, self.key, self.path, self.line)


def read_rows(value: object, key: str, attachments: Attachments) -> list[Row]:
    """`value` is a file's name or a list of tables."""
    if isinstance(value, str):
        rows = _file_rows(value, *attachments.open(value))
    else:
        _check_count(len(as_list(value)))
        rows = [_inline_row(entries, f"{key}[{index}]") for index, entries in enumerate(as_list(value))]
        rows = [_in_order(row, list(rows[0].subsystems)) for row in rows]
    tables.refuse(_mistakes(rows))
    return rows


def with_cells(content: bytes, values: Mapping[Cell, float]) -> bytes:
    """A file of rows with other numbers in some cells, each in the unit of its column. All else stays."""
    table = _table(content, "")
    delimiter = table.delimiter
    lines = decode(content, "").split("\n")
    has_commas = any("," in cell and is_number(cell) for row in table.rows for cell in row.cells)
    for cell, value in values.items():
        cells = split(lines[cell.line - 1], delimiter)
        cells[cell.position] = repr(float(value)).replace(".", "," if has_commas else ".")
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, lineterminator="").writerow(cells)
        lines[cell.line - 1] = line.getvalue()
    return "\n".join(lines).encode()


def _check_count(count: int) -> None:
    limits.check(count, limits.ROWS, "the number of rows", fix="split the chip over several files")


def _table(content: bytes, path: str) -> tables.DataTable:
    """A row may hold no number, so the header is told by its place: the first line after comments and titles."""
    lines = [line for line in filled_lines(decode(content, path), path) if not _NO_ROW.match(line.text)]
    while len(lines) > 2 and _is_title(lines[0].text):
        lines.pop(0)
    _check_count(len(lines) - 1)
    if len(lines) < 2:
        raise bad_input(None, "needs a header such as `q,f [MHz]`, and at least one row under it", path)
    delimiter = next((mark for mark in ";\t,|" if mark in lines[0].text), ",")
    header, *rows = (tables.Row(number, split(text, delimiter)) for number, text in lines)
    return tables.DataTable(path, delimiter, header, rows)


def _is_title(text: str) -> bool:
    """Several words in a single cell."""
    cells = [cell.strip(' "') for cell in re.split(r"[;\t,|]", text) if cell.strip(' "')]
    return len(cells) == 1 and " " in cells[0] and not _is_name(tables.heading(cells[0]).name)


def _is_blank(table: tables.DataTable, position: int) -> bool:
    """Spreadsheets pad their rows with empty cells."""
    cells = (cell for row in table.rows for cell in row.cells[position : position + 1])
    return not table.headings[position].name and not any(cells)


def _file_rows(name: str, content: bytes, path: str) -> list[Row]:
    table = _table(content, path)
    used = [position for position in range(table.width) if not _is_blank(table, position)]
    tables.refuse(_header_mistakes(table, used))
    numeric = [position for position in used if _holds_numbers(table, position)]
    columns = dict(zip(numeric, table.columns(numeric), strict=True))
    headings = table.headings
    units = {position: column_unit(table, position).name for position in numeric}
    return [
        Row(
            {headings[k].name: row.cells[k] for k in used if k not in columns},
            {headings[k].name: _written(columns[k][index], units[k]) for k in numeric},
            {headings[k].name: Cell(name, row.line, k, units[k]) for k in numeric},
            path=path,
            line=row.line,
        )
        for index, row in enumerate(table.rows)
    ]


def _holds_numbers(table: tables.DataTable, position: int) -> bool:
    numbers = sum(is_number(cell) for row in table.rows for cell in row.cells[position : position + 1])
    return bool(table.headings[position].unit) or 2 * numbers > len(table.rows)


def _header_mistakes(table: tables.DataTable, used: list[int]) -> Iterator[Mistake]:
    line = table.header.line if table.header else None
    names = [table.headings[position].name for position in used]
    for index, name in enumerate(names):
        if not _is_name(name):
            fix = "begin with a header such as `q,f [MHz]`, with commas between the columns"
            yield table.mistake(f"a column needs a name that can stand in H, got {shown(name)}; {fix}", line)
        elif name in names[:index]:
            yield table.mistake(f"has two columns named {shown(name)}; keep one", line)


def _written(number: str, unit: str) -> str | float:
    return f"{number} {unit}" if unit else float(number)


def _inline_row(entries: Any, key: str) -> Row:
    if not isinstance(entries, dict):
        raise bad_input(key, f'needs a table such as {{ q = "q0", f = "5 GHz" }}, got {shown(entries)}')
    subsystems = {}
    numbers = {}
    cells = {}
    for position, (column, value) in enumerate(entries.items()):
        name, unit = tables.heading(column)
        if not _is_name(name):
            raise bad_input(key, f"a column needs a name that can stand in H, got {shown(name)}")
        if isinstance(value, str) and (not value or (value.isidentifier() and value not in ("pi", "π"))):
            subsystems[name] = value
            continue
        numbers[name] = f"{value} {unit}" if unit else value
        try:
            unit = quantity(numbers[name]).unit.name
        except InputError as error:
            raise bad_input(f"{key}.{column}", error.mistakes[0].message) from None
        cells[name] = Cell(None, 0, position, unit, f"{key.replace('[', '.').replace(']', '')}.{column}")
    return Row(subsystems, numbers, cells, key)


def _in_order(row: Row, columns: list[str]) -> Row:
    """Inline rows may give their keys in any order, and that of the first row names the parameters."""
    ordered = {column: row.subsystems[column] for column in columns if column in row.subsystems}
    return replace(row, subsystems={**ordered, **row.subsystems})


def _is_name(text: str) -> bool:
    try:
        check_name(text)
    except InputError:
        return False
    return True


def _mistakes(rows: list[Row]) -> Iterator[Mistake]:
    first = rows[0]
    if not first.subsystems:
        yield first.mistake('needs a column of text that names a subsystem; write names such as "q0", and not 0')
        return
    seen: dict[tuple[str, ...], Row] = {}
    for row in rows:
        if row.subsystems.keys() != first.subsystems.keys() or row.numbers.keys() != first.numbers.keys():
            numbers = f", and numbers in {listed(first.numbers, 'and')}" if first.numbers else ""
            yield row.mistake(
                f"needs the columns of the first row: names in {listed(first.subsystems, 'and')}{numbers}"
            )
            continue
        names = tuple(row.subsystems.values())
        yield from _name_mistakes(row)
        if all(names) and seen.setdefault(names, row) is not row:
            yield row.mistake(f"{', '.join(names)} has a row already, in {seen[names].place}; keep one")


def _name_mistakes(row: Row) -> Iterator[Mistake]:
    names = list(row.subsystems.values())
    for index, (column, name) in enumerate(row.subsystems.items()):
        if not name:
            yield row.mistake(f"the subsystem in the column {shown(column)} is missing; give its name")
        elif not _is_name(name):
            rule = "a letter and then letters, digits or _"
            yield row.mistake(f"the column {shown(column)} needs a subsystem's name, {rule}, got {shown(name)}")
        elif name.lower() in _SUMMARIES:
            yield row.mistake(
                f"{shown(name)} looks like a summary of the other rows; remove it, or rename the subsystem"
            )
        elif name in names[:index]:
            yield row.mistake(f"names {name} twice; each column needs another subsystem")
