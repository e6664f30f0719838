"""A rotating frame in which H is constant, or as slow as it can be. Nothing is approximated.

For a diagonal G, the state exp(iGt)·ψ evolves under

    H' = exp(iGt)·(H − G)·exp(−iGt),

so the entry jk of a term that oscillates as exp(iνt) then oscillates at ν + G_j − G_k. G gives each level of each
subsystem an energy ε, and asking that an entry stand still is one linear equation in these. The entries that stand
still as written come first, and then the tones, the strongest first, as far as their equations agree with the earlier
ones. What freedom is left makes the diagonal of H − G as small as it can be.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Reals
from qcde.physics.operators import Operator, Sparse, Term, as_qobj
from qcde.pulses.control import Control
from qcde.scalar import ONE, TIME, Call, Constant, Scalar, Variable, call, substituted

_ROUNDING = 1e-12
"""Frequencies that differ by less than this share of the largest are one."""
_CANCELLED = 1e-14


class Harmonic(NamedTuple):
    """factor·amplitude·exp(i·frequency·t). The amplitude holds `t` only if it is no sum of harmonics."""

    frequency: float
    factor: complex
    amplitude: Scalar


def harmonics(function: Scalar) -> list[Harmonic]:
    """The function as a sum."""
    if isinstance(function, Constant):
        return [Harmonic(0.0, function.value, ONE)]
    whole = [Harmonic(0.0, 1, function)]
    if TIME not in function.variables or not isinstance(function, Call):
        return whole
    first = function.arguments[0]
    last = function.arguments[-1]
    match function.function:
        case "add":
            return harmonics(first) + harmonics(last)
        case "multiply":
            pairs = itertools.product(harmonics(first), harmonics(last))
            return [
                Harmonic(a.frequency + b.frequency, a.factor * b.factor, a.amplitude * b.amplitude) for a, b in pairs
            ]
        case "divide" if TIME not in last.variables:
            return harmonics(first * (1 / last))
        case "conj":
            return [Harmonic(-nu, factor.conjugate(), _conjugate(each)) for nu, factor, each in harmonics(first)]
        case "real" | "imag":
            half = first * (0.5 if function.function == "real" else -0.5j)
            return harmonics(half + call("conj", half))
        case "exp" | "cos" | "sin" if isinstance(rate := first.derivative(TIME), Constant):
            return _oscillation(function.function, first, complex(rate.value)) or whole
    return whole


def _oscillation(name: str, argument: Scalar, rate: complex) -> list[Harmonic]:
    """Empty if the function grows or decays."""
    if name == "exp":
        start = harmonics(call("exp", substituted(argument, {TIME: 0.0})))
        return [] if rate.real else [each._replace(frequency=rate.imag) for each in start]
    rising = call("exp", 1j * argument)
    falling = call("exp", -1j * argument)
    return [] if rate.imag else harmonics((rising + falling) / 2 if name == "cos" else (rising - falling) / 2j)


def _conjugate(function: Scalar) -> Scalar:
    if isinstance(function, Call) and function.function == "conj":
        return function.arguments[0]
    return function if isinstance(function, Variable) else call("conj", function)


def slow_frame(
    hamiltonian: Operator,
    levels: Mapping[str, int],
    controls: Sequence[Control],
    jumps: Sequence[Operator] = (),
    constant: Sequence[Sparse] = (),
) -> Reals:
    """The diagonal of G. The `constant` operators do not turn in its frame, and the `jumps` only gain a phase."""
    occupied = _level_table(levels)
    tones = _by_harmonic(hamiltonian)
    energies = tones[0, ONE].diagonal().real if (0, ONE) in tones else np.zeros(occupied.shape[0])
    equations = _Equations(occupied)
    for matrix in (*constant, *(matrix for (frequency, _), matrix in tones.items() if not frequency)):
        equations.stand_still(*matrix.nonzero())
    for jump in jumps:
        for (frequency, _), matrix in _by_harmonic(jump).items():
            if not frequency:
                equations.turn_together(*matrix.nonzero())
    for frequency, matrix in _strongest_first(tones, controls):
        rows, columns = matrix.nonzero()
        order = np.argsort(np.abs(frequency + energies[rows] - energies[columns]), kind="stable")
        equations.stand_still(rows[order], columns[order], frequency)
    frame = equations.nearest(energies)
    return min(frame - frame[0], np.zeros(len(frame)), key=partial(_work, tones, energies))


def _work(tones: Mapping[tuple[float, Scalar], Sparse], energies: Reals, frame: Reals) -> float:
    """Roughly what it takes to integrate in a frame. Counter-rotating terms can make the one as written the best."""
    rates = [np.zeros(1)]
    for (frequency, _), matrix in tones.items():
        rows, columns = matrix.nonzero()
        rates.append(np.abs(frequency + frame[rows] - frame[columns]))
    distinct = np.unique(np.concatenate(rates))
    moving = np.count_nonzero(np.diff(distinct) > 1e-9 * (distinct[-1] + np.abs(frame).max()))
    return float(np.ptp(energies - frame) + distinct[-1]) * (1 + 2 * moving) ** 0.5 if moving else 0.0


def _level_table(levels: Mapping[str, int]) -> Sparse:
    """For each basis state, 1 in the column of the level that each subsystem is in."""
    shape = tuple(levels.values())
    columns = np.indices(shape).reshape(len(shape), -1).T + np.cumsum([0, *shape[:-1]])
    starts = np.arange(len(columns) + 1) * len(shape)
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), shape=(len(columns), sum(shape)))


def _by_harmonic(operator: Operator) -> dict[tuple[float, Scalar], Sparse]:
    """The matrix of each frequency and amplitude."""
    pieces: dict[tuple[float, Scalar], list[Sparse]] = {}
    for term in operator:
        for frequency, factor, amplitude in harmonics(term.coefficient):
            pieces.setdefault((frequency, amplitude), []).append(factor * term.matrix)
    return {key: _summed(matrices) for key, matrices in pieces.items()}


def _summed(matrices: Sequence[Sparse]) -> Sparse:
    """Without the entries that cancel, as the counter-rotating ones of I·X + Q·Y do."""
    total = sparse.csr_matrix(sum(matrices[1:], matrices[0]), dtype=complex, copy=True)
    if len(matrices) > 1:
        total = total.multiply(abs(total) > _CANCELLED * sum(map(abs, matrices))).tocsr()
    total.eliminate_zeros()
    return total


def _strongest_first(
    tones: Mapping[tuple[float, Scalar], Sparse], controls: Sequence[Control]
) -> Iterator[tuple[float, Sparse]]:
    """For each frequency ν above 0, the entries that oscillate at it. Those at −ν are their mirror images."""
    largest = {channel: max(-each.low, each.high) for each in controls for channel in each.channels}
    strengths: dict[float, Sparse] = {}
    for (frequency, amplitude), matrix in tones.items():
        if frequency > 0:
            with np.errstate(all="ignore"):
                size = abs(amplitude.evaluate({name: np.float64(largest.get(name, 1)) for name in amplitude.variables}))
            strengths[frequency] = strengths.get(frequency, 0) + (size if 0 < size < math.inf else 1) * abs(matrix)
    yield from sorted(strengths.items(), key=lambda each: -each[1].sum())


class _Equations:
    """Linear equations in the energies ε, of which each is kept if it is independent of the earlier ones."""

    def __init__(self, occupied: Sparse) -> None:
        self._occupied = occupied
        self._labels = occupied @ np.random.default_rng(0).integers(2**44, size=occupied.shape[1]).astype(float)
        """Entries whose states differ alike have the same equation, and the same difference of these numbers."""
        self._rows = np.zeros((0, occupied.shape[1]))
        """Orthonormal."""
        self._values = np.zeros(0)

    def stand_still(self, rows: Array, columns: Array, frequency: float = 0.0) -> None:
        for step in self._steps(rows, columns):
            self._add(step, -frequency)

    def turn_together(self, rows: Array, columns: Array) -> None:
        steps = self._steps(rows, columns)
        for step in steps[1:]:
            self._add(step - steps[0], 0.0)

    def nearest(self, energies: Reals) -> Reals:
        """The diagonal of the G that solves them and is nearest to these energies."""
        solution = self._values @ self._rows
        free = np.linalg.eigh(self._rows.T @ self._rows)[1][:, : len(solution) - len(self._rows)]
        frame = self._occupied @ solution
        ways = self._occupied @ free
        return frame + ways @ np.linalg.lstsq(ways, energies - frame, rcond=1e-9)[0]

    def _steps(self, rows: Array, columns: Array) -> Reals:
        first = np.sort(np.unique(self._labels[rows] - self._labels[columns], return_index=True)[1])
        return (self._occupied[rows[first]] - self._occupied[columns[first]]).toarray()

    def _add(self, row: Reals, value: float) -> None:
        shares = self._rows @ row
        rest = row - shares @ self._rows
        if (size := np.linalg.norm(rest)) > 1e-8:
            self._rows = np.vstack([self._rows, rest / size])
            self._values = np.append(self._values, (value - shares @ self._values) / size)


def rotated(operator: Operator, frame: Reals, up_to_phase: bool = False) -> Operator:
    """exp(iGt)·operator·exp(−iGt). With `up_to_phase`, as for a jump operator, its first entry does not turn."""
    if not operator:
        return ()
    levels = dict(zip(map(str, itertools.count()), operator[0].operator.dims[0], strict=False))
    tones = {key: matrix.tocoo() for key, matrix in _by_harmonic(operator).items() if matrix.nnz}
    largest = max([np.abs(frame).max(), *(abs(frequency) for frequency, _ in tones)])
    quantum = 2.0 ** math.frexp(_ROUNDING * largest)[1]
    pieces: dict[Scalar, list[Sparse]] = {}
    common = None if up_to_phase else 0.0
    for (frequency, amplitude), entries in tones.items():
        rates = frequency + (frame[entries.row] - frame[entries.col])
        common = rates[0] if common is None else common
        rates = np.round((rates - common) / quantum) * quantum
        for rate in np.unique(rates):
            own = sparse.csr_matrix((entries.data * (rates == rate), (entries.row, entries.col)), shape=entries.shape)
            for function, factor in _oscillating(amplitude, rate):
                pieces.setdefault(function, []).append(factor * own)
    matrices = {function: _summed(pieces[function]) for function in sorted(pieces, key=lambda each: each != ONE)}
    return tuple(Term(function, as_qobj(each, levels)) for function, each in matrices.items() if each.nnz) or operator


def _oscillating(amplitude: Scalar, rate: float) -> list[tuple[Scalar, complex]]:
    """amplitude·exp(i·rate·t), in the form that a user would give it: a term and its adjoint share one function."""
    if not rate:
        slopes = {name: amplitude.derivative(name) for name in sorted(amplitude.variables)}
        if not all(isinstance(slope, Constant) for slope in slopes.values()) or not _is_smooth(amplitude):
            return [(amplitude, 1)]
        linear = [(Variable(name), slope.evaluate({})) for name, slope in slopes.items()]
        return [(ONE, amplitude.evaluate(dict.fromkeys(slopes, 0.0))), *linear]
    is_conjugate = isinstance(amplitude, Call) and amplitude.function == "conj"
    if is_conjugate or (rate > 0 and _conjugate(amplitude) == amplitude):
        return [(call("conj", _conjugate(amplitude) * call("exp", -1j * rate * Variable(TIME))), 1)]
    return [(amplitude * call("exp", 1j * rate * Variable(TIME)), 1)]


def _is_smooth(function: Scalar) -> bool:
    """A staircase has the derivative 0, and is no constant."""
    return all(isinstance(node, Call | Constant | Variable) for node in function.walk())


def rotated_hamiltonian(hamiltonian: Operator, frame: Reals) -> Operator:
    """exp(iGt)·(H − G)·exp(−iGt)."""
    like = hamiltonian[0].operator
    shift = Term(ONE, type(like)(sparse.diags(-frame + 0j, format="csr"), dims=like.dims))
    return rotated((*hamiltonian, shift), frame)
