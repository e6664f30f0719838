"""`qcde ask` and `qcde tell`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qcde.caller import command_line
from qcde.cli import console, options
from qcde.cli.commands import export
from qcde.errors import bad_input

if TYPE_CHECKING:
    from qcde.runs.result import Result
    from qcde.search.calibration.measured import MeasuredSearch
    from qcde.workflows.calibration.measuring import AskedPulse

Source = Annotated[Path, Argument(metavar="EXPERIMENT", help="A TOML file, or the run folder of a gate to tune.")]
Run = Annotated[Path | None, Option("--out", metavar="RUN", help="The calibration's folder, to start or to continue.")]
Format = Annotated[str | None, Option("--format", metavar="NAME", help=f"Also as {export.FORMAT_NAMES}.")]
Workers = Annotated[int | None, Option("--workers", metavar="N", min=1, help="Accepted; one thread is used.")]
Costs = Annotated[Path, Argument(metavar="COSTS", help="One cost a line, in the order asked; nan if it failed.")]
Report = Annotated[bool, Option("--report", help="Also write report.html, which takes some seconds.")]

_STOPS = {
    "goal": "The measured cost has reached optimizer.goal. To go on, lower it.",
    "max_evaluations": "optimizer.max_evaluations is spent. To go on, raise it.",
    "max_generations": "optimizer.max_generations is spent. To go on, raise it.",
}


def ask(
    experiment_file: Source,
    out: Run = None,
    force: options.Force = False,
    seed: options.Seed = None,
    workers: Workers = None,
    overrides: options.Overrides = None,
    format: Format = None,
    *,
    export_flags: export.ExportFlags,
    as_json: options.Json = False,
) -> None:
    """Write the next pulses to measure on the device."""
    from qcde.experiment.loading import load
    from qcde.export import Options
    from qcde.workflows.calibration.measuring import calibration_in, from_run, opened, rehearsed, write_round
    from qcde.workflows.watcher import Watcher

    flags = export_flags.options()
    if format is None and flags != Options():
        raise bad_input("--format", f"is needed with the flags of an export: {export.FORMAT_NAMES}.")
    if experiment_file.is_dir():
        experiment = from_run(experiment_file, overrides or ())
        out = calibration_in(experiment_file) if out is None or out.resolve() == experiment_file.resolve() else out
    elif out is None:
        raise bad_input("--out", "is needed with a file. Give the folder in which the calibration is to be kept.")
    else:
        experiment = load(experiment_file, overrides or ())
    watcher = Watcher(console.note, console.warn)
    if force and format is not None:
        # An earlier run is given up only for one whose pulses the format is known to take.
        experiment = rehearsed(experiment, seed, format, flags)
    with opened(experiment, out, watcher, seed=seed, force=force) as session:
        asked = write_round(session, out, format, flags)
    for warning in dict.fromkeys(text for pulse in asked if pulse.export for text in pulse.export.warnings):
        console.warn(warning)
    _say_round(session.search, asked, out, as_json)


def _say_round(search: "MeasuredSearch", asked: "list[AskedPulse]", run: Path, as_json: bool) -> None:
    """Standard output holds the paths alone, so that a script can pass them on."""
    number = len(search.rounds) + 1
    if as_json:
        console.say_json(
            {
                "pulses": [pulse.playable[0] for pulse in asked],
                "files": [pulse.playable for pulse in asked],
                "tables": [pulse.table for pulse in asked],
                "round": number,
                "measurements": len(search.costs),
                "stop_reason": None if asked else search.stop_reason,
                "folder": run.absolute(),
            }
        )
    else:
        for pulse in asked:
            console.say("\n".join(map(str, pulse.playable)))
    if asked:
        command = command_line("qcde", "tell", run, "COSTS")
        console.note(f"Round {number}: measure these {len(asked)} pulses in order, then: {command}")
    else:
        console.note(f"Nothing to measure. {_STOPS[str(search.stop_reason)]}")


def tell(run: options.RunFolder, costs: Costs, report: Report = False, as_json: options.Json = False) -> None:
    """Take the measured costs of the asked pulses."""
    from qcde.runs.measurements import measured_figures
    from qcde.workflows.calibration.measuring import reopened, tell_file
    from qcde.workflows.optimization.finishing import add_report
    from qcde.workflows.watcher import Watcher

    with reopened(run) as session:
        result = tell_file(session, costs)
        if result and report:
            add_report(result, Watcher(console.note, console.warn))
    measured = measured_figures(session.search)
    if as_json:
        console.say_json({**(result.summary if result else {"measured": measured}), "folder": run.absolute()})
    else:
        console.say_rows(_rows(measured, result))
    if result is None:
        console.warn("every measurement so far has failed, so there is no best pulse yet.")
    for line in result.record.broken_avoid if result else ():
        console.warn(f"the best estimate breaks a limit in the model: {line}")
    if reason := session.search.stop_reason:
        console.note(_STOPS[reason])


def _rows(measured: Mapping[str, Any], result: "Result | None") -> Iterator[console.Row]:
    from qcde.cli.outcome import shape_rows

    failed = f", of which {measured['failed']:,} failed" if measured["failed"] else ""
    yield "Measurements", f"{measured['measurements']:,} by round {measured['rounds']}{failed}"
    if measured["directions"]:
        yield "Directions", f"{measured['directions']}, those to which the model's gate is sensitive"
    if measured["estimated_cost"] is not None:
        cost = f"{measured['estimated_cost']:.3e} ± {measured['uncertainty']:.1e}"
        yield "Measured cost", f"{cost} for the best estimate, by a fit to the readings"
    if result is not None:
        yield (
            "Model's infidelity",
            f"{console.probability(result.infidelity)}; it may rise as the device improves",
        )
        yield from shape_rows(result)
        yield "Best estimate", str(Path(result.folder or "", "pulses.csv"))
