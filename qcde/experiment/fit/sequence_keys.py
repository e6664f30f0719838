"""The steps of a data set's `sequence`."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.device.matrices import read_dense
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import is_path
from qcde.experiment.document.fields import Table, as_list, as_text, under
from qcde.experiment.fit.data_file import DataFile
from qcde.experiment.fit.played_pulse import first_out_of_bounds, parse_played_pulse
from qcde.experiment.fit.setups import SymbolicDevice
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.quantities import quantity
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.language.units import NO_UNIT, PURE, Unit
from qcde.experiment.phrases import listed, shown, suggestion, with_unit
from qcde.experiment.sections.controls import WrittenControl
from qcde.physics.gates import PERFECT_ENTANGLER, NamedGate, canonical_name, exact_unitary, gate_matrix
from qcde.physics.measurement import Hold, IdealGate, Playback, Step, positive_part, value_of
from qcde.pulses.control import Control, channel_names, idle_values
from qcde.scalar import FUNCTIONS, ONE, Scalar, call, constant

_KINDS = {"gate": ("gate", "on"), "pulses": ("pulses", "until", "repeat"), "duration": ("duration", "set")}
KEYS: forms.Keys = {
    "duration": forms.quantity("The length of a step of constant values."),
    "set": forms.by_name("By control or channel, its value during that step. The others idle.", forms.quantity()),
    "pulses": forms.text("A pulse file, which is played on its own time grid."),
    "until": forms.quantity("The time at which that pulse is cut short."),
    "repeat": forms.quantity("How many times that pulse is played."),
    "gate": forms.matrix('An ideal, instant gate, such as "RX(pi/2)".'),
    "on": forms.one_or_more("The subsystems on which that gate acts; all of them if absent.", forms.text()),
}
MOST_SAMPLES = 2_000_000
"""That one step may play."""


@dataclass(frozen=True, eq=False)
class StepReader:
    """Reads steps, and checks them in every row of the data."""

    symbolic: SymbolicDevice
    data: DataFile
    columns: Mapping[str, Reals]
    """By variable."""
    written: Mapping[str, float]
    """The free parameters, as near to their values in `[parameters]` as their ranges allow."""
    rows: int

    @cached_property
    def scope(self) -> Scope:
        return self.symbolic.scope({})

    def step(self, table: Table) -> Step:
        kind = next((kind for kind in _KINDS if kind in table), None)
        if kind is None:
            if table.is_sound:
                table.refuse(None, 'needs a duration, pulses or a gate, as in { duration = "20 ns" }')
            raise InputError()
        table.forbid(sorted(set(KEYS) - set(_KINDS[kind])), f"does not go with {kind}; give it a step of its own")
        step = self._gate(table) if kind == "gate" else self._playback(table) if kind == "pulses" else self._hold(table)
        table.settle()
        return step

    def function(self, value: object, unit: Unit, may_be_complex: bool = False) -> Scalar:
        """A quantity, or an expression in parameters and columns, as a number of `unit`."""
        if (tree := self._expression(value)) is None:
            function: Scalar = constant(quantity(value).to(unit))
        else:
            function = self.evaluated(tree, unit).scaled(1 / self.symbolic.device.clock.factor(unit)).tree()
        with np.errstate(all="ignore"):
            numbers = np.broadcast_to(function.evaluate({**self.written, **self.columns}), self.rows)
        if function.variables.isdisjoint(self.written):
            self.refuse_rows(~np.isfinite(numbers), function, f"{shown(value)} is not finite")
        if not may_be_complex:
            self.refuse_rows(abs(numbers.imag) > 1e-12 * abs(numbers), function, f"{shown(value)} must be real")
        return function

    def evaluated(self, tree: Node, unit: Unit) -> Value:
        self.require_names(tree)
        value = evaluate(tree, self.scope)
        if value.size:
            raise bad_input(None, f"needs a number, and {shown(tree.text)} is an operator")
        if value.dimension != unit.dimension:
            bare = [each.name for each in self.symbolic.unknowns if not each.is_parameter and each.unit == NO_UNIT]
            fix = next((name for name in bare if name in tree.names and value.dimension == PURE), None)
            advice = f"; give the column its unit, as in {shown(f'{fix} [{unit.name}]')}, in the header or in `columns`"
            found = f"needs {unit.dimension}, and {shown(tree.text)} is {value.dimension}"
            raise bad_input(None, found + (advice if fix else ""))
        return value

    def require_names(self, tree: Node) -> None:
        scope = self.scope
        known = {*scope.scalars, *scope.matrices, *scope.levels, *scope.broken, "pi"}
        # A misspelled subsystem gets the message of the expression language.
        operators = [node for node in tree.walk() if node.kind == "call" and node.name not in FUNCTIONS]
        known |= {node.operands[0].name for node in operators if node.operands}
        for name in sorted(tree.names - known):
            raise bad_input(None, f"{shown(name)} is not in [parameters], and {self.data.lacks(name)}")

    def numbers(self, function: Scalar) -> Reals:
        return value_of(function, {**self.written, **self.columns}, (self.rows,))

    def refuse_rows(self, broken: Array, function: Scalar, message: str) -> None:
        """The line of the data is named only if the function depends on it."""
        if broken.any():
            is_of_row = not function.variables.isdisjoint(self.columns)
            raise self.data.error(message, int(broken.argmax())) if is_of_row else bad_input(None, message)

    def _expression(self, value: object) -> Node | None:
        """Text that names a parameter or a column is an expression, even where a unit has that name too."""
        try:
            tree = parse(value) if isinstance(value, str) else None
        except InputError:
            if (names := set(re.findall(r"[^\W\d]\w*", str(value))) & self.scope.scalars.keys()) and _fails(value):
                fix = "a number with a unit goes into [parameters]"
                raise bad_input(None, f"{shown(value)} is no expression in {listed(sorted(names))}; {fix}") from None
            return None
        return tree if tree and (not tree.names.isdisjoint(self.scope.scalars) or _fails(value)) else None

    def _hold(self, table: Table) -> Hold:
        duration = table.get("duration", self._duration, ONE)
        settings = table.table("set")
        levels = dict[str, Scalar]()
        owners = {name: each for each in self.symbolic.device.written for name in _names_of(each)}
        for name in settings:
            if name not in owners:
                settings.refuse(name, f"is not a control; {suggestion(name, owners)}")
            else:
                levels.update(settings.get(name, partial(self._levels, name, owners[name]), {}))
        for written in dict.fromkeys(name for name in settings if name in owners) if table.is_sound else ():
            with table.findings.gathering(settings.key_of(written)):
                self._check_bounds(owners[written], levels)
        return Hold(duration, levels)

    def _duration(self, value: object) -> Scalar:
        duration = self.function(value, self.symbolic.device.clock.time)
        if not duration.variables.isdisjoint(self.written):
            return positive_part(duration)
        self.refuse_rows(self.numbers(duration) < 0, duration, f"the duration {shown(value)} is negative")
        return duration

    def _levels(self, name: str, written: WrittenControl, value: object) -> dict[str, Scalar]:
        control = written.control
        if not control.iq or name != control.name:
            return {name: self.function(value, written.unit)}
        function = self.function(value, written.unit, may_be_complex=True)
        return dict(zip(control.channels, (call("real", function), call("imag", function)), strict=True))

    def _check_bounds(self, written: WrittenControl, levels: Mapping[str, Scalar]) -> None:
        control = written.control
        parts = [levels.get(*each) for each in zip(control.channels, map(constant, control.idle_values), strict=True)]
        if broken := first_out_of_bounds(written, np.array([self.numbers(part) for part in parts])):
            self.refuse_rows(np.arange(self.rows) == broken[0], parts[0] + parts[-1], broken[1])

    def _playback(self, table: Table) -> Playback:
        device = self.symbolic.device
        read = partial(parse_played_pulse, controls=device.written, time=device.clock.time.name)
        pulse = table.get("pulses", lambda name: read(*device.definitions.attachments.open(name)), None)
        if pulse is None:
            raise InputError()
        edges, samples = pulse
        until = table.get("until", partial(self._until, length=edges[-1]), constant(edges[-1]))
        return Playback(edges, samples, until, table.get("repeat", partial(self._repeat, count=len(edges)), ONE))

    def _until(self, value: object, length: float) -> Scalar:
        until = self._duration(value)
        unit = self.symbolic.device.clock.time.name
        if until.variables.isdisjoint(self.written):
            late = self.numbers(until) > length * (1 + 1e-4)
            self.refuse_rows(late, until, f"{shown(value)} is past the pulse's end at {with_unit(length, unit)}")
        return until - positive_part(until - length)

    def _repeat(self, value: object, count: int) -> Scalar:
        repeat = self.function(value, NO_UNIT)
        if not repeat.variables.isdisjoint(self.written):
            raise bad_input(None, f"counts, so it cannot hold a free parameter, got {shown(value)}")
        times = self.numbers(repeat)
        broken = (times < 0) | (np.abs(times - times.round()) > 1e-6)
        self.refuse_rows(broken, repeat, f"{shown(value)} must be a whole number, 0 or more")
        self.refuse_rows(times * count > MOST_SAMPLES, repeat, f"plays more than the limit of {MOST_SAMPLES:,} samples")
        return repeat

    def _gate(self, table: Table) -> IdealGate:
        levels = self.scope.levels
        on = table.get("on", partial(_subsystems, levels=levels), tuple(levels))
        gate, angles = table.get("gate", self._named, ("I", ()))
        table.settle()
        with under(table.key_of("gate")):
            named = isinstance(gate, str) and NamedGate(gate, (0.0,) * len(angles))
            size = len(gate_matrix(named, 2 ** len(on)) if named else gate)
            for sizes in ((2,) * len(on), tuple(levels[name] for name in on)):
                if size == math.prod(sizes):
                    return IdealGate.of(gate, angles, dict(zip(on, sizes, strict=True)), levels)
            fix = f"name its qubits, as in on = {shown(list(levels)[: max(size.bit_length() - 1, 1)])}"
            raise bad_input(None, f"acts on {size} states, which does not suit {listed(on, 'and')}; {fix}")

    def _named(self, value: object) -> tuple[str | Complexes, tuple[Scalar, ...]]:
        if not isinstance(value, str) or is_path(value):
            return exact_unitary(read_dense(value, self.symbolic.device.definitions.attachments))[0], ()
        if "(" not in value:
            name = re.sub(r"[\s-]+", "_", value.strip().replace("√", "sqrt_"))
            if canonical_name(name) != PERFECT_ENTANGLER:
                return name, ()
        elif (tree := parse(value)).kind == "call":
            return tree.name, tuple(self.function(angle.text, NO_UNIT) for angle in tree.operands)
        raise bad_input(None, f'needs one gate, such as "X" or "RX(pi/2)", got {shown(value)}')


def played_controls(steps: Sequence[Step], controls: Sequence[Control]) -> list[str]:
    """The names of those that leave their idle values."""
    channels = {name for step in steps if isinstance(step, Hold) for name in step.levels}
    for step in steps:
        if isinstance(step, Playback):
            moves = (step.samples != idle_values(controls)[:, None]).any(axis=1)
            channels.update(itertools.compress(channel_names(controls), moves))
    return [each.name for each in controls if channels.intersection(each.channels)]


def padded(steps: Sequence[Step], padding: float) -> list[Step]:
    """With the padding of a scored pulse at both ends.

    Gates that touch the first or the last play belong to the preparation or the reading, and so lie outside it. A wait
    that the sequence states between a play and a gate keeps its length.
    """
    timed = [index for index, step in enumerate(steps) if not isinstance(step, IdealGate)]
    waits = [index for index, step in enumerate(steps) if isinstance(step, Hold) and not step.levels]
    first = 0 if timed[0] in waits else timed[0]
    last = len(steps) if timed[-1] in waits else timed[-1] + 1
    wait = Hold(constant(padding), {})
    return [*steps[:first], wait, *steps[first:last], wait, *steps[last:]]


def _names_of(written: WrittenControl) -> set[str]:
    return {written.control.name, *written.control.channels}


def _fails(value: object) -> bool:
    """Whether it is no quantity."""
    try:
        quantity(value)
    except InputError:
        return True
    return False


def _subsystems(value: object, levels: Mapping[str, int]) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else tuple(as_text(name) for name in as_list(value))
    for name in names:
        if name not in levels:
            raise bad_input(None, f"{shown(name)} is not a subsystem of system.levels; {suggestion(name, levels)}")
    if len(set(names)) < len(names):
        raise bad_input(None, f"must name each subsystem once, got {shown(value)}")
    return names
