"""Free values with zero area.

All coordinates x of a channel are moved to tanh(artanh x + s), with the shift s for which Σ weight·(node − idle) = 0.
Newton's method finds s, and the implicit function theorem gives its derivative by x.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.free_samples import split
from qcde.pulses.limits.scaling import AreaRemoval
from qcde.pulses.shapes.piecewise import Piecewise

MAX_SHIFT = 3.0
"""At a larger shift nearly every coordinate lies on a face of the box, so the area hardly changes any more."""
NEWTON_STEPS = 40


class ZeroArea(Piecewise):
    """Shifts all the coordinates of a channel until the area is gone.

    The faces of the box stay where they are, so the map stays smooth where a pulse presses on any number
    of limits. What the largest shift cannot take out is removed by `AreaRemoval`.
    """

    def __init__(self, control: Control, grid: Grid, segments: int | None) -> None:
        super().__init__(control, grid, segments)
        self._area_removal = AreaRemoval(self.region)
        self._unit = (control.high - control.low) / 2
        directions = np.array([1, 1j] if control.iq else [1.0])
        self._area_cotangents = np.outer(
            directions, self.free_samples.weights / self.free_samples.weights.sum() / self._unit
        )
        self._members = (self.channels == np.arange(len(directions))[:, None]).astype(float)

    def nodes(self, x: Reals) -> Array:
        rows = x.reshape(-1, self.size)
        nodes = self._area_removal.nodes(super().nodes(self._shifted(rows, self._shifts(rows))))
        return nodes.reshape(*x.shape[:-1], -1)

    def pullback(self, x: Reals, cotangent: Array) -> Reals:
        rows = x.reshape(-1, self.size)
        shifts = self._shifts(rows)
        shifted = self._shifted(rows, shifts)
        by_nodes = cotangent.reshape(len(cotangent), len(rows), self.free_samples.size)
        by_shifted = super().pullback(shifted, self._area_removal.pullback(super().nodes(shifted), by_nodes))

        # The shifts follow x so as to keep the area at zero.
        area_slopes, inverse = self._linearize(rows, shifts, np.abs(shifts) < MAX_SHIFT)
        by_shifts = (by_shifted * (1 - shifted**2)) @ self._members.T
        by_shifted -= np.einsum("rps,psd->rpd", by_shifts, np.einsum("psa,apd->psd", inverse, area_slopes))
        pull = np.tanh(shifts)[:, self.channels]
        return (by_shifted * ((1 - pull**2) / (1 + pull * rows) ** 2)).reshape(len(cotangent), *x.shape)

    def _shifted(self, rows: Reals, shifts: Reals) -> Reals:
        pull = np.tanh(shifts)[:, self.channels]
        return (rows + pull) / (1 + pull * rows)

    def _areas(self, rows: Reals, shifts: Reals) -> Reals:
        offset = self.free_samples.mean_offset(super().nodes(self._shifted(rows, shifts)))
        return split(offset[:, None], self.control.iq)[..., 0] / self._unit

    def _linearize(self, rows: Reals, shifts: Reals, free: Array) -> tuple[Reals, Reals]:
        """The areas' gradients by the shifted coordinates, and their inverse Jacobian by the free shifts."""
        cotangents = np.repeat(self._area_cotangents[:, None], len(rows), axis=1)
        shifted = self._shifted(rows, shifts)
        slopes = super().pullback(shifted, cotangents)
        jacobian = np.einsum("apd,pd,sd->pas", slopes, 1 - shifted**2, self._members)
        both = free[:, :, None] & free[:, None, :]
        return slopes, np.linalg.inv(jacobian * both + 1e-14 * np.eye(free.shape[1])) * both

    def _shifts(self, rows: Reals) -> Reals:
        """By Newton's method, for each row on its own. A step that does not help is halved."""
        shifts = np.zeros((len(rows), len(self._members)))
        areas = self._areas(rows, shifts)
        damping = np.ones((len(rows), 1))
        for _ in range(NEWTON_STEPS):
            busy = np.flatnonzero((_misfit(shifts, areas) > 1e-15) & (damping[:, 0] > 1e-3))
            if not len(busy):
                break
            x = rows[busy]
            shift = shifts[busy]
            area = areas[busy]
            inverse = self._linearize(x, shift, _can_help(shift, area))[1]
            step = np.clip(np.einsum("psa,pa->ps", inverse, area), -1, 1)
            trial = np.clip(shift - damping[busy] * step, -MAX_SHIFT, MAX_SHIFT)
            trial_area = self._areas(x, trial)
            better = _misfit(trial, trial_area) < _misfit(shift, area)
            shifts[busy[better]] = trial[better]
            areas[busy[better]] = trial_area[better]
            damping[busy] = np.where(better[:, None], 1.0, damping[busy] / 2)
        return shifts


def _can_help(shifts: Reals, areas: Reals) -> Array:
    return (np.abs(shifts) < MAX_SHIFT) | (shifts * areas > 0)


def _misfit(shifts: Reals, areas: Reals) -> Reals:
    return np.linalg.norm(areas * _can_help(shifts, areas), axis=1)
