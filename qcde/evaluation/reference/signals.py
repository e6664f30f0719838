"""What the system sees of a pulse, in continuous time.

A control without a filter is a staircase. Behind a line with the step response R it is

    u(t) = idle + Σₖ (u[k] − u[k−1]) · R(t − k·dt),        with u[−1] = u[N] = idle.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Reals
from qcde.physics.problem import Problem
from qcde.pulses.control import Grid, channel_names, idle_values
from qcde.pulses.filters import Filter
from qcde.scalar import SAMPLE_TIME, TIME

SETTLED = 1e-17
"""A step response this close to 0 or 1 cannot change a double."""
MOST_RESPONSES = 1 << 20
"""How many values of a step response are held in memory at once."""


def smooth_stretches(problem: Problem) -> Reals:
    """The times between which H is smooth: both ends, the samples' edges and the filters' kinks."""
    grid = problem.grid
    start = -grid.padding
    end = grid.duration + grid.padding
    times = np.unique([start, *grid.edges, end])
    for line in {control.filter for control in problem.controls if control.filter}:
        kinks = np.unique(np.add.outer(grid.edges, line.kinks))
        kinks = kinks[(start < kinks) & (kinks < end)]
        # A kink this close to another time is that time, but for rounding.
        close = 1e-12 * (end - start)
        after = np.searchsorted(times, kinks)
        apart = np.minimum(times[after] - kinks, kinks - times[after - 1]) > close
        times = np.union1d(times, kinks[apart & (np.diff(kinks, prepend=start) > close)])
    return times + 0.0  # a start of −0.0 would print badly


def varying_names(problem: Problem) -> set[str]:
    """The variables that change within a sample: the time, and the channels that pass through a filter."""
    return {TIME}.union(*(control.channels for control in problem.controls if control.filter))


class Signals:
    """The value of every channel under one pulse, at any times."""

    def __init__(self, problem: Problem, samples: Reals) -> None:
        self._names = channel_names(problem.controls)
        self._edges = problem.grid.edges
        idle = idle_values(problem.controls)
        self._levels = np.column_stack([idle, np.asarray(samples, float), idle])
        lines = [control.filter for control in problem.controls for _ in control.channels]
        self._lines = [
            (line, [row for row, each in enumerate(lines) if each == line], *_unsettled_lags(line, problem.grid))
            for line in dict.fromkeys(filter(None, lines))
        ]

    def at(self, times: Reals, playing: Reals | None = None) -> dict[str, Any]:
        """The channels and `t`, as arrays that broadcast to the shape of `times`.

        Channels without a filter, and arrays of one value a sample, keep to the sample that plays at the times
        `playing`. That way both ends of a stretch belong to the same sample.
        """
        playing = times if playing is None else playing
        held = self._edges.searchsorted(playing, "right")
        values = dict(zip(self._names, self._levels[:, held], strict=True)) | {TIME: times, SAMPLE_TIME: playing}
        for line, rows, longest, count in self._lines:
            parts = np.array_split(times.ravel(), 1 + times.size * count // MOST_RESPONSES)
            seen = np.hstack([self._filtered(line, rows, longest, count, part) for part in parts])
            values.update({self._names[row]: each.reshape(times.shape) for row, each in zip(rows, seen, strict=True)})
        return values

    def _filtered(self, line: Filter, rows: list[int], longest: float, count: int, times: Reals) -> Reals:
        """Only `count` edges are still on their way at any time. Those before them have arrived in full."""
        first = np.minimum(self._edges.searchsorted(times - longest), len(self._edges) - count)
        edges = first[:, None] + np.arange(count)
        arrived = line.step_response(times[:, None] - self._edges[edges])
        levels = self._levels[rows]
        return levels[:, first] + (np.diff(levels)[:, edges] * arrived).sum(axis=2)


def _unsettled_lags(line: Filter, grid: Grid) -> tuple[float, int]:
    """The delay after which a step has arrived in full, and how many edges can be on their way at once."""
    reach = grid.duration + 2 * grid.padding
    delays = np.linspace(-reach, reach, 4 * grid.samples + 1)
    response = line.step_response(delays)
    begun = [*delays[np.abs(response) > SETTLED][:1], *line.kinks[:1], 0.0]
    unfinished = [*delays[np.abs(response - 1) > SETTLED][-1:], *line.kinks[-1:], 0.0]
    spacing = delays[1] - delays[0]
    shortest = min(begun) - spacing
    longest = max(unfinished) + spacing
    return longest, min(int((longest - shortest) / grid.dt) + 2, grid.samples + 1)
