"""The sectors of one member: the eigenspaces of a random mixture of its conserved operators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes
from qcde.physics.operators import Operator, Term, as_qobj
from qcde.physics.parts import core_factor, operators_of
from qcde.physics.problem import Member, Model

_DEGENERATE = 1e-12
"""Eigenvalues that differ by this share of the largest belong to one sector."""


@dataclass(frozen=True, eq=False)
class Sectors:
    """An orthonormal basis of the core, as columns, and the number of each basis state's sector."""

    basis: Complexes
    labels: Array

    @classmethod
    def of(cls, member: Member, core: int) -> Sectors:
        operators = (operator for part in member.parts for operator in operators_of(part.model))
        values, basis = np.linalg.eigh(core_factor(operators, core, np.random.default_rng(0)).toarray())
        return cls(basis, np.cumsum(np.diff(values, prepend=values[0]) > _DEGENERATE * np.abs(values).max()))

    @property
    def count(self) -> int:
        return int(self.labels[-1]) + 1

    def blocks(self, term: Term, count: int) -> tuple[Array, Array, Complexes]:
        """What a term on core ⊗ part is in each sector: rows, columns, and values of shape (count, entries).

        Where `count` exceeds the number of sectors, the last one is repeated.
        """
        states = self.basis[:, np.searchsorted(self.labels, np.minimum(np.arange(count), self.labels[-1]))]
        entries = term.matrix.tocoo()
        size = entries.shape[0] // len(states)
        (left, row) = np.divmod(entries.row, size)
        (right, column) = np.divmod(entries.col, size)
        places, which = np.unique(row.astype(np.int64) * size + column, return_inverse=True)
        values = np.zeros((len(places), count), complex)
        np.add.at(values, which, entries.data[:, None] * states[left].conj() * states[right])
        return *np.divmod(places, size), values.T

    def models(self, model: Model, groups: Sequence[Sequence[int]]) -> list[Model]:
        """A part's model on each group of sectors, with the blocks of a group one after the other."""

        def within(operator: Operator) -> list[Operator]:
            return list(zip(*(self._terms(term, groups) for term in operator), strict=True))

        hamiltonian = within(model.hamiltonian)
        collapse = [*map(within, model.collapse)]
        loss = [*map(within, model.loss)]
        return [
            Model(own, tuple(each[at] for each in collapse), tuple(each[at] for each in loss))
            for at, own in enumerate(hamiltonian)
        ]

    def _terms(self, term: Term, groups: Sequence[Sequence[int]]) -> list[Term]:
        rows, columns, values = self.blocks(term, int(np.max(groups)) + 1)
        size = term.matrix.shape[0] // len(self.basis)
        corners = size * np.arange(len(groups[0]))[:, None]
        whole = size * len(groups[0])
        places = ((corners + rows).ravel(), (corners + columns).ravel())
        matrices = (sparse.csr_matrix((values[list(group)].ravel(), places), shape=(whole, whole)) for group in groups)
        return [Term(term.coefficient, as_qobj(matrix, {"part": whole})) for matrix in matrices]
