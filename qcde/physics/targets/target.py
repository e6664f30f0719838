"""What every kind of target gives to the evaluators, the search and the diagnostics.

An evaluator propagates the columns `initial`, which are kets or, under a Lindblad equation, density matrices. It then
takes the *overlaps* z[n, r] = ⟨reader r | column n⟩ with the columns `readers`. The target turns these into an
infidelity, and gives its derivative as the *cotangent* χ for which d(infidelity) = 2·Re Σ χ*·dz. No evaluator
knows more of a target than that, except of a `Readout`, which is scored along the pulse.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.dressing import evolved
from qcde.physics.fidelity import Ensemble, Score
from qcde.physics.operators import Sparse


class Outcome(NamedTuple):
    infidelities: Reals
    """Of shape (pulses, members). They are 0 or more, and may pass 1."""
    gates: Complexes | None = None
    """Each member's gate with the best free corrections moved onto it, of shape (pulses, members, d, d)."""


class Metric(NamedTuple):
    """How a small error U → U·(1 − iK) spoils a perfect pulse, with P the projector on the d initial states.

    The infidelity is inside·‖PKP‖² + leaked·‖(1 − P)KP‖², once the `phases` are projected out of PKP.
    """

    inside: float
    leaked: float
    phases: Complexes
    """The Hermitian d×d generators that cost nothing, of shape (count, d, d)."""


class Mapped(NamedTuple):
    """Some of the target's d states, which the evolution must map coherently, and the gate between them."""

    columns: slice
    gate: Complexes


@dataclass(frozen=True, eq=False)
class Target(ABC):
    """The states that go in, and what is to become of them. All members of an ensemble have the same kind.

    `inputs` has the shape (dimension, environment, d): each of the d initial states is a mixture of kets with the
    weights `populations`. The environment counts the levels of thermal subsystems and the eigenvectors of a density
    matrix, and is 1 for pure states. `outputs` holds the wanted final states in the same way, for each state of the
    subsystems that are traced out; it has no columns if no state is wanted. Dressing and frame are applied to both.

    The methods that take a `problem` serve its whole ensemble, and may be called on any member's target.
    """

    inputs: Complexes
    populations: Reals
    outputs: Complexes
    gate: Complexes | None = None
    """The d×d unitary that should connect them, if the phases between the d states count."""
    starts_from_states: ClassVar[bool] = True
    """False if the inputs only stand for an operator, so that their populations are those of nothing real."""

    @property
    def size(self) -> int:
        """d, the number of initial states."""
        return self.inputs.shape[2]

    @property
    def kets(self) -> Complexes:
        """The inputs times the roots of their populations."""
        return self.inputs * np.sqrt(self.populations)[:, None]

    @property
    def wanted(self) -> Complexes:
        """A vector of numbers of order 1 that are close for two members only if they are asked for much the same."""
        return self.outputs.ravel() if self.gate is None else np.concatenate([self.outputs.ravel(), self.gate.ravel()])

    @property
    def signs(self) -> Reals:
        """Of each ket of the environment. They are negative only where the inputs stand for an operator."""
        return np.ones(len(self.populations))

    @property
    def watched(self) -> tuple[Sparse, ...]:
        """The operators whose expectation values along the pulse give the score, if the final states do not."""
        return ()

    def followed(self, lindblad: bool, apart: bool) -> tuple[Complexes, Reals]:
        """Columns shaped as `initial`, and the share of each in the expectation values of each initial state.

        Unless the states are wanted `apart`, their mean stands for all.
        """
        mixing = np.eye(self.size) if apart else np.full((1, self.size), 1 / self.size)
        if not lindblad:
            return as_columns(self.kets), np.kron(self.signs, mixing)
        by_state = self.kets.transpose(2, 0, 1)
        return np.tensordot((by_state * self.signs) @ by_state.conj().mT, mixing, (0, 1)), np.eye(len(mixing))

    def initial(self, lindblad: bool) -> Complexes:
        """The columns to propagate, of shape (dimension, n), or with `lindblad` (dimension, dimension, n)."""
        return dyads(self.kets, *np.diag_indices(self.size)) if lindblad else as_columns(self.kets)

    @abstractmethod
    def readers(self, lindblad: bool) -> Complexes | None:
        """The columns with which overlaps are taken, shaped as `initial`; or None for every basis state in turn."""

    def overlaps(self, final: Complexes, lindblad: bool) -> Complexes:
        """Of shape (n, readers), from the propagated columns."""
        readers = self.readers(lindblad)
        columns = final.reshape(-1, final.shape[-1]).T
        return columns if readers is None else columns @ readers.reshape(-1, readers.shape[-1]).conj()

    @abstractmethod
    def assess(self, problem: Ensemble, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        """From overlaps of shape (pulses, members, n, readers).

        Free corrections serve the mean under `member_weights`, of shape (pulses, members), or else `problem.score`.
        """

    @abstractmethod
    def cotangent(self, problem: Ensemble, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        """The derivative of each member's infidelity, in the shape of `overlaps`. `gates` are from `assess`."""

    def score(self, problem: Ensemble, overlaps: Complexes) -> Score:
        """All that is reported of one pulse, from overlaps of shape (members, n, readers)."""
        return Score.of(problem, self.assess(problem, overlaps[None]).infidelities[0])

    @abstractmethod
    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        """Plain values for `qcde check`: at least its "kind" and a "summary". `labels` name the initial states."""

    @property
    def metric(self) -> Metric | None:
        """None unless a closed system's infidelity is a sum of squares, which then is that of `residual`."""
        return None

    def residual(self, kets: Complexes, gate: Complexes | None) -> Complexes:
        """The errors of the propagated `kets`, in the shape of `inputs`. Only a target with a `metric` has them."""
        raise NotImplementedError

    def mapped(self, problem: Ensemble) -> Sequence[Mapped]:
        """What a perfect pulse must do to the states, which the diagnostics test against H. It may be nothing."""
        return ()

    def unitary_floor(self) -> float:
        """An infidelity below which no unitary evolution can get."""
        return 0.0

    def conditions(self, problem: Ensemble) -> int:
        """About how many real numbers a pulse has to get right."""
        return 1

    def in_basis(self, start: Sparse, end: Sparse) -> Self:
        """For a reduced model, whose states at the start and at the end are these matrices times the present ones."""
        inputs = _in_basis(start, self.inputs)
        outputs = _in_basis(end, self.outputs)
        return replace(self, inputs=inputs, outputs=outputs)

    def in_frame(self, generator: Sparse, start: float, end: float) -> Self:
        """The same target for exp(iG·end)·U·exp(−iG·start), the evolution U as seen in the rotating frame of G."""
        inputs = evolved(generator, start, self.inputs)
        outputs = evolved(generator, end, self.outputs)
        return replace(self, inputs=inputs, outputs=outputs)

    def turned(self, generator: Sparse) -> Self:
        """The same target for exp(−iG)·U·exp(iG), as after the virtual Zs of G."""
        return self.in_frame(generator, -1, -1)


def _in_basis(matrix: Sparse, states: Complexes) -> Complexes:
    """Made orthonormal again, if they nearly are. Dressed states lose their small parts to a projection."""
    shape = (matrix.shape[0], *states.shape[1:])
    columns = matrix @ states.reshape(len(states), states[0].size)
    left, sizes, right = np.linalg.svd(columns, full_matrices=False)
    if len(sizes) == columns.shape[1] and np.allclose(sizes, 1, atol=0.2):
        return (left @ right).reshape(shape)
    return (columns / np.linalg.norm(columns, axis=0).clip(0.5)).reshape(shape)


def as_columns(states: Complexes) -> Complexes:
    return states.reshape(len(states), -1)


def dyads(states: Complexes, left: Array, right: Array) -> Complexes:
    """The matrices |left⟩⟨right| summed over the environment, of shape (dimension, dimension, pairs)."""
    by_state = states.transpose(2, 0, 1)
    return (by_state[left] @ by_state[right].conj().mT).transpose(1, 2, 0)
