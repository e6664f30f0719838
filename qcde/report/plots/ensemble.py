"""Infidelity against each varied parameter, at the members and between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qcde.arrays import Array, Reals
from qcde.errors import InputError
from qcde.evaluation.inspection import central_member, nearest_member
from qcde.evaluation.rescoring import Rescorer
from qcde.physics.corrections.held import with_corrections_held
from qcde.physics.problem import Member, Problem
from qcde.report import style
from qcde.report.plot import Plot, parameter_values
from qcde.runs.result import Result

MARGIN = 0.1
FEWEST_POINTS = 9
MOST_POINTS = 61
WORK = 2e7
"""Amplitudes times samples that all curves together may take."""


def ensemble_plot(result: Result) -> Plot | None:
    problem = result.experiment.problem
    names = varied(problem)
    scores = np.array([each["infidelity"] for each in result.record.members or ()], float)
    if not names or len(scores) != len(problem.members):
        return None
    figure, stack = style.panels(len(names), shared=False)
    for axes, name in zip(stack, names, strict=True):
        _draw_parameter(axes, result, name, np.maximum(scores, style.SMALLEST_INFIDELITY))
    caption = "Dots are the members that were optimized. The curve is this pulse between and beyond them"
    caption += ", with the run's own corrections." if result.corrections else "."
    if len(names) > 1:
        centre = central_member(result.experiment)
        caption += f" The other parameters stay as in the member with {parameter_values(result.experiment, centre)}."
    if problem.plays > 1:
        caption += " The curve is the first play of the train, and the dots are all."
    if _has_own_targets(result):
        caption += " Each point is scored against the target of the nearest member."
    return Plot("ensemble", "Robustness", caption, figure)


def varied(problem: Problem) -> list[str]:
    names = dict.fromkeys(name for member in problem.members for name in member.parameters)
    return [name for name in names if len({each.parameters.get(name) for each in problem.members}) > 1]


def _draw_parameter(axes: Axes, result: Result, name: str, scores: Reals) -> None:
    experiment = result.experiment
    problem = result.experiment.problem
    values = np.array([member.parameters[name] for member in problem.members])
    on_curve = _on_curve(result, name)
    margin = MARGIN * np.ptp(values)
    between = np.linspace(values.min() - margin, values.max() + margin, _point_count(result))
    between = np.union1d(between, values[on_curve]) if on_curve.sum() < len(between) else between
    curve = np.maximum(infidelities_along(result, name, between), style.SMALLEST_INFIDELITY)
    drawn = np.isfinite(curve)
    axes.plot(between, curve, color=style.BLUE)
    dots = axes.plot(values[on_curve], scores[on_curve], "o", color=style.BLUE, markersize=4.5, zorder=3)
    entries: list[tuple[Artist, str]] = [(dots[0], "members")]
    if not on_curve.all():
        others = axes.plot(values[~on_curve], scores[~on_curve], ".", color=style.GREY, markersize=5, alpha=0.6)
        entries.append((others[0], "other members"))
    if goal := experiment.optimizer.goal:
        entries.append(style.goal_line(axes, goal))
    shown = np.concatenate([curve[drawn], scores, [goal] if goal else []])
    style.decades(axes, shown.min(), shown.max())
    label = style.labelled(name, experiment.units.parameters.get(name))
    axes.set(xlim=between[[0, -1]], xlabel=label, ylabel="infidelity")
    style.legend(axes, entries)


def _on_curve(result: Result, name: str) -> Array:
    """Which members differ from the central one in this parameter alone."""
    centre = {**central_member(result.experiment).parameters, name: 0.0}
    return np.array([{**member.parameters, name: 0.0} == centre for member in result.experiment.problem.members])


def _point_count(result: Result) -> int:
    problem = result.experiment.problem
    member = problem.members[0]
    amplitudes = member.target.inputs.size
    if member.model.collapse:
        amplitudes = (len(member.target.inputs) * member.target.size) ** 2
    work: float = amplitudes * problem.grid.samples * len(varied(problem))
    if result.experiment.optimizer.evaluator == "qutip":
        work = 100 * work + WORK / 20
    return int(np.clip(WORK / work, FEWEST_POINTS, MOST_POINTS))


def infidelities_along(result: Result, name: str, values: Reals) -> Reals:
    """The pulse's infidelity at each value of one parameter, and nan where it makes no valid device."""
    problem = result.experiment.problem
    centre = central_member(result.experiment).parameters
    members = [_member_at(result, {**centre, name: float(value)}) for value in values]
    valid = [member for member in members if member]
    infidelities = np.full(len(values), np.nan)
    if valid:
        equal = tuple(replace(member, weight=1 / len(valid)) for member in valid)
        problem = replace(problem, members=equal, up_to="global_phase", score="mean")
        lowest = min(each["infidelity"] for each in result.record.members or ())
        score = Rescorer(lowest, fast=result.experiment.optimizer.evaluator == "fast").score(problem, result.samples)
        infidelities[[member is not None for member in members]] = score.members
    return infidelities


def _member_at(result: Result, values: Mapping[str, float]) -> Member | None:
    """With the run's corrections, and the target of the nearest member if members have their own."""
    problem = result.experiment.problem
    try:
        moved = replace(problem, members=(nearest_member(problem, values),)).at(values)
    except InputError:  # such as a rate below zero, or a resonance at which the dressed states have no name
        return None
    return moved.members[0] if moved.members[0].band else with_corrections_held(moved, result.corrections).members[0]


def _has_own_targets(result: Result) -> bool:
    listed = result.experiment.document.get("robust", {}).get("members", ())
    return bool(result.experiment.problem.bands) or any("gate" in member or "final" in member for member in listed)
