"""What H sees of a control: gain·exp(iφ)·u·exp(−i·carrier·t), where φ is the virtual Z of the qubit that it follows."""

from __future__ import annotations

import cmath
from collections.abc import Collection
from dataclasses import dataclass

from qcde.errors import InputError, bad_input
from qcde.experiment.language import algebra
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import (
    Scope,
    WrittenConstant,
    constant_at,
    evaluate,
    names_in,
    written_constant,
)
from qcde.experiment.language.operators import MatrixArithmetic
from qcde.experiment.language.quantities import Clock, Quantity
from qcde.experiment.language.syntax import Node
from qcde.experiment.phrases import shown, suggestion
from qcde.pulses.control import Control
from qcde.scalar import TIME, Variable, call


def gain_of(control: str) -> str:
    """The name of the parameter that is a factor on the control. Like the next, no expression can hold it."""
    return f"{control}.gain"


def virtual_z_of(qubit: str) -> str:
    return f"{qubit}.virtual_z"


@dataclass(frozen=True, eq=False)
class Line:
    control: Control
    carrier: WrittenConstant | None
    clock: Clock

    @property
    def names(self) -> frozenset[str]:
        own = [gain_of(self.control.name), *([virtual_z_of(self.control.follows)] if self.control.follows else [])]
        return frozenset(own).union(names_in(self.carrier) if self.carrier else ())

    def value(self, name: str, scope: Scope) -> Value:
        """That of the control or of one of its channels, which are the parts of the modulated signal."""
        value = scope.scalars[name] if self.carrier is None else self._modulated(self.carrier, name, scope)
        gain = scope.scalars.get(gain_of(self.control.name))
        return algebra.multiply(gain, value, MatrixArithmetic()) if gain else value

    def _modulated(self, carrier: WrittenConstant, name: str, scope: Scope) -> Value:
        in_phase, quadrature = self.control.channels
        rate = evaluate(carrier, scope) if isinstance(carrier, Node) else constant_at(carrier, scope, self.clock)
        tone = (Variable(in_phase) + 1j * Variable(quadrature)) * call("exp", -1j * rate.tree() * Variable(TIME))
        angle = scope.scalars.get(virtual_z_of(self.control.follows or ""), algebra.number(0.0)).constant
        unit = scope.scalars[in_phase]
        signal = Value({tone: unit.parts[Variable(in_phase)] * cmath.exp(1j * angle)}, unit.dimension)
        if name == self.control.name:
            return signal
        half = signal.scaled(0.5 if name == in_phase else -0.5j)
        return algebra.add([half, half.adjoint()])


def read_frequency(value: object, scope: Scope, clock: Clock, others: Collection[str] = ()) -> WrittenConstant:
    """A quantity, or an expression in the parameters of `scope`. `others` are further names that it might mean."""
    written = written_constant(value, {*scope.scalars, *scope.broken})
    known = [*others, *scope.scalars]
    if isinstance(written, Node) and written.kind == "name" and written.name not in (*known, *scope.broken):
        kinds = "a frequency, a parameter or a subsystem" if others else "a frequency or a parameter"
        raise bad_input(None, f"needs {kinds}, got {shown(value)}; {suggestion(written.name, known)}")
    if isinstance(written, Quantity):
        return Quantity(written.to(clock.rate).real, clock.rate)
    if (dimension := constant_at(written, scope, clock).dimension) != clock.rate.dimension:
        raise bad_input(None, f"must be {clock.rate.dimension}, and {shown(written.text)} is {dimension}")
    return written


def read_carrier(value: object, control: Control, scope: Scope, clock: Clock) -> WrittenConstant | str:
    """A frequency, or the name of the subsystem that the tone follows."""
    if not control.iq:
        raise bad_input(None, "needs iq = true; for a real envelope, write the cosine into system.hamiltonian")
    if control.idle:
        raise bad_input(None, "needs idle = 0; for a tone that never stops, write its exp(…) into system.hamiltonian")
    if not scope.levels:
        raise InputError()
    if isinstance(value, str) and (name := value.strip()) in scope.levels:
        if name in scope.scalars:
            raise bad_input(None, f"{shown(name)} is a subsystem and also a parameter; rename one of them")
        return name
    return read_frequency(value, scope, clock, scope.levels)
