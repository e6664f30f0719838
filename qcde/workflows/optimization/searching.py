"""A search from its start or its checkpoint to its result, with progress, checkpoints and Ctrl-C."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from qcde.arrays import Array
from qcde.diagnostics.budget.deviations import likely_errors
from qcde.errors import InputError, QcdeError
from qcde.experiment.experiment import Experiment
from qcde.progress import phase
from qcde.runs.checkpoint import damaged_checkpoint, read_checkpoint, write_checkpoint
from qcde.runs.folder import PULSES, RESULT, resume_command, write_pulses
from qcde.runs.result import Result
from qcde.search.family.search import FamilySearch
from qcde.search.parallel.pool import Pool
from qcde.search.progress import HistoryRow, Progress
from qcde.search.search import Search
from qcde.storage import FileHeld
from qcde.workflows.interruption import STEP_SECONDS, GivenUp, Interruption, deferring_ctrl_c, if_cut_short
from qcde.workflows.optimization.finishing import add_report, finish, warn_before
from qcde.workflows.watcher import Watcher

CHECKPOINT_SECONDS = 1.8
"""Two seconds are promised; the rest is room for a step that takes longer than those before it."""


class Ending(NamedTuple):
    """Where a search stood after its last whole step."""

    progress: Progress
    history: tuple[HistoryRow, ...]
    can_go_on: bool
    """False if a later step was given up in the middle, which leaves the search unfit to be saved."""


def start_search(
    experiment: Experiment, pool: Pool, watcher: Watcher, saved: Mapping[str, Array] | None = None
) -> Search | FamilySearch:
    """Set a search up, or restore a `saved` one. Ctrl-C gives that up, since it leaves nothing to keep."""

    def set_up() -> Search | FamilySearch:
        if experiment.family:
            return FamilySearch(experiment, pool, saved, watcher.note)
        settings = experiment.optimizer
        if settings.prefer == "robust":
            settings = replace(settings, errors=likely_errors(experiment))
        return Search(experiment.problem, settings, pool, saved=saved, announce=watcher.note)

    with deferring_ctrl_c() as interruption, phase("setting up the search"):
        return interruption.within(STEP_SECONDS, set_up)


def restored_search(experiment: Experiment, folder: Path, pool: Pool, watcher: Watcher) -> Search | FamilySearch:
    """From the folder's checkpoint, or from the start if it has none."""
    saved = read_checkpoint(folder)
    if saved is None:
        return start_search(experiment, pool, watcher)
    try:
        return start_search(experiment, pool, watcher, saved)
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise damaged_checkpoint(folder, f"it does not fit this run: {error}") from error


def complete(
    experiment: Experiment, search: Search | FamilySearch, folder: Path | None, watcher: Watcher, *, report: bool = True
) -> Result:
    """Take a search, which may be over already, to its end, and fill the locked `folder` with its result."""
    with deferring_ctrl_c():
        warnings = warn_before(experiment, watcher)
        ending = run_search(experiment, search, folder, watcher)
        try:
            result = finish(experiment, ending.progress, ending.history, folder, watcher, warnings)
        except QcdeError as error:
            if folder is None or isinstance(error, InputError):
                raise
            raise unfinished(error, folder) from error
        if report and folder is not None:
            add_report(result, watcher)
        return result


def run_search(experiment: Experiment, search: Search | FamilySearch, folder: Path | None, watcher: Watcher) -> Ending:
    """Step until the search is over or the user stops it, and leave its last state in `folder`.

    If a step is given up, the last checkpoint stays, and a resumed run repeats the steps since.
    """
    progress = search.progress
    can_go_on = True

    def keep_pulse() -> str:
        if folder is not None and progress.evaluations:
            with suppress(QcdeError):
                write_pulses(folder, experiment, progress.samples)
        return ""

    with deferring_ctrl_c() as interruption, if_cut_short(keep_pulse):
        try:
            for progress in _steps(search, folder, interruption, cache(watcher.warn)):
                watcher.progress(progress)
        except GivenUp:
            if not progress.evaluations:
                raise
            progress = replace(progress, stop_reason=None)
            can_go_on = False
    return Ending(progress, tuple(row for row in search.history if row.evaluations <= progress.evaluations), can_go_on)


def _steps(
    search: Search | FamilySearch, folder: Path | None, interruption: Interruption, warn: Callable[[str], None]
) -> Iterator[Progress]:
    """A checkpoint follows the last step, and comes before any that might end after it is due."""
    due = time.monotonic() + CHECKPOINT_SECONDS
    longest = 0.0
    while True:
        began = time.monotonic()
        interruption.within(STEP_SECONDS, search.step)
        yield (progress := search.progress)
        now = time.monotonic()
        longest = max(longest, now - began)
        is_last = progress.stop_reason is not None or interruption.requested
        if folder is not None and (is_last or now + longest >= due):
            _save(search, folder, warn, wait=is_last)
            due = time.monotonic() + CHECKPOINT_SECONDS
            longest = 0.0
        if is_last:
            return


def _save(search: Search | FamilySearch, folder: Path, warn: Callable[[str], None], wait: bool) -> None:
    try:
        write_checkpoint(folder, search.save(), wait=wait)
    except FileHeld as error:
        warn(f"{error} The run goes on. Until it can be written, a resume would begin from an earlier state.")
    except QcdeError as error:
        raise unfinished(error, folder) from error


def unfinished(error: QcdeError, folder: Path) -> QcdeError:
    return QcdeError(f"{error} What was saved before is intact. Once that is mended: {resume_command(folder)}")


def resumable(folder: Path) -> AbstractContextManager[None]:
    """If an interrupt ends the block before it has a result, say what the folder holds and how to go on."""

    def hint() -> str:
        go_on = f"To go on: {resume_command(folder)}"
        if not (folder / PULSES).exists() or (folder / RESULT).exists():
            return go_on
        score = resume_command(folder, {"optimizer.max_evaluations": 1})
        return f"The best pulse is in {folder / PULSES}.\nTo score it and stop there: {score}\n{go_on}"

    return if_cut_short(hint)
