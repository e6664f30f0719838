"""Which limits a pulse breaks, whoever made it. It shares no code with the shapes, so it checks them too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid, Stopband, by_control

TOLERANCE = 1e-9
"""The share of a control's largest bound by which a sample may be off: what ten digits of text lose."""

_LIMITED = {"max_rms": "rms", "bandwidth": "share of the energy beyond it"}

Faults = Iterator[tuple[str, str]]


class Usage(NamedTuple):
    """How much of a limit on the whole pulse is used."""

    key: str
    value: float
    limit: float
    is_kept: bool


def violations(controls: Sequence[Control], grid: Grid, samples: Reals) -> list[str]:
    """A line for each limit that the samples (channels, N) break. Samples are counted from 1, like rows."""
    return [
        f"controls.{control.name}{key}: {text}"
        for control, values in zip(controls, by_control(controls, samples).values(), strict=True)
        for key, text in _faults(control, grid, values)
    ]


def energy_usage(controls: Sequence[Control], grid: Grid, samples: Reals) -> list[Usage]:
    """Of each `max_rms`, stopband and `bandwidth`."""
    return [
        usage._replace(key=f"controls.{control.name}.{usage.key}")
        for control, values in zip(controls, by_control(controls, samples).values(), strict=True)
        for usage in _energy(control, grid, values)
    ]


def _faults(control: Control, grid: Grid, values: Array) -> Faults:
    if not np.isfinite(values).all():
        yield "", f"sample {np.argmin(np.isfinite(values)) + 1} is not a finite number"
        return
    slack = TOLERANCE * max(abs(control.low), abs(control.high))
    yield from _bounds(control, values, slack)
    yield from _about_idle(control, values - (control.idle if control.iq else control.idle.real), slack)
    if control.max_slew is not None:
        slews = np.abs(np.diff(values)) / grid.dt
        if worst := _worst(slews - control.max_slew, 2 * slack / grid.dt):
            k, more = worst
            got = f"the slew from sample {k + 1} to {k + 2} is {slews[k]:.10g}"
            yield ".max_slew", f"{got}, above {control.max_slew:.10g}{more}"
    if control.bits is not None:
        yield from _bits(control.scale / (2 ** (control.bits - 1) - 1), values, slack)
    for key, value, limit, is_kept in _energy(control, grid, values):
        if not is_kept:
            what = _LIMITED.get(key, "share of the energy in it")
            yield f".{key}", f"the {what} is {value:.10g}, above {limit:.10g}"


def _energy(control: Control, grid: Grid, values: Array) -> Iterator[Usage]:
    if not control.limits_energy:
        return
    offsets = values - control.idle
    slack = TOLERANCE * max(abs(control.low), abs(control.high))
    peak = np.abs(offsets).max() or 1.0  # squares of the samples themselves could overflow
    offsets = offsets / peak
    rms = float(peak * np.linalg.norm(offsets) / np.sqrt(len(offsets)))
    if control.max_rms:
        yield Usage("max_rms", rms, control.max_rms, bool(rms <= control.max_rms + slack))
    for key, band in control.bands.items():
        share = _share(offsets, band, control.iq, grid.dt) if rms else 0.0
        yield Usage(key, share, band.max_share, bool(rms * (share**0.5 - band.max_share**0.5) <= slack))


def _share(offsets: Array, band: Stopband, iq: bool, dt: float) -> float:
    """The spectrum is the Fourier series of the autocorrelation, which is integrated term by term."""
    count = len(offsets)
    correlation = np.fft.ifft(np.abs(np.fft.fft(offsets, 2 * count)) ** 2)[:count]
    lags = np.arange(1, count)
    terms = correlation[1:] / correlation[0].real

    def between(low: float, high: float) -> float:
        low, high = np.clip([low * dt, high * dt], -np.pi, np.pi)
        integrals = (np.exp(-1j * lags * low) - np.exp(-1j * lags * high)) / (1j * lags)
        return float(high - low + 2 * (terms * integrals).sum().real) / (2 * np.pi)

    share = between(band.low, band.high)
    if not iq and not band.is_outside:
        overlap = max(min(band.high, -band.low), 0)
        share = 2 * share - between(-overlap, overlap)
    return max(1 - share if band.is_outside else share, 0.0)


def _bounds(control: Control, values: Array, slack: float) -> Faults:
    sizes, verb = (np.abs(values), "has magnitude") if control.iq else (values, "is")
    for key, bound, sign, side in ((".max", control.high, 1, "above"), (".min", control.low, -1, "below")):
        if worst := _worst(sign * (sizes - bound), slack):
            k, more = worst
            yield key, f"sample {k + 1} {verb} {sizes[k]:.10g}, {side} {bound:.10g}{more}"


def _about_idle(control: Control, offsets: Array, slack: float) -> Faults:
    count = len(offsets)
    if control.zero_ends and np.abs(offsets[[0, -1]]).max() > slack:
        first, last = np.abs(offsets[[0, -1]])
        yield (
            ".zero_ends",
            f"the first and last samples must be at idle, but are {first:.4g} and {last:.4g} away",
        )
    if control.zero_area and abs(offsets.sum()) > slack * count:
        yield ".zero_area", f"the samples, less idle, add up to {offsets.sum():.4g} and not to 0"
    if control.symmetry:
        gaps = np.abs(offsets + (1 if control.symmetry == "odd" else -1) * offsets[::-1])[: (count + 1) // 2]
        if worst := _worst(gaps, 2 * slack):
            k, more = worst
            yield (
                ".symmetry",
                f"samples {k + 1} and {count - k} miss being {control.symmetry} by {gaps[k]:.4g}{more}",
            )


def _bits(bit: float, values: Array, slack: float) -> Faults:
    errors = values - np.round(values / bit) * bit
    if worst := _worst(np.maximum(np.abs(errors.real), np.abs(errors.imag)), slack):
        k, more = worst
        yield ".bits", f"sample {k + 1} is {values[k]:.10g}, not a whole multiple of {bit:.10g}{more}"


def _worst(excess: Reals, slack: float) -> tuple[int, str] | None:
    """Where the excess is largest, and words for how often it is too large; None if it never is."""
    count = np.count_nonzero(excess > slack)
    return (int(excess.argmax()), f" (the worst of {count})" if count > 1 else "") if count else None
