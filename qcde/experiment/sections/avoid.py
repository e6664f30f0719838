"""The tables `[[avoid]]`: operators whose expectation value along the pulse is limited."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import sparse

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.state_expressions import hermitian_operator
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_number, as_text
from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.phrases import shown
from qcde.experiment.sizes import check_memory
from qcde.physics.avoid import BOUNDS, Avoid, Bound
from qcde.physics.dressing import highest_eigenvalue
from qcde.physics.operators import Sparse, norm_bound
from qcde.physics.problem import Member
from qcde.pulses.control import Grid

KEY = "avoid"
KEYS: forms.Keys = {
    "operator": forms.text("A constant Hermitian operator without a unit, such as proj(q,2)."),
    "max_mean": forms.quantity("The most that its expectation value may be, as a mean over the whole pulse."),
    "max_peak": forms.quantity("The most that it may be at any time, for every initial state and member."),
    "max_final": forms.quantity("The most that it may be at the end, for every initial state and member."),
}
AVOID = forms.list_of("Limits on what the states do along the pulse.", forms.table("", KEYS, ["operator"]))
_LEAST_ROOM = 1e-12
"""As a share of the operator's norm."""
_BYTES_AN_AMPLITUDE = 8 * 16 * 3
"""In one sample: about eight times, and three complex copies at each."""


@dataclass(frozen=True, eq=False)
class WrittenAvoid:
    """One bound of an entry."""

    entry: int
    tree: Node | None
    """None for the share of a core or of a part that has none in the operator."""
    bound: Bound
    limit: float

    @property
    def names(self) -> frozenset[str]:
        return self.tree.names if self.tree else frozenset()

    def operator(self, scope: Scope) -> Sparse:
        if self.tree is None:
            return sparse.csr_matrix((scope.size, scope.size), dtype=complex)
        return hermitian_operator(self.tree, scope, scope.levels, f"{KEY}[{self.entry}].operator")


def read_avoid(top: Table, scope: Scope) -> tuple[WrittenAvoid, ...]:
    """The bounds of the entries that have no mistake. The mistakes of the others are noted in the findings of `top`."""
    entries = itertools.count()
    read = top.read_tables(KEY, KEYS, limits.AVOIDED, lambda table: _bounds(next(entries), table, scope))
    return tuple(itertools.chain(*read))


def _bounds(entry: int, table: Table, scope: Scope) -> list[WrittenAvoid]:
    tree = table.require("operator", lambda text: parse(as_text(text)), '"proj(q,2)"')
    given = {bound: table.get(bound, as_number, None) for bound in BOUNDS if bound in table}
    if not given:
        table.refuse("max_mean", "is missing: an entry needs max_mean, max_peak or max_final, such as max_mean = 1e-3")
    found = [WrittenAvoid(entry, tree, bound, limit) for bound, limit in given.items() if limit is not None]
    if tree is None or not found or not scope.levels:
        raise InputError()
    if scope.size <= limits.DIMENSION:
        found[0].operator(scope)
    return found


def checked_avoid(written: Sequence[WrittenAvoid], members: Sequence[Member], grid: Grid) -> tuple[Avoid, ...]:
    """Refuses the bounds that no pulse can keep, and states along the pulse that do not fit in memory."""
    if written and len({(each.target.inputs.shape, each.target.starts_from_states) for each in members}) > 1:
        raise bad_input(
            KEY, "needs as many initial states for each of [[targets]]; write the states as pairs, or remove it"
        )
    target = members[0].target
    if written or target.watched:
        states = len(target.inputs)
        amplitudes = len(members) * states * (states if members[0].model.collapse else target.inputs[0].size)
        key = KEY if written else "target.distinguish"
        fix = "use fewer samples, members or levels"
        check_memory(_BYTES_AN_AMPLITUDE * grid.samples * amplitudes, "the states along the pulse", key, fix)
    return tuple(_checked(each, at, members) for at, each in enumerate(written))


def _checked(written: WrittenAvoid, at: int, members: Sequence[Member]) -> Avoid:
    assert written.tree is not None
    operators = {id(share): share for member in members for share in member.shares_of_avoided(at)}
    lowest = {name: -highest_eigenvalue(-each) for name, each in operators.items()}
    highest = {name: highest_eigenvalue(each) for name, each in operators.items()}

    def least_of(member: Member) -> float:
        """The negative part of an operator that is transferred lowers the value most in the highest eigenstate."""
        low, high = (sum(ends[id(each)] for each in member.shares_of_avoided(at)) for ends in (lowest, highest))
        if any(model.loss for model in member.models):
            low = min(low, 0)
            high = max(high, 0)
        negative = member.target.populations @ (member.target.signs < 0)
        return float((1 - negative) * low - negative * high)

    is_mean = written.bound == "max_mean"
    least = sum(each.weight * least_of(each) for each in members) if is_mean else max(map(least_of, members))
    rounding = _LEAST_ROOM * max(map(norm_bound, operators.values()))
    avoid = Avoid(
        written.entry, written.tree.text, written.bound, written.limit, least if abs(least) > rounding else 0.0
    )
    if avoid.room <= rounding:
        operator = f"{KEY}[{avoid.entry}].operator = {shown(avoid.text)}"
        rule = f"must be above {avoid.least:g}, the least that {operator} can give"
        raise bad_input(avoid.key, f"{rule}, got {avoid.limit:g}; raise it")
    return avoid
