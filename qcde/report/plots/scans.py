"""The infidelity across many searches: against the duration for `shortest`, and against a key for `sweep`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from qcde.errors import InputError
from qcde.experiment.language.quantities import real_quantity
from qcde.report import style
from qcde.runs.result import Result
from qcde.runs.sweep_plan import value_text

Rows = Sequence[Mapping[str, Any]]

_SEED = "optimizer.seed"
_MOST_NAMED = 10
_CLOSE = 0.02


def shortest_figure(result: Result) -> Figure:
    """All tries, and below them those that crowd around the answer."""
    record = result.record.shortest
    goal = result.record.goal
    assert record and goal
    tries = [each for each in record["tries"] if np.isfinite(each["infidelity"])]
    found = record["found"]
    unit = result.experiment.units.time
    close = [each for each in tries if found and abs(each["duration"] / found - 1) < _CLOSE]
    views = [tries, close] if len({each["duration"] for each in close}) > 2 else [tries]
    figure, stack = style.panels(len(views), shared=False)
    entries = [_draw_tries(axes, view, goal, found) for axes, view in zip(stack, views, strict=True)]
    for axes in stack:
        axes.set(xlabel=style.labelled("duration", unit), ylabel="infidelity")
    style.legend(stack[0], entries[0])
    style.heading(stack[0], f"Shortest found: {found:.6g}" if found else "None found")
    for axes in stack[1:]:
        style.heading(axes, f"Within {_CLOSE:.0%} of it")
    return figure


def _draw_tries(axes: Axes, tries: Rows, goal: float, found: float | None) -> list[tuple[Artist, str]]:
    entries = []
    for reached, name, look, colour in (
        (True, "reached", "o", style.BLUE),
        (False, "missed", "x", style.RED),
    ):
        if chosen := [each for each in tries if each["goal_reached"] == reached]:
            durations = [each["duration"] for each in chosen]
            entries.append((axes.plot(durations, _scores(chosen), look, color=colour, markersize=4)[0], name))
    if found:
        axes.axvline(found, color=style.GREY, linewidth=0.8, zorder=1)
    style.decades(axes, min([goal, *_scores(tries)]), max([goal, *_scores(tries)]))
    return [*entries, style.goal_line(axes, goal)]


def _scores(rows: Rows) -> list[float]:
    return [max(row["infidelity"], style.SMALLEST_INFIDELITY) for row in rows]


def sweep_figure(over: Mapping[str, Sequence[Any]], rows: Rows, goal: float | None) -> Figure:
    """The key with the most values runs across, and the others make a line each. Seeds are dots around it."""
    keys = [key for key in over if key != _SEED] or [_SEED]
    across = max(keys, key=lambda key: len(over[key]))
    others = [key for key in keys if key != across and len(over[key]) > 1]
    scored = [row for row in rows if row["infidelity"] is not None]
    series: dict[str, list[Mapping[str, Any]]] = {}
    for row in scored:
        series.setdefault(", ".join(value_text(row[key]) for key in others), []).append(row)
    figure, (axes,) = style.panels(right=1.3 if others else style.RIGHT)
    places, joined = _lay_out(axes, across, over[across])
    lines = [
        _draw_series(axes, [places[value_text(row[across])] for row in part], _scores(part), colour, joined)
        for part, colour in zip(series.values(), _colours(len(series)), strict=True)
    ]
    levels = [*_scores(scored), *([goal] if goal else [])] or [1.0]
    style.decades(axes, min(levels), max(levels))
    axes.set_ylabel("infidelity")
    if len(scored) < len(rows):
        style.heading(axes, f"{len(scored)} of {len(rows)} points")
    if goal:
        style.legend(axes, [style.goal_line(axes, goal)])
    if others and lines:
        _name_series(figure, lines, list(series), others)
    return figure


def _lay_out(axes: Axes, key: str, values: Sequence[Any]) -> tuple[dict[str, float], bool]:
    """Each value's place on the x axis, by its text, and whether lines between the places mean anything."""
    texts = [value_text(value) for value in values]
    try:
        unit = max((real_quantity(value).unit for value in values), key=lambda unit: bool(unit.name))
        numbers = [real_quantity(value).to(unit).real for value in values]
    except InputError:
        return _lay_out_names(axes, key, list(dict.fromkeys(texts))), False
    axes.set_xlabel(style.labelled(key, unit.name))
    if key != _SEED and min(numbers) > 0 and max(numbers) >= 100 * min(numbers):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style.tick_text(value)))
        axes.xaxis.set_minor_locator(NullLocator())
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return dict(zip(texts, numbers, strict=True)), key != _SEED


def _lay_out_names(axes: Axes, key: str, names: list[str]) -> dict[str, float]:
    ticks = range(0, len(names), -(-len(names) // _MOST_NAMED))
    axes.xaxis.set_major_locator(FixedLocator(ticks))
    axes.set_xticklabels([style.short(names[tick], 44 // len(ticks)) for tick in ticks])
    axes.set(xlim=(-0.5, len(names) - 0.5), xlabel=style.labelled(key, None))
    return {name: place for place, name in enumerate(names)}


def _colours(count: int) -> Sequence[Any]:
    if count <= len(style.COLOURS):
        return style.COLOURS[:count]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def _draw_series(axes: Axes, places: list[float], scores: list[float], colour: Any, joined: bool) -> Artist:
    x = np.array(places)
    y = np.array(scores)
    if joined:
        distinct = np.unique(x)
        axes.plot(distinct, [np.median(y[x == place]) for place in distinct], color=colour, linewidth=1)
    return axes.plot(x, y, "o", color=colour, markersize=3.8)[0]


def _name_series(figure: Figure, lines: list[Artist], names: list[str], keys: list[str]) -> None:
    chosen = np.unique(np.linspace(0, len(lines) - 1, _MOST_NAMED).round().astype(int))
    box = figure.legend(
        [lines[index] for index in chosen],
        ["?"] * len(chosen),
        title="\n".join(style.short(key.removeprefix("parameters.").removeprefix("controls."), 17) for key in keys),
        loc="center right",
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        handlelength=0.8,
        handletextpad=0.4,
        borderaxespad=0.1,
    )
    # Set afterwards, as Matplotlib would hide a name that starts with an underscore.
    for label, index in zip(box.get_texts(), chosen, strict=True):
        label.set_text(style.short(names[index], 16))
