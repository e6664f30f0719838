"""How long work in any layer says what it is doing, how far it has got, and learns that it should stop.

Work opens a `phase` and calls `advance` now and then, and a workflow sums up with `report_progress`. Neither prints
or takes a callback. A terminal or a notebook reads the `Job` from a thread of its own, and so keeps talking during one
long call into compiled code.

>>> with phase("replaying with QuTiP", total=4) as replay:
...     replay.advance()
...     [(each.name, each.share) for each in open_phases()]
[('replaying with QuTiP', 0.25)]
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_lock = threading.Lock()
_open: list[Phase] = []
_jobs: list[Job] = []
_own_job: ContextVar[Job | None] = ContextVar("job", default=None)


class Phase:
    """A named piece of work, which any number of threads may advance."""

    def __init__(self, name: str, total: float | None) -> None:
        self.name = name
        self.total = total
        self.started = time.monotonic()
        self.cancelled = False
        self._done = 0.0

    @property
    def share(self) -> float | None:
        """The share done, from 0 to 1, or None where the total is not known."""
        return min(self._done / self.total, 1.0) if self.total else None

    def advance(self, amount: float = 1.0) -> None:
        """Count work as done, or raise `KeyboardInterrupt` if the rest is no longer wanted."""
        if self.cancelled:
            raise KeyboardInterrupt
        with _lock:
            self._done += amount


@contextmanager
def phase(name: str, total: float | None = None) -> Iterator[Phase]:
    """Do the block's work under `name`, such as "drawing the report". Phases may nest.

    Leaving the block cancels the phase, so other threads that still work on it stop at their next `advance`.
    """
    current = Phase(name, total)
    with _lock:
        _open.append(current)
    try:
        yield current
    finally:
        current.cancelled = True
        with _lock:
            _open.remove(current)


def tracked(name: str, items: Collection[Item]) -> Iterator[Item]:
    """The `items` of a loop, as a phase that advances with each."""
    with phase(name, len(items)) as current:
        for item in items:
            yield item
            current.advance()


def open_phases() -> list[Phase]:
    """The phases under way in this process, the outermost first."""
    return _open.copy()


class Job:
    """A command or a public function under way, and the thread that shows it."""

    def __init__(self, title: str, show: Callable[[Job], None]) -> None:
        self.title = title
        self.started = time.monotonic()
        self.share: float | None = None
        self.text = ""
        self.over = threading.Event()
        self.thread = threading.Thread(target=show, args=(self,), daemon=True)

    def status(self) -> tuple[float | None, str]:
        """The outermost phase says what the work is for, and the first with a total how far it has got."""
        if not (phases := open_phases()):
            return self.share, self.text or f"setting up, {clock(time.monotonic() - self.started)}"
        share = next((each.share for each in phases if each.share is not None), None)
        state = clock(time.monotonic() - phases[0].started) if share is None else f"{share:.0%}"
        return share, ", ".join(filter(None, [self.text, phases[0].name, state]))

    def end(self) -> None:
        self.over.set()
        self.thread.join(timeout=1)


@contextmanager
def shown_by(show: Callable[[Job], None], title: str) -> Iterator[None]:
    """Make the block a job. `show` runs in a thread beside it, and is to return once the job is `over`."""
    job = Job(title, show)
    job.thread.start()
    _jobs.append(job)
    token = _own_job.set(job)
    try:
        yield
    finally:
        _own_job.reset(token)
        _jobs.remove(job)
        job.end()


def report_progress(share: float, text: str) -> None:
    """Say how far this thread's job has got, from 0 to 1 and in a line of text. Outside a job it does nothing."""
    if job := _own_job.get():
        job.share = share
        job.text = text


def take_down_bars() -> None:
    """Give the terminal its cursor back, before the process is ended from another thread."""
    for job in _jobs.copy():
        job.end()


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
