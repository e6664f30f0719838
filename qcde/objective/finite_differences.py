"""An objective on QuTiP alone, whose derivatives are finite differences in the search vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.evaluation.reference.derivatives import DifferenceJacobian
from qcde.objective.objective import Objective, Space
from qcde.objective.term import Rows, Work
from qcde.physics.problem import Problem
from qcde.pulses.space import PulseSpace

_STEP = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferenceObjective(Objective):
    problem: Problem
    unknowns: int

    @classmethod
    def on(cls, problems: Sequence[Problem], space: PulseSpace) -> DifferenceObjective:
        return cls(**vars(Objective.of(problems, "qutip")), problem=problems[0], unknowns=space.size)

    @property
    def derivative_evaluations(self) -> int:  # type: ignore[override]
        return self.unknowns + 1

    @cached_property
    def work(self) -> Work:
        value = sum(each.work.value for each in self.terms) + sum(each.work.value for each in self.constraints)
        has_rows = self.problem.has_residual and len(self.terms) == 1 and not self.constraints
        gradient = value * self.derivative_evaluations
        return Work(value, gradient, gradient if has_rows else np.inf)

    def gradient(self, space: Space, x: Reals, member_weights: Reals) -> Gradient:
        costs = []
        slopes = []
        for point, weights in zip(x, member_weights, strict=True):
            steps = np.where(point > 0, -_STEP, _STEP)  # each points into the box
            members = self._member_costs(space.smooth(np.vstack([point, point + np.diag(steps)])))
            costs.append(members[0])
            slopes.append((members[1:] - members[0]) @ weights / steps)
        return Gradient(np.nan_to_num(np.array(costs), nan=np.inf), np.nan_to_num(np.array(slopes)))

    def linearize(self, space: Space, x: Reals, member_weights: Reals) -> Linearization:
        return DifferenceJacobian(self.problem, space)(x, member_weights)  # type: ignore[arg-type]

    def excess_rows(self, space: Space, x: Reals, margin: float) -> Rows:
        values = []
        slopes = []
        for point in x:
            steps = np.where(point > 0, -_STEP, _STEP)
            samples = space.smooth(np.vstack([point, point + np.diag(steps)]))
            excesses = np.hstack([each.excesses(samples, margin) for each in self.constraints])
            values.append(excesses[0])
            slopes.append((excesses[1:] - excesses[0]).T / steps)
        return Rows(np.array(values), np.array(slopes))

    def _member_costs(self, samples: Reals) -> Reals:
        return self._sum([term.values(samples) for term in self.terms]) + self.penalties(samples)[:, None]
