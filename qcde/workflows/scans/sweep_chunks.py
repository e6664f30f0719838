"""A sweep on a cluster. Each point runs on one worker at a time, in chunks whose state comes back here.

So a dead worker costs one chunk, a stopped sweep leaves no long task behind, and only this process writes.
"""

from __future__ import annotations

import tempfile
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qcde.arrays import Array, Reals
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import from_document
from qcde.runs.checkpoint import read_checkpoint, write_checkpoint
from qcde.runs.folder import REPORT, write_pulses, write_summary
from qcde.runs.result import Result
from qcde.runs.sweep_plan import SweepPoint
from qcde.search.parallel.cluster import DaskPool
from qcde.search.parallel.pool import ThreadPool
from qcde.search.progress import HistoryRow
from qcde.storage import locked, write_atomically
from qcde.workflows.interruption import Interruption
from qcde.workflows.optimization.finishing import add_report, finish, warn_before
from qcde.workflows.optimization.searching import start_search
from qcde.workflows.scans.sweep_status import SweepStatus, point_experiment
from qcde.workflows.watcher import Watcher

if TYPE_CHECKING:
    from distributed import Future

CHUNK_SECONDS = 10.0

_POINTS_A_THREAD = 2
"""Under way at one time, so that no worker waits while its results are written."""


class _Chunk(NamedTuple):
    document: Mapping[str, Any]
    name: str
    files: Mapping[str, bytes]
    saved: Mapping[str, Array] | None
    seconds: float
    report: bool


@dataclass(frozen=True, eq=False)
class _Outcome:
    samples: Reals
    summary: Mapping[str, Any]
    history: tuple[HistoryRow, ...]
    page: bytes | None
    warnings: list[str]


class _Reply(NamedTuple):
    saved: Mapping[str, Array]
    outcome: _Outcome | None


def spread_points(status: SweepStatus, pool: DaskPool, interruption: Interruption, report: bool) -> None:
    waiting: deque[tuple[SweepPoint, Experiment | None]] = deque((point, None) for point in status.missing)
    running: dict[Future, tuple[SweepPoint, Experiment]] = {}
    while (waiting or running) and not interruption.requested:
        while waiting and len(running) < _POINTS_A_THREAD * max(pool.workers, 1):
            point, known = waiting.popleft()
            with status.recording_failure(point):
                experiment = known or point_experiment(status.place(point))
                running[_send(experiment, status.folder / point.name, pool, report)] = point, experiment
        for future, reply in pool.collect(running) if running else ():
            point, experiment = running.pop(future)
            with status.recording_failure(point):
                if not _receive(reply, point, experiment, status):
                    waiting.appendleft((point, experiment))
        status.show(f"{min(len(running), pool.workers)} running on the cluster")


def _send(experiment: Experiment, folder: Path, pool: DaskPool, report: bool) -> Future:
    saved = read_checkpoint(folder)
    chunk = _Chunk(experiment.document, experiment.name, experiment.files, saved, CHUNK_SECONDS, report)
    return pool.submit(_run_chunk, [(chunk,)])[0]


def _receive(reply: _Reply | Exception, point: SweepPoint, experiment: Experiment, status: SweepStatus) -> bool:
    """Write what a chunk brought, and say whether the point has ended."""
    if isinstance(reply, Exception):
        raise reply
    folder = status.folder / point.name
    outcome = reply.outcome
    with locked(folder):
        write_checkpoint(folder, reply.saved)
        if outcome is None:
            return False
        write_pulses(folder, experiment, outcome.samples)
        if outcome.page is not None:
            write_atomically(folder / REPORT, outcome.page)
        write_summary(folder, outcome.summary, outcome.history, status.watcher.warn)
    for warning in outcome.warnings:
        status.watcher_for(point).warn(warning)
    status.enter(point, outcome.summary)
    return True


def _run_chunk(chunk: _Chunk) -> _Reply:
    began = time.monotonic()
    warnings = list[str]()
    experiment = from_document(chunk.document, chunk.name, chunk.files)
    watcher = Watcher(warn=warnings.append)
    search = start_search(experiment, ThreadPool(1), watcher, chunk.saved)
    # Every chunk builds the problem anew, so it must be long enough to pay for that.
    due = time.monotonic() + chunk.seconds * max(1, time.monotonic() - began)
    search.step()
    while search.progress.stop_reason is None:
        if time.monotonic() > due:
            return _Reply(search.save(), None)
        search.step()
    target_warnings = warn_before(experiment, watcher)
    result = finish(experiment, search.progress, search.history, None, watcher, target_warnings)
    page = _page(result, watcher) if chunk.report else None
    return _Reply(search.save(), _Outcome(result.samples, result.summary, result.history, page, warnings))


def _page(result: Result, watcher: Watcher) -> bytes | None:
    with tempfile.TemporaryDirectory() as scratch:
        add_report(replace(result, folder=Path(scratch)), watcher)
        page = Path(scratch) / REPORT
        return page.read_bytes() if page.exists() else None
