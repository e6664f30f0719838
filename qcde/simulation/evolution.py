"""The state at the end of a program: as a ket, as a density matrix, or as a sample of quantum trajectories.

The trajectories (Dalibard, Castin and Mølmer, PRL 68, 580, 1992) split the decay from H: at the middle of each short
stretch w, a state either jumps by an operator L, with the probability w·‖Lψ‖², or else shrinks by exp(−w·ΣL†L/2).
The trajectory without any jump has nearly all the weight in a useful circuit, and is followed exactly. Only the others
are sampled, with their first jumps spread evenly over the operators and the times.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.physics.operators import Sparse, norm_bound
from qcde.physics.problem import Model
from qcde.progress import phase
from qcde.simulation.program import Program
from qcde.simulation.propagation import Propagator, Stretches

_TOLERANCE = 1e-6
_LARGE_TOLERANCE = 2e-5
_LARGE = 256
"""The sum of the steps' estimated errors, for registers of up to so many states and for larger ones.

A probability's error is far smaller, since the steps' errors mostly cancel and lie in states that are nearly empty.
"""
_SAMPLING_TOLERANCE = 1e-3
_STRETCHES_A_GATE = 8
_JUMPS_A_STRETCH = 0.02
"""At most, for any state."""


class Mixture(NamedTuple):
    """Kets of the shape (count, environment, dimension), in the labelled basis. All but the first may be a sample."""

    weights: Reals
    kets: Complexes


class _Player:
    """Takes states through a program, stretch by stretch."""

    def __init__(self, program: Program, model: Model, tolerance: float | None = None) -> None:
        self._register = register = program.register
        tolerance = tolerance or (_LARGE_TOLERANCE if register.dimension > _LARGE else _TOLERANCE)
        self._stretches = Stretches(program.schedule)
        time = (self._stretches.busy_time + program.duration) / 2 or 1.0
        self._propagator = Propagator(model, register.controls, register.dimension, tolerance / time)
        self._rotations = program.rotations
        self._is_mixed = bool(model.collapse)

    def through(
        self, states: Complexes, times: Reals, what: str, at: Callable[..., Complexes] | None = None
    ) -> Complexes:
        """From the first of the times to the last. `at(index, states)` may change the states at each inner one."""
        waiting = list(self._rotations[::-1])
        with phase(what, times[-1] or None) as progress:
            for index, (start, end) in enumerate(pairwise(times)):
                time = start
                while waiting and waiting[-1][0] <= end:
                    moment, matrix = waiting.pop()
                    states = self._rotated(self._evolved(states, time, moment), matrix)
                    time = moment
                states = self._evolved(states, time, end)
                states = at(index, states) if at and index < len(times) - 2 else states
                progress.advance(end - start)
        return states

    def _evolved(self, states: Complexes, start: float, end: float) -> Complexes:
        rows = states.reshape(-1, self._propagator.size)
        return self._propagator.evolve(self._stretches, start, end, rows).reshape(states.shape)

    def _rotated(self, states: Complexes, matrix: Sparse) -> Complexes:
        vectors = self._register.basis.vectors

        def turned(kets: Complexes) -> Complexes:
            return _times(vectors, _times(matrix, _times(vectors.conj().T, kets)))

        return turned(turned(states.T).T.conj()).conj() if self._is_mixed else turned(states)


def _times(matrix: Sparse, kets: Complexes) -> Complexes:
    """The matrix applied along the last axis."""
    return (matrix @ kets.reshape(-1, kets.shape[-1]).T).T.reshape(kets.shape)


def _first_kets(program: Program) -> Complexes:
    register = program.register
    return (register.kets(register.qubit_states[:, 0]) * np.sqrt(register.layout.populations)[:, None])[None]


def _labelled(program: Program, weights: Reals, kets: Complexes) -> Mixture:
    return Mixture(weights, _times(program.register.basis.vectors.conj().T, kets))


def _all_moments(program: Program) -> Reals:
    return np.append(0.0, program.moments)


def without_decay(program: Program) -> Mixture:
    player = _Player(program, Model(program.register.model.hamiltonian))
    kets = player.through(_first_kets(program), _all_moments(program), "playing the circuit")
    return _labelled(program, np.ones(1), kets / np.linalg.norm(kets))  # an error of the norm would count as leakage


def with_decay(program: Program) -> Mixture:
    """By the master equation. Loss alone needs no density matrix."""
    model = program.register.model
    player = _Player(program, model)
    kets = _first_kets(program)
    if not model.collapse:
        return _labelled(program, np.ones(1), player.through(kets, _all_moments(program), "playing it with loss"))
    density = player.through(kets[0].T @ kets[0].conj(), _all_moments(program), "playing it with decay")
    weights, vectors = np.linalg.eigh(density)
    return _labelled(program, weights, vectors.T[:, None])


def sampled(program: Program, count: int, seed: int) -> Mixture:
    """The trajectory without a jump, and `count` that have at least one."""
    model = program.register.model
    jumping = _Jumping(program, np.random.default_rng(seed))
    player = _Player(program, replace(model, collapse=()), _SAMPLING_TOLERANCE)
    times = np.concatenate([[0.0], jumping.times, [program.duration]])
    kets = player.through(_first_kets(program), times, "playing it without jumps", jumping.record)
    weight = jumping.choose(count)
    if weight:
        kets = player.through(_first_kets(program), times, "sampling jumps", jumping.branch)
    return _labelled(program, np.append(1.0, np.full(len(kets) - 1, weight / count)), kets)


class _Jumping:
    """What decay does to the trajectories at the middle of each stretch. The first of them never jumps."""

    def __init__(self, program: Program, random: np.random.Generator) -> None:
        self._program = program
        self._random = random
        edges = [np.zeros(1)]
        for start, end in pairwise(program.moments):
            rate = sum(norm_bound(jump.conj().T @ jump) for jump in self._jumps((start + end) / 2))
            count = max(_STRETCHES_A_GATE, math.ceil(rate * (end - start) / _JUMPS_A_STRETCH))
            edges.append(np.linspace(start, end, count + 1)[1:])
        self._widths = np.diff(np.concatenate(edges))
        self.times = np.concatenate(edges)[1:] - self._widths / 2
        self._chances = np.zeros((len(program.register.model.collapse), len(self.times)))
        self._first_jumps = np.zeros((2, 0), int)

    def record(self, index: int, kets: Complexes) -> Complexes:
        """Note the probability of a first jump by each operator here."""
        shrunk, _, chances = self._outcomes(index, kets)
        self._chances[:, index] = chances[:, 0]
        return shrunk

    def choose(self, count: int) -> float:
        """Draw the first jumps, one from each of `count` equally likely groups. Gives the probability of any."""
        sums = np.cumsum(self._chances)
        if not len(sums) or sums[-1] <= 0:
            return 0.0
        drawn = (np.arange(count) + self._random.random(count)) * (sums[-1] / count)
        self._first_jumps = np.array(np.unravel_index(sums.searchsorted(drawn), self._chances.shape))
        return float(sums[-1])

    def branch(self, index: int, kets: Complexes) -> Complexes:
        """Let the sampled trajectories jump or shrink, keeping their norms, and add those that begin here."""
        after, jumped, chances = self._outcomes(index, kets)
        squares = _squares(kets)
        chosen = (self._random.random(len(kets)) * squares >= chances.cumsum(axis=0)).sum(axis=0)
        for row in range(1, len(kets)):
            ket = jumped[chosen[row]][row] if chosen[row] < len(jumped) else after[row]
            after[row] = ket * math.sqrt(squares[row] / _squares(ket))
        operators, stretches = self._first_jumps
        new = [jumped[operator][:1] for operator in operators[stretches == index]]
        return np.concatenate([after, *(ket / np.linalg.norm(ket) for ket in new)])

    def _jumps(self, time: float) -> list[Sparse]:
        register = self._program.register
        return list(register.jumps(register.model.collapse, self._program.schedule, time))

    def _outcomes(self, index: int, kets: Complexes) -> tuple[Complexes, Sequence[Complexes], Reals]:
        """The kets without a jump, those after each jump, and the probabilities of the jumps."""
        jumps = self._jumps(self.times[index])
        decay = sum(jump.conj().T @ jump for jump in jumps) * (-self._widths[index] / 2)
        change = _times(decay, kets)
        shrunk = kets + change + _times(decay, change) / 2
        jumped = [_times(jump, kets + change / 2) for jump in jumps]
        shares = np.array([_squares(each) for each in jumped])
        lost = np.maximum(_squares(kets) - _squares(shrunk), 0)
        return shrunk, jumped, shares * (lost / shares.sum(axis=0).clip(1e-300))


def _squares(kets: Complexes) -> Reals:
    return np.square(np.abs(kets)).sum(axis=(-2, -1))
