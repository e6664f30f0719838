"""The Schrödinger or Lindblad equation as one real linear system, dx/dt = Σₖ wₖ·Aₖ·x.

x has the real `Coordinates` of a ket or a density matrix. With collapse operators C and losses L,

    dρ/dt = −i[H, ρ] + Σ D[C]ρ − Σ {L†L, ρ}/2,    D[C]ρ = CρC† − {C†C, ρ}/2.

An ideal gate exp(−iK) is a further term, which acts for a time of 1 (Breuer and Petruccione, The Theory of Open
Quantum Systems, section 3.2, have the equation).
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.sequences.coordinates import Coordinates, Triples, added, identity, sandwich
from qcde.experiment.language.coefficients import is_real
from qcde.physics.measurement import IdealGate, Setup, Step
from qcde.physics.operators import Operator, Sparse
from qcde.scalar import Scalar, call

NO_GATE = -1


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
