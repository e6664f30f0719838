"""How the default search makes a new pulse from its refined ones.

A good pulse is made of stretches that each do a part of the job, and crossover by coordinate breaks those up. So
most operators here take or change one window of time, in all controls at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcde.arrays import Array, Reals
from qcde.de.operators import binomial, cross, displaced
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.evolution.draws import draw, timed_channels

_FEWEST_TIMES = 4
_TIMELESS = ("fresh", "rand/1/bin")


class Parents(NamedTuple):
    """A population, and for each trial the places of its parent and of three mates, and the strength of a draw."""

    members: Reals
    places: Array
    mates: Array
    """Of shape (3, trials)."""
    strength: Reals

    @property
    def own(self) -> Reals:
        return self.members[self.places]

    @property
    def mate(self) -> Reals:
        return self.members[self.mates[0]]

    def of(self, trials: Array) -> Parents:
        return Parents(self.members, self.places[trials], self.mates[:, trials], self.strength[trials])


class Variation:
    def __init__(
        self, space: PulseSpace, mutation: float | tuple[float, float] | None = None, crossover: float | None = None
    ) -> None:
        self._space = space
        self._mutation = np.broadcast_to(tuning.MUTATION_RANGE if mutation is None else mutation, 2)
        self._crossover = tuning.CROSSOVER_RATE if crossover is None else crossover
        self._timed = np.isfinite(space.times)
        self._times = np.nan_to_num(space.times)
        self._moments = np.unique(space.times[self._timed])
        self._channels = timed_channels(space)
        has_windows = len(self._moments) >= _FEWEST_TIMES
        self.operators = [make for name, make in OPERATORS.items() if has_windows or name in _TIMELESS]

    def breed(self, rng: Generator, parents: Parents, operators: Array) -> Reals:
        trials = parents.own
        for index in np.unique(operators):
            trials[operators == index] = self.operators[index](self, rng, parents.of(operators == index))
        return np.clip(trials, -1, 1)

    def _afresh(self, rng: Generator, parents: Parents) -> Reals:
        return draw(rng, self._space, parents.strength)

    def _differential(self, rng: Generator, parents: Parents) -> Reals:
        """rand/1/bin."""
        mutants = self._mutants(rng, parents, parents.mates[0])
        return cross(parents.own, mutants, binomial(rng, len(mutants), self._space.size, self._crossover))

    def _window_of_mate(self, rng: Generator, parents: Parents) -> Reals:
        return np.where(self._windows(rng, len(parents.places), 1 / 2), parents.mate, parents.own)

    def _window_afresh(self, rng: Generator, parents: Parents) -> Reals:
        return np.where(self._windows(rng, len(parents.places), 1 / 3), self._afresh(rng, parents), parents.own)

    def _window_differential(self, rng: Generator, parents: Parents) -> Reals:
        return cross(
            parents.own, self._mutants(rng, parents, parents.places), self._windows(rng, len(parents.places), 1 / 2)
        )

    def _shifted(self, rng: Generator, parents: Parents) -> Reals:
        """A window of a mate or of the parent itself, played earlier or later."""
        count = len(parents.places)
        moved = _own_or_mate(rng, parents)
        steps = rng.choice([-1, 1], count) * np.ceil(len(self._moments) * rng.uniform(0, 0.2, count)).astype(int)
        for own in self._channels:
            origins = (np.arange(len(own)) + steps[:, None] * len(own) // len(self._moments)) % len(own)
            moved[:, own] = np.take_along_axis(moved[:, own], origins, axis=1)
        return np.where(self._windows(rng, count, 2 / 3), moved, parents.own)

    def _reversed(self, rng: Generator, parents: Parents) -> Reals:
        """A window of a pulse that is played backwards. With a real H and a symmetric gate, that pulse is as good."""
        source = _own_or_mate(rng, parents)
        for own in self._channels:
            source[:, own] = source[:, own[::-1]]
        return np.where(self._windows(rng, len(source), 1 / 2), source, parents.own)

    def _perturbed(self, rng: Generator, parents: Parents) -> Reals:
        """Gaussian noise on the whole parent, which hops to a neighbouring basin."""
        own = parents.own
        low, high = np.log(tuning.PERTURBATION_RANGE)
        shares = np.exp(rng.uniform(low, high, (len(own), 1)))
        return own + shares * own.std(axis=1, keepdims=True) * rng.normal(size=own.shape)

    def _mutants(self, rng: Generator, parents: Parents, bases: Array) -> Reals:
        return displaced(
            parents.members,
            bases,
            [(parents.mates[1], parents.mates[2])],
            rng.uniform(self._mutation[0], self._mutation[1], len(bases)),
        )

    def _windows(self, rng: Generator, count: int, longest: float) -> Array:
        """They may hang over either end, so that the ends are taken as often as the middle."""
        moments = len(self._moments)
        lengths = rng.integers(2, max(2, int(longest * moments)) + 1, (count, 1))
        starts = rng.integers(1 - lengths, moments)
        places = np.searchsorted(self._moments, self._times)
        inside = (starts <= places) & (places < starts + lengths)
        return np.where(self._timed, inside, rng.random(inside.shape) < lengths / moments)


OPERATORS = {
    "fresh": Variation._afresh,
    "rand/1/bin": Variation._differential,
    "window of a mate": Variation._window_of_mate,
    "window afresh": Variation._window_afresh,
    "window differential": Variation._window_differential,
    "shifted window": Variation._shifted,
    "reversed window": Variation._reversed,
    "perturbed": Variation._perturbed,
}
"""The first makes a fresh pulse, and the others a child."""


def _own_or_mate(rng: Generator, parents: Parents) -> Reals:
    return np.where(rng.random((len(parents.places), 1)) < 0.5, parents.own, parents.mate)
