"""The two-loop recursion of L-BFGS (Nocedal, Math. Comp. 35, 773, 1980), compiled.

It multiplies a gradient by the inverse Hessian that the latest steps s and changes y of the gradient imply,
beginning from the multiple (s·y)/(y·y) of the identity.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array
from qcde.jit.compiling import kernel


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
