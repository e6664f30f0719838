"""The values of a control that remain free under segments, zero ends and symmetry.

These values are called nodes. They are real, or complex for IQ. A cotangent on complex nodes holds
the derivative by I in its real part and that by Q in its imaginary part.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid


class FreeSamples:
    """Every sample is idle, or a node, or the mirror image of one. The nodes follow each other in time."""

    def __init__(self, control: Control, grid: Grid, segments: int | None = None) -> None:
        self.idle = control.idle if control.iq else control.idle.real
        self._odd = control.symmetry == "odd"
        stretch = _stretches(control, grid.samples, segments)
        node, self._mirrored = _nodes(control, stretch)
        self._held = node < 0
        self._node = np.maximum(node, 0)
        self._span = _span(~self._held & ~self._mirrored)
        self._symmetric = control.symmetry is not None

        self._starts = np.flatnonzero(np.diff(node[self._span], prepend=-1))
        self.size = len(self._starts)
        self.first_samples = self._starts + self._span.start
        self.weights = np.bincount(node[~self._held], minlength=self.size).astype(float)
        """How many samples each node sets."""
        lengths = np.diff(self._starts, append=self._span.stop - self._span.start)
        self.times = (self.first_samples + lengths / 2) / grid.samples
        self.steps_to_idle = _steps_to_idle(control, self.size, middle_is_held=bool(stretch[-1] % 2 == 0))
        """How many steps at the slew limit each node can lie from idle."""

    def expand(self, nodes: Array) -> Array:
        """The samples."""
        if self.size == len(self._node):
            return nodes
        samples = nodes.take(self._node, axis=-1)
        if self._odd:
            samples[..., self._mirrored] = 2 * self.idle - samples[..., self._mirrored]
        samples[..., self._held] = self.idle
        return samples

    def collect(self, cotangent: Array) -> Array:
        """The transpose of the Jacobian of `expand`."""
        own = cotangent[..., self._span]
        if self._symmetric:
            images = (cotangent * self._mirrored)[..., ::-1][..., self._span]
            own = own - images if self._odd else own + images
        return own if own.shape[-1] == self.size else np.add.reduceat(own, self._starts, axis=-1)

    def nearest(self, samples: Array) -> Array:
        """The nodes whose samples come closest to these."""
        return self.idle + self.collect(samples - self.idle) / self.weights

    def mean_offset(self, nodes: Array) -> Array:
        """The area, less idle, per free sample. It does not apply to an odd pulse, which has no area."""
        return ((nodes - self.idle) * self.weights).sum(axis=-1) / self.weights.sum()


def _stretches(control: Control, samples: int, segments: int | None) -> Array:
    """For each sample, the number of the flat stretch that it lies in."""
    count = min(segments or samples, samples)
    stretch = np.arange(samples) * count // samples
    if control.zero_ends and count <= 2 < samples:  # whole segments at idle would leave no pulse
        stretch[1:] += 1
        stretch[-1] += 1
    return stretch


def _nodes(control: Control, stretch: Array) -> tuple[Array, Array]:
    """Each sample's node (−1 where it is held at idle), and whether it is that node's mirror image."""
    opposite = stretch[-1] - stretch
    mirrored = (stretch > opposite) & (control.symmetry is not None)
    held = (stretch == opposite) & (control.symmetry == "odd")
    if control.zero_ends:
        held |= (stretch == 0) | (opposite == 0)
    node = np.where(mirrored, opposite, stretch) - int(control.zero_ends)
    return np.where(held, -1, node), mirrored & ~held


def _span(mask: Array) -> slice:
    where = np.flatnonzero(mask)
    return slice(int(where[0]), int(where[-1]) + 1) if len(where) else slice(0, 0)


def _steps_to_idle(control: Control, size: int, middle_is_held: bool) -> Reals:
    rising = np.arange(1.0, size + 1)
    steps = rising if control.zero_ends else np.full(size, np.inf)
    if control.symmetry == "odd":
        return np.minimum(steps, rising[::-1] - (0 if middle_is_held else 0.5))
    return steps if control.symmetry == "even" else np.minimum(steps, steps[::-1])


def join(channels: Array) -> Array:
    """Values, from an array (..., channels, N)."""
    if channels.shape[-2] == 1:
        return channels[..., 0, :]
    values = np.empty_like(channels[..., 0, :], dtype=np.result_type(channels, np.complex64))
    values.real = channels[..., 0, :]
    values.imag = channels[..., 1, :]
    return values


def split(values: Array, iq: bool) -> Array:
    """An array (..., channels, N), from values."""
    return np.stack([values.real, values.imag], axis=-2) if iq else values.real[..., None, :]


def dot(first: Array, second: Array) -> Array:
    """The scalar product over the last axis, with complex numbers taken as points of the plane."""
    return np.einsum("...j,...j->...", first, second.conj()).real
