"""The infidelity as a term of the objective, from the compiled evaluator or from QuTiP."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.evaluation.fast.accuracy import EXACT
from qcde.evaluation.fast.derivatives import AdjointGradient, Jacobian
from qcde.evaluation.fast.evaluator import FastEvaluator
from qcde.evaluation.fast.system import System
from qcde.evaluation.fast.workload import workload
from qcde.objective.parts import PartsInfidelity
from qcde.objective.term import Accuracy, CostTerm, Work
from qcde.physics.problem import Problem
from qcde.pulses.quantization.bit_moves import PlainSamples
from qcde.pulses.space import PulseSpace

ROUGH = 2e-3
"""The error of an amplitude in a rough model, for harsh pulses. Smooth ones fare far better."""

_MOST_JACOBIAN_NUMBERS = 20_000_000
_QUTIP_STEP = 1e-4
"""Seconds that QuTiP takes for one small exponential."""


def infidelity_terms(problem: Problem, accuracy: Accuracy) -> list[CostTerm]:
    if problem.has_parts and accuracy != "qutip":
        return [PartsInfidelity(problem, ROUGH if accuracy == "rough" else EXACT, closed_form=accuracy == "rough")]
    return [QutipInfidelity(problem) if accuracy == "qutip" else Infidelity(problem, accuracy)]


@lru_cache(maxsize=2)
def _system(problem: Problem) -> System:
    """The rough and the exact term of a problem share it."""
    return System(problem)


class Infidelity(CostTerm):
    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        self._evaluator = FastEvaluator(problem, ROUGH if accuracy == "rough" else EXACT, _system(problem))
        self._samples = PlainSamples(problem.grid.samples)
        simulator = self._evaluator.simulator
        self._gradient = AdjointGradient(simulator, self._samples)
        load = workload(simulator, PulseSpace(problem.controls, problem.grid).size)
        is_single = accuracy == "rough" and load.single_precision_error < ROUGH
        self._precision: Any = np.float32 if is_single else np.float64
        has_rows = problem.has_residual and load.jacobian_numbers <= _MOST_JACOBIAN_NUMBERS
        jacobian = load.jacobian * (1 if is_single else 2) if has_rows else math.inf
        self.work = Work(load.score, load.gradient, jacobian, load.gradient_batch)

    def values(self, samples: Reals) -> Reals:
        return self._evaluator.member_infidelities(samples)

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        return self._gradient(samples.reshape(len(samples), -1), member_weights)

    def linearize(self, samples: Reals, member_weights: Reals) -> Linearization:
        return self._jacobian(samples.reshape(len(samples), -1), member_weights)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self._evaluator.simulator, self._samples, self._precision)


class QutipInfidelity(CostTerm):
    """It has values alone. The objective takes its derivatives by finite differences."""

    def __init__(self, problem: Problem) -> None:
        from qcde.evaluation.reference.evaluator import QutipEvaluator

        self._evaluator = QutipEvaluator(problem)
        size = math.prod(problem.levels.values())
        seconds = _QUTIP_STEP * problem.grid.samples * len(problem.members) * (1 + (size / 30) ** 3)
        self.work = Work(seconds, seconds)

    def values(self, samples: Reals) -> Reals:
        return np.array([self._evaluator.score(each).members for each in samples])
