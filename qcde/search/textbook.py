"""The textbook pulse for a problem, on its samples and within its limits, with its few numbers tuned.

One drive on a qubit with higher levels gets DRAG, and one on spins or a two-level qubit a hard pulse. Other problems of
a few controls get a flat top on each. A short run of evolution finds the basin, and Newton's method its bottom.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcde import de
from qcde.arrays import Array, Reals
from qcde.objective.objective import Objective
from qcde.physics.problem import Problem
from qcde.physics.targets.gate import Gate
from qcde.physics.targets.transfer import Transfer
from qcde.pulses.control import Control, ShapeSettings
from qcde.pulses.space import PulseSpace
from qcde.search.evolution.ansatz import Ansatz, Waveform

_MOST_AMPLITUDES = 3e6
_MOST_CONTROLS = 3
_DRAG = "DRAG pulse"
_GENERATIONS = 16
_EVALUATIONS = 600
_CHEAP_SECONDS = 1e-4
_MOST_SECONDS = 0.7
_MOST_SHARE = 0.1
"""The tuning may take so many seconds of estimated work, or this share of the search's time."""
_STRENGTH_PRICE = 0.1
"""Of the mean square of the strength, so that evolution prefers a turn by π to one by 3π."""
_STEP = 1e-5
_DAMPINGS = np.logspace(-8, 0.5, 16)
_USELESS = 0.5
"""An infidelity from which a pulse does not do the job at all."""


class Textbook(NamedTuple):
    name: str
    samples: Reals


def textbook_pulse(problem: Problem, search_seconds: float = 0.0) -> Textbook | None:
    """None if the problem has no such pulse, if none keeps its limits, or if the tuning would slow the command."""
    is_fixed = any(each.shape.name == "formula" for each in problem.controls)
    if is_fixed or len(problem.controls) > _MOST_CONTROLS or not isinstance(problem.members[0].target, Gate | Transfer):
        return None
    if problem.dimension * problem.members[0].target.size * problem.grid.samples > _MOST_AMPLITUDES:
        return None  # even the set-up of its objective takes a while
    objective = Objective.of([problem], "rough")
    if _EVALUATIONS * objective.work.value > max(_MOST_SECONDS, _MOST_SHARE * search_seconds):
        return None
    name, space, size, vectors = _family(problem)
    power = 3 if name == _DRAG else 1  # its useful numbers lie near 0
    scales = np.array([max(each.high, -each.low) for each in problem.controls for _ in each.channels])[:, None]

    def costs(numbers: Reals, price: float = 0.0) -> Reals:
        samples = space.smooth(vectors(numbers))
        return objective.penalized(samples) + price * ((samples / scales) ** 2).mean(axis=(1, 2))

    population, iterations = (32, 30) if objective.work.value < _CHEAP_SECONDS else (16, 8)
    start = _evolved(lambda numbers: costs(numbers**power, _STRENGTH_PRICE), size, population) ** power
    samples = space.decode(vectors(_descended(costs, start, iterations)[None]))
    scores = objective.scores(samples)
    return Textbook(name, samples[0]) if scores.costs[0] < _USELESS and not scores.violations[0] else None


def _family(problem: Problem) -> tuple[str, PulseSpace, int, Callable[[Reals], Reals]]:
    """Its name, and the vectors of a space as a function of so many numbers in [−1, 1]."""
    first, *others = problem.controls
    target = problem.members[0].target
    has_higher_levels = max(problem.all_levels.values()) > 2
    is_rotation = first.iq and not others and (target.size <= 2 or not has_higher_levels)
    if is_rotation and has_higher_levels and first.symmetry != "odd":
        space = PulseSpace([replace(first, shape=ShapeSettings("drag"))], problem.grid)
        return _DRAG, space, space.size, lambda numbers: numbers
    space = PulseSpace([replace(each, shape=ShapeSettings()) for each in problem.controls], problem.grid)
    if not others and not has_higher_levels and (first.iq or len(problem.all_levels) == 1):
        ansatz = Ansatz("hard pulse", space, [_hard(first, problem.grid.samples)])
    else:
        ansatz = Ansatz("flat top", space, [_flat(each) for each in problem.controls])
    return ansatz.name, space, ansatz.size, ansatz.vectors


def _flat(control: Control) -> Waveform:
    """An IQ control may be detuned by two cycles over the pulse. One of no net area has two opposite halves."""

    def values(own: Reals, time: Reals, envelope: Reals) -> Array:
        envelope = envelope * np.sign(0.5 - time) if control.zero_area or control.symmetry == "odd" else envelope
        if control.iq:
            phase = 1.25 * np.pi * own[1] + 4 * np.pi * own[2] ** 3 * (time - 0.5)
            return control.high * ((own[0] + 1) / 2) ** 2 * np.exp(1j * phase) * envelope
        return (np.interp(own[0], [-1, 1], [control.low, control.high]) - control.idle.real) * envelope

    return Waveform(3 if control.iq else 1, values)


def _hard(control: Control, samples: int) -> Waveform:
    """A square of any length in the middle, whose outer samples hold the share of them that it covers."""
    flat = _flat(control)

    def values(own: Reals, time: Reals, _: Reals) -> Array:
        half = ((own[-1] + 1) / 2) ** 3 / 2
        return flat.values(own, time, np.clip((half - np.abs(time - 0.5)) * samples + 0.5, 0, 1))

    return Waveform(flat.size + 1, values)


def _evolved(costs: Callable[[Reals], Reals], size: int, population: int) -> Reals:
    settings = de.Settings("current-to-pbest/1/bin", population, mutation=(0.4, 0.9), crossover=0.9)
    state = de.start(settings, [(-1, 1)] * size, seed=0)
    for _ in range(_GENERATIONS):
        state, trials = de.ask(state)
        state = de.tell(state, costs(trials))
    return state.members[np.argmin(state.costs)]


def _descended(costs: Callable[[Reals], Reals], numbers: Reals, iterations: int) -> Reals:
    """Newton's method by differences. Several dampings are tried at once, and the best is taken."""
    size = len(numbers)
    rows, columns = np.triu_indices(size, 1)
    axes = np.eye(size)
    offsets = _STEP * np.vstack([np.zeros(size), axes, -axes, axes[rows] + axes[columns]])
    for _ in range(iterations):
        numbers = numbers.clip(_STEP - 1, 1 - _STEP)
        (cost,), upper, lower, mixed = np.split(np.minimum(costs(numbers + offsets), 1e6), [1, 1 + size, 1 + 2 * size])
        is_free = (np.abs(numbers) < 1 - _STEP) | (numbers * (upper - lower) > 0)
        hessian = np.diag(upper + lower - 2 * cost)
        hessian[rows, columns] = mixed - upper[rows] - upper[columns] + cost
        curvatures, directions = np.linalg.eigh(hessian * is_free * is_free[:, None], UPLO="U")
        damped = np.abs(curvatures) + _DAMPINGS[:, None] * (np.abs(curvatures).max() + 1e-300)
        trials = (numbers - _STEP * ((upper - lower) / 2 * is_free @ directions / damped) @ directions.T).clip(-1, 1)
        tried = costs(trials)
        if tried.min() < cost:
            numbers = trials[tried.argmin()]
        if not tried.min() < cost * (1 - 1e-3) - 1e-10:
            break
    return numbers
