"""Shapes that are functions of time and of a few free numbers, and among them the user's own formula.

A coordinate x sets its number to p = low + (high − low)·(x + 1)/2, and the function is taken at the middle of each
sample. Its derivatives by the numbers are symbolic, and so exact.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.free_samples import dot
from qcde.pulses.limits.scaling import AreaRemoval
from qcde.pulses.shapes.parametrization import Parametrization, each_pulse, must_remove_area
from qcde.scalar import TIME, Scalar

Ranges = Mapping[str, tuple[float, float]]


class Parametric(Parametrization):
    """Each coordinate spans the range of one number of a function."""

    def __init__(self, control: Control, grid: Grid, function: Scalar, ranges: Ranges) -> None:
        super().__init__(control, grid)
        self._grid = grid
        self._function = function
        self._fixed = {name: low for name, (low, high) in ranges.items() if low == high}
        self._names = [name for name in ranges if name not in self._fixed]
        self._lows, self._highs = np.reshape([ranges[name] for name in self._names], (-1, 2)).T
        self._slopes = [function.derivative(name) for name in self._names]
        self._node_times = grid.midpoints[self.free_samples.first_samples]

        self.times = np.full(len(self._names), np.nan)
        self.channels = np.zeros(self.size, int)
        self.is_amplitude = np.zeros(self.size, bool)
        self._refuse_undefined()
        slopes = np.abs(self._jacobian(self._probes(16))).max(axis=-1, initial=0)
        self.gains = np.median(slopes, axis=0)

    def rest(self) -> Reals:
        return np.zeros(self.size)

    def encode(self, nodes: Array) -> Reals:
        return each_pulse(self._encode_one, nodes)

    def _encode_one(self, nodes: Array) -> Reals:
        """By least squares from the best of many starts, since the numbers may enter in any way."""
        from scipy.optimize import least_squares  # slow to import

        if not self.size:
            return np.empty(0)

        every = np.arange(self.free_samples.size)
        fitted = every[:: 1 + len(every) // 256]  # plenty for a few numbers
        units = (fitted[:, None] == every) / self.control.scale
        cotangents = np.vstack([units, 1j * units]) if self.control.iq else units

        def misfit(x: Reals) -> Reals:
            return dot(cotangents, self.nodes(x) - nodes)

        starts = self._probes(1024)
        starts = starts[np.argsort(np.linalg.norm(self.nodes(starts) - nodes, axis=1))[:8]]
        settings = {
            "bounds": (-1, 1),
            "method": "dogbox",
            "xtol": 1e-15,
            "ftol": 1e-15,
            "gtol": 1e-15,
            "max_nfev": 100,
        }
        fits = []
        for start in starts:
            fits.append(least_squares(misfit, start, lambda x: self.pullback(x, cotangents), **settings))
            if fits[-1].cost < 1e-24:
                break
        return min(fits, key=lambda fit: fit.cost).x

    def numbers(self, x: Reals) -> dict[str, Any]:
        return {name: float(np.squeeze(value)) for name, value in self._values(x).items()}

    def _values(self, x: Reals) -> dict[str, Any]:
        free = np.clip((self._lows * (1 - x) + self._highs * (1 + x)) / 2, self._lows, self._highs)
        return {name: free[..., k, None] for k, name in enumerate(self._names)} | self._fixed

    def _evaluate(self, function: Scalar, x: Reals, times: Reals) -> Array:
        with np.errstate(all="ignore"):
            values = function.evaluate(self._values(x) | {TIME: times})
        return np.broadcast_to(values, (*x.shape[:-1], len(times)))

    def _on_nodes(self, function: Scalar, x: Reals, otherwise: Any) -> Array:
        values = self._evaluate(function, x, self._node_times)
        values = np.where(np.isfinite(values), values, otherwise)
        return values.astype(complex) if self.control.iq else values.real

    def _jacobian(self, x: Reals) -> Array:
        """The function's derivatives by the coordinates, (..., size, J)."""
        rows = np.empty((*x.shape, self.free_samples.size), complex if self.control.iq else float)
        for k, slope in enumerate(self._slopes):
            rows[..., k, :] = self._on_nodes(slope, x, 0.0) * (self._highs[k] - self._lows[k]) / 2
        return rows

    def _through_function(self, x: Reals, cotangent: Array) -> Reals:
        return dot(cotangent[..., None, :], self._jacobian(x))

    def _probes(self, count: int) -> Reals:
        return np.random.default_rng(0).uniform(-1, 1, (count, self.size))

    def _refuse_undefined(self) -> None:
        """Tries the middle of the ranges, their ends, and points between."""
        inside = self._probes(64)
        x = np.vstack([np.zeros((1, self.size)), inside, np.sign(inside), np.round(inside)])
        values = self._evaluate(self._function, x, self._grid.midpoints)
        faults = {"must be finite": ~np.isfinite(values)}
        if not self.control.iq:
            faults["must be real, since the control is not IQ"] = np.abs(values.imag) > 1e-12 * self.control.scale
        for rule, where in faults.items():
            if where.any():
                row, sample = np.argwhere(where)[0]
                numbers = {TIME: self._grid.midpoints[sample]} | Parametric.numbers(self, x[row])
                place = ", ".join(f"{name} = {value:g}" for name, value in numbers.items())
                key = "formula" if self.control.shape.formula else "free"
                message = f"the pulse {rule}, got {values[row, sample]:g} at {place}. Change it or its free ranges"
                raise bad_input(f"controls.{self.control.name}.{key}", message)


class Formula(Parametric):
    """The formula is clipped to the bounds, then to the slew limit, and then loses its area."""

    def __init__(self, control: Control, grid: Grid) -> None:
        if control.shape.formula is None:
            raise bad_input(f"controls.{control.name}.formula", 'is needed with shape = "formula"')
        super().__init__(control, grid, control.shape.formula, control.shape.free)
        self._centres = self.region.centres[:, 0]
        self._radii = self.region.radii[:, 0]
        self._area_removal = AreaRemoval(self.region) if must_remove_area(control) else None
        self._slew_limiter = None
        if self.region.is_coupled:
            from qcde.pulses.limits.slew_limiter import SlewLimiter  # Numba is slow to import

            self._slew_limiter = SlewLimiter(self.region, clip=True)

    def nodes(self, x: Reals) -> Array:
        nodes = self._bounded(x)[0]
        nodes = self._slew_limiter.nodes(nodes) if self._slew_limiter else nodes
        return self._area_removal.nodes(nodes) if self._area_removal else nodes

    def pullback(self, x: Reals, cotangent: Array) -> Reals:
        bounded, excess = self._bounded(x)
        if self._area_removal:
            cotangent = self._area_removal.pullback(
                self._slew_limiter.nodes(bounded) if self._slew_limiter else bounded, cotangent
            )
        if self._slew_limiter:
            cotangent = self._slew_limiter.pullback(bounded, cotangent)
        if (excess > 1).any():
            outward = (bounded - self._centres) / self._radii * (excess > 1)
            cotangent = (cotangent - (cotangent * outward.conj()).real * outward) / excess
        return self._through_function(x, cotangent)

    def is_clipped(self, x: Reals) -> bool:
        """Whether any sample differs from the formula, other than the ends that `zero_ends` sets."""
        change = self.free_samples.expand(self.nodes(x)) - self._evaluate(self._function, x, self._grid.midpoints)
        inner = change[1:-1] if self.control.zero_ends else change
        return not (np.abs(inner) <= 1e-9 * self.control.scale).all()

    def _bounded(self, x: Reals) -> tuple[Array, Reals]:
        """The formula within each node's bounds, and the factor by which it went past them."""
        values = self._on_nodes(self._function, x, self.region.anchor)
        offsets = values - self._centres
        excess = np.maximum(np.abs(offsets) / self._radii, 1)
        return np.where(excess > 1, self._centres + offsets / excess, values), excess
