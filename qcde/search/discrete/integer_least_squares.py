"""Least squares in whole numbers, approximately.

The lattice's basis is shortened by the algorithm of Lenstra, Lenstra and Lovász. Babai's nearest plane then rounds
one coordinate after another, with Klein's random choices so that it gives many answers.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from qcde.arrays import Reals
from qcde.jit.compiling import kernel

_TRIES = 256
_LOVASZ = 0.9


def whole_solutions(rng: Generator, matrix: Reals, target: Reals) -> Reals:
    """Distinct rows k of whole numbers with a small |matrix·k − target|, the best first. `matrix` has full rank."""
    size = matrix.shape[1]
    # With the target as a last column, it is turned along with the basis.
    triangle = np.ascontiguousarray(np.linalg.qr(np.column_stack([matrix, target]), mode="r")[:size])
    mixing = np.eye(size)
    _shorten(triangle, mixing)
    rest = np.tile(triangle[:, size], (_TRIES, 1))
    counts = np.empty((_TRIES, size))
    jitter = rng.normal(size=(_TRIES, size)) * np.linspace(0, 0.25, _TRIES)[:, None]
    for column in reversed(range(size)):
        counts[:, column] = np.round(rest[:, column] / triangle[column, column] + jitter[:, column])
        rest -= np.outer(counts[:, column], triangle[:, column])
    _, order = np.unique(np.vecdot(rest, rest), return_index=True)
    return counts[order] @ mixing


@kernel
def _shorten(triangle: Reals, mixing: Reals) -> None:
    """In place. Each row of `mixing` keeps saying how its new column is made of the old ones."""
    size = len(mixing)
    column = 1
    while column < size:
        for earlier in range(column - 1, -1, -1):
            times = np.rint(triangle[earlier, column] / triangle[earlier, earlier])
            if times != 0:
                for row in range(earlier + 1):
                    triangle[row, column] -= times * triangle[row, earlier]
                for old in range(size):
                    mixing[column, old] -= times * mixing[earlier, old]
        left = column - 1
        length = math.hypot(triangle[left, column], triangle[column, column])
        if not length**2 < _LOVASZ * triangle[left, left] ** 2:
            column += 1
            continue
        cosine = triangle[left, column] / length
        sine = triangle[column, column] / length
        for row in range(size):
            triangle[row, left], triangle[row, column] = triangle[row, column], triangle[row, left]
            mixing[left, row], mixing[column, row] = mixing[column, row], mixing[left, row]
        for later in range(left, size + 1):
            upper = triangle[left, later]
            lower = triangle[column, later]
            triangle[left, later] = cosine * upper + sine * lower
            triangle[column, later] = cosine * lower - sine * upper
        column = max(left, 1)
