"""Random pulses, as vectors of a `PulseSpace`. The *strength* of one is the share of the range that it fills."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from qcde.arrays import Array, Reals
from qcde.pulses.space import PulseSpace
from qcde.search import tuning


def draw(rng: Generator, space: PulseSpace, strengths: Reals, smooth: bool = False) -> Reals:
    """One pulse for each strength: all `smooth`, or else some noisy or square."""
    count = len(strengths)
    noise = rng.uniform(-1, 1, (count, space.size))
    waves = _waves(rng, space, count)
    share = np.ones((count, 1)) if smooth else np.clip(rng.uniform(-0.3, 1.3, (count, 1)), 0, 1)
    # Flux gates and time-optimal pulses dwell at one level, and switch its sign a few times at most.
    square = rng.random((count, 1)) < (0 if smooth else tuning.SQUARE_DRAW_SHARE)
    share = np.where(square, 1, share)
    waves = np.where(square, np.sign(waves), waves)
    strengths = np.where(square[:, 0], np.maximum(strengths, rng.random(count)), strengths)
    # A little noise always stays, or a symmetric pulse could never leave its symmetry.
    share = np.where(np.isfinite(space.times), np.minimum(share, 0.9995), 0)
    shapes = np.clip(share * waves + np.sqrt(1 - share**2) * noise, -1, 1)
    return _weakened(space, shapes, strengths, noise)


def band_limited_noise(rng: Generator, space: PulseSpace, strengths: Reals, cycles: float) -> Reals:
    """White noise, cut off at so many cycles over the pulse. Unlike a smooth draw, it drives every transition."""
    noise = rng.uniform(-1, 1, (len(strengths), space.size))
    for own in timed_channels(space):
        if len(own) > 2 * cycles:
            noise[:, own] = np.fft.irfft(np.fft.rfft(noise[:, own])[:, : int(cycles)], len(own)).clip(-1, 1)
    return _weakened(space, noise, strengths, noise)


def timed_channels(space: PulseSpace) -> list[Array]:
    """The coordinates of each channel that follow one another in time."""
    timed = np.isfinite(space.times)
    return [np.flatnonzero(timed & (space.owners == each)) for each in np.unique(space.owners[timed])]


def _waves(rng: Generator, space: PulseSpace, count: int) -> Reals:
    """A constant and a few harmonics in each channel, as strong as uniform noise."""
    orders = np.arange(tuning.DRAW_HARMONICS + 1)
    present = orders < len(orders) ** rng.random((count, 1, 1))
    amounts = rng.uniform(-1, 1, (count, space.owners.max() + 1, len(orders))) * present
    amounts /= np.sqrt(present.sum(axis=2, keepdims=True))
    harmonics = np.cos(np.pi * orders[:, None] * np.nan_to_num(space.times))
    return (amounts @ harmonics)[:, space.owners, np.arange(space.size)]


def _weakened(space: PulseSpace, shapes: Reals, strengths: Reals, others: Reals) -> Reals:
    """Shrinking the box toward rest keeps draws inside it, also where idle lies on a bound."""
    return np.where(space.is_amplitude, space.rest + strengths[:, None] * (shapes - space.rest), others)
