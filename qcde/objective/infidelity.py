"""The infidelity as terms of the objective: from a compiled evaluator or QuTiP, and from the noise spectra."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.evaluation.fast.accuracy import EXACT
from qcde.evaluation.fast.jacobian import Jacobian
from qcde.evaluation.fast.parts.scoring import PartsEvaluator
from qcde.evaluation.fast.paths import scoring as paths
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.fast.system import System
from qcde.evaluation.fast.workload import workload
from qcde.objective.bands import Bands
from qcde.objective.term import Accuracy, CostTerm, Work
from qcde.physics.problem import Problem
from qcde.pulses.space import PulseSpace

ROUGH = 2e-3
"""The error of an amplitude in a rough model, for harsh pulses. Smooth ones fare far better."""

_AVERAGED = 1e-7
_MANY_COLUMNS = 16
_MANY_AMPLITUDES = 1e6
_SINGLE_PRECISION = 5e-7
"""The error that one product of H with a state adds to an amplitude."""

_system = lru_cache(maxsize=2)(System)
"""The rough and the exact term of a problem share it."""


def infidelity_terms(problem: Problem, accuracy: Accuracy) -> list[CostTerm]:
    if problem.bands:
        return [Bands(problem, lambda band: infidelity_terms(band, accuracy))]
    if accuracy == "qutip":
        return [QutipInfidelity(problem)]
    if problem.members[0].target.watched:
        return [ReadoutError(problem.without_slack_bounds, accuracy)]
    first = PartsInfidelity(problem, accuracy) if problem.has_parts else Infidelity(problem, accuracy)
    return [first, NoiseSpectra(problem, accuracy)] if problem.spectra else [first]


def _exact(problem: Problem) -> float:
    """The errors of many columns average out in the infidelity. Where time is cut finely, that saves most steps."""
    columns = problem.members[0].target.size * len(problem.members)
    is_large = columns >= _MANY_COLUMNS and problem.dimension * columns * problem.grid.samples >= _MANY_AMPLITUDES
    return _AVERAGED if is_large and _system(problem).varies_within_samples else EXACT


class _Evaluated(CostTerm):
    is_infidelity = True
    _evaluator: FastEvaluator | PartsEvaluator | paths.ReadoutEvaluator

    def values(self, samples: Reals) -> Reals:
        return self._evaluator.member_infidelities(samples)

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        return self._evaluator.gradient(samples, member_weights)


class Infidelity(_Evaluated):
    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        self._evaluator = FastEvaluator(problem, ROUGH if accuracy == "rough" else _exact(problem), _system(problem))
        self.simulator = simulator = self._evaluator.simulator
        products = max(propagator.products for propagator in simulator.series_propagators)
        self._is_single = accuracy == "rough" and _SINGLE_PRECISION * products * math.sqrt(simulator.steps) < ROUGH
        load = workload(simulator, PulseSpace(problem.controls, problem.grid).size)
        self.work = load if self._is_single else load._replace(jacobian=2 * load.jacobian)

    def linearize(self, samples: Reals, member_weights: Reals) -> Linearization:
        return self._jacobian(samples, member_weights)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self.simulator, np.float32 if self._is_single else np.float64)


class PartsInfidelity(_Evaluated):
    """Of a device that falls apart into a core and parts. The rough one takes oscillators in closed form."""

    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        self._evaluator = PartsEvaluator(problem, ROUGH if accuracy == "rough" else EXACT, accuracy == "rough")
        self.work = self._evaluator.work


class ReadoutError(_Evaluated):
    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        self._evaluator = paths.ReadoutEvaluator(problem, paths.ROUGH if accuracy == "rough" else paths.EXACT)
        self.work = self._evaluator.work


class NoiseSpectra(CostTerm):
    """The leading-order error of the noise spectra."""

    is_infidelity = True

    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        from qcde.evaluation.fast.spectra import error, rows

        self._error = error.SpectralError(problem, error.ROUGH if accuracy == "rough" else error.EXACT)
        self._rows = lru_cache(rows.SpectralRows)
        self._precision = np.float32 if accuracy == "rough" else np.float64
        self.work = rows.spectra_work(self._error)

    def values(self, samples: Reals) -> Reals:
        return self._error.values(samples)

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        return self._error.gradient(samples, member_weights)

    def linearize(self, samples: Reals, member_weights: Reals) -> Linearization:
        return self._rows(self._error, self._precision)(samples, member_weights)


class QutipInfidelity(CostTerm):
    """It has the noise spectra in it, and no derivatives."""

    is_infidelity = True
    has_gradient = False

    def __init__(self, problem: Problem) -> None:
        from qcde.evaluation.reference.evaluator import QutipEvaluator

        self._evaluator = QutipEvaluator(problem)
        seconds = work.REPLAY_STEP * problem.grid.samples * len(problem.members) * (1 + (problem.dimension / 30) ** 3)
        self.work = Work(seconds, seconds)

    def values(self, samples: Reals) -> Reals:
        return np.array([self._evaluator.score(each).members for each in samples])
