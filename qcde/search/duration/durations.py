"""The durations that an experiment can take: any with `samples`, and whole samples with `sample_rate`."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import with_overrides

_MOST_SKIPPED = 64
"""Sample counts in a row that an experiment may refuse, as when its segments must divide them."""


class Durations:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        grid = experiment.problem.grid
        self.given = grid.duration
        self.sample = grid.dt if "sample_rate" in experiment.document["pulse"] else None
        """The time by which the duration moves; None where it is continuous."""
        self.at = lru_cache(maxsize=2)(self._at)
        """The experiment at a duration, or None if it cannot have that one."""

    def shorter(self, than: float, share: float) -> float | None:
        """A duration that is shorter by about `share`, and by one sample at least."""
        if self.sample is None:
            return _rounded(than * (1 - share))
        count = round(than / self.sample)
        wish = min(round(count * (1 - share)), count - 1)
        return self._nearest_allowed(wish, 1, count - 1)

    def longer(self, than: float, factor: float) -> float | None:
        if self.sample is None:
            return _rounded(than * factor)
        count = round(than / self.sample)
        return self._nearest_allowed(max(round(count * factor), count + 1), count + 1, math.inf)

    def _nearest_allowed(self, wish: int, fewest: int, most: float) -> float | None:
        assert self.sample is not None
        outward = (wish + sign * distance for distance in range(_MOST_SKIPPED) for sign in (1, -1))
        counts = (count for count in dict.fromkeys(outward) if fewest <= count <= most)
        durations = (float(f"{count * self.sample:.14g}") for count in itertools.islice(counts, _MOST_SKIPPED))
        return next((duration for duration in durations if self.at(duration)), None)

    def _at(self, duration: float) -> Experiment | None:
        if duration == self.given:
            return self._experiment
        unit = self._experiment.units.time
        # A pulse file to start from fits only its own duration.
        changes = {"pulse.duration": f"{duration!r} {unit}" if unit else duration, "optimizer.start": None}
        if self.sample is not None:
            changes["pulse.samples"] = None
        try:
            return with_overrides(self._experiment, changes)
        except InputError:
            return None


def _rounded(duration: float) -> float:
    return float(f"{duration:.5g}")


def stretched(samples: Reals, count: int) -> Reals:
    """The same pulse on `count` samples. None is averaged, as a mean across a wrap of a phase is wrong."""
    return samples[:, ((np.arange(count) + 0.5) * samples.shape[1] / count).astype(int)]
