"""`qcde fit`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from qcde.caller import command_line
from qcde.cli import console, options
from qcde.cli.console import ExitCode, watching

if TYPE_CHECKING:
    from qcde.fitting.result import FitResult

_STRONG_CORRELATION = 0.5
_MOST_CORRELATIONS = 4


def fit(experiment_file: options.ExperimentFile, run: options.NewRun) -> None:
    """Fit the model's parameters to measured data."""
    with watching(experiment_file.stem) as watcher:
        from qcde.experiment.fit.loading import load_fit
        from qcde.fitting.result import FITTED
        from qcde.workflows.arguments import thread_pool
        from qcde.workflows.fit import fit_in_folder

        source = load_fit(experiment_file, run.overrides or ())
        with thread_pool(run.workers) as pool:
            result = fit_in_folder(source, run.out, pool, watcher, **run.arguments)
    assert result.folder is not None
    if run.as_json:
        console.say_json({**result.summary, "folder": result.folder.absolute()})
    else:
        console.say_rows(_rows(result))
        has_target = not source.document.keys().isdisjoint(["target", "targets", "gates"])
        if has_target and result.stop_reason != "interrupted":
            console.say(f"\nTo search on the fitted model: {command_line('qcde', 'optimize', result.folder / FITTED)}")
    if not result.replay_agrees:
        console.complain("QuTiP's replay disagrees with the search. The files are kept.")
        raise typer.Exit(ExitCode.FAILED)
    raise typer.Exit(ExitCode.INTERRUPTED if result.stop_reason == "interrupted" else ExitCode.DONE)


def _rows(result: "FitResult") -> Iterator[console.Row]:
    from itertools import combinations

    from qcde.fitting.result import FIT, FITTED
    from qcde.runs.folder import REPORT
    from qcde.runs.result import STOPS

    for name, value in result.values.items():
        remark = ", undetermined" if name in result.undetermined else ", on its bound" * (name in result.on_bound)
        yield name, f"{value}{remark}"
    pairs = sorted(combinations(result.values, 2), key=lambda pair: -abs(result.correlation[pair[0]][pair[1]]))
    strong = [(a, b) for a, b in pairs[:_MOST_CORRELATIONS] if abs(result.correlation[a][b]) >= _STRONG_CORRELATION]
    if strong:
        yield "Correlations", ", ".join(f"{result.correlation[a][b]:+.2f} of {a} and {b}" for a, b in strong)
    count = sum(each.agreement.readings for each in result.data)
    yield "Residuals", f"rms {result.rms:.3g} over {count:,} readings, by QuTiP's replay"
    chi2 = result.reduced_chi2
    yield "Reduced χ²", "none, as the errors are estimated from the residuals" if chi2 is None else f"{chi2:.3g}"
    work = f"{result.evaluations:,} evaluations in {result.search_seconds:.2f} s"
    yield "Stopped", f"{STOPS[result.stop_reason]}, after {work} (seed {result.seed})"
    if result.folder is not None:
        files = [name for name in (FITTED, FIT, REPORT) if (result.folder / name).exists()]
        yield "Files", f"{result.folder}: {', '.join(files)}"
