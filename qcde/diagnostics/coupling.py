"""Targets that need a coupling between subsystems that nothing couples."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes
from qcde.physics.probe import NEGLIGIBLE_ANGLE, Probe
from qcde.physics.targets.target import Mapped

TOLERANCE = 2e-3


def coupling_warning(probe: Probe) -> str | None:
    if not probe.mapped:
        return None
    groups = _coupled_groups(probe)
    names = np.array(list(probe.problem.levels))
    for group in np.unique(groups) if groups.max() > 0 else ():
        inside = groups == group
        if any(_needs_coupling(probe, inside, part) for part in probe.mapped):
            return (
                f"The target cannot be reached: no term couples {', '.join(names[inside])} to "
                f"{', '.join(names[~inside])}, and the target entangles them or moves a state between them. "
                "Add the coupling to system.hamiltonian, and see that its strength is not 0."
            )
    return None


def _coupled_groups(probe: Probe) -> Array:
    """For each subsystem, the number of its group. H couples s and t if [[H, A(s)], B(t)] is not 0."""
    count = len(probe.shape)
    if count == 1:
        return np.zeros(1, int)
    state = probe.random(len(probe.target.inputs))
    local = [probe.generic_on(index) for index in range(count)]
    hamiltonian = probe.hamiltonian() * probe.span
    rounding = 1e-12 * abs(hamiltonian).max()
    links = np.zeros((count, count), bool)
    for s, t in combinations(range(count), 2):
        a = local[s]
        b = local[t]
        pushed = hamiltonian @ (a @ (b @ state)) - a @ (hamiltonian @ (b @ state))
        pulled = b @ (hamiltonian @ (a @ state) - a @ (hamiltonian @ state))
        links[s, t] = np.abs(pushed - pulled).max() > NEGLIGIBLE_ANGLE + rounding
    for operator in probe.noise:
        jump = probe.mixture(operator) * np.sqrt(probe.span)
        acts = [np.abs(jump @ (a @ state) - a @ (jump @ state)).max() > NEGLIGIBLE_ANGLE for a in local]
        links |= np.outer(acts, acts)
    return connected_components(links, directed=False)[1]


def _needs_coupling(probe: Probe, inside: Array, part: Mapped) -> bool:
    """Whether the target changes what operations on each side of the cut must leave alone."""
    inputs, outputs = probe.ends(part)
    gate = part.gate
    is_closed = not probe.noise and len(probe.target.populations) == 1
    trials = np.linalg.qr(probe.random(len(gate), min(len(gate), 4)))[0]
    trials[:, 0] = 1 / np.sqrt(len(gate))

    def changes(start: Complexes, end: Complexes) -> bool:
        sides = (inside, ~inside)
        gaps = [_overlaps(probe, side, start @ trials) - _overlaps(probe, side, end @ trials) for side in sides]
        return bool(np.abs(gaps).max() > TOLERANCE)

    if not is_closed and not _is_product_space(probe, inside, inputs):
        return False  # local noise can take entanglement away, though it cannot make any
    if probe.problem.up_to != "global_phase":
        # With a `subspace`, a correction on one of the gate's qubits may itself reach across the cut.
        correction = _random_correction(probe)
        if changes(inputs, inputs @ correction) or changes(outputs, outputs @ correction):
            return False
    return changes(inputs, outputs @ gate)


def _split(probe: Probe, inside: Array, states: Complexes) -> Complexes:
    """Each column as a matrix from the subsystems inside the cut to those outside."""
    order = [len(inside), *np.flatnonzero(inside), *np.flatnonzero(~inside)]
    size = int(np.prod(np.array(probe.shape)[inside]))
    return states.reshape(*probe.shape, -1).transpose(order).reshape(states.shape[1], size, -1)


def _overlaps(probe: Probe, inside: Array, states: Complexes) -> Array:
    """Tr ρᵢρⱼ of the columns' reduced states, which no unitary on either side can change."""
    parts = _split(probe, inside, states)
    if parts.shape[1] > parts.shape[2]:
        return np.square(np.abs(parts.conj().swapaxes(1, 2)[:, None] @ parts)).sum(axis=(2, 3))
    reduced = (parts @ parts.conj().swapaxes(1, 2)).reshape(len(parts), -1)
    return (reduced @ reduced.conj().T).real


def _is_product_space(probe: Probe, inside: Array, states: Complexes) -> bool:
    """Whether the columns span all products of some states inside the cut with some outside."""
    ranks = [
        np.linalg.matrix_rank(np.hstack(list(_split(probe, side, states))), tol=1e-6) for side in (inside, ~inside)
    ]
    return bool(ranks[0] * ranks[1] == states.shape[1])


def _random_correction(probe: Probe) -> Complexes:
    correction = np.ones((1, 1), complex)
    for _ in range(probe.target.size.bit_length() - 1):
        if probe.problem.up_to == "local_z":
            correction = np.kron(correction, np.diag(np.exp(2j * np.pi * probe.rng.random(2))))
        else:
            correction = np.kron(correction, np.linalg.qr(probe.random(2, 2))[0])
    return correction
