"""A text file as rows of cells: its lines, its delimiter, its comments and its header."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from typing import NamedTuple

from qcde.errors import InputError, bad_input
from qcde.experiment.files.cells import NOT_FINITE, PLAIN, REAL, is_data, is_nan, is_number
from qcde.experiment.text import quoted

MAX_CELLS = 2_000_000
SPACES = " "
ONE_COLUMN = ""

_COMMENT = re.compile(r"\s*\"?(?:#|%|//|```)+")
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+(?: [+-] \S+)?')
_HEADING_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\[\]]*\]|\([^()]*\))| / \S+)?')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*+" *(?:[,;\t|]|$)')
_MOST_LINES_IN_A_CELL = 50


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int
    cells: list[str]


def filled_lines(text: str, file: str) -> list[Line]:
    """The lines that hold something. A quoted cell that runs over several lines stays in its first."""
    text = text.translate(PLAIN)
    # Counted before anything is split, so that a huge table is refused without being built.
    if max(text.count(mark) for mark in ",;\t\n") > 2 * MAX_CELLS or _count_words(text) > 2 * MAX_CELLS:
        raise too_large(file)
    lines = text.split("\n")
    for first, line in enumerate(lines):
        if '"' in line and not _COMMENT.match(line.replace('"', "'")):
            _join_quoted_cells(lines, first)
    return [Line(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;"')]


def _join_quoted_cells(lines: list[str], first: int) -> None:
    """A stray quote, such as a ditto mark, must not swallow the rows of numbers below it."""
    if lines[first].count('"') % 2 == 0 or not _OPEN_QUOTE.search(lines[first]):
        return
    for last in range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines))):
        inside = re.split(r"[,;\t|]", lines[last].partition('"')[0])
        if len(inside) > 2 and is_data([cell.strip() for cell in inside]):
            return
        joined = " ".join(lines[first : last + 1])
        if joined.count('"') % 2 == 0:
            if _CLOSING_QUOTE.match(lines[last]):
                lines[first : last + 1] = [joined] + [""] * (last - first)
            return


def _count_words(text: str) -> int:
    return sum(len(text[start : start + 2**20].split()) for start in range(0, len(text), 2**20))


def too_large(file: str) -> InputError:
    return bad_input(None, f"holds more than the limit of {MAX_CELLS:,} values", file)


def _has_comment_mark(line: str) -> bool:
    # A spreadsheet's error value, such as #N/A, stands for a number that is missing.
    return bool(_COMMENT.match(line)) and not NOT_FINITE.fullmatch(re.split(r"[,;\s]", line.strip())[0])


def find_delimiter(lines: list[Line]) -> str:
    """The delimiter under which most of the last lines split into numbers."""
    last = [text[:2000] for _, text in lines[-200:]]
    sample = [text for text in last if not re.match(r"\s*(?:#|%|//|```)+(?:\s|$)", text)][-30:]
    plain = [text for text in sample if not _has_comment_mark(text)]
    sample = plain if len(plain) > 1 else sample

    def merit(delimiter: str) -> tuple[int, int]:
        """How many rows have a number, and how many have nothing else."""
        rows = [[cell for cell in split(line, delimiter) if cell] for line in sample if delimiter in line]
        numbers = [[is_number(cell) or is_nan(cell) for cell in cells] for cells in rows]
        return sum(any(row) for row in numbers), sum(all(row) for row in numbers)

    # "1, 2" and "1,5 2,5" differ in where the spaces are, so each is all numbers under one delimiter only.
    merits = {delimiter: merit(delimiter) for delimiter in (";", "\t", ",", "|")}
    for delimiter in (";", "\t"):
        if 2 * merits[delimiter][0] > len(sample):
            return delimiter if merits[delimiter][1] or not merits[","][1] else ","
    best = max(merits, key=merits.__getitem__)
    spaced = merit(SPACES)
    if not merits[best][0] and not spaced[0]:  # a table of names
        return next((mark for mark in merits if 2 * sum(mark in line for line in sample) > len(sample)), SPACES)
    return SPACES if spaced[1] > merits[best][1] or not merits[best][0] else best


def split(line: str, delimiter: str) -> list[str]:
    if " #" in line and '"' not in line:
        line = _without_remark(line, delimiter)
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


def _without_remark(line: str, delimiter: str) -> str:
    """A remark may end a line, as in `0.5 # noisy`. In `run #2,0.5` the mark is part of a cell."""
    before, _, after = line.partition(" #")
    if NOT_FINITE.match("#" + after):
        return line
    if delimiter in (SPACES, ONE_COLUMN) or delimiter not in after or is_number(before.split(delimiter)[-1].strip()):
        return before
    has_numbers = any(is_number(cell.strip()) for cell in after.split(delimiter)[1:])
    return before if after.startswith(" ") and not has_numbers else line


def find_header(lines: list[Line], delimiter: str, is_header: Callable[[list[str]], bool]) -> Row | None:
    """The last fitting line above the data. It may be a comment, as `numpy.savetxt` writes it."""
    header = None
    is_certain = False
    for number, text in lines[:1000]:
        comment = _COMMENT.match(text)
        cells = _split_header(text[comment.end() :] if comment else text, delimiter)
        has_number = any(map(REAL.fullmatch, cells))
        if not has_number and is_header(cells):
            if not (comment and is_certain):
                header = Row(number, cells)
                is_certain = not comment
        elif header and not comment:
            is_row = is_certain and has_number and len(cells) == len(header.cells)
            if is_row or is_data(split(text, delimiter)):
                break
    return header


def _split_header(text: str, delimiter: str) -> list[str]:
    if delimiter in (SPACES, ONE_COLUMN) or delimiter not in text:
        # `numpy.savetxt` takes its header as given, with commas above columns that spaces separate.
        other = next((mark for mark in ";,\t" if mark in text), None)
        if other and delimiter != ONE_COLUMN:
            return [cell for cell in split(text, other) if cell]
        if delimiter == SPACES:
            return [word.strip('"') for word in _HEADING_WORD.findall(text[:100_000])]
    return split(text, delimiter)


def body_rows(lines: list[Line], delimiter: str, header: Row | None, file: str) -> list[Row]:
    """The rows below the header, or else below the titles. A label that begins like a comment keeps its row."""
    rows = []
    marked = []
    for number, text in lines:
        if header is None or number > header.line:
            cells = split(text, delimiter)
            if _has_comment_mark(text):
                marked.append((text, Row(number, cells)))
            elif any(cells):
                rows.append(Row(number, cells))
    if header is None:
        rows = _below_titles(rows)
    model = header or next(iter(rows), None)
    has_labels = not any(is_data(row.cells[:1]) for row in rows)
    for text, row in marked:
        fits = model and len(row.cells) == len(model.cells) and any(map(is_number, row.cells[1:]))
        if fits and has_labels and delimiter != SPACES and _is_label(text, row, file):
            rows.append(row)
    return sorted(rows)


def _below_titles(rows: list[Row]) -> list[Row]:
    """The data begin with the first row that is mostly numbers, or that has its numbers where the last row has."""
    pattern = [is_number(cell) for cell in rows[-1].cells] if rows else []
    for k, row in enumerate(rows):
        if is_data(row.cells) or (any(pattern) and pattern == [is_number(cell) for cell in row.cells]):
            return rows[k:]
    return []


def _is_label(text: str, row: Row, file: str) -> bool:
    """Whether the mark at the start of a row belongs to its first cell, as in "#2, retuned" or #2."""
    label = row.cells[0]
    after = label.lstrip("#%/`")
    if text.lstrip().startswith('"') or after[:1].isdigit():
        return True
    if not after[:1].strip():
        return False
    fix = "put it in quotes to keep the row, or a space after the mark to leave the row out"
    raise bad_input(None, f"{quoted(label)} may be a label, or begin a comment; {fix}", file, row.line)
