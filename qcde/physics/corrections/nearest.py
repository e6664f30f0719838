"""The free corrections: the nearest gate among those that the experiment counts as equal to its target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.fidelity import Ensemble


@dataclass(frozen=True, eq=False)
class Fit:
    """For each pulse and member, F = (Σ Tr M†M + Σ |Tr gates†M|²) / (d(d+1)) over the Kraus operators M."""

    gates: Complexes
    """Each member's gate with the corrections moved onto it: after† · gate · before†."""
    infidelities: Reals
    leakages: Reals
    corrections: Callable[[int], dict[str, Any] | None]
    """Those of the pulse with this index, ready for JSON."""


def ensemble_weights(problem: Ensemble) -> Reals:
    return np.array([member.weight for member in problem.members])


def best_fit(problem: Ensemble, kraus: Complexes, weights: Reals | None = None) -> Fit:
    """One set of corrections for each pulse in `kraus`, of shape (pulses, members, operators, d, d).

    They maximize the mean fidelity under `weights`, of shape (pulses, members), and without these what
    `problem.score` says. A pulse's result does not depend on the others, and is nan if its input is.
    """
    kraus = np.ascontiguousarray(kraus, dtype=complex)
    pulses, members, operators, size, _ = kraus.shape
    rows = kraus.reshape(pulses, members, operators, size**2)
    with np.errstate(invalid="ignore", over="ignore"):
        kept = np.vecdot(rows, rows).real.sum(axis=-1)
        gates, corrections = _nearest_gates(problem, kraus, kept, weights)
        overlaps = np.vecdot(gates.reshape(pulses, members, 1, size**2), rows)
        agreement = (overlaps.real**2 + overlaps.imag**2).sum(axis=-1)
    return Fit(gates, 1 - (kept + agreement) / (size * (size + 1)), 1 - kept / size, corrections)


def _nearest_gates(
    problem: Ensemble, kraus: Complexes, kept: Reals, weights: Reals | None
) -> tuple[Complexes, Callable[[int], dict[str, Any] | None]]:
    gates = np.array([member.target.gate for member in problem.members], dtype=complex)
    if problem.up_to == "global_phase":
        return np.broadcast_to(gates, (len(kraus), *gates.shape)), lambda _: None

    from qcde.physics.corrections.newton import GateOverlap  # imports Numba

    worst = weights is None and problem.score == "worst" and len(gates) > 1
    shares = _shares(problem, worst, weights, kept.shape)
    finite: Array = np.asarray((np.abs(kept + shares) < 1e100).all(axis=1))
    if not finite.all():
        kraus = np.where(finite[:, None, None, None, None], kraus, gates[:, None])
        kept = np.where(finite[:, None], kept, 0)
        shares = np.where(finite[:, None], shares, 1 / len(gates))
    objective = GateOverlap(kraus, kept, shares, True if worst else None)
    fitted, corrections = _FITS[problem.up_to](problem.qubits, gates, objective)
    fitted[~finite] = np.nan
    return fitted, corrections


def _shares(problem: Ensemble, worst: bool, weights: Reals | None, shape: tuple[int, ...]) -> Reals:
    shares = np.empty(shape)
    shares[:] = 1 if worst else ensemble_weights(problem) if weights is None else weights
    return shares / shares.sum(axis=1, keepdims=True)


def _local_z(qubits: Sequence[str], gates: Complexes, objective: Any) -> tuple[Complexes, Any]:
    from qcde.physics.corrections.phases import best_angles, rz_diagonals

    before, after = best_angles(gates, objective)
    undone = rz_diagonals(-after)[:, :, None] * rz_diagonals(-before)[:, None, :]
    return gates * undone[:, None], lambda at: _listed(qubits, before[at].tolist(), after[at].tolist())


def _local_gates(qubits: Sequence[str], gates: Complexes, objective: Any) -> tuple[Complexes, Any]:
    from qcde.physics.corrections.two_qubits import best_local_gates

    before, after = best_local_gates(gates, objective)
    fitted = after.conj().mT[:, None] @ gates @ before.conj().mT[:, None]
    return fitted, lambda at: _listed(qubits, _factors(before[at]), _factors(after[at]))


def _perfect_entangler(_: Sequence[str], gates: Complexes, objective: Any) -> tuple[Complexes, Any]:
    from qcde.physics.corrections.two_qubits import best_entanglers

    nearest = best_entanglers(objective)
    return np.repeat(nearest[:, None], len(gates), axis=1), lambda at: {"gate": as_text(nearest[at])}


_FITS = {"local_z": _local_z, "local_gates": _local_gates, "perfect_entangler": _perfect_entangler}


def _listed(qubits: Sequence[str], before: Sequence[Any], after: Sequence[Any]) -> dict[str, Any]:
    return {"before": dict(zip(qubits, before, strict=True)), "after": dict(zip(qubits, after, strict=True))}


def _factors(product: Complexes) -> list[list[list[str]]]:
    """The two one-qubit gates, of determinant 1, whose tensor product this is up to a phase."""
    left, _, right = np.linalg.svd(product.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    factors = left[:, 0].reshape(2, 2), right[0].reshape(2, 2)
    return [as_text(factor / np.sqrt(np.linalg.det(factor))) for factor in factors]


def as_text(matrix: Array) -> list[list[str]]:
    return [[f"{entry.real}{entry.imag:+}j" for entry in row] for row in matrix.tolist()]
