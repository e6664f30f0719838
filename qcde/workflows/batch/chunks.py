"""A run in another process, in chunks. Each chunk gets a copy of the run's files, and sends back those that changed.

So a dead worker costs one chunk, a stopped batch leaves no long task behind, and only this process writes.
"""

from __future__ import annotations

import html
import json
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qcde.caller import called_as_command, worded
from qcde.errors import QcdeError, cause_of
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import with_terms
from qcde.runs.checkpoint import write_checkpoint
from qcde.runs.derived import outdate_derived
from qcde.runs.folder import CHECKPOINT, PULSES, REPORT, RESULT, read_experiment
from qcde.runs.manifest import refuse_changes
from qcde.runs.result import Result
from qcde.search.parallel.pool import ThreadPool
from qcde.search.search import Search
from qcde.storage import locked, write_atomically
from qcde.workflows.batch.status import Job
from qcde.workflows.optimization.finishing import finish, warn_before
from qcde.workflows.optimization.searching import restored_search
from qcde.workflows.watcher import Watcher

_last = threading.local()
"""The search of this thread's last chunk, which the next one goes on with if it is of the same run."""


class Chunk(NamedTuple):
    folder: str
    files: Mapping[str, bytes]
    job: Job
    seconds: float
    threads: int | None
    """None on a cluster, whose workers have their own."""
    is_command: bool

    @classmethod
    def of(cls, folder: Path, job: Job, seconds: float, threads: int | None) -> Chunk:
        files = {name: content for name, content in _files(folder).items() if name not in (RESULT, REPORT)}
        return cls(str(folder), files, job, seconds, threads, worded("yes", "") == "yes")


class Reply(NamedTuple):
    files: Mapping[str, bytes]
    infidelity: float
    summary: Mapping[str, Any] | None
    """With the job's further figures. None while the search goes on."""
    warnings: list[str]

    def write(self, folder: Path) -> None:
        """The result comes last, and a score never stands beside a pulse that it does not belong to."""
        with locked(folder):
            if PULSES in self.files:
                outdate_derived(folder)
            for name in sorted(self.files, key=lambda name: (name != CHECKPOINT, name != PULSES, name == RESULT)):
                outdated = [folder / RESULT, folder / REPORT] if name == PULSES else []
                write_atomically(folder / name, self.files[name], outdates=outdated)


def run_chunk(chunk: Chunk) -> Reply:
    warnings = list[str]()
    with (
        tempfile.TemporaryDirectory(prefix="qcde-") as scratch,
        called_as_command() if chunk.is_command else nullcontext(),
        ThreadPool(chunk.threads) if chunk.threads else nullcontext(),
    ):
        copy = Path(scratch)
        for name, content in chunk.files.items():
            (copy / name).write_bytes(content)
        try:
            infidelity, summary = _advance(chunk, copy, Watcher(warn=warnings.append))
        except Exception as error:
            raise QcdeError(cause_of(error).replace(scratch, chunk.folder)) from None
        files = {name: content for name, content in _files(copy).items() if content != chunk.files.get(name)}
    # Advice names the run's folder, which is not the copy.
    for name in files.keys() & {RESULT, REPORT}:
        files[name] = _moved(files[name].decode(), scratch, chunk.folder, name == RESULT).encode()
    summary = summary and json.loads(_moved(json.dumps(summary), scratch, chunk.folder, True))
    return Reply(files, infidelity, summary, [text.replace(scratch, chunk.folder) for text in warnings])


def _moved(text: str, old: str, new: str, is_json: bool) -> str:
    if is_json:
        return text.replace(json.dumps(old)[1:-1], json.dumps(new)[1:-1])
    return text.replace(html.escape(old), html.escape(new))


def _advance(chunk: Chunk, folder: Path, watcher: Watcher) -> tuple[float, Mapping[str, Any] | None]:
    began = time.monotonic()
    last = vars(_last).pop("state", None)
    if last and last[0] == (chunk.folder, chunk.files):
        _, experiment, search = last
    else:
        experiment = checked_experiment(folder, chunk.job)
        if CHECKPOINT not in chunk.files and (result := chunk.job.without_search(experiment, folder, watcher)):
            return _concluded(chunk, result, watcher)
        search = restored_search(experiment, folder, ThreadPool(1), watcher)
    # A chunk that had to build the problem anew must be long enough to pay for that.
    if not _step(search, folder, chunk.seconds * max(1, time.monotonic() - began)):
        _last.state = ((chunk.folder, _files(folder)), experiment, search)
        return search.progress.infidelity, None
    target_warnings = warn_before(experiment, watcher)
    return _concluded(
        chunk, finish(experiment, search.progress, search.history, folder, watcher, target_warnings), watcher
    )


def _step(search: Search, folder: Path, seconds: float) -> bool:
    """Search for about so long, and say whether the search is over."""
    due = time.monotonic() + seconds
    search.step()
    while search.progress.stop_reason is None and time.monotonic() < due:
        search.step()
    write_checkpoint(folder, search.save())
    return search.progress.stop_reason is not None


def _concluded(chunk: Chunk, result: Result, watcher: Watcher) -> tuple[float, Mapping[str, Any]]:
    return result.infidelity, {**result.summary, **chunk.job.conclude(result, watcher)}


def checked_experiment(folder: Path, job: Job) -> Experiment:
    experiment = with_terms(read_experiment(folder), job.terms)
    refuse_changes(folder, experiment)
    return replace(experiment, optimizer=replace(experiment.optimizer, default_time=job.default_time))


def _files(folder: Path) -> dict[str, bytes]:
    paths = (path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    return {path.name: path.read_bytes() for path in paths}
