"""A device sampled over all that its controls may do, to learn what holds for every pulse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.physics.operators import Operator, embedded, weighted_sum
from qcde.physics.problem import Member, Problem
from qcde.physics.targets.target import Mapped
from qcde.pulses.control import Control, Grid, channel_names
from qcde.scalar import TIME, Scalar

POINTS = 256
MOST_MEMBERS = 3
NEGLIGIBLE_ANGLE = 1e-7
"""An entry of H that turns a state by less than this, over the whole pulse, counts as zero."""
WEAK_NOISE = 0.01
"""Noise that strikes with less than this probability cannot stand in for a missing control."""


def probe_points(controls: Sequence[Control], grid: Grid, count: int, rng: np.random.Generator) -> dict[str, Reals]:
    """`count` values of `t` and of each channel: idle first, then the two bounds, and then random ones."""
    points: dict[str, Reals] = {TIME: rng.uniform(0, grid.duration, count)}
    if grid.padding:  # every eighth point lies in the padding, before and after the pulse in turn
        shares = rng.random(len(points[TIME][::8]))
        points[TIME][::8] = np.where(
            np.arange(len(shares)) % 2, grid.duration + grid.padding * shares, -grid.padding * shares
        )
    for control in controls:
        points |= _channel_values(control, grid, count, rng)
    return points


def probe_pulses(problem: Problem, count: int) -> Reals:
    """Test pulses (count, channels, samples): white noise over each control's range, the same each time."""
    # Idle and the two bounds come first.
    rng = np.random.default_rng(0)
    samples = problem.grid.samples
    skipped = 3
    points = probe_points(problem.controls, problem.grid, skipped + count * samples, rng)
    channels = [points[name][skipped:].reshape(count, samples) for name in channel_names(problem.controls)]
    return np.stack(channels, axis=1)


def _channel_values(control: Control, grid: Grid, count: int, rng: np.random.Generator) -> dict[str, Reals]:
    shares = rng.uniform(-0.25, 1.25, count)  # a third of them end up on a bound, where rates are largest
    shares[1:3] = 0, 1
    # They stay a hair inside, so that rounding does not make sqrt(1 - (x/max)^2) imaginary.
    low = control.low + 1e-12 * abs(control.low)
    high = control.high - 1e-12 * abs(control.high)
    values = low + (high - low) * np.clip(shares, 0, 1) + 0j
    if control.iq:
        values[3:] *= np.exp(2j * np.pi * rng.random(count - 3))
    idles = grid.padding or control.filter or control.iq
    values[0] = control.idle if idles else np.clip(control.idle.real, control.low, control.high)
    return dict(zip(control.channels, (values.real, values.imag), strict=False))


def values_at(function: Scalar, points: Mapping[str, Reals]) -> Complexes:
    """The function at each of the points, where it may be infinite or undefined."""
    with np.errstate(all="ignore"):
        return np.zeros(len(points[TIME]), complex) + function.evaluate(points)


class Probe:
    """One member at many random settings of the controls and of time. The draws are the same in every run."""

    def __init__(self, problem: Problem, member: Member) -> None:
        self.problem = problem
        self.member = member
        self.target = member.target
        self.shape = tuple(problem.levels.values())
        self.span = problem.grid.duration + 2 * problem.grid.padding
        self.rng = np.random.default_rng(0)
        self.points = probe_points(problem.controls, problem.grid, POINTS, self.rng)

    def draw(self, control: Control) -> dict[str, Reals]:
        """New values of the control's channels."""
        return _channel_values(control, self.problem.grid, POINTS, self.rng)

    def coefficients(self, operator: Operator, points: Mapping[str, Reals] | None = None) -> Complexes:
        """Of shape (points, terms), and zero at the points where any of them is not finite."""
        values = np.zeros((POINTS, len(operator)), complex)
        for index, term in enumerate(operator):
            values[:, index] = values_at(term.coefficient, points or self.points)
        values[~np.isfinite(values).all(axis=1)] = 0
        return values

    def matrices(self, operator: Operator) -> list[sparse.csr_array]:
        return [sparse.csr_array(term.matrix) for term in operator]

    def mixture(self, operator: Operator, coefficients: Complexes | None = None) -> sparse.csr_array:
        """A random real mixture of the operator's values. What is true of it is true of all of them."""
        values = self.coefficients(operator) if coefficients is None else coefficients
        weights = self.rng.normal(size=POINTS) @ values / np.sqrt(POINTS)
        return weighted_sum(operator, weights, self.problem.dimension)

    def hamiltonian(self) -> sparse.csr_array:
        return self.mixture(self.member.model.hamiltonian, self._hamiltonian_coefficients)

    @cached_property
    def _hamiltonian_coefficients(self) -> Complexes:
        return self.coefficients(self.member.model.hamiltonian)

    @property
    def noise(self) -> tuple[Operator, ...]:
        return self.member.model.collapse + self.member.model.loss

    @cached_property
    def noise_dose(self) -> float:
        """An upper bound on the probability that any noise strikes during the pulse."""
        return self.span * sum(self._largest_norm(operator) ** 2 for operator in self.noise)

    def _largest_norm(self, operator: Operator) -> float:
        norms = [np.sqrt(abs(m).sum(axis=0).max() * abs(m).sum(axis=1).max()) for m in self.matrices(operator)]
        return float((np.abs(self.coefficients(operator)) @ np.array(norms)).max())

    def components(self, *matrices: sparse.csr_array) -> Array:
        """For each basis state, the number of the block that the matrices link it into."""
        links = sum(abs(matrix) for matrix in matrices) * self.span > NEGLIGIBLE_ANGLE
        return connected_components(links, directed=False)[1]

    @cached_property
    def reachable(self) -> Array:
        """Which basis states are linked to the target's inputs, by the Hamiltonian or by noise."""
        blocks = self.components(self.hamiltonian(), *(self.mixture(each) for each in self.noise))
        return np.isin(blocks, blocks[occupied(self.target.inputs)])

    @cached_property
    def mapped(self) -> Sequence[Mapped]:
        """What a perfect pulse does to the target's states. CNOT stands in for a perfect entangler."""
        return self.target.mapped(self.problem)

    def ends(self, part: Mapped) -> tuple[Complexes, Complexes]:
        """The initial and the final states of a part as columns, with the environment in its first state."""
        return self.target.inputs[:, 0, part.columns], self.target.outputs[:, 0, part.columns]

    def on_subsystem(self, matrix: Array, index: int) -> sparse.csr_array:
        return sparse.csr_array(embedded(matrix, list(self.problem.levels)[index], self.problem.levels))

    def generic_on(self, index: int) -> sparse.csr_array:
        """A random Hermitian operator on one subsystem, such that only the identity commutes with a few."""
        size = self.shape[index]
        steps = np.diag(self.random(size - 1), 1)
        return self.on_subsystem(steps + steps.conj().T + np.diag(self.rng.normal(size=size)), index)

    def random(self, *shape: int) -> Complexes:
        return self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)

    @cached_property
    def level_table(self) -> Array:
        """The level of each subsystem in each basis state, of shape (subsystems, dimension)."""
        return np.indices(self.shape).reshape(len(self.shape), -1)


def occupied(states: Complexes) -> Array:
    """Which basis states have a part in any of `states`."""
    return np.abs(states).reshape(len(states), -1).max(axis=1) > 1e-9


def telling_members(problem: Problem) -> list[Member]:
    """The heaviest member and those with other gates first, then some from across the ensemble."""
    members = sorted((each for each in problem.members if each.weight > 0), key=lambda each: -each.weight)
    gates = {np.array([part.gate for part in each.target.mapped(problem)]).tobytes(): each for each in members[::-1]}
    chosen = dict.fromkeys([members[0], *gates.values(), *spread(tuple(members), MOST_MEMBERS)])
    return list(chosen)[:MOST_MEMBERS]


def spread(members: tuple[Member, ...], count: int) -> list[Member]:
    """At most `count` members, evenly from the first to the last."""
    return [members[index] for index in np.unique(np.linspace(0, len(members) - 1, count).astype(int))]
