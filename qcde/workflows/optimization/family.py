"""QuTiP's replay of a family of gates, at values that its search did not use."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import GateFamily, experiment_at, in_words, nominal_point, point_of, range_in_words
from qcde.physics.corrections.held import with_corrections_held
from qcde.physics.fidelity import Score
from qcde.progress import tracked
from qcde.pulses.family import Point, SplineTable, grid_points
from qcde.pulses.space import PulseSpace
from qcde.runs.assessment import Assessment, assess
from qcde.runs.family import FamilyRecord, Replayed, family_checksum
from qcde.runs.result import Result
from qcde.runs.summary import REPLAY_TOLERANCE, Summary
from qcde.search.family.node import Node
from qcde.search.progress import Progress

PLACES = {1: (0.21, 0.47, 0.76), 2: (0.47,)}
"""Where each cell of the grid is replayed, for one and for two parameters. The search scored its thirds."""


class Replay(NamedTuple):
    point: Point
    experiment: Experiment
    samples: Reals
    score: Score
    assessment: Assessment


def replay_at(family: GateFamily, point: Point) -> Replay:
    """The pulse is scored with the corrections that the family gives for it, and not with the best ones."""
    experiment = experiment_at(family.experiment, point)
    samples, corrections = family.pulse(point)
    score = QutipEvaluator(with_corrections_held(experiment.problem, corrections)).score(samples)
    score = replace(score, corrections=corrections)
    return Replay(point, experiment, samples, score, assess(experiment.problem, samples, score))


def result_at(result: Result, values: Mapping[str, Any]) -> Result:
    """The single gate of a family at these values, with its replay."""
    point = point_of(result.experiment, values)
    assert result.family is not None
    replay = replay_at(result.family, point)
    summary = replace(
        result.record,
        **vars(replay.assessment),
        goal_reached=replay.assessment.reaches(result.record.goal),
        family=None,
    )
    return replace(result, experiment=replay.experiment, samples=replay.samples, summary=summary.as_json(), family=None)


def family_of(experiment: Experiment, progress: Progress) -> GateFamily:
    """A search that ended before it had covered the range has its one pulse for all values."""
    if progress.family is not None:
        return GateFamily(experiment, progress.family)
    nodes = tuple(np.array(ends) for ends in experiment.family.values())
    space = PulseSpace(experiment.problem.controls, experiment.problem.grid)
    row = Node(experiment, space).first_row(progress.vector)
    return GateFamily(experiment, SplineTable(nodes, np.tile(row, (2,) * len(nodes) + (1,))))


def replay_range(family: GateFamily) -> list[Replay]:
    """The nominal values come first."""
    nodes = family.table.nodes
    inner = [np.outer(np.diff(each), PLACES[len(nodes)]) + each[:-1, None] for each in nodes]
    axes = [[each[0], *between.ravel(), each[-1]] for each, between in zip(nodes, inner, strict=True)]
    points = dict.fromkeys([nominal_point(family.experiment), *grid_points(axes)])
    return [replay_at(family, point) for point in tracked("replaying the family with QuTiP", points)]


def over_the_range(summary: Summary, family: GateFamily, replays: Sequence[Replay], progress: Progress) -> Summary:
    """The summary of the nominal pulse, with the worst figures of all the replays."""
    worst = max(replays, key=lambda each: each.score.infidelity)
    usages = zip(*(each.assessment.limits or () for each in replays), strict=True)
    limits = [max(each, key=lambda usage: (not usage["kept"], usage["value"])) for each in usages]
    nominal = replays[0].assessment
    assessment = replace(
        worst.assessment,
        corrections=nominal.corrections,
        roughness=nominal.roughness,
        power=nominal.power,
        limits=limits or None,
    )
    claimed = Node(worst.experiment, family.space).infidelity(family.table.at(worst.point))
    summary = replace(
        summary,
        **vars(assessment),
        search_infidelity=claimed,
        replay_agrees=abs(claimed - assessment.infidelity) <= REPLAY_TOLERANCE,
        goal_reached=assessment.reaches(summary.goal),
        family=FamilyRecord(
            ranges={name: list(ends) for name, ends in family.experiment.family.items()},
            nodes={
                name: each.tolist() for name, each in zip(family.experiment.family, family.table.nodes, strict=True)
            },
            replays=[_listed(family, each) for each in sorted(replays, key=lambda each: each.point)],
            worst=_listed(family, worst),
            checksum=family_checksum(family.table),
        ),
    )
    if summary.has_missed and progress.stop_reason is not None:
        return replace(summary, advice=_where_it_breaks(family.experiment, replays, progress))
    return summary


def _where_it_breaks(experiment: Experiment, replays: Sequence[Replay], progress: Progress) -> list[str]:
    """The advice for a family that misses its goal."""
    goal = experiment.optimizer.goal
    points = sorted(each.point for each in replays if not each.assessment.reaches(np.inf if goal is None else goal))
    missed = [points]
    if len(experiment.family) == 1:  # stretches are told apart where a fifth of the range lies between them
        ((low, high),) = experiment.family.values()
        gaps = np.flatnonzero(np.diff(np.ravel(points)) > (high - low) / 5) + 1
        missed = [points[first:end] for first, end in itertools.pairwise([0, *gaps, len(points)])]
    worst = max(replays, key=lambda each: each.score.infidelity)
    where = ", and at ".join(_extent(experiment, points) for points in missed)
    figure = f"{worst.score.infidelity:.1e}, at {in_words(experiment, worst.point)}"
    return [f"The family breaks at {where}. Its worst is {figure}. {_remedy(progress, goal)}"]


def _remedy(progress: Progress, goal: float | None) -> str:
    if progress.stop_reason != "no_progress":
        return f"The search ran out of optimizer.{progress.stop_reason}, so raise that and resume."
    if progress.hardest_alone is None:
        return "Even the gate at the values in [parameters] was not reached."
    if progress.hardest_alone > (goal or 0):
        return (
            f"A search for the hardest gate alone reached only {progress.hardest_alone:.1e}, "
            "so lengthen the pulse, raise the bounds or narrow the range."
        )
    return "Single gates reach the goal there, but no smooth family joins them. Split the range, or lengthen the pulse."


def _extent(experiment: Experiment, points: Sequence[Point]) -> str:
    if len(points) == 1:
        return in_words(experiment, points[0])
    ends = zip(experiment.family, np.min(points, axis=0), np.max(points, axis=0), strict=True)
    return " with ".join(range_in_words(experiment, *each) for each in ends)


def _listed(family: GateFamily, replay: Replay) -> Replayed:
    parameters = dict(zip(family.experiment.family, replay.point, strict=True))
    return Replayed(parameters=parameters, infidelity=replay.score.infidelity)
