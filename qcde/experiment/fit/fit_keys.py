"""The `[fit]` table: the free parameters with their ranges, and the data sets."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.device import Device
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table
from qcde.experiment.fit import data_keys
from qcde.experiment.fit.setups import SymbolicDevice, Unknown
from qcde.experiment.language.quantities import Quantity, real_quantity
from qcde.experiment.language.units import TIME, Unit, parse_unit
from qcde.experiment.phrases import shown
from qcde.physics.measurement.problem import DataSet, FitProblem, FreeParameter, typical_values
from qcde.scalar import Scalar

KEYS: forms.Keys = {
    "free": forms.by_name("By parameter, the range [low, high] to search.", forms.list_of("", forms.quantity())),
    "data": forms.list_of(
        "The data sets.", forms.table("", data_keys.KEYS, ["file", "initial", "sequence", "measure"])
    ),
}
MOST_FREE = 64
MOST_STATES = 1024
_DECADES = 3.5
_DECADES_OF_TIME = 1.0
"""A range wider than this is searched on a logarithmic scale. Fringes are even in a frequency, but not in a time."""


def read_fit(table: Table, definitions: Definitions, system: Device) -> tuple[FitProblem, dict[str, Unit]]:
    """The problem, and the unit of each free parameter's range."""
    ranges = table.table("free")
    if not ranges.entries and ranges.is_sound:
        table.lacks("free", 'add the parameters to fit, as in free = { gain = ["1 MHz", "100 MHz"] }')
    if len(ranges.entries) > MOST_FREE:
        ranges.refuse(None, f"is past the limit of {MOST_FREE} parameters")
    if "data" not in table:
        table.lacks("data", "add a [[fit.data]] table")
    read = {name: found for name in ranges if (found := ranges.get(name, partial(_range, name, definitions), None))}
    tables = table.tables("data", data_keys.KEYS)
    if system.equations is None or len(read) < len(ranges.entries) or not read:
        raise InputError()
    if system.scope.size > MOST_STATES:
        raise bad_input("system.levels", f"a fit takes at most {MOST_STATES:,} states, got {system.scope.size:,}")
    free = tuple(each for each, _ in read.values())
    units = {name: unit for name, (_, unit) in read.items()}
    unknowns = tuple(Unknown(name, units[name], value) for name, value in typical_values(free).items())
    symbolic = SymbolicDevice(definitions, system, system.equations, unknowns)
    written = {each.name: min(max(each.written, each.low), each.high) for each in free}
    attempts = [table.findings.attempt(partial(data_keys.read_data_set, each, symbolic, written)) for each in tables]
    table.settle()
    data = tuple(filter(None, attempts))
    if (count := sum(int(np.isfinite(each.readings).sum()) for each in data)) <= len(free):
        raise bad_input(ranges.key, f"{len(free)} parameters need more than the {count} readings that there are")
    _check_hermitian(symbolic)
    free = tuple(replace(each, windows=tuple(_windows(each, units[each.name], data))) for each in free)
    return FitProblem(system.scope.levels, system.controls, free, data, _lifetime_ratios(symbolic)), units


def _range(name: str, definitions: Definitions, value: object) -> tuple[FreeParameter, Unit]:
    written = definitions.nominal(name)
    if not (isinstance(value, list) and len(value) == 2):
        example = [
            str(Quantity(end, written.unit)) if written.unit.name else end for end in (0, 2 * abs(written.number) or 1)
        ]
        raise bad_input(None, f"needs a range [low, high], such as {shown(example)}, got {shown(value)}")
    ends = [real_quantity(end) for end in value]
    for end in ends:
        end.to(written.unit)
    unit = next((end.unit for end in reversed(ends) if not end.is_bare_zero), written.unit)
    low, high = (end.to(unit).real for end in ends)
    if low > high:
        raise bad_input(None, f"the range is reversed; write {shown(value[::-1])}")
    if low == high:
        raise bad_input(None, f"the range {shown(value)} is empty; to fix the value, set it in [parameters] alone")
    definitions.clock.factor(unit)
    decades = _DECADES_OF_TIME if unit.dimension == TIME else _DECADES
    is_logarithmic = low > 0 and math.log10(high / low) > decades
    return FreeParameter(name, low, high, written.to(unit).real, unit.name, is_logarithmic), unit


def _windows(free: FreeParameter, unit: Unit, data: Iterable[DataSet]) -> Iterator[tuple[float, float]]:
    for column in (column for each in data for column in each.swept):
        with suppress(InputError):  # a column may count something that is no unit
            if (own := parse_unit(column.unit)).dimension == unit.dimension:
                swept = column.values * own.convert(1, unit)
                if (low := max(swept.min(), free.low)) < (high := min(swept.max(), free.high)):
                    yield float(low), float(high)


def _check_hermitian(symbolic: SymbolicDevice) -> None:
    """A term that lacks its conjugate passes unseen while its parameter is written as 0."""
    try:
        symbolic.system.model(symbolic.device_scope({each.variable: each.typical for each in symbolic.unknowns}))
    except InputError as error:
        if mistakes := [each for each in error.mistakes if "not Hermitian" in each.message]:
            raise InputError(*mistakes) from None


def _lifetime_ratios(symbolic: SymbolicDevice) -> dict[str, Scalar]:
    device = symbolic.device
    scope = symbolic.device_scope({})
    ratios = {
        name: device.lifetime("t2", name, scope) / (2 * device.lifetime("t1", name, scope))
        for name in device.t2
        if name in device.t1
    }
    return {name: ratio for name, ratio in ratios.items() if ratio.variables}
