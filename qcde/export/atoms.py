"""An experiment in the terms of neutral atoms, where H = Σ (Ω/2·|r⟩⟨g| + h.c. − δ·|r⟩⟨r|) + Σ C₆/d⁶·n·n."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.language.units import conversion
from qcde.experiment.text import quoted
from qcde.export.hamiltonian import Hamiltonian, entries
from qcde.export.options import quantity
from qcde.export.pulse import Pulse
from qcde.export.timing import nanoseconds
from qcde.pulses.control import Control

RATE = "rad/us"


@dataclass(frozen=True, eq=False)
class Atoms:
    """Ω and δ in rad/µs, of shape (atoms, 1 + samples): the value at idle, and then the pulse."""

    rabi: Complexes
    detuning: Reals
    transition: tuple[int, int] | None
    """The levels g and r, or None if H is not that of atoms."""
    interactions: Reals
    """For each two atoms, the energy of both in r: infinite for a perfect blockade, or if unknown."""
    is_read_from_h: bool

    @property
    def is_global(self) -> bool:
        return all(np.allclose(x, x[0], rtol=1e-12, atol=1e-12 * np.abs(x).max()) for x in (self.rabi, self.detuning))


def atoms_of(pulse: Pulse) -> Atoms:
    """Ω and δ from the roles that the user gave, or else from H, or else from a lone IQ control."""
    options = pulse.options
    controls = pulse.problem.controls
    count = len(pulse.problem.levels)
    transition = _transition(pulse.hamiltonian)
    interactions = _interactions(pulse, transition) if transition else np.full((count, count), np.inf)
    has_roles = (options.amplitude, options.phase, options.detuning) != (None, None, None)
    if transition and not has_roles:
        rabi, detuning = _from_hamiltonian(pulse, transition)
    else:
        lone = controls[0].name if len(controls) == 1 and controls[0].iq else None
        rabi, detuning = _from_roles(pulse, options.amplitude or lone)
        rabi = np.tile(rabi, (count, 1))
        detuning = np.tile(detuning, (count, 1))
    rabi = rabi.conj() if options.flip_q else rabi
    return Atoms(rabi, detuning, transition, interactions, bool(transition) and not has_roles)


def per_microsecond(pulse: Pulse) -> float:
    """What takes a rate in H to rad/µs."""
    return 1000 / nanoseconds(pulse, 1.0)


def _transition(hamiltonian: Hamiltonian) -> tuple[int, int] | None:
    """The two levels between which H moves one atom at a time, if it does nothing else."""
    rows, columns = entries(hamiltonian.matrix())
    is_rising = rows > columns
    upper = hamiltonian.levels_of(rows[is_rising])
    lower = hamiltonian.levels_of(columns[is_rising])
    moves = upper != lower
    pairs = set(zip(lower[moves].tolist(), upper[moves].tolist(), strict=True))
    if hamiltonian.depends_on_time or len(pairs) != 1 or (moves.sum(axis=0) != 1).any():
        return None
    ground, rydberg = pairs.pop()
    return (ground, rydberg) if rydberg < min(hamiltonian.shape) else None


def _state(hamiltonian: Hamiltonian, transition: tuple[int, int], *excited: int) -> int:
    levels = [transition[atom in excited] for atom in range(len(hamiltonian.shape))]
    return int(np.ravel_multi_index(levels, hamiltonian.shape))


def _from_hamiltonian(pulse: Pulse, transition: tuple[int, int]) -> tuple[Complexes, Reals]:
    hamiltonian = pulse.hamiltonian
    factor = per_microsecond(pulse)
    values = {control.name: _with_idle(pulse, control) for control in pulse.problem.controls}
    ground = _state(hamiltonian, transition)
    excited = [_state(hamiltonian, transition, atom) for atom in range(len(hamiltonian.shape))]
    rabi = np.array([2 * hamiltonian.entry(state, ground, values) for state in excited])
    energies = np.array([hamiltonian.entry(state, state, values).real for state in excited])
    return factor * rabi, factor * (hamiltonian.entry(ground, ground, values).real - energies)


def _interactions(pulse: Pulse, transition: tuple[int, int]) -> Reals:
    matrix = pulse.hamiltonian.matrix()
    count = len(pulse.problem.levels)
    found = np.zeros((count, count))
    for i, j in combinations(range(count), 2):
        gg, rg, gr, rr = (_state(pulse.hamiltonian, transition, *atoms) for atoms in ((), (i,), (j,), (i, j)))
        energy = (matrix[rr, rr] - matrix[rg, rg] - matrix[gr, gr] + matrix[gg, gg]).real
        is_blockaded = abs(matrix[rr, rg]) + abs(matrix[rr, gr]) < 1e-9 * (abs(matrix[gr, gg]) + abs(matrix[rg, gg]))
        found[i, j] = found[j, i] = np.inf if is_blockaded else energy * per_microsecond(pulse)
    return found


def _from_roles(pulse: Pulse, amplitude: str | None) -> tuple[Complexes, Reals]:
    options = pulse.options
    controls = {control.name: control for control in pulse.problem.controls}
    _ask_for_roles(controls, amplitude, [amplitude, options.phase, options.detuning])
    rabi = _rate(pulse, controls, amplitude or "0", "--amplitude").astype(complex)
    if options.phase is not None:
        phase = controls.get(options.phase)
        if phase is None or phase.iq or pulse.experiment.units.controls[phase.name] not in ("", "rad"):
            raise bad_input("--phase", f"needs a real control in radians, got {quoted(options.phase)}")
        rabi *= np.exp(1j * _with_idle(pulse, phase))
    detuning = _rate(pulse, controls, options.detuning or "0", "--detuning")
    if np.iscomplexobj(detuning):
        raise bad_input("--detuning", f"needs a real control, and {options.detuning} is an IQ control")
    return rabi, detuning


def _ask_for_roles(controls: dict[str, Control], amplitude: str | None, given: list[str | None]) -> None:
    mistakes = []
    if amplitude is None:
        message = f'pulser needs the Rabi frequency: name a control ({", ".join(controls)}) or a value ("5 MHz")'
        mistakes.append(Mistake(message, "--amplitude"))
    for name in controls:
        if given.count(name) != 1:
            flags = f"--amplitude {name}, --phase {name} or --detuning {name}"
            mistakes.append(Mistake(f"needs one role in Pulser's Hamiltonian; pass {flags}", f"controls.{name}"))
    if mistakes:
        raise InputError(*mistakes)


def _rate(pulse: Pulse, controls: dict[str, Control], role: str, flag: str) -> Array:
    """A control or a constant, in rad/µs."""
    if role not in controls:
        if role.isidentifier():
            raise bad_input(flag, f"needs a control ({', '.join(controls)}) or a frequency, got {quoted(role)}")
        return np.full(1 + pulse.problem.grid.samples, quantity(role, RATE, flag))
    unit = pulse.experiment.units.controls[role]
    try:
        return _with_idle(pulse, controls[role]) * conversion(unit, RATE)
    except InputError:
        raise bad_input(flag, f"needs a frequency, and {role} has {quoted(unit) if unit else 'no unit'}") from None


def _with_idle(pulse: Pulse, control: Control) -> Array:
    return np.concatenate([[control.idle if control.iq else control.idle.real], pulse.values(control)])
