"""Columns through the compiled kernels, and cotangents back, for an evaluator that does its own readout."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.fast.accuracy import simulator_for
from qcde.evaluation.fast.system import System
from qcde.evaluation.fast.workload import workload
from qcde.physics.problem import Member, Model, Problem
from qcde.physics.targets.transfer import Transfer


class Forward(NamedTuple):
    values: Complexes
    """With the pulses along the first axis; nan for a pulse whose H is not finite."""
    backward: Callable[[Complexes], Reals]
    """From a cotangent of the values to the gradient, of shape (pulses, channels, samples)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Columns(Transfer):
    """Hands the fast path columns as they are. It is never scored."""

    read: Complexes | None

    def initial(self, lindblad: bool) -> Complexes:
        return self.inputs[:, 0]

    def readers(self, lindblad: bool) -> Complexes | None:  # type: ignore[override]
        return self.read


class Propagation:
    """Several models of one size under the problem's controls.

    Parameters
    ----------
    problem : Problem
        Gives the grid and the controls.
    models : sequence of Model
    inputs, readers : ndarray of shape (models, rows, columns)
        Kets or, with collapse operators, matrices read row by row. Without `readers` every amplitude is read.
    tolerance : float
        The error of an amplitude.

    Attributes
    ----------
    seconds : float
        About how long one pulse takes.
    """

    def __init__(
        self, problem: Problem, models: Sequence[Model], inputs: Complexes, readers: Complexes | None, tolerance: float
    ) -> None:
        count, rows, _ = inputs.shape
        members = tuple(
            Member(model, _Columns(own[:, None], np.ones(1), own[:, None], read=read), 1 / count)
            for model, own, read in zip(models, inputs, [None] * count if readers is None else readers, strict=True)
        )
        levels = {"part": math.isqrt(rows) if any(model.collapse for model in models) else rows}
        self._system = System(Problem(levels, problem.grid, problem.controls, members))
        self._simulator = simulator_for(self._system, tolerance)
        self.seconds = workload(self._simulator, 1).score

    def __call__(self, samples: Reals, for_gradient: bool) -> Forward:
        """The overlaps, of shape (pulses, models, inputs, readers). With the cotangent χ, d(cost) = 2·Re Σ χ*·dz."""
        system = self._system
        simulator = self._simulator
        weights, failed = simulator.weights(samples)
        evolved = simulator.evolve(weights, by_column=for_gradient)

        def backward(cotangent: Complexes) -> Reals:
            slopes = simulator.slopes(weights, evolved, system.final_cotangent(cotangent))
            if simulator.drive.variants == 1:
                slopes = slopes.sum(axis=1, keepdims=True)
            return simulator.drive.pull_back(samples, slopes[:, :, None]).sum(axis=(1, 2))

        return Forward(np.where(failed[:, None, None, None], np.nan, system.overlaps(evolved.finals)), backward)
