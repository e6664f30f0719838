"""Evolution by QuTiP, with the members of an ensemble side by side.

Kets and column-stacked density matrices obey the same kind of equation, i·dx/dt = G(t)·x, so one solver moves
either as the columns of a matrix. `generator` builds G, `coefficients` cuts the time into pieces on which G is a
polynomial, and `steppers` has QuTiP cross them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.reference import steppers
from qcde.evaluation.reference.coefficients import Pieces, cannot_follow, constant_pieces, fitted_pieces
from qcde.evaluation.reference.generator import Generator
from qcde.physics.problem import Model, Problem
from qcde.progress import Phase, phase
from qcde.pulses.schedule import Schedule
from qcde.scalar import TIME

TOLERANCE = 1e-12
LONGEST_STEP = 1 / 100
"""In durations. A narrow feature that H has through `t` could otherwise be stepped over."""
MOST_AMPLITUDES = 16384
"""Members stand side by side until they hold this many, before packing. Far more would not fit the cache."""
SOLVER_SECONDS = 0.05
"""About how long one solver is used, before the next is made for the frequencies that the states have by then."""
HOPELESS_STEPS = 1e9
_LOOSE_PIECES = 16
_SOLVING = "solving with QuTiP"


def final_columns(
    problem: Problem,
    models: Sequence[Model],
    samples: Reals,
    columns: Sequence[Complexes],
    tolerance: float = TOLERANCE,
) -> list[Complexes]:
    """Each model's columns at the end of the padding, as `evolve` gives them."""
    (finals,) = evolve_all(problem, models, samples, columns, np.array([end_of(problem)]), tolerance)
    return finals


def evolve(
    problem: Problem, model: Model, samples: Reals, columns: Complexes, times: Reals, tolerance: float = TOLERANCE
) -> Iterator[Complexes]:
    """The columns at each of the ascending `times`; nan from where H is not finite.

    They are kets, or column-stacked matrices if the model has collapse operators.
    """
    return (each for (each,) in evolve_all(problem, [model], samples, [columns], times, tolerance))


def evolve_all(
    problem: Problem,
    models: Sequence[Model],
    samples: Reals,
    columns: Sequence[Complexes],
    times: Reals,
    tolerance: float = TOLERANCE,
) -> Iterator[list[Complexes]]:
    """The same for many models, which need not be of one size: at each time, the columns of each."""
    together = batches(models, [each.shape for each in columns])
    places = np.argsort(np.concatenate(together))

    def run(batch: list[int]) -> Iterator[Complexes]:
        stacked = np.array([columns[at] for at in batch])
        states = _evolve(problem, [models[at] for at in batch], samples, stacked, times, tolerance, solving)
        # With one time a batch is finished at once, which frees its solver before the next is made.
        return iter(list(states)) if len(times) == 1 else states

    with phase(_SOLVING, total=len(models)) as solving:
        for stacks in zip(*map(run, together), strict=True):
            evolved = [each for stack in stacks for each in stack]
            yield [evolved[at] for at in places]


def end_of(problem: Problem) -> float:
    """The time at which the padding ends."""
    return problem.grid.duration + problem.grid.padding


def batches(models: Sequence[Model], shapes: Sequence[tuple[int, ...]]) -> list[list[int]]:
    """Which of the models are evolved together, given the shapes of their columns."""
    alike: dict[tuple[bool, int, tuple[int, ...]], list[int]] = {}
    for at, (model, shape) in enumerate(zip(models, shapes, strict=True)):
        alike.setdefault((bool(model.collapse), model.earlier_plays, shape), []).append(at)
    return [
        batch.tolist()
        for (*_, shape), members in alike.items()
        for batch in np.array_split(
            members, min(math.ceil(len(members) * math.prod(shape) / MOST_AMPLITUDES), len(members))
        )
    ]


def pieces_of(problem: Problem, generator: Generator, schedule: Schedule, times: Reals) -> Iterator[Pieces]:
    """The pieces up to the last of the `times`, each of which is the end of a piece."""
    stretches = schedule.breaks()
    stops = np.union1d(stretches[stretches < times[-1]], times)
    used = frozenset().union(*(function.continuous_variables for function in generator.functions))
    if used.isdisjoint(schedule.varying):
        return constant_pieces(generator.functions, schedule, stops)
    if TIME in used:
        stops = _subdivided(stops, problem.grid.duration * LONGEST_STEP)
    return fitted_pieces(generator.functions, generator.norms.max(axis=0), schedule, stops)


def plan(generator: Generator, pieces: Pieces) -> tuple[bool, Reals]:
    """Whether exponentials are possible and quicker than the solver, and the seconds for each piece."""
    with np.errstate(all="ignore"):
        phases = pieces.phases
        by_exponentials = steppers.exponential_seconds(generator, phases)
        is_constant = pieces.series.shape[2] == 1
        # Few small exponentials are over before the solver's cost has been estimated.
        if is_constant and by_exponentials.mean() < 2 * work.SOLVER_START:
            return True, by_exponentials
        steps = steppers.solver_steps(generator, phases)
        by_solver = steppers.solver_seconds(generator, steps)
    if is_constant and by_exponentials.sum() < by_solver.sum():
        return True, by_exponentials
    if not steps.max() < HOPELESS_STEPS:
        raise cannot_follow()
    return False, by_solver


def _evolve(
    problem: Problem,
    models: Sequence[Model],
    samples: Reals,
    columns: Complexes,
    times: Reals,
    tolerance: float,
    solving: Phase,
) -> Iterator[Complexes]:
    """`columns` has the shape (members, rows, columns)."""
    generator = Generator(models, columns)
    # The solver's error is a mean over all members and amplitudes, of which few may be in use.
    tolerance /= math.sqrt(len(models))
    tolerances = {"rtol": tolerance, "atol": tolerance / math.sqrt(generator.size)}
    states = generator.packing.pack(columns)
    wanted = set(times.tolist())
    lost_at = np.full(len(models), np.inf)
    reached = -problem.grid.padding
    if reached in wanted:
        yield columns
    for pieces in pieces_of(problem, generator, problem.schedule(samples, models[0]), times):
        if not pieces.finite.all():
            lost = generator.uses @ ~pieces.finite
            lost_at = np.minimum(lost_at, np.where(lost, pieces.starts, np.inf).min(axis=1))
        for time, states in cross(generator, pieces, states, tolerances):  # noqa: B020
            solving.advance(len(models) * (time - reached) / (times[-1] + problem.grid.padding))
            reached = time
            if time in wanted:
                wanted.remove(time)
                yield np.where((lost_at < time)[:, None, None], np.nan, generator.packing.unpack(states))


def cross(
    generator: Generator, pieces: Pieces, states: Complexes, tolerances: dict[str, float]
) -> Iterator[tuple[float, Complexes]]:
    by_exponentials, seconds = plan(generator, pieces)
    if by_exponentials:
        yield from steppers.exponentiate(generator, pieces, states)
        return
    # Making a solver costs about one of its steps, and at a loose tolerance a piece takes no more.
    least = _LOOSE_PIECES * seconds.mean() if tolerances["rtol"] > steppers.WHOLE_PIECES else 0
    turns = np.flatnonzero(np.diff(np.cumsum(seconds) // max(SOLVER_SECONDS, least))) + 1
    for part in np.split(np.arange(len(seconds)), turns):
        steps = steppers.integrate(generator, pieces[part], states, seconds[part], tolerances)
        for time, states in steps:
            yield time, states


def _subdivided(stops: Reals, longest: float) -> Reals:
    widths = np.diff(stops)
    counts = np.ceil(widths / longest * (1 - 1e-9)).astype(int)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(np.repeat(stops[:-1], counts) + within * np.repeat(widths / counts, counts), stops[-1])
