"""Processes on this machine that run chunks. QuTiP and Matplotlib hold Python's lock, so threads would gain little.

Unlike those of `multiprocessing`, they never import the user's script, which therefore needs no guard.
"""

from __future__ import annotations

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from typing import Any, Self

from qcde.blas import ONE_THREAD
from qcde.errors import QcdeError

_PROGRAM = (
    "import gc, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.disable(); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)
_POLL_SECONDS = 0.25


class ProcessPool:
    """It takes as many tasks at once as it has workers. Leaving it ends them, whatever they are doing."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._idle: list[tuple[str, subprocess.Popen[bytes]]] = []
        """Each with the name of its last task."""

    def __enter__(self) -> Self:
        self._resources = ExitStack()
        self._scratch = self._resources.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._threads = self._resources.enter_context(ThreadPoolExecutor(self.workers))
        self._idle = [("", self._start()) for _ in range(self.workers)]
        return self

    def __exit__(self, *error: object) -> None:
        self._resources.close()

    def submit(self, name: str, function: Callable[[Any], Any], argument: Any) -> Future[Any]:
        """Start `function(argument)`, if possible in the process that had the last task of this name."""
        idle = min(self._idle, key=lambda each: each[0] != name, default=None)
        if idle is not None:
            self._idle.remove(idle)
        process = idle[1] if idle else self._start()
        return self._threads.submit(self._call, name, process, pickle.dumps((function, argument)))

    def collect(self, futures: Collection[Future[Any]]) -> list[tuple[Future[Any], Any]]:
        """Wait a moment, and give those that have ended, each with its value or with its `QcdeError`."""
        return [(future, future.result()) for future in wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done]

    def _start(self) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD | {"TMPDIR": self._scratch},
        )
        self._resources.callback(_stop, process)
        return process

    def _call(self, name: str, process: subprocess.Popen[bytes], work: bytes) -> Any:
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(work)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return QcdeError("the process that worked on it has died, most likely for want of memory.")
        self._idle.append((name, process))
        return answer


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    with suppress(OSError):
        process.__exit__(None, None, None)


def serve() -> None:
    """The worker's side: it answers each task on its input, and ends with its parent even if that was killed."""
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, OSError):
        while True:
            function, argument = pickle.load(sys.stdin.buffer)
            if not gc.isenabled():  # the imports made many objects and no garbage
                gc.freeze()
                gc.enable()
            try:
                answer = function(argument)
            except QcdeError as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(0)
