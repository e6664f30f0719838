"""Time cut into cells, cells into slices on which H is smooth, and each slice at its Gauss-Legendre nodes.

The noise is expanded on the cells. They all have one width, which makes its covariance a Toeplitz matrix, except for
what is left of the padding at each end. Where H changes within a sample, a Magnus method goes from node to node.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qcde.arrays import Reals
from qcde.evaluation.fast.spectra.kernel import LANES, Steps
from qcde.evaluation.fast.stepping import Stepping, _breaks, _magnus_rule
from qcde.physics.operators import Sparse
from qcde.physics.problem import Problem
from qcde.pulses.control import Grid

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Cells:
    """`count` cells of one `width` from `start`, and on each side one of the width `rest`, if that is not 0."""

    start: float
    width: float
    count: int
    rest: float

    @classmethod
    def of(cls, grid: Grid, density: int) -> Cells:
        """With `density` cells to a sample."""
        width = grid.dt / density
        padding = math.floor(grid.padding / width + _ROUNDING)
        rest = grid.padding - padding * width
        return cls(-padding * width, width, density * grid.samples + 2 * padding, rest * (rest > _ROUNDING * width))

    @property
    def span(self) -> float:
        return self.count * self.width + 2 * self.rest

    @property
    def edges(self) -> Reals:
        inner = self.start + self.width * np.arange(self.count + 1)
        return np.concatenate([[inner[0] - self.rest], inner, [inner[-1] + self.rest]]) if self.rest else inner


class Nodes:
    """`points` nodes in each slice. `order` is that of the Magnus method, or 0 if H is constant within samples.

    Slices of no width follow the last, until every lane has as many.
    """

    def __init__(self, problem: Problem, cells: Cells, points: int, order: int) -> None:
        self.cells = cells
        self.points = points
        self.order = order
        edges = _with_breaks(cells, _breaks(problem)) if order else cells.edges
        spare = -(len(edges) - 1) % LANES
        self.slices = len(edges) - 1 + spare
        starts = np.append(edges[:-1], np.full(spare, (edges[-2] + edges[-1]) / 2))[:, None]
        widths = np.append(np.diff(edges), np.zeros(spare))[:, None]
        places, shares = np.polynomial.legendre.leggauss(points)
        self.times = (starts + widths * (places + 1) / 2).ravel()
        self.weights = (widths * shares / 2).ravel()
        """Of the quadrature over time."""

        bounds = np.concatenate([[0], (places + 1) / 2, [1]])
        gaps = np.diff(bounds)
        ends_at = np.append(np.arange(points), -1)
        if order:
            within, mixing = _magnus_rule(order, 1)
            parts = mixing.sum(axis=1)
            times = starts + widths * (bounds[:-1, None] + gaps[:, None] * within).ravel()
            gaps = np.outer(gaps, parts).ravel()
            ends_at = np.where(np.eye(len(parts))[-1], ends_at[:, None], -1).ravel()
            self.stepping = Stepping(times.ravel(), (widths * gaps).ravel(), (mixing / parts[:, None]).T)
        else:
            self.stepping = at_times((starts + widths / 2).ravel())
        index = np.arange(self.slices // LANES * len(gaps) + 1)
        nodes = np.where(ends_at < 0, -1, ends_at + points * np.arange(self.slices // LANES)[:, None])
        self.steps = Steps(
            (widths * gaps / problem.grid.dt).reshape(LANES, -1), index if order else index // len(gaps), nodes.ravel()
        )
        """Their durations are in samples."""

    def moments(self, degrees: int) -> Sparse:
        """From values at the nodes to integrals against each cell's first orthonormal Legendre polynomials.

        The rows go by cell and then by degree. Last come the short cell at the end and that at the start.
        """
        edges = self.cells.edges
        cell = np.searchsorted(edges, self.times).clip(1, len(edges) - 1) - 1
        widths = np.diff(edges)[cell]
        values = np.polynomial.legendre.legvander(2 * (self.times - edges[cell]) / widths - 1, degrees - 1)
        values *= np.sqrt((2 * np.arange(degrees) + 1) / widths[:, None]) * self.weights[:, None]
        place = (cell - 1) % (len(edges) - 1) if self.cells.rest else cell
        rows = place[:, None] * degrees + np.arange(degrees)
        columns = np.repeat(np.arange(len(cell)), degrees)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns)), ((len(edges) - 1) * degrees, len(cell)))


def at_times(times: Reals) -> Stepping:
    """A stepping that only reads the weights at these times."""
    return Stepping(times, np.zeros(len(times)), np.eye(1))


def _with_breaks(cells: Cells, breaks: Reals) -> Reals:
    edges = cells.edges
    after = np.searchsorted(edges, breaks).clip(1, len(edges) - 1)
    distances = np.minimum(breaks - edges[after - 1], edges[after] - breaks)
    return np.union1d(edges, breaks[distances > _ROUNDING * cells.width])
