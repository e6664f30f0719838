"""The lowest eigenstates of superconducting circuits, with the Hamiltonians of scqubits.

    transmon    H = 4·EC·(n − ng)² − EJ·cos φ                      (Koch et al., Phys. Rev. A 76, 042319, 2007)
    fluxonium   H = 4·EC·n² + EL/2·φ² − EJ·cos(φ + 2π·flux)        (Manucharyan et al., Science 326, 113, 2009)

Here [φ, n] = i. A transmon is solved in the basis of charge states, and a fluxonium in that of its linear part.
The basis is doubled until no wanted eigenstate reaches its edge.

A parameter that changes in time causes transitions, so its change is then written in the eigenstates of the circuit
at rest, as H + Σ δ·∂H/∂p. A flux that changes stands in the inductor's term, where it adds no term in d(flux)/dt.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import bad_input

MOST_LEVELS = 128
_LARGEST_BASIS = 2048
_AT_EDGE = 1e-10
"""The amplitude that an eigenstate may have in the outermost eighth of the basis."""
_ROUNDING = 1e-11
"""Matrix elements below this share of the largest are those that a symmetry forbids."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Energies above level 0, and operators between the eigenstates, with ⟨k+1|n|k⟩ positive imaginary."""

    energies: Reals
    charge: Complexes
    phase: Complexes | None
    slopes: Mapping[str, Complexes]
    """∂H/∂p for each of the circuit's values."""
    curvatures: Mapping[str, Reals]
    """The shift of each level, per δ², that the levels beyond these cause."""


@dataclass(frozen=True, eq=False)
class _Basis:
    """A circuit's operators in some basis, and the states at that basis's edge."""

    hamiltonian: Reals
    charge: Array
    phase: Reals | None
    edge: Array
    slopes: Mapping[str, Array]


@lru_cache(maxsize=256)
def transmon(levels: int, ej: float, ec: float, ng: float) -> Spectrum:
    def in_charge_states(size: int) -> _Basis:
        offsets = np.arange(size + 1) - size // 2
        charges = offsets + float(round(ng))
        tunnelling = np.eye(size + 1, k=1) + np.eye(size + 1, k=-1)
        slopes = {"EJ": -tunnelling / 2, "EC": np.diag(4 * (charges - ng) ** 2), "ng": np.diag(8 * ec * (ng - charges))}
        hamiltonian = ec * slopes["EC"] + ej * slopes["EJ"]
        return _Basis(hamiltonian, np.diag(charges), None, np.abs(offsets) > 7 * size // 16, slopes)

    return _converged(in_charge_states, levels)


@lru_cache(maxsize=256)
def fluxonium(levels: int, ej: float, ec: float, el: float, flux: float) -> Spectrum:
    def in_oscillator_states(size: int) -> _Basis:
        length = (8 * ec / el) ** 0.25
        lowering = np.diag(np.sqrt(np.arange(1.0, size)), 1)
        phase = length * (lowering + lowering.T) / np.sqrt(2)
        nodes, vectors = np.linalg.eigh(phase)
        junction = (vectors * np.cos(nodes + 2 * np.pi * flux)) @ vectors.T
        hamiltonian = np.sqrt(8 * ec * el) * np.diag(np.arange(size)) - ej * junction
        charge = 1j * (lowering.T - lowering) / (np.sqrt(2) * length)
        kinetic = 4 * charge.imag.T @ charge.imag
        slopes = {"EJ": -junction, "EC": kinetic, "EL": phase @ phase / 2, "flux": -2 * np.pi * el * phase}
        return _Basis(hamiltonian, charge, phase, np.arange(size) >= 7 * size // 8, slopes)

    return _converged(in_oscillator_states, levels)


def _converged(basis_of_size: Callable[[int], _Basis], levels: int) -> Spectrum:
    size = max(64, 1 << (2 * levels).bit_length())
    while size <= _LARGEST_BASIS:
        basis = basis_of_size(size)
        energies, vectors = np.linalg.eigh(basis.hamiltonian)
        if np.abs(vectors[basis.edge, :levels]).max() < _AT_EDGE:
            return _spectrum(basis, energies, vectors, levels)
        size *= 2
    raise bad_input(
        None, f"its levels do not converge in a basis of {_LARGEST_BASIS} states; check the energies' units"
    )


def _spectrum(basis: _Basis, energies: Reals, vectors: Array, levels: int) -> Spectrum:
    kept, dropped = np.split(vectors, [levels], axis=1)
    states = kept * _phases(_between(kept, basis.charge))
    phase = None if basis.phase is None else _between(states, basis.phase)
    slopes = {key: _between(states, each) for key, each in basis.slopes.items()}
    gaps = energies[:levels] - energies[levels:, None]
    inverse = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps < -_ROUNDING * np.abs(energies[levels]))
    curvatures = {key: ((dropped.T @ (each @ kept)) ** 2 * inverse).sum(axis=0) for key, each in basis.slopes.items()}
    return Spectrum(energies[:levels] - energies[0], _between(states, basis.charge), phase, slopes, curvatures)


def _between(states: Array, operator: Array) -> Complexes:
    matrix = (states.conj().T @ operator @ states).astype(complex)
    matrix = (matrix + matrix.conj().T) / 2
    matrix[np.abs(matrix) < _ROUNDING * np.abs(matrix).max()] = 0
    return matrix


def _phases(charge: Complexes) -> Complexes:
    """Where ⟨k+1|n|k⟩ vanishes, the nearest lower level that n does couple to sets the phase."""
    phases = np.ones(len(charge), complex)
    for level in range(1, len(charge)):
        for lower in np.flatnonzero(charge[level, :level])[-1:]:
            phases[level] = -1j * phases[lower] * charge[level, lower] / abs(charge[level, lower])
    return phases
