"""Corrections that are given, as they are in a laboratory, and not fitted anew to each evolution.

A pulse with the corrections A after it and B before it makes the gate V if the evolution is A†·V·B†. As plain numbers,
the correction of one qubit is the angle of RZ, or for any one-qubit gate the quaternion q of

    (q₀ − i·(q₁X + q₂Y + q₃Z)) / |q|
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.physics.corrections.nearest import as_text
from qcde.physics.fidelity import ensemble_cost
from qcde.physics.gates import X, Y, Z, rotation
from qcde.physics.problem import Problem

_WHEN = ("before", "after")
_QUATERNIONS = np.array([np.eye(2), -1j * X, -1j * Y, -1j * Z])


def with_corrections_held(problem: Problem, corrections: Mapping[str, Any] | None) -> Problem:
    """The problem that has no free corrections, and scores a pulse as it is played with these."""
    if not corrections:
        return problem
    members = (
        replace(member, target=replace(member.target, gate=gate))
        for member, gate in zip(problem.members, _uncorrected_gates(problem, corrections), strict=True)
    )
    return replace(problem, members=tuple(members), up_to="global_phase")


def correction_matrix(problem: Problem, by_qubit: Mapping[str, Any]) -> Complexes:
    """The "before" or the "after" of a score's corrections, as one matrix on the target's states."""
    listed = [by_qubit[qubit] for qubit in problem.qubits]
    return reduce(np.kron, [np.array(each, complex) if np.ndim(each) else rotation(Z, each) for each in listed])


def as_numbers(problem: Problem, corrections: Mapping[str, Any] | None) -> Reals:
    """The angles or the quaternions of all qubits, in one vector."""
    listed = [corrections[when][qubit] for when in _WHEN for qubit in problem.qubits] if corrections else []
    if problem.up_to != "local_gates":
        return np.array(listed, float)
    return np.einsum("kab,nab->nk", _QUATERNIONS.conj(), np.array(listed, complex)).real.ravel() / 2


def from_numbers(problem: Problem, numbers: Reals) -> dict[str, Any] | None:
    """The corrections as a result lists them."""
    if not len(numbers):
        return None
    is_matrix = problem.up_to == "local_gates"
    listed = map(as_text, _one_qubit_gates(problem, numbers)) if is_matrix else iter(numbers.tolist())
    return {when: {qubit: next(listed) for qubit in problem.qubits} for when in _WHEN}


def held_infidelity(problem: Problem, kraus: Complexes, numbers: Reals) -> float:
    """Of Kraus operators of shape (members, operators, d, d), with these corrections."""
    size = kraus.shape[-1]
    before, after = (reduce(np.kron, each) for each in np.split(_one_qubit_gates(problem, numbers), 2))
    gates = np.array([member.target.gate for member in problem.members])
    traces = np.einsum("mab,mkab->mk", gates.conj(), after @ kraus @ before)
    kept = (np.abs(kraus) ** 2).sum(axis=(1, 2, 3))
    return float(ensemble_cost(problem, 1 - (kept + (np.abs(traces) ** 2).sum(axis=1)) / (size * (size + 1))))


def nearest_best_numbers(problem: Problem, kraus: Complexes, guess: Reals) -> Reals:
    """The best corrections near a guess.

    Many corrections serve one gate equally well: a Z rotation can go before a CZ or after it. A local descent keeps the
    choice that the guess has made, so that corrections which follow each other can be interpolated.
    """
    from scipy.optimize import minimize

    return minimize(lambda numbers: held_infidelity(problem, kraus, numbers), guess, options={"gtol": 1e-7}).x


def _one_qubit_gates(problem: Problem, numbers: Reals) -> Complexes:
    if problem.up_to == "local_gates":
        quaternions = numbers.reshape(-1, 4)
        return np.tensordot(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True), _QUATERNIONS, 1)
    return np.exp(-0.5j * np.multiply.outer(numbers, Z)) * np.eye(2)


def _uncorrected_gates(problem: Problem, corrections: Mapping[str, Any]) -> Complexes:
    if "gate" in corrections:
        return np.array([corrections["gate"]] * len(problem.members), complex)
    before, after = (correction_matrix(problem, corrections[when]) for when in _WHEN)
    return after.conj().T @ np.array([member.target.gate for member in problem.members]) @ before.conj().T
