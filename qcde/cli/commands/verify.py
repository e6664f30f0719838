"""`qcde verify`."""

from pathlib import Path
from typing import Annotated

import typer

from qcde.cli import console, options
from qcde.cli.console import progress_bar

Pulses = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="PULSES", help="A table like pulses.csv, a .npz or .mat file, Bruker shapes, or a gate set's folder."
    ),
]
Columns = Annotated[
    str | None, typer.Option("--columns", metavar="NAMES", help='Each column with its unit, as in "time/ns,drive/MHz".')
]
Arrays = Annotated[
    str | None, typer.Option("--arrays", metavar="NAMES", help="The arrays of a .npz or .mat file to read, in order.")
]
Duration = Annotated[
    str | None, typer.Option("--duration", metavar="TIME", help="The length of a pulse whose file has no times.")
]
FullScale = Annotated[
    list[str] | None,
    typer.Option("--full-scale", metavar="VALUE", help="What 100% is in all Bruker shapes, or repeated, in each."),
]
Edges = Annotated[
    str | None, typer.Option("--edges", metavar="KIND", help="For rows on the edges of the samples: krotov or hold.")
]
FlipQ = Annotated[bool, typer.Option("--flip-q", help="The files have Q with the other sign than H.")]
Traces = Annotated[
    int | None, typer.Option("--traces", metavar="N", help="How many traces of the noise spectra to sample.")
]


def verify(
    experiment_file: options.ExperimentFile,
    pulses: Pulses = None,
    columns: Columns = None,
    arrays: Arrays = None,
    duration: Duration = None,
    full_scale: FullScale = None,
    edges: Edges = None,
    flip_q: FlipQ = False,
    overrides: options.Overrides = None,
    no_budget: Annotated[bool, typer.Option("--no-budget", help="Leave out the error budget.")] = False,
    traces: Traces = None,
    as_json: options.Json = False,
) -> None:
    """Score any pulse file with QuTiP, check its limits, and say what it is sensitive to.

    A run folder alone stands for its own experiment and pulses.
    """
    with progress_bar(experiment_file.stem):
        from qcde.cli.gate_sets import say_verdicts
        from qcde.cli.outcome import say_budget, score_rows
        from qcde.experiment.chips.chip import Chip
        from qcde.experiment.chips.loading import load_any
        from qcde.workflows.verify import verify as verify_pulses

        experiment_file, pulses = _named_files(experiment_file, pulses or [])
        experiment = load_any(experiment_file, overrides or ())
        is_chip = isinstance(experiment, Chip)
        for warning in experiment.warnings:
            console.warn(warning)
        verdict = verify_pulses(
            experiment,
            pulses[0] if is_chip and len(pulses) == 1 else pulses,
            columns=columns,
            arrays=arrays,
            duration=duration,
            full_scale=full_scale,
            edges=edges,
            flip_q=flip_q,
            budget=not (no_budget or is_chip),
            traces=traces,
        )
    if isinstance(experiment, Chip):
        say_verdicts(experiment, verdict, as_json)
    for warning in verdict.warnings[len(experiment.warnings) :]:
        console.warn(warning)
    if as_json:
        console.say_json(verdict.as_json())
    else:
        limits = [("Broken limit", violation) for violation in verdict.violations] or [("Limits", "all kept")]
        console.say_rows([*score_rows(verdict, experiment), *limits])
        if verdict.error_budget:
            say_budget(verdict.error_budget)
    if verdict.violations:
        raise typer.Exit(console.ExitCode.MISSED)


def _named_files(first: Path, pulses: list[Path]) -> tuple[Path, list[Path]]:
    from qcde.errors import bad_input
    from qcde.runs.folder import EXPERIMENT, PULSES
    from qcde.runs.manifest import read_manifest

    if pulses:
        return first, pulses
    if not first.is_dir():
        raise bad_input("PULSES", "is missing. Give the pulse file after the experiment, or a run folder alone.")
    return first / EXPERIMENT, [first if read_manifest(first).kind == "gates" else first / PULSES]
