"""The `[optimizer]` table, once it is checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from qcde.arrays import Reals
from qcde.de import Settings

AUTO_KEYS = frozenset({"population", "mutation", "crossover", "init", "spread"})
"""The settings of the engine that have a meaning for `auto`."""


@dataclass(frozen=True, eq=False)
class OptimizerSettings:
    goal: float | None = None
    max_time: float | None = None
    """In seconds."""
    max_evaluations: int | None = None
    max_generations: int | None = None
    seed: int | None = None
    method: str = "auto"
    engine: Mapping[str, Any] = field(default_factory=dict)
    """The further arguments of `qcde.de.Settings` that the user gave, such as `population` and `init`."""
    start: Reals | None = None
    """The samples of the pulse file that joins the first population."""
    polish: bool = True
    evaluator: Literal["fast", "qutip"] = "fast"
    prefer: Literal["smooth", "weak", "robust", "first"] = "smooth"
    """Which of the pulses that reach the goal is returned."""
    errors: Mapping[str, float] = field(default_factory=dict)
    """For `prefer = "robust"`, by how much each parameter and each gain may be off."""
    default_time: float | None = None
    """The seconds of a search that has no budget, in place of five minutes. The gates of a large chip get fewer."""
    finishes: bool = True
    """Whether `auto` goes on after the goal, to more levels and a smoother pulse. The tries of `shortest` do not."""

    @property
    def method_that_runs(self) -> str:
        """`auto` hands the search to the engine's default method if it is given a setting that only the engine has."""
        is_handed_over = self.method == "auto" and not (self.polish and self.engine.keys() <= AUTO_KEYS)
        return Settings.method if is_handed_over else self.method


def largest_default_population(coordinates: int) -> int:
    """A method that shrinks its population would begin with about 20·D² numbers, too many to save every two seconds."""
    return max(600_000 // max(coordinates, 1), 50)
