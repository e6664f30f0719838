"""The content of an export, and the names of its files."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcde.export.names import ascii_text


@dataclass(frozen=True)
class Export:
    suffix: str
    parts: Mapping[str, bytes]
    """The content of each file. Where there are several, the key tells their names apart."""
    notes: Sequence[str]
    warnings: Sequence[str]

    def files(self, path: Path) -> dict[Path, bytes]:
        """The content by path: `x.json` alone, or `x-PART.json` for each of several parts."""
        if len(self.parts) == 1:
            return dict.fromkeys([path], *self.parts.values())
        suffix = self.suffix if path.name.endswith(self.suffix) else path.suffix
        stem = path.name.removesuffix(suffix)
        return {path.with_name(f"{stem}-{part}{suffix}"): content for part, content in self.parts.items()}


def comments(marker: str, notes: Iterable[str], width: int = 100) -> list[str]:
    """Notes as comment lines. Whatever a note holds, it cannot end its comment."""
    return [
        f"{marker} {line}"
        for note in notes
        for line in textwrap.wrap(ascii_text(note), width - len(marker) - 1, subsequent_indent="  ")
    ]


def text_file(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def json_file(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, indent=1).encode() + b"\n"


def python_module(title: str, notes: Iterable[str], code: Iterable[str]) -> bytes:
    """The notes start on the third line, since a comment in the first two could declare an encoding."""
    return text_file([f'"""{title}"""', "", *comments("#", notes), "", *code]).rstrip() + b"\n"


def wrapped(items: Iterable[str], indent: int) -> list[str]:
    """A list with commas, as indented lines."""
    return [" " * indent + row for row in textwrap.wrap(", ".join(items), 100, break_on_hyphens=False)]


def number(value: float) -> str:
    """The shortest text that reads back as the same number, and never a negative zero."""
    return repr(float(value) + 0.0)


def sample_list(values: Iterable[complex], imaginary_unit: str) -> list[str]:
    return [
        f"{number(value.real)}{'-' if value.imag < 0 else '+'}{number(abs(value.imag))}{imaginary_unit}"
        for value in values
    ]
