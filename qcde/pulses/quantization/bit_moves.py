"""The smallest changes of a rounded pulse: one bit up on one free value, with the samples that are tied to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcde.arrays import Reals
from qcde.pulses.limits.free_samples import FreeSamples
from qcde.pulses.quantization.bits import Codes
from qcde.pulses.shapes.parametrization import must_remove_area
from qcde.pulses.shapes.registry import moves_by_bits, segments
from qcde.pulses.space import PulseSpace


class _Move(NamedTuple):
    channel: int
    free_samples: FreeSamples
    bit: float
    nodes: tuple[int, ...]
    """The one that rises, and under `zero_area` the one that falls in return."""


class BitMoves:
    def __init__(self, space: PulseSpace) -> None:
        self._space = space
        self._moves: list[_Move] = []
        channels = [control for control in space.controls for _ in control.channels]
        self._shape = len(channels), space.grid.samples
        for channel, control in enumerate(channels):
            if moves_by_bits(control):
                free_samples = FreeSamples(control, space.grid, segments(control))
                bit = Codes(control, space.grid).bit
                width = 1 + must_remove_area(control)
                spans = (tuple(range(first, first + width)) for first in range(free_samples.size + 1 - width))
                self._moves += [_Move(channel, free_samples, bit, nodes) for nodes in spans]

    def __len__(self) -> int:
        return len(self._moves)

    def pick(self, rng: Generator, x: Reals, most: int) -> Reals:
        """Random moves, of shape (moves, channels, samples), for which the limits leave `x` room both ways."""
        changes = np.array([self._change(self._moves[index]) for index in rng.permutation(len(self))[: 2 * most]])
        wanted = self._space.decode(x[None]) + np.concatenate([changes, -changes])
        played = self._space.decode(np.array([self._space.with_free_values(x, each) for each in wanted]))
        errors = np.abs(played - wanted).reshape(2, len(changes), -1).max(axis=(0, 2))
        return changes[errors < np.abs(changes).max(axis=(1, 2)) / 2][:most]

    def _change(self, move: _Move) -> Reals:
        nodes = np.zeros((2, move.free_samples.size), complex)
        nodes[1, move.nodes] = (move.bit, -move.bit)[: len(move.nodes)]
        before, after = move.free_samples.expand(nodes).real
        change = np.zeros(self._shape)
        change[move.channel] = after - before
        return change


class PlainSamples:
    """The space whose coordinates are the samples themselves, for derivatives by those."""

    def __init__(self, samples: int) -> None:
        self._samples = samples

    def smooth(self, x: Reals) -> Reals:
        return x.reshape(len(x), -1, self._samples)

    def pullback(self, x: Reals, cotangent: Reals) -> Reals:
        return cotangent.reshape(*cotangent.shape[:2], -1)
