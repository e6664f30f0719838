"""The Schrödinger or Lindblad equation of several members at once, as i·dx/dt = G(t)·x.

For kets, G = H − (i/2)·Σ L†L, with a term for each loss L. With collapse operators C, x is a density matrix stacked
by columns, and −iG is the Liouvillian of the Lindblad master equation, from QuTiP's superoperators:

    dρ/dt = −i[H, ρ] + Σ (CρC† − {C†C, ρ}/2) − Σ {L†L, ρ}/2

The members stand side by side, as the blocks of one block-diagonal matrix G(t) = Σₖ fₖ(t)·Gₖ.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import qutip
from qutip import Qobj
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.reference.model import normalized
from qcde.evaluation.reference.packing import Packing
from qcde.physics.problem import Model, Operator, Term
from qcde.scalar import ONE, Scalar, call


class Generator:
    """G for members that all have collapse operators, or that all have none.

    Parameters
    ----------
    models : sequence of Model
    columns : ndarray of shape (members, rows, columns)
        The states at the start. G is kept only on the rows that they can reach.

    Attributes
    ----------
    packing : Packing
        Turns such columns into those that G acts on.
    functions : list of Scalar
        The distinct fₖ. The first is the constant 1.
    uses : ndarray of bool, of shape (members, functions)
        Which functions each member's model holds.
    size : int
        The number of rows of one member's block.
    rows, columns : ndarray
        The places where G can be other than zero, row by row.
    entries : sparse array of shape (places, functions)
        The entries of each Gₖ at those places.
    families : list of ndarray
        Sets of functions whose matrices have one pattern, such as the same term in each of the members.
    """

    def __init__(self, models: Sequence[Model], columns: Complexes) -> None:
        terms = [list(each) for each in map(_TermMaker().terms, models)]
        matrices = {id(matrix): matrix for each in terms for _, _, matrix in each}
        self.packing = Packing(matrices.values(), (columns != 0).any(axis=0))
        self.members = len(models)
        self.size = len(self.packing.rows)
        self.height = self.members * self.size
        restricted = {key: self.packing.restricted(matrix) for key, matrix in matrices.items()}
        numbers: dict[Scalar, int] = {ONE: 0}
        families: dict[bytes, list[int]] = {}
        places = [np.empty(0, np.int64)]
        owners = [np.empty(0, int)]
        values = [np.empty(0, complex)]
        used: list[tuple[int, int]] = []
        for member, own_terms in enumerate(terms):
            for function, scale, matrix in own_terms:
                if not function.variables:
                    function, scale = ONE, scale * function.evaluate({})
                row, column, entries = restricted[id(matrix)]
                place = row * self.height + column
                if function not in numbers:
                    numbers[function] = len(numbers)
                    families.setdefault(np.sort(place).tobytes(), []).append(numbers[function])
                places.append(place + member * self.size * (self.height + 1))
                owners.append(np.full(len(place), numbers[function]))
                values.append(scale * entries)
                used.append((member, numbers[function]))
        self.uses = np.zeros((self.members, len(numbers)), bool)
        self.uses[tuple(np.array(used, int).reshape(-1, 2).T)] = True
        # The diagonal is always among the places, so that a frequency can be taken off it.
        diagonal = np.arange(self.height, dtype=np.int64) * (self.height + 1)
        distinct, positions = np.unique(np.concatenate([diagonal, *places]), return_inverse=True)
        self.functions = list(numbers)
        self.families = [np.array(each) for each in families.values()]
        self.rows, self.columns = np.divmod(distinct, self.height)
        self.diagonal = positions[: self.height]
        where = (positions[self.height :], np.concatenate(owners))
        self.entries = sparse.csr_array((np.concatenate(values), where), shape=(len(distinct), len(numbers)))

    def matrix(self, entries: Complexes) -> sparse.csr_matrix:
        """The matrix with these entries at the places."""
        kept = np.flatnonzero(entries)
        starts = np.searchsorted(self.rows[kept], np.arange(self.height + 1))
        return sparse.csr_matrix((entries[kept], self.columns[kept], starts), shape=(self.height, self.height))

    def blocks(self, values: Complexes) -> Complexes:
        """Each member's dense G where the functions have these `values`, of shape (members, size, size)."""
        dense = np.zeros((self.height, self.size), complex)
        dense[self.rows, self.columns % self.size] = self.entries @ values
        return dense.reshape(self.members, self.size, self.size)

    @cached_property
    def sectors(self) -> Array:
        """A label for each row, such that G never connects two rows with different labels."""
        return connected_components(self.matrix(np.ones(len(self.rows), complex)).real, directed=False)[1]

    @cached_property
    def norms(self) -> Reals:
        """A bound on the norm of each Gₖ in each member, of shape (members, functions)."""
        return self._largest_row_sums(abs(self.entries))

    @cached_property
    def spreads(self) -> Reals:
        """The same, without the frequency that all rows of a sector have in common."""
        counts = np.bincount(self.sectors)
        within = sparse.csr_array((np.ones(self.height), (self.sectors, np.arange(self.height))))
        means = sparse.diags_array(1 / counts) @ within @ self.entries[self.diagonal].real
        shape = (len(self.rows), self.height)
        onto_diagonal = sparse.csr_array((np.ones(self.height), (self.diagonal, np.arange(self.height))), shape=shape)
        return self._largest_row_sums(abs(self.entries - onto_diagonal @ within.T @ means))

    def _largest_row_sums(self, magnitudes: sparse.csr_array) -> Reals:
        starts = np.searchsorted(self.rows, np.arange(self.height + 1))
        by_row = sparse.csr_array((np.ones(len(self.rows)), np.arange(len(self.rows)), starts))
        sums = (by_row @ magnitudes).tocoo()
        largest = np.zeros((self.members, len(self.functions)))
        np.maximum.at(largest, (sums.row // self.size, sums.col), sums.data)
        return largest


class _TermMaker:
    """The terms of G. Members share most of their operators, so each matrix is made once."""

    def __init__(self) -> None:
        self._normalized: dict[int, tuple[float, Qobj]] = {}
        self._matrices: dict[tuple[object, ...], sparse.coo_matrix] = {}

    def terms(self, model: Model) -> Iterator[tuple[Scalar, complex, sparse.coo_matrix]]:
        """Each as a function, a constant factor and a matrix."""
        is_open = bool(model.collapse)
        for term in model.hamiltonian:
            yield self._term(term.coefficient, _commutator if is_open else _itself, term)
        for function, first, second in _pairs(model.collapse):
            yield self._term(function, _dissipator, first, second)
        for function, first, second in _pairs(model.loss):
            yield self._term(function, _loss_of_matrices if is_open else _loss_of_kets, first, second)

    def _term(
        self, function: Scalar, make: Callable[..., Qobj], *terms: Term
    ) -> tuple[Scalar, complex, sparse.coo_matrix]:
        factor = 1.0
        operators: list[Qobj] = []
        for term in terms:
            if id(term.operator) not in self._normalized:
                self._normalized[id(term.operator)] = normalized(term)
            scale, operator = self._normalized[id(term.operator)]
            factor *= scale
            operators.append(operator)
        key = (make, *map(id, operators))
        if key not in self._matrices:
            self._matrices[key] = make(*operators).to("CSR").data_as(copy=True).tocoo()
        return function, factor, self._matrices[key]


def _pairs(operators: Sequence[Operator]) -> Iterator[tuple[Scalar, Term, Term]]:
    """For C = Σ cₐ·Aₐ, both CρC† and C†C are sums over the pairs (a, b), with the coefficients cₐ·c_b*."""
    for operator in operators:
        for first, second in itertools.product(operator, repeat=2):
            yield first.coefficient * call("conj", second.coefficient), first, second


def _itself(operator: Qobj) -> Qobj:
    return operator


def _commutator(operator: Qobj) -> Qobj:
    return qutip.spre(operator) - qutip.spost(operator)


def _dissipator(first: Qobj, second: Qobj) -> Qobj:
    return 1j * qutip.sprepost(first, second.dag()) + _loss_of_matrices(first, second)


def _loss_of_kets(first: Qobj, second: Qobj) -> Qobj:
    return -0.5j * second.dag() @ first


def _loss_of_matrices(first: Qobj, second: Qobj) -> Qobj:
    decay = _loss_of_kets(first, second)
    return qutip.spre(decay) + qutip.spost(decay)
