"""The transitions between the eigenstates of the idle device that each control can drive.

Near idle, H = H₀ + Σ exp(iνt)·(A·δu + B·δu*) for a control u, where ν is a carrier that is written into H. A tone
δu ∝ exp(ift) is resonant with the transition of frequency ω from |j⟩ up to |k⟩ if f = −ω − ν and ⟨k|A|j⟩ is not 0, or
if f = ω + ν and ⟨k|B|j⟩ is not 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Reals
from qcde.physics.dressing import at_idle, block_sizes, dress
from qcde.physics.operators import Sparse, idle_point
from qcde.physics.probe import values_at
from qcde.physics.problem import Member, Problem
from qcde.physics.rotating import harmonics
from qcde.physics.states import label_of
from qcde.pulses.control import Control
from qcde.scalar import TIME, Scalar

LARGEST_BLOCK = 1024
"""If the idle H mixes more states than this, the bare states stand in for its eigenstates."""
WEAKEST = 1e-4
"""Beside a control's strongest transition, those that are weaker than this are left out."""


@dataclass(frozen=True)
class Transition:
    """Frequencies are in radians per unit of time."""

    lower: str
    upper: str
    """The labels of the bare states that the two eigenstates are most like."""
    frequency: float
    """The difference of their energies, which is 0 or more."""
    tone: float
    """The f at which the control is resonant: as exp(ift) for an IQ control, and as cos(ft) for a real one."""
    rabi: float
    """The Rabi frequency for such a tone with an amplitude of 1 in the control's unit."""
    occupation: float
    """The larger of the two states' populations in any state that the target starts from or ends in."""
    is_inside: bool
    """Whether both states are among those."""


def transitions(problem: Problem, member: Member | None = None, most: int = 64) -> dict[str, list[Transition]]:
    """By control, at most `most` transitions of a member, by default the first.

    Those from the target's own states come first, and among them the strongest.
    """
    member = member or problem.members[0]
    idle = at_idle(member.model.hamiltonian, problem.controls, problem.dimension)
    if not np.isfinite(idle.data).all():
        return {control.name: [] for control in problem.controls}
    ends = np.hstack([member.target.inputs[:, 0], member.target.outputs[:, 0]])
    reached = _reachable(member, ends)
    energies, basis = eigenstates(idle[reached][:, reached])
    occupations = (np.abs(basis.conj().T @ ends[reached]) ** 2).max(axis=1)
    basis = sparse.eye_array(problem.dimension, format="csr")[:, reached] @ basis
    found = {}
    for control in problem.controls:
        lower, upper, tones, rabi = _resonances(problem, member, control, energies, basis)
        occupied = np.maximum(occupations[lower], occupations[upper])
        found[control.name] = [
            Transition(
                lower=label_of(reached[lower[at]], problem.levels),
                upper=label_of(reached[upper[at]], problem.levels),
                frequency=float(energies[upper[at]] - energies[lower[at]]),
                tone=float(tones[at]),
                rabi=float(rabi[at]),
                occupation=float(occupied[at]),
                is_inside=bool(min(occupations[lower[at]], occupations[upper[at]]) > 0.1),
            )
            for at in np.argsort(-rabi * (occupied + 1e-3), kind="stable")[:most]
        ]
    return found


def _reachable(member: Member, ends: Array) -> Array:
    """The basis states that H or a jump connects with the columns `ends`. A conserved number may leave very few."""
    terms = [*member.model.hamiltonian, *(term for jump in member.model.collapse for term in jump)]
    links = sum((abs(term.matrix) for term in terms), sparse.csr_array((len(ends), len(ends))))
    groups = connected_components(links != 0, directed=False)[1]
    return np.flatnonzero(np.isin(groups, groups[np.abs(ends).max(axis=1) > 1e-6]))


def eigenstates(idle: Sparse) -> tuple[Reals, Sparse]:
    """Energies, and eigenvectors as columns, each in the place of the bare state that it is most like."""
    sizes = block_sizes(idle)
    basis = dress(idle, {"states": len(sizes)}, np.flatnonzero((sizes > 1) & (sizes <= LARGEST_BLOCK)))
    return basis.energies, basis.vectors


def _resonances(
    problem: Problem, member: Member, control: Control, energies: Reals, basis: Sparse
) -> tuple[np.ndarray, np.ndarray, Reals, Reals]:
    """The lower and upper state, the tone and the Rabi frequency of each transition, at its slowest tone."""
    found = [np.zeros((4, 0))]
    for (carrier, sign), matrix in _responses(problem, member, control).items():
        entries = (basis.conj().T @ matrix @ basis).tocoo()
        gaps = energies[entries.row] - energies[entries.col]
        tones = sign * (gaps + carrier) if control.iq else np.abs(gaps + carrier)
        # A real tone puts half of its amplitude at each of ±f, unless it is constant.
        rabi = np.abs(entries.data) * np.where(control.iq | (tones == 0), 2, 1)
        rising = (gaps > 0) | ((gaps == 0) & (entries.row > entries.col))
        found.append(np.array([entries.col, entries.row, tones + 0.0, rabi])[:, rising])
    table = np.hstack(found)
    table = table[:, table[3] > WEAKEST * table[3].max(initial=0)]
    pairs = np.unique(table[0] * len(energies) + table[1], return_inverse=True)[1]
    strongest = np.zeros(len(pairs))
    np.maximum.at(strongest, pairs, table[3])
    order = np.lexsort((np.abs(table[2]), table[3] < strongest[pairs] / 2, pairs))
    lower, upper, tones, rabi = table[:, order[np.unique(pairs[order], return_index=True)[1]]]
    return lower.astype(int), upper.astype(int), tones, rabi


def _responses(problem: Problem, member: Member, control: Control) -> dict[tuple[float, int], Sparse]:
    """By carrier, A under the sign −1 and B under +1. A real control has only one of them."""
    points = {name: np.full(16, value) for name, value in idle_point(problem.controls).items()}
    points[TIME] = problem.grid.duration * np.random.default_rng(0).random(16)
    # A little off idle, where a control that enters squared has a slope too.
    farthest = max(control.low, control.high, key=lambda bound: abs(bound - control.idle.real))
    points[control.channels[0]] += 1e-3 * (farthest - control.idle.real)
    responses: dict[tuple[float, int], Sparse] = {}
    for term in member.model.hamiltonian:
        slopes = [term.coefficient.derivative(channel) for channel in control.channels]
        for sign in (-1, 1) if control.iq else (1,):
            slope = (slopes[0] + sign * 1j * slopes[1]) / 2 if control.iq else slopes[0]
            for carrier, amplitude in _carriers(slope, points):
                key = float(f"{carrier:.10g}"), sign
                responses[key] = responses.get(key, 0) + amplitude * term.matrix
    return responses


def _carriers(function: Scalar, points: dict[str, Reals]) -> Iterator[tuple[float, complex]]:
    """ν and c for the parts c·exp(iνt) of a function. Of a c that changes in time, the largest value counts."""
    for carrier, factor, amplitude in harmonics(function):
        values = factor * values_at(amplitude, points)
        if np.isfinite(values).all() and values.any():
            yield carrier, values[np.argmax(np.abs(values))]
