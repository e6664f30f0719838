"""What an evaluation on the compiled kernels will take, from counts of the operations in `evaluation.work`."""

from __future__ import annotations

import numpy as np

from qcde.evaluation import work
from qcde.evaluation.fast.kernels.tangents import row_count
from qcde.evaluation.fast.propagators.eigenbasis import tangent_seconds
from qcde.evaluation.fast.simulator import Simulator
from qcde.evaluation.work import Work
from qcde.jit.planes import LANES

_BATCHES = (1, 2, 4, LANES)


def workload(simulator: Simulator, unknowns: int) -> Work:
    """For a search over so many unknowns, with a Jacobian in single precision. It runs and compiles no kernel."""
    system = simulator.system
    around = _around_the_kernels(simulator)
    gradients = {count: sum(simulator.cost(count, True)[:2]) / count for count in _BATCHES}
    rows = system.members * sum(row_count(block.size, block.columns) for block in system.blocks)
    numbers = rows * max(simulator.terms * max(simulator.steps, simulator.nodes), unknowns)
    short, long = sorted((rows, unknowns))
    gram_and_cholesky = (long * short**2 / 2 + short**3 / 6) * work.MATRIX_OPERATION
    tangents = system.members * sum(tangent_seconds(each, simulator.terms, simulator.steps) for each in system.blocks)
    either = 2.5 * around + unknowns * work.UNKNOWN
    has_rows = system.problem.has_residual and numbers <= work.MOST_JACOBIAN_NUMBERS
    return Work(
        value=simulator.cost(LANES, False).forward / LANES + around,
        gradient=gradients[LANES] + either,
        jacobian=tangents + gram_and_cholesky + numbers * work.JACOBIAN_ENTRY + either if has_rows else np.inf,
        batch=next(count for count in _BATCHES if gradients[count] <= 1.5 * gradients[LANES]),
    )


def _around_the_kernels(simulator: Simulator) -> float:
    """Seconds for the weights and the score of one pulse."""
    system = simulator.system
    drive = simulator.drive
    values = drive.variants * simulator.terms * max(simulator.steps, simulator.nodes)
    weights = values * (work.ARRAY_ELEMENT if drive.is_linear else work.FUNCTION_VALUE)
    member = (
        work.MEMBER
        + work.CORRECTIONS * (system.problem.up_to != "global_phase")
        + 5 * work.ARRAY_ELEMENT * system.places[-1].stop
    )
    return weights + system.members * member
