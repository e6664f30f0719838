"""The definition of the cost: QuTiP on the model as written, sharing no propagation with the fast path."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qutip import QobjEvo

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import QcdeError
from qcde.evaluation.reference import evolution, parts
from qcde.evaluation.reference.model import DrivenModel
from qcde.evaluation.reference.paths import replayed_paths
from qcde.evaluation.reference.steppers import MOST_STEPS
from qcde.physics.fidelity import Score
from qcde.physics.problem import Member, Problem
from qcde.physics.targets.gate import kraus_operators
from qcde.physics.targets.transfer import Transfer

NEGLIGIBLE = 1e-18
"""A thermal state with a smaller population cannot change a double."""
PICTURE_TOLERANCE = 1e-7
"""For curves that are only drawn. The solver then takes less than half as many steps as for a score."""


class QutipEvaluator:
    def __init__(self, problem: Problem, tolerance: float = evolution.TOLERANCE) -> None:
        self.problem = problem
        self._tolerance = tolerance

    def infidelities(self, samples: Reals) -> Reals:
        return np.array([self._infidelity(pulse) for pulse in samples])

    def score(self, samples: Reals) -> Score:
        problem = self.problem
        if problem.bands:
            return Score.of_bands(problem, lambda band: QutipEvaluator(band, self._tolerance).score(samples))
        if problem.members[0].target.watched:
            return replayed_paths(problem, samples).readout_score()
        reading, read = _read_out(problem, samples, self._tolerance)
        score = reading.members[0].target.score(reading, read)
        if not problem.spectra:
            return score
        from qcde.evaluation.reference.filter_function import with_spectra

        return with_spectra(problem, samples, score)

    def _infidelity(self, samples: Reals) -> float:
        try:
            return self.score(samples).infidelity
        except QcdeError:  # a pulse that the solver cannot follow loses, and the search goes on
            return np.nan


def hamiltonian(problem: Problem, samples: Reals, member: int = 0) -> QobjEvo:
    """H(t) in radians per unit of time, in the frame in which it is written, filters and padding included.

    Without collapse operators it holds the loss as −iL†L/2, for `sesolve`. Solve over `solver_times`, with
    `solver_options`.
    """
    return _driven(problem, samples, member).hamiltonian()


def collapse_operators(problem: Problem, samples: Reals, member: int = 0) -> list[QobjEvo]:
    """The `c_ops` that go with `hamiltonian` in `mesolve`."""
    return _driven(problem, samples, member).collapse_operators()


def _driven(problem: Problem, samples: Reals, member: int) -> DrivenModel:
    whole = problem.with_members([member]).whole()
    return DrivenModel(whole, whole.members[0].model.as_written(), samples)


def solver_times(problem: Problem) -> Reals:
    """A `tlist` from the start of the padding to its end, with every time at which H jumps or bends."""
    return problem.schedule().breaks()


def solver_options(problem: Problem) -> dict[str, Any]:
    """The `options` under which `sesolve` and `mesolve` reproduce the score."""
    return {
        # Unlike QuTiP's own Runge-Kutta methods, this one also crosses a jump in H when time is in seconds.
        "method": "dop853",
        # The solver's error is a mean over all amplitudes, of which few may be in use.
        "atol": evolution.TOLERANCE / math.sqrt(math.prod(problem.all_levels.values())),
        "rtol": evolution.TOLERANCE,
        "max_step": problem.grid.duration * evolution.LONGEST_STEP,
        "nsteps": MOST_STEPS,
        "normalize_output": False,
    }


def populations(problem: Problem, samples: Reals, member: int = 0, points: int = 200) -> tuple[Reals, Reals]:
    """About `points` times, and the bare states' populations then, of shape (times, inputs, dimension)."""
    grid = problem.grid
    chosen = problem.members[member]
    # Times on the samples' edges spare the solver stretches, and show each corner where it is.
    inner = np.linspace(0, grid.duration, grid.samples * max(points // grid.samples, 1) + 1)
    inner[:: max(points // grid.samples, 1)] = grid.edges
    padding = np.linspace(0, grid.padding, 2 + int(points * grid.padding / (grid.duration + 2 * grid.padding)))
    times = np.unique([*-padding, *inner, *(grid.duration + padding)]) + 0.0
    starts = Transfer(chosen.target.inputs, chosen.target.populations, chosen.target.inputs)
    evolved = states_at(problem, replace(chosen, target=starts), samples, times)
    if chosen.model.collapse:
        return times, np.array([np.einsum("nnk->kn", each).real.copy() for each in evolved])
    shape = (problem.dimension, -1, starts.size)
    return times, np.array([(np.abs(each.reshape(shape)) ** 2).sum(axis=1).T for each in evolved])


def states_at(problem: Problem, member: Member, samples: Reals, times: Reals) -> Iterator[Complexes]:
    """What the target's `initial` has become at each of the ascending times, as exactly as a picture needs.

    With parts each ket becomes several, one whole set of columns after the other.
    """
    stacked = _Stacked.of(member)
    evolved = evolution.evolve(problem, member.model, samples, stacked.columns, times, PICTURE_TOLERANCE)
    states = map(stacked.unstacked, evolved)
    if not member.parts:
        return states
    split = parts.SplitMember.of(member)
    return map(split.influenced, states, parts.by_level_at(problem, split, samples, times, PICTURE_TOLERANCE))


def kraus(problem: Problem, samples: Reals) -> Complexes:
    """For a gate, its Kraus operators on the target's states, of shape (members, operators, d, d)."""
    reading, read = _read_out(problem, samples, evolution.TOLERANCE)
    return kraus_operators(reading, read[None])[0]


def final_states(problem: Problem, samples: Reals, tolerance: float = evolution.TOLERANCE) -> list[Complexes]:
    """What each member's `target.initial` has become at the end of the pulse, in the same shape, without any parts."""
    members = problem.members
    stacks = [_Stacked.of(member) for member in members]
    columns = [each.columns for each in stacks]
    finals = evolution.final_columns(problem, [each.model for each in members], samples, columns, tolerance)
    return [each.unstacked(final) for each, final in zip(stacks, finals, strict=True)]


def _read_out(problem: Problem, samples: Reals, tolerance: float) -> tuple[Problem, Complexes]:
    """The overlaps at the end, and the problem whose targets they are for. Parts widen a target's environment."""
    finals = final_states(problem, samples, tolerance)
    if problem.has_parts:
        problem, finals = parts.influenced_finals(problem, finals, samples, tolerance)
    return problem, overlaps(problem, finals)


def overlaps(problem: Problem, finals: Sequence[Complexes]) -> Complexes:
    """Of each member's final states with its target's readers, in the shape (members, columns, readers)."""
    read = []
    for member, final in zip(problem.members, finals, strict=True):
        target = member.target
        if problem.has_collapse and not member.model.collapse:  # its kets are read as density matrices too
            kets = final.reshape(target.inputs.shape) / np.sqrt(target.populations.clip(NEGLIGIBLE))[:, None]
            final = replace(target, inputs=kets).initial(lindblad=True)
        read.append(target.overlaps(final, problem.has_collapse))
    return np.array(read)


def initial_columns(member: Member) -> Complexes:
    """The columns that QuTiP evolves: kets, or with collapse operators column-stacked matrices."""
    return _Stacked.of(member).columns


class _Stacked(NamedTuple):
    """A target's `initial` for QuTiP, which stacks a matrix by columns. Negligible thermal states are left out."""

    columns: Complexes
    present: Array
    shape: tuple[int, ...]

    @classmethod
    def of(cls, member: Member) -> _Stacked:
        initial = member.target.initial(bool(member.model.collapse))
        columns = initial.reshape(-1, initial.shape[-1], order="F")
        present = np.linalg.norm(columns, axis=0) ** 2 > NEGLIGIBLE
        return cls(np.ascontiguousarray(columns[:, present]), present, initial.shape)

    def unstacked(self, evolved: Complexes) -> Complexes:
        columns = np.zeros((len(evolved), len(self.present)), complex)
        columns[:, self.present] = evolved
        return columns.reshape(self.shape, order="F")
