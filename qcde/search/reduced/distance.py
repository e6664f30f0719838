"""A cost with a slope, for a transfer whose infidelity is flat.

If the final state lies many links of H away, every ordinary pulse has an infidelity of 1 to the last digit. The mean
number of links that are still to go, as a share of the most, does tell such pulses apart:

    cost = Σ_j |⟨j|ψ(T)⟩|² · links(j) / max links
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from qcde.arrays import Reals
from qcde.objective.objective import Objective
from qcde.physics.probe import probe_pulses
from qcde.physics.problem import Member, Problem
from qcde.physics.targets.expectation import Expectation
from qcde.physics.targets.transfer import Transfer
from qcde.search.reduced.models import ModelLevel

_FAR = 8
"""Links. Over fewer, some amplitude always arrives."""
_FLAT = 1e-4
"""The fidelity that no random pulse passes on a flat cost."""
_OCCUPIED = 0.1
"""Of a state's largest population, the share from which a basis state belongs to it."""


def by_distance(level: ModelLevel) -> ModelLevel | None:
    """The level with that cost in place of its own, if its own is flat."""
    problem = level.problem
    target = problem.members[0].target
    if not isinstance(target, Transfer) or target.size > 1 or problem.has_parts or problem.dimension <= _FAR:
        return None
    links = _links_to_go(problem.members[0])
    if (np.abs(target.kets) ** 2).sum(axis=(1, 2)) @ links < _FAR or level.objective.derivative_evaluations > 1:
        return None
    if level.objective.scores(probe_pulses(problem, 4)).costs.min() < 1 - _FLAT:
        return None
    objective = Objective.of([_with_distance(problem)], "rough")
    return replace(level, objective=objective, ranks=False, floor=2 / links.max())


def _links_to_go(member: Member) -> Reals:
    """For each basis state. One that cannot get there cannot be reached either, and has 0."""
    size = len(member.target.outputs)
    graph = sum((abs(term.matrix) for term in member.model.hamiltonian), sparse.csr_array((size, size)))
    wanted = (np.abs(member.target.outputs) ** 2).sum(axis=(1, 2))
    ends = np.flatnonzero(wanted >= _OCCUPIED * wanted.max())
    return np.nan_to_num(dijkstra(graph != 0, directed=False, indices=ends, unweighted=True, min_only=True), posinf=0)


def _with_distance(problem: Problem) -> Problem:
    def changed(member: Member) -> Member:
        links = _links_to_go(member)
        observable = sparse.csr_array(sparse.diags(links / max(links.max(), 1) + 0j))
        own = member.target
        target = Expectation(
            own.inputs, own.populations, own.outputs[..., :0], observable=observable, sense=-1, best=0, name="links"
        )
        return replace(member, target=target)

    return replace(problem.without_noise(), members=tuple(map(changed, problem.without_noise().members)), source=None)
