"""What the replay of a problem will cost, without running it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qcde.errors import QcdeError
from qcde.evaluation import work
from qcde.evaluation.reference import evolution, steppers
from qcde.evaluation.reference.evaluator import initial_columns
from qcde.evaluation.reference.generator import Generator
from qcde.evaluation.reference.parts import Job, SplitMember
from qcde.physics.problem import Problem
from qcde.pulses.control import idle_values

NODES_A_SAMPLE = 8
"""Of the filter functions."""


class ReplayCost(NamedTuple):
    seconds: float
    """On one core, to within a factor of about three. Infinite if the solver cannot follow the evolution."""
    reason: str
    """What is evolved and in how many steps, such as "10 density matrices of 27 levels, in 2,000 solver steps"."""


def replay_cost(problem: Problem) -> ReplayCost:
    """The cost of QuTiP's replay of a smooth pulse that goes halfway to the bounds."""
    members = problem.members
    if problem.has_parts:
        split = SplitMember.of(members[0])
        jobs = [job for part in members[0].parts for job in split.jobs(part)]
        size = max(len(part.populations) for part in members[0].parts)
        what = f"{len(members[0].parts)} parts of up to {size:,} levels in {len(split.sectors)} sectors"
        count = len(jobs) * len(members)
        job_seconds = work.REPLAY_PART
    else:
        shape = initial_columns(members[0]).shape
        batch = evolution.batches([each.model for each in members], [shape] * len(members))[0]
        jobs = [Job(members[at].model, initial_columns(members[at])) for at in batch]
        kind = ("density matrix", "density matrices") if members[0].model.collapse else ("state", "states")
        what = f"{shape[1]:,} {kind[shape[1] > 1]} of {problem.dimension:,} levels"
        count = len(members)
        job_seconds = work.REPLAY_MEMBER
    what += f" for each of {len(members):,} members" if len(members) > 1 else ""
    batch = max(evolution.batches([job.model for job in jobs], [job.columns.shape for job in jobs]), key=len)
    generator = Generator([jobs[at].model for at in batch], np.array([jobs[at].columns for at in batch]))
    try:
        seconds, how = _time_and_method(problem, generator)
    except QcdeError:
        return ReplayCost(math.inf, f"{what}, under a Hamiltonian that the solver cannot follow")
    seconds = count * (seconds / len(batch) + job_seconds)
    if not problem.spectra:
        return ReplayCost(seconds, f"{what}, in {how}")
    # The filter functions evolve every state, and not only the target's.
    seconds += seconds * problem.dimension / jobs[0].columns.shape[1] + len(members) * _spectra_seconds(problem)
    return ReplayCost(seconds, f"{what}, in {how}, and the filter functions of the noise")


def _spectra_seconds(problem: Problem) -> float:
    node = work.REPLAY_STEP + 10 * problem.dimension**3 * work.COMPLEX_OPERATION
    return NODES_A_SAMPLE * problem.grid.samples * node + work.REPLAY_SPECTRUM * len(problem.spectra)


def _time_and_method(problem: Problem, generator: Generator) -> tuple[float, str]:
    grid = problem.grid
    idle = idle_values(problem.controls)
    bounds = np.array([max(each.high, each.low, key=abs) for each in problem.controls for _ in each.channels])
    samples = idle[:, None] + np.outer((bounds - idle) / 2, np.sin(np.pi * grid.midpoints / grid.duration) ** 0.5)
    seconds = 0.0
    exponentials = 0
    steps = 0.0
    for pieces in evolution.pieces_of(
        problem, generator, problem.schedule(samples), np.array([grid.duration + grid.padding])
    ):
        by_exponentials, each = evolution.plan(generator, pieces)
        seconds += float(each.sum())
        exponentials += len(each) * by_exponentials
        steps += 0 if by_exponentials else steppers.solver_steps(generator, pieces.phases).sum()
    if exponentials > steps:
        return seconds, f"{exponentials:,} matrix exponential{'s' * (exponentials > 1)}"
    return seconds, f"about {float(f'{steps:.2g}'):,.0f} solver steps"
