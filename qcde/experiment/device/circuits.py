"""A `[circuits.NAME]` table: a subsystem whose levels are the lowest eigenstates of a superconducting circuit."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.constants import WrittenConstant, constant_at, names_in, written_constant
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, one_of, under
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.operators import as_matrix
from qcde.experiment.language.quantities import Clock, Quantity
from qcde.experiment.language.units import PURE, unit_named
from qcde.experiment.phrases import listed, shown, suggestion
from qcde.physics import circuits
from qcde.scalar import ONE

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
    "flux": forms.quantity("A fluxonium's external flux, in flux quanta; 0.5 if absent."),
}
CIRCUIT = forms.table("", KEYS, ["kind", "EJ", "EC"])


@dataclass(frozen=True, eq=False)
class WrittenCircuit:
    name: str
    kind: str
    values: Mapping[str, WrittenConstant]
    clock: Clock
    most_levels: int = circuits.MOST_LEVELS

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
            spectrum = _KINDS[self.kind][0](levels, *self.numbers(scope).values())
        matrix = {"energy": np.diag(spectrum.energies), "charge": spectrum.charge, "phase": spectrum.phase}[which]
        if matrix is None:
            raise bad_input(
                None, f"a transmon's phase is periodic, and so no operator; drive it by charge({self.name})"
            )
        return Value({ONE: as_matrix(matrix)}, self.clock.rate.dimension if which == "energy" else PURE, levels)

    def _number(self, key: str, scope: Scope) -> float:
        with under(f"circuits.{self.name}.{key}"):
            value = constant_at(self.values[key], scope, self.clock)
            quantum = unit_named("Phi0")
            if key == "flux" and value.dimension == quantum.dimension:
                return float(value.constant / self.clock.factor(quantum))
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


def read_circuits(top: Table, scope: Scope, parameters: Collection[str], clock: Clock) -> dict[str, WrittenCircuit]:
    """Those that have no mistake. `scope` has the parameters' nominal values, and names the subsystems."""
    table = top.table("circuits")
    read = {name: top.findings.attempt(partial(_circuit, table, name, scope, parameters, clock)) for name in table}
    return {name: circuit for name, circuit in read.items() if circuit}


def _circuit(tables: Table, name: str, scope: Scope, parameters: Collection[str], clock: Clock) -> WrittenCircuit:
    table = tables.table(name, KEYS)
    if scope.levels and name not in scope.levels:
        table.refuse(None, f"is not a subsystem of system.levels; {suggestion(name, scope.levels)}")
    if not (kind := table.require("kind", one_of(*_KINDS), '"transmon"')):
        raise InputError()
    defaults = _KINDS[kind][1]
    read = partial(written_constant, parameters=parameters)
    table.forbid(KEYS.keys() - {"kind", *defaults}, f"is no key of a {kind}, which has {listed(defaults, 'and')}")
    example = shown("1 GHz" if clock.time.symbols else 1.0)
    values = {
        key: table.require(key, read, example) if default is None else table.get(key, read, Quantity(default))
        for key, default in defaults.items()
    }
    circuit = WrittenCircuit(name, kind, {key: value for key, value in values.items() if value}, clock)
    for key in circuit.values:
        table.findings.attempt(partial(circuit._number, key, scope))
    table.settle()
    return circuit
