"""The line on which each key of a TOML text stands, which `tomllib` does not tell."""

from __future__ import annotations

import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_TOKEN = re.compile(
    r"(?P<skipped>[ \t]+|\#[^\n]*)"
    r'|"""(?:[^"\\]++|\\.|"(?!""))*+"{3,5}'
    r"|'''(?:[^']++|'(?!''))*+'{3,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"'
    r"|'[^'\n]*+'"
    r"|[\w+:-]+|.",
    re.DOTALL,
)


class Place(NamedTuple):
    line: int
    value_line: int
    """Where the text of its value starts, which is a line lower after opening triple quotes."""


def tokens(text: str) -> Iterator[re.Match[str]]:
    """The strings, words, signs and line ends of any text, without its comments."""
    return (match for match in _TOKEN.finditer(text) if match.lastgroup != "skipped")


def key_places(text: str) -> dict[str, Place]:
    """By dotted key, such as `robust.members[0].weight`. The text must be valid TOML."""
    return _Scanner(text).document()


def nearest_place(key: str, places: Mapping[str, Place]) -> Place | None:
    """The place of the key, or else of the closest table that holds it."""
    while key and key not in places:
        key = key[: max(key.rfind("."), key.rfind("["), 0)]
    return places.get(key)


class _Scanner:
    def __init__(self, text: str) -> None:
        self.stream = (match[0] for match in tokens(text))
        self.token = next(self.stream, "")
        self.line = 1
        self.places: dict[str, Place] = {}
        self.lengths: Counter[str] = Counter()

    def take(self) -> str:
        token = self.token
        self.token = next(self.stream, "")
        self.line += token.count("\n")
        return token

    def document(self) -> dict[str, Place]:
        table = ""
        while self.token:
            if self.token == "\n":
                self.take()
            elif self.token == "[":
                table = self.header()
            else:
                self.entry(table)
        return self.places

    def header(self) -> str:
        self.take()
        is_item = self.token == "[" and self.take()
        key = self.dotted("")
        if is_item:
            self.lengths[key] += 1
            key = self.last_item(key)
        self.places[key] = Place(self.line, self.line)
        while self.token == "]":
            self.take()
        return key

    def last_item(self, key: str) -> str:
        return f"{key}[{self.lengths[key] - 1}]" if key in self.lengths else key

    def dotted(self, table: str) -> str:
        while True:
            word = self.take()
            name = next(iter(tomllib.loads(f"{word} = 0"))) if word[0] in "\"'" else word
            table = f"{self.last_item(table)}.{name}" if table else name
            self.places.setdefault(table, Place(self.line, self.line))
            if self.token != ".":
                return table
            self.take()

    def entry(self, table: str) -> None:
        key = self.dotted(table)
        self.take()
        self.value(key)

    def value(self, key: str) -> None:
        self.places[key] = Place(self.line, self.line + self.token.startswith(('"""\n', "'''\n")))
        if self.token in ("[", "{"):
            self.inside(key, self.take())
        while self.token not in ("", "\n", ",", "]", "}"):
            self.take()

    def inside(self, key: str, bracket: str) -> None:
        index = 0
        while self.token not in ("", "]", "}"):
            if self.token in ("\n", ","):
                index += self.take() == ","
            elif bracket == "[":
                self.value(f"{key}[{index}]")
            else:
                self.entry(key)
        self.take()
