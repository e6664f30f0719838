"""All the figures of a run."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from qcde.errors import QcdeError
from qcde.evaluation.inspection import Trajectory
from qcde.progress import tracked
from qcde.report.plot import Plot, rendered
from qcde.report.plots.convergence import convergence_plot, measurements_plot
from qcde.report.plots.ensemble import ensemble_plot
from qcde.report.plots.family import family_plot
from qcde.report.plots.filter_functions import filter_functions_plot
from qcde.report.plots.outcome import outcome_plot
from qcde.report.plots.populations import levels_plot, populations_plot
from qcde.report.plots.pulse import pulse_plot
from qcde.report.plots.readout import avoided_plot, iq_plot, snr_plot
from qcde.report.plots.spectrum import spectrum_plot
from qcde.report.style import styled
from qcde.runs.derived import write_derived
from qcde.runs.manifest import MANIFEST
from qcde.runs.result import Result


@dataclass
class Gallery:
    """The plots that could be drawn, and what went wrong with the others."""

    plots: list[Plot] = field(default_factory=list)
    failures: dict[str, Exception] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [f"the figure of the {name} could not be drawn: {error}" for name, error in self.failures.items()]

    def require_all(self) -> None:
        if self.failures:
            raise QcdeError("; ".join(self.warnings)) from next(iter(self.failures.values()))


def save_plots(gallery: Gallery, folder: Path, file_format: str) -> list[Path]:
    files = {folder / f"{plot.name}.{file_format}": rendered(plot.figure, file_format) for plot in gallery.plots}
    write_derived(folder.parent if (folder.parent / MANIFEST).exists() else None, files)
    return list(files)


def draw(result: Result, only: Collection[str] | None = None) -> Gallery:
    return gallery_of([(name, make) for name, make in _makers(result) if only is None or name in only])


def gallery_of(makers: Collection[tuple[str, Callable[[], Plot | None]]]) -> Gallery:
    gallery = Gallery()
    with styled():
        for name, make in tracked("drawing the figures", makers):
            try:
                plot = make()
            except Exception as error:  # one figure must not cost the verdict and the others
                gallery.failures[name] = error
            else:
                gallery.plots += [plot] if plot else []
    return gallery


def _makers(result: Result) -> Iterator[tuple[str, Callable[[], Plot | None]]]:
    trajectory = cache(lambda: Trajectory.of(result.experiment, result.samples))
    yield "measurements", lambda: measurements_plot(result)
    yield "pulse", lambda: pulse_plot(result)
    yield "family", lambda: family_plot(result, 0)
    yield "family", lambda: family_plot(result, 1)
    yield "spectrum", lambda: spectrum_plot(result)
    yield "filter functions", lambda: filter_functions_plot(result)
    yield "convergence", lambda: convergence_plot(result)
    yield "signal", lambda: iq_plot(result)
    yield "avoided operators", lambda: avoided_plot(result)
    yield "SNR", lambda: snr_plot(result)
    yield "populations", lambda: populations_plot(result, trajectory())
    yield "levels", lambda: levels_plot(result, trajectory())
    yield "outcome", lambda: outcome_plot(result, trajectory())
    yield "ensemble", lambda: ensemble_plot(result)
