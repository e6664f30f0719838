"""The generator G of dψ/dt = −i·G·ψ, as a constant plus real functions times sparse matrices.

For a closed or merely lossy system ψ is a state, and G is the effective Hamiltonian K = H − (i/2)·Σ L†·L. With
collapse operators ψ is a density matrix, read row by row, and G is the Lindblad generator

    G = K ⊗ 1 − 1 ⊗ K* + i·Σ L ⊗ L*,

whose last sum leaves out the operators of loss. The matrices of all members are built together, as lists of entries,
since an ensemble may have hundreds of members and SciPy takes longer to make a small matrix than to use it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes
from qcde.physics.operators import Operator, Sparse
from qcde.physics.problem import Model
from qcde.scalar import ONE, ZERO, Call, Constant, Scalar, Variable, call

_ROUNDING = 1e-15
"""An entry below this share of its matrix is dropped: what cancels only to rounding would join separate blocks."""


class Weight(NamedTuple):
    """The real or the imaginary part of a function of the channels and of time."""

    function: Scalar
    part: Literal["real", "imag"]


CONSTANT = Weight(ONE, "real")


class Generator(NamedTuple):
    """The entries that are not zero in some member, in order of term, row and column. Term 0 is the constant."""

    weights: list[tuple[Weight, ...]]
    """Of each member, all of one length. Weights that are plain channels come first, in the order of the channels."""
    terms: Array
    rows: Array
    columns: Array
    values: Complexes
    """Of shape (members, entries)."""


class _Stack(NamedTuple):
    """Many sparse matrices. Entries at one place add up."""

    matrices: Array
    rows: Array
    columns: Array
    values: Complexes


def build_generator(models: Sequence[Model], channels: Sequence[str], dimension: int) -> Generator:
    """The generator of each of the models, on one pattern."""
    numbers: dict[tuple[int, Weight], int] = {}

    def stack(pieces: list[tuple[int, Scalar, Sparse]], size: int) -> _Stack:
        """For each member and weight a matrix M, such that Σ weight·M = Σ function·matrix."""
        shares = [
            (numbers.setdefault((member, weight), len(numbers)), share, matrix)
            for member, function, matrix in pieces
            for weight, share in _split(function, tuple(channels))
        ]
        return _summed([_scaled_matrices(shares)], size)

    each = list(enumerate(models))
    energy = stack([(k, term.coefficient, term.matrix) for k, model in each for term in model.hamiltonian], dimension)
    parts = [_hermitian(energy, dimension)]
    size = dimension
    if decays := [(k, f, a.conj().T @ b) for k, model in each for f, a, b in _products(model.loss + model.collapse)]:
        parts.append(_times(_hermitian(stack(decays, dimension), dimension), -0.5j))
    if any(model.collapse for model in models):
        size = dimension**2
        jumps = stack([(k, f, _Kron(b, a)) for k, model in each for f, a, b in _products(model.collapse)], size)
        parts = [*_left_and_right(_summed(parts, dimension), dimension), *_jump_term(jumps, dimension)]
    total = _summed(parts, size) if len(parts) > 1 else parts[0]
    return _on_one_pattern(_without_rounding(total, [energy, *parts], len(numbers)), numbers, models, channels, size)


@lru_cache(maxsize=1024)
def _split(function: Scalar, channels: tuple[str, ...]) -> list[tuple[Weight, complex]]:
    """Weights with shares, such that `function` is the sum of their products."""
    if isinstance(function, Call) and function.function == "conj":
        return [(weight, share.conjugate()) for weight, share in _split(function.arguments[0], channels)]
    slopes = {name: function.derivative(name) for name in sorted(function.variables)}
    if not all(name in channels and isinstance(slope, Constant) for name, slope in slopes.items()):
        return [(Weight(function, "real"), 1 + 0j), (Weight(function, "imag"), 1j)]
    shares = {Weight(Variable(name), "real"): complex(slope.evaluate({})) for name, slope in slopes.items()}
    shares[CONSTANT] = complex(function.evaluate(dict.fromkeys(slopes, 0.0)))
    return [(weight, share) for weight, share in shares.items() if share]


def _products(operators: Sequence[Operator]) -> Iterator[tuple[Scalar, Sparse, Sparse]]:
    """The terms rate·A†·B of each L†·L."""
    for operator in operators:
        for left, right in product(operator, repeat=2):
            yield call("conj", left.coefficient) * right.coefficient, left.matrix, right.matrix


class _Kron(NamedTuple):
    """B ⊗ A*, which is ρ ↦ B·ρ·A†."""

    b: Sparse
    a: Sparse


def _entries(matrix: Sparse | _Kron) -> tuple[Array, Array, Complexes]:
    if isinstance(matrix, _Kron):
        size = matrix.a.shape[0]
        b = _entries(matrix.b)
        a = _entries(matrix.a)
        rows, columns = (np.add.outer(b[axis] * size, a[axis]).ravel() for axis in range(2))
        return rows, columns, np.outer(b[2], a[2].conj()).ravel()
    matrix = matrix.tocsr()
    starts = matrix.indptr
    rows = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
    return rows, matrix.indices[: len(rows)].astype(np.int64), matrix.data[: len(rows)]


def _scaled_matrices(shares: list[tuple[int, complex, Sparse | _Kron]]) -> _Stack:
    nothing = np.empty(0, np.int64)
    entries = [(nothing, nothing, np.empty(0, complex)), *(_entries(matrix) for _, _, matrix in shares)]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    counts = np.array([len(each[0]) for each in entries[1:]], int)
    matrices = np.array([number for number, _, _ in shares], np.int64).repeat(counts)
    return _Stack(matrices, rows, columns, values * np.array([share for _, share, _ in shares]).repeat(counts))


def _times(stack: _Stack, factor: complex) -> _Stack:
    return stack._replace(values=factor * stack.values)


def _summed(stacks: Sequence[_Stack], size: int) -> _Stack:
    """With one entry at each place, in order."""
    matrices, rows, columns, values = map(np.concatenate, zip(*stacks, strict=True))
    _, first, place = np.unique((matrices * size + rows) * size + columns, return_index=True, return_inverse=True)
    sums = np.bincount(place, values.real) + 1j * np.bincount(place, values.imag)
    return _Stack(matrices[first], rows[first], columns[first], sums)


def _hermitian(stack: _Stack, size: int) -> _Stack:
    """(M + M†)/2."""
    half = _times(stack, 0.5)
    return _summed([half, _Stack(half.matrices, half.columns, half.rows, half.values.conj())], size)


def _left_and_right(stack: _Stack, size: int) -> list[_Stack]:
    """ρ ↦ K·ρ, and ρ ↦ −ρ·K†."""
    matrices, rows, columns, values = (each[stack.values != 0].repeat(size) for each in stack)
    other = np.arange(len(rows)) % size
    return [
        _Stack(matrices, rows * size + other, columns * size + other, values),
        _Stack(matrices, other * size + rows, other * size + columns, -values.conj()),
    ]


def _jump_term(stack: _Stack, size: int) -> list[_Stack]:
    """From ρ ↦ B·ρ·A† to ρ ↦ i·(B·ρ·A† + A·ρ·B†)/2."""
    rows, columns = (each % size * size + each // size for each in (stack.rows, stack.columns))
    return [_times(stack, 0.5j), _Stack(stack.matrices, rows, columns, 0.5j * stack.values.conj())]


def _without_rounding(stack: _Stack, sources: Sequence[_Stack], count: int) -> _Stack:
    scales = np.zeros(count)
    for source in sources:
        np.maximum.at(scales, source.matrices, np.abs(source.values))
    kept = ~(np.abs(stack.values) <= _ROUNDING * scales[stack.matrices])
    return _Stack(*(each[kept] for each in stack))


def _on_one_pattern(
    stack: _Stack, numbers: dict[tuple[int, Weight], int], models: Sequence[Model], channels: Sequence[str], size: int
) -> Generator:
    """Give each weight whose matrix is not zero its term. Members with fewer weights are filled up with zeros."""
    is_used = np.bincount(stack.matrices, minlength=len(numbers)) > 0
    used = {key: number for key, number in numbers.items() if is_used[number]}
    plain = [Weight(Variable(name), "real") for name in channels]
    present = {weight for _, weight in used}
    shared = {weight: term for term, weight in enumerate([CONSTANT, *(each for each in plain if each in present)])}
    weights = [list(shared)[1:] for _ in models]
    members, terms = np.zeros((2, len(numbers)), np.int64)
    for (member, weight), number in used.items():
        if weight not in shared:
            weights[member].append(weight)
        members[number] = member
        terms[number] = shared.get(weight, len(weights[member]))
    most = max(1, *map(len, weights))

    keys, entry = np.unique((terms[stack.matrices] * size + stack.rows) * size + stack.columns, return_inverse=True)
    values = np.zeros((len(models), len(keys)), complex)
    values[members[stack.matrices], entry] = stack.values
    padded = [(*each, *[Weight(ZERO, "real")] * (most - len(each))) for each in weights]
    return Generator(padded, keys // size**2, keys // size % size, keys % size, values)
