"""What a calibration asks of the model: the errors of the gate as a vector, and how far a pulse passes its limits."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qcde.arrays import Reals
from qcde.objective.avoid import avoid_constraints
from qcde.objective.limits import energy_constraints
from qcde.objective.objective import Objective, Space
from qcde.objective.term import Constraint, Rows
from qcde.physics.problem import Problem
from qcde.pulses.quantization.bit_moves import PlainSamples
from qcde.pulses.space import PulseSpace

_MARGIN = 0.01
"""The share by which a correction aims inside a limit."""


class GateModel:
    """Noise is left out of the gate, since it adds much the same to the cost of every pulse nearby.

    All methods take vectors of shape (pulses, D).
    """

    def __init__(self, problem: Problem, space: PulseSpace) -> None:
        self._problem = replace(problem, cost_terms=())
        self.space = space

    @cached_property
    def _gate(self) -> Objective:
        """Built on first use, since a calibration by evolution never needs it."""
        return replace(Objective.of([self._problem.without_noise()], "exact"), constraints=())

    @cached_property
    def _constraints(self) -> list[Constraint]:
        return [*energy_constraints(self._problem, "exact"), *avoid_constraints(self._problem, "exact")]

    @property
    def has_residual(self) -> bool:
        return self._problem.without_noise().has_residual and math.isfinite(self._gate.work.jacobian)

    @property
    def has_constraints(self) -> bool:
        """Whether there are limits that a part of the box breaks: on rms, on bands, or those of `[[avoid]]`."""
        return bool(self._constraints)

    def infidelities(self, x: Reals) -> Reals:
        return self._gate.scores(self.space.decode(x)).costs

    def linearize(self, x: Reals) -> Rows:
        """The residuals (pulses, rows) and their Jacobians (pulses, rows, D), before any rounding to bits."""
        return self._rows(self.space, x)

    def played_residuals(self, x: Reals) -> Reals:
        """The residuals of the pulses as they are written."""
        samples = self.space.decode(x)
        return self._rows(PlainSamples(self.space.grid.samples), samples.reshape(len(x), -1)).residual

    def limit_rows(self, x: Reals) -> list[Rows]:
        """For each constraint the excesses, which should be 0, and their Jacobian by the vector."""
        samples = self.space.smooth(x)
        parts = (each.rows(samples, _MARGIN, curved=True) for each in self._constraints)
        return [Rows(r, self.space.pullback(x, j.reshape(*r.shape, *samples.shape[1:]))) for r, j in parts]

    def violations(self, x: Reals) -> Reals:
        """By how much each pulse, as it is written, passes the limits of `[[avoid]]`. It keeps all others."""
        if not self._problem.avoid:
            return np.zeros(len(x))
        samples = self.space.decode(x)
        return np.sum([each.excesses(samples, 0).sum(axis=1) for each in self._constraints], axis=0)

    def _rows(self, space: Space, x: Reals) -> Rows:
        """Zeros where H is not finite."""
        local = self._gate.linearize(space, x, np.tile(self._gate.weights, (len(x), 1)))
        return Rows(*(np.nan_to_num(each, posinf=0, neginf=0) for each in (local.residual, local.jacobian)))
