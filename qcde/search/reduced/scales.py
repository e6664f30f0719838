"""How fast a system can move, and how much the members of an ensemble differ, from H at a few settings."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.physics.operators import Operator, weighted_sum
from qcde.physics.parts import each_part
from qcde.physics.probe import probe_points, spread, values_at
from qcde.physics.problem import Problem
from qcde.scalar import TIME

_SETTINGS = 4


def settings_of(problem: Problem, count: int = _SETTINGS) -> dict[str, Reals]:
    return probe_points(problem.controls, problem.grid, count, np.random.default_rng(0))


def coefficients_at(operator: Operator, points: Mapping[str, Reals]) -> Complexes:
    """Of shape (points, terms), and 0 where one is not finite."""
    values = np.array([values_at(term.coefficient, points) for term in operator]).T
    return np.nan_to_num(values, nan=0, posinf=0, neginf=0)


def half_width(problem: Problem) -> float:
    """Half the range of H's eigenvalues, by Gershgorin's discs, in radians per unit of time."""
    points = settings_of(problem)
    widest = max(map(half_width, each_part(problem)), default=0.0)
    for member in spread(problem.members, 3):
        for weights in coefficients_at(member.model.hamiltonian, points):
            matrix = weighted_sum(member.model.hamiltonian, weights, problem.dimension)
            centres = matrix.diagonal().real
            radii = abs(matrix).sum(axis=1) - np.abs(centres)
            widest = max(widest, ((centres + radii).max() - (centres - radii).min()) / 2)
    return widest


def largest_rabi(problem: Problem, shares: Reals) -> Reals:
    """Twice the largest entry off the diagonal that the controls add to H, in radians per unit of time.

    There is one value for each of `shares`, which say how far the controls go from idle toward their bounds.
    """
    hamiltonian = problem.members[0].model.hamiltonian
    points = settings_of(problem)
    if not hamiltonian:
        return np.zeros(len(shares))

    def coefficients(share: float) -> Complexes:
        scaled = {name: own[0] + share * (own - own[0]) for name, own in points.items()}
        return coefficients_at(hamiltonian, scaled | {TIME: points[TIME]})[1:]

    def rabi(weights: Complexes) -> float:
        added = weighted_sum(hamiltonian, weights, problem.dimension).tocoo()
        return 2 * np.abs(added.data[added.row != added.col]).max(initial=0)

    idle = coefficients(0)  # at the same times, so that a drift which depends on time cancels
    return np.array([max(map(rabi, coefficients(share) - idle)) for share in shares])


def member_features(problem: Problem) -> Reals:
    """A row for each member. The largest difference of two rows is about the norm of the difference of their H.

    The features are the entries of H·v for one vector v of unit entries, at each of a few settings of the controls.
    """
    points = settings_of(problem)
    size = problem.dimension
    rng = np.random.default_rng(0)
    vector = np.exp(2j * np.pi * rng.random(size))
    kept = rng.permutation(size)[:16]
    rows = []
    for member in problem.members:
        hamiltonian = member.model.hamiltonian
        images = np.array(
            [(term.matrix @ vector - term.matrix.diagonal().mean() * vector)[kept] for term in hamiltonian]
        )
        rows.append((coefficients_at(hamiltonian, points) @ images / vector[kept]).ravel())
    return np.hstack([np.array(rows).view(float), *map(member_features, each_part(problem))])
