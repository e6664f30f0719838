"""The end of a command within two seconds of a signal, whatever the main thread is doing.

Python runs a signal's handler only between two of its own instructions, so not during a long call into a compiler
or a kernel. It does write to a socket at once, on which a thread can wait. Ending the process from there is safe,
since every file is written atomically.
"""

from __future__ import annotations

import os
import signal
import socket
import threading
import time

from qcde.cli import console
from qcde.progress import take_down_bars
from qcde.workflows.interruption import cut_short

SECONDS = 1.8
STARVED_SECONDS = 5.0
OWN_SECONDS = 1.0
"""On an overloaded machine the wait goes on, up to the first, until the process has had a core for the second."""


def end_soon_after_a_signal() -> None:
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
