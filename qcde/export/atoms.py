"""An experiment in the terms of neutral atoms, where H = Σ (Ω/2·|r⟩⟨g| + h.c. − δ·|r⟩⟨r|) + Σ C₆/d⁶·n·n."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import qutip

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import InputError, Mistake, bad_input
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.language.units import conversion
from qcde.experiment.text import quoted
from qcde.export.generator import nanoseconds
from qcde.export.hamiltonian import Hamiltonian, entries
from qcde.export.options import quantity
from qcde.export.pulse import Pulse
from qcde.physics.corrections.held import with_corrections_held
from qcde.physics.operators import as_qobj, embedded
from qcde.physics.problem import Member, Model, Term
from qcde.pulses.control import Control
from qcde.scalar import Variable, constant

RATE = "rad/us"
BLOCKADE_MICRONS = 3.0
_APART_MICRONS = 1000.0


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


def positions(atoms: Atoms, c6: float, closest: float, spacing: float | None) -> Reals:
    """Coordinates in µm that give H's interactions, or a regular polygon if the spacing is given."""
    count = len(atoms.interactions)
    with np.errstate(divide="ignore"):
        distances = np.minimum((c6 / np.maximum(atoms.interactions, 0)) ** (1 / 6), _APART_MICRONS)
    distances[np.isinf(atoms.interactions)] = max(BLOCKADE_MICRONS, closest)
    wanted = distances[np.triu_indices(count, 1)]
    if spacing is not None or count < 2 or np.allclose(wanted, wanted[0]):
        return _polygon(count, spacing or wanted.max(initial=0))
    # Classical multidimensional scaling, which is exact for distances that a plane can hold.
    np.fill_diagonal(distances, 0)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    return vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))


def infidelity(pulse: Pulse, atoms: Atoms, transition: tuple[int, int], places: Reals, c6: float) -> float:
    """The score without noise or filters, and with the local Z corrections held at those of the export."""
    factor = per_microsecond(pulse)
    names = range(len(places))
    rabi = atoms.rabi / factor
    detuning = atoms.detuning / factor
    controls = [_control(f"rabi{k}", rabi[k]) for k in names] + [_control(f"delta{k}", detuning[k]) for k in names]
    samples = np.array([*(part for row in rabi for part in (row.real, row.imag)), *detuning])[:, 1:]
    model = Model(tuple(_terms(tuple(pulse.problem.levels.values()), transition, places, c6 / factor)))
    problem = replace(pulse.problem, controls=tuple(controls), members=(Member(model, pulse.nominal.target),))
    if problem.up_to == "local_z":
        problem = with_corrections_held(problem, pulse.corrections)
    return QutipEvaluator(problem).score(samples).infidelity


def _polygon(count: int, side: float) -> Reals:
    angles = 2 * np.pi * np.arange(count) / count
    radius = side / (2 * np.sin(np.pi / count)) if count > 1 else 0.0
    return np.round(radius * np.column_stack([np.cos(angles), np.sin(angles)]), 12) + 0.0


def _control(name: str, values: Complexes | Reals) -> Control:
    bound = float(np.abs(values).max()) or 1.0
    return Control(name, -bound, bound, iq=np.iscomplexobj(values), idle=complex(values[0]))


def _terms(shape: tuple[int, ...], transition: tuple[int, int], places: Reals, c6: float) -> list[Term]:
    def on(atom: int, row: int, column: int) -> qutip.Qobj:
        levels = {str(k): count for k, count in enumerate(shape)}
        return as_qobj(embedded(qutip.projection(shape[atom], row, column).full(), str(atom), levels), levels)

    ground, rydberg = transition
    terms = []
    for k in range(len(shape)):
        raising = on(k, rydberg, ground) / 2
        terms.append(Term(Variable(f"rabi{k}_i"), raising + raising.dag()))
        terms.append(Term(Variable(f"rabi{k}_q"), 1j * (raising - raising.dag())))
        terms.append(Term(Variable(f"delta{k}"), -on(k, rydberg, rydberg)))
    for i, j in combinations(range(len(shape)), 2):
        energy = c6 / np.linalg.norm(places[i] - places[j]) ** 6
        terms.append(Term(constant(energy), on(i, rydberg, rydberg) * on(j, rydberg, rydberg)))
    return terms
