"""The report as one HTML file."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from pathlib import Path

import jinja2

from qcde.diagnostics.budget.budget import ErrorBudget, error_budget
from qcde.errors import cause_of
from qcde.experiment.loading import to_toml
from qcde.experiment.text import printable
from qcde.progress import phase
from qcde.report import verdict
from qcde.report.gallery import Gallery
from qcde.report.plot import Plot, rendered
from qcde.runs.result import Result
from qcde.storage import write_atomically

LONGEST_LISTING = 50_000


def write_page(result: Result, gallery: Gallery, path: Path, in_brief: str = "") -> None:
    """`in_brief` is a line that takes the place of the error budget."""
    experiment = result.experiment
    summary = result.record
    status, sentence = verdict.headline(result)
    budget, failures = (None, []) if in_brief else _budget(result)
    with phase("writing the report"):
        images = pictures(gallery.plots)
    page = template().render(
        name=experiment.name,
        description=experiment.description,
        status=status,
        verdict=sentence,
        tiles=list(verdict.tiles(result)),
        tables=list(verdict.tables(result)),
        notes=verdict.remarks(result, [*gallery.warnings, *failures]),
        budget=budget,
        in_brief=in_brief,
        budget_tables=list(verdict.budget_tables(budget)) if budget else [],
        pictures=images,
        members=verdict.members(result),
        experiment=listing(to_toml(experiment)),
        run=list(verdict.run_facts(result)),
        versions=summary.versions.items(),
    )
    write_atomically(path, page)


def _budget(result: Result) -> tuple[ErrorBudget | None, list[str]]:
    try:
        return error_budget(result.experiment, result.samples, result.infidelity), []
    except Exception as error:  # it must not cost the verdict and the figures
        return None, [f"the error budget could not be made: {cause_of(error)}"]


def template(is_whole: bool = True) -> jinja2.Template:
    """Unless the page `is_whole`, the sections that get no content are left out."""
    return environment("qcde.report", is_whole).get_template("page.html")


def pictures(plots: Iterable[Plot]) -> list[tuple[Plot, str]]:
    """Each plot with its SVG in base 64."""
    return [(plot, base64.b64encode(rendered(plot.figure, "svg")).decode()) for plot in plots]


def environment(package: str, is_whole: bool = True) -> jinja2.Environment:
    """The templates of a package, which escape all text."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        finalize=_visible,
        undefined=jinja2.StrictUndefined if is_whole else jinja2.Undefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _visible(value: object) -> object:
    """Control characters are written out. The template's own markup is a subclass of str, and passes."""
    return printable(value) if type(value) is str and not value.isprintable() else value


def listing(text: str) -> str:
    return text if len(text) <= LONGEST_LISTING else text[:LONGEST_LISTING] + "\n… (see experiment.toml)"
