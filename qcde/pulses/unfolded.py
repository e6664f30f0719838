"""The pulses again, with each spline or Fourier series as its plain coefficients and its limits as constraints.

The factor that scales a series to fit is a maximum over the samples, so it has a kink wherever two of them are equally
near a limit, and a descent stalls there. Here a series is plainly u = centre + Σ z[k]·w[k], with orthogonal waveforms
w and the constraints 1 − |u − middle|²/radius² ≥ 0 and 1 − |Δu|²/step² ≥ 0 on its samples. These are smooth even at
an optimum that lies on several limits at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control
from qcde.pulses.shapes.registry import SHAPES
from qcde.pulses.space import PulseSpace

_MOST_WATCHED = 300
"""Samples whose limits are constraints. Where one between them passes a limit, `fold` scales the pulse down."""


class _Series(NamedTuple):
    control: Control
    channels: slice
    coordinates: Array
    centre: Reals
    waveforms: Reals
    """Of shape (coordinates, channels, samples), orthogonal, and as large as the control's range."""


class UnfoldedSpace:
    """Vectors as in `space`, except for the coordinates of a series. Those are `unbounded`."""

    def __init__(self, space: PulseSpace) -> None:
        self._space = space
        self._series = []
        self.unbounded = np.zeros(space.size, bool)
        ends = np.cumsum([len(control.channels) for control in space.controls])
        for control, end in zip(space.controls, ends, strict=True):
            if SHAPES[control.shape.name].is_series:
                self._series.append(_unfold(space, control, slice(end - len(control.channels), end)))
                self.unbounded[self._series[-1].coordinates] = True

    def smooth(self, z: Reals) -> Reals:
        samples = self._space.smooth(z)
        for series in self._series:
            samples[:, series.channels] = series.centre + np.tensordot(z[:, series.coordinates], series.waveforms, 1)
        return samples

    def pullback(self, z: Reals, cotangent: Reals) -> Reals:
        pulled = self._space.pullback(z, cotangent)
        for series in self._series:
            pulled[..., series.coordinates] = np.einsum(
                "brcn,kcn->brk", cotangent[:, :, series.channels], series.waveforms
            )
        return pulled

    def unfold(self, x: Reals) -> Reals:
        z = x.copy()
        samples = self._space.smooth(x[None])[0]
        for series in self._series:
            overlaps = np.tensordot(series.waveforms, samples[series.channels] - series.centre, 2)
            z[series.coordinates] = overlaps / (series.waveforms**2).sum(axis=(1, 2))
        return z

    def fold(self, z: Reals) -> Reals:
        """The vector of the box with the same pulse, scaled to fit if it has to be."""
        return np.where(self.unbounded, self._space.encode(self.smooth(z[None])[0]), z)

    def room(self, z: Reals) -> tuple[Reals, Reals]:
        """What each limit has to spare, which must not be negative, and the derivatives of that."""
        grid = self._space.grid
        values = []
        slopes = []
        stride = -(-grid.samples // _MOST_WATCHED)
        for control, _, coordinates, centre, waveforms in self._series:
            samples = centre + np.tensordot(z[coordinates], waveforms, 1)
            middle = (control.high + control.low) / 2
            radius = (control.high - control.low) / 2
            limited = [((samples - middle) / radius, waveforms / radius)]
            if control.max_slew is not None:
                step = control.max_slew * grid.dt
                limited.append((np.diff(samples) / step, np.diff(waveforms) / step))
            for shares, directions in limited:
                values.append(1 - (shares[:, ::stride] ** 2).sum(axis=0))
                slopes.append(np.zeros((len(values[-1]), len(z))))
                slopes[-1][:, coordinates] = -2 * (shares * directions)[..., ::stride].sum(axis=1).T
        return np.concatenate(values), np.concatenate(slopes)


def _unfold(space: PulseSpace, control: Control, channels: slice) -> _Series:
    """Along one coordinate from the centre of the box, a series adds a multiple of one waveform."""
    coordinates = np.flatnonzero((channels.start <= space.owners) & (space.owners < channels.stop))
    probes = np.zeros((len(coordinates) + 1, space.size))
    probes[np.arange(len(coordinates)), coordinates] = 0.5
    *moved, centre = space.smooth(probes)[:, channels]
    orthonormal = np.linalg.qr((moved - centre).reshape(len(moved), -1).T).Q.T
    size = (control.high - control.low) / 2 * np.sqrt(space.grid.samples)
    return _Series(control, channels, coordinates, centre, size * orthonormal.reshape(-1, *centre.shape))
