"""The `[robust]` table: the values of the parameters, and the weight, of each member."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.lines import gain_of
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_list, as_non_negative, whole
from qcde.experiment.language.quantities import Quantity, positive_in, real_in
from qcde.experiment.phrases import shown, suggestion, with_unit
from qcde.experiment.targets.ends import END_KEYS
from qcde.experiment.targets.gate import GATE

SCORES: tuple[Literal["mean", "worst"], ...] = ("mean", "worst")
_AXIS_KEYS: forms.Keys = {
    "from": forms.quantity("The first of evenly spaced values."),
    "to": forms.quantity("The last of them."),
    "sigma": forms.quantity("In their place, the width of a Gaussian around the nominal value."),
    "points": forms.whole("The number of values."),
}
_GAIN = "A factor on the control of this name."
_MEMBER_KEYS: forms.Keys = {
    "parameters": forms.by_name(
        "The values in which this member differs from the nominal device.",
        forms.either("", forms.quantity(), forms.table("", {"gain": forms.quantity(_GAIN)}, ["gain"])),
    ),
    "weight": forms.quantity("Its weight in the mean; 1 if absent."),
    "gate": GATE,
    "final": END_KEYS["final"],
}
_AXIS = forms.either("", forms.list_of("", forms.quantity()), forms.table("", _AXIS_KEYS, ["points"]))
KEYS: forms.Keys = {
    "vary": forms.by_name(
        "By parameter, its values, or by control those of its gain. The ensemble is their grid.",
        forms.either("", _AXIS, forms.table("", {"gain": forms.described(_GAIN, _AXIS)}, ["gain"])),
    ),
    "members": forms.list_of("In place of `vary`, the members one by one.", forms.table("", _MEMBER_KEYS)),
    "score": forms.word("Whether the weighted mean counts, which is the default, or the worst member.", SCORES),
}
_Axis = list[tuple[float, float]]
"""Values with their weights."""


@dataclass(frozen=True)
class Variation:
    """How one member differs from the nominal experiment."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    weight: float = 1.0
    table: Table | None = None
    """That of a listed member, which may hold its own target."""
    band: int = 0


def read_ensemble(robust: Table, definitions: Definitions) -> list[Variation]:
    if "vary" in robust:
        robust.forbid(["members"], "cannot go with robust.vary; list the members, or give their grid")
        variations = _grid(_flat(robust.table("vary"), definitions), definitions)
    elif "members" in robust:
        variations = _listed(robust, definitions)
    else:
        variations = [Variation()]
    robust.settle()
    if not (total := math.fsum(variation.weight for variation in variations)):
        raise bad_input("robust.members", "needs a member whose weight is above 0")
    if robust.key == "robust":  # a band with a target of its own is meant to lie aside
        _warn_if_off_centre(robust, variations, definitions)
    return [replace(variation, weight=variation.weight / total) for variation in variations]


def _warn_if_off_centre(robust: Table, variations: Sequence[Variation], definitions: Definitions) -> None:
    """The search sees the members alone, so a value that they do not surround has no effect."""
    for name, written in definitions.parameters.items():
        centre = written.number.real
        values = [each.parameters.get(name, centre) for each in variations if each.weight]
        slack = 1e-9 * abs(centre)
        if not min(values) - slack <= centre <= max(values) + slack:
            span = " to ".join(with_unit(each, written.unit.name) for each in (min(values), max(values)))
            key = robust.key_of(f"vary.{name}" if "vary" in robust else "members")
            found = f"the ensemble runs from {span}, and does not surround {_key_of(name)} = {written}"
            robust.findings.warn(key, f"{found}; the search sees only the members, so move them or the value")


def _key_of(name: str) -> str:
    return f"parameters.{name}" if name.isidentifier() else name


def _flat(table: Table, definitions: Definitions) -> Table:
    """With `NAME.gain` as one key."""
    entries = {}
    for name, value in table.entries.items():
        has_gain = isinstance(value, dict) and "gain" in value
        if has_gain and gain_of(name) in definitions.parameters:
            table.table(name).forbid(value.keys() - {"gain"}, "unknown key; a control has only its gain to vary")
            entries[gain_of(name)] = value["gain"]
        elif gain_of(name) in definitions.parameters:
            table.refuse(name, f"is a control; to vary a factor on it, write {name}.gain")
        elif has_gain and name not in definitions.broken:
            controls = [each.removesuffix(gain_of("")) for each in definitions.parameters if not each.isidentifier()]
            table.refuse(name, f"is not a control, and only those have a gain; {suggestion(name, controls)}")
        else:
            entries[name] = value
    return Table(entries, table.key, table.findings, None)


def _grid(vary: Table, definitions: Definitions) -> list[Variation]:
    axes = {name: vary.get(name, partial(_axis, vary, name, definitions), list[tuple[float, float]]()) for name in vary}
    vary.settle()
    # Writing a table of lists and tables as TOML changes its order, and that of the parameters stays.
    axes = {name: axes[name] for name in definitions.parameters if name in axes}
    limits.check(math.prod(map(len, axes.values())), limits.MEMBERS, "the number of members", vary.key)
    return [
        Variation(dict(zip(axes, (value for value, _ in point), strict=True)), math.prod(w for _, w in point))
        for point in itertools.product(*axes.values())
    ]


def _axis(vary: Table, name: str, definitions: Definitions, value: object) -> _Axis:
    centre = definitions.nominal(name)
    if isinstance(value, list):
        return [(_value(name, centre, each), 1.0) for each in as_list(value)]
    if not isinstance(value, dict):
        raise bad_input(None, f"needs a list, {{ from, to, points }} or {{ sigma, points }}, got {shown(value)}")
    table = vary.table(name, _AXIS_KEYS)
    return _gaussian(table, centre) if "sigma" in table else _even(table, partial(_value, name, centre))


def _value(name: str, centre: Quantity, value: object) -> float:
    try:
        return real_in(centre.unit, value)
    except InputError as error:
        raise bad_input(None, f"{error}; {_key_of(name)} is {shown(str(centre))}") from None


def _even(table: Table, read: partial[float]) -> _Axis:
    first, last = (table.require(end, read, "its first or last value") for end in ("from", "to"))
    points = table.require("points", whole(1 if first == last else 2, limits.MEMBERS), "5")
    if first is None or last is None or points is None:
        raise InputError()
    return [(float(value), 1.0) for value in np.linspace(first, last, points)]


def _gaussian(table: Table, centre: Quantity) -> _Axis:
    table.forbid(["from", "to"], "cannot go with sigma; give { from, to, points } or { sigma, points }")
    sigma = table.get("sigma", partial(positive_in, centre.unit), None)
    points = table.require("points", whole(1, limits.GAUSS_HERMITE_POINTS), "5")
    if sigma is None or points is None:
        raise InputError()
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return list(zip((centre.number.real + sigma * nodes).tolist(), weights.tolist(), strict=True))


def _listed(robust: Table, definitions: Definitions) -> list[Variation]:
    tables = robust.tables("members", _MEMBER_KEYS)
    limits.check(len(tables), limits.MEMBERS, "the number of members", robust.key_of("members"))
    given = [_own_parameters(_flat(table.table("parameters"), definitions), definitions) for table in tables]
    centre = {name: definitions.parameters[name].number.real for own in given for name in own}
    return [
        Variation(centre | own, table.get("weight", as_non_negative, 1.0), table)
        for table, own in zip(tables, given, strict=True)
    ]


def _own_parameters(table: Table, definitions: Definitions) -> dict[str, float]:
    values = {}
    for name in table:
        with table.findings.gathering(table.key_of(name)):
            values[name] = _value(name, definitions.nominal(name), table.entries[name])
    return values
