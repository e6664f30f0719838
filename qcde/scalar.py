"""Scalar functions of real variables, as trees that can be evaluated on arrays and differentiated.

Values are complex in general. Constants are folded as a tree is built, so a derivative that does not
depend on any variable comes out as a `Constant`.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

TIME = "t"
SAMPLE_TIME = "t of the sample"
"""An optional value, a time within the sample that plays. A staircase reads it, and so has no jump at an edge."""


class Scalar:
    """A node of a tree. Combine nodes with `+ - * / **` and `call`."""

    @property
    def variables(self) -> frozenset[str]:
        raise NotImplementedError

    @property
    def continuous_variables(self) -> frozenset[str]:
        """Its variables, but without `t` where that only picks a value that is held for a whole sample."""
        return self.variables

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value, broadcast over the arrays in `values`."""
        raise NotImplementedError

    def derivative(self, name: str) -> Scalar:
        """The derivative by the real variable `name`."""
        raise NotImplementedError

    def walk(self) -> Iterator[Scalar]:
        """This node and all below it."""
        yield self

    def __add__(self, other: Scalar | complex) -> Scalar:
        return call("add", self, other)

    def __radd__(self, other: complex) -> Scalar:
        return call("add", other, self)

    def __sub__(self, other: Scalar | complex) -> Scalar:
        return self + -other

    def __rsub__(self, other: complex) -> Scalar:
        return other + -self

    def __neg__(self) -> Scalar:
        return call("multiply", -1, self)

    def __mul__(self, other: Scalar | complex) -> Scalar:
        return call("multiply", self, other)

    def __rmul__(self, other: complex) -> Scalar:
        return call("multiply", other, self)

    def __truediv__(self, other: Scalar | complex) -> Scalar:
        return call("divide", self, other)

    def __rtruediv__(self, other: complex) -> Scalar:
        return call("divide", other, self)

    def __pow__(self, other: Scalar | complex) -> Scalar:
        return call("power", self, other)


@dataclass(frozen=True)
class Constant(Scalar):
    value: complex

    @property
    def variables(self) -> frozenset[str]:
        return frozenset()

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return self.value

    def derivative(self, name: str) -> Scalar:
        return ZERO


@dataclass(frozen=True)
class Variable(Scalar):
    name: str

    @property
    def variables(self) -> frozenset[str]:
        return frozenset([self.name])

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return values[self.name]

    def derivative(self, name: str) -> Scalar:
        return ONE if name == self.name else ZERO


@dataclass(frozen=True)
class Call(Scalar):
    function: str
    arguments: tuple[Scalar, ...]

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(argument.variables for argument in self.arguments))

    @property
    def continuous_variables(self) -> frozenset[str]:
        return frozenset().union(*(argument.continuous_variables for argument in self.arguments))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return _RULES[self.function].value(*(argument.evaluate(values) for argument in self.arguments))

    def derivative(self, name: str) -> Scalar:
        slopes = [argument.derivative(name) for argument in self.arguments]
        if all(slope == ZERO for slope in slopes):
            return ZERO
        return _RULES[self.function].slope(*self.arguments, *slopes)

    def walk(self) -> Iterator[Scalar]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()


class Pieces:
    """A piecewise polynomial on the whole real line, equal to any other of the same numbers.

    Column k of `coefficients` holds from break k − 1 to break k, in falling powers of the distance from break k − 1.
    Column 0 holds before the first break, in powers of the distance from that.
    """

    def __init__(self, breaks: Any, coefficients: Any, name: str) -> None:
        self.breaks = breaks
        self.coefficients = coefficients
        self.name = name
        self.degree = len(coefficients) - 1
        self._digest = hashlib.sha256(name.encode() + breaks.tobytes() + coefficients.tobytes()).hexdigest()[:32]

    def __repr__(self) -> str:
        return f"Pieces({self._digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pieces) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __call__(self, argument: Any) -> Any:
        place = np.real(argument)
        piece = self.breaks.searchsorted(place, "right")
        distance = place - self.breaks[np.maximum(piece - 1, 0)]
        value = self.coefficients[0, piece]
        for row in self.coefficients[1:]:
            value = value * distance + row[piece]
        return value

    @cached_property
    def slope(self) -> Pieces:
        return Pieces(self.breaks, self.coefficients[:-1] * np.arange(self.degree, 0, -1)[:, None], self.name)


@dataclass(frozen=True)
class Piecewise(Scalar):
    """A spline of a real argument, or a staircase of `t`. Derivatives leave out a staircase's jumps."""

    pieces: Pieces
    argument: Scalar

    @property
    def variables(self) -> frozenset[str]:
        return self.argument.variables

    @property
    def continuous_variables(self) -> frozenset[str]:
        return frozenset() if self._is_held else self.argument.continuous_variables

    @property
    def _is_held(self) -> bool:
        return self.pieces.degree == 0 and self.argument == Variable(TIME)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        if self._is_held and SAMPLE_TIME in values:
            return self.pieces(values[SAMPLE_TIME])
        return self.pieces(self.argument.evaluate(values))

    def derivative(self, name: str) -> Scalar:
        if not self.pieces.degree:
            return ZERO
        return Piecewise(self.pieces.slope, self.argument) * self.argument.derivative(name)

    def walk(self) -> Iterator[Scalar]:
        yield self
        yield from self.argument.walk()


ZERO = Constant(0.0)
ONE = Constant(1.0)


def constant(value: complex) -> Constant:
    """A constant, kept real where it can be so that real trees evaluate in real arithmetic."""
    value = complex(value)
    return Constant(value.real if value.imag == 0 else value)


def call(function: str, *arguments: Scalar | complex) -> Scalar:
    """`function` of the arguments. A constant that overflows folds to inf or nan, for the caller to refuse."""
    nodes = tuple(each if isinstance(each, Scalar) else constant(each) for each in arguments)
    if all(isinstance(node, Constant) for node in nodes):
        with np.errstate(all="ignore"):
            return constant(Call(function, nodes).evaluate({}))
    return _shortcut(function, nodes) or Call(function, nodes)


def substituted(function: Scalar, numbers: Mapping[str, float]) -> Scalar:
    """The function with some of its variables given as numbers."""
    if function.variables.isdisjoint(numbers):
        return function
    if function.variables <= numbers.keys():
        with np.errstate(all="ignore"):
            return constant(function.evaluate({name: np.float64(numbers[name]) for name in function.variables}))
    if isinstance(function, Piecewise):
        return Piecewise(function.pieces, substituted(function.argument, numbers))
    assert isinstance(function, Call)
    return call(function.function, *(substituted(each, numbers) for each in function.arguments))


def _shortcut(function: str, nodes: tuple[Scalar, ...]) -> Scalar | None:
    first = nodes[0]
    last = nodes[-1]
    if function == "add" and ZERO in nodes:
        return last if first == ZERO else first
    if (function == "multiply" and ZERO in nodes) or (function == "divide" and first == ZERO):
        return ZERO
    if function == "multiply" and first == ONE:
        return last
    if function in ("multiply", "divide", "power") and last == ONE:
        return first
    return None


def _erf(value: Any) -> Any:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(value)


def _power(base: Any, exponent: Any) -> Any:
    whole = np.isrealobj(exponent) and np.all(exponent == np.round(exponent))
    return np.power(base, exponent) if whole else np.emath.power(base, exponent)


def _power_slope(base: Scalar, exponent: Scalar, d_base: Scalar, d_exponent: Scalar) -> Scalar:
    return exponent * base ** (exponent - 1) * d_base + base**exponent * call("log", base) * d_exponent


@dataclass(frozen=True)
class _Rule:
    value: Callable[..., Any]
    slope: Callable[..., Scalar]
    """From the arguments, followed by their derivatives."""


_RULES = {
    "add": _Rule(np.add, lambda a, b, da, db: da + db),
    "multiply": _Rule(np.multiply, lambda a, b, da, db: da * b + a * db),
    "divide": _Rule(np.divide, lambda a, b, da, db: da / b - a * db / b**2),
    "power": _Rule(_power, _power_slope),
    "exp": _Rule(np.exp, lambda a, da: call("exp", a) * da),
    "log": _Rule(np.emath.log, lambda a, da: da / a),
    "sin": _Rule(np.sin, lambda a, da: call("cos", a) * da),
    "cos": _Rule(np.cos, lambda a, da: -call("sin", a) * da),
    "tan": _Rule(np.tan, lambda a, da: da / call("cos", a) ** 2),
    "asin": _Rule(np.emath.arcsin, lambda a, da: da / call("cos", call("asin", a))),
    "acos": _Rule(np.emath.arccos, lambda a, da: -da / call("sin", call("acos", a))),
    "atan": _Rule(np.arctan, lambda a, da: da / (1 + a**2)),
    "sinh": _Rule(np.sinh, lambda a, da: call("cosh", a) * da),
    "cosh": _Rule(np.cosh, lambda a, da: call("sinh", a) * da),
    "tanh": _Rule(np.tanh, lambda a, da: (1 - call("tanh", a) ** 2) * da),
    "erf": _Rule(_erf, lambda a, da: 2 / math.sqrt(math.pi) * call("exp", -(a**2)) * da),
    "sqrt": _Rule(np.emath.sqrt, lambda a, da: da / (2 * call("sqrt", a))),
    "abs": _Rule(np.abs, lambda a, da: call("real", call("conj", a) * da) / call("abs", a)),
    "conj": _Rule(np.conj, lambda a, da: call("conj", da)),
    "real": _Rule(np.real, lambda a, da: call("real", da)),
    "imag": _Rule(np.imag, lambda a, da: call("imag", da)),
}

FUNCTIONS = frozenset(_RULES) - {"add", "multiply", "divide", "power"}
"""The functions of one argument that users may call by name."""
