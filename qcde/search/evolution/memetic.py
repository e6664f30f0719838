"""The default search: Differential Evolution in which every trial is refined before it is judged.

It opens with a few small generations of initial guesses, which settle an easy problem. Then a population of refined
pulses evolves, and a new one begins whenever it has stopped improving. A generation runs through its parts in turn:

    ansatzes, if due  →  guesses or children  →  descent  →  selection  →  polish of the best, if due

`guesses` says where a descent begins, `population` who breeds and survives, and `promotion` on which model.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.random import Generator

from qcde import de
from qcde.arrays import Array, Reals
from qcde.experiment.optimizer import OptimizerSettings
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, prefixed, restored, saved, under
from qcde.search.evolution.guesses import InitialGuesses
from qcde.search.evolution.population import Origins, Population
from qcde.search.evolution.promotion import Promotion
from qcde.search.evolution.variation import Variation
from qcde.search.executor import Executor, Job
from qcde.search.reduced.fewer_samples import transferred
from qcde.search.state import Phase

_KEYS = {"outcomes": "_outcomes", "is_flat": "_is_flat"}
_EXPENSIVE_SCORE = 0.5
"""In estimated seconds."""


class Evolution:
    def __init__(self, executor: Executor, settings: OptimizerSettings, seed: int) -> None:
        self._executor = executor
        self._state = executor.state
        self._planner = executor.planner
        self._settings = settings
        self._seed = seed
        self._engine = de.Settings("rand/1/bin", **settings.engine)
        self._promotion = Promotion(executor.planner.models, executor.state)
        self._guesses = InitialGuesses(executor, self._promotion, self._engine, settings.start)
        self._jobs: list[Job] = []
        self._origins = Origins.fresh(np.empty(0))
        self._outcomes = np.empty(0)
        """The best cost of each earlier population."""
        self._is_flat = False
        self._begin_population()

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def step(self) -> None:
        if not self._jobs:
            self._begin_generation()
        if self._state.is_solved or not self._state.remaining:
            return
        jobs = self._jobs
        purpose = jobs[0].route.purpose
        running = 1 if self._is_smooth_ahead() else len(jobs)
        phase: Phase = "de" if purpose in ("trial", "ansatz") else "refinement"
        jobs[:running] = self._executor.advance(jobs[:running], phase)
        if not (all(job.done for job in jobs) or self._has_a_winner()):
            return
        self._jobs = []
        if purpose == "ansatz":
            self._guesses.take_winners(jobs)
            self._begin_descents()
        elif purpose == "polish":
            self._take_polished(jobs[0])
        else:
            self._polish_if_due(*self._select(jobs))
        if not self._jobs:
            self._end_generation()

    def score_what_is_left(self) -> None:
        """When time is up. Where exact scores are expensive and so rare, the best pulse may have had none yet."""
        models = self._planner.models
        jobs = [job for job in self._jobs if job.unscored_work and job.cost < self._state.cost]
        if not jobs or models.exact.work.value < _EXPENSIVE_SCORE or not self._state.remaining:
            return
        job = min(jobs, key=lambda each: each.cost)
        stage = self._planner.stages(job.route)[job.stage]
        best = stage.vectors(job.candidates.x[[np.argmin(job.candidates.cost)]])
        self._executor.score(transferred(best, stage.space, models.space), "refinement")

    def has_stalled(self, patient: bool) -> bool:
        """Whether whole populations keep ending where the best did. A `patient` search ends only on a flat cost."""
        if self.is_busy:
            return False
        if self._is_flat or (self._has_gathered and not patient):
            return True
        outcomes = self._outcomes
        if patient or len(outcomes) < 2:
            return False
        if self._settings.goal is not None:
            return bool(np.count_nonzero(tuning.SIGNIFICANT * outcomes <= outcomes.min()) >= 3)
        return outcomes[-1] > tuning.SIGNIFICANT * outcomes[:-1].min()

    def save(self) -> dict[str, Array]:
        parts = self._promotion.save() | self._guesses.save() | self._executor.save(self._jobs)
        return saved(self, _KEYS) | self._origins._asdict() | prefixed("lineage", self._population.save()) | parts

    def restore(self, arrays: Arrays) -> None:
        population = Population.restore(under("lineage", arrays))
        self._promotion.restore(arrays, population.members.shape[1])
        self._begin_population()
        self._population = population.with_operators(len(self._variation.operators))
        self._guesses.restore(arrays)
        self._origins = Origins(*(np.array(arrays[key]) for key in Origins._fields))
        self._jobs = self._executor.restore(arrays)
        vars(self).update(restored(arrays, _KEYS, optional=["is_flat"]))

    def _rng(self, *stream: int) -> Generator:
        return np.random.default_rng([self._seed, self._state.generations, *stream])

    @property
    def _has_gathered(self) -> bool:
        costs = self._population.costs
        is_full = self._promotion.is_on_top and not self._state.is_opening and len(costs) >= self._size
        return is_full and costs[-1] <= costs[0] * (1 + tuning.FLAT)

    def _begin_population(self, immigrants: Reals | None = None) -> None:
        """On the judging level. The `immigrants`, vectors of its space, are refined before any other guess."""
        space = self._promotion.level.space
        self._variation = Variation(space, self._engine.mutation, self._engine.crossover)
        self._population = Population.empty(space.size, len(self._variation.operators))
        self._guesses.waiting = np.empty((0, space.size)) if immigrants is None else immigrants
        batch = self._planner.batch(self._promotion.route("trial"))
        asked = self._engine.population or 0
        self._size = asked or int(np.clip(2 * batch, *tuning.POPULATION_RANGE))
        self._trials = batch * max(2, -(-asked // max(batch // 2, 1)))

    def _begin_generation(self) -> None:
        models = self._planner.models
        warm_start = self._guesses.warm_start
        if warm_start is not None and not self._promotion.is_on_top:
            self._executor.score(warm_start, "de")
            self._jobs = [self._executor.begin(self._planner.warm_route(warm_start), warm_start, models.space)]
            return
        self._jobs = self._guesses.begin_ansatzes(self._rng(1))
        if not self._jobs:
            self._begin_descents()
        if self._state.generations == 0:  # so that there is a pulse to write, however soon the search ends
            stage = self._planner.stages(self._jobs[0].route)[0]
            first = transferred(stage.vectors(self._jobs[0].candidates.x[:1]), stage.space, models.space)
            self._promotion.fresh_cost = self._executor.score(first, "de").costs[0]

    def _begin_descents(self) -> None:
        rng = self._rng()
        route = self._promotion.route("first" if self._state.is_opening else "trial")
        batch = self._planner.batch(route)
        if self._state.is_opening:
            x, origins = self._guesses.opening(rng, batch)
        else:
            strengths = tuning.WEAKEST_DRAW ** rng.random(self._trials)
            is_first = self._state.generations == len(tuning.OPENING_STRENGTHS)
            if is_first or len(self._population.costs) < self._size:
                x, origins = self._guesses.drawn(rng, strengths)
            else:
                x, origins = self._population.breed(rng, self._variation, strengths)
        known = self._guesses.put_waiting_into(x, origins)
        self._origins = origins
        self._jobs = [
            self._executor.begin(route._replace(variant=int(first < known)), x[first : first + batch])
            for first in range(0, len(x), batch)
        ]

    # An opening may have two jobs: smooth guesses first, and noisy ones. A smooth pulse is worth waiting for.

    def _is_smooth_in_sight(self) -> bool:
        smooth = self._jobs[0]
        return not smooth.done and smooth.cost < tuning.IN_SIGHT * self._state.threshold

    def _is_smooth_ahead(self) -> bool:
        smooth = self._jobs[0]
        is_last_stage = smooth.route.purpose == "first" and smooth.stage + 1 == len(self._planner.stages(smooth.route))
        return is_last_stage and smooth.cost <= min(job.cost for job in self._jobs) and self._is_smooth_in_sight()

    def _has_a_winner(self) -> bool:
        if self._jobs[0].route.purpose == "ansatz":
            return min(job.cost for job in self._jobs) <= tuning.ANSATZ_ENOUGH
        smooth, *noisy = map(self._has_solved_its_level, self._jobs)
        return smooth or (any(noisy) and not self._is_smooth_in_sight())

    def _has_solved_its_level(self, job: Job) -> bool:
        enough = self._state.threshold * self._planner.stages(job.route)[-1].threshold_share
        if not self._promotion.is_on_top and job.unscored_work == 0:
            enough = max(enough, self._state.cost / tuning.OUTRUN)
        return job.route.purpose == "first" and job.done and job.cost <= enough

    def _select(self, jobs: list[Job]) -> tuple[Reals, float]:
        """Let the refined pulses challenge the members, and give the best of them with its cost."""
        is_settled = self._has_solved_its_level(jobs[0])
        taken = [job.done and (job is jobs[0] or not is_settled) for job in jobs]
        done = list(compress(jobs, taken))
        x = np.concatenate([self._planner.stages(job.route)[-1].vectors(job.candidates.x) for job in done])
        costs = np.concatenate([job.candidates.cost for job in done])
        arrived = np.repeat(taken, [len(job.candidates.x) for job in jobs])
        self._population.select(x, costs, Origins(*(each[arrived] for each in self._origins)), self._size)
        return x[np.argmin(costs)], costs.min()

    def _polish_if_due(self, best: Reals, cost: float) -> None:
        promotion = self._promotion
        population = self._population
        is_last = self._state.generations + 1 == self._settings.max_generations
        closing = is_last or population.is_spent(self._size) or promotion.ends_openings(population.costs[0])
        if closing or not promotion.is_on_top:
            best = population.members[0]
            cost = population.costs[0]
        if promotion.deserves_polish(cost, closing, self._guesses.has_more_to_try):
            job = self._executor.begin(promotion.route("polish"), best[None], promotion.level.space)
            self._jobs = [replace(job, ceiling=promotion.begin_polish(cost))]
            self._origins = self._origins._replace(parents=np.array([population.place_of(best)]))

    def _take_polished(self, job: Job) -> None:
        promotion = self._promotion
        x = job.candidates.x
        space = self._planner.stages(job.route)[job.stage].space
        promotion.end_polish()
        if job.route.judging != promotion.judging:  # the warm start
            self._guesses.waiting = transferred(x, space, promotion.level.space)
        elif promotion.is_on_top:
            self._population.improve(self._origins.parents[0], x[0], job.cost)
        elif not promotion.is_borne_out(job.cost):
            is_misleading = promotion.is_misleading(job.cost)
            self._promote(slice(0) if is_misleading else slice(1, 2), for_good=is_misleading)
            self._guesses.waiting = np.vstack([transferred(x, space, promotion.level.space), self._guesses.waiting])
        elif promotion.is_level_solved:
            self._promote(slice(1, 2))

    def _promote(self, members: slice, for_good: bool = False) -> None:
        """Judge on the next level, where these members are refined again."""
        lower = self._promotion.level.space
        self._promotion.promote(for_good)
        self._begin_population(transferred(self._population.members[members], lower, self._promotion.level.space))

    def _end_generation(self) -> None:
        state = self._state
        if self._has_gathered and state.remaining:
            self._is_flat = self._guesses.are_all_alike(self._rng(2))
        state.generations += 1
        state.spend(0, state.marks[-1][-1])
        if state.is_opening or not self._population.is_spent(self._size):
            return
        if self._promotion.is_on_top:
            self._outcomes = np.append(self._outcomes, self._population.costs[0])
            self._begin_population()
        else:
            self._promote(slice(self._size // 4))
