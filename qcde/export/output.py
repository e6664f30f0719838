"""The files of an export, and the names and text in them, made safe for the languages of the instruments."""

from __future__ import annotations

import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcde.errors import bad_input
from qcde.experiment.text import quoted

_IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]{0,63}"
_SPELLED = str.maketrans({"µ": "u", "μ": "u", "−": "-", "×": "x", "·": "*", "π": "pi"})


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


class Names:
    """Hands out identifiers that differ from each other and from a language's own words, in any case.

    `marks` are further characters that a port may hold, in a format that writes its ports in quotes.
    """

    def __init__(self, reserved: Iterable[str] = (), chosen: Iterable[str | None] = (), marks: str = "") -> None:
        self._marks = marks
        self._reserved = {name.lower() for name in reserved}
        self._chosen = {name.lower() for name in chosen if name}
        self._taken: set[str] = set()

    def made_from(self, text: str) -> str:
        """A new name that resembles the text."""
        stem = re.sub(r"[^A-Za-z0-9]+", "_", "".join(map(_latin, text[:200]))).strip("_")[:48]
        name = stem = stem if stem[:1].isalpha() else f"x{stem}"
        count = 1
        while any(name.lower() in names for names in (self._reserved, self._chosen, self._taken)):
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name.lower())
        return name

    def given_or(self, name: str | None, default: str, flag: str) -> str:
        """The user's own name, which is refused and never altered, or else one made from the default."""
        if name is None:
            return self.made_from(default)
        is_quoted = bool(self._marks) and flag == "--port"
        if not re.fullmatch(rf"\w[\w{re.escape(self._marks)}]{{0,63}}" if is_quoted else _IDENTIFIER, name, re.ASCII):
            rule = "needs up to 64 ASCII letters, digits and underscores, "
            rule += f"or after the first any of {' '.join(self._marks)}" if is_quoted else "with no digit first"
            raise bad_input(flag, f"{rule}, got {quoted(name)}")
        if name.lower() in self._reserved:
            raise bad_input(flag, f"{quoted(name)} has a meaning of its own in this format; choose another name")
        if name.lower() in self._taken:
            raise bad_input(flag, f"{quoted(name)} is used twice; give each its own name")
        self._taken.add(name.lower())
        return name


def ascii_text(text: str) -> str:
    """One line of printable ASCII, with escapes for all else."""
    line = " ".join(text.translate(_SPELLED).split())
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in line)


def _latin(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        return name.partition(" LETTER ")[2].split()[0].lower()
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()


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
