"""The limits on a control's rms and on its bands, as constraints.

`PulseSpace.decode` repairs a pulse that breaks them, at a price in infidelity. With them as constraints a descent ends
where there is little or nothing to repair.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.evaluation import work
from qcde.objective.term import Accuracy, Constraint, Rows, Work
from qcde.physics.problem import Problem
from qcde.pulses.control import Control, Grid, channel_names
from qcde.pulses.limits.energy import EnergyLimits
from qcde.pulses.limits.free_samples import join, split

_MOST_JACOBIAN_NUMBERS = 4_000_000
_DEEP = 1e-3
"""Under this share the excess of a band counts for more, since the repair of a small one moves a pulse far."""


def energy_constraints(problem: Problem, accuracy: Accuracy) -> list[Constraint]:
    channels = channel_names(problem.controls)
    return [EnergyConstraint(each, problem.grid, channels) for each in problem.controls if _can_bind(each)]


def _can_bind(control: Control) -> bool:
    """No pulse has an rms above its largest distance from idle."""
    largest = max(abs(control.high), abs(control.low)) + abs(control.idle)
    return bool(control.bands) or (control.max_rms or np.inf) < largest


class EnergyConstraint(Constraint):
    """The excesses of one control, as shares of its pulse."""

    # To change a pulse by a share ε costs a gate about (π·ε)², so the penalty is about what a repair would cost.
    weight = 10.0

    def __init__(self, control: Control, grid: Grid, channels: list[str]) -> None:
        self._control = control
        self._limits = EnergyLimits(control, grid)
        shares = [band.max_share for band in control.bands.values()] + [1.0] * bool(control.max_rms)
        self._scales = np.maximum(_DEEP / np.array(shares), 1) ** 0.25
        first = channels.index(control.channels[0])
        self._channels = slice(first, first + len(control.channels))
        value = 6 * work.FUNCTION_VALUE * grid.samples * len(self._limits.keys) + work.CALL
        rows = self._limits.row_count
        unknowns = len(channels) * grid.samples
        solve = rows * unknowns * (work.FUNCTION_VALUE + 1.4 * work.MATRIX_OPERATION * min(rows, unknowns))
        fits = rows * unknowns <= _MOST_JACOBIAN_NUMBERS
        self.work = Work(value, value, value + solve if fits else np.inf, 2**31)

    def excesses(self, samples: Reals, margin: float) -> Reals:
        return self._scales * self._limits.excesses(self._offsets(samples), margin, relative=True).values.clip(0)

    def rows(self, samples: Reals, margin: float, curved: bool) -> Rows:
        values, slopes, curvatures = self._limits.excesses(self._offsets(samples), margin, relative=True)
        values = self._scales * values.clip(0)
        slopes = self._scales[:, None] * slopes
        curvatures = self._scales * curvatures
        own = [split(slopes * (values > 0)[..., None], self._control.iq)]
        if curved:
            offsets = split(self._offsets(samples), self._control.iq)
            sizes = np.sqrt(values * curvatures)
            bands = enumerate(self._limits.rows)
            own += [sizes[:, band, None, None, None] * _across(rows, offsets) for band, rows in bands]
        jacobian = np.zeros((len(samples), sum(each.shape[1] for each in own), *samples.shape[1:]))
        jacobian[:, :, self._channels] = np.concatenate(own, axis=1)
        residual = np.zeros(jacobian.shape[:2])
        residual[:, : values.shape[1]] = values
        return Rows(residual, jacobian.reshape(*residual.shape, -1))

    def _offsets(self, samples: Reals) -> Array:
        control = self._control
        return join(samples[:, self._channels]) - (control.idle if control.iq else control.idle.real)


def _across(rows: Reals, offsets: Reals) -> Reals:
    """For each pulse, a band's rows less their part along what the pulse has in the band.

    One row alone would let a step add any energy to the band that is orthogonal to what is there.
    """
    part = np.tensordot(offsets, rows, ((1, 2), (1, 2)))
    part /= np.linalg.norm(part, axis=1, keepdims=True).clip(1e-150)
    return rows - part[:, :, None, None] * np.tensordot(part, rows, 1)[:, None]
