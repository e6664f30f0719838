"""An ensemble thinned to the members that differ enough to matter.

Two members evolve alike under every pulse if ‖H_a − H_b‖·T is small. Members are picked by farthest-point sampling
in that distance (Gonzalez, Theor. Comput. Sci. 38, 293, 1985), which keeps the extremes, and each takes the weight
of those that are nearest to it.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.physics.problem import Problem
from qcde.search import tuning
from qcde.search.reduced.scales import member_features

_OTHER_TARGET = 1e3
"""Radians between members whose targets are orthogonal, so that neither ever stands for the other."""


class Ensemble:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._weights = np.array([member.weight for member in problem.members])
        self._features = np.hstack([member_features(problem) * problem.grid.duration, _target_features(problem)])
        self._centre = int(np.argmin(np.abs(self._features - self._weights @ self._features).max(axis=1)))
        self.radius = float(self._distances(self._centre).max())
        """Radians from the central member to the furthest."""

    @property
    def is_wide(self) -> bool:
        """Whether its members, all asked for one gate, are so unlike that they can reach it with different phases."""
        return self.radius > tuning.WIDE_ENSEMBLE and not self._features[:, -1].any()

    def thinned(self) -> list[tuple[Array, Reals]]:
        """None, one or two choices of fewer members, each with their weights, the smallest last."""
        count = len(self._weights)
        varied = len(self._problem.members[0].parameters)
        # Errors that are small but matter are told apart only with members on both sides of the centre.
        picks = [self._picked(tuning.MEMBER_DISTANCE, 3 ** max(varied, 1))]
        if self.radius < tuning.NARROW_ENSEMBLE:
            picks.append(self.central())
        return [each for each in picks if len(each[0]) < count]

    def central(self) -> tuple[Array, Reals]:
        return self._picked(np.inf, 1)

    def _distances(self, member: int) -> Reals:
        return np.abs(self._features - self._features[member]).max(axis=1)

    def _picked(self, radius: float, fewest: int) -> tuple[Array, Reals]:
        picks = [self._centre]
        distances = self._distances(self._centre)
        nearest = np.zeros(len(distances), int)
        while distances.max() > radius or (len(picks) < fewest and distances.max() > 0):
            picks.append(int(np.argmax(distances)))
            own = self._distances(picks[-1])
            nearest = np.where(own < distances, len(picks) - 1, nearest)
            distances = np.minimum(own, distances)
        order = np.argsort(picks)
        return np.array(picks)[order], np.bincount(nearest, self._weights, len(picks)).astype(float)[order]


def _target_features(problem: Problem) -> Reals:
    """One number for each member, far from those of members that are asked for something else."""
    kinds: list[Array] = []
    numbers = []
    for member in problem.members:
        # The plays of a train have the same H, and yet none can stand for another.
        own = np.append(member.target.wanted, [member.band, member.model.earlier_plays])
        alike = (kind.shape == own.shape and np.abs(own - kind).max() < 0.1 for kind in kinds)
        number = next((index for index, is_alike in enumerate(alike) if is_alike), len(kinds))
        kinds += [own] * (number == len(kinds))
        numbers.append(number)
    return _OTHER_TARGET * np.array(numbers, float)[:, None]
