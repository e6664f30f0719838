"""Local descent of a batch of candidates, in rounds that can be saved between.

Each iteration proposes a step from the derivatives at the present point, and keeps it if the cost falls. A worst
case is not smooth. It is reached as in Lawson's algorithm, by descending on a weighted mean whose weights keep moving
toward the members that fare worst: w_m ← w_m · √c_m.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from qcde.arrays import Array, Reals
from qcde.objective.objective import Objective, Space
from qcde.search import tuning
from qcde.search.local.candidates import Candidates
from qcde.search.local.stage import Allowance, Stage, Trace

FLOOR = 1e-15
"""A cost that double precision cannot tell from 0."""
CEILING = 1e30
"""It stands for a cost that is not finite."""

_HEAD_START = 30
"""A new candidate counts as so many times faster than the slowest rate, until its own rate is known."""
_PLATEAU = 0.02
_LEAST_FIDELITY = 1e-6
_QUICK = 0.5
"""About the fall of log(cost) over the iterations that a rate remembers, from which progress is quick."""
_NEAR_GOAL = 0.1
"""A slow candidate goes on if the goal is within this share of the stage's iterations."""


class Method(Protocol):
    """Its derivatives are a named tuple of arrays, a row for each candidate, that begins with the members' costs."""

    first_step_size: float
    forgetting: float
    """The weight of the latest iteration in a candidate's rate of convergence."""
    remembered: int

    def position(self, x: Reals) -> Reals:
        """Vectors of the box in the method's own coordinates."""

    def vector(self, position: Reals) -> Reals: ...

    def derivatives(self, objective: Objective, space: Space, position: Reals, member_weights: Reals) -> Any: ...

    def propose(self, local: Any, candidates: Candidates, live: Array) -> Reals: ...

    def learn(self, old: Any, new: Any, move: Reals, gain: Reals, candidates: Candidates, live: Array) -> None: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Descent(Stage):
    method: Method
    iterations: int
    slowest_rate: float
    """A candidate whose cost falls by a smaller share in an iteration has converged."""
    halvings: tuple[int, ...] = ()
    """The ages at which the worse half is given up."""
    horizon: float = math.inf
    """A candidate is given up if, at its rate, the goal is more iterations away than this."""
    floor: float = FLOOR
    """A cost that this stage cannot, or need not, get under."""
    is_reduced: bool = False
    """Whether a better model follows. Under the search's own threshold, only quick progress is then worth making."""
    is_decisive: bool = True
    """Whether one candidate at the threshold makes the others needless."""

    def begin(self, x: Reals) -> Candidates:
        method = self.method
        rate = _HEAD_START * self.slowest_rate
        candidates = Candidates.at(x, self.objective.weights, method.first_step_size, rate, method.remembered)
        return replace(candidates, position=method.position(candidates.position))

    def least_evaluations(self, candidates: Candidates) -> int:
        count = int(candidates.active.sum())
        return (1 if candidates.is_modelled else 2) * count * self.objective.derivative_evaluations

    def advance(self, candidates: Candidates, allowance: Allowance) -> Trace:
        each = self.objective.derivative_evaluations
        used = 0
        trace = []
        # Weights that move faster than the descent can follow would only chase their own tail.
        period = math.ceil(1 / self.method.forgetting) if self.objective.minimax else self.iterations
        while candidates.active.any() and used + self.least_evaluations(candidates) <= allowance.evaluations:
            live = np.flatnonzero(candidates.active)
            used += 0 if candidates.is_modelled else len(live) * each
            local = candidates.derivatives or self._derivatives(candidates.position[live], candidates, live)
            self._record(candidates, live, local[0])
            if candidates.age == 0 and self._has_arrived(candidates.cost[live], allowance):
                candidates.active[:] = False
                return [(used, float(candidates.cost.min()))]
            while live.size and used + len(live) * each <= allowance.evaluations:
                used += len(live) * each
                local = self._iterate(local, candidates, live)
                trace.append((used, float(candidates.cost.min())))
                staying = self._staying(candidates, live, allowance)
                if not staying.all():
                    candidates.active[live[~staying]] = False
                    live = live[staying]
                    local = type(local)(*(part[staying] for part in local))
                if candidates.age % period == 0:
                    _shift_weights(candidates, live, local[0])
                    candidates.is_modelled = False
                    candidates.derivatives = None
                    break
        return trace

    def _derivatives(self, x: Reals, candidates: Candidates, live: Array) -> Any:
        return self.method.derivatives(self.objective, self.space, x, candidates.member_weights[live])

    def _iterate(self, local: Any, candidates: Candidates, live: Array) -> Any:
        method = self.method
        before = candidates.cost[live]
        trial = method.propose(local, candidates, live)
        new = self._derivatives(trial, candidates, live)
        gain = np.vecdot(np.fmin(local[0], CEILING) - np.fmin(new[0], CEILING), candidates.member_weights[live])
        method.learn(local, new, trial - candidates.position[live], gain, candidates, live)
        refused = gain <= 0
        candidates.position[live[~refused]] = trial[~refused]
        if refused.any():
            for kept, tried in zip(local, new, strict=True):
                tried[refused] = kept[refused]
        # A batch rounds differently, so only what was computed alone can be computed again to the same bits.
        candidates.is_modelled = len(live) == 1 and (len(candidates.x) == 1 or candidates.is_modelled or not refused[0])
        candidates.derivatives = new if candidates.is_modelled else None
        self._record(candidates, live, new[0])
        fall = height(before) - height(candidates.cost[live])
        forgetting = method.forgetting / (4 if self.objective.minimax else 1)
        candidates.rate[live] += forgetting * (fall - candidates.rate[live])
        candidates.age += 1
        return new

    def _has_arrived(self, costs: Reals, allowance: Allowance) -> bool:
        return self.is_decisive and bool(costs.min() <= max(allowance.threshold, self.floor))

    def _staying(self, candidates: Candidates, live: Array, allowance: Allowance) -> Array:
        cost = candidates.cost[live]
        rate = candidates.rate[live]
        enough = max(allowance.threshold, self.floor)
        if candidates.age >= self.iterations or self._has_arrived(cost, allowance):
            return np.zeros(len(live), bool)
        distance = np.log(cost.clip(enough, CEILING) / enough)
        is_moving = (rate > self.slowest_rate) | (rate * _NEAR_GOAL * self.iterations > distance)
        staying = is_moving & (cost > enough) & (cost < np.inf)
        if self.is_reduced:
            staying &= (cost * self.threshold_share > allowance.threshold) | (rate > _QUICK * self.method.forgetting)
        # Far from any gate every start is slow, so none is judged by its rate at first.
        if candidates.age >= self.horizon / 6:
            staying &= rate * self.horizon > distance
        patience = allowance.patience / (
            self.seconds * self.objective.derivative_evaluations + tuning.ITERATION_SECONDS
        )
        if candidates.age >= max(patience / 6, 3 / self.method.forgetting):
            staying &= rate * patience > np.minimum(distance, 1)
        if candidates.age in self.halvings:
            kept = max(1, len(candidates.x) >> (self.halvings.index(candidates.age) + 1))
            staying[np.argsort(np.where(staying, cost, np.inf), kind="stable")[kept:]] = False
        return staying

    def _record(self, candidates: Candidates, live: Array, costs: Reals) -> None:
        cost = costs.max(axis=1) if self.objective.minimax else np.vecdot(costs, candidates.member_weights[live])
        better = cost < candidates.cost[live]
        candidates.x[live[better]] = self.method.vector(candidates.position[live[better]])
        candidates.cost[live[better]] = cost[better]


def height(costs: Reals | float) -> Reals:
    """log(cost), and on the plateau near 1 also −log(fidelity): a fidelity that doubles there is progress."""
    fidelities = np.where(np.less(costs, 1), 1 - costs, 0).clip(_LEAST_FIDELITY, _PLATEAU)
    return np.log(np.clip(costs, FLOOR, CEILING) / fidelities)


def _shift_weights(candidates: Candidates, live: Array, costs: Reals) -> None:
    shifted = candidates.member_weights[live] * np.sqrt(np.fmin(costs, CEILING).clip(FLOOR))
    # No member is forgotten altogether, so that it can come back once it is the worst.
    shifted = np.maximum(shifted / shifted.sum(axis=1, keepdims=True), 1e-3 / shifted.shape[1])
    candidates.member_weights[live] = shifted / shifted.sum(axis=1, keepdims=True)
