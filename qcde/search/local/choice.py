"""The choice between Levenberg-Marquardt and L-BFGS, by the whole work of an iteration."""

from __future__ import annotations

from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.local.descent import Descent
from qcde.search.local.lbfgs import Lbfgs
from qcde.search.local.levenberg_marquardt import LevenbergMarquardt


def suits_least_squares(objective: Objective) -> bool:
    """The work of a Jacobian includes its Gram matrix and the Cholesky factor, which dominate with many members."""
    work = objective.work
    if work.jacobian <= work.gradient:
        return True
    if len(objective.weights) >= tuning.MANY_MEMBERS:
        return work.jacobian <= min(
            tuning.GRADIENTS_WORTH_ONE_JACOBIAN_OF_MANY * work.gradient, tuning.LONGEST_JACOBIAN_SECONDS
        )
    worth = max(tuning.GRADIENTS_WORTH_ONE_JACOBIAN * work.gradient, tuning.CHEAP_JACOBIAN_SECONDS)
    return work.jacobian <= min(worth, tuning.LONGEST_JACOBIAN_SECONDS)


def quickest_descent(objective: Objective, space: PulseSpace, purpose: str) -> Descent:
    if not suits_least_squares(objective):
        return descent_by_gradient(objective, space, purpose)
    iterations, slowest_rate = tuning.LEAST_SQUARES_LIMITS[purpose]
    return Descent(
        objective=objective,
        space=space,
        seconds=objective.work.jacobian / objective.derivative_evaluations,
        method=LevenbergMarquardt(),
        iterations=iterations,
        slowest_rate=slowest_rate,
    )


def descent_by_gradient(objective: Objective, space: PulseSpace, purpose: str) -> Descent:
    iterations, slowest_rate = tuning.GRADIENT_LIMITS[purpose]
    return Descent(
        objective=objective,
        space=space,
        seconds=objective.work.gradient / objective.derivative_evaluations,
        batch=objective.work.batch,
        method=Lbfgs(),
        iterations=iterations,
        slowest_rate=slowest_rate,
    )


def iteration_seconds(objective: Objective) -> float:
    """For a lone candidate."""
    work = objective.work
    return tuning.ITERATION_SECONDS + (work.jacobian if suits_least_squares(objective) else work.gradient * work.batch)


def refinement_seconds(objective: Objective) -> float:
    """About the work of refining one start."""
    if suits_least_squares(objective):
        return tuning.LEAST_SQUARES_LIMITS["trial"][0] * objective.work.jacobian
    return 2 * tuning.GRADIENT_LIMITS["trial"][0] * objective.work.gradient
