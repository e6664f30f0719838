"""The leading-order error of the noise spectra as a term of the objective."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.objective.term import Accuracy, CostTerm, Work
from qcde.physics.problem import Problem
from qcde.pulses.control import channel_names

if TYPE_CHECKING:
    from qcde.evaluation.fast.spectra.rows import SpectralRows

_LANE_OPERATION = 0.06e-9
_ARRAY_ELEMENT = 2e-9
_CALL = 5e-5
"""Seconds for a multiply-add in one lane, for one pass of NumPy over a number, and for Python's part."""
_MOST_JACOBIAN_NUMBERS = 20_000_000


def spectra_terms(problem: Problem, accuracy: Accuracy) -> list[CostTerm]:
    """QuTiP's infidelity has the spectra in it already."""
    return [NoiseSpectra(problem, accuracy)] if problem.spectra and accuracy != "qutip" else []


class NoiseSpectra(CostTerm):
    def __init__(self, problem: Problem, accuracy: Accuracy) -> None:
        # Only a problem with spectra waits for these modules.
        from qcde.evaluation.fast.spectra.evaluator import EXACT, ROUGH, SpectralError

        self._error = SpectralError(problem, ROUGH if accuracy == "rough" else EXACT)
        self._precision = np.float32 if accuracy == "rough" else np.float64
        self.work = self._work(problem)

    def values(self, samples: Reals) -> Reals:
        return self._error.values(samples)

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        return self._error.gradient(samples, member_weights)

    def linearize(self, samples: Reals, member_weights: Reals) -> Linearization:
        return self._rows(samples, member_weights)

    @cached_property
    def _rows(self) -> SpectralRows:
        from qcde.evaluation.fast.spectra.rows import SpectralRows

        return SpectralRows(self._error, self._precision)

    def _work(self, problem: Problem) -> Work:
        from qcde.evaluation.fast.spectra.rows import mode_count

        picture = self._error.picture
        members = len(problem.members)
        channels = len(channel_names(problem.controls))
        nodes = len(picture.nodes.times)
        steps = picture.nodes.steps.durations.size
        eigensystems = len(picture.nodes.schedule.durations)
        quantities = picture.operators
        sizes = [block.frames.shape[1] for block in picture.blocks]
        cubes = sum(4 * size**3 + 20 * size**2 + 50 for size in sizes)
        area = sum(size**2 for size in sizes)
        numbers = members * nodes * quantities * picture.coordinates
        forward = members * cubes * (12 * eigensystems + nodes * (1 + quantities)) * _LANE_OPERATION
        backward = members * cubes * (2 * steps + nodes * (1 + quantities)) * _LANE_OPERATION
        value = forward + 4 * numbers * _ARRAY_ELEMENT + _CALL
        gradient = value + backward + numbers * _ARRAY_ELEMENT + _CALL

        rows = members * mode_count(self._error) * picture.coordinates
        times = nodes if picture.nodes.order else picture.nodes.slices
        unknowns = channels * problem.grid.samples
        entries = members * mode_count(self._error) * area * channels * times
        if max(entries, rows * unknowns) > _MOST_JACOBIAN_NUMBERS:
            return Work(value, gradient)
        solve = rows * unknowns * min(rows, unknowns) / 2 * _LANE_OPERATION
        return Work(value, gradient, gradient + 2 * forward + 6 * entries * _ARRAY_ELEMENT + solve + 2 * _CALL)
