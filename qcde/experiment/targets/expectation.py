"""`final = { maximize = "O" }` or `{ minimize = "O" }`, and the transfer of one `{ operator = "…" }` into another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qcde.errors import bad_input
from qcde.experiment.device.state_expressions import WrittenState
from qcde.experiment.language.syntax import Node
from qcde.experiment.phrases import shown
from qcde.experiment.targets import ends
from qcde.experiment.targets.ends import WrittenOperator
from qcde.experiment.targets.kind import BuiltTarget, TargetKeys, WrittenKind
from qcde.experiment.targets.space import StateSpace
from qcde.physics.dressing import highest_eigenvalue
from qcde.physics.operators import Sparse, norm_bound
from qcde.physics.targets.expectation import Expectation, OperatorTransfer

_SENSES = {"maximize": 1, "minimize": -1}
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class WrittenObservable(WrittenKind):
    """The observable is on the whole space, so it may speak of a subsystem whose role sets its initial state."""

    NAME = "an observable"
    IS_A_FIDELITY = False
    KEYS = ends.END_KEYS

    initial: WrittenState | WrittenOperator | None
    final: WrittenState | WrittenOperator | None

    @staticmethod
    def is_meant(keys: TargetKeys) -> bool:
        return ends.form_of(keys.written("final")) in _SENSES

    @classmethod
    def read(cls, keys: TargetKeys) -> Self:
        return cls(ends.end_of(keys, "initial", "density"), ends.end_of(keys, "final", *_SENSES))

    def states(self, space: StateSpace) -> Mapping[str, WrittenState]:
        return ends.pure_states({"target.initial": self.initial})

    @property
    def trees(self) -> Sequence[Node]:
        return ends.expressions(self.initial, self.final)

    def build(self, space: StateSpace) -> BuiltTarget:
        final = self.final
        assert isinstance(final, WrittenOperator)
        inputs, populations, labels = ends.start_from(self.initial, space)
        observable = space.operator(final.tree, final.key)
        sense = _SENSES[final.form]
        # An extreme eigenvalue may move with the levels for ever. That of the model as written stays the mark.
        as_written = replace(space, scope=space.scope.with_levels(space.written.levels), layout=space.written)
        marking = observable if space.written is space.layout else as_written.operator(final.tree, final.key)
        best = sense * highest_eigenvalue(sense * marking)
        if np.ptp(observable.diagonal()) == 0 and observable.count_nonzero() == np.count_nonzero(observable.diagonal()):
            raise bad_input(final.key, f"{shown(final.text)} has the same value in every state, so no pulse changes it")
        no_outputs = inputs[:, :1, :0]
        target = Expectation(
            inputs, populations, no_outputs, observable=observable, sense=sense, best=best, name=final.text
        )
        return BuiltTarget(target, labels, notices=_check_loss(target, final) if space.has_loss else ())


def _check_loss(target: Expectation, final: WrittenOperator) -> tuple[str, ...]:
    """Lost population adds 0 to an expectation value, which must not be better than the best eigenvalue."""
    margin = target.sense * target.best / norm_bound(target.observable)
    found = f"what noise.loss removes counts as the value 0 of {shown(final.text)}"
    fix = "To count it as an error, add a constant such that 0 is the worst value"
    if margin < -_ROUNDING:
        raise bad_input(final.key, f"{found}, which is beyond its eigenvalues, so losing all would be best. {fix}")
    return (f"{final.key}: {found}, so losing all is as good as the best pulse. {fix}",) if margin < _ROUNDING else ()


@dataclass(frozen=True, eq=False)
class WrittenOperatorTransfer(WrittenKind):
    NAME = "the transfer of an operator"
    KEYS = ends.END_KEYS

    initial: WrittenState | WrittenOperator | None
    final: WrittenState | WrittenOperator | None

    @staticmethod
    def is_meant(keys: TargetKeys) -> bool:
        return {ends.form_of(keys.written(name)) for name in ("initial", "final") if name in keys} == {"operator"}

    @classmethod
    def read(cls, keys: TargetKeys) -> Self:
        reason = "the operators are on all subsystems; write the state of the others into them, as in Jz(a)*proj(b,0)"
        keys.table.forbid(["on", "others"], reason)
        return cls(ends.end_of(keys, "initial", "operator"), ends.end_of(keys, "final", "operator"))

    @property
    def trees(self) -> Sequence[Node]:
        return ends.expressions(self.initial, self.final)

    def build(self, space: StateSpace) -> BuiltTarget:
        initial = ends.required(self.initial, "target.initial")
        final = ends.required(self.final, "target.final")
        assert isinstance(initial, WrittenOperator)
        assert isinstance(final, WrittenOperator)
        values, kets = space.eigenkets(_normalized(space.operator(initial.tree, initial.key)), initial.key)
        wanted = _normalized(space.operator(final.tree, final.key))
        populations = np.abs(values) / np.abs(values).sum()
        target = OperatorTransfer(
            kets, populations, kets[:, :1, :0], observable=wanted, name=final.text, eigenvalues=values
        )
        return BuiltTarget(target, (initial.text,))


def _normalized(operator: Sparse) -> Sparse:
    """With a Frobenius norm of 1."""
    scaled = operator / abs(operator).max()
    return scaled / np.linalg.norm(scaled.data)
