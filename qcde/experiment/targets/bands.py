"""`[target]` with `[robust]`, or `[[targets]]`: each member of the ensemble with what is asked of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table, as_number, one_of
from qcde.experiment.phrases import shown
from qcde.experiment.sections import ensemble
from qcde.experiment.sections.ensemble import SCORES, Variation
from qcde.experiment.targets import table as target_keys
from qcde.experiment.targets.table import WrittenTarget

_KEYS: forms.Keys = {
    **target_keys.KEYS,
    "weight": forms.quantity("Its weight in the mean of the targets' infidelities; 1 if absent."),
    "robust": forms.table("The ensemble for which this target holds.", ensemble.KEYS),
}
TARGETS = forms.list_of("In place of [target], several, each with its own ensemble.", forms.table("", _KEYS))


@dataclass(frozen=True, eq=False)
class WrittenBands:
    variations: list[Variation] | None
    """None if the ensemble has a mistake."""
    targets: list[WrittenTarget]
    """That of each variation."""
    scores: list[Literal["mean", "worst"]]
    """Of each band. `[target]` makes one."""
    key: str
    """That which says how many members there are."""


def read_bands(top: Table, definitions: Definitions) -> WrittenBands:
    robust = top.table("robust", ensemble.KEYS)
    score = robust.get("score", one_of(*SCORES), SCORES[0])
    common = top.findings.attempt(partial(ensemble.read_ensemble, robust, definitions))
    if "targets" in top:
        return _several(top, common, score, definitions)
    if common is None and "robust" in top and "target" not in top:
        raise InputError()
    own_gates = common and all(each.table and "gate" in each.table for each in common)
    table = top.table("target", target_keys.KEYS) if own_gates else top.section("target", target_keys.KEYS)
    key = robust.key_of("members" if "members" in robust else "vary")
    return WrittenBands(common, _targets(table, common or [Variation()], definitions.attachments), [score], key)


def _targets(table: Table, variations: Sequence[Variation], attachments: Attachments) -> list[WrittenTarget]:
    shared = target_keys.read_target(table, attachments)
    targets = [target_keys.members_own(shared, table, each.table, attachments) for each in variations]
    table.settle()
    return targets


def _several(
    top: Table, common: Sequence[Variation] | None, score: Literal["mean", "worst"], definitions: Definitions
) -> WrittenBands:
    """Each band's members are taken with each of those of the file's own `[robust]`."""
    top.forbid(["target"], "cannot go with [[targets]]; make it one of them")
    if isinstance(top.entries["targets"], dict):
        raise bad_input("targets", "needs a list of tables; write [[targets]], with two brackets on each side")
    for each in (each.table for each in common or () if each.table):
        each.forbid(["gate", "final"], "cannot go with [[targets]]; list such members in the robust table of one")
    tables = top.tables("targets", _KEYS)
    limits.check(len(tables), limits.MEMBERS, "the number of targets", "targets")
    bands = [top.findings.attempt(partial(_band, *each, common or [], definitions)) for each in enumerate(tables)]
    members = [member for band in bands for member in band or ()]
    if not (members and all(bands)):
        raise InputError()
    limits.check(len(members), limits.MEMBERS, "the number of members", "targets")
    scores = [each.table("robust").get("score", one_of(*SCORES), score) for each in tables]
    total = math.fsum(each.weight for each, _ in members)
    centre = {name: definitions.nominal(name).number.real for each, _ in members for name in each.parameters}
    variations = [
        replace(each, parameters=centre | dict(each.parameters), weight=each.weight / total) for each, _ in members
    ]
    return WrittenBands(variations, [target for _, target in members], scores, "targets")


def _band(
    index: int, table: Table, common: Sequence[Variation], definitions: Definitions
) -> list[tuple[Variation, WrittenTarget]]:
    weight = table.get("weight", _weight, 1.0)
    own = ensemble.read_ensemble(table.table("robust", ensemble.KEYS), definitions)
    limits.check(len(own) * len(common), limits.MEMBERS, "the number of members", table.key)
    for name in own[0].parameters.keys() & (common[0].parameters if common else ()):
        raise bad_input(table.key_of("robust"), f"varies {name}, and so does [robust]; keep one of the two")
    members = zip(own, _targets(table, own, definitions.attachments), strict=True)
    return [
        (Variation({**other.parameters, **each.parameters}, weight * other.weight * each.weight, band=index), target)
        for (each, target), other in itertools.product(members, common)
    ]


def _weight(value: object) -> float:
    if not 1e-30 < (weight := as_number(value)) < 1e30:
        raise bad_input(None, f"must lie between 1e-30 and 1e30, got {shown(value)}")
    return weight
