"""A control's `shape`, and the keys that belong to it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.two_pi import warn_of_two_pi
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_text, check_name, one_of, whole
from qcde.experiment.language.curves import check_arguments
from qcde.experiment.language.expressions import evaluate
from qcde.experiment.language.quantities import real_quantity
from qcde.experiment.language.syntax import parse
from qcde.experiment.language.units import Unit
from qcde.experiment.phrases import listed, shown
from qcde.pulses.control import ShapeSettings
from qcde.pulses.shapes.registry import SHAPES
from qcde.scalar import TIME, Scalar

SHAPE_KEYS: forms.Keys = {
    "segments": forms.whole("The number of flat stretches of a piecewise shape."),
    "knots": forms.whole("The number of knots of a spline."),
    "terms": forms.whole("The number of terms of a Fourier series."),
    "free": forms.by_name(
        "The shape's numbers, each with its range [low, high] or a fixed value.",
        forms.one_or_more("", forms.quantity()),
    ),
    "formula": forms.text("An expression in t, the duration T, the parameters and the names in `free`."),
}
_DURATION = "T"
_Range = tuple[float, float]


def read_shape(
    table: Table, unit: Unit | None, definitions: Definitions, duration: float | None
) -> tuple[ShapeSettings, dict[str, str]]:
    """The shape, and the name of the unit of each of its numbers."""
    name = table.get("shape", one_of(*SHAPES), None) if "shape" in table else "piecewise"
    if name is None:
        return ShapeSettings(), {}
    _check_keys(table, name)
    count = whole(1, limits.SAMPLES)
    segments, knots, terms = (table.get(key, count, None) for key in ("segments", "knots", "terms"))
    if unit is None or duration is None or "free" not in SHAPES[name].keys:
        return ShapeSettings(name, segments, knots, terms), {}
    formula = None
    if "formula" in SHAPES[name].keys:
        free, units = _own_numbers(table.table("free"), definitions)
        formula = table.get("formula", partial(_formula, table, unit, units, definitions, duration), None)
        if formula and table.is_sound:
            with table.findings.gathering():
                ranges: dict[tuple[str, ...], _Range] = {(number,): ends for number, ends in free.items()}
                check_arguments(formula, definitions.curves, ranges | {(TIME,): (0.0, duration)})
    else:
        kinds = {"control": unit, "time": definitions.clock.time, "frequency": definitions.clock.rate}
        units = {number: kinds[kind] for number, kind in SHAPES[name].numbers.items()}
        free = _known_numbers(table.table("free", units), units)
    names = {number: each.name for number, each in units.items()}
    return ShapeSettings(name, segments, knots, terms, formula, free), names


def _check_keys(table: Table, name: str) -> None:
    for key in SHAPE_KEYS:
        if key not in SHAPES[name].keys:
            owners = listed(shown(other) for other, shape in SHAPES.items() if key in shape.keys)
            table.forbid([key], f"belongs to shape = {owners}, and this control's shape is {shown(name)}")
        elif key in SHAPES[name].required and key not in table:
            table.lacks(key, f"shape = {shown(name)} needs it")


def _known_numbers(free: Table, units: Mapping[str, Unit]) -> dict[str, _Range]:
    ranges = {name: free.get(name, partial(_range, unit=unit), None) for name, unit in units.items()}
    return {name: ends for name, ends in ranges.items() if ends}


def _own_numbers(free: Table, definitions: Definitions) -> tuple[dict[str, _Range], dict[str, Unit]]:
    for name in free:
        with free.findings.gathering(free.key_of(name)):
            check_name(name)
            if name in (TIME, _DURATION, "pi") or name in definitions.parameters:
                raise bad_input(None, f"the name {shown(name)} already has a meaning in a formula; choose another")
    units = free.each(_unit_of_range)
    ranges = _known_numbers(free, units)
    return ranges, units


def _ends(value: object) -> list[object]:
    if isinstance(value, list) and len(value) != 2:
        raise bad_input(None, f"needs [low, high], or one value to fix it, got {shown(value)}")
    return value if isinstance(value, list) else [value, value]


def _unit_of_range(value: object) -> Unit:
    low, high = map(real_quantity, _ends(value))
    return low.unit if high.is_bare_zero else high.unit


def _range(value: object, unit: Unit) -> _Range:
    low, high = (real_quantity(end).to(unit).real for end in _ends(value))
    if low > high:
        raise bad_input(None, f"needs the lower end first, got {shown(value)}")
    return low, high


def _formula(
    table: Table,
    unit: Unit,
    units: Mapping[str, Unit],
    definitions: Definitions,
    duration: float,
    text: object,
) -> Scalar:
    tree = parse(as_text(text))
    time = definitions.clock.time
    if _DURATION in tree.names and _DURATION in definitions.parameters:
        raise bad_input(None, "T is the duration here, and also a parameter; rename the parameter")
    scalars = definitions.constants() | {name: definitions.variable(name, each) for name, each in units.items()}
    scalars |= {TIME: definitions.variable(TIME, time), _DURATION: definitions.constant(duration, time)}
    free = table.entries.get("free", {})
    if not isinstance(free, dict):
        raise InputError()
    value = evaluate(tree, definitions.scope(scalars, {}, free.keys() - units.keys()))
    if value.size:
        raise bad_input(None, "an operator has no place: this needs a scalar")
    if value.dimension != unit.dimension:
        raise bad_input(None, f"must be {unit.dimension}, as max is, and {shown(tree.text)} is {value.dimension}")
    for name in units.keys() - tree.names:
        table.findings.warn(table.key_of(f"free.{name}"), "the formula does not use it")
    parameters = {name: each.unit for name, each in definitions.parameters.items()}
    warn_of_two_pi(tree, {**parameters, **units}, table.key_of("formula"), table.findings)
    return value.scaled(1 / definitions.clock.factor(unit)).tree()
