"""`minimize`: a whole search in one call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from qcde.arrays import Reals
from qcde.de.box import as_box
from qcde.de.checks import ArgumentError, hint, number, whole_number
from qcde.de.engine import EVALUATIONS_PER_COORDINATE, ask, start, tell
from qcde.de.objective import CountedCost, as_constraints
from qcde.de.polishing import confirmed, polished
from qcde.de.population import Point
from qcde.de.settings import Settings
from qcde.de.state import State

StopReason = Literal["goal", "converged", "max_evaluations", "max_generations", "callback"]

_SCIPY_NAMES = {
    "strategy": "method",
    "popsize": "population, which counts members",
    "recombination": "crossover",
    "maxiter": "max_generations",
    "tol": "tolerance",
    "rng": "seed",
}


@dataclass(frozen=True, eq=False)
class Result:
    """What `minimize` found, under the names of SciPy's `OptimizeResult`.

    Examples
    --------
    >>> from qcde import de
    >>> found = de.minimize(lambda x: x @ x, [(-1, 1)] * 2, max_evaluations=100, seed=1)
    >>> found.nfev, found.stop_reason
    (100, 'max_evaluations')
    """

    x: Reals
    """The best point, of shape (D,)."""
    fun: float
    """The cost at `x`; infinite if no feasible point gave one. Under noise, the mean of fresh readings."""
    nfev: int
    """The number of points at which the cost was evaluated."""
    nit: int
    """The number of generations after the first population."""
    stop_reason: StopReason | None
    """None in a callback, while the search goes on."""
    feasible: bool
    """Whether `x` keeps the constraints, and its cost is a number."""
    violation: float
    """The sum of the distances by which `x` breaks the constraints."""


@dataclass(frozen=True)
class _Stops:
    goal: float
    generations: float
    tolerance: float

    def reason(self, state: State) -> StopReason | None:
        if _reaches(state, self.goal):
            return "goal"
        if state.exhausted:
            return "max_evaluations"
        if state.batch is not None or state.turns:
            return None
        if state.generations >= self.generations:
            return "max_generations"
        members = state.members
        reach = self.tolerance * state.box.width
        # Two values that lie apart settle the question at a fraction of the work.
        gathered = abs(members[0, 0] - members[1, 0]) <= reach[0] and (np.ptp(members, axis=0) <= reach).all()
        return "converged" if gathered else None


def minimize(
    cost: Callable[..., Any],
    bounds: Any,
    *,
    goal: float | None = None,
    max_evaluations: int | None = None,
    max_generations: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    vectorized: bool = False,
    args: tuple[Any, ...] = (),
    x0: Any = None,
    constraints: Any = (),
    callback: Callable[[Result], Any] | None = None,
    polish: bool = False,
    **settings: Any,
) -> Result:
    """Minimize a function within bounds, by Differential Evolution.

    Parameters
    ----------
    cost : callable
        `cost(x, *args)` gives a number for a point of shape (D,). NaN marks a failed evaluation.
    bounds : sequence
        A (low, high) pair for each of the D coordinates.
    goal : float, optional
        Stop at this cost or below.
    max_evaluations : int, optional
        The budget, with polish included; by default 10,000 for each coordinate. A trial that breaks a constraint
        uses up budget, although the cost is not called for it.
    max_generations : int, optional
        Stop after so many generations.
    tolerance : float, optional
        Stop when the members span no more than this share of each coordinate's range; by default 1e-9, or 0 with
        a goal.
    seed : int, optional
        The same seed gives the same search.
    vectorized : bool
        Whether the cost takes an array of shape (P, D) and returns P values.
    args : tuple
        Further arguments of the cost.
    x0 : array of shape (D,), optional
        A point that becomes member 0, and the centre of `init="normal"`.
    constraints : NonlinearConstraint, LinearConstraint or list
        SciPy's objects.
    callback : callable, optional
        It gets the `Result` so far after each generation, and stops the search by returning True.
    polish : bool
        Whether to keep a tenth of the budget for L-BFGS-B, or for SLSQP under constraints.
    **settings
        Any field of `Settings`, such as `method`, `population`, `mutation`, `crossover` or `noisy`.

    Returns
    -------
    Result
        The best point, its cost, and why the search stopped.

    Examples
    --------
    >>> from qcde import de
    >>> found = de.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [(-5, 5)] * 2, goal=1e-10, seed=1)
    >>> found.x.round(3).tolist(), found.stop_reason
    ([1.0, -2.0], 'goal')
    """
    chosen = _settings(settings)
    size = as_box(bounds).size
    _check_callables(cost, callback)
    polish = _switch("polish", polish)
    vectorized = _switch("vectorized", vectorized)
    if polish and chosen.noisy:
        raise ArgumentError("polish", "takes finite differences, which a noisy cost does not allow")
    stops = _stops(goal, max_generations, tolerance)
    budget = _budget(max_evaluations, size)
    reserve = budget // 10 if polish else min(budget // 20, 200) if chosen.noisy else 0
    objective = CountedCost(cost, _arguments(args), vectorized, as_constraints(constraints, size))
    state = start(chosen, bounds, seed=seed, x0=x0, budget=budget - reserve)
    state, reason = _evolve(state, objective, stops, callback)
    best = confirmed(objective, state, reserve) if chosen.noisy else state.best
    if polish and reason not in ("goal", "callback"):
        best = polished(objective, state.box, best, budget, stops.goal)
        reason = "goal" if best.violation == 0 and best.cost <= stops.goal else reason
    return _result(best, objective, state, reason)


def _evolve(
    state: State, objective: CountedCost, stops: _Stops, callback: Callable[[Result], Any] | None
) -> tuple[State, StopReason]:
    while True:
        generation = state.generations
        state, trials = ask(state)
        state = tell(state, *objective.read(trials))
        reason = stops.reason(state)
        if callback and state.generations > generation and callback(_result(state.best, objective, state, reason)):
            return state, reason or "callback"
        if reason:
            return state, reason


def _reaches(state: State, goal: float) -> bool:
    """Under noise one reading proves nothing: the mean of the members that were read again must do it."""
    if not state.settings.noisy:
        return state.best.violation == 0 and state.best.cost <= goal
    costs = state.costs[state.population.rereadings > 0]
    return len(costs) >= max(state.population.size // 4, 4) and bool(costs.mean() <= goal)


def _result(best: Point, objective: CountedCost, state: State, reason: StopReason | None) -> Result:
    feasible = best.violation == 0
    return Result(best.x.copy(), best.cost, objective.calls, state.generations, reason, feasible, best.violation)


def _settings(given: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for name in sorted(given.keys() - known):
        advice = f"; use {_SCIPY_NAMES[name]}" if name in _SCIPY_NAMES else hint(name, known)
        raise ArgumentError(name, f"is not an argument of minimize{advice}")
    return Settings(**given)


def _check_callables(cost: Any, callback: Any) -> None:
    if not callable(cost) or hasattr(cost, "shape"):  # an operator can be called too
        raise ArgumentError("cost", f"needs a function, got {cost!r:.80}")
    if callback is not None and not callable(callback):
        raise ArgumentError("callback", f"needs a function, got {callback!r:.80}")


def _switch(name: str, value: Any) -> bool:
    try:
        return bool(value)
    except ValueError:
        raise ArgumentError(name, f"needs True or False, got {value!r:.80}") from None


def _arguments(args: Any) -> tuple[Any, ...]:
    try:
        return tuple(args)
    except TypeError:
        raise ArgumentError("args", f"needs a tuple, got {args!r:.80}") from None


def _budget(max_evaluations: int | None, size: int) -> int:
    if max_evaluations is None:
        return EVALUATIONS_PER_COORDINATE * size
    return whole_number("max_evaluations", max_evaluations, 1)


def _stops(goal: float | None, generations: int | None, tolerance: float | None) -> _Stops:
    default_tolerance = 1e-9 if goal is None else 0
    return _Stops(
        -np.inf if goal is None else number("goal", goal),
        np.inf if generations is None else whole_number("max_generations", generations, 0),
        default_tolerance if tolerance is None else number("tolerance", tolerance, 0, 1),
    )
