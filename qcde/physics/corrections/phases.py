"""The best Z rotations before and after a gate.

Tr(gate† · after · M · before) is a sum with a term for each non-zero entry of the gate, and each angle turns
the terms whose row or column has that qubit excited. A point holds exp(iθ) for each angle that matters.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.jit.compiling import inner_loop, kernel, subroutine
from qcde.jit.lanes import abs2, conj, lanes, largest, magnitude, real, scratch, times_minus_i, width, zero
from qcde.physics.corrections.newton import GateOverlap, Worst, ascent_of


class _Sides(NamedTuple):
    """The angles after the gate turn its rows, which are side 0, and those before it turn its columns."""

    of_angle: Array
    excited: Array
    """For each angle, the rows or columns that it turns."""
    lines: Array
    """The row and the column of each entry."""


class _PhaseWorkspace(NamedTuple):
    points: Array
    phases: Array
    """Of the rows, then of the columns."""
    sums: Array
    values: Array
    """Σ|trace|² where each start has settled."""


def best_angles(gates: Complexes, objective: GateOverlap) -> tuple[Reals, Reals]:
    """The angles before and after, each of shape (pulses, qubits)."""
    pulses, members, operators, size, _ = objective.kraus.shape
    qubits = size.bit_length() - 1
    pattern = (np.abs(gates).max(axis=0) > 1e-14).tobytes()
    entries, chosen, turned, sides, starts = _structure(pattern, qubits)
    terms = objective.kraus.reshape(pulses, members, operators, size**2).take(entries, axis=-1)
    terms *= gates.reshape(members, 1, size**2).take(entries, axis=-1).conj()
    points = np.ones((pulses, len(chosen)), complex)
    counts = len(chosen), 2 * size, members * operators * size
    room = _PhaseWorkspace._make([*(scratch(complex, count) for count in counts), scratch(float, 1)])
    _search(terms, turned, sides, starts, objective.kept, objective.shares, objective.worst, size, points, room)
    angles = np.zeros((pulses, 2 * qubits))
    angles[:, chosen] = np.angle(points)
    return angles[:, qubits:], angles[:, :qubits]


def rz_diagonals(angles: Reals) -> Complexes:
    """The diagonal of RZ(θ₁) ⊗ RZ(θ₂) ⊗ … for each row of `angles`."""
    diagonals = np.ones((len(angles), 1), complex)
    halves = np.exp(0.5j * angles)
    for half in halves.T[::-1, :, None]:
        diagonals = np.concatenate([diagonals * half.conj(), diagonals * half], axis=1)
    return diagonals


@lru_cache
def _digits(qubits: int) -> Array:
    return (np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1]) & 1


@lru_cache
def _structure(pattern: bytes, qubits: int) -> tuple[Array, Array, Array, _Sides, Complexes]:
    """The gate's non-zero entries, the angles that matter, the entries that each turns, and starting points.

    An angle is left at 0 if those chosen so far can do its work, as the angles after a diagonal gate can
    for those before it.
    """
    entries = np.flatnonzero(np.frombuffer(pattern, bool))
    turned = _digits(2 * qubits)[entries].T
    chosen: list[int] = []
    for angle in range(2 * qubits):
        if np.linalg.matrix_rank([np.ones(len(entries)), *turned[[*chosen, angle]]]) == len(chosen) + 2:
            chosen.append(angle)
    of_angle, qubit = np.divmod(chosen, qubits)
    excited = np.ascontiguousarray(_digits(qubits).T[qubit], bool)
    sides = _Sides(of_angle, excited, np.array(np.divmod(entries, 2**qubits)))
    return entries, np.array(chosen), np.ascontiguousarray(turned[chosen], bool), sides, _starts(len(chosen))


def _starts(size: int) -> Complexes:
    """Points that spread evenly and miss the saddles of symmetric inputs.

    They step by the powers of the root of x^(size+1) = x + 1, which generalizes the golden ratio.
    """
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    count = min(4 * 2**size, 1024)
    return np.exp(2j * np.pi * np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, size + 1)))


@subroutine
def _turn(turned: Array, point: Complexes, phases: Complexes) -> None:
    for entry in range(len(phases)):
        phase = 1 + 0j
        for angle in range(len(point)):
            if turned[angle, entry]:
                phase *= point[angle]
        phases[entry] = phase


@subroutine
def _expand(arrays: Any, point: Complexes, series: Reals) -> None:
    terms, turned, phases, parts, pulls = arrays
    size, entries = turned.shape
    _turn(turned, point, phases)
    for member in range(len(terms)):
        for entry in range(entries):
            pulls[entry] = 0
        for operator in range(terms.shape[1]):
            trace = 0j
            for angle in range(size):
                parts[angle] = 0
            for entry in range(entries):
                term = terms[member, operator, entry] * phases[entry]
                trace += term
                for angle in range(size):
                    parts[angle] += term if turned[angle, entry] else 0j
            for entry in range(entries):
                pulls[entry] += (trace.conjugate() * terms[member, operator, entry] * phases[entry]).real
            series[member, size, size] += trace.real**2 + trace.imag**2
            for row in range(size):
                series[member, size, row] -= 2 * (trace.conjugate() * parts[row]).imag
                for column in range(row + 1):
                    series[member, row, column] += 2 * (parts[row].conjugate() * parts[column]).real
        for row in range(size):
            for column in range(row + 1):
                pull = 0.0
                for entry in range(entries):
                    pull += pulls[entry] if turned[row, entry] & turned[column, entry] else 0.0
                series[member, row, column] -= 2 * pull


@subroutine
def _unit(number: complex) -> complex:
    square = number.real**2 + number.imag**2
    return number * (1 / math.sqrt(square)) if square > 1e-200 else 1 + 0j


@subroutine
def _move(point: Complexes, step: Reals, moved: Complexes) -> None:
    for angle in range(len(point)):
        moved[angle] = _unit(point[angle] * complex(1, step[angle]))


_ascend = ascent_of(_expand, _move)


@inner_loop
def _settle(terms: Complexes, sides: _Sides, shares: Reals, starts: Complexes, room: _PhaseWorkspace) -> None:
    """Set one angle after another to its best for the mean, until little is gained, for a start in each lane.

    The angles of one side see only the sums over the other, so a full matrix is read twice in a sweep.
    """
    points = lanes(room.points)
    phases = lanes(room.phases)
    sums = lanes(room.sums)
    of_angle, excited, lines = sides
    size, states = excited.shape
    for lane in range(width(points)):
        for angle in range(size):
            points[angle, lane] = starts[min(lane, len(starts) - 1), angle]
    for line in range(2 * states):
        phases[line] = 1.0
    for angle in range(size):
        for line in range(states):
            if excited[angle, line]:
                phases[of_angle[angle] * states + line] *= points[angle]
    operators, entries = terms.shape[1:]
    value = real(zero(points))
    side = np.int64(-1)
    for _ in range(50):
        earlier = value
        for angle in range(size):
            if side != of_angle[angle]:
                side = of_angle[angle]
                for row in range(len(terms) * operators):
                    member, operator = divmod(row, operators)
                    for line in range(states):
                        sums[row * states + line] = zero(sums)
                    for entry in range(entries):
                        term = terms[member, operator, entry]
                        phase = phases[(1 - side) * states + lines[1 - side, entry]]
                        turning = term.real * phase - term.imag * times_minus_i(phase)
                        sums[row * states + lines[side, entry]] += turning
            pull = zero(points)
            value = real(zero(points))
            first = 0
            for member in range(len(terms)):
                for _operator in range(terms.shape[1]):
                    moving = still = zero(points)
                    for line in range(states):
                        turning = sums[first + line] * phases[side * states + line]
                        if excited[angle, line]:
                            moving += turning
                        else:
                            still += turning
                    pull += shares[member] * (conj(moving) * still)
                    value += shares[member] * (abs2(moving) + abs2(still))
                    first += states
            pull += 1e-100  # where nothing pulls, the angle stays
            length = magnitude(pull)
            value = value + 2 * length
            turn = pull * (1 / length)
            points[angle] *= turn
            for line in range(states):
                if excited[angle, line]:
                    phases[side * states + line] *= turn
        if largest(value - earlier * (1 + 1e-3)) <= 0:
            break
    lanes(room.values)[0] = value


@subroutine
def _sufficient(terms: Complexes, shares: Reals, stakes: Reals) -> float:
    """A value of Σ|trace|² above which a local maximum is the global one.

    It is the ceiling at which all terms are in phase, less the cost of turning the lightest term by 60°. At
    any better point each term is then that close to its sum, and there the value is concave.
    """
    ceiling = 0.0
    lightest = math.inf
    for entry in range(len(stakes)):
        stakes[entry] = 0
    for member in range(len(terms)):
        for row in terms[member]:
            total = 0.0
            for term in row:
                total += math.sqrt(term.real**2 + term.imag**2)
            ceiling += shares[member] * total**2
            for entry in range(len(row)):
                length = math.sqrt(row[entry].real ** 2 + row[entry].imag ** 2)
                stakes[entry] += shares[member] * length * (total - length)
    for stake in stakes:
        lightest = stake if stake < lightest else lightest
    return ceiling * (1 - 1e-14) - lightest


@kernel
def _search(
    terms: Complexes,
    turned: Array,
    sides: _Sides,
    starts: Complexes,
    kept: Reals,
    shares: Reals,
    worst: Worst,
    states: int,
    points: Complexes,
    room: _PhaseWorkspace,
) -> None:
    size, entries = turned.shape
    settled_points = lanes(room.points)
    settled_values = lanes(room.values)
    phases = np.empty(entries, np.complex128)
    pulls = np.empty(entries)
    point = np.empty(size, np.complex128)
    parts = np.empty(size, np.complex128)
    for pulse in range(len(terms)):
        arrays = (terms[pulse], turned, phases, parts, pulls)
        share = shares[pulse]
        best = -1.0
        base = 0.0
        for member in range(len(share)):
            base += share[member] * kept[pulse, member]
        sufficient = _sufficient(terms[pulse], share, pulls)
        # Each start is first settled on the mean. The worst member may peak elsewhere, so then some are not.
        for attempt in range(len(starts) + (4 * size if worst is not None else 0)):
            # Near a gate there are few maxima, even where the bound cannot show that there is only one.
            if best - base >= sufficient or (attempt >= 8 * size and best - base > 0.8 * states * base):
                break
            lane = attempt % width(settled_points)
            settles = attempt < len(starts)
            if settles and lane == 0:
                _settle(terms[pulse], sides, share, starts[attempt:], room)
            for angle in range(size):
                point[angle] = settled_points[angle, lane] if settles else starts[attempt % len(starts), angle]
            if settles:
                settled = settled_values[0, lane]
                distance = 0.0
                for angle in range(size):
                    distance += 1 - (point[angle] * points[pulse, angle].conjugate()).real
                if attempt > 0 and (settled < 0.97 * (best - base) or distance < 0.02):
                    continue
            value = _ascend(arrays, point, size, kept[pulse], share, worst)
            if value > best * (1 + 1e-14):
                best = value
                for angle in range(size):
                    points[pulse, angle] = point[angle]
