"""What the two evaluators have in common: their interface, and the form of their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.physics.fidelity import Score


class Gradient(NamedTuple):
    infidelities: Reals
    """Of shape (pulses, members); infinite where H is not finite."""
    gradient: Reals


class Linearization(NamedTuple):
    """Near a pulse the cost changes by c·(2·r·J·δ + |J·δ|²): exactly to first order, and to second near a gate."""

    infidelities: Reals
    residual: Reals
    jacobian: Reals
    """Of shape (pulses, rows, D)."""
    curvature: Reals
    """c, the overlap with the target: the infidelity is one less its square, and so is flat far from any gate."""


def stacked(parts: Sequence[Linearization]) -> Linearization:
    """The rows of all the parts, scaled to the curvature of the first, and in its precision."""
    first = parts[0]
    if len(parts) == 1:
        return first
    kind = first.jacobian.dtype
    scaled = [(each, np.sqrt(each.curvature / first.curvature).astype(kind)[:, None]) for each in parts]
    return Linearization(
        reduce(np.add, (each.infidelities for each in parts)),
        np.concatenate([each.residual * scale for each, scale in scaled], axis=1, dtype=kind),
        np.concatenate([each.jacobian * scale[..., None] for each, scale in scaled], axis=1, dtype=kind),
        first.curvature,
    )


class Forward(NamedTuple):
    values: Complexes
    """With the pulses along the first axis; nan for a pulse whose H is not finite."""
    backward: Callable[[Complexes], Reals]
    """From a cotangent of the values to the gradient, of shape (pulses, channels, samples)."""


class Evaluator(Protocol):
    def infidelities(self, samples: Reals) -> Reals:
        """The cost of each pulse in `samples`, of shape (pulses, channels, samples); nan where H is not finite."""

    def score(self, samples: Reals) -> Score:
        """The infidelity, leakage and corrections of one pulse, of shape (channels, samples)."""
