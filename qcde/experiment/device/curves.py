"""The `[curves]` table."""

from __future__ import annotations

from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment.device.matrices import read_vector
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table
from qcde.experiment.files.curve_files import CurveColumns, parse_curve
from qcde.experiment.files.opening import COLUMNS, as_columns
from qcde.experiment.language.curves import Curve, natural_spline, staircase
from qcde.experiment.phrases import shown
from qcde.experiment.sections.timing import Timing

_HELD_KEYS: forms.Keys = {
    "samples": forms.either(
        "A value for each sample, or their file.", forms.text(), forms.list_of("", forms.quantity())
    )
}
_FILE_KEYS: forms.Keys = {"file": forms.text("A table of the argument and the value."), "columns": COLUMNS}
CURVE = forms.either("", forms.text(), forms.table("", _HELD_KEYS, ["samples"]), forms.table("", _FILE_KEYS, ["file"]))


def read_curves(top: Table, timing: Timing, attachments: Attachments) -> dict[str, Curve]:
    """Those that have no mistake."""
    table = top.table("curves")
    curves = {name: table.get(name, partial(_curve, table, name, timing, attachments), None) for name in table}
    return {name: curve for name, curve in curves.items() if curve}


def _curve(curves: Table, name: str, timing: Timing, attachments: Attachments, value: object) -> Curve:
    if isinstance(value, dict) and "file" not in value:
        table = curves.table(name, _HELD_KEYS)
        curve = table.require("samples", partial(_held, name, timing, attachments), "[0.1, 0.3, 0.2]")
        if curve is None:
            raise InputError()
        return curve
    if not isinstance(value, str | dict):
        raise bad_input(None, f'needs a file of two columns, as in {name} = "{name}.csv", got {shown(value)}')
    (arguments, first), (values, second) = measured_curve(curves, name, attachments)
    size = timing.clock.factor(first)
    pieces = natural_spline(arguments * size, values * timing.clock.factor(second), name)
    return Curve(name, pieces, second.dimension, first.dimension, (size, first.name))


def measured_curve(curves: Table, name: str, attachments: Attachments) -> CurveColumns:
    """The columns of a curve that is a file, or a table of `file` and `columns`."""
    if not isinstance(curves.entries[name], dict):
        return parse_curve(*attachments.open(curves.entries[name]), name=name)
    table = curves.table(name, _FILE_KEYS)
    return parse_curve(*attachments.open(table.entries.get("file")), table.get("columns", as_columns, None), name)


def _held(name: str, timing: Timing, attachments: Attachments, value: object) -> Curve:
    values = read_vector(value, attachments)
    grid = timing.grid([])
    if timing.is_absent:
        raise bad_input(None, "holds a value for each sample, so it needs [pulse]")
    if grid is None:
        raise InputError()
    if len(values) != grid.samples:
        raise bad_input(None, f"needs one value for each of the {grid.samples} samples, got {len(values)}")
    pieces = staircase(grid.edges, values if values.imag.any() else values.real, name)
    return Curve(name, pieces, argument=timing.clock.time.dimension)
