"""The memory and the integration steps that an experiment's sizes imply together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Reals
from qcde.de.settings import SHRINKING
from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.language.trial_points import TrialPoints
from qcde.experiment.optimizer import OptimizerSettings, largest_default_population
from qcde.physics.operators import Operator, norm_bound
from qcde.physics.problem import Model, Problem
from qcde.pulses.control import Control, Grid, channel_names
from qcde.scalar import TIME

_REAL = 8
_COMPLEX = 16
_SPARSE_ENTRY = 20
_WORKING_COPIES = 8
_MEMBERS_A_COORDINATE = 20
"""About the first population of a method that shrinks it."""


@dataclass(frozen=True)
class Sizes:
    dimension: int
    states: int
    """The target's states."""
    environment: int
    members: int
    ensemble_key: str


def check_memory(amount: float, what: str, key: str, fix: str) -> None:
    if amount > limits.MEMORY_BYTES:
        limit = f"the limit is {limits.MEMORY_BYTES / 2**30:g} GB"
        raise bad_input(key, f"{what} would take about {amount / 2**30:,.1f} GB of memory, and {limit}; {fix}")


def check_pulse(controls: Sequence[Control], grid: Grid, key: str) -> None:
    """Before the space of pulses is laid out. `key` is the one that gave the number of samples."""
    channels = len(channel_names(controls))
    limits.check(channels * grid.samples, limits.VALUES, f"the number of values in {channels} channels", key)
    for control in controls:
        shape = control.shape
        own = f"controls.{control.name}"
        count, name = (shape.knots, "knots") if shape.knots else (2 * (shape.terms or 0), "terms")
        basis = _WORKING_COPIES * _REAL * count * max(grid.samples, count)
        check_memory(basis, f"a series over {grid.samples:,} samples", f"{own}.{name}", f"use fewer {name}")
        if control.filter:
            pieces = _pieces(control, grid)
            what = "the number of integration steps that follow the filter"
            limits.check(pieces, limits.STEPS, what, f"{own}.filter", "remove a filter that is this fast")
            response = 2 * _REAL * grid.samples * pieces
            check_memory(response, f"its response to {grid.samples:,} samples", f"{own}.filter", "use fewer samples")


def _pieces(control: Control, grid: Grid) -> float:
    """Into how many stretches the filter's kinks and bends cut the pulse."""
    if control.filter is None:
        return grid.samples
    phases = np.unique(np.round(control.filter.kinks / grid.dt % 1, 6) % 1)
    kinks = len(control.filter.kinks) + grid.samples * max(1, len(phases))
    return kinks + grid.duration / control.filter.time_scale


def check_population(optimizer: OptimizerSettings, coordinates: int, values: int) -> None:
    shrinks = optimizer.method in SHRINKING or (optimizer.method == "auto" and not optimizer.polish)
    default = min(_MEMBERS_A_COORDINATE * coordinates, largest_default_population(coordinates)) if shrinks else 1
    population = optimizer.engine.get("population", default)
    what = f"a population of {population:,} with {coordinates:,} free numbers each"
    needed = _REAL * population * (4 * coordinates + values)
    check_memory(needed, what, "optimizer.population", "set a smaller population")


def check_kets(dimension: int, count: int, key: str) -> None:
    what = f"{count:,} states of {dimension:,} levels"
    check_memory(_WORKING_COPIES * _COMPLEX * dimension * count, what, key, "use fewer levels")


def check_target(sizes: Sizes, dressed: bool) -> None:
    """Before any member's target is built."""
    limits.check(sizes.states, limits.GATE_STATES, "the number of the target's states", "target")
    held = _COMPLEX * sizes.dimension * sizes.states * sizes.environment
    what = f"{sizes.states * sizes.environment:,} states of {sizes.dimension:,} levels"
    check_kets(sizes.dimension, sizes.states * sizes.environment, "system.levels")
    check_memory(2 * held * sizes.members, f"{sizes.members:,} times {what}", sizes.ensemble_key, "use fewer members")
    if dressed:
        limits.check(sizes.dimension, limits.DENSE_DIMENSION, "the number of states to dress", "target.basis")
        work = "the number of multiplications to dress every member"
        limits.check(sizes.members * sizes.dimension**3, limits.OPERATOR_WORK, work, "target.basis")


def check_model(model: Model, sizes: Sizes, controls: Sequence[Control], grid: Grid, points: TrialPoints) -> None:
    """One member's model, as if all were like it."""
    operators = (model.hamiltonian, *model.collapse, *model.loss)
    entries = sum(term.matrix.nnz for operator in operators for term in operator)
    stored = _SPARSE_ENTRY * entries * sizes.members
    check_memory(stored, f"the operators of {sizes.members:,} members", sizes.ensemble_key, "use fewer members")
    columns = sizes.states * sizes.environment
    if model.collapse:
        entries = 2 * entries * sizes.dimension
        columns = sizes.states**2
        held = _WORKING_COPIES * _COMPLEX * sizes.dimension**2 * columns + _SPARSE_ENTRY * entries
        what = f"{columns:,} density matrices of {sizes.dimension:,} levels"
        fix = "use fewer levels, or loss in place of collapse for a decay that leaves the target's states for good"
        check_memory(held, what, "noise", fix)
    steps = _steps(model, grid, points) + max(_pieces(control, grid) for control in controls)
    what = f"with {steps:,.0f} integration steps, the number of multiplications to score one pulse"
    key = sizes.ensemble_key if sizes.members > 1 else "system.levels"
    limits.check(steps * entries * columns * sizes.members, limits.PULSE_WORK, what, key, "use a smaller model")


def can_integrate(problem: Problem, samples: Reals) -> bool:
    """Whether a pulse beyond its bounds stays within the limit on steps, which was checked only for those."""
    terms = [term for member in problem.members for term in member.model.hamiltonian]
    varies = any(control.filter for control in problem.controls) or any(
        TIME in term.coefficient.variables for term in terms
    )
    if not varies:  # one exponential a sample takes any size
        return True
    played = {TIME: problem.grid.midpoints, **dict(zip(channel_names(problem.controls), samples, strict=True))}
    with np.errstate(all="ignore"):
        rates = sum(np.abs(term.coefficient.evaluate(played)) * norm_bound(term.matrix) for term in terms)
    return not np.mean(rates) / len(problem.members) * problem.grid.duration > limits.STEPS


def _steps(model: Model, grid: Grid, points: TrialPoints) -> float:
    """Counting one for each radian by which the fastest state or term turns."""
    span = grid.duration + 2 * grid.padding
    key = "pulse.padding" if grid.padding > grid.duration else "pulse.duration"
    turning = span * (_bound(model.hamiltonian, points) + _fastest_change(model.hamiltonian, points))
    what = "the number of integration steps, one for each radian of the fastest phase in system.hamiltonian,"
    limits.check(turning, limits.STEPS, what, key, "check the units and the bounds, or write H in a rotating frame")
    bounds = [_bound(jump, points) for jump in (*model.collapse, *model.loss)]
    decay = span * sum(bound * bound for bound in bounds)
    what = "the number of integration steps, one for each lifetime of the fastest decay,"
    limits.check(decay, limits.STEPS, what, "noise", "check the units")
    return turning + decay


def _bound(operator: Operator, points: TrialPoints) -> float:
    return sum(float(np.abs(points.at(term.coefficient)).max()) * norm_bound(term.matrix) for term in operator)


def _fastest_change(operator: Operator, points: TrialPoints) -> float:
    rates = [0.0]
    for function in (term.coefficient for term in operator if TIME in term.coefficient.variables):
        slopes = np.abs(points.at(function.derivative(TIME)))
        size = float(np.abs(points.at(function)).max())
        rates.append(float(slopes[np.isfinite(slopes)].max(initial=0)) / size if size else 0.0)
    return max(rates)
