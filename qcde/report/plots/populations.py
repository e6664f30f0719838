"""Where the population is during the pulse."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.inspection import Trajectory, traced_out
from qcde.physics.states import label_of
from qcde.report import style
from qcde.report.plot import Plot, from_state, which_member
from qcde.runs.result import Result

MOST_CURVES = 4
VISIBLE = 1e-3
FEWEST_LEVELS = 5
"""A subsystem with this many levels also gets a map of its own."""
MAP_DECADES = 6


class _Curve(NamedTuple):
    state: int
    label: str
    colour: str
    dashes: str


def populations_plot(result: Result, trajectory: Trajectory) -> Plot | None:
    experiment = result.experiment
    target = trajectory.member.target
    if not target.starts_from_states:
        return None
    levels, populations = observed(trajectory)
    inside = _target_states(trajectory) if result.leakage is not None else np.ones(populations.shape[2], bool)
    figure, stack = style.panels(len(trajectory.inputs))
    colours = _colours([_fullest(each, inside) for each in populations.swapaxes(0, 1)])
    for at, axes in enumerate(stack):
        curves = [
            _Curve(state, label_of(state, levels), colour, "-" if inside[state] else "--")
            for state, colour in colours[at].items()
        ]
        _draw_curves(axes, trajectory.times, populations[:, at], curves)
        style.heading(axes, from_state(experiment, trajectory.inputs[at]))
        axes.set(xlim=trajectory.times[[0, -1]], ylim=(-0.04, 1.04), yticks=[0, 0.5, 1])
    style.shared_ylabel(stack, "population")
    stack[-1].set_xlabel(style.labelled("time", experiment.units.time))
    caption = f"The fullest bare states of {', '.join(levels)}{which_member(experiment, trajectory.member)}."
    if trajectory.omits_decay:
        caption += " The weak decay is left out of these curves."
    if not inside.all():
        caption += " Dashed states lie outside the target's."
    if len(stack) < target.size:
        caption += f" Shown are {len(stack)} of the {target.size} initial states."
    return Plot("populations", "Populations", caption, figure)


def observed(trajectory: Trajectory) -> tuple[dict[str, int], Reals]:
    """The subsystems that are not traced out, and their populations, of shape (times, inputs, states)."""
    traced = traced_out(trajectory.problem, trajectory.member.target)
    levels = {name: n for at, (name, n) in enumerate(trajectory.problem.levels.items()) if at not in traced}
    summed = trajectory.populations.sum(axis=tuple(at + 2 for at in traced))
    return levels, summed.reshape(*summed.shape[:2], -1)


def observed_weights(trajectory: Trajectory, states: Complexes) -> Reals:
    """The same for some of the target's states, as an array (states, columns)."""
    weights = np.abs(states[:, 0].reshape(*trajectory.problem.levels.values(), -1)) ** 2
    summed = weights.sum(axis=traced_out(trajectory.problem, trajectory.member.target))
    return summed.reshape(-1, states.shape[2])


def _target_states(trajectory: Trajectory) -> Array:
    """The bare states that have a large part in the target's, which a dressing alone does not give."""
    target = trajectory.member.target
    weights = np.hstack([observed_weights(trajectory, states) for states in (target.inputs, target.outputs)])
    return (weights > 0.2 * weights.max(axis=0)).any(axis=1)


def _colours(shown: list[list[int]]) -> list[dict[int, str]]:
    """By panel. A state keeps its colour from panel to panel, if there are colours enough."""
    everywhere = sorted({state for states in shown for state in states})
    if len(everywhere) > len(style.COLOURS):
        return [dict(zip(states, style.COLOURS, strict=False)) for states in shown]
    return [{state: style.COLOURS[everywhere.index(state)] for state in sorted(states)} for states in shown]


def _draw_curves(axes: Axes, times: Reals, populations: Reals, curves: list[_Curve]) -> None:
    entries: list[tuple[Artist, str]] = [
        (axes.plot(times, populations[:, state], color=colour, linestyle=dashes)[0], f"|{label}⟩")
        for state, label, colour, dashes in curves
    ]
    rest = populations.sum(axis=1) - populations[:, [curve.state for curve in curves]].sum(axis=1)
    if rest.max() > 10 * VISIBLE:
        entries.append((axes.fill_between(times, rest, color=style.GREY, alpha=0.22, linewidth=0), "rest"))
    lost = 1 - populations.sum(axis=1)
    if lost.max() > 10 * VISIBLE:
        entries.append((axes.plot(times, lost, color=style.INK, linewidth=1, linestyle=":")[0], "lost"))
    style.legend(axes, entries)


def _fullest(populations: Reals, inside: Array) -> list[int]:
    """The fullest state at the start, that at the end, the fullest leaked one, and then by their peaks."""
    peaks = populations.max(axis=0)
    first = [populations[0].argmax(), populations[-1].argmax(), np.where(inside, 0, peaks).argmax()]
    ranked = dict.fromkeys(int(state) for state in (*first, *np.argsort(-peaks)[:MOST_CURVES]))
    return [state for state in ranked if peaks[state] > VISIBLE][:MOST_CURVES]


def levels_plot(result: Result, trajectory: Trajectory) -> Plot | None:
    experiment = result.experiment
    names = [name for name, count in experiment.problem.levels.items() if count >= FEWEST_LEVELS]
    if not names or not trajectory.member.target.starts_from_states:
        return None
    figure, stack = style.panels(len(names), right=0.7)
    for axes, name in zip(stack, names, strict=True):
        image = _draw_map(axes, trajectory.times, trajectory.levels(name).mean(axis=1))
        style.heading(axes, name)
    stack[-1].set_xlabel(style.labelled("time", experiment.units.time))
    height = stack[-1].get_position().height * figure.get_figheight()
    bar = figure.colorbar(image, cax=style.place(figure, style.WIDTH - 0.6, style.BOTTOM, 0.1, height))
    powers = range(0, -MAP_DECADES - 1, -2)
    bar.set_ticks(list(powers), labels=[style.power_of_ten(power) for power in powers])
    bar.outline.set_visible(False)
    caption = (
        f"The population of each level{which_member(experiment, trajectory.member)}, averaged over the "
        "initial states. In a truncated oscillator the top row should stay pale."
    )
    return Plot("levels", "Levels", caption, figure)


def _draw_map(axes: Axes, times: Reals, populations: Reals) -> AxesImage:
    even = np.linspace(times[0], times[-1], 300)
    powers = np.log10(np.maximum([np.interp(even, times, level) for level in populations.T], 1e-30))
    extent = (times[0], times[-1], -0.5, len(powers) - 0.5)
    axes.set_ylabel("level")
    axes.locator_params(axis="y", integer=True)
    return style.cells(axes, powers, extent=extent, origin="lower", cmap="Blues", vmin=-MAP_DECADES, vmax=0)
