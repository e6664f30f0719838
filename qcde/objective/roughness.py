"""How rough and how strong a pulse is, which decides among the pulses that reach the goal.

With u the samples less `idle`, as shares of each control's largest bound, and u = 0 before and after the pulse:

    roughness² = Σ |u[k+1] − u[k]|² / (N + 1)        power = Σ |u[k]|² / N

Both sums run over all controls, the first over the N + 1 steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient
from qcde.objective.term import CostTerm, Work
from qcde.pulses.control import Control, idle_values

Preference = Literal["smooth", "weak", "first"]

_SHARES = {"smooth": (1.0, 4e-4), "weak": (1e-2, 1.0)}
"""Of roughness² and of power. A little of the other one settles what the first leaves open."""


def roughness(controls: Sequence[Control], samples: Reals) -> float:
    """Of one pulse, of shape (channels, samples)."""
    return float(np.sqrt(Roughness(controls, 1, 0).values(samples)))


def power(controls: Sequence[Control], samples: Reals) -> float:
    return float(Roughness(controls, 0, 1).values(samples))


class Roughness:
    """The quadratic form `of_roughness` · roughness² + `of_power` · power, on samples (..., channels, samples)."""

    def __init__(self, controls: Sequence[Control], of_roughness: float, of_power: float) -> None:
        self.of_roughness = of_roughness
        self.of_power = of_power
        self.idle = idle_values(controls)[:, None]
        bounds = [max(abs(each.low), abs(each.high)) for each in controls for _ in each.channels]
        self._bounds = np.array(bounds)[:, None].clip(1e-300)

    @classmethod
    def preferring(cls, controls: Sequence[Control], preference: Preference) -> Roughness:
        return cls(controls, *_SHARES[preference])

    def values(self, samples: Reals) -> Reals:
        return ((samples - self.idle) * self.gradient(samples)).sum(axis=(-2, -1)) / 2

    def gradient(self, samples: Reals) -> Reals:
        shares = (samples - self.idle) / self._bounds
        count = samples.shape[-1]
        bends = 2 * shares
        bends[..., 1:] -= shares[..., :-1]
        bends[..., :-1] -= shares[..., 1:]
        return 2 * (self.of_roughness / (count + 1) * bends + self.of_power / count * shares) / self._bounds


class RoughnessTerm(CostTerm):
    """`weight` times the roughness, the same for each of `members`."""

    work = Work(0.0, 0.0, batch=2**31)

    def __init__(self, roughness: Roughness, weight: float, members: int) -> None:
        self._roughness = roughness
        self._weight = weight
        self._members = members

    def values(self, samples: Reals) -> Reals:
        return np.repeat(self._weight * self._roughness.values(samples)[:, None], self._members, axis=1)

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        return Gradient(
            self.values(samples), self._weight * self._roughness.gradient(samples).reshape(len(samples), -1)
        )
