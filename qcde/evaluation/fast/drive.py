"""From samples to the weights of each step, through filters and non-linear terms, and derivatives back.

There are three stages. A filter's response matrix R gives the channels at the stepping's times,
v = idle + (u − idle)·R. Each weight is a real function f(v, t) of those. The stepping then takes means of its values
for each step. `pull_back` applies the transposes of these stages, and the slopes ∂f/∂v, in the reverse order.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from qcde.arrays import Reals
from qcde.evaluation.fast.generator import Weight
from qcde.evaluation.fast.stepping import Stepping
from qcde.physics.problem import Problem
from qcde.progress import tracked
from qcde.pulses.control import Grid, channel_names, idle_values
from qcde.pulses.filters import Filter, response_matrix
from qcde.scalar import TIME, ZERO, Scalar, Variable

_MOST_DENSE = 2_000_000
_SETTLED = 40
"""After so many of its time scales, a filter's response has settled to the last digit."""


class Drive:
    """Weights have the shape (pulses, variants, terms, steps).

    There is one variant if all members share their weights and their place in a train, and else one for each member.
    """

    def __init__(self, problem: Problem, weights: Sequence[Sequence[Weight]], stepping: Stepping) -> None:
        self.stepping = stepping
        self._channels = channel_names(problem.controls)
        self._idle = idle_values(problem.controls)
        plays = [member.model.earlier_plays for member in problem.members]
        is_shared = len(set(plays)) == 1 and all(each == weights[0] for each in weights)
        self._variants = weights[:1] if is_shared else list(weights) * (len(plays) // len(weights))
        self._plays = plays[: len(self._variants)]
        self._lines = _lines(problem, stepping)
        channels = [(Variable(name), "real") for name in self._channels]
        self.is_linear = all(list(variant) == channels for variant in self._variants)

    @property
    def variants(self) -> int:
        return len(self._variants)

    @cached_property
    def _slopes(self) -> list[list[tuple[int, int, Weight]]]:
        return [self._derivatives(variant) for variant in self._variants]

    def _derivatives(self, weights: Sequence[Weight]) -> list[tuple[int, int, Weight]]:
        return [
            (term, channel, Weight(slope, weight.part))
            for term, weight in enumerate(weights)
            for channel, name in enumerate(self._channels)
            if (slope := weight.function.derivative(name)) != ZERO
        ]

    def weights(self, samples: Reals) -> Reals:
        if self.is_linear:
            means = [self.stepping.means(self._seen(samples, play)) for play in self._plays]
            return np.stack(means, axis=1) if len(means) > 1 else np.ascontiguousarray(means[0])[:, None]
        values = np.empty((len(samples), self.variants, len(self._variants[0]), len(self.stepping.times)))
        for variant, (weights, read) in enumerate(zip(self._variants, self._readers(samples), strict=True)):
            for term, weight in enumerate(weights):
                values[:, variant, term] = read(weight)
        return self.stepping.means(values)

    def pull_back(self, samples: Reals, cotangent: Reals) -> Reals:
        """From the shape (pulses, members, rows, terms, steps) to (pulses, members, rows, channels, samples)."""
        by_value = self.stepping.pull_back(cotangent)
        by_channel = by_value if self.is_linear else self._chain(samples, by_value)
        if not self._lines:
            return by_channel
        if len(set(self._plays)) == 1:
            return self._pulled(by_channel, self._plays[0])
        return np.stack([self._pulled(by_channel[:, member], play) for member, play in enumerate(self._plays)], axis=1)

    def _pulled(self, by_channel: Reals, play: int) -> Reals:
        pulled = [line.pull_back(by_channel[..., channel, :]) for channel, line in enumerate(self._lines[play])]
        return np.stack(pulled, axis=-2)

    def _chain(self, samples: Reals, by_value: Reals) -> Reals:
        shape = (*by_value.shape[:3], len(self._channels), by_value.shape[-1])
        by_channel = np.zeros(shape, by_value.dtype)
        for variant, (slopes, read) in enumerate(zip(self._slopes, self._readers(samples), strict=True)):
            members = slice(None) if self.variants == 1 else slice(variant, variant + 1)
            for term, channel, weight in slopes:
                slope = np.broadcast_to(read(weight), (shape[0], shape[-1]))
                # At the tip of abs or sqrt there is no slope, and zero is the one that does no harm.
                slope = np.where(np.isfinite(slope), slope, 0).astype(by_value.dtype)
                by_channel[:, members, :, channel] += by_value[:, members, :, term] * slope[:, None, None]
        return by_channel

    def _readers(self, samples: Reals) -> list[_Reader]:
        """That of each variant."""
        times = self.stepping.times
        readers = {play: _Reader(self._channels, self._seen(samples, play), times) for play in set(self._plays)}
        return [readers[play] for play in self._plays]

    def _seen(self, samples: Reals, play: int) -> Reals:
        """The channels as the system sees them at the stepping's times."""
        if not self._lines:
            return samples
        lines = enumerate(zip(self._lines[play], self._idle, strict=True))
        return np.stack([idle + line(samples[:, channel] - idle) for channel, (line, idle) in lines], axis=1)


class _Reader:
    """Evaluates weights, each function once for both of its parts."""

    def __init__(self, channels: Sequence[str], seen: Reals, times: Reals) -> None:
        self._variables = {TIME: times, **{name: seen[:, index] for index, name in enumerate(channels)}}
        self._known: dict[Scalar, Any] = {}

    def __call__(self, weight: Weight) -> Any:
        value = self._known.get(weight.function)
        if value is None:
            with np.errstate(all="ignore"):
                value = self._known[weight.function] = weight.function.evaluate(self._variables)
        return np.real(value) if weight.part == "real" else np.imag(value)


class _Line:
    """A dense or sparse matrix from a channel's samples to the stepping's times."""

    def __init__(self, matrix: Any) -> None:
        # SciPy takes longer to transpose a small sparse matrix than to apply it, so both forms are kept.
        self._matrix = matrix
        self._transpose = matrix.T

    def __call__(self, samples: Reals) -> Reals:
        return _times(samples, self._matrix, self._transpose)

    def pull_back(self, cotangent: Reals) -> Reals:
        return _times(cotangent, self._transpose, self._matrix)


def _times(values: Reals, matrix: Any, transpose: Any) -> Reals:
    flat = values.reshape(-1, values.shape[-1])
    if sparse.issparse(matrix):
        product = (transpose.astype(values.dtype, copy=False) @ flat.T).T
    else:
        product = flat @ matrix.astype(values.dtype, copy=False)
    return product.reshape(*values.shape[:-1], matrix.shape[1])


def _lines(problem: Problem, stepping: Stepping) -> list[list[_Line]]:
    """By play and channel, the matrix from the samples to the stepping's times; none if these are the samples.

    In a train of period P, the play after k others has the response R(t) + R(t + P) + … + R(t + k·P).
    """
    grid = problem.grid
    if stepping.mixing is None and not grid.padding:
        return []
    filters = [control.filter for control in problem.controls for _ in control.channels]
    ages = (grid.duration + 2 * grid.padding) * np.arange(problem.plays)
    by_play = {
        line: list(map(_Line, accumulate(_line(line, grid, stepping.times + age) for age in ages)))
        for line in set(filters)
    }
    return [[by_play[line][play] for line in filters] for play in range(problem.plays)]


def _line(line: Filter | None, grid: Grid, times: Reals) -> Any:
    if line is None:
        inside = np.flatnonzero((times >= 0) & (times < grid.duration))
        holding = np.searchsorted(grid.edges, times[inside], side="right") - 1
        return sparse.csr_array((np.ones(len(inside)), (holding, inside)), shape=(grid.samples, len(times)))
    if grid.samples * len(times) <= _MOST_DENSE:
        return _without_tails(response_matrix(line, grid.edges, times))
    reach = _SETTLED * line.time_scale if np.isfinite(line.time_scale) else 0.0
    earliest = line.kinks.min(initial=0) - reach
    latest = line.kinks.max(initial=0) + reach
    # Each stretch of times sees only the samples within the filter's reach, so the work grows linearly.
    band = min((latest - earliest) / grid.dt + 64, grid.samples)
    length = max(1, int(min(_MOST_DENSE / (2 * band), band * len(times) / grid.samples)))
    columns = []
    for start in tracked("applying the filters", range(0, len(times), length)):
        part = times[start : start + length]
        first, stop = np.searchsorted(grid.edges, [part.min() - latest, part.max() - earliest]).tolist()
        first = min(max(first - 2, 0), grid.samples - 1)
        stop = min(stop + 2, grid.samples + 1)
        near = sparse.csc_array(_without_tails(response_matrix(line, grid.edges[first:stop], part)))
        columns.append(sparse.csc_array((near.data, near.indices + first, near.indptr), (grid.samples, len(part))))
    return sparse.hstack(columns, "csc")


def _without_tails(matrix: Reals) -> Reals:
    """Entries far below rounding would only fill the matrix, and slow single precision with denormal numbers."""
    return np.where(np.abs(matrix) > 1e-17, matrix, 0)
