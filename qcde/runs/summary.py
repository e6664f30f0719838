"""The content of `result.json`."""

from __future__ import annotations

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from typing import Any, TypedDict

from qcde import __version__
from qcde.arrays import Reals
from qcde.experiment.experiment import Experiment
from qcde.pulses.space import PulseSpace
from qcde.runs.assessment import Assessment, occasional
from qcde.runs.family import FamilyRecord
from qcde.runs.json_files import FORMAT
from qcde.search.progress import Progress

REPLAY_TOLERANCE = 1e-8
"""How far QuTiP's replay may lie from the infidelity that the search claimed."""


class DurationTried(TypedDict):
    duration: float
    infidelity: float
    """The search's own number."""
    goal_reached: bool
    effort: str
    evaluations: int
    search_seconds: float


class Shortest(TypedDict):
    found: float | None
    failed_at: float | None
    """The longest duration below `found` at which no search reached the goal."""
    tries: list[DurationTried]


class TextbookScore(TypedDict):
    name: str
    infidelity: float
    """QuTiP's replay of the tuned pulse."""


@dataclass(frozen=True, kw_only=True)
class Summary(Assessment):
    """A pulse's figures, and what it took to find it. docs/run-folder.md explains each field."""

    format: int = FORMAT
    name: str = ""
    search_infidelity: float | None = None
    replay_agrees: bool | None = None
    goal: float | None = None
    goal_reached: bool | None = None
    stop_reason: str | None = None
    seed: int | None = None
    method: str | None = None
    evaluations: int = 0
    generations: int = 0
    search_seconds: float = 0.0
    seconds_to_goal: float | None = None
    duration: float | None = None
    padding: float | None = None
    time_unit: str | None = None
    shape_parameters: Mapping[str, Any] | None = None
    clipped: list[str] = field(default_factory=list)
    samples_checksum: str | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)
    measured: Mapping[str, Any] | None = occasional()
    """What the device said, in a calibration."""
    textbook: TextbookScore | None = occasional()
    """What a plain pulse of the same length and limits achieves."""
    family: FamilyRecord | None = occasional()
    """The replays of a family of gates, of which `infidelity` is the worst."""
    shortest: Shortest | None = occasional()
    """The tries that chose the duration."""

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Summary:
        """Keys that are missing or null take their defaults, and those of a later version are passed over."""
        return cls(**{each.name: content[each.name] for each in fields(cls) if content.get(each.name) is not None})

    @property
    def has_missed(self) -> bool:
        """Whether the goal is missed, or with or without one, a limit is broken."""
        return self.goal_reached is False or bool(self.broken_avoid)

    def as_json(self) -> dict[str, Any]:
        return {"format": self.format, "name": self.name, **super().as_json()}


def summarize(experiment: Experiment, progress: Progress, assessment: Assessment) -> Summary:
    """Join the end of a search to the assessment of its pulse."""
    problem = experiment.problem
    goal = experiment.optimizer.goal
    space = PulseSpace(problem.controls, problem.grid)
    return Summary(
        **vars(assessment),
        name=experiment.name,
        search_infidelity=float(progress.infidelity),
        replay_agrees=bool(abs(assessment.infidelity - progress.infidelity) <= REPLAY_TOLERANCE),
        goal=goal,
        goal_reached=assessment.reaches(goal),
        stop_reason=progress.stop_reason or "interrupted",
        seed=experiment.optimizer.seed,
        method=experiment.optimizer.method_that_runs,
        evaluations=int(progress.evaluations),
        generations=int(progress.generations),
        search_seconds=float(progress.seconds),
        seconds_to_goal=progress.seconds_to_goal,
        duration=problem.grid.duration,
        padding=problem.grid.padding,
        time_unit=experiment.units.time,
        shape_parameters=space.shape_parameters(progress.vector),
        clipped=list(space.clipped(progress.vector)),
        samples_checksum=samples_checksum(progress.samples),
        versions=versions(),
    )


def samples_checksum(samples: Reals) -> str:
    """It ties a score to the numbers that earned it, however their file is laid out."""
    return hashlib.sha256((samples + 0.0).astype("<f8").tobytes()).hexdigest()[:16]  # −0.0 counts as 0.0


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("qutip", "numpy", "scipy", "numba")}
    return {"qcde": __version__, "python": platform.python_version(), **libraries}
