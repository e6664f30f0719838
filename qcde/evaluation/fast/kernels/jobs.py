"""What the kernels are given, how a group of jobs gets into the lanes, and exp(−i·angle) in lanes.

A job is one run through some steps. Step s applies exp(−i·duration[s]·(O₀ + Σₖ weight[k, s]·Oₖ₊₁)).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array
from qcde.jit.compiling import inner_loop
from qcde.jit.lanes import abs2, from_parts, rint, width

_TURN = 6.283185307179586


class Operators(NamedTuple):
    """The operators Oₖ of one block, for all members of the ensemble, on one sparsity pattern.

    A matrix is kept in slots: first the real diagonal, then all else row by row, imaginary diagonal included.
    """

    row_starts: Array
    """The first slot of each row, past the diagonal."""
    slot_columns: Array
    term_starts: Array
    """The first entry of each operator."""
    entry_slots: Array
    entry_rows: Array
    values: Array
    """Of shape (members, entries), and real if every operator is."""
    damping: Array
    """For each operator, a bound on the norm of its anti-Hermitian part."""


def in_precision(operators: Operators, precision: Any) -> Operators:
    """With values that are real or complex as before, made of numbers of this type."""
    kind = np.result_type(precision, np.complex64) if np.iscomplexobj(operators.values) else precision
    return operators._replace(values=operators.values.astype(kind))


class Jobs(NamedTuple):
    weights: Array
    """Of shape (drives, terms, steps)."""
    durations: Array
    drive: Array
    member: Array
    first_step: Array
    steps: int
    """How many steps each job takes. Those past the end take no time."""


@inner_loop
def load_group(entries: Array, jobs: Jobs, first: int, values: Any, angles: Any) -> None:
    """Gather each lane's operators, and its weights times durations. Spare lanes repeat the last job."""
    terms = jobs.weights.shape[1]
    for lane in range(width(values)):
        job = min(first + lane, len(jobs.drive) - 1)
        member = jobs.member[job]
        drive = jobs.drive[job]
        for entry in range(entries.shape[1]):
            values[entry, lane] = entries[member, entry]
        for taken in range(jobs.steps):
            step = min(jobs.first_step[job] + taken, len(jobs.durations) - 1)
            duration = jobs.durations[step] if step == jobs.first_step[job] + taken else 0.0
            angles[taken * (terms + 1), lane] = duration
            for term in range(terms):
                angles[taken * (terms + 1) + term + 1, lane] = duration * jobs.weights[drive, term, step]


@inner_loop
def load_states(states: Array, first: int, into: Any) -> None:
    for lane in range(width(into)):
        job = min(first + lane, len(states) - 1)
        for index in range(states.shape[1]):
            into[index, lane] = states[job, index]


@inner_loop
def store_states(source: Any, first: int, states: Array) -> None:
    for lane in range(min(width(source), len(states) - first)):
        for index in range(states.shape[1]):
            states[first + lane, index] = source[index, lane]


@inner_loop
def phase_factor(angle: Any) -> Any:
    """exp(−i·angle), by the series at a quarter of the reduced angle, squared twice."""
    turns = angle * (1 / _TURN)
    quarter = (turns - rint(turns)) * (_TURN / 4)
    square = quarter * quarter
    cosine = sinc = 1 - square * (1 / 306)
    for order in range(16, 0, -2):
        cosine = 1 - cosine * square * (1 / (order * (order - 1)))
        sinc = 1 - sinc * square * (1 / (order * (order + 1)))
    factor = from_parts(cosine, 0 - sinc * quarter)
    factor *= factor
    factor *= factor
    return factor * (1.5 - 0.5 * abs2(factor))


class Steps(NamedTuple):
    """A span of steps for a kernel that evolves states, with the drive and the member of each SIMD lane."""

    weights: Array
    """Of shape (drives, terms, steps)."""
    durations: Array
    drives: Array
    """For each lane of each group, where its drive starts in the flattened `weights`. They never decrease."""
    members: Array
    """For each lane of each group, where its row starts in the flattened values of the operators."""
    first: int
    stop: int
