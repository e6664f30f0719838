"""`qcde report`."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qcde.cli import console, options
from qcde.cli.console import progress_bar

if TYPE_CHECKING:
    from qcde.report.gallery import Gallery


class FigureFormat(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


Figures = Annotated[
    list[FigureFormat] | None,
    typer.Option("--figures", case_sensitive=False, help="Also save each figure in this format. Repeatable."),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where to write. By default the run folder.")]


def report(run: options.RunFolder, formats: Figures = None, out: Out = None, as_json: options.Json = False) -> None:
    """Write a run's report again, and save its figures."""
    from qcde.errors import bad_input
    from qcde.report.gallery import save_plots
    from qcde.runs.folder import REPORT
    from qcde.storage import make_folder

    with progress_bar(run.name):
        draw, write_page = _opened(run)
        folder = out or run
        if folder.exists() and not folder.is_dir():
            raise bad_input("--out", f"needs a folder, got the file {folder}.")
        make_folder(folder)
        gallery = draw()
        write_page(gallery, folder / REPORT)
        saved = [
            path for each in dict.fromkeys(formats or ()) for path in save_plots(gallery, folder / "figures", each)
        ]
    if as_json:
        console.say_json({"report": (folder / REPORT).absolute(), "figures": [path.absolute() for path in saved]})
    else:
        console.say("\n".join(str(path) for path in (folder / REPORT, *saved)))
    gallery.require_all()


def _opened(run: Path) -> "tuple[Callable[[], Gallery], Callable[[Gallery, Path], None]]":
    """What draws the figures of the run or the fit in a folder, and what writes its page."""
    from qcde.report import gallery, page
    from qcde.runs.folder import open_run
    from qcde.runs.manifest import read_manifest

    kind = read_manifest(run).kind
    if kind == "gates":
        from qcde.report.chip import draw_chip, write_chip_page
        from qcde.workflows.chips.running import for_the_report
        from qcde.workflows.watcher import Watcher

        gates = for_the_report(run, Watcher(console.note, console.warn))
        return partial(draw_chip, gates), lambda _, path: write_chip_page(gates, path)
    if kind != "fit":
        result = open_run(run)
        return partial(gallery.draw, result), partial(page.write_page, result)
    from qcde.report.fit import draw_fit, write_fit_page
    from qcde.workflows.fit import open_fit

    fit = open_fit(run)
    return partial(draw_fit, fit), partial(write_fit_page, fit)
