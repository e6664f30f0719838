"""The Schrödinger or Lindblad equation as one real linear system, dx/dt = Σₖ wₖ·Aₖ·x.

With collapse operators C and losses L,

    dρ/dt = −i[H, ρ] + Σ D[C]ρ − Σ {L†L, ρ}/2,    D[C]ρ = CρC† − {C†C, ρ}/2.

An ideal gate exp(−iK) is a further term, which acts for a time of 1 (Breuer and Petruccione, The Theory of Open
Quantum Systems, section 3.2, have the equation).

x holds only the entries that a sequence can reach.
A ket has the real and the imaginary part of each entry. A density matrix has ρⱼⱼ, and √2·Re ρⱼₖ and √2·Im ρⱼₖ for each
pair. Either way x = Re(B·ψ) and ψ = B†·x, for a matrix B with two entries in each column, so a map M on ψ is the map
Re(B·M·B†) on x. Matrices are plain arrays of their entries, since a fit of a circuit builds them for every value, and
SciPy's sparse matrices take far longer to make than to use.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.experiment.language.coefficients import is_real
from qcde.physics.measurement import IdealGate, Setup, Step
from qcde.physics.operators import Operator, Sparse
from qcde.scalar import Scalar, call

NO_GATE = -1
_ROUNDING = 1e-15


class Triples(NamedTuple):
    """A sparse matrix. Entries in one place add up."""

    rows: Array
    columns: Array
    values: Array

    def times(self, factor: complex) -> Triples:
        return self._replace(values=factor * self.values)


def added(*matrices: Triples) -> Triples:
    empty = Triples(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    return Triples(*map(np.concatenate, zip(empty, *matrices, strict=True)))


def identity(dimension: int) -> Triples:
    return Triples(np.arange(dimension), np.arange(dimension), np.ones(dimension))


def sandwich(left: Triples, right: Triples, dimension: int) -> Triples:
    """ρ → left·ρ·right, on ρ laid out by rows."""
    rows = np.add.outer(left.rows * dimension, right.columns)
    columns = np.add.outer(left.columns * dimension, right.rows)
    return Triples(rows.ravel(), columns.ravel(), np.outer(left.values, right.values).ravel())


class Coordinates:
    """Those of the entries to which the `maps` lead from the `occupied` ones. A density matrix is laid out by rows."""

    def __init__(self, dimension: int, is_mixed: bool, occupied: Array, maps: Sequence[Triples]) -> None:
        self.dimension = dimension
        self.is_mixed = is_mixed
        reached = occupied.copy()
        links = added(*maps)
        count = 0
        while count < (count := int(reached.sum())):
            reached[links.rows[reached[links.columns]]] = True
            if is_mixed:  # rounding may have left an entry of H without its conjugate
                reached |= reached.reshape(dimension, -1).T.ravel()
        self._kept = np.flatnonzero(reached)
        self._is_kept = reached
        self._numbers = np.cumsum(reached) - 1
        own = np.arange(count)
        if is_mixed:
            row, column = np.divmod(self._kept, dimension)
            mirror = self._numbers[column * dimension + row]
            first = np.select([row == column, row < column], [0.5, 0.5**0.5], 1j * 0.5**0.5)
            self._places = np.array([own, mirror])
            self._factors = np.array([first, first[mirror].conj()])
        else:
            self._places = np.array([own, own + count])
            self._factors = np.outer([1, -1j], np.ones(count))
        self.size = count if is_mixed else 2 * count

    def of(self, entries: Complexes) -> Reals:
        """The coordinates of states whose entries run along the last axis."""
        found = np.zeros((*entries.shape[:-1], self.size))
        for places, factors in zip(self._places, self._factors, strict=True):
            found[..., places] += (factors * entries[..., self._kept]).real
        return found

    def of_map(self, matrix: Triples) -> Triples:
        """The real form of a term of the equation of motion.

        A ket's global phase is never read, so its energies are centred on 0, which shortens the series.
        """
        rows, columns, values = self._restricted(matrix)
        if not self.is_mixed:
            on_diagonal = rows == columns
            count = len(self._kept)
            rates = np.bincount(rows[on_diagonal], values[on_diagonal].imag, count)
            centring = identity(count).times(-0.5j * (rates.min() + rates.max()))
            rows, columns, values = added(Triples(rows, columns, values), centring)
        return self._real(self._places[:, None, rows], columns, self._factors[:, None, rows] * values)

    def of_observable(self, matrix: Triples) -> Triples:
        """A quadratic form in the coordinates of a ket, and a single row for those of a density matrix."""
        if not self.is_mixed:
            rows, columns, values = self._restricted(matrix)
            return self._real(self._places[:, None, rows], columns, self._factors[:, None, rows] * values)
        entries = matrix.columns * self.dimension + matrix.rows
        _, columns, values = self._restricted(Triples(entries, entries, matrix.values))
        return self._real(0 * columns, columns, values)

    def of_unitary(self, unitary: Complexes) -> Reals:
        """Unitaries of shape (..., d, d), which lead to no other entries, as orthogonal matrices on x."""
        row, column = np.divmod(self._kept, self.dimension if self.is_mixed else 1)
        matrix = unitary[..., row[:, None], row]
        if self.is_mixed:
            matrix *= unitary[..., column[:, None], column].conj()
        return (self._basis @ matrix @ self._basis.conj().T).real

    @cached_property
    def _basis(self) -> Complexes:
        basis = np.zeros((self.size, len(self._kept)), complex)
        np.add.at(basis, (self._places, np.arange(len(self._kept))), self._factors)
        return basis

    def _restricted(self, matrix: Triples) -> Triples:
        inside = self._is_kept[matrix.rows] & self._is_kept[matrix.columns]
        return Triples(self._numbers[matrix.rows[inside]], self._numbers[matrix.columns[inside]], matrix.values[inside])

    def _real(self, rows: Array, columns: Array, values: Complexes) -> Triples:
        """Re(M·B†), with one entry to a place. The `rows` of M are coordinates, and its `columns` are kept entries."""
        places = rows * self.size + self._places[:, columns]
        parts = (values * self._factors[:, columns].conj()).real
        distinct, inverse = np.unique(places.ravel(), return_inverse=True)
        sums = np.bincount(inverse, parts.ravel(), len(distinct))
        kept = np.abs(sums) > _ROUNDING * np.abs(values).max(initial=0)
        return Triples(distinct[kept] // self.size, distinct[kept] % self.size, sums[kept])


class Entries(NamedTuple):
    """Several sparse matrices, entry by entry."""

    terms: Array
    rows: Array
    columns: Array
    values: Reals


class Pattern(NamedTuple):
    """The places where any Aₖ has an entry, in CSR form, and what each term adds to which of them."""

    row_starts: Array
    columns: Array
    terms: Array
    places: Array
    values: Reals


class Weight(NamedTuple):
    function: Scalar
    gate: int
    """The step whose gate the term belongs to, or `NO_GATE` for a term of the device."""


class Equation:
    """The terms of one setup with the gates of its sequence, and its initial state and observables as real forms."""

    def __init__(self, setup: Setup, steps: Sequence[Step]) -> None:
        self.setup = setup
        self._dimension = setup.dimension
        self.is_mixed = bool(setup.model.collapse) or isinstance(setup.initial, tuple)
        maps = {NO_GATE: list(self._device_terms())}
        for index, step in enumerate(steps):
            if isinstance(step, IdealGate):
                maps[index] = list(zip(step.content, map(self._turning, step.generators), strict=True))
        self.variables = frozenset().union(*(function.variables for function, _ in maps[NO_GATE]))
        """Those of the device's terms."""
        links = [matrix for each in maps.values() for _, matrix in each]
        self.coordinates = space = Coordinates(self._dimension, self.is_mixed, self._occupied(), links)
        terms = [
            (Weight(function, gate), matrix)
            for gate, each in maps.items()
            for function, matrix in _real_terms(each, space.of_map)
        ]
        self.weights = [weight for weight, _ in terms]
        self.pattern = _pattern(_entries([matrix for _, matrix in terms]), space.size)
        readers = [
            (column, function, matrix)
            for column, observable in enumerate(setup.observables)
            for function, matrix in _real_terms(
                [(term.coefficient, _triples(term.matrix)) for term in observable], space.of_observable
            )
        ]
        self.readers = _entries([matrix for _, _, matrix in readers])
        self.readings = [(column, function) for column, function, _ in readers]
        """For each of `readers`, the measured column that it adds to, and its coefficient."""

    def initial(self, variables: Mapping[str, Any], shape: tuple[int, int]) -> Reals:
        """The first state, of shape (rows, size, parameter sets), for variables that broadcast to `shape`."""
        state = self.setup.initial
        if not isinstance(state, tuple):
            vector = self.coordinates.of(np.outer(state, state.conj()).ravel() if self.is_mixed else state)
            return np.broadcast_to(vector[:, None], (shape[0], len(vector), shape[1]))
        density = dense(state, variables, shape)
        with np.errstate(all="ignore"):
            density /= np.einsum("...kk", density)[..., None, None]
        return self.coordinates.of(density.reshape(*shape, -1)).transpose(0, 2, 1)

    def _occupied(self) -> Array:
        state = self.setup.initial
        if isinstance(state, tuple):
            entries = np.any([term.matrix.toarray() for term in state], axis=0)
            return (entries | entries.T).ravel()
        return np.outer(state != 0, state != 0).ravel() if self.is_mixed else state != 0

    def _device_terms(self) -> Iterator[tuple[Scalar, Triples]]:
        model = self.setup.model
        yield from ((term.coefficient, self._turning(term.matrix)) for term in model.hamiltonian)
        for function, first, second in _pairs(model.loss):
            yield function, self._draining(second.conj().T @ first)
        for function, first, second in _pairs(model.collapse):
            adjoint = second.conj().T
            jumping = sandwich(_triples(first), _triples(adjoint), self._dimension)
            yield function, added(jumping, self._draining(adjoint @ first))

    def _turning(self, hamiltonian: Sparse) -> Triples:
        return self._both_sides(_triples(hamiltonian).times(-1j), -1)

    def _draining(self, rates: Sparse) -> Triples:
        return self._both_sides(_triples(rates).times(-0.5), 1)

    def _both_sides(self, matrix: Triples, sign: int) -> Triples:
        """M·ρ ± ρ·M, or M·ψ for a ket."""
        if not self.is_mixed:
            return matrix
        one = identity(self._dimension)
        return added(sandwich(matrix, one, self._dimension), sandwich(one, matrix.times(sign), self._dimension))


def dense(operator: Operator, variables: Mapping[str, Any], shape: tuple[int, ...]) -> Complexes:
    """The operator at each value of the variables, of shape (*shape, d, d)."""
    with np.errstate(all="ignore"):
        weights = np.stack([np.broadcast_to(term.coefficient.evaluate(variables), shape) for term in operator], -1)
        return np.tensordot(weights, np.array([term.matrix.toarray() for term in operator], complex), 1)


def _pairs(operators: Iterable[Operator]) -> Iterator[tuple[Scalar, Sparse, Sparse]]:
    for operator in operators:
        for first, second in itertools.product(operator, repeat=2):
            product = first.coefficient * call("conj", second.coefficient)
            yield call("real", product) if first is second else product, first.matrix, second.matrix


def _triples(matrix: Sparse) -> Triples:
    found = matrix.tocsr()
    rows = np.repeat(np.arange(found.shape[0]), np.diff(found.indptr))
    kept = found.data != 0
    return Triples(rows[kept], found.indices[kept].astype(np.intp), found.data[kept])


def _real_terms(
    terms: Iterable[tuple[Scalar, Triples]], real_form: Callable[[Triples], Triples]
) -> Iterator[tuple[Scalar, Triples]]:
    for function, matrix in terms:
        parts = [(function, 1.0)] if is_real(function) else [(call("real", function), 1), (call("imag", function), 1j)]
        for part, factor in parts:
            if len((real := real_form(matrix.times(factor))).values):
                yield part, real


def _entries(matrices: Sequence[Triples]) -> Entries:
    terms = np.repeat(np.arange(len(matrices)), [len(each.values) for each in matrices])
    return Entries(terms, *added(*matrices))


def _pattern(entries: Entries, size: int) -> Pattern:
    """Its indices are unsigned, which spares the kernel a test for negative ones."""
    distinct, places = np.unique(entries.rows * size + entries.columns, return_inverse=True)
    indices = distinct.searchsorted(np.arange(size + 1) * size), distinct % size, entries.terms, places
    return Pattern._make([*(each.astype(np.uintp) for each in indices), entries.values])
