"""Where a small error K can spoil the target, and how much each of its coordinates counts.

Input ψ(e, j) is the target's state j beside the state e of the thermal subsystems, which has the population p(e).
With P the projector on all of them, and `inside`, `leaked` and the phases Φ from the target's metric, the error is

    Σ p(e)·[leaked·‖Kψ‖² − (leaked − inside)·‖PKψ‖²] − inside·Σ p(e)·|Σ Φ(j, k)·⟨ψ(e′, j)|K|ψ(e, k)⟩|² / ‖Φ‖².

Without thermal subsystems that is (‖PKP‖² − |Tr PKP|²/d)/(d + 1) + ‖QKP‖²/d for a gate, and the variance of K for a
state. In the coordinates x of K it is a diagonal form less one of low rank.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.problem import Problem, Target

_NEGLIGIBLE = 1e-14


class Subspace(NamedTuple):
    """Basis states that no operator leaves, and that hold the whole of every input that touches them."""

    states: Array
    frames: Complexes
    """For each member an orthonormal basis, a state a row, whose first `inputs` span the inputs."""
    inputs: int


def subspaces_of(problem: Problem, matrices: Complexes) -> list[Subspace]:
    """`matrices`, of shape (members, terms, dimension, dimension), are all that act."""
    inputs = np.array([member.target.inputs.reshape(problem.dimension, -1) for member in problem.members])
    touched = (np.abs(inputs) > _NEGLIGIBLE).any(axis=0)
    _, labels = connected_components(matrices.any(axis=(0, 1)) | (touched @ touched.T), directed=False)
    subspaces = []
    for label in np.unique(labels[touched.any(axis=1)]):
        states = np.flatnonzero(labels == label)
        own = inputs[:, states][:, :, touched[states].any(axis=0)]
        if np.abs(own.conj().mT @ own - np.eye(own.shape[2])).max() < 1e-12:
            frames = np.linalg.qr(own, mode="complete").Q
        else:  # the states of incoherent pairs may overlap, and the error is diagonal in their mixture's eigenbasis
            populations = np.repeat(problem.members[0].target.populations, problem.members[0].target.size)
            frames = np.linalg.svd(own * np.sqrt(populations[touched[states].any(axis=0)])).U
        subspaces.append(Subspace(states, np.ascontiguousarray(frames.mT), min(own.shape[1:])))
    return subspaces


def coordinate_places(size: int, inputs: int) -> tuple[Array, Array, Array]:
    """For each coordinate of a matrix: its row, its column, and 1 if it is an imaginary part."""
    column, row, part = np.nonzero(np.triu(np.ones((inputs, size), bool))[:, :, None] & np.ones(2, bool))
    exists = (row > column) | (part == 0)
    return row[exists], column[exists], part[exists]


class ErrorMetric:
    """The error of coordinates x is |s·x|² − |F·x|², with a scale s for each and a few forgiven combinations F."""

    def __init__(self, problem: Problem, subspaces: Sequence[Subspace]) -> None:
        forms = [_form(member.target, subspaces, index) for index, member in enumerate(problem.members)]
        self._squares, forgiven = (np.array(each) for each in zip(*forms, strict=True))
        self._scales = np.sqrt(self._squares)
        scaled = forgiven[:, forgiven.any(axis=(0, 2))] / np.maximum(self._scales, 1e-150)[:, None]
        _, strengths, directions = np.linalg.svd(scaled, full_matrices=False)
        kept = strengths.max(axis=0, initial=0) > 1e-8
        strengths = strengths[:, kept, None].clip(max=1)
        directions = directions[:, kept]
        self._forgiven = strengths * directions * self._scales[:, None]
        self._removed = np.sqrt(1 - np.sqrt(1 - strengths**2)) * directions

    def apply(self, values: Reals) -> Reals:
        """The M·x for which the error is x·M·x, in place, for x of shape (..., members, coordinates)."""
        by_member = values.reshape(-1, *values.shape[-2:]).swapaxes(0, 1)
        forgiven = by_member @ self._forgiven.mT @ self._forgiven
        values *= self._squares
        by_member -= forgiven
        return values

    def root(self, values: Reals) -> Reals:
        """The rows whose squares add up to the error, for x of shape (pulses, members, modes, coordinates, columns)."""
        scaled = values * self._scales[:, None, :, None].astype(values.dtype)
        removed = self._removed[:, None].astype(values.dtype)
        scaled -= removed.mT @ (removed @ scaled)
        return scaled


def _form(target: Target, subspaces: Sequence[Subspace], member: int) -> tuple[Reals, Reals]:
    """One member's s² and F."""
    assert target.metric is not None
    inside, leaked, phases = target.metric
    phases = phases / np.linalg.norm(phases, axis=(1, 2), keepdims=True)
    first, second = np.triu_indices(len(target.populations))
    shares = np.sqrt(inside * (target.populations[first] + (first != second) * target.populations[second]))
    squares = []
    forgiven = []
    for states, frames, inputs in subspaces:
        row, column, part = coordinate_places(len(states), inputs)
        amplitudes = np.einsum("ax,xej->eaj", frames[member].conj(), target.inputs[states])
        amplitudes[np.abs(amplitudes) < _NEGLIGIBLE] = 0
        held = np.einsum("e,eaj->a", target.populations, np.abs(amplitudes) ** 2)
        squares.append((held[column] + (row > column) * held[row]) * np.where(row < inputs, inside, leaked))
        # The forgiven number is Tr(K·T), with T = Σ Φ(j, k)·|ψ(e, k)⟩⟨ψ(e′, j)|.
        dyads = amplitudes[first, None] @ phases.mT @ amplitudes[second, None].conj().mT
        below = dyads[..., row, column] * (row > column)
        above = dyads[..., column, row]
        traces = np.where(part, 1j * (above - below), above + below) * shares[:, None, None]
        forgiven.append(np.concatenate([traces.real, traces.imag]).reshape(-1, len(row)))
    return np.concatenate(squares), np.hstack(forgiven)
