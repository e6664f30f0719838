"""Targets that are an expectation value: an observable to maximize or minimize, and the transfer of an operator.

With E the evolution, ρ the initial state, and λ the highest eigenvalue of O, or its lowest for a minimum:

    expectation = Tr O·E(ρ)                           infidelity = |λ − expectation|
    efficiency = Tr B·E(A) / (‖A‖·‖B‖)                infidelity = 1 − efficiency

Without collapse operators the eigenvectors of ρ or A are propagated as kets, which is never more work than
propagating the matrix. A unitary evolution does best if it pairs the eigenvalues of the two operators in order of
size; this is von Neumann's trace inequality, which NMR knows as Sørensen's bound.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.physics import dressing
from qcde.physics.fidelity import Ensemble, Score
from qcde.physics.operators import Sparse
from qcde.physics.targets.target import Outcome, Target, as_columns

_MOST_DIAGONALIZED = 512
"""A larger observable is not worth diagonalizing for the sake of a bound."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Expectation(Target):
    """With a spectator, the expectation value is the mean over its two initial states."""

    figure: ClassVar[str] = "expectation"
    """The name of the value in the results."""
    observable: Sparse
    sense: int
    """1 to maximize, and −1 to minimize."""
    best: float
    """The value at which the infidelity is 0."""
    name: str
    """The observable as it was written."""
    frame: Sparse | None = None
    """The generator of the rotating frame, with which `observable` has turned until the end of the pulse."""

    @property
    def factors(self) -> Reals:
        """What the expectation value of each ket of the environment counts for, beyond its population."""
        return np.ones(len(self.populations))

    @property
    def wanted(self) -> Complexes:
        generic = np.exp(1j * np.arange(len(self.inputs)) ** 2)
        return self.sense * (self.observable @ generic) / abs(self.observable).max()

    def initial(self, lindblad: bool) -> Complexes:
        kets = as_columns(self.kets)
        return ((kets * self._column_factors) @ kets.conj().T)[..., None] if lindblad else kets

    def readers(self, lindblad: bool) -> Complexes | None:
        return self.observable.toarray()[..., None] if lindblad else None

    def values(self, overlaps: Complexes, lindblad: bool) -> Reals:
        """The expectation value for overlaps of shape (..., n, readers)."""
        if lindblad:
            return overlaps[..., 0, 0].real
        return np.vecdot(overlaps, self._applied(overlaps)).real.sum(axis=-1)

    def assess(self, problem: Ensemble, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        infidelities = np.empty(overlaps.shape[:2])
        for target, members in _alike(problem):
            values = target.values(overlaps[:, members], problem.has_collapse)
            infidelities[:, members] = target.sense * (target.best - values)
        return Outcome(infidelities)

    def cotangent(self, problem: Ensemble, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        cotangent = np.empty(overlaps.shape, complex)
        for target, members in _alike(problem):
            slope = 0.5 if problem.has_collapse else target._applied(overlaps[:, members])
            cotangent[:, members] = -target.sense * slope
        return cotangent

    def score(self, problem: Ensemble, overlaps: Complexes) -> Score:
        """The value that is reported is the ensemble's mean or its worst member's, as the infidelity is."""
        score = super().score(problem, overlaps)
        values = np.empty(len(overlaps))
        for target, members in _alike(problem):
            values[members] = target.values(overlaps[members], problem.has_collapse)
        mean = values @ [member.weight for member in problem.members]
        value = values[np.argmax(score.members)] if problem.score == "worst" else mean
        return replace(score, figures={self.figure: float(value)})

    def unitary_floor(self) -> float:
        if len(self.inputs) > _MOST_DIAGONALIZED:
            return 0.0
        weights = np.zeros(len(self.inputs))
        own = np.repeat(self.populations, self.size) * self._column_factors
        weights[: len(own)] = own
        highest = np.sort(weights) @ dressing.eigenvalues(self.sense * self.observable)
        return max(self.sense * self.best - float(highest), 0.0)

    def in_frame(self, generator: Sparse, start: float, end: float) -> Self:
        moved = replace(super().in_frame(generator, start, end), frame=generator).later(end)
        return moved if self.frame is None else replace(moved, frame=self.frame + generator)

    def turned(self, generator: Sparse) -> Self:
        return replace(super().turned(generator), frame=self.frame)

    def in_basis(self, start: Sparse, end: Sparse) -> Self:
        return replace(super().in_basis(start, end), observable=end @ self.observable @ end.conj().T, frame=None)

    def later(self, time: float) -> Self:
        """With the observable as the rotating frame has turned it so much later."""
        if self.frame is None:
            return self
        turn = dressing.propagator(self.frame, time)
        return replace(self, observable=turn @ self.observable @ turn.conj().T)

    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        verb, end = ("maximize", "highest") if self.sense > 0 else ("minimize", "lowest")
        summary = f"{verb} {self.name}, whose {end} eigenvalue is {round(self.best, 12) + 0:.6g}, from {labels[0]}"
        return {"kind": "observable", "summary": summary, verb: self.name, "best": self.best}

    @property
    def _column_factors(self) -> Reals:
        return np.repeat(self.factors / self.size, self.size)

    def _applied(self, kets: Complexes) -> Complexes:
        """The observable on kets that lie along the last axis, each times its factor."""
        applied = (self.observable @ kets.reshape(-1, kets.shape[-1]).T).T
        return applied.reshape(kets.shape) * self._column_factors[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorTransfer(Expectation):
    """`observable` is B/‖B‖. The inputs are the eigenvectors of A, populated by the sizes of its eigenvalues."""

    figure: ClassVar[str] = "efficiency"
    starts_from_states: ClassVar[bool] = False
    eigenvalues: Reals
    """Of A/‖A‖, one for each input."""
    sense: int = 1
    best: float = 1.0

    @property
    def factors(self) -> Reals:
        return self.eigenvalues / self.populations

    @property
    def signs(self) -> Reals:
        return np.sign(self.eigenvalues)

    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        summary = f"{labels[0]} into {self.name}"
        return {"kind": "operator", "summary": summary, "initial": labels[0], "final": self.name}


def _alike(problem: Ensemble) -> Iterator[tuple[Expectation, list[int]]]:
    """Each distinct target of the ensemble, with the positions of the members that share it."""
    positions: dict[Target, list[int]] = {}
    for position, member in enumerate(problem.members):
        positions.setdefault(member.target, []).append(position)
    return ((target, members) for target, members in positions.items() if isinstance(target, Expectation))
