"""Which refinement serves which purpose: the stages that a candidate passes as it is promoted from level to level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.objective.objective import Objective
from qcde.objective.roughness import Preference, Roughness, RoughnessTerm
from qcde.physics.problem import Problem
from qcde.pulses.quantization.bit_moves import BitMoves
from qcde.pulses.space import PulseSpace
from qcde.pulses.unfolded import UnfoldedSpace
from qcde.search import tuning
from qcde.search.discrete.bit_descent import BitDescent, RandomTrials, SolvedTrials
from qcde.search.evolution.ansatz import Ansatz, ansatzes_for
from qcde.search.evolution.ansatz_search import AnsatzSearch
from qcde.search.local.candidates import Candidates
from qcde.search.local.choice import descent_by_gradient, quickest_descent, suits_least_squares
from qcde.search.local.descent import Descent
from qcde.search.local.guided import GuidedDescent
from qcde.search.local.regularized import RegularizedLeastSquares, roughness_metric
from qcde.search.local.sqp import MOST_UNKNOWNS, ConstrainedDescent
from qcde.search.local.stage import Stage
from qcde.search.reduced.distance import by_distance
from qcde.search.reduced.models import ModelLevel, ReducedModels

Purpose = Literal["ansatz", "first", "trial", "polish", "smoothing"]

_UNFAITHFUL_SHARE_OF_THRESHOLD = 0.01
"""The share of the threshold that is asked of a cost which leaves out rounding or hides a violation."""


class Route(NamedTuple):
    """`first` is for the opening starts, `trial` for a generation, and `polish` takes one pulse to the exact model."""

    purpose: Purpose
    lowest: int
    """The cheapest level that is trusted."""
    judging: int
    """The level on which candidates are compared, and in whose space the population lives."""
    variant: int = 0
    """Which ansatz, how many iterations toward a smooth pulse, or 1 for starts that are not random."""
    weight: float = 0.0
    """Of the roughness."""
    preference: Preference = "first"


class Planner:
    """What a search works on and never changes. It is rebuilt, not copied, where it travels to another process."""

    def __init__(self, problems: Sequence[Problem], evaluator: str, reduces: bool, polish: bool = True) -> None:
        self._recipe = problems, evaluator, reduces, polish
        self.models = ReducedModels(problems, evaluator, reduces, polish)
        self._by_distance = cache(by_distance)
        self._stages: dict[Route, tuple[Stage, ...]] = {}
        self._metrics: dict[Preference, Reals] = {}
        self._ansatzes: dict[int, list[Ansatz]] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        return Planner, self._recipe

    def stages(self, route: Route) -> tuple[Stage, ...]:
        if route not in self._stages:
            self._stages[route] = tuple(self._planned(route))
        return self._stages[route]

    def signature(self, route: Route) -> str:
        """It tells whether a saved job fits the plan of this version."""
        stages = self.stages(route)
        return " ".join(f"{type(getattr(each, 'method', each)).__name__}:{each.space.size}" for each in stages)

    def within_levels(self, route: Route) -> Route:
        top = len(self.models.levels) - 1
        return route._replace(lowest=min(route.lowest, top), judging=min(route.judging, top))

    def ansatzes(self, route: Route) -> list[Ansatz]:
        level = self._passed(route)[0]
        if id(level) not in self._ansatzes:
            self._ansatzes[id(level)] = ansatzes_for(level.problem, level.space)
        return self._ansatzes[id(level)]

    def start_seconds(self, route: Route) -> float:
        """About the work of one start. It comes to each later level well prepared."""
        first, *later = self._passed(route)
        return first.start_seconds + tuning.PROMOTED_SHARE * sum(each.start_seconds for each in later)

    def ansatz_seconds(self, route: Route) -> float:
        """About the work of searching all ansatzes."""
        return tuning.ANSATZ_EVALUATIONS * AnsatzSearch.seconds_on(self._passed(route)[0])

    def winners(self, route: Route, populations: Sequence[Candidates]) -> Reals:
        """The best pulse of each ansatz, the very best first. A little noise lets each leave its symmetry."""
        best = [
            self.stages(route._replace(variant=index))[0].vectors(each.x[[np.argmin(each.cost)]])[0]
            for index, each in enumerate(populations)
        ]
        x = np.array(best)[np.argsort([each.cost.min() for each in populations], kind="stable")]
        return np.clip(x + tuning.SYMMETRY_BREAKING * np.random.default_rng(0).normal(size=x.shape), -1, 1)

    def batch(self, route: Route) -> int:
        """How many candidates go side by side. The cheaper one is, the more."""
        stages = self.stages(route._replace(purpose="trial"))
        seconds = sum(each.seconds * (1 if len(stages) < 3 else each.entering) for each in stages)
        if route.purpose == "trial":
            return max(stages[0].batch, next(count for count, most in tuning.TRIAL_BATCHES if seconds < most))
        return int(np.clip(2 ** np.floor(np.log2(tuning.FREE_BATCH_SECONDS / seconds)), stages[0].batch, 16))

    def warm_route(self, x: Reals) -> Route:
        """A polish on the problem's own model, since a reduced one would undo the fine work that `x` may hold."""
        levels = self.models.levels
        space = self.models.space
        samples = space.smooth(x)
        holding = (
            index
            for index, each in enumerate(levels)
            if each.space.grid == space.grid
            and np.abs(each.space.smooth(each.space.encode(samples)) - samples).max() <= 1e-3 * np.abs(samples).max()
        )
        return Route("polish", next(holding, len(levels) - 1), len(levels) - 1)

    def is_reduced(self, stage: Stage) -> bool:
        return any(stage.objective is level.objective for level in self.models.levels[:-1])

    def _passed(self, route: Route) -> list[ModelLevel]:
        """The levels of a start or a trial. A child would lose what it has inherited on a coarser grid."""
        levels = self.models.levels[route.lowest : route.judging + 1]
        return [level for level in levels if level.space is levels[-1].space]

    def _planned(self, route: Route) -> list[Stage]:
        if route.purpose == "polish":
            return self._polish(route)
        levels = self._passed(route)
        if route.purpose == "smoothing":
            return [self._smoothing(levels[0], route)]
        if route.purpose == "ansatz":
            return [AnsatzSearch.of(self.ansatzes(route)[route.variant], levels[0])]
        stages = [self._on_level(level, route.purpose) for level in levels]
        are_random = route.purpose == "first" and not route.variant
        if surrogate := levels[0].with_common_phase or (are_random and self._by_distance(levels[0])):
            stages.insert(0, replace(self._on_level(surrogate, route.purpose), is_decisive=False))
        stages[1:] = [replace(each, entering=tuning.PROMOTED_SHARE) for each in stages[1:]]
        if route.purpose == "first":
            halvings: tuple[int, ...] = tuning.FIRST_HALVINGS
            return [replace(each, horizon=tuning.FIRST_HORIZON * each.iterations, halvings=halvings) for each in stages]
        halvings = tuple(int(share * stages[0].iterations) for share in tuning.HALVING_SHARES)
        return [replace(stages[0], halvings=halvings), *stages[1:]]

    def _on_level(self, level: ModelLevel, purpose: str) -> Descent:
        stage = quickest_descent(level.objective, level.space, purpose)
        is_top = level is self.models.levels[-1]
        share = 1.0 if is_top else self._share_asked_of(level)
        stage = replace(stage, floor=level.floor, faithful=is_top, threshold_share=share, is_decisive=level.ranks)
        stage = replace(stage, inert=level.inert, faithful=is_top and not self.models.exact.constraints)
        return self._honest(stage) if self.models.space.quantum.any() else stage

    def _share_asked_of(self, level: ModelLevel) -> float:
        """The more expensive the next level is, the more room is left for what this one lacks."""
        levels = self.models.levels
        if not level.ranks:
            return _UNFAITHFUL_SHARE_OF_THRESHOLD
        ratio = level.start_seconds / levels[levels.index(level) + 1].start_seconds
        return float(np.clip(np.sqrt(ratio), 0.1, tuning.LEVEL_SHARE_OF_THRESHOLD))

    def _smoothing(self, level: ModelLevel, route: Route) -> Descent:
        stage = quickest_descent(level.objective, level.space, "smoothing")
        halvings = tuple(int(share * route.variant) for share in tuning.SMOOTHING_HALVING_SHARES)
        stage = replace(
            stage, iterations=route.variant, halvings=halvings, faithful=False, threshold_share=0, inert=level.inert
        )
        roughness = Roughness.preferring(level.space.controls, route.preference)
        objective = level.objective
        if not suits_least_squares(objective):
            term = RoughnessTerm(roughness, route.weight / objective.share, len(objective.weights))
            return replace(stage, objective=objective.with_term(term))
        if route.preference not in self._metrics:
            self._metrics[route.preference] = roughness_metric(roughness, level.space)
        method = RegularizedLeastSquares(roughness, route.weight, self._metrics[route.preference])
        return replace(stage, method=method, seconds=stage.seconds + tuning.REGULARIZED_STEP_SECONDS)

    def _honest(self, stage: Descent) -> Descent:
        """Before rounding to bits, or under a penalty, a cost at the threshold is not yet a pulse at the goal."""
        if self.models.space.quantum.any() or self.models.exact.constraints:
            return replace(
                stage, faithful=False, threshold_share=min(stage.threshold_share, _UNFAITHFUL_SHARE_OF_THRESHOLD)
            )
        return stage

    def _polish(self, route: Route) -> list[Stage]:
        exact = self.models.exact
        cheaper = [level for level in self.models.levels[route.judging :] if self._is_worth_polishing_on(level)]
        stages: list[Stage] = []
        for level in cheaper:
            stage = self._on_level(level, "polish")
            guided = self._guided(stage, route)
            if level is self.models.levels[-1]:
                stages += [*guided, stage]
            else:
                stages += [replace(each, is_reduced=level.ranks) for each in guided or [stage]]
        if stages and stages[-1].threshold_share == 1:  # a margin for the error of the rough model
            stages = [replace(each, threshold_share=min(each.threshold_share, 0.95)) for each in stages]
        stages += self._weakening()
        penalties = [1.0, *(tuning.PENALTIES if exact.constraints else ())]
        top = self.models.levels[-1]
        if exact.constraints and top in cheaper and len(top.objective.constraints) == len(exact.constraints):
            stages += self._under_penalties(top.objective, penalties)
            penalties = penalties[1:]
        stages += self._under_penalties(exact, penalties)
        return [*stages, *self._last_stages]

    def _weakening(self) -> list[Descent]:
        """Oscillators in closed form have all their levels, and the model as written may not hold what they reach.

        A weaker pulse moves them less, which is found far sooner than by the exact gradient.
        """
        top = self.models.levels[-1]
        is_far_cheaper = tuning.EXACT_OVER_CLOSED_FORM * top.objective.work.gradient < self.models.exact.work.gradient
        if not (top.problem.has_parts and is_far_cheaper):
            return []
        route = Route("smoothing", 0, 0, tuning.WEAKENING_ITERATIONS, tuning.WEAKENING_WEIGHT, "weak")
        again = self._on_level(top, "polish")
        again = replace(again, threshold_share=min(again.threshold_share, tuning.LEVEL_SHARE_OF_THRESHOLD))
        return [self._smoothing(top, route), again] * 3

    def _under_penalties(self, objective: Objective, penalties: Sequence[float]) -> list[Descent]:
        space = self.models.space
        first = objective.with_penalty(penalties[0])
        stages = [quickest_descent(first, space, "polish")] if suits_least_squares(first) else []
        stages += [descent_by_gradient(objective.with_penalty(each), space, "polish") for each in penalties]
        return list(map(self._honest, stages))

    def _guided(self, stage: Descent, route: Route) -> list[Descent]:
        """In place of L-BFGS, a descent with the curvature of the best reduced model that gives it cheaply.

        It stays in that model's space, outside which the curvature is unknown, so the pulse must come from there.
        """
        levels = self.models.levels
        longest = tuning.GUIDE_GRADIENTS * stage.objective.work.gradient
        spaces = [stage.space, *(each.space for each in levels[route.lowest :] if each.space.grid == stage.space.grid)]
        guides = (each for each in reversed(levels) if each.space in spaces and each.guide.work.jacobian <= longest)
        if suits_least_squares(stage.objective) or not (level := next(guides, None)):
            return []
        iterations, slowest_rate = tuning.GUIDED_LIMITS
        seconds = stage.seconds + level.guide.work.jacobian
        stage = replace(stage, method=GuidedDescent(level.guide), seconds=seconds, space=level.space, inert=False)
        return [replace(stage, iterations=iterations, slowest_rate=slowest_rate)]

    def _is_worth_polishing_on(self, level: ModelLevel) -> bool:
        is_far_cheaper = tuning.EXACT_OVER_ROUGH * level.objective.work.gradient < self.models.exact.work.gradient
        return level.space is not self.models.space or self.models.is_expensive or is_far_cheaper

    @cached_property
    def _last_stages(self) -> list[Stage]:
        exact = self.models.exact
        space = self.models.space
        exact = exact.with_penalty(tuning.PENALTIES[-1])
        return [*_for_series(exact, space), *_for_bits(exact, space)]


def _for_series(exact: Objective, space: PulseSpace) -> list[Stage]:
    if exact.derivative_evaluations > 1 or space.size > MOST_UNKNOWNS:
        return []
    if not (unfolded := UnfoldedSpace(space)).unbounded.any():
        return []
    faithful = not space.quantum.any() and not exact.constraints
    seconds = exact.work.gradient
    share = 1 if faithful else _UNFAITHFUL_SHARE_OF_THRESHOLD
    stage = ConstrainedDescent(
        objective=exact, space=space, seconds=seconds, unfolded=unfolded, faithful=faithful, threshold_share=share
    )
    return [stage]


def _for_bits(exact: Objective, space: PulseSpace) -> list[Stage]:
    if not space.quantum.any():
        return []
    proposals: list[RandomTrials | SolvedTrials] = [RandomTrials(space.quantum, exact.work.value)]
    has_rows = exact.derivative_evaluations == 1 and exact.work.jacobian < math.inf
    if has_rows and exact.work.jacobian <= tuning.LONGEST_JACOBIAN_SECONDS and len(moves := BitMoves(space)) > 1:
        proposals.insert(0, SolvedTrials(exact, space, moves))
    return [BitDescent(objective=exact, space=space, seconds=each.seconds, propose=each) for each in proposals]
