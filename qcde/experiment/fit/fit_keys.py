"""The `[fit]` table: the free parameters with their ranges, and the data sets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table
from qcde.experiment.fit import data_keys
from qcde.experiment.fit.data_keys import Place
from qcde.experiment.fit.setups import SymbolicDevice, Unknown
from qcde.experiment.language.quantities import Quantity, real_quantity
from qcde.experiment.language.units import TIME, Unit, parse_unit
from qcde.experiment.phrases import shown
from qcde.physics.measurement import DataSet, FitProblem, FreeParameter, typical_values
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


class WrittenFit(NamedTuple):
    problem: FitProblem
    parameters: Mapping[str, Quantity]
    """The free ones, as they are written."""
    units: Mapping[str, Unit]
    """Of their ranges."""
    carriers: Mapping[str, Mapping[str, str | float]]
    """By the key of each data table, those at which it was measured."""


def read_fit(table: Table, nominal: Callable[[str], Quantity], place_of: Callable[[Table], Place]) -> WrittenFit:
    """`nominal` gives a parameter as it is written, and `place_of` the device of a data table."""
    ranges = table.table("free")
    if not ranges.entries and ranges.is_sound:
        table.lacks("free", 'add the parameters to fit, as in free = { gain = ["1 MHz", "100 MHz"] }')
    if len(ranges.entries) > MOST_FREE:
        ranges.refuse(None, f"is past the limit of {MOST_FREE} parameters")
    if "data" not in table:
        table.lacks("data", "add a [[fit.data]] table")
    read = {name: found for name in ranges if (found := ranges.get(name, partial(_range, name, nominal), None))}
    tables = table.tables("data", data_keys.KEYS)
    if len(read) < len(ranges.entries) or not read:
        raise InputError()
    free = tuple(each for each, _ in read.values())
    units = {name: unit for name, (_, unit) in read.items()}
    unknowns = tuple(Unknown(name, units[name], value) for name, value in typical_values(free).items())
    written = {each.name: min(max(each.written, each.low), each.high) for each in free}
    data = []
    carriers = {}
    ratios: dict[str, Scalar] = {}
    for each in tables:
        with table.findings.gathering():
            place = place_of(each)
            own = tuple(unknown for unknown in unknowns if unknown.name in place.device.parameters)
            ratios |= _checked_ratios(SymbolicDevice(place.device, own))
            data_set, carriers[each.key] = data_keys.read_data_set(place, own, written)
            data.append(data_set)
    if len(data) < len(tables) or not data:
        raise InputError()
    if (count := sum(int(np.isfinite(each.readings).sum()) for each in data)) <= len(free):
        raise bad_input(ranges.key, f"{len(free)} parameters need more than the {count} readings that there are")
    free = tuple(replace(each, windows=tuple(_windows(each, units[each.name], data))) for each in free)
    return WrittenFit(FitProblem(free, tuple(data), ratios), {name: nominal(name) for name in read}, units, carriers)


def _range(name: str, nominal: Callable[[str], Quantity], value: object) -> tuple[FreeParameter, Unit]:
    written = nominal(name)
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


def _checked_ratios(symbolic: SymbolicDevice) -> dict[str, Scalar]:
    """T2/(2·T1) where it may move. H is tried first, as a term may lack its conjugate unseen while it is 0."""
    device = symbolic.device
    limits.check(device.scope.size, MOST_STATES, "the number of states in a fit", "system.levels")
    try:
        device.model(symbolic.device_scope(symbolic.typical))
    except InputError as error:
        if mistakes := [each for each in error.mistakes if "not Hermitian" in each.message]:
            raise InputError(*mistakes) from None
    lifetime = partial(device.sound.lifetime, scope=symbolic.device_scope({}))
    ratios = {
        name: lifetime("t2", name) / (2 * lifetime("t1", name)) for name in device.sound.t2 if name in device.sound.t1
    }
    return {name: ratio for name, ratio in ratios.items() if ratio.variables}
