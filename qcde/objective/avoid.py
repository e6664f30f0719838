"""The bounds of `[[avoid]]` as constraints.

With a value g and its limit L both counted from the least value, g passes L by the share √(g/L) − 1. Like an amplitude,
and unlike g, that is nearly linear in a weak pulse. A bound on many values, at many times or for many states, has as
its excess the root of the sum of their squared shares.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.fast.paths import scoring
from qcde.evaluation.fast.paths.expectations import PathModel, limited, pulled_back
from qcde.objective.infidelity import QutipInfidelity
from qcde.objective.term import Accuracy, Constraint, Rows, Work
from qcde.physics.problem import Problem

_SPARE = {"max_mean": 1e-5, "max_peak": 2e-4, "max_final": 1e-5}
"""The share of a limit that a search leaves unused, so that QuTiP's replay finds it kept too."""
_FAR = 1e6
"""The excess of a pulse for which H is not finite."""
_PEAK_WIDTH = 0.1
"""A peak that passes its limit for this share of the time has the share by which it does as its excess."""
_SURELY_KEPT = 0.1
"""The rough model is trusted with a pulse that leaves this share of every limit unused."""
_TIMES_A_SAMPLE = 16


def avoid_constraints(problem: Problem, accuracy: Accuracy) -> list[Constraint]:
    """The rough model of a device with parts has none, since it follows no state along the pulse."""
    problem = problem.without_slack_bounds
    if not problem.avoid or (problem.has_parts and accuracy == "rough"):
        return []
    return [QutipAvoidance(problem) if accuracy == "qutip" else Avoidance(problem, accuracy)]


class _Bounds(Constraint):
    def __init__(self, problem: Problem) -> None:
        # The limits of a readout are what bounds its signal, so it gains far more from passing them than a gate does.
        self.weight = 10.0 if problem.members[0].target.watched else 0.1
        self._problem = problem
        self._rooms = np.array([each.room * (1 - _SPARE[each.bound]) for each in problem.avoid])


class Avoidance(_Bounds):
    """The exact one asks the rough model first, so that a bound which never binds costs no exact evolution."""

    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        super().__init__(problem)
        self._tolerance = scoring.ROUGH if accuracy == "rough" else scoring.EXACT
        is_readout = bool(problem.members[0].target.watched)
        self._rough = Avoidance(problem, "rough") if accuracy == "exact" and not is_readout else None
        if self._rough:
            self.work = self._rough.work._replace(gradient=3 * self._rough.work.gradient)
            return
        forward = 0 if is_readout else self._model.forward_seconds  # a readout has evolved the states already
        gradient = forward + len(problem.avoid) * self._model.backward_seconds
        self.work = Work(forward, gradient, gradient, 4)

    @cached_property
    def _model(self) -> PathModel:
        return scoring.path_model(self._problem, self._tolerance)

    def excesses(self, samples: Reals, margin: float) -> Reals:
        if self._is_surely_kept(samples, margin):
            return np.zeros((len(samples), len(self._rooms)))
        paths = np.concatenate([self._model.follow(each, False).values for each in self._model.batches(samples)])
        return np.column_stack([self._excess(at, paths, margin)[0] for at in range(len(self._rooms))])

    def rows(self, samples: Reals, margin: float, curved: bool) -> Rows:
        if self._is_surely_kept(samples, margin):
            shape = (len(samples), len(self._rooms))
            return Rows(np.zeros(shape), np.zeros((*shape, samples[0].size)))
        parts = (self._rows(each, margin) for each in self._model.batches(samples))
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))

    def _is_surely_kept(self, samples: Reals, margin: float) -> bool:
        return self._rough is not None and not self._rough.excesses(samples, margin + _SURELY_KEPT).any()

    def _rows(self, samples: Reals, margin: float) -> Rows:
        paths, backward = self._model.follow(samples, True)
        excesses = np.zeros((len(samples), len(self._rooms)))
        jacobian = np.zeros((*excesses.shape, samples[0].size))
        for at in range(len(self._rooms)):
            excesses[:, at], slopes = self._excess(at, paths, margin)
            if excesses[:, at].any():
                cotangent = pulled_back(self._problem, at, self._model.nodes, slopes, paths.shape)
                jacobian[:, at] = backward(cotangent).reshape(len(samples), -1)
        return Rows(excesses, jacobian)

    def _excess(self, at: int, paths: Complexes, margin: float) -> tuple[Reals, Reals]:
        """Of one bound, and its derivatives by the values that the bound limits."""
        limit = self._rooms[at] * (1 - margin)
        roots = np.sqrt(np.maximum(limited(self._problem, at, self._model.nodes, paths) / limit, 1))
        points = max(_PEAK_WIDTH * roots.shape[-1], 1)
        excess = np.sqrt(((roots - 1) ** 2).sum(axis=(1, 2, 3)) / points)
        slopes = (1 - 1 / roots) / (2 * limit * points * excess.clip(1e-150)[:, None, None, None])
        return np.fmin(excess, _FAR), np.nan_to_num(slopes)


class QutipAvoidance(_Bounds):
    """It has excesses alone. The objective takes their derivatives by finite differences."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        seconds = _TIMES_A_SAMPLE * QutipInfidelity(problem).work.value
        self.work = Work(seconds, seconds)

    def excesses(self, samples: Reals, margin: float) -> Reals:
        from qcde.evaluation.reference.paths import replayed_paths

        values = np.array([replayed_paths(self._problem, each).avoided() for each in samples])
        values -= [each.least for each in self._problem.avoid]
        return np.fmin(np.sqrt(values.clip(0) / (self._rooms * (1 - margin))) - 1, _FAR).clip(0)
