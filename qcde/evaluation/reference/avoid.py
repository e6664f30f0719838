"""The means of `qcde.physics.avoid`, by QuTiP.

On each stretch where H is smooth, the expectation values at Chebyshev's points are integrated by the rule of Clenshaw
and Curtis (Numer. Math. 2, 197, 1960). Every second point gives the rule of half the order. A stretch on which the two
differ gets more points, and the evolution is run again.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.fft import dct

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.reference import evolution
from qcde.physics.problem import Member, Problem
from qcde.physics.targets.target import as_columns
from qcde.scalar import TIME

TOLERANCE = 2e-6
"""For the rule of half the order, as a share of the mean or of its limit. The full rule is far better."""
_ROUNDING = 1e-13
_FIRST_POINTS = 600
_MOST_POINTS = 400_000


def avoided_means(problem: Problem, samples: Reals) -> Reals:
    """For each entry of `problem.avoid`; nan where H is not finite."""
    edges = _edges(problem)
    widths = np.diff(edges) / (edges[-1] - edges[0])
    least, rooms = np.array([(each.least, each.room) for each in problem.avoid]).T
    orders = (2 ** np.ceil(np.log2(_FIRST_POINTS * widths)).clip(2, 6)).astype(int)
    while True:
        by_stretch = _expectations(problem, samples, edges, orders)
        means, halves = (np.array([_mean(each[::stride]) for each in by_stretch]) for stride in (1, 2))
        total = widths @ means
        errors = np.abs(means - halves)
        allowed = TOLERANCE * np.maximum(total - least, rooms) + _ROUNDING * np.abs(means).max(axis=0)
        if not (widths @ errors > allowed).any() or 2 * orders.sum() > _MOST_POINTS:
            return total
        orders = np.where((errors > allowed).any(axis=1), 2 * orders, orders)


def _edges(problem: Problem) -> Reals:
    """A narrow feature that H has through `t` must not fall between all the points."""
    edges = problem.schedule().breaks()
    model = problem.members[0].model
    terms = (term for operator in (model.hamiltonian, *model.collapse, *model.loss) for term in operator)
    if not any(TIME in term.coefficient.continuous_variables for term in terms):
        return edges
    counts = np.ceil(np.diff(edges) / (problem.grid.duration * evolution.LONGEST_STEP)).astype(int)
    parts = (np.linspace(*ends, endpoint=False) for ends in zip(edges[:-1], edges[1:], counts, strict=True))
    return np.concatenate([*parts, edges[-1:]])


def _expectations(problem: Problem, samples: Reals, edges: Reals, orders: Array) -> list[Reals]:
    """For each stretch, the ensemble's values at its points, of shape (order + 1, entries)."""
    points = []
    for start, end, order in zip(edges[:-1], edges[1:], orders, strict=True):
        inner = start + (end - start) * (1 - np.cos(np.pi * np.arange(1, order) / order)) / 2
        points.append(np.concatenate([[start], inner.clip(start, end), [end]]))
    times, places = np.unique(np.concatenate(points), return_inverse=True)
    members = problem.members
    evolved = evolution.evolve_all(
        problem, [each.model for each in members], samples, list(map(_start, members)), times
    )
    values = np.array([sum(map(_weighted_values, members, columns)) for columns in evolved])
    return np.split(values[places], np.cumsum(orders + 1)[:-1])


def _start(member: Member) -> Complexes:
    """The even mixture of the initial states: as kets, or under collapse operators as one column-stacked matrix."""
    kets = as_columns(member.target.kets) / math.sqrt(member.target.size)
    return (kets @ kets.conj().T).reshape(-1, 1, order="F") if member.model.collapse else np.ascontiguousarray(kets)


def _weighted_values(member: Member, columns: Complexes) -> Reals:
    if member.model.collapse:
        density = columns.reshape(len(member.target.inputs), -1, order="F")
        return member.weight * np.array([np.trace(operator @ density).real for operator in member.avoided])
    return member.weight * np.array([np.vdot(columns, operator @ columns).real for operator in member.avoided])


def _mean(values: Reals) -> Reals:
    """Of the polynomial through values at Chebyshev's points."""
    order = len(values) - 1
    coefficients = dct(values, type=1, axis=0)[::2] / order
    coefficients[[0, -1]] /= 2
    return 1 / (1 - np.arange(0, order + 1, 2) ** 2.0) @ coefficients
