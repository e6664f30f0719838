"""The loop that takes the missing runs of a batch to their ends."""

from __future__ import annotations

from collections import deque
from pathlib import Path
from typing import Any

from qcde.runs.folder import CHECKPOINT
from qcde.runs.result import Result
from qcde.search.parallel.cluster import DaskPool
from qcde.search.parallel.pool import Pool
from qcde.storage import locked
from qcde.workflows.batch.chunks import Chunk, Reply, checked_experiment, run_chunk
from qcde.workflows.batch.processes import ProcessPool
from qcde.workflows.batch.status import Batch, Job
from qcde.workflows.interruption import GivenUp, Interruption, deferring_ctrl_c
from qcde.workflows.optimization.searching import CHECKPOINT_SECONDS, complete, restored_search
from qcde.workflows.watcher import Watcher

CHUNK_SECONDS = 10.0
"""On a cluster, where the next chunk of a run may have to set its search up again."""
MOST_PROCESSES = 16
"""Each takes some hundred MB. Further cores serve them as threads."""

_RUNS_A_THREAD = 2
"""Under way on a cluster at one time, so that no worker waits while its results are written."""
_MOST_SHOWN = 3


def run_batch(batch: Batch, pool: Pool, report: bool, side_by_side: bool = False) -> None:
    """On this machine the runs go in turn and share the threads, unless each is to have a process `side_by_side`."""
    processes = min(pool.workers, len(batch.missing), MOST_PROCESSES)
    with deferring_ctrl_c() as interruption:
        try:
            batch.write()
            if isinstance(pool, DaskPool):
                _spread(batch, pool, None, interruption, report)
            elif side_by_side and processes > 1:
                with ProcessPool(processes) as local:
                    _spread(batch, local, pool.workers, interruption, report)
            else:
                _in_turn(batch, pool, interruption, report)
        except GivenUp:
            pass  # the run stays waiting
        finally:
            batch.write(wait=True)


def _in_turn(batch: Batch, pool: Pool, interruption: Interruption, report: bool) -> None:
    for name in batch.missing:
        if interruption.requested:
            return
        with batch.recording_failure(name):
            job = batch.job(name, report)
            watcher = batch.watcher_for(name)
            with locked(folder := batch.place(name)):
                result = _result(job, folder, pool, watcher)
                batch.enter(name, {**result.summary, **job.conclude(result, watcher)})


def _result(job: Job, folder: Path, pool: Pool, watcher: Watcher) -> Result:
    experiment = checked_experiment(folder, job)
    if not (folder / CHECKPOINT).exists() and (result := job.without_search(experiment, folder, watcher)):
        return result
    return complete(experiment, restored_search(experiment, folder, pool, watcher), folder, watcher, report=False)


def _spread(
    batch: Batch, pool: DaskPool | ProcessPool, cores: int | None, interruption: Interruption, report: bool
) -> None:
    waiting = deque(batch.missing)
    running: dict[Any, str] = {}
    best: dict[str, float] = {}
    while (waiting or running) and not interruption.requested:
        room = pool.workers if cores else _RUNS_A_THREAD * max(pool.workers, 1)
        while waiting and len(running) < room:
            threads = cores and cores // min(len(waiting) + len(running), room)
            name = waiting.popleft()
            with batch.recording_failure(name):
                running[_send(pool, batch.place(name), batch.job(name, report), threads)] = name
        for future, reply in pool.collect(running) if running else ():
            name = running.pop(future)
            with batch.recording_failure(name):
                if not _receive(reply, name, batch):
                    best[name] = max(reply.infidelity, 0)
                    waiting.appendleft(name)
        names = [*running.values(), *(name for name in list(waiting)[:room] if name in best)]
        states = (batch.label(name) + (f": best {best[name]:.2e}" if name in best else "") for name in sorted(names))
        batch.show(", ".join(states) if len(names) <= _MOST_SHOWN else f"{min(len(names), pool.workers)} running")


def _send(pool: DaskPool | ProcessPool, folder: Path, job: Job, threads: int | None) -> Any:
    if isinstance(pool, ProcessPool):
        return pool.submit(folder.name, run_chunk, Chunk.of(folder, job, CHECKPOINT_SECONDS, threads))
    return pool.submit(run_chunk, [(Chunk.of(folder, job, CHUNK_SECONDS, None),)])[0]


def _receive(reply: Reply | Exception, name: str, batch: Batch) -> bool:
    """Write what a chunk brought, and say whether the run has ended."""
    if isinstance(reply, Exception):
        raise reply
    reply.write(batch.folder / name)
    for warning in reply.warnings:
        batch.watcher_for(name).warn(warning)
    if reply.summary is not None:
        batch.enter(name, reply.summary)
    return reply.summary is not None
