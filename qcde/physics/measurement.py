"""All that a fit depends on: the free parameters, the data sets, and the sequences behind them.

A step's numbers are functions of the free parameters and of a row's columns. Once these are given, a row's steps are a
`Schedule`, with ideal gates at some of its times.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from scipy import sparse

from qcde.arrays import Complexes, Reals
from qcde.physics.gates import NamedGate, gate_matrix
from qcde.physics.operators import Operator, Sparse
from qcde.physics.problem import Model
from qcde.pulses.control import Control, channel_names, idle_values
from qcde.pulses.schedule import Schedule
from qcde.scalar import ONE, ZERO, Scalar, call


def value_of(function: Scalar, variables: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Reals:
    """The real value of a function, broadcast to `shape`. It is nan where the function is not defined."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.real(function.evaluate(variables)), shape)


def positive_part(function: Scalar) -> Scalar:
    return (function + call("abs", function)) / 2


@dataclass(frozen=True, eq=False)
class Hold:
    """Constant values for some time. The channels that `levels` does not name are idle."""

    duration: Scalar
    levels: Mapping[str, Scalar]

    @property
    def content(self) -> tuple[Scalar, ...]:
        """Two rows in which these are equal play the same in this step, for as long as both last."""
        return tuple(self.levels.values())

    def staircase(self, controls: Sequence[Control], numbers: Mapping[str, float]) -> tuple[Reals, Reals]:
        """The edges from 0, and the samples of shape (channels, edges − 1)."""
        idle = dict(zip(channel_names(controls), idle_values(controls), strict=True))
        levels = idle | {name: value_of(level, numbers) for name, level in self.levels.items()}
        return np.array([0, value_of(self.duration, numbers)]), np.reshape(list(levels.values()), (-1, 1))


@dataclass(frozen=True, eq=False)
class Playback:
    """A pulse on its own edges from 0, cut short at `until` and then played `repeat` times."""

    edges: Reals
    samples: Reals
    until: Scalar
    repeat: Scalar

    @property
    def duration(self) -> Scalar:
        return self.until * self.repeat

    @property
    def content(self) -> tuple[Scalar, ...]:
        return () if self.repeat == ONE else (self.until,)

    def staircase(self, controls: Sequence[Control], numbers: Mapping[str, float]) -> tuple[Reals, Reals]:
        until = np.nan_to_num(value_of(self.until, numbers))
        repeat = round(float(value_of(self.repeat, numbers)))
        count = int(self.edges.searchsorted(until - 1e-12 * self.edges[-1]))
        starts = np.add.outer(until * np.arange(repeat), self.edges[:count]).ravel()
        return np.append(starts, until * repeat), np.tile(self.samples[:, :count], repeat)


@dataclass(frozen=True, eq=False)
class IdealGate:
    """The instant gate exp(−i·Σ θ·K), for these angles θ and generators K on the whole space."""

    content: tuple[Scalar, ...]
    generators: tuple[Sparse, ...]
    duration: Scalar = ZERO

    @classmethod
    def of(
        cls, gate: str | Complexes, angles: tuple[Scalar, ...], sizes: Mapping[str, int], levels: Mapping[str, int]
    ) -> IdealGate:
        """On the lowest `sizes` levels of some subsystems. The rotations of every named gate commute."""
        unitaries = [
            gate_matrix(NamedGate(gate, tuple(unit)), math.prod(sizes.values())) if isinstance(gate, str) else gate
            for unit in (np.eye(len(angles)) if angles else [()])
        ]
        return cls(angles or (ONE,), tuple(_embedded(_logarithm(each), sizes, levels) for each in unitaries))


Step = Hold | Playback | IdealGate


def _logarithm(unitary: Complexes) -> Complexes:
    """A Hermitian K with exp(−iK) = `unitary`. Schur vectors are orthogonal even where eigenvalues repeat."""
    from scipy.linalg import schur

    triangle, vectors = schur(unitary, output="complex")
    return -(vectors * np.angle(np.diag(triangle))) @ vectors.conj().T


def _embedded(local: Complexes, sizes: Mapping[str, int], levels: Mapping[str, int]) -> Sparse:
    dimension = math.prod(levels.values())
    indices = np.arange(dimension).reshape(list(levels.values()))
    indices = np.moveaxis(indices, [list(levels).index(name) for name in sizes], range(len(sizes)))
    indices = indices[tuple(slice(size) for size in sizes.values())].reshape(len(local), -1)
    rows, columns = np.nonzero(np.abs(local) > 1e-14)
    entries = np.repeat(local[rows, columns], indices.shape[1])
    return sparse.csr_array((entries, (indices[rows].ravel(), indices[columns].ravel())), shape=(dimension,) * 2)


@dataclass(frozen=True)
class FreeParameter:
    """A parameter to fit. Its numbers are in `unit`, which is that of its range."""

    name: str
    low: float
    high: float
    written: float
    """Its value in `[parameters]`."""
    unit: str = ""
    is_logarithmic: bool = False
    """Whether each decade of the range is searched alike."""
    windows: tuple[tuple[float, float], ...] = ()
    """The parts of the range that a column of the data sweeps, as a carrier does around a resonance."""

    @property
    def width(self) -> float:
        return self.high - self.low

    def at(self, share: Reals) -> Reals:
        """The values that lie these shares of the way through the range."""
        if self.is_logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + self.width * share

    def slope(self, share: Reals) -> float:
        """That of `at`."""
        return float(self.at(share) * np.log(self.high / self.low)) if self.is_logarithmic else self.width

    def share_of(self, value: Reals) -> Reals:
        """The inverse of `at`, kept within 0 and 1."""
        value = np.clip(value, self.low, self.high)
        if self.is_logarithmic:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / self.width


@dataclass(frozen=True, eq=False)
class Setup:
    """A data set's operators. Their coefficients are functions of free parameters, columns, channels and `t`."""

    model: Model
    initial: Complexes | Operator
    """A ket, or a density matrix of any trace."""
    observables: tuple[Operator, ...]
    """One for each measured column, in that column's unit."""

    @property
    def dimension(self) -> int:
        return self.model.hamiltonian[0].matrix.shape[0]


class SetupSource(Protocol):
    """What a data set's operators are built from."""

    @property
    def in_matrices(self) -> frozenset[str]:
        """The variables that go into a matrix or a ket, as a circuit's do, and so must be given as numbers."""

    @property
    def in_model(self) -> frozenset[str]:
        """The variables on which H and the noise depend."""

    def setup(self, numbers: Mapping[str, float]) -> Setup:
        """With these variables as numbers, and the others left in the coefficients. It may raise `InputError`."""


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a data file, under the name and in the unit that the file gives it."""

    name: str
    unit: str
    values: Reals


@dataclass(frozen=True, eq=False)
class DataSet:
    """One table of measurements. Arrays of readings have the shape (rows, measured columns)."""

    key: str
    file: str
    variables: Mapping[str, Reals]
    """The columns that expressions name, each under the name of its variable."""
    swept: tuple[Column, ...]
    """Those of them that change from row to row."""
    measured: tuple[Column, ...]
    controls: tuple[Control, ...]
    start: float
    """The time at which the first step begins. The padding is among the steps."""
    steps: tuple[Step, ...]
    source: SetupSource
    dressed: bool = False
    spectators: Reals | None = None
    """On a chip's patch, the excitations that the neighbours hold in each basis state. They start with none."""
    own: frozenset[str] = frozenset()
    """There, the parameters that the table names, or that bear on more than its neighbours."""
    errors: Reals | None = None
    shots: Reals | None = None
    outcomes: Reals | None = None
    """With `shots`, the lower and the upper result of one shot, of shape (2, measured columns)."""

    @cached_property
    def readings(self) -> Reals:
        """A measurement that failed is nan."""
        return np.column_stack([column.values for column in self.measured])

    @property
    def rows(self) -> int:
        return len(self.measured[0].values)

    @property
    def duration(self) -> Scalar:
        return sum((step.duration for step in self.steps), start=cast(Scalar, ZERO))

    def schedule(self, numbers: Mapping[str, float]) -> Schedule:
        """What the lines play in a row whose columns and free parameters are these numbers."""
        edges = np.array([self.start])
        samples: list[Reals] = [np.empty((len(channel_names(self.controls)), 0))]
        for step in self.steps:
            if not isinstance(step, IdealGate):
                own, levels = step.staircase(self.controls, numbers)
                edges = np.append(edges, edges[-1] + own[1:])
                samples.append(levels)
        return Schedule.of_steps(self.controls, edges, np.hstack(samples))


@dataclass(frozen=True, eq=False)
class FitProblem:
    free: tuple[FreeParameter, ...]
    data: tuple[DataSet, ...]
    lifetime_ratios: Mapping[str, Scalar]
    """By subsystem, T2/(2·T1) where it depends on free parameters alone. It may not pass 1."""

    def values_at(self, shares: Reals) -> dict[str, Reals]:
        """By name, the values at points of the unit box, of shape (points, free parameters)."""
        return {each.name: each.at(shares[..., k]) for k, each in enumerate(self.free)}

    def numbers_at(self, point: Reals) -> dict[str, float]:
        return {name: float(value) for name, value in self.values_at(point).items()}


def typical_values(free: tuple[FreeParameter, ...]) -> dict[str, float]:
    """Values inside the ranges, with nothing special about them: none is 0, and no two lie alike."""
    shares = 0.3 + 0.4 * (np.sqrt(2) * np.arange(1, len(free) + 1) % 1)
    return {each.name: float(each.at(share)) for each, share in zip(free, shares, strict=True)}
