"""How the weighted residuals change with each parameter at the best fit, for the standard errors."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.fitting.residuals import Residuals

_STEP = 1e-6
_LEAST_STEP = 1e-11
_MOST_CHANGE = 1e-3
"""The share of its data set's spread by which a step may change a reading, so that it stays far within a fringe."""
_OFFSETS = 2 ** np.arange(-14, -0.9, 0.25)


def central_jacobian(residuals: Residuals, point: Reals) -> Reals:
    """Of shape (readings, parameters). Next to a bound the differences are one-sided."""
    steps = np.full(len(point), _STEP)
    for _ in range(3):
        upper, lower = (np.clip(point + sign * np.diag(steps), 0, 1) for sign in (1, -1))
        changes = np.nan_to_num(np.subtract(*np.split(residuals(np.vstack([upper, lower]))[:, : residuals.count], 2)))
        excess = np.abs(changes * residuals.errors / residuals.spreads).max(axis=1) / _MOST_CHANGE
        if (excess < 2).all():
            break
        steps = np.maximum(steps / np.maximum(excess, 1), _LEAST_STEP)
    return changes.T / np.diag(upper - lower)


def secant(residuals: Residuals, minima: Reals, jacobian: Reals, axis: int) -> Reals:
    """A column for the Jacobian at the first of equally good `minima`, which holds where the readings have no slope.

    A detuning of 0 is such a case: it changes a population only at second order, and yet the data confine it. Its
    column is then the secant to where χ² has risen by 4, after the other parameters have made up for what they can.
    """
    best = minima[0]
    offsets = np.outer(np.r_[0, _OFFSETS, -_OFFSETS], np.eye(len(best))[axis])
    found = np.nan_to_num(residuals(best + offsets)[:, : residuals.count])
    upper, lower = np.split(found[1:] - found[0], 2)
    others = np.delete(jacobian, axis, axis=1)
    others = others / np.linalg.norm(others, axis=0).clip(1e-300)
    left = upper - (others @ np.linalg.lstsq(others, upper.T, rcond=1e-7)[0]).T
    for k in np.flatnonzero(np.linalg.norm(left, axis=1) > 2)[:1]:
        is_even = np.linalg.norm(upper[k] + lower[k]) > np.linalg.norm(upper[k] - lower[k])
        # In a curved valley the others make up for more than their slopes show, and then the minima lie all along it.
        if is_even and np.ptp(minima[:, axis]) < 3 * _OFFSETS[k]:
            return upper[k] / _OFFSETS[k]
    return jacobian[:, axis]
