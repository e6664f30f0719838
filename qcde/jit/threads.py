"""Threads that share a list of work, and that lend themselves to the lists which arise within it.

A kernel releases the interpreter lock, so threads use all cores. Whoever has a list works through it, and threads that
are idle join in. A search with a single pulse in hand therefore still uses every core, for the members or the
columns of that pulse. Which thread does an item never changes its result.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let `parallel_map` use `count` threads in all, this one included, in this block and in the work it hands out."""
    outer = getattr(_local, "helpers", None)

    def join() -> None:
        _local.helpers = (executor, count - 1) if count > 1 else None

    with ThreadPoolExecutor(max(count - 1, 1), initializer=join) as executor:
        join()
        try:
            yield
        finally:
            _local.helpers = outer


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. Outside `using_threads` it is a plain loop.

    >>> with using_threads(2):
    ...     parallel_map(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    helpers = getattr(_local, "helpers", None)
    if helpers is None or len(items) < 2:
        return [function(item) for item in items]
    executor, count = helpers
    results = dict[int, Result]()
    waiting = deque((function, item, results, index) for index, item in enumerate(items))
    offers = [executor.submit(_work_through, waiting) for _ in range(min(count, len(items) - 1))]
    try:
        _work_through(waiting)
    finally:
        # A thread that is busy elsewhere has not taken up its offer, and is not waited for.
        started = [offer for offer in offers if not offer.cancel()]
    for offer in started:
        offer.result()
    return [results[index] for index in range(len(items))]


def _work_through(waiting: deque[Any]) -> None:
    try:
        while True:
            try:
                function, item, results, index = waiting.popleft()
            except IndexError:
                return
            results[index] = function(item)
    finally:
        waiting.clear()  # after a failure the other threads stop too
