"""Levenberg-Marquardt within the box, for a batch of candidates.

The step δ minimizes |r + J·δ|² + λ·|δ|². The damping λ follows the ratio ρ of the gain to the predicted gain, by
the factor max(1/5, 1 − (2ρ − 1)³), after Nielsen (Damping parameter in Marquardt's method, 1999).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.objective.objective import Objective, Space
from qcde.search import tuning
from qcde.search.local.candidates import Candidates, free_coordinates
from qcde.search.local.normal_equations import damped_steps

_MOST_PASSES = 3
_NOTABLE_CUT = 1e-4
"""The share of a step's squared length which the bounds must cut off for it to be solved again."""


class LevenbergMarquardt:
    """Its derivatives are a `Linearization`."""

    first_step_size = tuning.FIRST_DAMPING
    remembered = 0
    forgetting = 0.3

    def position(self, x: Reals) -> Reals:
        return x

    def vector(self, position: Reals) -> Reals:
        return position

    def derivatives(self, objective: Objective, space: Space, position: Reals, member_weights: Reals) -> Any:
        return objective.linearize(space, position, member_weights)

    def propose(self, local: Any, candidates: Candidates, live: Array) -> Reals:
        """Coordinates that a step would carry out of the box are put on its face, and the others solved again."""
        x = candidates.position[live]
        damping = candidates.step_size[live]
        free = free_coordinates(x, self._gradient(local))
        step = self._steps(local, slice(None), free, damping, None)
        for _ in range(_MOST_PASSES):
            cut = x + step - _in_box(x + step)
            again = np.flatnonzero(np.vecdot(cut, cut) > _NOTABLE_CUT * np.vecdot(step, step))
            if not again.size:
                break
            free[again] *= cut[again] == 0
            held = ((step - cut) * (1 - free))[again]
            step[again] = held + self._steps(local, again, free[again], damping[again], held)
        return _in_box(x + step)

    def learn(
        self,
        old: Any,
        new: Any,
        move: Reals,
        gain: Reals,
        candidates: Candidates,
        live: Array,
    ) -> None:
        """Nielsen's rule: the better the model predicted the gain, the less damping."""
        ratio = gain / np.fmax(self._predicted_gain(old, move), np.abs(gain) + 1e-300)
        factor = np.where(gain > 0, np.maximum(0.2, 1 - (2 * ratio - 1) ** 3), 4)
        least = 4 * np.finfo(old.jacobian.dtype).eps
        candidates.step_size[live] = np.minimum(np.maximum(candidates.step_size[live] * factor, least), 1e12)

    def _gradient(self, local: Any) -> Reals:
        """Up to a positive factor."""
        return (local.residual[:, None] @ local.jacobian)[:, 0]

    def _steps(self, local: Any, who: Array | slice, free: Reals, damping: Reals, held: Reals | None) -> Reals:
        """Of the free coordinates, where the others move by `held`."""
        jacobian = local.jacobian[who]
        residual = local.residual[who]
        return damped_steps(jacobian, residual if held is None else residual + applied(jacobian, held), free, damping)

    def _predicted_gain(self, local: Any, move: Reals) -> Reals:
        change = applied(local.jacobian, move)
        return -local.curvature * np.vecdot(change, 2 * local.residual + change)


def applied(jacobian: Reals, vectors: Reals) -> Reals:
    return (jacobian @ vectors.astype(jacobian.dtype)[:, :, None])[:, :, 0]


def _in_box(x: Reals) -> Reals:
    return np.minimum(np.maximum(x, -1), 1)
