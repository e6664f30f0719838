"""An expectation value, or the efficiency of a transfer, during the pulse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from scipy import sparse

from qcde.arrays import Reals
from qcde.evaluation.inspection import Trajectory
from qcde.evaluation.reference import evaluator as reference
from qcde.physics.parts import repeated
from qcde.physics.targets.expectation import Expectation, OperatorTransfer
from qcde.report import style
from qcde.report.plot import Plot
from qcde.report.words import quantity, which_member
from qcde.runs.result import Result

MOST_STATES = 512
"""In a larger space the initial operator is not followed, since its matrix is dense here."""


def expectation_plot(target: Expectation, result: Result, trajectory: Trajectory) -> Plot:
    experiment = result.experiment
    times = trajectory.times
    curves = {target.name: (target, times[-1])}
    if isinstance(target, OperatorTransfer) and len(target.inputs) <= MOST_STATES:
        left = replace(target, observable=sparse.csr_matrix(target.initial(lindblad=True)[..., 0]))
        curves.setdefault(experiment.state_labels[0], (left, times[0]))
    values = _values(list(curves.values()), result, trajectory)
    figure, (axes,) = style.panels()
    entries: list[tuple[Artist, str]] = [
        (axes.plot(times, curve, color=colour)[0], name)
        for name, curve, colour in zip(curves, values, style.COLOURS, strict=False)
    ]
    if goal := experiment.optimizer.goal:
        entries.append(style.goal_line(axes, target.best - target.sense * goal))
    axes.set(xlim=times[[0, -1]], xlabel=style.labelled("time", experiment.units.time), ylabel=target.figure)
    style.legend(axes, entries)
    if isinstance(target, OperatorTransfer):
        caption = "The part of the evolving operator that lies along each, with all three at a norm of 1 at the start"
    else:
        caption = f"The expectation value of {target.name}, of which {quantity(round(target.best, 12))} is the best"
    frame = "" if target.frame is None else " It is taken in the rotating frame."
    caption += f"{which_member(experiment, trajectory.member)}. It ends at {quantity(values[0, -1])}.{frame}"
    return Plot(target.figure, target.figure.capitalize(), caption, figure)


def _values(targets: list[tuple[Expectation, float]], result: Result, trajectory: Trajectory) -> Reals:
    """Of shape (targets, times). Each target comes with the time at which its observable holds."""
    member = trajectory.member
    times = trajectory.times
    lindblad = bool(member.model.collapse)
    values = np.empty((len(targets), len(times)))
    for step, state in enumerate(reference.states_at(trajectory.problem, member, result.samples, times)):
        for row, (target, own_time) in enumerate(targets):
            now = target.later(times[step] - own_time)
            now = now if lindblad else repeated(now, state.shape[1] // now.inputs[0].size)
            values[row, step] = now.values(now.overlaps(state, lindblad), lindblad)
    return values
