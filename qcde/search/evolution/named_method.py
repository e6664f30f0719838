"""A named method of the Differential Evolution engine, whose best members are refined from time to time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qcde import de
from qcde.arrays import Array, Reals
from qcde.de.engine import default_population
from qcde.experiment.optimizer import OptimizerSettings, largest_default_population
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, prefixed, restored, saved, under
from qcde.search.executor import Executor, Job
from qcde.search.planner import Purpose, Route

_KEYS = {
    **{"places": "_places", "polished_generation": "_polished_generation", "record": "_record"},
    **{"record_generation": "_record_generation", "earlier_generations": "_earlier_generations", "is_flat": "_is_flat"},
}


class EngineSearch:
    def __init__(self, executor: Executor, settings: OptimizerSettings, seed: int) -> None:
        self._executor = executor
        self._state = executor.state
        self._settings = settings
        self._seed = seed
        self._space = executor.planner.models.space
        self._engine = self._started(seed, None if settings.start is None else self._space.encode(settings.start))
        self._jobs: list[Job] = []
        self._places = np.empty(0, int)
        """Of the members that are being refined."""
        self._polished_generation = -1
        self._record = np.inf
        self._record_generation = 0
        self._earlier_generations = 0
        """Those of the populations before this one."""
        self._is_flat = True
        """Whether every pulse so far has had the same cost."""

    def _started(self, seed: int, start: Reals | None) -> de.State:
        settings = self._settings
        size = self._space.size
        method: dict[str, Any] = {} if settings.method == "auto" else {"method": settings.method}
        engine = de.Settings(**method, **settings.engine)
        most = max(largest_default_population(size), engine.final_population or 0)
        if engine.population is None and default_population(engine, size, settings.max_evaluations) > most:
            engine = replace(engine, population=most)
        return de.start(engine, [(-1, 1)] * size, seed=seed, x0=start, budget=settings.max_evaluations)

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs) or not len(self._engine.costs) or self._polish_is_due()

    def step(self) -> None:
        if self._has_gathered and not self.is_busy:  # only a search with a goal and a budget gets here
            self._earlier_generations = self._state.generations
            self._engine = self._started(
                int(np.random.default_rng([self._seed, self._state.generations]).integers(2**32)), None
            )
        self._engine = de.with_budget(self._engine, self._settings.max_evaluations)
        if self._jobs:
            self._jobs = self._executor.advance(self._jobs)
            if self._jobs[0].done:
                self._take_refined(self._jobs.pop())
        elif self._polish_is_due():
            self._begin_polish()
        else:
            self._evolve()

    def has_stalled(self, patient: bool) -> bool:
        if self.is_busy:
            return False
        if self._has_gathered and (self._is_flat or not patient):
            return True
        idle = self._state.generations - self._record_generation
        return not patient and idle > max(tuning.ENGINE_PATIENCE, self._record_generation)

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS) | prefixed("engine", self._engine.to_arrays()) | self._executor.save(self._jobs)

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(restored(arrays, _KEYS, optional=("earlier_generations", "is_flat")))
        self._engine = de.State.from_arrays(under("engine", arrays))
        self._jobs = self._executor.restore(arrays)

    @property
    def _has_gathered(self) -> bool:
        return self._engine.generations >= tuning.FIRST_POLISH and _are_equal(self._engine.costs)

    def _evolve(self) -> None:
        state = self._state
        executor = self._executor
        allowance = self._executor.scores_a_round
        for _ in range(tuning.GENERATIONS_A_STEP):
            self._engine, trials = de.ask(self._engine, min(executor.scores_a_round, state.remaining))
            costs = executor.score(trials).penalized()
            self._engine = de.tell(self._engine, costs)
            self._is_flat = self._is_flat and _are_equal(np.append(costs, state.cost))
            state.generations = self._earlier_generations + self._engine.generations
            state.spend(len(trials), "de")
            self._note_record()
            allowance -= len(trials)
            over = state.is_solved or not state.remaining or self._at_last_generation()
            if over or allowance <= 0 or self._polish_is_due():
                return

    def _note_record(self) -> None:
        if self._state.cost < tuning.ENGINE_PROGRESS * self._record:
            self._record = self._state.cost
            self._record_generation = self._state.generations

    def _at_last_generation(self) -> bool:
        last = self._settings.max_generations
        return last is not None and self._state.generations >= last

    def _polish_is_due(self) -> bool:
        state = self._state
        generation = self._state.generations
        last = self._polished_generation
        if not self._settings.polish or not len(self._engine.costs) or generation == last:
            return False
        if last >= 0:
            return generation >= tuning.POLISH_SPACING * last + tuning.FIRST_POLISH or self._at_last_generation()
        # The first polish must not wait until a small budget is gone, nor for minutes behind a slow cost.
        slow = state.evaluations >= tuning.FIRST_POLISH * self._executor.scores_a_round
        half_spent = state.evaluations >= state.remaining
        return generation >= tuning.FIRST_POLISH or slow or half_spent or self._at_last_generation()

    def _route(self, purpose: Purpose) -> Route:
        return Route(purpose, 0, len(self._executor.planner.models.levels) - 1)

    def _begin_polish(self) -> None:
        route = self._route("first" if self._polished_generation < 0 else "trial")
        count = 1 if route.purpose == "first" else self._executor.planner.batch(route)
        self._places = np.argsort(self._engine.costs, kind="stable")[:count]
        self._jobs = [self._executor.begin(route, self._engine.members[self._places])]
        self._polished_generation = self._state.generations

    def _take_refined(self, job: Job) -> None:
        """The best candidate is finished, and then takes the place of the member that it came from."""
        best = np.argmin(job.candidates.cost, keepdims=True)
        x = job.candidates.x[best]
        self._places = self._places[best]
        if job.route.purpose != "polish":
            self._jobs = [self._executor.begin(self._route("polish"), x)]
        elif self._state.remaining:
            cost = self._executor.score(x, "refinement").penalized()
            self._note_record()
            if cost[0] < self._engine.costs[self._places[0]]:
                self._engine = de.replace_members(self._engine, self._places, x, cost)


def _are_equal(costs: Reals) -> bool:
    return bool(costs.max() <= costs.min() * (1 + 1e-9) + 1e-15)
