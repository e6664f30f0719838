"""The error budget of a pulse, by scoring it again on changed copies of its problem, and the lines that guard it.

An ensemble is represented by the member that is nearest to the nominal parameters. The free corrections are found
anew for each copy, as `qcde verify --set` finds them.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qcde.arrays import Reals
from qcde.diagnostics.budget.deviations import RELATIVE_ERROR, Deviation, Kind, deviations, size_text
from qcde.errors import QcdeError
from qcde.evaluation.inspection import alone, central_member
from qcde.evaluation.reference.estimate import replay_cost
from qcde.evaluation.rescoring import QUICK_SECONDS, Rescorer, prefers_kernels
from qcde.experiment import limits
from qcde.experiment.device.lines import gain_of
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import with_unit
from qcde.physics.problem import Member, Model, Problem
from qcde.progress import tracked

MOST_SECONDS = 4.0
"""Of processor time. Deviations that it does not reach are listed without a score."""
WEAK_DECAY = 0.05
"""Decay that costs less than this changes the effect of a deviation by about as small a share."""
ROUNDING = 1e-12

_SUBJECTS = {"parameter": "{}", "gain": "gain of {}", "delay": "delay of {}", "width": "filter width of {}"}


@dataclass(frozen=True)
class Sensitivity:
    """The infidelity if one quantity is off by `error`, in whichever direction is worse."""

    kind: Kind
    of: str
    error: float
    unit: str
    infidelity: float | None
    """None if time ran out, or if the model has no score there."""

    @property
    def subject(self) -> str:
        return _SUBJECTS[self.kind].format(self.of)

    @property
    def error_text(self) -> str:
        return f"±{size_text(self.error, self.unit)}"


@dataclass(frozen=True)
class Share:
    """The part of the infidelity that goes away with one cause."""

    cause: str
    infidelity: float
    share: float


@dataclass(frozen=True)
class Guard:
    against: str
    """The `subject` of the worst sensitivity that `[robust]` can vary, and does not yet."""
    lines: str


@dataclass(frozen=True)
class ErrorBudget:
    infidelity: float
    """With no deviation."""
    member: dict[str, float] | None
    """The parameters of the member that stands for an ensemble."""
    sensitivities: list[Sensitivity]
    """The worst first."""
    shares: list[Share]
    guard: Guard | None
    adds_noise: bool
    """Whether the cost of the spectra or of decay was found once, with no deviation, and then added to each."""

    @property
    def remarks(self) -> Iterator[str]:
        """What a reader needs to know of how the numbers were made."""
        if self.member:
            values = ", ".join(f"{name} = {value:g}" for name, value in self.member.items())
            yield f"These are of the member with {values}."
        if self.adds_noise:
            yield "The cost of the noise was found once, and added to each."
        if any(each.infidelity is None for each in self.sensitivities):
            yield "Those without a score would have taken too long, or leave the range of the model."

    @property
    def advice(self) -> str | None:
        """The sentence that leads to `guard.lines`."""
        worst = self.sensitivities[0]
        lead = ""
        if self.guard is None:
            return None
        if worst.kind in ("delay", "width"):
            lead = f"[robust] cannot vary the {worst.subject}; a smoother or longer pulse feels it less. "
        fix = 'set optimizer.prefer = "robust", or merge this into the experiment file'
        return f"{lead}To guard against an error in {self.guard.against}, {fix}:"


def error_budget(experiment: Experiment, samples: Reals, infidelity: float) -> ErrorBudget:
    """For samples of shape (channels, samples), whose `infidelity` over the whole ensemble is known."""
    member = central_member(experiment)
    has_ensemble = len(experiment.problem.members) > 1
    scorer = _Scorer(experiment, alone(experiment.problem, member), samples, infidelity)
    ranked = _ranked(scorer.deviations, scorer.deviated)
    guards = (
        Guard(f"the {each.subject}" if each.kind == "gain" else each.subject, lines)
        for deviation, each in ranked
        if (each.infidelity or 0) > 1.01 * scorer.infidelity + ROUNDING
        and (lines := guarding_lines(experiment, member, deviation))
    )
    return ErrorBudget(
        infidelity=scorer.infidelity,
        member=dict(member.parameters) if has_ensemble else None,
        sensitivities=[each for _, each in ranked],
        shares=_shares(scorer.causes(), scorer.infidelity),
        guard=next(guards, None),
        adds_noise=scorer.adds_noise,
    )


class _Scorer:
    """Scores the copies of a problem of one member. Noise that is costly to score is scored once, and then added."""

    def __init__(self, experiment: Experiment, problem: Problem, samples: Reals, infidelity: float) -> None:
        self._samples = samples
        self._problem = replace(problem, spectra=())
        self._decays = _decays(problem.members[0])
        closed = problem.without_noise()
        self.deviations = list(deviations(experiment, self._problem, samples))
        seconds = replay_cost(self._problem).seconds * (2 * len(self.deviations) + len(self._decays))
        self._rescorer = Rescorer(infidelity, fast=prefers_kernels(experiment.optimizer, seconds), alike=True)
        self._coherent = self._rescorer.score(closed, samples)
        errors = (
            self._rescorer.score(replace(closed, spectra=problem.spectra), samples).spectra if problem.spectra else ()
        )
        self._spectra = [(noise.label, error) for noise, error in zip(problem.spectra, errors, strict=True)]
        if len(experiment.problem.members) > 1:
            decayed = self._rescorer.score(self._problem, samples) if self._decays else self._coherent
            infidelity = decayed.infidelity + sum(errors)
        self.infidelity = float(infidelity)
        self._decayed = infidelity - sum(errors)
        is_weak = bool(self._decays) and abs(self._decayed - self._coherent.infidelity) < WEAK_DECAY
        adds_decay = is_weak and seconds > QUICK_SECONDS
        if adds_decay:
            self.deviations = list(deviations(experiment, closed, samples))
        self.adds_noise = adds_decay or bool(errors)
        self._added = infidelity - self._coherent.infidelity if adds_decay else sum(errors)
        self._deadline = time.process_time() + MOST_SECONDS

    def deviated(self, problem: Problem, samples: Reals) -> float:
        return self._score(problem, samples) + self._added

    def causes(self) -> list[tuple[str, float]]:
        """Each with its part of the infidelity."""
        self._deadline = max(self._deadline, time.process_time() + MOST_SECONDS / 2)
        coherent = self._coherent
        if coherent.leakage is None or coherent.leakage < ROUNDING:
            causes = [("coherent error", coherent.infidelity)]
        else:
            leakage = min(coherent.leakage, coherent.infidelity)
            causes = [("leakage", leakage), ("other coherent error", coherent.infidelity - leakage)]
        for name in tracked("weighing each decay", self._decays):
            causes.append((name, self._decayed - self._score(_without(self._problem, name), self._samples)))
        return causes + self._spectra

    def _score(self, problem: Problem, samples: Reals) -> float:
        return self._rescorer.score(problem, samples).infidelity if time.process_time() < self._deadline else math.nan


def _ranked(found: list[Deviation], score: Callable[[Problem, Reals], float]) -> list[tuple[Deviation, Sensitivity]]:
    scored = []
    for deviation in tracked("making the error budget", found):
        try:
            both = [score(*deviation.played(sign)) for sign in (1, -1)]
        except QcdeError:
            both = [math.nan]
        worse = float(max(both)) if all(map(math.isfinite, both)) else None
        scored.append((deviation, Sensitivity(deviation.kind, deviation.of, deviation.size, deviation.unit, worse)))
    return sorted(scored, key=lambda pair: math.inf if pair[1].infidelity is None else -pair[1].infidelity)


def _shares(causes: list[tuple[str, float]], infidelity: float) -> list[Share]:
    if infidelity < ROUNDING:
        return []
    shares = [Share(cause, float(part), float(part / infidelity)) for cause, part in causes if math.isfinite(part)]
    return sorted(shares, key=lambda each: -each.infidelity)


def _decays(member: Member) -> list[str]:
    return [name for model in member.models for name in (*model.collapse_names, *model.loss_names)]


def _without(problem: Problem, name: str) -> Problem:
    (member,) = problem.members
    parts = tuple(replace(part, model=_less(part.model, name)) for part in member.parts)
    return replace(problem, members=(replace(member, model=_less(member.model, name), parts=parts),))


def _less(model: Model, name: str) -> Model:
    changes: dict[str, Any] = {}
    for kind in ("collapse", "loss"):
        pairs = zip(getattr(model, f"{kind}_names"), getattr(model, kind), strict=True)
        kept = {each: operator for each, operator in pairs if each != name}
        changes |= {kind: tuple(kept.values()), f"{kind}_names": tuple(kept)}
    return replace(model, **changes)


def guarding_lines(experiment: Experiment, member: Member, deviation: Deviation) -> str | None:
    """TOML to merge into the file, for deviations around `member`. None if `[robust]` cannot vary it, or does."""
    name = deviation.of
    problem = experiment.problem
    if deviation.kind not in ("parameter", "gain") or 3 * len(problem.members) > limits.MEMBERS:
        return None
    if "targets" in experiment.document and "members" in experiment.document.get("robust", {}):
        return None
    if deviation.kind == "gain" and any(each.idle for each in problem.controls if each.name == name):
        return None  # `gain` would scale the idle value too
    varied = gain_of(name) if deviation.kind == "gain" else name
    if len({each.parameters.get(varied) for each in problem.members}) > 1:
        return None
    centre = {varied: 1, **problem.parameters, **member.parameters}[varied]
    size, unit = (RELATIVE_ERROR, "") if deviation.kind == "gain" else (deviation.size, deviation.unit)
    return _robust(experiment, member, varied, [_written(centre + sign * size, unit) for sign in (-1, 0, 1)])


def _robust(experiment: Experiment, member: Member, name: str, values: list[Any]) -> str:
    """A grid takes one more axis. A list of members takes two more, which are copies of `member`."""
    listed = experiment.document.get("robust", {}).get("members")
    if not listed:
        return f"[robust.vary]\n{_assignments({name: values})}"
    own = listed[member.position]
    copies = ({**own, "parameters": {**own.get("parameters", {}), name: value}} for value in values[::2])
    return "\n\n".join(f"[[robust.members]]\n{_assignments(copy)}" for copy in copies)


def _written(value: float, unit: str) -> str | float:
    return with_unit(value, unit, 12) if unit else float(f"{value:.12g}")


def _assignments(table: Mapping[str, Any], separator: str = "\n") -> str:
    return separator.join(f"{'.'.join(map(_key, key.split('.')))} = {_inline(each)}" for key, each in table.items())


def _key(name: str) -> str:
    return format_toml({name: 0}).rpartition(" =")[0]


def _inline(value: Any) -> str:
    """The library would spread a list over several lines, and give a table a heading of its own."""
    if isinstance(value, Mapping):
        return f"{{ {_assignments(value, ', ')} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return format_toml({"key": value}).removeprefix("key = ").strip()
