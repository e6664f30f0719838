"""Tables of numbers as people and programs save them: the one reader under every data file."""

from __future__ import annotations

import cmath
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.files.cells import (
    NOT_FINITE,
    PLAIN,
    REAL,
    complex_value,
    is_data,
    is_nan,
    is_number,
    why_no_number,
)
from qcde.experiment.text import decode, quoted

MAX_CELLS = 2_000_000
MAX_MISTAKES = 10

_COMMENT = re.compile(r"\s*\"?(?:#|%|//|```)+")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+(?: [+-] \S+)?')
_HEADING_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\[\]]*\]|\([^()]*\))| / \S+)?')
_HEADING = re.compile(r"([^\[(/]*)(?:\[(.*)\]|\((.*)\)|/(.*))")

SPACES = " "
ONE_COLUMN = ""


class Row(NamedTuple):
    line: int
    cells: list[str]


class Heading(NamedTuple):
    name: str
    unit: str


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
        refuse(self._doubtful_commas(positions))
        refuse(self._non_numbers(positions, real, allow_nan))
        return [[row.cells[k].replace(",", ".") for row in self.rows] for k in positions]

    def is_remark(self, position: int) -> bool:
        """Whether a column holds no number at all."""
        cells = (cell for row in self.rows for cell in row.cells[position : position + 1])
        return not any(is_number(cell) or is_nan(cell) for cell in cells)

    def mistake(self, message: str, line: int | None = None, position: int | None = None) -> Mistake:
        return Mistake(message, None if position is None else self._label(position), self.file, line)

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

    def _doubtful_commas(self, positions: Sequence[int]) -> Iterator[Mistake]:
        commas = [cell for cell in self._cells(positions) if "," in cell[2] and is_number(cell[2])]
        if not commas:
            return
        line, position, text = commas[0]
        point = next((c for c in self._cells(positions) if "." in c[2] and is_number(c[2])), None)
        if point:
            message = f"{quoted(text)} has a comma and {quoted(point[2])} in line {point[0]} a point"
            yield self.mistake(f"{message}; use one decimal mark, and no thousands separator", line, position)
        elif self.delimiter != ";" and all(_THOUSANDS.fullmatch(cell[2]) for cell in commas):
            whole = text.replace(",", "")
            fraction = text.replace(",", ".")
            message = f"{quoted(text)} is ambiguous, as a comma may mark thousands or decimals"
            yield self.mistake(f"{message}; write {whole} or {fraction}", line, position)

    def _non_numbers(self, positions: Sequence[int], real: bool, allow_nan: bool) -> Iterator[Mistake]:
        for line, position, text in self._cells(positions):
            if allow_nan and is_nan(text):
                continue
            value = complex_value(text.replace(",", "."))
            if value is None or not cmath.isfinite(value):
                yield self.mistake(why_no_number(text, value), line, position)
            elif real and not REAL.fullmatch(text.replace(",", ".")):
                yield self.mistake(f"needs a real number, got {quoted(text)}", line, position)


def read_table(
    data: bytes,
    file: str,
    is_header: Callable[[list[Heading]], bool] | None = None,
    delimiter: str | None = None,
) -> DataTable:
    """Split a file into cells. Titles above the data, comments and empty rows are left out."""
    lines = _lines(decode(data, file), file)
    delimiter = _delimiter([text for _, text in lines]) if delimiter is None else delimiter
    header = _find_header(lines, delimiter, is_header) if is_header else None
    body = [(n, text) for n, text in lines if not _is_comment(text) and (not header or n > header.line)]
    rows = [row for row in (Row(n, _split(text, delimiter)) for n, text in body) if any(row.cells)]
    if sum(len(row.cells) for row in rows) > MAX_CELLS:
        raise _too_large(file)
    if header is None:
        rows = rows[next((k for k, row in enumerate(rows) if is_data(row.cells)), len(rows)) :]
    elif rows and _is_row_of_units(header, rows[0]):
        header.cells[:] = map(_with_unit, header.cells, rows.pop(0).cells)
    if not rows:
        raise bad_input(None, "holds no rows of numbers", file)
    return _without_empty_columns(DataTable(file, delimiter, header, rows))


def heading(cell: str) -> Heading:
    """The name and unit in `time [ns]`, `time (ns)` or `time / ns`."""
    match = _HEADING.fullmatch(cell)
    if match is None:
        return Heading(cell, "")
    return Heading(match[1].strip(), (match[2] or match[3] or match[4] or "").strip())


def refuse(mistakes: Iterator[Mistake] | Sequence[Mistake]) -> None:
    """Raise the first few mistakes, if there are any."""
    found = [mistake for _, mistake in zip(range(MAX_MISTAKES + 1), mistakes, strict=False)]
    if len(found) > MAX_MISTAKES:
        found[-1] = Mistake("more mistakes follow from here on", None, found[-1].file, found[-1].line)
    if found:
        raise InputError(*found)


def _lines(text: str, file: str) -> list[tuple[int, str]]:
    """The lines that hold something, with their numbers."""
    text = text.translate(PLAIN)
    # Counted before anything is split, so that a huge table is refused without being built.
    if max(text.count(mark) for mark in ",;\t\n") > 2 * MAX_CELLS or _count_words(text) > 2 * MAX_CELLS:
        raise _too_large(file)
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]


def _count_words(text: str) -> int:
    return sum(len(text[start : start + 2**20].split()) for start in range(0, len(text), 2**20))


def _too_large(file: str) -> InputError:
    return bad_input(None, f"holds more than the limit of {MAX_CELLS:,} values for a text table", file)


def _is_comment(line: str) -> bool:
    # A spreadsheet's error value, such as #N/A, stands for a number that is missing.
    return bool(_COMMENT.match(line)) and not NOT_FINITE.fullmatch(re.split(r"[,;\s]", line.strip())[0])


def _delimiter(lines: list[str]) -> str:
    """The delimiter under which most of the last lines split into numbers."""
    sample = [line[:2000] for line in lines[-200:] if not _is_comment(line)][-30:]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [[cell for cell in _split(line, delimiter) if cell] for line in sample if delimiter in line]
        numbers = [[is_number(cell) or is_nan(cell) for cell in cells] for cells in rows]
        return sum(all(row) for row in numbers), sum(any(row) for row in numbers)

    # "1, 2" and "1,5 2,5" differ in where the spaces are, so each is all numbers under one delimiter only.
    merits = {delimiter: merit(delimiter) for delimiter in (";", "\t", ",", "|", SPACES)}
    for delimiter in (";", "\t"):
        if 2 * merits[delimiter][1] > len(sample):
            return delimiter if merits[delimiter][0] or not merits[","][0] else ","
    best = max(merits, key=lambda delimiter: merits[delimiter][::-1] if delimiter != SPACES else (0, 0))
    return SPACES if merits[SPACES][0] > merits[best][0] or not merits[best][1] else best


def _split(line: str, delimiter: str) -> list[str]:
    if " #" in line and '"' not in line and not NOT_FINITE.match(line, line.index(" #") + 1):
        line = line[: line.index(" #")]
    if delimiter == ONE_COLUMN:
        return [line.strip(" \t;,").strip('"').strip()]
    if delimiter == SPACES:
        return [word.strip('"').strip() for word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _find_header(
    lines: list[tuple[int, str]], delimiter: str, is_header: Callable[[list[Heading]], bool]
) -> Row | None:
    """The last fitting line above the data. It may be a comment, as `numpy.savetxt` writes it."""
    header = None
    is_certain = False
    for number, text in lines[:1000]:
        comment = _COMMENT.match(text)
        cells = _split_header(text[comment.end() :] if comment else text, delimiter)
        if is_header([heading(cell) for cell in cells]) and not any(map(REAL.fullmatch, cells)):
            if not (comment and is_certain):
                header = Row(number, cells)
                is_certain = not comment
        elif not comment and is_data(_split(text, delimiter)) and header:
            break
    return header


def _split_header(text: str, delimiter: str) -> list[str]:
    if delimiter in (SPACES, ONE_COLUMN) or delimiter not in text:
        # `numpy.savetxt` takes its header as given, with commas above columns that spaces separate.
        other = next((mark for mark in ";,\t" if mark in text), None)
        if other and delimiter != ONE_COLUMN:
            return [cell for cell in _split(text, other) if cell]
        if delimiter == SPACES:
            return [word.strip('"') for word in _HEADING_WORD.findall(text[:100_000])]
    return _split(text, delimiter)


def _is_row_of_units(header: Row, row: Row) -> bool:
    """Origin and many oscilloscopes put the units in a row of their own, below the names."""
    is_bare = not any(heading(cell).unit for cell in header.cells)
    return is_bare and len(row.cells) == len(header.cells) and not any(is_data([cell]) for cell in row.cells if cell)


def _with_unit(name: str, unit: str) -> str:
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit
    return f"{name} [{unit}]" if unit.strip("-") else name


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
