"""The pulse with its bounds, and what the filter makes of it."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qcde.arrays import Array
from qcde.pulses.control import Control, Grid
from qcde.pulses.filters import filtered
from qcde.report import style
from qcde.report.plot import Plot
from qcde.runs.result import Result

FILTERED_POINTS = 800
SMALLEST_SHARE = 0.12
"""A pulse that fills less of its range is drawn on its own scale, with the bounds in words."""


def pulse_plot(result: Result) -> Plot:
    problem = result.experiment.problem
    units = result.experiment.units
    figure, stack = style.panels(len(problem.controls))
    for axes, control, values in zip(stack, problem.controls, result.pulses.values(), strict=True):
        entries = _draw_control(axes, problem.grid, control, values)
        entries.append(_draw_bounds(axes, control))
        axes.set_xlim(-problem.grid.padding, problem.grid.duration + problem.grid.padding)
        axes.set_ylabel(style.short(style.unit_text(units.controls.get(control.name) or "value"), 12))
        style.heading(axes, control.name)
        if axes is stack[0] or control.iq or control.filter or entries[-1][1] != "bounds":
            style.legend(axes, entries)
    stack[-1].set_xlabel(style.labelled("time", units.time))
    caption = "The samples as written, each held for its whole step."
    if any(control.filter for control in problem.controls):
        caption += " Where a line has a filter, the bold curve is what reaches the system."
    if problem.grid.padding:
        caption += " The padding is shaded."
    return Plot("pulse", "Pulse", caption, figure)


def _draw_control(axes: Axes, grid: Grid, control: Control, values: Array) -> list[tuple[Artist, str]]:
    idle = control.idle if control.iq else control.idle.real
    edges = np.repeat(grid.edges, 2)[1:-1]
    steps = np.repeat(values, 2)
    if grid.padding:
        ends = (-grid.padding, grid.duration + grid.padding)
        edges = np.concatenate([[ends[0], 0], edges, [grid.duration, ends[1]]])
        steps = np.concatenate([[idle, idle], steps, [idle, idle]])
        axes.axvspan(ends[0], 0, color=style.FAINT, linewidth=0)
        axes.axvspan(grid.duration, ends[1], color=style.FAINT, linewidth=0)
    parts = [("I", np.real, style.BLUE), ("Q", np.imag, style.ORANGE)] if control.iq else []
    parts = parts or [("samples", np.real, style.BLUE)]
    look = {"alpha": 0.45, "linewidth": 1} if control.filter else {"linewidth": 1.5 if len(values) < 100 else 1}
    entries: list[tuple[Artist, str]] = [
        (axes.plot(edges, part(steps), color=colour, zorder=3, **look)[0], name) for name, part, colour in parts
    ]
    if control.iq:
        envelope = axes.fill_between(edges, -abs(steps), abs(steps), color=style.SKY, alpha=0.16, linewidth=0)
        entries.append((envelope, "magnitude"))
    if control.filter:
        times = np.linspace(-grid.padding, grid.duration + grid.padding, FILTERED_POINTS)
        seen = idle + filtered(control.filter, grid.edges, values - idle, times)
        lines = [axes.plot(times, part(seen), color=colour, zorder=4)[0] for _, part, colour in parts]
        entries.append((lines[0], "filtered"))
    return entries


def _draw_bounds(axes: Axes, control: Control) -> tuple[Artist, str]:
    low, high = axes.dataLim.intervaly
    lines = [
        axes.axhline(bound, color=style.GREY, linewidth=1, linestyle=(0, (1, 2)))
        for bound in (control.low, control.high)
    ]
    zoomed = 0 < high - low < SMALLEST_SHARE * (control.high - control.low)
    if not zoomed:
        low = min(low, control.low)
        high = max(high, control.high)
    margin = 0.08 * (high - low or abs(high) or 1)
    axes.set_ylim(low - margin, high + margin)
    bounds = " to ".join(style.tick_text(float(f"{bound:.3g}")) for bound in (control.low, control.high))
    return lines[0], bounds if zoomed else "bounds"
