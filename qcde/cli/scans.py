"""What `shortest` and `sweep` print, and how they end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NoReturn

import typer

from qcde.caller import command_line
from qcde.cli import console
from qcde.cli.console import Row
from qcde.cli.gate_sets import end_batch, totals
from qcde.cli.outcome import conclude, exit_code, say_advice, summary_rows
from qcde.experiment.phrases import with_unit
from qcde.runs import sweep_plan
from qcde.runs.folder import EXPERIMENT, PULSES
from qcde.runs.json_files import FORMAT
from qcde.runs.result import Result
from qcde.workflows.scans.shortest import PLOT, TRIES
from qcde.workflows.scans.sweep import SweepStatus

_MOST_PRINTED = 50


def conclude_shortest(result: Result, as_json: bool) -> NoReturn:
    if as_json or not result.record.replay_agrees:
        conclude(result, as_json)
    console.say_rows(_shortest_rows(result))
    if result.stop_reason == "interrupted" and result.folder is not None:
        start = f"optimizer.start={result.folder / PULSES}"
        command = command_line("qcde", "shortest", result.folder / EXPERIMENT, "--set", start)
        console.say(f"\nInterrupted. To go on: {command}")
    say_advice(result)
    raise typer.Exit(exit_code(result.record))


def _shortest_rows(result: Result) -> Iterator[Row]:
    record = result.record.shortest
    unit = result.experiment.units.time
    grid = result.experiment.problem.grid
    assert record
    tries = record["tries"]
    if record["found"]:
        yield "Duration", f"{with_unit(grid.duration, unit)} in {grid.samples} samples, the shortest found"
        below = record["failed_at"] and f"no search reached the goal at {with_unit(record['failed_at'], unit)}"
        yield "Below it", f"{below}, which proves nothing" if below else "nothing was tried"
    else:
        durations = [each["duration"] for each in tries]
        span = f"from {with_unit(min(durations), unit)} to {with_unit(max(durations), unit)}"
        yield "Duration", f"none found {span}; the closest was {with_unit(grid.duration, unit)}"
    for label, value in summary_rows(result):
        if label == "Stopped":
            evaluations = sum(each["evaluations"] for each in tries)
            seconds = sum(each["search_seconds"] for each in tries)
            work = f"{evaluations:,} evaluations in {seconds:.2f} s (seed {result.record.seed})"
            yield "Tries", f"{len(tries)}, with {work}"
        else:
            yield label, f"{value}, {TRIES}, {PLOT}" if label == "Files" else value


def conclude_sweep(status: SweepStatus, as_json: bool) -> NoReturn:
    counts = Counter(row["status"] for row in status.rows)
    folder = status.folder.absolute()
    if as_json:
        points = [row | {"folder": folder / row["folder"]} for row in status.rows]
        console.say_json({"format": FORMAT, "folder": folder, "over": status.plan.over, "points": points})
    else:
        _say_table(status)
        files = ", ".join(name for name in (sweep_plan.TABLE, sweep_plan.PLOT) if (status.folder / name).exists())
        console.say_rows([("Points", totals(counts)), ("Files", f"{status.folder}: {files}, and a run folder a point")])
    end_batch(counts, status.folder, "point")


def _say_table(status: SweepStatus) -> None:
    keys = list(status.plan.over)
    rows = status.rows
    lines = [["folder", *keys, "infidelity", "status"]]
    for row in rows[:_MOST_PRINTED]:
        score = "" if row["infidelity"] is None else console.probability(row["infidelity"])
        values = (" ".join(sweep_plan.value_text(row[key]).split())[:40] for key in keys)
        lines.append([row["folder"], *values, score, row["status"]])
    console.say_columns(lines)
    console.say(f"and {len(rows) - _MOST_PRINTED} more\n" if len(rows) > _MOST_PRINTED else "")
