"""The paths of `qcde.physics.avoid` and of a readout, by QuTiP.

On each stretch where H is smooth, the expectation values are taken at Chebyshev's points. The polynomial through them
gives a mean by the rule of Clenshaw and Curtis (Numer. Math. 2, 197, 1960), and a peak between the points. Every second
point gives the polynomial of half the order. A stretch on which the two differ gets more points, and the evolution is
run again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import dct

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.reference import evolution
from qcde.physics.fidelity import Score
from qcde.physics.problem import Member, Problem
from qcde.physics.sectors import Factored
from qcde.physics.targets import readout
from qcde.scalar import TIME

TOLERANCE = 2e-6
"""For the polynomial of half the order, as a share of a figure or of its limit. The full one is far better."""
PEAK_TOLERANCE = 1e-4
_ROUNDING = 1e-13
_FIRST_POINTS = 600
_MOST_POINTS = 400_000
_FINER = 16
_MANY_AMPLITUDES = 1e6
_LOOSE_TOLERANCE = 1e-9
"""Of the solver, for the limits on a large model. They need fewer digits than a score."""


@dataclass(frozen=True, eq=False)
class Paths:
    problem: Problem
    points: list[Reals]
    """The times on each stretch, both of its ends included."""
    values: list[Complexes]
    """On each stretch, of shape (members, initial states, operators, points), for the members' `watched` operators."""

    @property
    def times(self) -> Reals:
        return np.concatenate(self.points)

    @property
    def whole(self) -> Complexes:
        """The values at all `times`."""
        return np.concatenate(self.values, axis=-1)

    @property
    def shares(self) -> Reals:
        """Of each stretch in the whole time."""
        widths = np.array([each[-1] - each[0] for each in self.points])
        return widths / widths.sum()

    def avoided(self) -> Reals:
        """What each of `problem.avoid` limits; nan where H is not finite."""
        figures = []
        for at, avoid in enumerate(self.problem.avoid):
            own = self._avoided(at)
            figures.append({"max_mean": self.shares @ own, "max_peak": own.max(), "max_final": own[-1]}[avoid.bound])
        return np.array(figures)

    def readout_score(self) -> Score:
        return readout.readout_score(self.problem, self.shares @ self._mean_squares(), readout.flips(self.values[-1]))

    def too_coarse(self) -> Array:
        """Which stretches need more points."""
        coarse = np.zeros(len(self.points), bool)
        for errors, allowed, is_mean in self._errors():
            if (self.shares @ errors if is_mean else errors.max()) > allowed:
                coarse |= errors > allowed
        return coarse

    def _errors(self) -> Iterator[tuple[Reals, float, bool]]:
        """For each figure its error on each stretch, the error that it may have, and whether it is their mean."""
        for at, (avoid, value) in enumerate(zip(self.problem.avoid, self.avoided(), strict=True)):
            full = self._avoided(at)
            half = self._avoided(at, 2)
            size = max(value - avoid.least, avoid.room)
            rounding = _ROUNDING * np.abs(full).max()
            if avoid.bound == "max_mean":
                yield np.abs(full - half), TOLERANCE * size + rounding, True
            elif avoid.bound == "max_peak":
                errors = np.abs(full - half)
                yield np.where(full + 10 * errors >= value, errors, 0), PEAK_TOLERANCE * size + rounding, False
        if self.problem.members[0].target.watched:
            full = self._mean_squares()
            size = self.shares @ full + 1e-4 / readout.snr_factors(self.problem)
            yield (np.abs(full - self._mean_squares(2)) / size).max(axis=1), TOLERANCE, True

    def _avoided(self, at: int, stride: int = 1) -> Reals:
        """On each stretch, the figure that one of `problem.avoid` limits."""
        avoid = self.problem.avoid
        own = (each[:, :, at - len(avoid), ::stride].real for each in self.values)
        if avoid[at].bound == "max_mean":
            weights = np.array([member.weight for member in self.problem.members])
            return np.array([_mean(weights @ each.mean(axis=1)) for each in own])
        return np.array([_peak(each) if avoid[at].bound == "max_peak" else each[..., -1].max() for each in own])

    def _mean_squares(self, stride: int = 1) -> Reals:
        return np.array([_mean(np.abs(readout.separation(each[..., ::stride])) ** 2) for each in self.values])


def replayed_paths(problem: Problem, samples: Reals) -> Paths:
    """The latest are kept, since a result's score, its limits and its figures all ask for them."""
    return _replayed(problem, np.asarray(samples, float).tobytes())


@lru_cache(maxsize=4)
def _replayed(problem: Problem, content: bytes) -> Paths:
    samples = np.frombuffer(content).reshape(-1, problem.grid.samples)
    edges = _edges(problem)
    orders = (2 ** np.ceil(np.log2(_FIRST_POINTS * np.diff(edges) / np.ptp(edges))).clip(2, 6)).astype(int)
    while True:
        points = list(map(_points, edges[:-1], edges[1:], orders))
        times, places = np.unique(np.concatenate(points), return_inverse=True)
        values = _expectations(problem, samples, times)[..., places]
        paths = Paths(problem, points, np.split(values, np.cumsum(orders + 1)[:-1], axis=-1))
        coarse = paths.too_coarse()
        if not coarse.any() or 2 * orders.sum() > _MOST_POINTS:
            return paths
        orders = np.where(coarse, 2 * orders, orders)


def _edges(problem: Problem) -> Reals:
    """A narrow feature that H has through `t` must not fall between all the points."""
    edges = problem.schedule().breaks()
    operators = (
        each for model in problem.members[0].models for each in (model.hamiltonian, *model.collapse, *model.loss)
    )
    if not any(TIME in term.coefficient.continuous_variables for operator in operators for term in operator):
        return edges
    counts = np.ceil(np.diff(edges) / (problem.grid.duration * evolution.LONGEST_STEP)).astype(int)
    return np.unique(np.concatenate(list(map(np.linspace, edges[:-1], edges[1:], counts + 1))))


def _points(start: float, end: float, order: int) -> Reals:
    inner = start + (end - start) * (1 - np.cos(np.pi * np.arange(1, order) / order)) / 2
    return np.concatenate([[start], inner.clip(start, end), [end]])


def _expectations(problem: Problem, samples: Reals, times: Reals) -> Complexes:
    """Of shape (members, initial states, operators, times)."""
    if problem.has_parts:
        factored = Factored(problem)
        return factored.joined([_expectations(each, samples, times) for each in factored.problems])
    members = problem.members
    starts = [each.target.followed(bool(each.model.collapse), problem.follows_each_state) for each in members]
    columns = [np.ascontiguousarray(each.reshape(-1, each.shape[-1], order="F")) for each, _ in starts]
    is_large = sum(each.size for each in columns) * len(times) > _MANY_AMPLITUDES and not members[0].target.watched
    tolerance = _LOOSE_TOLERANCE if is_large else evolution.TOLERANCE
    evolved = evolution.evolve_all(problem, [each.model for each in members], samples, columns, times, tolerance)
    shares = [each for _, each in starts]
    return np.stack([list(map(_values, members, shares, states)) for states in evolved], axis=-1)


def _values(member: Member, shares: Reals, columns: Complexes) -> Complexes:
    """The columns are kets, or under collapse operators matrices stacked by columns."""
    size = len(member.target.inputs)
    values = []
    for operator in member.watched:
        if member.model.collapse:
            entries = operator.tocoo()
            values.append(entries.data @ columns[entries.row * size + entries.col])
        else:
            values.append((columns.conj() * (operator @ columns)).sum(axis=0))
    return shares @ np.transpose(values)


def _coefficients(values: Reals) -> Reals:
    """Of the polynomial through values at Chebyshev's points, along the last axis."""
    coefficients = dct(values, type=1) / (values.shape[-1] - 1)
    coefficients[..., [0, -1]] /= 2
    return coefficients


def _mean(values: Reals) -> Reals:
    return _coefficients(values)[..., ::2] @ (1 / (1 - np.arange(0, values.shape[-1], 2) ** 2.0))


def _peak(values: Reals) -> float:
    """The highest point of the polynomials, by a parabola through the highest of many points and its neighbours."""
    coefficients = _coefficients(values)
    fine = np.fft.rfft(coefficients, 2 * _FINER * (values.shape[-1] - 1)).real
    fine = np.concatenate([fine[..., 1:2], fine, fine[..., -2:-1]], axis=-1)
    before, middle, after = np.take_along_axis(fine, fine[..., 1:-1].argmax(axis=-1)[..., None] + [0, 1, 2], -1).T
    bend = np.maximum(2 * middle - before - after, 1e-300)
    return float((middle + (after - before) ** 2 / (8 * bend)).max())
