"""Differential Evolution on measured costs, for a pulse of few numbers or without a start. It uses no model.

The engine makes most pulses of a round. A Gaussian process that is fitted to the readings makes the rest, tells the
engine what its members cost without their noise, and gives the best estimate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcde import de
from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.experiment.optimizer import OptimizerSettings
from qcde.pulses.space import PulseSpace
from qcde.search.calibration.gaussian_process import Surrogate
from qcde.search.calibration.method import ROUND_SIZE, Estimate
from qcde.search.checkpoint import Arrays, prefixed, under

_AUTO = {"method": "current-to-pbest/1/bin", "mutation": (0.4, 0.8), "crossover": 0.9, "pbest": 0.2}
_GUIDED_SHARE = 0.4
"""Of the pulses of a round, the share that the Gaussian process chooses."""
_FEWEST_TO_FIT = 8
_ENOUGH_TO_FIT = 60


class SurrogateEvolution:
    directions = None

    def __init__(self, settings: OptimizerSettings, arrays: Arrays) -> None:
        self._state = de.with_budget(de.State.from_arrays(under("de", arrays)), settings.max_evaluations)
        self._proposals: Reals = arrays["proposals"]
        self._polish = settings.polish

    @staticmethod
    def beginning(space: PulseSpace, settings: OptimizerSettings, centre: Reals) -> dict[str, Array]:
        """The arrays of a search that has not asked for anything."""
        try:
            engine = de.Settings(**_engine_settings(space, settings))
        except de.ArgumentError as error:
            raise bad_input(f"optimizer.{error.argument}", error.problem) from None
        state = de.start(engine, [(-1, 1)] * space.size, seed=settings.seed, x0=centre)
        return prefixed("de", state.to_arrays()) | {"proposals": np.empty((0, space.size))}

    def save(self) -> dict[str, Array]:
        return prefixed("de", self._state.to_arrays()) | {"proposals": self._proposals}

    @property
    def generations(self) -> int:
        return self._state.generations

    def ask(self) -> Reals:
        self._state, trials = de.ask(self._state)
        vectors = trials.copy()
        places = self._guided()
        vectors[places] = self._proposals[: len(places)]
        return vectors

    def tell(self, points: Reals, costs: Reals, count: int) -> Estimate:
        self._select(points[-count:], costs[-count:])
        read = ~np.isnan(costs)
        if read.sum() < _FEWEST_TO_FIT:
            return Estimate(de.estimate(self._state))
        surface = Surrogate(points[read], costs[read])
        previous = self._proposals[:1]
        best = self._follow(surface, len(costs)) if self._polish else de.estimate(self._state)
        cost = float(surface.mean(best[None])[0])
        if _is_premature(cost, costs[read], len(best)):
            return Estimate(points[np.nanargmin(costs)])
        # The bias is known only roughly, so it counts in full toward the uncertainty too. So does half of the gain
        # over the previous estimate, which no reading has confirmed yet and which is large while the search travels.
        bias = surface.optimism(np.random.default_rng(len(costs)), best) if self._polish else 0.0
        gain = abs(surface.mean(previous)[0] - cost) if len(previous) else 0.0
        return Estimate(best, cost + bias, math.hypot(surface.error(best[None])[0], max(bias, gain / 2)))

    def _guided(self) -> Array:
        """Which of the asked trials give way to the surface's proposals: those of the worst members."""
        batch = self._state.batch
        population = self._state.population
        if batch is None or batch.purpose != "trials":
            return np.empty(0, int)
        targets = batch.targets[len(batch.costs) :][: batch.asked]
        worst = population.ranking()[::-1][: len(self._proposals)]
        return np.isin(targets, worst).nonzero()[0][: len(worst)]

    def _select(self, vectors: Reals, costs: Reals) -> None:
        places = self._guided()
        of_trials = costs.copy()
        of_trials[places] = np.nan  # the engine's own trials in these places were never measured
        state = de.tell(self._state, of_trials)
        members = state.population.ranking()[::-1][: len(places)]
        places = places[: len(members)]
        won = costs[places] < state.costs[members]
        self._state = de.replace_members(state, members[won], vectors[places[won]], costs[places[won]])

    def _follow(self, surface: Surrogate, measurements: int) -> Reals:
        """Renews the proposals and the members' costs, and returns the best vector."""
        state = self._state
        rng = np.random.default_rng([self._state.seed, measurements])
        best = surface.best(rng)
        count = max(round(_GUIDED_SHARE * len(state.members)) - 1, 0)
        self._proposals = np.vstack([best, surface.probes(rng, best, count)])
        if not state.settings.noisy:
            read = np.isfinite(state.costs).nonzero()[0]
            self._state = de.replace_members(state, read, state.members[read], surface.mean(state.members[read]))
        return best


def _is_premature(cost: float, readings: Reals, size: int) -> bool:
    """A bowl with few readings can pass for noise, and the fit's best then lies far above theirs."""
    few = len(readings) < min((size + 1) * (size + 2), _ENOUGH_TO_FIT)
    return few and cost > np.partition(readings, 1)[1]


def _engine_settings(space: PulseSpace, settings: OptimizerSettings) -> dict[str, Any]:
    """The user's settings over defaults for a small budget."""
    given = dict(settings.engine)
    defaults: dict[str, Any] = {"population": ROUND_SIZE, "noisy": not settings.polish or "reread" in given}
    if given.get("init", "normal") == "normal":
        defaults["spread"] = default_spread(space, has_start=settings.start is not None)
    return defaults | (_AUTO if settings.method == "auto" else {"method": settings.method}) | given


def default_spread(space: PulseSpace, has_start: bool) -> float:
    """The width of the first round, as a share of each number's range.

    A simulated optimum is a few per cent off. Without one, pulses that begin weak grow into the weakest
    solution, and a formula, whose numbers say nothing of strength, has to be searched widely.
    """
    spread = 0.06 if has_start else 0.07 if space.is_amplitude.any() else 0.18
    # Errors in many numbers add up, so each may then move less.
    return spread * min(1, math.sqrt(6 / space.size))
