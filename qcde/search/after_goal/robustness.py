"""Among the pulses that reach the threshold, the search for the one that small errors of the device hurt least.

The errors are those of the error budget, each in both directions, as further members of the ensemble. A robust pulse
mostly lies in another basin, as a composite pulse does, so a second evolution searches on that ensemble. Its best is
made smooth there, and is then polished on the problem as written until it meets the threshold again.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qcde.arrays import Array, Reals
from qcde.experiment.optimizer import OptimizerSettings
from qcde.objective.objective import Objective
from qcde.physics.problem import Problem
from qcde.search import tuning
from qcde.search.after_goal.smoothing import Smoothing
from qcde.search.checkpoint import Arrays, prefixed, restored, saved, under
from qcde.search.evolution.memetic import Evolution
from qcde.search.executor import Executor, Job
from qcde.search.planner import Planner, Route
from qcde.search.state import SearchState

_MOST_ERRORS = 6
"""Only those that hurt the first pulse most are searched on."""
_ENOUGH = 1e-3
"""The search ends once the errors cost this share of what they cost the first pulse."""
_PATIENCE = 4.0
"""It also ends after so many times the budget of smoothing, or after half of that with no gain."""
_GIVEN_UP = 1.5
_SMOOTH_ENOUGH = 10.0
"""Smoothing may raise the cost of the errors by the first factor, or up to the second times what is `_ENOUGH`."""
_KEYS = {"allowed": "_allowed", "is_smoothing": "_is_smoothing", "threshold": "_threshold"}


def with_errors(problem: Problem, errors: Mapping[str, float]) -> Problem:
    """With two more members for each error, around the heaviest one. They have half of the weight."""
    centre = max(problem.members, key=lambda each: each.weight)
    nominal = {name: problem.parameters.get(name, 1.0) for name in errors}  # a gain is 1
    members = [
        replace(each, weight=each.weight / 2, parameters=nominal | dict(each.parameters)) for each in problem.members
    ]
    values = nominal | dict(centre.parameters)
    members += [
        replace(centre, weight=1 / (4 * len(errors)), parameters=values | {name: values[name] + sign * size})
        for name, size in errors.items()
        for sign in (1, -1)
    ]
    return replace(problem, members=tuple(members), score="mean").at({})


def _worst_errors(problem: Problem, errors: Mapping[str, float], samples: Reals) -> Mapping[str, float]:
    if len(errors) <= _MOST_ERRORS:
        return errors
    objective = Objective.of([replace(with_errors(problem, errors).without_noise(), avoid=())], "rough")
    costs = objective.terms[0].values(samples)[0, len(problem.members) :].reshape(-1, 2).sum(axis=1)
    return dict(list(errors.items())[at] for at in np.sort(np.argsort(-costs, kind="stable")[:_MOST_ERRORS]))


class Robustness:
    """It takes the place of `Smoothing`, and is used in the same way."""

    def __init__(
        self, executor: Executor, settings: OptimizerSettings, x: Reals, work_to_goal: float, seed: int
    ) -> None:
        self._written = executor
        self._work_to_goal = work_to_goal
        self._seed = seed
        self._space = executor.planner.models.space
        samples = self._space.decode(x[None])
        problems = executor.planner.models.levels[-1].problems
        errors = _worst_errors(problems[0], settings.errors, samples)
        self._planner = Planner([with_errors(each, errors) for each in problems], settings.evaluator, reduces=True)
        self._allowed = self._ensemble_cost(x)
        """No pulse that the errors hurt more is returned."""
        self._threshold = _ENOUGH * self._allowed
        self._is_smoothing = False
        self._jobs: list[Job] = []
        self._inner: Evolution | Smoothing = Evolution(
            self._begun(x), replace(settings, start=samples[0], engine={}), seed
        )

    @property
    def is_over(self) -> bool:
        has_ended = isinstance(self._inner, Smoothing) and self._inner.is_over and not self._jobs
        return has_ended or self._written.starved

    def step(self) -> Reals | None:
        """A pulse that meets the threshold and is better than any so far, if this step has found one."""
        if self._jobs:
            return self._polished()
        state = self._executor.state
        evaluations = state.evaluations
        work = state.work
        state.max_evaluations = evaluations + self._written.state.remaining - 1
        found = self._inner.step()
        state.marks.clear()
        self._written.state.spend(state.evaluations - evaluations, "refinement", state.work - work)
        if isinstance(self._inner, Smoothing) and found is not None:
            self._inner.accept(found)
        elif isinstance(self._inner, Evolution) and self._has_stalled(self._inner):
            found = state.x
            self._threshold = max(_GIVEN_UP * state.cost, _SMOOTH_ENOUGH * self._threshold)
            self._begin_smoothing(found)
        if found is None:
            return None
        costs, violations = self._written.score(found[None], "refinement")
        if costs[0] <= self._written.state.threshold and not violations[0]:
            return self._if_better(found)
        self.polish(found)
        return None

    def accept(self, x: Reals) -> None:
        self._allowed = min(self._allowed, _GIVEN_UP * max(self._ensemble_cost(x), self._threshold))

    def polish(self, x: Reals) -> None:
        top = len(self._written.planner.models.levels) - 1
        self._jobs = [self._written.begin(Route("polish", top, top), x[None], self._space)]

    def save(self) -> dict[str, Array]:
        inner = prefixed("state", self._executor.state.save()) | prefixed("inner", self._inner.save())
        return saved(self, _KEYS) | inner | self._written.save(self._jobs)

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(restored(arrays, _KEYS))
        if self._is_smoothing:
            self._begin_smoothing(self._executor.state.x)
        self._executor.state.restore(under("state", arrays))
        self._inner.restore(under("inner", arrays))
        self._jobs = self._written.restore(arrays)

    def _begun(self, x: Reals) -> Executor:
        self._executor = self._written.on(self._planner, SearchState(x, self._threshold, None))
        return self._executor

    def _begin_smoothing(self, x: Reals) -> None:
        self._is_smoothing = True
        self._inner = Smoothing(self._begun(x), "smooth", x, self._work_to_goal, self._seed)

    def _has_stalled(self, evolution: Evolution) -> bool:
        state = self._executor.state
        patience = _PATIENCE * max(tuning.LONGEST_SMOOTHING_SECONDS, tuning.SMOOTHING_SHARE * self._work_to_goal)
        is_spent = state.work > patience or state.work - state.record_work > patience / 2
        is_starved = self._executor.starved or state.remaining < 4
        return state.is_solved or is_starved or (is_spent and state.cost < np.inf) or evolution.has_stalled(False)

    def _polished(self) -> Reals | None:
        self._written.latest = None
        self._jobs = self._written.advance(self._jobs)
        x, cost, violation = self._written.latest or (self._executor.state.x, np.inf, 0.0)
        is_solved = cost <= self._written.state.threshold and not violation
        if is_solved or self._jobs[0].done:
            self._jobs = []
        return self._if_better(x) if is_solved else None

    def _if_better(self, x: Reals) -> Reals | None:
        return x if self._ensemble_cost(x) < self._allowed else None

    def _ensemble_cost(self, x: Reals) -> float:
        return float(self._planner.models.exact.scores(self._space.decode(x[None])).costs[0])
