"""The influence matrix Λ of each part, by propagating it in every sector.

Without collapse operators the part's thermal levels e are propagated as kets, and Λₛₜ = Σₑ pₑ·⟨ψₜₑ|K|ψₛₑ⟩. With them,
the block |s⟩⟨t| ⊗ ρ follows the Lindblad equation for each s ≤ t, and Λₛₜ is the trace of K times what it becomes.

A group of parts gives Λ in the shape (pulses, parts, sectors, sectors). It takes back the Hermitian G for which
d(cost) = Re Σ Gₛₜ·dΛₛₜ.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.evaluator import Forward
from qcde.evaluation.fast.parts.propagation import Propagation
from qcde.physics.problem import Part, Problem
from qcde.physics.sectors import Sectors

_DROPPED_SHARE = 0.01
"""Thermal levels are left out while their populations add up to less than this share of the tolerance."""


class Group(Protocol):
    """Parts that are worked on together."""

    seconds: float

    def __call__(self, samples: Reals, for_gradient: bool) -> Forward: ...


class KetParts:
    """Parts of one size that have no collapse operators. Each sector of each is a model of its own."""

    def __init__(self, problem: Problem, parts: Sequence[tuple[Part, Sectors]], count: int, tolerance: float) -> None:
        models = [model for part, sectors in parts for model in sectors.models(part.model, np.c_[:count].tolist())]
        populations = np.array([part.populations for part, _ in parts])
        order = np.argsort(populations.max(axis=0))
        levels = order[np.cumsum(populations[:, order].sum(axis=0)) > _DROPPED_SHARE * tolerance]
        populations /= populations[:, levels].sum(axis=1, keepdims=True)
        kets = np.sqrt(populations + 0j)[:, :, None] * (np.c_[: len(order)] == levels)
        self._propagation = Propagation(problem, models, np.repeat(kets, count, axis=0), None, tolerance)
        self._kept = np.array([np.tile(part.kept, len(levels)) for part, _ in parts])[:, None]
        self._count = count
        self.seconds = self._propagation.seconds

    def __call__(self, samples: Reals, for_gradient: bool) -> Forward:
        finals, backward = self._propagation(samples, for_gradient)
        kets = finals.reshape(len(samples), len(self._kept), self._count, -1) * self._kept
        return Forward(kets @ kets.conj().mT, lambda slopes: backward((slopes.conj() @ kets).reshape(finals.shape)))


class LindbladParts:
    """Parts of one size that have collapse operators. Each pair of sectors of each is a model of its own."""

    def __init__(self, problem: Problem, parts: Sequence[tuple[Part, Sectors]], count: int, tolerance: float) -> None:
        self._count = count
        self._pairs = np.triu_indices(count)
        pairs = np.transpose(self._pairs).tolist()
        models = [model for part, sectors in parts for model in sectors.models(part.model, pairs)]
        inputs = np.repeat([_off_diagonal(part.populations) for part, _ in parts], len(pairs), axis=0)
        readers = np.repeat([_off_diagonal(part.kept) for part, _ in parts], len(pairs), axis=0)
        self._propagation = Propagation(problem, models, inputs, readers, tolerance)
        self.seconds = self._propagation.seconds

    def __call__(self, samples: Reals, for_gradient: bool) -> Forward:
        overlaps, backward = self._propagation(samples, for_gradient)
        rows, columns = self._pairs
        traces = overlaps.reshape(len(samples), -1, len(rows))
        influence = np.empty((*traces.shape[:2], self._count, self._count), complex)
        influence[..., columns, rows] = traces.conj()
        influence[..., rows, columns] = traces

        def pull_back(slopes: Complexes) -> Reals:
            # A trace off the diagonal stands for its mirror image too.
            cotangent = slopes[..., rows, columns].conj() * np.where(rows == columns, 0.5, 1)
            return backward(cotangent.reshape(overlaps.shape))

        return Forward(influence, pull_back)


def _off_diagonal(diagonal: Reals) -> Complexes:
    """|0⟩⟨1| ⊗ diag(diagonal), read row by row into one column."""
    return np.kron(np.eye(2, k=1), np.diag(diagonal)).reshape(-1, 1).astype(complex)
