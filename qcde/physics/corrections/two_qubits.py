"""The nearest gate up to one-qubit gates, and the nearest perfect entangler.

In the magic basis, pairs of one-qubit gates are the real rotations, and a unitary is O₁·D·O₂ with D diagonal.
Lining up these decompositions solves both problems for a unitary evolution. With leakage, noise or an
ensemble it gives the points from which Newton's method starts.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.corrections.newton import GateOverlap
from qcde.physics.corrections.rotations import ascend_all

_MAGIC = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / np.sqrt(2)
_FLIPS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_ORDERS = np.array(list(itertools.permutations(range(4))))
_PAIRS = np.flatnonzero(_ORDERS[:, 2] < _ORDERS[:, 3])
"""The orders that differ in their first two places."""

FAR_FROM_UNITARY = 0.2
"""Past this distance the decomposition may mislead, and scattered starts are tried as well."""
SCATTERED = 16
_MOST_ANCHORS = 4
"""Where members have gates of their own, so many of these each give starts."""


def best_local_gates(gates: Complexes, objective: GateOverlap) -> tuple[Complexes, Complexes]:
    """The products of one-qubit gates before and after, each of shape (pulses, 4, 4)."""
    objective = objective._replace(kraus=_to_magic(objective.kraus))
    gates = _to_magic(gates)
    distinct = list({gate.tobytes(): gate for gate in gates}.values())
    anchored = [_lined_up(objective, gates, gate) for gate in distinct[:_MOST_ANCHORS]]
    starts, wanted, scatter = zip(*anchored, strict=True)
    points, values = _maximized(objective, gates, 0, np.hstack(starts), np.hstack(wanted), np.any(scatter, axis=0))
    after, before, _ = _parts(_best(points, values))
    return _from_magic(before), _from_magic(after)


def _lined_up(objective: GateOverlap, gates: Complexes, gate: Complexes) -> tuple[Reals, Array, Array]:
    """Starts that suit the members whose target is `gate`, the promising ones, and where they may all mislead."""
    alike = (gates == gate).all(axis=(1, 2))
    unitary, distance = _nearest_unitary(objective, alike)
    left, diagonal, right = _decomposed(unitary)
    gate_left, gate_diagonal, gate_right = _decomposed_gate(gate.tobytes())
    overlaps = np.abs(((diagonal[:, None] * _FLIPS)[..., _ORDERS] * gate_diagonal.conj()).sum(axis=-1))
    orders = _order_matrices()[overlaps.argmax(axis=-1)]
    overlaps = overlaps.max(axis=-1)
    after = (orders * _FLIPS[:, None]) @ left.mT[:, None]
    before = right.mT[:, None] @ orders.mT
    # The same signs on both sides of D leave this gate as it is, but not those of the other members.
    signs = _FLIPS[: 1 if alike.all() else None]
    starts = np.hstack([_points((gate_left * sign) @ after, (before * sign) @ gate_right) for sign in signs])
    wanted = np.tile(_promising(overlaps, distance), len(signs))
    return starts, wanted, _may_mislead(objective, distance, diagonal, overlaps)


def best_entanglers(objective: GateOverlap) -> Complexes:
    """The nearest perfect entangler for each pulse.

    A gate is one if the convex hull of D² holds 0. So the answer is either a best unitary that happens to be
    one, or lies on the boundary, where two entries of D² are opposite and the other two are free.
    """
    objective = objective._replace(kraus=_to_magic(objective.kraus))
    identities = np.tile(np.eye(4, dtype=complex), (objective.kraus.shape[1], 1, 1))
    unitary, distance = _nearest_unitary(objective, np.ones(len(identities), bool))
    left, diagonal, right = _decomposed(unitary)
    starts = _points(left.mT, right.mT, -np.angle(diagonal))[:, None]
    wanted = np.ones((len(left), 1), bool)
    scatter = _is_far(objective, distance)
    inner, inner_values = _maximized(objective, identities, 3, starts, wanted, scatter)
    outside = ~_entangles(_best(inner, inner_values))
    inner_values[~_entangles(inner)] = -np.inf

    starts, overlaps = _boundary_starts(left, diagonal, right)
    wanted = _promising(overlaps, distance) & outside[:, None]
    scatter = _may_mislead(objective, distance, diagonal, overlaps) & outside
    edge, edge_values = _maximized(objective, identities, 2, starts, wanted, scatter)
    after, before, angles = _parts(_best(np.hstack([inner, edge]), np.hstack([inner_values, edge_values])))
    return _from_magic(after.mT * np.exp(-1j * angles)[:, None] @ before.mT)


def _boundary_starts(left: Reals, diagonal: Complexes, right: Reals) -> tuple[Reals, Reals]:
    """For each ordered pair of D's entries, the nearest gate in which they are a quarter turn apart."""
    orders = _order_matrices()[_PAIRS]
    ordered = diagonal[:, _ORDERS[_PAIRS]]
    quarter = np.where((ordered[..., 0] * ordered[..., 1].conj()).imag < 0, -1j, 1j)
    pair = ordered[..., 0] + quarter * ordered[..., 1]
    angles = np.angle(pair[..., None] * ordered.conj())
    angles[..., 0] = 0
    angles[..., 1] = np.angle(quarter)
    starts = _points(orders @ left.mT[:, None], right.mT[:, None] @ orders.mT, angles)
    distinct = _ORDERS[_PAIRS, 0] < _ORDERS[_PAIRS, 1]
    return starts[:, distinct], np.abs(pair[:, distinct]) + 2


def _entangles(points: Reals) -> Array:
    doubled = np.sort(2 * points[..., 32:] % (2 * np.pi), axis=-1)
    return np.diff(doubled, axis=-1, append=doubled[..., :1] + 2 * np.pi).max(axis=-1) <= np.pi


def _to_magic(matrices: Complexes) -> Complexes:
    return _MAGIC.conj().T @ matrices @ _MAGIC


def _from_magic(matrices: Array) -> Complexes:
    return _MAGIC @ matrices @ _MAGIC.conj().T


def _nearest_unitary(objective: GateOverlap, alike: Array) -> tuple[Complexes, Reals]:
    """A unitary for the evolution of the `alike` members, and the share of all the weight that it misses."""
    pulses, members, operators = objective.kraus.shape[:3]
    rows = objective.kraus * np.sqrt(objective.shares)[:, :, None, None, None]
    rows = rows.reshape(pulses, members * operators, 16)
    norms = np.vecdot(rows, rows).real
    counted = np.repeat(alike, operators)
    heaviest = rows[np.arange(pulses), (norms * counted).argmax(axis=1)]
    main = ((np.vecdot(rows, heaviest[:, None]) * counted)[..., None] * rows).sum(axis=1)
    left, _, right = np.linalg.svd(main.reshape(pulses, 4, 4))
    unitary = left @ right
    caught = (np.abs(np.vecdot(unitary.reshape(pulses, 1, 16), rows)) ** 2 * counted).sum(axis=1)
    return unitary, np.maximum(1 - caught / (4 * norms.sum(axis=1) + 1e-100), 0)


def _decomposed(unitary: Complexes) -> tuple[Reals, Complexes, Reals]:
    """O₁, D and O₂, with both rotations proper."""
    # UᵀU has real eigenvectors, which any mixture of its real and imaginary parts shares.
    right = _proper(np.linalg.eigh((np.exp(0.83j) * (unitary.mT @ unitary)).real)[1]).mT
    columns = unitary @ right.mT
    phases = np.exp(-0.5j * np.angle((columns**2).sum(axis=-2)))
    # The factorization keeps O₁ exactly orthogonal even if the mixture had merged two eigenvalues.
    left = _proper(np.linalg.qr((columns * phases[..., None, :]).real)[0])
    return left, (left * columns).sum(axis=-2), right


@lru_cache
def _decomposed_gate(gate: bytes) -> tuple[Reals, Complexes, Reals]:
    return _decomposed(np.frombuffer(gate, complex).reshape(4, 4))


def _proper(orthogonal: Reals) -> Reals:
    orthogonal[..., 0] *= np.sign(np.linalg.det(orthogonal))[..., None]
    return orthogonal


@lru_cache
def _order_matrices() -> Reals:
    return _proper(np.eye(4)[_ORDERS])


def _promising(overlaps: Reals, distance: Reals) -> Array:
    """The starts that could come out best, given how far the evolution is from its unitary."""
    values = (overlaps / 4) ** 2
    return values >= values.max(axis=1, keepdims=True) - 2 * np.sqrt(distance[:, None])


def _is_far(objective: GateOverlap, distance: Reals) -> Array:
    # The distance is a mean, in which the worst member has only its share.
    return distance > FAR_FROM_UNITARY / (objective.kraus.shape[1] if objective.worst else 1)


def _may_mislead(objective: GateOverlap, distance: Reals, diagonal: Complexes, overlaps: Reals) -> Array:
    """Where entries of D² nearly coincide, the decomposition leaves a choice that the noise decides.

    Close to the gate, its own D² coincides likewise, and the choice makes no difference.
    """
    first, second = np.triu_indices(4, 1)
    gap = np.abs(diagonal[:, first] ** 2 - diagonal[:, second] ** 2).min(axis=1)
    crowded = (distance > 1e-14) & (gap < 3 * np.sqrt(distance)) & (overlaps.max(axis=1) < 4 * 0.995)
    return crowded | _is_far(objective, distance)


def _points(after: Reals, before: Reals, angles: Reals | None = None) -> Reals:
    batch = after.shape[:-2]
    angles = np.zeros((*batch, 4)) if angles is None else angles
    return np.concatenate([after.reshape(*batch, 16), before.reshape(*batch, 16), angles], axis=-1)


def _parts(points: Reals) -> tuple[Reals, Reals, Reals]:
    return points[:, :16].reshape(-1, 4, 4), points[:, 16:32].reshape(-1, 4, 4), points[:, 32:]


@lru_cache
def _scattered(free: int) -> Reals:
    random = np.random.RandomState(0)  # its stream is the same in every version of NumPy
    rotations = _proper(np.linalg.qr(random.normal(size=(2, SCATTERED, 4, 4)))[0])
    angles = np.tile([0, np.pi / 2 if free else 0, 0, 0], (SCATTERED, 1)).astype(float)
    angles[:, 4 - free :] = random.uniform(-np.pi, np.pi, (SCATTERED, free))
    return _points(rotations[0], rotations[1], angles)


def _maximized(
    objective: GateOverlap, gates: Complexes, free: int, starts: Reals, wanted: Array, scatter: Array
) -> tuple[Reals, Reals]:
    """The maxima above the `wanted` starts, and above scattered ones where needed, with their values."""
    if scatter.any():
        starts = np.hstack([starts, np.tile(_scattered(free), (len(starts), 1, 1))])
        wanted = np.hstack([wanted, np.repeat(scatter[:, None], SCATTERED, axis=1)])
    points = np.array(starts, order="C")
    values = np.full(wanted.shape, -np.inf)
    kraus, kept, shares, worst = objective
    kraus, gates, wanted = (np.ascontiguousarray(each) for each in (kraus, gates, wanted))
    ascend_all(kraus, gates, kept, shares, worst, free, wanted, points, values)
    return points, values


def _best(points: Reals, values: Reals) -> Reals:
    return points[np.arange(len(points)), values.argmax(axis=1)]
