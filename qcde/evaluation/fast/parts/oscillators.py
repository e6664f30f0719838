"""The influence of harmonic oscillators under a linear force, in closed form and without truncation.

In one sector, H = ω·a†a + f·a† + f*·a + c, with ω constant and the same in all sectors. Over steps n of length h
that start at t, and in which f and c are constant, U = exp(−iωT·a†a)·exp(iθ)·D(α) with

    bₙ = −i·fₙ·h·exp(iω·(t + h/2))·sinc(ωh/2),        α = Σ bₙ,
    θ = Σₙ [Im(bₙ·Σₘ₍ₘ<ₙ₎ bₘ*) + |fₙ|²·(ωh − sin ωh)/ω² − cₙ·h].

These are the two terms after which the Magnus series ends. A thermal state of mean occupation n̄ then gives

    log Λₛₜ = uₛ + uₜ* + (n̄ + 1)·αₛ·αₜ* + n̄·αₛ*·αₜ,        u = iθ − (n̄ + ½)·|α|²,

and an oscillator that must return to its ground state gives uₛ + uₜ* alone. The search uses this as its rough model.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Forward
from qcde.evaluation.fast.accuracy import probe_pulses
from qcde.evaluation.fast.drive import Drive
from qcde.evaluation.fast.generator import Weight
from qcde.evaluation.fast.stepping import Fineness, Stepping, exact_stepping, magnus_stepping
from qcde.physics.operators import Sparse
from qcde.physics.problem import Part, Problem
from qcde.physics.sectors import Sectors
from qcde.pulses.control import channel_names
from qcde.scalar import TIME, Scalar

_ROUNDING = 1e-12
_MOST_STEPS = 100_000


class Oscillator(NamedTuple):
    frequency: float
    occupation: float
    is_traced: bool
    terms: Sequence[tuple[Scalar, Complexes, Complexes]]
    """Each function of time, with its share in f and in c for every sector."""


def as_oscillator(part: Part, sectors: Sectors, count: int) -> Oscillator | None:
    """The part in the form above, if it has that form."""
    size = len(part.populations)
    if part.model.collapse or part.model.loss or len(part.levels) > 1 or size < 3:
        return None
    frequency = 0.0
    terms = []
    for term in part.model.hamiltonian:
        rows, columns, values = sectors.blocks(term, count)
        shares = _ladder_shares(rows, columns, values, size)
        if shares is None:
            return None
        shift, rate, force = shares
        if np.abs(rate - (0 if term.coefficient.variables else rate[0])).max() > _ROUNDING * abs(values).max(initial=0):
            return None
        frequency += 0 if term.coefficient.variables else (rate[0] * term.coefficient.evaluate({})).real
        terms.append((term.coefficient, force, shift))
    ratio = part.populations[1] / part.populations[0]
    return Oscillator(frequency, ratio / (1 - ratio), bool(part.kept.all()), terms)


def _ladder_shares(rows: Array, columns: Array, values: Complexes, size: int) -> Complexes | None:
    """The factors of 1, a†a and a† in each sector, or None if the blocks hold more than these and a."""
    if np.abs(values[:, np.abs(rows - columns) > 1]).max(initial=0) > _ROUNDING * np.abs(values).max(initial=0):
        return None
    bands = np.zeros((len(values), 3, size), complex)
    near = np.abs(rows - columns) <= 1
    bands[:, (rows - columns + 1)[near], np.maximum(rows, columns)[near]] = values[:, near]
    lowering, diagonal, raising = bands.swapaxes(0, 1)
    levels = np.arange(size)
    shift = diagonal[:, :1]
    rate = diagonal[:, 1:2] - diagonal[:, :1]
    wanted = np.stack([lowering[:, 1:2] * levels**0.5, shift + rate * levels, raising[:, 1:2] * levels**0.5], axis=1)
    fits = np.abs(bands - wanted).max() <= _ROUNDING * np.abs(bands).max()
    return np.array([shift[:, 0], rate[:, 0], raising[:, 1]]) if fits else None


class Oscillators:
    """A group of parts, as in `influence`, on the given stepping."""

    def __init__(self, problem: Problem, oscillators: Sequence[Oscillator], stepping: Stepping) -> None:
        functions = dict.fromkeys(function for each in oscillators for function, _, _ in each.terms)
        weights = [weight for each in functions for weight in (Weight(each, "real"), Weight(each, "imag"))]
        self._drive = Drive(problem, [weights], stepping)
        self._forces, self._shifts = _by_weight(oscillators, {each: 2 * at for at, each in enumerate(functions)})
        self._lengths = stepping.durations
        frequencies = np.array([each.frequency for each in oscillators])[:, None, None]
        angles = frequencies * self._lengths
        middles = np.cumsum(self._lengths) - self._lengths / 2
        self._kicks = -1j * self._lengths * np.exp(1j * frequencies * middles) * np.sinc(angles / (2 * math.pi))
        self._loops = self._lengths**2 * _enclosed(angles)
        self._occupations = np.array([each.occupation for each in oscillators])[:, None]
        self._crossing = (self._occupations + 1) * np.array([each.is_traced for each in oscillators])[:, None]
        self.seconds = work.CALL + 2 * work.FUNCTION_VALUE * sum(self._forces.shape) * len(stepping.times)

    @classmethod
    def within(cls, problem: Problem, oscillators: Sequence[Oscillator], tolerance: float) -> Oscillators:
        """On a stepping that is halved until the displacements of harsh pulses stand still."""
        varying = {TIME, *channel_names([control for control in problem.controls if control.filter])}
        if all(
            varying.isdisjoint(function.continuous_variables) for each in oscillators for function, _, _ in each.terms
        ):
            return cls(problem, oscillators, exact_stepping(problem))
        probes = probe_pulses(problem, 2)
        density = 1
        earlier = np.array(np.inf)
        while True:
            group = cls(problem, oscillators, magnus_stepping(problem, Fineness(4, density)))
            latest = np.array(group._paths(probes)[2:])
            # The error falls sixteenfold with each halving.
            if not np.abs(latest - earlier).max() > 15 * tolerance or len(group._lengths) > _MOST_STEPS:
                return group
            density = 2 * density
            earlier = latest

    def __call__(self, samples: Reals, for_gradient: bool) -> Forward:
        with np.errstate(all="ignore"):
            forces, path, ends, phases = self._paths(samples)
            own = 1j * phases - (self._occupations + 0.5) * np.abs(ends) ** 2
            products = ends[..., :, None] * ends[..., None, :].conj()
            crossed = self._crossing[..., None] * products + self._occupations[..., None] * products.conj()
            influence = np.exp(own[..., :, None] + own[..., None, :].conj() + crossed)
        return Forward(influence, lambda slopes: self._pull_back(samples, forces, path, slopes * influence))

    def _paths(self, samples: Reals) -> tuple[Complexes, Complexes, Complexes, Reals]:
        """f in each step and α after it, of shape (pulses, parts, sectors, steps), and then the final α and θ."""
        weights = self._drive.weights(samples)[:, 0]
        shape = (len(samples), len(self._kicks), -1, len(self._lengths))
        forces = _applied(self._forces, weights).reshape(shape)
        steps = forces * self._kicks
        path = np.cumsum(steps, axis=-1)
        phases = np.vecdot(path, steps).imag + np.vecdot(forces, forces * self._loops).real
        return forces, path, path[..., -1], phases - (self._shifts @ (weights @ self._lengths).T).T.reshape(shape[:3])

    def _pull_back(self, samples: Reals, forces: Complexes, path: Complexes, by_logarithm: Complexes) -> Reals:
        """Each `by_x` is such that d(cost) = Re(by_x*·dx)."""
        ends = path[..., -1:]
        sums = by_logarithm.sum(axis=-1, keepdims=True)
        occupations = self._occupations[..., None]
        by_phase = -2 * sums.imag
        by_end = 2 * (self._crossing[..., None] * by_logarithm.conj() + occupations * by_logarithm) @ ends
        by_end -= 4 * (occupations + 0.5) * sums.real * ends
        before_less_after = 2 * path - forces * self._kicks - ends
        by_force = (
            self._kicks.conj() * (by_end + 1j * by_phase * before_less_after) + 2 * by_phase * self._loops * forces
        )
        by_weight = _applied(self._forces.conj().T, by_force.reshape(len(samples), -1, len(self._lengths))).real
        by_weight -= _applied(self._shifts.T, by_phase.reshape(len(samples), -1, 1)) * self._lengths
        return self._drive.pull_back(samples, by_weight[:, None, None])[:, 0, 0]


def _by_weight(oscillators: Sequence[Oscillator], columns: Mapping[Scalar, int]) -> tuple[Sparse, Sparse]:
    """The share of each function's real and imaginary part in f and in c, with a row for each oscillator and sector."""
    entries = [
        (at * len(forces) + sector, columns[function] + part, force * 1j**part, (shift * 1j**part).real)
        for at, each in enumerate(oscillators)
        for function, forces, shifts in each.terms
        for sector, (force, shift) in enumerate(zip(forces, shifts, strict=True))
        for part in (0, 1)
    ]
    rows, places, in_force, in_shift = zip(*entries, strict=True)
    return sparse.csr_array((in_force, (rows, places))), sparse.csr_array((in_shift, (rows, places)))


def _applied(matrix: Sparse, batch: Array) -> Array:
    """A sparse matrix times each matrix of a batch."""
    flat = matrix @ batch.swapaxes(0, 1).reshape(batch.shape[1], -1)
    return flat.reshape(len(flat), len(batch), -1).swapaxes(0, 1)


def _enclosed(angles: Reals) -> Reals:
    """(x − sin x)/x², by its series where the difference would cancel."""
    is_small = np.abs(angles) < 0.02
    large = np.where(is_small, 1, angles)
    return np.where(is_small, angles / 6 - angles**3 / 120 + angles**5 / 5040, (large - np.sin(large)) / large**2)
