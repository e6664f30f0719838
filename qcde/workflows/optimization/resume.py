"""Continuing a run from its folder."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qcde.errors import bad_input
from qcde.experiment.loading import with_terms
from qcde.pulses.cost_terms import Terms
from qcde.runs import gate_set
from qcde.runs.folder import CHECKPOINT, read_experiment, refuse_a_fit, write_experiment
from qcde.runs.gate_set import GateSet
from qcde.runs.manifest import read_manifest, refuse_changes, refuse_other_terms
from qcde.runs.result import Result
from qcde.search.parallel.pool import Pool
from qcde.storage import locked
from qcde.workflows.arguments import ProgressCallback, open_pool, watcher_for
from qcde.workflows.chips.running import resume_chip
from qcde.workflows.interruption import deferring_ctrl_c
from qcde.workflows.optimization.searching import complete, restored_search, resumable
from qcde.workflows.watcher import Watcher

_OTHER_KINDS = {
    "measured": "holds a calibration, which `qcde ask` and `qcde tell` continue.",
    "gates": "holds a gate set, which takes no terms.",
    "sweep": "holds a sweep, which `qcde.resume_sweep` continues.",
}


def resume(
    folder: str | os.PathLike[str],
    overrides: Sequence[str] | Mapping[str, Any] = (),
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: ProgressCallback | None = None,
    terms: Terms = (),
) -> Result | GateSet:
    """Continue a run that was interrupted, or give one a larger budget or a lower goal.

    Parameters
    ----------
    folder : path
        The run folder, whose files are brought up to date.
    overrides : dict or list of str
        New values by dotted key, or as "KEY=VALUE". Only the goal, the budgets and the description may change.
        Budgets count from the start of the run.
    workers, scheduler, report, progress
        As for `optimize`. They need not be what the run began with.
    terms : list of callable or PulseCost, optional
        Those that the run began with. A run folder keeps no code, so they must be given again.

    Returns
    -------
    Result, or GateSet for the run of a chip
        The pulse and its score.

    Examples
    --------
    >>> import tempfile, qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> experiment = qcde.load(examples_folder() / "transmon-x.toml", {"optimizer.max_evaluations": 5})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     first = qcde.optimize(experiment, out=folder, seed=1, report=False)
    ...     second = qcde.resume(folder, {"optimizer.max_evaluations": 100_000}, report=False)
    >>> first.goal_reached, second.goal_reached
    (False, True)
    """
    with open_pool(workers, scheduler) as pool:
        return resume_any(Path(folder), overrides, pool, watcher_for(progress), report=report, terms=terms)


def resume_any(
    folder: Path,
    overrides: Sequence[str] | Mapping[str, Any],
    pool: Pool,
    watcher: Watcher,
    *,
    report: bool,
    terms: Terms = (),
) -> Result | GateSet:
    if read_manifest(folder).kind == gate_set.KIND and not terms:
        return resume_chip(folder, overrides, pool, watcher, report=report)
    return resume_in_folder(folder, overrides, pool, watcher, report=report, terms=terms)


def resume_in_folder(
    folder: Path,
    overrides: Sequence[str] | Mapping[str, Any],
    pool: Pool,
    watcher: Watcher,
    *,
    report: bool = True,
    terms: Terms = (),
) -> Result:
    kind = read_manifest(folder).kind
    refuse_a_fit(folder, kind)
    if kind != "search":
        raise bad_input(None, _OTHER_KINDS.get(kind, f"holds a run of the kind {kind!r}."), str(folder))
    with deferring_ctrl_c(), locked(folder), resumable(folder):
        experiment = with_terms(read_experiment(folder, overrides), terms)
        refuse_changes(folder, experiment)
        refuse_other_terms(folder, experiment)
        if not (folder / CHECKPOINT).exists():
            watcher.note("There is no checkpoint, so the search begins again with the same seed.")
        search = restored_search(experiment, folder, pool, watcher)
        if search.history and search.progress.stop_reason is not None:
            watcher.note(_nothing_left(search.progress.stop_reason))
        if overrides:
            write_experiment(folder, experiment)
        return complete(experiment, search, folder, watcher, report=report)


def _nothing_left(stop_reason: str) -> str:
    remedies = {
        "goal": "it has reached its goal. To go on, lower optimizer.goal",
        "no_progress": "its progress had ended. A new run with another seed may get further",
    }
    remedy = remedies.get(stop_reason, f"its budget is spent. To go on, raise optimizer.{stop_reason}")
    return f"The search is over: {remedy}."
