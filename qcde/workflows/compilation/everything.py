"""Compile every kernel ahead of time, for containers and clusters."""

from __future__ import annotations

import os
from collections import deque
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path

from qcde.errors import QcdeError, bad_input
from qcde.evaluation.fast.kernels.chebyshev import propagate
from qcde.progress import Phase, phase
from qcde.search.parallel.pool import available_cores
from qcde.workflows.compilation.variants import VARIANTS
from qcde.workflows.compilation.worker import Worker

_MOST_WORKERS = 8
"""By default. Each takes about 400 MB, and more would only wait for the slowest variant."""


def compile_everything(workers: int | None = None) -> Path:
    """Fill the cache with every variant that it lacks, and give the folder that holds it."""
    folder = _cache_folder()
    waiting = deque(VARIANTS)
    count = min(workers or min(available_cores(), _MOST_WORKERS), len(VARIANTS))
    with phase("compiling", len(waiting)) as progress, ThreadPoolExecutor(count) as threads, ExitStack() as stops:
        tasks = []
        for _ in range(count):
            stops.callback((worker := Worker()).stop)
            tasks.append(threads.submit(_work_through, waiting, worker, progress))
        while wait(tasks, timeout=0.2).not_done:  # on Windows only a timed wait sees Ctrl-C
            pass
        for task in tasks:
            task.result()
    return folder


def _cache_folder() -> Path:
    """Numba keeps a folder for each package that has kernels, all in one place."""
    own = propagate._cache.folder
    named = os.environ.get("NUMBA_CACHE_DIR")
    if not os.access(own, os.W_OK) or (named and not own.is_relative_to(named)):
        raise bad_input(None, "cannot be written to. Set NUMBA_CACHE_DIR to a folder that can.", str(named or own))
    return own.parents[3] if own.name == "__pycache__" else own.parent


def _work_through(waiting: deque[str], worker: Worker, progress: Phase) -> None:
    with suppress(IndexError):
        while True:
            worker.send(name := waiting.popleft())
            if failure := worker.failure():
                waiting.clear()
                raise QcdeError(f'The kernels for "{name}" could not be compiled: {failure}.')
            progress.advance()
