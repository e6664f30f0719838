"""The replay of a device that falls apart into a core and parts, with the influence Λ of `qcde.physics.parts`.

The sectors are found here anew, from partial traces, and the split is verified: every operator must map each sector
into itself, and every part must be the same on all states of a sector. QuTiP then evolves each part in each sector,
or under a Lindblad equation in each pair of sectors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import qutip
from scipy import sparse

from qcde.arrays import Complexes, Reals
from qcde.errors import QcdeError
from qcde.evaluation.reference import evolution
from qcde.evaluation.reference.model import normalized
from qcde.physics.operators import Operator, Term, as_qobj
from qcde.physics.parts import repeated
from qcde.physics.problem import Member, Model, Part, Problem

DEGENERATE = 1e-12
"""Eigenvalues that differ by this share of the largest belong to one sector."""
SPLIT_ERROR = 1e-9
"""The most by which a term may differ from its blocks, beside its largest entry."""
NEGLIGIBLE = 1e-16
"""A thermal level with a smaller population cannot change a double."""


class Job(NamedTuple):
    """One part in a sector, or in a pair of sectors, and the columns that it starts with."""

    model: Model
    columns: Complexes


@dataclass(frozen=True, eq=False)
class SplitMember:
    """A member with its sectors, each an orthonormal basis of shape (dimension of the core, states)."""

    member: Member
    sectors: Sequence[Complexes]

    @classmethod
    def of(cls, member: Member) -> SplitMember:
        split = cls(member, _sectors(member))
        for term, basis in itertools.product(_terms(member.model), split.sectors):
            moved = term.matrix @ basis
            _require_small(moved - basis @ (basis.conj().T @ moved), term)
        return split

    def jobs(self, part: Part) -> list[Job]:
        """One for each sector, or with collapse operators for each pair s ≤ t."""
        blocks = {term: _Blocks(term, self.sectors) for term in _terms(part.model)}
        count = len(self.sectors)
        populations = part.populations
        groups: Sequence[tuple[int, ...]]
        if part.model.collapse:
            groups = list(itertools.combinations_with_replacement(range(count), 2))
            columns = np.kron(np.eye(2, k=1), np.diag(populations)).reshape(-1, 1, order="F")
        else:
            groups = [(sector,) for sector in range(count)]
            columns = np.diag(np.sqrt(populations))[:, populations > NEGLIGIBLE]

        def within(operator: Operator, group: tuple[int, ...]) -> Operator:
            return tuple(blocks[term].within(group) for term in operator)

        def job(group: tuple[int, ...]) -> Job:
            collapse, loss = (
                tuple(within(each, group) for each in kind) for kind in (part.model.collapse, part.model.loss)
            )
            return Job(Model(within(part.model.hamiltonian, group), collapse, loss), columns.astype(complex))

        return list(map(job, groups))

    def by_level(self, part: Part, evolved: Sequence[Complexes]) -> Complexes:
        """⟨n|Uₛ·ρ·Uₜ†|n⟩ of shape (sectors, sectors, levels), from what the part's jobs have become."""
        if not part.model.collapse:
            return np.einsum("sne,tne->stn", np.array(evolved), np.conj(evolved))
        count = len(self.sectors)
        size = len(part.populations)
        diagonals = np.array([each.reshape(2 * size, 2 * size, order="F").diagonal(size) for each in evolved])
        found = np.empty((count, count, size), complex)
        rows, columns = np.triu_indices(count)
        found[columns, rows] = diagonals.conj()
        found[rows, columns] = diagonals
        return found

    def influenced(self, states: Complexes, by_level: Sequence[Complexes]) -> Complexes:
        """The core's density matrices (dimension, dimension, n) or kets (dimension, n), as the parts leave them.

        Each ket becomes one for each sector, as a `repeated` target expects.
        """
        influence = np.prod([each @ part.kept for part, each in zip(self.member.parts, by_level, strict=True)], axis=0)
        projectors = np.array([basis @ basis.conj().T for basis in self.sectors])
        if states.ndim == 3:
            return np.einsum("st,sij,jkn,tkl->iln", influence, projectors, states, projectors, optimize=True)
        if not np.isfinite(influence).all():
            return np.tile(states, len(projectors)) * np.nan
        weights, vectors = np.linalg.eigh(influence)
        return np.hstack(list(np.tensordot(vectors * np.sqrt(weights.clip(0)), projectors, (0, 0)) @ states))


def influenced_finals(
    problem: Problem, finals: Sequence[Complexes], samples: Reals, tolerance: float
) -> tuple[Problem, list[Complexes]]:
    """Each member's final states of the core, as the parts leave them, and the problem whose targets read these."""
    splits = [SplitMember.of(member) for member in problem.members]
    jobs = [[split.jobs(part) for part in split.member.parts] for split in splits]
    models, columns = zip(*(job for own in jobs for each in own for job in each), strict=True)
    evolved = iter(evolution.final_columns(problem, models, samples, columns, tolerance))
    count = max(len(split.sectors) for split in splits)
    members = []
    influenced = []
    for split, own, final in zip(splits, jobs, finals, strict=True):
        member = split.member
        states = split.influenced(final, _by_levels(split, own, evolved))
        if not member.model.collapse:
            states = np.pad(states, [(0, 0), (0, count * final.shape[1] - states.shape[1])])
            member = replace(member, target=repeated(member.target, count))
        members.append(member)
        influenced.append(states)
    return replace(problem, members=tuple(members)), influenced


def by_level_at(
    problem: Problem, split: SplitMember, samples: Reals, times: Reals, tolerance: float
) -> Iterator[list[Complexes]]:
    """`SplitMember.by_level` of each part, at each of the ascending times."""
    jobs = [split.jobs(part) for part in split.member.parts]
    models, columns = zip(*itertools.chain(*jobs), strict=True)
    for evolved in evolution.evolve_all(problem, models, samples, columns, times, tolerance):
        yield _by_levels(split, jobs, iter(evolved))


def _by_levels(split: SplitMember, jobs: Sequence[Sequence[Job]], evolved: Iterator[Complexes]) -> list[Complexes]:
    pairs = zip(split.member.parts, jobs, strict=True)
    return [split.by_level(part, list(itertools.islice(evolved, len(own)))) for part, own in pairs]


def _terms(model: Model) -> list[Term]:
    return list(itertools.chain(model.hamiltonian, *model.collapse, *model.loss))


def _sectors(member: Member) -> list[Complexes]:
    """The eigenspaces of a sum of partial traces of the parts' terms, each against a random matrix on its part."""
    core = len(member.target.inputs)
    rng = np.random.default_rng(1)
    conserved = np.zeros((core, core), complex)
    for part in member.parts:
        size = len(part.populations)
        for term in _terms(part.model):
            operator = qutip.Qobj(normalized(term)[1].data, dims=[[core, size]] * 2)
            entries = operator.data_as().tocoo()
            pattern = sparse.csr_matrix((np.ones(entries.nnz), (entries.col % size, entries.row % size)), (size, size))
            random = pattern.astype(complex)
            random.data = np.exp(2j * math.pi * rng.random(random.nnz))
            conserved += (operator @ qutip.tensor(qutip.qeye(core), qutip.Qobj(random))).ptrace(0).full()
    values, vectors = np.linalg.eigh(conserved + conserved.conj().T)
    return np.split(vectors, np.flatnonzero(np.diff(values) > DEGENERATE * np.abs(values).max()) + 1, axis=1)


class _Blocks:
    """What a term on core ⊗ part does to the part in each sector. Sectors in which it does the same share a matrix."""

    def __init__(self, term: Term, sectors: Sequence[Complexes]) -> None:
        basis = np.hstack(sectors)
        size = term.matrix.shape[0] // len(basis)
        isometry = sparse.kron(sparse.csr_matrix(basis), sparse.identity(size), "csr")
        turned = (isometry.conj().T @ term.matrix @ isometry).tocoo()
        left, row = np.divmod(turned.row, size)
        right, column = np.divmod(turned.col, size)
        is_inside = left == right
        places, which = np.unique((row.astype(np.int64) * size + column)[is_inside], return_inverse=True)
        by_state = np.zeros((len(basis), len(places)), complex)
        by_state[left[is_inside], which] = turned.data[is_inside]
        widths = [each.shape[1] for each in sectors]
        self._values = by_state[np.cumsum(widths) - widths]
        _require_small(np.append(turned.data[~is_inside], by_state - self._values.repeat(widths, axis=0)), term)
        self._term = term
        self._size = size
        self._places = np.divmod(places, size)
        self._terms: dict[bytes, Term] = {}

    def within(self, group: tuple[int, ...]) -> Term:
        """The term on the part in these sectors, side by side."""
        values = self._values[list(group)]
        if (key := values.tobytes()) not in self._terms:
            corners = self._size * np.arange(len(group))[:, None]
            places = tuple((corners + each).ravel() for each in self._places)
            whole = self._size * len(group)
            matrix = sparse.csr_matrix((values.ravel(), places), shape=(whole, whole))
            self._terms[key] = replace(self._term, operator=as_qobj(matrix, {"part": whole}))
        return self._terms[key]


def _require_small(error: Complexes, term: Term) -> None:
    if np.abs(error).max(initial=0) > SPLIT_ERROR * abs(term.matrix).max():
        raise QcdeError("the replay finds that the subsystems interact, though they were taken to be evolved apart")
