"""What an evaluation will cost, from counts of arithmetic.

The search plans by these estimates and never by the clock, so that a seed gives the same pulse on a busy machine as
on an idle one. The constants were measured on one core with AVX2, and `benchmarks/workload.py` compares the estimates
with the clock.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qcde.evaluation.fast.kernels.tangents import row_count
from qcde.evaluation.fast.propagators.eigenbasis import tangent_seconds
from qcde.evaluation.fast.simulator import Simulator
from qcde.jit.planes import LANES

_MATRIX_OPERATION = 0.035e-9
"""Seconds for one multiply-add of single precision in BLAS."""
_JACOBIAN_NUMBER = 8e-9
_UNKNOWN = 50e-9
"""For taking one entry of a Jacobian back to the unknowns, and for one unknown on its way to the samples and back."""
_ARRAY_ELEMENT = 2e-9
_FUNCTION_VALUE = 10e-9
"""For one value of a weight that is not a plain channel."""
_MEMBER = 0.3e-6
_CORRECTIONS = 15e-6
"""For reading out one member of one pulse, and for fitting its free corrections."""
_BATCHES = (1, 2, 4, LANES)


@dataclass(frozen=True)
class Workload:
    """Seconds on one core, for one pulse of a batch that fills the SIMD lanes. Each call adds under a millisecond."""

    score: float
    gradient: float
    gradient_batch: int
    """So many gradients fill the lanes, and fewer take about as long."""
    jacobian: float
    """With the damped step that follows it, in single precision."""
    jacobian_numbers: int
    single_precision_error: float
    """Of an amplitude."""


def workload(simulator: Simulator, unknowns: int) -> Workload:
    """For a search over so many unknowns. It runs no kernel, and so compiles none."""
    system = simulator.system
    around = _around_the_kernels(simulator)
    gradients = {count: sum(simulator.cost(count, True)[:2]) / count for count in _BATCHES}
    rows = system.members * sum(row_count(block.size, block.columns) for block in system.blocks)
    numbers = rows * max(simulator.terms * max(simulator.steps, simulator.nodes), unknowns)
    short, long = sorted((rows, unknowns))
    gram_and_cholesky = (long * short**2 / 2 + short**3 / 6) * _MATRIX_OPERATION
    tangents = system.members * sum(tangent_seconds(each, simulator.terms, simulator.steps) for each in system.blocks)
    products = max(propagator.products for propagator in simulator.series_propagators)
    either = 2.5 * around + unknowns * _UNKNOWN
    return Workload(
        score=simulator.cost(LANES, False).forward / LANES + around,
        gradient=gradients[LANES] + either,
        gradient_batch=next(count for count in _BATCHES if gradients[count] <= 1.5 * gradients[LANES]),
        jacobian=tangents + gram_and_cholesky + numbers * _JACOBIAN_NUMBER + either,
        jacobian_numbers=numbers,
        single_precision_error=5e-7 * products * np.sqrt(simulator.steps),
    )


def _around_the_kernels(simulator: Simulator) -> float:
    """Seconds for the weights and the readout of one pulse."""
    system = simulator.system
    drive = simulator.drive
    values = drive.variants * simulator.terms * max(simulator.steps, simulator.nodes)
    weights = values * (_ARRAY_ELEMENT if drive.is_linear else _FUNCTION_VALUE)
    member = (
        _MEMBER + _CORRECTIONS * (system.problem.up_to != "global_phase") + 5 * _ARRAY_ELEMENT * system.places[-1].stop
    )
    return weights + system.members * member
