"""Levenberg-Marquardt on cost + λ·roughness, without a row of residual for each sample.

With g and M the gradient and the Hessian of the roughness, the step minimizes

    c·|r + J·δ|² + λ·(g·δ + δᵀ·M·δ/2) + μ·δᵀ·M·δ/2

Damping in the metric M keeps each step smooth. M is banded and J has few rows, so by the Woodbury identity

    δ = δ₀ − M⁻¹Jᵀ·(J·M⁻¹Jᵀ + (λ + μ)/2c)⁻¹·(r + J·δ₀),    δ₀ = −λ/(λ + μ)·M⁻¹g
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from qcde.arrays import Array, Reals
from qcde.objective.objective import Objective, Space
from qcde.objective.roughness import Roughness
from qcde.pulses.space import PulseSpace
from qcde.search.local.levenberg_marquardt import LevenbergMarquardt

_MOST_DENSE = 120
"""Up to so many coordinates M is taken whole, and beyond as tridiagonal, which it is for free samples."""
_PROBE = 1e-6
_NEGLIGIBLE = 1e-8


class RegularizedLinearization(NamedTuple):
    costs: Reals
    residual: Reals
    jacobian: Reals
    curvature: Reals
    slope: Reals
    """λ·g."""


class RegularizedLeastSquares(LevenbergMarquardt):
    def __init__(self, roughness: Roughness, weight: float, metric: Reals) -> None:
        self._roughness = roughness
        self._weight = weight
        self._metric = metric

    def derivatives(
        self, objective: Objective, space: Space, x: Reals, member_weights: Reals
    ) -> RegularizedLinearization:
        costs, residual, jacobian, curvature = objective.linearize(space, x, member_weights)
        samples = space.smooth(x)
        slope = space.pullback(x, self._roughness.gradient(samples)[:, None])[:, 0]
        return RegularizedLinearization(
            costs + self._weight * self._roughness.values(samples)[:, None],
            residual,
            jacobian,
            curvature,
            self._weight * slope,
        )

    def _gradient(self, local: RegularizedLinearization) -> Reals:
        return np.multiply(2 * local.curvature[:, None], super()._gradient(local)) + local.slope

    def _predicted_gain(self, local: RegularizedLinearization, move: Reals) -> Reals:
        bent = self._weight * np.array([self._times_metric(each) for each in move])
        return super()._predicted_gain(local, move) - np.vecdot(move, local.slope + bent / 2)

    def _steps(
        self, local: RegularizedLinearization, who: Array | slice, free: Reals, damping: Reals, held: Reals | None
    ) -> Reals:
        held = np.zeros_like(free) if held is None else held
        each = zip(*(part[who] for part in local[1:]), free, damping, held, strict=True)
        return np.array([self._step(*one) for one in each])

    def _step(
        self, residual: Reals, jacobian: Reals, curvature: float, slope: Reals, free: Reals, damping: float, held: Reals
    ) -> Reals:
        residual = residual + jacobian @ held
        jacobian = jacobian * free
        if len(residual) > len(free):
            orthonormal, jacobian = np.linalg.qr(jacobian)
            residual = residual @ orthonormal
        sides = np.vstack([jacobian, slope * free, self._times_metric(held) * free])
        solved, failure = _solved(self._restricted(free), sides.T)
        gram = jacobian @ solved[:, :-2]
        shift = self._weight / (2 * curvature) + damping * np.trace(gram) / len(gram)
        gram.flat[:: len(gram) + 1] += shift
        drift = -solved[:, -2] / (2 * curvature * shift) - solved[:, -1]
        _, amounts, later_failure = lapack.dposv(gram, residual + jacobian @ drift)
        step = drift - solved[:, :-2] @ amounts
        return np.zeros_like(step) if failure or later_failure or not np.isfinite(step).all() else step

    def _times_metric(self, vector: Reals) -> Reals:
        return blas.dsbmv(len(self._metric) - 1, 1.0, self._metric, vector, lower=1)

    def _restricted(self, free: Reals) -> Reals:
        """M without the couplings to the coordinates that are held."""
        if free.all():
            return self._metric
        bands = (
            self._metric
            * free
            * np.lib.stride_tricks.sliding_window_view(np.pad(free, (0, len(self._metric) - 1)), len(free))
        )
        bands[0] = self._metric[0]
        return bands


def _solved(bands: Reals, sides: Reals) -> tuple[Reals, int]:
    """The solutions and LAPACK's code of failure. Its routine for tridiagonal matrices is several times quicker."""
    if len(bands) == 2:
        return lapack.dptsv(bands[0], bands[1, :-1], sides, overwrite_b=True)[2:]
    return lapack.dpbsv(bands, sides, lower=1, overwrite_b=True)[1:]


def roughness_metric(roughness: Roughness, space: PulseSpace) -> Reals:
    """The lower bands of M, from its products with a few combs. It need only be about right: g is exact."""
    size = space.size
    width = size - 1 if size <= _MOST_DENSE else 1
    spacing = min(2 * width + 1, size)
    places = np.arange(size)
    combs = (places % spacing == np.arange(spacing)[:, None]).astype(float)
    centre = np.where(space.is_amplitude, 0.9 * space.rest + 0.01, 0.1)[None]
    changes = (space.smooth(centre + _PROBE * combs) - space.smooth(centre)) / _PROBE
    products = space.pullback(centre, roughness.gradient(changes + roughness.idle)[None])[0]
    bands = np.array(
        [np.pad(products[places[: size - band] % spacing, places[band:]], (0, band)) for band in range(width + 1)]
    )
    if size > _MOST_DENSE:  # where M is not truly tridiagonal, this keeps it positive definite
        bands[0] = np.maximum(bands[0], np.abs(bands[1]) + np.abs(np.roll(bands[1], 1)))
    bands[0] += 1e-5 * bands[0].mean() + 1e-300
    sizes = np.abs(bands).max(axis=1)
    return np.asfortranarray(bands[: np.flatnonzero(sizes > _NEGLIGIBLE * sizes[0])[-1] + 1])
