"""The methods that keep their population's size: the classic schemes, jDE and SuSSADE.

A trial replaces its target if it is no worse (Storn and Price, J. Global Optim. 11, 341). In jDE each member has its
own F and CR, and before each trial draws, each with probability 0.1,

    F = 0.1 + 0.9·U,    CR = U,    with U uniform on [0, 1]

It keeps the new values if the trial wins (Brest and others, IEEE Trans. Evol. Comput. 10, 646). SuSSADE keeps them in
any case, and here breeds a single coordinate in six generations of seven (after Zahedinejad, Ghosh and Sanders,
Phys. Rev. Lett. 114, 200502).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcde.arrays import Array, Reals
from qcde.de.box import repair
from qcde.de.operators import CROSSOVERS, MUTATIONS, below, binomial, breeders, cross, mutate
from qcde.de.population import Population
from qcde.de.settings import Settings, given_or
from qcde.de.state import Batch, State

Learned = dict[str, Array]
_NOBODY = np.empty(0, dtype=np.intp)


class Selection(NamedTuple):
    """Which trials of a batch have won against their targets."""

    batch: Batch
    won: Array
    """The indices in the batch of the trials that won."""
    winners: Population

    @property
    def places(self) -> Array:
        return self.batch.targets[self.won]


class Classic:
    """Storn and Price's schemes, and the steps that the other methods vary. A method holds no state."""

    default_repair = "midpoint"

    def default_population(self, size: int) -> int:
        return min(max(10 * size, 20), 100)

    def first_learned(self, rng: Generator, settings: Settings, population: Population) -> Learned:
        return {}

    def breed(self, rng: Generator, state: State, targets: Array) -> Batch:
        settings = state.settings
        mutation, _, crossover = settings.method.rpartition("/")
        rate = given_or(settings.crossover, 0.9)
        if crossover == "whole":
            targets = breeders(rng, targets, rate)
        scale = float(dithered(rng, settings, (0.5, 1.0), 1)[0])
        guides = _NOBODY if mutation.startswith("rand/") else leaders(state)
        mutants = mutate(rng, MUTATIONS[mutation], state.members, targets, guides, scale)
        mask = CROSSOVERS[crossover](rng, len(targets), state.box.size, rate)
        return Batch("trials", self.trials(rng, state, targets, mutants, mask), targets)

    def trials(self, rng: Generator, state: State, targets: Array, mutants: Reals, mask: Array) -> Reals:
        parents = state.members.take(targets, axis=0)
        rule = state.settings.repair or self.default_repair
        return repair(rng, state.box, cross(parents, mutants, mask), parents, rule)

    def select(self, state: State, selection: Selection) -> tuple[Population, Learned]:
        """The next population, and what has been learned."""
        population = state.population.overwritten(selection.places, selection.winners)
        return population, {**state.learned, **self.learn(state, selection)}

    def learn(self, state: State, selection: Selection) -> Learned:
        return {}

    def welcome(self, state: State, newcomers: Population) -> Learned:
        """What has been learned, once the caller has put `newcomers` into the population."""
        return dict(state.learned)


class Jde(Classic):
    """Brest and others: each member carries its own F and CR, and keeps new ones if they succeed."""

    def first_learned(self, rng: Generator, settings: Settings, population: Population) -> Learned:
        return {
            "scales": dithered(rng, settings, 0.5, population.size),
            "rates": np.full(population.size, given_or(settings.crossover, 0.9)),
        }

    def breed(self, rng: Generator, state: State, targets: Array) -> Batch:
        chance, fresh = rng.random((2, 2, len(targets)))
        scales = np.where(chance[0] < 0.1, 0.1 + 0.9 * fresh[0], state.learned["scales"][targets])
        rates = np.where(chance[1] < 0.1, fresh[1], state.learned["rates"][targets])
        mutants = mutate(rng, MUTATIONS["rand/1"], state.members, targets, _NOBODY, scales)
        trials = self.trials(rng, state, targets, mutants, self.mask(rng, state, rates))
        return Batch("trials", trials, targets, scales, rates)

    def mask(self, rng: Generator, state: State, rates: Reals) -> Array:
        return binomial(rng, len(rates), state.box.size, rates)

    def learn(self, state: State, selection: Selection) -> Learned:
        return _kept(state, selection.batch, selection.won)


class Sussade(Jde):
    """Zahedinejad, Ghosh and Sanders: F and CR drift whatever their success, and most generations breed
    a single coordinate."""

    def mask(self, rng: Generator, state: State, rates: Reals) -> Array:
        free = state.box.width.nonzero()[0]
        if state.generations % 7 == 0 or not len(free):
            return super().mask(rng, state, rates)
        return np.arange(state.box.size) == free[below(rng, len(free), 1)]

    def learn(self, state: State, selection: Selection) -> Learned:
        return _kept(state, selection.batch, np.arange(len(selection.batch.targets)))


def _kept(state: State, batch: Batch, keepers: Array) -> Learned:
    scales = state.learned["scales"].copy()
    rates = state.learned["rates"].copy()
    scales[batch.targets[keepers]] = batch.scales[keepers]
    rates[batch.targets[keepers]] = batch.rates[keepers]
    return {"scales": scales, "rates": rates}


def dithered(rng: Generator, settings: Settings, default: float | tuple[float, float], count: int) -> Reals:
    """`count` values of F from the settings' number or range."""
    mutation = default if settings.mutation is None else settings.mutation
    low, high = mutation if isinstance(mutation, tuple) else (mutation, mutation)
    return low + (high - low) * rng.random(count)


def leaders(state: State) -> Array:
    """The best `pbest` of the members, at least two, the best first."""
    count = round(given_or(state.settings.pbest, 0.11) * state.population.size)
    return state.population.ranking()[: max(count, 2)]
