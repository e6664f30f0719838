"""The rows of a data set as a program for the kernel: segments of time, and where states are kept and read.

Where H is constant, a segment is exact however long it is. Elsewhere time is cut into slices of width h, and a slice
is two segments, by the commutator-free Magnus method of fourth order (Blanes and Moan, Appl. Numer. Math. 56, 1519):

    exp(h·(α₋·A₁ + α₊·A₂)) · exp(h·(α₊·A₁ + α₋·A₂)),    α± = 1/4 ± √3/6,    A₁ and A₂ at the two Gauss nodes.

Sorted by their steps, with the longer of two like steps first, the rows form a prefix tree. A row leaves the one before
it where they first differ, and takes its state from the row that evolved through that place.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import QcdeError
from qcde.evaluation.sequences import kernel
from qcde.physics.measurement import DataSet, Hold, IdealGate, Playback, value_of
from qcde.pulses.control import channel_names, idle_values
from qcde.pulses.filters import lookahead, settling_time
from qcde.pulses.schedule import Schedule
from qcde.scalar import TIME, Scalar

MOST_SEGMENTS = 4_000_000
_NODE = np.sqrt(3) / 6
_OWN_SHARE = 0.5 + 2 * _NODE


class Slicing(NamedTuple):
    """A stretch in which H changes is cut into slices of at most `width`, and each of those into `parts`."""

    width: float
    parts: int = 1


class Position(NamedTuple):
    """A place in a sequence: so long after the start of a step."""

    step: int
    offset: float


class Branch(NamedTuple):
    row: int
    start: Position | None
    """Where it takes over the state of another row, or None if it starts afresh."""
    stops: list[tuple[Position, int]]
    """Where later rows leave it, and which."""


class Program:
    """The segments of some rows of a data set, in which the equation holds the variables `used`.

    `numbers` has the columns of those rows, and the free parameters at any one set of values. The length of a hold
    may change with the parameters in `moving`. Rows of different `variants` share nothing.
    """

    def __init__(
        self,
        data: DataSet,
        numbers: Mapping[str, Any],
        variants: Array,
        used: frozenset[str],
        moving: frozenset[str],
        slicing: Slicing,
    ) -> None:
        self._data = data
        self._steps = steps = data.steps
        self._numbers = {name: np.broadcast_to(each, len(variants)) for name, each in numbers.items()}
        self._slicing = slicing
        self._lines = [each.filter for each in data.controls if each.filter and not used.isdisjoint(each.channels)]
        self._has_time = TIME in used
        self.variants = variants
        self._lookahead = max(map(lookahead, self._lines), default=0.0)
        self._settling = max(map(settling_time, self._lines), default=0.0)
        self._moving = [
            k for k, step in enumerate(steps) if isinstance(step, Hold) and step.duration.variables & moving
        ]
        self._lengths = self._of_rows([step.duration for step in steps])
        for index in self._moving:  # such a length only puts the rows in order here
            keys = [self._lengths[:, index], *(self._numbers[name] for name in sorted(steps[index].duration.variables))]
            self._lengths[:, index] = 1 + np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel()
        self._begins = data.start + np.cumsum(np.pad(self._lengths, ((0, 0), (1, 0))), axis=1)
        self._parts: list[Reals] = [np.empty((7, 0))]
        self._program: list[tuple[int, int]] = []
        self.segments = 0
        self.widest_slice = 0.0
        contents = [self._of_rows(step.content) for step in steps]
        for branch in _branches(variants, contents, self._lengths, self._lookahead):
            self._add_row(branch)
        self.instructions = np.array(self._program, np.intp).reshape(-1, 2)
        self.rows, self.steps, partners, self._since, self._until = np.hstack(self._parts)[:5].astype(np.intp)
        offsets, self._widths = np.hstack(self._parts)[5:]
        self._of_gates = np.flatnonzero(np.array([isinstance(each, IdealGate) for each in steps], bool)[self.steps])
        self.first_rows = np.unique(variants, return_index=True)[1]
        self._partners = np.arange(self.segments) + partners if partners.any() else None
        self._times = self._begins[self.rows, self.steps] + offsets
        self._idle = dict(zip(channel_names(data.controls), idle_values(data.controls), strict=True))
        self._played = self._from_files()
        self._held = list(self._from_holds())

    def variables(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """With the channels and `t`, from `numbers` whose columns have the shape (segments, 1)."""
        variables = {**numbers, **self._played, TIME: self._times[:, None]}
        for name, level, share in self._held:
            variables[name] = variables[name] + share * (np.real(level.evaluate(numbers)) - self._idle[name])
        return variables

    def mix(self, weights: Reals) -> None:
        """Turn the device's weights at the nodes, of shape (segments, sets), into those of the exponentials."""
        if self._partners is not None:
            weights += (1 - _OWN_SHARE) * (weights[self._partners] - weights)
        weights[self._of_gates] = 0

    def durations(self, numbers: Mapping[str, Any], sets: int) -> Reals:
        """Of shape (segments, sets), from `numbers` whose columns have the shape (rows, 1)."""
        durations = np.repeat(self._widths[:, None], sets, axis=1)
        for index in self._moving:
            lengths = value_of(self._steps[index].duration, numbers, (len(self.variants), sets))
            ends = np.pad(lengths, ((0, 1), (0, 0)))
            own = self.steps == index
            durations[own] = ends[self._until[own]] - ends[self._since[own]]
        return durations

    def _of_rows(self, functions: Sequence[Scalar]) -> Reals:
        """Of shape (rows, functions)."""
        values = [value_of(each, self._numbers, self.variants.shape) for each in functions]
        return np.nan_to_num(np.reshape(values, (len(values), len(self.variants))).T)

    def _add_row(self, branch: Branch) -> None:
        row = branch.row
        variant = int(self.variants[branch.row])
        start = branch.start or Position(0, 0.0)
        dress, undress = ([(each, variant)] if self._data.dressed else [] for each in (kernel.DRESS, kernel.UNDRESS))
        self._program += [(kernel.LOAD, row)] if branch.start else [(kernel.START, variant), *dress]
        stops: dict[int, list[tuple[float, int]]] = {}
        for position, child in sorted(branch.stops):
            stops.setdefault(position.step, []).append((position.offset, child))
        for index in range(start.step, len(self._steps) + 1):
            own = stops.get(index, [])
            if index < len(self._steps) and not isinstance(self._steps[index], IdealGate):
                self._add_step(row, index, start.offset if index == start.step else 0.0, own)
                continue
            self._program += [(kernel.STORE, child) for _, child in own]
            if index < len(self._steps):
                self._program += [*undress, (kernel.EVOLVE, self.segments), *dress]
                self._add_segments(np.array([[row, index, 0, -1, -1, 0.0, 1.0]]).T)
        self._program += [*undress, (kernel.READ, row)]

    def _add_step(self, row: int, index: int, begin: float, stops: list[tuple[float, int]]) -> None:
        length = float(self._lengths[row, index])
        first = self.segments
        marks = [first] * len(stops)
        if begin < length:
            offsets = np.array([offset for offset, _ in stops] + [length])
            cuts = np.unique(np.concatenate([[begin], offsets, self._inner_cuts(row, index).clip(begin, length)]))
            segments, counts = self._sliced(cuts, index, length)
            owners = np.full(len(cuts), -1)
            owners[cuts.searchsorted(offsets)] = [child for _, child in stops] + [row]
            owners[0] = -1  # a row that leaves at the start of a step has no share in its length
            ends = np.repeat([owners[:-1], owners[1:]], counts, axis=1)
            self._add_segments(np.vstack([np.full_like(ends, [[row], [index]]), segments[:1], ends, segments[1:]]))
            marks = (first + np.cumsum([0, *counts])[cuts.searchsorted(offsets[:-1])]).tolist()
        for mark, (_, child) in zip(marks, stops, strict=True):
            self._program += [*((kernel.EVOLVE, each) for each in range(first, mark)), (kernel.STORE, child)]
            first = mark
        self._program += [(kernel.EVOLVE, each) for each in range(first, self.segments)]

    def _inner_cuts(self, row: int, index: int) -> Reals:
        if isinstance(step := self._steps[index], Playback):
            return self._staircase(step, row)[0]
        return np.array([self._settling, self._lengths[row, index] - self._lookahead])

    def _staircase(self, step: Playback, row: int) -> tuple[Reals, Reals]:
        return step.staircase(self._data.controls, {name: each[row] for name, each in self._numbers.items()})

    def _sliced(self, cuts: Reals, index: int, length: float) -> tuple[Reals, Array]:
        """Each segment's partner, node and duration, and the number of segments between each two cuts."""
        widths = np.diff(cuts)
        middles = (cuts[:-1] + cuts[1:]) / 2
        if not (self._has_time or self._lines):
            return np.array([0 * widths, middles, widths]), np.ones(len(widths), int)
        is_settled = (self._settling < middles) & (middles < length - self._lookahead)
        varies = ~is_settled | self._has_time | isinstance(self._steps[index], Playback)
        slices = np.where(varies, np.ceil(widths / self._slicing.width * (1 - 1e-9)).clip(1) * self._slicing.parts, 1)
        self._refuse_more_than_fit(2 * slices.sum())
        self.widest_slice = max(self.widest_slice, (widths / slices)[varies].max(initial=0))
        counts = (slices * (1 + varies)).astype(int)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        begins, width, is_pair = np.repeat(np.array([cuts[:-1], widths / slices, varies]), counts, axis=1)
        partners = is_pair * (1 - 2 * (within % 2))
        nodes = begins + width * (within // 2 + 0.5 - _NODE * partners)
        return np.array([partners, nodes, width / (1 + is_pair)]), counts

    def _add_segments(self, segments: Reals) -> None:
        self._refuse_more_than_fit(segments.shape[1])
        self._parts.append(segments)
        self.segments += segments.shape[1]

    def _refuse_more_than_fit(self, more: float) -> None:
        if self.segments + more > MOST_SEGMENTS:
            raise QcdeError(
                f"the sequences need more than {MOST_SEGMENTS:,} steps of integration. "
                "Write H in a frame in which it changes slowly, or fit fewer rows."
            )

    def _from_files(self) -> dict[str, Reals]:
        """Each channel at the nodes, if the pulse files alone were played."""
        played = {name: np.full((self.segments, 1), idle) for name, idle in self._idle.items()}
        playbacks = [(index, step) for index, step in enumerate(self._steps) if isinstance(step, Playback)]
        by_row = np.split(np.arange(self.segments), np.flatnonzero(np.diff(self.rows)) + 1) if self.segments else []
        for (index, step), nodes in itertools.product(playbacks, by_row):
            row = self.rows[nodes[0]]
            schedule = Schedule.of_steps(self._data.controls, *self._staircase(step, row))
            seen = schedule.at(self._times[nodes] - self._begins[row, index])
            for name, idle in self._idle.items():
                played[name][nodes, 0] += seen[name] - idle
        return played

    def _from_holds(self) -> Iterator[tuple[str, Scalar, Reals]]:
        """Each held value, with its channel and the share of it that has arrived at the nodes."""
        lines = {name: each.filter for each in self._data.controls for name in each.channels}
        for index, step in enumerate(self._steps):
            delays = self._times - self._begins[self.rows, index]
            for name, level in step.levels.items() if isinstance(step, Hold) else ():
                share = 1.0 * (self.steps == index)
                if (line := lines[name]) and line in self._lines:
                    share = line.step_response(delays) - line.step_response(delays - self._lengths[self.rows, index])
                yield name, level, share[:, None]


def _branches(variants: Array, contents: list[Reals], lengths: Reals, lookahead: float) -> list[Branch]:
    """The rows, in an order in which each comes after the one that it leaves.

    `contents` has for each step what it plays, of shape (rows, numbers), and `lengths` is (rows, steps). A filter that
    looks ahead makes rows differ that much sooner.
    """
    keys = [variants.astype(float)]
    steps = [-1]
    is_length = [False]
    for step, content in enumerate(contents):
        keys += [*content.T, -lengths[:, step]]
        steps += [step] * (content.shape[1] + 1)
        is_length += [False] * content.shape[1] + [True]
    order = np.lexsort(keys[::-1])
    table = np.column_stack(keys)[order]
    differs = np.column_stack([table[1:] != table[:-1], np.ones(len(order) - 1, bool)])
    found: list[Branch] = []
    ancestors: list[Branch] = []
    for row, key in zip(order.tolist(), [0, *differs.argmax(axis=1).tolist()], strict=True):
        if key == 0:
            start = None
            ancestors = []
        elif key == len(keys):
            start = Position(len(contents), 0.0)
        else:
            start = Position(steps[key], float(lengths[row, steps[key]]) if is_length[key] else 0.0)
            start = _earlier(start, lengths[row], lookahead) if lookahead else start
        if start is not None:
            while (begun := ancestors[-1].start) is not None and begun > start:
                ancestors.pop()
            ancestors[-1].stops.append((start, row))
        ancestors.append(Branch(row, start, []))
        found.append(ancestors[-1])
    return found


def _earlier(position: Position, lengths: Reals, time: float) -> Position:
    step = position.step
    offset = position.offset - time
    while offset < 0 and step > 0:
        step -= 1
        offset += float(lengths[step])
    return Position(step, max(offset, 0.0))
