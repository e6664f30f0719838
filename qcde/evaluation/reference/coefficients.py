"""The coefficients of G as piecewise polynomials, which QuTiP evaluates without calling into Python.

On each piece a coefficient is interpolated at Chebyshev points. The last terms of the Chebyshev series estimate the
error, and a piece is halved until that error, as a phase, is negligible (Trefethen, Approximation Theory and
Approximation Practice, SIAM 2013). A coefficient that is constant within a sample is one number, and exact.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import QcdeError
from qcde.pulses.schedule import Schedule
from qcde.scalar import Scalar

NODES = 16
PHASE_ERROR = 1e-13
"""In radians, for one piece. The phase that is really lost is far smaller, as the error oscillates."""
NARROWEST = 1e-13
"""The narrowest piece, as a share of the whole time. Doubles cannot tell the nodes of a narrower one apart."""
POLE = 1e-6
"""A coefficient that leaves this error in the narrowest piece has a pole."""
MOST_VALUES = 1 << 20
"""How many values of coefficients are held in memory at once."""

# The outermost nodes lie just inside the ends, where a coefficient may jump or be 0/0.
_POINTS = chebyshev.chebpts2(NODES) * (1 - 1e-6)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1)).T


def cannot_follow() -> QcdeError:
    return QcdeError(
        "QuTiP's solver could not follow the evolution. H is too large for the length of a sample, or "
        "it has a pole; check the units, or write H in a rotating frame"
    )


@dataclass(frozen=True, eq=False)
class Pieces:
    """Consecutive intervals of time, and the functions on each."""

    starts: Reals
    ends: Reals
    series: Complexes
    """Chebyshev coefficients, of shape (functions, pieces, terms)."""
    finite: Array
    """Of shape (functions, pieces). Where a function is not finite, its series is 0."""

    def __getitem__(self, which: slice | Array) -> Pieces:
        return Pieces(self.starts[which], self.ends[which], self.series[:, which], self.finite[:, which])

    @property
    def widths(self) -> Reals:
        return self.ends - self.starts

    @property
    def phases(self) -> Reals:
        """A bound on each function times the width of each piece."""
        return np.abs(self.series).sum(axis=2) * self.widths


def constant_pieces(functions: Sequence[Scalar], schedule: Schedule, stops: Reals) -> Iterator[Pieces]:
    """For functions that are constant from each of the `stops` to the next."""
    for starts, ends in _portions(stops[:-1], stops[1:], len(functions)):
        values = _values(functions, schedule, starts, ends, np.zeros(1))
        finite = np.isfinite(values)
        yield Pieces(starts, ends, np.where(finite, values, 0), finite[..., 0])


def fitted_pieces(functions: Sequence[Scalar], norms: Reals, schedule: Schedule, stops: Reals) -> Iterator[Pieces]:
    """The pieces between the `stops`, in order. `norms` are those of the matrices that the functions multiply."""
    span = np.abs(stops).max()
    waiting = _portions(stops[:-1], stops[1:], len(functions) * NODES)[::-1]
    while waiting:
        starts, ends = waiting.pop()
        done: list[Pieces] = []
        while len(starts) and (len(starts) + sum(len(each.starts) for each in done)) <= _room(len(functions)):
            pieces, rough = _fit(functions, norms, schedule, starts, ends, span)
            done.append(pieces[~rough])
            middles = (starts[rough] + ends[rough]) / 2
            starts = np.sort(np.r_[starts[rough], middles])
            ends = np.sort(np.r_[middles, ends[rough]])
        if len(starts):  # There are too many pieces to hold, so they are fitted again in portions.
            cuts = np.unique(np.concatenate([starts, ends, *(np.r_[each.starts, each.ends] for each in done)]))
            waiting += _portions(cuts[:-1], cuts[1:], len(functions) * NODES)[::-1]
        else:
            yield _in_order(done)


def powers(series: Complexes) -> Complexes:
    """Chebyshev series along the last axis, as the coefficients of 1, s, s², … for s from 0 to 1."""
    count = series.shape[-1]
    return series @ _TO_POWERS[:count, :count]


def _chebyshev_in_powers() -> Reals:
    rows = np.zeros((NODES, NODES))
    rows[0, 0] = 1
    rows[1, :2] = (-1, 2)
    for degree in range(2, NODES):  # Tₙ = 2·(2s − 1)·Tₙ₋₁ − Tₙ₋₂
        rows[degree] = 4 * np.roll(rows[degree - 1], 1) - 2 * rows[degree - 1] - rows[degree - 2]
    return rows


_TO_POWERS = _chebyshev_in_powers()


def _room(functions: int) -> int:
    """How many pieces may be held: a portion, and those that come of halving it."""
    return 4 * max(MOST_VALUES // (functions * NODES), 16)


def _portions(starts: Reals, ends: Reals, values_each: int) -> list[tuple[Reals, Reals]]:
    count = max(MOST_VALUES // values_each, 16)
    return [(starts[at : at + count], ends[at : at + count]) for at in range(0, len(starts), count)]


def _values(functions: Sequence[Scalar], schedule: Schedule, starts: Reals, ends: Reals, points: Reals) -> Complexes:
    middles = (starts + ends)[:, None] / 2
    variables = schedule.at(middles + (ends - starts)[:, None] / 2 * points, middles)
    values = np.empty((len(functions), len(starts), len(points)), complex)
    with np.errstate(all="ignore"):
        for row, function in zip(values, functions, strict=True):
            row[:] = function.evaluate(variables)
    return values


def _fit(
    functions: Sequence[Scalar], norms: Reals, schedule: Schedule, starts: Reals, ends: Reals, span: float
) -> tuple[Pieces, Array]:
    """The interpolants, and which of the pieces must be halved."""
    values = _values(functions, schedule, starts, ends, _POINTS)
    # A single node may fall on a removable singularity, and halving then moves the nodes off it.
    finite = (~np.isfinite(values)).sum(axis=2) <= 1
    values = np.where(np.isfinite(values) & finite[..., None], values, 0)
    # The first value is taken off, so that a constant has no higher terms at all.
    swings = values - values[..., :1]
    series = swings @ _TO_SERIES
    series[..., 0] += values[..., 0]
    widths = ends - starts
    errors = np.abs(series[..., -3:]).max(axis=2) * widths * norms[:, None]
    # The times themselves are rounded, which shakes a function in proportion to its slope.
    rounding = 8 * np.finfo(float).eps * span * np.abs(swings).max(axis=2) * norms[:, None]
    narrowest = widths < NARROWEST * span
    if (errors[:, narrowest] > POLE).any() or (rounding > POLE).any():
        raise cannot_follow()
    rough = (errors > PHASE_ERROR + rounding).any(axis=0) & ~narrowest
    return Pieces(starts, ends, series, finite), rough


def _in_order(parts: list[Pieces]) -> Pieces:
    starts = np.concatenate([each.starts for each in parts])
    ends = np.concatenate([each.ends for each in parts])
    series = np.hstack([each.series for each in parts])
    finite = np.hstack([each.finite for each in parts])
    return Pieces(starts, ends, series, finite)[np.argsort(starts)]
