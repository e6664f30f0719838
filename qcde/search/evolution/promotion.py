"""The multi-fidelity part of the search: on which model pulses are judged, and when the best one is polished.

The population lives on the cheapest reduced model that can be trusted to rank pulses. A polish takes its best pulse
through the higher levels to the exact model. That also tests the level, and promotes the population if it fails.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, restored, saved
from qcde.search.planner import Purpose, Route
from qcde.search.reduced.models import ModelLevel, ReducedModels
from qcde.search.state import SearchState

_KEYS = {
    "lowest_rung": "lowest",
    "judging_rung": "judging",
    "fresh_cost": "fresh_cost",
    "promised_cost": "_promised_cost",
    "finished_cost": "_polished_cost",
    "finished_generation": "_polished_generation",
    "finish_work": "_polish_work",
    "climb_work": "_due_work",
}


class Promotion:
    def __init__(self, models: ReducedModels, state: SearchState) -> None:
        self._models = models
        self._state = state
        self.lowest = 0
        self.judging = next(index for index, level in enumerate(models.levels) if level.ranks)
        self.fresh_cost = np.inf
        """That of an unrefined pulse."""
        self._promised_cost = np.inf
        """What the judging level said of the pulse that was last polished."""
        self._polished_cost = np.inf
        self._polished_generation = 0
        """Where the search stood when a polish last ended."""
        self._polish_work = 0.0
        self._due_work = min(models.levels[-1].start_seconds, tuning.FIRST_PROMOTION_SECONDS)
        """The work at which the last polish began, and that at which a reduced model has earned another."""

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS)

    def restore(self, arrays: Arrays, size: int) -> None:
        """A population of vectors of this size, if saved with other reduced models, goes to a level that fits it."""
        levels = self._models.levels
        self.judging = len(levels)
        vars(self).update(restored(arrays, _KEYS, optional=_KEYS))
        if self.judging >= len(levels) or self.level.space.size != size:
            self.judging = self._models.level_with(size)
        self.lowest = min(self.lowest, self.judging)

    @property
    def level(self) -> ModelLevel:
        return self._models.levels[self.judging]

    @property
    def is_on_top(self) -> bool:
        return self.judging == len(self._models.levels) - 1

    def route(self, purpose: Purpose) -> Route:
        return Route(purpose, self.judging if purpose == "polish" else self.lowest, self.judging)

    def promote(self, for_good: bool) -> None:
        """Unless that is `for_good`, descents still begin on the lower levels."""
        self.judging += 1
        self.lowest = self.judging if for_good else self.lowest
        self._promised_cost = np.inf

    @property
    def _solved(self) -> float:
        """The cost on the judging level at which a pulse may well meet the goal."""
        return max(self._state.threshold, tuning.SOLVED, self.level.floor)

    def is_hopeless(self, cost: float) -> bool:
        return cost > max(tuning.HOPELESS, tuning.IN_SIGHT * self._solved)

    def ends_openings(self, cost: float) -> bool:
        """Whether they end now with a polish. On a reduced model a hopeless cost may be the model's fault."""
        is_last = self._state.generations + 1 == len(tuning.OPENING_STRENGTHS)
        return is_last and self.is_on_top != self.is_hopeless(cost)

    def deserves_polish(self, cost: float, closing: bool, has_more_to_try: bool) -> bool:
        """A polish is expensive, so unless the goal is in sight it is done ever more seldom."""
        state = self._state
        if not self.is_on_top:
            return self._deserves_higher_levels(cost, closing, has_more_to_try)
        in_sight = cost < self._solved * (tuning.IN_SIGHT if state.is_opening else tuning.IN_SIGHT_LATER)
        in_sight |= self._models.is_expensive and state.generations == 0 and cost < tuning.HOPELESS / 2
        if cost < tuning.ROUGH_MARGIN * self._polished_cost and (in_sight or closing):
            return True
        is_due = not state.is_opening and state.generations >= 2 * self._polished_generation
        may_wait = self.is_hopeless(cost) and state.generations < tuning.HOPELESS_GENERATIONS
        return is_due and not may_wait and bool(cost < np.inf)

    def _deserves_higher_levels(self, cost: float, closing: bool, has_more_to_try: bool) -> bool:
        """The last polish tells by what factor this level's costs differ from the exact ones.

        Short of the goal, polishes get no more work than the search on this level.
        """
        state = self._state
        is_first = self._promised_cost == np.inf
        expected = cost if is_first else cost * self._polished_cost / self._promised_cost
        is_promising = cost < max(self._solved * tuning.IN_SIGHT, state.cost / tuning.UNFAITHFUL)
        is_earned = state.work >= self._due_work and (not state.is_opening or (is_promising and not has_more_to_try))
        return (closing or is_earned or expected <= self._solved) and cost < tuning.SIGNIFICANT * self._promised_cost

    def begin_polish(self, cost: float) -> float:
        """The cost above which a polish that has converged on one level is not worth the next."""
        self._promised_cost = cost
        self._polish_work = self._state.work
        return np.inf if self.is_on_top else max(tuning.UNFAITHFUL * cost, tuning.IN_SIGHT * self._solved)

    def end_polish(self) -> None:
        state = self._state
        self._polished_cost = np.inf if state.violation else state.cost
        self._polished_generation = state.generations
        self._due_work = 2 * state.work - self._polish_work

    def is_borne_out(self, polished: float) -> bool:
        return self._promised_cost / tuning.UNFAITHFUL < polished < self._promised_cost * tuning.UNFAITHFUL

    def is_misleading(self, polished: float) -> bool:
        return max(polished, self._promised_cost) > tuning.MISLEADING * self.fresh_cost

    @property
    def is_level_solved(self) -> bool:
        return self._promised_cost <= max(tuning.LEVEL_SHARE_OF_THRESHOLD * self._state.threshold, self.level.floor)
