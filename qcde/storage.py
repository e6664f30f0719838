"""Writes that happen wholly or not at all, and that outlast a power cut, and locks between processes."""

from __future__ import annotations

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from qcde.errors import QcdeError

PARTIAL_FILES = ".*.qcde-partial"
"""The pattern of what a killed write leaves behind."""
LOCK = ".qcde-lock"
PATIENCE_SECONDS = 1.0
"""A virus scanner or an indexer holds a fresh file for a moment."""


class FileHeld(QcdeError):
    """Another program has the file open. Windows then lets nobody replace or remove it."""


def write_atomically(path: Path, content: bytes | str, outdates: Iterable[Path] = (), *, wait: bool = True) -> None:
    """Replace `path`. The files that it `outdates` are removed once the new content is safely on disk."""
    with replacing(path, outdates, wait=wait) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path, outdates: Iterable[Path] = (), *, wait: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well. `wait` is that of `once_free`."""
    hidden = partial_path(path)
    with writing(path):
        try:
            with hidden.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            for outdated in outdates:
                remove(outdated)
            once_free(path, partial(hidden.replace, path), wait=wait)
        finally:
            with suppress(OSError):
                hidden.unlink()
    sync_folder(path.parent)


def remove(path: Path) -> None:
    with writing(path):
        once_free(path, partial(path.unlink, missing_ok=True))


def once_free(path: Path, change: Callable[[], object], *, wait: bool = True) -> None:
    """Rename or remove a file, or raise `FileHeld`. With `wait`, another program gets a moment to let go of it."""
    deadline = time.monotonic() + wait * PATIENCE_SECONDS
    pause = 0.005
    while True:
        try:
            change()
            return
        except PermissionError as error:
            if time.monotonic() >= deadline:
                message = (
                    f"cannot write {path}: {error.strerror or error}. If another program has it open, close it there."
                )
                raise FileHeld(message) from error
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def make_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def partial_path(path: Path) -> Path:
    """A hidden name beside `path` that no other writer has."""
    return path.parent / PARTIAL_FILES.replace("*", secrets.token_hex(6))


def sync_folder(folder: Path) -> None:
    """Make a rename durable, where the system can: Windows and some network file systems cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusal as our own error, which names `path`."""
    try:
        yield
    except OSError as error:
        raise QcdeError(f"cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`, and clear away the partial files of a writer that was killed there."""
    with writing(folder):
        file = (folder / LOCK).open("ab")
    with file:
        if not try_lock(file.fileno()):
            raise QcdeError(
                f"{folder} is in use by another qcde process. Wait for it to end, or stop it, and try again."
            )
        for leftover in folder.glob(PARTIAL_FILES):
            with suppress(OSError):
                leftover.unlink()
        yield


def try_lock(descriptor: int) -> bool:
    """False if another process holds the lock. The system drops it when the file is closed or its process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks at all, and a run there is better than none.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
