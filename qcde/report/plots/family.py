"""A family of gates: its pulse as a map over each parameter, and the replayed error along it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from qcde.arrays import Reals
from qcde.pulses.control import Control
from qcde.report import style
from qcde.report.plot import Plot
from qcde.runs.result import Result

COLUMNS = 100


def family_plot(result: Result, axis: int) -> Plot | None:
    experiment = result.experiment
    if axis >= len(experiment.family) or not result.family:
        return None
    name = list(experiment.family)[axis]
    low, high = experiment.family[name]
    values = low + (high - low) * (np.arange(COLUMNS) + 0.5) / COLUMNS
    pulses = np.array([result.at(**{name: value}).samples for value in values])
    channels = [(control, channel) for control in experiment.problem.controls for channel in control.channels]
    figure, stack = style.panels(len(channels) + 1)
    for index, (control, channel) in enumerate(channels):
        _draw_map(stack[index], result, control, channel, pulses[:, index].T, (low, high))
    _draw_errors(stack[-1], result, name)
    stack[-1].set(xlim=(low, high), xlabel=style.labelled(name, experiment.units.parameters.get(name)))
    caption = "Each column of a map is one pulse: red is above idle, and blue below. Dots are QuTiP's replays."
    if len(experiment.family) > 1:
        caption += " The maps keep the other parameter at its nominal value, and the dots are over its whole range."
    return Plot("family" if axis == 0 else "family_2", f"The family along {name}", caption, figure)


def _draw_map(
    axes: Axes, result: Result, control: Control, channel: str, samples: Reals, ends: tuple[float, float]
) -> None:
    units = result.experiment.units
    idle = control.idle.imag if control.iq and channel == control.channels[1] else control.idle.real
    reach = float(np.abs(samples - idle).max()) or 1.0
    extent = (*ends, 0, result.experiment.problem.grid.duration)
    style.cells(axes, samples - idle, origin="lower", extent=extent, cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.set_ylabel(style.labelled("time", units.time))
    style.heading(axes, f"{channel}, to ±{reach:.3g} {style.unit_text(units.controls[control.name])}", room=44)


def _draw_errors(axes: Axes, result: Result, name: str) -> None:
    assert result.record.family is not None
    replays = result.record.family["replays"]
    errors = np.maximum([each["infidelity"] for each in replays], style.SMALLEST_INFIDELITY)
    (dots,) = axes.plot([each["parameters"][name] for each in replays], errors, ".", color=style.BLUE, clip_on=False)
    goal = result.record.goal
    style.decades(axes, min(errors.min(), goal or 1), max(errors.max(), goal or 0), most_ticks=4)
    axes.set_ylabel("infidelity")
    style.legend(axes, [(dots, "replays"), *([style.goal_line(axes, goal)] if goal else [])])
