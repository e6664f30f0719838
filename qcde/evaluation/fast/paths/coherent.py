"""A readout on the cheap: for each initial state, the resonator as one coherent amplitude α.

The eigenstates of the idle H that L† leads to, one from the other, are the *branch* |n⟩ of an initial state. A coherent
state on it has N = |α|² photons, and with ⟨·⟩ the mean over Poisson's distribution of n,

    dα/dt = −λ(N)·α − i·⟨1|H(t) − H_idle|0⟩,          λ(N) = ⟨i·(Eₙ₊₁ − Eₙ) + (γₙ₊₁ − γₙ)/2⟩,

where γₙ is the rate of jumps from |n⟩ to |n − 1⟩. So the dispersive shift and the Kerr effect are in it to all orders.
An operator has the value ⟨Oₙₙ⟩ + α·O₀₁ + α*·O₁₀. What happens off the branch is left to the full model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Forward
from qcde.evaluation.fast.drive import Drive
from qcde.evaluation.fast.generator import Weight
from qcde.evaluation.fast.paths.expectations import PathModel
from qcde.evaluation.fast.paths.quadrature import Nodes
from qcde.evaluation.fast.stepping import Fineness, Stepping, magnus_stepping
from qcde.jit.compiling import kernel, subroutine
from qcde.physics.dressing import at_idle, eigenblocks
from qcde.physics.operators import Sparse, idle_point
from qcde.physics.problem import Member, Problem
from qcde.scalar import TIME

_SPACING = 0.05
"""Photons between the entries of a table."""
_STEP_ANGLE = 0.03
_MOST_STEPS = 20_000
_FEWEST_STATES = 4
_LIKENESS = 0.9
"""The share of a matrix element's square that must be that of a harmonic oscillator."""


class _Branch(NamedTuple):
    tables: Complexes
    """Against N: λ, and then ⟨Oₙₙ⟩ for each watched operator."""
    off_diagonal: Complexes
    """O₀₁ and O₁₀, of shape (2, operators)."""
    forces: Complexes
    """−i·⟨1|M|0⟩ for each term of H that changes."""
    leaving: float
    """The rate of jumps out of |0⟩."""


def coherent_amplitudes(problem: Problem) -> PathModel | None:
    """None unless the signal is that of a resonator, which alone is driven, in a frame in which it turns slowly."""
    branches = [_branch(problem, member, at) for member in problem.members for at in range(member.target.size)]
    found = [each for each in branches if each]
    if len(found) < len(branches) or len({len(each.forces) for each in found}) > 1 or not len(found[0].forces):
        return None
    density = math.ceil(max(abs(each.tables[0, 0]) for each in found) * problem.grid.dt / _STEP_ANGLE) + 1
    if density * problem.grid.samples > _MOST_STEPS:
        return None
    return _Amplitudes(problem, found, magnus_stepping(problem, Fineness(2, density))).model()


def _branch(problem: Problem, member: Member, state: int) -> _Branch | None:
    model = member.model
    size = problem.dimension
    jumps = (*model.collapse, *model.loss)
    if member.target.inputs.shape[1] > 1 or any(term.coefficient.variables for each in jumps for term in each):
        return None
    idle = at_idle(model.hamiltonian, problem.controls, size)
    kets = _branch_states(idle, member.watched[0], member.target.inputs[:, 0, state])
    if kets.shape[1] < _FEWEST_STATES:
        return None

    def within(matrix: Sparse) -> Complexes:
        return kets.conj().T @ (matrix @ kets)

    changing = [term.matrix for term in model.hamiltonian if term.coefficient.variables]
    for matrix in changing:
        own = within(matrix)[:3, :2]
        if (np.abs(own[[1, 0, 2], [0, 1, 1]]) ** 2).sum() < _LIKENESS * np.linalg.norm(matrix @ kets[:, :2]) ** 2:
            return None
    matrices = [at_idle(each, problem.controls, size) for each in jumps]
    rates = sum((np.abs(within(each).diagonal(1)) ** 2 for each in matrices), np.zeros(kets.shape[1] - 1))
    poles = 1j * np.diff(within(idle).diagonal().real) + np.diff(rates, prepend=0) / 2
    operators = np.array([within(each) for each in member.watched])
    series = np.vstack([poles, operators.diagonal(axis1=1, axis2=2)[:, :-1]])
    leaving = sum(np.linalg.norm(each @ kets[:, 0]) ** 2 - abs(within(each)[0, 0]) ** 2 for each in matrices)
    forces = np.array([-1j * within(each)[1, 0] for each in changing])
    return _Branch(_poisson_means(series), operators[:, [0, 1], [1, 0]].T, forces, float(leaving))


def _branch_states(idle: Sparse, signal: Sparse, start: Complexes) -> Complexes:
    """The branch as columns, as far as it is like an oscillator's. Its top is dropped, which the truncation bends."""
    blocks = list(eigenblocks(idle, np.arange(len(start))))
    order = np.argsort(np.concatenate([indices for indices, _, _ in blocks]))
    vectors = sparse.block_diag([each for _, _, each in blocks], "csr")[order]
    kets: list[Complexes] = []
    sizes: list[float] = []
    while len(kets) < len(start):
        overlaps = vectors.conj().T @ start
        best = int(np.argmax(np.abs(overlaps)))
        sizes.append(abs(overlaps[best]) ** 2)
        expected = len(kets) * sizes[1] if kets else 1
        if not _LIKENESS**4 * expected < sizes[-1] < expected / _LIKENESS**4:
            break
        kets.append(vectors @ np.eye(1, len(start), best)[0] * overlaps[best] / abs(overlaps[best]))
        start = signal.conj().T @ kets[-1]
    return np.reshape(kets[:-1], (-1, len(start))).T


def _poisson_means(series: Complexes) -> Complexes:
    """Of sequences in n, against N. Past its end a sequence goes on along a straight line."""
    count = series.shape[1]
    longer = np.hstack([series, series[:, -1:] + (series[:, -1:] - series[:, -2:-1]) * np.arange(1, 2 * count + 20)])
    levels = np.arange(longer.shape[1])[:, None]
    photons = _SPACING * np.arange(count / _SPACING)
    return longer @ np.exp(xlogy(levels, photons) - photons - gammaln(levels + 1))


class _Amplitudes:
    def __init__(self, problem: Problem, branches: list[_Branch], stepping: Stepping) -> None:
        functions = [
            [term.coefficient for term in each.model.hamiltonian if term.coefficient.variables]
            for each in problem.members
        ]
        idle = idle_point(problem.controls) | {TIME: 0.0}
        resting = [[each - complex(each.evaluate(idle)) for each in own] for own in functions]
        weights = [[Weight(each, part) for each in own for part in ("real", "imag")] for own in resting]
        shape = (len(problem.members), problem.members[0].target.size)
        length = min(each.tables.shape[1] for each in branches)
        self._drive = Drive(problem, weights, stepping)
        self._lengths = stepping.durations
        self._tables = np.array([each.tables[:, :length] for each in branches])
        self._poles = np.ascontiguousarray(self._tables[:, 0])
        self._forces = np.reshape([np.kron(each.forces, [1, 1j]) for each in branches], (*shape, -1))
        self._lowering, self._raising = np.array([each.off_diagonal for each in branches]).swapaxes(0, 1)[..., None]
        # Only the projectors on the starting states, which follow the signal, count the jumps out of the branch.
        times = np.append(0, np.cumsum(self._lengths))
        self._survival = np.ones((len(branches), self._tables.shape[1] - 1, len(times)))
        self._survival[:, 1:3] = np.exp(-np.outer([each.leaving for each in branches], times))[:, None]
        self._shape = shape

    def model(self) -> PathModel:
        weights = np.convolve(self._lengths, [1, 1])
        nodes = Nodes(weights / weights.sum(), sparse.identity(len(weights), format="csr"))
        numbers = self._survival.size
        seconds = 4 * work.FUNCTION_VALUE * numbers + 25 * work.CALL
        return PathModel(self._follow, nodes, 10 * numbers, seconds, seconds)

    def _follow(self, samples: Reals, for_gradient: bool) -> Forward:
        forces = (self._forces @ self._drive.weights(samples)).reshape(len(samples), len(self._poles), -1)
        failed = ~np.isfinite(forces).all(axis=(1, 2))
        forces[failed] = 0
        amplitudes = _evolve(forces, self._lengths, self._poles)[:, :, None]
        places = np.abs(amplitudes) ** 2 / _SPACING
        index: Array = places.clip(0, self._tables.shape[2] - 2).astype(int)
        low, high = (np.take_along_axis(self._tables[None, :, 1:], index + step, axis=3) for step in (0, 1))
        paths = self._survival * (low + (high - low) * (places - index))
        paths += self._lowering * amplitudes + self._raising * amplitudes.conj()
        paths[failed] = np.nan

        def backward(cotangent: Complexes) -> Reals:
            cotangent = cotangent.reshape(paths.shape)
            by_photons = (cotangent.conj() * self._survival * (high - low)).real / _SPACING
            sources = 2 * by_photons * amplitudes + self._lowering.conj() * cotangent + self._raising * cotangent.conj()
            by_force = _pull_back(forces, self._lengths, self._poles, amplitudes[:, :, 0].copy(), sources.sum(axis=2))
            by_weight = (self._forces.conj().mT @ by_force.reshape(len(samples), *self._shape, -1)).real
            return self._drive.pull_back(samples, by_weight[:, :, None]).sum(axis=(1, 2))

        return Forward(paths.reshape(len(samples), *self._shape, *paths.shape[2:]), backward)


@subroutine
def _turn(amplitude: complex, time: float, poles: Complexes) -> tuple[complex, complex]:
    """exp(−λ·time), and the derivative of its logarithm by N. Past the end of its table λ stands still."""
    place = (amplitude.real**2 + amplitude.imag**2) / _SPACING
    if not place < len(poles) - 1:
        return np.exp(-time * poles[-1]), 0j
    index = int(place)
    rise = poles[index + 1] - poles[index]
    return np.exp(-time * (poles[index] + rise * (place - index))), -time * rise / _SPACING


@kernel
def _evolve(forces: Complexes, lengths: Reals, poles: Complexes) -> Complexes:
    """Each step is half a turn, the kick of the force, and half a turn, which is right to second order."""
    amplitudes = np.zeros((forces.shape[0], forces.shape[1], len(lengths) + 1), np.complex128)
    for pulse in range(forces.shape[0]):
        for branch in range(forces.shape[1]):
            amplitude = 0j
            for step in range(len(lengths)):
                amplitude *= _turn(amplitude, lengths[step] / 2, poles[branch])[0]
                amplitude += lengths[step] * forces[pulse, branch, step]
                amplitude *= _turn(amplitude, lengths[step] / 2, poles[branch])[0]
                amplitudes[pulse, branch, step + 1] = amplitude
    return amplitudes


@subroutine
def _turned_back(cotangent: complex, before: complex, factor: complex, slope: complex) -> complex:
    return factor.conjugate() * cotangent + 2 * before * (cotangent.conjugate() * before * factor * slope).real


@kernel
def _pull_back(
    forces: Complexes, lengths: Reals, poles: Complexes, amplitudes: Complexes, sources: Complexes
) -> Complexes:
    """From the cotangent of the amplitudes to that of the forces."""
    by_force = np.empty_like(forces)
    for pulse in range(forces.shape[0]):
        for branch in range(forces.shape[1]):
            cotangent = 0j
            for step in range(len(lengths) - 1, -1, -1):
                before = amplitudes[pulse, branch, step]
                factor, slope = _turn(before, lengths[step] / 2, poles[branch])
                kicked = before * factor + lengths[step] * forces[pulse, branch, step]
                later_factor, later_slope = _turn(kicked, lengths[step] / 2, poles[branch])
                cotangent = _turned_back(
                    cotangent + sources[pulse, branch, step + 1], kicked, later_factor, later_slope
                )
                by_force[pulse, branch, step] = lengths[step] * cotangent
                cotangent = _turned_back(cotangent, before, factor, slope)
    return by_force
