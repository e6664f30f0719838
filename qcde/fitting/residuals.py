"""The weighted residuals of all data sets, as a function on the unit box of the free parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from qcde.arrays import Reals
from qcde.errors import QcdeError
from qcde.evaluation.sequences.predictor import Predictor
from qcde.fitting import noise
from qcde.physics.measurement.problem import DataSet, FitProblem, typical_values
from qcde.physics.measurement.steps import Hold, Playback, value_of
from qcde.search.parallel.pool import Pool

LIFETIME_MARGIN = 1e-4
"""T2/(2·T1) is held this far below 1, by a further residual that rises steeply from there."""
_LIFETIME_STIFFNESS = 1e6
_MUCH_WORK = 100_000
_SETS_IN_A_TASK = 128
_SLOW_SETS_IN_A_TASK = 8


class Residuals:
    """(model − reading)/error for each reading that did not fail, and then one entry for each bound on a T2.

    `before_work` is called between pieces of work, and may raise to end it.
    """

    def __init__(self, problem: FitProblem, pool: Pool) -> None:
        self.problem = problem
        self._pool = pool
        self._predictors = [Predictor(problem, data) for data in problem.data]
        self.known = [np.isfinite(data.readings) for data in problem.data]
        self._readings = self.flat([data.readings for data in problem.data])
        self.errors = self.flat([noise.first_errors(data) for data in problem.data])
        self.spreads = self.flat([np.full(data.readings.shape, noise.spread(data)) for data in problem.data])
        self.count = len(self._readings)
        self.size = len(problem.free)
        self.freedom = 1 - self.size / self.count
        self.is_slow = False
        """Whether an evaluation takes milliseconds. It is counted and not timed, so that a seed gives one result."""
        self.evaluations = 0
        self.before_work: Callable[[], None] = lambda: None
        lengths = [_length_ranks(problem, data)[:, None] + 0 * data.readings for data in problem.data]
        self.length_ranks = np.pad(self.flat(lengths), (0, len(problem.lifetime_ratios)))
        """For each residual, the share of its data set's sequences that are shorter."""

    def __call__(self, points: Reals) -> Reals:
        """From (points, parameters) to (points, residuals); nan where the model is not defined."""
        each = _SLOW_SETS_IN_A_TASK if self.is_slow else _SETS_IN_A_TASK
        tasks = [points[first : first + each] for first in range(0, len(points), each)]
        parts = list[Reals]()
        for first in range(0, len(tasks), self._pool.workers):
            self.before_work()
            parts += self._pool.map(self, Residuals._of, tasks[first : first + self._pool.workers])
        self.evaluations += len(points)
        return np.vstack(parts)

    def costs(self, points: Reals) -> Reals:
        """χ², which is infinite where the model is not defined."""
        portions = np.array_split(points, 1 + len(points) * self.count // 4_000_000)
        return np.concatenate([squares(self(part)) for part in portions if len(part)])

    def predicted(self, point: Reals) -> list[Reals]:
        """Each data set's readings, by the model at one point."""
        return [predictor(self.problem.values_at(point[None]))[0] for predictor in self._predictors]

    def reweigh(self, point: Reals) -> None:
        """Take the readings' errors from the model at this point, where they depend on it."""
        pairs = zip(self.problem.data, self.predicted(point), strict=True)
        self.errors = self.flat([noise.standard_errors(data, each, self.freedom) for data, each in pairs])

    def refine(self, points: Reals, share: float) -> None:
        """Integrate so well that no reading at these points is off by more than this share of the data's spread."""
        for data, predictor in zip(self.problem.data, self._predictors, strict=True):
            with suppress(QcdeError):  # the finest slices that fit must do, and the replay will judge them
                predictor.refine(self.problem.values_at(points), share * noise.spread(data))
        self.is_slow = any(each.rebuilding or each.work > _MUCH_WORK for each in self._predictors)

    def flat(self, arrays: Sequence[Reals]) -> Reals:
        """Arrays like the data sets' readings, as one vector without those that failed."""
        return np.concatenate([each[..., known] for each, known in zip(arrays, self.known, strict=True)], axis=-1)

    def _of(self, points: Reals) -> Reals:
        values = self.problem.values_at(points)
        residuals = (self.flat([predictor(values) for predictor in self._predictors]) - self._readings) / self.errors
        ratios = self.problem.lifetime_ratios.values()
        excesses = [value_of(ratio, values, (len(points),)) - 1 + LIFETIME_MARGIN for ratio in ratios]
        return np.column_stack([residuals, *(_LIFETIME_STIFFNESS * np.maximum(each, 0) for each in excesses)])


def squares(residuals: Reals) -> Reals:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.einsum("...k,...k->...", residuals, residuals), nan=np.inf, posinf=np.inf)


def _length_ranks(problem: FitProblem, data: DataSet) -> Reals:
    numbers = typical_values(problem.free) | dict(data.variables)
    lengths = np.zeros(data.rows)
    for step in data.steps:
        if isinstance(step, Hold | Playback):
            length = step.duration if isinstance(step, Hold) else step.until * step.repeat
            lengths = lengths + value_of(length, numbers, lengths.shape)
    distinct, ranks = np.unique(lengths, return_inverse=True)
    # The three shortest always count, since fewer show nothing of a fringe.
    return np.maximum(ranks - 2, 0) / len(distinct)
