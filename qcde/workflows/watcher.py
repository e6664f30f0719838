"""How a workflow speaks to whoever started it, and does the extras, such as the report, whose failure only warns."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from qcde.caller import command_line
from qcde.errors import cause_of
from qcde.progress import clock, report_progress
from qcde.storage import write_atomically
from qcde.workflows.interruption import EXTRAS_SECONDS, GivenUp, deferring_ctrl_c

if TYPE_CHECKING:
    from qcde.search.progress import Progress

_FINISHING = {
    "checking": "checking the pulse with more levels",
    "more levels": "making the pulse hold with more levels",
    "smoothing": "smoothing the pulse",
}

Value = TypeVar("Value")


def _ignore(_: object) -> None:
    pass


def python_warning(text: str) -> None:
    """The warning names the user's line that called qcde, and not one of qcde's own or of its decorators."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("qcde.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(text, stacklevel=level)


def report_search(progress: Progress) -> None:
    """Put the state of a search on the progress bar, if there is one."""
    text = f"best {max(progress.infidelity, 0.0):.2e}"
    if progress.stop_reason is None:
        text += f", {clock(progress.seconds)} spent"
        if progress.finishing:
            text += f", {_FINISHING.get(progress.finishing, progress.finishing)}"
        elif progress.budget_spent > 0:
            text += f", at most {clock(progress.seconds * max(1 / progress.budget_spent - 1, 0))} left"
    report_progress(progress.budget_spent, text)


@dataclass(frozen=True)
class Watcher:
    """The defaults suit a script: silence, except for Python's own warnings."""

    note: Callable[[str], None] = _ignore
    warn: Callable[[str], None] = python_warning
    progress: Callable[[Progress], None] = report_search


def without_repeats(watcher: Watcher) -> Watcher:
    return replace(watcher, note=cache(watcher.note), warn=cache(watcher.warn))


def add_plot(path: Path, draw: Callable[[], Any], watcher: Watcher) -> None:
    """Hours of search must not end in an error for the sake of a picture."""
    from qcde.report.plot import rendered
    from qcde.report.style import styled

    try:
        with styled():
            write_atomically(path, rendered(draw(), "png"))
    except Exception as error:
        watcher.warn(f"{path.name} could not be drawn, which affects no result: {error}")


def try_extra(what: str, work: Callable[[], Value], watcher: Watcher) -> Value | None:
    """The value of `work`, or None after a warning if it fails. Soon after a Ctrl-C it raises `GivenUp`."""
    try:
        with deferring_ctrl_c() as interruption:
            return interruption.within(EXTRAS_SECONDS, work)
    except Exception as error:
        watcher.warn(f"{what} failed, which does not affect the result: {cause_of(error)}")
        return None


def try_report(write: Callable[[], None], folder: Path, watcher: Watcher) -> None:
    """Let `write` put the report into `folder`. If that is given up, say how to write it later."""
    try:
        try_extra("the report", write, watcher)
    except GivenUp:
        watcher.note(f"The report was left out. To write it: {command_line('qcde', 'report', folder)}")
