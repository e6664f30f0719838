"""A closed block with all its derivatives, by `kernels/tangents.py`, which diagonalizes each step.

The jobs of the SIMD lanes are the pulses and members. If they are too few, each is cut into stretches of time: a first
pass finds the propagator of every stretch, their products give the state at the start of each, and a second pass
takes the derivatives. That costs less than twice the work, and fills the lanes and the threads.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.blocks import Block
from qcde.evaluation.fast.kernels.jobs import Jobs, in_precision
from qcde.evaluation.fast.kernels.tangents import Rows, evolve_with_tangents
from qcde.evaluation.fast.propagators.tasks import LONGEST_CALL, MOST_TASKS, run_tasks
from qcde.evaluation.work import TANGENT_OPERATION
from qcde.jit.lanes import lane_count

_LEAST_TASK_SECONDS = 2e-3
_MOST_STRETCH_GROUPS = 4
"""Each stretch adds a product of matrices in Python, so few pulses are spread over no more threads than this."""


def tangent_seconds(block: Block, terms: int, steps: int) -> float:
    """For one member in single precision: each step is diagonalized, and each operator turned into that basis."""
    # A complex product is four real ones, but needs only twice the loads.
    parts, product = (2, 3) if np.iscomplexobj(block.operators.values) else (1, 1)
    each_term = product * block.size / 2 + (2 * parts + 3) * block.columns
    operations = block.size**2 * ((12 * product + 4 * parts) * block.size + terms * each_term) + 500
    return steps * operations * TANGENT_OPERATION


class EigenbasisPropagator:
    def __init__(self, block: Block, durations: Reals, precision: Any) -> None:
        self._operators = in_precision(block.operators, precision)
        self._durations = durations
        self._frames = np.ascontiguousarray(_frames(block), np.result_type(precision, np.complex64))
        self._lanes = lane_count(precision)
        terms = len(block.operators.damping) - 1
        self._group_seconds = tangent_seconds(block, terms, len(durations)) * lane_count(np.float32)
        """For one full group of lanes over the whole pulse, in either precision."""

    def evolve(self, weights: Reals, rows: Rows) -> Complexes:
        """Fills in the `rows`, and gives the evolution of the shape (pulses, members, column, row)."""
        (pulses, variants) = weights.shape[:2]
        (members, size, _) = self._frames.shape
        stretches = self._stretches(pulses * members)
        steps = -(-len(self._durations) // stretches)
        places = _places(pulses, members, variants, stretches, steps)
        jobs = Jobs(weights.reshape(-1, *weights.shape[2:]), self._durations, *places, steps)
        frames = np.tile(self._frames, (pulses, 1, 1))[:, None]
        if stretches > 1:
            across = np.tile(np.eye(size, dtype=frames.dtype), (len(frames), stretches, 1, 1))
            self._pass(jobs, across, rows._replace(inputs=0))
            frames = _at_each_start(frames[:, 0], across)
        self._pass(jobs, frames, rows)
        return frames[:, -1].reshape(pulses, members, size, size)

    def _stretches(self, evolutions: int) -> int:
        if 2 * evolutions > self._lanes:
            return 1
        seconds = self._group_seconds * evolutions / self._lanes
        groups = min(2 ** int(math.log2(max(seconds / _LEAST_TASK_SECONDS, 1))), _MOST_STRETCH_GROUPS)
        return min(groups * self._lanes // evolutions, len(self._durations))

    def _pass(self, jobs: Jobs, evolutions: Complexes, rows: Rows) -> None:
        groups = -(-len(jobs.drive) // self._lanes)
        each = self._group_seconds * jobs.steps / len(self._durations)
        count = int(min(max(groups * each / _LEAST_TASK_SECONDS, 1), groups, MOST_TASKS))
        tasks = [range(groups * index // count, groups * (index + 1) // count) for index in range(count)]
        length = math.ceil(jobs.steps / math.ceil(groups * each / count / LONGEST_CALL))
        starts = range(0, jobs.steps, length)

        def work(task: range, advance: Callable[[], None]) -> None:
            for start in starts:
                span = jobs._replace(first_step=jobs.first_step + start, steps=min(length, jobs.steps - start))
                evolve_with_tangents(self._operators, span, task, evolutions, rows)
                advance()

        run_tasks(work, tasks, groups * each, count * len(starts))


@lru_cache(maxsize=256)
def _places(pulses: int, members: int, variants: int, each: int, stride: int) -> tuple[Array, Array, Array]:
    """The drive, the member and the first step of each job."""
    evolution, part = np.divmod(np.arange(pulses * members * each), each)
    pulse, member = np.divmod(evolution, members)
    return pulse if variants == 1 else evolution, member, part * stride


def _frames(block: Block) -> Complexes:
    """For each member an orthonormal basis of the block, a state a row, that begins with its starts."""
    completed = np.linalg.qr(block.starts.mT, mode="complete").Q.mT
    return np.concatenate([block.starts, completed[:, block.columns :]], axis=1)


def _at_each_start(frames: Complexes, across: Complexes) -> Complexes:
    starts = np.empty_like(across)
    starts[:, 0] = frames
    for stretch in range(1, across.shape[1]):
        np.matmul(starts[:, stretch - 1], across[:, stretch - 1], out=starts[:, stretch])
    return starts
