"""Pulses in the middle of their refinement, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.search.checkpoint import Arrays, restored, saved

_KEYS = {
    **{"x": "x", "cost": "cost", "position": "position", "emphasis": "member_weights", "stride": "step_size"},
    **{"pace": "rate", "active": "active", "moves": "steps", "slope_changes": "gradient_changes", "age": "age"},
    "is_modelled": "is_modelled",
}


@dataclass(eq=False)
class Candidates:
    x: Reals
    """The best point that each has seen."""
    cost: Reals
    position: Reals
    """Where each stands, in its method's coordinates. That is `x`, except while a worst case is being balanced."""
    member_weights: Reals
    """The weight that each gives to each member of the ensemble."""
    step_size: Reals
    """The damping of a Levenberg-Marquardt step, or the length of an L-BFGS one."""
    rate: Reals
    """The rate of convergence: a running mean of the fall of log(cost) in one iteration."""
    active: Array
    steps: Reals
    """The latest steps, of shape (candidates, remembered, D), for L-BFGS."""
    gradient_changes: Reals
    age: int = 0
    is_modelled: bool = False
    """Whether the derivatives at the position of a lone active candidate have been paid for."""
    derivatives: Any = field(default=None, repr=False)
    """Those derivatives. They are large, and so are computed again where a checkpoint or a cluster dropped them."""

    @classmethod
    def at(cls, x: Reals, weights: Reals, step_size: float = 1.0, rate: float = 1.0, remembered: int = 0) -> Candidates:
        count = len(x)
        memory = (len(x), remembered, x.shape[1])
        return cls(
            x=x.copy(),
            cost=np.full(count, np.inf),
            position=x.copy(),
            member_weights=np.tile(weights, (count, 1)),
            step_size=np.full(count, step_size),
            rate=np.full(count, rate),
            active=np.ones(count, bool),
            steps=np.zeros(memory),
            gradient_changes=np.zeros(memory),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"derivatives": None}

    def copy(self) -> Candidates:
        arrays: dict[str, Any] = {key: each.copy() for key, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS)

    @classmethod
    def restore(cls, arrays: Arrays) -> Candidates:
        return cls(**restored(arrays, _KEYS, optional=("is_modelled",)))


def free_coordinates(x: Reals, gradient: Reals) -> Reals:
    """0 where the gradient presses a coordinate against its bound, and 1 elsewhere."""
    return ((np.abs(x) < 1) | (x * gradient > 0)).astype(float)
