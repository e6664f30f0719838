"""What a kind of target gives to the reader of `[target]`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from qcde.experiment.device.state_expressions import StateExpression, WrittenState
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table
from qcde.experiment.language.syntax import Node
from qcde.experiment.targets.space import StateSpace
from qcde.physics.problem import Target, UpTo

T = TypeVar("T")
Default = TypeVar("Default")


@dataclass(frozen=True, eq=False)
class TargetKeys:
    """The keys of `[target]`, with those that a listed member has of its own in their place."""

    table: Table
    member: Table | None
    attachments: Attachments

    def __contains__(self, name: str) -> bool:
        return name in self._home(name)

    def written(self, name: str) -> Any:
        """The value as it stands in the document, or None."""
        return self._home(name).entries.get(name)

    def key_of(self, name: str) -> str:
        return self._home(name).key_of(name)

    def get(self, name: str, read: Callable[[Any], T], default: Default) -> T | Default:
        """The value as `read` understands it, or `default` where it is absent or has a mistake."""
        return self._home(name).get(name, read, default)

    def _home(self, name: str) -> Table:
        return self.member if self.member and name in ("gate", "final") and name in self.member else self.table


@dataclass(frozen=True, eq=False)
class BuiltTarget:
    target: Target
    labels: tuple[str, ...]
    """A short name for each initial state."""
    up_to: UpTo = "global_phase"
    qubits: tuple[str, ...] = ()
    """The names under which corrections are listed; empty if the states are not those of qubits."""
    notices: tuple[str, ...] = ()


class WrittenKind(ABC):
    """A target as it was written. It is built anew for each set of parameters and of levels."""

    NAME: ClassVar[str]
    """What messages call it, such as "a gate"."""
    KEYS: ClassVar[forms.Keys]
    """The keys of `[target]` that it reads, beside `on`, `others`, `basis` and `frame`."""
    IS_A_FIDELITY: ClassVar[bool] = True
    """Whether an infidelity of 1 means that nothing is achieved, so that a goal has to lie below that."""
    NEEDS_WHOLE_SPACE: ClassVar[bool] = False
    """Whether no subsystem may be evolved apart."""

    @staticmethod
    @abstractmethod
    def is_meant(keys: TargetKeys) -> bool:
        """Whether the table asks for this kind."""

    @classmethod
    @abstractmethod
    def read(cls, keys: TargetKeys) -> Self:
        """Mistakes are noted in the table's findings, and a target with mistakes is never built."""

    @abstractmethod
    def build(self, space: StateSpace) -> BuiltTarget:
        """The target on this space, before any rotating frame."""

    def count(self, subsystems: int) -> int:
        """The number of its initial states, on so many subsystems without a role. Limits on size use it."""
        return 1

    def states(self, space: StateSpace) -> Mapping[str, WrittenState]:
        """The pure states that it starts from or ends in, by their keys."""
        return {}

    @property
    def trees(self) -> Sequence[Node]:
        """Its expressions. A target that holds a varied parameter is built for each member."""
        return ()


def trees_of(*states: object) -> list[Node]:
    return [tree for state in states if isinstance(state, StateExpression) for tree in state.trees]
