"""`fitted.toml`: the user's file with the fitted values, and with their uncertainty as lines to switch on.

Ensembles move with their parameters. Each data table gains the carriers at which it was measured, since these would
else follow the new values when the file is fitted again.
"""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import tomlkit
from tomlkit.exceptions import TOMLKitError

from qcde.errors import InputError
from qcde.experiment.chips.rows import Cell
from qcde.experiment.document.key_lines import key_places
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.fit.loading import FitExperiment
from qcde.experiment.fit.patches import with_new_rows
from qcde.experiment.language.quantities import Quantity, real_in
from qcde.experiment.phrases import with_unit

_MOST_WITH_THREE_POINTS = 3
"""Beyond so many parameters each gets two points, which have the same variance, so that the ensemble stays small."""


class Fitted(NamedTuple):
    document: dict[str, Any]
    """Its paths name the `files`."""
    files: Mapping[str, bytes]
    notes: list[str]
    """What has changed besides the values."""


def fitted(experiment: FitExperiment, values: Mapping[str, float]) -> Fitted:
    """The experiment at `values`, which are in the units of the ranges."""
    document = copy.deepcopy(dict(experiment.document))
    notes = []
    cells: dict[Cell, float] = {}
    for name, value in values.items():
        written = experiment.fit.parameters[name]
        number = experiment.fit.units[name].convert(value, written.unit)
        cell = experiment.chip.cells.get(name) if experiment.chip else None
        if cell is None or name in document.get("parameters", {}):
            document.setdefault("parameters", {})[name] = _like(written, number)
        else:
            cells[cell] = float(f"{number:.10g}")
        for key, places in _ensembles(document, name):
            with suppress(InputError):  # a fit reads no ensemble, and the search will name its mistake
                notes += _move(key, places, written, number)
    for table, data in zip(document["fit"]["data"], experiment.problem.data, strict=True):
        if carriers := experiment.fit.carriers[data.key]:
            table["carriers"] = carriers | table.get("carriers", {})
    return Fitted(*with_new_rows(document, experiment.files, cells), notes)


def fitted_text(experiment: FitExperiment, values: Mapping[str, float], errors: Mapping[str, float]) -> str:
    """`errors` are those of the parameters that the data determine."""
    document = fitted(experiment, values).document
    text = _edited(experiment.text, document).rstrip("\n") + "\n"
    robust = document.get("robust") if isinstance(document.get("robust"), dict) else None
    in_model = set[str]().union(*(data.source.in_model for data in experiment.problem.data))
    varied = robust["vary"] if robust and isinstance(robust.get("vary"), dict) else {}
    names = [name for name in errors if name in in_model and name not in varied and errors[name] > 0]
    if not names:
        return text
    lines = []
    for name in names:
        written = experiment.fit.parameters[name]
        sigma = _like(written, float(f"{experiment.fit.units[name].convert(errors[name], written.unit):.2g}"))
        spread = {"sigma": sigma, "points": 3 if len(names) <= _MOST_WITH_THREE_POINTS else 2}
        lines.append(f"{tomlkit.key(name).as_string()} = {_inline(spread).as_string()}\n")
    return _with_comments(text, robust, lines)


def _like(written: Quantity, number: float) -> str | float:
    """A number in the unit of `written`, as the user wrote that."""
    digits = f"{number + 0.0:.10g}"
    return (
        f"{'2pi*' if written.wrote_two_pi else ''}{digits} {written.unit.name}" if written.unit.name else float(digits)
    )


def _ensembles(tables: Any, name: str, key: str = "") -> Iterator[tuple[str, list[tuple[Any, Any]]]]:
    """Each `robust` table's key, and the places that hold its values of a parameter, as a holder and a slot."""
    entries = tables.items() if isinstance(tables, dict) else enumerate(tables) if isinstance(tables, list) else ()
    for slot, inner in entries:
        own = f"{key}[{slot}]" if isinstance(slot, int) else f"{key}.{slot}".lstrip(".")
        if own.endswith("robust.vary") and isinstance(inner, dict) and isinstance(axis := inner.get(name), list | dict):
            slots = range(len(axis)) if isinstance(axis, list) else axis.keys() & {"from", "to"}
            yield f"{own}.{name}", [(axis, each) for each in slots]
        elif own.endswith("robust.members") and isinstance(inner, list):
            members = [each.get("parameters") for each in inner if isinstance(each, dict)]
            yield own, [(each, name) for each in members if isinstance(each, dict) and name in each]
        else:
            yield from _ensembles(inner, name, own)


def _move(key: str, places: list[tuple[Any, Any]], written: Quantity, number: float) -> list[str]:
    """The members keep their distances from the value, or their ratios where they would else pass through 0."""
    centre = written.number.real
    old = [real_in(written.unit, holder[slot]) for holder, slot in places]
    if not old or abs(number - centre) <= 1e-3 * (max(old) - min(old)):
        return []
    if min(old) <= number <= max(old) and not min(old) <= centre <= max(old):  # it was put there by hand
        return []
    new = [each - centre + number for each in old]
    if min(new) <= 0 < min(*old, centre, number):
        new = [each * number / centre for each in old]
    for (holder, slot), each in zip(places, new, strict=True):
        holder[slot] = _like(written, each)
    span = " to ".join(with_unit(each, written.unit.name) for each in (min(new), max(new)))
    return [f"{key}: the ensemble has moved with the fitted value, and in fitted.toml it runs from {span}."]


def _edited(text: str, document: Mapping[str, Any]) -> str:
    """The text of `document`, with the comments and the layout of `text`. Where that fails, it is written anew."""
    with suppress(TOMLKitError, tomllib.TOMLDecodeError, ValueError):
        tree = tomlkit.parse(text)
        _update(tree, tomllib.loads(text), document)
        if tomllib.loads(edited := tree.as_string()) == document:
            return edited
    return format_toml(document)


def _update(tree: Any, old: Any, new: Any, depth: int = 0) -> None:
    old = dict(enumerate(old)) if isinstance(old, list) else old
    new = dict(enumerate(new)) if isinstance(new, list) else new
    for slot in old.keys() - new.keys():
        del tree[slot]
    for slot, value in new.items():
        before = old.get(slot)
        are_lists = isinstance(before, list) and isinstance(value, list) and len(before) == len(value)
        if are_lists or (isinstance(before, dict) and isinstance(value, dict)):
            _update(tree[slot], before, value, depth + 1)
        elif before != value:
            tree[slot] = _inline(value) if depth else value


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({name: _inline(each) for name, each in value.items()})
        return table
    return tomlkit.item([_inline(each) for each in value] if isinstance(value, list) else value)


def _with_comments(text: str, robust: Mapping[str, Any] | None, lines: list[str]) -> str:
    """With these keys of `robust.vary` as comments, at a place where they may be switched on."""
    advice = '# For a pulse that holds within the standard errors of the fit, remove the "# " from the next lines.\n'
    if robust is None:
        return f"{text}\n{advice}# [robust]\n" + "".join(f"# vary.{line}" for line in lines)
    written = text.splitlines(keepends=True)
    place = key_places(text).get("robust.vary")
    if place and (header := re.match(r"\[robust\.vary]|(vary\.)", written[place.line - 1].replace(" ", ""))):
        written.insert(place.line - bool(header[1]), advice + "".join(f"# {header[1] or ''}{each}" for each in lines))
        return "".join(written)
    if not robust.keys().isdisjoint(["vary", "members"]):
        advice = "# For a pulse that holds within the standard errors of the fit, put these in your ensemble's place.\n"
    return f"{text}\n{advice}# [robust.vary]\n" + "".join(f"# {line}" for line in lines)
