"""`weights.csv`: the weights with which a readout's signal is best integrated.

They are ⟨L⟩₀(t) − ⟨L⟩₁(t) from QuTiP's replay, as the mean over the ensemble and over each step, with the largest
scaled to 1. The steps are those of the pulse, and go on through its padding.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from qcde.arrays import Complexes, Reals
from qcde.evaluation.reference.paths import replayed_paths
from qcde.physics.problem import Problem
from qcde.physics.targets.readout import Readout, separation

WEIGHTS = "weights.csv"


class Weights(NamedTuple):
    edges: Reals
    values: Complexes
    """Step k, from `edges[k]` to `edges[k + 1]`, has the weight I + iQ."""

    def as_csv(self, time_unit: str) -> str:
        rows = zip(self.edges.tolist(), self.values.real.tolist(), self.values.imag.tolist(), strict=False)
        header = f"time [{time_unit}],I,Q" if time_unit else "time,I,Q"
        return "\n".join([header, *(f"{time:.12g},{i:.9g},{q:.9g}" for time, i, q in rows)]) + "\n"


def integration_weights(problem: Problem, samples: Reals) -> Weights | None:
    """None unless the target is a readout."""
    if not isinstance(problem.members[0].target, Readout):
        return None
    grid = problem.grid
    paths = replayed_paths(problem, samples)
    apart = [each.weight for each in problem.members] @ (separation(paths.whole) * demodulation(problem, paths.times))
    spare = math.ceil(grid.padding / grid.dt - 1e-9)
    edges = grid.dt * np.arange(-spare, grid.samples + spare + 1)
    areas = np.diff(np.interp(edges, paths.times, cumulative_trapezoid(apart, paths.times, initial=0)))
    return Weights(edges, areas / (np.abs(areas).max() or 1))


def demodulation(problem: Problem, times: Reals) -> Complexes:
    """For each member, the factor that takes the signal from the model's frame to that of the nearest carrier."""
    carriers = np.array([each.carrier for each in problem.controls if each.carrier is not None] or [0.0])
    rates = []
    for member in problem.members:
        rows, columns = member.watched[0].nonzero()
        frame = member.model.frame
        own = 0.0 if frame is None else frame[columns[0]] - frame[rows[0]]
        rates.append(carriers[np.argmin(np.abs(carriers - own))] - own)
    return np.exp(1j * np.outer(rates, times))
