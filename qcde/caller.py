"""Speaking in the caller's own terms: flags and commands for `qcde`, arguments and calls for Python, HTML for Jupyter.

>>> argument("out"), next_step(["resume", "my run"], "qcde.resume('my run')")
('out', "qcde.resume('my run')")
>>> with called_as_command():
...     argument("out"), next_step(["resume", "run"], "qcde.resume('run')")
('--out', 'qcde resume run')
"""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import ClassVar

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\=+-]+")

_is_command = False


class ShownInNotebooks:
    """A base for the classes that Jupyter can show. The views lie in the top layer, so the package's root sets them."""

    as_html: ClassVar[Callable[[ShownInNotebooks], str]]

    def _repr_html_(self) -> str:
        return ShownInNotebooks.as_html(self)


@contextmanager
def called_as_command() -> Iterator[None]:
    """Within the block, every thread words its messages for the command line."""
    global _is_command
    before = _is_command
    _is_command = True
    try:
        yield
    finally:
        _is_command = before


def worded(command: str, python: str) -> str:
    """Whichever of the two texts suits the caller."""
    return command if _is_command else python


def argument(name: str) -> str:
    """An argument that has the same name as its flag."""
    return worded(f"--{name}", name)


def next_step(words: Iterable[object], python: str) -> str:
    """Something for the user to copy: `qcde` with these words, or a line of Python."""
    return worded(command_line("qcde", *words), python)


def command_line(*words: object) -> str:
    """A command, quoted for the user's shell. Git Bash and its kin set SHELL on Windows too."""
    is_posix = sys.platform != "win32" or "SHELL" in os.environ
    return " ".join(map(shlex.quote if is_posix else _quoted_for_windows, map(str, words)))


def _quoted_for_windows(word: str) -> str:
    """Double quotes serve both cmd.exe, which sets PROMPT, and PowerShell, unless that would expand something."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    if "PROMPT" not in os.environ and re.search('[$`"]', word):
        return "'" + word.replace("'", "''") + "'"
    # A program's own parser takes a backslash before a quote as an escape.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'
