"""The infidelity under sampled noise traces, which holds to every order in the noise.

QuTiP's noiseless propagators go from one node of a quadrature to the next, and at each node every trace gets the
kick exp(−i·w·(H(β) − H(0))), with w the node's weight. Each trace β is paired with −β, which cancels the part that is
linear in the noise.

The leading-order error q of a trace has a known mean, so it serves as a control variate: the estimate is
mean(y) − c·(mean(q) − ⟨q⟩), with y the traces' infidelities and c the slope of y against q. That removes most of the
scatter, and puts back at leading order the noise that is too quick for the nodes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import qutip
from scipy import fft, sparse

from qcde.arrays import Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.reference.evaluator import final_states, overlaps
from qcde.evaluation.reference.filter_function import (
    error_amplitudes,
    filter_functions,
    trajectory,
)
from qcde.physics.fidelity import Score, counted_weights
from qcde.physics.operators import norm_bound
from qcde.physics.problem import Member, Problem
from qcde.physics.spectra import Fluctuation, Lines, by_quantity
from qcde.progress import Phase, phase
from qcde.scalar import Scalar

_FEWEST_BY_DEFAULT = 32
_MOST_BY_DEFAULT = 2048
_SECONDS = 2.0
"""The estimated time that the default number of traces may take."""
_MOST_MEMBERS = 16
_POINTS = 3
_FEWEST_NODES = 96
_PERIODS = 8
"""A trace repeats after this many times the length of the pulse."""
_MOST_NUMBERS = 1 << 20
_MOST_AMPLITUDES = 1 << 13
_KICK_TOLERANCE = 1e-11
_LARGEST_KICK = 50.0
"""In radians. Noise that strong has long scrambled the state, and a larger kick would only take longer."""


class SampledInfidelity(NamedTuple):
    infidelity: float
    standard_error: float
    traces: int


def sampled_infidelity(problem: Problem, samples: Reals, score: Score, traces: int | None = None) -> SampledInfidelity:
    """What `score`, the pulse's own, becomes with the noise of the spectra sampled in place of its leading order.

    Decay adds what it adds without the noise. The traces are the same each time, and by default take a few seconds.
    """
    leading = math.fsum(score.spectra)
    changes, predictions = sample_traces(problem, samples, counted_weights(problem, score.members), traces)
    spread = predictions - predictions.mean()
    slope = spread @ changes / (spread @ spread) if spread @ spread > 1e-60 else 1.0
    corrected = changes - slope * (predictions - leading)
    estimate = max(score.infidelity - leading + corrected.mean(), 0.0)
    return SampledInfidelity(float(estimate), float(corrected.std(ddof=2) / math.sqrt(len(changes))), 2 * len(changes))


def sample_traces(problem: Problem, samples: Reals, weights: Reals, traces: int | None = None) -> tuple[Reals, Reals]:
    """For each pair of traces, what it adds to the infidelity, and what it would add at leading order.

    The members take their turns by their `weights`.
    """
    infidelities, gates = _without_noise(problem, samples)
    random = np.random.default_rng(0)
    present = np.flatnonzero(weights)
    if len(present) > _MOST_MEMBERS:
        drawn = np.searchsorted(np.cumsum(weights), (np.arange(_MOST_MEMBERS) + 0.5) / _MOST_MEMBERS)
        weights = np.bincount(drawn, minlength=len(weights)) / _MOST_MEMBERS
    evolutions = {int(at): _NoisyEvolution(problem, problem.members[at], samples) for at in np.flatnonzero(weights)}
    if traces is None:
        seconds = work.TRACE_OPERATION * max(each.operations for each in evolutions.values())
        traces = int(np.clip(2 ** math.floor(math.log2(_SECONDS / seconds)), _FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT))
    pairs = math.ceil(traces / 2)
    parts = []
    counts = np.diff(np.rint(pairs * np.append(0, np.cumsum(weights)))).astype(int)
    with phase("sampling noise traces", total=pairs) as sampling:
        for at, evolution in evolutions.items():
            for done in range(0, counts[at], evolution.together):
                count = min(evolution.together, counts[at] - done)
                found, predicted = evolution.sample(count, gates.get(at), random, sampling)
                parts.append((found - infidelities[at], predicted))
    changes, predictions = (np.concatenate(each) for each in zip(*parts, strict=True))
    return changes, predictions


def _without_noise(problem: Problem, samples: Reals) -> tuple[Reals, dict[int, Complexes]]:
    """Each member's infidelity, and by its place the gate that has the free corrections in it."""
    infidelities = np.empty(len(problem.members))
    gates: dict[int, Complexes] = {}
    for places, band in problem.without_noise().by_band():
        outcome = band.members[0].target.assess(band, overlaps(band, final_states(band, samples))[None])
        infidelities[places] = outcome.infidelities[0]
        if outcome.gates is not None:
            gates.update(zip(places.tolist(), outcome.gates[0], strict=True))
    return infidelities, gates


class _NoisyEvolution:
    def __init__(self, problem: Problem, member: Member, samples: Reals) -> None:
        self._target = member.target
        self._groups = by_quantity(problem.spectra)
        edges, _ = filter_functions(problem, member, samples)
        self._path = path = trajectory(problem, member, samples, edges, max(_POINTS, _FEWEST_NODES // (len(edges) - 1)))
        operators = (problem.noise_operator(own[0], member) for own in self._groups)
        self._amplitudes = [
            error_amplitudes(problem, member, samples, path, each).T * path.weights for each in operators
        ]
        self._sources = [_Source(own, path.weights) for own in self._groups]

        sizes: dict[str, float] = {}
        nominal = {**problem.parameters, **member.parameters}
        for (noise, *_), source in zip(self._groups, self._sources, strict=True):
            if not noise.channels and (size := source.rms * (abs(nominal[noise.of]) if noise.relative else 1)):
                sizes[noise.of] = math.hypot(sizes.get(noise.of, 0), math.sqrt(3) * size)
        self._values = problem.schedule(samples, member.model).at(path.times[:, None]) | {
            name: nominal[name] for name in sizes
        }
        noisy = {name for own in self._groups for name in own[0].channels}.union(sizes)
        self._terms = [each for each in problem.hamiltonian_in(member, sizes) if each.coefficient.variables & noisy]
        matrices = [each.matrix for each in self._terms] or [sparse.csr_matrix((problem.dimension,) * 2, dtype=complex)]
        self._norms = np.array([norm_bound(each) for each in matrices])
        self._stacked = qutip.data.CSR(sparse.hstack(matrices, "csr"))

        nodes = len(path.times)
        size = problem.dimension
        columns = member.target.kets[0].size
        kick = 3 * (sum(each.nnz for each in matrices) + size * (len(matrices) + 2))
        self.operations = nodes * (columns * (kick + size**2 / 4) + 40 * len(matrices) + 100 * len(self._groups))
        """For one trace."""
        self.together = max(1, min(_MOST_NUMBERS // (nodes * _PERIODS), _MOST_AMPLITUDES // (size * columns)))
        """So many pairs are evolved at once."""

    def sample(
        self, pairs: int, gate: Complexes | None, random: np.random.Generator, sampling: Phase
    ) -> tuple[Reals, Reals]:
        """The mean infidelity of each pair against a fixed `gate`, and its error at leading order."""
        noise = [source.draw(pairs, random) for source in self._sources]
        amplitudes = sum(each @ own for each, own in zip(self._amplitudes, noise, strict=True))
        predicted = np.square(amplitudes).sum(axis=0)
        kets = self._target.kets
        states = np.repeat(kets[..., None], 2 * pairs, axis=-1).reshape(len(kets), -1, 2 * pairs)
        before = np.eye(len(kets))
        for propagator, angles in zip(self._path.propagators, self._kicks(noise), strict=True):
            step = propagator @ before.conj().T
            before = propagator
            states = self._kicked(_product(qutip.data.Dense(step, copy=False), states), angles)
            sampling.advance(pairs / len(self._path.propagators))
        errors = [self._target.residual(each.reshape(kets.shape), gate) for each in np.moveaxis(states, -1, 0)]
        return (np.abs(errors) ** 2).reshape(2, pairs, -1).sum(axis=2).mean(axis=0), predicted

    def _kicks(self, noise: Sequence[Reals]) -> Complexes:
        """At each node, and then at the end, the angle of each term for each trace."""
        moved = dict(self._values)
        for (own, *_), trace in sorted(zip(self._groups, noise, strict=True), key=lambda each: not each[0][0].relative):
            both = np.hstack([trace, -trace])
            for name in moved.keys() & (own.channels or (own.of,)):
                moved[name] = moved[name] * (1 + both) if own.relative else moved[name] + both
        angles = np.zeros((len(self._path.propagators), len(self._norms), 2 * noise[0].shape[1]), complex)
        for index, term in enumerate(self._terms):
            angles[:-1, index] = self._path.weights[:, None] * _change(term.coefficient, self._values, moved)
        return angles

    def _kicked(self, states: Complexes, angles: Complexes) -> Complexes:
        """exp(−i·Σ angle·term) on states of shape (dimension, columns, traces), by its Taylor series."""
        bounds = self._norms @ np.abs(angles)
        if not (bound := bounds.max()) <= _LARGEST_KICK:
            angles = angles * (_LARGEST_KICK / bounds.clip(_LARGEST_KICK))
            bound = _LARGEST_KICK
        repeats = math.ceil(bound)
        for _ in range(repeats):
            term = states
            order = 1
            size = bound / repeats
            while size > _KICK_TOLERANCE:
                weighted = (-1j / (order * repeats) * angles)[:, None, None] * term
                term = _product(self._stacked, weighted.reshape(-1, *states.shape[1:]))
                size = size * bound / (repeats * (order + 1))
                order = order + 1
                states = states + term
        return states


def _change(coefficient: Scalar, before: Mapping[str, Any], after: Mapping[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return np.nan_to_num(coefficient.evaluate(after) - coefficient.evaluate(before), posinf=1e100, neginf=-1e100)


def _product(matrix: Any, states: Complexes) -> Complexes:
    product = qutip.data.matmul(matrix, qutip.data.Dense(states.reshape(len(states), -1), copy=False))
    return product.to_array().reshape(-1, *states.shape[1:])


class _Source:
    """Gaussian noise as a sum of sinusoids with random amplitudes, averaged over each node's share of the time."""

    def __init__(self, noise: Sequence[Fluctuation], weights: Reals) -> None:
        self._weights = weights
        span = weights.sum()
        self._length = _PERIODS * fft.next_fast_len(len(weights), real=True)
        self._step = _PERIODS * span / self._length
        lines = [each.spectrum.lines(0, 0.5 / self._step, 0.5 / (_PERIODS * span)) for each in noise]
        frequencies, variances = Lines(*map(np.concatenate, zip(*lines, strict=True)))
        self._variances = np.bincount(np.rint(frequencies * _PERIODS * span).astype(int), variances, minlength=1)
        self.rms = math.sqrt(self._variances.sum())

    def draw(self, count: int, random: np.random.Generator) -> Reals:
        """Of shape (nodes, count)."""
        amplitudes = np.sqrt(self._variances) * random.standard_normal((count, 2 * len(self._variances))).view(complex)
        static = amplitudes[:, 0].real.copy()
        if len(self._variances) == 1:
            return np.tile(static, (len(self._weights), 1))
        amplitudes[:, 0] = 0
        values = fft.irfft(amplitudes, self._length)[:, : self._length // _PERIODS].T * (self._length / 2)
        integrals = np.vstack([np.zeros(count), np.cumsum(values, axis=0) * self._step])
        places = np.append(0, np.cumsum(self._weights)) / self._step
        lower = places.astype(int).clip(max=len(values) - 1)
        at_edges = integrals[lower] + ((places - lower) * self._step)[:, None] * values[lower]
        return static + np.diff(at_edges, axis=0) / self._weights.clip(1e-300)[:, None]
