"""Filter functions from QuTiP's evolution, and the errors that spectra make with them.

With N = ∂H/∂β, U the evolution without noise or decay, P the projector on the d initial states and Q = 1 − P:

    A(f) = ∫ exp(2πift)·U†·N·U dt
    K(f) = (‖PAP‖² − |Tr PAP|²/d)/(d + 1) + ‖QAP‖²/d
    error = ∫₀^∞ S(f)·(K(f) + K(−f))/2 df

The integrand of A is a polynomial on each of many panels, and its Fourier transform is taken exactly (Filon's
method). What the frequencies above the last leave to the filter function is known from Parseval's theorem.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from qcde.arrays import Complexes, Reals
from qcde.evaluation.reference import evolution
from qcde.physics.fidelity import Score
from qcde.physics.problem import Member, Operator, Problem, Target
from qcde.physics.spectra import Spectrum, by_quantity
from qcde.progress import tracked
from qcde.scalar import TIME

_POINTS = 8
_UNRESOLVED = 1e-6
"""The share of an integrand's square that may lie in the two highest degrees. Far less lies beyond them."""
_MOST_PANELS = 200_000
_MOST_ROUNDS = 12
_ACCURACY = 2e-6
_FIRST_CYCLES = 64
_MOST_CYCLES_A_PANEL = 128
_MOST_PHASES = 1 << 20


class Trajectory(NamedTuple):
    """A member's closed evolution at the Gauss nodes of some panels."""

    times: Reals
    weights: Reals
    propagators: Complexes
    """U at each node, and last at the end of the padding."""


def trajectory(problem: Problem, member: Member, samples: Reals, edges: Reals, points: int) -> Trajectory:
    places, shares = legendre.leggauss(points)
    halves = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + halves * (1 + places)).ravel()
    stops, back = np.unique(np.append(times, edges[-1]), return_inverse=True)
    identity = np.eye(problem.dimension, dtype=complex)
    evolved = evolution.evolve(problem, member.model.closed(), samples, identity, stops, tolerance=1e-11)
    return Trajectory(times, (halves * shares).ravel(), np.array(list(evolved))[back])


def error_amplitudes(problem: Problem, member: Member, samples: Reals, path: Trajectory, noise: Operator) -> Reals:
    """At each node a real vector e(t) for which a kick exp(−iεN) there costs ε²·|e|²."""
    target = member.target
    propagators = path.propagators[:-1]
    kets = propagators @ target.kets.reshape(problem.dimension, -1)
    kicked = np.zeros_like(kets)
    values = problem.schedule(samples, member.model).at(path.times)
    with np.errstate(all="ignore"):
        for term in noise:
            factor = np.broadcast_to(term.coefficient.evaluate(values), path.times.shape)
            # At the tip of abs, or of a square root under relative noise, the noise has no first-order effect.
            kicked += np.where(np.isnan(factor), 0, factor)[:, None, None] * (term.matrix.toarray() @ kets)
        errors = _harmful(target, (propagators.conj().mT @ kicked).reshape(len(kets), *target.inputs.shape))
        # Noise that only moves a phase that is forgiven leaves rounding errors, which no polynomial would fit.
        if np.abs(errors).max() < 1e-8 * np.abs(kicked).max():
            errors[:] = 0
    return np.ascontiguousarray(errors).reshape(len(kets), -1).view(float)


def _harmful(target: Target, changes: Complexes) -> Complexes:
    """Of changes to the initial states, of shape (times, dimension, environment, d), the part that is an error."""
    inputs = target.inputs
    d = target.size
    overlaps = np.einsum("nfa,tnej->tfaej", inputs.conj(), changes, optimize=True)
    if target.gate is None:
        return (changes - np.einsum("nfj,tfjej->tnej", inputs, overlaps, optimize=True)) / math.sqrt(d)
    inside = np.einsum("nfa,tfaej->tnej", inputs, overlaps, optimize=True)
    phase = np.einsum("nfj,tfe->tnej", inputs, np.einsum("tfjej->tfe", overlaps) / d, optimize=True)
    return (changes - inside) / math.sqrt(d) + (inside - phase) / math.sqrt(d + 1)


class FilterFunction:
    """(K(f) + K(−f))/2, from the error amplitudes at the nodes of the panels between `edges`."""

    def __init__(self, edges: Reals, amplitudes: Reals) -> None:
        self.span = edges[-1] - edges[0]
        self._widths = np.diff(edges)
        self._centres = (edges[1:] + edges[:-1]) / 2
        places, shares = legendre.leggauss(_POINTS)
        to_series = (legendre.legvander(places, _POINTS - 1) * shares[:, None] * (np.arange(_POINTS) + 0.5)).T
        self._series = to_series @ _compressed(amplitudes).reshape(len(self._widths), _POINTS, -1)
        self.squares = (self._series**2).sum(axis=2) * self._widths[:, None] / (2 * np.arange(_POINTS) + 1)
        """∫ |e|² dt, by panel and Legendre degree."""

    def __call__(self, frequencies: Reals) -> Reals:
        parts = np.array_split(frequencies, 1 + len(frequencies) * len(self._widths) // _MOST_PHASES)
        return np.concatenate([self._at(part) for part in tracked("integrating a filter function", parts)])

    def _at(self, frequencies: Reals) -> Reals:
        degrees = np.arange(_POINTS)
        count = self._series.shape[2]
        kinds = np.rint(1e9 * np.log(self._widths))
        transform = np.zeros((len(frequencies), 1, count), complex)
        for own in (kinds == kind for kind in np.unique(kinds)):
            width = self._widths[own][0]
            angles = np.outer(math.tau * frequencies, self._centres[own])
            series = self._series[own].reshape(angles.shape[1], -1)
            sums = (np.cos(angles) @ series + 1j * (np.sin(angles) @ series)).reshape(-1, _POINTS, count)
            shapes = width * 1j**degrees * spherical_jn(degrees, np.pi * width * frequencies[:, None])
            transform += shapes[:, None] @ sums
        return (transform.real**2 + transform.imag**2).sum(axis=(1, 2))

    def error(self, spectrum: Spectrum) -> float:
        """The integral with the spectrum, octave by octave until what is left is known well enough."""
        low, high = spectrum.band
        if not self.squares.sum() < math.inf:
            return math.nan
        if (high - low) * self.span <= 4 * _FIRST_CYCLES:
            return self._between(spectrum, 0, math.inf)
        done = 0
        cycles = _FIRST_CYCLES + math.ceil(2 * low * self.span)
        below = 0.0
        beyond = self.squares.sum() / 2
        earlier = math.inf
        while True:
            below += self._between(spectrum, done / self.span, cycles / self.span)
            if cycles >= high * self.span:
                return below
            beyond -= self((np.arange(2 * done, 2 * cycles) + 0.5) / (2 * self.span)).sum() / (2 * self.span)
            tail = spectrum.tail_level(cycles / self.span) * max(beyond, 0)
            # A spectrum that ends somewhere may have a peak on the way there, which no agreement below it rules out.
            doubt = min(tail, abs(below + tail - earlier)) if high == math.inf else tail
            if doubt <= _ACCURACY * (below + tail) or cycles > _MOST_CYCLES_A_PANEL * max(len(self._widths), 16):
                return below + tail
            done = cycles
            cycles = 2 * cycles
            earlier = below + tail

    def _between(self, spectrum: Spectrum, low: float, high: float) -> float:
        frequencies, variances = spectrum.lines(low, high, 1.5 / self.span)
        return float(variances @ self(frequencies)) if len(frequencies) else 0.0


def _compressed(vectors: Reals) -> Reals:
    """The rows in as few coordinates as keep their scalar products."""
    vectors = vectors[:, vectors.any(axis=0)]
    if not vectors.size or not np.isfinite(vectors).all():
        return np.full((len(vectors), 1), np.nan if vectors.size else 0.0)
    _, strengths, directions = np.linalg.svd(np.linalg.qr(vectors, mode="r"), full_matrices=False)
    return vectors @ directions[strengths >= 1e-10 * strengths[0]].T


def filter_functions(problem: Problem, member: Member, samples: Reals) -> tuple[Reals, list[FilterFunction]]:
    """The edges of panels that resolve the evolution, and the filter function of each of the problem's spectra."""
    groups = by_quantity(problem.spectra)
    edges = _first_edges(problem, member)
    operators = [problem.noise_operator(own[0], member) for own in groups]
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        path = trajectory(problem, member, samples, edges, _POINTS)
        functions = [
            FilterFunction(edges, error_amplitudes(problem, member, samples, path, each)) for each in operators
        ]
        cuts = np.max([_cuts(each, np.diff(edges)) for each in functions], axis=0)
        if cuts.max() == 1 or cuts.sum() > _MOST_PANELS or not rounds_left:
            break
        edges = _cut(edges, cuts)
    by_noise = {each: function for own, function in zip(groups, functions, strict=True) for each in own}
    return edges, [by_noise[each] for each in problem.spectra]


def _first_edges(problem: Problem, member: Member) -> Reals:
    """No feature of H may fit between two nodes: neither the edge of a quick line, nor a narrow function of `t`."""
    grid = problem.grid
    edges = problem.schedule().breaks()
    scale = min((control.filter.time_scale for control in problem.controls if control.filter), default=math.inf)
    if 16 * scale < grid.dt:
        near = np.add.outer(grid.edges, scale * np.array([-6, 6])).ravel()
        edges = np.union1d(edges, near[(edges[0] < near) & (near < edges[-1])])
    has_time = any(TIME in term.coefficient.variables for term in member.model.hamiltonian)
    longest = grid.duration * evolution.LONGEST_STEP if has_time else max(grid.dt, grid.padding / 16)
    return _cut(edges, np.ceil(np.diff(edges) / longest * (1 - 1e-9)).astype(int))


def _cuts(function: FilterFunction, widths: Reals) -> Reals:
    """Into how many parts each panel should be cut. The square of the two highest degrees goes as the width¹²."""
    allowed = _UNRESOLVED * function.squares.sum() * np.maximum(widths / function.span, 1 / len(widths))
    if not allowed.min() > 0:
        return np.ones(len(widths), int)
    excess = function.squares[:, -2:].sum(axis=1) / allowed
    return np.where(excess > 1, np.ceil(1.3 * excess ** (1 / 12)), 1).astype(int)


def _cut(edges: Reals, counts: Reals) -> Reals:
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, edges)


def with_spectra(problem: Problem, samples: Reals, score: Score) -> Score:
    """The score of a pulse, from its score without the spectra."""
    errors = []
    for member in tracked("integrating the noise spectra", problem.members):
        pairs = zip(filter_functions(problem, member, samples)[1], problem.spectra, strict=True)
        errors.append([function.error(noise.spectrum) for function, noise in pairs])
    return score.with_spectra(problem, np.array(errors))
