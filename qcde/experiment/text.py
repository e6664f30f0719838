"""Bytes to text, however an editor or a spreadsheet saved them, and text to print or to save."""

from __future__ import annotations

import codecs
import csv
import io
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from qcde.errors import bad_input

MAX_FILE_BYTES = 64 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a spreadsheet or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "a gzip archive",
    b"\x93NUMPY": "a NumPy array",
    b"{\\rtf": "a rich-text document",
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file of at most `MAX_FILE_BYTES`."""
    file = os.fspath(path)
    try:
        if stat.S_ISDIR(Path(path).stat().st_mode):
            raise IsADirectoryError
        with Path(path).open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise bad_input(None, "no such file", file) from None
    except IsADirectoryError:
        raise bad_input(None, "is a folder, and a file is needed", file) from None
    except (OSError, ValueError) as error:
        raise bad_input(None, f"cannot be read: {getattr(error, 'strerror', error)}", file) from None
    if len(data) > MAX_FILE_BYTES:
        raise bad_input(None, f"is larger than the limit of {MAX_FILE_BYTES >> 20} MB", file)
    return data


def decode(data: bytes, file: str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a line feed."""
    for start, kind in _CONTAINERS.items():
        if data.startswith(start):
            raise bad_input(None, f"is {kind}; save it as plain text, such as CSV in UTF-8", file)
    text = _decoded(data)
    if text is None or "\0" in text:
        raise bad_input(None, "is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8", file)
    # Ctrl-Z ends files of DOS programs, and CR CR LF is a common slip with Python's csv on Windows.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def csv_text(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def printable(text: str) -> str:
    """The text with escapes written out for all that could steer a terminal. Line feeds and tabs stay."""
    return "".join(c if _is_harmless(c) else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str, limit: int = 60) -> str:
    """A piece of the user's text as a message cites it: short, on one line and harmless."""
    short = text if len(text) <= limit else text[: limit - 1] + "…"
    return '"' + printable(short).replace("\n", "\\n") + '"'


def _is_harmless(character: str) -> bool:
    return character.isprintable() or character in "\n\t\u00a0\u2009\u202f"


def _decoded(data: bytes) -> str | None:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows by the zero byte beside each Latin letter.
    even = data[:4096:2].count(0)
    odd = data[1:4096:2].count(0)
    if max(even, odd) > len(data[:4096]) // 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")
