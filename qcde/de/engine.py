"""Ask and tell: the one loop that every method runs in."""

from __future__ import annotations

import secrets
from typing import Any

import numpy as np
from numpy.random import Generator

from qcde.arrays import Reals
from qcde.de import noise
from qcde.de.box import as_box, latin, normal, uniform
from qcde.de.checks import ArgumentError, reals, require_instance, whole_number
from qcde.de.classic import Classic, Jde, Selection, Sussade
from qcde.de.operators import below
from qcde.de.population import Point, Population, best_of, winners
from qcde.de.settings import SHRINKING, Settings, given_or
from qcde.de.shrinking import Lshade, Lsrtde
from qcde.de.state import Batch, Shrinkage, State

EVALUATIONS_PER_COORDINATE = 10_000
"""The budget of the CEC competitions, for which the shrinking methods were tuned."""

_CLASSIC = Classic()
_ADAPTIVE = {"jde": Jde(), "sussade": Sussade(), "lshade": Lshade(), "lsrtde": Lsrtde()}


def start(
    settings: Settings, bounds: Any, *, seed: int | None = None, x0: Any = None, budget: int | None = None
) -> State:
    """Begin a search whose loop the caller owns.

    Parameters
    ----------
    settings : Settings
        The method and its numbers.
    bounds : sequence
        A (low, high) pair for each of the D coordinates.
    seed : int, optional
        Drawn if absent, and kept in the state.
    x0 : array of shape (D,), optional
        It becomes member 0. It is also the centre of a `normal` first population, which otherwise is the middle of
        the box.
    budget : int, optional
        The most evaluations to ask for.

    Returns
    -------
    State
        One that has not yet asked anything.

    Examples
    --------
    >>> from qcde import de
    >>> state = de.start(de.Settings("rand/1/bin", population=8), [(-1, 1)] * 2, seed=1, budget=800)
    >>> state.evaluations, state.exhausted
    (0, False)
    """
    require_instance("settings", settings, Settings)
    box = as_box(bounds)
    x0 = None if x0 is None else box.checked("x0", x0)
    return State(
        settings=settings,
        box=box,
        x0=x0,
        budget=None if budget is None else whole_number("budget", budget, 1),
        seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
        schedule=Shrinkage(0, 0, 0),
        population=Population.empty(box.size),
        best=Point(box.lower + box.width / 2 if x0 is None else x0, np.inf, np.inf),
        learned={},
    )


def ask(state: State, limit: int | None = None) -> tuple[State, Reals]:
    """Give the points to evaluate next. Asking again gives the same points.

    Parameters
    ----------
    state : State
        The search so far.
    limit : int, optional
        The most points to give. It does not change the course of the search.

    Returns
    -------
    state : State
        The one to tell their costs to.
    points : ndarray of shape (P, D)
        They are read-only, and never more than the budget has left.

    Examples
    --------
    >>> from qcde import de
    >>> state = de.start(de.Settings("rand/1/bin", population=8), [(-1, 1)] * 2, seed=1, budget=800)
    >>> state, trials = de.ask(state, limit=3)
    >>> trials.shape
    (3, 2)
    """
    require_instance("state", state, State)
    if state.exhausted:
        return state, state.members[:0]
    if state.batch is None and _needs_population(state):
        state = state._replace(schedule=_next_schedule(state))
    batch = state.batch or _next_batch(state)
    waiting = batch.points[len(batch.costs) :]
    if limit is not None:
        waiting = waiting[: whole_number("limit", limit, 1)]
    if state.budget is not None:
        waiting = waiting[: state.budget - state.evaluations]
    waiting.flags.writeable = False
    return state._replace(batch=batch._replace(asked=len(waiting))), waiting


def tell(state: State, costs: Any, violations: Any = None) -> State:
    """Take the costs of the points that were last asked.

    Parameters
    ----------
    state : State
        The one that `ask` returned.
    costs : array of shape (P,)
        In the order of the points. NaN marks a failed evaluation.
    violations : array of shape (P,), optional
        By how much each point breaks the constraints, which is 0 if it is feasible.

    Returns
    -------
    State
        The search after these costs.

    Examples
    --------
    >>> from qcde import de
    >>> state = de.start(de.Settings("rand/1/bin", population=8), [(-1, 1)] * 2, seed=1, budget=800)
    >>> while not state.exhausted:
    ...     state, trials = de.ask(state)
    ...     state = de.tell(state, (trials**2).sum(axis=1))
    >>> bool(state.best.cost < 1e-6)
    True
    """
    require_instance("state", state, State)
    batch = state.batch
    if batch is None or not batch.asked:
        raise ArgumentError("state", "waits for no costs; pass the state that `ask` returned")
    costs, violations = _readings(batch.asked, costs, violations)
    best = _better(state.best, best_of(batch.points[len(batch.costs) :], costs, violations))
    evaluations = state.evaluations + batch.asked
    if len(batch.costs):
        costs = np.append(batch.costs, costs)
        violations = np.append(batch.violations, violations)
    if len(costs) < len(batch.points):
        rest = batch._replace(costs=costs, violations=violations, asked=0)
        noisy = state.settings.noisy and state.population.size
        return state._replace(batch=rest, best=state.best if noisy else best, evaluations=evaluations)
    state = state._replace(batch=None, batches=state.batches + 1, best=best, evaluations=evaluations)
    state = _absorbed(state, batch, Population.of(batch.points, costs, violations, state.generations))
    return state._replace(best=state.population.best()) if state.settings.noisy else state


def replace_members(state: State, indices: Any, points: Any, costs: Any, violations: Any = None) -> State:
    """Put points whose costs are known, such as refined ones, in the place of members. This counts as no evaluation.

    Parameters
    ----------
    state : State
        A search whose first population has been told.
    indices : array of shape (K,)
        The places of the members to replace.
    points : array of shape (K, D)
        The new members, within the bounds.
    costs, violations : array of shape (K,)
        As for `tell`.

    Returns
    -------
    State
        The search with those members.

    Examples
    --------
    >>> from qcde import de
    >>> state = de.start(de.Settings("rand/1/bin", population=8), [(-1, 1)] * 2, seed=1, budget=800)
    >>> state, trials = de.ask(state)
    >>> state = de.tell(state, (trials**2).sum(axis=1))
    >>> float(de.replace_members(state, [0], [[0, 0]], [0]).best.cost)
    0.0
    """
    require_instance("state", state, State)
    reals("indices", indices)
    indices = np.asarray(indices)
    size = state.population.size
    if indices.ndim == 1 and not len(indices):
        return state
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size:
        raise ArgumentError("indices", f"needs a list of places among the {size} members, got {indices}")
    points = state.box.checked("points", points, indices.shape)
    newcomers = Population.of(points, *_readings(len(indices), costs, violations), state.generations)
    return state._replace(
        population=state.population.overwritten(indices, newcomers),
        learned=_method(state).welcome(state, newcomers),
        best=_better(state.best, newcomers.best()),
    )


def with_budget(state: State, budget: int | None) -> State:
    """Give a search another total of evaluations.

    A shrinking population keeps its pace. Once it has shrunk, it begins again over what is left.

    Parameters
    ----------
    state : State
        The search so far.
    budget : int or None
        The evaluations from its start, or None for no limit.

    Returns
    -------
    State
        The same search with that budget.

    Examples
    --------
    >>> from qcde import de
    >>> state = de.start(de.Settings("rand/1/bin", population=8), [(-1, 1)] * 2, seed=1, budget=800)
    >>> de.with_budget(state, 2000).budget
    2000
    """
    require_instance("state", state, State)
    return state._replace(budget=None if budget is None else whole_number("budget", budget, 1))


def _method(state: State) -> Classic:
    return _ADAPTIVE.get(state.settings.method, _CLASSIC)


def _better(old: Point, new: Point) -> Point:
    return new if new.beats(old) else old


def _readings(count: int, costs: Any, violations: Any) -> tuple[Reals, Reals]:
    costs = reals("costs", costs, (count,))
    violations = np.zeros(count) if violations is None else np.maximum(reals("violations", violations, (count,)), 0)
    failed = np.isnan(costs) | np.isnan(violations)
    costs[failed] = violations[failed] = np.inf
    return costs, violations


def _needs_population(state: State) -> bool:
    shrunk = state.settings.method in SHRINKING and state.evaluations >= state.schedule.end
    return shrunk or not state.population.size


def _next_schedule(state: State) -> Shrinkage:
    """Over the rest of the budget. With none, each schedule is as long as all before it."""
    settings = state.settings
    begin = state.evaluations
    end = state.budget or begin + max(begin, EVALUATIONS_PER_COORDINATE * state.box.size)
    return Shrinkage(begin, end, settings.population or default_population(settings, state.box.size, end - begin))


def default_population(settings: Settings, size: int, evaluations: int | None) -> int:
    """It leaves a small budget enough generations to get anywhere."""
    own = _ADAPTIVE.get(settings.method, _CLASSIC).default_population(size)
    return max(own if evaluations is None else min(own, max(evaluations // 40, 10)), settings.final_population or 0)


def _next_batch(state: State) -> Batch:
    rng = state.generator()
    size = state.population.size
    if state.evaluations == state.schedule.begin:
        return Batch("first", _first_points(rng, state))
    if state.reread_due:
        return noise.rereading(state)
    targets = np.arange(size) if state.settings.updating == "generation" else below(rng, size, 1)
    return _method(state).breed(rng, state, targets)


def _first_points(rng: Generator, state: State) -> Reals:
    settings = state.settings
    box = state.box
    count = state.schedule.size
    if settings.init == "normal" or settings.spread is not None:
        points = normal(rng, box, count, state.best.x, given_or(settings.spread, 0.1))
    else:
        points = (uniform if settings.init == "uniform" else latin)(rng, box, count)
    if state.x0 is not None or state.evaluations:
        points[0] = state.best.x
    return points


def _absorbed(state: State, batch: Batch, told: Population) -> State:
    """The state once every point of `batch` has its cost."""
    method = _method(state)
    settings = state.settings
    if batch.purpose == "first":
        learned = method.first_learned(state.generator(selecting=True), settings, told)
        return state._replace(population=told, learned=learned, reread_due=False)
    if batch.purpose == "rereading":
        return state._replace(population=noise.averaged(state.population, batch.targets, told), reread_due=False)
    won = winners(told, state.population, batch.targets, settings.tie)
    population, learned = method.select(state, Selection(batch, won, told.take(won)))
    turns = 0 if settings.updating == "generation" else (state.turns + 1) % population.size
    return state._replace(
        population=population,
        learned=learned,
        turns=turns,
        generations=state.generations + (turns == 0),
        reread_due=settings.noisy and turns == 0,
    )
