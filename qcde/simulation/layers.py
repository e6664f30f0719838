"""What a layer of simultaneous gates does to a density matrix, found once and then applied thousands of times.

The states near the qubits' subspace are played through the layer, which gives Ψ(t) and at its end the matrix U. Decay
enters by the first term of the Magnus series in the interaction picture, with the jump operators Ψ(t)†·L·Ψ(t):

    ρ → U·exp(∫ D[Ψ†LΨ] dt)(ρ)·U†

A layer is played with its tones at any phase. Turning all tones by δ turns U by δ about the number of excitations, so a
single tone needs one U. Tones that follow several qubits are turned each with its own qubit. That is right for what
they are meant to do but not for their crosstalk, so U is found at a few relative phases and the nearest is taken.
Where a line remembers earlier layers, or H depends on the time in another way, every layer is played anew.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.problem import Model
from qcde.pulses.control import Control
from qcde.pulses.filters import settling_time
from qcde.pulses.schedule import Play, Schedule, VirtualZ
from qcde.simulation.propagation import Propagator, Stretches
from qcde.simulation.register import Operation, Register, Rotation

_ALL_KEPT = 16
_MOST_KEPT = 48
"""Up to the first so many states all are kept. States at a distance of 2 are kept if the second number allows."""
_TOLERANCE = 1e-6
"""The estimated error of the shortest layer."""
_NODES = 12
_RELATIVE_PHASES = 3
"""So many give the mean over the phase between two tones, to first order in their crosstalk."""
_NEGLIGIBLE_DECAY = 3e-4
_SERIES_ERROR = 2e-3
"""The shares of a layer's decay that may be lost with small jump operators, and with the end of its series."""
_LEAKED_AMPLITUDE = 0.1
"""How much a state outside the qubits' own counts in those shares."""


class State(NamedTuple):
    """A sequence so far."""

    density: Complexes
    """Between the kept states, in the frame in which H is written."""
    time: float
    angles: Mapping[str, float]
    ringing: tuple[Schedule, ...]
    """The earlier layers that the lines still remember, each with its tones as they were played."""


@dataclass(frozen=True, eq=False)
class _Map:
    unitary: Complexes
    jumps: Complexes
    """Of shape (states, operators, states). Decay is a small change, for which single precision is enough."""
    adjoints: Complexes
    damping: Complexes
    """Half the sum of L†·L."""
    strength: float
    """The largest damping of any state."""
    order: int
    """Of the series for the decay."""

    def applied(self, density: Complexes) -> Complexes:
        repeats = math.ceil(self.strength)
        for _ in range(repeats):
            term = density.astype(np.complex64)
            for order in range(1, self.order + 1):
                term = self._decay(term) / (order * repeats)
                density = density + term
        return self.unitary @ density @ self.unitary.conj().T

    def _decay(self, density: Complexes) -> Complexes:
        size = len(density)
        jumped = (self.jumps.reshape(-1, size) @ density).reshape(size, -1) @ self.adjoints
        return jumped - self.damping @ density - density @ self.damping


class Layers:
    """For sequences on the `active` qubits, while the rest of the register stays near its ground state."""

    def __init__(
        self, register: Register, active: Collection[str], operations: Sequence[Operation], noise: bool
    ) -> None:
        self._register = register
        self._model = register.model if noise else Model(register.model.hamiltonian)
        distances = _distances(register, active)
        kept = _kept_states(distances)
        self._is_inside = distances[kept] == 0
        self.occupations = {name: levels[kept] for name, levels in register.occupations.items()}
        self._kept = kept
        self._kets = register.kets(kept)
        pulses = [each.schedule for each in operations if each.schedule.duration]
        shortest = min((each.duration for each in pulses), default=1.0)
        closed = Model(register.model.hamiltonian)
        self._propagator = Propagator(closed, register.controls, register.dimension, _TOLERANCE / shortest)
        self._memory = max((settling_time(each.filter) for each in register.controls if each.filter), default=0.0)
        rings = any(_rings_on(each, register.controls) for each in pulses)
        has_loose_carrier = any(each.carrier and not each.follows for each in register.controls)
        self.are_reused = not (register.names_time or has_loose_carrier or rings)
        self._first_phases: dict[tuple[Operation, ...], Reals] = {}
        self._maps: dict[tuple[tuple[Operation, ...], int], _Map] = {}
        self._playable = cache(register.playable)
        self._rotations: dict[int, tuple[Rotation, Complexes]] = {}

    @property
    def start(self) -> State:
        density = np.zeros((len(self._kept),) * 2, complex)
        density[0, 0] = 1
        return State(density, 0.0, {}, ())

    @property
    def mixed(self) -> State:
        """With the active qubits in every state of 0s and 1s alike."""
        return State(np.diag(self._is_inside / self._is_inside.sum()).astype(complex), 0.0, {}, ())

    def after(self, state: State, layer: Sequence[Operation]) -> State:
        """The operations that take no time come first. The others start together, and the layer ends with the last."""
        operations = list(map(self._playable, layer))
        pulses = tuple(sorted((each for each in operations if each.schedule.duration), key=lambda each: each.on))
        for operation in operations:
            state = self._rotated(state, operation.before)
            state = state if operation.schedule.duration else _turned(state, operation.angles)
        if pulses:
            state = self._reused(state, pulses) if self.are_reused else self._played(state, pulses)
            state = state._replace(time=state.time + max(each.schedule.duration for each in pulses))
        for operation in pulses:
            state = self._rotated(_turned(state, operation.angles), operation.after)
        return state

    def _rotated(self, state: State, rotations: Sequence[Rotation]) -> State:
        for rotation in rotations:
            if id(rotation) not in self._rotations:
                whole = self._register.matrix_of(rotation, 0.0)
                self._rotations[id(rotation)] = (rotation, whole[self._kept][:, self._kept].toarray())
            phase = self._register.phase(rotation.qubit, state.time, state.angles)
            matrix = self._rotations[id(rotation)][1] * _frame(-phase * self.occupations[rotation.qubit])
            state = state._replace(density=matrix @ state.density @ matrix.conj().T)
        return state

    def _played(self, state: State, pulses: Sequence[Operation]) -> State:
        layer = self._schedule(pulses, state.time, state.angles)
        ringing = tuple(each for each in state.ringing if each.end + self._memory > state.time)
        events = tuple(event for each in (*ringing, layer) for event in each.events)
        found = self._map(Schedule(layer.controls, layer.start, layer.end, events))
        return state._replace(density=found.applied(state.density), ringing=(*ringing, layer))

    def _reused(self, state: State, pulses: tuple[Operation, ...]) -> State:
        tones = _followed(pulses)
        phases = np.array([self._register.phase(qubit, state.time, state.angles) for qubit in tones])
        first = self._first_phases.setdefault(pulses, phases)
        variant = 0
        if len(tones) > 1 and sum(len(each.on) for each in pulses) <= 2:  # larger layers come in kinds enough
            variant = round(np.diff(phases - first)[0] / math.tau * _RELATIVE_PHASES) % _RELATIVE_PHASES
        played = first + np.arange(len(tones)) * (variant * math.tau / _RELATIVE_PHASES)
        if (pulses, variant) not in self._maps:
            self._maps[pulses, variant] = self._map(self._schedule(pulses, 0.0, dict(zip(tones, played, strict=True))))
        turns = dict(zip(tones, phases - played, strict=True))
        common = next(iter(turns.values()), 0.0)
        frame = _frame(np.dot([turns.get(name, common) for name in self.occupations], [*self.occupations.values()]))
        return state._replace(density=self._maps[pulses, variant].applied(state.density * frame) * frame.conj())

    def _schedule(self, pulses: Sequence[Operation], time: float, angles: Mapping[str, float]) -> Schedule:
        """The layer after these virtual Zs. It undoes them and its own at its end, so that layers can be joined."""
        layer = Schedule.joined(self._register.controls, [each.schedule.starting_at(time) for each in pulses])
        events = (*(VirtualZ(qubit, angle, time) for qubit, angle in angles.items()), *layer.events)
        undoing = (event._replace(angle=-event.angle) for event in events if isinstance(event, VirtualZ))
        return Schedule(layer.controls, layer.start, layer.end, (*events, *undoing))

    def _map(self, schedule: Schedule) -> _Map:
        model = self._model
        count = _NODES if model.collapse or model.loss else 0
        nodes = schedule.start + (np.arange(count) + 0.5) * (schedule.duration / _NODES)
        stretches = Stretches(schedule)
        size = len(self._kept)
        kets = self._kets
        jumps = []
        rates = np.zeros((size, size), complex)
        for index, (start, end) in enumerate(itertools.pairwise([schedule.start, *nodes, schedule.end])):
            kets = self._propagator.evolve(stretches, start, end, kets)
            operators = self._register.jumps((*model.collapse, *model.loss), schedule, end) if index < count else ()
            for number, operator in enumerate(operators):
                jumped = operator @ kets.T * math.sqrt(schedule.duration / _NODES)
                rates += jumped.conj().T @ jumped
                jumps += [kets.conj() @ jumped] if number < len(model.collapse) else []
        # Rounding in the norm would count as leakage, and so the kets are made orthonormal again.
        left, _, right = np.linalg.svd(kets, full_matrices=False)
        amplitudes = np.where(self._is_inside, 1.0, _LEAKED_AMPLITUDE)
        few, dropped = _fewest(np.reshape(jumps, (-1, size, size)), amplitudes)
        few = few.astype(np.complex64)
        damping = ((rates - dropped) / 2).astype(np.complex64)
        adjoints = few.conj().mT.reshape(-1, size)
        strength = float(np.linalg.norm(damping, 2))
        order = _order(np.linalg.norm(damping * amplitudes, 2) / max(math.ceil(strength), 1))
        unitary = self._kets.conj() @ (left @ right).T
        return _Map(unitary, few.transpose(1, 0, 2).copy(), adjoints, damping, strength, order)


def _order(strength: float) -> int:
    """The number of terms of an exponential's series after which the next is a small share of the first."""
    return next(order for order in itertools.count(1) if strength**order / math.factorial(order + 1) < _SERIES_ERROR)


def _distances(register: Register, active: Collection[str]) -> Array:
    """By how many excitations each state lies outside the active qubits' own. One of a resting qubit counts twice."""
    weights = {name: 1 if name in active or name in register.roles else 2 for name in register.levels}
    return np.sum([weights[q] * (levels - (q in active)).clip(0) for q, levels in register.occupations.items()], axis=0)


def _kept_states(distances: Array) -> Array:
    """The ground state comes first. What leaves them counts as leakage."""
    if len(distances) <= _ALL_KEPT:
        return np.arange(len(distances))
    return np.flatnonzero(distances <= (2 if np.count_nonzero(distances <= 2) <= _MOST_KEPT else 1))


def _rings_on(pulse: Schedule, controls: Sequence[Control]) -> bool:
    """Whether a line has not settled by the end of the pulse's padding."""
    filters = {each.name: each.filter for each in controls if each.filter}
    plays = [event for event in pulse.events if isinstance(event, Play) and event.control in filters]
    return any(filters[play.control].padding > (pulse.end - play.edges[-1]) * (1 + 1e-9) for play in plays)


def _followed(pulses: Sequence[Operation]) -> list[str]:
    return sorted({control.follows for each in pulses for control in each.schedule.controls if control.follows})


def _turned(state: State, angles: Mapping[str, float]) -> State:
    sums = {qubit: state.angles.get(qubit, 0.0) + angle for qubit, angle in angles.items()}
    return state._replace(angles={**state.angles, **sums})


def _frame(phases: Reals) -> Complexes:
    """The factors by which exp(i·phases) multiplies the entries of a matrix."""
    factors = np.exp(1j * phases)
    return np.outer(factors, factors.conj())


def _fewest(jumps: Complexes, amplitudes: Reals) -> tuple[Complexes, Complexes]:
    """Fewer operators with nearly the same dissipator, and the sum of L†·L over what that leaves out."""
    flat = jumps.reshape(len(jumps), jumps.shape[1] ** 2)
    weighted = (jumps * amplitudes).reshape(flat.shape)
    weights, mixing = np.linalg.eigh(weighted @ weighted.conj().T)
    mixed = (mixing.conj().T @ flat).reshape(jumps.shape)
    is_kept = weights.cumsum() > _NEGLIGIBLE_DECAY * weights.sum()
    rest = mixed[~is_kept].reshape(-1, jumps.shape[1])
    return mixed[is_kept], rest.conj().T @ rest
