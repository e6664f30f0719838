"""What an experiment defines before it uses it: subsystems, parameters, matrices, curves and circuits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.circuits import CIRCUIT, WrittenCircuit, read_circuits
from qcde.experiment.device.curves import CURVE, read_curves
from qcde.experiment.device.matrices import MATRIX, read_matrices
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Findings, Table, check_name, whole
from qcde.experiment.language import algebra
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.curves import Curve
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.operators import Matrix
from qcde.experiment.language.quantities import Clock, Quantity, quantity
from qcde.experiment.language.syntax import parse_with_units
from qcde.experiment.language.units import Unit
from qcde.experiment.phrases import shown, suggestion
from qcde.experiment.sections.timing import Timing
from qcde.scalar import TIME, Variable

TRANSITION_KEYS: forms.Keys = {
    "from": forms.label("The label of the dressed state from which the transition starts."),
    "to": forms.label("The label of the one in which it ends."),
}
DEFINITION_KEYS: forms.Keys = {
    "parameters": forms.by_name(
        "By name, a quantity, or the frequency of a dressed transition.",
        forms.either("", forms.quantity(), forms.table("", TRANSITION_KEYS, TRANSITION_KEYS)),
    ),
    "matrices": forms.by_name("By name, a list of rows or a file.", MATRIX),
    "curves": forms.by_name("By name, the file of a measured function.", CURVE),
    "circuits": forms.by_name("By subsystem, a superconducting circuit.", CIRCUIT),
}
_STAND_IN = 0.7310586
"""A carrier's value until its own is known. It is no round number, so that no term divides by 0 there."""


@dataclass(frozen=True)
class Definitions:
    clock: Clock
    parameters: Mapping[str, Quantity]
    matrices: Mapping[str, Matrix]
    broken: frozenset[str]
    attachments: Attachments
    cut: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    curves: Mapping[str, Curve] = field(default_factory=dict)
    circuits: Mapping[str, WrittenCircuit | None] = field(default_factory=dict)

    def scope(
        self,
        scalars: Mapping[str, Value],
        levels: Mapping[str, int],
        broken: Iterable[str] = (),
        sources: Mapping[str, tuple[str, str]] | None = None,
    ) -> Scope:
        """The names of an expression: `scalars`, and all that is defined here."""
        scope = Scope(scalars, levels, self.matrices, self.broken.union(broken), sources or {})
        return replace(scope, cut=self.cut, curves=self.curves, circuits=self.circuits)

    def variable(self, name: str, unit: Unit) -> Value:
        """A variable whose numbers are in `unit`."""
        return Value({Variable(name): self.clock.factor(unit)}, unit.dimension)

    def constant(self, number: complex, unit: Unit) -> Value:
        return algebra.number(number * self.clock.factor(unit), unit.dimension)

    def constants(self) -> dict[str, Value]:
        return {name: self.constant(each.number, each.unit) for name, each in self.parameters.items()}

    def nominal(self, name: str) -> Quantity:
        """The parameter that is to be varied."""
        if name in self.broken:
            raise InputError()
        if name not in self.parameters:
            raise bad_input(
                None, f"is not in [parameters]; {suggestion(name, list(filter(str.isidentifier, self.parameters)))}"
            )
        if self.parameters[name].number.imag:
            raise bad_input(None, "only a real parameter can be varied; split it into two real ones")
        return self.parameters[name]


def read_definitions(top: Table, timing: Timing, attachments: Attachments) -> Definitions:
    """A parameter that names a transition has a stand-in value, until `with_transitions` gives it its own."""
    clock = timing.clock
    parameters = top.table("parameters")
    written = top.table("matrices")
    quantities = parameters.each(partial(_parameter, names=set(parameters), clock=clock))
    matrices, cut = read_matrices(written, attachments)
    curves = read_curves(top, timing, attachments)
    broken = {*parameters, *written, *quiet(top).table("curves")} - {*quantities, *matrices, *curves}
    definitions = Definitions(clock, quantities, matrices, frozenset(broken), attachments, cut, curves)
    if "circuits" not in top:
        return definitions
    levels = Findings().attempt(partial(read_levels, quiet(top).table("system"))) or {}
    units = {name: each.unit for name, each in quantities.items()}
    circuits = read_circuits(top, definitions.scope(definitions.constants(), levels), units, clock)
    return replace(definitions, circuits={name: circuits.get(name) for name in quiet(top).table("circuits")})


def quiet(top: Table) -> Table:
    """The document, for a look ahead at tables whose mistakes are reported when their turn comes."""
    return Table(top.entries, top.key, Findings(), None)


def is_transition(value: object) -> bool:
    return isinstance(value, dict) and not value.keys().isdisjoint(TRANSITION_KEYS)


def _parameter(value: object, names: set[str], clock: Clock) -> Quantity:
    if is_transition(value):
        return Quantity(_STAND_IN, clock.rate)
    try:
        found = quantity(value)
    except InputError as error:
        if "unknown unit" in str(error) and names & parse_with_units(str(value)).names:
            fix = "do the arithmetic where it is used"
            raise bad_input(None, f"a parameter cannot name another one; {fix}, got {shown(value)}") from None
        raise
    clock.factor(found.unit)
    return found


def read_levels(system: Table) -> dict[str, int]:
    if "levels" not in system:
        system.lacks("levels", "add it, as in levels = { q = 3 }")
        raise InputError()
    if not isinstance(system.entries["levels"], dict) or not system.entries["levels"]:
        got = shown(system.entries["levels"])
        raise bad_input("system.levels", f"needs the subsystems by name, as in {{ q = 3 }}, got {got}")
    table = system.table("levels")
    levels = table.each(whole(2, limits.DIMENSION))
    for name in table:
        with table.findings.gathering(table.key_of(name)):
            check_name(name)
    table.settle()
    return levels


def claim_names(top: Table, claims: Iterable[tuple[str, str, str]]) -> set[str]:
    """Check (name, key, meaning) for names that two things share, and give those."""
    owners = {TIME: "the time", "pi": "the number π"}
    clashes = set()
    for name, key, meaning in claims:
        with top.findings.gathering(key):
            check_name(name)
            if name in owners:
                clashes.add(name)
                raise bad_input(key, f"the name {shown(name)} already means {owners[name]}; choose another")
        owners.setdefault(name, meaning)
    return clashes
