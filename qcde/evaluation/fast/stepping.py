"""Time cut into steps, each a single exponential of a mean Hamiltonian.

Where H is constant between sample edges, a sample is one exact step. Elsewhere each stretch is cut into slices,
and a slice is a commutator-free Magnus method, which needs H at three Gauss nodes and keeps its sparsity: CF4:2
or CF6:5 of Alvermann and Fehske (J. Comput. Phys. 230, 5930, 2011), with two or five exponentials. The method of
order 2 is the single exponential of the slice's mean Hamiltonian.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.physics.problem import Problem

_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_LATE_MOMENTS = {
    2: [],
    4: [[1 / 2, 1 / 3, 0]],
    6: [
        [0.16, 0.14587456942714338561, 0.11762370828143015682],
        [0.38752405202531186588, 0.15089113704380764664, -0.12805075909013044594],
    ],
}
"""By order, the shares of H's Legendre moments in the last exponentials. The first ones mirror them."""


class Fineness(NamedTuple):
    """How finely a stepping cuts time."""

    order: int
    density: int
    """About so many slices to a sample."""
    panels: int = 1
    """So many sets of Gauss nodes in a slice. A kink in H needs more of them, and no more exponentials."""
    split: int = 1
    """Each slice is then cut in so many."""


def _magnus_rule(order: int, panels: int) -> tuple[Reals, Reals]:
    """The nodes within a slice, and their weights in each exponential, in the order in which those act."""
    late = np.array(_LATE_MOMENTS[order]).reshape(-1, 3)
    middle = [[1 - 2 * late[:, 0].sum(), 0, -2 * late[:, 2].sum()]] if order != 4 else []
    by_moment = np.vstack([late * [1, -1, 1], *middle, late[::-1]])
    nodes = np.add.outer(np.arange(panels), _NODES).ravel() / panels
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, 2) * [1, 3, 5]
    return nodes, by_moment @ legendre.T * np.tile([5, 8, 5], panels) / (18 * panels)


@dataclass(frozen=True, eq=False)
class Stepping:
    times: Reals
    """Where H is read."""
    durations: Reals
    """Of the steps; some of a Magnus slice are negative."""
    mixing: Reals | None
    """From the values at the nodes of a slice to the means of its steps; None where each step has one node."""
    fineness: Fineness | None = None
    """What a Magnus stepping was made from."""

    def means(self, values: Reals) -> Reals:
        return _mix(values, self.mixing)

    def pull_back(self, cotangent: Reals) -> Reals:
        return _mix(cotangent, None if self.mixing is None else self.mixing.T.astype(cotangent.dtype))


def _mix(values: Reals, mixing: Reals | None) -> Reals:
    if mixing is None:
        return values
    steps = values.shape[-1] // len(mixing) * mixing.shape[1]
    with np.errstate(invalid="ignore"):  # a trial whose H is not finite loses, and needs no warning
        return (values.reshape(-1, len(mixing)) @ mixing).reshape(*values.shape[:-1], steps)


def exact_stepping(problem: Problem) -> Stepping:
    """For a Hamiltonian that changes only at the edges of samples."""
    grid = problem.grid
    if not grid.padding:
        return Stepping(grid.midpoints, np.full(grid.samples, grid.dt), None)
    times = np.concatenate([[-grid.padding / 2], grid.midpoints, [grid.duration + grid.padding / 2]])
    return Stepping(times, np.concatenate([[grid.padding], np.full(grid.samples, grid.dt), [grid.padding]]), None)


def magnus_stepping(problem: Problem, fineness: Fineness) -> Stepping:
    """Every jump or bend that the pulse gives H falls on the edge of a slice."""
    breaks = _breaks(problem)
    lengths = np.diff(breaks)
    # Next to the edge of a quick line a short stretch holds as much change as a whole sample elsewhere.
    least = 0.25 if _quick_lines(problem) else 0.0
    counts = fineness.split * np.ceil(fineness.density * np.maximum(lengths / problem.grid.dt, least) - 1e-9).astype(
        int
    ).clip(1)
    widths = np.repeat(lengths / counts, counts)
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = np.repeat(breaks[:-1], counts) + places * widths
    nodes, weights = _magnus_rule(fineness.order, fineness.panels)
    times = starts[:, None] + widths[:, None] * nodes
    shares = weights.sum(axis=1)
    return Stepping(times.ravel(), np.outer(widths, shares).ravel(), (weights / shares[:, None]).T, fineness)


def _quick_lines(problem: Problem) -> list[float]:
    """The time scales of the filters that settle well within a sample."""
    scales = {control.filter.time_scale for control in problem.controls if control.filter}
    return [scale for scale in scales if scale < problem.grid.dt / 6]


def _breaks(problem: Problem) -> Reals:
    grid = problem.grid
    delays = [np.zeros(1), *(control.filter.kinks for control in problem.controls if control.filter)]
    period = grid.duration + 2 * grid.padding
    delays += [kinks - age * period for kinks in delays[1:] for age in range(1, problem.plays)]
    for scale in _quick_lines(problem):
        distances = scale * np.array([1.0, 2, 4, 7, 12, 20, 32])
        delays += [distances[distances < grid.dt], -distances[:4][distances[:4] < grid.dt / 2]]
    start = -grid.padding
    end = grid.duration + grid.padding
    inner = np.unique(np.add.outer(grid.edges, np.concatenate(delays)))
    gap = 1e-11 * grid.dt + 1e-15 * end
    inner = inner[(inner > start + gap) & (inner < end - gap)]
    return np.concatenate([[start], inner[np.diff(inner, prepend=-np.inf) > gap], [end]])
