"""Columns with units, and columns of times that were rounded when they were saved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Context
from typing import TYPE_CHECKING

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.files.tables import DataTable
from qcde.experiment.text import quoted

if TYPE_CHECKING:
    from qcde.experiment.language.units import Unit

TIME_NAMES = ("time", "t")

_ANY_SIZE = Context(prec=800, traps=[])


def unit_factor(table: DataTable, position: int, unit: str) -> float:
    """What takes a column to `unit`. A unit is never assumed."""
    name, given = table.headings[position]
    if given == unit or (not unit and given in ("1", "-", "rad")):
        return 1.0
    if not given:
        advice = f"write the header as {quoted(f'{name} [{unit}]')}, or with the unit that the values are in"
        raise table.header_error(f"has no unit, and the experiment has units; {advice}", position)
    if not unit:
        fix = f"convert the values to the experiment's bare numbers, and write the header as {quoted(name)}"
        message = f"is in {quoted(given)}, and the experiment gives it no unit; {fix}"
        raise table.header_error(message, position)
    from qcde.experiment.language.units import conversion  # not needed for the files that qcde wrote

    try:
        return conversion(given, unit)
    except InputError as error:
        raise table.header_error(error.mistakes[0].message, position) from None


def column_unit(table: DataTable, position: int, text: str | None = None) -> Unit:
    """The unit in a column's heading, or that in `text`, a part of it."""
    from qcde.experiment.language.units import parse_unit

    name, written = table.headings[position]
    text = written if text is None else text
    if len(name) > 1 and (name + written).isupper() and text.startswith("MV"):
        fix = "write mV, or for megavolts write the column's name in small letters"
        raise table.header_error(f"is all in capitals, so MV may be milli or mega; {fix}", position)
    try:
        return parse_unit("" if text in ("1", "-") else text)
    except InputError as error:
        raise table.header_error(error.mistakes[0].message, position) from None


def converted(cells: Sequence[str], factor: float) -> Reals:
    """The numbers times a factor. A power of ten moves the point, so 0.15 GHz is exactly 150 MHz."""
    if factor == 1:
        return np.array([float(cell) for cell in cells])
    power = round(math.log10(factor))
    if math.isclose(factor, 10.0**power, rel_tol=1e-12):
        return np.array([float(_ANY_SIZE.create_decimal(cell).scaleb(power, _ANY_SIZE)) for cell in cells])
    return np.array([float(cell) * factor for cell in cells])


def rounding(cells: Sequence[str]) -> Reals:
    """How far each number may be from the one that was rounded to give it.

    Trailing zeros are often dropped, so the longest cells show how many decimals or digits were kept.
    """
    numbers = [_ANY_SIZE.create_decimal(cell) for cell in cells]
    last_place = min(int(number.as_tuple().exponent) for number in numbers)
    digits = max(len(number.as_tuple().digits) for number in numbers)
    places = [max(last_place, n.adjusted() + 1 - digits) if n else last_place for n in numbers]
    return 0.5 * 10.0 ** np.clip(places, -300, 300)


def first_off_grid(times: Reals, expected: Reals, slack: Reals, step: float) -> int | None:
    """The first time that is not the expected one, rounded by `slack` at most."""
    # However few digits a time has, it must still say which sample is meant, or have three of them.
    slack = np.minimum(slack, np.maximum(0.25 * step, 5e-3 * np.abs(expected)))
    off = np.abs(times - expected) > slack + 1e-6 * np.maximum(np.abs(expected), step)
    return int(np.argmax(off)) if off.any() else None
