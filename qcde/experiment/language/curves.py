"""Tables of numbers as functions: a natural cubic spline through measured rows, or a value held for each sample."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.coefficients import checked
from qcde.experiment.language.units import PURE, Dimension
from qcde.experiment.phrases import with_unit
from qcde.scalar import ONE, TIME, Pieces, Piecewise, Scalar, Variable

_SLACK = 1e-9
"""The share of a curve's range by which rounding may take an argument past its end."""
_TRIALS = 8192
_MOST_CORNERS = 12


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of one real argument, in the units of all computation."""

    name: str
    pieces: Pieces
    dimension: Dimension = PURE
    argument: Dimension = PURE
    argument_unit: tuple[float, str] = (1.0, "")
    """The size and the name of the unit in which the file gives the argument."""
    is_bounded: bool = True
    """Whether an argument beyond the rows is refused."""

    @property
    def is_held(self) -> bool:
        return self.pieces.degree == 0

    def __call__(self, argument: Value) -> Value:
        if argument.size or argument.dimension != self.argument:
            got = "an operator" if argument.size else argument.dimension
            raise bad_input(None, f"the curve {self.name} takes {self.argument}, got {got}")
        if self.is_held and argument.tree() != Variable(TIME):
            raise bad_input(None, f"{self.name} has a value for each sample, so it can only stand as {self.name}(t)")
        if argument.is_constant:
            self.require_covered(np.atleast_1d(argument.constant))
            return Value({ONE: self.pieces(argument.constant).item()}, self.dimension)
        return Value({checked(Piecewise(self.pieces, argument.tree())): 1.0}, self.dimension)

    def require_covered(self, arguments: Array, why: str = "") -> None:
        low, high = self.pieces.breaks[[0, -1]]
        key = f"curves.{self.name}"
        slack = _SLACK * (high - low)
        if np.abs(arguments.imag).max() > slack:
            raise bad_input(key, "takes a real argument, and gets a complex one; give it real(…) or abs(…) of that")
        beyond = np.nan_to_num(np.maximum(low - arguments.real, arguments.real - high), nan=0)
        if self.is_bounded and beyond.max() > slack:
            size, unit = self.argument_unit
            first, last, reached = (with_unit(x / size, unit) for x in (low, high, arguments.real[beyond.argmax()]))
            found = f"has rows from {first} to {last}, and its argument can reach {reached}{why}"
            raise bad_input(key, f"{found}; add rows that cover it, or narrow what the argument depends on")


def natural_spline(arguments: Reals, values: Reals, name: str) -> Pieces:
    """The cubic spline with no curvature at its ends, beyond which it goes on straight."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    spline = CubicSpline(arguments, values, bc_type="natural")
    before, after = ([0, 0, spline(arguments[end], 1), values[end]] for end in (0, -1))
    return Pieces(arguments, np.column_stack([before, spline.c, after]), name)


def staircase(edges: Reals, values: Array, name: str) -> Pieces:
    """Value k from edge k to edge k + 1, and 0 outside them."""
    return Pieces(edges, np.pad(values, 1)[None], name)


def check_arguments(
    function: Scalar, curves: Mapping[str, Curve], ranges: Mapping[tuple[str, ...], tuple[float, float]], why: str = ""
) -> None:
    """Refuse a function in which a curve's argument can leave its rows.

    A range is that of one real variable, or of the magnitude of two. The arguments are tried at all corners of the
    ranges, which is exact where they are monotonic, and at many points in between.
    """
    for node in dict.fromkeys(function.walk()):
        if isinstance(node, Piecewise) and node.pieces.degree:
            own = {names: ends for names, ends in ranges.items() if not node.variables.isdisjoint(names)}
            with np.errstate(all="ignore"):
                curves[node.pieces.name].require_covered(np.asarray(node.argument.evaluate(dict(_trials(own)))), why)


def _trials(ranges: Mapping[tuple[str, ...], tuple[float, float]]) -> Iterator[tuple[str, Reals]]:
    random = np.random.default_rng(0)
    shares = np.clip(random.uniform(-0.2, 1.2, (_TRIALS, len(ranges))), 0, 1)
    if len(ranges) <= _MOST_CORNERS:
        shares[: 2 ** len(ranges)] = list(itertools.product([0, 1], repeat=len(ranges)))
    for share, (names, (low, high)) in zip(shares.T, ranges.items(), strict=True):
        angles = random.integers(0, 64, _TRIALS) * np.pi / 32 if len(names) == 2 else 0
        values = (low + (high - low) * share) * np.exp(1j * angles)
        yield from zip(names, (values.real, values.imag), strict=False)
