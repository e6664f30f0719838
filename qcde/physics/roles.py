"""Which subsystems the target acts on, and what becomes of the others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.operators import Sparse


@dataclass(frozen=True)
class Thermal:
    """A subsystem that starts with this mean occupation, and is traced out."""

    occupation: float

    @property
    def ratio(self) -> float:
        """Each level's population over that of the level below."""
        return self.occupation / (1 + self.occupation)

    def populations(self, levels: int) -> Reals:
        weights = self.ratio ** np.arange(levels, dtype=float)
        return weights / weights.sum()


Role = Literal["ground", "spectator"] | Thermal


@dataclass(frozen=True)
class Layout:
    levels: Mapping[str, int]
    active: Mapping[str, int]
    """The subsystems that the gate or the labels speak of, in their order, with their levels."""
    spectators: tuple[str, ...]
    ground: tuple[str, ...]
    thermal: Mapping[str, Thermal]

    @property
    def dimension(self) -> int:
        return math.prod(self.active.values())

    @property
    def populations(self) -> Reals:
        """Of the states of all the thermal subsystems together."""
        modes = [mode.populations(self.levels[name]) for name, mode in self.thermal.items()]
        return reduce(np.kron, modes) if modes else np.ones(1)

    def embed(self, states: Complexes) -> Complexes:
        """Columns on the active subsystems, as an array (whole space, environment, column and spectators)."""
        order, positions = self._by_role()
        kept = dict.fromkeys(self.spectators, 2) | dict.fromkeys(self.ground, 1)
        watching = 2 ** len(self.spectators)
        environment = len(self.populations)
        rows = positions[tuple(slice(kept.get(name)) for name in order)].reshape(-1, environment)
        whole = np.zeros((positions.size, environment, states.shape[1] * watching), complex)
        whole[rows, np.arange(environment)] = np.kron(states, np.eye(watching))[:, None, :]
        return whole

    def embed_operator(self, operator: Sparse) -> Sparse:
        """An operator on the active subsystems, times the identity on the others."""
        places = np.argsort(self._by_role()[1].ravel())
        whole = sparse.kron(operator, sparse.identity(len(places) // self.dimension), format="csr")
        return whole[places][:, places]

    def _by_role(self) -> tuple[list[str], Array]:
        """The subsystems with the active ones first, and the position of each basis state along those axes."""
        order = [*self.active, *self.spectators, *self.thermal, *self.ground]
        positions = np.arange(math.prod(self.levels.values())).reshape(tuple(self.levels.values()))
        return order, positions.transpose([list(self.levels).index(name) for name in order])


def lay_out(levels: Mapping[str, int], on: Sequence[str] | None, others: Mapping[str, Role]) -> Layout:
    """Without `on`, the target acts on every subsystem that has no role."""
    active = [name for name in levels if name not in others] if on is None else list(on)
    roles = {name: others[name] for name in levels if name in others}
    return Layout(
        levels,
        {name: levels[name] for name in active},
        tuple(name for name, role in roles.items() if role == "spectator"),
        tuple(name for name, role in roles.items() if role == "ground"),
        {name: role for name, role in roles.items() if isinstance(role, Thermal)},
    )
