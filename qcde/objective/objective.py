"""The cost of a search vector: the sum of the terms, with a penalty for each constraint.

For member m the cost is

    c_m = Σ_k share_k · term_km + penalty · Σ_j weight_j · excess_j²

This exterior quadratic penalty (Nocedal and Wright, Numerical Optimization, chapter 17) is a sum of squares, so it
adds rows to a least-squares problem. The excesses are over limits drawn in by a margin, so that a descent ends just
inside them, and the margin narrows as the penalty grows. A pulse is judged without the penalty: first by its
violation, then by its cost.

A term of the value v that has no rows of its own gets the one row √v, so that least squares still serves the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization, stacked
from qcde.objective.registry import terms_of
from qcde.objective.term import Accuracy, Constraint, CostTerm, Rows, Work
from qcde.physics.problem import Problem

_STEP = 1e-6
_DIFFERENCES_AT_ONCE = 128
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
        terms = (
            each.work._replace(jacobian=each.work.gradient) if _is_one_row(each) else each.work for each in self.terms
        )
        return reduce(Work.plus, [*terms, *(each.work for each in self.constraints)])

    def extra_cost(self, samples: Reals) -> float:
        """What the terms that are no part of the infidelity add for the one pulse in `samples`."""
        return float(sum(term.values(samples)[0] @ self.weights for term in self.terms if not term.is_infidelity))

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
        parts = [term.gradient(samples, member_weights) for term in self.terms if term.has_gradient]
        costs, by_samples = (self._sum(each) for each in zip(*parts, strict=True))
        for penalty, residual, jacobian in self._rows(samples, curved=False):
            costs = costs + penalty
            by_samples = by_samples + 2 * (residual[:, None] @ jacobian)[:, 0]
        slopes = space.pullback(x, by_samples.reshape(len(x), 1, *samples.shape[1:]))[:, 0]
        for term in self.terms:
            if not term.has_gradient:
                own = _gradient(term, space, x, member_weights)
                costs = costs + self.share * own.infidelities
                slopes = slopes + self.share * own.gradient
        return Gradient(costs, slopes)

    def linearize(self, space: Space, x: Reals, member_weights: Reals) -> Linearization:
        samples = space.smooth(x)
        parts = [self._shared(term.linearize(samples, member_weights)) for term in self.terms if not _is_one_row(term)]
        parts += [Linearization(*each, np.ones(len(x))) for each in self._rows(samples, curved=True)]
        whole = stacked(parts)
        whole = whole._replace(jacobian=space.pullback(x, whole.jacobian.reshape(len(x), -1, *samples.shape[1:])))
        rows = (_one_row(term, space, x, member_weights) for term in self.terms if _is_one_row(term))
        return stacked([whole, *map(self._shared, rows)])

    def _shared(self, rows: Linearization) -> Linearization:
        return rows._replace(infidelities=self.share * rows.infidelities, curvature=self.share * rows.curvature)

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


def differences(function: Callable[[Reals], Reals], space: Space, x: Reals) -> tuple[Reals, Reals]:
    """The values (pulses, k) of a function of samples, and their slopes (pulses, k, D). Steps point into the box."""
    values = []
    slopes = []
    for point in x:
        steps = np.where(point > 0, -_STEP, _STEP)
        moved = []
        for first in range(0, len(point) + 1, _DIFFERENCES_AT_ONCE):
            count = min(_DIFFERENCES_AT_ONCE, len(point) + 1 - first)
            moved.append(function(space.smooth(point + steps * np.eye(count, len(point), first - 1))))
        found = np.concatenate(moved)
        values.append(found[0])
        with np.errstate(invalid="ignore"):
            slopes.append((found[1:] - found[0]).T / steps)
    return np.nan_to_num(values, nan=np.inf, posinf=np.inf), np.nan_to_num(slopes, posinf=0, neginf=0)


def _gradient(term: CostTerm, space: Space, x: Reals, member_weights: Reals) -> Gradient:
    """Of one term, by the vectors."""
    if not term.has_gradient:
        values, slopes = differences(term.values, space, x)
        return Gradient(values, (member_weights[:, None] @ slopes)[:, 0])
    samples = space.smooth(x)
    values, slopes = term.gradient(samples, member_weights)
    return Gradient(values, space.pullback(x, slopes.reshape(len(x), 1, *samples.shape[1:]))[:, 0])


def _is_one_row(term: CostTerm) -> bool:
    return not term.is_infidelity and term.work.jacobian == np.inf


def _one_row(term: CostTerm, space: Space, x: Reals, member_weights: Reals) -> Linearization:
    values, slopes = _gradient(term, space, x, member_weights)
    roots = np.sqrt(np.nan_to_num(np.vecdot(values, member_weights), posinf=0).clip(0))[:, None]
    return Linearization(values, roots, (slopes / np.where(roots > 0, 2 * roots, np.inf))[:, None], np.ones(len(x)))
