"""A process that compiles variants into the cache. Numba compiles in Python, so a thread would gain nothing."""

from __future__ import annotations

import gc
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress

from qcde.blas import ONE_THREAD

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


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
    gc.set_threshold(200_000)
    names: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(names,), daemon=True).start()
    answers = sys.stdout
    sys.stdout = sys.stderr
    from qcde.workflows.compilation.variants import VARIANTS

    while name := names.get():
        try:
            VARIANTS[name]()
            print(file=answers, flush=True)
        except Exception as error:
            print(ascii(error), file=answers, flush=True)
    os._exit(0)


def _listen(names: queue.SimpleQueue[str]) -> None:
    """The input ends when the parent does, even if that was killed."""
    for line in sys.stdin:
        names.put(line.strip())
    os._exit(0)
