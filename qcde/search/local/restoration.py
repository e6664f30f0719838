"""From a pulse just outside its constraints to a near one just inside, by cutting planes.

Each step linearizes the excesses, and goes to the point nearest to the start that satisfies all linearizations so far.
That is a least-distance program (Lawson and Hanson, Solving Least Squares Problems, chapter 23). With the latest
linearization alone, mending one limit would break another, again and again.

A descent under an exterior penalty stays outside until its last stage. With this, a search that is cut short before
then still has a good pulse that keeps its limits.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.search.local.candidates import free_coordinates

_MARGINS = (1e-3, 2e-3, 3e-3, 5e-3, 1e-2, 3e-2, 0.1)
_LONGEST_STEP = 0.3
_PROGRESS = 0.7
_ROUNDING = 1e-9


def restored(objective: Objective, space: PulseSpace, x: Reals) -> tuple[Reals, float]:
    """A vector of shape (1, D) whose violation is no larger, and the estimated seconds that it took."""
    start = best = x = space.repaired(x)
    work = sum(each.work.value for each in objective.constraints)
    seconds = work + sum(each.work.gradient for each in objective.constraints)
    violations = [_violation(objective, space, x)]
    planes = np.empty((0, x.shape[1] + 1))
    for margin in _MARGINS if violations[0] else ():
        excesses, jacobian = (np.nan_to_num(part[0]) for part in objective.excess_rows(space, x, margin))
        jacobian = jacobian * free_coordinates(x[0], excesses @ jacobian)
        # A plane that promises more excess here than there is comes from a concave stretch, and is cleared.
        promised = planes @ np.append(start - x, 1)
        planes[promised > np.resize(excesses, len(planes)) + _ROUNDING] = 0
        planes = np.vstack([planes, np.column_stack([-jacobian, excesses + jacobian @ (start - x)[0]])])
        step = start + _least_distance(planes) - x
        x = space.repaired(x + step / max(np.abs(step).max() / _LONGEST_STEP, 1))
        work = work + seconds
        violations.append(_violation(objective, space, x))
        best = x if violations[-1] < min(violations[:-1]) else best
        # The first steps may break other limits, of which they had no plane yet.
        if not violations[-1] or (len(violations) > 3 and not violations[-1] < _PROGRESS * max(violations[-3:-1])):
            break
    return best, work


def _least_distance(planes: Reals) -> Reals:
    """The shortest δ with g·δ ≥ h for each row (g, h), or 0 if there is none."""
    from scipy.optimize import nnls  # slow to import

    planes = planes / np.linalg.norm(planes, axis=1, keepdims=True).clip(1e-150)
    last = np.eye(1, planes.shape[1], planes.shape[1] - 1)[0]
    residual = planes.T @ nnls(planes.T, last, maxiter=100 * len(planes))[0] - last
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-9 else np.zeros(len(last) - 1)


def _violation(objective: Objective, space: PulseSpace, x: Reals) -> float:
    return float(objective.violations(space.decode(x))[0])
