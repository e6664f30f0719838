"""A piece's tables for one row, with the full name in place of each short one: `f` becomes `f_q0`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment.chips.rows import Row
from qcde.experiment.document.attachments import is_path
from qcde.experiment.language.syntax import parse, plain
from qcde.experiment.phrases import shown, suggestion

_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*+)(?:\s*\[([^\[\]]*)\]|(?!\s*\())")
"""A name that is no function's, with the columns that may follow it in square brackets."""
_KEYED_BY_NAMES = {
    "levels",
    "t1",
    "t2",
    "circuits",
    "others",
    "vary",
    "parameters",
    "family",
    "controls",
    "frequencies",
}
_WORDS = {"shape", "symmetry", "kind", "basis", "up_to", "method", "prefer", "score", "file", "impulse", "step"}
"""The keys whose text is a fixed word or a path."""
_TAKE_NAMES = {"system", "noise", "circuits", "target", "carrier", "formula", "operator"}
"""The keys under which a parameter may stand. Elsewhere the row's number takes the place of its name."""


@dataclass(frozen=True, eq=False)
class Names:
    """What the short names of a piece mean in one of its rows."""

    row: Row
    full: Mapping[str, str]
    borrowed: dict[str, str] = field(default_factory=dict)
    """The names of other rows that were asked for, such as `drive_q1`, each as it was written."""

    @classmethod
    def of(cls, row: Row, piece: Mapping[str, Any]) -> Names:
        controls = piece.get("controls", {})
        full = {name: name + row.suffix for name in (*row.numbers, *piece.get("parameters", {}), *controls)}
        for name, control in controls.items():
            if control.get("iq"):
                full |= {f"{name}_{part}": f"{name}{row.suffix}_{part}" for part in "iq"}
        return cls(row, {**full, **row.subsystems})

    def renamed(self, value: Any, path: tuple[str, ...] = ()) -> Any:
        """A copy of tables that stand under the keys `path`."""
        if isinstance(value, dict):
            has_names = bool(path) and path[-1] in _KEYED_BY_NAMES
            return {
                self.text(key) if has_names else key: self.renamed(each, (*path, key)) for key, each in value.items()
            }
        if isinstance(value, list):
            return [self.renamed(each, path) for each in value]
        if not isinstance(value, str) or _is_literal(value, path):
            return value
        if value in self.row.numbers and _TAKE_NAMES.isdisjoint(path):
            return self.row.numbers[value]
        return self.text(value)

    def text(self, text: str) -> str:
        """An expression on one line. Other text, such as a quantity with its unit, stays as it is."""
        try:
            parse(without_columns(text))
        except InputError:
            return text
        return _NAME.sub(self._name, on_one_line(text))

    def _name(self, match: re.Match[str]) -> str:
        name = match[1]
        if match[2] is None:
            return self.full.get(name, name)
        columns = [column.strip() for column in match[2].split(",")]
        for column in columns:
            if column not in self.row.subsystems:
                advice = suggestion(column, self.row.subsystems)
                raise bad_input(None, f"{shown(match[0])} needs a column of subsystems in its brackets; {advice}")
        suffix = "".join(f"_{self.row.subsystems[column]}" for column in columns)
        part = name[-2:] if name.endswith(("_i", "_q")) else ""
        full = name.removesuffix(part) + suffix
        self.borrowed[full] = match[0]
        return full + part


def _is_literal(text: str, path: tuple[str, ...]) -> bool:
    is_role = path[-2:-1] == ("others",)
    is_gate = path[-1] == "gate" and "(" not in text
    is_word = path[-1] in _WORDS and path[-2:-1] != ("parameters",)
    return is_role or is_gate or is_word or is_path(text)


def without_columns(text: str) -> str:
    """`drive[d]` as `drive`, so that the parser takes it."""
    return _NAME.sub(r"\1", text)


def on_one_line(text: str) -> str:
    return " ".join(re.sub("#.*", "", plain(text)).split())


def strings_in(value: Any) -> Iterator[str]:
    """The keys and the texts of some tables, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in (*value, *value.values()) if isinstance(value, dict) else value:
            yield from strings_in(each)


def words_in(value: Any) -> Iterator[str]:
    """Every name among those."""
    return (word for text in strings_in(value) for word in re.findall(r"[^\W\d]\w*", plain(text)))


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of tables as one, in which `over` wins key by key."""
    result = dict(under)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both else value
    return result
