"""Parameters such as `w = { from = "00", to = "10" }`: the frequency of a dressed transition of the idle device.

Such a parameter is computed once, at the nominal values and the levels as written, and is then a number like any
other. A generator's carrier does not follow the device either.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment.device.definitions import TRANSITION_KEYS, Definitions, is_transition, quiet
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import HAMILTONIAN, as_operator
from qcde.experiment.device.matrices import read_label
from qcde.experiment.device.two_pi import HERTZ_OF_TIME
from qcde.experiment.document.fields import Table, under
from qcde.experiment.language.expressions import evaluate
from qcde.experiment.language.operators import blocks_of
from qcde.experiment.language.quantities import Quantity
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
    device = read(top)
    clock = device.clock
    top.findings.settle()
    if not (device.equations and device.has_all_controls):
        raise InputError()
    terms = device.equations.hamiltonian.terms
    with under(HAMILTONIAN):
        first, *others = (_at_idle(device, term, {}, 0.0) for term in terms)
        idle = sum(others, first)
        if not np.isfinite(idle.data).all():
            raise bad_input(None, "a transition's frequency needs H to be finite at idle and t = 0; set `idle`")
    rates = {name: _difference(idle, labels, device.levels, f"parameters.{name}") for name, labels in ends.items()}
    with under(HAMILTONIAN):
        for name, term in itertools.product(rates, terms):
            if name in device.scope.dependencies(term.names):
                _require_independent(device, term, rates, name)
    unit = parse_unit(HERTZ_OF_TIME[clock.time.name]) if clock.time.name in HERTZ_OF_TIME else clock.rate
    return {name: Quantity(Quantity(rate, clock.rate).to(unit), unit) for name, rate in rates.items()}


def _require_independent(device: Device, term: Node, rates: Mapping[str, float], name: str) -> None:
    duration = device.grid.duration if device.grid else 1.0
    nudged = {**rates, name: rates[name] * (1 + _NUDGE) or _NUDGE / duration}
    for share in _TIMES:
        first, second = (_at_idle(device, term, each, share * duration) for each in (rates, nudged))
        if abs(first - second).max() > _ROUNDING * abs(first).max():
            found = f"is a transition of the idle H, so that cannot depend on it, and {shown(term.text)}"
            fix = "keep it to the terms that vanish when the controls idle, or give it a number"
            raise bad_input(f"parameters.{name}", f"{found} does; {fix}")


def _at_idle(device: Device, term: Node, rates: Mapping[str, float], time: float) -> Sparse:
    """Curves go on past their rows here, as these need not cover a carrier's trial values."""
    curves = {name: replace(curve, is_bounded=False) for name, curve in device.scope.curves.items()}
    scope = replace(device.scope_at(rates), curves=curves)
    operator = as_operator(evaluate(term, scope).on(scope.size), scope.levels)
    return matrix_at(operator, idle_point(device.controls) | {TIME: np.float64(time)}, scope.size)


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
