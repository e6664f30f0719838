"""The target's columns for every member, as the fast path takes them. The formulas are the target's own."""

from __future__ import annotations

from functools import cache

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.fidelity import Score
from qcde.physics.problem import Problem, Target
from qcde.physics.targets.gate import kraus_operators
from qcde.physics.targets.target import Outcome


class Readout:
    """`inputs` and `readers` have the shape (members, dimension, count), with a density matrix read row by row.

    Overlaps have the shape (pulses, members, inputs, readers).
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._target = problem.members[0].target

        @cache
        def columns(target: Target) -> tuple[Array, Array]:
            inputs = target.initial(problem.has_collapse)
            readers = target.readers(problem.has_collapse)
            inputs = inputs.reshape(-1, inputs.shape[-1])
            return inputs, np.eye(len(inputs), dtype=np.int8) if readers is None else readers.reshape(len(inputs), -1)

        each_member = [columns(member.target) for member in problem.members]
        self.inputs, self.readers = (np.array(each) for each in zip(*each_member, strict=True))

    def assess(self, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        return self._target.assess(self.problem, overlaps, member_weights)

    def cotangent(self, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        return self._target.cotangent(self.problem, overlaps, gates)

    def score(self, overlaps: Complexes) -> Score:
        """Of the first pulse."""
        return self._target.score(self.problem, overlaps[0])

    def kraus(self, overlaps: Complexes) -> Complexes:
        """Of a gate, in the shape (pulses, members, operators, d, d)."""
        return kraus_operators(self.problem, overlaps)
