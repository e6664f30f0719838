"""The sectors of a device with parts, which are the eigenspaces of a random mixture of its conserved operators."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes
from qcde.errors import bad_input
from qcde.physics.operators import Operator, Term, as_qobj
from qcde.physics.parts import core_factor, operators_of
from qcde.physics.problem import Member, Model, Problem
from qcde.physics.targets.transfer import Transfer

_DEGENERATE = 1e-12
"""Eigenvalues that differ by this share of the largest belong to one sector."""
_NEGLIGIBLE = 1e-13
MOST_PAIRS = 256

_Key = tuple[int, int, int]
_Product = tuple[Array, Array]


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
        left, row = np.divmod(entries.row, size)
        right, column = np.divmod(entries.col, size)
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
        terms: dict[bytes, Term] = {}  # in most sectors a term is the same as in others
        entries = [values[list(group)].ravel() for group in groups]
        for key, own in {each.tobytes(): each for each in entries}.items():
            matrix = sparse.csr_matrix((own, places), shape=(whole, whole))
            terms[key] = Term(term.coefficient, as_qobj(matrix, {"part": whole}))
        return [terms[each.tobytes()] for each in entries]


class Factored:
    """The paths of `[[avoid]]` on a device with parts, from those of small problems: the core, and each part.

    An operator is a sum of products C ⊗ B on the core and one part k. With Pₛ and Uₗₛ as in `qcde.physics.parts`,

        ⟨C ⊗ B⟩ = Σₛₜ ⟨Pₜ·C·Pₛ⟩_core · Tr(B·Uₖₛ·ρₖ·Uₖₜ†) · Π_{l≠k} Tr(Uₗₛ·ρₗ·Uₗₜ†)

    Each trace is the expectation value of |t⟩⟨s| ⊗ B for the part beside an even superposition of all sectors.
    """

    def __init__(self, problem: Problem) -> None:
        members = problem.members
        sectors = [Sectors.of(member, problem.dimension) for member in members]
        self._count = max(each.count for each in sectors)
        self._limits = len(problem.avoid)
        products = [_products(member, problem.dimension) for member in members]
        self._keys = sorted(set().union(*products))
        """For each product its bound, its part or −1, and a number."""
        nothing = np.zeros((problem.dimension, problem.dimension))
        cores = [
            [each.basis.conj().T @ own.get(key, (nothing, None))[0] @ each.basis for key in self._keys]
            for each, own in zip(sectors, products, strict=True)
        ]
        self._pairs = sorted(set().union(*map(_joined_sectors, sectors, cores)))
        if len(self._pairs) > MOST_PAIRS:
            found = (
                f"its operators join {len(self._pairs):,} pairs of the core's sectors, and at most {MOST_PAIRS} can be"
            )
            raise bad_input("avoid", f"{found} followed; limit an operator of the modes alone, such as their n")
        core = tuple(map(self._core, members, sectors, cores))
        self.problems = [replace(problem, members=core, whole_levels=None, source=None)]
        for at, part in enumerate(members[0].parts):
            own = tuple(self._part(at, *each) for each in zip(members, sectors, products, strict=True))
            self.problems.append(
                replace(self.problems[0], levels={"part": self._count * len(part.populations)}, members=own)
            )

    def _core(self, member: Member, sectors: Sectors, operators: Sequence[Complexes]) -> Member:
        basis = sectors.basis
        blocks = (
            sparse.csr_matrix(basis @ (each * np.outer(sectors.labels == t, sectors.labels == s)) @ basis.conj().T)
            for each in operators
            for t, s in self._pairs
        )
        return replace(member, parts=(), avoided=tuple(blocks))

    def _part(self, at: int, member: Member, sectors: Sectors, products: Mapping[_Key, _Product]) -> Member:
        part = member.parts[at]
        count = self._count
        size = len(part.populations)
        nothing = (None, np.zeros((size, size)))
        factors = [np.eye(size), *(products.get(key, nothing)[1] for key in self._keys if key[1] == at)]
        dyads = [sparse.csr_matrix(([count + 0j], ([t], [s])), (count, count)) for t, s in self._pairs]
        present = part.populations > _NEGLIGIBLE
        inputs = np.kron(np.full((count, 1), count**-0.5 + 0j), np.eye(size)[:, present])[..., None]
        (model,) = sectors.models(part.model, [range(count)])
        operators = tuple(sparse.kron(dyad, sparse.csr_matrix(each), "csr") for each in factors for dyad in dyads)
        return Member(model, Transfer(inputs, part.populations[present], inputs), member.weight, avoided=operators)

    def joined(self, paths: Sequence[Complexes]) -> Complexes:
        """From the paths of `problems` to those of the avoided operators."""
        total = np.zeros((*paths[0].shape[:-2], self._limits, paths[0].shape[-1]), complex)
        for limit, places in self._places():
            factors = (own[..., place, :] for own, place in zip(paths, places, strict=True))
            total[..., limit, :] += reduce(np.multiply, factors).sum(axis=-2)
        return total

    def pulled_back(self, paths: Sequence[Complexes], cotangent: Complexes) -> list[Complexes]:
        """From a cotangent of what `joined` gives to those of its `paths`."""
        pulled = [np.zeros(each.shape, complex) for each in paths]
        for limit, places in self._places():
            factors = [own[..., place, :].conj() for own, place in zip(paths, places, strict=True)]
            for at, place in enumerate(places):
                own = reduce(np.multiply, factors[:at] + factors[at + 1 :], cotangent[..., limit, None, :])
                pulled[at][..., place, :] += own.sum(axis=-3, keepdims=True) if at else own
        return pulled

    def _places(self) -> Iterator[tuple[int, list[slice]]]:
        """For each product its bound, and where its factors lie among the operators of each of `problems`."""
        pairs = len(self._pairs)
        for at, (limit, part, _) in enumerate(self._keys):
            within = sum(key[1] == part for key in self._keys[: at + 1])
            firsts = [at, *(within * (each == part) for each in range(len(self.problems) - 1))]
            yield limit, [slice(first * pairs, (first + 1) * pairs) for first in firsts]


def _products(member: Member, core: int) -> dict[_Key, _Product]:
    """The avoided operators as sums of products, by their operator Schmidt decompositions."""
    found = {(limit, -1, 0): (each.toarray(), np.ones((1, 1))) for limit, each in enumerate(member.avoided)}
    for at, part in enumerate(member.parts):
        size = len(part.populations)
        for limit, operator in enumerate(part.avoided):
            entries = operator.tocoo()
            left, row = np.divmod(entries.row, size)
            right, column = np.divmod(entries.col, size)
            places, which = np.unique(row * size + column, return_inverse=True)
            table = sparse.coo_matrix((entries.data, (left * core + right, which)), (core**2, len(places) + 1))
            cores, strengths, parts = np.linalg.svd(table.toarray(), full_matrices=False)
            for number in np.flatnonzero(strengths > _NEGLIGIBLE * strengths[0]).tolist():
                own = sparse.coo_matrix((parts[number, :-1], np.divmod(places, size)), (size, size)).toarray()
                found[limit, at, number] = (strengths[number] * cores[:, number].reshape(core, core), own)
    return found


def _joined_sectors(sectors: Sectors, operators: Sequence[Complexes]) -> set[tuple[int, int]]:
    sizes = np.array([np.abs(each) / (np.abs(each).max() or 1) for each in operators]).max(axis=0)
    rows, columns = np.nonzero(sizes > _DEGENERATE)
    return set(zip(sectors.labels[rows].tolist(), sectors.labels[columns].tolist(), strict=True))
