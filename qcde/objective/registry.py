"""The terms that an objective is made of. A user adds one through the argument `terms`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qcde.objective.avoid import avoid_constraints
from qcde.objective.infidelity import infidelity_terms
from qcde.objective.limits import energy_constraints
from qcde.objective.term import Accuracy, Constraint, CostTerm
from qcde.objective.user_terms import user_terms
from qcde.physics.problem import Problem

TERMS: Sequence[Callable[[Problem, Accuracy], Sequence[CostTerm | Constraint]]] = (
    infidelity_terms,
    user_terms,
    energy_constraints,
    avoid_constraints,
)
"""Each gives the terms and constraints of its kind that a problem has, which may be none."""


def terms_of(problem: Problem, accuracy: Accuracy) -> list[CostTerm | Constraint]:
    return [term for make in TERMS for term in make(problem, accuracy)]
