"""The last evaluations of `minimize`: a local polish or, under noise, a fair reading of the answer."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np

from qcde.arrays import Reals
from qcde.de.box import Box
from qcde.de.noise import estimate
from qcde.de.objective import Constraint, CountedCost, total_violations
from qcde.de.population import Point
from qcde.de.state import State

_MARGIN = 1e-9
"""SLSQP oversteps an inequality by a little, so it is aimed this far inside."""


class _Finished(Exception):
    """SciPy's local methods keep to no exact budget unless they are interrupted."""


def polished(objective: CountedCost, box: Box, best: Point, budget: int, goal: float) -> Point:
    """The best point that L-BFGS-B, or SLSQP under constraints, visits from `best` within the budget."""
    from scipy import optimize

    def cost(x: Reals) -> float:
        nonlocal best
        if objective.calls >= budget or not np.isfinite(x).all():
            raise _Finished
        points = box.clip(x)[None]
        value = float(objective.costs(points.copy())[0])
        point = Point(points[0], value, float(total_violations(objective.constraints, points)[0]))
        if not np.isnan(value) and point.beats(best):
            best = point
        if not np.isfinite(value) or (best.violation == 0 and best.cost <= goal):
            raise _Finished
        return value

    constraints = [optimize.NonlinearConstraint(each.values, *_inside(each)) for each in objective.constraints]
    method, options = ("SLSQP", {}) if constraints else ("L-BFGS-B", {"gtol": 0, "maxfun": budget})
    limits = {"ftol": 1e-15, "maxiter": min(budget, 10**6), **options}
    with suppress(_Finished), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")
        bounds = optimize.Bounds(*box)
        optimize.minimize(cost, best.x, method=method, bounds=bounds, constraints=constraints, options=limits)
    return best


def _inside(constraint: Constraint) -> tuple[Reals, Reals]:
    margin = np.minimum(_MARGIN, (constraint.upper - constraint.lower) / 2)
    return (constraint.lower + margin).squeeze(), (constraint.upper - margin).squeeze()


def confirmed(objective: CountedCost, state: State, readings: int) -> Point:
    """The estimate, with the mean of fresh readings as its cost.

    Members in several valleys have their mean on a ridge, so the best member is read too, and is the
    answer if it is clearly better.
    """
    if readings < 4:
        return state.best
    centre, centre_error = _mean_reading(objective, estimate(state), readings // 2)
    member, member_error = _mean_reading(objective, state.best.x, readings // 2)
    handicapped = member._replace(cost=member.cost + 2 * np.hypot(centre_error, member_error))
    return member if handicapped.beats(centre) else centre


def _mean_reading(objective: CountedCost, x: Reals, count: int) -> tuple[Point, float]:
    """The point with its mean cost, and that mean's standard error."""
    violation = float(total_violations(objective.constraints, x[None])[0])
    costs = objective.costs(np.tile(x, (count, 1))) if violation == 0 else np.empty(0)
    costs = costs[np.isfinite(costs)]
    if not len(costs):
        return Point(x, np.inf, violation if violation > 0 else np.inf), 0.0
    return Point(x, float(costs.mean()), 0.0), float(costs.std() / np.sqrt(max(len(costs) - 1, 1)))
