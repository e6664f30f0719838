"""Ctrl-C as a request to stop at the next good moment, and to give up work that does not reach one soon."""

from __future__ import annotations

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Value = TypeVar("Value")

STEP_SECONDS = 0.7
"""After a request, so long may a step of a search, or its set-up, go on."""
EXTRAS_SECONDS = 1.5
"""After a request, so long may work go on that only comments on a pulse, such as its report."""

# `timeout` and batch systems signal both the process and its group, which is one request and not two.
_ECHO_SECONDS = 0.5
_POLL_SECONDS = 0.05

_handlers: list[Callable[[], str]] = []


class GivenUp(KeyboardInterrupt):
    """Work was abandoned in the middle, because the user had asked to stop."""


class Interruption:
    """A handler of SIGINT that notes the first request, and gives way at once to a second."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._grace: float | None = None
        self._lock = threading.Lock()
        self._is_alarm = self._gave_up = self._closed = False

    @property
    def requested(self) -> bool:
        return self._first is not None

    def within(self, seconds: float, work: Callable[[], Value]) -> Value:
        """The value of `work`, or `GivenUp` if it is still under way so many `seconds` after a request."""
        self._gave_up = False
        try:
            try:
                self._grace = seconds
                if self._is_overdue():
                    raise GivenUp
                return work()
            finally:
                with self._lock:
                    self._grace = None
        except Exception:
            if self._gave_up:  # a library that is interrupted may raise an error of its own instead
                raise GivenUp from None
            raise

    def close(self) -> None:
        self._closed = True

    def __call__(self, *_: object) -> None:
        if self._first is None:
            self._first = time.monotonic()
            _thread.start_new_thread(self._watch, ())  # `threading` takes locks, which a signal handler must not
        elif self._is_alarm:
            self._is_alarm = False
            if self._is_overdue():
                self._grace = None
                self._gave_up = True
                raise GivenUp
        elif time.monotonic() - self._first > _ECHO_SECONDS:
            raise KeyboardInterrupt

    def _is_overdue(self) -> bool:
        first = self._first
        grace = self._grace
        return first is not None and grace is not None and time.monotonic() > first + grace

    def _watch(self) -> None:
        """Only a signal handler can raise an error in the main thread, so this calls the handler again."""
        while not self._closed:
            time.sleep(_POLL_SECONDS)
            with self._lock:
                if self._is_overdue() and not self._is_alarm:
                    self._is_alarm = True
                    _thread.interrupt_main()


@contextmanager
def deferring_ctrl_c() -> Iterator[Interruption]:
    """Blocks may nest, and then they share one `Interruption`."""
    previous = signal.getsignal(signal.SIGINT)
    if previous is None or threading.current_thread() is not threading.main_thread():
        yield Interruption()  # the signal is not ours to handle
    elif isinstance(previous, Interruption):
        yield previous
    else:
        interruption = Interruption()
        signal.signal(signal.SIGINT, interruption)
        try:
            yield interruption
        finally:
            interruption.close()
            signal.signal(signal.SIGINT, previous)


@contextmanager
def if_cut_short(handler: Callable[[], str]) -> Iterator[None]:
    """Call `handler` if an interrupt ends the block. It saves what it can, and returns what to tell the user."""
    _handlers.append(handler)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(handler())
        raise
    finally:
        _handlers.remove(handler)


def cut_short() -> list[str]:
    """Call the handlers of all open blocks, from a thread that is about to end the process."""
    return [handler() for handler in _handlers[::-1]]
