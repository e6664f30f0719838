"""Newton's method on measured costs, within the directions to which the model says that the gate is sensitive.

A round measures the estimate, and pairs of pulses at the offsets ±ρ·u around it. The unit vectors u run through one
random orthonormal basis after another. The difference within a pair gives a slope, and the sum a curvature. A bowl is
fitted to all readings nearby, and its minimum is the next estimate.

With N shots, a pair fixes its component of the minimum to a variance of 1/(8·N) at any radius ρ. Any other noise asks
for a large ρ and the terms of third order for a small one, so ρ is kept where the cost rises by a few standard
deviations of a reading.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.experiment.optimizer import OptimizerSettings
from qcde.search.calibration.directions import Directions
from qcde.search.calibration.gate_model import GateModel
from qcde.search.calibration.method import ROUND_SIZE, Estimate
from qcde.search.calibration.quadratic import Quadratic
from qcde.search.checkpoint import Arrays, prefixed, restored, saved, under

PREFIX = "subspace"

_FIRST_RADIUS = 0.1
_LEAST_RADIUS = 1e-4
_MOST_RADIUS = 0.2
"""The square of a radius is about the infidelity that it adds."""
_RADIUS_FACTOR = 1.4
"""The most by which the radius changes in a round."""
_REACH = 1.5
"""The longest step, in radii."""
_HORIZON = 6.0
"""Readings from further away, in radii, are left out of the fit."""
_FEWEST_TO_FIT = 8
_CENTRAL_EVERY = 10
"""Of so many pulses one is the estimate itself. Its readings tell the level of the bowl from its depth."""
_KEYS = {name: f"_{name}" for name in ("centre", "played", "errors", "damping", "offsets", "radius", "rounds", "seed")}


class SubspaceSearch:
    _centre: Reals
    _played: Reals
    """The centre, or with bits a vector next to it that rounds better."""
    _errors: Reals
    _damping: float
    _offsets: Reals
    """Of every vector that was asked for, from the present centre."""
    _radius: float
    _rounds: int
    _seed: int

    def __init__(self, model: GateModel, settings: OptimizerSettings, arrays: Arrays) -> None:
        self._model = model
        self._settings = settings
        vars(self).update(restored(under(PREFIX, arrays), _KEYS))

    @staticmethod
    def beginning(model: GateModel, start: Reals, seed: int | None) -> dict[str, Array]:
        """The arrays of a search that has not asked for anything."""
        around = Directions.chosen(model, start, _FIRST_RADIUS)
        state = {"centre": start, "played": start, "errors": around.errors, "offsets": np.empty((0, len(around.steps)))}
        numbers = {"damping": around.damping, "radius": _FIRST_RADIUS, "rounds": 0, "seed": (seed or 0) % 2**63}
        return prefixed(PREFIX, state | {key: np.array(value) for key, value in numbers.items()})

    def save(self) -> dict[str, Array]:
        return prefixed(PREFIX, saved(self, _KEYS))

    @property
    def generations(self) -> int:
        return max(self._rounds - 1, 0)

    @property
    def directions(self) -> int:
        return self._errors.shape[1]

    def ask(self) -> Reals:
        first = len(self._offsets)
        budget = self._settings.max_evaluations
        last = first + self._settings.engine.get("population", ROUND_SIZE)
        numbers = np.arange(first, min(last, budget or last))
        vectors = np.tile(self._played, (len(numbers), 1))
        offsets = np.zeros((len(numbers), self.directions))
        if (is_probe := numbers % _CENTRAL_EVERY > 0).any():
            pairs, sides = np.divmod((numbers - numbers // _CENTRAL_EVERY - 1)[is_probe], 2)
            reaches = self._radius * self._unit_vectors(range(pairs[0], pairs[-1] + 1))
            both = self._around().moved(np.stack([reaches, -reaches], axis=1))
            vectors[is_probe], offsets[is_probe] = (each[pairs - pairs[0], sides] for each in both)
        self._offsets = np.vstack([self._offsets, offsets])
        return vectors

    def tell(self, points: Reals, costs: Reals, count: int) -> Estimate:
        self._rounds += 1
        offsets = self._offsets / self._radius
        used = ~np.isnan(costs) & (np.linalg.norm(offsets, axis=1) < _HORIZON)
        if used.sum() < _FEWEST_TO_FIT or not used[-count:].any():
            return Estimate(self._played)
        around = self._around()
        bowl = Quadratic(offsets[used], costs[used], around.curvature, offsets[0])
        vectors, taken = around.moved(self._radius * bowl.step(_REACH)[None, None])
        self._centre = vectors[0, 0]
        self._errors = around.errors
        self._offsets = self._offsets - taken[0]
        radius = self._radius
        step = taken[0, 0] / self._radius
        (self._played, rounding) = around.rounded(self._centre)
        (cost, uncertainty) = bowl.predict(step)
        self._resize(bowl.best_radius, float(np.linalg.norm(step)))
        return Estimate(self._played, cost, float(np.hypot(uncertainty, bowl.scale * rounding / radius**2)))

    def _around(self) -> Directions:
        return Directions.at(self._model, self._centre, self._errors, self._damping)

    def _resize(self, factor: float, step_length: float) -> None:
        """While the steps are long the radius does not shrink, since it sets how long they may be."""
        factor = np.clip(max(factor, min(step_length, 1)), 1 / _RADIUS_FACTOR, _RADIUS_FACTOR)
        self._radius = float(np.clip(factor * self._radius, _LEAST_RADIUS, _MOST_RADIUS))

    def _unit_vectors(self, pairs: range) -> Reals:
        """Those of the pairs with these numbers, counted from the first round on."""
        size = self.directions
        bases = np.vstack([self._basis(number) for number in range(pairs[0] // size, pairs[-1] // size + 1)])
        return bases[pairs[0] % size :][: len(pairs)]

    def _basis(self, number: int) -> Reals:
        rng = np.random.default_rng([self._seed, number])
        return np.linalg.qr(rng.standard_normal((self.directions, self.directions))).Q.T
