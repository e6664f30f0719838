"""Larger models of a problem whose oscillators are truncated."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from qcde.arrays import Reals
from qcde.objective.objective import Objective
from qcde.objective.term import Accuracy
from qcde.physics.problem import ModelUnavailable, Problem
from qcde.physics.truncation import larger_levels, truncated_subsystems


class LargerModels:
    """The very models on which the result is checked in the end."""

    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        self._problem = problem
        self._accuracy = accuracy
        self._objectives: dict[int, Objective] = {}
        self._problems: dict[int, Problem | None] = {0: problem}

    @cached_property
    def _truncated(self) -> dict[str, int | None]:
        return truncated_subsystems(self._problem)

    def at(self, step: int) -> Problem | None:
        """None where no more levels are known than at the step before, or where the model would be too large."""
        if step not in self._problems:
            levels = self._levels(step)
            try:
                self._problems[step] = self._problem.with_levels(levels) if levels != self._levels(step - 1) else None
            except ModelUnavailable:
                self._problems[step] = None
        return self._problems[step]

    def _levels(self, step: int) -> dict[str, int]:
        return larger_levels(self._problem.all_levels, self._truncated, step)

    def checked(self, samples: Reals, written: float, searched: int) -> tuple[float, float]:
        """The cost of a pulse on a model beyond the step that it was searched on, and the work; 0 if there is none.

        `written` is its exact cost. Most of the error of a rough model cancels in the change from one size to another.
        """
        step = next((step for step in range(max(searched + 1, 2), 0, -1) if self.at(step)), None)
        if step is None:
            return 0.0, 0.0
        larger, work = self._cost(samples, step)
        if self._accuracy != "rough":
            return larger, work
        own, more_work = self._cost(samples, 0)
        return max(written + larger - own, 0.0), work + more_work

    def _cost(self, samples: Reals, step: int) -> tuple[float, float]:
        if step not in self._objectives:
            problem = replace(self.at(step) or self._problem, avoid=())  # only its cost is asked for
            self._objectives[step] = Objective.of([problem], self._accuracy)
        objective = self._objectives[step]
        return float(objective.scores(samples).costs[0]), objective.work.value
