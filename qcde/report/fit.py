"""The report of a fit: its values, and the data beside the model, as curves along one column and maps over two."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from qcde.arrays import Array, Reals
from qcde.evaluation.sequences.predictor import Predictor
from qcde.fitting import noise
from qcde.fitting.noise import FittedData
from qcde.fitting.result import FitResult
from qcde.physics.measurement import Column, Playback
from qcde.report import style
from qcde.report.gallery import Gallery, gallery_of
from qcde.report.page import listing, pictures, template
from qcde.report.plot import Plot, quantity
from qcde.report.verdict import ReportTable, Tile
from qcde.runs.result import STOPS
from qcde.runs.summary import versions
from qcde.storage import write_atomically

_CURVE_POINTS = 400
_MOST_CURVES = 6
_MOST_MARKS = 2000
"""More marks than this are stored as an image within the figure."""
_BAR_ROOM = 0.85


def write_fit_page(result: FitResult, gallery: Gallery, path: Path) -> None:
    status, sentence = headline(result)
    work = f"{result.evaluations:,} in {result.search_seconds:.2f} s"
    page = template(is_whole=False).render(
        name=result.source.name,
        description=result.source.description,
        status=status,
        verdict=sentence,
        tiles=list(tiles(result)),
        tables=list(tables(result)),
        notes=[("Warnings", [*result.warnings, *gallery.warnings])],
        pictures=pictures(gallery.plots),
        is_fit=True,
        experiment=listing(result.fitted_toml),
        run=[("Stopped", STOPS[result.stop_reason]), ("Evaluations", work), ("Seed", result.seed)],
        versions=versions().items(),
    )
    write_atomically(path, page)


def headline(result: FitResult) -> tuple[str, str]:
    """A status, which is good, bad or plain, and the verdict in a sentence."""
    if not result.replay_agrees:
        return "bad", "QuTiP's replay disagrees with the search. The residuals here are the replay's."
    if not result.explains_data:
        return "bad", "The model does not explain the data: the residuals are more than noise."
    if result.undetermined or result.on_bound or result.alternatives or result.stop_reason != "no_progress":
        return "plain", "The model explains the data, but some values are in doubt. See the warnings."
    return "good", "The model explains the data, and the data determine every parameter."


def tables(result: FitResult) -> Iterator[ReportTable]:
    rows = []
    for free in result.source.problem.free:
        remark = "undetermined" if free.name in result.undetermined else "on its bound" * (free.name in result.on_bound)
        bounds = f"{quantity(free.low)} to {quantity(free.high, free.unit)}"
        fitted = re.sub("^-", "−", str(result.values[free.name]))
        rows.append([free.name, fitted, quantity(free.written, free.unit), bounds, remark])
    header = ["Parameter", "Fitted", "Written", "Range", ""]
    note = "If the model is right, the truth lies within two standard errors about 95 times in 100."
    yield ReportTable("Values", header, rows, note)
    if len(result.values) > 1:
        rows = [[name, *map(_signed, row.values())] for name, row in result.correlation.items()]
        note = "Near 1 or −1, the data pin down a combination of two parameters better than either."
        yield ReportTable("Correlations", ["", *result.values], rows, note)


def _signed(correlation: float) -> str:
    return f"{round(correlation, 2) + 0.0:.2f}".replace("-", "−")


def tiles(result: FitResult) -> Iterator[Tile]:
    if result.reduced_chi2 is None:
        yield Tile("Reduced χ²", "none", "the errors are estimated from the residuals")
    else:
        yield Tile("Reduced χ²", f"{result.reduced_chi2:.3g}", "near 1 if the residuals are noise")
    yield Tile("Residuals", f"{result.rms:.3g}", "rms, by QuTiP's replay")
    count = sum(each.agreement.readings for each in result.data)
    yield Tile("Readings", f"{count:,}", f"in {len(result.data)} data set{'s' * (len(result.data) > 1)}")


def draw_fit(result: FitResult) -> Gallery:
    return gallery_of([(name, partial(make, name)) for name, make in _makers(result)])


def _makers(result: FitResult) -> Iterator[tuple[str, partial[Plot]]]:
    for number, fitted in enumerate(result.data, 1):
        swept = sorted(fitted.data.swept, key=lambda each: -len(np.unique(each.values)))
        count = len(fitted.data.measured)
        is_map = len(swept) == 2 and len(np.unique(swept[1].values)) > 2
        together = _MOST_CURVES if len(swept) != 2 else 1
        for first in range(0, count, together):
            name = f"data-{number}" + (f"-{first // together + 1}" if count > together else "")
            columns = range(first, min(first + together, count))
            yield (
                name,
                partial(_maps, fitted, swept, first) if is_map else partial(_curves, result, fitted, swept, columns),
            )


def _curves(result: FitResult, fitted: FittedData, swept: list[Column], columns: range, name: str) -> Plot:
    data = fitted.data
    (figure, (upper, lower)) = style.panels(2)
    along = swept[0] if 0 < len(swept) < 3 else Column("row", "", np.arange(1.0, data.rows + 1))
    smooth = _smooth_model(result, fitted) if len(swept) == 1 else None
    if len(swept) == 2:
        other = swept[1]
        series = [(columns[0], other.values == x, f"{other.name} = {x:g}") for x in np.unique(other.values)]
    else:
        series = [(k, np.ones(data.rows, bool), data.measured[k].name) for k in columns]
    marks: dict[str, Any] = {"markersize": 3, "rasterized": data.rows * len(series) > _MOST_MARKS}
    residuals, label = _residuals(fitted)
    entries = []
    for (k, chosen, text), colour in zip(series, style.COLOURS, strict=False):
        rows = np.flatnonzero(chosen)[np.argsort(along.values[chosen], kind="stable")]
        x = along.values[rows]
        readings = data.readings[rows, k]
        errors = fitted.errors[rows, k]
        if noise.has_errors(data) and len(rows) <= _CURVE_POINTS:
            upper.vlines(x, readings - errors, readings + errors, color=colour, linewidth=0.7, alpha=0.5)
        entries.append((upper.plot(x, readings, "o", color=colour, alpha=0.75, **marks)[0], text))
        upper.plot(
            *((smooth[0], smooth[1][:, k]) if smooth else (x, fitted.model[rows, k])), color=colour, linewidth=1.1
        )
        lower.plot(x, residuals[rows, k], "o", color=colour, alpha=0.75, **marks)
    lower.axhline(0, color=style.GREY, linewidth=0.8)
    first = data.measured[columns[0]]
    upper.set_ylabel(style.labelled(first.name if len(columns) == 1 else "reading", first.unit))
    lower.set(ylabel=label, xlabel=style.labelled(along.name, along.unit))
    style.legend(upper, entries)
    return Plot(name, data.file, f"The data are dots, and the model is a line. {_caption(fitted)}", figure)


def _smooth_model(result: FitResult, fitted: FittedData) -> tuple[Reals, Reals] | None:
    """The model between the rows too, unless the column counts or goes into a matrix, or the model is a reduced one."""
    data = fitted.data
    (along,) = fitted.data.swept
    names = {name for name, values in data.variables.items() if np.array_equal(values, along.values)}
    counted = {name for step in data.steps if isinstance(step, Playback) for name in step.repeat.variables}
    if not names.isdisjoint(counted | data.source.in_matrices) or data.rows >= _CURVE_POINTS or result.source.chip:
        return None
    x = np.linspace(along.values.min(), along.values.max(), _CURVE_POINTS)
    variables = {name: x if name in names else np.full(len(x), values[0]) for name, values in data.variables.items()}
    finer = replace(data, variables=variables, measured=tuple(replace(each, values=x) for each in data.measured))
    predictor = Predictor(result.source.problem.free, finer)
    values = {name: np.array([each.value]) for name, each in result.values.items()}
    predictor.refine(values, 1e-3 * noise.spreads(data)[0])
    return x, predictor(values)[0]


def _maps(fitted: FittedData, swept: list[Column], column: int, name: str) -> Plot:
    measured = fitted.data.measured[column]
    (figure, stack) = style.panels(3, right=_BAR_ROOM)
    residuals, label = _residuals(fitted)
    both = np.array([measured.values, fitted.model[:, column]])
    common = Normalize(np.nanmin(both), np.nanmax(both))
    largest = np.nanmax(np.abs(residuals[:, column])) or 1.0
    layers = [
        ("Data", both[0], common, "viridis"),
        ("Model", both[1], common, "viridis"),
        (label.capitalize(), residuals[:, column], Normalize(-largest, largest), "RdBu_r"),
    ]
    for axes, (title, values, norm, colours) in zip(stack, layers, strict=True):
        style.heading(axes, title)
        _map(figure, axes, swept, values, norm, colours)
    stack[-1].set_xlabel(style.labelled(swept[0].name, swept[0].unit))
    style.shared_ylabel(stack, style.labelled(swept[1].name, swept[1].unit))
    return Plot(name, f"{fitted.data.file}: {style.labelled(measured.name, measured.unit)}", _caption(fitted), figure)


def _map(figure: Figure, axes: Axes, swept: list[Column], values: Reals, norm: Normalize, colours: str) -> None:
    """Cells where the rows fill most of a grid, and else a dot for each."""
    (xs, columns), (ys, rows) = (np.unique(each.values, return_inverse=True) for each in swept)
    if len(xs) * len(ys) <= 2 * len(values):
        grid = _means(rows * len(xs) + columns, values, len(xs) * len(ys)).reshape(len(ys), len(xs))
        axes.pcolormesh(xs, ys, grid, norm=norm, cmap=colours, shading="nearest", rasterized=True)
    else:
        axes.scatter(swept[0].values, swept[1].values, 9, values, norm=norm, cmap=colours, rasterized=True)
    box = axes.get_position()
    (across, up) = figure.get_size_inches()
    bar = style.place(figure, box.x1 * across + 0.1, box.y0 * up, 0.12, box.height * up)
    style.cells(bar, np.linspace(0, 1, 64)[:, None], cmap=colours, origin="lower", extent=(0, 1, norm.vmin, norm.vmax))
    bar.set_xticks([])
    bar.yaxis.tick_right()


def _means(cells: Array, values: Reals, count: int) -> Reals:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(cells[known], values[known], count) / np.bincount(cells[known], minlength=count)


def _residuals(fitted: FittedData) -> tuple[Reals, str]:
    if noise.has_errors(fitted.data):
        return fitted.residuals / fitted.errors, "residual / error"
    return fitted.residuals, "residual"


def _caption(fitted: FittedData) -> str:
    found = fitted.agreement
    chi2 = "" if found.reduced_chi2 is None else f", for a reduced χ² of {found.reduced_chi2:.3g}"
    return (
        f"The {found.readings:,} readings differ from QuTiP's replay of the model by an rms of {found.rms:.3g}{chi2}."
    )
