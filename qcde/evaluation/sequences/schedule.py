"""The rows of a data set as a program for the kernel: segments of time, and where states are kept and read.

Where H is constant, a segment is exact however long it is. Elsewhere time is cut into slices of width h, and a slice
is two segments, by the commutator-free Magnus method of fourth order (Blanes and Moan, Appl. Numer. Math. 56, 1519):

    exp(h·(α₋·A₁ + α₊·A₂)) · exp(h·(α₊·A₁ + α₋·A₂)),    α± = 1/4 ± √3/6,    A₁ and A₂ at the two Gauss nodes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import QcdeError
from qcde.evaluation.sequences import kernel
from qcde.evaluation.sequences.sharing import Branch, Position, branches
from qcde.physics.measurement.steps import Hold, IdealGate, Playback, Step, value_of
from qcde.pulses.control import Control, channel_names, idle_values
from qcde.pulses.filters import filtered, lookahead, settling_time
from qcde.scalar import TIME

MOST_SEGMENTS = 4_000_000
_NODE = np.sqrt(3) / 6
_OWN_SHARE = 0.5 + 2 * _NODE


class Slicing(NamedTuple):
    """A stretch in which H changes is cut into slices of at most `width`, and each of those into `parts`."""

    width: float
    parts: int = 1


class Schedule:
    """The segments of some rows. `numbers` has their columns, and the free parameters at any one set of values.

    `used` names the variables of the equation.
    """

    def __init__(
        self,
        steps: Sequence[Step],
        controls: Sequence[Control],
        numbers: Mapping[str, Any],
        variants: Array,
        used: frozenset[str],
        moving: frozenset[str],
        slicing: Slicing,
        dressed: bool,
    ) -> None:
        self._steps = steps
        self._controls = controls
        self._slicing = slicing
        self._dressed = dressed
        self._lines = [each.filter for each in controls if each.filter and not used.isdisjoint(each.channels)]
        self._has_time = TIME in used
        self.variants = variants
        self._lookahead = max(map(lookahead, self._lines), default=0.0)
        self._settling = max(map(settling_time, self._lines), default=0.0)
        self._moving = [
            k for k, step in enumerate(steps) if isinstance(step, Hold) and step.duration.variables & moving
        ]
        kinds, self._lengths = self._described(numbers, len(variants))
        self._begins = np.cumsum(np.pad(self._lengths, ((0, 0), (1, 0))), axis=1)
        self._parts: list[Reals] = [np.empty((7, 0))]
        self._program: list[tuple[int, int]] = []
        self.segments = 0
        self.widest_slice = 0.0
        for branch in branches(variants, kinds, self._lengths, self._lookahead):
            self._add_row(branch)
        self.program = np.array(self._program, np.intp)
        rows, steps_of, partners, self._since, self._until = np.hstack(self._parts)[:5].astype(np.intp)
        self.rows = rows
        self.steps = steps_of
        self.of_gates = np.flatnonzero(
            np.isin(steps_of, [k for k, each in enumerate(steps) if isinstance(each, IdealGate)])
        )
        self.first_rows = np.unique(variants, return_index=True)[1]
        self._partners = np.arange(self.segments) + partners if partners.any() else None
        self._offsets, self._widths = np.hstack(self._parts)[5:]
        self._times = self._begins[self.rows, self.steps] + self._offsets
        self._played, self._shares = self._signals()

    def variables(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """With the channels and `t`, from `numbers` whose columns have the shape (segments, 1)."""
        variables = {**numbers, TIME: self._times[:, None]}
        for name, idle in zip(channel_names(self._controls), idle_values(self._controls), strict=True):
            variables[name] = idle + self._played[name][:, None]
            for index, share in self._shares[name].items():
                level = np.real(self._hold(index).levels[name].evaluate(numbers))
                variables[name] = variables[name] + share[:, None] * (level - idle)
        return variables

    def mixed(self, weights: Reals) -> Reals:
        """From the weights at the segments' nodes, of shape (segments, sets), to those of their exponentials."""
        if self._partners is None:
            return weights
        return weights + (1 - _OWN_SHARE) * (weights[self._partners] - weights)

    def durations(self, numbers: Mapping[str, Any], sets: int) -> Reals:
        """Of shape (segments, sets), from `numbers` whose columns have the shape (rows, 1)."""
        durations = np.repeat(self._widths[:, None], sets, axis=1)
        for index in self._moving:
            lengths = value_of(self._hold(index).duration, numbers, (len(self.variants), sets))
            ends = np.pad(np.maximum(lengths, 0), ((0, 1), (0, 0)))
            own = self.steps == index
            durations[own] = ends[self._until[own]] - ends[self._since[own]]
        return durations

    def _hold(self, index: int) -> Hold:
        step = self._steps[index]
        assert isinstance(step, Hold)
        return step

    def _described(self, numbers: Mapping[str, Any], rows: int) -> tuple[list[Reals], Reals]:
        """What each step plays in each row, and for how long."""
        kinds = []
        lengths = np.zeros((rows, len(self._steps)))
        self._cuts: dict[int, tuple[Reals, Array]] = {}
        for index, step in enumerate(self._steps):
            if isinstance(step, Playback):
                until = np.nan_to_num(value_of(step.until, numbers, (rows,))).clip(0, step.edges[-1])
                repeat = value_of(step.repeat, numbers, (rows,)).round().astype(int)
                self._cuts[index] = (until, repeat)
                lengths[:, index] = until * repeat
                kinds.append(until[:, None] * (repeat > 1).any())
                continue
            functions = step.angles if isinstance(step, IdealGate) else step.levels.values()
            kinds.append(np.reshape([value_of(each, numbers, (rows,)) for each in functions], (-1, rows)).T)
            if isinstance(step, Hold):
                length = np.nan_to_num(value_of(step.duration, numbers, (rows,)))
                # A duration that moves with the parameters only puts the rows in order here.
                lengths[:, index] = 1 + np.unique(length, return_inverse=True)[1] if index in self._moving else length
        return kinds, lengths.clip(0)

    def _add_row(self, branch: Branch) -> None:
        row = branch.row
        variant = int(self.variants[branch.row])
        start = branch.start or Position(0, 0.0)
        dress, undress = ([(each, variant)] if self._dressed else [] for each in (kernel.DRESS, kernel.UNDRESS))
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
            ends = np.repeat([owners[:-1], owners[1:]], counts, axis=1)
            self._add_segments(np.vstack([np.full_like(ends, [[row], [index]]), segments[:1], ends, segments[1:]]))
            marks = (first + np.cumsum([0, *counts])[cuts.searchsorted(offsets[:-1])]).tolist()
        for mark, (_, child) in zip(marks, stops, strict=True):
            self._program += [*((kernel.EVOLVE, each) for each in range(first, mark)), (kernel.STORE, child)]
            first = mark
        self._program += [(kernel.EVOLVE, each) for each in range(first, self.segments)]

    def _inner_cuts(self, row: int, index: int) -> Reals:
        if isinstance(self._steps[index], Playback):
            return self._staircase(row, index)[0]
        return np.array([self._settling, self._lengths[row, index] - self._lookahead])

    def _staircase(self, row: int, index: int) -> tuple[Reals, Reals]:
        step = self._steps[index]
        (until, repeat) = self._cuts[index]
        assert isinstance(step, Playback)
        return step.staircase(until[row], repeat[row])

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

    def _signals(self) -> tuple[dict[str, Reals], dict[str, dict[int, Reals]]]:
        """By channel, what pulse files add to idle at each node, and the share of each held value that has arrived."""
        names = channel_names(self._controls)
        idle = idle_values(self._controls)
        lines = [each.filter if each.filter in self._lines else None for each in self._controls for _ in each.channels]
        played = np.zeros((len(names), self.segments))
        shares = {name: dict[int, Reals]() for name in names}
        for index, step in enumerate(self._steps):
            delays = self._times - self._begins[self.rows, index]
            for name, line in zip(names, lines, strict=True):
                if isinstance(step, Hold) and name in step.levels:
                    shares[name][index] = 1.0 * (self.steps == index)
                    if line:
                        since_end = delays - self._lengths[self.rows, index]
                        shares[name][index] = line.step_response(delays) - line.step_response(since_end)
            for nodes in self._nodes_by_row() if isinstance(step, Playback) else ():
                edges, samples = self._staircase(self.rows[nodes[0]], index)
                for channel, line in enumerate(lines):
                    played[channel, nodes] += filtered(line, edges, samples[channel] - idle[channel], delays[nodes])
        return dict(zip(names, played, strict=True)), shares

    def _nodes_by_row(self) -> list[Array]:
        return np.split(np.arange(self.segments), np.flatnonzero(np.diff(self.rows)) + 1) if self.segments else []
