"""A pool on a Dask cluster. Workers hold nothing that cannot be sent again, so any of them may die."""

from __future__ import annotations

import asyncio
import logging
import math
import pickle
import re
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, Self

from qcde import __version__
from qcde.blas import one_blas_thread
from qcde.caller import argument, worded
from qcde.errors import QcdeError, bad_input
from qcde.experiment.phrases import shown
from qcde.search.parallel import remote
from qcde.search.parallel.remote import ClusterError

if TYPE_CHECKING:
    from distributed import Client, Future

ANSWER_SECONDS = 4.0
"""For the scheduler to answer, and then for its first worker to appear."""
DESERTED_SECONDS = 60.0
"""For a worker to come back, once all have gone in mid-run."""

_POLL_SECONDS = 0.25
_CENSUS_SECONDS = 2.0
_FETCH_SECONDS = 30.0
_BUNDLES_A_THREAD = 2
_ADDRESS = re.compile(r"([a-z]+://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})")


class DaskPool:
    def __init__(self, address: str, announce: Callable[[str], None] = lambda _: None) -> None:
        match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
        if not match or not 0 < int(match["port"]) < 2**16:
            raise bad_input(argument("scheduler"), f"needs an address such as tcp://HOST:8786, got {shown(address)}.")
        self.address = address
        self._announce = announce
        self.workers = 0
        """The threads of all workers, when they were last counted."""
        self._counted = self._last_manned = 0.0
        self._news = threading.Event()
        self._shared: Any = None
        self._key = ""
        self._recipe = b""

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            _require_dask()
            resources.enter_context(_quiet_dask())
            resources.enter_context(one_blas_thread())  # for the share of the work that stays here
            self._client, self._mismatch = _connect(self.address)
            resources.callback(_disconnect, self._client)
            if self._mismatch:
                self._announce(f"The run may fail, since {self._mismatch}")
            self._await_first_worker()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._resources.close()

    def map(self, shared: Any, function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """Small tasks travel in bundles. Each is still computed alone, so no result depends on that."""
        if shared is not self._shared or not self._key:
            self._shared = shared
            self._key = secrets.token_hex(16)
            self._recipe = pickle.dumps(shared)
        size = max(1, math.ceil(len(tasks) / (_BUNDLES_A_THREAD * max(self.workers, 1))))
        firsts = range(0, len(tasks), size)
        works = [(self._key, None, function, tasks[first : first + size]) for first in firsts]
        pending = dict(zip(self.submit(remote.map_kept, works), firsts, strict=True))
        results: list[Any] = [None] * len(tasks)
        while pending:
            for future, answer in self.collect(pending):
                first = pending.pop(future)
                if isinstance(answer, Exception):
                    raise answer
                if isinstance(answer, remote.Lacking):
                    work = (self._key, self._recipe, function, tasks[first : first + size])
                    pending[self.submit(remote.map_kept, [work], answer.worker)[0]] = first
                else:
                    results[first : first + size] = answer
        return results

    def submit(
        self,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        preferring: str | None = None,
    ) -> list[Future]:
        """Start `function(*each)` for each of the `arguments`."""
        works = [pickle.dumps((function, each)) for each in arguments]
        keys = [f"qcde-{secrets.token_hex(16)}" for _ in works]
        place: dict[str, Any] = {"workers": [preferring], "allow_other_workers": True} if preferring else {}
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(remote.call, [__version__] * len(works), works, key=keys, **place)
            for future in futures:
                future.add_done_callback(lambda _: self._news.set())
        return futures

    def collect(self, futures: Collection[Future]) -> list[tuple[Future, Any]]:
        """Wait a moment, and give those that have ended, each with its value or with its `QcdeError`."""
        self._watch_workers()
        self._news.clear()
        if not any(future.done() for future in futures):
            self._news.wait(_POLL_SECONDS)
        with self._connected():
            failed = [(future, _failure(future)) for future in futures if future.status == "error"]
            if any(future.cancelled() for future in futures):
                raise CancelledError
            return [*failed, *self._fetch([future for future in futures if future.status == "finished"])]

    def _fetch(self, futures: list[Future]) -> list[tuple[Future, Any]]:
        """A value dies with its worker, and is never computed anew if that was the last: hence the limit."""
        if not futures:
            return []

        async def gather() -> list[bytes]:
            return await self._client.gather(futures, asynchronous=True)

        try:
            values = self._client.sync(gather, callback_timeout=_FETCH_SECONDS)
        except TimeoutError:
            return []
        return [(future, pickle.loads(value)) for future, value in zip(futures, values, strict=True)]

    def _count_workers(self) -> None:
        with self._connected():
            self.workers = sum(self._client.nthreads().values())
        self._counted = time.monotonic()

    def _await_first_worker(self) -> None:
        deadline = time.monotonic() + ANSWER_SECONDS
        self._count_workers()
        while not self.workers:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"the scheduler at {self.address} has no workers. Start some with `dask worker "
                    f"{self.address}`, or wait until the queue has started yours."
                )
            time.sleep(_POLL_SECONDS)
            self._count_workers()

    def _watch_workers(self) -> None:
        if time.monotonic() - self._counted < _CENSUS_SECONDS:
            return
        before = self.workers
        self._count_workers()
        if before:
            self._last_manned = self._counted
        if before and not self.workers:
            self._announce(f"The cluster has lost all its workers. Waiting {DESERTED_SECONDS:g} s for one.")
        if not self.workers and self._counted - self._last_manned > DESERTED_SECONDS:
            raise ClusterError(f"the scheduler at {self.address} has no workers left. {_go_on()}")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except QcdeError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            if self._client.status == "running" and not isinstance(
                error, OSError | CancelledError | asyncio.CancelledError
            ):
                raise
            cause = f" Most likely that is because {self._mismatch}" if self._mismatch else ""
            raise ClusterError(f"lost the scheduler at {self.address}. {_go_on()}{cause}") from error


def _go_on() -> str:
    resume = worded("`qcde resume`", "qcde.resume")
    return f"What was saved is intact: {resume} goes on from it, with {argument('scheduler')} or without."


def _failure(future: Future) -> QcdeError:
    """The error of one task. An error that every task would meet is raised."""
    from distributed import KilledWorker

    error = future.exception()
    if isinstance(error, ClusterError):
        raise error
    if isinstance(error, ImportError) or "deserializ" in str(error):
        raise ClusterError(
            f"the cluster cannot load qcde ({str(error).strip().splitlines()[-1]}). Start the scheduler and "
            f"every worker from an environment with the same Python and qcde {__version__}."
        )
    if isinstance(error, KilledWorker):
        return QcdeError("several workers in turn died on one task, most likely for want of memory.")
    if isinstance(error, QcdeError):
        return error
    return QcdeError(f"a worker failed with {type(error).__name__}: {error}")


def _require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise QcdeError(
            f'{argument("scheduler")} needs Dask, from the extra qcde[cluster]: in a clone, pip install ".[cluster]"'
        ) from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for what it then recovers from, or what we report in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _connect(address: str) -> tuple[Client, str | None]:
    """A client, and a sentence on the versions if the scheduler's Dask is not ours."""
    from distributed import Client, __version__

    theirs = _scheduler_version(address)
    mismatch = None
    if theirs != __version__:
        mismatch = (
            f"the scheduler at {address} runs Dask {theirs}, and this environment has {__version__}. "
            f'Use one version everywhere, as with: pip install "dask[distributed]=={theirs}"'
        )
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, timeout=2 * ANSWER_SECONDS, set_as_default=False, name="qcde")
    except Exception as error:
        client.status = "closed"  # or its destructor would wait for the scheduler, and then print a traceback
        raise ClusterError(mismatch or f"the scheduler at {address} answered, but refused us: {error!r}") from error
    return client, mismatch


def _disconnect(client: Client) -> None:
    with suppress(Exception):
        client.close(timeout=ANSWER_SECONDS)


def _scheduler_version(address: str) -> str:
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has an event loop already
            return thread.submit(asyncio.run, _greet(address)).result()
    except QcdeError:
        raise
    except Exception as error:  # whatever else listens there may answer anything
        cause = "" if isinstance(error, OSError) else f" ({type(error).__name__}: {error})"
        raise ClusterError(
            f"no Dask scheduler answered at {address} within {ANSWER_SECONDS:g} s{cause}. Check the address "
            f"that `dask scheduler` printed, or leave out {argument('scheduler')} to run on this machine."
        ) from error


async def _greet(address: str) -> str:
    """Dask's own client would wait for ever on a port that accepts and then says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        identity = await asyncio.wait_for(server.identity(), ANSWER_SECONDS)
        if identity["type"] != "Scheduler":
            raise bad_input(argument("scheduler"), f"needs the scheduler's address, and {address} is that of a worker.")
        return str((await asyncio.wait_for(server.versions(), ANSWER_SECONDS))["packages"]["distributed"])
