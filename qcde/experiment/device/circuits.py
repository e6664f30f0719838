"""A `[circuits.NAME]` table: a subsystem whose levels are the lowest eigenstates of a superconducting circuit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.two_pi import angle_power
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, one_of, under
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
from qcde.experiment.language.operators import MatrixArithmetic, as_matrix
from qcde.experiment.language.quantities import Clock, Quantity
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import PURE, Unit, unit_named
from qcde.experiment.phrases import listed, shown, suggestion
from qcde.physics import circuits

_KINDS: Mapping[str, tuple[Callable[..., circuits.Spectrum], Mapping[str, float | None]]] = {
    "transmon": (circuits.transmon, {"EJ": None, "EC": None, "ng": 0.0}),
    "fluxonium": (circuits.fluxonium, {"EJ": None, "EC": None, "EL": None, "flux": 0.5}),
}
"""Each kind's solver, and its keys with their defaults. Those with none are energies."""
KEYS: forms.Keys = {
    "kind": forms.word("The circuit whose lowest eigenstates are the subsystem's levels.", _KINDS),
    "EJ": forms.quantity("The Josephson energy, as a quantity or an expression in parameters."),
    "EC": forms.quantity("The charging energy."),
    "ng": forms.quantity("A transmon's offset charge, in Cooper pairs; 0 if absent."),
    "EL": forms.quantity("A fluxonium's inductive energy."),
    "flux": forms.quantity("A fluxonium's external flux, in flux quanta or as an angle; 0.5 if absent."),
}
CIRCUIT = forms.table("", KEYS, ["kind", "EJ", "EC"])


@dataclass(frozen=True, eq=False)
class WrittenCircuit:
    name: str
    kind: str
    values: Mapping[str, WrittenConstant]
    clock: Clock
    most_levels: int = circuits.MOST_LEVELS
    flux_is_an_angle: bool = False

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*map(names_in, self.values.values()))

    def numbers(self, scope: Scope) -> dict[str, float]:
        """Its values at the scope's parameters, with the energies in radians per unit of time."""
        return {key: self._number(key, scope) for key in self.values}

    def operator(self, which: str, scope: Scope) -> Value:
        """`energy`, `charge` or `phase`, on this subsystem alone."""
        levels = scope.levels[self.name]
        limits.check(levels, self.most_levels, "the number of a circuit's levels", f"system.levels.{self.name}")
        with under(f"circuits.{self.name}"):
            spectrum = _KINDS[self.kind][0](levels, *self.numbers(scope.at_rest or scope).values())
        matrix = {"energy": np.diag(spectrum.energies), "charge": spectrum.charge, "phase": spectrum.phase}[which]
        if matrix is None:
            raise bad_input(
                None, f"a transmon's phase is periodic, and so no operator; drive it by charge({self.name})"
            )
        changes = self._changes(which, spectrum, scope, scope.at_rest) if scope.at_rest else []
        total = algebra.add([algebra.operator(as_matrix(matrix)), *changes])
        return replace(total, dimension=self.clock.rate.dimension if which == "energy" else PURE)

    def _changes(self, which: str, spectrum: circuits.Spectrum, scope: Scope, at_rest: Scope) -> list[Value]:
        """What the values' departures from rest add to the operator, to second order in each."""
        times = partial(algebra.multiply, arithmetic=MatrixArithmetic())
        changes = []
        for key, written in self.values.items():
            if not isinstance(written, Node) or written.names.isdisjoint(scope.varied):
                continue
            step = algebra.add(
                [self._scaled(key, evaluate(written, scope)), algebra.number(-self._number(key, at_rest))]
            )
            if which == "energy":
                square = times(step, step)
                changes.append(times(step, algebra.operator(as_matrix(spectrum.slopes[key]))))
                changes.append(times(square, algebra.operator(as_matrix(np.diag(spectrum.curvatures[key])))))
            elif (which, key) == ("phase", "flux"):
                changes.append(step.scaled(-math.tau))
        return changes

    def _scaled(self, key: str, value: Value) -> Value:
        """A flux in quanta, if it is written in Wb or as an angle."""
        quantum = unit_named("Phi0")
        if key == "flux" and value.dimension == quantum.dimension:
            return value.scaled(1 / self.clock.factor(quantum), quantum.dimension**-1)
        return value.scaled(1 / math.tau) if key == "flux" and self.flux_is_an_angle else value

    def _number(self, key: str, scope: Scope) -> float:
        with under(f"circuits.{self.name}.{key}"):
            value = self._scaled(key, constant_at(self.values[key], scope, self.clock))
            is_energy = _KINDS[self.kind][1][key] is None
            if value.dimension != (needed := self.clock.rate.dimension if is_energy else PURE):
                reason = (
                    "as the terms of H are" if is_energy else "in Cooper pairs" if key == "ng" else "in flux quanta"
                )
                raise bad_input(None, f"must be {needed}, {reason}, got {value.dimension}")
            if is_energy and not (value.constant >= 0 if key == "EJ" else value.constant > 0):
                raise bad_input(None, "must not be negative" if key == "EJ" else "must be above 0")
            if not is_energy and abs(value.constant) > 1e6:
                raise bad_input(None, f"must be at most 1e6 in size, got {value.constant:g}")
            return float(value.constant)


def read_circuits(top: Table, scope: Scope, parameters: Mapping[str, Unit], clock: Clock) -> dict[str, WrittenCircuit]:
    """Those that have no mistake. `scope` has the parameters' nominal values, and `parameters` their units."""
    table = top.table("circuits")
    read = {name: top.findings.attempt(partial(_circuit, table, name, scope, parameters, clock)) for name in table}
    return {name: circuit for name, circuit in read.items() if circuit}


def _circuit(tables: Table, name: str, scope: Scope, parameters: Mapping[str, Unit], clock: Clock) -> WrittenCircuit:
    table = tables.table(name, KEYS)
    if scope.levels and name not in scope.levels:
        table.refuse(None, f"is not a subsystem of system.levels; {suggestion(name, scope.levels)}")
    if not (kind := table.require("kind", one_of(*_KINDS), '"transmon"')):
        raise InputError()
    defaults = _KINDS[kind][1]
    read = partial(written_constant, parameters={*parameters, *scope.broken})
    table.forbid(KEYS.keys() - {"kind", *defaults}, f"is no key of a {kind}, which has {listed(defaults, 'and')}")
    example = shown("1 GHz" if clock.time.symbols else 1.0)
    values = {
        key: table.require(key, read, example) if default is None else table.get(key, read, Quantity(default))
        for key, default in defaults.items()
    }
    circuit = WrittenCircuit(name, kind, {key: value for key, value in values.items() if value}, clock)
    offset = "flux" if kind == "fluxonium" else "ng"
    if offset in circuit.values:
        with table.findings.gathering(table.key_of(offset)):
            circuit = replace(circuit, flux_is_an_angle=_is_an_angle(offset, circuit.values[offset], parameters))
    for key in circuit.values:
        table.findings.attempt(partial(circuit._number, key, scope))
    table.settle()
    if offset == "flux" and not circuit.flux_is_an_angle and abs(flux := circuit._number(offset, scope)) > 1.5:
        fix = f'if it is an angle, write "{flux:.6g} rad"'
        table.findings.warn(table.key_of(offset), f"is taken as {flux:.6g} flux quanta; {fix}")
    return circuit


def _is_an_angle(key: str, written: WrittenConstant, units: Mapping[str, Unit]) -> bool:
    """Whether it is in degrees or radians. An expression that holds π is taken to convert them itself."""
    if isinstance(written, Quantity):
        is_angle = written.unit.is_angle
    elif "pi" in written.names:
        is_angle = False
    else:
        powers = {angle_power(term, units) for term in written.terms}
        if powers not in ({0}, {1}):
            raise bad_input(None, f"{shown(written.text)} mixes angles with plain numbers; divide each angle by 2*pi")
        is_angle = powers == {1}
    if is_angle and key == "ng":
        raise bad_input(None, "counts Cooper pairs, and is no angle; write it without a unit")
    return is_angle
