"""The report of a fit as one HTML file, on the page of every other report."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from qcde.fitting.result import FitResult
from qcde.report.gallery import Gallery
from qcde.report.page import listing, pictures, template
from qcde.report.verdict import ReportTable, Tile
from qcde.report.words import quantity
from qcde.runs.result import STOPS
from qcde.runs.summary import versions
from qcde.storage import write_atomically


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
