"""What H says of its controls: what each drives, with which sign of Q, and what a frame shift can rotate."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from qcde.arrays import Array, Complexes
from qcde.physics.operators import matrix_at
from qcde.physics.problem import Member, Problem
from qcde.pulses.control import Control
from qcde.scalar import TIME

TOLERANCE = 1e-9


class RaisingDrive(NamedTuple):
    """An IQ control that raises one subsystem with I + iQ (`sign` +1) or with I − iQ (`sign` −1)."""

    subsystem: str
    sign: int
    is_qubit_drive: bool
    """Whether it couples levels 0 and 1."""


class Hamiltonian:
    """One member's H, evaluated at generic values of the controls."""

    def __init__(self, problem: Problem, member: Member) -> None:
        self._problem = problem
        self._member = member
        self._terms = member.model.hamiltonian
        self.shape = tuple(problem.levels.values())
        self.subsystems = tuple(problem.levels)
        self.size = int(np.prod(self.shape))
        shares = 0.55 + 0.3 * np.random.default_rng(0).random(len(problem.controls))
        self._probe = {c.name: _inside(c, share) for c, share in zip(problem.controls, shares, strict=True)}

    @property
    def depends_on_time(self) -> bool:
        return any(TIME in term.coefficient.variables for term in self._terms)

    def levels_of(self, states: Array) -> Array:
        """The level of every subsystem in each state, of shape (subsystems, states)."""
        return np.array(np.unravel_index(states, self.shape))

    def matrix(self, changes: Mapping[str, complex] | None = None) -> Any:
        """H at the probe, with some controls at other values."""
        values = self._variables(self._probe | dict(changes or {}))
        return matrix_at(self._terms, values, self.size)

    def entry(self, row: int, column: int, controls: Mapping[str, Array]) -> Complexes:
        """⟨row|H|column⟩ for each sample of the controls."""
        values = self._variables(controls)
        weights = [(term.coefficient, term.matrix[row, column]) for term in self._terms]
        parts = [coefficient.evaluate(values) * weight for coefficient, weight in weights if weight]
        return sum(parts, np.zeros(len(next(iter(controls.values()))), complex))

    def acts_on(self, control: Control) -> set[str]:
        """The subsystems whose levels the control changes."""
        rows, columns = entries(self._effect(control, 0.9))
        changed = (self.levels_of(rows) != self.levels_of(columns)).any(axis=1)
        return {name for name, changes in zip(self.subsystems, changed, strict=True) if changes}

    def is_linear(self, control: Control) -> bool:
        return _is_close(2 * self._effect(control, 0.95), self._effect(control, 0.9), 1e-6)

    @cached_property
    def drives(self) -> dict[str, RaisingDrive]:
        """The IQ controls that visibly are drives, by name."""
        found = {c.name: self._drive(c) for c in self._problem.controls if c.iq}
        return {name: drive for name, drive in found.items() if drive}

    @cached_property
    def qubit_subsystems(self) -> dict[str, str]:
        """For each of the target's qubits that is levels 0 and 1 of a subsystem, that subsystem."""
        qubits = self._problem.qubits
        inputs = self._member.target.inputs
        levels = self.levels_of(np.abs(inputs[:, 0]).argmax(axis=0))
        bits = [np.arange(inputs.shape[2]) >> k & 1 for k in reversed(range(len(qubits)))]
        return {
            qubit: subsystem
            for qubit, bit in zip(qubits, bits, strict=True)
            for subsystem, level in zip(self.subsystems, levels, strict=True)
            if np.array_equal(bit, level)
        }

    def rotates_with_drives(self, subsystems: Collection[str]) -> bool:
        """Whether shifting the phase of some subsystems' drives is the same as rotating them all about Z."""
        angle = 0.7
        drives = {name: d.sign for name, d in self.drives.items() if d.subsystem in subsystems}
        shifted = {name: self._probe[name] * np.exp(1j * sign * angle) for name, sign in drives.items()}
        is_rotated = np.array([name in subsystems for name in self.subsystems])
        rotation = np.exp(1j * angle * (is_rotated @ self.levels_of(np.arange(self.size))))
        rotated = self.matrix().multiply(rotation[:, None]).multiply(rotation.conj())
        return _is_close(rotated, self.matrix(shifted), TOLERANCE)

    def _drive(self, control: Control) -> RaisingDrive | None:
        by_i, by_q = (
            self.matrix({control.name: step * control.high}) - self.matrix({control.name: 0}) for step in (0.5, 0.5j)
        )
        rows, columns = entries(by_i)
        is_rising = rows > columns
        rows = rows[is_rising]
        columns = columns[is_rising]
        steps = self.levels_of(rows) - self.levels_of(columns)
        moved = np.flatnonzero(np.abs(steps).sum(axis=1))
        if not len(moved) or (np.count_nonzero(steps, axis=0) != 1).any():
            return None
        i = by_i[rows, columns]
        q = by_q[rows, columns]
        # With crosstalk a drive reaches several subsystems, and belongs to the one that it drives hardest.
        main = max(moved, key=lambda k: np.abs(i[steps[k] != 0]).max())
        sign = next((s for s in (1, -1) if np.allclose(q, 1j * s * i, rtol=1e-6, atol=0)), None)
        is_qubit_drive = bool(((self.levels_of(rows)[main] == 1) & (steps[main] == 1)).any())
        return RaisingDrive(self.subsystems[main], sign, is_qubit_drive) if sign else None

    def _effect(self, control: Control, factor: float) -> Any:
        return self.matrix({control.name: factor * self._probe[control.name]}) - self.matrix()

    def _variables(self, controls: Mapping[str, Any]) -> dict[str, Any]:
        values: dict[str, Any] = {TIME: 0.377 * self._problem.grid.duration}
        for control in self._problem.controls:
            value = controls[control.name]
            values |= dict(zip(control.channels, (np.real(value), np.imag(value)), strict=False))
        return values


def entries(matrix: Any) -> tuple[Array, Array]:
    """The rows and columns where a matrix is more than rounding error."""
    found = coo_array(matrix)
    is_real = np.abs(found.data) > TOLERANCE * np.abs(found.data).max(initial=0)
    return found.row[is_real], found.col[is_real]


def _inside(control: Control, share: float) -> complex:
    if control.iq:
        return complex(share * control.high * np.exp(1j * share))
    return control.low + share * (control.high - control.low)


def _is_close(first: Any, second: Any, tolerance: float) -> bool:
    return bool(abs(first - second).max() <= tolerance * abs(second).max())
