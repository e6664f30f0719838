"""Parameters such as `w = { from = "00", to = "10" }`: the frequency of a dressed transition of the idle device.

Such a parameter is computed once, at the nominal values and the levels as written, and is then a number like any
other. A generator's carrier does not follow the device either.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment.device.definitions import TRANSITION_KEYS, Definitions, is_transition, quiet
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import HAMILTONIAN, as_operator
from qcde.experiment.device.matrices import read_label
from qcde.experiment.device.two_pi import HERTZ_OF_TIME
from qcde.experiment.document.fields import Table, under
from qcde.experiment.language import algebra
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.operators import blocks_of
from qcde.experiment.language.quantities import Clock, Quantity
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import parse_unit
from qcde.experiment.phrases import shown
from qcde.physics.dressing import dress
from qcde.physics.operators import Sparse, idle_point, matrix_at
from qcde.physics.states import index_of, label_of
from qcde.scalar import TIME

_Labels = list[str | None]
"""The two ends of a transition, each None if it has a mistake."""
_TIMES = (0.0, 0.377, 0.911)
"""The shares of the duration at which the idle H is tried for its dependence on a carrier."""
_NUDGE = 1e-3
_ROUNDING = 1e-13


def with_transitions(top: Table, definitions: Definitions, read: Callable[[Table], Device]) -> Definitions:
    """The definitions with the value of each parameter that names a transition. `read` gives the device without."""
    written = quiet(top).table("parameters").entries
    names = [name for name in definitions.parameters if is_transition(written[name])]
    if not names:
        return definitions
    tables = [Table(written[name], f"parameters.{name}", top.findings, TRANSITION_KEYS) for name in names]
    ends = {
        name: [table.require(end, read_label, '"00"') for end in TRANSITION_KEYS]
        for name, table in zip(names, tables, strict=True)
    }
    found = top.findings.attempt(partial(_frequencies, quiet(top), ends, read))
    if found is None:
        return replace(definitions, broken=definitions.broken.union(names))
    return replace(definitions, parameters={**definitions.parameters, **found})


def _frequencies(top: Table, ends: Mapping[str, _Labels], read: Callable[[Table], Device]) -> dict[str, Quantity]:
    system = read(top)
    clock = system.clock
    top.findings.settle()
    if not (system.equations and system.has_all_controls):
        raise InputError()
    device = _IdleDevice(system.equations.hamiltonian, system, system.grid.duration if system.grid else 1.0, clock)
    with under(HAMILTONIAN):
        idle = device.matrix()
    rates = {
        name: _difference(idle, labels, system.scope.levels, f"parameters.{name}") for name, labels in ends.items()
    }
    with under(HAMILTONIAN):
        device.require_independent(rates)
    unit = parse_unit(HERTZ_OF_TIME[clock.time.name]) if clock.time.name in HERTZ_OF_TIME else clock.rate
    return {name: Quantity(Quantity(rate, clock.rate).to(unit), unit) for name, rate in rates.items()}


@dataclass(frozen=True)
class _IdleDevice:
    hamiltonian: Node
    system: Device
    duration: float
    clock: Clock

    def matrix(self) -> Sparse:
        """H at idle and t = 0, with the carriers at their stand-in values."""
        scope = self._scope({})
        first, *others = (self._matrix(evaluate(term, scope), 0.0) for term in self.hamiltonian.terms)
        idle = sum(others, first)
        if not np.isfinite(idle.data).all():
            raise bad_input(None, "a transition's frequency needs H to be finite at idle and t = 0; set `idle`")
        return idle

    def require_independent(self, rates: Mapping[str, float]) -> None:
        for name in rates:
            nudged = {**rates, name: rates[name] * (1 + _NUDGE) or _NUDGE / self.duration}
            for term in self.hamiltonian.terms:
                if name in self.system.scope.dependencies(term.names) and self._differs(term, rates, nudged):
                    found = f"is a transition of the idle H, so that cannot depend on it, and {shown(term.text)}"
                    fix = "keep it to the terms that vanish when the controls idle, or give it a number"
                    raise bad_input(f"parameters.{name}", f"{found} does; {fix}")

    def _differs(self, term: Node, *rates: Mapping[str, float]) -> bool:
        values = [evaluate(term, self._scope(each)) for each in rates]
        matrices = ([self._matrix(value, share * self.duration) for value in values] for share in _TIMES)
        return any(abs(first - second).max() > _ROUNDING * abs(first).max() for first, second in matrices)

    def _scope(self, rates: Mapping[str, float]) -> Scope:
        """Curves go on past their rows here, as these need not cover a carrier's trial values."""
        scope = self.system.scope
        dimension = self.clock.rate.dimension
        curves = {name: replace(curve, is_bounded=False) for name, curve in scope.curves.items()}
        values = {name: algebra.number(rate, dimension) for name, rate in rates.items()}
        return replace(scope, curves=curves).varying(values)

    def _matrix(self, value: algebra.Value, time: float) -> Sparse:
        scope = self.system.scope
        point = idle_point(self.system.controls) | {TIME: np.float64(time)}
        return matrix_at(as_operator(value.on(scope.size), scope.levels), point, scope.size)


def _difference(idle: Sparse, labels: _Labels, levels: Mapping[str, int], key: str) -> float:
    """The energy of the second label's eigenstate less that of the first's."""
    indices = [
        index_of(label, levels, f"{key}.{end}")
        for label, end in zip(labels, TRANSITION_KEYS, strict=True)
        if label is not None
    ]
    if len(indices) < 2:
        raise InputError()
    if indices[0] == indices[1]:
        raise bad_input(key, f"needs two different states, got {shown(labels[0])} twice")
    with under(key):
        blocks_of(idle)
    dressed = dress(idle, levels, np.array(indices))
    for index, end in zip(indices, TRANSITION_KEYS, strict=True):
        if (overlap := dressed.overlaps[index]) <= 0.5 + 1e-9:
            found = f'"{label_of(index, levels)}" has a squared overlap of {overlap:.3g} at most with an eigenstate'
            fix = "move `idle` off the resonance, or give the frequency as a number"
            raise bad_input(f"{key}.{end}", f"{found} of the idle H, and needs more than 0.5 to name one; {fix}")
    return float(dressed.energies[indices[1]] - dressed.energies[indices[0]])
