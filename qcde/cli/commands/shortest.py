"""`qcde shortest`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from qcde.caller import command_line
from qcde.cli import console, options
from qcde.cli.console import Row
from qcde.experiment.phrases import with_unit

if TYPE_CHECKING:
    from qcde.runs.result import Result


def shortest(
    experiment_file: options.ExperimentFile,
    out: options.Out = None,
    force: options.Force = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Look for the shortest duration that still reaches the goal.

    It begins at pulse.duration, and looks upward if that fails. The file's budgets hold for each try.
    """
    from qcde.cli.outcome import conclude, exit_code
    from qcde.cli.progress import watching
    from qcde.experiment.loading import load
    from qcde.workflows.arguments import open_pool
    from qcde.workflows.scans.shortest import shortest_in_folder

    with watching(experiment_file.stem) as watcher:
        experiment = load(experiment_file, overrides or ())
        with open_pool(workers, scheduler, console.note) as pool:
            result = shortest_in_folder(experiment, out, pool, watcher, seed=seed, force=force, report=not no_report)
    if as_json or not result.record.replay_agrees:
        conclude(result, as_json)
    console.say_rows(_rows(result))
    _say_next_steps(result)
    raise typer.Exit(exit_code(result.record))


def _rows(result: Result) -> Iterator[Row]:
    from qcde.cli.outcome import summary_rows
    from qcde.workflows.scans.shortest import PLOT, TRIES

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


def _say_next_steps(result: Result) -> None:
    from qcde.cli.outcome import say_advice
    from qcde.runs.folder import EXPERIMENT, PULSES

    if result.stop_reason == "interrupted" and result.folder is not None:
        start = f"optimizer.start={result.folder / PULSES}"
        command = command_line("qcde", "shortest", result.folder / EXPERIMENT, "--set", start)
        console.say(f"\nInterrupted. To go on: {command}")
    say_advice(result)
