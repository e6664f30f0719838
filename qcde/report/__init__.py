"""A run as pictures, and as one page that needs no network."""

from __future__ import annotations

import os
from pathlib import Path

from matplotlib.figure import Figure

from qcde.report.chip import draw_chip, write_chip_page
from qcde.report.gallery import draw
from qcde.report.page import write_page
from qcde.runs.gate_set import GateSet
from qcde.runs.result import Result


def figures(result: Result | GateSet) -> dict[str, Figure]:
    """Draw the figures of a run's report.

    Parameters
    ----------
    result : Result or GateSet
        The run. A gate set has one figure, "chip", which is its map.

    Returns
    -------
    dict
        Matplotlib figures by name, such as "pulse" and "populations". Those that do not apply to the run are left out.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> qcde.figures(qcde.optimize(qubit, seed=1))["pulse"].savefig("pulse.png")
    """
    gallery = draw_chip(result) if isinstance(result, GateSet) else draw(result)
    gallery.require_all()
    return {plot.name: plot.figure for plot in gallery.plots}


def write_report(result: Result | GateSet, path: str | os.PathLike[str]) -> None:
    """Write a run's report, as one page that needs no network.

    Parameters
    ----------
    result : Result or GateSet
        The run.
    path : path
        The HTML file to write or replace.

    Raises
    ------
    QcdeError
        If a figure could not be drawn. The page is then written without it.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> qcde.write_report(qcde.optimize(qubit, seed=1), "flip.html")
    """
    if isinstance(result, GateSet):
        write_chip_page(result, Path(path))
        return
    gallery = draw(result)
    write_page(result, gallery, Path(path))
    gallery.require_all()
