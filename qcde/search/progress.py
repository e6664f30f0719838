"""What a search tells of itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from qcde.arrays import Reals
from qcde.pulses.family import SplineTable

StopReason = Literal["goal", "max_time", "max_evaluations", "max_generations", "no_progress", "interrupted"]


class HistoryRow(NamedTuple):
    generation: int
    evaluations: int
    seconds: float
    infidelity: float
    """The best so far."""
    phase: Literal["de", "refinement"]


@dataclass(frozen=True, eq=False)
class Progress:
    """The best pulse so far, and what it has cost to find."""

    vector: Reals
    samples: Reals
    infidelity: float
    evaluations: int
    generations: int
    seconds: float
    budget_spent: float
    """The share, from 0 to 1, of whichever budget is nearest its end."""
    stop_reason: StopReason | None
    seconds_to_goal: float | None = None
    work: float = 0.0
    """Estimated seconds on one core, from counts of arithmetic."""
    violation: float = 0.0
    """The sum of the shares by which the pulse passes the limits of its constraints."""
    finishing: str | None = None
    """What is being done to a pulse that is good enough: "checking", "more levels" or "smoothing"."""
    family: SplineTable | None = None
    """For a family of gates, its pulses once they cover the range."""
    hardest_alone: float | None = None
    """What a search for one gate of a family reached, at the value where the family fared worst."""
