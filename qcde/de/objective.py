"""The user's cost and constraints, called with care and counted.

SciPy's constraint objects are read by their attributes, so that SciPy need not be imported.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.de.checks import ArgumentError, reals

EQUALITY_TOLERANCE = 1e-6
"""No random point meets an equality exactly, so one within this distance counts as feasible."""


class Constraint(NamedTuple):
    """lower ≤ function(x) ≤ upper, for one point x."""

    function: Callable[[Reals], Any]
    lower: Reals
    upper: Reals

    def values(self, x: Reals) -> Reals:
        values = reals("constraints", self.function(x.copy())).ravel()
        if len(self.lower) not in (1, len(values)):
            raise ArgumentError("constraints", f"has {len(self.lower)} bounds but gave {len(values)} values")
        return values

    def violations(self, points: Reals) -> Reals:
        """For each point, the sum of its values' distances from their ranges; NaN if a value is NaN."""
        values = np.array([self.values(x) for x in points])
        slack = np.where(self.lower == self.upper, EQUALITY_TOLERANCE, 0)
        nearest = np.clip(values, self.lower - slack, self.upper + slack)
        return np.abs(np.subtract(values, nearest, out=np.zeros_like(values), where=values != nearest)).sum(1)


def as_constraints(given: Any, size: int) -> list[Constraint]:
    """From one `NonlinearConstraint`, `LinearConstraint` or `Bounds`, or a list of them."""
    return [_constraint(each, size) for each in (given if isinstance(given, list | tuple) else [given])]


def total_violations(constraints: list[Constraint], points: Reals) -> Reals:
    return sum((each.violations(points) for each in constraints), np.zeros(len(points)))


def _constraint(given: Any, size: int) -> Constraint:
    if not hasattr(given, "lb"):
        problem = f"needs SciPy's NonlinearConstraint or LinearConstraint, got a {type(given).__name__}"
        raise ArgumentError("constraints", problem)
    lower, upper = (reals("constraints", end).ravel() for end in (given.lb, given.ub))
    if len({len(lower), len(upper)} - {1}) > 1 or not np.all(lower <= upper):
        raise ArgumentError("constraints", f"needs an upper bound at or above each lower, got {lower} and {upper}")
    if hasattr(given, "A") and given.A.shape[1] != size:
        raise ArgumentError("constraints", f"needs a matrix of {size} columns, got the shape {given.A.shape}")
    function = given.A.dot if hasattr(given, "A") else getattr(given, "fun", np.asarray)
    return Constraint(function, *np.broadcast_arrays(lower, upper))


@dataclass
class CountedCost:
    cost: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    constraints: list[Constraint]
    calls: int = 0

    def read(self, points: Reals) -> tuple[Reals, Reals | None]:
        """Costs and violations. The cost may be undefined at an infeasible point, so is not called there."""
        if not self.constraints:
            return self.costs(points.copy()), None
        violations = total_violations(self.constraints, points)
        feasible = violations == 0
        costs = np.full(len(points), np.inf)
        if feasible.any():
            costs[feasible] = self.costs(points[feasible])
        return costs, violations

    def costs(self, points: Reals) -> Reals:
        """The cost may write into `points`, so they must be a copy."""
        self.calls += len(points)
        if not self.vectorized:
            return np.array([_single(self.cost(x, *self.args)) for x in points])
        costs = reals("cost", self.cost(points, *self.args))
        if costs.shape != (len(points),):
            problem = f"must return one value for each row of its {points.shape} array, got the shape {costs.shape}"
            raise ArgumentError("cost", problem)
        return costs


def _single(value: Any) -> float:
    if isinstance(value, float):
        return value
    array = reals("cost", value)
    if array.size != 1:
        raise ArgumentError("cost", f"must return a single number, got the shape {array.shape}")
    return float(array.item())
