"""Moves coordinates to nearby ones whose pulse keeps the limits on its energy.

The moves are made in the box, so the pulse keeps its shape and every other limit. The cheap move is Polyak's step onto
the plane on which the excess vanishes to first order, bent so as not to undo the step before (Camerini, Fratta and
Maffioli, Math. Program. Study 3, 26, 1975). A deep stopband is too ill-conditioned for it, and takes Gauss-Newton
steps. What the moves leave is settled by bisection toward a pulse that is known to keep the limits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import InputError, bad_input
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.energy import EnergyLimits
from qcde.pulses.limits.free_samples import dot, join
from qcde.pulses.shapes.parametrization import Parametrization
from qcde.pulses.shapes.registry import SHAPES

_MARGINS = np.concatenate([np.geomspace(1e-6, 0.02, 14), np.linspace(0.04, 0.8, 14)])
"""How far inside its limits each step ends. The first hardly move a pulse, and the last leave room for rounding."""
_LONGEST_STEP = 0.5
_FEW_OPERATIONS = 1e5
_MOST_OPERATIONS = 2e8
"""Of a Gauss-Newton step: under the first it is taken at once, and over the second never."""
_DAMPING = 0.01
_TINY = 1e-200
_BISECTIONS = 12
_KAISER_BETAS = (3.0, 8.0, 14.0)
_DRAWS = 64
_DESCENTS = 4
_DESCENT_ITERATIONS = (15, 600)
_DESCENT_SAMPLES = 500_000
"""The fewest and the most iterations of a descent, and between those, the samples that it may go through."""

_Step = Callable[[Reals, Array, Reals, float], Reals]


class Repair:
    """For one control. `samples` gives the values (..., N) of coordinates, rounded to bits or not."""

    def __init__(
        self, control: Control, grid: Grid, parametrization: Parametrization, samples: Callable[[Reals, bool], Array]
    ) -> None:
        self._control = control
        self._grid = grid
        self._parametrization = parametrization
        self._samples = samples
        self._limits = EnergyLimits(control, grid)
        shape = SHAPES[control.shape.name]
        self._is_linear = shape.has_free_values or shape.is_series

    def __call__(self, x: Reals) -> Reals:
        """Coordinates whose pulse, as it is written, keeps the limits already stay as they are."""
        rows, broken = self._stepped(x.reshape(math.prod(x.shape[:-1]), x.shape[-1]))
        if broken.size:
            rows[broken] = self._drawn_in(rows[broken])
        return rows.reshape(x.shape)

    @cached_property
    def anchor(self) -> Reals:
        """Coordinates whose pulse keeps the limits and is not idle, or else `InputError`."""
        starts = np.array(list(self._guesses())).clip(-1, 1)
        moving = starts[self._offsets(starts, rounded=False).any(axis=1)]
        if not len(moving):  # a shape that plays nothing
            return starts[0]
        tried = moving[:1]
        for batch in self._improved(moving):
            offsets = self._offsets(batch)
            if (kept := self._limits.hold(offsets) & offsets.any(axis=1)).any():
                return batch[np.argmax(kept)]
            tried = np.concatenate([tried, batch[offsets.any(axis=1)]])
        raise self._contradiction(tried[np.argmin(self._worst(tried))])

    def _offsets(self, x: Reals, rounded: bool = True) -> Array:
        return self._samples(x, rounded) - self._parametrization.free_samples.idle

    def _holds(self, x: Reals, rounded: bool = True) -> Array:
        return self._limits.hold(self._offsets(x, rounded))

    def _pullback(self, x: Reals, cotangent: Array) -> Reals:
        return self._parametrization.pullback(x, self._parametrization.free_samples.collect(cotangent))

    def _stepped(self, x: Reals) -> tuple[Reals, Array]:
        """The coordinates after the steps, and which of them still break a limit."""
        moved = x.copy()
        broken = ~self._holds(x)
        hopeful = np.flatnonzero(broken)
        for step in self._methods if hopeful.size else ():
            moved[hopeful], broken[hopeful] = self._iterated(step, x[hopeful])
            # No other method helps where the rounding alone breaks a limit.
            hopeful = np.flatnonzero(broken & ~self._holds(moved, rounded=False) if broken.any() else broken)
            if not hopeful.size:
                break
        return moved, np.flatnonzero(broken)

    @cached_property
    def _methods(self) -> list[_Step]:
        rows = self._limits.row_count
        size = max(self._parametrization.size, self._grid.samples)
        if not self._parametrization.size:
            return []
        if not (self._is_linear and rows) or rows * rows * size > _MOST_OPERATIONS:
            return [self._polyak_step]
        return [self._newton_step] if rows * rows * size < _FEW_OPERATIONS else [self._polyak_step, self._newton_step]

    def _iterated(self, step: _Step, x: Reals) -> tuple[Reals, Array]:
        busy = np.arange(len(x))
        last = np.zeros(x.shape)
        offsets = self._offsets(x, rounded=False)
        for margin in _MARGINS:
            move = np.nan_to_num(step(x[busy], offsets, last[busy], margin))
            last[busy] = move / (np.abs(move).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(1)
            x[busy] = np.clip(x[busy] + last[busy], -1, 1)
            offsets = self._offsets(x[busy], rounded=False)
            broken = ~self._limits.hold(self._offsets(x[busy]) if self._control.bits else offsets)
            busy = busy[broken]
            offsets = offsets[broken]
            if not busy.size:
                break
        return x, np.isin(np.arange(len(x)), busy)

    def _downhill(self, x: Reals, offsets: Array, margin: float) -> tuple[Reals, Reals, Array]:
        """The excesses, the way down for the sum of their squares, and the coordinates that no face keeps from it."""
        # For an envelope the plain excess falls most quickly with the amplitude, which changes no share.
        excesses, slopes, _ = self._limits.excesses(offsets, margin, relative=not self._is_linear)
        excesses = excesses.clip(0)
        downhill = -self._pullback(x, (excesses[..., None] * slopes).sum(axis=1)[None])[0]
        return excesses, downhill, (np.abs(x) < 1) | (x * downhill < 0)

    def _polyak_step(self, x: Reals, offsets: Array, last: Reals, margin: float) -> Reals:
        excesses, downhill, free = self._downhill(x, offsets, margin)
        downhill = downhill * free
        last = last * free
        undone = np.minimum(np.vecdot(downhill, last), 0) / np.vecdot(last, last).clip(_TINY)
        direction = downhill - undone[:, None] * last
        return (np.vecdot(excesses, excesses) / np.vecdot(direction, direction).clip(_TINY))[:, None] * direction

    def _newton_step(self, x: Reals, offsets: Array, last: Reals, margin: float) -> Reals:
        """The shortest that makes the `_wanted` changes, to first order."""
        waves, changes = self._wanted(offsets, margin)
        jacobian = self._pullback(x, waves).swapaxes(0, 1) * self._downhill(x, offsets, margin)[2][:, None]
        gram = jacobian @ jacobian.mT
        damping = max(_DAMPING * self._limits.limits[: len(self._limits.rows)].min(), 1e-14)
        gram += (damping * gram.max(axis=(1, 2), keepdims=True) + _TINY) * np.eye(gram.shape[1])
        return (jacobian.mT @ np.linalg.solve(gram, changes[..., None]))[..., 0]

    def _wanted(self, offsets: Array, margin: float) -> tuple[Array, Reals]:
        """Waveforms (rows, pulses, N), and how each pulse's overlaps with them should change.

        What lies in each band is scaled down to its limit. The rest is held, or else the whole pulse would shrink.
        """
        limits = self._limits
        bands = len(self._limits.rows)
        values = limits.values(offsets).clip(_TINY)
        allowed = limits.limits * (1 - margin)
        left = 1 - (values - allowed)[:, :bands].max(axis=1, keepdims=True).clip(0, 0.999)
        whole = np.sqrt(np.minimum(allowed[-1] / (left * values[:, -1:]), 1)) if self._control.max_rms else 1.0
        scales = whole * np.sqrt(np.minimum(left * allowed / values, 1))
        rest = offsets
        waves = []
        changes = []
        for band, rows in enumerate(map(join, limits.rows)):
            waves.append(np.broadcast_to(rows[:, None], (len(rows), *offsets.shape)))
            changes.append((scales[:, [band]] - 1) * (offsets @ rows.conj().T).real)
            rest = rest - (rest @ rows.conj().T).real @ rows
        rest = rest / np.linalg.norm(rest, axis=1, keepdims=True).clip(_TINY)
        return np.concatenate([*waves, rest[None]]), np.hstack([*changes, (whole - 1) * dot(rest, offsets)[:, None]])

    def _drawn_in(self, x: Reals) -> Reals:
        kept = np.tile(self.anchor, (len(x), 1))
        for _ in range(_BISECTIONS):
            middle = (kept + x) / 2
            holds = self._holds(middle)[:, None]
            kept = np.where(holds, middle, kept)
            x = np.where(holds, x, middle)
        return kept

    def _worst(self, x: Reals) -> Reals:
        return (self._limits.values(self._offsets(x)) / self._limits.limits).max(axis=1)

    def _guesses(self) -> Iterator[Reals]:
        """Tones between the bands under Kaiser's windows, which have nearly the least energy outside a band."""
        control = self._control
        parametrization = self._parametrization
        count = self._grid.samples
        if not self._is_linear:
            yield from np.random.default_rng(0).uniform(-1, 1, (_DRAWS, parametrization.size))
            return
        anchor = parametrization.region.anchor
        times = np.arange(count) - (count - 1) / 2
        room = control.high - abs(anchor) if control.iq else max(control.high - anchor, control.low - anchor, key=abs)
        size = math.copysign(
            min(abs(room) / 2, control.max_rms or np.inf, parametrization.region.step * count / 8), room
        )
        yield parametrization.rest()
        for angle in self._quiet_angles():
            for beta in _KAISER_BETAS:
                wave = np.kaiser(count, beta) * np.exp(1j * angle * times)
                for pulse in (wave, wave * 2 * times / count):
                    samples = anchor + size * (pulse if control.iq else pulse.real)
                    yield parametrization.encode(parametrization.free_samples.nearest(samples))

    def _quiet_angles(self) -> list[float]:
        """0, and the middles of the two widest gaps between the bands."""
        ranges = np.array(sorted(each for own in self._limits.ranges for each in own)).reshape(-1, 2)
        starts = np.maximum.accumulate(ranges[:, 1])
        stops = np.append(ranges[1:, 0], ranges[:1, 0] + math.tau)
        middles = ((starts + stops) / 2)[np.argsort(starts - stops)[:2]]
        return [0.0, *middles[np.abs(middles) > 1e-9].tolist()]

    def _improved(self, starts: Reals) -> Iterator[Reals]:
        """Batches of coordinates, each found with more work than the one before."""
        yield starts
        for start in starts[np.argsort(self._worst(starts), kind="stable")[: _DESCENTS if starts.shape[1] else 0]]:
            descended = self._descended(start)[None]
            yield np.concatenate([descended, self._stepped(descended)[0]])

    def _descended(self, start: Reals) -> Reals:
        """On the logarithms of the values, whose scale is the same at any limit."""
        from scipy.optimize import minimize  # slow to import

        limits = self._limits

        def cost(x: Reals) -> tuple[float, Reals]:
            offsets = self._offsets(x[None], rounded=False)
            logarithms, slopes = limits.logarithms(offsets)
            over = np.maximum(logarithms + 0.1, 0)
            cotangent = (2 * over[..., None] * slopes).sum(axis=1)
            return float((over**2).sum()), self._pullback(x[None], cotangent[None])[0, 0]

        iterations = int(np.clip(_DESCENT_SAMPLES / self._grid.samples, *_DESCENT_ITERATIONS))
        options = {"maxfun": iterations, "ftol": 1e-10, "maxcor": 30}
        return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * len(start), options=options).x

    def _contradiction(self, nearest: Reals) -> InputError:
        control = self._control
        limits = self._limits
        values = limits.values(self._offsets(nearest[None]))[0]
        worst = int(np.argmax(values / limits.limits))
        key = limits.keys[worst]
        is_band = worst < len(limits.ranges)
        near = [name for name, share in zip(limits.keys, values / limits.limits, strict=True) if share > 0.5]
        # A weaker pulse has the same shares, unless the bounds or the bits keep it from being weaker.
        is_scalable = self._is_linear and not control.bits and self._parametrization.region.anchor == control.idle
        near = [name for name in near if name != "max_rms" or not is_scalable]
        others = [f"controls.{control.name}.{name}" for name in (*near, *_shaping_keys(control)) if name != key]
        company = " and ".join(filter(None, [", ".join(others), "pulse.duration" * is_band])) or "the bounds"
        value = f"a share of {values[worst]:.3g} there" if is_band else f"an rms of {math.sqrt(values[worst]):.4g}"
        found = f"no pulse that does anything was found to keep it together with {company}; the nearest has {value}"
        fix = "Loosen one of them, or lengthen the pulse" if is_band else "Loosen one of them"
        return bad_input(f"controls.{control.name}.{key}", f"{found}. {fix}")


def _shaping_keys(control: Control) -> list[str]:
    """The other keys that take pulses away from a control."""
    idle = control.idle.real
    used = {
        "min": not control.iq and idle <= control.low,
        "max": abs(control.idle) >= control.high if control.iq else idle >= control.high,
        "shape": control.shape.name != "piecewise",
        "segments": control.shape.segments,
        **{key: getattr(control, key) for key in ("zero_ends", "zero_area", "symmetry", "max_slew", "bits")},
    }
    return [*(key for key in used if used[key]), *(["idle"] if used["min"] or used["max"] else [])]
