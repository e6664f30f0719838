"""Scoring and refinement as tasks for a pool. Each task is a pure function, of a size that the problem alone sets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.objective.objective import Scores
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.checkpoint import Arrays, prefixed, restored, saved, under
from qcde.search.local import restoration
from qcde.search.local.candidates import Candidates
from qcde.search.local.stage import Allowance, Stage, Trace
from qcde.search.parallel.pool import Pool
from qcde.search.planner import Planner, Route
from qcde.search.reduced.fewer_samples import transferred
from qcde.search.state import RESOLUTION, Phase, SearchState

_JOB_KEYS = {"stage": "stage", "unscored_work": "unscored_work", "ceiling": "ceiling"}
_ROUTE_KEYS = {
    **{"purpose": "purpose", "lowest_rung": "lowest", "judging_rung": "judging"},
    **{"variant": "variant", "weight": "weight", "preference": "preference"},
}
_RELEASED_PURPOSES = {"finish": "polish", "family": "ansatz", "gentle": "smoothing"}


@dataclass(frozen=True, eq=False)
class Job:
    """A batch on its way through the stages of one route."""

    route: Route
    stage: int
    candidates: Candidates
    unscored_work: float = 0.0
    """Estimated seconds since its best pulse was last scored on the exact model."""
    ceiling: float = math.inf
    """A polish that converges above this cost on one level is not worth the more expensive ones."""

    @property
    def done(self) -> bool:
        return not self.candidates.active.any()

    @property
    def cost(self) -> float:
        return float(self.candidates.cost.min())


class _Round(NamedTuple):
    job: Job
    allowance: Allowance


class _Outcome(NamedTuple):
    job: Job
    trace: Trace
    """Empty if the allowance was too small for anything."""
    work: float = 0.0
    scored: tuple[Reals, float, float] | None = None
    """The best vector, with its exact cost and violation."""


class Executor:
    def __init__(self, planner: Planner, pool: Pool, state: SearchState) -> None:
        self.planner = planner
        self.state = state
        self._pool = pool
        self._score_seconds = planner.models.exact.work.value
        self.starved = False
        """Whether the evaluations that are left are too few for another iteration."""
        self.latest: tuple[Reals, float, float] | None = None
        """The vector that a job last had scored on the exact model, with its cost and violation."""

    @property
    def scores_a_round(self) -> int:
        fitting = int(tuning.ROUND_SECONDS / self._score_seconds)
        return fitting // 32 * 32 or (32 if fitting > 4 else 8)

    def score(self, x: Reals, phase: Phase | None = None) -> Scores:
        """On the exact model. With a `phase`, the evaluations are entered in the history under it."""
        together = min(max(2 ** math.ceil(math.log2(tuning.TASK_SECONDS / self._score_seconds)), 16), 1024)
        parts = [x[first : first + together] for first in range(0, len(x), together)]
        x, costs, violations = map(np.concatenate, zip(*self._pool.map(self.planner, _score, parts), strict=True))
        best = np.lexsort((costs, violations))[0] if violations.any() else np.argmin(costs)
        self.state.offer(x[best], costs[best], violations[best])
        if phase:
            self.state.spend(len(x), phase, len(x) * self._score_seconds)
        return Scores(costs, violations)

    def on(self, planner: Planner, state: SearchState) -> Executor:
        """For another search in the same pool."""
        return Executor(planner, self._pool, state)

    def begin(self, route: Route, x: Reals, space: PulseSpace | None = None) -> Job:
        """`x` is in `space`, or by default in that of the route's first stage."""
        stage = self.planner.stages(route)[0]
        return Job(route, 0, stage.begin(transferred(x, space or stage.space, stage.space)))

    def begin_ansatzes(self, route: Route, rng: np.random.Generator) -> list[Job]:
        """A job for each ansatz of pulses, if the evaluations that are left can pay for them."""
        ansatzes = self.planner.ansatzes(route)
        if self.state.remaining < 2 * len(ansatzes) * tuning.ANSATZ_POPULATION * tuning.ANSATZ_GENERATIONS:
            return []
        draws = (rng.uniform(-1, 1, (tuning.ANSATZ_POPULATION, ansatz.size)) for ansatz in ansatzes)
        return [self.begin(route._replace(variant=index), numbers) for index, numbers in enumerate(draws)]

    def advance(self, jobs: Sequence[Job], phase: Phase = "refinement", threshold: float | None = None) -> list[Job]:
        """One round of every job that is not done. The history credits what it gains to `phase`."""
        state = self.state
        jobs = list(jobs)
        waiting = [index for index, job in enumerate(jobs) if not job.done]
        patience = max(self.planner.models.least_patience, state.work)
        allowance = Allowance(state.remaining // len(waiting), threshold or state.threshold, patience)
        outcomes = self._pool.map(self.planner, _run_round, [_Round(jobs[index], allowance) for index in waiting])
        self.starved = not any(outcome.trace for outcome in outcomes)
        for index, outcome in zip(waiting, outcomes, strict=True):
            jobs[index] = outcome.job
            if outcome.trace:
                self._enter(outcome, phase)
        return jobs

    def _enter(self, outcome: _Outcome, phase: Phase) -> None:
        state = self.state
        if outcome.scored:
            for evaluations, cost in outcome.trace[:-1]:
                if outcome.scored[1] <= cost < state.cost:
                    state.marks.append((state.generations, state.evaluations + evaluations, cost, phase))
            state.offer(*outcome.scored)
            self.latest = outcome.scored
        state.spend(outcome.trace[-1][0], phase, outcome.work)

    def save(self, jobs: Sequence[Job]) -> dict[str, Array]:
        arrays = {"jobs.count": np.array(len(jobs))}
        for index, job in enumerate(jobs):
            own = saved(job, _JOB_KEYS) | saved(job.route, _ROUTE_KEYS) | prefixed("candidates", job.candidates.save())
            arrays |= prefixed(f"jobs.{index}", own | {"plan": np.array(self.planner.signature(job.route))})
        return arrays

    def restore(self, arrays: Arrays) -> list[Job]:
        return [self._restored(under(f"jobs.{index}", arrays)) for index in range(arrays["jobs.count"])]

    def _restored(self, arrays: Arrays) -> Job:
        """A job that another version planned differently begins again, from the points that it had reached."""
        candidates = Candidates.restore(under("candidates", arrays))
        purpose = arrays["purpose"].item()
        arrays = {**arrays, "purpose": np.array(_RELEASED_PURPOSES.get(purpose, purpose))}
        if "plan" in arrays:
            route = self.planner.within_levels(Route(**restored(arrays, _ROUTE_KEYS)))
            if self.planner.signature(route) == arrays["plan"]:
                return Job(route, candidates=candidates, **restored(arrays, _JOB_KEYS, optional=["ceiling"]))
            if route.purpose in ("ansatz", "smoothing"):
                return self.begin(route, candidates.x)
        models = self.planner.models
        level = models.level_with(candidates.x.shape[1])
        return self.begin(Route(arrays["purpose"].item(), level, level), candidates.x, models.levels[level].space)


def _score(planner: Planner, x: Reals) -> tuple[Reals, Reals, Reals]:
    """The vectors as repaired, their costs and their violations. A repair in another batch would round differently."""
    x = planner.models.space.repaired(x)
    return x, *planner.models.exact.scores(planner.models.space.decode(x))


def _run_round(planner: Planner, task: _Round) -> _Outcome:
    job = task.job
    stages = planner.stages(task.job.route)
    stage = stages[job.stage]
    candidates = job.candidates.copy()
    live = int(candidates.active.sum())
    width = stage.side_by_side(candidates)
    seconds = (stage.seconds * max(width, stage.batch) + tuning.ITERATION_SECONDS) / width
    # A batch begins each round with derivatives that the last one had already, and must pay for that.
    wanted = max(int(tuning.ROUND_SECONDS / seconds), (2 if live > 1 else 1) * stage.least_evaluations(candidates))
    evaluations, threshold, patience = task.allowance
    trace = stage.advance(
        candidates, Allowance(min(wanted, evaluations - 1), threshold * stage.threshold_share, patience)
    )
    if not trace:
        return _Outcome(job, trace)
    used = trace[-1][0]
    job = replace(job, candidates=candidates, unscored_work=job.unscored_work + used * seconds)
    outcome = _Outcome(job, trace, used * seconds)
    if _is_worth_scoring(planner, job, task.allowance, used):
        outcome = _scored(planner, stage, outcome)
        candidates.active &= not _has_outrun_its_model(planner, stage, outcome)
    if not job.done or _is_at_its_end(planner, job) or _cannot_gain(planner, stage, outcome, threshold):
        return outcome
    following = _promoted(candidates, stage, stages[job.stage + 1])
    return outcome._replace(job=replace(outcome.job, stage=job.stage + 1, candidates=following))


def _has_outrun_its_model(planner: Planner, stage: Stage, outcome: _Outcome) -> bool:
    """Whether the error of a cheap level dwarfs the cost that is left on it, so that a lower one would gain nothing."""
    is_cheap = any(stage.objective is level.objective and level.ranks for level in planner.models.levels[:-1])
    exact = outcome.scored[1] if outcome.scored else 0.0
    return is_cheap and tuning.OUTRUN * outcome.job.cost < exact < math.inf


def _cannot_gain(planner: Planner, stage: Stage, outcome: _Outcome, threshold: float) -> bool:
    """Whether a polish has converged on a rough model that the exact one bears out, well short of a goal."""
    models = planner.models
    job = outcome.job
    is_rough_top = stage.objective.terms is models.levels[-1].objective.terms
    if not (job.route.purpose == "polish" and is_rough_top and outcome.scored and threshold > RESOLUTION):
        return False
    _, cost, violation = outcome.scored
    if stage.objective.penalty == tuning.PENALTIES[-1]:  # within its limits a pulse does no better than that
        return not violation and threshold < job.cost <= cost
    return stage.faithful and tuning.SAME_COST**3 * threshold < cost < tuning.SAME_COST * job.cost


def _is_at_its_end(planner: Planner, job: Job) -> bool:
    return job.stage + 1 == len(planner.stages(job.route)) or job.cost > job.ceiling


def _is_worth_scoring(planner: Planner, job: Job, allowance: Allowance, used: int) -> bool:
    """An exact score can cost as much as a whole descent on a reduced model."""
    seconds = planner.models.exact.work.value
    purpose = job.route.purpose
    if purpose == "smoothing":
        return False
    is_due = job.unscored_work >= tuning.WORK_BETWEEN_SCORES * seconds or seconds < tuning.TASK_SECONDS
    if is_due or 2 * used >= allowance.evaluations:
        return True
    if not job.done or purpose == "trial":
        return False
    stages = planner.stages(job.route)
    is_last = _is_at_its_end(planner, job)
    may_be_solved = job.cost <= allowance.threshold
    if not planner.is_reduced(stages[job.stage]):
        return is_last or purpose == "polish" or may_be_solved
    if purpose == "polish":  # a score may spare the next stage
        return is_last or (may_be_solved and seconds < stages[job.stage + 1].seconds)
    return (is_last or may_be_solved) and job.unscored_work >= tuning.WORK_BEFORE_A_SCORE * seconds


def _scored(planner: Planner, stage: Stage, outcome: _Outcome) -> _Outcome:
    candidates = outcome.job.candidates
    models = planner.models
    best = transferred(stage.vectors(candidates.x[[np.argmin(candidates.cost)]]), stage.space, models.space)
    best, restoring = restoration.restored(models.exact, models.space, best)
    best, *scores = _score(planner, best)
    work = outcome.work + restoring + models.exact.work.value
    cost, violation = (float(each[0]) for each in scores)
    trace = [*(outcome.trace if stage.faithful else []), (outcome.trace[-1][0] + 1, cost)]
    return _Outcome(replace(outcome.job, unscored_work=0.0), trace, work, (best[0], cost, violation))


def _promoted(earlier: Candidates, source: Stage, stage: Stage) -> Candidates:
    """The candidates of one stage as they enter the next, where only the best are active."""
    candidates = stage.begin(transferred(source.vectors(earlier.x), source.space, stage.space))
    if np.array_equal(source.objective.weights, stage.objective.weights):
        candidates.member_weights[:] = earlier.member_weights
    candidates.active[np.argsort(earlier.cost, kind="stable")[math.ceil(stage.entering * len(earlier.x)) :]] = False
    return candidates
