"""Any file of columns as a table, whether it holds text or arrays, under its own names or under the user's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from qcde.arrays import Array
from qcde.errors import InputError, bad_input
from qcde.experiment.document import forms
from qcde.experiment.document.fields import as_list, as_text
from qcde.experiment.files.cells import is_data
from qcde.experiment.files.named_arrays import as_table, columns_of, read_arrays
from qcde.experiment.files.splitting import Row, filled_lines, split
from qcde.experiment.files.tables import DataTable, Heading, IsHeader, heading, read_names, read_table
from qcde.experiment.language.units import conversion, parse_unit
from qcde.experiment.phrases import listed
from qcde.experiment.text import decode, quoted

SKIP = "-"
COLUMNS = forms.list_of('Names with units, such as "time [ns]", in place of the header; "-" skips one.', forms.text())

Columns = Sequence[Heading] | None
"""The value of a key `columns`."""


def as_columns(value: object) -> list[Heading]:
    return [heading(as_text(name).strip()) for name in as_list(value)]


def open_table(data: bytes, file: str, is_header: IsHeader | None = None, columns: Columns = None) -> DataTable:
    """Without `is_header`, the header is the last line of words above the data that is as wide as they are."""
    if (arrays := read_arrays(data, file)) is not None:
        return array_table(arrays, file, columns)
    if columns is not None:
        table = read_table(data, file)
        if table.width != len(columns):
            found = f"has {len(columns)} names, and {quoted(file, 200)} has {table.width} columns"
            raise bad_input(None, found)
        return renamed(table, columns, data)
    return read_table(data, file, is_header) if is_header else _under_its_own_header(data, file)


def _under_its_own_header(data: bytes, file: str) -> DataTable:
    try:
        bare = read_table(data, file)
    except InputError:
        return read_names(data, file)
    lines = filled_lines(decode(data, file), file)
    above = [line for line in lines if line.number < bare.rows[0].line]
    # Of a row of names and a row of units below it, the names come first.
    fitting = [split(text, bare.delimiter) for _, text in above[-2:]]
    units = [heading(cell) for cell in fitting[-1]] if len(fitting) == 2 and _are_units(*fitting) else None

    def is_header(headings: list[Heading]) -> bool:
        names = [name for name, _ in headings if name]
        is_wide = len(headings) >= bare.width and len(names) >= bare.width - 1
        has_number = any(is_data([name]) for name in names if len(name) > 1)  # I and J are names, not √−1
        return is_wide and headings != units and not has_number

    return read_table(data, file, is_header)


def _are_units(names: list[str], units: list[str]) -> bool:
    try:
        for unit in units:
            parse_unit(unit.strip("[]()-"))
    except InputError:
        return False
    return len(names) == len(units) and sum(map(bool, names)) >= sum(map(bool, units))


def renamed(table: DataTable, columns: Sequence[Heading], data: bytes) -> DataTable:
    """The table under these names, by position. They must not contradict the order of the header in `data`."""
    given = [name.casefold() for name, _ in columns]
    own: list[str] = []
    with suppress(InputError):
        headed = read_table(data, table.file, lambda found: any(name.casefold() in given for name, _ in found))
        own = [name.casefold() for name, _ in headed.headings] if headed.width == table.width else []
    for k, name in enumerate(given):
        if name != SKIP and name in own and own[k] != name:
            found = f"has {quoted(columns[k].name)} as column {k + 1}, and the header of {quoted(table.file, 200)}"
            raise bad_input(None, f"{found} as column {own.index(name) + 1}; list the columns in the file's order")
    return replace(table, header=Row(0, ["" if each.name == SKIP else str(each) for each in columns]))


def array_table(arrays: Mapping[str, Array], file: str, columns: Columns = None) -> DataTable:
    """Single numbers beside the arrays are settings, and are left out."""
    longer = {name: array for name, array in arrays.items() if array.size > 1 and array.dtype.kind != "U"}
    named = named_arrays(longer or arrays, file, columns)
    names = {name for name, _ in columns or [title for title, _ in named]} - {SKIP}
    wanted = {str(title): array for title, array in named if title.name in names}
    found = columns_of(wanted, file)
    if len(found) != len(wanted):
        raise bad_input(None, "holds a matrix; name each of its columns in `columns`", file)
    return as_table(list(wanted), [column for _, column in found], file)


def named_arrays(arrays: Mapping[str, Array], file: str, columns: Columns) -> list[tuple[Heading, Array]]:
    """`columns` name some of the arrays, or the columns of the only matrix, or else rename all in their order."""
    own = [heading(name) for name in arrays]
    values = [array.squeeze() for array in arrays.values()]
    if columns is None:
        return list(zip(own, values, strict=True))
    given = {each.name: each for each in columns}
    names = [name for name, _ in own]
    if len(values) == 1 and values[0].ndim == 2 and len(columns) in values[0].shape:
        return list(zip(columns, values[0].T if values[0].shape[1] == len(columns) else values[0], strict=True))
    if given.keys() <= set(names):
        columns = [given.get(each.name, each) for each in own]
    elif len(own) != len(columns) or any(
        new.name in names and new.name != old for new, old in zip(columns, names, strict=True)
    ):
        message = f"must name arrays of {quoted(file, 200)}, or rename all in their order: {listed(names, 'and')}"
        raise bad_input(None, message)
    return [(with_own_unit(new, old), array) for new, old, array in zip(columns, own, values, strict=True)]


def with_own_unit(given: Heading, own: Heading) -> Heading:
    """An array that states its unit is in that unit. The user's replaces only one that is missing or unlike."""
    with suppress(InputError):
        if own.unit and (not given.unit or conversion(own.unit, given.unit)):
            return Heading(given.name, own.unit)
    return given
