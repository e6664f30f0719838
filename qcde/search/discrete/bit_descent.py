"""Wins back what rounding to the generator's bits has cost, by scoring changes of the rounded pulse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from qcde.arrays import Reals
from qcde.objective.objective import Objective
from qcde.pulses.quantization.bit_moves import BitMoves, PlainSamples
from qcde.pulses.space import PulseSpace
from qcde.search.discrete.integer_least_squares import whole_solutions
from qcde.search.local.candidates import Candidates
from qcde.search.local.stage import Allowance, Stage, Trace

_FEWEST_MOVES = 48
_MOST_MOVES = 128
_MOST_ITERATIONS = 2000
_SLOWEST_RATE = 1e-3
_LATTICE_SECONDS = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class BitDescent(Stage):
    propose: RandomTrials | SolvedTrials

    def side_by_side(self, candidates: Candidates) -> int:
        return self.propose.count

    def least_evaluations(self, candidates: Candidates) -> int:
        return self.propose.count

    def advance(self, candidates: Candidates, allowance: Allowance) -> Trace:
        count = self.propose.count
        trace = []
        for used in range(count, allowance.evaluations + 1, count):
            rng = np.random.default_rng([candidates.age, *candidates.x[0, :4].view(np.uint64)])
            trials = self.propose(rng, candidates)
            if candidates.age == 0:
                trials[-1] = candidates.x[0]
            costs = self.objective.penalized(self.space.decode(trials))
            before = candidates.cost[0]
            best = np.argmin(costs)
            if costs[best] < before:
                candidates.x[0] = trials[best]
                candidates.cost[0] = costs[best]
            fall = 1 - candidates.cost[0] / before if 0 < before < np.inf else 0
            candidates.rate += self.propose.forgetting * (fall - candidates.rate)
            candidates.age += 1
            trace.append((used, float(candidates.cost[0])))
            if (
                candidates.rate[0] < _SLOWEST_RATE
                or candidates.cost[0] <= allowance.threshold
                or candidates.age >= _MOST_ITERATIONS
            ):
                candidates.active[:] = False
                break
        return trace


class RandomTrials:
    """One to six coordinates each. Neighbours do nearly the same, so opposite moves of two are the finest."""

    forgetting = 0.1
    """The weight of the latest batch in the rate of convergence."""

    def __init__(self, quantum: Reals, score_seconds: float) -> None:
        self._quantum = np.where(quantum > 0, quantum, quantum.max())
        self.seconds = score_seconds
        self.count = int(np.clip(0.1 / score_seconds, 8, 256))

    def __call__(self, rng: Generator, candidates: Candidates) -> Reals:
        count = self.count
        size = len(self._quantum)
        rows = np.arange(count)
        moves = np.zeros((count, size))
        pairs = rng.integers(0, 4, count)
        for pair in range(3):
            first = rng.integers(size, size=count)
            sign = rng.choice([-1.0, 1.0], count)
            near = rng.random(count) < 0.6
            second = np.where(near, first + rng.geometric(0.5, count), rng.integers(size, size=count)) % size
            moves[rows, first] += sign * (pairs > pair if pair else 1)
            moves[rows, second] += np.where(near, -sign, rng.choice([-1.0, 1.0], count)) * (pairs > pair)
        # A shape's number moves all its samples at once, and a part of a bit then rounds only some of them anew.
        fractions = np.where(rng.random((count, 1)) < 0.25, rng.random((count, size)), 1)
        return np.clip(candidates.x + moves * fractions * self._quantum, -1, 1)


class SolvedTrials:
    """Whole numbers of bits on many samples at once, whose effects cancel the gate's error to first order."""

    forgetting = 0.4
    count = 16

    def __init__(self, objective: Objective, space: PulseSpace, moves: BitMoves) -> None:
        self._objective = objective
        self._space = space
        self._moves = moves
        self.seconds = (objective.work.jacobian + _LATTICE_SECONDS) / self.count

    def __call__(self, rng: Generator, candidates: Candidates) -> Reals:
        samples = self._space.decode(candidates.x)[0]
        local = self._objective.linearize(
            PlainSamples(samples.shape[1]), samples.reshape(1, -1), candidates.member_weights
        )
        residual = local.residual[0]
        trials = np.repeat(candidates.x, self.count, axis=0)
        moves = self._moves.pick(rng, candidates.x[0], min(max(3 * len(residual), _FEWEST_MOVES), _MOST_MOVES))
        effects = np.tensordot(local.jacobian[0].reshape(-1, *samples.shape), moves, ((1, 2), (1, 2)))
        if not (effects.any() and np.isfinite(effects).all() and np.isfinite(residual).all()):
            return trials
        # How far the linear model holds is unknown, so each batch tries another price for the size of a change.
        price = np.sqrt((effects**2).sum() / len(moves)) * 10 ** rng.uniform(-3, -0.5)
        matrix = np.vstack([effects, price * np.eye(len(moves))])
        target = np.pad(-residual, (0, len(moves)))
        for trial, counts in zip(trials, whole_solutions(rng, matrix, target), strict=False):
            trial[:] = self._space.with_free_values(trial, samples + np.tensordot(counts, moves, 1))
        return trials
