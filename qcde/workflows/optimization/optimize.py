"""From an experiment to a result."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from qcde.caller import argument
from qcde.errors import bad_input
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.loading import load_any
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import with_overrides, with_terms
from qcde.pulses.cost_terms import Terms
from qcde.runs.creation import new_run, seeded
from qcde.runs.folder import PULSES
from qcde.runs.gate_set import GateSet, in_memory
from qcde.runs.result import Result
from qcde.search.parallel.pool import Pool
from qcde.workflows.arguments import ProgressCallback, open_pool, watcher_for
from qcde.workflows.chips.running import optimize_chip
from qcde.workflows.interruption import deferring_ctrl_c
from qcde.workflows.optimization.searching import complete, resumable, start_search
from qcde.workflows.watcher import Watcher


def optimize(
    experiment: Experiment | Chip | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: ProgressCallback | None = None,
    terms: Terms = (),
    only: str | Sequence[str] = (),
    start: str | os.PathLike[str] | None = None,
) -> Result | GateSet:
    """Search for a pulse, and score it with QuTiP. Ctrl-C returns the best pulse so far.

    Parameters
    ----------
    experiment : Experiment, Chip or path
        The device, the target, and under `[optimizer]` the goal and the budgets.
    out : path, optional
        The run folder to write. Without it nothing is written.
    force : bool
        Whether to replace a run that `out` already holds.
    seed : int, optional
        It wins over `optimizer.seed`. With neither, one is drawn and recorded.
    workers : int, optional
        The number of threads, by default one for each core. The pulse does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the search.
    report : bool
        Whether to write `report.html` into `out`.
    progress : callable, optional
        It is called after each step with the seconds searched and the best infidelity so far.
        For a chip it is called only while its gates go in turn, as with one worker.
    terms : list of callable or PulseCost, optional
        Functions of the pulses, which the search adds to the infidelity. `optimizer.goal` stays that of the infidelity.
    only : str or list of str, optional
        For a chip, the gates to search for, by patterns such as "cx_*".
    start : path, optional
        A run folder whose pulses are the initial guesses. A chip keeps each that still meets its goal.

    Returns
    -------
    Result, or GateSet for a chip
        The pulse and its score. A missed goal raises no error, and leaves `goal_reached` false.

    Examples
    --------
    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> result = qcde.optimize(examples_folder() / "transmon-x.toml", seed=1)
    >>> result.goal_reached, result.pulses["drive"].shape
    (True, (16,))
    """
    source = load_any(experiment)
    if isinstance(source, Experiment):
        source = with_terms(source, terms)
    elif terms:
        raise bad_input("terms", "are for the controls of one gate; give them with `chip.experiment(name)`.")
    watcher = watcher_for(progress)
    patterns = [only] if isinstance(only, str) else list(only)
    if not all(isinstance(each, str) for each in patterns):
        raise bad_input("only", 'needs the names of gates, or patterns such as "cx_*"')
    old = None if start is None else Path(start)
    with open_pool(workers, scheduler) as pool:
        run = partial(optimize_any, pool=pool, watcher=watcher, only=patterns, start=old, seed=seed, force=force)
        if out is not None:
            return run(source, Path(out), report=report)
        if isinstance(source, Chip):
            with tempfile.TemporaryDirectory() as scratch:
                return in_memory(run(source, Path(scratch), report=False))
        single = seeded(_single(source, patterns, old), seed)
        return complete(single, start_search(single, pool, watcher), None, watcher)


def optimize_any(
    source: Experiment | Chip,
    out: Path | None,
    pool: Pool,
    watcher: Watcher,
    *,
    only: Sequence[str],
    start: Path | None,
    **options: Any,
) -> Any:
    """A gate set for a chip, and else a result. The `options` are those of `optimize_in_folder`."""
    if isinstance(source, Chip):
        return optimize_chip(source, out, pool, watcher, only=only, start=start, **options)
    return optimize_in_folder(_single(source, only, start), out, pool, watcher, **options)


def _single(experiment: Experiment, only: Sequence[str], start: Path | None) -> Experiment:
    if only:
        raise bad_input(argument("only"), "chooses among the gates of a chip, and this file has no [gates].")
    if start is None:
        return experiment
    return with_overrides(experiment, {"optimizer.start": str(start / PULSES if start.is_dir() else start)})


def optimize_in_folder(
    experiment: Experiment,
    out: Path | None,
    pool: Pool,
    watcher: Watcher,
    *,
    seed: int | None = None,
    force: bool = False,
    report: bool = True,
) -> Result:
    """Run a search on `pool`, in the folder `out` or else in the next runs/NAME-001."""
    experiment = seeded(experiment, seed)
    # An earlier run is given up only for a search that is known to start. Any other folder comes first,
    # so that a run killed while it compiles can be resumed.
    search = start_search(experiment, pool, watcher) if force else None
    with deferring_ctrl_c(), new_run(experiment, out, force=force) as folder, resumable(folder):
        search = search or start_search(experiment, pool, watcher)
        return complete(experiment, search, folder, watcher, report=report)
