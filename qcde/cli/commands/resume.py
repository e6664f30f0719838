"""`qcde resume`."""

from qcde.cli import console, options
from qcde.cli.commands import sweep


def resume(
    folder: options.RunFolder,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Continue a run, a gate set or a sweep, or give it a larger budget.

    --set may change optimizer.goal, optimizer.max_time, optimizer.max_evaluations and
    optimizer.max_generations. A budget counts from the start of the run.
    """
    from qcde.cli.gate_sets import conclude
    from qcde.cli.progress import watching
    from qcde.runs.manifest import read_manifest
    from qcde.workflows.arguments import open_pool
    from qcde.workflows.optimization.resume import resume_any

    manifest = read_manifest(folder)
    changes = [*(overrides or ()), *([] if seed is None else [f"optimizer.seed={seed}"])]
    with open_pool(workers, scheduler, console.note) as pool:
        if manifest.kind == "sweep":
            sweep.resume_sweep(folder, changes, pool, not no_report, as_json)
        with watching(manifest.name) as watcher:
            result = resume_any(folder, changes, pool, watcher, report=not no_report)
    conclude(result, as_json)
