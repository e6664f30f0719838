"""A state transfer, or the mean of d transfers whose relative phases do not count.

With E the evolution, ρⱼ the initial states and |fⱼ⟩ the final ones, F = Σⱼ ⟨fⱼ|E(ρⱼ)|fⱼ⟩ / d.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.physics.fidelity import Ensemble
from qcde.physics.targets.gate import listed_outputs
from qcde.physics.targets.target import Mapped, Metric, Outcome, Target, as_columns, dyads


class Transfer(Target):
    def readers(self, lindblad: bool) -> Complexes:
        return dyads(self.outputs, *np.diag_indices(self.size)) if lindblad else as_columns(self.outputs)

    def assess(self, problem: Ensemble, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        if problem.has_collapse:
            return Outcome(1 - np.einsum("bmjj->bm", overlaps.real) / self.size)
        amplitudes = np.einsum("bmejfj->bmefj", self._by_environment(overlaps))
        return Outcome(1 - (amplitudes.real**2 + amplitudes.imag**2).sum(axis=(2, 3, 4)) / self.size)

    def cotangent(self, problem: Ensemble, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        own = np.eye(self.size, dtype=complex) / -self.size
        if problem.has_collapse:
            return np.broadcast_to(own / 2, overlaps.shape)
        return (self._by_environment(overlaps) * own[:, None]).reshape(overlaps.shape)

    @property
    def starts_mixed(self) -> bool:
        """Whether the initial state is mixed beyond the subsystems that are traced out."""
        return self.inputs.shape[1] > self.outputs.shape[1]

    @property
    def metric(self) -> Metric | None:
        own_phases = np.array([np.diag(row) for row in np.eye(self.size, dtype=complex)])
        return None if self.starts_mixed else Metric(1 / self.size, 1 / self.size, own_phases)

    def residual(self, kets: Complexes, gate: Complexes | None) -> Complexes:
        amplitudes = np.einsum("nfj,nej->fej", self.outputs.conj(), kets)
        return (kets - np.einsum("nfj,fej->nej", self.outputs, amplitudes)) / np.sqrt(self.size)

    def mapped(self, problem: Ensemble) -> Sequence[Mapped]:
        count = 0 if self.starts_mixed else self.size
        return [Mapped(slice(at, at + 1), np.ones((1, 1), complex)) for at in range(count)]

    def unitary_floor(self) -> float:
        """Only as many eigenvectors of the initial state as there are wanted states can end among them."""
        return float(np.sort(self.populations)[: -self.outputs.shape[1]].sum())

    def conditions(self, problem: Ensemble) -> int:
        return 2 * self.size

    def describe(self, problem: Ensemble, labels: Sequence[str]) -> Mapping[str, Any]:
        one = "a mixed state to a pure one" if self.starts_mixed else "one state to another"
        summary = one if self.size == 1 else f"the mean of {self.size} transfers"
        return {"kind": "transfer", "summary": summary, "mapping": listed_outputs(self, problem, labels)}

    def _by_environment(self, overlaps: Complexes) -> Complexes:
        return overlaps.reshape(*overlaps.shape[:2], *self.inputs.shape[1:], *self.outputs.shape[1:])
