"""A closer look at one pulse, for the diagnosis and the report."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qcde.arrays import Array, Reals
from qcde.evaluation.evaluator import Evaluator
from qcde.evaluation.reference import evaluator as reference
from qcde.evaluation.reference.estimate import replay_cost
from qcde.experiment.experiment import Experiment
from qcde.experiment.optimizer import OptimizerSettings
from qcde.physics.corrections.nearest import ensemble_weights
from qcde.physics.fidelity import Score
from qcde.physics.problem import Member, Problem, Target
from qcde.physics.targets.transfer import Transfer

MOST_INPUTS = 8
POINTS = 120
WEAK_DECAY = 0.15
COSTLY_SECONDS = 3.0
"""A picture leaves out decay that makes fewer jumps than the first, if it costs QuTiP more than the second."""


def evaluator_for(problem: Problem, settings: OptimizerSettings) -> Evaluator:
    """The evaluator that the settings ask for."""
    return reference.QutipEvaluator(problem) if settings.evaluator == "qutip" else fast_evaluator(problem)


def fast_evaluator(problem: Problem, tolerance: float | None = None) -> Evaluator:
    """The compiled evaluator that suits the problem, with this error of an amplitude or else at full accuracy."""
    from qcde.evaluation.fast.accuracy import EXACT  # imports Numba
    from qcde.evaluation.fast.parts.scoring import PartsEvaluator
    from qcde.evaluation.fast.paths.scoring import ReadoutEvaluator
    from qcde.evaluation.fast.scoring import FastEvaluator

    if problem.bands:
        return _ByBand(
            problem, {band.members[0].band: fast_evaluator(band, tolerance) for _, band in problem.by_band()}
        )
    if problem.members[0].target.watched:
        return ReadoutEvaluator.within(problem, tolerance or EXACT)
    return (PartsEvaluator if problem.has_parts else FastEvaluator)(problem, tolerance or EXACT)


@dataclass(frozen=True, eq=False)
class _ByBand:
    problem: Problem
    evaluators: Mapping[int, Evaluator]

    def infidelities(self, samples: Reals) -> Reals:
        return np.array([self.score(each).infidelity for each in samples])

    def score(self, samples: Reals) -> Score:
        return Score.of_bands(self.problem, lambda band: self.evaluators[band.members[0].band].score(samples))


def central_member(experiment: Experiment) -> Member:
    """Of the first target, if there are several."""
    places, first = experiment.problem.by_band()[0]
    return experiment.problem.members[places[first.members.index(nearest_member(first, experiment.parameters))]]


def nearest_member(problem: Problem, values: Mapping[str, float]) -> Member:
    """With each parameter counted in steps between its values. Of equally near members, the heaviest."""
    members = problem.members
    distances = np.zeros(len(members))
    for name in members[0].parameters:
        taken = np.array([member.parameters[name] for member in members])
        step = np.ptp(taken) / max(len(set(taken)) - 1, 1)
        distances += ((taken - values[name]) / (step or 1)) ** 2
    return members[np.lexsort((-ensemble_weights(problem), distances.round(9)))[0]]


def alone(problem: Problem, member: Member) -> Problem:
    ((_, own),) = replace(problem, members=(replace(member, weight=1.0),)).by_band()
    return replace(own, score="mean")


def traced_out(problem: Problem, target: Target) -> tuple[int, ...]:
    """The positions of the subsystems that the target traces out."""
    shape = tuple(problem.levels.values())
    mean_levels = np.indices(shape).reshape(len(shape), -1) @ (np.abs(target.outputs[:, :, :1]) ** 2).sum(axis=2)
    return tuple(np.flatnonzero(np.ptp(mean_levels, axis=1) > 0.5).tolist())


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The bare states' populations over time, for the central member and some of the target's inputs."""

    problem: Problem
    member: Member
    inputs: Array
    times: Reals
    populations: Reals
    """Of shape (times, inputs, *levels)."""
    omits_decay: bool = False

    @classmethod
    def of(cls, experiment: Experiment, samples: Reals) -> Trajectory:
        problem = experiment.problem
        member = central_member(experiment)
        target = member.target
        inputs = np.unique(np.linspace(0, target.size - 1, MOST_INPUTS).round().astype(int))
        fewer = Transfer(target.inputs[..., inputs], target.populations, target.inputs[..., inputs])
        followed = alone(problem, replace(member, target=fewer))
        if _parts_move_no_population(member):
            followed = replace(followed, members=(replace(followed.members[0], parts=()),))
        is_closed = _has_weak_and_costly_decay(followed, samples)
        times, populations = reference.populations(
            followed.without_noise() if is_closed else followed, samples, points=POINTS
        )
        shape = (len(times), len(inputs), *problem.levels.values())
        return cls(problem, member, inputs, times, populations.reshape(shape), is_closed)

    def levels(self, subsystem: str) -> Reals:
        """The populations of one subsystem's levels, of shape (times, inputs, levels)."""
        others = [at + 2 for at, name in enumerate(self.problem.levels) if name != subsystem]
        return self.populations.sum(axis=tuple(others))


def _parts_move_no_population(member: Member) -> bool:
    """Parts that are traced out, lose nothing and act on each bare state by itself only blur the core's phases."""
    for part in member.parts:
        if part.model.loss or not part.kept.all():
            return False
        for term in itertools.chain(part.model.hamiltonian, *part.model.collapse):
            rows, columns = np.floor_divide(term.matrix.nonzero(), len(part.populations))
            if (rows != columns).any():
                return False
    return True


def _has_weak_and_costly_decay(problem: Problem, samples: Reals) -> bool:
    """By the mean number of jumps, ∫ Σ⟨L†L⟩ dt, along the path of the closed system."""
    (member,) = problem.members
    terms = list(itertools.chain(*member.model.collapse, *member.model.loss))
    if not member.model.collapse or member.parts or any(term.coefficient.variables for term in terms):
        return False
    if replay_cost(replace(problem, spectra=())).seconds < COSTLY_SECONDS:
        return False
    times, populations = reference.populations(problem.without_noise(), samples, points=POINTS)
    rates = sum(abs(term.coefficient.evaluate({}) * term.matrix).power(2).sum(axis=0) for term in terms)
    return bool(np.trapezoid(populations @ np.ravel(rates), times, axis=0).max() < WEAK_DECAY)
