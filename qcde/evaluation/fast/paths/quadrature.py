"""Steps that stop at the nodes of a quadrature rule, so that a mean over time can be read off the states.

Each stretch on which H is smooth is cut into panels, and each panel at the nodes of a Gauss-Lobatto rule (Abramowitz
and Stegun, 25.4.32). Those include the panel's ends, and n + 1 of them are exact to the degree 2n − 1.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qcde.arrays import Reals
from qcde.evaluation.fast.stepping import Fineness, Stepping, exact_stepping, magnus_stepping
from qcde.physics.problem import Problem

_LOBATTO = {
    1: ([-1, 1], [1, 1]),
    2: ([-1, 0, 1], [1, 4, 1]),
    4: ([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1], [9, 49, 64, 49, 9]),
}
"""By the number of intervals, the nodes and the ratios of their weights."""
_POINTS_A_PANEL = 48


class Rule(NamedTuple):
    intervals: int
    """In a panel: 1, 2 or 4."""
    density: int
    """About so many panels to a sample."""


class Nodes(NamedTuple):
    weights: Reals
    """Of the state at each node, the final one included. They add up to 1."""
    between: Any
    """The sparse matrix from values at the nodes to those at many points between, among which a peak is sought."""


def quadrature(problem: Problem, rule: Rule, order: int) -> tuple[Stepping, int, Nodes]:
    """The steps, how many of them lead from one node to the next, and the nodes.

    Each interval is one slice of the Magnus method of this `order`, or with the order 0 a single exact step.
    """
    nodes, ratios = (np.array(each, float) for each in _LOBATTO[rule.intervals])
    starts = (nodes[:-1] + 1) / 2
    shares = np.diff(nodes) / 2
    if order:
        whole = magnus_stepping(problem, Fineness(order, rule.density))
        assert whole.mixing is not None
        durations = whole.durations.reshape(-1, whole.mixing.shape[1])
        widths = durations.sum(axis=1)
        every = durations.shape[1]
        edges = (np.cumsum(widths) - widths - problem.grid.padding)[:, None, None]
        within = whole.times.reshape(len(widths), 1, -1) - edges
        times = edges + widths[:, None, None] * starts[:, None] + shares[:, None] * within
        stepping = Stepping(times.ravel(), (shares[:, None] * durations[:, None]).ravel(), whole.mixing)
    else:
        whole = exact_stepping(problem)
        every = 1
        counts = np.ceil(rule.density * whole.durations / problem.grid.dt - 1e-9).astype(int).clip(1)
        widths = np.repeat(whole.durations / counts, counts)
        mixing = np.ones((1, rule.intervals))
        stepping = Stepping(np.repeat(whole.times, counts), np.outer(widths, shares).ravel(), mixing)
    weights = np.append(np.outer(widths, ratios[:-1]), 0)
    weights[rule.intervals :: rule.intervals] += widths * ratios[-1]
    return stepping, every, Nodes(weights / weights.sum(), _between(nodes, len(widths)))


def _between(nodes: Reals, panels: int) -> Any:
    """By the polynomial through the nodes of each panel."""
    intervals = len(nodes) - 1
    points = np.linspace(-1, 1, 1 + _POINTS_A_PANEL * intervals**2 // 16)
    local = np.linalg.solve(np.vander(nodes).T, np.vander(points, len(nodes)).T)
    panel, node, point = np.indices((panels, *local.shape)).reshape(3, -1)
    return sparse.csr_array((np.tile(local.ravel(), panels), (panel * intervals + node, panel * len(points) + point)))
