"""Plain Differential Evolution over the numbers of an ansatz of pulses. The candidates are its population."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qcde.arrays import Array, Reals
from qcde.de import operators
from qcde.search import tuning
from qcde.search.evolution.ansatz import Ansatz
from qcde.search.local.candidates import Candidates
from qcde.search.local.descent import height
from qcde.search.local.stage import Allowance, Stage, Trace
from qcde.search.reduced.models import ModelLevel

_ENCODING_SECONDS = 4e-5


@dataclass(frozen=True, kw_only=True, eq=False)
class AnsatzSearch(Stage):
    """current-to-pbest/1/bin (Zhang and Sanderson, 2009). A candidate's `rate` holds the cost at the last progress."""

    ansatz: Ansatz

    @classmethod
    def of(cls, ansatz: Ansatz, level: ModelLevel) -> AnsatzSearch:
        seconds = cls.seconds_on(level)
        return cls(
            objective=level.objective,
            space=level.space,
            seconds=seconds,
            faithful=False,
            inert=level.inert,
            ansatz=ansatz,
        )

    @staticmethod
    def seconds_on(level: ModelLevel) -> float:
        return level.objective.work.value + _ENCODING_SECONDS

    def vectors(self, x: Reals) -> Reals:
        return super().vectors(self.ansatz.vectors(x))

    def least_evaluations(self, candidates: Candidates) -> int:
        is_cheap = len(candidates.x) * self.seconds < tuning.ROUND_SECONDS / 2
        return len(candidates.x) if is_cheap else tuning.ANSATZ_GROUP

    def advance(self, candidates: Candidates, allowance: Allowance) -> Trace:
        """The `age` counts trials."""
        count = self.least_evaluations(candidates)
        size = len(candidates.x)
        trace = []
        for used in range(count, allowance.evaluations + 1, count):
            parents = (candidates.age + np.arange(count)) % size
            trials = self._trials(candidates, parents) if candidates.age >= size else candidates.x[parents]
            costs = self.objective.penalized(self.space.smooth(self.vectors(trials)))
            better = costs < candidates.cost[parents]
            candidates.x[parents[better]] = trials[better]
            candidates.cost[parents[better]] = costs[better]
            candidates.age += count
            trace.append((used, float(candidates.cost.min())))
            if candidates.age % size == 0 and self._is_over(candidates, candidates.age // size, allowance):
                candidates.active[:] = False
                break
        return trace

    def _trials(self, candidates: Candidates, parents: Array) -> Reals:
        x = candidates.x
        count = len(parents)
        rng = np.random.default_rng([candidates.age, *x[:, 0].copy().view(np.uint64)])
        leaders = np.argsort(candidates.cost, kind="stable")[: len(x) // 4]
        scales = rng.uniform(*tuning.MUTATION_RANGE, count)
        mutants = operators.mutate(rng, operators.MUTATIONS["current-to-pbest/1"], x, parents, leaders, scales)
        taken = operators.binomial(rng, count, self.ansatz.size, tuning.CROSSOVER_RATE)
        trials = operators.cross(x[parents], mutants, taken)
        return np.where(np.abs(trials) > 1, (x[parents] + np.sign(trials)) / 2, trials)

    def _is_over(self, candidates: Candidates, generations: int, allowance: Allowance) -> bool:
        best = candidates.cost.min()
        if best <= max(allowance.threshold, tuning.ANSATZ_ENOUGH) or generations >= tuning.ANSATZ_GENERATIONS:
            return True
        if generations % tuning.ANSATZ_PATIENCE != 1:
            return False
        before = candidates.rate[0]
        candidates.rate[:] = best
        least = -np.log(tuning.ANSATZ_PROGRESS - tuning.ANSATZ_HURDLE * min(best, 1))
        return generations > 1 and not height(before) - height(best) > least
