"""What the commands print, and how they end. Results go to standard output, and all else to standard error.

Progress is a bar in a terminal, and a plain line now and then anywhere else.
"""

from __future__ import annotations

import functools
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from enum import IntEnum
from typing import Any, TextIO

import typer

from qcde.caller import called_as_command
from qcde.errors import InputError, QcdeError
from qcde.progress import Job, shown_by
from qcde.workflows.watcher import Watcher

Row = tuple[str, str]
"""A label and its value."""

SECONDS_BETWEEN_PLAIN_LINES = 8.0
SECONDS_BETWEEN_FRAMES = 0.2


class ExitCode(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    MISSED = 3
    INTERRUPTED = 130


def probability(value: float, decimals: int = 3) -> str:
    """Rounding can leave a perfect score just under zero."""
    return f"{max(value, 0.0):.{decimals}e}"


def say(text: str = "") -> None:
    """Print a part of the result."""
    _write(sys.stdout, text)


def say_item(lead: str, text: str) -> None:
    """Print an item of a list. A terminal gets it broken between words, unless it ends in a command to copy."""
    room = shutil.get_terminal_size().columns - len(lead)
    if sys.stdout.isatty() and room >= 20 and ": qcde " not in text:
        lines = textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False)
        text = f"\n{' ' * len(lead)}".join(lines)
    say(lead + text)


def say_rows(rows: Iterable[Row]) -> None:
    """Print labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        say(f"{label:<{width}}  {value}")


def say_columns(lines: Sequence[Sequence[str]]) -> None:
    """Print a table, each column as wide as its longest cell."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def say_json(result: Mapping[str, Any]) -> None:
    from qcde.runs.json_files import to_json

    print(to_json(result), end="", flush=True)


def note(text: str) -> None:
    """Print a remark. A terminal that has gone away must not cost the run."""
    with suppress(OSError):
        _write(sys.stderr, text)


def warn(text: str) -> None:
    note(f"warning: {text}")


def say_interrupted(remarks: Iterable[str]) -> None:
    note(" ".join(["Interrupted.", *filter(None, remarks)]))


def complain(error: BaseException | str) -> None:
    if not isinstance(error, InputError):
        note(f"error: {error}")
        return
    from qcde.experiment.document.overrides import SOURCE

    for mistake in error.mistakes:
        note(f"error: {replace(mistake, file='--set') if mistake.file == SOURCE else mistake}")


def with_exit_codes(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, with each failure turned into a message and an exit code."""

    @functools.wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        try:
            with called_as_command():
                command(*arguments, **options)
        except BrokenPipeError:
            raise  # Typer ends quietly when a reader such as `head` has had enough
        except (QcdeError, OSError) as error:
            complain(error)
            raise typer.Exit(ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAILED) from None
        except MemoryError:
            complain("the machine ran out of memory. Use fewer workers, levels or samples.")
            raise typer.Exit(ExitCode.FAILED) from None
        except (KeyboardInterrupt, ImportError, RuntimeError) as error:
            if not _comes_from_ctrl_c(error):
                raise
            say_interrupted(getattr(error, "__notes__", ()))
            raise typer.Exit(ExitCode.INTERRUPTED) from None

    return guarded


def _comes_from_ctrl_c(error: BaseException | None) -> bool:
    """A library that is interrupted in its import may raise an error of its own instead."""
    if error is None or isinstance(error, typer.Exit):
        return False
    return isinstance(error, KeyboardInterrupt) or _comes_from_ctrl_c(error.__context__)


def _write(stream: TextIO, text: str) -> None:
    from qcde.experiment.text import printable

    harmless = "\n".join(printable(line) for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    print(harmless.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def progress_bar(title: str) -> AbstractContextManager[None]:
    """Show the open phases while the block runs, after whatever was last passed to `report_progress`."""
    is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return shown_by(_draw_bar if is_terminal else _print_lines, title)


@contextmanager
def watching(title: str) -> Iterator[Watcher]:
    """A bar, and a watcher that prints a workflow's notes and warnings."""
    with progress_bar(title):
        yield Watcher(note=note, warn=warn)


def _print_lines(job: Job) -> None:
    while not job.over.wait(SECONDS_BETWEEN_PLAIN_LINES):
        note(f"{job.title}: {job.status()[1]}")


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
