"""The command's own process: quick imports, and an end within two seconds of a signal.

Python runs a signal's handler only between two of its own instructions, so not during a long call into a compiler
or a kernel. It does write to a socket at once, on which a thread can wait. Ending the process from there is safe,
since every file is written atomically.
"""

from __future__ import annotations

import atexit
import gc
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from qcde.blas import ONE_THREAD
from qcde.cli import console
from qcde.progress import take_down_bars
from qcde.workflows.interruption import cut_short

SECONDS = 1.8
STARVED_SECONDS = 5.0
OWN_SECONDS = 1.0
"""On an overloaded machine the wait goes on, up to the first, until the process has had a core for the second."""


def prepare_process() -> None:
    """For a process that is qcde's own, before anything heavy is imported."""
    os.environ.update(ONE_THREAD)
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # it is meant for other programs: our kernels exist only compiled
    # Importing QuTiP and Numba makes many objects and no garbage. Going over them slows a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    _treat_termination_as_ctrl_c()
    _end_soon_after_a_signal()


def _treat_termination_as_ctrl_c() -> None:
    """A batch system's SIGTERM and a closed terminal then keep the best pulse too."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))


def _end_soon_after_a_signal() -> None:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()


def _watch(reader: socket.socket) -> None:
    stops = {getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")}
    while reader.recv(1)[0] not in stops:
        pass
    began = time.monotonic()
    used = time.process_time()
    time.sleep(SECONDS)
    while time.process_time() < used + OWN_SECONDS and time.monotonic() < began + STARVED_SECONDS:
        time.sleep(0.05)
    try:
        take_down_bars()
        console.say_interrupted(cut_short())
    finally:
        os._exit(console.ExitCode.INTERRUPTED)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector rests, and never goes over them later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_bare_qutip() -> None:
    """Import QuTiP without the optional packages that no command uses through it, which are half of its time.

    It takes setuptools only to compile coefficients with Cython.
    """
    unused = ["matplotlib", "IPython", "mpmath"] + ["setuptools"] * (find_spec("Cython") is None)
    hidden: dict[str, Any] = {name: None for name in unused if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        with warnings.catch_warnings(action="ignore"):
            import_module("qutip")
    except ImportError:  # a release that needs one of them is imported in full, by whoever asks next
        pass
    finally:
        for name in hidden:
            del sys.modules[name]
