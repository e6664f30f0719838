"""Finding where a coefficient grows without bound, which no integrator can cross."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qcde.arrays import Reals
from qcde.scalar import Call, Constant, Scalar, call

_GRID = 2049
_CANDIDATES = 16
_ZOOM = np.linspace(-1, 1, 65)
_ZOOMS = 8
_APPROACH = np.array([1e-4, 1e-6, 1e-8, 1e-10])
"""Distances, as shares of the range. Over them a narrow peak levels off and a removable 0/0 never rises."""
_GROWTH = 3


def find_pole(function: Scalar, name: str, low: float, high: float, others: Mapping[str, Any]) -> float | None:
    """A value of the variable `name`, from `low` to `high`, at which `function` or a phase in it has a pole."""
    places = (_pole_of(part, name, low, high, others) for part in (function, *_phases(function)))
    return next((place for place in places if place is not None), None)


def _pole_of(function: Scalar, name: str, low: float, high: float, others: Mapping[str, Any]) -> float | None:

    def size(of: Scalar, shares: Reals) -> Reals:
        return np.abs(of.evaluate({**others, name: low + (high - low) * shares}))

    with np.errstate(all="ignore"):
        for divisor in dict.fromkeys(_divisors(function)):
            if name not in divisor.variables:
                continue
            step = 1 / (_GRID - 1)
            shares = _dips(size(divisor, np.linspace(0, 1, _GRID)))
            for _ in range(_ZOOMS):
                near = np.clip(shares[:, None] + step * _ZOOM, 0, 1)
                lowest = np.nan_to_num(size(divisor, near), nan=np.inf).argmin(axis=1)
                step = step * (_ZOOM[1] - _ZOOM[0])
                shares = near[np.arange(len(near)), lowest]
            for side in (1, -1):
                near = shares[:, None] + side * _APPROACH
                sizes = np.where((near >= 0) & (near <= 1), size(function, near), np.nan)
                grows = (sizes[:, 1:] >= _GROWTH * sizes[:, :-1]).all(axis=1) & (sizes[:, 0] > 0)
                if grows.any():
                    return low + (high - low) * round(float(shares[grows].min()), 9)
    return None


def _divisors(function: Scalar) -> Iterator[Scalar]:
    """The parts at whose zeros the function may have a pole."""
    if not isinstance(function, Call):
        return
    first = function.arguments[0]
    last = function.arguments[-1]
    if function.function == "divide":
        yield last
    elif function.function == "tan":
        yield call("cos", first)
    elif function.function == "power" and not (isinstance(last, Constant) and last.value.real >= 0):
        yield first
    for argument in function.arguments:
        yield from _divisors(argument)


def _phases(function: Scalar) -> Iterator[Scalar]:
    """The parts at whose poles the function oscillates without end."""
    if not isinstance(function, Call):
        return
    if function.function in ("sin", "cos", "tan"):
        yield function.arguments[0]
    elif function.function == "exp":
        yield call("imag", function.arguments[0])
    for argument in function.arguments:
        yield from _phases(argument)


def _dips(sizes: Reals) -> Reals:
    """Where on the grid, from 0 to 1, the deepest local minima lie."""
    walled = np.concatenate([[np.inf], sizes, [np.inf]])
    dips = np.flatnonzero((sizes < walled[:-2]) & (sizes <= walled[2:]))
    return dips[np.argsort(sizes[dips])[:_CANDIDATES]] / (len(sizes) - 1)
