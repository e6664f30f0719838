"""Limits on the energy of a control: its rms, and the share of it in a band of frequencies.

With u the samples less idle, and û(θ) = Σ u[k]·exp(−ikθ) their discrete-time Fourier transform, a band holds

    u†·Q·u = ∫ |û(θ)|² dθ/2π,        Q[j, k] = ∫ exp(i(j − k)θ) dθ/2π,

with both integrals over the band (Slepian, Bell Syst. Tech. J. 57, 1371, 1978). Q is a Toeplitz matrix, so an FFT of
twice the length applies it exactly. A limit is broken by the *excess* √(u†Qu) − √max_share·‖u‖, or ‖u‖ − √N·max_rms,
which is about the distance to the nearest pulse that keeps it.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid, Stopband
from qcde.pulses.limits.free_samples import dot

_SPARE = 1e-9
_ROUNDING = 2e-15
"""A pulse counts as keeping a limit with this share of it, and this share of its energy, to spare."""
_WEAK = 3e-3
"""The share of its range under which a control counts as off, so that a relative excess stays smooth at idle."""
_UNSEEN = 0.01
"""The share of a limit that `rows` may leave out."""
_TINY = 1e-150


class Excesses(NamedTuple):
    values: Reals
    """Of shape (..., limits), and negative where there is room."""
    slopes: Array
    """Of shape (..., limits, samples)."""
    curvatures: Reals
    """The second derivative of each along a change within its band, across the part that is there already."""


def angles_of(band: Stopband, control: Control, grid: Grid) -> list[tuple[float, float]]:
    """The band as disjoint ranges of radians a sample, within ±π. For a real control they include its mirror image."""
    low, high = (min(max(each * grid.dt, -math.pi), math.pi) for each in (band.low, band.high))
    if band.is_outside:
        ranges = [(-math.pi, low), (high, math.pi)]
    elif control.iq:
        ranges = [(low, high)]
    else:
        near = max(low, -high, 0)
        far = max(high, -low)
        ranges = [(-far, -near), (near, far)]
    return [(start, stop) for start, stop in ranges if start < stop]


class EnergyLimits:
    """Those of one control, with the bands first. Offsets are samples less idle, complex for IQ, of shape (..., N)."""

    def __init__(self, control: Control, grid: Grid) -> None:
        bands = control.bands
        self._iq = control.iq
        self._count = grid.samples
        self.ranges = [angles_of(band, control, grid) for band in bands.values()]
        self.keys = [*bands, *(["max_rms"] if control.max_rms else [])]
        squares = [control.max_rms**2] if control.max_rms else []
        self.limits = np.array([*(band.max_share for band in bands.values()), *squares])
        """Shares of the energy, and a mean square."""
        self._is_band = np.arange(len(self.keys)) < len(bands)
        self._weak = _WEAK * (control.high - control.low) * math.sqrt(grid.samples)

    def values(self, offsets: Array) -> Reals:
        """What each limit is on, in the terms of `limits`. The idle pulse has no share in any band."""
        whole = np.where(self._is_band, dot(offsets, offsets)[..., None].clip(_TINY**2), self._count)
        return dot(self._applied(offsets), offsets[..., None, :]).clip(0) / whole

    def hold(self, offsets: Array) -> Array:
        return (self.values(offsets) <= self.limits * (1 - _SPARE) - _ROUNDING * self._is_band).all(axis=-1)

    def excesses(self, offsets: Array, margin: float, relative: bool) -> Excesses:
        """Over the limits less the share `margin`. A `relative` one is a share of the pulse, or of the allowed rms."""
        applied = self._applied(offsets)
        offsets = offsets[..., None, :]
        parts, norms = (np.sqrt(dot(each, offsets).clip(_TINY**2)) for each in (applied, offsets))
        roots = np.sqrt(self.limits * (1 - margin) - 2 * _ROUNDING * self._is_band * (margin > 0))
        allowed = roots * np.where(self._is_band, norms, math.sqrt(self._count))
        values = np.where(norms > _TINY, parts, 0) - allowed
        slopes = applied / parts[..., None] - (self._is_band * roots / norms)[..., None] * offsets
        if not relative:
            return Excesses(values, slopes, 1 / parts)
        scales = np.where(self._is_band, np.hypot(norms, self._weak), allowed)
        slopes -= (self._is_band * values / scales**2)[..., None] * offsets
        return Excesses(values / scales, slopes / scales[..., None], 1 / (parts * scales))

    def logarithms(self, offsets: Array) -> tuple[Reals, Array]:
        """Of the values over their limits, and their slopes."""
        applied = self._applied(offsets)
        own = offsets[..., None, :]
        parts, whole = (dot(each, own).clip(_TINY)[..., None] for each in (applied, own))
        slopes = 2 * (applied / parts - self._is_band[:, None] * own / whole)
        return np.log(self.values(offsets).clip(_TINY) / self.limits), slopes

    @property
    def row_count(self) -> int:
        """About how many `rows` there are in all."""
        ranks = (
            sum((stop - start) * self._count / math.tau - math.log10(limit) for start, stop in ranges)
            for ranges, limit in zip(self.ranges, self.limits, strict=False)
        )
        return (1 + self._iq) * sum(min(math.ceil(rank), self._count) for rank in ranks)

    @cached_property
    def rows(self) -> list[Reals]:
        """For each band a real matrix B of shape (rows, channels, N), such that |B·u|² is the energy in the band."""
        matrices = []
        for column, limit in zip(self._columns, self.limits, strict=False):
            factor = _cholesky_factor(column if self._iq else column.real, self._count, max(_UNSEEN * limit, _ROUNDING))
            by_channel = np.stack([factor, 1j * factor] if self._iq else [factor], axis=1)
            matrices.append(np.concatenate([by_channel.real, by_channel.imag]) if self._iq else by_channel)
        return matrices

    @cached_property
    def _columns(self) -> Array:
        """For each band, the first column of a circulant matrix that has Q in its corner."""
        size = 1 << (2 * self._count - 1).bit_length()
        lags = np.fft.fftfreq(size, 1 / size)
        columns = np.zeros((len(self.ranges), size), complex)
        for column, ranges in zip(columns, self.ranges, strict=True):
            for start, stop in ranges:
                width = (stop - start) / math.tau
                column += width * np.sinc(width * lags) * np.exp(0.5j * (start + stop) * lags)
        return columns * (np.abs(lags) < self._count)

    @cached_property
    def _symbols(self) -> Reals:
        """The eigenvalues of those matrices."""
        return np.fft.fft(self._columns).real

    def _applied(self, offsets: Array) -> Array:
        """Q·u for each limit, where that of the rms is 1."""
        applied = np.repeat(offsets[..., None, :], len(self.keys), axis=-2)
        if self.ranges:
            spectra = np.fft.fft(offsets, self._symbols.shape[1])[..., None, :] * self._symbols
            filtered = np.fft.ifft(spectra)[..., : self._count]
            applied[..., : len(self.ranges), :] = filtered if self._iq else filtered.real
        return applied


def _cholesky_factor(circulant: Array, count: int, tolerance: float) -> Array:
    """The fewest rows F for which F†·F is the corner of a circulant matrix to within `tolerance`, by pivoting."""
    left = np.full(count, circulant[0].real)
    factor = np.empty((0, count), circulant.dtype)
    while left[pivot := np.argmax(left)] > tolerance and len(factor) < count:
        row = (circulant[pivot - np.arange(count)] - factor[:, pivot].conj() @ factor) / math.sqrt(left[pivot])
        left = left - np.abs(row) ** 2
        factor = np.vstack([factor, row])
    return factor
