"""The work on a batch, cut into tasks for threads, and each task into spans of steps for single compiled calls.

The cuts follow from the size of the batch and from counts of arithmetic, never from the clock or the number of
threads. So results are the same to the last bit on any number of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.kernels.jobs import Steps
from qcde.jit.planes import LANES
from qcde.jit.threads import parallel_map
from qcde.progress import phase

LONGEST_CALL = 0.1
"""Seconds of a forward call; the backward one takes about three times as long. Ctrl-C acts between calls."""
_LARGEST_SPAN = 24e6
"""Bytes of the states that are kept for one span."""
MOST_TASKS = 32
_LEAST_SHARED_SECONDS = 1e-3
_LEAST_REPORTED_SECONDS = 0.3
"""Less work than the first is not worth waking a thread for, and less than the second not worth a phase of progress."""


class Batch(NamedTuple):
    """The shape of a request, which decides how it is cut."""

    pulses: int
    variants: int
    """How many drives each pulse has: one, or one for each member."""
    for_gradient: bool
    every: int = 0
    """If not 0, the states before every so many steps are wanted too."""


class Task(NamedTuple):
    """Some groups of SIMD lanes. A batch's states are rows, counted by pulse, then member, then column."""

    rows: slice
    drives: slice
    """The drives that it reads, counted by pulse and then variant."""
    drive_places: Array
    member_places: Array
    spans: list[range]
    layout: Any
    """Whatever else its propagator has chosen."""

    def steps(self, weights: Reals, durations: Reals, span: range) -> Steps:
        """For the kernels, from all drives of the batch."""
        return Steps(weights[self.drives], durations, self.drive_places, self.member_places, span.start, span.stop)


class Cost(NamedTuple):
    """Estimates for a batch, on one thread."""

    forward: float
    backward: float
    """Seconds."""
    kept: float
    """Bytes that the forward pass must keep for the backward one."""
    groups: int


class Propagator(Protocol):
    """Evolves the states of one block. They have the shape (rows, size), and weights (drives, terms, steps)."""

    def cost(self, batch: Batch) -> Cost: ...

    def tasks(self, batch: Batch) -> list[Task]: ...

    def forward(self, task: Task, weights: Reals, span: range, states: Complexes, keep: bool) -> tuple[Complexes, Any]:
        """The states after the span, and what `backward` needs, which without `keep` may be None."""

    def backward(
        self, task: Task, weights: Reals, span: range, kept: Any, cotangent: Complexes, slopes: Reals, sources: Any
    ) -> Complexes:
        """The cotangent before the span. The derivatives by the task's own drives are added to `slopes`."""


class Assignment(NamedTuple):
    """What each lane of each group works on."""

    drives: Array
    member_places: Array
    rows_a_group: int
    rows: int


def assign(batch: Batch, members: int, jobs_each: int) -> tuple[Array, Array]:
    """The drive and the member of each job, with so many jobs for each member of each pulse."""
    evolution = np.arange(batch.pulses * members * jobs_each) // jobs_each
    pulse, member = np.divmod(evolution, members)
    return pulse if batch.variants == 1 else evolution, member


def filled(values: Array) -> Array:
    """Spare lanes of the last group repeat its last job."""
    return np.concatenate([values, np.full(-len(values) % LANES, values[-1])])


def cut(
    assignment: Assignment, cost: Cost, batch: Batch, shape: tuple[int, int], least_seconds: float, layout: Any
) -> list[Task]:
    """Tasks of at least `least_seconds`, for drives of this `shape`: (terms, steps)."""
    (terms, steps) = shape
    groups = cost.groups
    count = min(2 ** int(math.log2(max(cost.forward / least_seconds, 1))), MOST_TASKS, groups)
    if groups < 2 * count:  # or else some tasks would be twice as long as the others
        count = groups
    keeps = batch.for_gradient or batch.every
    spans = max(cost.forward / LONGEST_CALL, cost.kept / _LARGEST_SPAN if keeps else 0, 1e-9) / count
    unit = batch.every or 1
    length = math.ceil(steps / math.ceil(spans) / unit) * unit
    tasks = []
    for index in range(count):
        first = groups * index // count
        stop = groups * (index + 1) // count
        lanes = slice(first * LANES, stop * LANES)
        drives = assignment.drives[lanes]
        tasks.append(
            Task(
                rows=slice(first * assignment.rows_a_group, min(stop * assignment.rows_a_group, assignment.rows)),
                drives=slice(drives[0], drives[-1] + 1),
                drive_places=(drives - drives[0]) * (terms * steps),
                member_places=assignment.member_places[lanes],
                spans=[range(start, min(start + length, steps)) for start in range(0, steps, length)],
                layout=layout,
            )
        )
    return tasks


def run_tasks(
    function: Callable[[Any, Callable[[], None]], Any], tasks: Sequence[Any], seconds: float, calls: int
) -> list[Any]:
    """`function(task, advance)` of each task. It must `advance` after each of the `calls`, which may cancel it."""
    if seconds < _LEAST_SHARED_SECONDS:
        return [function(task, _unreported) for task in tasks]
    if seconds < _LEAST_REPORTED_SECONDS:
        return parallel_map(lambda task: function(task, _unreported), tasks)
    with phase("propagating", calls) as current:
        return parallel_map(lambda task: function(task, current.advance), tasks)


def _unreported() -> None:
    pass
