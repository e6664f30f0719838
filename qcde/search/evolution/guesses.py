"""The initial guesses of the search: a warm start, random draws, noise, and the winners of the ansatzes.

Users set bounds from their hardware, so the strength of a good pulse is unknown, and the draws try many.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from qcde import de
from qcde.arrays import Array, Reals
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, restored, saved
from qcde.search.evolution.draws import band_limited_noise, draw
from qcde.search.evolution.population import NO_PARENT, Origins
from qcde.search.evolution.promotion import Promotion
from qcde.search.executor import Executor, Job
from qcde.search.local.descent import height
from qcde.search.reduced.fewer_samples import transferred

_KEYS = {"starts": "waiting", "family_work": "_ansatz_work"}


class InitialGuesses:
    def __init__(self, executor: Executor, promotion: Promotion, engine: de.Settings, start: Reals | None) -> None:
        self._executor = executor
        self._state = executor.state
        self._planner = executor.planner
        self._models = executor.planner.models
        self._promotion = promotion
        self._engine = engine
        self._start = None if start is None else self._models.space.encode(start)[None]
        self._ansatz_work = 0.0
        """The work at which the ansatzes had last been searched."""
        self.waiting: Reals = np.empty((0, promotion.level.space.size))
        """Pulses that are to take the place of draws."""

    def save(self) -> dict[str, Array]:
        return saved(self, _KEYS)

    def restore(self, arrays: Arrays) -> None:
        vars(self).update(restored(arrays, _KEYS, optional=_KEYS))

    @property
    def warm_start(self) -> Reals | None:
        """The user's pulse as a batch of one, in the generation that refines it."""
        return self._start if self._state.generations == 0 else None

    @property
    def _is_prescribed(self) -> bool:
        """Whether the user has said how this generation's guesses are to be had."""
        return bool(self.warm_start is not None or self._engine.init or self._engine.spread)

    @property
    def _are_ansatzes_first(self) -> bool:
        """Their winners are weak and smooth, which spares an expensive polish more than they take."""
        seconds = self._planner.ansatz_seconds(self._promotion.route("ansatz"))
        return seconds < 2 * self._models.levels[-1].objective.work.gradient

    @property
    def has_more_to_try(self) -> bool:
        """Whether guesses are still to come that cost less than one descent on the problem's own model."""
        seconds = self._planner.ansatz_seconds(self._promotion.route("ansatz"))
        are_to_come = not (self._ansatz_work or self._is_prescribed) and seconds < self._models.levels[-1].start_seconds
        return are_to_come or len(self.waiting) > 0

    def opening(self, rng: Generator, batch: int) -> tuple[Reals, Origins]:
        """A batch of draws, and on an expensive problem one of noise, for a second core."""
        level = self._promotion.level
        if self.warm_start is not None:
            x = transferred(self.warm_start, self._models.space, level.space)
            return x, Origins.fresh(np.array(tuning.OPENING_STRENGTHS[:1]))
        strengths = tuning.OPENING_STRENGTHS[self._state.generations] ** np.linspace(1, 0, batch, endpoint=False)
        x, origins = self.drawn(rng, strengths)
        if not self.wants_noise():
            return x, origins
        shares = level.mixing_strengths(np.sqrt(strengths / tuning.OPENING_STRENGTHS[0]))
        noise = band_limited_noise(rng, level.space, shares, level.cycles)
        return np.concatenate([x, noise]), Origins.fresh(np.tile(strengths, 2))

    def wants_noise(self) -> bool:
        """Noise makes rough pulses, so it has to wait for one smooth opening if that is cheap or has a shape."""
        is_slow = self._planner.start_seconds(self._promotion.route("first")) > tuning.REDUCTION_SECONDS
        is_free = any(each.shape.name == "piecewise" for each in self._promotion.level.space.controls)
        has_winners = self._are_ansatzes_first and len(self.waiting) > 0 and self._state.generations == 0
        is_allowed = self._models.is_expensive and not (self._is_prescribed or has_winners)
        return is_allowed and (self._state.generations > 0 or (is_slow and is_free))

    def drawn(self, rng: Generator, strengths: Reals) -> tuple[Reals, Origins]:
        space = self._promotion.level.space
        if self._is_prescribed:
            start = None if self._start is None else transferred(self._start, self._models.space, space)[0]
            settings = replace(self._engine, population=len(strengths) + 4)
            engine = de.start(settings, [(-1, 1)] * space.size, seed=int(rng.integers(2**32)), x0=start)
            return de.ask(engine)[1][4:].copy(), Origins.fresh(strengths)
        # A descent keeps the roughness of its start, and an easy problem should get a smooth pulse.
        return draw(rng, space, strengths, smooth=self._state.generations == 0), Origins.fresh(strengths)

    def put_waiting_into(self, x: Reals, origins: Origins) -> int:
        """They take the place of at most half of these trials. It gives the count of those that are not random."""
        count = min(len(self.waiting), -(-len(x) // 2))
        x[:count] = self.waiting[:count]
        origins.parents[:count] = NO_PARENT
        origins.operators[:count] = 0
        self.waiting = self.waiting[count:]
        return count or int(self.warm_start is not None)

    def begin_ansatzes(self, rng: Generator) -> list[Job]:
        """A job for each if they are due. They take a share of the work so far, or of that of the next descent."""
        state = self._state
        route = self._promotion.route("ansatz")
        seconds = self._planner.ansatz_seconds(route)
        work = state.work + self._planner.start_seconds(self._promotion.route("first"))
        least = max(seconds, tuning.ANSATZ_SPACING * self._ansatz_work)
        if not self._ansatz_work and self._are_ansatzes_first:
            is_due = True
        elif not self._ansatz_work and state.generations > 1 and self._promotion.is_hopeless(state.cost):
            is_due = least < tuning.ANSATZ_SPACING * max(work, tuning.REDUCTION_SECONDS)
        else:
            is_due = work >= least * (1 if self._models.is_expensive else tuning.ANSATZ_SPACING)
        if self._is_prescribed or len(self.waiting) or not is_due:
            return []
        self._ansatz_work = state.work + seconds
        return self._executor.begin_ansatzes(route, rng)

    def take_winners(self, ansatzes: list[Job]) -> None:
        """A winner that is hardly better than any other pulse would only displace a draw, which descends further."""
        populations = [job.candidates for job in ansatzes]
        costs = np.concatenate([each.cost for each in populations])
        worst = height(costs.max(initial=self._promotion.fresh_cost, where=np.isfinite(costs)))
        self._ansatz_work = max(self._ansatz_work, self._state.work)
        count = sum(height(job.cost) < worst + np.log(tuning.USEFUL_WINNER) for job in ansatzes)
        self.waiting = np.concatenate([self._planner.winners(ansatzes[0].route, populations)[:count], self.waiting])

    def are_all_alike(self, rng: Generator) -> bool:
        """A population gathers on a flat cost, but also in a wide basin. Unrefined pulses tell which it is."""
        count = min(tuning.FLATNESS_DRAWS, self._executor.scores_a_round, self._state.remaining)
        costs = self._executor.score(draw(rng, self._models.space, np.ones(count)), "de").costs
        return bool(costs.max() <= self._state.cost * (1 + tuning.FLAT))
