"""The real coordinates in which a closed system's errors and derivatives are compared.

A small change of the final states is −i·U·K for a Hermitian K, of which each block needs only the columns of its
inputs. Scaled as here, the squared length of K's coordinates is the infidelity that it would add to a perfect
gate, except along the *gauges*: changes that the target forgives, such as a global phase or a free correction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.blocks import Block
from qcde.evaluation.fast.system import System
from qcde.physics.gates import X, Y, Z

_MOST_MIXED_LEVELS = 16


class Coordinates:
    """The rows of the Jacobian, in the order in which the tangent kernel writes them."""

    def __init__(self, system: System) -> None:
        self._blocks = system.blocks
        metric = system.problem.members[0].target.metric
        assert metric is not None
        parts = [
            _rows(block, place.start, metric.inside, metric.leaked)
            for block, place in zip(system.blocks, system.places, strict=True)
        ]
        self._entry, self._mirror, self._mirror_sign = (np.concatenate([part[k] for part in parts]) for k in range(3))
        self.scales = np.ascontiguousarray(np.concatenate([part[3] for part in parts], axis=1))
        """Of shape (members, rows)."""
        self.firsts = np.cumsum([0, *(len(part[0]) for part in parts)])[:-1].tolist()
        self._inverse_scales = np.divide(1, self.scales, out=np.zeros_like(self.scales), where=self.scales > 1e-12)

    def residual(self, carried_back: Complexes) -> Reals:
        """The r for which 2·r·J is the exact gradient, from i·U† times the cotangent of the final states."""
        parts = carried_back.view(float)
        return (parts[..., self._entry] + self._mirror_sign * parts[..., self._mirror]) * self._inverse_scales

    def of_generators(self, generators: Complexes) -> Reals:
        """From Hermitian matrices on the inputs, (..., members, gauges, inputs, inputs), to their rows."""
        pieces = []
        for block in self._blocks:
            strengths = np.linalg.norm(block.shares, axis=2, keepdims=True)
            mixing = (block.shares / np.maximum(strengths, 1e-300))[:, None]
            inner = (mixing @ generators @ mixing.conj().mT).mT
            piece = np.zeros((*inner.shape[:-1], block.size), complex)
            piece[..., : block.columns] = inner
            pieces.append(piece.reshape(*piece.shape[:-2], -1))
        return np.concatenate(pieces, axis=-1).view(float)[..., self._entry] * self.scales[:, None]


def _rows(block: Block, offset: int, inside: float, leaked: float) -> tuple[Array, ...]:
    """For each row: its place among the real and imaginary parts, that of its mirror image, the sign, the scale."""
    size = block.size
    columns = block.columns
    column, row, part = np.nonzero(np.triu(np.ones((columns, size), bool))[:, :, None] & np.ones(2, bool))
    column, row, part = (each[(row > column) | (part == 0)] for each in (column, row, part))
    mirrored = (row > column) & (row < columns)
    entry = 2 * (offset + column * size + row) + part
    mirror = np.where(mirrored, 2 * (offset + row * size + column) + part, 0)
    populations = (np.abs(block.shares) ** 2).sum(axis=2)
    both = populations[:, column] + mirrored * populations[:, np.where(mirrored, row, 0)]
    return entry, mirror, mirrored * (1.0 - 2 * part), np.sqrt(both * np.where(row < columns, inside, leaked))


class Gauges:
    """Removes the forgiven directions from a Jacobian: each member's own, and those that the ensemble shares.

    Stirring a thermal mode is forgiven exactly only at a perfect gate. Elsewhere a little of the gradient goes
    with it, which the quasi-Newton finish makes up for.
    """

    def __init__(self, system: System, coordinates: Coordinates) -> None:
        problem = system.problem
        target = system.problem.members[0].target
        self._coordinates = coordinates
        self._environment = np.eye(len(target.populations))
        self._local = _local_generators(problem.up_to, target.size)
        assert target.metric is not None
        own = np.array(
            [np.kron(a, b) for a, b in product(_hermitian_basis(len(self._environment)), target.metric.phases)]
        )
        rows = coordinates.of_generators(own[None])
        self._fixed: Reals | None = None
        if len(self._local):
            gates = np.array([member.target.gate for member in problem.members])
            # Z corrections commute with what a gate of one entry a column makes of Z, so nothing depends on them.
            if problem.up_to == "local_z" and (np.count_nonzero(np.abs(gates) > 1e-9, axis=1) == 1).all():
                self._fixed = self._shared_rows(gates[None])
        if self._fixed is not None and system.members == 1:
            rows = np.concatenate([rows, self._fixed[0]], axis=1)
            self._local = self._local[:0]
        self._own = _orthonormal(rows)

    def remove(self, jacobian: Reals, gates: Complexes | None, roots: Reals) -> None:
        """In place, from the shape (pulses, members, rows, D), already scaled by the `roots` of the weights."""
        own = self._own.astype(jacobian.dtype)
        jacobian -= own.mT @ (own @ jacobian)
        if gates is None or not len(self._local):
            return
        rows = self._shared_rows(gates) if self._fixed is None else self._fixed
        rows = (rows - rows @ self._own.mT @ self._own) * roots[:, :, None, None]
        shared = _orthonormal(rows.swapaxes(1, 2).reshape(len(rows), rows.shape[2], -1)).astype(jacobian.dtype)
        flat = jacobian.reshape(len(jacobian), -1, jacobian.shape[-1])
        flat -= shared.mT @ (shared @ flat)

    def _shared_rows(self, gates: Complexes) -> Reals:
        after = gates.conj().mT[:, :, None] @ self._local @ gates[:, :, None]
        both = np.concatenate([np.broadcast_to(self._local, after.shape), after], axis=2)
        return self._coordinates.of_generators(np.kron(self._environment, both))


def _orthonormal(rows: Reals) -> Reals:
    """Orthonormal rows with the same span, and zeros where a stack has fewer than the others."""
    squares, mixing = np.linalg.eigh(rows @ rows.mT)
    kept = squares > 1e-10 * squares[..., -1:] + 1e-24
    basis = (mixing * np.where(kept, np.abs(squares).clip(1e-300) ** -0.5, 0)[..., None, :]).mT @ rows
    return basis[..., kept.reshape(-1, kept.shape[-1]).any(axis=0), :]


def _hermitian_basis(levels: int) -> Sequence[Complexes]:
    """For what is traced out, any evolution is as good as another. With very many levels, only phases count."""
    unit = np.eye(levels)
    if levels > _MOST_MIXED_LEVELS:
        return [np.diag(row) for row in unit]
    dyads = [np.outer(a, b) for a, b in product(unit, repeat=2)]
    return [(1 + 1j) * dyad + (1 - 1j) * dyad.T for dyad in dyads]


def _local_generators(up_to: str, size: int) -> Complexes:
    paulis = {"global_phase": (), "local_z": (Z,)}.get(up_to, (X, Y, Z))
    qubits = math.ceil(math.log2(size))
    generators = [
        np.kron(np.kron(np.eye(2**qubit), pauli), np.eye(2 ** (qubits - qubit - 1)))[:size, :size]
        for qubit, pauli in product(range(qubits), paulis)
    ]
    return np.array(generators, complex).reshape(-1, size, size)
