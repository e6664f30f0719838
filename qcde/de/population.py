"""Points with their costs, and the order among them.

The smaller violation of the constraints wins, and at equal violations the smaller cost (Deb's rules).
A failed reading is stored as an infinite violation, which puts it behind everything else.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals


class Point(NamedTuple):
    x: Reals
    cost: float
    violation: float

    def beats(self, other: Point) -> bool:
        return (self.violation, self.cost) < (other.violation, other.cost)


class Population(NamedTuple):
    points: Reals
    costs: Reals
    violations: Reals
    rereadings: Array
    """How often each point has been read again."""
    read_at: Array
    """The generation of each point's last reading."""

    @classmethod
    def of(cls, points: Reals, costs: Reals, violations: Reals, generation: int) -> Population:
        never = np.zeros(len(points), dtype=np.int64)
        return cls(points, costs, violations, never, never + generation)

    @classmethod
    def empty(cls, size: int) -> Population:
        return cls.of(np.empty((0, size)), np.empty(0), np.empty(0), 0)

    @property
    def size(self) -> int:
        return len(self.costs)

    def ranking(self) -> Array:
        """The indices, from the best to the worst."""
        return np.lexsort((self.costs, self.violations))

    def best(self) -> Point:
        return best_of(self.points, self.costs, self.violations)

    def take(self, indices: Array) -> Population:
        return Population(*(field.take(indices, axis=0) for field in self))

    def fittest(self, count: int) -> Population:
        """The best `count`, in the order in which they stand."""
        return self if count >= self.size else self.take(np.sort(self.ranking()[:count]))

    def joined(self, other: Population) -> Population:
        return Population(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def overwritten(self, indices: Array, other: Population) -> Population:
        fields = [field.copy() for field in self]
        for field, values in zip(fields, other, strict=True):
            field[indices] = values
        return Population(*fields)


def best_of(points: Reals, costs: Reals, violations: Reals) -> Point:
    k = np.lexsort((costs, violations))[0] if np.count_nonzero(violations) else costs.argmin()
    return Point(points[k].copy(), float(costs[k]), float(violations[k]))


def winners(trials: Population, members: Population, targets: Array, tie: str) -> Array:
    """The indices of the trials that take the place of their targets."""
    costs = members.costs[targets]
    violations = members.violations[targets]
    cheaper = trials.costs <= costs if tie == "trial" else trials.costs < costs
    level = (trials.violations == violations) & (violations < np.inf)
    return ((trials.violations < violations) | (level & cheaper)).nonzero()[0]


def gain_weights(trials: Population, parents: Population) -> Reals:
    """How much each winning trial improved on its parent, scaled to at most 1. A tie has weight 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        mended = parents.violations - trials.violations
        gains = np.nan_to_num(np.where(mended > 0, mended, parents.costs - trials.costs), posinf=np.inf)
    largest = gains[np.isfinite(gains)].max(initial=0.0) or 1.0
    return np.minimum(gains, largest) / largest
