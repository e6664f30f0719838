"""The scalar functions that multiply operators, in a form in which equal ones are seen to be equal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.scalar import ONE, Call, Constant, Piecewise, Scalar, call

_DEEPEST = 3 * limits.EXPRESSION_DEPTH


def joined(function: str, operands: Sequence[Scalar]) -> Scalar:
    """The sum or product as a balanced tree, which stays shallow however many operands it has."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return call(function, joined(function, operands[:half]), joined(function, operands[half:]))


def product(first: Scalar, second: Scalar) -> Scalar:
    if first is ONE or second is ONE:
        return second if first is ONE else first
    return checked(joined("multiply", sorted([*_factors(first), *_factors(second)], key=repr)))


def conjugate(coefficient: Scalar) -> Scalar:
    if isinstance(coefficient, Call) and coefficient.function == "conj":
        return coefficient.arguments[0]
    return coefficient if is_real(coefficient) else call("conj", coefficient)


def is_real(tree: Scalar) -> bool:
    """True only where the form of the tree proves it."""
    if isinstance(tree, Piecewise):
        return tree.pieces.coefficients.dtype.kind != "c"
    if not isinstance(tree, Call):
        return not (isinstance(tree, Constant) and tree.value.imag)
    if tree.function in ("abs", "real", "imag"):
        return True
    if tree.function in ("asin", "acos"):
        return False
    first = tree.arguments[0]
    last = tree.arguments[-1]
    whole_power = isinstance(last, Constant) and last.value.real % 1 == 0
    may_branch = tree.function in ("sqrt", "log") or (tree.function == "power" and not whole_power)
    if may_branch and not (isinstance(first, Call) and first.function in ("abs", "exp")):
        return False
    return all(is_real(argument) for argument in tree.arguments)


def checked(tree: Scalar) -> Scalar:
    """Refuse a tree that has grown too large, as nested powers of operators can make it."""
    size = 0
    pending = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        size += 1
        if size > limits.COEFFICIENT_SIZE or depth > _DEEPEST:
            limit = f"{limits.COEFFICIENT_SIZE:,} operations, {_DEEPEST} deep"
            raise bad_input(None, f"a function of the controls and t grows past the limit of {limit}")
        if isinstance(node, Call):
            pending += [(argument, depth + 1) for argument in node.arguments]
        elif isinstance(node, Piecewise):
            pending.append((node.argument, depth + 1))
    return tree


def _factors(tree: Scalar) -> Iterator[Scalar]:
    if isinstance(tree, Call) and tree.function == "multiply":
        for argument in tree.arguments:
            yield from _factors(argument)
    else:
        yield tree
