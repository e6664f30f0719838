"""From the tables `[system]`, `[controls]` and `[noise]` to a `Device`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.curves import measured_curve
from qcde.experiment.device.definitions import (
    Definitions,
    claim_names,
    is_transition,
    quiet,
    read_definitions,
    read_levels,
)
from qcde.experiment.device.device import Device
from qcde.experiment.device.frequencies import with_transitions
from qcde.experiment.device.hamiltonian import HAMILTONIAN, NO_TERM, Equations, hermitian_sum, jump
from qcde.experiment.device.lines import Line, read_carrier, read_frequency
from qcde.experiment.device.two_pi import warn_of_rates_in_hertz, warn_of_two_pi
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Findings, Table, as_list, as_text, under
from qcde.experiment.language import algebra
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, WrittenConstant, constant_at, written_constant
from qcde.experiment.language.quantities import Quantity, positive_in, quantity
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.phrases import shown, suggestion
from qcde.experiment.sections import controls
from qcde.experiment.sections import timing as timing_keys
from qcde.experiment.sections.bands import at_their_transitions
from qcde.experiment.sections.controls import WrittenControl
from qcde.experiment.sections.spectra import SPECTRUM_KEYS
from qcde.experiment.sections.timing import Timing, default_padding, read_clock
from qcde.physics.problem import Problem
from qcde.pulses.control import Control
from qcde.scalar import TIME, Scalar

SYSTEM_KEYS: forms.Keys = {
    "levels": forms.by_name("Each subsystem with its number of levels, in tensor order.", forms.whole(least=2)),
    "hamiltonian": forms.text("An expression for H, with ħ = 1. A quantity in Hz carries its 2π."),
    "exact": forms.one_or_more("The subsystems that have just the levels written.", forms.text()),
    "frequencies": forms.by_name("By qubit, that of its frame, in place of its dressed frequency.", forms.quantity()),
}
NOISE_KEYS: forms.Keys = {
    "t1": forms.by_name("By subsystem, the time of relaxation.", forms.quantity()),
    "t2": forms.by_name("By subsystem, the time of coherence, which is at most 2·T1.", forms.quantity()),
    "collapse": forms.one_or_more("Lindblad operators, as expressions.", forms.text()),
    "loss": forms.one_or_more("Operators L that add −iL†L/2 to H, so that what decays is leakage.", forms.text()),
    "spectra": forms.list_of("Gaussian noise β(t), by its spectrum.", forms.table("", SPECTRUM_KEYS, ["of"])),
}
_Times = dict[str, WrittenConstant]


def read_device(top: Table, attachments: Attachments) -> Device:
    """The device of a document that needs no `[controls]`, `[pulse]` or `[target]`. Mistakes go to `top.findings`."""
    timing = read_clock(top.table("pulse", timing_keys.KEYS), _has_units(top.entries, attachments))
    return checked(top, read_unchecked(top, attachments, timing))


def read_unchecked(top: Table, attachments: Attachments, timing: Timing, of_any_size: bool = False) -> Device:
    """Its expressions are parsed, and not yet evaluated: it may be too large for that until it is split into parts."""
    unknown = read_definitions(top, timing, attachments)
    definitions = with_transitions(top, unknown, partial(_read, definitions=unknown, timing=timing))
    return _read(top, definitions, timing, of_any_size)


def checked(top: Table, device: Device, pieces: Sequence[Device] = ()) -> Device:
    """The device with its carriers, once its expressions are tried, on the whole space or on each of its `pieces`."""
    failures = top.findings.failures
    functions = [function for each in pieces or [device] for function in _checked(top, each)]
    _require_idle(top, device, functions)
    is_sound = device.has_all_controls and not device.has_mistakes and top.findings.failures == failures
    following = top.findings.attempt(partial(_tuned, top, device)) if is_sound and device.equations else None
    return following or replace(device, equations=None)


def resting_subsystems(top: Table) -> frozenset[str]:
    """Those that the target starts thermal or in their ground state. Its mistakes are reported when its turn comes."""
    tables = quiet(top).tables("targets", None) or [quiet(top).table("target")]
    roles = [table.table("others").entries for table in tables]
    return frozenset(name for name in roles[0] if all(each.get(name, "spectator") != "spectator" for each in roles))


def _read(top: Table, definitions: Definitions, timing: Timing, of_any_size: bool = False) -> Device:
    table = top.section("system", SYSTEM_KEYS)
    levels = top.findings.attempt(partial(_levels, table, of_any_size)) or {}
    written, failed = _read_controls(top, definitions, timing)
    clashes = claim_names(top, _claims(written, definitions))
    failures = top.findings.failures
    constants = definitions.scope(definitions.constants(), levels)
    lines = [_line(quiet(top), top.findings, each.control, constants, definitions) for each in written]
    controls = tuple(line.control for line in lines)
    scalars = definitions.constants() | _variables(written, definitions)
    broken = definitions.broken | clashes | failed | (set() if definitions.clock.unit else {TIME})
    scope = definitions.scope(scalars, levels, broken, _sources(written, definitions))
    by_name = {name: line for line in lines for name in (line.control.name, *line.control.channels)}
    return Device(
        definitions,
        replace(scope, lines=by_name),
        written,
        controls,
        has_all_controls=bool(written or timing.is_absent) and not failed and not clashes,
        grid=timing.grid(controls),
        padding=timing.padding_for(controls),
        exact=table.get("exact", partial(_exact, levels=levels), frozenset[str]()),
        equations=top.findings.attempt(partial(_equations, top, table, scope, definitions)),
        resting=resting_subsystems(top),
        imposed=_imposed(table.table("frequencies"), constants, definitions),
        has_mistakes=top.findings.failures > failures,
    )


def _line(top: Table, findings: Findings, control: Control, constants: Scope, definitions: Definitions) -> Line:
    """A tone that follows a qubit has no carrier yet. At idle it makes no difference."""
    clock = definitions.clock
    table = Table(top.table("controls").entries[control.name], f"controls.{control.name}", findings, None)
    carrier = table.get("carrier", partial(read_carrier, control=control, scope=constants, clock=clock), None)
    if isinstance(carrier, str):
        return Line(replace(control, follows=carrier), None, clock)
    rate = None if carrier is None else float(constant_at(carrier, constants, clock).constant)
    return Line(replace(control, carrier=rate), carrier, clock)


def _imposed(table: Table, constants: Scope, definitions: Definitions) -> dict[str, float]:
    _refuse_strangers(table, constants.levels)
    written = table.each(partial(read_frequency, scope=constants, clock=definitions.clock))
    return {name: float(constant_at(each, constants, definitions.clock).constant) for name, each in written.items()}


def _tuned(top: Table, device: Device) -> Device:
    """With the carriers and the stopbands that follow from its dressed states."""
    device = _following(device)
    tables = top.table("controls")
    own = [tables.table(each.name) for each in device.controls]
    if not device.grid or not any("transition" in band for each in own for band in each.entries.get("stopbands", ())):
        return device
    limits.check(device.scope.size, limits.DIMENSION, "the number of states to find a transition in", "system.levels")
    problem = Problem(device.levels, device.grid, device.controls, ())
    model = device.model()
    controls = (at_their_transitions(*each, model, problem) for each in zip(own, device.controls, strict=True))
    return replace(device, controls=tuple(controls))


def _following(device: Device) -> Device:
    """With the frequency of its qubit as the carrier of each tone that follows one."""
    if not any(control.follows for control in device.controls):
        return device
    lines = dict(device.scope.lines)
    controls = []
    for control in device.controls:
        if control.follows:
            with under(f"controls.{control.name}.carrier"):
                rate = device.frequencies[control.follows]
            line = Line(replace(control, carrier=rate), Quantity(rate, device.clock.rate), device.clock)
            lines.update(dict.fromkeys([control.name, *control.channels], line))
        controls.append(line.control if control.follows else control)
    scope = replace(device.scope, lines=lines, shared={})
    return replace(device, scope=scope, controls=tuple(controls), imposed=device.frequencies)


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


def _read_controls(top: Table, definitions: Definitions, timing: Timing) -> tuple[tuple[WrittenControl, ...], set[str]]:
    """Those that have no mistake, and the names by which the others may be called."""
    if timing.is_absent and not top.entries.get("controls"):
        return (), set()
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
        if control := top.findings.attempt(partial(controls.read_control, name, own, definitions, timing.duration)):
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


def _equations(top: Table, system: Table, scope: Scope, definitions: Definitions) -> Equations:
    """A part that has a mistake is left out, so that the others are still tried."""
    hamiltonian = system.require("hamiltonian", lambda text: parse(as_text(text)), '"drive/2 * X(q)"')
    noise = top.table("noise", NOISE_KEYS)
    jumps = [_jump_trees(noise, kind) for kind in ("collapse", "loss")]
    times = [_times(noise, kind, scope.levels, definitions) for kind in ("t1", "t2")]
    equations = Equations(definitions.clock, hamiltonian or NO_TERM, jumps[0], jumps[1], times[0], times[1])
    top.findings.attempt(partial(equations.rates, scope))
    if not scope.levels:
        raise InputError()
    return equations


def _checked(top: Table, device: Device) -> list[Scalar]:
    """The functions in the expressions, whose mistakes and warnings are noted."""
    if not (
        device.equations and (device.controls or device.has_all_controls) and device.scope.size <= limits.DIMENSION
    ):
        return []
    scope = device.scope
    points = device.trial_points if device.grid or "duration" not in quiet(top).table("pulse") else None
    functions: list[Scalar] = []
    for key, tree in device.equations.operators.items():
        with top.findings.gathering(key):
            functions += (hermitian_sum if key == HAMILTONIAN else jump)(tree, scope, device.clock, points).parts
            warn_of_two_pi(tree, device.units, key, top.findings)
            if key != HAMILTONIAN:
                warn_of_rates_in_hertz(tree, scope, device.definitions.parameters, top.findings)
    return functions


def _jump_trees(noise: Table, kind: str) -> dict[str, Node]:
    trees = {}
    texts = noise.get(kind, lambda value: [value] if isinstance(value, str) else value and as_list(value), [])
    for index, text in enumerate(texts or []):
        with noise.findings.gathering(key := f"{noise.key_of(kind)}[{index}]"):
            trees[key] = parse(as_text(text))
    return trees


def _times(noise: Table, kind: str, levels: Mapping[str, int], definitions: Definitions) -> _Times:
    if not isinstance(value := noise.entries.get(kind, {}), dict):
        example = f"{{ {next(iter(levels), 'q')} = {shown(value)} }}"
        noise.refuse(kind, f"needs a time for each subsystem, as in {kind} = {example}")
        return {}
    table = noise.table(kind)
    _refuse_strangers(table, levels)
    return {name: time for name, time in table.each(partial(_time, definitions)).items() if name in levels}


def _refuse_strangers(table: Table, levels: Mapping[str, int]) -> None:
    for name in table:
        if levels and name not in levels:
            table.refuse(name, f"is not a subsystem of system.levels; {suggestion(name, levels)}")


def _time(definitions: Definitions, value: object) -> WrittenConstant:
    """What can be read as a time is one, even where a parameter has the name of its unit."""
    try:
        return Quantity(positive_in(definitions.clock.time, value), definitions.clock.time)
    except InputError:
        if isinstance(written := written_constant(value, definitions.parameters), Quantity):
            raise
        return written


def _require_idle(top: Table, device: Device, functions: Sequence[Scalar]) -> None:
    """Outside the pulse, 0 need not be the value that turns a control off."""
    for each in device.written:
        control = each.control
        if each.states_idle or not (device.padding or control.filter) or _is_linear(control, functions):
            continue
        key = f"controls.{control.name}.idle"
        reason = "the control enters non-linearly, and a laser phase of 0 does not turn the laser off"
        if default_padding(device.controls):
            with top.findings.gathering():
                raise bad_input(key, f"is missing, and a filter needs the value outside the pulse; {reason}")
        else:
            top.findings.warn(key, f"is taken as 0 during the padding; state it, since {reason}")


def _is_linear(control: Control, functions: Sequence[Scalar]) -> bool:
    slopes = (function.derivative(channel) for function in functions for channel in control.channels)
    return all(slope.variables.isdisjoint(control.channels) for slope in slopes)


def _has_units(tables: Mapping[str, Any], attachments: Attachments) -> bool:
    """Whether any parameter, bound, circuit, lifetime or curve holds a unit of time."""

    def holds_time(value: Any) -> bool:
        if isinstance(value, dict):
            return is_transition(value) or any(map(holds_time, value.values()))
        try:
            return quantity(value).unit.dimension.time != 0
        except InputError:
            return False

    if any(holds_time(tables.get(name)) for name in ("parameters", "controls", "circuits", "noise")):
        return True
    table = Table(tables, "", Findings(), None).table("curves")
    curves = [table.findings.attempt(partial(measured_curve, table, name, attachments)) for name in table]
    return any(unit.dimension.time for columns in curves for _, unit in columns or ())
