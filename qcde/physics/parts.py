"""Devices that fall apart into a core and parts, such as the ions of a chain and its modes.

A part is a set of subsystems that start thermal or in their ground state, and that touch nothing but the core:

    H = H_core + Σₖ Hₖ,        Hₖ = Σᵢⱼ Aₖᵢⱼ ⊗ |i⟩⟨j|

If every A commutes with every other, and with the core's own Hamiltonian and jump operators, the A are conserved.
Their common eigenspaces are the *sectors*, with the projectors Pₛ. In a sector each A is a number, so the parts do
not interact there, and each has a small propagator Uₖₛ of its own. All that they do to the core is

    ρ → Σₛₜ Λₛₜ · Pₛ·ρ·Pₜ,        Λₛₜ = Πₖ Tr(Kₖ·Uₖₛ·ρₖ·Uₖₜ†)

with ρₖ the part's initial state, and Kₖ the projector on its final states that count. This map commutes with the
core's own evolution. Λ is called the influence matrix here. Nothing in it is approximate.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from qcde.physics.operators import Operator, Sparse
from qcde.physics.problem import Member, Model, Problem, Target

Kind = TypeVar("Kind", bound=Target)

ROUNDING = 1e-13
"""Two operators commute if their commutator is this small beside the product of their largest entries."""


def operators_of(model: Model) -> tuple[Operator, ...]:
    """The Hamiltonian and every jump operator."""
    return (model.hamiltonian, *model.collapse, *model.loss)


def core_factor(operators: Iterable[Operator], core: int, rng: np.random.Generator) -> Sparse:
    """A random Hermitian mixture of the A in operators on core ⊗ part, where the core has the dimension `core`.

    What commutes with it commutes with every A, but for a chance of zero. Operators on the core alone are their own A.
    """
    total = sparse.csr_array((core, core), dtype=complex)
    for entries in (term.matrix.tocoo() for operator in operators for term in operator):
        if not entries.data.any():
            continue
        size = entries.shape[0] // core
        places, which = np.unique(
            (entries.row % size).astype(np.int64) * size + entries.col % size, return_inverse=True
        )
        weights = rng.normal(size=(len(places), 2)) @ [1, 1j] / np.abs(entries.data).max()
        where = (entries.row // size, entries.col // size)
        total = total + sparse.csr_array((entries.data * weights[which], where), shape=(core, core))
    return total + total.conj().T


def commute(first: Sparse, second: Sparse) -> bool:
    """Whether two sparse matrices commute, but for rounding."""
    return not abs(first @ second - second @ first).max() > ROUNDING * abs(first).max() * abs(second).max()


def repeated(target: Kind, count: int) -> Kind:
    """The target with its environment `count` times over, to read the kets of that many Kraus operators."""
    inputs = np.tile(target.inputs, (1, count, 1))
    populations = np.tile(target.populations, count)
    return replace(target, inputs=inputs, populations=populations)


def each_part(problem: Problem) -> list[Problem]:
    """For each part, the problem on the core and that part, under the part's own terms alone.

    These are for looking at operators, as a `Probe` does. Their scores mean nothing.
    """
    return [
        replace(
            problem,
            levels={**problem.levels, **part.levels},
            whole_levels=None,
            members=tuple(_with_part(member, at) for member in problem.members),
            source=None,
        )
        for at, part in enumerate(problem.members[0].parts)
    ]


def _with_part(member: Member, at: int) -> Member:
    part = member.parts[at]
    target = member.target
    ground = np.eye(math.prod(part.levels.values()), 1)[:, :, None]
    target = replace(target, inputs=np.kron(target.inputs, ground), outputs=np.kron(target.outputs, ground))
    return replace(member, model=part.model, target=target, parts=())
