"""The exact Jacobian of a closed system's infidelity by the samples, for the members' mean under given weights.

The Jacobian J and the residual r make the Gauss-Newton model of the cost. For a step δ it changes by about
c·(2·r·J·δ) + |J·δ|², where the curvature c tends to 1 at a perfect gate. `frames.py` defines the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.evaluator import Linearization
from qcde.evaluation.fast.frames import Coordinates, Gauges
from qcde.evaluation.fast.kernels.tangents import Rows
from qcde.evaluation.fast.propagators.eigenbasis import EigenbasisPropagator
from qcde.evaluation.fast.simulator import Simulator


class Jacobian:
    """In single precision it fills twice the lanes, and is good to about 1e-6."""

    def __init__(self, simulator: Simulator, precision: Any = np.float64) -> None:
        self._simulator = simulator
        self.precision = np.dtype(precision)
        system = simulator.system
        metric = system.target.metric
        assert metric is not None
        self._worst = metric.inside / metric.leaked
        self._coordinates = Coordinates(system)
        self._gauges = Gauges(system, self._coordinates)
        self._propagators = [
            EigenbasisPropagator(block, simulator.stepping.durations, precision) for block in system.blocks
        ]

    def __call__(self, samples: Reals, member_weights: Reals) -> Linearization:
        simulator = self._simulator
        system = self._simulator.system
        weights, failed = simulator.weights(samples)
        evolutions, by_weight = self._evolve(weights)
        overlaps = system.overlaps(self._finals(evolutions))
        infidelities, gates = system.target.assess(system.problem, overlaps, member_weights)
        cotangent = system.final_cotangent(system.target.cotangent(system.problem, overlaps, gates))
        residual = self._coordinates.residual(self._carried_back(evolutions, cotangent))

        jacobian = simulator.drive.pull_back(samples, by_weight).reshape(*residual.shape, -1)
        roots = np.sqrt(member_weights)
        if system.members > 1:
            jacobian *= roots[:, :, None, None].astype(self.precision)
        self._gauges.remove(jacobian, gates, roots)
        curvature = np.sqrt(np.fmax(1 - np.vecdot(infidelities, member_weights) / self._worst, 1e-4))
        return Linearization(
            np.where(failed[:, None], np.inf, infidelities),
            (residual * (roots / curvature[:, None])[:, :, None]).reshape(len(samples), -1).astype(self.precision),
            jacobian.reshape(len(samples), -1, samples[0].size),
            curvature,
        )

    def _evolve(self, weights: Reals) -> tuple[list[Complexes], Reals]:
        """Each block's evolution, (pulses, members, column, row), and the rows of the Jacobian by the weights."""
        simulator = self._simulator
        scales = self._coordinates.scales
        shape = len(weights) * len(scales), scales.shape[1], simulator.terms, simulator.steps
        jacobian = np.empty(shape, self.precision)
        firsts = self._coordinates.firsts
        evolutions = [
            propagator.evolve(weights, Rows(jacobian, first, scales, block.columns))
            for propagator, block, first in zip(self._propagators, simulator.system.blocks, firsts, strict=True)
        ]
        return evolutions, jacobian.reshape(len(weights), -1, *jacobian.shape[1:])

    def _finals(self, evolutions: list[Complexes]) -> Complexes:
        parts = []
        for block, evolution in zip(self._simulator.system.blocks, evolutions, strict=True):
            columns = evolution[:, :, : block.columns].astype(complex)
            # An error of length would enter the infidelity at first order; all other rounding enters at second.
            columns /= np.sqrt(np.vecdot(columns, columns).real)[..., None]
            parts.append(columns.reshape(*columns.shape[:2], -1))
        return np.concatenate(parts, axis=2)

    def _carried_back(self, evolutions: list[Complexes], cotangent: Complexes) -> Complexes:
        carried = np.empty(cotangent.shape, complex)
        for evolution, place in zip(evolutions, self._simulator.system.places, strict=True):
            columns = cotangent[:, :, place].reshape(*cotangent.shape[:2], -1, evolution.shape[-1])
            carried[:, :, place] = (columns @ evolution.conj().mT).reshape(*cotangent.shape[:2], -1)
        return 1j * carried
