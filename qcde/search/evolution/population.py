"""A population of refined pulses: who breeds, who survives, and which operators have paid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcde.arrays import Array, Reals
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, restored, saved
from qcde.search.evolution.variation import Parents, Variation
from qcde.search.local.descent import CEILING, FLOOR

NO_PARENT = -1

_KEYS = {key: key for key in ("members", "costs", "strengths", "tried", "gained", "age", "record", "record_age")}


class Origins(NamedTuple):
    """For each trial: the member that it challenges, its operator, and the strength of the draw that it stems from."""

    parents: Array
    operators: Array
    strengths: Reals

    @classmethod
    def fresh(cls, strengths: Reals) -> Origins:
        return cls(np.full(len(strengths), NO_PARENT), np.zeros(len(strengths), int), strengths)


@dataclass(eq=False)
class Population:
    """The members are kept in order of cost."""

    members: Reals
    costs: Reals
    strengths: Reals
    tried: Reals
    gained: Reals
    """For each operator, fading sums of its trials and of the fall of log(cost) that they brought."""
    age: int = 0
    record: float = np.inf
    record_age: int = 0

    @classmethod
    def empty(cls, size: int, operators: int) -> Population:
        return cls(np.empty((0, size)), np.empty(0), np.empty(0), np.ones(operators), np.ones(operators))

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS)

    @classmethod
    def restore(cls, arrays: Arrays) -> Population:
        return cls(**restored(arrays, _KEYS))

    def with_operators(self, count: int) -> Population:
        """If it was saved by a version with other operators, their record begins again."""
        return self if len(self.tried) == count else replace(self, tried=np.ones(count), gained=np.ones(count))

    def breed(self, rng: Generator, variation: Variation, untried: Reals) -> tuple[Reals, Origins]:
        """A trial for each of the `untried` strengths. Most draws inherit one instead, and children always do."""
        count = len(untried)
        yields = self.gained / self.tried + 1e-9
        even = tuning.LEAST_OPERATOR_SHARE
        operators = rng.choice(len(yields), count, p=(1 - even) * yields / yields.sum() + even / len(yields))
        parents = (len(self.costs) * rng.random(count) ** 2).astype(int)  # half come from the best quarter
        inherited = self.strengths[parents]
        strengths = (inherited * 2 ** rng.normal(0, tuning.STRENGTH_DRIFT, count)).clip(tuning.WEAKEST_DRAW, 1)
        is_untried = (operators == 0) & (rng.random(count) < tuning.UNTRIED_STRENGTH_SHARE)
        strengths = np.where(is_untried, untried, strengths)
        x = variation.breed(rng, Parents(self.members, parents, self._mates(rng, parents), strengths), operators)
        return x, Origins(parents, operators, np.where(operators == 0, strengths, inherited))

    def _mates(self, rng: Generator, parents: Array) -> Array:
        """The places of three members for each parent, distinct and other than it, of shape (3, parents)."""
        size = len(self.costs)
        # In a race of exponential times, the best member comes first four times as often as the worst.
        times = rng.exponential(size=(len(parents), size)) * np.linspace(1, 4, size)
        times[np.arange(len(parents)), parents] = np.inf
        return np.argsort(times, axis=1)[:, :3].T

    def select(self, x: Reals, costs: Reals, origins: Origins, size: int) -> None:
        """A fresh pulse challenges the worst member, but a child only its parent: that keeps them diverse."""
        bred = origins.parents != NO_PARENT
        if bred.any():
            self._credit(origins, costs)
        fresh = ~bred | (origins.operators == 0)
        for trial in np.flatnonzero(~fresh):
            self._challenge(origins.parents[trial], x[trial], costs[trial])
        self.members = np.concatenate([self.members, x[fresh]])
        self.costs = np.concatenate([self.costs, costs[fresh]])
        self.strengths = np.concatenate([self.strengths, origins.strengths[fresh]])
        self._keep_best(size)
        self.age += 1
        if self.costs[0] < tuning.SIGNIFICANT * self.record:
            self.record = float(self.costs[0])
            self.record_age = self.age

    def place_of(self, x: Reals) -> int:
        """That of the worst member, if `x` is none."""
        places = np.flatnonzero((self.members == x).all(axis=1))
        return int(places[0]) if places.size else len(self.costs) - 1

    def improve(self, place: int, x: Reals, cost: float) -> None:
        self._challenge(place, x, cost)
        self._keep_best(len(self.costs))

    def is_spent(self, size: int) -> bool:
        """It is given as long again as it took to set its record, unless its best members agree."""
        # The very best are left out, since they may have been finished, and so scored on another model.
        first = size // 8
        agreed = len(self.costs) >= size and tuning.SIGNIFICANT * self.costs[first + size // 4] <= self.costs[first]
        return self.age - self.record_age > (
            tuning.PATIENCE_WHEN_AGREED if agreed else max(tuning.LEAST_PATIENCE, self.record_age)
        )

    def _credit(self, origins: Origins, costs: Reals) -> None:
        gains = np.log(self.costs[origins.parents].clip(FLOOR, CEILING) / costs.clip(FLOOR, CEILING)).clip(0, 1)
        count = len(self.tried)
        operators = origins.operators % count  # a checkpoint may be from a version with more of them
        self.tried = tuning.OPERATOR_MEMORY * self.tried + np.bincount(operators, minlength=count)
        self.gained = tuning.OPERATOR_MEMORY * self.gained + np.bincount(operators, gains, count)

    def _challenge(self, place: int, x: Reals, cost: float) -> None:
        if cost < self.costs[place]:
            self.members[place] = x
            self.costs[place] = cost

    def _keep_best(self, size: int) -> None:
        kept = np.argsort(self.costs, kind="stable")[:size]
        self.members = self.members[kept]
        self.costs = self.costs[kept]
        self.strengths = self.strengths[kept]
