"""The few directions in which a pulse of many numbers can change its gate, and pulses that move along them.

Near a gate the model's infidelity is |r(x)|², with the residual r. Its Hessian 2·JᵀJ has rank d² − 1 at most for a
closed set of d states, however many numbers x has (Ho, Dominy and Rabitz, Phys. Rev. A 79, 013422). With the
singular values J = U·Σ·Vᵀ, an *offset* w of one entry a direction stands for the step

    δ = V·(Σ² + λ)^(−1/2)·w

which adds |w|² to the infidelity along a strong direction, and stays short along a weak one, where σ² < λ. A straight
step also moves the gate at second order, by more than the error that is sought. So each step is corrected in the
model, by damped Gauss-Newton iterations, until r has changed by J·δ and by nothing else. The same iterations bring
it back inside the limits that the box does not hold by itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qcde.arrays import Reals
from qcde.objective.term import Rows
from qcde.search.calibration.gate_model import GateModel

_WEAK = (0.018, 0.025, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3)
"""The values of √λ to choose from, as shares of the largest singular value."""
_USUAL_MISS = 0.08
_MOST_MISS = 0.2
"""What the corrections may leave of the error of a step, as a share of its offset: in the mean, and at most."""
_TRIAL_PAIRS = 8
_SHORTENINGS = 3
_SHORTENING = 0.6
_NEGLIGIBLE = 0.01
"""A direction is left out if its singular value is under this share of the largest."""
_CORRECTIONS = 3
_CONSTRAINED_CORRECTIONS = 6
_ROUNDINGS = 48
"""Of so many ways to round the estimate to bits, the one that changes its gate least is taken."""
_CORRECTION_DAMPING = 0.1
"""As a share of λ."""


def sensitive_errors(model: GateModel, x: Reals) -> Reals:
    """The columns of U that count at `x`: the errors of the gate that a change of the pulse can mend."""
    errors, strengths, _ = np.linalg.svd(model.linearize(x[None])[1][0], full_matrices=False)
    return errors[:, strengths > _NEGLIGIBLE * strengths[0]]


@dataclass(frozen=True, eq=False)
class Directions:
    """Coordinates around the vector `centre`."""

    model: GateModel
    centre: Reals
    residual: Reals
    errors: Reals
    """The error of the gate that each coordinate makes, as orthonormal columns (rows, directions)."""
    steps: Reals
    """δ for a unit of each coordinate, of shape (directions, D)."""
    changes: Reals
    """J·δ for the same, of shape (directions, rows)."""
    damping: float
    """λ."""

    @classmethod
    def chosen(cls, model: GateModel, centre: Reals, radius: float) -> Directions:
        """With the least λ at which the corrections succeed for offsets of this length."""
        errors = sensitive_errors(model, centre)
        strongest = np.linalg.norm(model.linearize(centre[None])[1][0], 2)
        trials = np.random.default_rng(0).standard_normal((_TRIAL_PAIRS, errors.shape[1]))
        trials *= radius / np.linalg.norm(trials, axis=1, keepdims=True)
        for share in _WEAK:
            directions = cls.at(model, centre, errors, (share * strongest) ** 2)
            if directions._corrected(np.vstack([trials, -trials]))[1].mean() <= _USUAL_MISS * radius:
                break
        return directions

    @classmethod
    def at(cls, model: GateModel, centre: Reals, errors: Reals, damping: float) -> Directions:
        """Each coordinate keeps the meaning that it had with `errors`, so that earlier readings remain of use."""
        (residual,), (jacobian,) = model.linearize(centre[None])
        left, strengths, right = np.linalg.svd(jacobian, full_matrices=False)
        count = errors.shape[1]
        # The orthogonal Procrustes problem: the turn of the new singular vectors that is nearest to the old ones.
        before, _, after = np.linalg.svd(left[:, :count].T @ errors)
        turn = before @ after
        steps = turn.T @ (right[:count] / np.sqrt(strengths[:count, None] ** 2 + damping))
        return cls(model, centre, residual, left[:, :count] @ turn, steps, steps @ jacobian.T, damping)

    @property
    def curvature(self) -> Reals:
        """The matrix C for which an offset w adds w·C·w to the infidelity of a perfect gate."""
        return self.changes @ self.changes.T

    def moved(self, offsets: Reals) -> tuple[Reals, Reals]:
        """The vectors (groups, pulses, D) at the offsets (groups, pulses, directions), and the offsets as taken.

        Where a limit or the model's curvature defeats the corrections, all offsets of that group are shortened alike.
        A group that still passes a limit of `[[avoid]]` by more than the centre does stays at the centre.
        """
        offsets, vectors = offsets.copy(), np.empty((*offsets.shape[:2], len(self.centre)))
        again = np.arange(len(offsets))
        allowed = self.model.violations(self.centre[None])
        for attempt in range(_SHORTENINGS + 1):
            offsets[again] *= _SHORTENING if attempt else 1
            flat = offsets[again].reshape(-1, len(self.steps))
            x, misses = self._corrected(flat)
            vectors[again] = x.reshape(len(again), -1, len(self.centre))
            is_last = attempt == _SHORTENINGS
            failed = self.model.violations(x) > allowed
            failed |= (misses > _MOST_MISS * np.linalg.norm(flat, axis=1)) & (not is_last)
            again = again[failed.reshape(len(again), -1).any(axis=1)]
            if not again.size:
                break
        vectors[again] = self.centre
        offsets[again] = 0
        return vectors, offsets

    def rounded(self, x: Reals) -> tuple[Reals, float]:
        """A vector within a bit of `x` whose gate suffers little from rounding, and the infidelity that this adds."""
        model = self.model
        quantum = self.model.space.quantum
        if not quantum.any():
            return x, 0.0
        dither = np.random.default_rng(0).uniform(-0.25, 0.25, (_ROUNDINGS, len(x))) * quantum
        tried = np.clip(np.vstack([x, x + dither]), -1, 1)
        added = ((model.played_residuals(tried) - model.linearize(x[None]).residual) ** 2).sum(axis=1)
        best = np.lexsort((added, model.violations(tried)))[0]
        return tried[best], float(added[best])

    def _corrected(self, offsets: Reals) -> tuple[Reals, Reals]:
        """The vectors, which lie in the box, and by how much the residual of each misses the wanted one."""
        x = np.clip(self.centre + offsets @ self.steps, -1, 1)
        wanted = self.residual + offsets @ self.changes
        for _ in range(_CONSTRAINED_CORRECTIONS if self.model.has_constraints else _CORRECTIONS):
            residual, jacobian = self.model.linearize(x)
            gate = Rows((residual - wanted) @ self.errors, self.errors.T @ jacobian)
            x = np.clip(x + self._correction(x, [gate, *self.model.limit_rows(x)]), -1, 1)
        repaired = self.model.space.repaired(x)
        return repaired, np.linalg.norm(wanted - self.model.linearize(repaired).residual, axis=1)

    def _correction(self, x: Reals, parts: list[Rows]) -> Reals:
        """Numbers on a face of the box stay there, and the others make up for them."""
        residual, jacobian = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        jacobian = jacobian * (np.abs(x) < 1)[:, None]
        gram = jacobian @ jacobian.mT + _CORRECTION_DAMPING * self.damping * np.eye(residual.shape[1])
        return -(jacobian.mT @ np.linalg.solve(gram, residual[:, :, None]))[:, :, 0]
