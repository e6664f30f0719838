"""Columns through the compiled kernels, and cotangents back, for an evaluator that does its own scoring."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.evaluator import Forward
from qcde.evaluation.fast.accuracy import simulator_for
from qcde.evaluation.fast.system import System
from qcde.evaluation.fast.workload import workload
from qcde.physics.problem import Member, Model, Problem


class Propagation:
    """Several models of one size, on the problem's grid and under its controls.

    `inputs` and `readers` have the shape (models, rows, columns), and are kets or matrices read row by row. Without
    `readers` every amplitude is read.
    """

    def __init__(
        self, problem: Problem, models: Sequence[Model], inputs: Complexes, readers: Complexes | None, tolerance: float
    ) -> None:
        count, rows, _ = inputs.shape
        members = tuple(Member(model, problem.members[0].target, 1 / count) for model in models)
        read = np.broadcast_to(np.eye(rows, dtype=np.int8), (count, rows, rows)) if readers is None else readers
        levels = {"part": math.isqrt(rows) if any(model.collapse for model in models) else rows}
        self._system = System(Problem(levels, problem.grid, problem.controls, members), (inputs, read))
        self._simulator = simulator_for(self._system, tolerance)
        self.seconds = workload(self._simulator, 1).value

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
