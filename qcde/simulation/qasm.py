"""Circuits in OpenQASM 3, as lists of instructions on physical qubits."""

from __future__ import annotations

import contextlib
import io
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import openqasm3
from openqasm3 import ast

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.phrases import shown

MOST_MISTAKES = 10
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
}
_WITHOUT_EFFECT = (
    ast.Include,
    ast.Pragma,
    ast.QuantumPhase,
    ast.QuantumGateDefinition,
    ast.CalibrationGrammarDeclaration,
    ast.CalibrationStatement,
    ast.CalibrationDefinition,
)
"""A gate is always played with the run's own pulse, however the file defines it."""
_ONE_STATEMENT = re.compile(r"\s*\w+(\([\w .*/+-]*\))? +\$\d+(, *\$\d+)*;\s*")


class Instruction(NamedTuple):
    """A gate, or else rz, delay, barrier, reset or measure. With no qubits, a barrier or a delay is for all."""

    name: str
    qubits: tuple[int, ...]
    arguments: tuple[float, ...] = ()
    """Angles. A delay has its length in the run's unit of time."""
    line: int | None = None

    def __str__(self) -> str:
        arguments = f"({', '.join(map(_angle_text, self.arguments))})" if self.arguments else ""
        return f"{self.name}{arguments} {', '.join(f'${qubit}' for qubit in self.qubits)}".strip()


@dataclass(frozen=True)
class Circuit:
    instructions: tuple[Instruction, ...]
    file: str | None = None


def read_circuit(text: str, file: str | None, seconds: float | None, sample: float | None) -> Circuit:
    """`seconds` is the length of the run's unit of time, and `sample` that of `dt` in this unit, if there are any."""
    reader = _Reader(seconds, sample)
    instructions = []
    mistakes = []
    for line, statement in _statements(text, file):
        try:
            instructions += [each._replace(line=line) for each in reader.instructions(statement)]
        except InputError as error:
            mistakes.append(Mistake(str(error), None, file, line))
    if mistakes:
        raise InputError(*mistakes[:MOST_MISTAKES])
    return Circuit(tuple(instructions), file)


def circuit_text(instructions: Iterable[Instruction], measured: Iterable[int], remark: str) -> str:
    """Gates and barriers, and then a measurement of some qubits."""
    measurements = [f"c[{bit}] = measure ${qubit};" for bit, qubit in enumerate(measured)]
    head = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"// {remark}", f"bit[{len(measurements)}] c;"]
    return "\n".join([*head, *(f"{each};" for each in instructions), *measurements, ""])


def _angle_text(angle: float) -> str:
    return {0.5: "pi/2", 1.0: "pi", -0.5: "-pi/2"}.get(angle / math.pi, repr(angle))


def _statements(text: str, file: str | None) -> list[tuple[int, Any]]:
    """Each with its line. The parser takes milliseconds for a statement, so it is shown each plain line just once."""
    lines = text.split("\n")
    firsts: dict[str, int] = {}
    repeats = {}
    has_ended = True
    for number, line in enumerate(lines if not re.search(r"/\*|\{[^}]*\$", text) else [], 1):
        if has_ended and _ONE_STATEMENT.fullmatch(line) and firsts.setdefault(line, number) != number:
            repeats[number] = firsts[line]
        code = line.partition("//")[0].strip()
        has_ended = code.endswith((";", "}")) if code else has_ended
    shorter = "\n".join("" if number in repeats else line for number, line in enumerate(lines, 1))
    found = [(each.span.start_line, each) for each in _parsed(shorter, file)]
    by_line = dict(found)
    found += [(number, by_line[first]) for number, first in repeats.items() if first in by_line]
    return sorted(found, key=operator.itemgetter(0))


def _parsed(text: str, file: str | None) -> list[Any]:
    if re.match(r"(\s|//.*\n)*OPENQASM\s+2", text):
        raise bad_input(None, "is OpenQASM 2. Export it as OpenQASM 3, as with qiskit.qasm3.dump.", file)
    if not re.sub(r"//.*|/\*[\s\S]*?\*/", "", text).strip():
        raise bad_input(None, "holds no circuit.", file)
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # the parser prints its complaints too
            return list(openqasm3.parse(text).statements)
    except RecursionError:
        raise bad_input(None, "has an expression that is nested too deeply.", file) from None
    except (openqasm3.parser.QASM3ParsingError, ValueError) as error:
        cause = error.__cause__
        token = getattr(cause.args[0] if cause and cause.args else None, "offendingToken", None)
        if token is not None:
            place = "ends too soon" if token.text == "<EOF>" else f"is not valid OpenQASM 3 at {shown(token.text)}"
            raise bad_input(None, f"{place}; look for a missing ; or bracket before it.", file, token.line) from None
        located = re.match(r"L(\d+):C\d+: (.*)", str(error), re.DOTALL)
        line = int(located[1]) if located else None
        raise bad_input(None, f"is not valid OpenQASM 3: {located[2] if located else error}", file, line) from None


class _Reader:
    """Keeps what the statements so far have declared."""

    def __init__(self, seconds: float | None, sample: float | None) -> None:
        self._seconds = seconds
        self._sample = sample
        self._constants = dict(_CONSTANTS)
        self._registers: dict[str, range] = {}

    def instructions(self, statement: Any) -> Iterator[Instruction]:
        match statement:
            case ast.QuantumGate(modifiers=[], duration=None):
                yield from self._each(statement.name.name, statement.qubits, map(self._number, statement.arguments))
            case ast.QuantumBarrier():
                yield Instruction("barrier", self._all(statement.qubits))
            case ast.DelayInstruction():
                yield Instruction("delay", self._all(statement.qubits), (self._delay(statement.duration),))
            case ast.QuantumReset():
                yield from self._each("reset", [statement.qubits])
            case ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement(qubit=qubit)):
                yield from self._each("measure", [qubit])
            case ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement(qubit=qubit)):
                yield from self._each("measure", [qubit])
            case ast.ClassicalDeclaration(type=ast.BitType()):
                pass
            case ast.ConstantDeclaration():
                self._constants[statement.identifier.name] = self._number(statement.init_expression)
            case ast.QubitDeclaration():
                first = sum(map(len, self._registers.values()))
                size = 1 if statement.size is None else int(self._number(statement.size))
                self._registers[statement.qubit.name] = range(first, first + min(size, 10**4))
            case _ if not isinstance(statement, _WITHOUT_EFFECT):
                known = "A circuit may hold plain gates, rz, delay, barrier and final measurements"
                fix = "bind its parameters and transpile it first"
                raise bad_input(None, f"{_text(statement)} cannot be played. {known}; {fix}.")

    def _each(self, name: str, operands: list[Any], arguments: Iterable[float] = ()) -> Iterator[Instruction]:
        """A whole register stands for each of its qubits in turn."""
        angles = tuple(arguments)
        groups = [self._qubits(operand) for operand in operands]
        count = max(map(len, groups))
        if any(len(group) not in (1, count) for group in groups):
            raise bad_input(None, f"{name} needs registers of one size.")
        for index in range(count):
            yield Instruction(name, tuple(group[index % len(group)] for group in groups), angles)

    def _all(self, operands: list[Any]) -> tuple[int, ...]:
        return tuple(qubit for operand in operands for qubit in self._qubits(operand))

    def _qubits(self, operand: Any) -> range:
        match operand:
            case ast.Identifier(name=name) if re.fullmatch(r"\$\d{1,9}", name):
                return range(int(name[1:]), int(name[1:]) + 1)
            case ast.Identifier(name=name) if self._registers.get(name):
                return self._registers[name]
            case ast.IndexedIdentifier(name=ast.Identifier(name=name), indices=[[ast.IntegerLiteral(value=index)]]):
                if qubit := self._registers.get(name, range(0))[index : index + 1]:
                    return qubit
        raise bad_input(None, f"{_text(operand)} is no qubit; use a physical one, such as $0, or a declared q[0].")

    def _delay(self, expression: Any) -> float:
        length = self._number(expression)
        if length < 0 or isinstance(expression, ast.IntegerLiteral | ast.FloatLiteral):
            raise bad_input(None, f"a delay needs a time of 0 or more, such as 100ns or 16dt, got {_text(expression)}.")
        return length

    def _number(self, expression: Any) -> float:
        with contextlib.suppress(ArithmeticError, ValueError, TypeError, RecursionError):
            if math.isfinite(value := self._value(expression)):
                return value
        raise self._fault(expression)

    def _fault(self, expression: Any) -> InputError:
        if isinstance(expression, ast.DurationLiteral) and not self._seconds:
            return bad_input(None, "this run has no unit of time; count its samples, as in 16dt.")
        return bad_input(None, f"needs a finite constant, such as pi/2, got {_text(expression)}.")

    def _value(self, expression: Any) -> float:
        match expression:
            case ast.IntegerLiteral() | ast.FloatLiteral():
                return float(expression.value)
            case ast.Identifier(name=name) if name in self._constants:
                return self._constants[name]
            case ast.UnaryExpression(op=sign) if sign.name == "-":
                return -self._value(expression.expression)
            case ast.BinaryExpression(op=sign) if sign.name in _OPERATORS:
                return _OPERATORS[sign.name](self._value(expression.lhs), self._value(expression.rhs))
            case ast.FunctionCall(name=ast.Identifier(name=name)) if name in _FUNCTIONS:
                return _FUNCTIONS[name](*map(self._value, expression.arguments))
            case ast.DurationLiteral(unit=unit) if unit.name == "dt" and self._sample:
                return expression.value * self._sample
            case ast.DurationLiteral(unit=unit) if unit.name in _SECONDS and self._seconds:
                return expression.value * (_SECONDS[unit.name] / self._seconds)
        return math.nan


def _text(node: Any) -> str:
    return shown(openqasm3.dumps(node).strip().partition("\n")[0].rstrip(" {;"), 50)
