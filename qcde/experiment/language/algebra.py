"""The values of expressions: sums of scalar functions, each with a number or a matrix as its weight.

Constant factors go into the weights, and equal functions share one, so that a Hamiltonian has few terms.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.language import coefficients
from qcde.experiment.language.operators import Matrix, MatrixArithmetic, check_entries, identity
from qcde.experiment.language.units import PURE, Dimension
from qcde.scalar import ONE, Constant, Scalar, Variable, call, constant


@dataclass(frozen=True, eq=False)
class Value:
    """A scalar if `size` is None, and else an operator on that many states."""

    parts: Mapping[Scalar, Any]
    dimension: Dimension = PURE
    size: int | None = None

    @property
    def is_constant(self) -> bool:
        return len(self.parts) == 1 and ONE in self.parts

    @property
    def constant(self) -> Any:
        return self.parts[ONE]

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each.data if self.size else each).all() for each in self.parts.values())

    @property
    def entries(self) -> int:
        return sum(matrix.nnz for matrix in self.parts.values()) if self.size else 0

    def tree(self) -> Scalar:
        """A scalar as one function."""
        terms = [constant(weight) * function for function, weight in self.parts.items()]
        return coefficients.checked(coefficients.joined("add", terms))

    def scaled(self, factor: complex, dimension: Dimension = PURE) -> Value:
        parts = {function: weight * factor for function, weight in self.parts.items()}
        return Value(parts, self.dimension * dimension, self.size)

    def adjoint(self) -> Value:
        def flipped(weight: Any) -> Any:
            return weight.conjugate().T.tocsr() if self.size else weight.conjugate()

        pairs = ((coefficients.conjugate(each), flipped(weight)) for each, weight in self.parts.items())
        return replace(self, parts=_merged(pairs))

    def on(self, size: int) -> Value:
        """As an operator: a scalar is that multiple of the identity."""
        return self if self.size else _scalar_times(self, operator(identity(size)))


def number(value: complex, dimension: Dimension = PURE) -> Value:
    return Value({ONE: value}, dimension)


def operator(matrix: Matrix) -> Value:
    return Value({ONE: matrix}, PURE, matrix.shape[0])


def add(values: list[Value]) -> Value:
    """The sum of values of one dimension."""
    size = max(value.size or 0 for value in values) or None
    alike = [value.on(size) if size else value for value in values]
    return Value(_merged(pair for value in alike for pair in value.parts.items()), values[0].dimension, size)


def multiply(left: Value, right: Value, arithmetic: MatrixArithmetic) -> Value:
    if left.size and right.size:
        return _operator_times(left, right, arithmetic)
    if left.size or (right.is_constant and not right.size):
        left, right = right, left
    if left.is_constant:
        return right.scaled(left.constant, left.dimension)
    if right.size:
        return _scalar_times(left, right)
    (first, first_weight) = _as_one_part(left)
    (second, second_weight) = _as_one_part(right)
    parts = {coefficients.product(first, second): first_weight * second_weight}
    return Value(parts, left.dimension * right.dimension)


def inverse(value: Value) -> Value:
    if value.size:
        raise bad_input(None, "there is no division by an operator")
    function, weight = _as_one_part(value)
    if weight == 0:
        raise bad_input(None, "it divides by 0")
    return Value({ONE if value.is_constant else 1 / function: 1 / weight}, value.dimension**-1)


def power(base: Value, exponent: Value, arithmetic: MatrixArithmetic) -> Value:
    if exponent.size or exponent.dimension != PURE:
        raise bad_input(None, "an exponent must be a scalar with no unit")
    fixed = exponent.constant.real if exponent.is_constant and not exponent.constant.imag else None
    if fixed is not None and abs(fixed) > limits.POWER:
        raise bad_input(None, f"an exponent may be at most {limits.POWER} in size, and this is {fixed:g}")
    if base.size:
        return _operator_power(base, base.size, fixed, arithmetic)
    if fixed is None and base.dimension != PURE:
        raise bad_input(None, f"the exponent of {base.dimension} must be a real constant")
    return _from_tree(base.tree() ** exponent.tree(), base.dimension ** (fixed or 0))


def apply(function: str, argument: Value) -> Value:
    """One of the functions of scalars."""
    if argument.size:
        hint = {"exp": "; expm is the exponential of an operator", "conj": "; dag is the adjoint"}
        raise bad_input(None, f"{function} takes a scalar, not an operator{hint.get(function, '')}")
    if function == "conj":
        return argument.adjoint()
    if function in ("real", "imag") and all(coefficients.is_real(each) for each in argument.parts):
        parts = {each: getattr(complex(weight), function) for each, weight in argument.parts.items()}
        return replace(argument, parts={each: part for each, part in parts.items() if part} or {ONE: 0.0})
    exponent = {"sqrt": 0.5, "abs": 1, "real": 1, "imag": 1}.get(function)
    if exponent is None and argument.dimension != PURE:
        raise bad_input(None, f"{function} needs a number with no unit, got {argument.dimension}")
    return _from_tree(call(function, argument.tree()), argument.dimension ** (exponent or 0))


def exponential(value: Value, arithmetic: MatrixArithmetic) -> Value:
    if not value.is_constant:
        raise bad_input(None, "expm takes an operator that holds no control and no t")
    if value.dimension != PURE:
        raise bad_input(None, f"expm needs an operator with no unit, got {value.dimension}")
    return operator(arithmetic.exponential(value.constant)) if value.size else apply("exp", value)


def _from_tree(tree: Scalar, dimension: Dimension) -> Value:
    if isinstance(tree, Constant):
        return number(tree.value, dimension)
    return Value({coefficients.checked(tree): 1.0}, dimension)


def _as_one_part(scalar: Value) -> tuple[Scalar, complex]:
    return next(iter(scalar.parts.items())) if len(scalar.parts) == 1 else (scalar.tree(), 1.0)


def _scalar_times(scalar: Value, other: Value) -> Value:
    """What is linear in the scalar keeps its own terms, and all the rest of it shares one."""
    parts = {each: weight for each, weight in scalar.parts.items() if _is_linear(each)}
    if rest := {each: weight for each, weight in scalar.parts.items() if each not in parts}:
        parts.update([_as_one_part(Value(rest))])
    _check_terms(len(parts) * len(other.parts))
    pairs = (
        (coefficients.product(first, second), matrix * weight)
        for first, weight in parts.items()
        for second, matrix in other.parts.items()
    )
    return Value(_merged(pairs), scalar.dimension * other.dimension, other.size)


def _is_linear(function: Scalar) -> bool:
    return isinstance(function, Constant | Variable)


def _operator_times(left: Value, right: Value, arithmetic: MatrixArithmetic) -> Value:
    _check_terms(len(left.parts) * len(right.parts))
    pairs = (
        (coefficients.product(first, second), arithmetic.product(first_matrix, second_matrix))
        for first, first_matrix in left.parts.items()
        for second, second_matrix in right.parts.items()
    )
    return Value(_merged(pairs), left.dimension * right.dimension, left.size)


def _operator_power(base: Value, size: int, exponent: float | None, arithmetic: MatrixArithmetic) -> Value:
    if exponent is None or exponent < 0 or exponent % 1:
        raise bad_input(None, "the exponent of an operator must be a whole number, 0 or more")
    result = base if exponent else operator(identity(size))
    for _ in range(int(exponent) - 1):
        result = _operator_times(result, base, arithmetic)
    return result


def _merged(pairs: Iterable[tuple[Scalar, Any]]) -> dict[Scalar, Any]:
    parts: dict[Scalar, Any] = {}
    entries = 0
    for function, weight in pairs:
        if (earlier := parts.get(function)) is not None:
            entries -= getattr(earlier, "nnz", 0)
            weight = earlier + weight
        parts[function] = weight
        entries += getattr(weight, "nnz", 0)
        check_entries(entries)
    _check_terms(len(parts))
    return parts


def _check_terms(count: int) -> None:
    limits.check(count, limits.TERMS, "the number of terms, once multiplied out,")
