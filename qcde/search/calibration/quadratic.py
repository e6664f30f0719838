"""A bowl through noisy readings, by Bayesian linear regression with the model's curvature as its prior.

At an offset w from the centre, in units of the radius at which the readings are now taken, the cost is

    y = a + s·u·C·u + g·u + u·Q·u + |w|²·(h·w + q·|w|²) + noise

Here u is the offset from the start, so that the prior of the slope g holds the minimum near the start until the
readings say otherwise. C is the model's curvature, and a and s take up the offset and unit of the laboratory's cost.
Q is what the device's curvature differs by, and h and q keep the terms of higher order from biasing the slope and the
level. The noise has the variance

    v = v₀ + v₁·(y − min y) + v₂·|w|⁶

for a constant noise, for counted failures, and for the cubic terms that are left out. These three and the prior
variances of the coefficients maximize the evidence, by the fixed-point iteration of MacKay (Bayesian interpolation,
Neural Computation 4, 415).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import brentq

from qcde.arrays import Reals
from qcde.search.calibration.method import resolution

_ITERATIONS = 12
_MOST_COUPLED = 32
"""With more directions, hundreds of readings say little about the entries of Q, and only its diagonal is fitted."""
_EXPECTED = np.array([0.3, 0.03])
"""The spectral norm of Q and the size of (h, q) before any reading, as shares of s."""
_EXPECTED_WEIGHT = 2.0
"""The number of well-determined coefficients that this expectation counts as."""
_GLITCH = 4.0
"""A reading that the others miss by more standard deviations than this is given a larger variance."""
_SIGNAL_TO_NOISE = 10.0
"""The rise of the cost that is aimed at, in standard deviations of the constant noise."""
_GROWING_TO_CONSTANT = 30.0
"""The most by which the variance that grows with the cost need exceed the constant one."""
_FARTHEST_ORIGIN = 3.0
"""From further away the start says nothing more about the minimum, and would only cost digits."""
_VAGUE = 1e4
"""The prior variance of a and s, in units of the scatter of the readings."""
_SMALL = 1e-3
"""The step of the central differences that give the slopes of the features."""
_SLOPE, _CURVATURE, _HIGHER, _FREE = range(4)


class Quadratic:
    """`costs` are finite, in any unit and with any offset. `start` is the offset of the first pulse."""

    def __init__(self, offsets: Reals, costs: Reals, curvature: Reals, start: Reals) -> None:
        size = len(curvature)
        self._curvature = curvature
        self._size = size
        self._origin = start / max(float(np.linalg.norm(start)) / _FARTHEST_ORIGIN, 1)
        self._pairs = np.triu_indices(size) if size <= _MOST_COUPLED else np.diag_indices(size)
        self._blocks = np.repeat([_FREE, _SLOPE, _CURVATURE, _HIGHER], [2, size, len(self._pairs[0]), size + 1])
        distances = np.linalg.norm(offsets, axis=1)
        near = distances <= max(np.quantile(distances, 0.25), 1.5)
        self._level = float(np.median(costs[near]))
        self._unit = _scatter(costs[near] - self._level) or _scatter(costs - self._level) or 1.0
        self._resolution = resolution(costs) / self._unit
        self._central = max(int((distances < 0.5).sum()), 1)
        self._fit(self._features(offsets), (costs - self._level) / self._unit, distances)

    @property
    def scale(self) -> float:
        """s, in the unit of the costs."""
        return self._unit * float(self._coefficients[1])

    @property
    def best_radius(self) -> float:
        """The radius at which the next readings are best taken.

        The cost should rise well above the constant noise. Once the noise grows with the cost, as that of counted
        failures does, a larger radius tells no more about the slope, and only adds terms of higher order.
        """
        rise = max(float(np.trace(self._hessian())) / self._size, 1e-9)
        constant, growing, _ = self._noise
        return float(
            np.sqrt(min(_SIGNAL_TO_NOISE * np.sqrt(constant), _GROWING_TO_CONSTANT * constant / growing) / rise)
        )

    def step(self, reach: float) -> Reals:
        """The offset of the minimum, no longer than `reach`."""
        values, vectors = self._principal_curvatures()
        slopes = vectors.T @ (self._coefficients[self._blocks == _SLOPE] / 2 - self._hessian() @ self._origin)

        def excess(shift: float) -> float:
            return float(np.linalg.norm(slopes / (values + shift))) - reach

        shift = brentq(excess, 0, 2 * np.linalg.norm(slopes) / reach) if excess(0) > 0 else 0
        return -vectors @ (slopes / (values + shift))

    def predict(self, offset: Reals) -> tuple[float, float]:
        """The cost at one offset, and its standard error."""
        (features,) = self._features(offset[None])
        variance = features @ cho_solve(self._factor, features) + self._noise[2] * (offset @ offset) ** 3
        # The noise at the bottom is itself estimated, mostly from the few readings there.
        variance = variance * (1 + 4 / self._central) + self._selection_variance(offset)
        # A few counts that happen to be 0 would claim too much, so two counts are added to the doubt.
        variance += (2 * self._resolution / self._central) ** 2
        return self._level + self._unit * float(features @ self._coefficients), self._unit * float(np.sqrt(variance))

    def _principal_curvatures(self) -> tuple[Reals, Reals]:
        """The eigenvalues and eigenvectors of s·C + Q.

        A curvature counts as no less than its own standard error, since noise in the slope would otherwise send a
        step far along a direction that only seems flat.
        """
        values, vectors = np.linalg.eigh(self._hessian())
        error = np.sqrt(self._size * self._variances[self._blocks == _CURVATURE].mean() / 2)
        return np.hypot(np.maximum(values, 0), error) + 1e-12, vectors

    def _selection_variance(self, offset: Reals) -> float:
        """An error e of the slope deepens the fit's minimum by e·H⁻¹·e/4, and this is the variance of that."""
        values, vectors = self._principal_curvatures()
        differences = self._features(offset + _SMALL * vectors.T) - self._features(offset - _SMALL * vectors.T)
        slopes = differences.T / (2 * _SMALL * np.sqrt(4 * values))
        return 2 * float(((slopes.T @ cho_solve(self._factor, slopes)) ** 2).sum())

    def _features(self, w: Reals) -> Reals:
        first, second = self._pairs
        squares = np.vecdot(w, w)[:, None]
        u = w - self._origin
        products = u[:, first] * u[:, second] * np.where(first == second, 1, np.sqrt(2))
        bowl = np.vecdot(u @ self._curvature, u)[:, None]
        return np.hstack([np.ones_like(bowl), bowl, u, products, squares * w, squares**2])

    def _hessian(self) -> Reals:
        """s·C + Q."""
        upper = np.zeros_like(self._curvature)
        upper[self._pairs] = self._coefficients[self._blocks == _CURVATURE]
        own = np.diag(np.diag(upper))
        return self._coefficients[1] * self._curvature + own + (upper + upper.T - 2 * own) / np.sqrt(2)

    def _fit(self, features: Reals, costs: Reals, distances: Reals) -> None:
        priors = np.array([100.0, 0.1, 0.01, _VAGUE])
        self._noise = np.array([0.03, 0.03, 0.003])
        sources = np.column_stack([np.ones(len(costs)), np.minimum(distances, 1) ** 2, distances**6])
        # A wild reading has to count for little from the first, or the fit would bend to meet it.
        outlying = (costs / (3 * _GLITCH)) ** 2
        for _ in range(_ITERATIONS):
            usual = sources @ self._noise
            variances = np.maximum(usual, outlying)
            leverages = self._solve(features, costs, variances, priors[self._blocks])
            fitted = features @ self._coefficients
            misses = costs - fitted
            kept = np.maximum(1 - leverages, 1e-9)
            self._renew_noise(
                sources / variances[:, None], misses**2 / variances * (usual / variances), kept * usual / variances
            )
            priors[:_FREE] = self._renewed_priors(priors)
            sources[:, 1] = np.maximum(fitted - max(fitted.min(), costs.min()), 0)
            # Where most counts are 0, a count of 2 is a great surprise and still no glitch.
            surprise = np.abs(misses) / np.sqrt(kept) / _GLITCH
            outlying = np.where(surprise > self._resolution, surprise**4 / usual, 0)

    def _solve(self, features: Reals, costs: Reals, variances: Reals, priors: Reals) -> Reals:
        """Renews the posterior, and returns the leverage of each reading."""
        scaled = features / np.sqrt(variances)[:, None]
        precision = scaled.T @ scaled
        precision[np.diag_indices(len(priors))] *= 1 + 1e-12
        self._factor = cho_factor(precision + np.diag(1 / priors), lower=True, check_finite=False)
        root = solve_triangular(self._factor[0], np.eye(len(priors)), lower=True, check_finite=False)
        whitened = scaled @ root.T
        self._coefficients = root.T @ (whitened.T @ (costs / np.sqrt(variances)))
        self._variances = np.vecdot(root.T, root.T)
        return np.vecdot(whitened, whitened)

    def _renew_noise(self, shares: Reals, squares: Reals, freedoms: Reals) -> None:
        self._noise *= (squares @ shares + 1e-12) / (freedoms @ shares + 1e-12)
        self._noise = np.maximum(self._noise, [max(self._resolution**2 / self._central / 2, 1e-8), 1e-8, 1e-8])

    def _renewed_priors(self, priors: Reals) -> Reals:
        squares = np.bincount(self._blocks, self._coefficients**2)[:_FREE]
        determined = np.bincount(self._blocks, 1 - self._variances / priors[self._blocks])[:_FREE]
        scale = self._coefficients[1] ** 2 + self._variances[1]
        expected = scale * np.array([0.25 / self._size, _EXPECTED[0] ** 2 / self._size, _EXPECTED[1] ** 2])
        return np.maximum((squares + _EXPECTED_WEIGHT * expected) / (determined + _EXPECTED_WEIGHT), 1e-12)


def _scatter(deviations: Reals) -> float:
    return float(np.quantile(np.abs(deviations), 0.8))
