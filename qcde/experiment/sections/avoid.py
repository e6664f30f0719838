"""The tables `[[avoid]]`: operators whose mean over the pulse is limited."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.state_expressions import hermitian_operator
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_number, as_text
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.phrases import shown
from qcde.experiment.sizes import check_memory
from qcde.physics.avoid import Avoid
from qcde.physics.dressing import highest_eigenvalue
from qcde.physics.operators import Sparse, norm_bound
from qcde.physics.problem import Member
from qcde.pulses.control import Grid

KEY = "avoid"
KEYS: forms.Keys = {
    "operator": forms.text("A constant Hermitian operator without a unit, such as proj(q,2)."),
    "max_mean": forms.quantity("The most that its expectation value may be, as a mean over the whole pulse."),
}
AVOID = forms.list_of("Limits on what the states do along the pulse.", forms.table("", KEYS, KEYS))
_LEAST_ROOM = 1e-12
"""As a share of the operator's norm."""
_BYTES_AN_AMPLITUDE = 8 * 16 * 3
"""In one sample: about eight times, and three complex copies at each."""


@dataclass(frozen=True, eq=False)
class WrittenAvoid:
    key: str
    tree: Node
    max_mean: float

    def operator(self, scope: Scope) -> Sparse:
        return hermitian_operator(self.tree, scope, scope.levels, f"{self.key}.operator")


def read_avoid(top: Table, scope: Scope) -> tuple[WrittenAvoid, ...]:
    """The entries that have no mistake. The mistakes of the others are noted in the findings of `top`."""
    if isinstance(top.entries.get(KEY), dict):
        top.refuse(KEY, "needs a list of tables; write [[avoid]], with two brackets on each side")
        return ()
    tables = top.tables(KEY, KEYS) if top.entries.get(KEY) != [] else []
    with top.findings.gathering():
        limits.check(len(tables), limits.AVOIDED, "the number of entries", KEY)
    read = [top.findings.attempt(partial(_entry, each, scope)) for each in tables[: limits.AVOIDED]]
    return tuple(each for each in read if each)


def _entry(table: Table, scope: Scope) -> WrittenAvoid:
    tree = table.require("operator", lambda text: parse(as_text(text)), '"proj(q,2)"')
    max_mean = table.require("max_mean", as_number, "1e-3")
    if tree is None or max_mean is None or not scope.levels or scope.size > limits.DIMENSION:
        raise InputError()
    entry = WrittenAvoid(table.key, tree, max_mean)
    entry.operator(scope)
    return entry


def checked_avoid(written: Sequence[WrittenAvoid], members: Sequence[Member], grid: Grid) -> tuple[Avoid, ...]:
    """Refuses the entries that no pulse can keep, and a problem that can have none."""
    if not written:
        return ()
    target = members[0].target
    model = members[0].model
    if not target.starts_from_states:
        raise bad_input(KEY, "needs initial states to follow, and target.initial is an operator; remove one of them")
    states = len(target.inputs)
    amplitudes = len(members) * states * (states if model.collapse else target.inputs[0].size)
    fix = "use fewer samples, members or levels"
    check_memory(_BYTES_AN_AMPLITUDE * grid.samples * amplitudes, "the states along the pulse", KEY, fix)
    return tuple(_checked(entry, index, members) for index, entry in enumerate(written))


def _checked(entry: WrittenAvoid, index: int, members: Sequence[Member]) -> Avoid:
    operators = {id(member.avoided[index]): member.avoided[index] for member in members}
    lowest = {name: -highest_eigenvalue(-each) for name, each in operators.items()}
    least = sum(
        member.weight * (min(own, 0) if member.model.loss else own)
        for member in members
        for own in [lowest[id(member.avoided[index])]]
    )
    rounding = _LEAST_ROOM * max(map(norm_bound, operators.values()))
    least = least if abs(least) > rounding else 0.0
    if entry.max_mean <= least + rounding:
        rule = f"must be above {least:g}, the least that {entry.key}.operator = {shown(entry.tree.text)} can give"
        raise bad_input(f"{entry.key}.max_mean", f"{rule}, got {entry.max_mean:g}; raise it")
    return Avoid(entry.tree.text, entry.max_mean, least)
