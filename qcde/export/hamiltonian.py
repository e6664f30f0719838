"""What H says of its controls: what each drives, at which frequency and phase, and what a frame shift can rotate."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes
from qcde.physics.operators import Operator, idle_point, matrix_at
from qcde.physics.problem import Member, Problem
from qcde.physics.rotating import harmonics, rotated_hamiltonian
from qcde.pulses.control import Control
from qcde.scalar import TIME, Scalar

TOLERANCE = 1e-9
_FAR = 10
"""A part of H is counter-rotating if it is this many times further from resonance than its measure."""


class RaisingDrive(NamedTuple):
    """An IQ control Ω that enters H as Ω·exp(i·axis − i·carrier·t)·a† + h.c., or with `sign` −1 as its conjugate."""

    subsystem: str
    sign: int
    carrier: float
    axis: float
    is_qubit_drive: bool
    """Whether it couples levels 0 and 1."""
    is_real_signal: bool
    """Whether H has its counter-rotating part too, and so is written in the laboratory's frame."""


class _Tone(NamedTuple):
    """amplitude·exp(i·frequency·t)·matrix."""

    frequency: float
    amplitude: Scalar
    matrix: Any
    is_trimmed: bool = False

    def mirrors(self, other: _Tone) -> bool:
        """Whether the two can be the halves of one real signal."""
        is_opposite = abs(self.frequency + other.frequency) < TOLERANCE * abs(self.frequency)
        return is_opposite and not self.amplitude.variables.isdisjoint(other.amplitude.variables)


class Hamiltonian:
    """One member's H in the frame in which it was written, with no counter-rotating part, at generic controls."""

    def __init__(self, problem: Problem, member: Member) -> None:
        self._problem = problem
        self._member = member
        self.shape = tuple(problem.levels.values())
        self.subsystems = tuple(problem.levels)
        self.size = int(np.prod(self.shape))
        shares = 0.55 + 0.3 * np.random.default_rng(0).random(len(problem.controls))
        self._probe = {c.name: _inside(c, share) for c, share in zip(problem.controls, shares, strict=True)}
        self._time = 0.377 * problem.grid.duration
        model = member.model
        written = model.hamiltonian if model.frame is None else rotated_hamiltonian(model.hamiltonian, -model.frame)
        self.depends_on_time = any(TIME in term.coefficient.variables for term in written)
        self._tones = list(self._near_resonance(written))

    def levels_of(self, states: Array) -> Array:
        """The level of every subsystem in each state, of shape (subsystems, states)."""
        return np.array(np.unravel_index(states, self.shape))

    def matrix(self, changes: Mapping[str, complex] | None = None) -> Any:
        """H at the probe, with some controls at other values."""
        values = self._variables(self._probe | dict(changes or {}))
        with np.errstate(all="ignore"):
            parts = [complex(self._weight(tone, values)) * tone.matrix for tone in self._tones]
        return sum(parts, csr_array((self.size, self.size), dtype=complex))

    def entry(self, row: int, column: int, controls: Mapping[str, Array]) -> Complexes:
        """⟨row|H|column⟩ for each sample of the controls."""
        values = self._variables(controls)
        parts = [self._weight(tone, values) * entry for tone in self._tones if (entry := tone.matrix[row, column])]
        return sum(parts, np.zeros(len(next(iter(controls.values()))), complex))

    def acts_on(self, control: Control) -> set[str]:
        """The subsystems whose levels the control changes."""
        steps = self._steps(*entries(self._effect(control, 0.9)))
        return {name for name, own in zip(self.subsystems, steps, strict=True) if own.any()}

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
        target = self._member.target
        if not qubits:
            return {}
        ends = [self.levels_of(np.abs(kets[:, 0]).argmax(axis=0)) for kets in (target.inputs, target.outputs)]
        states = np.arange(target.size)
        found = {}
        for k, qubit in enumerate(reversed(qubits)):
            # Setting its bit must raise one subsystem from 0 to 1, and change no other.
            changes = np.hstack([levels - levels[:, states & ~(1 << k)] for levels in ends])
            (moved,) = np.nonzero(changes.any(axis=1))
            if len(moved) == 1 and all(np.array_equal(levels[moved[0]], states >> k & 1) for levels in ends):
                found[qubit] = self.subsystems[moved[0]]
        return dict(reversed(found.items()))

    @cached_property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """For each subsystem, all that share its frame: H exchanges their excitations, or one drive reaches them."""
        reached = [self.acts_on(control) for control in self._problem.controls if control.name in self.drives]
        by_drives = np.array([[name in names for names in reached] for name in self.subsystems], bool)
        together = np.hstack([self._steps(*entries(self.matrix())) != 0, by_drives])
        labels = connected_components(together @ together.T)[1]
        names = np.array(self.subsystems)
        return {
            name: tuple(names[labels == label].tolist()) for name, label in zip(self.subsystems, labels, strict=True)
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

    def _near_resonance(self, hamiltonian: Operator) -> Iterator[_Tone]:
        """Without the mirror frequency of a real signal, and without a coupling's part that excites both sides."""
        energies = matrix_at(hamiltonian, idle_point(self._problem.controls), self.size).diagonal().real
        tones = [
            _Tone(frequency, amplitude, csr_array(factor * term.matrix))
            for term in hamiltonian
            for frequency, factor, amplitude in harmonics(term.coefficient)
        ]
        for tone in tones:
            rows, columns = tone.matrix.nonzero()
            if not len(rows):
                continue
            values = tone.matrix[rows, columns]
            gaps = energies[rows] - energies[columns]
            if tone.frequency or tone.amplitude.variables:
                mirrored = sum(abs(other.matrix[rows, columns]) for other in tones if tone.mirrors(other))
                is_far = (mirrored > 0) & (np.abs(gaps + tone.frequency) > _FAR * np.abs(gaps - tone.frequency))
            else:
                steps = self._steps(rows, columns)
                excites_both = (np.count_nonzero(steps, axis=0) > 1) & (steps.sum(axis=0) != 0)
                is_far = excites_both & (np.abs(gaps) > _FAR * np.abs(tone.amplitude.evaluate({}) * values))
            kept = csr_array((values * ~is_far, (rows, columns)), shape=tone.matrix.shape)
            yield tone._replace(matrix=kept, is_trimmed=bool(is_far.any()))

    def _drive(self, control: Control) -> RaisingDrive | None:
        off = self.matrix({control.name: 0})
        by_i = self.matrix({control.name: 0.5 * control.high}) - off
        by_q = self.matrix({control.name: 0.5j * control.high}) - off
        rows, columns = entries(by_i)
        rows, columns = np.array([rows, columns])[:, rows > columns]
        steps = self._steps(rows, columns)
        if not len(rows) or (np.count_nonzero(steps, axis=0) != 1).any():
            return None
        i = by_i[rows, columns]
        # With crosstalk a drive reaches several subsystems, and belongs to the one that it drives hardest.
        main = np.abs(steps[:, np.abs(i).argmax()]).argmax()
        own = np.flatnonzero(steps[main])
        upper = self.levels_of(rows[own])[main]
        lowest = own[upper.argmin()]
        tones = [tone for tone in self._tones if tone.amplitude.variables & set(control.channels)]
        carriers = [-tone.frequency for tone in tones if tone.matrix[rows[lowest], columns[lowest]]]
        signs = [sign for sign in (1, -1) if np.allclose(by_q[rows, columns], 1j * sign * i, rtol=1e-6, atol=0)]
        if not (signs and carriers and np.allclose(carriers, carriers[0], rtol=TOLERANCE, atol=0)):
            return None
        carrier = carriers[0] + 0.0
        axis = float(np.angle(i[lowest] * np.exp(1j * carrier * self._time)))
        is_real_signal = any(tone.is_trimmed for tone in tones)
        return RaisingDrive(self.subsystems[main], signs[0], carrier, axis, bool(upper.min() == 1), is_real_signal)

    def _steps(self, rows: Array, columns: Array) -> Array:
        return self.levels_of(rows) - self.levels_of(columns)

    def _effect(self, control: Control, factor: float) -> Any:
        return self.matrix({control.name: factor * self._probe[control.name]}) - self.matrix()

    def _weight(self, tone: _Tone, values: Mapping[str, Any]) -> Any:
        return tone.amplitude.evaluate(values) * np.exp(1j * tone.frequency * self._time)

    def _variables(self, controls: Mapping[str, Any]) -> dict[str, Any]:
        values: dict[str, Any] = {TIME: self._time}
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
