"""A closed evolution and all its derivatives, in one forward pass.

The derivative of the whole evolution U by one weight is −i·U·K, where K = ∫ U(t)†·O·U(t) dt over that weight's
step. In the eigenbasis of the step, with energies E and with W the evolution up to its middle, the integral is exact:

    K = W†·M·W,    M_ab = O_ab · dt · sinc((E_a − E_b)·dt/2).

Only the columns of K that belong to the input states matter, and those make the real rows of the Jacobian: for each
column, the real and imaginary parts below the diagonal, after the diagonal entry itself.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array
from qcde.evaluation.fast.kernels.jacobi import diagonalize, tournament
from qcde.evaluation.fast.kernels.jobs import (
    Jobs,
    Operators,
    load_group,
    load_states,
    phase_factor,
    store_states,
)
from qcde.jit.compiling import inner_loop, lane_kernel
from qcde.jit.lanes import (
    conj,
    lanes,
    magnitude,
    real,
    scratch,
    times_minus_i,
    where_less,
    width,
    zero,
)


class Rows(NamedTuple):
    """Where the derivatives of a block go."""

    jacobian: Array
    """Of shape (evolutions, rows, terms, steps). With several jobs to an evolution, each fills its own steps."""
    first: int
    scales: Array
    """A factor for each row, of shape (members, rows)."""
    inputs: int
    """How many of the first columns are input states; with 0, nothing is differentiated."""


class _Workspace(NamedTuple):
    """Arrays in Python, and bare pointers within the kernel, which take far less time to compile."""

    values: Any
    angles: Any
    vectors: Any
    applied: Any
    integral: Any
    energies: Any
    sincs: Any
    derivatives: Any
    phases: Any
    evolution: Any
    halfway: Any
    moved: Any


def row_count(size: int, inputs: int) -> int:
    return inputs * (2 * size - inputs)


def evolve_with_tangents(operators: Operators, jobs: Jobs, groups: range, evolutions: Array, rows: Rows) -> None:
    """For these groups of jobs, evolve `evolutions`, a matrix a job and column after column, and fill in `rows`."""
    evolutions = evolutions.reshape(len(jobs.drive), -1, copy=False)
    size = len(operators.row_starts) - 1
    terms = jobs.weights.shape[1]
    entry = operators.values.dtype
    amplitude = evolutions.dtype
    number = rows.jacobian.dtype
    workspace = _Workspace(
        values=scratch(entry, operators.values.shape[1]),
        angles=scratch(number, jobs.steps * (terms + 1)),
        vectors=scratch(entry, size * size),
        applied=scratch(entry, size * size),
        integral=scratch(entry, size * size),
        energies=scratch(number, 2 * size),
        sincs=scratch(number, size * size),
        derivatives=scratch(number, row_count(size, rows.inputs) * terms * jobs.steps),
        phases=scratch(amplitude, size),
        evolution=scratch(amplitude, size * size),
        halfway=scratch(amplitude, size * size),
        moved=scratch(amplitude, size * size),
    )
    tolerance = 4 * float(np.finfo(number).eps)
    _evolve(operators, jobs, groups.start, groups.stop, evolutions, rows, tournament(size), tolerance, workspace)


@inner_loop
def _adjoint_product(left: Any, right: Any, size: int, columns: int, lower_only: bool, out: Any) -> None:
    """out = left†·right, in tiles of two by two. All are kept column after column; an odd edge is done twice."""
    for j in range(0, columns, 2):
        j2 = min(j + 1, columns - 1)
        right1 = right + j * size
        right2 = right + j2 * size
        for i in range(j if lower_only else 0, size, 2):
            i2 = min(i + 1, size - 1)
            left1 = left + i * size
            left2 = left + i2 * size
            a = b = c = d = zero(out)
            for k in range(size):
                a += conj(left1[k]) * right1[k]
                b += conj(left2[k]) * right1[k]
                c += conj(left1[k]) * right2[k]
                d += conj(left2[k]) * right2[k]
            out[j * size + i] = a
            out[j * size + i2] = b
            out[j2 * size + i] = c
            out[j2 * size + i2] = d


@inner_loop
def _fill_sincs(energies: Any, phases: Any, duration: Any, size: int, sincs: Any) -> None:
    """The integral over the step of exp(i·(Eₐ − E_b)·t), with t counted from its middle; lower half only."""
    for b in range(size):
        for a in range(b, size):
            half_gap = (energies[a] - energies[b]) * 0.5
            square = half_gap * half_gap
            series = 1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040 - square * (1 / 362880))))
            sine = real(times_minus_i(conj(phases[a]) * phases[b]))
            sincs[b * size + a] = duration * where_less(magnitude(half_gap), 0.1, series, sine / half_gap)


@inner_loop
def _differentiate(operators: Operators, term: int, inputs: int, workspace: _Workspace, out: Any, stride: int) -> None:
    size = len(operators.row_starts) - 1
    values, _, vectors, applied, integral, _, sincs, _, _, _, halfway, moved = workspace
    for index in range(size * size):
        applied[index] = 0.0
    for entry in range(operators.term_starts[term], operators.term_starts[term + 1]):
        row = operators.entry_rows[entry]
        column = operators.slot_columns[operators.entry_slots[entry]]
        for start in range(0, size * size, size):
            applied[start + row] += values[entry] * vectors[start + column]
    _adjoint_product(vectors, applied, size, size, np.bool_(True), integral)
    for b in range(size):
        for a in range(b, size):
            value = integral[b * size + a] * sincs[b * size + a]
            integral[b * size + a] = value
            integral[a * size + b] = conj(value)
    _adjoint_product(integral, halfway, size, inputs, np.bool_(False), moved)
    generator = workspace.evolution  # free until the step ends
    _adjoint_product(halfway, moved, size, inputs, np.bool_(True), generator)
    place = 0
    for b in range(inputs):
        out[place] = real(generator[b * size + b])
        place += stride
        for a in range(b + 1, size):
            value = generator[b * size + a]
            out[place] = real(value)
            out[place + stride] = real(times_minus_i(value))
            place += 2 * stride


@inner_loop
def _take_step(
    operators: Operators,
    step: int,
    steps: int,
    inputs: int,
    rounds: Array,
    tolerance: float,
    workspace: _Workspace,
) -> None:
    size = len(operators.row_starts) - 1
    terms = len(operators.damping)
    values, angles, vectors, inverse, _, energies, sincs, derivatives, phases, evolution, halfway, _ = workspace
    angles = angles + step * terms
    for index in range(size * size):
        vectors[index] = 0.0
    for term in range(terms):
        for entry in range(operators.term_starts[term], operators.term_starts[term + 1]):
            column = operators.slot_columns[operators.entry_slots[entry]]
            vectors[column * size + operators.entry_rows[entry]] += angles[term] * values[entry]
    diagonalize(vectors, size, rounds, tolerance, energies, inverse)
    _adjoint_product(vectors, evolution, size, size, np.bool_(False), halfway)
    for row in range(size):
        phases[row] = phase_factor(energies[row] * 0.5)
        for start in range(0, size * size, size):
            halfway[start + row] *= phases[row]
    if inputs:
        _fill_sincs(energies, phases, angles[0], size, sincs)
        for term in range(1, terms):
            out = derivatives + ((term - 1) * steps + step)
            _differentiate(operators, term, inputs, workspace, out, (terms - 1) * steps)
    for column in range(size):
        for row in range(size):
            inverse[row * size + column] = conj(vectors[column * size + row])
            halfway[column * size + row] *= phases[row]
    _adjoint_product(inverse, halfway, size, size, np.bool_(False), evolution)


@inner_loop
def _store_rows(derivatives: Any, jobs: Jobs, first: int, count: int, rows: Rows) -> None:
    jacobian = rows.jacobian
    terms = rows.jacobian.shape[2]
    jobs_each = len(jobs.drive) // len(jacobian)
    for row in range(rows.first, rows.first + count):
        for lane in range(min(width(derivatives), len(jobs.drive) - first)):
            job = first + lane
            scale = rows.scales[jobs.member[job], row]
            start = jobs.first_step[job]
            for term in range(terms):
                source = derivatives + ((row - rows.first) * terms + term) * jobs.steps
                for step in range(min(jobs.steps, jacobian.shape[3] - start)):
                    jacobian[job // jobs_each, row, term, np.uintp(start + step)] = scale * source[step, lane]


@lane_kernel
def _evolve(
    operators: Operators,
    jobs: Jobs,
    first_group: int,
    stop_group: int,
    evolutions: Array,
    rows: Rows,
    rounds: Array,
    tolerance: float,
    arrays: _Workspace,
) -> None:
    workspace = lanes(arrays)
    size = len(operators.row_starts) - 1
    for group in range(first_group, stop_group):
        first = group * width(workspace.evolution)
        load_group(operators.values, jobs, first, workspace.values, workspace.angles)
        load_states(evolutions, first, workspace.evolution)
        for step in range(jobs.steps):
            _take_step(operators, step, jobs.steps, rows.inputs, rounds, tolerance, workspace)
        store_states(workspace.evolution, first, evolutions)
        _store_rows(workspace.derivatives, jobs, first, rows.inputs * (2 * size - rows.inputs), rows)
