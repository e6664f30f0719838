"""From an experiment to a result."""

from __future__ import annotations

import os
from pathlib import Path

from qcde.experiment.experiment import Experiment
from qcde.runs.creation import new_run, seeded
from qcde.runs.result import Result
from qcde.search.parallel.pool import Pool
from qcde.workflows.arguments import ProgressCallback, as_experiment, open_pool, watcher_for
from qcde.workflows.interruption import deferring_ctrl_c
from qcde.workflows.optimization.searching import complete, resumable, start_search
from qcde.workflows.watcher import Watcher


def optimize(
    experiment: Experiment | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: ProgressCallback | None = None,
) -> Result:
    """Search for a pulse, and score it with QuTiP. Ctrl-C returns the best pulse so far.

    Parameters
    ----------
    experiment : Experiment or path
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

    Returns
    -------
    Result
        The pulse and its score. A missed goal raises no error, and leaves `goal_reached` false.

    Examples
    --------
    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> result = qcde.optimize(examples_folder() / "transmon-x.toml", seed=1)
    >>> result.goal_reached, result.pulses["drive"].shape
    (True, (16,))
    """
    experiment = as_experiment(experiment)
    watcher = watcher_for(progress)
    with open_pool(workers, scheduler) as pool:
        if out is not None:
            return optimize_in_folder(experiment, Path(out), pool, watcher, seed=seed, force=force, report=report)
        experiment = seeded(experiment, seed)
        return complete(experiment, start_search(experiment, pool, watcher), None, watcher)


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
