"""The score of a pulse once its truncated oscillators have more levels.

All of them grow together, each by a quarter and by one level at least, until one more step changes little.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Reals
from qcde.caller import next_step, worded
from qcde.evaluation.reference.estimate import replay_cost
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.rescoring import Rescorer, prefers_kernels
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import listed
from qcde.physics.operators import Term, as_qobj
from qcde.physics.problem import ModelUnavailable, Problem
from qcde.physics.truncation import larger_levels, truncated_subsystems
from qcde.progress import phase
from qcde.runs.assessment import MoreLevels
from qcde.runs.folder import EXPERIMENT, PULSES

SETTLED_SHARE = 0.02
SETTLED_RANGE = (1e-10, 1e-3)
"""A step changes little if it moves the infidelity by this share, which is kept within this range."""
MOST_STEPS = 8
REPLAY_SECONDS = 2.0
"""Up to this estimate QuTiP replays the larger model. Past it, the fast evaluator does so at its full accuracy, and
past twice this to a thousandth."""
WORK_SECONDS = {"fast": 150.0, "qutip": 20.0}
"""By evaluator, the limit on all larger models together, counted as the estimate of QuTiP's time for them."""
WEAK_DECAY = 0.05
"""A model without decay stands for the whole one if their scores differ by less."""
SKIPPING_SHARE = 0.2
"""Of a term's largest element. A transmon's charge has a few percent between levels 0 and 3, and a fluxonium's most."""
FEWEST_TRUNCATED_LEVELS = 4
"""Matrices of two or three levels that form no ladder are a qubit or a Λ system more often than a truncation."""


class LevelCheck(NamedTuple):
    more_levels: MoreLevels | None
    warnings: list[str]


class _Scored(NamedTuple):
    problem: Problem
    infidelity: float
    replay_seconds: float
    by_qutip: bool


def check_levels(experiment: Experiment, samples: Reals, infidelity: float, folder: Path | None = None) -> LevelCheck:
    """For a pulse with this `infidelity` as written. The run `folder`, if it has one, serves to word a command."""
    if not math.isfinite(infidelity):
        return LevelCheck(None, [])
    with phase("checking with more levels"):
        return _Pulse(experiment, samples, infidelity, folder).check()


def depends_on_truncation(written: float, larger: float, goal: float | None) -> bool:
    """Whether the infidelity on a larger model tells another story than that of the model as written."""
    return abs(larger - written) > 0.01 or larger > 2 * max(written, goal or 0, 5e-10)


def grown_levels(written: Mapping[str, int], larger: Mapping[str, int]) -> str:
    """Such as "5 levels of q and 36 levels of c"."""
    return listed((f"{count} levels of {name}" for name, count in larger.items() if count != written.get(name)), "and")


@dataclass(frozen=True, eq=False)
class _Pulse:
    experiment: Experiment
    samples: Reals
    infidelity: float
    folder: Path | None

    @property
    def problem(self) -> Problem:
        return self.experiment.problem

    def check(self) -> LevelCheck:
        truncated = truncated_subsystems(self.problem)
        fixed = list(self._fixed_in_size(truncated))
        warnings = [warning for name in fixed if (warning := self._top_level_warning(name))]
        if growing := {name: most for name, most in truncated.items() if name not in fixed}:
            more_levels, warning = self._grow(growing)
            return LevelCheck(more_levels, [warning, *warnings] if warning else warnings)
        return LevelCheck(
            MoreLevels(levels=dict(self.problem.all_levels), infidelity=None) if truncated else None, warnings
        )

    def _grow(self, growing: Mapping[str, int | None]) -> tuple[MoreLevels, str | None]:
        if estimate := self._by_a_cheaper_model(growing):
            return estimate, None
        scored, obstacle = self._larger_models(growing)
        if not scored:
            levels = larger_levels(self.problem.all_levels, growing)
            warning = f"The pulse was not checked with more levels of {listed(growing, 'and')}: {obstacle}."
            return MoreLevels(levels=levels, infidelity=None), warning
        chosen = scored[-1] if obstacle else scored[-2]
        larger = self._replayed(chosen)
        more_levels = MoreLevels(levels=dict(chosen.problem.all_levels), infidelity=larger)
        changed = {name: chosen.problem.all_levels[name] for name in growing}
        sizes = grown_levels(self.problem.all_levels, changed)
        if depends_on_truncation(self.infidelity, larger, self.experiment.optimizer.goal):
            return more_levels, (
                f"The pulse depends on the truncation: with {sizes} it scores {larger:.2g} in place of "
                f"{self.infidelity:.2g}, and a real device has those levels. {self._remedy(changed)} "
                f"{self._how_to_see(changed)}"
            )
        before = scored[-2].infidelity if len(scored) > 1 else self.infidelity
        if obstacle and depends_on_truncation(before, larger, self.experiment.optimizer.goal):
            return more_levels, f"The score still moves at {sizes}, and more were not checked: {obstacle}."
        return more_levels, None

    def _by_a_cheaper_model(self, growing: Mapping[str, int | None]) -> MoreLevels | None:
        """For a costly problem: the score plus the change that more levels make to a cheaper one, if that is little.

        The cheaper one has a single phase of the virtual Zs, no weak decay, and its driven oscillators in closed form.
        """
        whole = self.problem
        problem = whole.with_virtual_zs(0)
        is_reducible = problem is not whole or whole.has_collapse or whole.has_parts
        if not is_reducible or self.experiment.optimizer.evaluator != "fast":
            return None
        if replay_cost(problem).seconds < (REPLAY_SECONDS / 2 if problem is not whole else REPLAY_SECONDS):
            return None
        try:
            larger = problem.with_levels(larger_levels(problem.all_levels, growing))
        except ModelUnavailable:
            return None
        if whole.has_collapse:
            problem = problem.without_noise()
            larger = larger.without_noise()
        own = self.infidelity
        # Where both models are scored here, the error of a long time step cancels in the change.
        rescorer = Rescorer(1.0 if whole.members[0].virtual_z and not whole.has_parts else own, fast=True, alike=True)
        if problem is not whole:
            first = Rescorer(own, fast=True) if whole.has_parts else rescorer
            own = first.score(problem, self.samples).infidelity
        if larger.all_levels == problem.all_levels or abs(own - self.infidelity) > WEAK_DECAY:
            return None
        change = rescorer.score(larger, self.samples).infidelity - own
        if not abs(change) <= 5 * SETTLED_SHARE * self.infidelity:
            return None
        return MoreLevels(levels=dict(larger.all_levels), infidelity=self.infidelity + change)

    def _larger_models(self, growing: Mapping[str, int | None]) -> tuple[list[_Scored], str | None]:
        """Ever larger models, and what stopped them if that came before the score had settled."""
        scored = list[_Scored]()
        problem = self.problem
        allowance = WORK_SECONDS[self.experiment.optimizer.evaluator]
        while len(scored) < MOST_STEPS:
            if (levels := larger_levels(problem.all_levels, growing)) == problem.all_levels:
                return scored, "no more levels are known"
            try:
                problem = self.problem.with_levels(levels)
            except ModelUnavailable as error:
                return scored, error.mistakes[0].message.split(";")[0].rstrip(".")
            seconds = replay_cost(problem).seconds
            if (allowance := allowance - seconds) < 0:
                return scored, f"a model of {problem.dimension:,} states would take too long"
            rescorer = Rescorer(self.infidelity, fast=prefers_kernels(self.experiment.optimizer, 3 * seconds))
            scored.append(
                _Scored(problem, rescorer.score(problem, self.samples).infidelity, seconds, not rescorer.fast)
            )
            if _has_settled([self.infidelity, *(each.infidelity for each in scored)]):
                return scored, None
        return scored, f"the check ends after {MOST_STEPS} larger models"

    def _replayed(self, chosen: _Scored) -> float:
        if chosen.by_qutip or chosen.replay_seconds > 2 * REPLAY_SECONDS:
            return float(chosen.infidelity)
        if chosen.replay_seconds <= REPLAY_SECONDS:
            return float(QutipEvaluator(chosen.problem).score(self.samples).infidelity)
        return float(Rescorer(0, fast=True).score(chosen.problem, self.samples).infidelity)

    def _fixed_in_size(self, truncated: Mapping[str, int | None]) -> Iterator[str]:
        """The subsystems that may well have further levels, of which the experiment knows nothing."""
        problem = self.problem.with_members([0])
        for name, count in problem.levels.items():
            may_be_truncated = name in truncated or (count >= FEWEST_TRUNCATED_LEVELS and name not in problem.exact)
            if not may_be_truncated or not self.experiment.document.get("matrices"):
                continue
            # A limit on size refuses only more levels, and a matrix refuses fewer too.
            if truncated.get(name) == count or not any(_allows(problem, name, count + step) for step in (1, -1)):
                yield name

    def _top_level_warning(self, name: str) -> str | None:
        """With no level to add, the best evidence is what the last ones contribute.

        Where H skips levels, as a fluxonium's charge does, the first missing level is reached directly, and by parity
        it resembles the last but one.
        """
        problem = self.problem
        count = self.problem.levels[name]
        level = np.indices(tuple(problem.levels.values()))[list(problem.levels).index(name)].ravel()
        for first in (count - 1, count - 2)[: 1 + (count > FEWEST_TRUNCATED_LEVELS and _skips_levels(problem, level))]:
            if (without := self._score_without(level >= first)) is not None:
                last = f"level {first}" if first == count - 1 else f"levels {first} and {first + 1}"
                how = worded("with cut = true", "with cut = true, or to `build` with `levels`")
                return (
                    f"The pulse may depend on the truncation: it scores {without:.2g} in place of "
                    f"{self.infidelity:.2g} without {last} of {name}, the last that its matrices hold, and was not "
                    f"checked with more. Give larger matrices {how}, "
                    f'or write system.exact = ["{name}"] if it has no more levels.'
                )
        return None

    def _score_without(self, states: Array) -> float | None:
        """The infidelity once the marked states are out of reach, or None if they do not matter."""
        problem = self.problem
        target = self.problem.members[0].target
        weights = [(np.abs(each[states]) ** 2).sum(axis=0).max(initial=0) for each in (target.inputs, target.outputs)]
        if max(weights) > 0.1:
            return None  # the user asks for them, as in a gate on a whole spin
        fast = prefers_kernels(self.experiment.optimizer, replay_cost(problem).seconds)
        without = Rescorer(self.infidelity, fast=fast).score(_decoupled(problem, states), self.samples).infidelity
        return without if depends_on_truncation(self.infidelity, without, self.experiment.optimizer.goal) else None

    def _remedy(self, grown: Mapping[str, int]) -> str:
        """An anharmonicity that is written as proj(q, 2) leaves the added levels with none, and so on resonance."""
        calls = [each for each in self.experiment.written_hamiltonian.walk() if each.kind == "call"]
        by_level = [
            name for name in grown if any((each.name, each.operands[0].name) == ("proj", name) for each in calls)
        ]
        if not by_level:
            return "Optimize with them."
        return (
            f"But H gives levels of {listed(by_level, 'and')} their energies with proj, which the added ones lack. "
            f"Write the energies with n({by_level[0]}) and optimize with more levels, or list {by_level[0]} in "
            "system.exact if it has no more."
        )

    def _how_to_see(self, levels: Mapping[str, int]) -> str:
        changes = {f"system.levels.{name}": count for name, count in levels.items()}
        flags = [word for key, count in changes.items() for word in ("--set", f"{key}={count}")]
        if self.folder is None:
            return f"They are set by {worded(' '.join(flags), f'the overrides {changes}')}."
        experiment = str(self.folder / EXPERIMENT)
        pulses = str(self.folder / PULSES)
        python = f"qcde.verify(qcde.load({experiment!r}, {changes}), {pulses!r})"
        return f"To see it: {next_step(['verify', experiment, pulses, *flags], python)}"


def _has_settled(infidelities: Sequence[float]) -> bool:
    """The first step proves nothing, since the search may have made the pulse good on that very model."""
    if len(infidelities) < 3:
        return False
    before, last = np.abs(np.diff(infidelities[-3:]))
    little = float(np.clip(SETTLED_SHARE * infidelities[-1], *SETTLED_RANGE))
    # Under a two-photon drive every other level is out of reach, and adding such a level changes nothing at all.
    return bool(last <= little and (before <= little or last > 1e-8 * before))


def _allows(problem: Problem, name: str, count: int) -> bool:
    try:
        problem.with_levels({name: count})
    except ModelUnavailable:
        return False
    return True


def _skips_levels(problem: Problem, level: Array) -> bool:
    """Whether a term of H joins levels that are three or more apart. `level` is that of each basis state."""
    for term in problem.members[0].model.hamiltonian:
        entries = term.matrix.tocoo()
        steps = np.abs(level[entries.row] - level[entries.col])
        sizes = np.abs(entries.data)
        if sizes[steps >= 3].max(initial=0) > SKIPPING_SHARE * sizes[steps > 0].max(initial=0):
            return True
    return False


def _decoupled(problem: Problem, apart: Array) -> Problem:
    """With no element of H between the states that are marked `apart` and the others."""
    sides = [sparse.diags(marked.astype(float)) for marked in (apart, ~apart)]

    def cut(term: Term) -> Term:
        matrix = sparse.csr_matrix(sum(side @ term.matrix @ side for side in sides))
        return Term(term.coefficient, as_qobj(matrix, problem.levels))

    models = [replace(each.model, hamiltonian=tuple(map(cut, each.model.hamiltonian))) for each in problem.members]
    members = (replace(member, model=model) for member, model in zip(problem.members, models, strict=True))
    return replace(problem, members=tuple(members))
