"""The mean over virtual Zs, for tones that follow different qubits.

A virtual Z of φ on a qubit multiplies its tones by exp(iφ), and its states by exp(iφ·n). The infidelity is a Fourier
series in the phases, whose term exp(i·Σ m_q·φ_q) takes h photons from some tones and gives them to others. The mean
over the N points φ_q = 2π·j·s_q/N is exact up to that order h, if no two sums of h of the s_q are equal modulo N.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from qcde.physics.dressing import excitations
from qcde.physics.operators import Operator, matrix_at
from qcde.scalar import TIME

_MANY_BEATS = 20


def sufficient_order(frequencies: Sequence[float], duration: float) -> int:
    """The more often the nearest two tones beat during the pulse, the less do their higher orders count.

    The order 2 has all errors of first order in the crosstalk. More than three tones are not taken beyond it.
    """
    beats = np.diff(sorted(frequencies)).min() * duration / math.tau
    if beats >= _MANY_BEATS or len(frequencies) > 3:
        return 2
    return 3 if len(frequencies) == 3 else 4 if beats >= 1 else 8


def virtual_zs(qubits: Sequence[str], is_relative: bool, order: int) -> list[dict[str, float]]:
    """Sets of phases that weigh the same. If only their differences count, the first qubit's stays 0."""
    size, steps = _lattice(len(qubits) + (not is_relative), order)
    own = dict(zip(qubits, steps[-len(qubits) :], strict=True))
    return [{name: math.tau * (j * step % size) / size for name, step in own.items()} for j in range(size)]


def _lattice(count: int, order: int) -> tuple[int, list[int]]:
    """N and the s_q, for the first N at which taking each s_q as small as it can be succeeds."""
    if not order:
        return 1, [0] * count
    for size in itertools.count(math.comb(count + order - 1, order)):
        steps = [0]
        for step in range(1, size):
            sums = [sum(each) % size for each in itertools.combinations_with_replacement([*steps, step], order)]
            if len(set(sums)) == len(sums):
                steps.append(step)
            if len(steps) == count:
                return size, steps
    raise AssertionError


def is_symmetry(hamiltonian: Operator, turned: Operator, jumps: Sequence[Operator], levels: Mapping[str, int]) -> bool:
    """Whether `turned` is exp(iN)·H·exp(−iN) for the number of excitations N, and each jump changes N by one amount."""
    numbers = excitations(levels, dict.fromkeys(levels, 1.0))
    for jump in jumps:
        rows, columns = np.hstack([term.matrix.nonzero() for term in jump])
        if len(np.unique(numbers[rows] - numbers[columns])) > 1:
            return False
    names = sorted({TIME}.union(*(term.coefficient.variables for term in hamiltonian)))
    point = dict(zip(names, np.random.default_rng(0).uniform(0.1, 0.9, len(names)), strict=True))
    phases = np.exp(1j * numbers)
    before = matrix_at(hamiltonian, point, len(numbers))
    change = matrix_at(turned, point, len(numbers)) - before.multiply(phases[:, None]).multiply(phases.conj())
    return bool(abs(change).max() <= 1e-13 * abs(before).max())
