"""What the pulse achieves, beside what was asked for: a gate, the final states or an expectation value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import sparse

from qcde.arrays import Complexes, Reals
from qcde.evaluation.inspection import Trajectory, alone
from qcde.evaluation.reference import evaluator as reference
from qcde.evaluation.reference.estimate import replay_cost
from qcde.evaluation.rescoring import achieved_gate, prefers_kernels
from qcde.physics.parts import repeated
from qcde.physics.states import label_of
from qcde.physics.targets.expectation import Expectation, OperatorTransfer
from qcde.physics.targets.gate import CoherentPairs, Gate
from qcde.physics.targets.target import Target
from qcde.physics.targets.transfer import Transfer
from qcde.report import style
from qcde.report.plot import Plot, from_state, quantity, scientific, which_member
from qcde.report.plots.populations import observed, observed_weights
from qcde.runs.result import Result

SIDE = 1.95
GAP = 0.25
KEY = 0.62
MOST_LABELLED = 16
MOST_WRITTEN = 4
MOST_BARS = 8
SMALLEST_BAR = 2e-10
_PHASE_COLOURS = np.array([[213, 94, 0], [204, 121, 167], [0, 114, 178], [0, 158, 115], [213, 94, 0]]) / 255
_PHASES = np.linspace(-np.pi, np.pi, len(_PHASE_COLOURS))

MOST_STATES = 512
"""In a larger space the initial operator is not followed, since its matrix is dense here."""


def outcome_plot(result: Result, trajectory: Trajectory) -> Plot | None:
    return _plot_of(trajectory.member.target, result, trajectory)


@singledispatch
def _plot_of(target: Target, result: Result, trajectory: Trajectory) -> Plot | None:
    """A kind of target need not have a figure of its own."""
    return None


@_plot_of.register
def _gate_plot(target: Gate, result: Result, trajectory: Trajectory) -> Plot:
    experiment = result.experiment
    member = trajectory.member
    problem = alone(experiment.problem, member)
    fast = prefers_kernels(experiment.optimizer, replay_cost(problem).seconds / 10)  # it tries several time steps
    tolerance = max(1e-3 * abs(result.infidelity) ** 0.5, 1e-9)  # the entries of the difference are about √infidelity
    achieved, wanted = achieved_gate(problem, result.samples, result.corrections, fast=fast, tolerance=tolerance)
    starts = experiment.state_labels
    ends = [f"final {at + 1}" for at in range(len(starts))] if isinstance(target, CoherentPairs) else starts
    bottom = KEY + (0.3 if _lie_flat(starts) else 0.08 * min(max(map(len, starts)), 9) + 0.2)
    figure = style.blank(bottom + SIDE + style.HEADER + 0.04)
    left, right = (style.place(figure, style.LEFT + at * (SIDE + GAP) - 0.06, bottom, SIDE, SIDE) for at in (0, 1))
    _draw_matrix(left, achieved, starts, ends)
    _draw_matrix(right, wanted, starts, ())
    style.heading(left, "achieved")
    style.heading(right, "nearest perfect entangler" if problem.up_to == "perfect_entangler" else "target")
    _draw_key(figure)
    corrected = result.corrections and "gate" not in result.corrections
    caption = (
        f"Columns are initial states{which_member(experiment, member)}. Depth of colour is magnitude. "
        f"{'The corrections are applied and the' if corrected else 'The'} global phase is removed. "
        f"The largest entry of the difference is {scientific(np.abs(achieved - wanted).max(), 1)}."
    )
    if member.model.collapse or len(target.populations) > 1:
        caption += " The evolution is not unitary, and this is its heaviest Kraus operator."
    return Plot("gate", "Gate", caption, figure)


def _lie_flat(labels: Sequence[str]) -> bool:
    return len(labels) > MOST_LABELLED or sum(len(label) + 1 for label in labels) <= 24


def _draw_matrix(axes: Axes, matrix: Complexes, starts: Sequence[str], ends: Sequence[str]) -> None:
    style.cells(axes, _colours(matrix))
    axes.spines[:].set(visible=True, color="#cbd2d9")
    axes.tick_params(length=0, labelsize=8.5 if len(matrix) <= 8 else 7)
    if len(matrix) <= MOST_LABELLED:
        names = [style.short(label, 9) for label in starts]
        axes.set_xticks(range(len(starts)), names, rotation=0 if _lie_flat(starts) else 90)
    if len(matrix) <= MOST_LABELLED or not ends:
        axes.set_yticks(range(len(ends)), [style.short(label, 9) for label in ends])
    for (row, column), entry in np.ndenumerate(matrix) if len(matrix) <= MOST_WRITTEN else ():
        colour = "white" if abs(entry) > 0.8 else style.INK
        axes.text(column, row, _entry_text(complex(entry)), ha="center", va="center", color=colour, fontsize=8.5)


def _entry_text(entry: complex) -> str:
    real = round(entry.real, 2)
    imaginary = round(entry.imag, 2)
    parts = [f"{real:g}"] * bool(real) + [f"{imaginary:+g}i"] * bool(imaginary)
    text = "\n".join(parts).removeprefix("+")
    return {"1i": "i", "-1i": "-i"}.get(text, text).replace("-", "−")


def _colours(matrix: Complexes) -> Reals:
    hues = np.stack([np.interp(np.angle(matrix), _PHASES, part) for part in _PHASE_COLOURS.T], axis=-1)
    return 1 - np.minimum(np.abs(matrix), 1)[..., None] * (1 - hues)


def _draw_key(figure: Figure) -> None:
    key = style.place(figure, style.LEFT + SIDE / 2, 0.36, SIDE + GAP - 0.12, 0.09)
    style.cells(key, _colours(np.exp(1j * np.linspace(-np.pi, np.pi, 128)))[None], extent=(-2, 2, 0, 1))
    key.set_xticks(range(-2, 3), ["−π", "−π/2", "0", "π/2", "π"])
    key.set_yticks([0.5], ["phase"])
    key.tick_params(axis="y", length=0, pad=8)
    key.spines[:].set_visible(False)


@_plot_of.register
def _states_plot(target: Transfer, result: Result, trajectory: Trajectory) -> Plot:
    experiment = result.experiment
    levels, populations = observed(trajectory)
    wanted = observed_weights(trajectory, target.outputs)[:, trajectory.inputs].T
    achieved = populations[-1]
    shown = np.sort(np.argsort(-np.maximum(wanted, achieved).max(axis=0), kind="stable")[:MOST_BARS])
    places = np.arange(len(shown))
    lowest = np.clip(achieved[:, shown].min(), SMALLEST_BAR, 0.1)
    figure, stack = style.panels(len(wanted))
    for at, axes in enumerate(stack):
        got = axes.bar(places - 0.19, achieved[at, shown], 0.36, color=style.BLUE)
        asked = axes.bar(places + 0.19, wanted[at, shown], 0.36, color="#b8c2cc")
        style.decades(axes, lowest, 1, most_ticks=6 if len(stack) == 1 else 2)
        axes.set_xticks(places)
        style.heading(axes, from_state(experiment, trajectory.inputs[at]))
        style.legend(axes, [(got[0], "achieved"), (asked[0], "target")])
    style.shared_ylabel(stack, "population")
    stack[-1].set_xticks(places, [f"|{label_of(state, levels)}⟩" for state in shown])
    stack[-1].set_xlabel(style.short(f"state of {', '.join(levels)}", 50))
    caption = (
        f"The fullest bare states at the end{which_member(experiment, trajectory.member)}. "
        "The infidelity counts the phases between them too."
    )
    return Plot("states", "Final states" if len(stack) > 1 else "Final state", caption, figure)


@_plot_of.register
def _expectation_plot(target: Expectation, result: Result, trajectory: Trajectory) -> Plot:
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
