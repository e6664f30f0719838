"""The weighted residuals of all data sets, as a function on the unit box of the free parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import QcdeError
from qcde.evaluation.sequences.predictor import Predictor
from qcde.fitting.noise import Weighting, spreads
from qcde.physics.measurement import DataSet, FitProblem, typical_values, value_of
from qcde.search.parallel.pool import Pool

LIFETIME_MARGIN = 1e-4
"""T2/(2·T1) is held this far below 1, by a further residual that rises steeply from there."""
_LIFETIME_STIFFNESS = 1e6
_MUCH_WORK = 100_000
_SETS_IN_A_TASK = 128
_SLOW_SETS_IN_A_TASK = 8


class Residuals:
    """One for each reading that did not fail, and then one for each bound on a T2.

    Attributes
    ----------
    offsets : sequence of ndarray
        What a reduced model lacks of each reading.
    freedom : float
        The degrees of freedom for each reading.
    is_slow : bool
        Whether an evaluation takes milliseconds. It is counted and not timed, so that a seed gives one result.
    before_work : callable
        It is called between pieces of work, and may raise to end it.
    length_ranks : ndarray
        For each residual, the share of its data set's sequences that are shorter.
    """

    def __init__(self, problem: FitProblem, pool: Pool) -> None:
        self.problem = problem
        self._pool = pool
        self._predictors = [Predictor(problem.free, data) for data in problem.data]
        self.known = [np.isfinite(data.readings) for data in problem.data]
        self.weightings = [Weighting.first(data) for data in problem.data]
        self.offsets: Sequence[Reals | float] = [0.0] * len(problem.data)
        self.count = sum(int(each.sum()) for each in self.known)
        self.size = len(problem.free)
        self.freedom = 1 - self.size / self.count
        self.is_slow = False
        self.evaluations = 0
        self.before_work: Callable[[], None] = lambda: None
        lengths = [_length_ranks(problem, data)[:, None] + 0 * data.readings for data in problem.data]
        self.length_ranks = np.pad(self.flat(lengths), (0, len(problem.lifetime_ratios)))

    def __call__(self, points: Reals, rows: Array | slice = slice(None)) -> Reals:
        """From (points, parameters) to (points, residuals); nan where the model is not defined."""
        values = self.problem.values_at(points)
        ratios = [value_of(ratio, values, (len(points),)) for ratio in self.problem.lifetime_ratios.values()]
        bounds = [_LIFETIME_STIFFNESS * np.maximum(ratio - 1 + LIFETIME_MARGIN, 0) for ratio in ratios]
        return np.column_stack([self.weighted(points, Weighting.residuals), *bounds])[:, rows]

    def weighted(self, points: Reals, weigh: Callable[[Weighting, Reals], Reals]) -> Reals:
        """The model's readings at these points, each data set's through `weigh`, of shape (points, readings)."""

        def evaluate(_: None, part: Reals) -> Reals:
            return self.flat(list(map(weigh, self.weightings, self._readings(part))))

        each = _SLOW_SETS_IN_A_TASK if self.is_slow else _SETS_IN_A_TASK
        tasks = [points[first : first + each] for first in range(0, len(points), each)]
        parts = list[Reals]()
        for first in range(0, len(tasks), self._pool.workers):
            self.before_work()
            parts += self._pool.map(None, evaluate, tasks[first : first + self._pool.workers])
        self.evaluations += len(points)
        return np.vstack(parts)

    def costs(self, points: Reals) -> Reals:
        """χ², which is infinite where the model is not defined."""
        portions = np.array_split(points, 1 + len(points) * self.count // 4_000_000)
        with np.errstate(all="ignore"):
            costs = np.concatenate([(self(part) ** 2).sum(axis=1) for part in portions if len(part)])
        return np.nan_to_num(costs, nan=np.inf, posinf=np.inf)

    def predicted(self, point: Reals) -> list[Reals]:
        """Each data set's readings, by the model at one point."""
        return [each[0] for each in self._readings(point[None])]

    def reweigh(self, predicted: Sequence[Reals], by_likelihood: bool = True) -> None:
        """Take the readings' errors from these readings of the model, where they depend on them."""
        pairs = zip(self.problem.data, predicted, strict=True)
        self.weightings = [Weighting.at(data, each, self.freedom, by_likelihood) for data, each in pairs]

    def refine(self, points: Reals, share: float) -> None:
        """Integrate so well that no reading at these points is off by more than this share of the data's spread."""
        for data, predictor in zip(self.problem.data, self._predictors, strict=True):
            with suppress(QcdeError):  # the finest slices that fit must do, and the replay will judge them
                predictor.refine(self.problem.values_at(points), share * spreads(data))
        self.is_slow = any(each.rebuilding or each.work > _MUCH_WORK for each in self._predictors)

    def flat(self, arrays: Sequence[Reals]) -> Reals:
        """Arrays like the data sets' readings, as one vector without those that failed."""
        return np.concatenate([each[..., known] for each, known in zip(arrays, self.known, strict=True)], axis=-1)

    def _readings(self, points: Reals) -> list[Reals]:
        values = self.problem.values_at(points)
        return [predictor(values) + offset for predictor, offset in zip(self._predictors, self.offsets, strict=True)]


def _length_ranks(problem: FitProblem, data: DataSet) -> Reals:
    numbers = typical_values(problem.free) | dict(data.variables)
    lengths = value_of(data.duration, numbers, (data.rows,))
    distinct, ranks = np.unique(lengths, return_inverse=True)
    # The three shortest always count, since fewer show nothing of a fringe.
    return np.maximum(ranks - 2, 0) / len(distinct)
