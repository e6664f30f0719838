"""The numbers of a result's shapes, as a person reads them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from qcde.experiment.language.units import conversion
from qcde.experiment.phrases import frequency_unit
from qcde.pulses.shapes.registry import SHAPES
from qcde.runs.result import Result


class ShapeNumber(NamedTuple):
    name: str
    value: float
    unit: str


def shape_numbers(result: Result) -> dict[str, list[ShapeNumber]]:
    """By control. A series is left out: its lists are too long to read, and a part of them would mislead."""
    units = result.experiment.units
    played = result.record.shape_parameters or {}
    found = {}
    for control in result.experiment.problem.controls:
        numbers = played.get(control.name)
        if not numbers or not all(map(_is_one_number, numbers.values())):
            continue
        kinds = SHAPES[control.shape.name].numbers
        own_units = units.free.get(control.name, {})
        found[control.name] = [
            number
            for name, value in numbers.items()
            for number in _readable(name, value, own_units.get(name, units.controls[control.name]), kinds.get(name))
        ]
    return found


def _is_one_number(value: Any) -> bool:
    return isinstance(value.get("i") if isinstance(value, dict) else value, int | float)


def _readable(name: str, value: Any, unit: str, kind: str | None) -> Iterator[ShapeNumber]:
    if isinstance(value, dict):
        yield ShapeNumber(name, math.hypot(value["i"], value["q"]), unit)
        yield ShapeNumber("phase", round(math.degrees(math.atan2(value["q"], value["i"])), 4), "deg")
    elif kind == "frequency" and unit:
        hertz = value * conversion(unit, "Hz")
        prefixed, size = frequency_unit(abs(hertz))
        yield ShapeNumber(name, hertz / size, prefixed)
    else:
        yield ShapeNumber(name, value, unit)
