"""Where the atoms stand, and how good the gate is under Pulser's own Hamiltonian."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np
import qutip

from qcde.arrays import Complexes, Reals
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.export.atoms import Atoms, per_microsecond
from qcde.export.pulse import Pulse
from qcde.physics.operators import as_qobj, embedded
from qcde.physics.problem import Member, Model, Term
from qcde.pulses.control import Control
from qcde.scalar import Variable, constant

BLOCKADE_MICRONS = 3.0
_APART_MICRONS = 1000.0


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
    target = pulse.nominal.target
    up_to = pulse.problem.up_to
    if up_to == "local_z" and pulse.corrections and target.gate is not None:
        gate = _rz(-pulse.angles("after"))[:, None] * target.gate * _rz(-pulse.angles("before"))
        target = replace(target, gate=gate)
        up_to = "global_phase"
    problem = replace(pulse.problem, controls=tuple(controls), members=(Member(model, target),), up_to=up_to)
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


def _rz(angles: Reals) -> Complexes:
    return reduce(np.kron, [np.exp([-0.5j * angle, 0.5j * angle]) for angle in angles])
