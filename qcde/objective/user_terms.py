"""A user's functions of the pulse as terms of the objective."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Gradient
from qcde.objective.term import Accuracy, CostTerm, Work
from qcde.physics.problem import Problem
from qcde.pulses.cost_terms import PulseCost, term_slopes, term_value
from qcde.pulses.space import PulseSpace


def user_terms(problem: Problem, accuracy: Accuracy) -> list[CostTerm]:
    return [UserTerm(term, problem) for term in problem.cost_terms if term.weight]


class UserTerm(CostTerm):
    """It is the same for every member. Its work is guessed as that of a few lines of NumPy."""

    def __init__(self, term: PulseCost, problem: Problem) -> None:
        self._term = term
        self._controls = problem.controls
        self._members = len(problem.members)
        self.has_gradient = term.gradient is not None
        value = 2 * work.CALL + work.FUNCTION_VALUE * len(problem.controls) * problem.grid.samples
        calls = 3 if self.has_gradient else 1 + PulseSpace(problem.controls, problem.grid).size
        self.work = Work(value, calls * value, batch=2**31)

    def values(self, samples: Reals) -> Reals:
        values = np.array([term_value(self._term, self._controls, each) for each in samples])
        return np.repeat(values[:, None], self._members, axis=1)

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        slopes = np.array([term_slopes(self._term, self._controls, each).ravel() for each in samples])
        return Gradient(np.nan_to_num(self.values(samples), nan=np.inf, posinf=np.inf), np.nan_to_num(slopes))
