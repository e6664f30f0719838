"""A whole fit: the search for minima, QuTiP's replay of the best, and the statistics."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.fit.loading import FitExperiment
from qcde.fitting import noise, patches
from qcde.fitting.residuals import Residuals
from qcde.fitting.result import Alternative, FitResult, FittedValue, Search, with_warnings
from qcde.fitting.search import FINAL_ACCURACY, FitSearch, polished
from qcde.fitting.statistics import statistics
from qcde.physics.measurement import FitProblem
from qcde.search.parallel.pool import Pool

REPLAY_TOLERANCE = 1e-4
"""The share of a data set's spread by which QuTiP's replay of a reading may differ from the search's."""
DEFAULT_SECONDS = 300.0
_MOST_CORRECTIONS = 5


class Fit:
    """An ordinary fit is one part. A chip's has several, each on a reduced model."""

    def __init__(self, experiment: FitExperiment, pool: Pool) -> None:
        self._experiment = experiment
        self._pool = pool
        self._problem = problem = experiment.problem
        self._values = {each.name: min(max(each.written, each.low), each.high) for each in problem.free}
        self._searches: list[tuple[FitProblem, FitSearch]] = []
        self._is_reduced = any(data.spectators is not None for data in problem.data)

    @property
    def best(self) -> dict[str, float] | None:
        """The best values so far, which another thread may read at any time."""
        found = [part.numbers_at(search.best) for part, search in self._searches if search.best is not None]
        return self._values | {name: x for each in found for name, x in each.items()} if found else None

    def run(self, seed: int, is_interrupted: Callable[[], bool]) -> FitResult:
        began = time.monotonic()
        seconds = self._experiment.optimizer.max_time or DEFAULT_SECONDS
        parts = self._parts()
        found = []
        for part in parts:
            search = FitSearch(self._residuals(part), seed, seconds, is_interrupted)
            self._searches.append((part, search))
            found.append(search.run())
            seconds -= search.seconds
        self._values = self.best or self._values
        searches = [search for _, search in self._searches]
        reason = next((each.stop_reason for each in searches if each.stop_reason != "no_progress"), "no_progress")
        evaluations = sum(each.residuals.evaluations for each in searches)
        record = Search(reason, seed, evaluations, time.monotonic() - began)
        return self._result([each.residuals for each in searches], found, record, corrects=self._is_reduced)

    def reopen(self, minima: Sequence[Mapping[str, float]], record: Search) -> FitResult:
        """The result of minima that were saved, the best first."""
        self._values = dict(minima[0])
        parts = self._parts()
        found = [np.transpose([x.share_of(np.array([each[x.name] for each in minima])) for x in p.free]) for p in parts]
        models = [self._corrected(p, self._replayed(p)) if self._is_reduced else self._residuals(p) for p in parts]
        for residuals, points in zip(models, found, strict=True):
            residuals.refine(points[:1], FINAL_ACCURACY)
        return self._result(models, found, record, corrects=False)

    def _parts(self) -> list[FitProblem]:
        return patches.groups(self._problem, self._values)

    def _residuals(self, part: FitProblem) -> Residuals:
        data = tuple(patches.for_search(each, self._values, [x.name for x in part.free]) for each in part.data)
        return Residuals(replace(part, data=data), self._pool)

    def _corrected(self, part: FitProblem, replayed: Sequence[Reals]) -> Residuals:
        """A reduced model that gives these readings at the present values."""
        residuals = self._residuals(part)
        point = np.array([each.share_of(np.array(self._values[each.name])) for each in part.free])
        residuals.refine(point[None], FINAL_ACCURACY)
        residuals.offsets = [exact - own for exact, own in zip(replayed, residuals.predicted(point), strict=True)]
        return residuals

    def _replayed(self, part: FitProblem) -> list[Reals]:
        try:
            return [patches.replayed(data, self._values) for data in part.data]
        except InputError as error:
            message = f"the best fit, {described(part, self._values)}, is no sound model; narrow the ranges. {error}"
            raise bad_input("fit.free", message) from error

    def _result(self, models: list[Residuals], found: list[Reals], record: Search, corrects: bool) -> FitResult:
        """Every figure of the result comes from the readings of the replay."""
        replayed = [self._replayed(part) for part in self._parts()]
        for _ in range(_MOST_CORRECTIONS if corrects else 0):
            models = [self._corrected(*pair) for pair in zip(self._parts(), replayed, strict=True)]
            found = [polished(residuals, points) for residuals, points in zip(models, found, strict=True)]
            for residuals, points in zip(models, found, strict=True):
                self._values |= residuals.problem.numbers_at(points[0])
            replayed = [self._replayed(part) for part in self._parts()]
            if all(map(_agrees, models, found, replayed)):
                break
        agrees = all(map(_agrees, models, found, replayed))
        parts = list(map(statistics, models, found, replayed))
        names = [each.name for residuals in models for each in residuals.problem.free]
        errors = dict(zip(names, np.concatenate([each.errors for each in parts]).tolist(), strict=True))
        correlation = block_diag(*(each.correlation for each in parts))
        fitted = {each.data.key: each for part in parts for each in part.data}
        result = FitResult(
            self._experiment,
            {x.name: FittedValue(self._values[x.name], errors[x.name], x.unit) for x in self._problem.free},
            {a: {b: float(correlation[names.index(a), names.index(b)]) for b in self._values} for a in self._values},
            tuple(name for each in parts for name in each.undetermined),
            tuple(name for each in parts for name in each.on_bound),
            tuple(Alternative(self._values | own, excess) for each in parts for own, excess in each.alternatives),
            tuple(fitted[each.key] for each in self._problem.data),
            agrees,
            *record,
        )
        return with_warnings(result, [name for each in parts for name in each.lifetime_limited])


def described(problem: FitProblem, values: Mapping[str, float]) -> str:
    return ", ".join(f"{each.name} = {values[each.name]:.7g} {each.unit}".strip() for each in problem.free)


def _agrees(residuals: Residuals, points: Reals, replayed: Sequence[Reals]) -> bool:
    triples = zip(residuals.problem.data, residuals.predicted(points[0]), replayed, strict=True)
    return all((np.abs(own - exact) <= REPLAY_TOLERANCE * noise.spreads(data)).all() for data, own, exact in triples)
