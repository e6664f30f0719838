"""Where each point of a sweep stands. The points' own folders are the truth, and `sweep.csv` follows them."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcde.errors import InputError, cause_of
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import with_overrides
from qcde.progress import report_progress
from qcde.runs.changes import refuse_changes
from qcde.runs.creation import new_run
from qcde.runs.folder import PULSES, RESULT, next_command, read_experiment
from qcde.runs.json_files import read_json
from qcde.runs.manifest import MANIFEST
from qcde.runs.scan_files import format_rows
from qcde.runs.summary import Summary
from qcde.runs.sweep_plan import TABLE, Plan, SweepPoint, value_text
from qcde.search.parallel.remote import ClusterError
from qcde.storage import FileHeld, write_atomically
from qcde.workflows.watcher import Watcher

Row = dict[str, Any]
_SCORES = ("infidelity", "leakage", "goal_reached")
_WORK = ("stop_reason", "seed", "evaluations", "search_seconds")
_SECONDS_BETWEEN_WRITES = 1.0


class SweepStatus:
    def __init__(self, folder: Path, plan: Plan, base: Experiment, watcher: Watcher) -> None:
        self.folder = folder
        self.plan = plan
        self.base = base
        self.watcher = watcher
        self._rows = {point: _row(point, summary_of(folder / point.name)) for point in plan.points}
        self.missing = [point for point, row in self._rows.items() if row["status"] not in ("done", "missed")]
        self._ended = len(plan.points) - len(self.missing)
        self._warned: set[str] = set()
        self.write()

    @property
    def rows(self) -> list[Row]:
        return list(self._rows.values())

    def place(self, point: SweepPoint) -> Path:
        """The point's run folder, which is made if it is not there."""
        folder = self.folder / point.name
        if not (folder / MANIFEST).exists():
            make_point(folder, with_overrides(self.base, point.changes))
        return folder

    def show(self, activity: str) -> None:
        report_progress(self._ended / len(self._rows), f"{self._ended} of {len(self._rows)} points, {activity}")

    def watcher_for(self, point: SweepPoint) -> Watcher:
        return replace(
            self.watcher,
            warn=lambda text: self._warn(point, text),
            progress=lambda now: self.show(f"{point}: best {max(now.infidelity, 0):.2e}"),
        )

    def enter(self, point: SweepPoint, summary: Mapping[str, Any]) -> None:
        self._set(point, _row(point, summary))

    @contextmanager
    def recording_failure(self, point: SweepPoint) -> Iterator[None]:
        """Whatever goes wrong with one point must not stop the others."""
        try:
            yield
        except ClusterError:
            raise
        except Exception as error:
            cause = cause_of(error)
            self.watcher.warn(f"{point.name} ({point}) failed: {cause}")
            self._set(point, _row(point, {}) | {"status": "failed", "error": cause})

    def write(self, wait: bool = False) -> None:
        """A table that is open in a spreadsheet stays as it is, and the sweep goes on."""
        keys = self.plan.over
        texts = [row | {key: value_text(row[key]) for key in keys} for row in self._rows.values()]
        try:
            write_atomically(self.folder / TABLE, format_rows(texts), wait=wait)
        except FileHeld as error:
            if wait:
                self.watcher.warn(f"{error} To bring it up to date then: {next_command(self.folder, 'sweep')}")
        self._written = time.monotonic()

    def _warn(self, point: SweepPoint, text: str) -> None:
        """Once for all the points whose warnings differ only in their numbers. Each result keeps its own."""
        kind = re.sub(r"\d[\d.]*(e[-+]?\d+)?", "#", text)
        if kind not in self._warned:
            self._warned.add(kind)
            self.watcher.warn(f"first at {point.name}: {text}")

    def _set(self, point: SweepPoint, row: Row) -> None:
        self._rows[point] = row
        self._ended += row["status"] != "interrupted"
        self.show(f"{point}: {row['status']}")
        if len(self._rows) < 100 or time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self.write()


def make_point(folder: Path, experiment: Experiment) -> None:
    with new_run(experiment, folder):
        pass


def point_experiment(folder: Path) -> Experiment:
    experiment = read_experiment(folder)
    refuse_changes(folder, experiment)
    return experiment


def summary_of(folder: Path) -> Mapping[str, Any]:
    """Empty unless the run has a whole result."""
    try:
        summary = read_json(folder / RESULT)
    except InputError:
        return {}
    is_whole = (folder / PULSES).exists() and isinstance(summary.get("infidelity"), int | float)
    return summary if is_whole else {}


def _row(point: SweepPoint, summary: Mapping[str, Any]) -> Row:
    disagrees = summary.get("replay_agrees") is False
    return {
        **point.changes,
        **{key: summary.get(key) for key in _SCORES},
        "status": "failed" if disagrees else _status(summary),
        **{key: summary.get(key) for key in _WORK},
        "folder": point.name,
        "error": "QuTiP's replay disagrees with the search" if disagrees else None,
    }


def _status(summary: Mapping[str, Any]) -> str:
    if not summary:
        return "waiting"
    if summary.get("stop_reason") == "interrupted":
        return "interrupted"
    return "missed" if Summary.from_json(summary).has_missed else "done"
