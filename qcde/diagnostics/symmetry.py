"""Targets that a symmetry of the Hamiltonian forbids, and the infidelity that it leaves at best.

Every evolution lies in the algebra that the values of H generate. In a suitable basis that algebra is a
direct sum of blocks u ⊗ 1, and a random element reveals the basis: its eigenspaces have the dimension of the
identity factor, and a second random element links those that belong to one block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.inspection import alone, traced_out
from qcde.physics.corrections.nearest import best_fit
from qcde.physics.gates import PAULIS
from qcde.physics.probe import NEGLIGIBLE_ANGLE, WEAK_NOISE, Probe, occupied
from qcde.physics.targets.expectation import Expectation

SMALLEST_FLOOR = 1e-4
"""Below this, the cause may be a target typed with few digits."""
SMALLEST_SEARCHED_FLOOR = 0.02
"""The best corrections are found by iteration, which may stop a little short."""
LARGEST_SEARCHED = 32
STARTS = 8
ROUNDS = 25

Sector = tuple[Complexes, Complexes]
"""The target's inputs and outputs within one sector, each of shape (size, copies, d)."""

LARGEST_DENSE = 200
"""Past this many states only the blocks of the bare basis are found, which takes no diagonalization."""

Draw = Callable[[], sparse.csr_array]


def symmetry_warning(probe: Probe) -> str | None:
    if isinstance(probe.target, Expectation):
        return _conserved_observable(probe, probe.target)
    floor = symmetry_floor(probe)
    if not floor:
        return None
    quantity = _broken_quantity(probe)
    cause = f"conserves {quantity}" if quantity else "has a symmetry that keeps some states apart"
    return (
        f"The target cannot be reached: whatever the controls do, the Hamiltonian {cause}, and the target "
        f"does not. The infidelity will stay at about {floor:.2g} or more. Add a term or a control that "
        "breaks the symmetry, or change the target."
    )


def _conserved_observable(probe: Probe, target: Expectation) -> str | None:
    """An expectation value can seldom reach its extreme, so this warns only if no pulse changes it at all."""
    hamiltonian = probe.hamiltonian() * probe.span
    observable = target.observable / abs(target.observable).max()
    if probe.noise or abs(hamiltonian @ observable - observable @ hamiltonian).max() > NEGLIGIBLE_ANGLE:
        return None
    return (
        f"No pulse can change the score: whatever the controls do, the Hamiltonian conserves {target.name}. "
        "Add a term or a control that does not commute with it, or change the target."
    )


def symmetry_floor(probe: Probe) -> float:
    """A lower bound on the member's infidelity, or 0 where no useful one is known."""
    if not probe.mapped:
        return 0.0
    sectors = _sectors(probe)
    slack = 2 * probe.noise_dose if probe.noise_dose < WEAK_NOISE else 0.0
    floor = (
        np.mean([_least_infidelity(probe, sectors, part.columns, part.gate[None])[0] for part in probe.mapped]) - slack
    )
    if floor < SMALLEST_FLOOR:
        return 0.0
    if probe.problem.up_to == "global_phase":
        return float(floor)
    if probe.target.size > LARGEST_SEARCHED:
        return 0.0
    floor = _corrected_floor(probe, sectors) - slack
    return floor if floor > SMALLEST_SEARCHED_FLOOR else 0.0


def _generators(probe: Probe) -> Draw:
    """Strong noise may do what the Hamiltonian cannot, and anything may happen to what is traced out."""
    strong_noise = probe.noise if probe.noise_dose >= WEAK_NOISE else ()
    traced = traced_out(probe.problem, probe.target)

    def draw() -> sparse.csr_array:
        total = probe.hamiltonian()
        for operator in strong_noise:
            part = probe.mixture(operator) * complex(probe.random()) / np.sqrt(probe.span)
            total = total + part + part.conj().T
        for index in traced:
            total = total + probe.generic_on(index) / probe.span
        return total

    return draw


def _sectors(probe: Probe) -> list[Sector]:
    target = probe.target
    states = np.hstack([target.inputs[:, 0], target.outputs[:, 0]])
    sectors = []
    for coordinates in _sector_coordinates(probe, _generators(probe), states):
        inputs, outputs = np.split(coordinates, 2, axis=2)
        sectors.append((_compressed(inputs), _compressed(outputs)))
    return sectors


def _compressed(states: Complexes) -> Complexes:
    """The same states in a basis of their own span, which a free unitary cannot tell from any other."""
    size, copies, count = states.shape
    if size <= copies * count:
        return states
    return np.linalg.qr(states.reshape(size, -1)).R.reshape(-1, copies, count)


def _least_infidelity(probe: Probe, sectors: list[Sector], columns: slice, gates: Complexes) -> tuple[Reals, Complexes]:
    """For each gate on these columns, the least infidelity that the sectors allow, and the nearest evolution."""
    size = gates.shape[-1]
    metric = probe.target.metric
    assert metric is not None
    overlap = np.zeros(len(gates))
    nearest = np.zeros(gates.shape, complex)
    for inputs, outputs in ((a[..., columns], b[..., columns]) for a, b in sectors):
        images = (outputs.reshape(-1, size) @ gates).reshape(len(gates), len(outputs), -1)
        flat = inputs.reshape(len(inputs), -1)
        left, singular, right = np.linalg.svd(images @ flat.conj().T)
        overlap += singular.sum(axis=1)
        moved = (left @ right @ flat).reshape(len(gates), -1, size)
        nearest += outputs.reshape(-1, size).conj().T @ moved
    return metric.inside / metric.leaked * (1 - (overlap / size) ** 2), nearest


def _corrected_floor(probe: Probe, sectors: list[Sector]) -> float:
    """Alternates between the best corrections for an evolution and the best evolution for them."""
    single = alone(probe.problem, probe.member)
    size = probe.target.size
    nearest = np.linalg.qr(probe.random(STARTS, size, size))[0]
    floor = 1.0
    for _ in range(ROUNDS):
        gates = best_fit(single, nearest[:, None, None]).gates[:, 0]
        floors, nearest = _least_infidelity(probe, sectors, slice(size), gates)
        floor = min(floor, float(floors.min()))
        if floor < SMALLEST_SEARCHED_FLOOR:
            break
    return floor


def _broken_quantity(probe: Probe) -> str | None:
    """A familiar quantity that H conserves and the target changes."""
    hamiltonian = probe.hamiltonian()
    for name, quantity in _familiar_quantities(probe):
        if abs(hamiltonian @ quantity - quantity @ hamiltonian).max() * probe.span > 1e-6:
            continue
        for part in probe.mapped:
            inputs, outputs = probe.ends(part)
            images = outputs @ part.gate
            if np.abs(inputs.conj().T @ (quantity @ inputs) - images.conj().T @ (quantity @ images)).max() > 1e-3:
                return name
    return None


def _familiar_quantities(probe: Probe) -> Iterator[tuple[str, sparse.csr_array]]:
    names = list(probe.problem.levels)
    table = probe.level_table
    for name, levels in zip(names, table, strict=True):
        yield f"n({name})", _diagonal(levels)
    yield "the number of excitations", _diagonal(table.sum(axis=0))
    yield "the parity of the number of excitations", _diagonal(table.sum(axis=0) % 2)
    for index, name in enumerate(names):
        for pauli in ("X", "Y") if probe.shape[index] == 2 else ():
            yield f"{pauli}({name})", probe.on_subsystem(PAULIS[pauli], index)
        for level in range(probe.shape[index]) if probe.shape[index] <= 8 else ():
            yield f"the population of level {level} of {name}", _diagonal(table[index] == level)
    order = np.arange(table.shape[1])
    for first, second in combinations(range(len(names)), 2):
        if probe.shape[first] == probe.shape[second]:
            swapped = order.reshape(probe.shape).swapaxes(first, second).ravel()
            exchange = sparse.csr_array((np.ones(len(order)), (swapped, order)))
            yield f"the symmetry under exchange of {names[first]} and {names[second]}", exchange


def _diagonal(values: Reals) -> sparse.csr_array:
    return sparse.diags_array(values.astype(float), format="csr")


def _sector_coordinates(probe: Probe, draw: Draw, states: Complexes) -> list[Complexes]:
    """The columns of `states` within each sector that the inputs touch, as arrays (size, copies, columns).

    `draw` gives random Hermitian generators. An evolution acts on the first axis alone, as a unitary.
    """
    blocks = probe.components(draw(), draw())
    touched = np.unique(blocks[occupied(probe.target.inputs)])
    kept = np.flatnonzero(np.isin(blocks, touched))
    if len(kept) <= LARGEST_DENSE:
        bases = _fine_bases(lambda: draw()[kept][:, kept].toarray(), probe.span)
        if bases is not None:
            return [np.tensordot(basis.conj(), states[kept], (0, 0)) for basis in bases]
    return [states[blocks == block][:, None, :] for block in touched]


def _fine_bases(draw: Callable[[], Complexes], span: float) -> list[Complexes] | None:
    """A basis (dimension, size, copies) for each sector, or None if rounding has blurred them."""
    values, vectors = np.linalg.eigh(_random_element(draw))
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-10)
    spaces = np.split(np.arange(len(values)), starts[1:])
    linking = vectors.conj().T @ _random_element(draw) @ vectors
    strength = np.add.reduceat(np.add.reduceat(np.abs(linking), starts, axis=0), starts, axis=1)
    graph = sparse.csr_array(strength > 1e-7)
    labels = connected_components(graph, directed=False)[1]
    roots = np.unique(labels, return_index=True)[1]
    bases = [_aligned(vectors, linking, spaces, graph, root) for root in roots]
    return bases if all(_departure(bases, draw()) * span < 1e-6 for _ in range(2)) else None


def _random_element(draw: Callable[[], Complexes]) -> Complexes:
    """A Hermitian element of the algebra, with eigenvalues of order 1, from products of generators."""
    product = None
    for _ in range(5):
        generator = draw()
        factor = np.eye(len(generator)) + (1 + 0.7j) * generator / (np.abs(generator).sum(axis=0).max() or 1)
        product = factor if product is None else product @ factor
    assert product is not None
    element = product + product.conj().T
    return element / np.abs(element).max()


def _aligned(
    vectors: Complexes, linking: Complexes, spaces: list[Array], graph: sparse.csr_array, root: int
) -> Complexes:
    """The eigenspaces linked to `root`, each turned so that the algebra treats all copies alike."""
    order, parents = breadth_first_order(graph, root, directed=False)
    sizes = {len(spaces[node]) for node in order}
    if len(sizes) > 1 or sizes == {1}:
        return vectors[:, np.concatenate([spaces[node] for node in order]), None]
    turns = {root: np.eye(sizes.pop())}
    for node in order[1:]:
        parent = parents[node]
        left, _, right = np.linalg.svd(linking[np.ix_(spaces[node], spaces[parent])] @ turns[parent])
        turns[node] = left @ right
    return np.stack([vectors[:, spaces[node]] @ turns[node] for node in order], axis=1)


def _departure(bases: list[Complexes], generator: Complexes) -> float:
    """How far the generator is from the form ⊕ g ⊗ 1 in these bases."""
    worst = 0.0
    for basis in bases:
        moved = np.tensordot(generator, basis, 1)
        block = basis[:, :, 0].conj().T @ moved[:, :, 0]
        expected = np.tensordot(basis, block, (1, 0)).transpose(0, 2, 1)
        worst = max(worst, float(np.abs(moved - expected).max()))
    return worst
