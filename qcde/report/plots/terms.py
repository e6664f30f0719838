"""The size of each term of the Hamiltonian, beside the rates that the pulse's length and its samples set."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qcde.experiment.language.units import conversion
from qcde.experiment.phrases import in_hertz
from qcde.report import style
from qcde.report.plot import Plot

MOST_TERMS = 16
ROW_HEIGHT = 0.24
LABEL_WIDTH = 1.95


def terms_plot(facts: Mapping[str, Any]) -> list[Plot]:
    """From the facts of `qcde.check`. There is no plot if every term is 0."""
    terms = [term for term in facts["hamiltonian"] if term["elements"][1]]
    if not terms:
        return []
    caption = (
        "The smallest and largest element of each term of H. A term far to the left of the dashed line does little "
        "during the pulse, and one to the right of the dotted line is faster than the samples."
    )
    if len(terms) > MOST_TERMS:
        caption += f" These are the first {MOST_TERMS} of {len(terms)} terms."
    with style.styled():
        height = ROW_HEIGHT * (len(terms[:MOST_TERMS]) + 1)
        figure = style.blank(height + style.BOTTOM + style.HEADER)
        axes = style.place(figure, LABEL_WIDTH, style.BOTTOM, style.WIDTH - LABEL_WIDTH - 2 * style.RIGHT, height)
        entries = _draw_terms(axes, terms[:MOST_TERMS])
        for time, dashes, label in ((facts["duration"], (4, 3), "duration"), (facts["dt"], (1, 2), "sample")):
            line = axes.axvline(math.log10(2 * math.pi / time), color=style.INK, linewidth=0.9, linestyle=(0, dashes))
            entries.append((line, f"{'1' if facts['time_unit'] else '2π'}/{label}"))
        _mark_decades(axes, facts["time_unit"])
        style.legend(axes, entries)
    return [Plot("terms", "Terms of the Hamiltonian", caption, figure)]


def _draw_terms(axes: Axes, terms: list[Mapping[str, Any]]) -> list[tuple[Artist, str]]:
    """The x axis is log₁₀ of radians per unit of time."""
    lines: dict[str, Artist] = {}
    for row, term in enumerate(terms):
        kind, colour = ("varying", style.ORANGE) if term["depends_on"] else ("constant", style.BLUE)
        lines[kind] = axes.plot(np.log10(term["elements"]), [row, row], "o-", color=colour, markersize=4.5)[0]
    axes.set_yticks(range(len(terms)), [style.short(term["term"], 26) for term in terms])
    axes.set_ylim(len(terms) - 0.3, -0.7)
    return [(line, kind) for kind, line in lines.items()]


def _mark_decades(axes: Axes, time_unit: str) -> None:
    one = math.log10(2 * math.pi * conversion(time_unit, "s")) if time_unit else 0.0
    low, high = axes.dataLim.intervalx - one
    first = math.floor(low - 0.05)
    last = math.ceil(high + 0.05)
    powers = range(first, last + 1, math.ceil((last - first) / 4))
    labels = [in_hertz(10.0**power) if time_unit else style.power_of_ten(power) for power in powers]
    axes.set_xticks([power + one for power in powers], labels)
    axes.set_xlim(first + one, last + one)
    axes.set_xlabel("element / 2π" if time_unit else "element")
