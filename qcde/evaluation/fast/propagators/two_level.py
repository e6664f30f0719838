"""A closed block of two states, by the closed form of `kernels/su2.py`."""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.fast.blocks import Block, entry_terms
from qcde.evaluation.fast.kernels.su2 import PowerSeries, power_series, rotate, rotate_back
from qcde.evaluation.fast.propagators.tasks import Assignment, Batch, Cost, Task, assign, cut, filled
from qcde.jit.lanes import scratch
from qcde.jit.planes import LANES, across_lanes, from_across_lanes

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_KICKS = -2j * _PAULIS.reshape(4, 4).T
"""From the sums of χ[row]*·ψ[column] to the complex numbers whose real parts are v₀, vx, vy and vz."""

_BACKWARD = 1.8
"""The backward pass over the forward one."""
_LEAST_TASK_SECONDS = 5e-4


class TwoLevelPropagator:
    """One job for each pulse and member, whatever the columns, since it finds the whole propagator."""

    def __init__(self, block: Block, durations: Reals, tolerance: float) -> None:
        operators = block.operators
        self._block = block
        self._durations = durations
        self._tolerance = tolerance
        terms = entry_terms(operators)
        matrices = np.zeros((len(operators.values), len(operators.damping), 2, 2), complex)
        matrices[:, terms, operators.entry_rows, operators.slot_columns[operators.entry_slots]] = operators.values
        components = (matrices.reshape(len(matrices), -1, 4) @ _PAULIS.conj().reshape(4, 4).T).real / 2
        self._components = np.ascontiguousarray(components.reshape(len(matrices), -1))
        self._angles = np.hypot.reduce(components[:, :, 1:], axis=2).max(axis=0) * np.abs(durations).max()
        """The most by which each operator turns a state in one step, at a weight of 1."""

    def cost(self, batch: Batch) -> Cost:
        groups = -(-batch.pulses * len(self._components) // LANES)
        seconds = groups * len(self._durations) * (work.TWO_LEVEL_STEP + work.TWO_LEVEL_TERM * (len(self._angles) - 1))
        return Cost(seconds, _BACKWARD * seconds, 0, groups)

    def tasks(self, batch: Batch) -> list[Task]:
        (drives, members) = assign(batch, len(self._components), 1)
        columns = self._block.columns
        places = filled(members) * self._components.shape[1]
        assignment = Assignment(filled(drives), places, LANES * columns, len(drives) * columns)
        shape = len(self._angles) - 1, len(self._durations)
        return cut(assignment, self.cost(batch), batch, shape, _LEAST_TASK_SECONDS, None)

    def forward(self, task: Task, weights: Reals, span: range, states: Complexes, keep: bool) -> tuple[Complexes, Any]:
        steps = task.steps(weights, self._durations, span)
        before = states.reshape(-1, self._block.columns, 2)
        angle = float(self._angles[0] + np.abs(steps.weights).max(axis=(0, 2)) @ self._angles[1:])
        results = np.empty((2, 3 * len(steps.drives) // LANES, LANES))
        rotate(self._components, steps, self._series(angle), results, self._workspace())
        a, b, phase = from_across_lanes(results, len(before), 3).T[:, :, None]
        factor = np.exp(-1j * phase.real) / np.sqrt(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)
        after = _applied(a, b, factor, before)
        return after.reshape(-1, 2), (a, b, factor, after, angle)

    def backward(
        self, task: Task, weights: Reals, span: range, kept: Any, cotangent: Complexes, slopes: Reals, sources: Any
    ) -> Complexes:
        a, b, factor, after, angle = kept
        cotangent = cotangent.reshape(after.shape)
        # NumPy is slow over short axes, so every product here runs over the jobs.
        left = np.ascontiguousarray(cotangent.T).conj()
        right = np.ascontiguousarray(after.T)
        sums = (left[:, None] * right).sum(axis=2).reshape(4, -1)
        kicks = across_lanes(np.ascontiguousarray((sums.T @ _KICKS).real).view(complex))
        steps = task.steps(weights, self._durations, span)
        rotate_back(self._components, steps, self._series(2 * angle), kicks, slopes, self._workspace())
        return (_applied(a.conj(), -b, factor.conj(), cotangent) if span.start else cotangent).reshape(-1, 2)

    def _series(self, angle: float) -> PowerSeries:
        return power_series(angle, self._tolerance)

    def _workspace(self) -> Reals:
        return scratch(float, self._components.shape[1])


def _applied(a: Complexes, b: Complexes, factor: Complexes, states: Complexes) -> Complexes:
    """factor·[[a, −b*], [b, a*]] on states of the shape (jobs, columns, 2)."""
    result = np.empty(states.shape, complex)
    upper = states[:, :, 0] * factor
    lower = states[:, :, 1] * factor
    result[:, :, 0] = a * upper - b.conj() * lower
    result[:, :, 1] = b * upper + a.conj() * lower
    return result
