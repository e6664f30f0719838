"""Each noise spectrum under the pulse's filter function for it."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter, NullLocator

from qcde.arrays import Reals
from qcde.evaluation.inspection import central_member
from qcde.experiment.language.units import conversion
from qcde.physics.problem import Problem
from qcde.physics.spectra import Spectrum
from qcde.report import style
from qcde.report.plot import Plot, scientific
from qcde.runs.result import Result

MOST_PANELS = 9
POINTS = 200
POINTS_A_BIN = 4
DECADES = 8


def filter_functions_plot(result: Result) -> Plot | None:
    problem = result.experiment.problem
    errors = result.record.spectra
    if not (problem.spectra and errors):
        return None
    from qcde.evaluation.reference.filter_function import filter_functions

    _, functions = filter_functions(problem, central_member(result.experiment), result.samples)
    shown = sorted(np.argsort(errors)[::-1][:MOST_PANELS])
    time_unit = result.experiment.units.time
    frequencies = _frequencies(problem)
    factor = 1 / conversion(time_unit, "s") if time_unit else math.tau
    centres = factor * np.sqrt(frequencies[:, 0] * frequencies[:, -1])
    curves = {each: each(frequencies.ravel()).reshape(frequencies.shape).mean(axis=1) for each in set(functions)}
    figure, stack = style.panels(len(shown))
    for axes, index in zip(stack, shown, strict=True):
        noise = problem.spectra[index]
        _draw_spectrum(axes, noise.spectrum, frequencies, centres)
        axes.plot(centres, _relative(curves[functions[index]]), color=style.BLUE, linewidth=1.2)
        style.decades(axes, 10.0 ** (0.5 - DECADES), 1, 2 if len(shown) > 2 else 4)
        _logarithmic_frequencies(axes, centres, labelled=axes is stack[-1])
        style.heading(axes, noise.label, room=34)
        share = f", {errors[index] / result.infidelity:.0%}" if result.infidelity else ""
        axes.set_title(scientific(errors[index]) + share, loc="right", y=1, pad=6, fontsize=9.5)
    style.shared_ylabel(stack, "relative to its peak")
    stack[-1].set_xlabel(style.labelled("frequency", "Hz") if time_unit else "angular frequency")
    caption = (
        "The line is the pulse's filter function for each noise, and the shaded area is that noise's spectrum. Their "
        "product, integrated over frequency, is the error above each panel, given with its share of the infidelity."
    )
    if any(problem.spectra[index].spectrum.kind == "static" for index in shown):
        caption += " Static noise lies at frequency 0, and is drawn at the left edge."
    if len(shown) < len(errors):
        caption += f" These are the {len(shown)} largest of {len(errors)}."
    if len(problem.members) > 1:
        caption += " The curves are those of the member nearest to the nominal parameters."
    return Plot("filter_functions", "Noise and filter functions", caption, figure)


def _frequencies(problem: Problem) -> Reals:
    """In bins, from far below what the pulse resolves to above its sample rate, and over any narrow spectrum."""
    grid = problem.grid
    bands = [each.spectrum.band for each in problem.spectra if each.spectrum.kind in ("bump", "measured")]
    low = min([1e-3 / grid.duration, *(max(high / 10, 1e-9 / grid.duration) for _, high in bands)])
    high = max([2 / grid.dt, 20 / grid.duration, *(2 * low for low, _ in bands)])
    return np.geomspace(low, high, POINTS * POINTS_A_BIN).reshape(POINTS, POINTS_A_BIN)


def _draw_spectrum(axes: Axes, spectrum: Spectrum, frequencies: Reals, centres: Reals) -> None:
    """Its mean over each bin, so that a narrow peak is not lost."""
    edges = np.append(frequencies[:, 0], frequencies[-1, -1])
    bins = pairwise(edges)
    means = np.array([spectrum.lines(low, high, math.inf).variances.sum() / (high - low) for low, high in bins])
    if spectrum.kind == "static":
        means[:3] = 1
    axes.fill_between(centres, _relative(means), 1e-2 * 10.0**-DECADES, color=style.ORANGE, alpha=0.35, linewidth=0)


def _relative(values: Reals) -> Reals:
    return np.maximum(values / (values.max() or 1), 1e-2 * 10.0**-DECADES)


def _logarithmic_frequencies(axes: Axes, centres: Reals, labelled: bool) -> None:
    low = math.ceil(math.log10(centres[0]))
    high = math.floor(math.log10(centres[-1]))
    axes.set_xscale("log")
    axes.set_xlim(centres[0], centres[-1])
    axes.xaxis.set_major_locator(FixedLocator([10.0**power for power in range(low, high + 1, 1 + (high - low) // 8)]))
    powers = FuncFormatter(lambda value, _: style.power_of_ten(round(math.log10(value))))
    axes.xaxis.set_major_formatter(powers if labelled else NullFormatter())
    axes.xaxis.set_minor_locator(NullLocator())
