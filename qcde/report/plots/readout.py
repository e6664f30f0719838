"""A readout in the IQ plane and over time, and the avoided operators against their limits."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from scipy.integrate import cumulative_trapezoid

from qcde.evaluation.reference.paths import replayed_paths
from qcde.physics.avoid import BOUNDS
from qcde.physics.fidelity import counted_weights
from qcde.physics.targets.readout import Readout, by_state, separation, snr_factors
from qcde.report import style
from qcde.report.plot import Plot
from qcde.runs.result import Result
from qcde.runs.weights import demodulation

MOST_OPERATORS = 4
_DASHES = {"max_mean": ":", "max_peak": "--", "max_final": "-."}


def iq_plot(result: Result) -> Plot | None:
    problem = result.experiment.problem
    if not isinstance(target := problem.members[0].target, Readout):
        return None
    paths = replayed_paths(problem, result.samples)
    signals = by_state(paths.whole)[:, :, 0] * demodulation(problem, paths.times)[:, None]
    figure, (axes,) = style.panels()
    entries: list[tuple[Artist, str]] = []
    for state, (name, colour) in enumerate(zip(target.names, style.COLOURS, strict=False)):
        lines = axes.plot(signals[:, state].real.T, signals[:, state].imag.T, color=colour)
        entries.append((lines[0], f"from {name}"))
    axes.set_aspect("equal", adjustable="datalim")
    unit = result.experiment.units.time and f"1/√{result.experiment.units.time}"
    axes.set(xlabel=style.labelled("I", unit), ylabel=style.labelled("Q", unit))
    style.legend(axes, entries)
    caption = (
        f"The paths of ⟨{target.signal_text}⟩. The further apart they run, the faster the two states are told apart."
    )
    return Plot("iq", "Signal in the IQ plane", caption, figure)


def snr_plot(result: Result) -> Plot | None:
    problem = result.experiment.problem
    if not isinstance(problem.members[0].target, Readout):
        return None
    paths = replayed_paths(problem, result.samples)
    times = paths.times
    squares = cumulative_trapezoid(np.abs(separation(paths.whole)) ** 2, times, initial=0) / np.ptp(times)
    snr = counted_weights(problem, paths.readout_score().members) @ np.sqrt(snr_factors(problem)[:, None] * squares)
    figure, (axes,) = style.panels()
    axes.plot(times, snr, color=style.BLUE)
    axes.set(xlim=times[[0, -1]], xlabel=style.labelled("time", result.experiment.units.time), ylabel="SNR")
    caption = f"With the signal integrated up to each time, under the matched weights. It ends at {snr[-1]:.3f}."
    return Plot("snr", "Signal-to-noise ratio", caption, figure)


def avoided_plot(result: Result) -> Plot | None:
    problem = result.experiment.problem
    if not problem.avoid:
        return None
    paths = replayed_paths(problem, result.samples)
    times = paths.times
    first_bounds = {avoid.entry: at for at, avoid in reversed(list(enumerate(problem.avoid)))}
    shown = sorted(first_bounds.items())[:MOST_OPERATORS]
    figure, stack = style.panels(len(shown))
    for axes, (entry, at) in zip(stack, shown, strict=True):
        values = paths.whole[:, :, at - len(problem.avoid)].real
        if problem.follows_each_state:
            axes.plot(times, values.max(axis=0).T, color=style.BLUE)
        else:
            axes.plot(times, [each.weight for each in problem.members] @ values[:, 0], color=style.BLUE)
        limits = [
            (axes.axhline(each.limit, color=style.RED, linestyle=_DASHES[each.bound], linewidth=1), BOUNDS[each.bound])
            for each in problem.avoid
            if each.entry == entry
        ]
        style.heading(axes, " ".join(problem.avoid[at].text.split()))
        style.legend(axes, limits)
    stack[-1].set(xlim=times[[0, -1]], xlabel=style.labelled("time", result.experiment.units.time))
    style.shared_ylabel(stack, "expectation value")
    which = "From each initial state" if problem.follows_each_state else "The mean over the initial states"
    members = ", in whichever member it is highest" * (problem.follows_each_state and len(problem.members) > 1)
    return Plot("avoided", "Avoided operators", f"{which}{members}, beside the limits of [[avoid]].", figure)
