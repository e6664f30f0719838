"""The error of noise spectra as a sum of squares, for the method of Gauss and Newton.

Each leading mode F of a noise's covariance gives the rows of R = ∫ F(t)·B(t) dt. A change δu of a channel at the
time t changes B there through N, and turns all that comes later:

    δR/δu(t) = F(t)·U†·(∂N/∂u)·U + i·[U†·(∂H/∂u)·U, ∫ₜ F·B dt′]

Within a slice the commutator takes half of the slice's own part, which is right to second order. One more row holds
the error of all other modes. A correction of rank one then makes the gradient that the rows imply the exact one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Linearization
from qcde.evaluation.fast.drive import Drive
from qcde.evaluation.fast.generator import Weight
from qcde.evaluation.fast.spectra.error import SpectralError
from qcde.evaluation.fast.spectra.nodes import at_times
from qcde.evaluation.fast.spectra.picture import InteractionPicture, RealTerms
from qcde.evaluation.fast.spectra.subspaces import Subspace, coordinate_places
from qcde.evaluation.work import Work
from qcde.physics.problem import Operator, Term
from qcde.pulses.control import channel_names
from qcde.scalar import ZERO, Variable

_ROWS = 400
_MOST_MODES = 12
"""Of one quantity."""


def mode_count(error: SpectralError) -> int:
    """How many modes get rows, at most: one for each quantity, and more while the rows are few."""
    quantities = error.picture.operators
    rows = error.picture.coordinates * len(error.problem.members)
    return min(max(quantities, _ROWS // rows), _MOST_MODES * quantities)


def spectra_work(error: SpectralError) -> Work:
    problem = error.problem
    picture = error.picture
    members = len(problem.members)
    channels = len(channel_names(problem.controls))
    nodes = len(picture.nodes.times)
    steps = picture.nodes.steps.durations.size
    eigensystems = len(picture.nodes.stepping.durations)
    quantities = picture.operators
    sizes = [block.frames.shape[1] for block in picture.blocks]
    cubes = sum(4 * size**3 + 20 * size**2 + 50 for size in sizes)
    area = sum(size**2 for size in sizes)
    numbers = members * nodes * quantities * picture.coordinates
    forward = members * cubes * (12 * eigensystems + nodes * (1 + quantities)) * work.SPECTRA_OPERATION
    backward = members * cubes * (2 * steps + nodes * (1 + quantities)) * work.SPECTRA_OPERATION
    value = forward + 4 * numbers * work.ARRAY_ELEMENT + 5 * work.CALL
    gradient = value + backward + numbers * work.ARRAY_ELEMENT + 5 * work.CALL

    rows = members * mode_count(error) * picture.coordinates
    times = nodes if picture.nodes.order else picture.nodes.slices
    unknowns = channels * problem.grid.samples
    entries = members * mode_count(error) * area * channels * times
    if max(entries, rows * unknowns) > work.MOST_JACOBIAN_NUMBERS:
        return Work(value, gradient)
    solve = rows * unknowns * min(rows, unknowns) / 2 * work.SPECTRA_OPERATION
    return Work(value, gradient, gradient + 2 * forward + 6 * entries * work.ARRAY_ELEMENT + solve + 10 * work.CALL)


class SpectralRows:
    def __init__(self, error: SpectralError, precision: Any = np.float64) -> None:
        self._error = error
        self._precision = precision
        problem = error.problem
        nodes = error.picture.nodes
        self._channels = channels = channel_names(problem.controls)
        self._dependent = [
            (quantity, channel)
            for quantity in range(error.picture.operators)
            for channel, name in enumerate(channels)
            if any(_by_channel(own[quantity], name) for own in error.operators)
        ]
        observed = [
            [
                *own,
                *(problem.derivative(name, member) for name in channels),
                *(_by_channel(own[quantity], channels[channel]) for quantity, channel in self._dependent),
            ]
            for member, own in zip(problem.members, error.operators, strict=True)
        ]
        terms = RealTerms(problem, observed)
        self._picture = InteractionPicture(problem, terms, terms.blocks(error.subspaces, whole=True), nodes)
        # The nodes of a slice go together where the channels are constant in it.
        self._together = together = 1 if nodes.order else nodes.points
        self._weights = nodes.weights.reshape(-1, 1, together).astype(precision)
        self._modes = [each.reshape(len(each), -1, together).swapaxes(0, 1).astype(precision) for each in _modes(error)]
        self._firsts = np.cumsum([0, *(each.shape[1] for each in self._modes)])
        times = at_times(nodes.times.reshape(-1, together).mean(axis=1))
        self._lines = Drive(problem, [[Weight(Variable(name), "real") for name in channels]], times)
        self._commutators = [_Commutator(each, self._firsts[-1], len(channels)) for each in error.subspaces]

    def __call__(self, samples: Reals, member_weights: Reals) -> Linearization:
        errors, gradient = self._error.gradient(samples, member_weights)
        residual, jacobian = self._leading(samples, np.sqrt(member_weights).astype(self._precision))
        total = np.nan_to_num((errors * member_weights).sum(axis=1), posinf=0)
        residual[:, -1] = np.sqrt(np.maximum(total - np.vecdot(residual, residual), 0))
        defect = gradient / 2 - (residual[:, None] @ jacobian)[:, 0]
        defect /= np.maximum(np.vecdot(residual, residual), 1e-30)[:, None]
        jacobian += residual[:, :, None] * defect[:, None].astype(self._precision)
        return Linearization(errors, residual, jacobian, np.ones(len(samples)))

    def _leading(self, samples: Reals, roots: Reals) -> tuple[Reals, Reals]:
        """The rows of the leading modes and their Jacobian, with one more row of zeros."""
        pulses, members = roots.shape
        integrals, by_time = self._by_time(self._picture.observe(samples).coordinates.astype(self._precision))
        shape = (pulses, members, self._firsts[-1], self._error.picture.coordinates, -1)
        by_samples = self._lines.pull_back(samples, by_time.reshape(pulses, members, -1, *by_time.shape[-2:]))
        rows = []
        for each in (integrals, by_samples):
            scaled = self._error.metric.root(each.reshape(shape))
            if members > 1:
                scaled *= roots[:, :, None, None, None]
            flat = scaled.reshape(pulses, -1, scaled.shape[-1])
            rows.append(np.concatenate([flat, np.zeros_like(flat[:, :1])], axis=1))
        return rows[0][:, :, 0], rows[1]

    def _by_time(self, coordinates: Reals) -> tuple[Reals, Reals]:
        """R, of shape (evolutions, modes, coordinates), and its derivatives along two more axes: channels and times."""
        quantities = len(self._modes)
        channels = len(self._channels)
        whole = coordinates.shape[-1]
        values = coordinates.reshape(len(coordinates), len(self._weights), self._together, -1)

        def integrated(parts: list[Reals]) -> Reals:
            joined = np.concatenate(parts, axis=1)
            return joined.reshape(*joined.shape[:2], -1, whole).swapaxes(1, 2)

        own = integrated([modes @ each for modes, each in zip(self._modes, values, strict=False)])
        turns = integrated([self._weights @ each for each in values[quantities : quantities + channels]])
        later = np.cumsum(own[::-1], axis=0)[::-1]
        pairs = list(zip(self._picture.blocks, self._commutators, strict=True))
        wanted = np.concatenate([block.offset + np.arange(each.count) for block, each in pairs])
        tails = later - own / 2
        slopes = [each(turns[..., block.offset :], tails[..., block.offset :]) for block, each in pairs]
        by_time = slopes[0] if len(slopes) == 1 else np.concatenate(slopes, axis=3)
        for (quantity, channel), each in zip(self._dependent, values[quantities + channels :], strict=True):
            modes = slice(*self._firsts[quantity : quantity + 2])
            by_time[:, :, modes, :, channel] += integrated([self._modes[quantity] @ each])[..., wanted]
        return later[0][..., wanted], np.moveaxis(by_time, 0, -1)


class _Commutator:
    """The coordinates of i[K, R] in one subspace's input columns, from the whole coordinates of K and R."""

    def __init__(self, subspace: Subspace, modes: int, channels: int) -> None:
        self._size = size = len(subspace.states)
        row, column, part = coordinate_places(size, size)
        self._sources = np.zeros((size, size, 2), int)
        self._signs = np.zeros((size, size, 2), np.float32)
        self._sources[row, column, part] = self._sources[column, row, part] = np.arange(len(row))
        self._signs[column, row, part] = 1 - 2 * part
        self._signs[row, column, part] = 1
        row, column, part = (each[:, None] for each in coordinate_places(size, subspace.inputs))
        self.count = len(row)
        # With P = K·R it is i·(P − P†), whose real part comes from the imaginary parts of P, and the other way round.
        places = np.arange(channels * size * modes * size * 2).reshape(channels, size, modes, size, 2)
        mode = np.arange(modes)[:, None, None]
        channel = np.arange(channels)
        self._entries: Array = places[channel, row, mode, column, 1 - part]
        self._mirrors: Array = places[channel, column, mode, row, 1 - part]
        self._entry_signs = np.broadcast_to(2 * part - 1, self._entries.shape).astype(np.float32)

    def __call__(self, turns: Reals, tails: Reals) -> Reals:
        """From (times, evolutions, channels or modes, …) to (times, evolutions, modes, coordinates, channels)."""
        left, right = (self._matrices(each).reshape(*each.shape[:2], -1, self._size) for each in (turns, tails))
        products = (left @ right.conj().mT).view(turns.dtype).reshape(*turns.shape[:2], -1)
        return products.take(self._entries, axis=2) * self._entry_signs - products.take(self._mirrors, axis=2)

    def _matrices(self, coordinates: Reals) -> Complexes:
        parts = np.ascontiguousarray(coordinates.take(self._sources, axis=-1) * self._signs)
        return parts.view(np.result_type(parts, np.complex64))


def _by_channel(operator: Operator, name: str) -> Operator:
    slopes = (Term(term.coefficient.derivative(name), term.operator) for term in operator)
    return tuple(term for term in slopes if term.coefficient != ZERO)


def _modes(error: SpectralError) -> list[Reals]:
    """For each quantity its modes, a row each. Beyond the first, they go by variance times the strength of B."""
    found = [each.leading_modes(_MOST_MODES) for each in error.covariances]
    coordinates = error.picture.observe(error.probes).coordinates
    strengths = np.einsum(
        "onpmc,onpmc,n->o", coordinates, error.metric.apply(coordinates.copy()), error.picture.nodes.weights
    )
    ranks = [
        np.append(np.inf, strength * variances[1:]) for strength, (variances, _) in zip(strengths, found, strict=True)
    ]
    owners = np.concatenate([np.full(len(each), quantity) for quantity, each in enumerate(ranks)])
    chosen = owners[np.argsort(-np.concatenate(ranks), kind="stable")[: mode_count(error)]]
    zero = np.zeros((1, len(error.picture.nodes.weights)))
    return [np.vstack([modes, zero])[: np.count_nonzero(chosen == each)] for each, (_, modes) in enumerate(found)]
