"""One stage of a refinement: a method on a model, which works on a batch of candidates in rounds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.search.local.candidates import Candidates

Trace = list[tuple[int, float]]
"""After each iteration, the evaluations used so far and the lowest cost."""


class Allowance(NamedTuple):
    """What one round may spend, and when it is done."""

    evaluations: int
    threshold: float
    patience: float
    """Estimated seconds that the search is willing to wait for a fall of the cost by a factor e."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage(ABC):
    objective: Objective
    space: PulseSpace
    seconds: float
    """The work of one evaluation of one candidate, as estimated."""
    batch: int = 1
    """Fewer candidates than this take as long as this many."""
    entering: float = 1.0
    """The share of the candidates, the best of the stage before, that it works on."""
    threshold_share: float = 1.0
    """The share of the search's threshold at which it is done."""
    faithful: bool = True
    """Whether its cost is that of the pulse as written, and so belongs in the history."""
    inert: Array | bool = False
    """The coordinates that its model ignores."""

    def begin(self, x: Reals) -> Candidates:
        return Candidates.at(x, self.objective.weights)

    def vectors(self, x: Reals) -> Reals:
        """The vectors of `space` that these candidates stand for."""
        return np.where(self.inert, self.space.rest, x)

    def side_by_side(self, candidates: Candidates) -> int:
        """The evaluations that share one pass through the interpreter."""
        return int(candidates.active.sum())

    @abstractmethod
    def least_evaluations(self, candidates: Candidates) -> int:
        """A round with fewer can do nothing."""

    @abstractmethod
    def advance(self, candidates: Candidates, allowance: Allowance) -> Trace:
        """Refine in place. A candidate that is done is no longer `active`."""
