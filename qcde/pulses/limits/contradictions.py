"""Limits that contradict each other, or that leave a control nothing to play."""

from __future__ import annotations

from collections.abc import Iterator

from qcde.errors import Mistake
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.free_samples import FreeSamples
from qcde.pulses.quantization.bits import Codes
from qcde.pulses.shapes.parametrization import must_remove_area
from qcde.pulses.shapes.registry import SHAPES, segments

Faults = Iterator[tuple[str, str]]


def contradictions(control: Control, grid: Grid) -> list[Mistake]:
    """The mistakes of the first kind that has any, since later checks rest on earlier ones."""
    for check in (_ranges, _shape, _idle, _bits, _freedom):
        faults = list(check(control, grid))
        if faults:
            return [Mistake(message, f"controls.{control.name}.{key}") for key, message in faults]
    return []


def _ranges(control: Control, grid: Grid) -> Faults:
    if control.iq and control.high <= 0:
        yield "max", f"bounds a magnitude, so it must be above 0, got {control.high:g}"
    elif control.low >= control.high:
        yield "max", f"must be above min, got {_bounds(control)}. Make a value that never changes a parameter"
    if control.max_slew is not None and control.max_slew <= 0:
        yield "max_slew", f"must be above 0, got {control.max_slew:g}"
    peak = max(abs(control.low), abs(control.high))
    if control.full_scale is not None and control.full_scale < peak * (1 - 1e-12):
        rule = f"must cover the bounds, which reach {peak:g}, got {control.full_scale:g}"
        yield "full_scale", f"{rule}. Raise it or narrow the bounds"
    if control.bits is not None and not 2 <= control.bits <= 32:
        yield "bits", f"must be from 2 to 32, got {control.bits}"


def _shape(control: Control, grid: Grid) -> Faults:
    shape = control.shape
    count = segments(control)
    if SHAPES[shape.name].iq_only and not control.iq:
        yield "shape", f'"{shape.name}" needs two quadratures. Add iq = true'
    for key, value, least in (
        ("segments", shape.segments, 1),
        ("knots", shape.knots, 2),
        ("terms", shape.terms, 0),
    ):
        if value is not None and value < least:
            yield key, f"must be at least {least}, got {value}"
    for name, (low, high) in shape.free.items():
        if low > high:
            yield f"free.{name}", f"must be [low, high], got [{low:g}, {high:g}]. Swap them"
    if control.symmetry and count and count < grid.samples and grid.samples % count:
        nearest = min((n for n in range(1, grid.samples + 1) if grid.samples % n == 0), key=lambda n: abs(n - count))
        rule = f"must divide the {grid.samples} samples for the pulse to be symmetric, got {count}"
        yield "segments", f"{rule}. Try {nearest if nearest > 1 else grid.samples}"


def _about_idle(control: Control) -> Iterator[str]:
    """The keys that tie the samples to idle."""
    used = {
        "zero_ends": control.zero_ends,
        "zero_area": control.zero_area,
        "symmetry": control.symmetry == "odd",
    }
    return (key for key in used if used[key])


def _idle(control: Control, grid: Grid) -> Faults:
    idle = control.idle
    room = control.high - abs(idle) if control.iq else min(control.high - idle.real, idle.real - control.low)
    got = f"got idle = {_number(idle)} and {_bounds(control)}. Change idle or the bounds"
    for key in _about_idle(control):
        if key == "zero_ends" and room < 0:
            yield key, f"puts the first and last samples at idle, which must lie within the bounds, {got}"
        elif key != "zero_ends" and room <= 0:
            pulse = "an odd pulse" if key == "symmetry" else "a pulse of zero area"
            yield key, f"{pulse} needs room on both sides of idle, {got}"


def _bits(control: Control, grid: Grid) -> Faults:
    if control.bits is None:
        return
    codes = Codes(control, grid)
    bit = f"one bit is {codes.bit:g}"
    if codes.low >= codes.high:
        yield "bits", f"must leave two values within the bounds, but {bit} with {_bounds(control)}. Add bits"
        return
    if codes.step < 1:
        rule = f"must allow a step of one bit, but {bit} and it allows {(control.max_slew or 0) * grid.dt:g}"
        yield "max_slew", f"{rule} a sample. Raise it or add bits"
    for key in _about_idle(control):
        if abs(codes.idle * codes.bit - control.idle) > 1e-12 * control.scale:
            rule = f"with {key}, it must be a whole number of bits, but {bit} and it is {_number(control.idle)}"
            yield "idle", f"{rule}. The nearest is {_number(codes.idle * codes.bit, 15)}"
            return
        if key != "zero_ends" and not codes.low < codes.idle.real < codes.high:
            yield (
                key,
                f"needs a bit of room on both sides of idle, but {bit} with {_bounds(control)}. Add bits",
            )


def _freedom(control: Control, grid: Grid) -> Faults:
    count = segments(control)
    if FreeSamples(control, grid, count).size <= must_remove_area(control):
        *others, key = _about_idle(control)
        company = f"with {' and '.join(others)} " if others else ""
        unit, number = ("segment", count) if count and count < grid.samples else ("sample", grid.samples)
        got = f"{number} {unit}{'s' * (number > 1)}"
        yield key, f"{company}leaves only the idle pulse, as there is room for just {got}. Use more {unit}s"


def _bounds(control: Control) -> str:
    return f"max = {control.high:g}" if control.iq else f"min = {control.low:g}, max = {control.high:g}"


def _number(value: complex, digits: int = 6) -> str:
    return f"{value if value.imag else value.real:.{digits}g}"
