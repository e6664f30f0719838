"""The means of `qcde.physics.avoid`, from the states at the nodes of a quadrature.

With ψ all the amplitudes that the blocks evolve, an operator's expectation value is ψ†·M·ψ for kets and Re M†·ψ for
a density matrix. So each node adds a source to the adjoint state, and one pass back gives a mean's gradient.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.avoid.quadrature import Rule, quadrature
from qcde.evaluation.fast.simulator import Evolved, Simulator
from qcde.evaluation.fast.system import System
from qcde.physics.probe import probe_pulses
from qcde.physics.problem import Problem
from qcde.physics.targets.target import as_columns
from qcde.progress import phase
from qcde.scalar import TIME

_LOOSE = 1e-4
"""Above this tolerance the Magnus method of order four takes fewer steps than that of order six."""
_PROBING_PANELS = 150
"""Through `t`, H may have a feature so narrow that coarser rules all miss it."""
_MOST_NUMBERS = 40_000_000
_MOST_NODES = 200_000
"""Of the states along one pulse. No finer rule is tried."""
_NUMBERS_AT_ONCE = 2_000_000
_NUMBER_SECONDS = 2e-8
_CALL_SECONDS = 1e-4


class Means:
    """Each is counted from its least value, and is good to about `tolerance` times its limit.

    Values have the shape (pulses, entries), and are infinite where H is not finite.
    """

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._system = System(problem, _starts(problem))
        self._order = 4 if tolerance > _LOOSE else 6
        self._tolerance = tolerance
        self._least, self._rooms = np.array([(each.least, each.room) for each in problem.avoid]).T
        self._forms = _forms(self._system)
        self._amplitudes = self._system.members * self._system.places[-1].stop
        with phase("choosing the time step"):
            self._use(self._sufficient_rule())

    @property
    def seconds(self) -> tuple[float, float]:
        """Estimates for the values of one pulse, and for a pass back."""
        cost = self._simulator.cost(4, True)
        around = _NUMBER_SECONDS * self._numbers + _CALL_SECONDS / 4
        return cost.forward / 4 + around, cost.backward / 4 + around

    def values(self, samples: Reals) -> Reals:
        return np.concatenate([self._evolved(part, False)[0] for part in self._parts(samples)])

    def with_gradients(self, samples: Reals, above: Reals) -> tuple[Reals, Reals]:
        """The gradients (pulses, entries, channels, samples) may be left 0 where a mean is not `above` its number."""
        values, gradients = zip(*(self._with_gradients(part, above) for part in self._parts(samples)), strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def _with_gradients(self, samples: Reals, above: Reals) -> tuple[Reals, Reals]:
        simulator = self._simulator
        (values, weights, evolved, cotangents) = self._evolved(samples, True)
        gradients = np.zeros((*values.shape, *samples.shape[1:]))
        for entry in np.flatnonzero((values > above).any(axis=0)):
            sources = (self._weights[:, None, None] * cotangents[entry]).reshape(-1, *evolved.finals.shape)
            slopes = simulator.slopes(weights, evolved, sources[-1], sources[:-1])
            gradients[:, entry] = simulator.drive.pull_back(samples, slopes[:, :, None]).sum(axis=1)[:, 0]
        return values, gradients

    def _evolved(self, samples: Reals, for_gradient: bool) -> tuple[Reals, Reals, Evolved, list[Complexes]]:
        """The values, and all that their gradients need."""
        weights, failed = self._simulator.weights(samples)
        evolved = self._simulator.evolve(weights, for_gradient, self._every)
        assert evolved.on_the_way is not None
        states = np.concatenate([evolved.on_the_way, evolved.finals[None]]).reshape(-1, len(samples), self._amplitudes)
        if self._system.problem.has_collapse:
            applied = [np.broadcast_to(form, states.shape) for form in self._forms]
            cotangents = [np.broadcast_to(form / 2, states.shape) for form in self._forms]
        else:
            columns = states.reshape(-1, self._amplitudes).T
            applied = cotangents = [(form @ columns).T.reshape(states.shape) for form in self._forms]
        values = np.stack([self._weights @ np.vecdot(each, states).real for each in applied], axis=1) - self._least
        return np.where(failed[:, None], np.inf, values), weights, evolved, cotangents

    @property
    def _numbers(self) -> int:
        return len(self._weights) * self._amplitudes * len(self._forms)

    def _parts(self, samples: Reals) -> list[Reals]:
        together = max(_NUMBERS_AT_ONCE // self._numbers, 1)
        return [samples[first : first + together] for first in range(0, len(samples), together)]

    def _use(self, rule: Rule) -> None:
        stepping, self._every, self._weights = quadrature(self._system, rule, self._order)
        # An error of an amplitude counts with the amplitude that the limit allows.
        self._simulator = Simulator(self._system, stepping, min(1e-8, 1e-4 * self._tolerance))

    def _sufficient_rule(self) -> Rule:
        """The cheapest that, with all finer ones up to twice its nodes, agrees on test pulses."""
        problem = self._system.problem
        tried = list[tuple[Rule, Reals]]()
        probes = _probes(problem)
        least = _PROBING_PANELS if TIME in self._system.variables else 0
        for rule in _rules():
            self._use(rule)
            values = np.nan_to_num(self.values(probes), posinf=0)
            allowed = self._tolerance * np.sqrt(self._rooms * np.maximum(values, self._rooms))
            tried.append((rule, values))
            agreeing = list(itertools.takewhile(lambda each: (abs(each[1] - values) <= allowed).all(), tried[::-1]))  # noqa: B023
            cheapest = agreeing[-1][0]
            if 2 * math.prod(cheapest) <= math.prod(rule) and rule.density * problem.grid.samples >= least:
                return cheapest
            if 1.5 * self._numbers > _MOST_NUMBERS or 1.5 * len(self._weights) > _MOST_NODES:
                break
        return rule


def _rules() -> Iterator[Rule]:
    yield from (Rule(1, 1), Rule(2, 1), Rule(4, 1))
    for doublings in itertools.count():
        yield from (Rule(4, 2 << doublings), Rule(4, 3 << doublings))


def _probes(problem: Problem) -> Reals:
    """White noise has the fastest motions, and a constant pulse carries the states furthest."""
    noise = probe_pulses(problem, 2)
    return np.concatenate([noise, np.broadcast_to(noise[:1, :, :1], noise[:1].shape)])


def _starts(problem: Problem) -> tuple[Complexes, Complexes]:
    """Columns whose expectation values add up to the mean over the initial states. One density matrix does for all."""
    inputs = []
    for target in (member.target for member in problem.members):
        kets = as_columns(target.kets) / math.sqrt(target.size)
        inputs.append((kets @ kets.conj().T).reshape(-1, 1) if problem.has_collapse else kets)
    return np.array(inputs), np.array(inputs)[:, :, :1]


def _forms(system: System) -> list[Any]:
    """For each entry M, over the amplitudes of all members and with their weights."""
    problem = system.problem
    forms = []
    expansions = [_expansion(system, index) for index in range(system.members)]
    for entry in range(len(problem.avoid)):
        pairs = [
            (each.weight * each.avoided[entry], own) for each, own in zip(problem.members, expansions, strict=True)
        ]
        if problem.has_collapse:
            parts = [own.conj().T @ operator.toarray().ravel() for operator, own in pairs]
            forms.append(np.concatenate(parts))
        else:
            inputs = sparse.identity(system.inputs.shape[2])
            parts = [own.conj().T @ sparse.kron(inputs, operator) @ own for operator, own in pairs]
            forms.append(sparse.block_diag(parts, "csr"))
    return forms


def _expansion(system: System, member: int) -> Any:
    """The sparse matrix from a member's amplitudes to its evolved inputs, one after the other."""
    _, dimension, inputs = system.inputs.shape
    values = list[Array]()
    rows = list[Array]()
    columns = list[Array]()
    for block, place in zip(system.blocks, system.places, strict=True):
        start, source = np.nonzero(block.shares[member])
        values.append(block.shares[member, start, source].repeat(block.size))
        rows.append(np.add.outer(source * dimension, block.states).ravel())
        columns.append(np.add.outer(place.start + start * block.size, np.arange(block.size)).ravel())
    data, row, column = map(np.concatenate, (values, rows, columns))
    return sparse.csr_array((data, (row, column)), shape=(inputs * dimension, system.places[-1].stop))
