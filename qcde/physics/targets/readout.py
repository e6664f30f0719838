"""A measurement that is to tell two states apart by the field that they send to an amplifier.

With L the operator of that field, η the efficiency, and the integral over the pulse and its padding:

    snr² = 2η ∫ |⟨L⟩₀(t) − ⟨L⟩₁(t)|² dt            infidelity = ½·erfc(snr/2) + ½·flips

The first term is the overlap of two Gaussian distributions of the signal, after integration with the matched weights
⟨L⟩₀ − ⟨L⟩₁. `flips` is the probability of having left the starting state by the end, as a mean over the two.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import erfc

from qcde.arrays import Complexes, Reals
from qcde.physics.dressing import propagator
from qcde.physics.fidelity import Ensemble, Score, counted_weights
from qcde.physics.operators import Sparse
from qcde.physics.problem import Problem
from qcde.physics.targets.target import Outcome, Target


@dataclass(frozen=True, eq=False, kw_only=True)
class Readout(Target):
    """The first half of the inputs is the first state beside each state of the spectators, and the second the other.

    It is scored from *paths* of shape (..., members, initial states, operators, times): the expectation values of
    `watched`, which may be followed by those of other operators.
    """

    signal: Sparse
    staying: tuple[Sparse, Sparse]
    """The projectors on the two states, whatever the other subsystems do."""
    efficiency: float
    names: tuple[str, str]
    signal_text: str

    @property
    def watched(self) -> tuple[Sparse, ...]:
        return (self.signal, *self.staying)

    @property
    def wanted(self) -> Complexes:
        return np.zeros(1, complex)

    def readers(self, lindblad: bool) -> None:
        return None

    def assess(self, problem: Ensemble, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        raise NotImplementedError("a readout is scored along the pulse, and not from its final states")

    def cotangent(self, problem: Ensemble, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        raise NotImplementedError("a readout is scored along the pulse, and not from its final states")

    def in_frame(self, generator: Sparse, start: float, end: float) -> Self:
        """The signal stays, since no frame changes how far apart two signals are."""
        turn = propagator(generator, end)
        first, second = (turn @ each @ turn.conj().T for each in self.staying)
        return replace(super().in_frame(generator, start, end), staying=(first, second))

    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        summary = f"tell {' from '.join(self.names)} by {self.signal_text}, at an efficiency of {self.efficiency:g}"
        return {"kind": "readout", "summary": summary, "distinguish": list(self.names), "efficiency": self.efficiency}


def by_state(paths: Complexes) -> Complexes:
    """The paths of the two states, each as the mean over the spectators."""
    return paths.reshape(*paths.shape[:-3], 2, -1, *paths.shape[-2:]).mean(axis=-3)


def separation(paths: Complexes) -> Complexes:
    """⟨L⟩₀ − ⟨L⟩₁, of shape (..., members, times)."""
    signals = by_state(paths[..., :1, :])
    return signals[..., 0, 0, :] - signals[..., 1, 0, :]


def flips(paths: Complexes) -> Reals:
    """From each of the two states, of shape (..., members, 2)."""
    return 1 - by_state(paths[..., -1:])[..., [0, 1], [1, 2], 0].real


def snr_factors(problem: Problem) -> Reals:
    """For each member, snr² over the mean in time of the squared separation."""
    span = problem.grid.duration + 2 * problem.grid.padding
    return 2 * span * np.array([each.target.efficiency for each in problem.members])  # type: ignore[attr-defined]


def assignment_errors(snr: Reals, flipped: Reals) -> Reals:
    """The probability that each of the two states is read as the other. Their mean is the infidelity."""
    return (erfc(snr / 2)[..., None] + flipped) / 2


def readout_score(problem: Problem, mean_squares: Reals, flipped: Reals) -> Score:
    """From each member's mean squared separation and its `flips`. The figures count the members as the score does."""
    snr = np.sqrt(snr_factors(problem) * mean_squares)
    errors = assignment_errors(snr, flipped.clip(0))
    score = Score.of(problem, errors.mean(axis=1))
    weights = counted_weights(problem, score.members)
    figures = {
        "snr": float(weights @ snr),
        "flips": float(weights @ flipped.clip(0).mean(axis=1)),
        "assignment_errors": (weights @ errors).tolist(),
    }
    return replace(score, figures=figures)
