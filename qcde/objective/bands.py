"""The infidelity of several targets as one term: Σ weight·(the mean or the worst of that target's members)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.evaluation.evaluator import Gradient, Linearization, stacked
from qcde.objective.term import CostTerm, Work
from qcde.physics.problem import Problem

_SHARPNESS = 8
"""Least squares weighs the members of a band whose worst one counts by this power of their infidelities."""
_TIED = 1e4
"""The same for a gradient. Members that the free corrections make equally bad then share it, which is not exact."""


class _Band(NamedTuple):
    members: Array
    terms: Sequence[CostTerm]
    is_worst: bool

    def values(self, samples: Reals) -> Reals:
        return reduce(np.add, (term.values(samples) for term in self.terms))

    def weights(self, samples: Reals, member_weights: Reals, power: float) -> tuple[Reals, Reals | None]:
        """They add up to 1 for each pulse. If the worst member counts, the values that chose them come too."""
        weights = member_weights[:, self.members]
        values = None
        if self.is_worst:
            values = self.values(samples)
            sizes = np.nan_to_num(values, nan=1, posinf=1).clip(1e-300)
            weights = (sizes / sizes.max(axis=1, keepdims=True)) ** power
        return weights / weights.sum(axis=1, keepdims=True), values


class Bands(CostTerm):
    """Where a band's worst member counts, all its members have that one's value."""

    is_infidelity = True

    def __init__(self, problem: Problem, terms_of: Callable[[Problem], Sequence[CostTerm]]) -> None:
        self._count = len(problem.members)
        self._bands = [_Band(members, terms_of(each), each.score == "worst") for members, each in problem.by_band()]
        self.work = reduce(Work.plus, (term.work for band in self._bands for term in band.terms))
        self.has_gradient = all(term.has_gradient for band in self._bands for term in band.terms)

    def values(self, samples: Reals) -> Reals:
        return reduce(np.add, (self._placed(band, band.values(samples)) for band in self._bands))

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        values = []
        slopes = []
        for band in self._bands:
            weights, known = band.weights(samples, member_weights, _TIED)
            own = [term.gradient(samples, weights) for term in band.terms]
            found = reduce(np.add, (each.infidelities for each in own))
            values.append(self._placed(band, found if known is None else known))
            slopes += [member_weights[:, band.members].sum(axis=1)[:, None] * each.gradient for each in own]
        return Gradient(reduce(np.add, values), reduce(np.add, slopes))

    def linearize(self, samples: Reals, member_weights: Reals) -> Linearization:
        parts = []
        for band in self._bands:
            weights, known = band.weights(samples, member_weights, _SHARPNESS)
            own = stacked([term.linearize(samples, weights) for term in band.terms])
            curvature = member_weights[:, band.members].sum(axis=1) * own.curvature
            values = self._placed(band, own.infidelities if known is None else known)
            parts.append(own._replace(infidelities=values, curvature=curvature))
        return stacked(parts)

    def _placed(self, band: _Band, values: Reals) -> Reals:
        """Among zeros for the members of the other bands."""
        whole = np.zeros((len(values), self._count))
        whole[:, band.members] = values.max(axis=1, keepdims=True) if band.is_worst else values
        return whole
