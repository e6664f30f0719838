"""All the pulses that an experiment allows, as the image of the box [−1, 1]^D."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import InputError, Mistake
from qcde.pulses.control import Control, Grid
from qcde.pulses.limits.contradictions import contradictions
from qcde.pulses.limits.free_samples import join, split
from qcde.pulses.limits.repair import Repair
from qcde.pulses.quantization.bits import Codes, Rounding
from qcde.pulses.shapes.registry import SHAPES, moves_by_bits


class PulseSpace:
    """Search vectors (B, D) to samples (B, channels, N) that keep every limit.

    Bounds, slew, ends, area and symmetry hold throughout the box. The limits on rms and on bands hold on a part of it,
    into which `decode` first moves a vector.
    """

    def __init__(self, controls: Sequence[Control], grid: Grid) -> None:
        self.controls = tuple(controls)
        self.grid = grid
        self._groups = _groups(self.controls, grid)
        self.size = sum(len(group.names) * group.parametrization.size for group in self._groups)

        members = [(group, member) for group in self._groups for member in range(len(group.names))]
        self.rest = _joined([group.rest for group, _ in members])
        """The vector nearest to idle."""
        self.times = _joined([group.parametrization.times for group, _ in members])
        """Where in the pulse, from 0 to 1, each coordinate acts; nan for one that acts everywhere."""
        self.owners = _joined([group.owners(member) for group, member in members], int)
        """The channel that each coordinate mainly moves."""
        self.is_amplitude = _joined([group.parametrization.is_amplitude for group, _ in members], bool)
        """Where shrinking a coordinate toward `rest` means a weaker pulse."""
        self.quantum = _joined([group.quantum for group, _ in members])
        """The change of each coordinate that moves its samples by about one bit; 0 without bits."""

    def decode(self, x: Reals) -> Reals:
        """The samples that are scored and written."""
        return self._samples(self.repaired(x), rounded=True)

    def repaired(self, x: Reals) -> Reals:
        """The vectors themselves, or nearby ones where their pulses break a limit on rms or on a band."""
        x = _in_box(x)
        for group in self._groups:
            if group.repair:
                own = group.its_coordinates(x)
                own[...] = group.repair(own)
        return x

    def check_energy_limits(self) -> None:
        """Raise `InputError` if they leave a control nothing to play. That takes a search, which may last a moment."""
        for group in self._groups:
            if group.repair:
                _ = group.repair.anchor

    def smooth(self, x: Reals) -> Reals:
        """The samples before they are repaired or rounded to bits."""
        return self._samples(x, rounded=False)

    def pullback(self, x: Reals, cotangent: Reals) -> Reals:
        """The transpose Jacobian of `smooth`, from (B, R, channels, N) to (B, R, D) in the same precision."""
        x = _in_box(x)
        parts = [group.pullback(x, cotangent) for group in self._groups]
        return _side_by_side(parts, np.empty((*cotangent.shape[:2], 0), cotangent.dtype), axis=-1)

    def encode(self, samples: Reals) -> Reals:
        """The vectors (..., D) nearest to pulses (..., channels, N), and exactly their own if the space holds them."""
        samples = np.asarray(samples, float)
        parts = [group.encode(samples) for group in self._groups]
        return _in_box(_side_by_side(parts, np.empty((*samples.shape[:-2], 0)), axis=-1))

    def with_free_values(self, x: Reals, samples: Reals) -> Reals:
        """`x` with the samples of one pulse, but only for the controls that have bits and free values."""
        parts = [
            group.encode(samples) if moves_by_bits(group.control) else group.its_coordinates(x).ravel()
            for group in self._groups
        ]
        return _in_box(_joined(parts))

    def shape_parameters(self, x: Reals) -> dict[str, dict[str, Any]]:
        """For each control whose shape has numbers of its own, those of one pulse."""
        numbers = {name: group.parametrization.numbers(own) for name, group, own in self._each_control(x)}
        return {name: values for name, values in numbers.items() if values}

    def clipped(self, x: Reals) -> list[str]:
        """The controls whose limits changed what a formula, or a given amplitude, asked for."""
        return [name for name, group, own in self._each_control(x) if group.parametrization.is_clipped(own)]

    def _each_control(self, x: Reals) -> list[tuple[str, _Group, Reals]]:
        x = self.repaired(x)
        return [
            (name, group, own)
            for group in self._groups
            for name, own in zip(group.names, group.its_coordinates(x), strict=True)
        ]

    def _samples(self, x: Reals, rounded: bool) -> Reals:
        x = _in_box(x)
        parts = [group.samples(x, rounded) for group in self._groups]
        return _side_by_side(parts, np.empty((*x.shape[:-1], 0, self.grid.samples)), axis=-2)


class _Group:
    """Consecutive controls that differ only in name or filter, and so are worked on in one pass."""

    def __init__(self, control: Control, grid: Grid, first_coordinate: int, first_channel: int) -> None:
        if mistakes := contradictions(control, grid):
            raise InputError(*mistakes)
        self.control = control
        self.names = [control.name]
        self._first_coordinate = first_coordinate
        self._first_channel = first_channel
        codes = Codes(control, grid) if control.bits else None
        self.parametrization = SHAPES[control.shape.name].parametrization(codes.narrowed() if codes else control, grid)
        self._rounding = Rounding(control, codes, self.parametrization.free_samples) if codes else None
        self.repair = Repair(control, grid, self.parametrization, self._values) if control.limits_energy else None
        self.rest = _in_box(self.parametrization.rest())
        self.quantum = (
            codes.bit / np.maximum(self.parametrization.gains, codes.bit)
            if codes
            else np.zeros(self.parametrization.size)
        )

    @property
    def ends(self) -> tuple[int, int]:
        """The coordinate and the channel that follow its own."""
        count = len(self.names)
        return self._first_coordinate + count * self.parametrization.size, self._channel(count)

    def admits(self, control: Control) -> bool:
        return replace(control, name=self.control.name, filter=self.control.filter) == self.control

    def owners(self, member: int) -> Array:
        return self._channel(member) + self.parametrization.channels

    def samples(self, x: Reals, rounded: bool) -> Reals:
        channels = split(self._values(self.its_coordinates(x), rounded), self.control.iq)
        return channels.reshape(*x.shape[:-1], self.ends[1] - self._first_channel, channels.shape[-1])

    def encode(self, samples: Reals) -> Reals:
        own = self.parametrization.encode(self.parametrization.free_samples.nearest(join(self.its_channels(samples))))
        return own.reshape(*samples.shape[:-2], len(self.names) * self.parametrization.size)

    def pullback(self, x: Reals, cotangent: Reals) -> Reals:
        by_nodes = join(self.parametrization.free_samples.collect(self.its_channels(cotangent)))
        pulled = self.parametrization.pullback(self.its_coordinates(x), by_nodes.swapaxes(0, 1)).swapaxes(0, 1)
        return pulled.reshape(*cotangent.shape[:2], len(self.names) * self.parametrization.size)

    def its_coordinates(self, x: Array) -> Array:
        """A view (..., controls, size)."""
        own = x[..., self._first_coordinate : self.ends[0]]
        return own.reshape(*x.shape[:-1], len(self.names), self.parametrization.size)

    def its_channels(self, samples: Array) -> Array:
        """A view (..., controls, 1 or 2, N)."""
        own = samples[..., self._first_channel : self.ends[1], :]
        return own.reshape(*own.shape[:-2], len(self.names), len(self.control.channels), own.shape[-1])

    def _values(self, own: Reals, rounded: bool) -> Array:
        nodes = self.parametrization.nodes(own)
        if rounded and self._rounding:
            nodes = self._rounding(nodes)
        return _trimmed(self.parametrization.free_samples.expand(nodes), self.control)

    def _channel(self, member: int) -> int:
        return self._first_channel + member * len(self.control.channels)


def _groups(controls: Sequence[Control], grid: Grid) -> list[_Group]:
    groups: list[_Group] = []
    mistakes: list[Mistake] = []
    for control in controls:
        if groups and groups[-1].admits(control):
            groups[-1].names.append(control.name)
            continue
        try:
            groups.append(_Group(control, grid, *(groups[-1].ends if groups else (0, 0))))
        except InputError as error:
            mistakes += error.mistakes
    if mistakes:
        raise InputError(*mistakes)
    return groups


def _trimmed(values: Array, control: Control) -> Array:
    """Without the last digits by which floating-point rounding may have carried a value past a bound."""
    if not control.iq:
        low = control.low
        high = control.high
        idle = control.idle.real
        if control.symmetry == "odd":
            low, high = max(low, 2 * idle - high), min(high, 2 * idle - low)
        return np.clip(values, low, high, out=values)
    # The margin makes the magnitude pass, in whichever way a reader computes it.
    limit = control.high * (1 - 1e-15)
    over = values.real**2 + values.imag**2 > limit**2
    if over.any():
        edge = values[over]
        is_exact = (edge == control.idle) | (edge.real * edge.imag == 0)
        values[over] = np.where(is_exact & (np.abs(edge) <= control.high), edge, edge * (limit / np.abs(edge)))
    return values


def _in_box(x: Reals) -> Reals:
    return np.asarray(x, float).clip(-1, 1)


def _side_by_side(parts: list[Array], empty: Array, axis: int) -> Array:
    """One contiguous array of the type of `empty`, without a copy where there is just one part."""
    whole = parts[0] if len(parts) == 1 else np.concatenate([empty, *parts], axis=axis, dtype=empty.dtype)
    return np.ascontiguousarray(whole, empty.dtype)


def _joined(parts: list[Array], dtype: type = float) -> Array:
    return np.concatenate([np.empty(0), *parts]).astype(dtype)
