"""The methods whose population shrinks linearly as the budget is spent: L-SHADE and L-SRTDE.

L-SHADE (Tanabe and Fukunaga, IEEE Congress on Evolutionary Computation, 2014) draws each trial's F from a Cauchy
distribution and its CR from a normal one, both of width 0.1 around an entry of a short memory. After a generation the
oldest entry gives way to the Lehmer mean Σ w·v²/Σ w·v of the values v that won, with their gains as the weights w.

L-SRTDE (Stanovov and Semenkin, the same congress, 2024) takes F and the size of its elite from the share s of the
trials that won in the last generation, in a population of N:

    F = 0.4 + 0.25·tanh(5·s),    elite = 0.7·N·exp(−7·s)
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from qcde.arrays import Array, Reals
from qcde.de.classic import Classic, Learned, Selection, dithered, leaders
from qcde.de.operators import below, binomial, displaced, distinct_indices
from qcde.de.population import Population, gain_weights
from qcde.de.settings import Settings, given_or
from qcde.de.state import Batch, State

_MEMORY = 5


class Lshade(Classic):
    """Tanabe and Fukunaga: current-to-pbest/1 with an archive, and a memory of the F and CR that won."""

    def default_population(self, size: int) -> int:
        return 18 * size

    def first_learned(self, rng: Generator, settings: Settings, population: Population) -> Learned:
        memory = settings.memory or _MEMORY
        return {
            "scales": dithered(rng, settings, 0.5, memory),
            "rates": np.full(memory, given_or(settings.crossover, 0.5)),
            "archive": population.points[:0],
        }

    def breed(self, rng: Generator, state: State, targets: Array) -> Batch:
        count = len(targets)
        learned = state.learned
        slots = below(rng, len(learned["rates"]), count)
        scales = _positive_cauchy(rng, learned["scales"][slots])
        rates = _rates_around(rng, learned["rates"][slots], 0.1)
        pool = np.concatenate([state.members, learned["archive"]])
        plus, minus = distinct_indices(rng, targets, [count, len(pool)])
        best = leaders(state)
        pairs = [(plus, minus), (best[below(rng, len(best), count)], targets)]
        mask = binomial(rng, count, state.box.size, rates)
        trials = self.trials(rng, state, targets, displaced(pool, targets, pairs, scales), mask)
        return Batch("trials", trials, targets, scales, rates)

    def select(self, state: State, selection: Selection) -> tuple[Population, Learned]:
        size = scheduled_size(state)
        learned = dict(state.learned)
        beaten = state.population.take(selection.places)
        weights = gain_weights(selection.winners, beaten)
        if weights.any():
            learned["scales"] = _pushed(learned["scales"], _lehmer(selection.batch.scales[selection.won], weights))
            learned["rates"] = _pushed(learned["rates"], _lehmer(selection.batch.rates[selection.won], weights))
        archive = np.concatenate([learned["archive"], beaten.points[weights > 0]])
        room = round(given_or(state.settings.archive, 1.4) * size)
        learned["archive"] = archive[state.generator(selecting=True).permutation(len(archive))[:room]]
        return state.population.overwritten(selection.places, selection.winners).fittest(size), learned


class Lsrtde(Classic):
    """Stanovov and Semenkin: the success rate sets F, and how few of the best guide a trial.

    The members are the newest successes, and a second population, the elite, holds the best.
    """

    default_repair = "redraw"

    def default_population(self, size: int) -> int:
        return 20 * size

    def first_learned(self, rng: Generator, settings: Settings, population: Population) -> Learned:
        return {
            "rates": np.full(settings.memory or _MEMORY, given_or(settings.crossover, 1.0)),
            "success": np.array([0.5]),
            "oldest": np.array([0]),
            **_as_elite(population, population.size),
        }

    def breed(self, rng: Generator, state: State, targets: Array) -> Batch:
        count = len(targets)
        learned = state.learned
        success = float(learned["success"][0])
        targets = below(rng, count, count)
        centres = dithered(rng, state.settings, 0.4 + 0.25 * math.tanh(5 * success), count)
        scales = np.abs(centres + 0.02 * rng.standard_normal(count))
        rates = _rates_around(rng, learned["rates"][below(rng, len(learned["rates"]), count)], 0.05)
        # In `pool` the elite follows the members, its best first.
        pool = np.concatenate([state.members, _elite(state).points])
        guides = below(rng, max(2, int(0.7 * count * math.exp(-7 * success))), count)
        (minus,) = distinct_indices(rng, guides, [count])
        plus = state.population.ranking()[_favouring_first(rng, count)]
        mutants = displaced(pool, targets, [(plus, count + minus), (count + guides, targets)], scales)
        mask = binomial(rng, count, state.box.size, rates)
        trials = self.trials(rng, state, targets, mutants, mask)
        return Batch("trials", trials, targets, scales, mask.mean(axis=1))

    def select(self, state: State, selection: Selection) -> tuple[Population, Learned]:
        members = state.population
        winners = selection.winners
        size = scheduled_size(state)
        rates = state.learned["rates"]
        oldest = state.learned["oldest"]
        weights = gain_weights(winners, members.take(selection.places))
        if weights.any():
            rates = _pushed(rates, (rates[0] + _lehmer(selection.batch.rates[selection.won], weights)) / 2)
        newest = members.overwritten((oldest + np.arange(winners.size)) % members.size, winners)
        return newest.fittest(size), {
            "rates": rates,
            "success": np.array([winners.size / members.size]),
            "oldest": (oldest + winners.size) % members.size,
            **_as_elite(_elite(state).joined(winners), size),
        }

    def welcome(self, state: State, newcomers: Population) -> Learned:
        return {**state.learned, **_as_elite(_elite(state).joined(newcomers), state.population.size)}


def scheduled_size(state: State) -> int:
    """The size falls in a straight line over the schedule's evaluations."""
    begin, end, first = state.schedule
    # Under noise the answer is an average over members, which needs many of them to the end.
    default = max(first // 2, 4) if state.settings.noisy else 4
    final = min(state.settings.final_population or default, first)
    spent = min((state.evaluations - begin) / max(end - begin, 1), 1)
    return min(round(first + (final - first) * spent), state.population.size)


def _as_elite(population: Population, size: int) -> Learned:
    best = population.take(population.ranking()[:size])
    return {f"elite_{name}": field for name, field in best._asdict().items()}


def _elite(state: State) -> Population:
    """The best points so far, in order. Under noise they would be the luckiest, so the members stand in."""
    if state.settings.noisy:
        return state.population.take(state.population.ranking())
    return Population(*(state.learned[f"elite_{name}"] for name in Population._fields))


def _favouring_first(rng: Generator, count: int) -> Array:
    """`count` ranks, each drawn with the weight exp(−3·rank/count)."""
    shares = np.log1p(rng.random(count) * math.expm1(-3)) / -3
    return np.minimum((shares * count).astype(np.intp), count - 1)


def _positive_cauchy(rng: Generator, centres: Reals) -> Reals:
    """Cauchy variates of width 0.1, given that they are positive, and cut off at 1."""
    lowest = np.arctan(-centres / 0.1)
    angles = lowest + (np.pi / 2 - lowest) * rng.random(len(centres))
    return np.minimum(centres + 0.1 * np.tan(angles), 1)


def _rates_around(rng: Generator, centres: Reals, width: float) -> Reals:
    return np.clip(centres + width * rng.standard_normal(len(centres)), 0, 1)


def _lehmer(values: Reals, weights: Reals) -> float:
    total = (weights * values).sum()
    return float((weights * values**2).sum() / total) if total > 0 else 0.0


def _pushed(memory: Reals, value: float) -> Reals:
    """The memory without its oldest entry, which is the first, and with `value` as its newest."""
    return np.append(memory[1:], value)
