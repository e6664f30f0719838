"""Which subsystems have more levels in nature than in the model, and the larger models that check a pulse."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from qcde.physics.parts import each_part
from qcde.physics.probe import NEGLIGIBLE_ANGLE, Probe, telling_members
from qcde.physics.problem import Problem

LADDER_TOLERANCE = 0.25
"""Wide enough for a Lamb-Dicke factor. A spin's top step falls short of an oscillator's by 0.29 or more."""


def truncated_subsystems(problem: Problem) -> dict[str, int | None]:
    """The truncated oscillators, each with the most levels that are known, or None if there is no end to them.

    They are those that were declared so, and those that H or the noise raises step by step, less `problem.exact`.
    """
    undecided = [name for name, count in problem.levels.items() if count > 2 and name not in problem.exact]
    members = telling_members(problem) if set(undecided) - set(problem.truncated) else []
    found = {name for member in members for name in _oscillators(Probe(problem, member))}
    found.update(*map(truncated_subsystems, each_part(problem)))
    names = (found | set(problem.truncated)) - problem.exact
    return {name: problem.truncated.get(name) for name in problem.all_levels if name in names}


def larger_levels(levels: Mapping[str, int], truncated: Mapping[str, int | None], steps: int = 1) -> dict[str, int]:
    """At each step every truncated subsystem gains a quarter of its levels, or one, as far as they are known."""
    larger = dict(levels)
    for _ in range(steps):
        for name, most in truncated.items():
            larger[name] += max(larger[name] // 4, 1)
            larger[name] = min(larger[name], most or larger[name])
    return larger


def _oscillators(probe: Probe) -> list[str]:
    """The subsystems that are ladders, and that the evolution would carry past their top level."""
    matrices = [probe.hamiltonian() * probe.span for _ in range(2)]
    matrices += [probe.mixture(jump) * np.sqrt(probe.span) for jump in probe.member.model.collapse]
    return [
        name
        for index, name in enumerate(probe.problem.levels)
        if any(_passes_top(probe, matrices, index, step) for step in (1, 2))
    ]


def _passes_top(probe: Probe, matrices: list[sparse.csr_array], index: int, step: int) -> bool:
    """Whether the terms that raise this subsystem by `step` go as (a†)^step, and act on its top levels."""
    count = probe.shape[index]
    if count < step + 2:
        return False
    by_level = [np.flatnonzero(probe.level_table[index] == level) for level in range(count)]

    def raising(level: int) -> sparse.csr_array:
        blocks = [matrix[by_level[level + step]][:, by_level[level]] for matrix in matrices]
        return sparse.vstack(blocks, format="csr") / np.sqrt(np.prod(np.arange(1, step + 1) + level))

    lowest = raising(0)
    highest = raising(count - 1 - step)
    if abs(highest - lowest).sum() > LADDER_TOLERANCE * abs(lowest).sum():
        return False
    raised = abs(lowest).sum(axis=0) > NEGLIGIBLE_ANGLE
    return any(np.any(raised & probe.reachable[states]) for states in by_level[-step:])
