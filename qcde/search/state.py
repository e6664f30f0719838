"""The best point of a search, what has been spent on it, and the record of both."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qcde.arrays import Array, Reals
from qcde.search.checkpoint import Arrays, restored, saved
from qcde.search.tuning import NOTABLE_GAIN, OPENING_STRENGTHS

Phase = Literal["de", "refinement"]

RESOLUTION = 2e-13
"""Below this an infidelity is rounding error."""

_KEYS = {"best": "x", **{key: key for key in ("cost", "violation", "work", "record", "record_work")}}


@dataclass(eq=False)
class SearchState:
    x: Reals
    threshold: float
    """The cost at which the search is over."""
    max_evaluations: int | None
    cost: float = np.inf
    violation: float = 0.0
    evaluations: int = 0
    generations: int = 0
    work: float = 0.0
    """Estimated seconds on one core."""
    record: float = np.inf
    record_work: float = 0.0
    """The cost and the work when the cost last fell by a notable share."""
    marks: list[tuple[int, int, float, Phase]] = field(default_factory=list)
    """Generation, evaluations, best cost and phase, at moments of the step that is under way."""

    @property
    def remaining(self) -> int:
        return 2**62 if self.max_evaluations is None else self.max_evaluations - self.evaluations

    @property
    def is_opening(self) -> bool:
        return self.generations < len(OPENING_STRENGTHS)

    @property
    def is_solved(self) -> bool:
        return self.cost <= self.threshold and not self.violation

    def offer(self, x: Reals, cost: float, violation: float) -> None:
        """Deb's rule: the smaller violation wins, and among equals the lower cost."""
        if cost < np.inf and (self.cost == np.inf or (violation, cost) < (self.violation, self.cost)):
            self.x = x.copy()
            self.cost = float(cost)
            self.violation = float(violation)

    def spend(self, evaluations: int, phase: Phase, work: float = 0.0) -> None:
        self.evaluations += evaluations
        self.work += work
        if self.cost < NOTABLE_GAIN * self.record or (self.is_solved and self.cost < self.record):
            self.record = self.cost
            self.record_work = self.work
        self.marks.append((self.generations, self.evaluations, self.cost, phase))

    def save(self) -> dict[str, Array]:
        return {**saved(self, _KEYS), "counts": np.array([self.evaluations, self.generations])}

    def restore(self, arrays: Arrays) -> None:
        shape = self.x.shape
        vars(self).update(restored(arrays, _KEYS, optional=_KEYS.keys() - {"best"}))
        self.x = self.x.reshape(shape)
        self.evaluations, self.generations = arrays["counts"].tolist()
        if "cost" not in arrays:
            self.cost, self.work = arrays["measures"].tolist()


def threshold_for(goal: float | None) -> float:
    """A little under the goal, so that the replay, with its own rounding, meets it too."""
    return max(0 if goal is None else max(goal - 5e-10, goal / 2), RESOLUTION)
