"""An objective on QuTiP alone, whose derivatives are finite differences in the search vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.evaluation.reference.evaluator import final_states, overlaps
from qcde.objective.objective import Objective, Space, differences
from qcde.objective.term import Rows, Work
from qcde.physics.problem import Problem
from qcde.pulses.space import PulseSpace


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
        has_rows = self.problem.has_residual and len(self.terms) == 1 and not (self.constraints or self.problem.bands)
        gradient = value * self.derivative_evaluations
        return Work(value, gradient, gradient if has_rows else np.inf)

    def gradient(self, space: Space, x: Reals, member_weights: Reals) -> Gradient:
        costs, slopes = differences(self._member_costs, space, x)
        return Gradient(costs, (member_weights[:, None] @ slopes)[:, 0])

    def linearize(self, space: Space, x: Reals, member_weights: Reals) -> Linearization:
        """The infidelity is the squared length of the final states' errors."""
        pairs = zip(x, member_weights, strict=True)
        parts = (differences(partial(self._errors, weights), space, point[None]) for point, weights in pairs)
        errors, slopes = map(np.concatenate, zip(*parts, strict=True))
        roots = np.sqrt(member_weights).repeat(errors.shape[1] // len(self.weights), axis=1)
        infidelities = (errors.reshape(*member_weights.shape, -1) ** 2).sum(axis=2)
        return Linearization(infidelities, errors * roots, slopes * roots[..., None], np.ones(len(x)))

    def excess_rows(self, space: Space, x: Reals, margin: float) -> Rows:
        def excesses(samples: Reals) -> Reals:
            return np.hstack([each.excesses(samples, margin) for each in self.constraints])

        return Rows(*differences(excesses, space, x))

    def _member_costs(self, samples: Reals) -> Reals:
        return self._sum([term.values(samples) for term in self.terms]) + self.penalties(samples)[:, None]

    def _errors(self, member_weights: Reals, samples: Reals) -> Reals:
        problem = self.problem
        targets = [member.target for member in problem.members]
        errors = []
        for pulse in samples:
            states = final_states(problem, pulse)
            _, gates = targets[0].assess(problem, overlaps(problem, states)[None], member_weights[None])
            errors += [
                target.residual(kets.reshape(target.inputs.shape), None if gates is None else gates[0, at])
                for at, (target, kets) in enumerate(zip(targets, states, strict=True))
            ]
        return np.array(errors).reshape(len(samples), -1).view(float)
