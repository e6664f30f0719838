"""Any pulse file as a table with the header of `pulses.csv`: times and real columns, each with its unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.experiment.document.fields import under
from qcde.experiment.experiment import UnitNames
from qcde.experiment.files.cells import REAL, complex_value
from qcde.experiment.files.named_arrays import as_table, cell_text, columns_of, described, read_arrays
from qcde.experiment.files.opening import SKIP, renamed, with_own_unit
from qcde.experiment.files.pulse_file import loosely, pulse_columns, read_pulse_table
from qcde.experiment.files.splitting import Row
from qcde.experiment.files.tables import DataTable, Heading, heading, read_table
from qcde.experiment.phrases import shown
from qcde.experiment.pulse_import.layout import PulseLayout
from qcde.experiment.pulse_import.nmr_shapes import Shape, read_shape
from qcde.experiment.text import quoted
from qcde.pulses.control import Control


class PulseSources:
    """Opens the files of one pulse in turn. Each takes the next of the layout's `columns` and `full_scale`."""

    def __init__(self, layout: PulseLayout, controls: Sequence[Control], units: UnitNames, samples: int) -> None:
        self._samples = samples
        self._layout = layout
        self._controls = controls
        self._units = units
        self._wanted = pulse_columns(controls, units)
        self._names = list(layout.columns)
        self._scales = list(layout.full_scale)
        self._used: set[str] = set()

    def open(self, data: bytes, file: str) -> DataTable:
        duration = None
        if (arrays := read_arrays(data, file)) is not None:
            table = self._own_npz(arrays, file) if _is_own_npz(arrays) else self._from_arrays(arrays, file)
        elif shape := read_shape(data, file):
            table = self._from_shape(shape, file)
            duration = shape.duration
        elif self._layout.columns:
            table = self._renamed(data, file)
        else:
            table = read_pulse_table(data, file, self._wanted, [control.name for control in self._controls])
        if table.header is None:
            message = f"needs a header above the numbers, as in pulses.csv; or {self.advice(table.width)}"
            raise table.header_error(message)
        return self._with_times(self._with_real_columns(table), duration)

    def refuse_unused(self) -> None:
        """An option without effect means that the files are not what the user takes them for."""
        layout = self._layout
        if self._names:
            count = len(layout.columns)
            raise layout.error("columns", f"names {count} columns, and there are only {count - len(self._names)}")
        if len(layout.full_scale) > 1 and self._scales:
            raise layout.error("full_scale", "needs one value, or one for each shape")
        reasons = {
            "arrays": "is only for .npz, .mat and HDF5 files of other tools",
            "duration": "is only for a file without times",
            "full_scale": "is only for Bruker, Varian and Siemens shapes",
        }
        for option, reason in reasons.items():
            if getattr(layout, option) not in (None, ()) and option not in self._used:
                raise layout.error(option, f"{reason}; leave it out")

    def advice(self, width: int) -> str:
        """How to name the columns of a file that has so many."""
        channels = self._wanted[2:]
        columns = channels if width == len(channels) else [self._wanted[0], *channels]
        names = ",".join(f"{name} [UNIT]" if unit else name for name, unit in columns)
        units = ", where UNIT is the file's, such as ns or rad/ns" if "UNIT" in names else ""
        return f"name the file's columns in its own order, as in {self._layout.example('columns', names)}{units}"

    def _take_names(self, count: int, file: str) -> list[str]:
        names = self._names[:count]
        self._names = self._names[count:]
        if len(names) < count:
            found = f"has {len(names)} names for the {count} columns of {shown(file, 200)}"
            raise self._layout.error("columns", f'{found}; name each, or write "{SKIP}" for one to skip')
        return names

    def _renamed(self, data: bytes, file: str) -> DataTable:
        table = read_table(data, file)
        names = self._take_names(table.width, table.file)
        with under(self._layout.key("columns")):
            return renamed(table, [heading(name) for name in names], data)

    def _from_arrays(self, arrays: Mapping[str, Array], file: str) -> DataTable:
        numbers = {name: array for name, array in arrays.items() if array.dtype.kind != "U"}
        chosen = self._chosen_arrays(numbers, file)
        columns = columns_of(chosen, file, len(self._names) if len(chosen) == 1 else None)
        if self._layout.columns:
            names = self._take_names(len(columns), file)
            pairs = [(heading(name), *column) for name, column in zip(names, columns, strict=True) if name != SKIP]
            columns = [(str(with_own_unit(given, heading(own))), values) for given, own, values in pairs]
        elif len(columns) > len(chosen) or not all(map(self._is_known, chosen)):
            raise bad_input(None, f"does not say what its columns are; {self.advice(len(columns))}", file)
        if not columns:
            raise self._layout.error("columns", "skips every column")
        return as_table([name for name, _ in columns], [each for _, each in columns], file)

    def _chosen_arrays(self, numbers: Mapping[str, Array], file: str) -> dict[str, Array]:
        """Those that the user lists, or those named like the columns, or the only one."""
        layout = self._layout
        if layout.arrays:
            self._used.add("arrays")
            keys = {heading(key).name: key for key in numbers} | {key: key for key in numbers}
            if missing := [name for name in layout.arrays if name not in keys]:
                raise layout.error("arrays", f"needs some of {described(numbers)}, got {quoted(missing[0])}")
            return {keys[name]: numbers[keys[name]] for name in layout.arrays}
        by_name = {loosely(heading(key).name): key for key in numbers}
        names = [loosely(heading(name).name) for name in self._names] or list(filter(self._is_known, by_name))
        if set(names) <= set(by_name) and set(names) - {"time", "duration"}:
            return {by_name[name]: numbers[by_name[name]] for name in names if name != "duration" or self._names}
        if len(longer := {name: array for name, array in numbers.items() if array.size > 1}) == 1:
            return longer
        example = layout.example("arrays", ",".join(list(longer)[:3]))
        raise bad_input(None, f"holds {described(numbers)}; say which are the pulse, in order, as in {example}", file)

    def _is_known(self, name: str) -> bool:
        known = [each.name for each in self._wanted] + [control.name for control in self._controls]
        return loosely(heading(name).name) in map(loosely, known)

    def _own_npz(self, arrays: Mapping[str, Array], file: str) -> DataTable:
        notes = arrays["notes"].tolist()[1:]  # the first holds the user's own words
        found = (re.match(r'(\S+) is the array "(\w+)"', note) for note in notes)
        owners = {match[2]: match[1] for match in found if match}
        names = arrays["controls"].tolist()
        units = arrays["units"].tolist()
        is_flipped = any(note.startswith("Convention: an IQ control is I - iQ") for note in notes)
        columns = [arrays[name].conj() if is_flipped else arrays[name] for name in names]
        names = self._take_names(len(names), file) if self._layout.columns else [owners.get(n, n) for n in names]
        edges = arrays["edges"]
        time_unit = str(arrays["time_unit"])
        headings = [_heading("time", time_unit), _heading("duration", time_unit)]
        headings += ["" if n == SKIP else _heading(heading(n).name, u) for n, u in zip(names, units, strict=True)]
        return as_table(headings, [edges[:-1], np.diff(edges), *columns], file)

    def _from_shape(self, shape: Shape, file: str) -> DataTable:
        layout = self._layout
        names = [control.name for control in self._controls]
        name = names[0] if len(names) == 1 else shape.control
        name = heading(self._take_names(1, file)[0]).name if layout.columns else name
        if name not in names:
            example = layout.example("columns", ",".join(names))
            raise bad_input(None, f"needs the name of its control, one for each shape in turn, as in {example}", file)
        stated = list(shape.full_scales.values())
        scale: object = stated[0] if len(stated) == 1 else shape.full_scales.get(shape.control)
        if layout.full_scale:
            self._used.add("full_scale")
            if not self._scales:
                raise layout.error("full_scale", "needs one value, or one for each shape")
            scale = self._scales.pop(0) if len(layout.full_scale) > 1 else self._scales[0]
        unit = self._units.controls[name]
        if scale is None:
            fixes = [layout.example("full_scale", f"VALUE {unit}".strip())]
            fixes += [self._duration_example()] if layout.duration is None else []
            message = f"holds no power or duration; give the amplitude at 100% and the length: {' and '.join(fixes)}"
            raise bad_input(None, message, file)
        values = layout.quantity("full_scale", scale, unit) * shape.shares
        if self._samples % len(values) == 0 and not layout.edges:  # each step then lasts whole samples
            values = values.repeat(self._samples // len(values))
        return as_table([_heading(name, unit)], [values], file)

    def _with_real_columns(self, table: DataTable) -> DataTable:
        """An IQ control's one column of complex numbers becomes two, and any other loses its "+0j"."""
        assert table.header
        if any(len(row.cells) != table.width for row in table.rows):
            return table
        given = {loosely(each.name) for each in table.headings}
        iq = [c for c in self._controls if c.iq and given.isdisjoint(map(loosely, c.channels))]
        names = []
        columns = []
        for k, (name, unit) in enumerate(table.headings):
            cells = [row.cells[k] for row in table.rows]
            control = next((c for c in iq if c.name == name), None) or next(
                (c for c in iq if loosely(c.name) == loosely(name)), None
            )
            if control:
                values = [complex_value(cell) or 0j for cell in table.columns([k], real=False)[0]]
                names += [_heading(channel, unit) for channel in control.channels]
                columns += [[cell_text(z.real) for z in values], [cell_text(z.imag) for z in values]]
            else:
                names.append(table.header.cells[k])
                columns.append(list(map(_without_zero_imaginary_part, cells)))
        rows = [Row(row.line, list(cells)) for row, cells in zip(table.rows, zip(*columns, strict=True), strict=True)]
        return replace(table, header=Row(table.header.line, names), rows=rows)

    def _with_times(self, table: DataTable, stated: str | None) -> DataTable:
        assert table.header
        names = {loosely(each.name) for each in table.headings}
        if "time" in names:
            return table
        duration = stated if self._layout.duration is None else self._layout.duration
        if duration is None or "duration" in names:
            fix = f"add that column, or give the pulse's length, as in {self._duration_example()}"
            raise bad_input(None, f'has no column "time"; {fix}', table.file, table.header.line)
        self._used.add("duration")
        unit = self._units.time
        count = max(len(table.rows) - bool(self._layout.edges), 1)
        step = self._layout.quantity("duration", duration, unit) / count
        # Seventeen digits, so that a round number does not pass for one that was rounded.
        rows = [Row(row.line, [f"{k * step:.16e}", f"{step:.16e}", *row.cells]) for k, row in enumerate(table.rows)]
        header = Row(table.header.line, [_heading("time", unit), _heading("duration", unit), *table.header.cells])
        return replace(table, header=header, rows=rows)

    def _duration_example(self) -> str:
        return self._layout.example("duration", f"VALUE {self._units.time}".strip())


def _is_own_npz(arrays: Mapping[str, Array]) -> bool:
    texts = [arrays.get(name) for name in ("controls", "units", "notes")]
    if not all(each is not None and each.dtype.kind == "U" and each.ndim == 1 for each in texts):
        return False
    numbers = [arrays.get(name) for name in ("edges", *arrays["controls"].tolist())]
    is_whole = all(each is not None and each.dtype.kind != "U" and each.ndim == 1 and each.size for each in numbers)
    return is_whole and "time_unit" in arrays and len(arrays["units"]) == len(arrays["controls"])


def _heading(name: str, unit: str) -> str:
    return str(Heading(name, unit))


def _without_zero_imaginary_part(cell: str) -> str:
    """`numpy.savetxt` writes every column as complex numbers if one is."""
    value = None if REAL.fullmatch(cell) else complex_value(cell)
    return cell if value is None or value.imag else cell_text(value)
