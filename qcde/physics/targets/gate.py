"""A gate V on d states, scored by the average gate fidelity with leakage counted as error.

With M the Kraus operators of the evolution on those states (Pedersen, Møller and Mølmer, Phys. Lett. A 367, 47):

    F = Σ (Tr M†M + |Tr V†M|²) / (d(d + 1))

The free corrections are at their optimum, so to first order they add nothing to the derivative.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.corrections.nearest import best_fit, ensemble_weights
from qcde.physics.fidelity import Ensemble, Score, kraus_from_channel
from qcde.physics.states import label_of, largest_amplitudes
from qcde.physics.targets.target import Mapped, Metric, Outcome, Target, as_columns, dyads

MOST_LISTED = 16


@dataclass(frozen=True, eq=False)
class Gate(Target):
    """Under a Lindblad equation the matrices |i⟩⟨j| with i ≤ j are propagated, and read with every |a⟩⟨b|."""

    gate: Complexes
    name: str = "a matrix"
    mirrored: bool = False
    """Whether `gate` is the mirror image Z·V*·Z of the gate V that has this name."""

    def initial(self, lindblad: bool) -> Complexes:
        return dyads(self.kets, *np.triu_indices(self.size)) if lindblad else as_columns(self.kets)

    def readers(self, lindblad: bool) -> Complexes:
        every_pair = np.divmod(np.arange(self.size**2), self.size) if lindblad else None
        return as_columns(self.outputs) if every_pair is None else dyads(self.outputs, *every_pair)

    def assess(self, problem: Ensemble, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        fit = best_fit(problem, kraus_operators(problem, overlaps), member_weights)
        return Outcome(fit.infidelities, fit.gates)

    def cotangent(self, problem: Ensemble, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        assert gates is not None
        d = self.size
        ideal = gates.mT
        if problem.has_collapse:
            i, j = np.triu_indices(d)
            images: Array = ideal[:, :, i, :, None] * ideal[:, :, j, None, :].conj()
            images[:, :, i == j] = (images[:, :, i == j] + np.eye(d)) / 2  # the others stand for their adjoints too
            images /= -d * (d + 1)
            return images.reshape(overlaps.shape)
        amplitudes = _by_environment(overlaps, d)
        ideal = ideal[:, :, None, :, None, :]
        traces = (amplitudes * ideal.conj()).sum(axis=(3, 5), keepdims=True)
        return ((amplitudes + traces * ideal) * (-1 / (d * (d + 1)))).reshape(overlaps.shape)

    def score(self, problem: Ensemble, overlaps: Complexes) -> Score:
        return score_gates(problem, kraus_operators(problem, overlaps[None])[0])

    @property
    def metric(self) -> Metric:
        return Metric(1 / (self.size + 1), 1 / self.size, np.eye(self.size, dtype=complex)[None])

    def residual(self, kets: Complexes, gate: Complexes | None) -> Complexes:
        assert gate is not None
        kraus = np.einsum("nfa,nej->feaj", self.outputs.conj(), kets)
        ideal = np.einsum("feaj,aj->fe", kraus, gate.conj())[:, :, None, None] * gate / self.size
        kept, wrong = (np.einsum("nfa,feaj->nej", self.outputs, each) for each in (kraus, kraus - ideal))
        return (kets - kept) / np.sqrt(self.size) + wrong / np.sqrt(self.size + 1)

    def mapped(self, problem: Ensemble) -> Sequence[Mapped]:
        return [Mapped(slice(self.size), self.gate)]

    def conditions(self, problem: Ensemble) -> int:
        by_freedom = {
            "global_phase": self.size**2 - 1,
            "local_z": self.size**2 - 1 - 2 * len(problem.qubits),
            "local_gates": 3,
            "perfect_entangler": 1,
        }
        return by_freedom[problem.up_to]

    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        finals = () if problem.up_to == "perfect_entangler" else self.gate.T[:MOST_LISTED]
        where = f"{', '.join(problem.qubits)} ({self.size} states)" if problem.qubits else f"{self.size} states"
        return {
            "kind": "gate",
            "gate": self.name,
            "mirrored": self.mirrored,
            "summary": f"{'the mirror image of ' * self.mirrored}{self.name} on {where}",
            "mapping": [
                {"initial": label, "final": largest_amplitudes(final, labels.__getitem__)}
                for label, final in zip(labels, finals, strict=False)
            ],
        }


class CoherentPairs(Gate):
    """Initial and final states whose relative phases count: the identity gate between two bases."""

    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        summary = f"{self.size}, scored as one gate"
        return {"kind": "pairs", "summary": summary, "mapping": listed_outputs(self, problem, labels)}


def listed_outputs(target: Target, problem: Ensemble, labels: Sequence[str]) -> list[dict[str, Any]]:
    """The first few initial states, each with the largest amplitudes of the state that it should become."""
    return [
        {"initial": label, "final": largest_amplitudes(final, lambda index: label_of(index, problem.levels))}
        for label, final in zip(labels[:MOST_LISTED], target.outputs[:, 0].T, strict=False)
    ]


def kraus_operators(problem: Ensemble, overlaps: Complexes) -> Complexes:
    """From a gate's overlaps, its Kraus operators on the d states, of shape (pulses, members, operators, d, d)."""
    d = problem.members[0].target.size
    batch = overlaps.shape[:2]
    if not problem.has_collapse:
        operators = _by_environment(overlaps, d).transpose(0, 1, 2, 4, 5, 3)
        return np.ascontiguousarray(operators).reshape(*batch, -1, d, d)
    i, j = np.triu_indices(d)
    images = overlaps.reshape(*batch, -1, d, d)
    channel = np.empty((*batch, d, d, d, d), complex)
    channel[:, :, j, i] = images.conj().mT
    channel[:, :, i, j] = images
    return kraus_from_channel(channel)


def score_gates(problem: Ensemble, kraus: Complexes) -> Score:
    """The score of Kraus operators of shape (members, operators, d, d)."""
    fit = best_fit(problem, kraus[None])
    leakage = float(np.maximum(fit.leakages[0] @ ensemble_weights(problem), 0))
    finite = np.all(np.isfinite(fit.infidelities))
    return Score.of(problem, fit.infidelities[0], leakage, fit.corrections(0) if finite else None)


def _by_environment(overlaps: Complexes, d: int) -> Complexes:
    pulses, members, inputs, readers = overlaps.shape
    return overlaps.reshape(pulses, members, inputs // d, d, readers // d, d)
