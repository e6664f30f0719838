"""Among the pulses that reach the threshold, the search for a smooth or a weak one.

A gate sets few conditions and a pulse has many numbers, so the solutions form a manifold. An attempt minimizes
cost + λ·roughness and lowers λ until the goal is met again, which slides a pulse along that manifold. The cost at such
a minimum goes as λ². Sliding cannot leave a rough basin, so later attempts begin from smooth pulses and ansatzes.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.objective.roughness import Preference, Roughness
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, restored, saved
from qcde.search.evolution.draws import draw
from qcde.search.executor import Executor, Job
from qcde.search.local.choice import iteration_seconds, suits_least_squares
from qcde.search.planner import Route

_KEYS = {
    **{"best": "_best", "record": "_record", "budget": "budget", "attempts": "_attempts", "slides": "_slides"},
    **{"record_penalized": "_record_penalized", "weight": "_weight", "is_over": "is_over", "last_cost": "_last_cost"},
}


class Smoothing:
    """`budget` is the work of the executor's state at which it is over."""

    def __init__(self, executor: Executor, preference: Preference, x: Reals, budget: float, seed: int) -> None:
        self._executor = executor
        self._state = executor.state
        self._planner = executor.planner
        self._seed = seed
        self._preference = preference
        self._space = executor.planner.models.space
        self._roughness = Roughness.preferring(self._space.controls, preference)
        self._best, self._record, self.budget = x, tuning.WORTH_THE_TRADE * self.roughness(x), budget
        self._level = self._affordable_level()
        self.is_over = not self._record > 0 or self._iterations < tuning.FEWEST_SMOOTHING_ITERATIONS
        self._jobs: list[Job] = []
        self._attempts = self._slides = 0
        self._weight = 0.0
        self._record_penalized = np.inf
        self._last_cost = np.inf
        """The λ at which attempts are compared, the least penalized cost there, and the cost at the λ before."""

    def roughness(self, x: Reals) -> float:
        return float(self._roughness.values(self._space.smooth(x[None]))[0])

    def step(self) -> Reals | None:
        """A pulse that meets the threshold and is smoother than any so far, if this step has found one."""
        if not self._jobs:
            self._begin_attempt()
        if self.is_over:
            return None
        self._executor.latest = None
        self._jobs = jobs = self._executor.advance(self._jobs)
        self.is_over = self._executor.starved or self._state.work > tuning.SMOOTHING_OVERRUN * self.budget
        if jobs[0].route.purpose == "polish":
            return self._polished(jobs[0])
        if all(job.done for job in jobs):
            self._jobs = []
            if jobs[0].route.purpose == "ansatz":
                self._begin_fresh(self._planner.winners(jobs[0].route, [job.candidates for job in jobs]))
            else:
                self._lower_weight(jobs[0])
        return None

    def accept(self, x: Reals) -> None:
        self._best, self._record, self._slides = x, self.roughness(x), tuning.MOST_SLIDES

    def polish(self, x: Reals) -> None:
        self._jobs = [self._executor.begin(Route("polish", self._level, self._level), x[None], self._space)]

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS) | self._executor.save(self._jobs)

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(restored(arrays, _KEYS))
        self._level = self._affordable_level()
        self._jobs = self._executor.restore(arrays)

    def _affordable_level(self) -> int:
        """The highest on which a whole attempt fits the budget, or else the cheapest that has all the samples."""
        levels = self._planner.models.levels
        usable = [index for index, level in enumerate(levels) if level.space is self._space and level.ranks]
        return max((index for index in usable if 2 * levels[index].start_seconds <= self.budget), default=usable[0])

    @property
    def _iterations(self) -> int:
        objective = self._planner.models.levels[self._level].objective
        most = tuning.LEAST_SQUARES_LIMITS if suits_least_squares(objective) else tuning.GRADIENT_LIMITS
        return min(most["smoothing"][0], int(tuning.FIRST_WEIGHT_SHARE * self.budget / iteration_seconds(objective)))

    def _begin_attempt(self) -> None:
        self._attempts = self._attempts + 1
        self._last_cost = np.inf
        left = self.budget - self._state.work
        route = Route("ansatz", self._level, self._level)
        if left < self._iterations * iteration_seconds(self._planner.models.levels[self._level].objective):
            self.is_over = True
        elif self._slides < tuning.MOST_SLIDES:
            self._begin_slide()
        elif self._planner.ansatz_seconds(route) < left and self._attempts % 2:
            self._jobs = self._executor.begin_ansatzes(route, np.random.default_rng([self._seed, self._attempts]))
        if not (self._jobs or self.is_over):
            self._begin_fresh(np.empty((0, self._space.size)))

    def _begin_slide(self) -> None:
        """A large λ moves a pulse far, but perhaps to where the goal is out of reach. A retry takes a smaller one."""
        threshold = self._state.threshold
        level = self._planner.models.levels[self._level]
        self._slides += 1
        highest = max(tuning.FIRST_PENALTY, threshold) if level.start_seconds < self.budget else threshold
        penalty = np.geomspace(highest, threshold / 4, tuning.MOST_SLIDES)[self._slides - 1]
        self._weight = penalty / self._record
        self._record_penalized = np.inf
        self._descend(self._best[None], self._weight, self._iterations)

    def _begin_fresh(self, winners: Reals) -> None:
        rng = np.random.default_rng([self._seed, self._attempts, 1])
        seconds = self._iterations * self._planner.models.levels[self._level].objective.work.jacobian
        count = int(np.clip((self.budget - self._state.work) / seconds, 1, tuning.SMOOTHING_STARTS))
        draws = draw(rng, self._space, tuning.OPENING_STRENGTHS[0] ** rng.random(count), smooth=True)
        self._descend(np.concatenate([winners, draws])[:count], self._weight, self._iterations)

    def _descend(self, x: Reals, weight: float, iterations: int) -> None:
        route = Route("smoothing", self._level, self._level, iterations, weight, self._preference)
        self._jobs = [self._executor.begin(route, x)]

    def _lower_weight(self, job: Job) -> None:
        best = np.argmin(job.candidates.cost)
        weight = job.route.weight
        threshold = self._state.threshold
        x = self._planner.stages(job.route)[-1].vectors(job.candidates.x)[best]
        penalized = job.candidates.cost[best]
        if weight == self._weight and not self._is_record(penalized):
            return
        cost = penalized - weight * self.roughness(x)
        wanted = max(tuning.SMOOTHING_SHARE_OF_THRESHOLD * threshold, self._planner.models.levels[self._level].floor)
        if cost <= wanted or cost > tuning.SIGNIFICANT * self._last_cost or self._state.work > self.budget:
            self.polish(x)
            return
        self._last_cost = cost
        factor = np.clip(tuning.SMOOTHING_SHARE_OF_THRESHOLD * np.sqrt(wanted / cost), *tuning.WEIGHT_FACTORS)
        self._descend(x[None], weight * factor, max(self._iterations // 3, tuning.FEWEST_SMOOTHING_ITERATIONS))

    def _is_record(self, penalized: float) -> bool:
        """An attempt that ends where the best one did shows that the smoothest basin has been found."""
        record = self._record_penalized
        self._record_penalized = min(self._record_penalized, penalized)
        self.is_over |= tuning.SMOOTHER * record <= penalized <= record / tuning.SMOOTHER
        return penalized < tuning.SMOOTHER * record

    def _polished(self, job: Job) -> Reals | None:
        x, cost, violation = self._executor.latest or (job.candidates.x[0], np.inf, 0.0)
        is_solved = cost <= self._state.threshold and not violation
        if is_solved or job.done:
            self._jobs = []
        return x if is_solved and self.roughness(x) < tuning.SMOOTHER * self._record else None
