"""From the best pulse of a search to the one that is returned.

If that pulse depends on the truncation of an oscillator, a second evolution searches on the mean cost of the model as
written and of a larger one. Then the pulse is made smooth. Neither may lose the goal on the model as written.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from qcde.arrays import Array, Reals
from qcde.experiment.optimizer import OptimizerSettings
from qcde.progress import phase
from qcde.search import tuning
from qcde.search.after_goal.more_levels import LargerModels
from qcde.search.after_goal.robustness import Robustness
from qcde.search.after_goal.smoothing import Smoothing
from qcde.search.checkpoint import Arrays, prefixed, restored, saved, under
from qcde.search.evolution.memetic import Evolution
from qcde.search.executor import Executor
from qcde.search.planner import Planner
from qcde.search.state import SearchState

Task = Literal["checking", "more levels", "smoothing", "done"]

_KEYS = {
    **{"x": "x", "cost": "cost", "task": "task", "allowed": "_allowed", "step": "_step", "larger_cost": "_larger_cost"},
    **{
        "search_cost": "_search_cost",
        "search_work": "_search_work",
        "wishes": "_wishes",
        "inner_aim": "_inner_threshold",
    },
    "start": "_start",
}
_LEAST_EVALUATIONS = 4


class AfterGoal:
    def __init__(self, executor: Executor, settings: OptimizerSettings, seed: int) -> None:
        self._outer = executor
        self._settings = settings
        self._seed = seed
        state = executor.state
        self._problem = executor.planner.models.levels[-1].problem
        self.x = state.x
        self.cost = state.cost
        self._start = state.x
        self.task: Task = "checking"
        self._search_cost = state.cost
        self._search_work = state.record_work
        self._wishes = _wishes(settings)
        self._allowed = self._inner_threshold = self._allowance(state.cost)
        """The cost on the model as written that no pulse may pass."""
        is_rough_enough = self._allowed > tuning.ROUGH_CHECK
        accuracy = "qutip" if settings.evaluator == "qutip" else "rough" if is_rough_enough else "exact"
        self._larger = LargerModels(self._problem, accuracy)  # type: ignore[arg-type]
        self._step = 0
        self._larger_cost = np.inf
        """Which larger model joins the search, and the cost of `x` on one beyond that."""
        self._planners = {0: executor.planner}
        self._inner: Evolution | Smoothing | Robustness

    @property
    def is_current(self) -> bool:
        """False once the search has gone on to a better pulse, or has been resumed with another goal."""
        is_overtaken = self._allowance(self._outer.state.cost) < self._search_cost
        return self._wishes == _wishes(self._settings) and not is_overtaken

    def step(self) -> None:
        if self._outer.state.remaining < _LEAST_EVALUATIONS:
            self.task = "done"
        elif self.task == "checking":
            self._larger_cost = self._checked(self.x, self.cost)
            self._go_on(self.x)
        elif isinstance(self._inner, Evolution):
            self._seek_more_levels(self._inner)
        else:
            self._seek_smoothing(self._inner)

    def save(self) -> dict[str, Array]:
        if self.task in ("checking", "done"):
            return saved(self, _KEYS)
        return saved(self, _KEYS) | prefixed("state", self._state.save()) | prefixed("inner", self._inner.save())

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(restored(arrays, _KEYS))
        if arrays["task"] == "gentle":  # its name in released checkpoints
            self.task = "smoothing"
        if self.task not in ("checking", "done") and self.is_current:
            threshold = self._inner_threshold
            self._begin(self.task, self._start)
            self._state.restore(under("state", arrays))
            self._state.threshold = self._inner_threshold = threshold
            self._inner.restore(under("inner", arrays))

    def _allowance(self, best: float) -> float:
        if self._settings.goal is not None:
            return self._outer.state.threshold
        return max((1 + tuning.GIVEN_UP) * best, tuning.NEGLIGIBLE_COST)

    def _holds(self, larger_cost: float, allowed: float) -> bool:
        return larger_cost <= max(tuning.HOLDS * allowed, tuning.SOLVED if self._settings.goal is None else 0)

    def _go_on(self, start: Reals) -> None:
        may_grow = self._step < tuning.MOST_LEVEL_STEPS and np.isfinite(self._larger_cost)
        if not self._holds(self._larger_cost, self._allowed) and may_grow and self._larger.at(self._step + 1):
            self._step += 1
            self._begin("more levels", start)
        else:
            self._begin("smoothing", self.x)

    def _begin(self, task: Task, start: Reals) -> None:
        settings = self._settings
        self.task = "done" if task == "smoothing" and settings.prefer == "first" else task
        if self.task == "done":
            return
        if self._step not in self._planners:
            with phase("setting up a model with more levels"):
                pair = [self._problem, self._larger.at(self._step) or self._problem]
                self._planners[self._step] = Planner(pair, settings.evaluator, reduces=True)
        self._inner_threshold = self._allowed
        self._start = start
        self._state = SearchState(start, self._inner_threshold, None)
        executor = self._outer.on(self._planners[self._step], self._state)
        if task == "more levels":
            is_near = self._larger_cost < tuning.BEYOND_REPAIR
            samples = executor.planner.models.space.smooth(start[None])[0] if is_near else None
            self._inner = Evolution(executor, replace(settings, start=samples, engine={}), self._seed + self._step)
        else:
            if settings.prefer == "robust" and settings.errors:
                self._inner = Robustness(executor, settings, start, self._search_work, self._seed)
            else:
                preference = "smooth" if settings.prefer == "robust" else settings.prefer
                self._inner = Smoothing(executor, preference, start, self._search_work, self._seed)
        self._executor = executor

    def _stepped(self) -> Reals | None:
        """One step of the inner search, paid for by the outer one."""
        inner = self._state
        outer = self._outer.state
        evaluations = inner.evaluations
        work = inner.work
        inner.max_evaluations = evaluations + outer.remaining - 2
        found = self._inner.step()
        inner.marks.clear()
        outer.spend(inner.evaluations - evaluations, "refinement", inner.work - work)
        return found

    def _seek_more_levels(self, evolution: Evolution) -> None:
        self._stepped()
        state = self._state
        has_goal = self._settings.goal is not None
        patience = max(tuning.LEVELS_PATIENCE_SECONDS, tuning.LEVELS_PATIENCE * self._search_work)
        is_spent = self._executor.starved or self._outer.state.remaining < 2 * _LEAST_EVALUATIONS
        has_stalled = is_spent or state.work - state.record_work > patience or evolution.has_stalled(False)
        if not (state.is_solved or has_stalled):
            return
        cost = self._written(state.x)
        if cost > self._allowed and not has_stalled:
            self._tighten(cost)
            return
        allowed = self._allowed if has_goal else max(self._allowed, self._allowance(cost))
        larger_cost = self._checked(state.x, cost) if cost <= allowed else np.inf
        if is_better := larger_cost < self._larger_cost / tuning.HOLDS or self._holds(larger_cost, self._allowed):
            self.x = state.x
            self.cost = cost
            self._larger_cost = larger_cost
            self._allowed = allowed
        if state.is_solved:
            self._go_on(state.x)
        else:
            self._step -= not is_better
            self._begin("smoothing", self.x)

    def _seek_smoothing(self, smoothing: Smoothing | Robustness) -> None:
        if (x := self._stepped()) is not None:
            self._judge(smoothing, x)
        if smoothing.is_over and smoothing is self._inner:
            self.task = "done"

    def _judge(self, smoothing: Smoothing | Robustness, x: Reals) -> None:
        if (cost := self._written(x)) > self._allowed:
            self._tighten(cost)
            smoothing.polish(x)
            return
        larger_cost = self._checked(x, cost)
        if self._holds(larger_cost, self._allowed) or larger_cost <= tuning.HOLDS * self._larger_cost * (
            not self._holds(self._larger_cost, self._allowed)
        ):
            self.x = x
            self.cost = cost
            self._larger_cost = larger_cost
            smoothing.accept(x)
        elif (
            self._holds(self._larger_cost, self._allowed)
            and self._step < tuning.MOST_LEVEL_STEPS
            and self._larger.at(self._step + 1)
        ):
            self._step += 1
            self._begin("smoothing", self.x)

    def _tighten(self, written: float) -> None:
        """The mean of the two models met the threshold, but the one as written did not."""
        self._state.threshold = self._inner_threshold = (
            min(self._inner_threshold, self._state.cost) * tuning.SIGNIFICANT * max(self._allowed / written, 0.5)
        )

    def _written(self, x: Reals) -> float:
        models = self._outer.planner.models
        self._outer.state.spend(1, "refinement", models.exact.work.value)
        costs, violations = models.exact.scores(models.space.decode(x[None]))
        return np.inf if violations[0] else float(costs[0])

    def _checked(self, x: Reals, written: float) -> float:
        if self._outer.planner.models.levels[-1].objective.work.value > tuning.LONGEST_CHECKED_SCORE:
            return 0.0
        with phase("checking with more levels"):
            cost, work = self._larger.checked(self._outer.planner.models.space.decode(x[None]), written, self._step)
        if work:
            self._outer.state.spend(1, "refinement", work)
        return cost


def _wishes(settings: OptimizerSettings) -> str:
    return f"{settings.goal} {settings.prefer}"
