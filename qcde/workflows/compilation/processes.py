"""Processes that compile variants into the cache. Numba compiles in Python, so a thread would gain nothing.

`qcde compile` shares all variants between them. A first search also has one, on a core that would be idle: a search
scores pulses before it differentiates them, so the second process compiles the derivatives meanwhile. It only fills
the cache. If it fails or has guessed wrong, the search compiles what it lacks, and no result depends on it.
"""

from __future__ import annotations

import gc
import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numba.core import event

from qcde.blas import ONE_THREAD
from qcde.errors import QcdeError, bad_input
from qcde.evaluation.fast.kernels.chebyshev import propagate
from qcde.evaluation.fast.kernels.su2 import rotate
from qcde.jit.compiling import IS_STOCK, MISSING, require_compiler
from qcde.progress import Phase, phase
from qcde.search.parallel.pool import available_cores
from qcde.workflows.compilation.variants import VARIANTS

if TYPE_CHECKING:
    from qcde.physics.problem import Problem

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_MOST_WORKERS = 8
"""By default. Each takes about 400 MB, and more would only wait for the slowest variant."""
_FIRST_GUESS = "Jacobian, complex, single"
"""Before the experiment is read: most problems are closed, and have a drive with two quadratures."""
_MOST_ROWS = 2000
"""Of a Jacobian. Past about so many, a search goes by gradients."""


class Worker:
    """It reads the name of a variant from each line, and answers with a line that is empty unless it failed."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD | {"PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
        )

    def send(self, *names: str) -> None:
        """An empty name lets it end once it has done those before."""
        with suppress(OSError):  # it has died, which `failure` tells
            print(*names, sep="\n", file=self._process.stdin, flush=True)

    def failure(self) -> str:
        """Waits for the oldest variant that it was sent."""
        assert self._process.stdout is not None
        line = self._process.stdout.readline()
        return line.strip() if line else "the process that compiled it has ended"

    def stop(self) -> None:
        """Files are written atomically, so the cache stays sound."""
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.__exit__(None, None, None)


def serve() -> None:
    """The worker's side. Its input ends and its output breaks when the parent does, even if that was killed.

    No other thread may wait on standard input: on Windows that blocks every import of a compiled library.
    """
    gc.set_threshold(200_000)
    answers = sys.stdout
    sys.stdout = sys.stderr
    while name := sys.stdin.readline().strip():
        try:
            VARIANTS[name]()
            failure = ""
        except Exception as error:
            failure = ascii(error)
        print(failure, file=answers, flush=True)
    os._exit(0)


def compile_everything(workers: int | None = None) -> Path:
    """Fill the cache with every variant that it lacks, and give the folder that holds it."""
    require_compiler()
    folder = _cache_folder()
    waiting = deque(VARIANTS)
    count = min(workers or min(available_cores(), _MOST_WORKERS), len(VARIANTS))
    if IS_STOCK:
        count = 1  # Numba's own cache mixes up what two processes save at once
    with phase("compiling", len(waiting)) as progress, ThreadPoolExecutor(count) as threads, ExitStack() as stops:
        tasks = []
        for _ in range(count):
            worker = Worker()
            stops.callback(worker.stop)
            tasks.append(threads.submit(_work_through, waiting, worker, progress))
        while wait(tasks, timeout=0.2).not_done:  # on Windows only a timed wait sees Ctrl-C
            pass
        for task in tasks:
            task.result()
    return folder


def _cache_folder() -> Path:
    """Numba keeps a folder for each package that has kernels, all in one place."""
    own = Path(propagate.stats.cache_path)
    named = os.environ.get("NUMBA_CACHE_DIR")
    if not os.access(own, os.W_OK) or (named and not own.is_relative_to(named)):
        raise bad_input(None, "cannot be written to. Set NUMBA_CACHE_DIR to a folder that can.", str(named or own))
    return own.parents[3] if own.name == "__pycache__" else own.parent


def _work_through(waiting: deque[str], worker: Worker, progress: Phase) -> None:
    with suppress(IndexError):
        while True:
            name = waiting.popleft()
            worker.send(name)
            if failure := worker.failure():
                waiting.clear()
                raise QcdeError(f'The kernels for "{name}" could not be compiled: {failure}.')
            progress.advance()


@contextmanager
def compiling_ahead(workers: int | None) -> Iterator[Callable[[Problem], None]]:
    """Yields a function to call with the problem, once that is known. With a full cache it starts no process."""
    ahead = _Ahead()
    if IS_STOCK or min(workers or 2, available_cores()) < 2:
        yield ahead.expect
        return
    try:
        if propagate._cache.is_empty() and rotate._cache.is_empty():
            ahead.send(_FIRST_GUESS)
        with event.install_listener(MISSING, ahead):
            yield ahead.expect
    finally:
        if ahead.worker is not None:
            ahead.worker.stop()


class _Ahead(event.Listener):
    def __init__(self) -> None:
        self.worker: Worker | None = None
        self._problem: Problem | None = None

    def expect(self, problem: Problem) -> None:
        self._problem = problem

    def send(self, *names: str) -> None:
        with suppress(OSError):  # no process can be started
            self.worker = self.worker or Worker()
            self.worker.send(*names)

    def on_start(self, _: event.Event) -> None:
        problem = self._problem
        self._problem = None
        if problem is not None:
            self.send(*likely_variants(problem), "")

    def on_end(self, _: event.Event) -> None:
        pass


def likely_variants(problem: Problem) -> list[str]:
    """Those that a search will need after its first scores."""
    from qcde.evaluation.fast.kernels.tangents import row_count
    from qcde.evaluation.fast.system import System

    blocks = System(replace(problem, members=problem.members[:1])).blocks
    entries = "complex" if any(np.iscomplexobj(block.operators.values) for block in blocks) else "real"
    rows = len(problem.members) * sum(row_count(block.size, block.columns) for block in blocks)
    if problem.has_residual and rows <= _MOST_ROWS:
        return [f"Jacobian, {entries}, single", f"Jacobian, {entries}, double", "damped steps, single"]
    is_two_level = all(block.size == 2 for block in blocks)
    return ["gradient, two levels" if is_two_level else f"gradient, {entries}", "L-BFGS"]
