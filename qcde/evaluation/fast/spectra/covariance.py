"""The covariance of noise, as a matrix C on values at the nodes: ∫∫ x(t)·⟨β(t)·β(t′)⟩·x(t′) dt dt′ = x·C·x.

Static noise is a matrix of rank one, and white noise a diagonal one. Whatever else a spectrum has acts on x through
its Legendre moments in each cell (Galerkin's method). The polynomial of degree a on a cell of width h at the time t
has the Fourier transform

    φ(f) = √((2a + 1)·h) · iᵃ · jₐ(πfh) · exp(2πift),

and two of them have the covariance ∫ S(f)·Re[φ(f)·φ′(f)*] df. All but S is band-limited in f, since the pulse is
finite. So the spectrum's quadrature can be moved onto an even grid, by the sampling theorem with a Gaussian window
(Qian, Proc. Am. Math. Soc. 131, 1169), where one FFT gives every lag.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import spherical_jn

from qcde.arrays import Complexes, Reals
from qcde.evaluation.fast.spectra.nodes import Cells, Nodes
from qcde.physics.spectra import Lines, PowerLaw, Spectrum

MOST_DEGREES = 8
_REACH = 16
"""In cycles a cell. Beyond it a filter function falls as 1/f², and noise acts as white noise of the same mean does."""
_WIDEST_BAND = 64
"""In cycles a cell. A band up to this wide is integrated whole."""
_OVERSAMPLING = 4
_WINDOW = 28
"""The grid has four points to a cycle of the longest lag, and the window reaches 28 of them, for an error of 1e-10."""
_MOST_DENSE = 400


class _Moments(NamedTuple):
    """The covariance of one spectrum, less its `white` level, between the moments of the cells."""

    white: float
    lags: Reals
    """Of shape (cells, degrees, degrees): between cell k and cell 0."""
    ends: Reals
    """Of shape (2, degrees, cells + 2, degrees): between the short cells, the later one first, and all cells.

    Without short cells it is empty.
    """


class Covariance:
    """That of the sum of some spectra, with `degrees` moments in each cell."""

    def __init__(self, spectra: Sequence[Spectrum], nodes: Nodes, degrees: int) -> None:
        self._weights = nodes.weights
        self._cells = nodes.cells.count
        self._degrees = degrees
        self._static = math.fsum(each.variance for each in spectra if not each.band[1])
        parts = [_moments(each, nodes.cells) for each in spectra if each.band[1]]
        self._white = math.fsum(each.white for each in parts) / 2
        coloured = [each for each in parts if each.lags.any()]
        self.is_coloured = bool(coloured)
        if coloured:
            self._project = nodes.moments(degrees)
            self._spread = self._project.T.tocsr()
            lags = np.sum([each.lags[:, :degrees, :degrees] for each in coloured], axis=0)
            self._length = fft.next_fast_len(2 * len(lags) - 1, real=True)
            gap = np.zeros((self._length - 2 * len(lags) + 1, degrees, degrees))
            self._symbol = fft.rfft(np.concatenate([lags, gap, lags[:0:-1].mT]), axis=0)
            ends = np.sum([each.ends[:, :degrees, :, :degrees] for each in coloured], axis=0)
            self._ends = ends.reshape(-1, self._project.shape[0])
        self._dense: Reals | None = None

    def made_quick(self) -> Covariance:
        """The same, for many uses. With few nodes a dense matrix is quicker than two FFTs."""
        if self.is_coloured and len(self._weights) <= _MOST_DENSE:
            self._dense = self @ np.eye(len(self._weights))
        return self

    def __matmul__(self, values: Reals) -> Reals:
        """`values` has the shape (nodes, columns)."""
        if self._dense is not None:
            return self._dense @ values
        weights = self._weights
        total = self._spread @ self._on_moments(self._project @ values) if self.is_coloured else None
        if self._static or self._white or total is None:
            level = self._static * (weights @ values)
            plain = weights[:, None] * (self._white * values + level if self._white else level)
            total = plain if total is None else np.add(total, plain, out=total)
        return total

    def _on_moments(self, moments: Reals) -> Reals:
        inner = self._cells * self._degrees
        spectrum = fft.rfft(moments[:inner].reshape(self._cells, self._degrees, -1), self._length, axis=0)
        convolved = fft.irfft(self._symbol @ spectrum, self._length, axis=0)[: self._cells].reshape(inner, -1)
        if not len(self._ends):
            return convolved
        return np.concatenate([convolved + self._ends[:, :inner].T @ moments[inner:], self._ends @ moments])

    def leading_modes(self, count: int) -> tuple[Reals, Reals]:
        """The first terms of the Karhunen-Loève expansion: their variances, and rows F with Fᵀ·F ≤ C.

        A few turns of subspace iteration find them, and Nyström's formula keeps the remainder positive.
        """
        roots = np.sqrt(self._weights)[:, None]
        inverse = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
        image = roots * np.random.default_rng(0).standard_normal((len(roots), min(2 * count + 4, len(roots))))
        for _ in range(3):
            basis = np.linalg.qr(image).Q
            image = inverse * (self @ (inverse * basis))
        variances, mixing = np.linalg.eigh(basis.T @ image)
        kept = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1][:count]
        return variances[kept], (roots * image @ mixing[:, kept] / np.sqrt(variances[kept])).T


@lru_cache(maxsize=32)
def _moments(spectrum: Spectrum, cells: Cells) -> _Moments:
    low, high = spectrum.band
    rate = 1 / cells.width
    period = _OVERSAMPLING * (cells.count + 2)
    top = high if high - low <= _WIDEST_BAND * rate else (math.floor(low / rate) + _REACH) * rate
    # What a filter function holds beyond a high frequency goes as one over it.
    white = spectrum.tail_level(top) * _REACH * rate / top if top < high else 0.0
    lags = np.zeros((cells.count, MOST_DEGREES, MOST_DEGREES))
    ends = np.zeros((2 * bool(cells.rest), MOST_DEGREES, cells.count + 2 * bool(cells.rest), MOST_DEGREES))
    if isinstance(spectrum, PowerLaw) and (spectrum.exponent, low, high) == (0, 0, math.inf):
        return _Moments(spectrum.level, lags, ends)
    lines = [spectrum.lines(low, top, 1 / cells.span)]
    if white:
        lines.append(PowerLaw(-white).lines(0, _REACH * rate, 1 / cells.span))
    variances = _on_even_grid(lines, rate, period)

    between = np.zeros((period, (1 + len(ends)) * MOST_DEGREES, MOST_DEGREES), complex)
    centres = cells.start + np.array([cells.count * cells.width + cells.rest / 2, -cells.rest / 2])
    for turn, own in variances.items():
        frequencies = rate * (turn + np.arange(period) / period)
        first = _transforms(frequencies, cells.start + cells.width / 2, cells.width)
        every = np.hstack([first, *(_transforms(frequencies, centre, cells.rest) for centre in centres[: len(ends)])])
        weighted = own[:, None] * every.conj()
        between += weighted[:, :, None] * first[:, None, :]
        short = (weighted[:, MOST_DEGREES:].T @ every[:, MOST_DEGREES:]).real
        ends[:, :, cells.count :] += short.reshape(len(ends), MOST_DEGREES, len(ends), MOST_DEGREES)
    by_lag = period * fft.ifft(between, axis=0)[: cells.count].real.reshape(cells.count, -1, MOST_DEGREES, MOST_DEGREES)
    ends[:, :, : cells.count] = by_lag[:, 1:].transpose(1, 2, 0, 3)
    return _Moments(white, by_lag[:, 0].mT, ends)


def _transforms(frequencies: Reals, centre: float, width: float) -> Complexes:
    degrees = np.arange(MOST_DEGREES)
    shapes = spherical_jn(degrees, np.pi * width * np.abs(frequencies)[:, None])
    turns = np.where(frequencies < 0, -1j, 1j)[:, None] ** degrees
    return np.sqrt((2 * degrees + 1) * width) * turns * shapes * np.exp(2j * np.pi * centre * frequencies)[:, None]


def _on_even_grid(parts: Sequence[Lines], rate: float, period: int) -> dict[int, Reals]:
    """For each n, the variances at the `period` frequencies from n·rate up to (n + 1)·rate."""
    turns: dict[int, Reals] = {}
    for frequencies, variances in parts:
        places = frequencies * (period / rate)
        nearest = np.rint(places).astype(int)
        first = (nearest.min() - _WINDOW) // period
        grid = np.zeros(((nearest.max() + _WINDOW) // period - first + 1) * period)
        fractions = np.where(places == nearest, 1e-100, places - nearest)
        scaled = variances * np.sin(np.pi * fractions) / np.pi
        nearest = nearest - first * period
        for shift in range(-_WINDOW, _WINDOW + 1):
            distances = fractions - shift
            window = np.exp(-np.pi * (1 - 2 / _OVERSAMPLING) / (2 * _WINDOW) * distances**2)
            grid += (-1) ** (shift % 2) * np.bincount(nearest + shift, scaled * window / distances, len(grid))
        for turn, own in enumerate(grid.reshape(-1, period), int(first)):
            turns[turn] = turns.get(turn, 0) + own
    return turns
