"""From measured data to a fitted model, and its folder."""

from __future__ import annotations

import math
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from qcde.caller import argument
from qcde.errors import QcdeError, bad_input
from qcde.experiment.chips.loading import Source
from qcde.experiment.document.overrides import Overrides
from qcde.experiment.fit.fitted import Fitted, fitted, fitted_text
from qcde.experiment.fit.loading import FitExperiment, load_fit
from qcde.fitting.fit import Fit, described
from qcde.fitting.result import FIT, FITTED, FitResult, Search
from qcde.jit.compiling import Compilation
from qcde.progress import phase
from qcde.runs.creation import new_run
from qcde.runs.folder import EXPERIMENT, REPORT
from qcde.runs.json_files import read_json, to_json
from qcde.runs.manifest import read_manifest
from qcde.runs.result import STOPS
from qcde.search.parallel.pool import Pool
from qcde.storage import write_atomically
from qcde.workflows.arguments import thread_pool
from qcde.workflows.interruption import deferring_ctrl_c, if_cut_short
from qcde.workflows.watcher import Watcher, try_report


def fit(
    experiment: Source,
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    report: bool = True,
) -> FitResult:
    """Fit the parameters in `fit.free` to all the data sets in `fit.data`, with no first guess.

    It minimizes χ² = Σ ((model − reading)/error)² over the whole of the ranges. Ctrl-C returns the best fit so far.

    Parameters
    ----------
    experiment : path or Experiment
        A file with a `[fit]` table. It needs no `[pulse]` or `[target]`. The data files of an `Experiment` that is
        loaded already are looked for in the current folder.
    overrides : mapping or list of str, optional
        Keys to change, as for `qcde.load`.
    out : path, optional
        A folder for `fit.json`, `fitted.toml` and `report.html`. Without it nothing is written.
    force : bool
        Whether to replace the run that `out` holds.
    seed : int, optional
        By default `optimizer.seed`, or else drawn and recorded.
    workers : int, optional
        The number of threads, by default one for each core. The result does not depend on it.
    report : bool
        Whether to write `report.html`.

    Returns
    -------
    FitResult
        `values[name]` has a parameter's `value` and standard `error`, in the `unit` of its range, and `experiment()`
        is the fitted experiment.

    Raises
    ------
    InputError
        With every mistake in the file and its data.

    Examples
    --------
    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> result = qcde.fit(examples_folder() / "fit-chevron.toml", seed=1)
    >>> round(result.values["gain"].value, 2), result.explains_data
    (1.07, True)
    """
    source = load_fit(experiment, overrides)
    watcher = Watcher()
    with thread_pool(workers) as pool:
        if out is None:
            return _fitted(source, _seed(source, seed), pool, watcher)
        return fit_in_folder(source, Path(out), pool, watcher, seed=seed, force=force, report=report)


def fit_in_folder(
    source: FitExperiment,
    out: Path | None,
    pool: Pool,
    watcher: Watcher,
    *,
    seed: int | None = None,
    force: bool = False,
    report: bool = True,
) -> FitResult:
    """Fit on `pool`, in the folder `out` or else in the next runs/NAME-001."""
    seed = _seed(source, seed)
    rows = fitted(source, {each.name: each.written for each in source.problem.free}).files.keys() - source.files.keys()
    with (
        deferring_ctrl_c(),
        new_run(source, out, force=force, kind="fit", files=(FIT, FITTED, *sorted(rows))) as folder,
    ):
        result = _fitted(source, seed, pool, watcher, folder)
        _write_fitted(folder, source, result.changed, result.fitted_toml)
        write_atomically(folder / FIT, to_json(result.summary))
        if report:
            _add_report(result, folder / REPORT, watcher)
        return result


def open_fit(folder: Path) -> FitResult:
    """The fit that a folder holds. QuTiP replays its values again, on the folder's own copy of the data."""
    if not (folder / FIT).exists():
        raise bad_input(None, f"has no {FIT}, as its fit did not end. Fit again.", str(folder))
    source = replace(load_fit(folder / EXPERIMENT), name=read_manifest(folder).name)
    minima, record = _saved(folder / FIT, source)
    with thread_pool(1) as pool:
        return replace(Fit(source, pool).reopen(minima, record), folder=folder)


def _saved(path: Path, source: FitExperiment) -> tuple[list[dict[str, float]], Search]:
    saved = read_json(path)
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        best = {name: each["value"] for name, each in saved["values"].items()}
        found = [best, *(each["values"] for each in saved["alternatives"])]
        minima = [{free.name: float(each[free.name]) for free in source.problem.free} for each in found]
        if all(math.isfinite(x) for each in minima for x in each.values()) and saved["stop_reason"] in STOPS:
            work = int(saved["evaluations"]), float(saved["search_seconds"])
            return minima, Search(saved["stop_reason"], int(saved["seed"]), *work)
    raise bad_input(None, f"is damaged, or does not belong to the {EXPERIMENT} beside it. Fit again.", str(path))


def _fitted(source: FitExperiment, seed: int, pool: Pool, watcher: Watcher, folder: Path | None = None) -> FitResult:
    with deferring_ctrl_c() as interruption, Compilation(watcher.note).watching():
        fitting = Fit(source, pool)
        with if_cut_short(lambda: _keep_best(source, fitting.best, folder)):
            result = replace(fitting.run(seed, lambda: interruption.requested), folder=folder)
    for warning in result.warnings:
        watcher.warn(warning)
    return result


def _keep_best(source: FitExperiment, values: Mapping[str, float] | None, folder: Path | None) -> str:
    """For a fit that has to end before its replay, and so has neither errors nor a `fit.json`."""
    if values is None:
        return "No values had been tried yet."
    found = f"The best values so far, which QuTiP has not replayed, are {described(source.problem, values)}."
    if folder is not None:
        with suppress(QcdeError):
            _write_fitted(folder, source, fitted(source, values), fitted_text(source, values, {}))
            return f"{found} They are in {folder / FITTED}."
    return found


def _write_fitted(folder: Path, source: FitExperiment, changed: Fitted, text: str) -> None:
    for name in changed.files.keys() - source.files.keys():
        write_atomically(folder / name, changed.files[name])
    write_atomically(folder / FITTED, text)


def _seed(source: FitExperiment, seed: int | None) -> int:
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise bad_input(argument("seed"), f"must be a whole number, 0 or more, got {seed!r}.")
    chosen = source.optimizer.seed if seed is None else int(seed)
    return secrets.randbelow(2**31) if chosen is None else chosen


def _add_report(result: FitResult, path: Path, watcher: Watcher) -> None:
    def write() -> None:
        from qcde.report.fit import draw_fit, write_fit_page

        gallery = draw_fit(result)
        write_fit_page(result, gallery, path)
        gallery.require_all()

    with phase("drawing the report"):
        try_report(write, path.parent, watcher)
