"""The steps of a measured sequence. Their numbers are functions of the fitted parameters and of a row's columns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qcde.arrays import Complexes, Reals
from qcde.physics.gates import NamedGate, gate_matrix
from qcde.physics.operators import Sparse
from qcde.scalar import ONE, Scalar


def value_of(function: Scalar, variables: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Reals:
    """The real value of a function, broadcast to `shape`. It is nan where the function is not defined."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.real(function.evaluate(variables)), shape)


@dataclass(frozen=True, eq=False)
class Hold:
    """Constant values for some time. The channels that `levels` does not name are idle."""

    duration: Scalar
    levels: Mapping[str, Scalar]


@dataclass(frozen=True, eq=False)
class Playback:
    """A pulse on its own grid, cut short at `until` and then played `repeat` times.

    `edges` start at 0, and `samples` has the shape (channels, len(edges) − 1).
    """

    edges: Reals
    samples: Reals
    until: Scalar
    repeat: Scalar

    def staircase(self, until: float, repeat: int) -> tuple[Reals, Reals]:
        """The edges and the samples of all that is played."""
        until = min(max(until, 0.0), self.edges[-1])
        count = int(self.edges.searchsorted(until - 1e-12 * self.edges[-1]))
        starts = np.add.outer(until * np.arange(repeat), self.edges[:count]).ravel()
        return np.append(starts, until * repeat), np.tile(self.samples[:, :count], repeat)


@dataclass(frozen=True, eq=False)
class IdealGate:
    """An instant gate on the lowest `sizes` levels of the subsystems `on`. It leaves all other states alone."""

    gate: str | Complexes
    angles: tuple[Scalar, ...]
    on: tuple[str, ...]
    sizes: tuple[int, ...]

    def unitary(self, angles: Sequence[float], levels: Mapping[str, int]) -> Sparse:
        """The gate on the whole space."""
        local = self._local(angles)
        return self._embedded(local - np.eye(len(local)), levels) + sparse.identity(math.prod(levels.values()))

    def generator(self, levels: Mapping[str, int]) -> list[tuple[Scalar, Sparse]]:
        """The terms (θ, K) such that the gate is exp(−i·Σ θ·K). The rotations of every named gate commute."""
        units = zip(self.angles, np.eye(len(self.angles)), strict=True) if self.angles else [(ONE, np.zeros(0))]
        return [(angle, self._embedded(_logarithm(self._local(list(unit))), levels)) for angle, unit in units]

    def _local(self, angles: Sequence[float]) -> Complexes:
        if isinstance(self.gate, str):
            return gate_matrix(NamedGate(self.gate, tuple(angles)), math.prod(self.sizes))
        return self.gate

    def _embedded(self, local: Complexes, levels: Mapping[str, int]) -> Sparse:
        names = list(levels)
        dimension = math.prod(levels.values())
        indices = np.arange(dimension).reshape(list(levels.values()))
        indices = np.moveaxis(indices, [names.index(name) for name in self.on], range(len(self.on)))
        indices = indices[tuple(slice(size) for size in self.sizes)].reshape(len(local), -1)
        rows, columns = np.nonzero(np.abs(local) > 1e-14)
        entries = np.repeat(local[rows, columns], indices.shape[1])
        return sparse.csr_array((entries, (indices[rows].ravel(), indices[columns].ravel())), shape=(dimension,) * 2)


def _logarithm(unitary: Complexes) -> Complexes:
    """A Hermitian K with exp(−iK) = `unitary`. Schur vectors are orthogonal even where eigenvalues repeat."""
    from scipy.linalg import schur

    triangle, vectors = schur(unitary, output="complex")
    return -(vectors * np.angle(np.diag(triangle))) @ vectors.conj().T


Step = Hold | Playback | IdealGate
