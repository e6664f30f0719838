"""What is known of one pulse, whoever made it: the part that `result.json` and `verify --json` share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, NotRequired, TypedDict

from qcde.arrays import Reals
from qcde.evaluation.reference.paths import replayed_paths
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import with_unit
from qcde.experiment.sections.bands import band_text
from qcde.experiment.text import printable
from qcde.objective.roughness import power, roughness
from qcde.physics.avoid import BOUNDS
from qcde.physics.fidelity import Score
from qcde.physics.problem import Problem
from qcde.pulses.cost_terms import term_value
from qcde.pulses.limits.violations import Usage, energy_usage

_TOLERANCE = 1e-8
"""The share of its limit by which the value of an avoided operator may be off."""


class MemberScore(TypedDict):
    parameters: dict[str, float]
    weight: float
    infidelity: float
    target: NotRequired[int]
    """Which of several it has."""
    virtual_z: NotRequired[dict[str, float]]
    play: NotRequired[int]
    """Its place in a train, from 1."""


class MoreLevels(TypedDict):
    levels: dict[str, int]
    infidelity: float | None
    """None if the pulse was not checked on these levels."""


class SampledNoise(TypedDict):
    infidelity: float
    standard_error: float
    traces: int


def occasional() -> Any:
    """A field that most results lack, and that JSON leaves out where it is None."""
    return field(default=None, metadata={"occasional": True})


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The figures of a pulse. Each field is a key of the JSON, and has a default if older results lack it."""

    infidelity: float
    """QuTiP's replay of the samples."""
    leakage: float | None = None
    corrections: Mapping[str, Any] | None = None
    members: list[MemberScore] | None = None
    """None without an ensemble."""
    targets: list[float] | None = occasional()
    """The infidelity of each of `[[targets]]`."""
    expectation: float | None = occasional()
    """Of the observable that is maximized or minimized."""
    efficiency: float | None = occasional()
    """Of the transfer of an operator."""
    snr: float | None = occasional()
    flips: float | None = occasional()
    assignment_errors: list[float] | None = occasional()
    """Of a readout. The last holds the probability that each of its two states is read as the other."""
    cost: float | None = occasional()
    terms: dict[str, float] | None = occasional()
    """What each of a user's terms adds to the infidelity, and their sum with it."""
    spectra: list[float] | None = occasional()
    """The part of the infidelity that each of `[[noise.spectra]]` adds, at leading order."""
    sampled_noise: SampledNoise | None = occasional()
    """The infidelity with traces of that noise in place of its leading order."""
    limits: list[LimitUsage] | None = occasional()
    """How much the pulse uses of each `max_rms`, stopband, `bandwidth` and `[[avoid]]`."""
    roughness: float | None = None
    power: float | None = None
    more_levels: MoreLevels | None = None
    """The same pulse on a model so large that still more levels change little. None where nothing is truncated."""
    warnings: list[str] = field(default_factory=list)

    @property
    def broken_avoid(self) -> list[str]:
        """A line for each entry of `[[avoid]]` that is broken. Of all limits, a search can end with only these so."""
        return broken_avoid(self.limits or ())

    def reaches(self, goal: float | None) -> bool | None:
        """Whether the pulse meets the goal and keeps its limits, or None without a goal."""
        return None if goal is None else bool(self.infidelity <= goal) and not self.broken_avoid

    def as_json(self) -> dict[str, Any]:
        """The fields by name. This is the one place in which a result becomes JSON."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in values if value is not None or "occasional" not in each.metadata}


def assess(problem: Problem, samples: Reals, replay: Score) -> Assessment:
    """From a pulse of shape (channels, samples) and QuTiP's score of it."""
    terms = {each.name: term_value(each, problem.controls, samples) for each in problem.cost_terms}
    return Assessment(
        infidelity=float(replay.infidelity),
        leakage=None if replay.leakage is None else float(replay.leakage),
        corrections=replay.corrections,
        members=_member_scores(problem, replay),
        targets=list(replay.bands) or None,
        **replay.figures,
        cost=float(replay.infidelity) + sum(terms.values()) if terms else None,
        terms=terms or None,
        spectra=list(replay.spectra) or None,
        limits=limit_usage(problem, samples) or None,
        roughness=roughness(problem.controls, samples),
        power=power(problem.controls, samples),
    )


def _member_scores(problem: Problem, replay: Score) -> list[MemberScore] | None:
    if len(problem.members) == 1:
        return None
    scores = []
    is_train = problem.plays > 1
    for member, infidelity in zip(problem.members, replay.members, strict=True):
        scores.append(
            MemberScore(parameters=dict(member.parameters), weight=member.weight, infidelity=float(infidelity))
        )
        if problem.bands:
            scores[-1]["target"] = member.band
        if is_train:
            scores[-1]["play"] = member.model.earlier_plays + 1
        if member.virtual_z:
            scores[-1]["virtual_z"] = dict(member.virtual_z)
    return scores


class LimitUsage(TypedDict):
    key: str
    value: float
    limit: float
    kept: bool


class UsageText(NamedTuple):
    subject: str
    value: str
    limit: str
    kept: bool


def limit_usage(problem: Problem, samples: Reals) -> list[LimitUsage]:
    """Of a pulse (channels, samples). The values of `[[avoid]]` are QuTiP's."""
    usages = energy_usage(problem.controls, problem.grid, samples)
    values = replayed_paths(problem, samples).avoided().tolist() if problem.avoid else []
    for avoid, value in zip(problem.avoid, values, strict=True):
        usages.append(Usage(avoid.key, value, avoid.limit, value <= avoid.limit + _TOLERANCE * avoid.room))
    return [LimitUsage(key=key, value=value, limit=limit, kept=is_kept) for key, value, limit, is_kept in usages]


def broken_avoid(usages: Sequence[LimitUsage]) -> list[str]:
    """A line for each entry of `[[avoid]]` that is broken."""
    words = {"max_mean": "mean over the pulse", "max_peak": "peak during the pulse", "max_final": "final value"}
    return [
        f"{key}: the operator's {words[key.rpartition('.')[2]]} is {each['value']:.10g}, above {each['limit']:.10g}"
        for each in usages
        if (key := each["key"]).startswith("avoid") and not each["kept"]
    ]


def in_words(experiment: Experiment, usages: Sequence[LimitUsage]) -> Iterator[UsageText]:
    subjects = dict(_subjects(experiment))
    for each in usages:
        subject, unit = subjects.get(each["key"], (each["key"], ""))
        yield UsageText(subject, with_unit(each["value"], unit, 5), with_unit(each["limit"], unit), each["kept"])


def _subjects(experiment: Experiment) -> Iterator[tuple[str, tuple[str, str]]]:
    """By key, what is limited and its unit."""
    problem = experiment.problem
    units = experiment.units
    for control in problem.controls:
        name = control.name
        yield f"controls.{name}.max_rms", (f"rms of {name}", units.controls.get(name, ""))
        for key, band in control.bands.items():
            yield f"controls.{name}.{key}", (f"share of {name} {band_text(band, units.time)}", "")
    for avoid in problem.avoid:
        yield avoid.key, (f"{BOUNDS[avoid.bound]} of {printable(' '.join(avoid.text.split()))}", "")
