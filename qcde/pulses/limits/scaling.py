"""Fitting a pulse into its limits by scaling it, so that it keeps its shape.

The pulse is centre + f·offset. Let g be the offset's `gauge`, which is 1 on the edge of the allowed region, and a the
share of the way to the edge of the search box that its coordinates have `asked` for. If g > a, the offset is squeezed:

    f = h + (1 − h)/(1 + 2·(g − a)),    with h = a/2g

That puts the edge of the box on the limit, since f·g = 1 at a = 1. The factor is 1 near the start, so coordinates keep
their meaning while the limit is far, and the slope stays above half of its mean. If g ≤ a, f is 1, or a/g for a shape
that should always be able to reach a limit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.limits.free_samples import dot
from qcde.pulses.limits.region import Gauge, Region

TINY = 1e-100


class Scaling:
    """Scales offsets from `centre`, so that one with `asked` = 1 ends on the region's edge.

    An offset that would fall short of the edge is lengthened only with `stretch`.
    """

    def __init__(self, region: Region, centre: Array, stretch: bool = False) -> None:
        self.centre = centre
        self.gauge = Gauge(region, centre)
        self._stretch = stretch

    def factor(self, offsets: Array, asked: Reals) -> Reals:
        return self._factor(offsets, asked)[0]

    def nodes(self, offsets: Array, asked: Reals) -> Array:
        return self.centre + self.factor(offsets, asked)[..., None] * offsets

    def pullback(self, offsets: Array, asked: Reals, cotangent: Array) -> tuple[Array, Reals]:
        """The cotangents of `offsets` and of `asked`."""
        factor, by_asked, by_gauge = self._factor(offsets, asked)
        along = dot(cotangent, offsets)
        through_gauge = (along * by_gauge)[..., None] * self.gauge.gradient(offsets)
        return factor[..., None] * cotangent + through_gauge, along * by_asked

    def undo(self, offsets: Array, asked: float) -> float:
        """The factor that takes one scaled offset back, or to the edge if it lies beyond."""
        gauge = float(self.gauge(offsets))
        if gauge <= asked:
            return gauge / asked if self._stretch and asked > 0 else 1.0
        beyond = max(gauge, 1.0)
        return float(unsqueeze(asked / beyond, gauge / beyond)) / beyond if asked > 0 else 1.0

    def _factor(self, offsets: Array, asked: Reals) -> tuple[Reals, Reals, Reals]:
        gauge = np.maximum(self.gauge(offsets), TINY)
        asked = np.maximum(asked, TINY)
        # A pulse that lies on a limit, to rounding, must keep the derivatives of one that lies within.
        tight = gauge > asked * (1 + 1e-14)
        squeezed = squeeze(asked, np.maximum(gauge, asked))
        slack: tuple[Any, ...] = (asked / gauge, 1 / gauge, -asked / gauge**2) if self._stretch else (1.0, 0.0, 0.0)
        factor, by_asked, by_gauge = (np.where(tight, *pair) for pair in zip(squeezed, slack, strict=True))
        return factor, by_asked, by_gauge


class AreaRemoval:
    """Takes the area out of a pulse by lowering it, and scales it toward idle if it then breaks a limit."""

    def __init__(self, region: Region) -> None:
        self._free_samples = region.free_samples
        self._scaling = Scaling(region, np.full(region.free_samples.size, region.free_samples.idle))

    def nodes(self, nodes: Array) -> Array:
        return self._scaling.nodes(self._offsets(nodes), np.ones(nodes.shape[:-1]))

    def pullback(self, nodes: Array, cotangent: Array) -> Array:
        cotangent, _ = self._scaling.pullback(self._offsets(nodes), np.ones(nodes.shape[:-1]), cotangent)
        weights = self._free_samples.weights
        return cotangent - cotangent.sum(axis=-1, keepdims=True) * (weights / weights.sum())

    def _offsets(self, nodes: Array) -> Array:
        return nodes - self._free_samples.idle - self._free_samples.mean_offset(nodes)[..., None]


def squeeze(asked: Any, gauge: Any) -> tuple[Any, Any, Any]:
    """The factor, and its derivatives by `asked` and by `gauge`. It is plain arithmetic, which the kernels use too."""
    half = asked / gauge / 2
    bend = 1 / (1 + 2 * (gauge - asked))
    by_ratio = (1 - bend) / (2 * gauge)
    by_excess = -2 * (1 - half) * bend * bend
    return half + (1 - half) * bend, by_ratio - by_excess, by_excess - 2 * half * by_ratio


def unsqueeze(asked: Any, gauge: Any) -> Any:
    """The factor that takes a squeezed offset, with these shares, back to where it came from."""
    rest = 1 - asked / gauge
    linear = 1 - 2 * rest * gauge
    return 2 / (linear + (linear * linear + 4 * asked * rest) ** 0.5)
