"""A smooth surface through noisy readings: a Gaussian process around the best of them.

With the kernel k(x, x′) = 1/(1 + |x − x′|²/2ℓ²), its matrix K over the readings y, and their noise N,

    mean(x) = k(x)·(K + N)⁻¹·y,    variance(x) = k(x, x) − k(x)·(K + N)⁻¹·k(x)

The length ℓ and the size of N maximize the marginal likelihood (Rasmussen and Williams, Gaussian Processes for
Machine Learning, chapters 2 and 5). Distances are measured after whitening the cloud of the best points.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcde.arrays import Array, Reals
from qcde.search.calibration.method import resolution

_MOST_READINGS = 240
"""The nearest so many are fitted, which bounds the time of a fit."""
_LENGTHS = (1.0, 2.0, 4.0, 8.0)
"""Correlation lengths to choose from, in radii of the cloud of good points."""
_NOISE_SHARES = np.logspace(-10, 1, 34)
_GLITCH = 4.0
"""A reading is a glitch if the others miss it by so many times what they miss most by: about 6σ."""
_BOOTSTRAP_PAIRS = 3
_SIFTINGS = 3
"""Fits at most, since a large glitch hides a smaller one."""


class Frame(NamedTuple):
    """Coordinates in which a cloud of points is a ball of radius about 1, however long its valley."""

    centre: Reals
    axes: Reals

    @classmethod
    def of(cls, cloud: Reals) -> Frame:
        count, size = cloud.shape
        scatter = np.atleast_2d(np.cov(cloud.T, bias=True))
        # Few points in many dimensions say little about correlations.
        trust = count / (count + size**2 / 36)
        variances, directions = np.linalg.eigh(trust * scatter + (1 - trust) * np.diag(np.diag(scatter)))
        widths = np.sqrt(size * np.maximum(variances, 1e-8 * variances[-1] + 1e-24))
        return cls(cloud.mean(axis=0), (directions * widths).T)

    def inward(self, points: Reals) -> Reals:
        return (points - self.centre) @ self.axes.T / (self.axes**2).sum(axis=1)


class _Fit(NamedTuple):
    evidence: float
    length: float
    whitening: Reals
    """W such that WᵀW inverts the covariance of the readings, in units of `variance`."""
    variance: float
    noise: Reals
    """The standard deviation of each reading."""


class Surrogate:
    """What the readings near the best ones say about the cost between them, in the box [−1, 1]^D."""

    def __init__(self, points: Reals, costs: Reals) -> None:
        """`costs` are finite, in any unit and with any offset."""
        good = np.argsort(costs, kind="stable")[: max(3 * points.shape[1], 10, len(costs) // 8)]
        self._frame = Frame.of(points[good])
        self._resolution = resolution(costs)
        inner = self._frame.inward(points)
        # Chosen by distance. Choosing by cost would keep the readings whose noise was negative.
        kept = np.argsort((inner**2).sum(axis=1), kind="stable")[:_MOST_READINGS]
        for _ in range(_SIFTINGS):
            self._points = points[kept]
            self._fit(inner[kept], costs[kept])
            plausible = self._plausible()
            if plausible.all():
                break
            kept = kept[plausible]

    def best(self, rng: Generator) -> Reals:
        """The point whose cost is lowest with some confidence."""

        def cautious(points: Reals) -> Reals:
            return self.mean(points) + self.error(points)

        return self._descend(rng, cautious, self._points[cautious(self._points).argmin()], 0.5)

    def optimism(self, rng: Generator, best: Reals) -> float:
        """By how much the fit lies too low at its own minimum, which the noise has helped to choose.

        This is Efron's parametric bootstrap: the noise is drawn again and added to the fit, the minimum is sought
        again, and the mean of what the added noise contributes there is the bias.
        """
        fit = self._best
        gains = []
        if not self._weights.any():  # all readings are alike
            return 0.0
        for noise in rng.standard_normal((_BOOTSTRAP_PAIRS, len(self._inner))) * fit.noise:
            weights = self._unit * fit.whitening.T @ (fit.whitening @ noise)
            for added in (weights, -weights):
                found = self._descend(rng, partial(self._disturbed, added), best, 0.5)
                gains.append(-self._correlations(found[None])[0] @ added)
        return max(float(np.mean(gains)), 0.0)

    def _disturbed(self, added: Reals, points: Reals) -> Reals:
        return self._correlations(points) @ (self._unit * self._weights + added)

    def probes(self, rng: Generator, best: Reals, count: int) -> Reals:
        """Points worth measuring: drawn well away from `best`, and then moved part of the way downhill.

        They come to lie along the valley, whose gentle slope shows above the noise only over a long way.
        """

        def hopeful(points: Reals) -> Reals:
            return self.mean(points) - 2 * self.error(points)

        thrown = self._around(rng, best, 1.8, count)
        slid = [self._descend(rng, hopeful if k % 2 else self.mean, x, 0.4) for k, x in enumerate(thrown)]
        return np.reshape(slid, thrown.shape)

    def _around(self, rng: Generator, x: Reals, radius: float, count: int) -> Reals:
        steps = rng.standard_normal((count, len(x))) @ self._frame.axes
        return np.clip(x + radius / np.sqrt(len(x)) * steps, -1, 1)

    def _descend(self, rng: Generator, height: Callable[[Reals], Reals], x: Reals, reach: float) -> Reals:
        """A few ever shorter random steps downhill. Going no further keeps `x` where there are readings."""
        for share in (1, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05):
            tried = np.vstack([x, self._around(rng, x, share * reach, 47)])
            tried = tried[np.argsort(height(tried), kind="stable")]
            means = np.array([tried[:count].mean(axis=0) for count in (1, 4, 12)])
            x = means[height(means).argmin()]
        return x

    def _fit(self, inner: Reals, costs: Reals) -> None:
        self._inner = inner
        self._level = costs.mean()
        self._unit = np.abs(costs - self._level).max() or 1.0
        scaled = (costs - self._level) / self._unit
        # Far points are noisier and the surface suits them less, so they count for less.
        weights = 1 / (1 + (inner**2).sum(axis=1) / 4)
        distances = _squared_distances(inner, inner)
        fits = (_likeliest_noise(distances, scaled, weights, length) for length in _LENGTHS)
        self._best = max(fits, key=lambda fit: fit.evidence)
        self._weights = self._best.whitening.T @ (self._best.whitening @ scaled)

    def _plausible(self) -> Array:
        """Which of the fitted readings the others bear out."""
        precisions = np.linalg.norm(self._best.whitening, axis=0)
        surprises = np.abs(self._weights) / precisions
        misses = self._unit * surprises / precisions
        # Where most counts are 0, a count of 2 is a great surprise and still no glitch.
        usual = surprises <= _GLITCH * np.quantile(surprises, 0.85, method="lower")
        return usual | (misses <= _GLITCH * self._resolution)

    def mean(self, points: Reals) -> Reals:
        return self._level + self._unit * (self._correlations(points) @ self._weights)

    def error(self, points: Reals) -> Reals:
        """The standard error of `mean`."""
        explained = ((self._correlations(points) @ self._best.whitening.T) ** 2).sum(axis=1)
        fitted = self._unit * np.sqrt(self._best.variance * np.maximum(1 - explained, 0))
        return np.hypot(fitted, self._resolution / np.sqrt(len(self._inner)))

    def _correlations(self, points: Reals) -> Reals:
        return _kernel(_squared_distances(self._frame.inward(points), self._inner), self._best.length)


def _squared_distances(first: Reals, second: Reals) -> Reals:
    return np.maximum((first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T, 0)


def _kernel(distances: Reals, length: float) -> Reals:
    """Rational quadratic: a mixture of Gaussian kernels of many lengths."""
    return 1 / (1 + distances / (2 * length**2))


def _likeliest_noise(distances: Reals, costs: Reals, weights: Reals, length: float) -> _Fit:
    """The fit of greatest marginal likelihood at one length. One diagonalization serves every noise level."""
    values, vectors = np.linalg.eigh(weights[:, None] * _kernel(distances, length) * weights)
    spectra = np.maximum(values, 0) + _NOISE_SHARES[:, None]
    variances = np.maximum((((weights * costs) @ vectors) ** 2 / spectra).mean(axis=1), 1e-300)
    evidences = -np.log(variances) - np.log(spectra).mean(axis=1)
    k = evidences.argmax()
    noise = np.sqrt(variances[k] * _NOISE_SHARES[k]) / weights
    return _Fit(evidences[k], length, (vectors / np.sqrt(spectra[k])).T * weights, variances[k], noise)
