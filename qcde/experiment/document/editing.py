"""New values in the text of a TOML file, whose comments and layout stay as they are."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from qcde.experiment.document.key_lines import key_places, value_spans
from qcde.experiment.document.toml_text import format_toml

Steps = tuple[str | int, ...]


def edited(text: str, document: Mapping[str, Any]) -> str:
    """The text of `document`, as much like `text` as can be. Where no edit in place will do, it is written anew.

    >>> print(edited('a = 1  # kept\\n[b]\\nc = { d = "x" }', {"a": 2, "b": {"c": {"d": "y"}, "e": True}}))
    a = 2  # kept
    [b]
    e = true
    c = { d = "y" }
    """
    try:
        for steps, value in _differences(tomllib.loads(text), document, ()):
            text = _with_value(text, steps, value, document)
        if tomllib.loads(text) == document:
            return text
    except tomllib.TOMLDecodeError:
        pass
    return format_toml(document)


def inline(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(name)} = {inline(each)}" for name, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    import tomli_w

    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else inline(name)


def _differences(old: Any, new: Any, steps: Steps) -> Iterator[tuple[Steps, Any]]:
    """A value of None marks a key that is gone."""
    if isinstance(old, dict) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), (*steps, name))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, (*steps, index))
    elif old != new:
        yield steps, new


def _with_value(text: str, steps: Steps, value: Any, document: Mapping[str, Any]) -> str:
    spans = value_spans(text)
    span = spans.get(_dotted(steps))
    holder = spans.get(_dotted(steps[:-1]))
    if span and value is not None:
        return text[: span[0]] + inline(value) + text[span[1] :]
    if holder:
        table: Any = document
        for step in steps[:-1]:
            table = table[step]
        return text[: holder[0]] + inline(table) + text[holder[1] :]
    if span:
        return text[: text.rfind("\n", 0, span[0]) + 1] + text[span[1] :].partition("\n")[2]
    if value is None:
        return text
    if len(steps) == 1 and isinstance(value, Mapping):
        return f"{text.rstrip()}\n\n{format_toml({str(steps[0]): value})}"
    place = key_places(text).get(_dotted(steps[:-1]))
    lines = text.split("\n")
    lines.insert(place.line if place else 0, f"{toml_key(str(steps[-1]))} = {inline(value)}")
    return "\n".join(lines)


def _dotted(steps: Steps) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).removeprefix(".")
