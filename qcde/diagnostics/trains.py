"""Whether a gate that is scored once, from rest, is still that gate when its lines ring from earlier plays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.inspection import central_member
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.experiment import Experiment
from qcde.physics.corrections.held import with_corrections_held
from qcde.physics.fidelity import Score
from qcde.physics.problem import Problem

_PLAYS = 10
_SETTLED = 3e-6
"""A line whose mean over a play is changed by less than this share of its range has settled."""
_SMALL_ERROR = 1e-6


def train_warnings(experiment: Experiment, samples: Reals, replay: Score) -> list[str]:
    """The second and the tenth play of a train are scored with the corrections of the first, and without noise."""
    problem = experiment.problem
    if problem.plays > 1 or not (ringing := _ringing(problem, samples)):
        return []
    member = central_member(experiment)
    if member.target.gate is None:
        return []
    found = f"pulse.padding: the line of {' and '.join(ringing)} still rings when the padding ends"
    if problem.has_parts:
        return [f"{found}, so a gate that follows at once is not the one that was scored. Lengthen the padding."]
    alone = replace(problem, members=(member,), bands=(), avoid=()).without_noise()
    train = with_corrections_held(alone, replay.corrections).repeated([_PLAYS]).with_members([0, 1, _PLAYS - 1])
    first, second, last = QutipEvaluator(train).score(samples).members
    if not max(second, last) - first > max(experiment.optimizer.goal or _SMALL_ERROR, replay.infidelity):
        return []
    return [
        f"{found}. Played back to back, the second gate has an infidelity of {second:.2g} and the tenth {last:.2g}. "
        f"Lengthen the padding, or optimize for a train with target.repeat = {_PLAYS}."
    ]


def _ringing(problem: Problem, samples: Reals) -> list[str]:
    """The controls whose lines have not settled when the next play begins."""
    filtered = [control for control in problem.controls if control.filter]
    if not filtered:
        return []
    once = problem.schedule(samples)
    times = np.linspace(once.start, once.end, 4 * problem.grid.samples + 1)
    first = once.at(times)
    later = once.after_plays(_PLAYS - 1).at(times)
    changes = {each.name: np.abs(each.joined(later) - each.joined(first)).mean() for each in filtered}
    return [each.name for each in filtered if changes[each.name] > _SETTLED * (each.high - each.low)]
