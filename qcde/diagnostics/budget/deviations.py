"""The small ways in which a real device differs from its model, each as the problem and the pulse that result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from qcde.arrays import Reals
from qcde.experiment.device.lines import gain_of
from qcde.experiment.experiment import Experiment
from qcde.experiment.language.units import conversion, parse_unit
from qcde.experiment.phrases import in_hertz, with_unit
from qcde.physics.operators import idle_point, matrix_at
from qcde.physics.problem import ModelUnavailable, Problem
from qcde.pulses.control import Control, channel_names, idle_values
from qcde.pulses.filters import Filter

RELATIVE_ERROR = 0.01
"""Of a parameter and of a gain."""
WIDTH_ERROR = 0.05
CYCLES = 0.01
"""No frequency is moved so far that it gains more cycles during the pulse: 1% of 5 GHz would be no small error."""
DELAY_OF_A_SAMPLE = 0.1
DELAY_OF_THE_PULSE = 0.01
"""A delay is the smaller of these two shares."""

Kind = Literal["parameter", "gain", "delay", "width"]
Played = tuple[Problem, Reals]


@dataclass(frozen=True)
class Deviation:
    kind: Kind
    of: str
    """The name of the parameter or of the control."""
    size: float
    unit: str
    """That of the parameter or of time, or "%"."""
    played: Callable[[int], Played]
    """The problem and the samples, for a sign of +1 or −1."""


def deviations(experiment: Experiment, problem: Problem, samples: Reals) -> Iterator[Deviation]:
    """For a problem of one member."""
    written = experiment.written_hamiltonian  # a problem with parts has no ∂H/∂p
    for name, value in {**problem.parameters, **problem.members[0].parameters}.items():
        if not name.isidentifier():  # the gain of a control, which follows
            continue
        if name in written.names if problem.has_parts else _is_in_hamiltonian(problem, name):
            unit = experiment.units.parameters.get(name, "")
            size = _parameter_error(value, unit, problem.grid.duration, experiment.units.time)
            size = min(size, _spread(experiment.problem, name, value))
            yield Deviation("parameter", name, size, unit, partial(_shifted, problem, samples, name, value, size))
    delay = _round(min(DELAY_OF_A_SAMPLE * problem.grid.dt, DELAY_OF_THE_PULSE * problem.grid.duration))
    for control in problem.controls:
        name = control.name
        line = (problem, samples, control)
        yield Deviation("gain", name, 100 * RELATIVE_ERROR, "%", partial(_amplified, *line))
        yield Deviation("delay", name, delay, experiment.units.time, partial(_delayed, *line, delay))
        if control.filter:
            yield Deviation("width", name, 100 * WIDTH_ERROR, "%", partial(_widened, *line))


def likely_errors(experiment: Experiment) -> dict[str, float]:
    """The deviations that an ensemble can hold and does not yet: those of parameters and of gains, by their names."""
    problem = experiment.problem
    errors = {}
    for each in deviations(experiment, problem.with_members([0]), np.empty(0)):
        name = gain_of(each.of) if each.kind == "gain" else each.of
        if each.kind in ("parameter", "gain") and len({own.parameters.get(name) for own in problem.members}) == 1:
            errors[name] = RELATIVE_ERROR if each.kind == "gain" else each.size
    return errors


def size_text(size: float, unit: str) -> str:
    """Such as "1%", "50 ps" or "100 kHz"."""
    if unit == "%":
        return f"{size:g}%"
    if unit.endswith("Hz") and unit.isalpha():
        return in_hertz(size * conversion(unit, "Hz"))
    if size < 1 and (smaller := {"s": "ms", "ms": "us", "us": "ns", "µs": "ns", "ns": "ps"}.get(unit)):
        return size_text(1000 * size, smaller)
    return with_unit(size, unit)


def _is_in_hamiltonian(problem: Problem, name: str) -> bool:
    """One that only the target uses changes the task, and is no error of the device."""
    try:
        return bool(problem.derivative(name))
    except ModelUnavailable:
        return False


def _parameter_error(value: float, unit: str, duration: float, time_unit: str) -> float:
    slow = 2 * math.pi * CYCLES / duration
    relative = float(f"{RELATIVE_ERROR * abs(value):.2g}")
    if time_unit and unit and parse_unit(unit).dimension == parse_unit(f"rad/{time_unit}").dimension:
        return min(relative or math.inf, _round(slow * conversion(f"rad/{time_unit}", unit)))
    if relative:
        return relative
    # Without units, a parameter that is 0 may be a detuning as well as a relative error.
    return RELATIVE_ERROR if time_unit else min(RELATIVE_ERROR, _round(slow))


def _spread(ensemble: Problem, name: str, value: float) -> float:
    """How far from `value` the members go. `[robust]` says how well the user knows a parameter that it varies."""
    farthest = max(abs(member.parameters.get(name, value) - value) for member in ensemble.members)
    return float(f"{farthest:.2g}") or math.inf


def _round(size: float) -> float:
    """Down to 1, 2 or 5 times a power of ten."""
    digits, power = f"{size:.6e}".split("e")
    return float(f"{max(step for step in (1, 2, 5) if step <= float(digits))}e{power}")


def _shifted(problem: Problem, samples: Reals, name: str, value: float, size: float, sign: int) -> Played:
    return problem.at({name: value + sign * size}), samples


def _amplified(problem: Problem, samples: Reals, control: Control, sign: int) -> Played:
    own = np.isin(channel_names(problem.controls), control.channels)[:, None]
    return problem, samples + sign * RELATIVE_ERROR * own * (samples - idle_values(problem.controls)[:, None])


def _widened(problem: Problem, samples: Reals, control: Control, sign: int) -> Played:
    assert control.filter
    return _through(problem, control, control.filter.stretched(1 + sign * WIDTH_ERROR)), samples


def _delayed(problem: Problem, samples: Reals, control: Control, delay: float, sign: int) -> Played:
    roomy = problem if problem.grid.padding >= delay else _padded(problem, delay)
    return _through(roomy, control, DelayedLine(control.filter, sign * delay)), samples


def _through(problem: Problem, control: Control, line: Filter) -> Problem:
    controls = (replace(each, filter=line) if each is control else each for each in problem.controls)
    return replace(problem, controls=tuple(controls))


def _padded(problem: Problem, more: float) -> Problem:
    """With room for a pulse that is late or early. The target undoes the idling that this adds on each side."""
    (member,) = problem.members
    idle = matrix_at(member.model.hamiltonian, idle_point(problem.controls), problem.dimension)
    target = member.target.in_frame((idle + idle.conj().T) / 2, -more, more)
    grid = replace(problem.grid, padding=problem.grid.padding + more)
    return replace(problem, grid=grid, members=(replace(member, target=target),))


@dataclass(frozen=True)
class DelayedLine:
    """A filter, or a plain wire, whose output comes later."""

    kind: ClassVar[str] = "delayed"
    line: Filter | None
    delay: float

    @property
    def padding(self) -> float:
        return abs(self.delay) + (self.line.padding if self.line else 0.0)

    @property
    def time_scale(self) -> float:
        return self.line.time_scale if self.line else np.inf

    @property
    def kinks(self) -> Reals:
        return self.delay + (self.line.kinks if self.line else np.zeros(1))

    def step_response(self, delays: Reals) -> Reals:
        return self.line.step_response(delays - self.delay) if self.line else np.heaviside(delays - self.delay, 1.0)

    def stretched(self, factor: float) -> Filter:
        return DelayedLine(self.line.stretched(factor) if self.line else None, self.delay)
