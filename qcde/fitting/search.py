"""The global search for the best fit, and for the other minima that fit about as well.

Fringes give χ² many false minima. Each round attacks them in three ways, and least squares finishes each.

1. Random starts that fit the shortest sequences first, and then ever longer ones. Short ones have wide basins.
2. Differential Evolution over the whole ranges.
3. Scans of each parameter through the best fit, and changes of sign. These also find the aliases.

The search ends when a round finds nothing better. While the model does not explain the data, more and larger ones run.
A model that is slow to evaluate gets smaller rounds, and no further one once it leaves only noise.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from qcde import de
from qcde.arrays import Reals
from qcde.errors import bad_input
from qcde.fitting import noise
from qcde.fitting.residuals import Residuals
from qcde.progress import Phase, phase, report_progress
from qcde.search.local.least_squares import least_squares

_MEMBERS_PER_PARAMETER = 16
_GENERATIONS = 24
_STARTS = 16
_CLOSEST = 0.01
_HORIZONS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
"""The shares of the sequences, from the shortest, that are fitted in turn."""
_SCAN_POINTS = 256
_DIPS_OF_A_SCAN = 3
_SLOW_EFFORT = 0.25
_MOST_PATIENCE = 5
_MUCH_LEFT = 0.3
"""So many rounds may find nothing better while the residuals are above this share of the readings' spread."""
_DOUBTFUL = 0.02
_MOST_ROUNDS = 16
_MOST_EFFORT = 4
_MOST_MINIMA = 16
_MOST_PASSES = 8
_SAME_POINT = 1e-4
_SEARCH_ACCURACY = 1e-3
FINAL_ACCURACY = 1e-6
_TIE = 1e-3
_ROUGH_TIE = 0.1
"""Minima whose χ² differ by less fit equally well: once they have converged, and before."""


class _Stopped(Exception):
    pass


class FitSearch:
    """Runs until `max_time` seconds at most, or until `is_interrupted` says so."""

    def __init__(self, residuals: Residuals, seed: int, max_time: float, is_interrupted: Callable[[], bool]) -> None:
        self.residuals = residuals
        self._rng = np.random.default_rng(seed)
        self._max_time = max_time
        self._is_interrupted = is_interrupted
        self._written = _written(residuals)
        self._points: Reals = np.empty((0, residuals.size))
        self._costs: Reals = np.empty(0)
        self.stop_reason = "no_progress"
        self.seconds = 0.0
        self.best: Reals | None = None
        """The best point so far, which another thread may read at any time."""

    def run(self) -> Reals:
        """The points of the unit box at which χ² has a minimum, the best first."""
        residuals = self.residuals
        first = np.vstack([self._written, self._random(7)])
        with phase("preparing the model"):
            residuals.refine(first, _SEARCH_ACCURACY)
            self._keep(first, residuals.costs(first))
        began = time.monotonic()
        with phase("fitting") as fitting:
            residuals.before_work = lambda: self._check(began, fitting)
            try:
                self._rounds(fitting)
            except _Stopped as stopped:
                self.stop_reason = str(stopped)
            residuals.before_work = lambda: None
            if not len(self._costs):
                raise bad_input("fit.free", "the model is not finite anywhere within these ranges; narrow them")
            good = self._points[self._costs < 2 * self._costs[0] + 100]
            minima = polished(residuals, good if self.stop_reason == "no_progress" else good[:1])
        self.best = minima[0]
        self.seconds = time.monotonic() - began
        return minima

    def _check(self, began: float, fitting: Phase) -> None:
        if self._is_interrupted():
            raise _Stopped("interrupted")
        if time.monotonic() - began > self._max_time:
            raise _Stopped("max_time")
        fitting.advance(0)

    def _rounds(self, fitting: Phase) -> None:
        self._refine(self._written[None])
        effort = 1.0
        fruitless = 0
        is_slow = self.residuals.is_slow
        for number in range(1, _MOST_ROUNDS + 1):
            fitting.name = f"fitting, round {number}"
            before = self._lowest
            size = effort * (_SLOW_EFFORT if is_slow else 1)
            self._refine(self._lengthened(size))
            self._refine(self._evolved(size))
            unscanned = self._lowest
            if len(self._costs):
                self._refine(self._scanned(size))
            if is_slow and not self._has_gained(unscanned) and self._leaves_only_noise():
                return
            fruitless = 0 if number == 1 or self._has_gained(before) else fruitless + 1
            patience = self._patience()
            if fruitless >= patience:
                return
            effort = effort if patience == 1 or number == 1 else min(2 * effort, _MOST_EFFORT)

    @property
    def _lowest(self) -> float:
        return float(self._costs.min(initial=np.inf))

    def _has_gained(self, before: float) -> bool:
        return self._lowest < before * (1 - 1e-3) - _TIE

    def _leaves_only_noise(self) -> bool:
        """If the readings' own errors say so, no other minimum can be much better."""
        return all(map(noise.has_errors, self.residuals.problem.data)) and self._patience() == 1

    def _patience(self) -> int:
        """How many rounds may find nothing better. A fit that leaves much of the signal may have missed a fringe."""
        residuals = self.residuals
        needs = [1]
        if not len(self._costs):
            return _MOST_PATIENCE
        for data, predicted in zip(residuals.problem.data, residuals.predicted(self._points[0]), strict=True):
            found = noise.agreement(data, predicted, residuals.freedom)
            if found.p_value < _DOUBTFUL or not noise.has_errors(data):
                is_much = np.nanmean(((data.readings - predicted) / noise.spreads(data)) ** 2) > _MUCH_LEFT**2
                needs.append(_MOST_PATIENCE if is_much else 2 if found.p_value < _DOUBTFUL else 1)
        return max(needs)

    def _random(self, count: float) -> Reals:
        return self._rng.random((round(count), self.residuals.size))

    def _evolved(self, effort: float) -> Reals:
        """The best members of a short run of DE/rand/1, whose population is still spread over several basins."""
        size = self.residuals.size
        members = max(round(effort * _MEMBERS_PER_PARAMETER * min(size + 1, 12) / 8) * 8, 8)
        settings = de.Settings("rand/1/bin", members, mutation=(0.3, 0.9), crossover=0.7)
        state = de.start(settings, [(0, 1)] * size, seed=int(self._rng.integers(2**32)))
        for _ in range(_GENERATIONS):
            state, trials = de.ask(state)
            state = de.tell(state, self.residuals.costs(trials))
        return _distinct(state.members[np.argsort(state.costs)], 0.01)[: max(round(effort * _STARTS / 2), 2)]

    def _lengthened(self, effort: float) -> Reals:
        points = self._starts(effort * _STARTS)
        ranks = self.residuals.length_ranks
        for count in np.unique([(ranks < horizon).sum() for horizon in _HORIZONS]):
            if count < len(ranks):
                shortest = ranks <= np.sort(ranks)[count - 1]
                points, _ = least_squares(partial(self.residuals, rows=shortest), points, 4, 1e-2)
        return points

    def _starts(self, count: float) -> Reals:
        """Data are mostly taken finely enough to show their fringes, so half of the starts are drawn towards slow
        dynamics, at every scale. A quarter are drawn towards the written values, and the rest lie anywhere.
        They are also mostly taken around a resonance, so half of the values lie where a column sweeps, if one does.
        """
        points = self._random(count)
        free = self.residuals.problem.free
        slow = np.array([np.nan if each.is_logarithmic else each.share_of(np.array(0.0)) for each in free])
        centres = np.resize([slow, self._written, slow, np.nan * slow], points.shape)
        drawn = centres + (points - centres) * _CLOSEST ** self._rng.random((len(points), 1))
        starts = np.where(np.isnan(drawn), points, drawn)
        for axis, each in enumerate(free):
            if each.windows:
                chosen = np.flatnonzero(self._rng.random(len(starts)) < 0.5)
                low, high = self._rng.choice(each.windows, len(chosen)).T
                starts[chosen, axis] = each.share_of(low + (high - low) * self._rng.random(len(chosen)))
        return starts

    def _scanned(self, effort: float) -> Reals:
        best = self._points[0]
        count = round(effort * _SCAN_POINTS)
        dips = []
        for axis in range(len(best)):
            line = np.tile(best, (count, 1))
            line[:, axis] = (np.arange(count) + self._rng.random()) / count
            costs = np.pad(self.residuals.costs(line), 1, constant_values=np.inf)
            is_dip = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
            is_dip &= np.abs(line[:, axis] - best[axis]) > 1 / count
            dips.append(line[is_dip][np.argsort(costs[1:-1][is_dip])[:_DIPS_OF_A_SCAN]])
        mirrors = self._mirrors(best)
        return np.vstack([*dips, mirrors[np.argsort(self.residuals.costs(mirrors))[: _STARTS // 2]]])

    def _mirrors(self, point: Reals) -> Reals:
        """The point with the signs of any of its values changed, where the ranges allow that."""
        free = self.residuals.problem.free
        flipped = np.array([each.share_of(-each.at(share)) for each, share in zip(free, point, strict=True)])
        may_flip = [each.low < 0 < each.high for each in free]
        if sum(may_flip) > 8:
            choices = np.vstack([np.eye(len(free)), np.ones(len(free)), self._random(256) < 0.5]) * may_flip
        else:
            choices = np.array(list(itertools.product(*([0, 1] if may else [0] for may in may_flip))))
        return np.where(choices, flipped, point)

    def _refine(self, starts: Reals) -> None:
        """A few steps for all, and more for the half that is ahead by then."""
        points, costs = least_squares(self.residuals, starts, 6, 1e-3)
        self._keep(points[costs.argmin()][None], costs.min()[None])
        ahead = _distinct(points[np.argsort(costs)], _SAME_POINT)[: max(len(starts) // 2, 2)]
        self._keep(*least_squares(self.residuals, ahead, 30, 1e-5))

    def _keep(self, points: Reals, costs: Reals) -> None:
        points = np.vstack([self._points, points])
        self._points, self._costs = _ranked(points, np.append(self._costs, costs), self._written, _ROUGH_TIE)
        if len(self._costs):
            self.best = self._points[0]
            report_progress(0.0, f"lowest χ² {self._lowest:.5g} over {self.residuals.count:,} readings")


def polished(residuals: Residuals, points: Reals) -> Reals:
    """The minima near these points at the final accuracy, with weights that are taken from the best until it settles.

    The likelihood has a steep ridge wherever the model denies a shot, so the first pass keeps to normal errors.
    """
    residuals.refine(points[:1], FINAL_ACCURACY)
    for number in range(_MOST_PASSES):
        before = points[0]
        residuals.reweigh(residuals.predicted(before), by_likelihood=number > 0)
        points, costs = _ranked(*least_squares(residuals, points, 30, 1e-10), _written(residuals), _TIE)
        points = points[costs < costs[0] + 100]
        if number and np.abs(points[0] - before).max() < 1e-8:
            break
    return points


def _written(residuals: Residuals) -> Reals:
    return np.array([each.share_of(np.array(each.written)) for each in residuals.problem.free])


def _ranked(points: Reals, costs: Reals, written: Reals, tie: float) -> tuple[Reals, Reals]:
    """Of minima that fit equally well, the one nearest to the written values comes first, and so is never lost."""
    order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
    if len(tied := order[costs[order] <= costs.min() * (1 + 1e-6 * tie) + tie]):
        order = np.append(tied[np.abs(points[tied] - written).sum(axis=1).argmin()], order)
    kept = _distinct(np.column_stack([points, costs])[order], _SAME_POINT, points.shape[1])[:_MOST_MINIMA]
    return kept[:, :-1], kept[:, -1]


def _distinct(points: Reals, distance: float, coordinates: int | None = None) -> Reals:
    """Those that lie further than `distance` from every earlier one, in one of their first `coordinates`."""
    kept: list[int] = []
    for index, point in enumerate(points[:, :coordinates]):
        if (np.abs(points[kept, :coordinates] - point).max(axis=1, initial=0) > distance).all():
            kept.append(index)
    return points[kept]
