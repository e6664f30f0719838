"""The shapes by name. A new shape is a parametrization, or a basis or an envelope for one, and a line in `SHAPES`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.zero_area import ZeroArea
from qcde.pulses.shapes.formula import Formula
from qcde.pulses.shapes.gaussian import drag, gaussian
from qcde.pulses.shapes.parametrization import Parametrization, must_remove_area
from qcde.pulses.shapes.piecewise import Piecewise
from qcde.pulses.shapes.series import Series, fourier_basis, spline_basis

Kind = Literal["control", "time", "frequency"]


@dataclass(frozen=True)
class Shape:
    parametrization: Callable[[Control, Grid], Parametrization]
    keys: tuple[str, ...] = ()
    """The keys of a control that belong to this shape."""
    required: tuple[str, ...] = ()
    numbers: Mapping[str, Kind] = field(default_factory=dict)
    """The names that `free` may hold, and what each measures. A formula has names of its own."""
    iq_only: bool = False
    is_series: bool = False
    """Whether it is a sum of fixed waveforms, scaled to fit."""
    has_free_values: bool = False
    """Whether each sample or segment can move by itself."""


def segments(control: Control) -> int | None:
    """How many flat stretches the pulse has, if not one for each sample."""
    return control.shape.segments or (1 if control.shape.name == "constant" else None)


def moves_by_bits(control: Control) -> bool:
    """Whether single samples can move by a bit. Those of a shape with numbers of its own are only rounded."""
    return bool(control.bits) and SHAPES[control.shape.name].has_free_values


def _free_values(control: Control, grid: Grid) -> Parametrization:
    return (ZeroArea if must_remove_area(control) else Piecewise)(control, grid, segments(control))


_BELL: dict[str, Kind] = {"amplitude": "control", "sigma": "time"}

SHAPES: Mapping[str, Shape] = {
    "piecewise": Shape(_free_values, ("segments",), has_free_values=True),
    "constant": Shape(_free_values, ("segments",), has_free_values=True),
    "spline": Shape(partial(Series, make_basis=spline_basis), ("knots",), is_series=True),
    "fourier": Shape(partial(Series, make_basis=fourier_basis), ("terms",), is_series=True),
    "gaussian": Shape(gaussian, ("free",), numbers=_BELL),
    "drag": Shape(drag, ("free",), numbers={**_BELL, "beta": "time", "detuning": "frequency"}, iq_only=True),
    "formula": Shape(Formula, ("formula", "free"), required=("formula",)),
}
