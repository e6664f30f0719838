"""Where each run of a batch stands. The runs' own folders are the truth, and the batch's table follows them."""

from __future__ import annotations

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from qcde.errors import cause_of
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import with_overrides
from qcde.progress import report_progress
from qcde.pulses.cost_terms import Terms
from qcde.runs.creation import status_of, summary_of
from qcde.runs.folder import RESULT, next_command, read_experiment, write_experiment
from qcde.runs.manifest import MANIFEST
from qcde.runs.result import Result
from qcde.search.parallel.remote import ClusterError
from qcde.search.progress import Progress
from qcde.storage import FileHeld, locked, remove
from qcde.workflows.optimization.finishing import add_report
from qcde.workflows.watcher import Watcher

Row = dict[str, Any]
DISAGREES = "QuTiP's replay disagrees with the search"
_SECONDS_BETWEEN_WRITES = 1.0


@dataclass(frozen=True)
class Job:
    """What is done around the search of one run. It travels to the process that does it."""

    report: bool
    terms: Terms = field(default=(), kw_only=True)
    default_time: float | None = field(default=None, kw_only=True)

    def without_search(self, experiment: Experiment, folder: Path, watcher: Watcher) -> Result | None:
        """A result in `folder`, if the run needs no search."""
        return None

    def conclude(self, result: Result, watcher: Watcher) -> Mapping[str, Any]:
        """Write what else belongs in the result's folder, and give further figures for the batch's table."""
        if self.report:
            add_report(result, watcher)
        return {}


class Batch(ABC):
    KIND: str
    """That of its manifest."""
    RUNS: str
    """What its runs are called, in the plural."""

    def __init__(self, folder: Path, names: Iterable[str], watcher: Watcher) -> None:
        self.folder = folder
        self.watcher = replace(watcher, note=cache(watcher.note), warn=cache(watcher.warn))
        self._rows = {name: self._row(name, summary_of(folder / name)) for name in names}
        self.missing = [name for name, row in self._rows.items() if row["status"] not in ("done", "missed")]
        self._ended = len(self._rows) - len(self.missing)
        self._warned: set[str] = set()
        self._written = 0.0

    @abstractmethod
    def row(self, name: str, summary: Mapping[str, Any], status: str, error: str | None) -> Row:
        """A run's row in the table. `summary` is empty unless the run has a result."""

    @abstractmethod
    def make(self, name: str) -> None:
        """Make a run's folder."""

    @abstractmethod
    def write_table(self, wait: bool) -> None: ...

    def job(self, name: str, report: bool) -> Job:
        return Job(report)

    def label(self, name: str) -> str:
        """How a run is called on the progress bar."""
        return name

    @property
    def rows(self) -> list[Row]:
        return list(self._rows.values())

    def place(self, name: str) -> Path:
        """The run's folder, which is made if it is not there."""
        if not (self.folder / name / MANIFEST).exists():
            self.make(name)
        return self.folder / name

    def show(self, activity: str) -> None:
        count = len(self._rows)
        report_progress(self._ended / count, f"{self._ended} of {count} {self.RUNS}, {activity}")

    def watcher_for(self, name: str) -> Watcher:
        def after_step(now: Progress) -> None:
            self.watcher.progress(now)
            self.show(f"{self.label(name)}: best {max(now.infidelity, 0):.2e}")

        return replace(self.watcher, warn=lambda text: self._warn(name, text), progress=after_step)

    def enter(self, name: str, summary: Mapping[str, Any]) -> None:
        self._set(name, self._row(name, summary))

    @contextmanager
    def recording_failure(self, name: str) -> Iterator[None]:
        """Whatever goes wrong with one run must not stop the others."""
        try:
            yield
        except ClusterError:
            raise
        except Exception as error:
            cause = cause_of(error)
            label = "" if self.label(name) == name else f" ({self.label(name)})"
            self.watcher.warn(f"{name}{label} failed: {cause}")
            self._set(name, self.row(name, {}, "failed", cause))

    def write(self, wait: bool = False) -> None:
        """A table that is open in another program stays as it is, and the batch goes on."""
        try:
            self.write_table(wait)
        except FileHeld as error:
            if wait:
                self.watcher.warn(f"{error} To bring it up to date then: {next_command(self.folder, self.KIND)}")
        self._written = time.monotonic()

    def _row(self, name: str, summary: Mapping[str, Any]) -> Row:
        status = status_of(summary)
        return self.row(name, summary, status, DISAGREES if status == "failed" else None)

    def _warn(self, name: str, text: str) -> None:
        """Once for all the runs whose warnings differ only in their numbers. Each result keeps its own."""
        kind = re.sub(r"\d[\d.]*(e[-+]?\d+)?", "#", text)
        if kind not in self._warned:
            self._warned.add(kind)
            self.watcher.warn(f"first at {name}: {text}")

    def _set(self, name: str, row: Row) -> None:
        self._rows[name] = row
        self._ended += row["status"] != "interrupted"
        self.show(f"{self.label(name)}: {row['status']}")
        if len(self._rows) < 100 or time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self.write()


def change_run(folder: Path, changes: Mapping[str, Any]) -> None:
    """Give a run a new goal or budget. A result goes if it may no longer be the last word, and its pulse stays."""
    if not (folder / MANIFEST).exists():
        return
    with locked(folder):
        before = read_experiment(folder)
        summary = summary_of(folder)
        after = with_overrides(before, changes)
        if after.document == before.document:
            return
        if not summary.get("goal_reached") or summary.get("goal") != after.optimizer.goal:
            remove(folder / RESULT)
        write_experiment(folder, after)
