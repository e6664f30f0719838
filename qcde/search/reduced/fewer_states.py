"""A problem projected on the basis states that matter, without guard levels and blockaded configurations.

The link between two basis states is as strong as they mix, |H_jk|² / (|H_jk|² + |H_jj − H_kk|²/4), on average over the
settings of the controls. The core holds what the target's states reach by links about as strong as those that the
task itself needs. The states one link further are occupied only virtually, and shift the core's energies.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Reals
from qcde.physics.dressing import highest_eigenvalue
from qcde.physics.operators import Sparse, Term, as_qobj, norm_bound, weighted_sum
from qcde.physics.problem import Member, Problem
from qcde.physics.targets.expectation import Expectation
from qcde.physics.targets.target import Target
from qcde.scalar import TIME
from qcde.search import tuning
from qcde.search.reduced.scales import coefficients_at

_SETTINGS = 48
_OCCUPIED = 1e-2
"""The population in a target's state from which a basis state belongs to the task."""
_FAINT = 2e-3
"""A weaker link cannot carry the task, as the coupling to a spectator does not."""


def fewer_states(problem: Problem) -> list[Problem]:
    """None, one or two projections of a closed problem, the smallest last."""
    member = max(problem.members, key=lambda each: each.weight)
    ends = _ends(member.target)
    links = _links(problem, member)
    target = member.target
    strength = _to_extreme(links, ends, target) if isinstance(target, Expectation) else _needed_strength(links, ends)
    core = _reached(links, ends.max(axis=1), strength / tuning.WEAKER_LINK)
    shell = core | ((links > 0) @ core)
    sets = [core] if (shell == core).all() else [shell, core]
    return [projected(problem, np.flatnonzero(kept)) for kept in sets if not kept.all()]


def _ends(target: Target) -> Array:
    """For each input, in a column, the basis states that it starts from or has to end in."""
    wanted = target.outputs if target.gate is None else target.outputs @ target.gate
    starts, finals = ((np.abs(each) ** 2).max(axis=1) > _OCCUPIED for each in (target.inputs, wanted))
    return starts | finals if finals.size else starts


def _even_settings(problem: Problem) -> dict[str, Reals]:
    """A Latin hypercube, which gives a narrow resonance about its true share of a control's range."""
    rng = np.random.default_rng(0)
    points: dict[str, Reals] = {TIME: problem.grid.duration * rng.random(_SETTINGS)}
    for control in problem.controls:
        values = control.low + (control.high - control.low) * (rng.permutation(_SETTINGS) + 0.5) / _SETTINGS
        values = values * np.exp(2j * np.pi * control.iq * rng.random(_SETTINGS))
        points |= zip(control.channels, (values.real, values.imag), strict=False)
    return points


def _links(problem: Problem, member: Member) -> Sparse:
    hamiltonian = member.model.hamiltonian
    size = problem.dimension
    total = sparse.csr_array((size, size))
    for weights in coefficients_at(hamiltonian, _even_settings(problem)):
        matrix = weighted_sum(hamiltonian, weights, size).tocoo()
        energies = matrix.diagonal().real
        squares = np.abs(matrix.data) ** 2 * (matrix.row != matrix.col)
        mixing = squares / (squares + (energies[matrix.row] - energies[matrix.col]) ** 2 / 4 + 1e-300)
        total += sparse.csr_array((mixing, (matrix.row, matrix.col)), shape=(size, size))
    return total / _SETTINGS


def _needed_strength(links: Sparse, ends: Array) -> float:
    """The weakest link on the best paths from each input to its output, or else the best that leaves them."""

    def groups(strength: float) -> int:
        labels = connected_components(links > strength, directed=False)[1]
        return sum(len(np.unique(labels[column])) for column in ends.T)

    fewest = groups(_FAINT)
    if fewest == ends.sum():
        return float(links[ends.any(axis=1)].max())
    return next(strength for strength in np.geomspace(1, _FAINT, 28) if groups(strength) <= fewest)


def _to_extreme(links: Sparse, ends: Array, target: Expectation) -> float:
    """The weakest link that is needed to reach states in which the observable comes near its best value."""
    observable = target.sense * target.observable
    enough = highest_eigenvalue(observable) - _OCCUPIED * norm_bound(observable)
    for strength in np.geomspace(1, _FAINT, 28):
        kept = np.flatnonzero(_reached(links, ends.max(axis=1), strength))
        if len(kept) > ends.max(axis=1).sum() and highest_eigenvalue(observable[kept][:, kept]) >= enough:
            return float(strength)
    return 0.0


def _reached(links: Sparse, needed: Array, strength: float) -> Array:
    groups = connected_components(links > strength, directed=False)[1]
    return np.isin(groups, groups[needed])


def projected(problem: Problem, kept: Array) -> Problem:
    levels = {"states": len(kept)}
    picking = sparse.identity(problem.dimension, format="csr")[kept]

    def cut(member: Member) -> Member:
        terms = (
            Term(each.coefficient, as_qobj(each.matrix[kept][:, kept], levels)) for each in member.model.hamiltonian
        )
        avoided = tuple(each[kept][:, kept] for each in member.avoided)
        return replace(
            member,
            model=member.model.closed(tuple(terms)),
            target=member.target.in_basis(picking, picking),
            avoided=avoided,
        )

    return replace(problem, levels=levels, members=tuple(map(cut, problem.members)), source=None)
