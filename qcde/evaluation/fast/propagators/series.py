"""Any block, by the Chebyshev series of `kernels/chebyshev.py`, laid into the SIMD lanes in the cheapest way."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.fast.blocks import Block
from qcde.evaluation.fast.kernels.adjoint import Sources, adjoint_vectors, backpropagate
from qcde.evaluation.fast.kernels.chebyshev import (
    NARROWEST,
    ROWS_PER_OCTAVE,
    WIDEST,
    Pattern,
    propagate,
    series_for,
    workspace_for,
)
from qcde.evaluation.fast.kernels.unrolled import MOST_SLOTS, FixedPattern, Routine, Unrolled, unrolled
from qcde.evaluation.fast.propagators.tasks import Assignment, Batch, Cost, Task, assign, cut, filled
from qcde.evaluation.fast.propagators.tiling import Tiling, tiled
from qcde.jit.lanes import scratch
from qcde.jit.planes import LANES, across_lanes, from_across_lanes, to_planes

_LEAST_ALONG_STATE = 12
"""A smaller block fills too few lanes along its state."""
_UNROLLED_SECONDS = 2e-4
"""A batch must take so long to pay for compiling code for its block's own pattern."""
_LEAST_TASK_SECONDS = 1.5e-3

_UNROLLED_SHARE = 0.75

_NOTHING = np.empty((2, 0, LANES))


class _Layout(NamedTuple):
    tiling: Tiling
    columns: int
    """That each job evolves. All of them share the work of preparing a step."""
    unrolled: bool
    every: int


class Tolerances(NamedTuple):
    """For the series of one step."""

    forward: float
    backward: float


class Trajectory(NamedTuple):
    states: Reals
    """Planes: for each group, the state before each step."""
    longest: int


class SeriesPropagator:
    """`angles` are the durations times the weights of a few typical steps, of shape (steps, operators)."""

    def __init__(self, block: Block, durations: Reals, tolerances: Tolerances, angles: Reals) -> None:
        self._block = block
        self._durations = durations
        self._angles = angles
        self._members = len(block.starts)
        self._series, self._adjoint_series = map(series_for, tolerances)
        self._codes: dict[tuple[int, Routine], Unrolled] = {}

    @cached_property
    def products(self) -> float:
        """About how many products of H with a state one step takes."""
        half_widths = self._block.half_widths(self._angles).clip(NARROWEST)
        repeats = np.ceil(half_widths / WIDEST)
        rows = np.ceil(np.log2(half_widths / repeats / NARROWEST) * ROWS_PER_OCTAVE).astype(int)
        return float(np.mean(repeats * self._series.orders[rows.clip(0, len(self._series.orders) - 1)]))

    def cost(self, batch: Batch) -> Cost:
        return self._cheapest(batch)[0]

    def tasks(self, batch: Batch) -> list[Task]:
        cost, layout = self._cheapest(batch)
        drives, members = assign(batch, self._members, self._block.columns // layout.columns)
        rows = len(drives) * layout.columns
        length = len(layout.tiling.table.places)
        if layout.tiling.table.along_state:
            places = (members[:, None] * LANES + np.arange(LANES)).ravel() * length
            assignment = Assignment(np.repeat(drives, LANES), places, 1, rows)
        else:
            assignment = Assignment(filled(drives), filled(members) * length, LANES * layout.columns, rows)
        shape = self._angles.shape[1] - 1, len(self._durations)
        return cut(assignment, cost, batch, shape, _LEAST_TASK_SECONDS, layout)

    def _cheapest(self, batch: Batch) -> tuple[Cost, _Layout]:
        block = self._block
        across = _tiling(self._block, False)
        states = batch.pulses * self._members * block.columns
        plain = _Layout(across, 1, False, batch.every)
        pays = across.slots <= MOST_SLOTS["product"] and self._cost(plain, states).forward > _UNROLLED_SECONDS
        layouts = [plain._replace(unrolled=pays)]
        if not batch.for_gradient and not batch.every:
            layouts.append(layouts[0]._replace(columns=block.columns))
        if block.size >= _LEAST_ALONG_STATE and -states % LANES > states / 4:
            layouts.append(_Layout(_tiling(block, True), 1, False, batch.every))
        options = [(self._cost(layout, states), layout) for layout in layouts]
        return min(options, key=lambda option: option[0].forward + batch.for_gradient * option[0].backward)

    def _cost(self, layout: _Layout, states: int) -> Cost:
        tiling = layout.tiling
        table = layout.tiling.table
        groups = states if table.along_state else -(-states // (LANES * layout.columns))
        slot = work.SERIES_SLOT[table.values.dtype.kind]
        series = self.products * (tiling.slots * slot + tiling.rows * work.SERIES_ROW)
        series *= _UNROLLED_SHARE if layout.unrolled else 1
        overlaps = self.products * (len(tiling.driven.slots) * slot + len(tiling.driven.places) * work.SERIES_ROW)
        preparing = work.SERIES_STEP + work.ARRAY_ELEMENT * (table.size + len(table.places)) + tiling.slots * slot / 2
        steps = groups * len(self._durations)
        forward = steps * (preparing + layout.columns * series)
        return Cost(forward, steps * (preparing + 2 * series + overlaps), steps * tiling.rows * 16 * LANES, groups)

    def _with_code(self, pattern: Pattern, routine: Routine) -> Pattern:
        key = id(pattern), routine
        if key not in self._codes:
            self._codes[key] = unrolled(fixed_pattern(self._block, pattern), routine)
        address = self._codes[key].address
        return pattern._replace(series=address) if routine == "series" else pattern._replace(product=address)

    def forward(self, task: Task, weights: Reals, span: range, states: Complexes, keep: bool) -> tuple[Complexes, Any]:
        layout: _Layout = task.layout
        (pattern, _, table, _) = layout.tiling
        planes = _into_lanes(layout, states)
        trajectory = np.empty((2, planes.shape[1] * len(span), LANES)) if keep else _NOTHING
        workspace = workspace_for(table, (layout.columns + 2) * layout.tiling.rows)
        steps = task.steps(weights, self._durations, span)
        if layout.unrolled:
            pattern = self._with_code(pattern, "series" if layout.tiling.slots <= MOST_SLOTS["series"] else "product")
        longest = propagate(pattern, table, self._series, steps, planes, trajectory, workspace)
        return _out_of_lanes(layout, planes, states.shape), Trajectory(trajectory, longest) if keep else None

    def on_the_way(self, task: Task, span: range, kept: Trajectory) -> Complexes:
        """The states before every so many steps of the span, of shape (times, rows, size)."""
        layout = task.layout
        rows = task.rows.stop - task.rows.start
        chosen = kept.states.reshape(2, -1, len(span), layout.tiling.rows, LANES)[:, :, :: layout.every]
        times = chosen.shape[2]
        size = self._block.size
        if layout.tiling.table.along_state:
            return _out_of_lanes(layout, chosen, (rows * times, size)).reshape(rows, times, size).swapaxes(0, 1)
        return from_across_lanes(chosen, rows, times * size).reshape(rows, times, size).swapaxes(0, 1)

    def backward(
        self, task: Task, weights: Reals, span: range, kept: Any, cotangent: Complexes, slopes: Reals, sources: Any
    ) -> Complexes:
        layout: _Layout = task.layout
        (pattern, adjoint, table, driven) = layout.tiling
        planes = _into_lanes(layout, cotangent)
        added = Sources(_NOTHING, 0) if sources is None else Sources(_sources_into_lanes(layout, sources), layout.every)
        workspace = workspace_for(table, adjoint_vectors(layout.tiling.rows, kept.longest))
        steps = task.steps(weights, self._durations, span)
        overlaps = scratch(table.values.dtype, table.size)
        series = self._adjoint_series
        if layout.unrolled:
            pattern = self._with_code(pattern, "product")
            adjoint = self._with_code(adjoint, "product")
        backpropagate(
            pattern, adjoint, driven, table, series, steps, kept.states, added, planes, slopes, workspace, overlaps
        )
        return _out_of_lanes(layout, planes, cotangent.shape) if span.start else cotangent


def fixed_pattern(block: Block, pattern: Pattern | None = None) -> FixedPattern:
    """The block's pattern across states, or this other one on the same table, for code of its own."""
    tiling = _tiling(block, False)
    starts, slots, _, _ = pattern or tiling.pattern
    columns, places = (slots[starts[0] : starts[-1]] // [LANES, 1]).T.tolist()
    parts = 1 + np.iscomplexobj(tiling.table.values)
    return FixedPattern(tuple((starts - starts[0]).tolist()), tuple(columns), tuple(places), parts)


def _tiling(block: Block, along_state: bool) -> Tiling:
    """Made once for all the simulators of a system."""
    if along_state not in block.tilings:
        block.tilings[along_state] = tiled(block.operators, along_state)
    return block.tilings[along_state]


def _into_lanes(layout: _Layout, states: Complexes) -> Reals:
    if not layout.tiling.table.along_state:
        return across_lanes(states.reshape(-1, layout.columns * states.shape[1]))
    padded = np.zeros((len(states), layout.tiling.rows * LANES), complex)
    padded[:, : states.shape[1]] = states
    return to_planes(padded.reshape(len(states), -1, LANES))


def _sources_into_lanes(layout: _Layout, sources: Complexes) -> Reals:
    """From the shape (times, rows, size)."""
    by_row = sources.swapaxes(0, 1)
    if layout.tiling.table.along_state:
        return _into_lanes(layout, by_row.reshape(-1, sources.shape[2]))
    return across_lanes(by_row.reshape(len(by_row), -1))


def _out_of_lanes(layout: _Layout, planes: Reals, shape: tuple[int, ...]) -> Complexes:
    rows, size = shape
    if not layout.tiling.table.along_state:
        return from_across_lanes(planes, rows // layout.columns, layout.columns * size).reshape(shape)
    return (planes[0] + 1j * planes[1]).reshape(rows, -1)[:, :size]
