"""Changes to a document by dotted keys, as `--set` and the argument `overrides` give them."""

from __future__ import annotations

import datetime
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.document.toml_text import as_value, parse_toml
from qcde.experiment.phrases import shown, suggestion
from qcde.signatures import described

Overrides = Iterable[str] | Mapping[str, Any]
SOURCE = "overrides"
"""What stands in place of a file in a mistake that an override caused."""
_RIVALS = {"pulse.samples": "pulse.sample_rate", "pulse.sample_rate": "pulse.samples"}


def read_value(text: str) -> Any:
    """The text read as TOML, or else as it is."""
    text = text.strip()
    is_simple = re.fullmatch(r"[-+.\w]{1,40}", text)
    try:
        entries, _ = parse_toml(f"value = {as_value(text) if is_simple else text}", SOURCE)
    except InputError:
        return text
    return entries["value"] if len(entries) == 1 else text


def as_changes(overrides: Overrides, copy: Callable[[Any, str], Any] | None = None) -> dict[str, Any]:
    """By dotted key, a copy of each value. By default the copy is `plain_data`."""
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_split, _texts(overrides))
    return {".".join(_steps(key)): (copy or plain_data)(value, key) for key, value in pairs}


def _texts(overrides: Iterable[str]) -> Iterable[str]:
    return [overrides] if isinstance(overrides, str) else overrides


def _split(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=") if isinstance(override, str) else ("", "", "")
    if not equals or not text.strip():
        got = shown(override) if isinstance(override, str) else described(override)
        raise bad_input(None, f'needs KEY=VALUE, as in pulse.duration="12 ns", got {got}', SOURCE)
    return key, read_value(text)


def changed(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the document with the changes made. A value of None removes its key."""
    result = plain_data(document, "")
    make_changes(result, {key: plain_data(value, key) for key, value in changes.items()})
    return result


def make_changes(document: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """As `changed`, but in the document itself."""
    for key, value in changes.items():
        if key in _RIVALS and _RIVALS[key] not in changes and value is not None:
            _assign(document, _RIVALS[key], None)
        _assign(document, key, value)


def covers(changes: Iterable[str], key: str) -> bool:
    """Whether the value under `key` comes from the changes."""
    dotted = key.replace("[", ".").replace("]", "") + "."
    return any(dotted.startswith(f"{change}.") for change in changes)


def plain_data(value: Any, key: str, depth: int = 0) -> Any:
    """A copy that holds only what TOML can, so that a run folder can keep it."""
    limits.check(depth, 3 * limits.TOML_DEPTH, "the depth of the tables", key[:80])
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(complex).tolist() if value.dtype.kind in "fc" else value.tolist()
    if isinstance(value, Mapping):
        entries = ((str(name), each) for name, each in value.items() if each is not None)
        return {name: plain_data(each, f"{key}.{name}".lstrip("."), depth + 1) for name, each in entries}
    if isinstance(value, list | tuple | range):
        return [plain_data(each, key, depth + 1) for each in value]
    if isinstance(value, complex):
        return repr(value) if value.imag else value.real
    if isinstance(value, int) and value.bit_length() > 1000:
        raise bad_input(key, "the number is too large")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise bad_input(key, f"is not valid Unicode, got {shown(value)}")
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Fraction | Decimal):
        return float(value)
    if not isinstance(value, str | int | float | datetime.date | datetime.time) and (depth or value is not None):
        raise bad_input(key or None, f"needs text, a number, a list or a dict, got {described(value)}")
    return value


def _steps(key: str) -> list[str]:
    if not isinstance(key, str):
        raise bad_input(None, f'needs dotted keys such as "pulse.duration", got {described(key)}', SOURCE)
    steps = [step.strip().strip("\"'") for step in re.sub(r"\[(\d+)\]", r".\1", key).split(".")]
    if not all(steps) or len(steps) > limits.TOML_DEPTH:
        raise bad_input(None, f"needs a dotted key such as pulse.duration, got {shown(key)}", SOURCE)
    return steps


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    *steps, last = key.split(".")
    holder: Any = document
    for step in steps:
        slot = _slot(holder, step, key)
        if isinstance(holder, dict) and slot not in holder:
            if value is None:
                return
            holder[slot] = {}
        holder = holder[slot]
    slot = _slot(holder, last, key)
    if value is not None:
        holder[slot] = value
    elif isinstance(holder, list) or slot in holder:
        del holder[slot]


def _slot(holder: Any, step: str, key: str) -> Any:
    if isinstance(holder, dict):
        return step
    if not isinstance(holder, list):
        raise bad_input(key, f"there is no key {shown(step)} inside the value {shown(holder)}", SOURCE)
    if not re.fullmatch("[0-9]{1,9}", step) or int(step) >= len(holder):
        raise bad_input(key, f"needs an index from 0 to {len(holder) - 1}, got {shown(step)}", SOURCE)
    return int(step)


def refuse_stray_parameters(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """A misspelled parameter would otherwise be a new one, and change nothing."""
    known = before.get("parameters", {})
    now = after.get("parameters", {})
    if not (isinstance(known, Mapping) and isinstance(now, Mapping) and now.keys() - known.keys()):
        return
    rest = {table: entries for table, entries in after.items() if table not in ("parameters", "description")}
    words = set(re.findall(r"\w+", json.dumps(rest, default=str, ensure_ascii=False).replace("\\n", " ")))
    for name in now.keys() - known.keys() - words:
        message = f"the experiment has no such parameter; {suggestion(name, known)}"
        raise bad_input(f"parameters.{name}", message, SOURCE)
