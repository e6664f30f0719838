"""How the search went: the model's best infidelity, or the costs that a laboratory measured."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qcde.arrays import Array, Reals
from qcde.report import style
from qcde.report.plot import Plot
from qcde.runs.result import Result

MOST_MARKS = 200
PHASES = (("de", "differential evolution", style.BLUE, "o"), ("refinement", "refinement", style.ORANGE, "D"))
READINGS = (
    ("median_reading", "median reading", style.GREY, "."),
    ("lowest_reading", "lowest reading", style.SKY, "."),
    ("estimated_cost", "estimate", style.BLUE, "-"),
)


def convergence_plot(result: Result) -> Plot | None:
    rows = [row for row in result.history if np.isfinite(row.infidelity)]
    if not rows:
        return None
    evaluations = np.array([row.evaluations for row in rows])
    best = np.maximum([row.infidelity for row in rows], style.SMALLEST_INFIDELITY)
    figure, (axes,) = style.panels()
    entries = _draw_phases(axes, evaluations, best, np.array([row.phase for row in rows]))
    goal = result.experiment.optimizer.goal
    if goal:
        entries.append(style.goal_line(axes, goal))
    caption = "The best infidelity so far. Each mark is a step that improved it."
    returned = max(result.record.search_infidelity or 0, style.SMALLEST_INFIDELITY)
    if result.record.search_infidelity is not None and not math.isclose(returned, best[-1], rel_tol=0.02):
        axes.plot(evaluations[-1], returned, "*", color=style.INK, markersize=9, zorder=4, clip_on=False)
        caption += (
            " The star is the pulse that was returned, which was chosen because it is smoother or holds with more"
            " levels."
        )
        best = np.append(best, returned)
    style.decades(axes, min(best.min(), goal or 1), best.max())
    axes.set(xlim=(0, 1.03 * max(evaluations[-1], 1)), xlabel="evaluations", ylabel="best infidelity")
    axes.locator_params(axis="x", integer=True)
    style.legend(axes, entries)
    return Plot("convergence", "Convergence", caption, figure)


def _draw_phases(axes: Axes, evaluations: Array, best: Reals, phases: Array) -> list[tuple[Artist, str]]:
    improved = np.diff(best, prepend=np.inf) != 0
    corners = improved | (np.arange(len(best)) == len(best) - 1)
    axes.plot(evaluations[corners], best[corners], color=style.GREY, linewidth=1, drawstyle="steps-post")
    entries: list[tuple[Artist, str]] = []
    for phase, name, colour, marker in PHASES:
        marks = np.flatnonzero(improved & (phases == phase))
        marks = marks[::-1][:: max(1, len(marks) // MOST_MARKS)]
        if len(marks):
            line = axes.plot(evaluations[marks], best[marks], marker, color=colour, markersize=3.8)[0]
            entries.append((line, name))
    return entries


def measurements_plot(result: Result) -> Plot | None:
    rounds = (result.record.measured or {}).get("history") or []
    costs = np.array([[each.get(key) for each in rounds] for key, *_ in READINGS], float)
    if not np.isfinite(costs).any():
        return None
    counts = [each["measurements"] for each in rounds]
    figure, (axes,) = style.panels()
    entries: list[tuple[Artist, str]] = [
        (axes.plot(counts, row, look if len(rounds) > 1 else "o", color=colour, markersize=4)[0], name)
        for row, (_, name, colour, look) in zip(costs, READINGS, strict=True)
    ]
    lowest = np.nanmin(costs)
    highest = np.nanmax(costs)
    if 0 < 10 * lowest < highest:
        style.decades(axes, lowest, highest)
    axes.set(xlim=(0, 1.03 * max(counts[-1], 1)), xlabel="measurements", ylabel="measured cost")
    style.legend(axes, entries)
    caption = (
        "What was told, round by round. The estimate is that of the best pulse, fitted to all readings; the "
        "lowest reading is flattered by noise. Every other figure of the evolution shows the model."
    )
    return Plot("measurements", "Measured cost", caption, figure)
