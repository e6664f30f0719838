"""What the names and the functions of an expression mean."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeAlias

import numpy as np
from qutip import Qobj

from qcde.errors import InputError, bad_input
from qcde.experiment.language import algebra, operators
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.curves import Curve
from qcde.experiment.language.operators import Matrix, MatrixArithmetic
from qcde.experiment.language.quantities import Clock, Quantity, real_quantity
from qcde.experiment.language.syntax import MistakeInText, Node, parse
from qcde.experiment.language.units import PURE
from qcde.experiment.phrases import listed, nearest, shown, suggestion
from qcde.physics.gates import PAULIS
from qcde.scalar import FUNCTIONS

WrittenConstant: TypeAlias = Node | Quantity
"""A value that is a quantity or an expression in the parameters, and so can be varied."""
_OF_OPERATORS = ("dag", "plus_hc", "expm")
_OF_CIRCUITS = ("energy", "charge", "phase")
_FURTHER_ARGUMENTS = {"op": ("level", "level"), "proj": ("level",), "displace": ("alpha",), "squeeze": ("z",)}
_ON_SUBSYSTEM = (*operators.LOCAL, *_FURTHER_ARGUMENTS, *_OF_CIRCUITS)
_ALL_FUNCTIONS = (*_ON_SUBSYSTEM, *_OF_OPERATORS, *sorted(FUNCTIONS))
_ELSEWHERE = {
    "sigmax": "X", "sigmay": "Y", "sigmaz": "Z", "destroy": "a",
    "create": "adag", "num": "n", "hc": "dag", "ln": "log", "re": "real", "im": "imag",
    "arcsin": "asin", "arccos": "acos", "arctan": "atan", "conjugate": "conj", "adjoint": "dag",
}  # fmt: skip
_SPELLED_OUT = {
    "sech": "1/cosh(x)", "csch": "1/sinh(x)", "coth": "1/tanh(x)", "sec": "1/cos(x)", "cot": "1/tan(x)",
    "sinc": "sin(x)/x", "erfc": "1 - erf(x)", "log10": "log(x)/log(10)", "log2": "log(x)/log(2)", "pow": "x^y",
    "asinh": "log(x + sqrt(x^2 + 1))", "acosh": "log(x + sqrt(x^2 - 1))", "atanh": "log((1 + x)/(1 - x))/2",
    "angle": "imag(log(x))", "arg": "imag(log(x))", "norm": "abs(x)^2", "cosm": "(expm(1j*A) + expm(-1j*A))/2",
    "sinm": "(expm(1j*A) - expm(-1j*A))/2j", "exp2": "2^x", "expm1": "exp(x) - 1", "log1p": "log(1 + x)",
    "sign": "x/abs(x)", "cbrt": "x^(1/3)", "atan2": "imag(log(x + 1j*y))", "square": "x^2",
    "sigmap": "op(s, 0, 1), which raises Z", "sigmam": "op(s, 1, 0), which lowers Z",
    "jp": "Jx(s) + 1j*Jy(s)", "jm": "Jx(s) - 1j*Jy(s)",
}  # fmt: skip
"""Functions whose nearest name is another function, so that a guess at the spelling would mislead."""


class Circuit(Protocol):
    """A subsystem whose operators follow from parameters."""

    @property
    def names(self) -> frozenset[str]: ...

    @property
    def most_levels(self) -> int: ...

    def operator(self, which: str, scope: Scope) -> Value: ...


class Line(Protocol):
    """The way of a control into H, which may depend on parameters."""

    @property
    def names(self) -> frozenset[str]: ...

    def value(self, name: str, scope: Scope) -> Value: ...


@dataclass(frozen=True, eq=False)
class Scope:
    """The names that an expression may use."""

    scalars: Mapping[str, Value]
    levels: Mapping[str, int] = field(default_factory=dict)
    """Empty where only a scalar makes sense."""
    matrices: Mapping[str, Matrix] = field(default_factory=dict)
    broken: frozenset[str] = frozenset()
    """Names whose own definition has a mistake, of which nothing more needs to be said."""
    sources: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For a parameter or a control, the key that gave it its unit, and the value written there."""
    varied: frozenset[str] = frozenset()
    shared: dict[Node, Value] = field(default_factory=dict)
    """The values of the parts that hold no varied name, which all members of an ensemble have in common."""
    cut: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The matrices that may be larger than the model, with the levels of the subsystems that they are written for."""
    curves: Mapping[str, Curve] = field(default_factory=dict)
    circuits: Mapping[str, Circuit | None] = field(default_factory=dict)
    """None for one that has a mistake."""
    lines: Mapping[str, Line] = field(default_factory=dict)
    """By the names of the controls and of their channels."""
    at_rest: Scope | None = None
    """If parameters change in time, the scope whose circuits' eigenstates remain the basis."""

    @property
    def size(self) -> int:
        return math.prod(self.levels.values())

    @property
    def has_unknowns(self) -> bool:
        """Whether a parameter is left as a variable."""
        return any(not self.scalars[name].is_constant for name in self.varied & self.scalars.keys() - self.lines.keys())

    @property
    def _derived(self) -> list[tuple[str, Circuit | Line]]:
        return [*((name, each) for name, each in self.circuits.items() if each), *self.lines.items()]

    def varying(self, values: Mapping[str, Value]) -> Scope:
        moved = [name for name, each in self._derived if not each.names.isdisjoint(values)]
        return replace(self, scalars={**self.scalars, **values}, varied=self.varied.union(values, moved))

    def with_levels(self, levels: Mapping[str, int]) -> Scope:
        return replace(self, levels=levels, shared={})

    def dependencies(self, names: Iterable[str]) -> frozenset[str]:
        """The names of an expression, and the parameters of the circuits and the lines among them."""
        own = frozenset(names)
        return own.union(*(each.names for name, each in self._derived if name in own))

    def known_levels(self, trees: Iterable[Node]) -> dict[str, int]:
        """How many levels are known of each circuit, and of each subsystem on which `trees` put a cut matrix."""
        known = [(name, each.most_levels) for name, each in self.circuits.items() if each]
        for node in (node for tree in trees for node in tree.walk() if node.name in self.cut):
            if node.kind == "call":
                known.append((node.operands[0].name, self.matrices[node.name].shape[0]))
            elif len(self.cut[node.name]) == len(self.levels):
                known += [(name, size) for name, size in zip(self.levels, self.cut[node.name], strict=True) if size > 2]
        return {name: size for name, size in sorted(known, reverse=True) if name in self.levels}


def evaluate(node: Node, scope: Scope, arithmetic: MatrixArithmetic | None = None) -> Value:
    with np.errstate(all="ignore"):
        return _Evaluation(scope, arithmetic or MatrixArithmetic()).kept(node, is_root=True)


@dataclass
class _Evaluation:
    scope: Scope
    arithmetic: MatrixArithmetic

    def kept(self, node: Node, is_root: bool = False) -> Value:
        """The value, from `shared` if it is a whole term or one of the largest parts that do not vary."""
        scope = self.scope
        if not (is_root or scope.varied) or not node.names.isdisjoint(scope.varied):
            return self.value(node)
        if node not in scope.shared:
            scope.shared[node] = _Evaluation(replace(scope, varied=frozenset()), self.arithmetic).value(node)
        return scope.shared[node]

    def value(self, node: Node) -> Value:
        try:
            value = self.combined(node)
            self.arithmetic.handle(value.entries)
        except InputError as error:
            if all(isinstance(mistake, MistakeInText) or mistake.key for mistake in error.mistakes):
                raise
            raise node.error(f"in {shown(node.text)}, {error}") from None
        if not value.is_finite:
            raise node.error(f"{shown(node.text)} is not finite")
        return value

    def combined(self, node: Node) -> Value:
        match node.kind:
            case "number":
                return algebra.number(node.number)
            case "name":
                return self.named(node)
            case "call":
                return self.called(node)
            case "sum":
                return self.summed(node)
            case "product":
                return self.multiplied(node)
            case "negative":
                return self.kept(node.operands[0]).scaled(-1.0)
            case "inverse":
                return algebra.inverse(self.kept(node.operands[0]))
        return algebra.power(self.kept(node.operands[0]), self.kept(node.operands[1]), self.arithmetic)

    def summed(self, node: Node) -> Value:
        first, *others = node.operands
        total = self.kept(first)
        for term in others:
            value = self.kept(term)
            if value.dimension != total.dimension:
                kinds = f"{shown(first.text)} is {total.dimension}, and {shown(term.text)} is {value.dimension}"
                raise term.error(f"cannot add unlike units: {kinds}")
            total = algebra.add([total, value])
            self.arithmetic.handle(total.entries)
        return total

    def multiplied(self, node: Node) -> Value:
        scalar = algebra.number(1.0)
        matrix = None
        for factor in map(self.kept, node.operands):
            if not factor.size:
                scalar = algebra.multiply(scalar, factor, self.arithmetic)
            else:
                matrix = algebra.multiply(matrix, factor, self.arithmetic) if matrix else factor
        return algebra.multiply(scalar, matrix, self.arithmetic) if matrix else scalar

    def named(self, node: Node) -> Value:
        if node.name in self.scope.broken:
            raise InputError()
        if node.name in self.scope.lines:
            return self.scope.lines[node.name].value(node.name, self.scope)
        if node.name in self.scope.scalars:
            return self.scope.scalars[node.name]
        if node.name in self.scope.matrices:
            fix = f"write {node.name}(s) for a matrix on the subsystem s"
            return algebra.operator(self.matrix(node, list(self.scope.levels.values()), "the whole space", fix))
        if node.name == "pi":
            return algebra.number(math.pi)
        raise node.error(f"unknown name {shown(node.name)}; {self.advice(node.name)}")

    def advice(self, name: str) -> str:
        if name in ("i", "j"):
            return "the imaginary unit is 1j"
        if name in self.scope.levels:
            return f"it is a subsystem, which goes into an operator such as n({name})"
        if name in _ALL_FUNCTIONS or name in self.scope.curves:
            return f"as a function it needs an argument, as in {name}(…)"
        known = [*self.scope.scalars, *self.scope.matrices, "pi"]
        control = name.rpartition("_")[0]
        if {f"{control}_i", f"{control}_q"} <= self.scope.scalars.keys():
            return f"the real part of {control} is {control}_i, and its imaginary part {control}_q"
        if nearest(name, known):
            return f"{suggestion(name, known)} If not, add it to [parameters]"
        return f"add it to [parameters], or use {listed(known)}"

    def matrix(self, node: Node, levels: list[int], space: str, fix: str) -> Matrix:
        matrix = self.scope.matrices[node.name]
        size = math.prod(levels)
        rows = matrix.shape[0]
        sizes = self.scope.cut.get(node.name, ())
        if len(sizes) == len(levels) and all(have >= need for have, need in zip(sizes, levels, strict=True)):
            return operators.first_levels(matrix, sizes, levels)
        if len(sizes) > 1:
            raise node.error(f"{node.name} has the dims {list(sizes)}, which do not cover the levels {levels}")
        if rows > size and len(levels) == 1:
            fix = f"to use its first levels, write {node.name} = {{ file = …, cut = true }}"
            if rows == self.scope.size:
                fix = f"if it is on the whole space, write {node.name} without a subsystem; {fix}"
        if rows != size:
            raise node.error(f"{node.name} is {rows}×{rows}, and {space} has {size} levels; {fix}")
        return matrix

    def called(self, node: Node) -> Value:
        name = node.name
        scope = self.scope
        if name in scope.broken:
            raise InputError()
        if name not in scope.matrices and name not in scope.curves and name not in _ALL_FUNCTIONS:
            raise node.error(f"unknown function {shown(name)}; {self.advice_on_function(name)}")
        if name in scope.matrices or (name in _ON_SUBSYSTEM and name not in scope.curves):
            subsystem = self.subsystem(node)
            local = self.local(node, subsystem)
            parts = {each: operators.embedded(matrix, subsystem, scope.levels) for each, matrix in local.parts.items()}
            return Value(parts, local.dimension, scope.size)
        if len(node.operands) != 1:
            raise bad_input(None, f"{name} takes one argument, got {len(node.operands)}")
        argument = self.kept(node.operands[0])
        if name in scope.curves:
            return scope.curves[name](argument)
        if name == "expm":
            return algebra.exponential(argument, self.arithmetic)
        if name in _OF_OPERATORS:
            return argument.adjoint() if name == "dag" else algebra.add([argument, argument.adjoint()])
        return algebra.apply(name, argument)

    def advice_on_function(self, name: str) -> str:
        if name in self.scope.scalars or name == "pi":
            return f"to multiply, write {name} * (…)"
        if spelled := _SPELLED_OUT.get(name.lower().replace("arc", "a")):
            return f"write it out, as {spelled}"
        if name.lower() in ("sx", "sy", "sz", "ix", "iy", "iz"):
            axis = name[1].lower()
            return f"write J{axis} for the spin, or {axis.upper()} for the Pauli matrix, which is twice a spin ½"
        known = [*_ALL_FUNCTIONS, *self.scope.matrices, *self.scope.curves]
        if name.lower() not in (*_ELSEWHERE, *map(str.lower, known)) and _is_another_function(name):
            return f"use {listed(known, most=60)}"
        return suggestion(_ELSEWHERE.get(name.lower(), name), known)

    def subsystem(self, node: Node) -> str:
        if not self.scope.levels:
            raise bad_input(None, "an operator has no place: this needs a scalar")
        further = () if node.name in self.scope.matrices else _FURTHER_ARGUMENTS.get(node.name, ())
        if len(node.operands) != 1 + len(further):
            raise bad_input(None, f"the arguments must be as in {node.name}({', '.join(['subsystem', *further])})")
        written = node.operands[0]
        if written.kind != "name" or written.name not in self.scope.levels:
            advice = suggestion(written.text, self.scope.levels)
            raise bad_input(None, f"{shown(written.text)} is not a subsystem of system.levels; {advice}")
        return written.name

    def local(self, node: Node, subsystem: str) -> Value:
        """The operator on that subsystem alone."""
        name = node.name
        levels = self.scope.levels[subsystem]
        if name in self.scope.matrices:
            return algebra.operator(self.matrix(node, [levels], subsystem, "they must agree"))
        if name in _OF_CIRCUITS:
            return self.circuit(subsystem).operator(name, self.scope)
        if name in operators.EXPONENTS:
            exponent = operators.EXPONENTS[name](levels, self.amplitude(node))
            return algebra.operator(self.arithmetic.exponential(exponent))
        if name in _FURTHER_ARGUMENTS:
            indices = [_level(operand, subsystem, levels) for operand in node.operands[1:]]
            return algebra.operator(operators.ket_bra(levels, indices[0], indices[-1]))
        if name in PAULIS and levels != 2:
            raise bad_input(None, f"{name} needs two levels, and {subsystem} has {levels}; {_pauli(name, subsystem)}")
        return algebra.operator(operators.LOCAL[name](levels))

    def circuit(self, subsystem: str) -> Circuit:
        if subsystem not in self.scope.circuits:
            raise bad_input(None, f"{subsystem} is not a circuit; add a [circuits.{subsystem}] table")
        if (circuit := self.scope.circuits[subsystem]) is None:
            raise InputError()
        return circuit

    def amplitude(self, node: Node) -> complex:
        value = self.kept(node.operands[1])
        if value.size or not value.is_constant or value.dimension != PURE:
            raise bad_input(None, f"{node.name} takes a number with no unit, which holds no control and no t")
        return complex(value.constant)


def _is_another_function(name: str) -> bool:
    """Whether a name is spelled as it was meant, so that the nearest function here would be a wrong one."""
    return len(name) == 1 or name[-1].isdigit() or any(hasattr(each, name) for each in (np, Qobj))


def _pauli(name: str, s: str) -> str:
    """Says what each replacement is, as they differ in size and on the higher levels."""
    lowest = {
        "X": f"plus_hc(op({s}, 1, 0))",
        "Y": f"plus_hc(1j*op({s}, 1, 0))",
        "Z": f"(proj({s}, 0) - proj({s}, 1))",
    }
    ladder = {"X": f"plus_hc(adag({s}))", "Y": f"plus_hc(1j*adag({s}))", "Z": f"(1 - 2*n({s}))"}
    spin = f"2*J{name.lower()}({s})"
    return f"write {ladder[name]} for an oscillator, {spin} for a spin, or {lowest[name]} for levels 0 and 1 alone"


def _level(node: Node, subsystem: str, levels: int) -> int:
    if node.kind != "number" or node.number.imag or node.number.real % 1 or node.number.real >= levels:
        raise bad_input(
            None, f"a level of {subsystem} is a whole number from 0 to {levels - 1}, got {shown(node.text)}"
        )
    return int(node.number.real)


def written_constant(value: object, parameters: Collection[str]) -> WrittenConstant:
    """Text that names a parameter is an expression, even where a unit has that name too."""
    try:
        tree = parse(value) if isinstance(value, str) else None
    except InputError:
        tree = None
    if tree and not tree.names.isdisjoint(parameters):
        return tree
    try:
        return real_quantity(value)
    except InputError:
        if tree and tree.names - {"pi"}:
            return tree  # so that the message is about the name, which is likely a misspelled parameter
        raise


def names_in(written: WrittenConstant) -> frozenset[str]:
    return written.names if isinstance(written, Node) else frozenset()


def constant_at(written: WrittenConstant, scope: Scope, clock: Clock) -> Value:
    """The real constant, in the units of all computation."""
    if isinstance(written, Quantity):
        return algebra.number(written.number.real * clock.factor(written.unit), written.unit.dimension)
    value = evaluate(written, scope)
    if value.size or not value.is_constant:
        raise bad_input(None, f"may hold parameters, but no control, operator or t, got {shown(written.text)}")
    if value.constant.imag:
        raise bad_input(None, f"needs a real number, and {shown(written.text)} is complex")
    return algebra.number(value.constant.real, value.dimension)
