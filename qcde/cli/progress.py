"""Progress on standard error: a bar in a terminal, and a plain line now and then anywhere else."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from qcde.cli import console
from qcde.progress import Job, shown_by
from qcde.workflows.watcher import Watcher

SECONDS_BETWEEN_PLAIN_LINES = 8.0
SECONDS_BETWEEN_FRAMES = 0.2


def progress_bar(title: str) -> AbstractContextManager[None]:
    """Show the open phases while the block runs, after whatever was last passed to `report_progress`."""
    is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return shown_by(_draw_bar if is_terminal else _print_lines, title)


@contextmanager
def watching(title: str) -> Iterator[Watcher]:
    """A bar, and a watcher that prints a workflow's notes and warnings."""
    with progress_bar(title):
        yield Watcher(note=console.note, warn=console.warn)


def _print_lines(job: Job) -> None:
    while not job.over.wait(SECONDS_BETWEEN_PLAIN_LINES):
        console.note(f"{job.title}: {job.status()[1]}")


def _draw_bar(job: Job) -> None:
    if job.over.wait(SECONDS_BETWEEN_FRAMES):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    from qcde.experiment.text import printable

    def frame() -> Table:
        share, text = job.status()
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(total=None if share is None else 1, completed=share or 0, width=20)
        row.add_row(Text(printable(job.title), no_wrap=True), bar, Text(printable(text), no_wrap=True))
        return row

    terminal = Console(stderr=True, soft_wrap=True)
    live = Live(console=terminal, get_renderable=frame, auto_refresh=False, transient=True, redirect_stdout=False)
    with suppress(OSError), live:  # the terminal may have been closed
        while not job.over.wait(SECONDS_BETWEEN_FRAMES):
            live.refresh()
