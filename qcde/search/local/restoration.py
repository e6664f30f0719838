"""From a pulse just outside its constraints to one just inside, by Gauss-Newton steps on the excesses alone.

A descent under an exterior penalty stays outside until its last stage. With this, a search that is cut short before
then still has a good pulse that keeps its limits.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.search.local.candidates import free_coordinates

_MARGINS = (1e-3, 2e-3, 4e-3, 1e-2, 3e-2, 0.1)
_LONGEST_STEP = 0.3
_PROGRESS = 0.7


def restored(objective: Objective, space: PulseSpace, x: Reals) -> tuple[Reals, float]:
    """A vector of shape (1, D) whose violation is no larger, and the estimated seconds that it took."""
    x = space.repaired(x)
    work = sum(each.work.value for each in objective.constraints)
    seconds = work + sum(each.work.gradient for each in objective.constraints)
    violation = _violation(objective, space, x)
    for margin in _MARGINS if violation else ():
        excesses, jacobian = (np.nan_to_num(part[0]) for part in objective.excess_rows(space, x, margin))
        step = np.linalg.lstsq(jacobian * free_coordinates(x[0], excesses @ jacobian), -excesses)[0]
        trial = space.repaired(x + step / max(np.abs(step).max() / _LONGEST_STEP, 1))
        before = violation
        violation = _violation(objective, space, trial)
        work = work + seconds
        x = trial if violation < before else x
        if not 0 < violation < _PROGRESS * before:
            break
    return x, work


def _violation(objective: Objective, space: PulseSpace, x: Reals) -> float:
    return float(objective.violations(space.decode(x))[0])
