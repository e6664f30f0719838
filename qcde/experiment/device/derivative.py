"""H as a function of its parameters: ∂H/∂p, and H with some of them left in it as variables.

A term is differentiated exactly, by leaving p in its coefficients as a variable. Where p goes into a matrix, as
in an exponential or a circuit, central differences are extrapolated to a step of 0 (Ridders, Adv. Eng. Softw. 4, 75).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import as_operator
from qcde.experiment.language import algebra, coefficients
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.syntax import Node
from qcde.physics.operators import Operator, Term
from qcde.scalar import ONE, ZERO, Call, Constant, Scalar, Variable, call, constant

_FIRST_STEP = 0.02
"""As a share of the parameter, or of its unit if it is 0."""
_SHRINK = 2.0
_STEPS = 14
_ACCURACY = 1e-11


def hamiltonian_in(device: Device, scope: Scope, ranges: Mapping[str, tuple[float, float]]) -> Operator:
    """H as a function of the parameters in `ranges`, each of which has its value and its typical change there.

    It is exact, except where a parameter goes into a matrix, as in a circuit. Such a term is the parabola through
    the parameter's value and the two that lie one typical change away.
    """
    as_variables = scope.varying({name: device.definitions.variable(name, device.unit_of(name)) for name in ranges})

    def parabolas(term: Node) -> Iterator[Term]:
        centre = as_operator(evaluate(term, scope).on(scope.size), scope.levels)
        yield from centre
        for name in sorted(scope.dependencies(term.names) & ranges.keys()):
            value, step = ranges[name]
            x = (Variable(name) - value) / step
            yield from (Term(-x * x * each.coefficient, each.operator) for each in centre)
            for side in (1, -1):
                moved = as_operator(_moved(term, device, scope, name, value + side * step), scope.levels)
                yield from (Term(x * (x + side) / 2 * each.coefficient, each.operator) for each in moved)

    terms: list[Term] = []
    for term in device.sound.hamiltonian.terms:
        try:
            terms += as_operator(evaluate(term, as_variables).on(scope.size), scope.levels)
        except InputError:
            terms += parabolas(term)
    return tuple(terms)


def _moved(term: Node, device: Device, scope: Scope, name: str, value: float) -> Value:
    """The term at another value of one parameter."""
    moved = scope.varying({name: device.definitions.constant(value, device.unit_of(name))})
    return evaluate(term, moved).on(scope.size)


def hamiltonian_derivative(device: Device, scope: Scope, name: str, value: float) -> Operator:
    """At `name` = `value`, and per unit of the parameter as it was written."""
    as_variable = scope.varying({name: device.definitions.variable(name, device.unit_of(name))})

    def slope(term: Node) -> Value:
        try:
            return _exact(evaluate(term, as_variable).on(scope.size), name, value)
        except InputError:
            return _extrapolated(partial(_moved, term, device, scope, name), value)

    slopes = [each for each in map(slope, device.sound.hamiltonian.terms) if each.parts]
    if not slopes:
        return ()
    if not (total := algebra.add(slopes)).is_finite:
        raise bad_input(None, f"has no derivative by {name} at {value:g}")
    return tuple(term for term in as_operator(total, scope.levels) if term.matrix.nnz)


def _exact(term: Value, name: str, value: float) -> Value:
    slopes = []
    for function, matrix in term.parts.items():
        if (slope := _substituted(function.derivative(name), name, value)) != ZERO:
            factor, rest = _split(slope)
            slopes.append(replace(term, parts={rest: matrix * factor}))
    return algebra.add(slopes) if slopes else replace(term, parts={})


def _substituted(tree: Any, name: str, value: float) -> Any:
    if isinstance(tree, Variable):
        return constant(value) if tree.name == name else tree
    if not isinstance(tree, Scalar) or name not in tree.variables:
        return tree
    if isinstance(tree, Call):
        return call(tree.function, *(_substituted(each, name, value) for each in tree.arguments))
    assert is_dataclass(tree)
    return replace(tree, **{each.name: _substituted(getattr(tree, each.name), name, value) for each in fields(tree)})


def _split(tree: Scalar) -> tuple[complex, Scalar]:
    """A constant factor and the rest, so that terms with the same function are merged."""
    if not tree.variables:
        return complex(tree.evaluate({})), ONE
    if isinstance(tree, Call) and tree.function == "multiply":
        (first, left), (second, right) = map(_split, tree.arguments)
        return first * second, coefficients.product(left, right)
    if isinstance(tree, Call) and tree.function == "divide" and isinstance(tree.arguments[1], Constant):
        factor, rest = _split(tree.arguments[0])
        with np.errstate(all="ignore"):
            return np.complex128(factor) / tree.arguments[1].value, rest
    return 1.0, tree


def _extrapolated(term_at: Callable[[float], Value], value: float) -> Value:
    """Richardson's table of central differences, and from it the entry that differs least from its neighbour."""
    step = _FIRST_STEP * (abs(value) or 1)
    above = list[Value]()
    best = None
    least = np.inf
    for _ in range(_STEPS):
        row = [_mixed(term_at(value + step), term_at(value - step), 0.5 / step, -0.5 / step)]
        for order, earlier in enumerate(above[:3], 1):
            gain = _SHRINK ** (2 * order)
            row.append(_mixed(row[-1], earlier, gain / (gain - 1), -1 / (gain - 1)))
        if above and (error := _size(_mixed(row[-1], above[-1], 1, -1))) < least:
            best = row[-1]
            least = error
            if error <= _ACCURACY * _size(best):
                break
        step = step / _SHRINK
        above = row
    if best is None or least > 1e-6 * _size(best) + 1e-9 * _size(term_at(value)) / (abs(value) or 1):
        raise bad_input(None, "a parameter that goes into a term's matrix and also into its function has no derivative")
    return best


def _mixed(first: Value, second: Value, weight: float, other_weight: float) -> Value:
    return algebra.add([first.scaled(weight), second.scaled(other_weight)])


def _size(value: Value) -> float:
    return max(float(np.abs(matrix.data).max(initial=0)) for matrix in value.parts.values())
