"""The cost of a search vector: the sum of the terms, with a penalty for each constraint.

For member m the cost is

    c_m = Σ_k share_k · term_km + penalty · Σ_j weight_j · excess_j²

This exterior quadratic penalty (Nocedal and Wright, Numerical Optimization, chapter 17) is a sum of squares, so it
adds rows to a least-squares problem. The excesses are over limits drawn in by a margin, so that a descent ends just
inside them, and the margin narrows as the penalty grows. A pulse is judged without the penalty: first by its
violation, then by its cost.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.objective.registry import terms_of
from qcde.objective.term import Accuracy, Constraint, CostTerm, Rows, Work
from qcde.physics.problem import Problem

_FIRST_MARGIN = 0.01
_VIOLATION_PRICE = 2.0
"""More than a cost of 1 can gain from a violation, so that the best pulse in such a ranking has none."""


class Space(Protocol):
    """A differentiable map from vectors to samples, such as a `PulseSpace`."""

    def smooth(self, x: Reals) -> Reals: ...

    def pullback(self, x: Reals, cotangent: Reals) -> Reals: ...


class Scores(NamedTuple):
    costs: Reals
    """Infinite where a pulse has none."""
    violations: Reals
    """The sum of each pulse's excesses; 0 if it keeps every limit."""

    def penalized(self) -> Reals:
        """One number for each pulse, by which to rank those that break a constraint too."""
        return self.costs + _VIOLATION_PRICE * self.violations


@dataclass(frozen=True, eq=False)
class Objective:
    terms: tuple[CostTerm, ...]
    constraints: tuple[Constraint, ...]
    weights: Reals
    """Of the members."""
    minimax: bool
    """Whether the worst member counts, and not their mean."""
    share: float = 1.0
    """The factor of every term."""
    penalty: float = 1.0

    derivative_evaluations = 1
    """The evaluations that one gradient or Jacobian counts as."""

    @classmethod
    def of(cls, problems: Sequence[Problem], accuracy: Accuracy) -> Objective:
        """The mean cost of one or more models of the same ensemble. The constraints are those of the first."""
        parts = [terms_of(problem, accuracy) for problem in problems]
        first = problems[0]
        return cls(
            tuple(term for part in parts for term in part if isinstance(term, CostTerm)),
            tuple(each for each in parts[0] if isinstance(each, Constraint)),
            np.array([member.weight for member in first.members]),
            first.score == "worst" and len(first.members) > 1,
            1 / len(problems),
        )

    @cached_property
    def work(self) -> Work:
        return reduce(Work.plus, [*(each.work for each in self.terms), *(each.work for each in self.constraints)])

    def with_penalty(self, penalty: float) -> Objective:
        return replace(self, penalty=penalty)

    def with_term(self, term: CostTerm) -> Objective:
        return replace(self, terms=(*self.terms, term))

    def scores(self, samples: Reals) -> Scores:
        return Scores(self._costs(samples), self.violations(samples))

    def violations(self, samples: Reals) -> Reals:
        return sum((each.excesses(samples, 0).sum(axis=1) for each in self.constraints), np.zeros(len(samples)))

    def excess_rows(self, space: Space, x: Reals, margin: float) -> Rows:
        """The excesses of all constraints, and their Jacobian by the vectors."""
        samples = space.smooth(x)
        parts = zip(*(each.rows(samples, margin, curved=False) for each in self.constraints), strict=True)
        excesses, slopes = (np.concatenate(each, axis=1) for each in parts)
        return Rows(excesses, space.pullback(x, slopes.reshape(*excesses.shape, *samples.shape[1:])))

    def penalized(self, samples: Reals) -> Reals:
        """The cost that a descent sees."""
        return self._costs(samples) + self.penalties(samples)

    def gradient(self, space: Space, x: Reals, member_weights: Reals) -> Gradient:
        samples = space.smooth(x)
        parts = [term.gradient(samples, member_weights) for term in self.terms]
        costs, by_samples = (self._sum(each) for each in zip(*parts, strict=True))
        for penalty, residual, jacobian in self._rows(samples, curved=False):
            costs = costs + penalty
            by_samples = by_samples + 2 * (residual[:, None] @ jacobian)[:, 0]
        return Gradient(costs, space.pullback(x, by_samples.reshape(len(x), 1, *samples.shape[1:]))[:, 0])

    def linearize(self, space: Space, x: Reals, member_weights: Reals) -> Linearization:
        samples = space.smooth(x)
        parts = [term.linearize(samples, member_weights) for term in self.terms]
        parts = [each._replace(infidelities=self.share * each[0], curvature=self.share * each[3]) for each in parts]
        parts += [Linearization(*each, np.ones(len(x))) for each in self._rows(samples, curved=True)]
        whole = parts[0] if len(parts) == 1 else _stacked(parts)
        return whole._replace(jacobian=space.pullback(x, whole.jacobian.reshape(len(x), -1, *samples.shape[1:])))

    def _sum(self, parts: Sequence[Reals]) -> Reals:
        return parts[0] if len(parts) == 1 and self.share == 1 else self.share * np.sum(parts, axis=0)

    def penalties(self, samples: Reals) -> Reals:
        """What the constraints add to the cost of each pulse in a descent."""
        squares = (each.weight * (each.excesses(samples, self._margin) ** 2).sum(axis=1) for each in self.constraints)
        return self.penalty * sum(squares, np.zeros(len(samples)))

    @property
    def _margin(self) -> float:
        return _FIRST_MARGIN / self.penalty**0.25

    def _costs(self, samples: Reals) -> Reals:
        members = self._sum([term.values(samples) for term in self.terms])
        costs = members.max(axis=1) if self.minimax else (members * self.weights).sum(axis=1)
        return np.where(np.isnan(costs), np.inf, np.maximum(costs, 0))

    def _rows(self, samples: Reals, curved: bool) -> Iterator[tuple[Reals, Reals, Reals]]:
        """For each constraint its penalty, and the residual and the Jacobian that give it."""
        for each in self.constraints:
            root = np.sqrt(self.penalty * each.weight)
            residual, jacobian = (root * part for part in each.rows(samples, self._margin, curved))
            yield (residual**2).sum(axis=1, keepdims=True), residual, jacobian


def _stacked(parts: Sequence[Linearization]) -> Linearization:
    """The rows of all the parts, scaled to the curvature of the first, and in its precision."""
    first = parts[0]
    kind = parts[0].jacobian.dtype
    scaled = [(each, np.sqrt(each.curvature / first.curvature).astype(kind)[:, None]) for each in parts]
    return Linearization(
        reduce(np.add, (each.infidelities for each in parts)),
        np.concatenate([each.residual * scale for each, scale in scaled], axis=1, dtype=kind),
        np.concatenate([each.jacobian * scale[..., None] for each, scale in scaled], axis=1, dtype=kind),
        first.curvature,
    )
