"""`qcde optimize`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from qcde.cli import console, options
from qcde.cli.process import import_bare_qutip, quick_imports
from qcde.cli.progress import watching

Start = Annotated[
    Path | None,
    Option("--start", metavar="RUN", help="Begin from this run's pulses. A chip keeps those that still do."),
]


def optimize(
    experiment_file: options.ExperimentFile,
    out: options.Out = None,
    force: options.Force = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    only: options.Only = None,
    start: Start = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Search for a pulse, or for every gate of a chip, and write a run folder."""
    with watching(experiment_file.stem) as watcher, ExitStack() as stack:
        with quick_imports():
            from qcde.workflows.compilation.processes import compiling_ahead

            expect = stack.enter_context(compiling_ahead(workers))  # before the slow imports, which it runs beside
            import_bare_qutip()
            from qcde.cli.gate_sets import conclude
            from qcde.experiment.chips.chip import Chip
            from qcde.experiment.chips.loading import load_any
            from qcde.workflows.arguments import open_pool
            from qcde.workflows.optimization.optimize import optimize_any

        experiment = load_any(experiment_file, overrides or ())
        if not isinstance(experiment, Chip):
            expect(experiment.problem)
        with open_pool(workers, scheduler, console.note) as pool:
            result = optimize_any(
                experiment,
                out,
                pool,
                watcher,
                only=only or (),
                start=start,
                seed=seed,
                force=force,
                report=not no_report,
            )
    conclude(result, as_json)
