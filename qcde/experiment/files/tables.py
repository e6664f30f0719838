"""Tables of numbers as people and programs save them: the one reader under every data file."""

from __future__ import annotations

import cmath
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.files.cells import REAL, complex_value, is_data, is_nan, is_number, why_no_number
from qcde.experiment.files.splitting import (
    MAX_CELLS,
    Line,
    Row,
    body_rows,
    filled_lines,
    find_delimiter,
    find_header,
    split,
    too_large,
)
from qcde.experiment.text import decode, quoted

MAX_MISTAKES = 10

_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BELOW_A_THOUSAND = re.compile(r"[+-]?[0-9]{1,3}")
_SUMMARY = re.compile(r"(?:total|sum|mean|average|median|std ?dev):?", re.IGNORECASE)
_HEADING = re.compile(r"([^\[]*)\[(.*)\]|([^\[(/]*)(?:\((.*)\)|/(.*))")


class Heading(NamedTuple):
    name: str
    unit: str

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


IsHeader = Callable[[list[Heading]], bool]


@dataclass(frozen=True)
class DataTable:
    """The rows of a file's data, as text, and the header above them if there is one."""

    file: str
    delimiter: str
    header: Row | None
    rows: list[Row]

    @property
    def headings(self) -> list[Heading]:
        return [heading(cell) for cell in self.header.cells] if self.header else []

    @property
    def width(self) -> int:
        return len((self.header or self.rows[0]).cells)

    def columns(self, positions: Sequence[int], real: bool = True, allow_nan: bool = False) -> list[list[str]]:
        """Those columns, checked to hold finite numbers, and spelled with a decimal point."""
        refuse(self._ragged_rows())
        refuse(self._doubtful_marks(positions))
        refuse(self._non_numbers(positions, real, allow_nan))
        return [[row.cells[k].replace(",", ".") for row in self.rows] for k in positions]

    def is_remark(self, position: int) -> bool:
        """Whether a column holds no number at all."""
        cells = (cell for row in self.rows for cell in row.cells[position : position + 1])
        return not any(is_number(cell) or is_nan(cell) for cell in cells)

    def mistake(self, message: str, line: int | None = None, position: int | None = None) -> Mistake:
        return Mistake(message, None if position is None else self._label(position), self.file, line)

    def error(self, message: str, line: int | None = None, position: int | None = None) -> InputError:
        return InputError(self.mistake(message, line, position))

    def header_error(self, message: str, position: int | None = None) -> InputError:
        return self.error(message, (self.header or self.rows[0]).line, position)

    def require(self, holds: Iterable[Any], rule: str) -> None:
        """Refuse the first row for which a rule does not hold."""
        for row, is_kept in zip(self.rows, holds, strict=True):
            if not is_kept:
                raise self.error(rule, row.line)

    def _label(self, position: int) -> str | None:
        if self.header and self.header.cells[position]:
            return f"column {quoted(heading(self.header.cells[position]).name)}"
        return f"column {position + 1}" if self.width > 1 else None

    def _cells(self, positions: Sequence[int]) -> Iterator[tuple[int, int, str]]:
        return ((row.line, k, row.cells[k]) for row in self.rows for k in positions)

    def _ragged_rows(self) -> Iterator[Mistake]:
        model = "the header" if self.header else "the first row"
        for row in self.rows:
            if len(row.cells) != self.width:
                message = f"has {len(row.cells)} values, and {model} has {self.width}"
                if self.delimiter == "," and self.header and len(row.cells) > self.width:
                    message += "; with decimal commas, separate the columns by semicolons"
                yield self.mistake(message, row.line)

    def _doubtful_marks(self, positions: Sequence[int]) -> Iterator[Mistake]:
        comma = self._first_number_with(",", positions)
        point = self._first_number_with(".", positions)
        if comma and point:
            message = f"{quoted(comma[2])} has a comma and {quoted(point[2])} in line {point[0]} a point"
            yield self.mistake(f"{message}; use one decimal mark, and no thousands separator", *comma[:2])
        elif (first := comma or point) and self._may_mark_thousands("," if comma else ".", positions):
            line, position, text = first
            found = f"{quoted(text)} is ambiguous, as a {'comma' if comma else 'point'} may mark thousands or decimals"
            decimal = text.replace(",", ".") if comma else f"{text}0"
            yield self.mistake(f"{found}; write {re.sub('[.,]', '', text)} or {decimal}", line, position)

    def _first_number_with(self, mark: str, positions: Sequence[int]) -> tuple[int, int, str] | None:
        return next((cell for cell in self._cells(positions) if mark in cell[2] and is_number(cell[2])), None)

    def _may_mark_thousands(self, mark: str, positions: Sequence[int]) -> bool:
        """One number such as 0.25 anywhere in the table shows that the mark is decimal. Semicolons hint at a comma."""
        cells = [cell for row in self.rows for cell in row.cells]
        if any(mark in cell and is_number(cell) and not _THOUSANDS.fullmatch(cell) for cell in cells):
            return False
        if mark == "." and self.delimiter == ",":
            return False
        if (mark == ",") != (self.delimiter == ";"):
            return True
        # A program that keeps the zeros of 1.000 would write 900 as 900.000.
        used = [text for _, _, text in self._cells(positions)]
        keeps_zeros = any(mark in text and text.endswith("0") for text in used)
        return keeps_zeros and any(map(_BELOW_A_THOUSAND.fullmatch, used))

    def _non_numbers(self, positions: Sequence[int], real: bool, allow_nan: bool) -> Iterator[Mistake]:
        for line, position, text in self._cells(positions):
            if allow_nan and is_nan(text):
                continue
            value = complex_value(text.replace(",", "."))
            if value is None or not cmath.isfinite(value):
                yield self.mistake(why_no_number(text, value), line, position)
            elif real and not REAL.fullmatch(text.replace(",", ".")):
                yield self.mistake(f"needs a real number, got {quoted(text)}", line, position)


def read_table(data: bytes, file: str, is_header: IsHeader | None = None, delimiter: str | None = None) -> DataTable:
    """Split a text file into cells. Titles above the data, comments and empty rows are left out."""
    lines = filled_lines(decode(data, file), file)
    if delimiter is None:
        delimiter = find_delimiter(lines)
    header = None
    if is_header:
        header = find_header(lines, delimiter, lambda cells: is_header([heading(cell) for cell in cells]))
    rows = body_rows(lines, delimiter, header, file)
    if sum(len(row.cells) for row in rows) > MAX_CELLS:
        raise too_large(file)
    if header and rows:
        _refuse_data_above(header, lines, delimiter, file)
        if _is_row_of_units(header, rows):
            header.cells[:] = map(_with_unit, header.cells, rows.pop(0).cells)
    if not rows:
        raise bad_input(None, "holds no rows of numbers", file)
    for line, cells in rows[1:][-3:]:
        if _SUMMARY.fullmatch(label := next(filter(None, cells))):
            raise bad_input(None, f"{quoted(label)} looks like a summary of the rows above; remove it", file, line)
    return _without_empty_columns(DataTable(file, delimiter, header, rows))


def read_names(data: bytes, file: str) -> DataTable:
    """A table that has no number. Its header is the first line that fills as many cells as the last."""
    lines = [line for line in filled_lines(decode(data, file), file) if not line.text.lstrip().startswith("#")]
    delimiter = find_delimiter(lines)
    rows = [Row(number, split(text, delimiter)) for number, text in lines]
    width = sum(map(bool, rows[-1].cells)) if rows else 0
    first = next((k for k, row in enumerate(rows[:-1]) if sum(map(bool, row.cells)) == width), None)
    if first is None:
        raise bad_input(None, "holds no rows of numbers", file)
    return _without_empty_columns(DataTable(file, delimiter, rows[first], rows[first + 1 :]))


def heading(cell: str) -> Heading:
    """The name and unit in `time [ns]`, `time (ns)` or `time / ns`."""
    match = _HEADING.fullmatch(cell)
    if match is None:
        return Heading(cell, "")
    name = match[1] or match[3] or ""
    unit = match[2] or match[4] or match[5] or ""
    return Heading(name.strip(), unit.strip())


def refuse(mistakes: Iterator[Mistake] | Sequence[Mistake]) -> None:
    """Raise the first few mistakes, if there are any."""
    found = [mistake for _, mistake in zip(range(MAX_MISTAKES + 1), mistakes, strict=False)]
    if len(found) > MAX_MISTAKES:
        found[-1] = Mistake("more mistakes follow from here on", None, found[-1].file, found[-1].line)
    if found:
        raise InputError(*found)


def _refuse_data_above(header: Row, lines: list[Line], delimiter: str, file: str) -> None:
    """Rows like the data's would pass for titles, and vanish."""
    above = [split(text, delimiter) for number, text in lines[:1000] if number < header.line]
    if sum(len(cells) == len(header.cells) and all(map(is_number, cells)) for cells in above) > 1:
        message = "looks like a header, and has rows of numbers above it; keep one table in a file, below its header"
        raise bad_input(None, message, file, header.line)


def _is_row_of_units(header: Row, rows: list[Row]) -> bool:
    """Origin and many oscilloscopes put the units in a row of their own, below the names."""
    units = [cell.strip("[]()-") for cell in rows[0].cells]
    if len(rows) < 2 or not len(units) == len(header.cells) == len(rows[1].cells):
        return False
    if any(unit and heading(name).unit not in ("", unit) for name, unit in zip(header.cells, units, strict=True)):
        return False
    is_above_a_number = any(cell and is_number(below) for cell, below in zip(rows[0].cells, rows[1].cells, strict=True))
    return is_above_a_number and not any(is_data([cell]) for cell in rows[0].cells if cell)


def _with_unit(name: str, unit: str) -> str:
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit
    return f"{name} [{unit}]" if unit.strip("-") and not heading(name).unit else name


def _without_empty_columns(table: DataTable) -> DataTable:
    """Spreadsheets pad rows with empty cells, and start them with some if the table stands further right."""
    rows = [table.header, *table.rows] if table.header else table.rows
    used = {k for row in rows for k, cell in enumerate(row.cells) if cell}
    for row in rows:
        row.cells[:] = [cell for k, cell in enumerate(row.cells) if k in used]
    if table.header:
        _drop_trailing_blanks(table.header, 0)
        for row in table.rows:
            _drop_trailing_blanks(row, table.width)
    return table


def _drop_trailing_blanks(row: Row, width: int) -> None:
    while len(row.cells) > width and not row.cells[-1]:
        row.cells.pop()
