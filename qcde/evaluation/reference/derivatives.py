"""Derivatives from QuTiP alone, by finite differences, for a search that is to use nothing of the fast path."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Linearization
from qcde.evaluation.reference.evaluator import final_states, overlaps
from qcde.physics.problem import Problem
from qcde.pulses.space import PulseSpace

_STEP = 1e-6


class DifferenceJacobian:
    """For a problem that `has_residual`: its infidelity is the squared length of the final states' errors."""

    def __init__(self, problem: Problem, space: PulseSpace) -> None:
        self._problem = problem
        self._space = space

    def __call__(self, x: Reals, member_weights: Reals) -> Linearization:
        errors, slopes = _differences(self._errors, x, member_weights)
        roots = np.sqrt(member_weights)[:, :, None]
        return Linearization(
            np.nan_to_num((errors**2).sum(axis=2), nan=np.inf),
            (errors * roots).reshape(len(x), -1),
            (slopes * roots[..., None]).reshape(len(x), -1, x.shape[1]),
            np.ones(len(x)),
        )

    def _errors(self, x: Reals, member_weights: Reals) -> Reals:
        problem = self._problem
        samples = self._space.smooth(x[None])[0]
        targets = [member.target for member in problem.members]
        states = final_states(problem, samples)
        _, gates = targets[0].assess(problem, overlaps(problem, states)[None], member_weights[None])
        errors = [
            target.residual(kets.reshape(target.inputs.shape), None if gates is None else gates[0, at])
            for at, (target, kets) in enumerate(zip(targets, states, strict=True))
        ]
        return np.array(errors).reshape(len(errors), -1).view(float)


def _differences(function: Callable[[Reals, Reals], Reals], x: Reals, member_weights: Reals) -> tuple[Reals, Reals]:
    """The values at each point and, along a last axis, their slopes. Each step points into the box."""
    values = []
    slopes = []
    for point, weights in zip(x, member_weights, strict=True):
        steps = np.where(point > 0, -_STEP, _STEP)
        values.append(function(point, weights))
        moved = np.stack([function(point + step, weights) for step in np.diag(steps)], axis=-1)
        slopes.append((moved - values[-1][..., None]) / steps)
    return np.array(values), np.nan_to_num(np.array(slopes))
