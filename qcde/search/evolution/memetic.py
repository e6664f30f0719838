"""The default search: Differential Evolution in which every trial is refined before it is judged.

It opens with a few small generations of fresh starts, which settle an easy problem. Then a population of refined
pulses evolves, and a new one begins whenever it has stopped improving. Users set bounds from their hardware, so
the good strength of a pulse is unknown: draws try many, and children inherit their parent's.

The population lives on the cheapest reduced model that can be trusted to rank pulses. Its best are polished on
the exact model, and that shows when it has to be promoted to a higher level.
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
from qcde.search.evolution.population import NO_PARENT, Origins, RefinedPopulation
from qcde.search.evolution.variation import Parents, Variation
from qcde.search.executor import Executor, Job
from qcde.search.planner import Purpose, Route
from qcde.search.reduced.fewer_samples import transferred
from qcde.search.state import Phase

_KEYS = {
    **{"parents": "_parents", "operators": "_operators", "strengths": "_strengths", "outcomes": "_outcomes"},
    **{"finished_cost": "_polished_cost", "finished_generation": "_polished_generation"},
}
_LEVEL_KEYS = {
    **{"lowest_rung": "_lowest", "judging_rung": "_judging", "promised_cost": "_promised_cost", "starts": "_starts"},
    **{"fresh_cost": "_fresh_cost", "family_work": "_ansatz_work", "is_flat": "_is_flat"},
    **{"climb_work": "_promotion_work", "finish_work": "_polish_work"},
}


class Evolution:
    def __init__(self, executor: Executor, settings: OptimizerSettings, seed: int) -> None:
        self._executor = executor
        self._state = executor.state
        self._seed = seed
        self._planner = executor.planner
        self._models = executor.planner.models
        self._engine = de.Settings("rand/1/bin", **settings.engine)
        self._has_goal = settings.goal is not None
        self._max_generations = settings.max_generations
        self._start = None if settings.start is None else self._models.space.encode(settings.start)
        self._jobs: list[Job] = []
        self._parents: Array = np.empty(0, int)
        self._operators: Array = np.empty(0, int)
        self._strengths: Reals = np.empty(0)
        """The origins of the jobs' candidates."""
        self._outcomes = np.empty(0)
        """The best cost of each earlier population."""
        self._polished_cost = np.inf
        self._polished_generation = 0
        """Where the search stood when a polish last ended."""
        self._fresh_cost = np.inf
        self._ansatz_work = 0.0
        self._is_flat = False
        self._promotion_work = min(self._models.levels[-1].start_seconds, tuning.FIRST_PROMOTION_SECONDS)
        self._polish_work = 0.0
        """The work at which a cheap level has earned another polish, and that at which the last one began."""
        self._lowest = 0
        self._judge_on(next(index for index, level in enumerate(self._models.levels) if level.ranks))

    def _judge_on(self, level: int) -> None:
        """Begin a new population there."""
        self._judging = level
        self._space = self._models.levels[level].space
        self._variation = Variation(self._space, self._engine.mutation, self._engine.crossover)
        self._population = RefinedPopulation.empty(self._space.size, len(self._variation.operators))
        self._promised_cost = np.inf
        """What this level said of the pulse that was last polished."""
        self._starts: Reals = np.empty((0, self._space.size))
        """Pulses that wait to take the place of fresh draws."""
        count = self._planner.batch(self._route("trial"))
        self._size = self._engine.population or int(np.clip(2 * count, *tuning.POPULATION_RANGE))
        self._trials = count * max(2, -(-(self._engine.population or 0) // max(count // 2, 1)))

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def step(self) -> None:
        if not self._jobs:
            self._begin_generation()
        if self._state.is_solved or not self._state.remaining:
            return
        purpose = self._jobs[0].route.purpose
        running = 1 if self._is_smooth_ahead() else len(self._jobs)
        phase: Phase = "de" if purpose in ("trial", "ansatz") else "refinement"
        self._jobs[:running] = self._executor.advance(self._jobs[:running], phase)
        if not (all(job.done for job in self._jobs) or self._has_a_winner()):
            return
        jobs = self._jobs
        self._jobs = []
        if purpose == "ansatz":
            self._starts = np.concatenate([self._useful_winners(jobs), self._starts])
            self._begin_trials()
        elif purpose == "polish":
            self._take_polished(jobs[0])
        else:
            self._select(jobs)
        if not self._jobs:
            self._end_generation()

    def has_stalled(self, patient: bool) -> bool:
        """Whether whole populations keep ending where the best did. A `patient` search ends only on a flat cost."""
        if self.is_busy:
            return False
        if self._is_flat or (self._has_gathered and self._is_on_top and not patient):
            return True
        outcomes = self._outcomes
        if patient or len(outcomes) < 2:
            return False
        if self._has_goal:
            return bool(np.count_nonzero(tuning.SIGNIFICANT * outcomes <= outcomes.min()) >= 3)
        return outcomes[-1] > tuning.SIGNIFICANT * outcomes[:-1].min()

    def save(self) -> dict[str, Array]:
        own = saved(self, _KEYS | _LEVEL_KEYS)
        return own | prefixed("lineage", self._population.save()) | self._executor.save(self._jobs)

    def restore(self, arrays: Arrays) -> None:
        """A population that was saved with other reduced models, or with none, lives on the highest level that fits."""
        population = RefinedPopulation.restore(under("lineage", arrays))
        levels = self._models.levels
        values = restored(arrays, _KEYS | _LEVEL_KEYS, optional=_LEVEL_KEYS)
        judging = values.pop("_judging", len(levels))
        size = population.members.shape[1]
        if judging >= len(levels) or levels[judging].space.size != size:
            judging = self._models.level_with(size)
        self._lowest = min(values.pop("_lowest", 0), judging)
        self._judge_on(judging)
        vars(self).update(values)
        self._population = population.with_operators(len(self._variation.operators))
        self._jobs = self._executor.restore(arrays)

    @property
    def _is_opening(self) -> bool:
        return self._state.generations < len(tuning.OPENING_STRENGTHS)

    @property
    def _is_prescribed(self) -> bool:
        """Whether the user has said how this generation's fresh pulses are to be had."""
        has_start = self._state.generations == 0 and self._start is not None
        return bool(has_start or self._engine.init or self._engine.spread)

    @property
    def _is_on_top(self) -> bool:
        return self._judging == len(self._models.levels) - 1

    @property
    def _solved(self) -> float:
        """The cost on the judging level at which a pulse may well meet the goal."""
        return max(self._state.threshold, tuning.SOLVED, self._models.levels[self._judging].floor)

    @property
    def _has_gathered(self) -> bool:
        costs = self._population.costs
        return not self._is_opening and len(costs) >= self._size and costs[-1] <= costs[0] * (1 + tuning.FLAT)

    def _route(self, purpose: Purpose) -> Route:
        return Route(purpose, self._lowest, self._judging)

    @property
    def _is_smooth_in_sight(self) -> bool:
        """Whether the smooth starts, which are the first job of an opening, still descend and are near the goal."""
        smooth = self._jobs[0]
        return not smooth.done and smooth.candidates.cost.min() < tuning.IN_SIGHT[0] * self._state.threshold

    def _is_smooth_ahead(self) -> bool:
        """Whether the smooth starts are near the goal and lead the noisy ones, which then wait and free a core."""
        smooth, *noisy = self._jobs
        is_last_stage = smooth.route.purpose == "first" and smooth.stage + 1 == len(self._planner.stages(smooth.route))
        leads = all(smooth.candidates.cost.min() <= each.candidates.cost.min() for each in noisy)
        return is_last_stage and leads and self._is_smooth_in_sight

    def _has_a_winner(self) -> bool:
        """A noisy start that has solved its level does not count while a smooth one may yet do so."""
        smooth, *noisy = map(self._has_solved_its_level, self._jobs)
        return smooth or (any(noisy) and not self._is_smooth_in_sight)

    def _has_solved_its_level(self, job: Job) -> bool:
        threshold = self._state.threshold * self._planner.stages(job.route)[-1].threshold_share
        enough = threshold if self._is_on_top else max(threshold, self._state.cost / tuning.OUTRUN)
        return job.route.purpose == "first" and job.done and job.candidates.cost.min() <= enough

    def _begin_generation(self) -> None:
        state = self._state
        top = len(self._models.levels) - 1
        if state.generations == 0 and self._start is not None and not self._is_on_top:
            # A cheaper model would undo the fine work that a user's start may hold.
            self._executor.score(self._start[None], "de")
            self._jobs = [self._executor.begin(Route("polish", top, top), self._start[None])]
            return
        if self._are_ansatzes_due():
            self._ansatz_work = state.work + self._planner.ansatz_seconds(self._route("ansatz"))
            self._jobs = self._executor.begin_ansatzes(self._route("ansatz"), self._rng(1))
        if not self._jobs:
            self._begin_trials()
        if state.generations == 0:  # so that there is a pulse to write, however soon the search ends
            first = self._planner.stages(self._jobs[0].route)[0].vectors(self._jobs[0].candidates.x[:1])
            self._fresh_cost = self._executor.score(transferred(first, self._space, self._models.space), "de").costs[0]

    def _rng(self, *stream: int) -> Generator:
        return np.random.default_rng([self._seed, self._state.generations, *stream])

    def _are_ansatzes_due(self) -> bool:
        """They take a share of the work that has been done, or that the next start is about to take."""
        if self._is_prescribed:
            return False
        work = self._state.work + self._planner.start_seconds(self._route("first"))
        least = max(self._planner.ansatz_seconds(self._route("ansatz")), tuning.ANSATZ_SPACING * self._ansatz_work)
        if not self._ansatz_work and self._state.generations > 1 and self._is_hopeless(self._state.cost):
            return least < tuning.ANSATZ_SPACING * max(work, tuning.REDUCTION_SECONDS)
        return work >= least * (1 if self._models.is_expensive else tuning.ANSATZ_SPACING)

    def _useful_winners(self, ansatzes: list[Job]) -> Reals:
        """A winner that is hardly better than any other pulse would only displace a draw, which descends further."""
        populations = [job.candidates for job in ansatzes]
        costs = np.concatenate([each.cost for each in populations])
        ceiling = tuning.USEFUL_WINNER * costs.max(initial=self._fresh_cost, where=np.isfinite(costs))
        count = sum(each.cost.min() < ceiling for each in populations)
        return self._planner.winners(ansatzes[0].route, populations)[:count]

    def _is_hopeless(self, cost: float) -> bool:
        return cost > max(tuning.HOPELESS, tuning.IN_SIGHT[0] * self._solved)

    def _begin_trials(self) -> None:
        rng = self._rng()
        generation = self._state.generations
        route = self._route("first" if self._is_opening else "trial")
        count = self._planner.batch(route)
        if self._is_opening:
            x, origins = self._draw(
                rng, tuning.OPENING_STRENGTHS[generation] ** np.linspace(1, 0, count, endpoint=False)
            )
            if self._wants_noise():  # a second batch, for a second core
                x = np.concatenate([x, self._noise(rng, origins.strengths)])
                origins = Origins(*(np.tile(each, 2) for each in origins))
        else:
            strengths = tuning.WEAKEST_DRAW ** rng.random(self._trials)
            filling = len(self._population.costs) < self._size or generation == len(tuning.OPENING_STRENGTHS)
            x, origins = self._draw(rng, strengths) if filling else self._breed(rng, strengths)
        if taken := min(len(self._starts), -(-len(x) // 2)):
            x[:taken] = self._starts[:taken]
            self._starts = self._starts[taken:]
            origins.parents[:taken] = NO_PARENT
            origins.operators[:taken] = 0
        self._parents, self._operators, self._strengths = origins
        self._jobs = [self._executor.begin(route, x[first : first + count]) for first in range(0, len(x), count)]

    def _wants_noise(self) -> bool:
        """Noise makes rough pulses, so it has to wait for one smooth opening if that is cheap."""
        is_slow = self._planner.start_seconds(self._route("first")) > tuning.REDUCTION_SECONDS
        return self._models.is_expensive and not self._is_prescribed and (is_slow or self._state.generations > 0)

    def _draw(self, rng: Generator, strengths: Reals) -> tuple[Reals, Origins]:
        count = len(strengths)
        is_first = self._state.generations == 0
        start = None if self._start is None else transferred(self._start[None], self._models.space, self._space)[0]
        if self._engine.init or self._engine.spread:
            settings = replace(self._engine, population=count + 4)
            bounds = [(-1, 1)] * self._space.size
            x = de.ask(de.start(settings, bounds, seed=int(rng.integers(2**32)), x0=start))[1][-count:].copy()
        else:
            # Refinement keeps the roughness of its start, and an easy problem should get a smooth pulse.
            x = self._variation.draw(rng, strengths, smooth=is_first)
        if is_first and start is not None:
            x = start[None]
            strengths = strengths[:1]
        return x, Origins(np.full(len(x), NO_PARENT), np.zeros(len(x), int), strengths)

    def _noise(self, rng: Generator, strengths: Reals) -> Reals:
        """It mixes the states in the first opening, and varies in the others as the smooth draws do."""
        level = self._models.levels[self._judging]
        shares = level.mixing_strengths(np.sqrt(strengths / tuning.OPENING_STRENGTHS[0]))
        return self._variation.noise(rng, shares, level.cycles)

    def _breed(self, rng: Generator, untried: Reals) -> tuple[Reals, Origins]:
        population = self._population
        count = len(untried)
        operators = population.pick_operators(rng, count)
        parents = population.pick_parents(rng, count)
        inherited = population.strengths[parents]
        strengths = (inherited * 2 ** rng.normal(0, tuning.STRENGTH_DRIFT, count)).clip(tuning.WEAKEST_DRAW, 1)
        is_untried = (operators == 0) & (rng.random(count) < tuning.UNTRIED_STRENGTH_SHARE)
        strengths = np.where(is_untried, untried, strengths)
        x = self._variation.breed(
            rng, Parents(population.members, parents, population.pick_mates(rng, parents), strengths), operators
        )
        return x, Origins(parents, operators, np.where(operators == 0, strengths, inherited))

    def _select(self, jobs: list[Job]) -> None:
        taken = [job.done and (job is jobs[0] or not self._has_solved_its_level(jobs[0])) for job in jobs]
        population = self._population
        done = list(compress(jobs, taken))
        x = np.concatenate([self._planner.stages(job.route)[-1].vectors(job.candidates.x) for job in done])
        costs = np.concatenate([job.candidates.cost for job in done])
        arrived = np.repeat(taken, [len(job.candidates.x) for job in jobs])
        origins = Origins(self._parents[arrived], self._operators[arrived], self._strengths[arrived])
        population.select(x, costs, origins, self._size)
        population.grow_older()
        ends_budget = self._state.generations + 1 == self._max_generations
        closing = ends_budget or population.is_spent(self._size) or self._ends_openings_with_a_polish()
        is_latest = self._is_on_top and not closing
        best, cost = (x[np.argmin(costs)], costs.min()) if is_latest else (population.members[0], population.costs[0])
        if self._deserves_polish(cost, closing):
            job = self._executor.begin(self._route("polish"), best[None], self._space)
            ceiling = np.inf if self._is_on_top else max(tuning.UNFAITHFUL * cost, tuning.IN_SIGHT[0] * self._solved)
            self._jobs = [replace(job, ceiling=ceiling)]
            self._parents = np.array([population.place_of(best)])
            self._promised_cost = cost
            self._polish_work = self._state.work

    def _ends_openings_with_a_polish(self) -> bool:
        """On a cheap level a hopeless cost may be the level's fault, which a polish shows. On the top one it is not."""
        is_last = self._state.generations + 1 == len(tuning.OPENING_STRENGTHS)
        return is_last and self._is_on_top != self._is_hopeless(self._population.costs[0])

    def _deserves_polish(self, cost: float, closing: bool) -> bool:
        """Polishing a single pulse is expensive, so unless the goal is in sight it is done ever more seldom."""
        in_sight = cost < self._solved * tuning.IN_SIGHT[not self._is_opening]
        if not self._is_on_top:
            return self._is_worth_promoting(cost, closing)
        if cost < tuning.ROUGH_MARGIN * self._polished_cost and (in_sight or closing):
            return True
        is_due = not self._is_opening and self._state.generations >= 2 * self._polished_generation
        may_wait = self._is_hopeless(cost) and self._state.generations < tuning.HOPELESS_GENERATIONS
        return is_due and not may_wait and bool(cost < np.inf)

    def _is_worth_promoting(self, cost: float, closing: bool) -> bool:
        """The last polish tells by what factor this level's costs differ from the exact ones.

        Short of the goal, polishes get no more work than the search on this level.
        """
        solved = self._solved
        is_first = self._promised_cost == np.inf
        expected = cost if is_first else cost * self._polished_cost / self._promised_cost
        is_promising = cost < max(solved * tuning.IN_SIGHT[0], self._state.cost / tuning.UNFAITHFUL)
        is_earned = self._state.work >= self._promotion_work and (is_promising or not self._is_opening)
        return (closing or is_earned or expected <= solved) and cost < tuning.SIGNIFICANT * self._promised_cost

    def _take_polished(self, job: Job) -> None:
        x = job.candidates.x
        cost = job.candidates.cost[0]
        space = self._planner.stages(job.route)[job.stage].space
        self._polished_cost = self._state.cost
        self._polished_generation = self._state.generations
        self._promotion_work = 2 * self._state.work - self._polish_work
        if self._state.violation:
            self._polished_cost = np.inf
        if job.route.judging != self._judging:  # the user's start
            self._starts = transferred(x, space, self._space)
        elif self._is_on_top:
            self._population.improve(self._parents[0], x[0], cost)
        elif not self._promised_cost / tuning.UNFAITHFUL < cost < self._promised_cost * tuning.UNFAITHFUL:
            is_misleading = max(cost, self._promised_cost) > tuning.MISLEADING * self._fresh_cost
            self._promote(np.empty((0, self._space.size)) if is_misleading else self._population.members[1:2])
            self._starts = np.concatenate([transferred(x, space, self._space), self._starts])
            self._lowest = self._judging if is_misleading else self._lowest
        elif self._promised_cost <= max(
            tuning.LEVEL_SHARE_OF_THRESHOLD * self._state.threshold, self._models.levels[self._judging].floor
        ):
            self._promote(self._population.members[1:2])

    def _promote(self, immigrants: Reals) -> None:
        """Judge on the next level, where these members of the present population are refined again."""
        lower = self._space
        self._judge_on(self._judging + 1)
        self._starts = transferred(immigrants, lower, self._space)

    def _end_generation(self) -> None:
        state = self._state
        population = self._population
        if self._has_gathered and self._is_on_top and state.remaining:
            self._is_flat = self._are_draws_alike()
        state.generations += 1
        state.spend(0, state.marks[-1][-1])
        if self._is_opening or not population.is_spent(self._size):
            return
        if self._is_on_top:
            self._outcomes = np.append(self._outcomes, population.costs[0])
            self._judge_on(self._judging)
        else:
            self._promote(population.members[: self._size // 4])

    def _are_draws_alike(self) -> bool:
        """A population gathers on a flat cost, but also in a wide basin. Unrefined pulses tell which it is."""
        count = min(tuning.FLATNESS_DRAWS, self._executor.scores_a_round, self._state.remaining)
        costs = self._executor.score(self._variation.draw(self._rng(2), np.ones(count)), "de").costs
        return bool(costs.max() <= self._state.cost * (1 + tuning.FLAT))
