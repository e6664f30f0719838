"""The commands that search for pulses: `optimize`, `resume`, `shortest` and `sweep`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from qcde.cli import console
from qcde.cli.console import watching
from qcde.cli.options import ExperimentFile, NewRun, Only, RunFolder, Scheduler, Work
from qcde.cli.process import import_bare_qutip, quick_imports

Start = Annotated[
    Path | None,
    Option("--start", metavar="RUN", help="Begin from this run's pulses. A chip keeps those that still do."),
]
Over = Annotated[
    list[str],
    Option(
        "--over", metavar="KEY=V1,V2,…", help='A key and its values, as in "pulse.duration=8 ns,10 ns". Repeatable.'
    ),
]


def optimize(
    experiment_file: ExperimentFile, run: NewRun, scheduler: Scheduler = None, only: Only = None, start: Start = None
) -> None:
    """Search for a pulse, or for every gate of a chip, and write a run folder."""
    with watching(experiment_file.stem) as watcher, ExitStack() as stack:
        with quick_imports():
            from qcde.workflows.compilation.processes import compiling_ahead

            expect = stack.enter_context(compiling_ahead(run.workers))  # before the slow imports, which it runs beside
            import_bare_qutip()
            from qcde.cli.gate_sets import conclude
            from qcde.experiment.chips.chip import Chip
            from qcde.experiment.chips.loading import load_any
            from qcde.workflows.arguments import open_pool
            from qcde.workflows.optimization.optimize import optimize_any

        experiment = load_any(experiment_file, run.overrides or ())
        if not isinstance(experiment, Chip):
            expect(experiment.problem)
        with open_pool(run.workers, scheduler, console.note) as pool:
            result = optimize_any(experiment, run.out, pool, watcher, only=only or (), start=start, **run.arguments)
    conclude(result, run.as_json)


def resume(folder: RunFolder, work: Work, scheduler: Scheduler = None) -> None:
    """Continue a run, a gate set or a sweep, or give it a larger budget.

    --set may change optimizer.goal, optimizer.max_time, optimizer.max_evaluations and
    optimizer.max_generations. A budget counts from the start of the run.
    """
    from qcde.cli.gate_sets import conclude
    from qcde.cli.scans import conclude_sweep
    from qcde.runs.manifest import read_manifest
    from qcde.workflows.arguments import open_pool
    from qcde.workflows.optimization.resume import resume_any
    from qcde.workflows.scans.sweep import continue_sweep

    manifest = read_manifest(folder)
    changes = [*(work.overrides or ()), *([] if work.seed is None else [f"optimizer.seed={work.seed}"])]
    report = not work.no_report
    with open_pool(work.workers, scheduler, console.note) as pool:
        if manifest.kind == "sweep":
            with watching(folder.name) as watcher:
                status = continue_sweep(folder, changes, pool, watcher, report=report)
            conclude_sweep(status, work.as_json)
        with watching(manifest.name) as watcher:
            result = resume_any(folder, changes, pool, watcher, report=report)
    conclude(result, work.as_json)


def shortest(experiment_file: ExperimentFile, run: NewRun, scheduler: Scheduler = None) -> None:
    """Look for the shortest duration that still reaches the goal.

    It begins at pulse.duration, and looks upward if that fails. The file's budgets hold for each try.
    """
    with watching(experiment_file.stem) as watcher:
        from qcde.cli.scans import conclude_shortest
        from qcde.experiment.loading import load
        from qcde.workflows.arguments import open_pool
        from qcde.workflows.scans.shortest import shortest_in_folder

        experiment = load(experiment_file, run.overrides or ())
        with open_pool(run.workers, scheduler, console.note) as pool:
            result = shortest_in_folder(experiment, run.out, pool, watcher, **run.arguments)
    conclude_shortest(result, run.as_json)


def sweep(experiment_file: ExperimentFile, over: Over, run: NewRun, scheduler: Scheduler = None) -> None:
    """Run a search for each value of a key, or for a grid of them."""
    with watching(experiment_file.stem) as watcher:
        from qcde.cli.scans import conclude_sweep
        from qcde.runs.sweep_plan import plan_for
        from qcde.workflows.arguments import open_pool
        from qcde.workflows.scans.sweep import begin_sweep, checked_points

        plan = plan_for(over)
        experiments = checked_points(experiment_file, run.overrides or (), plan, run.seed)
        with open_pool(run.workers, scheduler, console.note) as pool:
            status = begin_sweep(plan, experiments, run.out, pool, watcher, force=run.force, report=not run.no_report)
    conclude_sweep(status, run.as_json)
