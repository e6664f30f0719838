"""The limits on a whole pulse, which are `max_rms`, stopbands, `bandwidth` and `[[avoid]]`, and how much it uses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypedDict

from qcde.arrays import Reals
from qcde.evaluation.reference.paths import replayed_paths
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import with_unit
from qcde.experiment.sections.bands import band_text
from qcde.experiment.text import printable
from qcde.physics.avoid import BOUNDS
from qcde.physics.problem import Problem
from qcde.pulses.limits.violations import Usage, energy_usage

_TOLERANCE = 1e-8
"""The share of its limit by which the value of an avoided operator may be off."""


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
