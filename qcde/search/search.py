"""A search as a series of short steps. Between any two it can be saved, and it knows whether and why it is over."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping

import numpy as np

from qcde.arrays import Array, Reals
from qcde.experiment.optimizer import OptimizerSettings
from qcde.jit.compiling import Compilation
from qcde.physics.problem import Problem
from qcde.search import tuning
from qcde.search.after_goal.choice import AfterGoal
from qcde.search.checkpoint import prefixed, under
from qcde.search.evolution.memetic import Evolution
from qcde.search.evolution.named_method import EngineSearch
from qcde.search.executor import Executor
from qcde.search.parallel.pool import Pool
from qcde.search.planner import Planner
from qcde.search.progress import HistoryRow, Progress, StopReason
from qcde.search.state import RESOLUTION, SearchState, threshold_for

DEFAULT_SECONDS = 300.0
"""The budget when none is set."""

_LEAST_SETTLING_SECONDS = 1.0
_FLAT_SETTLING_SECONDS = 10.0
_EVERY_ROW = 2000
_PHASES = ("de", "refinement")


class Search:
    def __init__(
        self,
        problem: Problem,
        settings: OptimizerSettings,
        pool: Pool,
        saved: Mapping[str, Array] | None = None,
        announce: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._settings = settings
        self._compilation = Compilation(announce)
        self._seed = settings.seed or 0
        is_auto = settings.method_that_runs == "auto"
        with self._compilation.watching():
            planner = Planner([problem], settings.evaluator, reduces=is_auto, polish=settings.polish)
        self._space = space = planner.models.space
        self._state = SearchState(space.rest, threshold_for(settings.goal), settings.max_evaluations)
        self._executor = Executor(planner, pool, self._state)
        strategy = Evolution if is_auto else EngineSearch
        self._strategy = strategy(self._executor, settings, self._seed) if space.size else None
        self._goes_on = is_auto and settings.finishes and bool(space.size)
        self._after_goal: AfterGoal | None = None
        self._longest_later_step = tuning.SCORES_A_SET_UP * planner.models.exact.work.value
        budgets = (settings.max_time, settings.max_evaluations, settings.max_generations)
        self._has_budget = any(budget is not None for budget in budgets)
        self._max_time = settings.max_time if self._has_budget else settings.default_time or DEFAULT_SECONDS
        self._seconds = 0.0
        self.history: list[HistoryRow] = []
        if saved is not None:
            with self._compilation.watching():
                self._restore(saved)

    def step(self) -> None:
        if self._stop_reason():
            return
        state = self._state
        compiling = self._compilation.seconds
        start = time.perf_counter()
        evaluations = state.evaluations
        with self._compilation.watching():
            if self._is_after_goal():
                self._after_goal = self._after_goal or AfterGoal(self._executor, self._settings, self._seed)
                self._after_goal.step()
            elif self._strategy:
                self._strategy.step()
                spent = self._seconds + time.perf_counter() - start - (self._compilation.seconds - compiling)
                if isinstance(self._strategy, Evolution) and spent >= (self._max_time or np.inf):
                    self._strategy.score_what_is_left()
            else:  # the limits leave a single pulse
                self._executor.score(state.x[None], "de")
        if self._after_goal and not self._after_goal.is_current:
            self._after_goal = None
        self._enter(evaluations, max(time.perf_counter() - start - (self._compilation.seconds - compiling), 0))

    @property
    def progress(self) -> Progress:
        state = self._state
        chosen = self._after_goal or self._state
        generations = state.generations / (self._settings.max_generations or np.inf)
        return Progress(
            vector=chosen.x,
            samples=self._space.decode(chosen.x[None])[0],
            infidelity=self._infidelity(chosen.x, chosen.cost),
            evaluations=state.evaluations,
            generations=state.generations,
            seconds=self._seconds,
            budget_spent=min(max(*self._shares_spent().values(), generations), 1),
            stop_reason=self._stop_reason(),
            seconds_to_goal=self._seconds_to_goal(),
            work=state.work,
            violation=state.violation,
            finishing=self._after_goal.task if self._after_goal and self._after_goal.task != "done" else None,
        )

    def save(self) -> dict[str, Array]:
        rows = [(*row[:4], _PHASES.index(row.phase)) for row in self.history]
        return {
            **self._state.save(),
            "measures": np.array([self._state.cost, self._seconds]),
            "history": np.array(rows, float).reshape(-1, 5),
            **(prefixed("strategy", self._strategy.save()) if self._strategy else {}),
            **(prefixed("finishing", self._after_goal.save()) if self._after_goal else {}),
        }

    def _restore(self, saved: Mapping[str, Array]) -> None:
        self._state.restore(saved)
        self._seconds = saved["measures"].tolist()[1]
        self.history = [
            HistoryRow(int(generation), int(evaluations), seconds, cost, "refinement" if refining else "de")
            for generation, evaluations, seconds, cost, refining in saved["history"].tolist()
        ]
        if self._strategy:
            self._strategy.restore(under("strategy", saved))
        if self._goes_on and (arrays := under("finishing", saved)):
            after_goal = AfterGoal(self._executor, self._settings, self._seed)
            after_goal.restore(arrays)
            self._after_goal = after_goal if after_goal.is_current else None

    def _enter(self, before: int, seconds: float) -> None:
        """Add a step's marks to the history, with its time shared out by evaluations."""
        state = self._state
        history = self.history
        for generation, evaluations, cost, phase in state.marks:
            share = (evaluations - before) / max(state.evaluations - before, 1)
            if len(history) > 1 and _adds_little(history[-2], history[-1], generation, len(history)):
                history.pop()
            history.append(HistoryRow(generation, evaluations, self._seconds + share * seconds, cost, phase))
        state.marks.clear()
        self._seconds += seconds

    def _seconds_to_goal(self) -> float | None:
        if not self._has_reached_goal():
            return None
        return next((row.seconds for row in self.history if row.infidelity == self._state.cost), self._seconds)

    def _has_reached_goal(self) -> bool:
        goal = self._settings.goal
        state = self._state
        return (
            goal is not None and not state.violation and max(self._infidelity(state.x, state.cost), RESOLUTION) <= goal
        )

    def _infidelity(self, x: Reals, cost: float) -> float:
        """The cost, less what a user's terms add to it."""
        exact = self._executor.planner.models.exact
        if cost == np.inf or all(term.is_infidelity for term in exact.terms):
            return cost
        return max(cost - exact.extra_cost(self._space.decode(x[None])), 0)

    def _has_settled(self) -> bool:
        """With further terms the cost may never get under the goal. Once the infidelity has, it is enough to stall."""
        state = self._state
        waited = state.work - state.record_work
        if waited < max(state.record_work, _LEAST_SETTLING_SECONDS) or not self._has_reached_goal():
            return False
        # Where the terms are flat, as a count is between its jumps, only the evolution can gain, and it takes longer.
        exact = self._executor.planner.models.exact
        here, near = (exact.extra_cost(self._space.smooth(x[None])) for x in (state.x, (1 - 1e-9) * state.x))
        return here != near or waited >= _FLAT_SETTLING_SECONDS

    def _shares_spent(self) -> dict[StopReason, float]:
        return {
            "max_evaluations": 1.0
            if self._executor.starved
            else self._state.evaluations / (self._settings.max_evaluations or np.inf),
            "max_time": self._seconds / (self._max_time or np.inf),
        }

    def _spent_budget(self, share: float = 1.0) -> StopReason | None:
        return next((name for name, spent in self._shares_spent().items() if spent >= share), None)

    def _is_after_goal(self) -> bool:
        """A search that misses its goal returns its best pulse as it is."""
        state = self._state
        if not self._goes_on or self._spent_budget() or state.violation or state.cost == np.inf:
            return False
        if self._seconds + self._longest_later_step > (self._max_time or np.inf):
            return False
        if self._after_goal:
            return self._after_goal.task != "done"
        if self._settings.goal is not None:
            return state.is_solved
        return bool(self._end_of_search() or self._spent_budget(1 - tuning.AFTER_GOAL_RESERVE))

    def _stop_reason(self) -> StopReason | None:
        if not self._state.evaluations or self._is_after_goal():
            return None
        has_chosen = self._after_goal is not None and not np.array_equal(self._after_goal.x, self._state.x)
        return self._end_of_search() or (self._spent_budget(1 - tuning.AFTER_GOAL_RESERVE) if has_chosen else None)

    def _end_of_search(self) -> StopReason | None:
        state = self._state
        settings = self._settings
        strategy = self._strategy
        if state.is_solved or strategy is None or self._has_settled():
            return "goal" if self._has_reached_goal() else "no_progress"
        if (spent := self._spent_budget()) == "max_evaluations":
            return spent
        if state.generations >= (settings.max_generations or np.inf) and not strategy.is_busy:
            return "max_generations"
        return spent or (
            "no_progress" if strategy.has_stalled(self._has_budget and settings.goal is not None) else None
        )


def _adds_little(earlier: HistoryRow, row: HistoryRow, next_generation: int, rows: int) -> bool:
    """One row a generation is enough where nothing changed; in a long search, one for each percent of change."""
    if row.phase != earlier.phase:
        return False
    if rows < _EVERY_ROW:
        return row.infidelity == earlier.infidelity and row.generation == next_generation
    return row.infidelity > 0.99 * earlier.infidelity and row.evaluations < 1.01 * earlier.evaluations
