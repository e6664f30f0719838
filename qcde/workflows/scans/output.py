"""What the workflows that run many searches share: saying a thing once, and drawing their plot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from qcde.storage import write_atomically
from qcde.workflows.watcher import Watcher

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def without_repeats(watcher: Watcher) -> Watcher:
    return replace(watcher, note=cache(watcher.note), warn=cache(watcher.warn))


def add_plot(path: Path, draw: Callable[[], Figure], watcher: Watcher) -> None:
    """Hours of search must not end in an error for the sake of a picture."""
    from qcde.report.plot import rendered
    from qcde.report.style import styled

    try:
        with styled():
            write_atomically(path, rendered(draw(), "png"))
    except Exception as error:
        watcher.warn(f"{path.name} could not be drawn, which affects no result: {error}")
