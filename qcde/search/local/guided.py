"""Levenberg-Marquardt for a model whose Jacobian is too expensive, with the curvature of a cheaper one.

With g the gradient of the model itself, and J the Jacobian of its guide, whose cost is c·|r|², the step minimizes

    g·δ + c·(|J·δ|² + λ·|δ|²),    so that    δ = −(1 − Jᵀ·(J·Jᵀ + λ)⁻¹·J)·g / 2cλ

An error of the guide slows the descent, and does not move its end. This is the first-order consistency of Alexandrov
and others' model management.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.objective.objective import Objective, Space
from qcde.search.local.candidates import Candidates
from qcde.search.local.levenberg_marquardt import LevenbergMarquardt, applied
from qcde.search.local.normal_equations import damped_steps


class GuidedLinearization(NamedTuple):
    costs: Reals
    gradient: Reals
    jacobian: Reals
    curvature: Reals


class GuidedDescent(LevenbergMarquardt):
    first_step_size = 1e-2

    def __init__(self, guide: Objective) -> None:
        self._guide = guide

    def derivatives(self, objective: Objective, space: Space, x: Reals, member_weights: Reals) -> GuidedLinearization:
        costs, gradient = objective.gradient(space, x, member_weights)
        guide = self._guide.linearize(space, x, np.tile(self._guide.weights, (len(x), 1)))
        return GuidedLinearization(costs, gradient, guide.jacobian.astype(float), guide.curvature)

    def learn(self, old: Any, new: Any, move: Reals, gain: Reals, candidates: Candidates, live: Array) -> None:
        """A refused step has met a curvature that the guide lacks, and its loss tells about how large that is."""
        super().learn(old, new, move, gain, candidates, live)
        candidates.step_size[live] *= np.clip(-gain / (4 * self._predicted_gain(old, move) + 1e-300), 1, 30)

    def _gradient(self, local: GuidedLinearization) -> Reals:
        return local.gradient

    def _predicted_gain(self, local: GuidedLinearization, move: Reals) -> Reals:
        change = applied(local.jacobian, move)
        return -np.vecdot(local.gradient, move) - local.curvature * np.vecdot(change, change)

    def _steps(
        self, local: GuidedLinearization, who: Array | slice, free: Reals, damping: Reals, held: Reals | None
    ) -> Reals:
        jacobian = local.jacobian[who]
        slope = local.gradient[who] / (2 * local.curvature[who, None])
        if held is not None:
            slope = slope + applied(jacobian.mT, applied(jacobian, held))
        slope = slope * free
        mean_diagonal = np.vecdot((jacobian**2).sum(axis=1), free) / min(jacobian.shape[1:])
        shift = damping * mean_diagonal + 1e-300
        return -(slope + damped_steps(jacobian, applied(jacobian, slope), free, damping)) / shift[:, None]
