"""A file of measurements: a text table with a row for each, or named arrays."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.files.columns import converted
from qcde.experiment.files.named_arrays import read_arrays
from qcde.experiment.files.opening import Columns, named_arrays, open_table
from qcde.experiment.files.splitting import Row
from qcde.experiment.files.tables import DataTable, Heading, heading
from qcde.experiment.phrases import listed, nearest
from qcde.experiment.text import quoted


@dataclass(frozen=True, eq=False)
class DataFile:
    """Columns by position. They are read only when asked for, so a column that is not used may hold anything."""

    file: str
    headings: Sequence[Heading]
    table: DataTable | None = None
    arrays: Sequence[Reals] = ()
    complex_arrays: Collection[str] = ()

    def find(self, name: str) -> int | None:
        """The column of that name: as it is spelled, or else but for letter case, spaces and signs."""
        for spelling in (str, identifier, _loosely):
            found = [k for k, each in enumerate(self.headings) if spelling(each.name) == spelling(name)]
            if len(found) > 1:
                raise self.error(f"has {len(found)} columns called {quoted(name)}; rename one, or give `columns`")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        if (position := self.find(name)) is None:
            raise bad_input(None, self.lacks(name))
        return position

    def lacks(self, name: str) -> str:
        if name in self.complex_arrays:
            return f"{quoted(name)} is complex in {quoted(self.file, 200)}; save the part that is to be fitted"
        names = [each.name for each in self.headings if each.name]
        guess = f"did you mean {quoted(match)}? " if (match := nearest(name, names)) else ""
        return f"{quoted(self.file, 200)} has no column {quoted(name)}; {guess}its columns are {listed(names, 'and')}"

    def read(self, positions: Collection[int], may_fail: Collection[int]) -> dict[int, Reals]:
        """Those columns, all of one length. The ones in `may_fail` may hold nan, which pandas saves as nothing."""
        if self.table is None:
            return self._flattened(positions, may_fail)
        groups = [[k for k in positions if k not in may_fail], [k for k in positions if k in may_fail]]
        rows = [
            Row(line, [cell or "nan" * (k in may_fail) for k, cell in enumerate(cells)])
            for line, cells in self.table.rows
        ]
        table = replace(self.table, rows=rows)
        table.columns(list(positions), allow_nan=True)  # a decimal comma is judged over all columns at once
        cells = table.columns(groups[0]) + table.columns(groups[1], allow_nan=True)
        return {k: converted(each, 1.0) for k, each in zip(groups[0] + groups[1], cells, strict=True)}

    def error(self, message: str, row: int | None = None, key: str | None = None) -> InputError:
        if row is not None and self.table is None:
            message = f"{message} (in entry {row} of the arrays)"
        return bad_input(key, message, self.file, self.table.rows[row].line if self.table and row is not None else None)

    def _flattened(self, positions: Collection[int], may_fail: Collection[int]) -> dict[int, Reals]:
        shape = max((self.arrays[k].shape for k in may_fail or positions), key=len)
        columns = {k: self._spread(k, shape).ravel() for k in positions}
        for k, values in columns.items():
            if (bad := np.isinf(values) if k in may_fail else ~np.isfinite(values)).any():
                raise self.error(f"the array {quoted(self.headings[k].name)} needs finite numbers", int(bad.argmax()))
        return columns

    def _spread(self, position: int, shape: tuple[int, ...]) -> Reals:
        """An axis of a map is known by its length."""
        array = self.arrays[position]
        name = quoted(self.headings[position].name)
        if array.ndim == 1 and len(shape) > 1 and len(array) > 1:
            if shape.count(len(array)) > 1:
                found = f"the array {name} could run along either axis of the shape {shape}"
                raise self.error(f"{found}; save it with that shape, as numpy.meshgrid gives it")
            if len(array) in shape:
                array = array.reshape([size if size == len(array) else 1 for size in shape])
        try:
            return np.broadcast_to(array, shape)
        except ValueError:
            raise self.error(f"the array {name} has the shape {array.shape}, and the readings have {shape}") from None


def identifier(name: str) -> str:
    """The name by which an expression knows a column."""
    return re.sub(r"\W+", "_", name).strip("_")


def _loosely(name: str) -> str:
    return identifier(name).casefold()


def read_data_file(content: bytes, file: str, columns: Columns, measured: Collection[str]) -> DataFile:
    """`columns` take the place of the file's header. Without them, the header is the line that names `measured`."""
    if (arrays := read_arrays(content, file)) is not None:
        numbers = {name: each for name, each in arrays.items() if each.dtype.kind != "U"}
        real = {name: each.real.astype(float) for name, each in numbers.items() if not each.imag.any()}
        named = named_arrays(real, file, columns)
        others = [heading(name).name for name in numbers.keys() - real]
        return DataFile(file, [title for title, _ in named], None, [array for _, array in named], others)
    wanted = {_loosely(name) for name in measured}
    table = open_table(content, file, lambda headings: any(_loosely(name) in wanted for name, _ in headings), columns)
    if table.header is None:
        table = open_table(content, file)
    if table.header is None:
        example = 'columns = ["length [ns]", "signal"]'
        raise bad_input(None, f"is missing, and {quoted(file, 200)} has no header; name its columns, as in {example}")
    return DataFile(file, table.headings, table)
