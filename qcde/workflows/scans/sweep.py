"""A search for each point of a grid of values."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcde.caller import argument
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.document import overrides as setting
from qcde.experiment.document.overrides import Overrides, as_changes, covers
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import load, with_overrides, with_terms
from qcde.progress import report_progress
from qcde.pulses.cost_terms import Terms
from qcde.runs.creation import new_run, seeded
from qcde.runs.folder import read_experiment, write_experiment
from qcde.runs.json_files import format_rows
from qcde.runs.manifest import read_manifest, refuse_changes, refuse_other_terms
from qcde.runs.sweep_plan import PLOT, TABLE, Plan, SweepPoint, plan_for, read_plan, source, value_text, write_plan
from qcde.search.parallel.pool import Pool
from qcde.storage import locked, write_atomically
from qcde.workflows.arguments import open_pool
from qcde.workflows.batch.running import run_batch
from qcde.workflows.batch.status import Batch, Job, Row, change_run
from qcde.workflows.interruption import deferring_ctrl_c
from qcde.workflows.watcher import Watcher, add_plot

_SEED = "optimizer.seed"
_MOST_BAD_POINTS = 10
_SCORES = ("infidelity", "leakage", "goal_reached")
_WORK = ("stop_reason", "seed", "evaluations", "search_seconds")

Source = Experiment | str | os.PathLike[str]


class SweepStatus(Batch):
    KIND = "sweep"
    RUNS = "points"

    def __init__(self, folder: Path, plan: Plan, base: Experiment, watcher: Watcher) -> None:
        self.plan = plan
        self.base = base
        self._points = {point.name: point for point in plan.points}
        super().__init__(folder, self._points, watcher)

    def row(self, name: str, summary: Mapping[str, Any], status: str, error: str | None) -> Row:
        scores = {key: summary.get(key) for key in _SCORES}
        work = {key: summary.get(key) for key in _WORK}
        return {**self._points[name].changes, **scores, "status": status, **work, "folder": name, "error": error}

    def job(self, name: str, report: bool) -> Job:
        return Job(report, terms=self.base.problem.cost_terms)

    def make(self, name: str) -> None:
        _make_point(self.folder / name, with_overrides(self.base, self._points[name].changes))

    def write_table(self, wait: bool) -> None:
        texts = [row | {key: value_text(row[key]) for key in self.plan.over} for row in self.rows]
        write_atomically(self.folder / TABLE, format_rows(texts), wait=wait)

    def label(self, name: str) -> str:
        return str(self._points[name])


def sweep(
    experiment: Source,
    over: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str],
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    terms: Terms = (),
) -> list[dict[str, Any]]:
    """Run a search for each combination of some values.

    Parameters
    ----------
    experiment : Experiment or path
        The experiment that all points start from.
    over : dict
        By dotted key, the list of its values.
    out : path
        The folder for `sweep.csv`, and for a run folder of each point.
    force, seed, workers, scheduler, report, terms
        As for `optimize`. All points have the same seed.

    Returns
    -------
    list of dict
        The rows of `sweep.csv`.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> rows = qcde.sweep(qubit, {"pulse.duration": ["9 ns", "12 ns"]}, out="scan", seed=1, report=False)
    >>> [round(row["infidelity"], 3) for row in rows]
    [0.016, 0.0]
    """
    plan = plan_for(over)
    experiments = [with_terms(each, terms) for each in checked_points(experiment, (), plan, seed)]
    with open_pool(workers, scheduler) as pool:
        return begin_sweep(plan, experiments, Path(out), pool, Watcher(), force=force, report=report).rows


def resume_sweep(
    folder: str | os.PathLike[str],
    overrides: Overrides = (),
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    terms: Terms = (),
) -> list[dict[str, Any]]:
    """Finish the points that a sweep's folder lacks, or take all of them further.

    Parameters
    ----------
    folder : path
        The sweep's folder.
    overrides : dict or list of str, optional
        A new goal or new budgets for all points, by dotted key.
    workers, scheduler, report, terms
        As for `optimize`.

    Returns
    -------
    list of dict
        The rows of `sweep.csv`.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> rows = qcde.sweep(qubit, {"pulse.duration": ["12 ns"]}, out="scan", seed=1, report=False)
    >>> qcde.resume_sweep("scan", {"optimizer.goal": 1e-11}, report=False)[0]["infidelity"] < 1e-11
    True
    """
    with open_pool(workers, scheduler) as pool:
        return continue_sweep(Path(folder), overrides, pool, Watcher(), report=report, terms=terms).rows


def checked_points(origin: Source, overrides: Overrides, plan: Plan, seed: int | None) -> list[Experiment]:
    """Every point's experiment, all with one seed unless that is swept. Raises what is wrong with any."""
    if seed is not None and covers(plan.over, _SEED):
        raise bad_input(argument("seed"), f"cannot be given while {_SEED} is swept. Leave out one of the two.")
    fixed = {key: value for key, value in as_changes(overrides).items() if key not in plan.over}
    experiments = []
    faults = dict[Mistake, list[SweepPoint]]()
    bad = 0
    for number, point in enumerate(plan.points):
        report_progress(0, f"checking point {number + 1} of {len(plan.points)}")
        try:
            experiments.append(load(origin, {**fixed, **point.changes}))
        except InputError as error:
            for mistake in error.mistakes:
                faults.setdefault(mistake, []).append(point)
            if (bad := bad + 1) == _MOST_BAD_POINTS:
                break
    if faults:
        raise InputError(*(_blamed(*fault, len(experiments) + bad, plan) for fault in faults.items()))
    common = seeded(experiments[0], seed).optimizer.seed
    return [seeded(each, common if each.optimizer.seed is None else seed) for each in experiments]


def _blamed(mistake: Mistake, points: list[SweepPoint], checked: int, plan: Plan) -> Mistake:
    key = mistake.key or ""
    if mistake.file == setting.SOURCE and any(covers([each], key) or covers([key], each) for each in plan.over):
        return replace(mistake, file=source())
    if len(points) == checked:
        return mistake
    others = f" and {len(points) - 1} more" if len(points) > 1 else ""
    return replace(mistake, message=f"{mistake.message} (at the point {points[0]}{others})")


def begin_sweep(
    plan: Plan,
    experiments: list[Experiment],
    out: Path | None,
    pool: Pool,
    watcher: Watcher,
    *,
    force: bool = False,
    report: bool = True,
) -> SweepStatus:
    """The folder keeps the first point's experiment, from which the plan gives the others."""
    base = experiments[0]
    with deferring_ctrl_c(), new_run(base, out, force=force, kind="sweep", files=plan.files) as folder:
        write_plan(folder, plan)
        # Files may differ from point to point. They are copied at once, so that the folder stands alone.
        # So are the points of a sweep over a piece, since `base` has its pieces written out.
        if any(experiment.files for experiment in experiments) or any(key.startswith("each.") for key in plan.over):
            for point, experiment in zip(plan.points, experiments, strict=True):
                _make_point(folder / point.name, experiment)
        return _work(SweepStatus(folder, plan, base, watcher), pool, report)


def continue_sweep(
    folder: Path,
    overrides: Overrides,
    pool: Pool,
    watcher: Watcher,
    *,
    report: bool = True,
    terms: Terms = (),
) -> SweepStatus:
    if read_manifest(folder).kind != "sweep":
        raise bad_input(None, "holds no sweep. Give the folder that has sweep.csv.", str(folder))
    changes = as_changes(overrides)
    with deferring_ctrl_c(), locked(folder):
        plan = read_plan(folder)
        base = with_terms(read_experiment(folder, changes), terms)
        if swept := [key for key in changes if covers(plan.over, key)]:
            raise bad_input(swept[0], "is swept, so it cannot be set. Resume a single point instead.", setting.SOURCE)
        refuse_changes(folder, base)
        refuse_other_terms(folder, base)
        if changes:
            write_experiment(folder, base)
            for point in plan.points:
                change_run(folder / point.name, changes)
        return _work(SweepStatus(folder, plan, base, watcher), pool, report)


def _work(status: SweepStatus, pool: Pool, report: bool) -> SweepStatus:
    from qcde.report.plots.scans import sweep_figure

    run_batch(status, pool, report)
    goal = None if covers(status.plan.over, "optimizer.goal") else status.base.optimizer.goal
    add_plot(status.folder / PLOT, lambda: sweep_figure(status.plan.over, status.rows, goal), status.watcher)
    return status


def _make_point(folder: Path, experiment: Experiment) -> None:
    with new_run(experiment, folder):
        pass
