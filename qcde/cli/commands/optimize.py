"""`qcde optimize`."""

from contextlib import ExitStack

from qcde.cli import console, options
from qcde.cli.imports import quick_imports
from qcde.cli.progress import watching


def optimize(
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
    """Search for a pulse, and write it to a run folder."""
    with watching(experiment_file.stem) as watcher, ExitStack() as stack:
        with quick_imports():
            from qcde.workflows.compilation.processes import compiling_ahead

            expect = stack.enter_context(compiling_ahead(workers))  # before the slow imports, which it runs beside
            from qcde.cli.outcome import conclude
            from qcde.experiment.loading import load
            from qcde.workflows.arguments import open_pool
            from qcde.workflows.optimization.optimize import optimize_in_folder

        experiment = load(experiment_file, overrides or ())
        expect(experiment.problem)
        with open_pool(workers, scheduler, console.note) as pool:
            result = optimize_in_folder(experiment, out, pool, watcher, seed=seed, force=force, report=not no_report)
    conclude(result, as_json)
