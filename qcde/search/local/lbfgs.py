"""L-BFGS for a batch of candidates. It needs only gradients.

The two-loop recursion (Nocedal, Math. Comp. 35, 773, 1980) multiplies a gradient by the inverse Hessian that the latest
steps s and changes y of the gradient imply, beginning from the multiple (s·y)/(y·y) of the identity.

It moves the angles θ of the coordinates x = sin θ, which have no bounds (as in MINUIT; James and Roos, Comput. Phys.
Commun. 10, 343, 1975). Hard pulses press most of their samples against a bound, and projecting onto the box would
spoil the remembered curvature whenever one of those arrives or leaves.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.evaluation.evaluator import Gradient
from qcde.jit.compiling import kernel
from qcde.objective.objective import Objective, Space
from qcde.search.local.candidates import Candidates
from qcde.search.tuning import BOUND_MARGIN, FIRST_MOVE, LBFGS_MEMORY


class Lbfgs:
    first_step_size = 1.0
    forgetting = 0.08
    remembered = LBFGS_MEMORY

    def position(self, x: Reals) -> Reals:
        return np.arcsin(x.clip(BOUND_MARGIN - 1, 1 - BOUND_MARGIN))

    def vector(self, position: Reals) -> Reals:
        return np.sin(position)

    def derivatives(self, objective: Objective, space: Space, position: Reals, member_weights: Reals) -> Gradient:
        costs, gradient = objective.gradient(space, np.sin(position), member_weights)
        return Gradient(costs, gradient * np.cos(position))

    def propose(self, local: Gradient, candidates: Candidates, live: Array) -> Reals:
        direction = local.gradient.copy()
        apply_inverse_hessian(candidates.steps, candidates.gradient_changes, live, direction, FIRST_MOVE)
        longest = np.abs(direction).max(axis=1).clip(1)
        return candidates.position[live] - np.nan_to_num((candidates.step_size[live] / longest)[:, None] * direction)

    def learn(
        self, old: Gradient, new: Gradient, move: Reals, gain: Reals, candidates: Candidates, live: Array
    ) -> None:
        change = new.gradient - old.gradient
        curvature = np.vecdot(move, change)
        bends_up = curvature > 1e-10 * np.linalg.norm(move, axis=1) * np.linalg.norm(change, axis=1)
        remember(candidates.steps, candidates.gradient_changes, live[bends_up], move[bends_up], change[bends_up])
        length = candidates.step_size[live]
        # Where the cost bends down there is nothing to remember, so only a longer step can gather speed.
        after_gain = np.where(bends_up, np.minimum(3 * length, 1), np.minimum(3 * length, 1e6))
        candidates.step_size[live] = np.where(gain > 0, after_gain, np.minimum(0.4 * length, 1))


@kernel
def remember(moves: Array, changes: Array, who: Array, move: Array, change: Array) -> None:
    for row, candidate in enumerate(who):
        for slot in range(moves.shape[1] - 1, -1, -1):
            for index in range(moves.shape[2]):
                moves[candidate, slot, index] = moves[candidate, slot - 1, index] if slot else move[row, index]
                changes[candidate, slot, index] = changes[candidate, slot - 1, index] if slot else change[row, index]


@kernel
def apply_inverse_hessian(moves: Array, changes: Array, who: Array, gradients: Array, first_move: float) -> None:
    """In place. The newest pair comes first."""
    remembered = moves.shape[1]
    size = moves.shape[2]
    inverses = np.empty(remembered)
    shares = np.empty(remembered)
    for row, candidate in enumerate(who):
        vector = gradients[row]
        scale = 0.0
        steepest = 1e-300
        for index in range(size):
            steepest = max(steepest, abs(vector[index]))
        for slot in range(remembered):
            move = moves[candidate, slot]
            change = changes[candidate, slot]
            curvature = square = along = 0.0
            for index in range(size):
                curvature += move[index] * change[index]
                square += change[index] * change[index]
                along += move[index] * vector[index]
            inverses[slot] = 1 / curvature if curvature > 1e-200 else 0.0
            shares[slot] = along * inverses[slot]
            if scale == 0 and inverses[slot] > 0:
                scale = curvature / square
            for index in range(size):
                vector[index] -= shares[slot] * change[index]
        for index in range(size):
            vector[index] *= scale if scale else first_move / steepest
        for slot in range(remembered - 1, -1, -1):
            move = moves[candidate, slot]
            change = changes[candidate, slot]
            along = 0.0
            for index in range(size):
                along += change[index] * vector[index]
            for index in range(size):
                vector[index] += (shares[slot] - along * inverses[slot]) * move[index]
