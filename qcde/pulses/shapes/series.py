"""Splines and Fourier series: sums of fixed waveforms, scaled to fit their limits and never clipped.

The waveforms w[k] are the natural cubic splines that are 1 at one knot and 0 at the others, or 1, cos(2πkt/T) and
sin(2πkt/T). Zero ends, zero area and symmetry are linear conditions, so the sums that break them are projected out
first. The coordinates x then give

    u(t) = c(t) + f·Σ x[k]·w[k](t)

where c is a pulse well within the limits. The factor f, from `qcde.pulses.limits.scaling`, makes the pulse touch a
bound or the slew limit just when the largest |x[k]| is 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.scaling import Scaling
from qcde.pulses.shapes.parametrization import Parametrization, each_pulse, must_remove_area, paired, plain, unpaired

RANK_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-30
_FEW_SAMPLES = 1000
_SAMPLES_A_WAVEFORM = 6


@dataclass(frozen=True)
class Basis:
    key: str
    """The key that sets how many waveforms there are."""
    waveforms: Reals
    """Of shape (samples, coefficients). A constant pulse is among their sums."""
    constant: Reals
    """The coefficients of a pulse that is 1 throughout."""
    times: Reals
    parts: dict[str, slice | int]
    """The names under which the coefficients are reported."""


def spline_basis(control: Control, grid: Grid) -> Basis:
    from scipy.interpolate import CubicSpline  # slow to import

    knots = control.shape.knots or 10
    times = np.linspace(0, 1, knots)
    waveforms = CubicSpline(times, np.eye(knots), bc_type="natural")(grid.midpoints / grid.duration)
    # A knot's waveform decays geometrically. Products of its tails would be subnormal numbers, which are slow.
    waveforms[(waveforms < _NEGLIGIBLE) & (waveforms > -_NEGLIGIBLE)] = 0
    return Basis("knots", waveforms, np.ones(knots), times, {"knots": slice(None)})


def fourier_basis(control: Control, grid: Grid) -> Basis:
    terms = 4 if control.shape.terms is None else control.shape.terms
    phases = 2 * np.pi * np.outer(grid.midpoints / grid.duration, np.arange(1, terms + 1))
    waveforms = np.hstack([np.ones((grid.samples, 1)), np.cos(phases), np.sin(phases)])
    count = 2 * terms + 1
    parts: dict[str, slice | int] = {"constant": 0, "cos": slice(1, terms + 1), "sin": slice(terms + 1, None)}
    return Basis("terms", waveforms, np.eye(count)[0], np.full(count, np.nan), parts)


class Series(Parametrization):
    """Coefficients, counted from a pulse well within the limits. The box's surface lies on the limits."""

    def __init__(self, control: Control, grid: Grid, make_basis: Callable[[Control, Grid], Basis]) -> None:
        super().__init__(control, grid)
        self._basis = make_basis(control, grid)
        kept, self._coefficients = _allowed_coefficients(control, self._basis.waveforms)
        if not len(kept):
            message = f"too few for these limits, which leave only the idle pulse. Raise {self._basis.key}"
            raise bad_input(f"controls.{control.name}.{self._basis.key}", message)
        waveforms = (self._basis.waveforms @ self._coefficients)[self.free_samples.first_samples]
        some = _thinned(waveforms)
        peaks = np.abs(waveforms[some]).max(axis=0)
        steepest = np.abs(_steps(waveforms, some)).max(axis=0, initial=0)
        # Each waveform is scaled so that alone, with a coefficient of 1, it about reaches the limits.
        asked = np.maximum(peaks, steepest * control.high / self.region.step / 2)
        sizes = self.region.radii[:, 0].max() / asked
        waveforms *= sizes
        self._coefficients = self._coefficients * sizes
        self._waveforms = waveforms
        self._fit = _LeastSquares(self._waveforms)
        self._scaling = Scaling(self.region, self._centre(), stretch=True)
        self._describe_amplitudes(self._basis.times[kept], peaks * sizes)

    def nodes(self, x: Reals) -> Array:
        return self._scaling.nodes(self._offsets(x), np.abs(x).max(axis=-1))

    def pullback(self, x: Reals, cotangent: Array) -> Reals:
        # At the very centre the scale depends on the direction, so take that of one coordinate.
        x = np.where(x.any(axis=-1, keepdims=True), x, 1e-30 * (np.arange(self.size) == 0))
        by_offsets, by_asked = self._scaling.pullback(self._offsets(x), np.abs(x).max(axis=-1), cotangent)
        is_largest = np.arange(self.size) == np.abs(x).argmax(axis=-1)[..., None]
        by_x = unpaired(by_offsets @ self._waveforms, self.control.iq)
        return by_x + by_asked[..., None] * (np.sign(x) * is_largest)

    def encode(self, nodes: Array) -> Reals:
        return each_pulse(self._encode_one, nodes)

    def _encode_one(self, nodes: Array) -> Reals:
        x = unpaired(self._fit(nodes - self._scaling.centre), self.control.iq)
        return x * self._scaling.undo(self._offsets(x), float(np.abs(x).max()))

    def numbers(self, x: Reals) -> dict[str, Any]:
        anchor = self.region.anchor
        values = anchor * self._basis.constant + self._coefficients @ self._fit(self.nodes(x) - anchor)
        return {name: plain(values[part], self.control.iq) for name, part in self._basis.parts.items()}

    def _offsets(self, x: Reals) -> Array:
        # Unlike BLAS, einsum rounds a pulse in the same way whatever batch it comes in.
        return np.einsum("...k,jk->...j", paired(x, self.control.iq), self._waveforms)

    def _centre(self) -> Array:
        """A pulse of the series with room on all sides."""
        control = self.control
        idle = self.free_samples.idle
        middle = (control.high + control.low) / 2
        half = (control.high - control.low) / 2
        if not (control.zero_ends or control.zero_area or control.symmetry == "odd"):
            return np.full(self.free_samples.size, middle + 0 * idle)
        if control.zero_area or control.symmetry == "odd" or abs(idle - middle) <= half / 2:
            return np.full(self.free_samples.size, idle)
        inward = (middle - idle) / abs(middle - idle)
        arch = _arch(self._waveforms / half, self.free_samples.steps_to_idle, self.region.step / half)
        if arch is None:
            message = (
                "too few for a pulse that ends at an idle so near a bound and stays within the bounds. "
                f"Raise {self._basis.key}"
            )
            raise bad_input(f"controls.{control.name}.{self._basis.key}", message)
        shrink = min(1.0, (self.region.reach / np.abs(arch * half).clip(1e-300)).min() / 2)
        return idle + inward * arch * half * shrink


class _LeastSquares:
    """The coefficients whose sum of the waveforms is nearest to some values."""

    def __init__(self, waveforms: Reals) -> None:
        # Finely sampled waveforms are far from dependent, so the much cheaper normal equations lose nothing.
        self._waveforms = waveforms if len(_thinned(waveforms)) < len(waveforms) else None
        self._inverse = np.linalg.pinv(waveforms if self._waveforms is None else waveforms.T @ waveforms)

    def __call__(self, values: Array) -> Array:
        return self._inverse @ (values if self._waveforms is None else values @ self._waveforms)


def _thinned(waveforms: Reals) -> Array:
    """Evenly spread samples, enough to tell any two sums of the waveforms apart."""
    samples, count = waveforms.shape
    enough = min(samples, max(_FEW_SAMPLES, _SAMPLES_A_WAVEFORM * count))
    return np.linspace(0, samples - 1, enough).round().astype(int)


def _steps(waveforms: Reals, samples: Array) -> Reals:
    """The change of each waveform from each of these samples to the next."""
    inner = samples[samples < len(waveforms) - 1]
    return waveforms[inner + 1] - waveforms[inner]


def _allowed_coefficients(control: Control, waveforms: Reals) -> tuple[Array, Reals]:
    """The coefficients that the linear limits leave free, and a column of what each adds to them all."""
    from scipy.linalg import qr  # slow to import

    some = _thinned(waveforms)
    rows: list[Reals] = [np.zeros((1, waveforms.shape[1]))]
    if control.zero_ends:
        rows.append(waveforms[[0, -1]])
    if must_remove_area(control):
        rows.append(waveforms.mean(axis=0, keepdims=True))
    if control.symmetry:
        rows.append(waveforms[some] + (1 if control.symmetry == "odd" else -1) * waveforms[-1 - some])
    _, strengths, directions = np.linalg.svd(np.vstack(rows), full_matrices=False)
    barred = directions[strengths > RANK_TOLERANCE]
    projector = np.eye(waveforms.shape[1]) - barred.T @ barred
    triangle, order = qr(waveforms[some] @ projector, mode="r", pivoting=True)
    kept = np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e3 * RANK_TOLERANCE)])
    return kept, projector[:, kept]


def _arch(waveforms: Reals, steps_to_idle: Reals, step: float) -> Reals | None:
    """A sum of the waveforms from 0 to about 1, well within `step`, that keeps as far above 0 as it can."""
    floor = (steps_to_idle / steps_to_idle.max()) ** 2
    rise = min(step / 2, 1)
    watched = _thinned(waveforms)
    # The limits are imposed at some samples, and then also at those where the answer turns out to break them.
    while (best := _highest_arch(waveforms, watched, floor, rise)) is not None:
        arch = waveforms @ best[:-1]
        height = best[-1]
        steep = np.abs(np.diff(arch, append=arch[-1])) > 1.5 * rise
        broken = np.setdiff1d(np.flatnonzero((arch < height * floor / 2) | (arch > 1.1) | steep), watched)
        if not len(broken):
            return arch
        watched = np.union1d(watched, broken[:: 1 + len(broken) // _FEW_SAMPLES])
    return None


def _highest_arch(waveforms: Reals, watched: Array, floor: Reals, rise: float) -> Reals | None:
    """The coefficients, followed by the multiple of `floor` that their sum stays above."""
    from scipy.optimize import linprog  # slow to import

    values = waveforms[watched]
    slopes = _steps(waveforms, watched)
    upper = np.vstack([values, slopes, -slopes])
    ceilings = np.concatenate([np.ones(len(values)), np.full(2 * len(slopes), rise)])
    rows = np.block([[-values, floor[watched, None]], [upper, np.zeros((len(upper), 1))]])
    gain = -np.eye(rows.shape[1])[-1]
    best = linprog(gain, rows, np.concatenate([np.zeros(len(values)), ceilings]), bounds=(None, None))
    return best.x if best.success and best.x[-1] > 1e-7 else None
