"""Eigensystems of small Hermitian matrices, by the one-sided Jacobi method (Hestenes, J. SIAM 6, 51, 1958).

Rotating the columns of a positive definite matrix until they are orthogonal leaves the eigenvectors in them,
each as long as its eigenvalue. No branch depends on a single lane, and no second matrix has to be rotated.

Two columns a and b become c·a − s*·b and s·a + c·b. They are then orthogonal if, with g = (|b|² − |a|²)/2,

    s / c = sign(g)·⟨a|b⟩ / (|g| + √(g² + |⟨a|b⟩|²)).
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from qcde.arrays import Array
from qcde.jit.compiling import inner_loop
from qcde.jit.lanes import (
    abs2,
    conj,
    copysign,
    largest,
    magnitude,
    maximum,
    minimum,
    real,
    sqrt,
    zero,
)

_MOST_SWEEPS = 30


@cache
def tournament(size: int) -> Array:
    """Rounds of disjoint pairs, in which each two columns meet once; of shape (rounds, pairs, 2)."""
    seats = size + size % 2
    rounds = []
    for turn in range(seats - 1):
        pairs = [((turn + gap) % (seats - 1), (turn - gap) % (seats - 1)) for gap in range(1, seats // 2)]
        rounds.append(pairs if size % 2 else [*pairs, (turn, seats - 1)])
    return np.array(rounds, dtype=np.intp).reshape(seats - 1, size // 2, 2)


@inner_loop
def _make_definite(matrix: Any, size: int, like: Any) -> Any:
    """Shift and scale the spectrum into [0.2, 1.2]. Gives the shift and the scale that undo it."""
    low = high = real(matrix[0])
    for column in range(size):
        diagonal = real(matrix[column * size + column])
        radius = zero(like) - magnitude(diagonal)
        for row in range(size):
            radius += magnitude(matrix[column * size + row])
        low = minimum(low, diagonal - radius)
        high = maximum(high, diagonal + radius)
    scale = maximum(high - low, 1e-3)
    shift = low - 0.2 * scale
    shrink = 1 / scale
    for column in range(size):
        matrix[column * size + column] -= shift
    for index in range(size * size):
        matrix[index] *= shrink
    return shift, scale


@inner_loop
def _squared_lengths(matrix: Any, size: int, lengths: Any) -> None:
    for column in range(size):
        total = zero(lengths)
        for row in range(size):
            total += abs2(matrix[column * size + row])
        lengths[column] = total


@inner_loop
def diagonalize(matrix: Any, size: int, rounds: Array, tolerance: float, energies: Any, overlaps: Any) -> None:
    """Replace the columns of `matrix` by its eigenvectors, and put the eigenvalues in `energies`."""
    shift, scale = _make_definite(matrix, size, energies)
    _squared_lengths(matrix, size, energies)
    quiet_rounds = 0
    for turn in range(_MOST_SWEEPS * len(rounds)):
        now = turn % len(rounds)
        worst = zero(energies)
        for pair in range(rounds.shape[1]):
            left = matrix + rounds[now, pair, 0] * size
            right = matrix + rounds[now, pair, 1] * size
            overlap = zero(matrix)
            for row in range(size):
                overlap += conj(left[row]) * right[row]
            overlaps[pair] = overlap
            worst = maximum(worst, abs2(overlap))
        if largest(worst) < tolerance * tolerance:
            quiet_rounds += 1
            if quiet_rounds == len(rounds):
                break
            continue
        quiet_rounds = 0
        # The roots and divisions of a round are independent, so in a loop of their own they overlap.
        cosines = energies + size
        sines = overlaps
        for pair in range(rounds.shape[1]):
            p = rounds[now, pair, 0]
            q = rounds[now, pair, 1]
            overlap = overlaps[pair]
            gap = (energies[q] - energies[p]) * 0.5
            root = sqrt(gap * gap + abs2(overlap)) + tolerance * tolerance
            reach = magnitude(gap) + root
            norm = 1 / sqrt(reach * reach + abs2(overlap))
            cosines[pair] = reach * norm
            sines[pair] = overlap * copysign(norm, gap)
            moved = copysign(root, gap) - gap
            energies[p] -= moved
            energies[q] += moved
        for pair in range(rounds.shape[1]):
            left = matrix + rounds[now, pair, 0] * size
            right = matrix + rounds[now, pair, 1] * size
            cosine = cosines[pair]
            sine = sines[pair]
            for row in range(size):
                a = left[row]
                b = right[row]
                left[row] = cosine * a - conj(sine) * b
                right[row] = sine * a + cosine * b
    _squared_lengths(matrix, size, energies)
    for column in range(size):
        length = sqrt(energies[column])
        energies[column] = length * scale + shift
        shrink = 1 / length
        for row in range(size):
            matrix[column * size + row] *= shrink
