"""The gate at one point of a family: the cost of a pulse there, and the nearest pulse that makes the gate.

From a pulse x that nearly makes the gate, a Levenberg-Marquardt step with the residual r and its Jacobian J is

    δ = −M⁻¹Jᵀ·(J·M⁻¹Jᵀ + λ)⁻¹·r

Of all the steps that remove the residual, this has the least roughness δᵀMδ. It leaves alone what the gate does not
depend on. That is why pulses that are found from each other can be interpolated, and pulses that are searched one by
one cannot.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.inspection import fast_evaluator
from qcde.experiment.experiment import Experiment
from qcde.objective.objective import Objective
from qcde.physics.corrections.held import as_numbers, held_infidelity, nearest_best_numbers
from qcde.physics.corrections.nearest import best_fit
from qcde.physics.fidelity import ensemble_cost
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.local.choice import quickest_descent, suits_least_squares
from qcde.search.local.descent import Method
from qcde.search.local.stage import Allowance


class Solution(NamedTuple):
    row: Reals
    """The search vector, followed by the numbers of its corrections."""
    cost: float


class Node:
    def __init__(self, experiment: Experiment, space: PulseSpace) -> None:
        self._problem = experiment.problem
        self._space = space
        self._objective = Objective.of(
            [self._problem], "qutip" if experiment.optimizer.evaluator == "qutip" else "exact"
        )

    def cost(self, row: Reals) -> float:
        """The infidelity, and a price for each limit that is broken."""
        scores = self._objective.scores(self._samples(row))
        return float(scores.penalized()[0]) + self._loss_by_corrections(row)

    def infidelity(self, row: Reals) -> float:
        return float(self._objective.scores(self._samples(row)).costs[0]) + self._loss_by_corrections(row)

    def _loss_by_corrections(self, row: Reals) -> float:
        """By how much those of the row are worse than the best."""
        if len(row) == self._space.size:
            return 0.0
        kraus = self._kraus(self._samples(row))
        best = ensemble_cost(self._problem, best_fit(self._problem, kraus[None]).infidelities[0])
        return max(held_infidelity(self._problem, kraus, row[self._space.size :]) - float(best), 0)

    def first_row(self, x: Reals) -> Reals:
        """A search vector with its best corrections."""
        if self._problem.up_to == "global_phase":
            return x
        corrections = best_fit(self._problem, self._kraus(self._samples(x))[None]).corrections(0)
        return np.concatenate([x, as_numbers(self._problem, corrections)])

    def solved(self, guess: Reals, threshold: float, least_squares: Method) -> tuple[Solution, int]:
        """The nearest row whose cost is under the threshold, or else the best found, and the evaluations spent."""
        size = self._space.size
        x = guess[:size].clip(-1, 1)
        evaluations = 1
        for penalty in (1.0, *tuning.PENALTIES):
            x, spent = self._descended(x, threshold, penalty, least_squares)
            evaluations += spent
            if not self._objective.violations(self._samples(x))[0]:
                break
        numbers = guess[size:]
        if len(numbers):
            numbers = nearest_best_numbers(self._problem, self._kraus(self._samples(x)), numbers)
        row = np.concatenate([x, numbers])
        return Solution(row, self.cost(row)), evaluations

    def _descended(self, x: Reals, threshold: float, penalty: float, least_squares: Method) -> tuple[Reals, int]:
        descent = quickest_descent(self._objective.with_penalty(penalty), self._space, "first")
        method = least_squares if suits_least_squares(self._objective) else descent.method
        descent = replace(descent, method=method, horizon=descent.iterations)
        candidates = descent.begin(x[None])
        with np.errstate(divide="ignore", invalid="ignore"):  # on a bound, no coordinate may be left to move
            trace = descent.advance(candidates, Allowance(2**62, threshold, math.inf))
        return candidates.x[0], trace[-1][0] if trace else 0

    def _samples(self, row: Reals) -> Reals:
        return self._space.decode(row[None, : self._space.size])

    def _kraus(self, samples: Reals) -> Complexes:
        return self._evaluator.kraus(samples)[0]

    @cached_property
    def _evaluator(self) -> Any:
        return fast_evaluator(self._problem)
