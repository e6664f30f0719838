"""The figures of a circuit and of randomized benchmarking."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qcde.arrays import Reals
from qcde.pulses.schedule import Play
from qcde.report import style
from qcde.report.plot import Plot, scientific
from qcde.simulation.benchmarking import INTERLEAVED, STANDARD, Benchmark
from qcde.simulation.decays import Decay
from qcde.simulation.outcome import Simulation

_MOST_BARS = 12
_MOST_GATES = 300
_POINTS_A_PULSE = 80
_ROW = 0.42
"""Inches for a qubit in the schedule."""
_COLOURS = {STANDARD: style.BLUE, INTERLEAVED: style.ORANGE}


def schedule_plot(found: Simulation) -> Plot:
    slots = [slot for slot in found.program.slots if slot.is_pulse]
    shown = sorted(slots, key=lambda slot: slot.start)[:_MOST_GATES]
    end = max(slot.end for slot in shown) if len(shown) < len(slots) else found.duration
    height = max(_ROW * len(found.qubits), 0.8)
    figure = style.blank(height + style.BOTTOM + style.HEADER)
    axes = style.place(figure, style.LEFT, style.BOTTOM, style.WIDTH - style.LEFT - style.RIGHT, height)
    names = list(dict.fromkeys(slot.operation.name for slot in shown))
    entries: dict[str, Artist] = {}
    for operation, start, stop in shown:
        colour = style.COLOURS[names.index(operation.name) % len(style.COLOURS)]
        rows = [found.qubits.index(name) for name in operation.on]
        boxes = axes.barh(rows, stop - start, 0.8, start, color=colour, alpha=0.3, edgecolor="white", linewidth=0.6)
        entries.setdefault(operation.name, boxes[0])
        controls = {control.name: control for control in operation.schedule.controls}
        for play in operation.schedule.starting_at(start).events:
            if isinstance(play, Play):
                control = controls[play.control]
                every = len(play.values) // _POINTS_A_PULSE + 1
                shares = np.abs(play.values[::every] - control.idle) / max(abs(control.high), abs(control.low))
                row = found.qubits.index(control.follows) if control.follows in operation.on else rows[0]
                edges = np.append(play.edges[:-1:every], play.edges[-1])
                axes.stairs(row + 0.4 - 0.8 * shares.clip(max=1), edges, baseline=None, color=colour, linewidth=0.8)
    axes.set_yticks(range(len(found.qubits)), [style.short(name, 8) for name in found.qubits])
    axes.set(xlim=(0, end or 1), ylim=(len(found.qubits) - 0.5, -0.5), xlabel=style.labelled("time", found.time_unit))
    if entries:
        style.legend(axes, [(box, name) for name, box in entries.items()][: len(style.COLOURS)])
    caption = "Each gate on its qubits, with the size of each tone on the qubit that it follows. An RZ takes no time."
    caption += f" These are the first {len(shown)} of {len(slots):,} gates." if len(shown) < len(slots) else ""
    return Plot("schedule", "Schedule", caption, figure)


def probabilities_plot(found: Simulation) -> Plot:
    labels = sorted(found.likeliest(_MOST_BARS))
    figure = style.blank(3.2)
    axes = style.place(figure, style.LEFT, 0.8, style.WIDTH - style.LEFT - style.RIGHT, 2.05)
    places = np.arange(len(labels) + 1)
    predicted = [*(found.probabilities[label] for label in labels), found.leakage]
    ideal = [*(found.ideal_probabilities[label] for label in labels), 0.0]
    bars = axes.bar(places - 0.2, predicted, 0.4, color=style.BLUE, yerr=found.error, ecolor=style.INK)
    ideal_bars = axes.bar(places + 0.2, ideal, 0.4, color=style.GREY)
    axes.set_xticks(places, [*labels, "leaked"], rotation=60 if len(places) * len(found.qubits) > 24 else 0)
    axes.set(ylabel="probability", ylim=(0, None))
    style.legend(axes, [(bars[0], "predicted"), (ideal_bars[0], "ideal")])
    caption = f"The likeliest states of {', '.join(found.qubits)}, with the run's pulses and with perfect gates."
    return Plot("outcome", "Outcome", caption, figure)


def sources_plot(found: Simulation) -> Plot:
    figure = style.blank(2.2)
    axes = style.place(figure, 1.2, style.BOTTOM, style.WIDTH - 1.2 - 0.3, 1.6)
    values = np.array(list(found.sources.values()))
    values[np.abs(values) < 1e-12] = 0
    axes.barh(range(len(values)), values, 0.65, color=[*style.COLOURS[:4], style.GREY])
    for row, value in enumerate(values):
        text = "−" * int(value < 0) + scientific(abs(value), 1)
        axes.annotate(text, (max(value, 0), row), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    axes.set_yticks(range(len(values)), [name.replace("_", " ") for name in found.sources])
    reach = np.abs(values).max() or 1.0
    axes.set(xlim=(min(1.1 * values.min(), 0), 1.35 * reach), ylim=(len(values) - 0.5, -0.5), xlabel="infidelity")
    axes.locator_params("x", nbins=4)
    caption = (
        "The parts add up to the infidelity. Idle couplings are what perfect gates would leave, and decay is what it "
        "adds to the rest. The errors of gates and of idle qubits can add or cancel, which is their interference."
    )
    return Plot("sources", "Where the error came from", caption, figure)


def survival_plot(found: Benchmark) -> Plot:
    figure, (axes,) = style.panels()
    entries = _decays(axes, found.decays, 0)
    for kind, decay in found.measured.items():
        entries += [(_points(axes, decay, decay.survival, 0, _COLOURS[kind], measured=True), "measured")]
    axes.set(ylabel="survival")
    style.legend(
        axes, [(artist, text) for text, artist in {text: artist for artist, text in entries[::-1]}.items()][::-1]
    )
    caption = f"The probability of ending in 0 on {' and '.join(found.on)}: each sequence, their mean, and the fit."
    caption += f" The interleaved gate is {found.interleaved}." if found.interleaved else ""
    return Plot("survival", "Survival", caption, figure)


def leakage_plot(found: Benchmark) -> Plot:
    figure, (axes,) = style.panels()
    style.legend(axes, _decays(axes, found.decays, 1))
    axes.set(ylim=(0, max(axes.get_ylim()[1], 1e-9)))
    style.heading(axes, "leakage")
    caption = "The probability of ending outside the qubits' states. Its first slope is the leakage per Clifford."
    return Plot("leakage", "Leakage", caption, figure)


def _decays(axes: Axes, decays: Mapping[str, Decay], which: int) -> list[tuple[Artist, str]]:
    """The survival for `which` = 0, and the leakage for 1."""
    entries = []
    for kind, decay in decays.items():
        values = (decay.survival, decay.leakage)[which]
        axes.plot(np.tile(decay.lengths, len(values)), values.ravel(), ".", color=_COLOURS[kind], ms=2, alpha=0.3)
        entries.append((_points(axes, decay, values, which, _COLOURS[kind]), kind))
    axes.set(xlabel="Clifford operations", xlim=(0, 1.03 * decays[STANDARD].lengths[-1]))
    return entries


def _points(axes: Axes, decay: Decay, values: Reals, which: int, colour: str, measured: bool = False) -> Artist:
    lengths = np.linspace(decay.lengths[0], decay.lengths[-1], 200)
    axes.plot(lengths, decay.curves(lengths)[which], "--" if measured else "-", color=colour, linewidth=1)
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    marks: dict[str, Any] = {"marker": "s", "markerfacecolor": "white"} if measured else {"marker": "o"}
    return axes.errorbar(decay.lengths, values.mean(axis=0), errors, color=colour, ls="", ms=3.5, lw=1, **marks)[0]
