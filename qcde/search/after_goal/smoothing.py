"""Among the pulses that reach the goal, the search for a smooth or a weak one.

A gate sets few conditions and a pulse has many numbers, so the solutions form a manifold. An attempt minimizes
cost + λ·roughness and lowers λ until the goal is met again, which slides a pulse along that manifold. The cost at such
a minimum goes as λ². Sliding cannot leave a rough basin, so smooth random pulses race beside the best one.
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
from qcde.search.reduced.models import ModelLevel

_KEYS = {
    "best": "_best",
    "record": "_record",
    "attempts": "_attempts",
    "slides": "_slides",
    "weight": "_weight",
    "record_penalized": "_record_penalized",
    "last_cost": "_last_cost",
    "is_over": "is_over",
}


class Smoothing:
    """It counts its work in the executor's state, and takes a share of the `work_to_goal`."""

    def __init__(self, executor: Executor, preference: Preference, x: Reals, work_to_goal: float, seed: int) -> None:
        self._executor = executor
        self._state = executor.state
        self._seed = seed
        self._preference = preference
        self._space = executor.planner.models.space
        self._measure = Roughness.preferring(self._space.controls, preference)
        self._best = x
        self._record = tuning.WORTH_THE_TRADE * self._roughness(x)
        self._budget = max(tuning.SMOOTHING_SECONDS, tuning.SMOOTHING_SHARE * work_to_goal)
        """The work for attempts that may find a smoother basin."""
        self._limit = max(tuning.LONGEST_SMOOTHING_SECONDS, self._budget)
        """The work for sliding the best pulse, which gains the most."""
        self._levels = executor.planner.models.levels
        self._index = self._affordable_level()
        self._level = self._levels[self._index]
        self._iterations = self._iterations_on(self._level)
        is_affordable = self._iterations_on(self._levels[-1]) >= tuning.FEWEST_SMOOTHING_ITERATIONS
        self.is_over = not (self._record > 0 and is_affordable)
        self._jobs: list[Job] = []
        self._attempts = 0
        self._slides = 0
        self._weight = 0.0
        self._record_penalized = np.inf
        self._last_cost = np.inf
        """The λ at which attempts begin, the least sum there, and the cost under which the next λ must come."""

    def step(self) -> Reals | None:
        """A pulse that meets the goal and is smoother than any so far, if this step has found one."""
        if not self._jobs:
            self._begin_attempt()
        if self.is_over:
            return None
        self._executor.latest = None
        self._jobs = self._executor.advance(self._jobs)
        self.is_over = self._executor.starved or self._state.work > tuning.SMOOTHING_OVERRUN * self._limit
        job = self._jobs[0]
        if job.route.purpose == "polish":
            return self._polished(job)
        if job.done:
            self._jobs = []
            self._lower_weight(job)
        return None

    def accept(self, x: Reals) -> None:
        self._best = x
        self._record = self._roughness(x)
        self._slides = tuning.MOST_SLIDES

    def polish(self, x: Reals) -> None:
        self._jobs = [self._executor.begin(Route("polish", self._index, self._index), x[None], self._space)]

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS) | self._executor.save(self._jobs)

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(restored(arrays, _KEYS))
        self._jobs = [job for job in self._executor.restore(arrays) if job.route.purpose in ("smoothing", "polish")]

    def _affordable_level(self) -> int:
        """The highest on which an attempt is quick, or else the cheapest that has all the samples."""
        usable = [index for index, each in enumerate(self._levels) if each.space is self._space and each.ranks]
        quick = (index for index in usable if 2 * self._levels[index].start_seconds <= self._limit)
        return max(quick, default=usable[0])

    def _iterations_on(self, level: ModelLevel) -> int:
        limits = tuning.LEAST_SQUARES_LIMITS if suits_least_squares(level.objective) else tuning.GRADIENT_LIMITS
        return min(limits["smoothing"][0], int(self._limit / 2 / iteration_seconds(level.objective)))

    def _roughness(self, x: Reals) -> float:
        return float(self._measure.values(self._space.smooth(x[None]))[0])

    def _begin_attempt(self) -> None:
        self._attempts += 1
        self._last_cost = np.inf
        objective = self._level.objective
        slides = self._slides < tuning.MOST_SLIDES
        # Most starts are dropped early, so each takes about half of the iterations.
        start_seconds = self._iterations * (objective.work.jacobian + tuning.REGULARIZED_STEP_SECONDS) / 2
        least = self._iterations * iteration_seconds(objective)
        left = (self._limit / 2 if slides else self._budget) - self._state.work
        count = int(np.clip(left / start_seconds, 0, tuning.SMOOTHING_STARTS))
        if self._state.work + least > self._limit or not (slides or count):
            self.is_over = True
            return
        rng = np.random.default_rng([self._seed, self._attempts, 1])
        x = draw(rng, self._space, tuning.OPENING_STRENGTHS[0] ** rng.random(max(count, 1)), smooth=True)
        if slides:
            self._weight = self._next_penalty() / self._record
            self._record_penalized = np.inf
            x[0] = self._best
        self._descend(x, self._weight, self._iterations)

    def _next_penalty(self) -> float:
        """A large λ moves a pulse far, but perhaps out of reach of the goal. Each retry takes a smaller one."""
        threshold = self._state.threshold
        highest = max(tuning.FIRST_PENALTY, threshold) if self._level.start_seconds < self._limit else threshold
        self._slides += 1
        return np.geomspace(highest, threshold / 4, tuning.MOST_SLIDES)[self._slides - 1]

    def _descend(self, x: Reals, weight: float, iterations: int) -> None:
        route = Route("smoothing", self._index, self._index, iterations, weight, self._preference)
        self._jobs = [self._executor.begin(route, x)]

    def _lower_weight(self, job: Job) -> None:
        best = np.argmin(job.candidates.cost)
        x = job.candidates.x[best]
        roughness = self._roughness(x)
        cost = job.cost - job.route.weight * roughness
        if job.route.weight == self._weight and not self._is_record(job.cost):
            return
        if roughness > tuning.SMOOTHER * self._record:  # a lower λ can only make it rougher
            self.is_over |= cost <= self._state.threshold
            return
        wanted = max(tuning.SMOOTHING_MARGIN * self._state.threshold, self._level.floor)
        if cost <= wanted or cost > self._last_cost or self._state.work > self._limit:
            self.polish(x)
            return
        factor = np.clip(tuning.SMOOTHING_MARGIN * np.sqrt(wanted / cost), *tuning.WEIGHT_FACTORS)
        self._last_cost = cost * factor**0.05
        iterations = max(self._iterations // 4, tuning.FEWEST_SMOOTHING_ITERATIONS)
        self._descend(x[None], job.route.weight * factor, iterations)

    def _is_record(self, penalized: float) -> bool:
        """An attempt that ends where the best one did shows that the smoothest basin has been found."""
        record = self._record_penalized
        self._record_penalized = min(record, penalized)
        self.is_over |= tuning.SMOOTHER * record <= penalized <= record / tuning.SMOOTHER
        return penalized < tuning.SMOOTHER * record

    def _polished(self, job: Job) -> Reals | None:
        x, cost, violation = self._executor.latest or (job.candidates.x[0], np.inf, 0.0)
        is_solved = cost <= self._state.threshold and not violation
        if is_solved or job.done:
            self._jobs = []
        return x if is_solved and self._roughness(x) < tuning.SMOOTHER * self._record else None
