"""`qcde sweep`, and the part of `qcde resume` that continues one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from qcde.cli import console, options
from qcde.cli.progress import watching

if TYPE_CHECKING:
    from qcde.search.parallel.pool import Pool
    from qcde.workflows.scans.sweep import SweepStatus

Over = Annotated[
    list[str],
    typer.Option(
        "--over",
        metavar="KEY=V1,V2,…",
        help='A key and its values, as in "pulse.duration=8 ns,10 ns". Several make a grid.',
    ),
]

_MOST_PRINTED = 50


def sweep(
    experiment_file: options.ExperimentFile,
    over: Over,
    out: options.Out = None,
    force: options.Force = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Run a search for each value of a key, or for a grid of them."""
    from qcde.runs.sweep_plan import plan_for
    from qcde.workflows.arguments import open_pool
    from qcde.workflows.scans.sweep import begin_sweep, checked_points

    plan = plan_for(over)
    with watching(experiment_file.stem) as watcher:
        experiments = checked_points(experiment_file, overrides or (), plan, seed)
        with open_pool(workers, scheduler, console.note) as pool:
            status = begin_sweep(plan, experiments, out, pool, watcher, force=force, report=not no_report)
    _conclude(status, as_json)


def resume_sweep(folder: Path, changes: Sequence[str], pool: Pool, report: bool, as_json: bool) -> NoReturn:
    from qcde.workflows.scans.sweep import continue_sweep

    with watching(folder.name) as watcher:
        status = continue_sweep(folder, changes, pool, watcher, report=report)
    _conclude(status, as_json)


def _conclude(status: SweepStatus, as_json: bool) -> NoReturn:
    from qcde.cli.gate_sets import end_batch
    from qcde.runs.json_files import FORMAT

    counts = Counter(row["status"] for row in status.rows)
    folder = status.folder.absolute()
    if as_json:
        points = [row | {"folder": folder / row["folder"]} for row in status.rows]
        console.say_json({"format": FORMAT, "folder": folder, "over": status.plan.over, "points": points})
    else:
        _say_table(status)
        _say_totals(status, counts)
    end_batch(counts, status.folder, "point")


def _say_table(status: SweepStatus) -> None:
    from qcde.runs.sweep_plan import value_text

    keys = list(status.plan.over)
    rows = status.rows
    lines = [["folder", *keys, "infidelity", "status"]]
    for row in rows[:_MOST_PRINTED]:
        score = "" if row["infidelity"] is None else console.probability(row["infidelity"])
        values = (" ".join(value_text(row[key]).split())[:40] for key in keys)
        lines.append([row["folder"], *values, score, row["status"]])
    console.say_columns(lines)
    console.say(f"and {len(rows) - _MOST_PRINTED} more\n" if len(rows) > _MOST_PRINTED else "")


def _say_totals(status: SweepStatus, counts: Counter[str]) -> None:
    from qcde.cli.gate_sets import totals
    from qcde.runs.sweep_plan import PLOT, TABLE

    files = ", ".join(name for name in (TABLE, PLOT) if (status.folder / name).exists())
    console.say_rows([("Points", totals(counts)), ("Files", f"{status.folder}: {files}, and a run folder a point")])
