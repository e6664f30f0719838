"""The device as a whole: `[system]` and `[noise]`, with the controls that their expressions name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.constants import WrittenConstant, written_constant
from qcde.experiment.device.definitions import Definitions, claim_names, read_levels
from qcde.experiment.device.hamiltonian import HAMILTONIAN, Device, hermitian_sum, jump, lifetimes_at
from qcde.experiment.device.parts.separation import Piece, Separation, candidates, separate
from qcde.experiment.device.two_pi import warn_of_rates_in_hertz, warn_of_two_pi
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_list, as_text
from qcde.experiment.language import algebra
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.probes import Probes
from qcde.experiment.language.quantities import Quantity, positive_in
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.language.units import Unit
from qcde.experiment.phrases import shown, suggestion
from qcde.experiment.sections import controls
from qcde.experiment.sections.controls import WrittenControl
from qcde.experiment.sections.noise_keys import NOISE_KEYS
from qcde.experiment.sections.timing import Timing, default_padding
from qcde.pulses.control import Control, Grid
from qcde.scalar import TIME, Scalar

SYSTEM_KEYS: forms.Keys = {
    "levels": forms.by_name("Each subsystem with its number of levels, in tensor order.", forms.whole(least=2)),
    "hamiltonian": forms.text("An expression for H, with ħ = 1. A quantity in Hz carries its 2π."),
    "exact": forms.one_or_more("The subsystems that have just the levels written.", forms.text()),
}
_Times = dict[str, WrittenConstant]


@dataclass(frozen=True, eq=False)
class WrittenSystem:
    """As much of the device as has no mistake."""

    written: tuple[WrittenControl, ...]
    has_all_controls: bool
    grid: Grid | None
    scope: Scope
    units: Mapping[str, Unit]
    """Of the parameters and the controls."""
    exact: frozenset[str] = frozenset()
    device: Device | None = None
    separation: Separation | None = None
    """How the device falls apart, if it does. It may then be too large to be built on `scope`."""

    @property
    def controls(self) -> tuple[Control, ...]:
        return tuple(each.control for each in self.written)

    @property
    def trees(self) -> list[Node]:
        """The expressions of the Hamiltonian and the noise."""
        if (device := self.device) is None:
            return []
        times = [time for time in (*device.t1.values(), *device.t2.values()) if isinstance(time, Node)]
        return [device.hamiltonian, *device.collapse.values(), *device.loss.values(), *times]

    @property
    def names(self) -> frozenset[str]:
        """Those that the Hamiltonian and the noise depend on."""
        return self.scope.dependencies(name for tree in self.trees for name in tree.names)


def read_system(top: Table, definitions: Definitions, timing: Timing, may_separate: bool = False) -> WrittenSystem:
    """With `may_separate`, the limit on size applies to the parts of a device that falls apart."""
    table = top.section("system", SYSTEM_KEYS)
    may_separate = may_separate and len(candidates(top)) > 1
    system = read_names(top, table, definitions, timing, may_separate)
    return top.findings.attempt(partial(_with_device, top, table, system, definitions, may_separate)) or system


def read_names(
    top: Table, table: Table, definitions: Definitions, timing: Timing, of_any_size: bool = False
) -> WrittenSystem:
    """The subsystems and the controls, and so all that an expression may name. `table` is `[system]`."""
    levels = top.findings.attempt(partial(_levels, table, of_any_size)) or {}
    written, failed = _read_controls(top, definitions, timing.duration)
    clashes = claim_names(top, _claims(written, definitions))
    scalars = definitions.constants() | _variables(written, definitions)
    broken = definitions.broken | clashes | failed | (set() if definitions.clock.unit else {TIME})
    scope = definitions.scope(scalars, levels, broken, _sources(written, definitions))
    units = {name: each.unit for name, each in definitions.parameters.items()}
    units |= {name: each.unit for each in written for name in (each.control.name, *each.control.channels)}
    grid = timing.grid([each.control for each in written])
    exact = table.get("exact", partial(_exact, levels=levels), frozenset[str]())
    return WrittenSystem(written, bool(written) and not failed and not clashes, grid, scope, units, exact)


def _levels(table: Table, of_any_size: bool) -> dict[str, int]:
    levels = read_levels(table)
    if not of_any_size:
        limits.check(math.prod(levels.values()), limits.DIMENSION, "the number of states", "system.levels")
    return levels


def _exact(value: object, levels: Mapping[str, int]) -> frozenset[str]:
    names = [value] if isinstance(value, str) else [] if value == [] else [as_text(name) for name in as_list(value)]
    for name in names:
        if levels and name not in levels:
            raise bad_input(None, f"{shown(name)} is not a subsystem of system.levels; {suggestion(name, levels)}")
    return frozenset(names)


def _read_controls(
    top: Table, definitions: Definitions, duration: float | None
) -> tuple[tuple[WrittenControl, ...], set[str]]:
    """Those that have no mistake, and the names by which the others may be called."""
    table = top.section("controls", None)
    misplaced = [name for name in table if name in controls.KEYS and not isinstance(table.entries[name], dict)]
    if misplaced or (table.is_sound and not table.entries):
        table.refuse(None, 'needs a table for each control, as in [controls.drive] and then max = "100 MHz"')
        return (), set(table)
    with top.findings.gathering():
        limits.check(len(table.entries), limits.CONTROLS, "the number of controls", table.key)
    written = []
    failed = set()
    for name in list(table)[: limits.CONTROLS]:
        own = table.table(name, controls.KEYS)
        if control := top.findings.attempt(partial(controls.read_control, name, own, definitions, duration)):
            written.append(control)
        else:
            failed |= {name, f"{name}_i", f"{name}_q"}
    return tuple(written), failed


def _claims(written: Sequence[WrittenControl], definitions: Definitions) -> Iterator[tuple[str, str, str]]:
    for control in (each.control for each in written):
        key = f"controls.{control.name}"
        yield control.name, key, "a control"
        if control.iq and control.name.isidentifier():
            yield from ((channel, key, f"a part of the IQ control {control.name}") for channel in control.channels)
    yield from ((name, f"parameters.{name}", "a parameter") for name in definitions.parameters)
    yield from ((name, f"matrices.{name}", "a matrix") for name in definitions.matrices)
    yield from ((name, f"curves.{name}", "a curve") for name in definitions.curves)


def _sources(written: Sequence[WrittenControl], definitions: Definitions) -> dict[str, tuple[str, str]]:
    sources = {name: (f"parameters.{name}", str(each)) for name, each in definitions.parameters.items()}
    for each in written:
        name = each.control.name
        sources[name] = f"controls.{name}.max", str(Quantity(each.control.high, each.unit))
    return sources


def _variables(written: Sequence[WrittenControl], definitions: Definitions) -> dict[str, Value]:
    values = {TIME: definitions.variable(TIME, definitions.clock.unit)} if definitions.clock.unit else {}
    for each in written:
        parts = [definitions.variable(channel, each.unit) for channel in each.control.channels]
        values[each.control.name] = algebra.add([parts[0], parts[1].scaled(1j)]) if each.control.iq else parts[0]
        values.update(zip(each.control.channels, parts, strict=True))
    return values


def _with_device(
    top: Table, table: Table, system: WrittenSystem, definitions: Definitions, may_separate: bool
) -> WrittenSystem:
    findings = top.findings
    scope = system.scope
    grid = system.grid
    failures = findings.failures
    hamiltonian = table.require("hamiltonian", lambda text: parse(as_text(text)), '"drive/2 * X(q)"')
    noise = top.table("noise", NOISE_KEYS)
    collapse = _jump_trees(noise, "collapse")
    loss = _jump_trees(noise, "loss")
    lifetimes = findings.attempt(partial(_lifetimes, noise, scope, definitions))
    fits = scope.size <= limits.DIMENSION
    if not scope.levels or not system.written:
        raise InputError()
    probes = Probes(system.controls, grid, scope.size if fits else 1) if grid else None
    device = separation = None
    if hamiltonian and probes and grid:
        device = Device(definitions.clock, probes, hamiltonian, collapse, loss, *(lifetimes or ({}, {})))
        separation = separate(top, Piece(scope, device), definitions, system.controls, grid) if may_separate else None
    trees = ({HAMILTONIAN: hamiltonian} if hamiltonian else {}) | collapse | loss
    spaces = [(trees, scope, probes)] if fits else []
    if separation:
        spaces = [(each.trees, each.scope, each.device.probes) for each in (separation.core, *separation.parts)]
    _require_idle(top, system, [function for each in spaces for function in _checked(*each, top, system, definitions)])
    if findings.failures > failures or not (device and system.has_all_controls):
        raise InputError()
    return replace(system, device=device, separation=separation)


def _checked(
    trees: Mapping[str, Node],
    scope: Scope,
    probes: Probes | None,
    top: Table,
    system: WrittenSystem,
    definitions: Definitions,
) -> list[Scalar]:
    """The functions in the expressions, whose mistakes and warnings are noted."""
    functions: list[Scalar] = []
    for key, tree in trees.items():
        with top.findings.gathering(key):
            functions += (hermitian_sum if key == HAMILTONIAN else jump)(tree, scope, definitions.clock, probes).parts
            warn_of_two_pi(tree, system.units, key, top.findings)
            if key != HAMILTONIAN:
                warn_of_rates_in_hertz(tree, scope, definitions, top.findings)
    return functions


def _jump_trees(noise: Table, kind: str) -> dict[str, Node]:
    trees = {}
    texts = noise.get(kind, lambda value: [value] if isinstance(value, str) else value and as_list(value), [])
    for index, text in enumerate(texts or []):
        with noise.findings.gathering(key := f"{noise.key_of(kind)}[{index}]"):
            trees[key] = parse(as_text(text))
    return trees


def _lifetimes(noise: Table, scope: Scope, definitions: Definitions) -> tuple[_Times, _Times]:
    t1, t2 = (_times(noise, kind, scope.levels, definitions) for kind in ("t1", "t2"))
    for name in {**t1, **t2}:  # each on its own space, to refuse a T2 above 2·T1
        first, second = ({name: times[name]} if name in times else {} for times in (t1, t2))
        lifetimes_at(first, second, scope.with_levels({name: scope.levels[name]}), definitions.clock)
    return t1, t2


def _times(noise: Table, kind: str, levels: Mapping[str, int], definitions: Definitions) -> _Times:
    if not isinstance(value := noise.entries.get(kind, {}), dict):
        example = f"{{ {next(iter(levels), 'q')} = {shown(value)} }}"
        noise.refuse(kind, f"needs a time for each subsystem, as in {kind} = {example}")
        return {}
    table = noise.table(kind)
    for name in table:
        if levels and name not in levels:
            table.refuse(name, f"is not a subsystem of system.levels; {suggestion(name, levels)}")
    return {name: time for name, time in table.each(partial(_time, definitions)).items() if name in levels}


def _time(definitions: Definitions, value: object) -> WrittenConstant:
    """What can be read as a time is one, even where a parameter has the name of its unit."""
    try:
        return Quantity(positive_in(definitions.clock.time, value), definitions.clock.time)
    except InputError:
        if isinstance(written := written_constant(value, definitions.parameters), Quantity):
            raise
        return written


def _require_idle(top: Table, system: WrittenSystem, functions: Sequence[Scalar]) -> None:
    """Outside the pulse, 0 need not be the value that turns a control off."""
    padding = system.grid.padding if system.grid else 0
    for each in system.written:
        control = each.control
        if each.states_idle or not (padding or control.filter) or _is_linear(control, functions):
            continue
        key = f"controls.{control.name}.idle"
        reason = "the control enters non-linearly, and a laser phase of 0 does not turn the laser off"
        if default_padding(system.controls):
            with top.findings.gathering():
                raise bad_input(key, f"is missing, and a filter needs the value outside the pulse; {reason}")
        else:
            top.findings.warn(key, f"is taken as 0 during the padding; state it, since {reason}")


def _is_linear(control: Control, functions: Sequence[Scalar]) -> bool:
    slopes = (function.derivative(channel) for function in functions for channel in control.channels)
    return all(slope.variables.isdisjoint(control.channels) for slope in slopes)
