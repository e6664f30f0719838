"""A `[controls.NAME]` table. Its numbers stay in the unit of its `max`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_flag, one_of, under, whole
from qcde.experiment.files.curve_files import read_response
from qcde.experiment.files.opening import COLUMNS, as_columns
from qcde.experiment.language.quantities import Quantity, positive_in, quantity, real_in, real_quantity
from qcde.experiment.language.units import Unit
from qcde.experiment.phrases import listed, shown
from qcde.experiment.sections.bands import STOPBANDS, read_stopbands
from qcde.experiment.sections.shape_keys import SHAPE_KEYS, read_shape
from qcde.pulses.control import Control
from qcde.pulses.filters import Filter, GaussianFilter, LowpassFilter
from qcde.pulses.shapes.registry import SHAPES

_FILTERS: forms.Keys = {
    "gaussian": forms.quantity("The σ of a centred Gaussian response."),
    "lowpass": forms.quantity("The frequency at which a first-order low-pass is 3 dB down."),
    "impulse": forms.text("The file of a measured impulse response."),
    "step": forms.text("The file of a measured step response."),
}
_FILTER_KEYS: forms.Keys = {**_FILTERS, "columns": COLUMNS}
_SYMMETRIES: tuple[Literal["even", "odd"], ...] = ("even", "odd")
KEYS: forms.Keys = {
    "max": forms.quantity("The upper bound, of the magnitude for IQ. Pulse files are in its unit."),
    "min": forms.quantity("The lower bound; −max if absent."),
    "iq": forms.flag("Whether the control is complex, I + iQ."),
    "carrier": forms.quantity("A frequency, or a qubit's name: the control enters H times exp(−i·carrier·t)."),
    "idle": forms.quantity("The value outside the pulse; 0 if absent."),
    "shape": forms.word("The family of waveforms that is searched; piecewise if absent.", SHAPES),
    "zero_ends": forms.flag("Whether the first and the last sample are at idle."),
    "zero_area": forms.flag("Whether the samples less idle add up to 0."),
    "symmetry": forms.word("The pulse's symmetry about its middle.", _SYMMETRIES),
    "max_slew": forms.quantity("The largest rate of change, in the control's unit per time."),
    "max_rms": forms.quantity("The largest rms of the samples less idle, of their magnitude for IQ."),
    "stopbands": STOPBANDS,
    "bandwidth": forms.quantity("The frequency beyond which, on both sides, at most 1e-3 of the energy may lie."),
    "full_scale": forms.quantity("The value that the generator's largest output stands for."),
    "bits": forms.whole("The generator's resolution, to which the samples are rounded.", 2),
    "filter": forms.table("The line between the generator and the system.", _FILTER_KEYS),
    **SHAPE_KEYS,
}


@dataclass(frozen=True)
class WrittenControl:
    """A control, with what its table says beyond the numbers."""

    control: Control
    unit: Unit
    free_units: dict[str, str]
    states_idle: bool


def read_control(name: str, table: Table, definitions: Definitions, duration: float | None) -> WrittenControl:
    iq = table.get("iq", as_flag, False)
    high = table.require("max", real_quantity, '"100 MHz"')
    unit = _unit(table, high)
    low = _low(table, high, unit, iq)
    shape, free_units = read_shape(table, unit, definitions, duration)

    def in_unit() -> Unit:
        if unit is None:
            raise InputError()
        return unit

    control = Control(
        name,
        low,
        high.number.real if high else 0.0,
        iq,
        table.get("idle", lambda value: _idle(quantity(value), in_unit(), iq), 0.0),
        shape,
        table.get("zero_ends", as_flag, False),
        table.get("zero_area", as_flag, False),
        table.get("symmetry", one_of(*_SYMMETRIES), None),
        table.get("max_slew", lambda value: positive_in(in_unit() * definitions.clock.time**-1, value), None),
        table.get("full_scale", lambda value: positive_in(in_unit(), value), None),
        table.get("bits", whole(2, limits.BITS), None),
        _filter(table.table("filter", _FILTER_KEYS), definitions) if "filter" in table else None,
        table.get("max_rms", lambda value: positive_in(in_unit(), value), None),
        read_stopbands(table, definitions.clock),
        table.get("bandwidth", lambda value: positive_in(definitions.clock.rate, value), None),
    )
    table.settle()
    with under(table.key_of("max")):
        definitions.clock.factor(in_unit())
    if name.lower() in ("time", "duration") and not iq:
        raise bad_input(table.key, f"the name {shown(name)} is that of a column of pulse files; choose another")
    return WrittenControl(control, in_unit(), free_units, "idle" in table)


def _unit(table: Table, high: Quantity | None) -> Unit | None:
    """That of `max`, or of `min` where `max` is a bare 0."""
    if high and high.is_bare_zero:
        return table.get("min", real_quantity, high).unit
    return high.unit if high else None


def _low(table: Table, high: Quantity | None, unit: Unit | None, iq: bool) -> float:
    if iq:
        table.forbid(["min"], "has no meaning for an IQ control, whose max bounds its magnitude; remove it")
    if high is None or unit is None:
        table.get("min", real_quantity, None)
        return 0.0
    if iq or "min" not in table:
        if high.number.real <= 0:
            fix = "" if iq else ", unless min is given too"
            table.refuse("max", f"must be above 0{fix}, got {shown(table.entries['max'])}")
        return -high.number.real
    return table.get("min", partial(real_in, unit), 0.0)


def _idle(idle: Quantity, unit: Unit, iq: bool) -> complex:
    if idle.number.imag and not iq:
        raise bad_input(None, f"must be real, unless iq = true, got {shown(str(idle))}")
    return idle.to(unit)


def _filter(table: Table, definitions: Definitions) -> Filter | None:
    clock = definitions.clock
    filters: list[Filter | None] = [
        table.get("gaussian", lambda value: GaussianFilter(positive_in(clock.time, value)), None),
        table.get("lowpass", lambda value: LowpassFilter(positive_in(clock.rate, value)), None),
        table.get("impulse", partial(_measured, "impulse", table, definitions), None),
        table.get("step", partial(_measured, "step", table, definitions), None),
    ]
    if "impulse" not in table and "step" not in table:
        table.forbid(["columns"], "is only for the file of an impulse or a step response; remove it")
    given = [each for each in filters if each]
    if len(given) > 1 or (table.is_sound and not given):
        example = '{ gaussian = "0.5 ns" }'
        table.refuse(None, f"needs one of {listed(_FILTERS)}, as in {example}, got {shown(table.entries)}")
    return given[0] if given else None


def _measured(kind: str, table: Table, definitions: Definitions, name: object) -> Filter:
    content, path = definitions.attachments.open(name)
    columns = table.get("columns", as_columns, None)
    line, doubt = read_response(kind, content, path, definitions.clock.time.name, columns)
    if doubt:
        table.findings.warn(table.key_of(kind), doubt)
    return line
