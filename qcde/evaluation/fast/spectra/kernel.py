"""Operators in the interaction picture, B(t) = U(t)†·N(t)·U(t), at the nodes of a quadrature, and the adjoint.

Each lane takes an eighth of the time, so a single pulse fills them. A first sweep finds what each eighth does, and a
second starts each from the product of those before it. Every exponential is taken in the eigenbasis V of its H.

A change δH during a step turns every later B by i[K, B], with K = ∫ U†·δH·U dt over the step. If a cost changes by
Σⱼ Tr(Gⱼ·δBⱼ), it therefore changes by Tr(K·Λ), where Λ sums i[Bⱼ, Gⱼ] over the nodes after the step. With W = V†·U
in the step's middle and τ its duration, that is Tr(δH·V·Γ·V†) for Γ_ab = τ·sinc((E_a − E_b)·τ/2)·(W·Λ·W†)_ab.

The *coordinates* of a Hermitian matrix are those of `tangents`: for each of its first columns, the diagonal entry
and then the real and imaginary parts below it. Matrices are kept column after column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array
from qcde.evaluation.fast.kernels.jacobi import diagonalize, tournament
from qcde.evaluation.fast.kernels.jobs import phase_factor
from qcde.evaluation.fast.kernels.tangents import _adjoint_product, _fill_sincs
from qcde.jit.compiling import inner_loop, kernel
from qcde.jit.lanes import conj, lane_count, lanes, real, scratch, times_minus_i, width, zero

LANES = lane_count(float)
_TOLERANCE = 4 * float(np.finfo(float).eps)


class Block(NamedTuple):
    """Operators on states that they do not leave, each a sum of real weights times sparse Hermitian matrices.

    Operator 0 is the Hamiltonian, and the others are observed.
    """

    first_terms: Array
    """Of each operator."""
    first_entries: Array
    """Of each term."""
    rows: Array
    columns: Array
    values: Array
    """Of shape (members, entries), and real if every matrix is."""
    frames: Array
    """The orthonormal states that are evolved, of shape (members, states, size)."""
    inputs: int
    """How many columns of each B are wanted."""
    offset: int
    """Where its coordinates begin among those of all blocks."""


class Steps(NamedTuple):
    """The steps of one lane. Consecutive steps may share their Hamiltonian, and a step may end at a node."""

    durations: Array
    """Of shape (lanes, steps)."""
    hamiltonians: Array
    """The index of each step's, and one more entry that differs from the last."""
    nodes: Array
    """The index of the node at each step's end, or −1."""


class Weights(NamedTuple):
    """Both have the shape (pulses, variants, terms, lanes, times), with one variant or one for each member."""

    hamiltonian: Array
    observed: Array


class Tape(NamedTuple):
    """What the forward sweep leaves for the adjoint."""

    energies: Array
    vectors: Array
    middles: Array
    """W† of each step."""
    frames: Array
    """U at each node."""
    stride: int
    """1 if each evolution has its own part, and 0 if they overwrite each other."""


class _Workspace(NamedTuple):
    numbers: Array
    entries: Array
    matrices: Array


def observe(block: Block, steps: Steps, weights: Weights, out: Array, keep: bool) -> Tape:
    """Write the coordinates of each B into `out`, of shape (operators, lanes, nodes, evolutions, coordinates)."""
    size = block.frames.shape[1]
    kept = out.shape[3] if keep else 1
    hamiltonians = kept * weights.hamiltonian.shape[4]
    area = size * size
    tape = Tape(
        scratch(float, hamiltonians * 2 * size),
        scratch(block.values.dtype, hamiltonians * area),
        scratch(complex, kept * len(steps.nodes) * area),
        scratch(complex, kept * out.shape[2] * area),
        int(keep),
    )
    _observe(block, steps, weights, out, tape, tournament(size), _workspace(block))
    return tape


def pull_back(block: Block, steps: Steps, weights: Weights, cotangent: Array, tape: Tape, slopes: Weights) -> None:
    """Add the derivatives of Σ cotangent·out to `slopes`, which have a variant for each member. It uses up the tape."""
    _pull_back(block, steps, weights, cotangent, tape, slopes, _workspace(block))


def _workspace(block: Block) -> _Workspace:
    area = block.frames.shape[1] ** 2
    return _Workspace(scratch(float, 2 * area + 1), scratch(block.values.dtype, area), scratch(complex, 5 * area))


@inner_loop
def _gather(numbers: Array, index: int, room: Any) -> Any:
    """Column `index` of an array with a row for each lane."""
    for lane in range(width(room)):
        room[0, lane] = numbers[lane, index]
    return room[0]


@inner_loop
def _scatter(value: Any, room: Any, numbers: Array, index: int) -> None:
    room[0] = value
    for lane in range(width(room)):
        numbers[lane, index] += room[0, lane]


@inner_loop
def _clear(matrix: Any, count: int) -> None:
    for index in range(count):
        matrix[index] = 0.0


@inner_loop
def _adjoint(matrix: Any, size: int, out: Any) -> None:
    for column in range(size):
        for row in range(size):
            out[row * size + column] = conj(matrix[column * size + row])


@inner_loop
def _entry(number: Any, weight: Any, room: Any) -> Any:
    """A real or complex number, times a weight."""
    for lane in range(width(room)):
        room[0, lane] = number
    return room[0] * weight


@inner_loop
def _chain(frame: Array, states: Any, spare: Any) -> None:
    """Replace each lane's propagator by the frame as the lanes before it leave it."""
    size = len(frame)
    for column in range(size):
        for row in range(size):
            spare[column * size + row, 0] = frame[column, row]
    for lane in range(width(states) - 1):
        for column in range(size):
            for row in range(size):
                total = 0j
                for k in range(size):
                    total += states[k * size + row, lane] * spare[column * size + k, lane]
                spare[column * size + row, lane + 1] = total
    for index in range(size * size):
        states[index] = spare[index]


@inner_loop
def _write_nodes(
    block: Block, member: int, weights: Array, frames: Any, out: Array, evolution: int, workspace: _Workspace
) -> None:
    size = block.frames.shape[1]
    room = lanes(workspace.numbers)
    entry_room = lanes(workspace.entries)
    applied = lanes(workspace.matrices)
    observed = applied + size * size
    for node in range(out.shape[2]):
        frame = frames + node * size * size
        for operator in range(len(out)):
            _clear(applied, block.inputs * size)
            for term in range(block.first_terms[operator + 1], block.first_terms[operator + 2]):
                weight = _gather(weights[term - block.first_terms[1]], node, room)
                for entry in range(block.first_entries[term], block.first_entries[term + 1]):
                    value = _entry(block.values[member, entry], weight, entry_room)
                    for start in range(0, block.inputs * size, size):
                        applied[start + block.rows[entry]] += value * frame[start + block.columns[entry]]
            _adjoint_product(frame, applied, size, block.inputs, np.bool_(True), observed)
            for lane in range(width(room)):
                row = out[operator, lane, node, evolution]
                place = np.uintp(block.offset)
                for b in range(block.inputs):
                    row[place] = observed[b * size + b, lane].real
                    place += np.uintp(1)
                    for a in range(b * size + b + 1, b * size + size):
                        row[place] = observed[a, lane].real
                        row[place + np.uintp(1)] = observed[a, lane].imag
                        place += np.uintp(2)


@kernel
def _observe(
    block: Block, steps: Steps, weights: Weights, out: Array, tape: Tape, rounds: Array, workspace: _Workspace
) -> None:
    size = block.frames.shape[1]
    room = lanes(workspace.numbers)
    inverse = lanes(workspace.entries)
    area = size * size
    count = len(steps.nodes)
    hamiltonians = weights.hamiltonian.shape[4]
    states = lanes(workspace.matrices)
    rotated = states + area
    phases = states + 2 * area
    for evolution in range(out.shape[3]):
        pulse = evolution // len(block.values)
        member = evolution % len(block.values)
        own = evolution * tape.stride
        drive = weights.hamiltonian[pulse, min(member, weights.hamiltonian.shape[1] - 1)]
        frames = lanes(tape.frames) + own * out.shape[2] * area
        _clear(states, area)
        for row in range(size):
            states[row * size + row] = 1.0
        for sweep in range(2):
            for step in range(count):
                now = steps.hamiltonians[step]
                node = steps.nodes[step]
                vectors = lanes(tape.vectors) + (own * hamiltonians + now) * area
                energies = lanes(tape.energies) + (own * hamiltonians + now) * 2 * size
                if step == 0 or now != steps.hamiltonians[step - 1]:
                    if sweep == 0:
                        _clear(vectors, area)
                        for term in range(block.first_terms[1]):
                            weight = _gather(drive[term], now, room)
                            for entry in range(block.first_entries[term], block.first_entries[term + 1]):
                                place = block.columns[entry] * size + block.rows[entry]
                                vectors[place] += _entry(block.values[member, entry], weight, inverse)
                        diagonalize(vectors, size, rounds, _TOLERANCE, energies, inverse)
                    _adjoint_product(vectors, states, size, size, np.bool_(False), rotated)
                    _adjoint(vectors, size, inverse)
                half = _gather(steps.durations, step, room) * 0.5
                middle = lanes(tape.middles) + (own * count + step) * area
                for row in range(size):
                    phases[0] = phase_factor(energies[row] * half)
                    for column in range(size):
                        amplitude = rotated[column * size + row] * phases[0]
                        rotated[column * size + row] = amplitude * phases[0]
                        if sweep and tape.stride:
                            middle[row * size + column] = conj(amplitude)
                is_kept = sweep == 1 and node >= 0
                if is_kept or now != steps.hamiltonians[step + 1]:
                    _adjoint_product(inverse, rotated, size, size, np.bool_(False), states)
                for index in range(area * is_kept):
                    frames[node * area + index] = states[index]
            if sweep == 0:
                _chain(block.frames[member], states, rotated)
        observed = weights.observed[pulse, min(member, weights.observed.shape[1] - 1)]
        _write_nodes(block, member, observed, frames, out, evolution, workspace)


@inner_loop
def _read_cotangent(block: Block, cotangent: Array, node: int, evolution: int, out: Any) -> None:
    """The Hermitian G for which Tr(G·B) is the cotangent times the coordinates of B."""
    size = block.frames.shape[1]
    _clear(out, size * size)
    for lane in range(width(out)):
        row = cotangent[lane, node, evolution]
        place = np.uintp(block.offset)
        for b in range(block.inputs):
            out[b * size + b, lane] = row[place]
            place += np.uintp(1)
            for a in range(b * size + b + 1, b * size + size):
                out[a, lane] = complex(row[place], row[place + np.uintp(1)])
                place += np.uintp(2)
    for b in range(block.inputs):
        for a in range(b + 1, size):
            out[b * size + a] *= 0.5
            out[a * size + b] = conj(out[b * size + a])


@inner_loop
def _pull_nodes(
    block: Block,
    member: int,
    weights: Array,
    frames: Any,
    cotangent: Array,
    evolution: int,
    slopes: Array,
    workspace: _Workspace,
) -> None:
    """Replace U at each node by Σ i[B, G], and add to the slopes by the observed operators' weights."""
    size = block.frames.shape[1]
    room = lanes(workspace.numbers)
    entry_room = lanes(workspace.entries)
    area = size * size
    inverse = lanes(workspace.matrices)
    pulled = inverse + area
    moved = inverse + 2 * area
    applied = inverse + 3 * area
    for node in range(cotangent.shape[2]):
        frame = frames + node * area
        _adjoint(frame, size, inverse)
        _clear(applied, area)
        for operator in range(len(cotangent)):
            _read_cotangent(block, cotangent[operator], node, evolution, pulled)
            _adjoint_product(inverse, pulled, size, size, np.bool_(False), moved)
            for term in range(block.first_terms[operator + 1], block.first_terms[operator + 2]):
                weight = _gather(weights[term - block.first_terms[1]], node, room)
                slope = zero(room)
                for entry in range(block.first_entries[term], block.first_entries[term + 1]):
                    value = _entry(block.values[member, entry], 1.0, entry_room)
                    row = block.rows[entry]
                    for start in range(0, area, size):
                        product = value * moved[start + block.columns[entry]]
                        applied[start + row] += weight * product
                        slope += real(conj(frame[start + row]) * product)
                _scatter(slope, room, slopes[term - block.first_terms[1]], node)
        _adjoint_product(frame, applied, size, size, np.bool_(False), moved)
        for b in range(size):
            for a in range(size):
                frame[b * size + a] = times_minus_i(conj(moved[a * size + b]) - moved[b * size + a])


@inner_loop
def _sum_later_lanes(sources: Any, nodes: int, area: int, out: Any) -> None:
    _clear(out, area)
    for node in range(nodes):
        for index in range(area):
            out[index] += sources[node * area + index]
    for index in range(area):
        later = 0j
        for lane in range(width(out) - 1, -1, -1):
            own = out[index, lane]
            out[index, lane] = later
            later += own


@kernel
def _pull_back(
    block: Block, steps: Steps, weights: Weights, cotangent: Array, tape: Tape, slopes: Weights, workspace: _Workspace
) -> None:
    size = block.frames.shape[1]
    room = lanes(workspace.numbers)
    inverse = lanes(workspace.entries)
    area = size * size
    count = len(steps.nodes)
    hamiltonians = weights.hamiltonian.shape[4]
    later = lanes(workspace.matrices)
    angles = room + 1
    sincs = room + 1 + size
    spare = later + area
    turned = later + 2 * area
    total = later + 3 * area
    phases = later + 4 * area
    for evolution in range(cotangent.shape[3]):
        pulse = evolution // len(block.values)
        member = evolution % len(block.values)
        sources = lanes(tape.frames) + evolution * cotangent.shape[2] * area
        observed = weights.observed[pulse, min(member, weights.observed.shape[1] - 1)]
        _pull_nodes(block, member, observed, sources, cotangent, evolution, slopes.observed[pulse, member], workspace)
        _sum_later_lanes(sources, cotangent.shape[2], area, later)
        _clear(total, area)
        for step in range(count - 1, -1, -1):
            now = steps.hamiltonians[step]
            node = steps.nodes[step]
            for index in range(area * (node >= 0)):
                later[index] += sources[node * area + index]
            middle = lanes(tape.middles) + (evolution * count + step) * area
            _adjoint_product(later, middle, size, size, np.bool_(False), spare)
            _adjoint_product(middle, spare, size, size, np.bool_(True), turned)
            duration = _gather(steps.durations, step, room)
            for row in range(size):
                angles[row] = lanes(tape.energies)[(evolution * hamiltonians + now) * 2 * size + row] * duration
                phases[row] = phase_factor(angles[row] * 0.5)
            _fill_sincs(angles, phases, duration, size, sincs)
            for b in range(size):
                for a in range(b, size):
                    total[b * size + a] += turned[b * size + a] * sincs[b * size + a]
                    total[a * size + b] = conj(total[b * size + a])
            if step and now == steps.hamiltonians[step - 1]:
                continue
            _adjoint(lanes(tape.vectors) + (evolution * hamiltonians + now) * area, size, inverse)
            _adjoint_product(total, inverse, size, size, np.bool_(False), spare)
            _adjoint_product(inverse, spare, size, size, np.bool_(False), turned)
            _clear(total, area)
            for term in range(block.first_terms[1]):
                slope = zero(room)
                for entry in range(block.first_entries[term], block.first_entries[term + 1]):
                    value = _entry(block.values[member, entry], 1.0, inverse)
                    slope += real(value * turned[block.rows[entry] * size + block.columns[entry]])
                _scatter(slope, room, slopes.hamiltonian[pulse, member, term], now)
