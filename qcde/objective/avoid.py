"""The entries of `[[avoid]]` as constraints.

With the mean g and its limit L both counted from the least value, the excess is √(g/L) − 1. Like an amplitude, and
unlike g, it is nearly linear in a weak pulse.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.objective.infidelity import QutipInfidelity
from qcde.objective.term import Accuracy, Constraint, Rows, Work
from qcde.physics.problem import Problem

_TOLERANCES = {"rough": 3e-3, "exact": 1e-6}
_SPARE = 1e-5
"""The share of a limit that a search leaves unused, so that QuTiP's replay finds it kept too."""
_FAR = 1e6
"""The excess of a pulse for which H is not finite."""
_TIMES_A_SAMPLE = 16


def avoid_constraints(problem: Problem, accuracy: Accuracy) -> list[Constraint]:
    if not problem.avoid:
        return []
    return [QutipAvoidance(problem) if accuracy == "qutip" else Avoidance(problem, _TOLERANCES[accuracy])]


class _MeansConstraint(Constraint):
    weight = 0.1

    def __init__(self, problem: Problem) -> None:
        self._rooms = np.array([each.room for each in problem.avoid]) * (1 - _SPARE)

    def _excesses(self, means: Reals, margin: float) -> Reals:
        return np.fmin(np.sqrt(means.clip(0) / (self._rooms * (1 - margin))) - 1, _FAR).clip(0)


class Avoidance(_MeansConstraint):
    def __init__(self, problem: Problem, tolerance: float) -> None:
        from qcde.evaluation.fast.avoid.means import Means  # only a problem with such limits waits for it

        super().__init__(problem)
        self._means = Means(problem, tolerance)
        forward, backward = self._means.seconds
        gradient = forward + len(problem.avoid) * backward
        self.work = Work(forward, gradient, gradient, 4)

    def excesses(self, samples: Reals, margin: float) -> Reals:
        return self._excesses(self._means.values(samples), margin)

    def rows(self, samples: Reals, margin: float, curved: bool) -> Rows:
        limits = self._rooms * (1 - margin)
        means, gradients = self._means.with_gradients(samples, limits)
        factors = (means > limits) / (2 * np.sqrt(np.maximum(means, limits) * limits))
        return Rows(self._excesses(means, margin), factors[..., None] * gradients.reshape(*means.shape, -1))


class QutipAvoidance(_MeansConstraint):
    """It has excesses alone. The objective takes their derivatives by finite differences."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._problem = problem
        self._least = np.array([each.least for each in problem.avoid])
        seconds = _TIMES_A_SAMPLE * QutipInfidelity(problem).work.value
        self.work = Work(seconds, seconds)

    def excesses(self, samples: Reals, margin: float) -> Reals:
        from qcde.evaluation.reference.avoid import avoided_means

        return self._excesses(np.array([avoided_means(self._problem, each) for each in samples]) - self._least, margin)
