"""The reduced models of a problem: levels of a multi-fidelity search, each derived from the one above it.

From the top down, a level has fewer samples, fewer members, no noise, no carriers, fewer states, or one member. A level
is kept only if it is much cheaper than the last, and none is added once a start is cheap enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import InputError
from qcde.evaluation.fast.accuracy import probe_pulses
from qcde.objective.avoid import Avoidance
from qcde.objective.objective import Objective
from qcde.physics.problem import Problem
from qcde.physics.transitions import transitions
from qcde.progress import phase
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.local.choice import refinement_seconds
from qcde.search.reduced.common_phase import has_global_phase, with_common_phase
from qcde.search.reduced.fewer_members import Ensemble
from qcde.search.reduced.fewer_samples import coarser_grids, seeing_all_samples
from qcde.search.reduced.fewer_states import fewer_states
from qcde.search.reduced.rotating_wave import without_carriers
from qcde.search.reduced.scales import largest_rabi
from qcde.search.reduced.slow_envelopes import slow_envelopes


@dataclass(frozen=True, eq=False)
class ModelLevel:
    problems: Sequence[Problem]
    """The model as written, and perhaps one with more levels. The cost is their mean."""
    space: PulseSpace
    objective: Objective
    floor: float = tuning.ROUGH_FLOOR
    """A cost under this says nothing about the exact model."""
    ranks: bool = True
    """Whether its costs tell which pulse is better. Without the noise, many pulses are equally perfect."""

    @property
    def problem(self) -> Problem:
        return self.problems[0]

    @cached_property
    def start_seconds(self) -> float:
        return refinement_seconds(self.objective)

    @cached_property
    def guide(self) -> Objective:
        """The objective whose Jacobian stands for this model's. The curvature hardly depends on virtual Zs."""
        is_smallest = self.objective.work.jacobian < math.inf or self.problem.source is not None
        versions = [] if is_smallest else _without_virtual_zs(self)
        return versions[0]().objective if versions else self.objective

    @cached_property
    def inert(self) -> Array:
        """The coordinates on which this model's H does not depend. They are kept at rest."""
        models = self.problem.members[0].models
        used = set().union(*(term.coefficient.variables for model in models for term in model.hamiltonian))
        unused = [not used.intersection(each.channels) for each in self.space.controls for _ in each.channels]
        return np.array(unused)[self.space.owners] & _is_closed(self.problem)

    @cached_property
    def _rabi_curve(self) -> tuple[Reals, Reals]:
        """Rising Rabi frequencies, and the shares of the range that give them. A control may act exponentially."""
        shares = np.linspace(0, 1, tuning.RABI_CURVE_POINTS)
        return np.maximum.accumulate(largest_rabi(self.problem, shares)), shares

    @cached_property
    def _mixing_rabi(self) -> float:
        """The Rabi frequency at which white noise takes a state on a random walk of `MIXING_ANGLE`."""
        steps = max(len(np.unique(self.space.times[np.isfinite(self.space.times)])), 1)
        return tuning.MIXING_ANGLE * math.sqrt(3 * steps) / self.problem.grid.duration

    def mixing_strengths(self, factors: Reals) -> Reals:
        """The shares of the range at which noise turns a state by `factors` times `MIXING_ANGLE`, and at most 1."""
        return np.interp(factors * self._mixing_rabi, *self._rabi_curve)

    @cached_property
    def cycles(self) -> float:
        """Over the pulse, of the fastest tone that drives a transition from the target's states, power-broadened."""
        found = (each for own in transitions(self.problem).values() for each in own if each.occupation > 0.1)
        broadening = min(self._mixing_rabi, self._rabi_curve[0][-1])
        fastest = max((abs(each.tone) for each in found), default=0) + broadening
        return tuning.FEWEST_BAND_CYCLES + tuning.BAND_MARGIN * fastest * self.problem.grid.duration / math.tau

    @cached_property
    def with_common_phase(self) -> ModelLevel | None:
        """For a gate on a wide ensemble, the level on which a start first finds one global phase for all members."""
        problem = self.problem
        dense = (each for _, each in problem.by_band() if len(each.members) >= tuning.DENSE_ENSEMBLE)
        is_wide = any(has_global_phase(each) and Ensemble(each).is_wide for each in dense)
        if self.objective.derivative_evaluations > 1 or not is_wide:
            return None
        return replace(self, objective=Objective.of([with_common_phase(problem)], "rough"), ranks=False)


class ReducedModels:
    """`exact` is the objective of the problem, and `levels` are rough ones, from the cheapest to the problem's own."""

    def __init__(self, problems: Sequence[Problem], evaluator: str, reduces: bool, polish: bool = True) -> None:
        self.space = space = PulseSpace(problems[0].controls, problems[0].grid)
        if evaluator == "qutip":
            from qcde.objective.finite_differences import DifferenceObjective  # the replay is slow to import

            self.exact: Objective = DifferenceObjective.on(problems, space)
        else:
            self.exact = Objective.of(problems, "exact")
        if evaluator == "qutip" or not (polish and space.size):
            self.levels = [ModelLevel(problems, space, self.exact)]
            return
        self.levels = [ModelLevel(problems, space, Objective.of(problems, "rough"))]
        latest = self.levels[0]
        with phase("deriving cheaper models") as deriving:
            for reduction in REDUCTIONS.values() if reduces else (_without_weak_noise,):
                deriving.advance()
                if reduction is _without_weak_noise or self.levels[0].start_seconds > tuning.REDUCTION_SECONDS:
                    latest = self._extend(latest, reduction)
        self._leave_far_bounds_to_exact()

    def _leave_far_bounds_to_exact(self) -> None:
        """Bounds on states that even the largest reduced model does without rarely bind, and would slow every step."""
        *reduced, top = self.levels
        if reduced and top.problem.avoid and not reduced[-1].problem.without_slack_bounds.avoid:
            kept = tuple(each for each in top.objective.constraints if not isinstance(each, Avoidance))
            self.levels[-1] = replace(top, objective=replace(top.objective, constraints=kept))

    @property
    def is_expensive(self) -> bool:
        return self.levels[-1].start_seconds > tuning.REDUCTION_SECONDS

    @property
    def least_patience(self) -> float:
        """Seconds. A slow polish is given up sooner where a cheap level can look for a better basin instead."""
        has_cheap_level = self.is_expensive and any(
            each.start_seconds <= tuning.REDUCTION_SECONDS for each in self.levels
        )
        starts = tuning.FIRST_PATIENCE_STARTS * self.levels[-1].start_seconds
        return min(starts, tuning.FIRST_PATIENCE_SECONDS) if has_cheap_level else tuning.FIRST_PATIENCE_SECONDS

    def level_with(self, size: int) -> int:
        """The highest level whose vectors have this many coordinates."""
        return max(index for index, level in enumerate(self.levels) if level.space.size == size)

    def _extend(
        self, level: ModelLevel, reduction: Callable[[ModelLevel], list[Callable[[], ModelLevel]]]
    ) -> ModelLevel:
        """The last model is the base of the next reduction even if it gains little, since the two may gain together."""
        for make in reduction(level):
            if self.levels[0].start_seconds < tuning.CHEAP_ENOUGH_SECONDS and reduction is not _without_weak_noise:
                break
            try:
                level = make()
            except InputError:  # some term of the objective cannot be had on this model
                continue
            if (
                level.start_seconds * tuning.LEVEL_GAIN <= self.levels[0].start_seconds
                or reduction is _without_weak_noise
            ):
                self.levels.insert(0, level)
        return level


def _derived(
    above: ModelLevel, versions: Callable[[Problem], list[Problem]], floor: float = 0.0
) -> list[Callable[[], ModelLevel]]:
    """The levels of each version of the problems, built only when they are called for."""

    def level(problems: Sequence[Problem]) -> ModelLevel:
        first = problems[0]
        is_same = first.grid == above.space.grid and first.controls == above.space.controls
        space = above.space if is_same else PulseSpace(first.controls, first.grid)
        return ModelLevel(problems, space, Objective.of(problems, "rough"), max(floor, above.floor), above.ranks)

    return [lambda each=each: level(each) for each in zip(*map(versions, above.problems), strict=False)]  # type: ignore[misc]


def _without_virtual_zs(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    """The phase between tones of different frequencies mostly averages out."""
    members = above.problem.members
    kept = [index for index, each in enumerate(members) if not any(each.virtual_z.values())]
    return _derived(
        above, lambda own: [own.with_members(kept)] * (len(kept) < len(members)), tuning.REDUCED_MODEL_FLOOR
    )


def _slow_envelopes(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    return _derived(above, slow_envelopes, tuning.REDUCED_MODEL_FLOOR) if _can_change_basis(above) else []


def _fewer_samples(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    def version(own: Problem, coarse: Problem) -> Problem:
        terms = tuple(seeing_all_samples(each, own.grid.samples, coarse.grid.samples) for each in own.cost_terms)
        return replace(own.on_grid(coarse.grid), controls=coarse.controls, cost_terms=terms)

    grids = coarser_grids(above.problem)
    return _derived(above, lambda own: [version(own, each) for each in grids])


def _fewer_members(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    picks = Ensemble(above.problem).thinned() if len(above.problem.members) > 1 else []
    return _derived(above, lambda own: [own.with_members(*each) for each in picks])


def _without_weak_noise(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    """Noise that does part of the job, as in a reset or a readout, stays."""
    if _is_closed(above.problem) or above.problem.members[0].target.watched:
        return []
    closed = _derived(above, lambda own: [own.without_noise()], tuning.NOISELESS_FLOOR)[0]()
    is_costly = above.objective.terms[0].work.value > 0.2  # in seconds for one pulse
    random = probe_pulses(above.problem, 1 if is_costly else 4)
    # A random pulse leaves the system near its start, and a constant one carries it to the states that decay fastest.
    probes = np.concatenate([random, np.broadcast_to(random[..., :1], random.shape)])
    change = np.nan_to_num(closed.objective.terms[0].values(probes) - above.objective.terms[0].values(probes))
    return [lambda: replace(closed, ranks=False)] if np.abs(change).max() < tuning.WEAK_NOISE else []


def _without_carriers(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    return _derived(above, without_carriers, tuning.REDUCED_MODEL_FLOOR) if _can_change_basis(above) else []


def _fewer_states(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    return _derived(above, fewer_states, tuning.REDUCED_MODEL_FLOOR) if _can_change_basis(above) else []


def _central_member(above: ModelLevel) -> list[Callable[[], ModelLevel]]:
    """A pulse that suits the centre of a small ensemble is a good start for all of it, though any such pulse is."""
    if not 1 < len(above.problem.members) < tuning.DENSE_ENSEMBLE:
        return []
    (alone,) = _derived(above, lambda own: [own.with_members(*Ensemble(above.problem).central())], tuning.CENTRAL_FLOOR)
    return [lambda: replace(alone(), ranks=False)]


REDUCTIONS = {
    "slow envelopes": _slow_envelopes,
    "fewer samples": _fewer_samples,
    "fewer members": _fewer_members,
    "no weak noise": _without_weak_noise,
    "no carriers": _without_carriers,
    "fewer states": _fewer_states,
    "no virtual Zs": _without_virtual_zs,
    "central member": _central_member,
}
"""In the order in which they are tried."""


def _is_closed(problem: Problem) -> bool:
    return not problem.has_decay


def _can_change_basis(level: ModelLevel) -> bool:
    """The target and the avoided operators follow H into another basis. Noise, parts and a readout's signal do not."""
    problem = level.problem
    return not (problem.has_decay or problem.has_parts or problem.spectra or problem.members[0].target.watched)
