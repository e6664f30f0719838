"""What a sweep varies: from `--over` to a grid of points, and `sweep.json`, which keeps it for `resume`."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from qcde.caller import argument, worded
from qcde.errors import InputError, bad_input
from qcde.experiment.document.overrides import as_changes, covers, read_value
from qcde.experiment.phrases import shown
from qcde.runs.json_files import FORMAT, read_json, to_json
from qcde.storage import write_atomically

PLAN = "sweep.json"
TABLE = "sweep.csv"
PLOT = "sweep.png"
MOST_POINTS = 10_000


def source() -> str:
    """Where a mistake in the swept values lies."""
    return argument("over")


def _example() -> str:
    return worded('--over "pulse.duration=8 ns,10 ns,12 ns"', '{"pulse.duration": ["8 ns", "10 ns", "12 ns"]}')


@dataclass(frozen=True, eq=False)
class SweepPoint:
    name: str
    """That of its run folder."""
    changes: Mapping[str, Any]

    def __str__(self) -> str:
        return ", ".join(f"{key}={value_text(value)}" for key, value in self.changes.items())


@dataclass(frozen=True, eq=False)
class Plan:
    over: Mapping[str, Sequence[Any]]

    @cached_property
    def points(self) -> list[SweepPoint]:
        """The last key changes fastest."""
        grid = list(itertools.product(*self.over.values()))
        digits = max(3, len(str(len(grid))))
        return [
            SweepPoint(f"point-{number:0{digits}}", dict(zip(self.over, values, strict=True)))
            for number, values in enumerate(grid, 1)
        ]

    @property
    def files(self) -> list[str]:
        return [PLAN, TABLE, PLOT, *(point.name for point in self.points)]


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def plan_for(over: Iterable[str] | Mapping[str, Iterable[Any]]) -> Plan:
    """From `KEY=V1,V2,…` strings, or from a mapping of dotted keys to their values."""
    pairs = over.items() if isinstance(over, Mapping) else map(_parsed, [over] if isinstance(over, str) else over)
    axes: dict[str, list[Any]] = {}
    for written, values in pairs:
        key, plain = _axis(written, values)
        if other := next((each for each in axes if covers([each], key) or covers([key], each)), None):
            raise bad_input(key, f"is swept already, as {other}. Give all its values at once.", source())
        axes[key] = plain
    if not axes:
        raise bad_input(None, f"needs a key and its values, as in {_example()}.", source())
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise bad_input(None, f"makes {count:,} points, past the limit of {MOST_POINTS:,}. Split it.", source())
    return Plan(axes)


def _axis(written: str, values: Any) -> tuple[str, list[Any]]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise bad_input(written, f"needs a list of values, got {shown(values)}.", source())
    try:
        ((key, plain),) = as_changes({written: list(itertools.islice(values, MOST_POINTS + 1))}).items()
    except InputError as error:
        raise bad_input(error.mistakes[0].key, error.mistakes[0].message, source()) from None
    if not plain:
        raise bad_input(key, "needs at least one value, got none.", source())
    return key, plain


def _parsed(written: str) -> tuple[str, list[Any]]:
    key, equals, text = written.partition("=")
    values = list(_split(text))
    if not equals or not all(values):
        rule = "needs KEY=V1,V2,… with no value left empty"
        raise bad_input(None, f"{rule}, as in {_example()}, got {shown(written)}.", source())
    return key, [read_value(value) for value in values]


def _split(text: str) -> Iterator[str]:
    """At the commas outside brackets and quotes. A quote within a word, as in Ising's, opens nothing."""
    start = 0
    depth = 0
    quote = ""
    escaped = False
    for place, character in enumerate(text):
        if quote:
            quote = "" if character == quote and not escaped else quote
            escaped = quote == '"' and character == "\\" and not escaped
        elif character in "\"'" and not text[place - 1 : place].isalnum():
            quote = character
        elif character in "([{)]}":
            depth += 1 if character in "([{" else -1
        elif character == "," and depth <= 0:
            yield text[start:place].strip()
            start = place + 1
    if quote or depth:
        raise bad_input(None, f"has a {'quote' if quote else 'bracket'} with no partner, in {shown(text)}.", source())
    yield text[start:].strip()


def write_plan(folder: Path, plan: Plan) -> None:
    write_atomically(folder / PLAN, to_json({"format": FORMAT, "over": plan.over}))


def read_plan(folder: Path) -> Plan:
    over = read_json(folder / PLAN).get("over")
    try:
        return plan_for(over if isinstance(over, dict) else {})
    except InputError:
        raise bad_input("over", "is missing or damaged.", str(folder / PLAN)) from None
