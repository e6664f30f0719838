"""From an experiment to the shortest pulse found that reaches its goal."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from qcde.arrays import Array
from qcde.caller import worded
from qcde.errors import bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import refuse_family
from qcde.experiment.loading import with_terms
from qcde.experiment.optimizer import OptimizerSettings
from qcde.experiment.phrases import with_unit
from qcde.progress import report_progress
from qcde.pulses.cost_terms import Terms
from qcde.runs.checkpoint import write_checkpoint
from qcde.runs.creation import new_run, seeded
from qcde.runs.folder import CHECKPOINT, RESULT, write_experiment
from qcde.runs.json_files import format_rows, to_json
from qcde.runs.manifest import fingerprint, read_manifest, write_manifest
from qcde.runs.result import Result
from qcde.runs.summary import Shortest
from qcde.search.duration.durations import Durations, stretched
from qcde.search.duration.shortening import Effort, Try, shorten
from qcde.search.family.search import FamilySearch
from qcde.search.parallel.pool import Pool
from qcde.search.progress import Progress
from qcde.search.search import DEFAULT_SECONDS, Search
from qcde.storage import FileHeld, remove, write_atomically
from qcde.workflows.arguments import as_experiment, open_pool
from qcde.workflows.interruption import GivenUp, Interruption, deferring_ctrl_c
from qcde.workflows.optimization.finishing import add_report, finish, warn_before
from qcde.workflows.optimization.searching import Ending, run_search, start_search
from qcde.workflows.watcher import Watcher, add_plot, without_repeats

TRIES = "shortest.csv"
PLOT = "shortest.png"

_GENERATIONS = {"refinement": 1, "glance": 4, "challenge": 10}
_UNPOLISHED = 150
"""Without refinement, so many generations count as one."""


def shortest(
    experiment: Experiment | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    terms: Terms = (),
) -> Result:
    """Find the shortest duration at which a pulse reaches the goal.

    Parameters
    ----------
    experiment : Experiment or path
        It needs an `optimizer.goal`. Its duration is the first that is tried.
    out, force, seed, workers, scheduler, report, terms
        As for `optimize`.

    Returns
    -------
    Result
        At the shortest duration found, which is `edges[-1]`. `summary["shortest"]` lists the tries. If no duration
        is found, `goal_reached` is false.

    Examples
    --------
    At a Rabi frequency of 50 MHz, a flip takes 10 ns:

    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> round(float(qcde.shortest(qubit, seed=1).edges[-1]), 1)
    10.0
    """
    experiment = with_terms(as_experiment(experiment), terms)
    with open_pool(workers, scheduler) as pool:
        if out is not None:
            return shortest_in_folder(experiment, Path(out), pool, Watcher(), seed=seed, force=force, report=report)
        _require_goal(experiment)
        return _scan(seeded(experiment, seed), None, pool, Watcher(), report=False)


def shortest_in_folder(
    experiment: Experiment,
    out: Path | None,
    pool: Pool,
    watcher: Watcher,
    *,
    seed: int | None = None,
    force: bool = False,
    report: bool = True,
) -> Result:
    _require_goal(experiment)
    experiment = seeded(experiment, seed)
    if force:  # an earlier run is given up only for a search that is known to start
        start_search(experiment, pool, watcher)
    with deferring_ctrl_c(), new_run(experiment, out, force=force, files=(TRIES, PLOT)) as folder:
        return _scan(experiment, folder, pool, watcher, report=report)


def _require_goal(experiment: Experiment) -> None:
    refuse_family(experiment, "shortest")
    if not experiment.optimizer.goal:
        got = "none" if experiment.optimizer.goal is None else "0"
        raise bad_input(
            "optimizer.goal",
            f"shortest needs an infidelity above 0 that a duration has to reach, got {got}. "
            f"Add goal = 1e-6 under [optimizer]{worded(', or pass --set optimizer.goal=1e-6', '')}.",
        )


class _Tries:
    """Runs each try, and keeps the search of the best one: the shortest that reached, or else the closest."""

    experiment: Experiment
    ending: Ending
    _state: Mapping[str, Array] | None

    def __init__(
        self,
        durations: Durations,
        folder: Path | None,
        pool: Pool,
        watcher: Watcher,
        interruption: Interruption,
    ) -> None:
        self._durations = durations
        self._folder = folder
        self._pool = pool
        self._watcher = watcher
        self._interruption = interruption
        self._hardest = 0
        """The most generations that it has taken to reach the goal."""
        self.made: list[Try] = []
        self.best: Try | None = None
        self._is_saved = True

    @property
    def shortest(self) -> float | None:
        return self.best.duration if self.best and self.best.reached else None

    def attempt(self, duration: float, effort: Effort, origin: Try | None) -> Try | None:
        if self._interruption.requested and self.made:
            raise GivenUp
        experiment = self._durations.at(duration)
        if experiment is None:
            return None
        search, ending = self._searched(replace(experiment, optimizer=self._settings(experiment, effort, origin)))
        end = ending.progress
        reached = end.stop_reason == "goal"
        made = Try(duration, effort, end.infidelity, reached, end.evaluations, end.seconds, end.samples)
        self.made.append(made)
        if reached:
            self._hardest = max(self._hardest, end.generations)
        if self._is_best(made):
            self.best = made
            self.experiment = experiment
            self.ending = ending
            self._state = search.save() if ending.can_go_on else None
            self._is_saved = False
        with suppress(FileHeld):  # the next try, or the end, makes up for it
            self.save()
        if end.stop_reason is None:
            raise GivenUp
        return made

    def finish_best(self) -> None:
        """Let the winner go on to more levels and a smoother pulse, as `resume` would let it."""
        self.save()
        search = start_search(self.experiment, self._pool, self._watcher, self._state)
        self.ending = run_search(self.experiment, search, self._folder, self._showing(self.experiment))

    def _searched(self, experiment: Experiment) -> tuple[Search | FamilySearch, Ending]:
        search = start_search(experiment, self._pool, self._watcher)
        return search, run_search(experiment, search, None, self._showing(experiment))

    def _showing(self, experiment: Experiment) -> Watcher:
        duration = experiment.problem.grid.duration
        unit = experiment.units.time

        def show(now: Progress) -> None:
            found = self.shortest
            so_far = f"shortest so far {with_unit(found, unit)}" if found else "none found so far"
            share = min(duration / found, 1) ** 100 if found else 0  # the tries close in on the answer
            report_progress(share, f"{so_far}, trying {with_unit(duration, unit)}: best {max(now.infidelity, 0):.2e}")

        return replace(self._watcher, progress=show)

    def _settings(self, experiment: Experiment, effort: Effort, origin: Try | None) -> OptimizerSettings:
        settings = replace(experiment.optimizer, finishes=False)
        if not self.made:
            return settings
        settings = replace(
            settings,
            seed=int(np.random.default_rng([settings.seed or 0, len(self.made)]).integers(2**31)),
            start=stretched(origin.samples, experiment.problem.grid.samples) if origin else None,
        )
        has_budget = any((settings.max_time, settings.max_evaluations, settings.max_generations))
        if effort == "ordinary" or (effort == "challenge" and has_budget and origin is None):
            return settings
        generations = _GENERATIONS[effort] * (1 if settings.polish else _UNPOLISHED)
        if effort == "challenge":
            generations = max(generations, 2 * self._hardest)
        return replace(
            settings,
            max_generations=min(generations, settings.max_generations or generations),
            max_time=settings.max_time if has_budget else DEFAULT_SECONDS,
        )

    def _is_best(self, made: Try) -> bool:
        if self.best is None or made.reached:
            return True
        margin = 1.001 if made.effort == "ordinary" else 0.99
        return not self.best.reached and made.infidelity < margin * self.best.infidelity

    def save(self) -> None:
        """Make the folder that of the best try, so that `resume` can finish it after a kill."""
        if (folder := self._folder) is not None and not self._is_saved:
            remove(folder / CHECKPOINT)
            write_experiment(folder, self.experiment)
            write_manifest(folder, replace(read_manifest(folder), keys=fingerprint(self.experiment)))
            if self._state is not None:
                write_checkpoint(folder, self._state)
        self._is_saved = True


def _scan(experiment: Experiment, folder: Path | None, pool: Pool, watcher: Watcher, report: bool) -> Result:
    watcher = without_repeats(watcher)
    durations = Durations(experiment)
    finished = False
    for warning in experiment.warnings:
        watcher.warn(warning)
    with deferring_ctrl_c() as interruption:
        tries = _Tries(durations, folder, pool, watcher, interruption)
        with suppress(GivenUp):
            shorten(durations, tries.attempt)
            if tries.shortest is not None:
                tries.finish_best()
            finished = True
        if tries.best is None:
            raise GivenUp
        tries.save()
        progress = tries.ending.progress if finished else replace(tries.ending.progress, stop_reason=None)
        warnings = warn_before(tries.experiment, watcher)
        result = finish(tries.experiment, progress, tries.ending.history, folder, watcher, warnings)
        result = replace(result, summary=replace(result.record, shortest=_record_of_tries(tries, result)).as_json())
        if folder is not None:
            _write_tries(result, folder, watcher)
        if report:
            add_report(result, watcher)
        return result


def _record_of_tries(tries: _Tries, result: Result) -> Shortest:
    found = tries.shortest if result.goal_reached else None
    failures = [made.duration for made in tries.made if found and made.duration < found]
    return {
        "found": found,
        "failed_at": max(failures, default=None),
        "tries": [
            {
                "duration": made.duration,
                "infidelity": made.infidelity,
                "goal_reached": made.reached,
                "effort": made.effort,
                "evaluations": made.evaluations,
                "search_seconds": round(made.seconds, 6),
            }
            for made in tries.made
        ],
    }


def _write_tries(result: Result, folder: Path, watcher: Watcher) -> None:
    from qcde.report.plots.scans import shortest_figure

    write_atomically(folder / RESULT, to_json(result.summary))
    write_atomically(folder / TRIES, format_rows(result.summary["shortest"]["tries"]))
    add_plot(folder / PLOT, lambda: shortest_figure(result), watcher)
