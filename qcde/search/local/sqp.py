"""Polishes a spline or Fourier series that presses on its limits, by SciPy's sequential quadratic programming."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Reals
from qcde.pulses.unfolded import UnfoldedSpace
from qcde.search.local.candidates import Candidates
from qcde.search.local.descent import CEILING, FLOOR
from qcde.search.local.stage import Allowance, Stage, Trace

MOST_UNKNOWNS = 300

_LEAST_EVALUATIONS = 10
_MOST_ROUNDS = 30
_SIGNIFICANT = 0.999


class _Spent(Exception):
    """The round's evaluations are used up."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ConstrainedDescent(Stage):
    unfolded: UnfoldedSpace

    def least_evaluations(self, candidates: Candidates) -> int:
        return 3 * _LEAST_EVALUATIONS

    def advance(self, candidates: Candidates, allowance: Allowance) -> Trace:
        if allowance.evaluations < _LEAST_EVALUATIONS:
            return []
        z, used = self._descend(candidates, allowance.evaluations - 2)
        x = np.array([candidates.x[0], self.unfolded.fold(z)])
        members = self.objective.gradient(self.space, x, candidates.member_weights[[0, 0]]).infidelities
        costs = members.max(axis=1) if self.objective.minimax else members @ candidates.member_weights[0]
        candidates.x[0] = x[np.argmin(costs)]
        candidates.cost[0] = costs.min()
        candidates.age += 1
        candidates.active[:] = (
            allowance.threshold < costs[1] < _SIGNIFICANT * costs[0] and candidates.age < _MOST_ROUNDS
        )
        return [(used + 2, float(costs.min()))]

    def _descend(self, candidates: Candidates, allowance: int) -> tuple[Reals, int]:
        """On the logarithm of the cost, whose scale is the same at any infidelity."""
        from scipy.optimize import minimize  # slow to import

        unfolded = self.unfolded
        iterates = [unfolded.unfold(candidates.x[0])]
        used = 0

        def objective(z: Reals) -> tuple[float, Reals]:
            nonlocal used
            if used == allowance:
                raise _Spent
            used += 1
            slope = self.objective.gradient(unfolded, z[None], candidates.member_weights)
            cost = np.clip(slope.infidelities[0] @ candidates.member_weights[0], FLOOR, CEILING)
            return np.log(cost), slope.gradient[0] / cost

        limits = {"type": "ineq", "fun": lambda z: unfolded.room(z)[0], "jac": lambda z: unfolded.room(z)[1]}
        bounds = [(None, None) if free else (-1, 1) for free in unfolded.unbounded]
        with suppress(_Spent):
            options = {"maxiter": allowance, "ftol": 1e-10}
            minimize(
                objective,
                iterates[0],
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=limits,
                options=options,
                callback=lambda z: iterates.append(z.copy()),
            )
        return np.nan_to_num(iterates[-1]), used
