"""Which subsystems the terms of an expression join, and the share of each part in it. No matrix is made here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from qcde.experiment.language.expressions import Scope
from qcde.experiment.language.syntax import Node
from qcde.scalar import FUNCTIONS

CORE = -1
_LINEAR = ("dag", "plus_hc")


def subsystems_in(node: Node, scope: Scope) -> frozenset[str]:
    """Those that its operators act on. A matrix on the whole space acts on all."""
    if node.kind == "name":
        return frozenset(scope.levels if node.name in scope.matrices else ())
    if node.kind == "call" and node.operands and node.operands[0].kind == "name":
        takes_a_value = node.name in (*FUNCTIONS, *_LINEAR, "expm", *scope.curves) and node.name not in scope.matrices
        if not takes_a_value:
            return frozenset([node.operands[0].name]).intersection(scope.levels)
    return frozenset().union(*(subsystems_in(operand, scope) for operand in node.operands))


def links(node: Node, scope: Scope, among: frozenset[str]) -> Iterator[frozenset[str]]:
    """Sets of the subsystems `among` that are joined, once the expression is multiplied out."""
    if (operands := _linear_in(node, scope, among)) is None:
        yield subsystems_in(node, scope) & among
    else:
        for operand in operands:
            yield from links(operand, scope, among)


def shares(node: Node, scope: Scope, part_of: Mapping[str, int]) -> dict[int, Node]:
    """Expressions that add up to `node`, by the number of the part that each acts on, or `CORE` for none.

    `part_of` gives the part of each subsystem that is in one. Subsystems that `links` joins must share their part.
    """
    among = frozenset(part_of)
    if (operands := _linear_in(node, scope, among)) is None:
        return {max((part_of[name] for name in subsystems_in(node, scope) & among), default=CORE): node}
    if node.kind == "sum":
        own: dict[int, list[Node]] = {}
        for operand in operands:
            for part, share in shares(operand, scope, part_of).items():
                own.setdefault(part, []).append(share)
        return {part: replace(node, operands=tuple(terms)) for part, terms in own.items()}
    return {
        part: replace(node, operands=tuple(share if each is operands[0] else each for each in node.operands))
        for part, share in shares(operands[0], scope, part_of).items()
    }


def _linear_in(node: Node, scope: Scope, among: frozenset[str]) -> tuple[Node, ...] | None:
    """The operands over which the node can be multiplied out, or None if it has to stay in one piece."""
    if node.kind == "sum":
        return node.operands
    if node.kind in ("product", "negative") or (
        node.name in _LINEAR and node.name not in (*scope.matrices, *scope.curves)
    ):
        acting = tuple(operand for operand in node.operands if subsystems_in(operand, scope) & among)
        return acting if len(acting) == 1 else None
    return None
