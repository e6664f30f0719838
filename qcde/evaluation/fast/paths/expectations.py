"""The paths of some operators, from the states at the nodes of a quadrature.

With ψ all the amplitudes that the blocks evolve, an expectation value is ψ†·M·ψ for kets and M·ψ for a density matrix.
So each node adds a source to the adjoint state, and one pass back gives the gradient of any function of the paths.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Forward
from qcde.evaluation.fast.paths.quadrature import Nodes, Rule, quadrature
from qcde.evaluation.fast.simulator import Simulator
from qcde.evaluation.fast.system import System
from qcde.physics.avoid import Avoid
from qcde.physics.probe import probe_pulses
from qcde.physics.problem import Problem
from qcde.physics.sectors import Factored
from qcde.physics.targets import readout
from qcde.progress import phase
from qcde.scalar import TIME

PEAK_TOLERANCE = 5e-5
"""The least error of a peak that is asked for, since the points between the nodes limit it."""

_LOOSE = 1e-4
"""Above this tolerance the Magnus method of order four takes fewer steps than that of order six."""
_PROBING_PANELS = 150
"""Through `t`, H may have a feature so narrow that coarser rules all miss it."""
_SLOW_SECONDS = 0.02
"""For a slower evolution one test pulse has to do, which is noise around a constant."""
_MOST_NUMBERS = 25_000_000
_MOST_NODES = 200_000
"""Of the states along one pulse. No finer rule is tried."""


class PathModel(NamedTuple):
    """A way to the paths of the members' `watched` operators, of shape (pulses, members, states, operators, nodes)."""

    follow: Callable[[Reals, bool], Forward]
    """From samples, and whether a gradient is to follow. For a cotangent c, d(cost) = Re Σ c*·d(paths)."""
    nodes: Nodes
    numbers: int
    """In the arrays of one pulse."""
    forward_seconds: float
    backward_seconds: float

    def batches(self, samples: Reals) -> list[Reals]:
        together = max(2_000_000 // self.numbers, 1)
        return [samples[first : first + together] for first in range(0, len(samples), together)]


def limited(problem: Problem, at: int, nodes: Nodes, paths: Complexes) -> Reals:
    """All the values that one of `problem.avoid` limits, of shape (pulses, members, states, points)."""
    avoid = problem.avoid[at]
    own = paths[:, :, :, at - len(problem.avoid)].real
    if avoid.bound == "max_mean":
        own = np.einsum("m,pmjn->pn", [member.weight for member in problem.members], own)[:, None, None] / own.shape[2]
    return (own.reshape(-1, own.shape[-1]) @ _reading(avoid, nodes)).reshape(*own.shape[:3], -1) - avoid.least


def pulled_back(problem: Problem, at: int, nodes: Nodes, slopes: Reals, shape: tuple[int, ...]) -> Complexes:
    """From the derivatives by what `limited` gives to the cotangent of paths of this shape."""
    avoid = problem.avoid[at]
    by_node = (slopes.reshape(-1, slopes.shape[-1]) @ _reading(avoid, nodes).T).reshape(*slopes.shape[:3], -1)
    if avoid.bound == "max_mean":
        by_node = by_node * np.array([member.weight for member in problem.members])[:, None, None] / shape[2]
    cotangent = np.zeros(shape, complex)
    cotangent[:, :, :, at - len(problem.avoid)] = by_node
    return cotangent


def _reading(avoid: Avoid, nodes: Nodes) -> Any:
    """The matrix from a path at the nodes to the values that are limited."""
    if avoid.bound == "max_peak":
        return nodes.between
    return nodes.weights[:, None] if avoid.bound == "max_mean" else np.eye(len(nodes.weights), 1)[::-1]


def expectations(problem: Problem, tolerance: float) -> PathModel:
    """On the cheapest rule that, with all finer ones up to twice its nodes, agrees on test pulses to `tolerance`."""
    factored = Factored(problem) if problem.has_parts else None
    systems = list(map(_WatchedSystem, factored.problems if factored else [problem]))
    varies = any(each.system.varies_within_samples for each in systems)
    order = (4 if tolerance > _LOOSE else 6) if varies else 0
    least = _PROBING_PANELS if any(TIME in each.system.variables for each in systems) else 0
    # White noise has the fastest motions, and a constant pulse carries the states furthest.
    noise = probe_pulses(problem, 2)
    probes = np.concatenate([noise, np.broadcast_to(noise[:1, :, :1], noise[:1].shape)])
    tried = list[tuple[Rule, PathModel, Reals]]()
    with phase("choosing the time step"):
        for rule in _rules():
            models = [each.on(rule, order, tolerance) for each in systems]
            model = _joined(factored, models) if factored else models[0]
            if not tried and model.forward_seconds > _SLOW_SECONDS:
                probes = probes[::2].mean(axis=0, keepdims=True)
            paths = np.concatenate([model.follow(each, False).values for each in model.batches(probes)])
            values, allowed = np.nan_to_num(list(_figures(problem, model.nodes, paths, tolerance))).swapaxes(0, 1)
            tried.append((rule, model, values))
            agreeing = [(abs(each[2] - values) <= allowed).all() for each in tried]
            cheapest, found, _ = tried[max((at + 1 for at, agrees in enumerate(agreeing) if not agrees), default=0)]
            if 2 * math.prod(cheapest) <= math.prod(rule) and rule.density * problem.grid.samples >= least:
                return found
            if 1.5 * model.numbers > _MOST_NUMBERS or 1.5 * len(model.nodes.weights) > _MOST_NODES:
                break
    return model


def _rules() -> Iterator[Rule]:
    yield from (Rule(1, 1), Rule(2, 1), Rule(4, 1))
    for doublings in itertools.count():
        yield from (Rule(4, 2 << doublings), Rule(4, 3 << doublings))


def _figures(problem: Problem, nodes: Nodes, paths: Complexes, tolerance: float) -> Iterator[tuple[Reals, Reals]]:
    """What is read from the paths, for each pulse, and the error that it may have."""
    for at, avoid in enumerate(problem.avoid):
        values = limited(problem, at, nodes, paths).max(axis=(1, 2, 3))
        share = max(tolerance, PEAK_TOLERANCE) if avoid.bound == "max_peak" else tolerance
        yield values, share * np.sqrt(avoid.room * np.fmax(values, avoid.room))
    if problem.members[0].target.watched:
        squares = np.abs(readout.separation(paths)) ** 2 @ nodes.weights @ readout.snr_factors(problem)
        yield squares, tolerance * np.fmax(0.03 * np.sqrt(squares) * np.fmax(squares, 1), 1e-6)
        yield readout.flips(paths).mean(axis=(1, 2)), np.full(len(paths), 3e-3 * tolerance)


class _WatchedSystem:
    """The forms M of all members, states and operators, one below the other, and the sums of their rows."""

    def __init__(self, problem: Problem) -> None:
        self._lindblad = problem.has_collapse
        starts = [each.target.followed(self._lindblad, problem.follows_each_state) for each in problem.members]
        inputs = np.array([columns.reshape(-1, columns.shape[-1]) for columns, _ in starts])
        self.system = system = System(problem, (inputs, inputs[:, :, :1]))
        self._shape = (system.members, len(starts[0][1]), len(problem.members[0].watched))
        by_member = [self._forms_of(at, shares) for at, (_, shares) in enumerate(starts)]
        forms = sparse.block_diag(by_member, "csr")
        if self._lindblad:
            self._used = np.unique(forms.indices)
            self._forms = forms[:, self._used]
            return
        self._used = np.arange(forms.shape[1])
        rows = np.flatnonzero(np.diff(forms.indptr))
        size = system.places[-1].stop
        group, amplitude = np.divmod(rows, size)
        self._forms = forms[rows]
        self._rows = _picking(group // math.prod(self._shape[1:]) * size + amplitude, system.members * size)
        self._sums = _picking(group, math.prod(self._shape)).T

    def _forms_of(self, member: int, shares: Reals) -> Any:
        expansion = _expansion(self.system, member)
        forms = []
        for own, operator in itertools.product(shares, self.system.problem.members[member].watched):
            if self._lindblad:
                forms.append(sparse.kron(own[None], operator.T.reshape(1, -1), "csr") @ expansion)
            else:
                forms.append(expansion.conj().T @ sparse.kron(sparse.diags(own), operator, "csr") @ expansion)
        stacked = sparse.vstack(forms, "csr")
        stacked.eliminate_zeros()
        return stacked

    def on(self, rule: Rule, order: int, tolerance: float) -> PathModel:
        stepping, every, nodes = quadrature(self.system.problem, rule, order)
        # An error of an amplitude counts with the amplitude that the limit allows.
        simulator = Simulator(self.system, stepping, min(1e-8, 1e-4 * tolerance))
        numbers = len(nodes.weights) * (self.system.members * self.system.places[-1].stop + self._forms.shape[0])
        cost = simulator.cost(4, True)
        around = work.FUNCTION_VALUE * numbers + 3 * work.CALL

        def follow(samples: Reals, for_gradient: bool) -> Forward:
            return self._follow(simulator, every, samples, for_gradient)

        return PathModel(follow, nodes, numbers, cost.forward / 4 + around, cost.backward / 4 + around)

    def _follow(self, simulator: Simulator, every: int, samples: Reals, for_gradient: bool) -> Forward:
        weights, failed = simulator.weights(samples)
        evolved = simulator.evolve(weights, for_gradient, every)
        assert evolved.on_the_way is not None
        parts = (
            each.reshape(-1, evolved.finals[0].size)[:, self._used] for each in (evolved.on_the_way, evolved.finals)
        )
        columns = np.ascontiguousarray(np.concatenate(list(parts)).T)
        evolved = evolved._replace(on_the_way=None)
        applied = self._forms @ columns
        values = applied if self._lindblad else self._sums @ ((self._rows @ columns).conj() * applied)
        paths = np.moveaxis(values.reshape(*self._shape, -1, len(samples)), -1, 0)

        def backward(cotangent: Complexes) -> Reals:
            halves = np.moveaxis(cotangent, 0, -1).reshape(len(values), -1) / 2
            if self._lindblad:
                sources = self._forms.conj().T @ halves
            else:
                halves = self._sums.T @ halves
                sources = self._rows.T @ (halves.conj() * applied) + self._forms.conj().T @ (
                    halves * (self._rows @ columns)
                )
            by_node = np.zeros((paths.shape[-1], *evolved.finals.shape), complex)
            by_node.reshape(columns.shape[1], -1)[:, self._used] = sources.T
            slopes = simulator.slopes(weights, evolved, by_node[-1], by_node[:-1])
            return simulator.drive.pull_back(samples, slopes[:, :, None]).sum(axis=1)[:, 0]

        return Forward(np.where(failed[:, None, None, None, None], np.nan, paths), backward)


def _joined(factored: Factored, models: Sequence[PathModel]) -> PathModel:
    """For a device that falls apart, from the models of its factors."""

    def follow(samples: Reals, for_gradient: bool) -> Forward:
        values, backwards = zip(*(each.follow(samples, for_gradient) for each in models), strict=True)

        def backward(cotangent: Complexes) -> Reals:
            parts = zip(backwards, factored.pulled_back(values, cotangent), strict=True)
            return np.sum([back(each) for back, each in parts], axis=0)

        return Forward(factored.joined(values), backward)

    numbers, forward, backward = np.sum([each[2:] for each in models], axis=0)
    return PathModel(follow, models[0].nodes, int(numbers), forward, backward)


def _picking(places: Array, size: int) -> Any:
    """The sparse matrix that picks these entries of a vector."""
    return sparse.csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(len(places), size))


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
