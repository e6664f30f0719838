"""What is done for one gate around its search: trying its old pulse first, and weighing its decay afterwards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qcde.diagnostics.chips.collisions import collisions
from qcde.diagnostics.chips.decay import errors_of
from qcde.experiment.experiment import Experiment
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.runs.folder import REPORT
from qcde.runs.result import Result
from qcde.search.progress import Progress
from qcde.workflows.batch.status import Job
from qcde.workflows.optimization.finishing import finish
from qcde.workflows.watcher import Watcher, try_extra, try_report

PREVIOUS = "previous-pulses.csv"
"""In a gate's folder, the pulse that it had in the run of `--start`."""


@dataclass(frozen=True)
class GateJob(Job):
    noisy: Mapping[str, Any] | None = None
    """The tables of the gate with decay, if its own experiment leaves that out."""
    files: Mapping[str, bytes] | None = None

    def without_search(self, experiment: Experiment, folder: Path, watcher: Watcher) -> Result | None:
        """The previous pulse, if it still keeps the limits and meets the goal."""
        settings = experiment.optimizer
        problem = experiment.problem
        if settings.start is None or settings.goal is None or PREVIOUS not in experiment.files:
            return None
        if experiment.family:  # its pulse file is for one value alone
            return None
        space = PulseSpace(problem.controls, problem.grid)
        vector = space.encode(settings.start)
        if not np.allclose(space.decode(vector[None])[0], settings.start, 0, 1e-10 * np.abs(settings.start).max()):
            return None
        objective = Objective.of([problem], "qutip" if settings.evaluator == "qutip" else "exact")
        (infidelity,) = objective.scores(settings.start[None]).costs
        if not infidelity <= settings.goal:
            return None
        progress = Progress(vector, settings.start, float(infidelity), 0, 0, 0.0, 0.0, "goal")
        result = finish(experiment, progress, (), folder, watcher)
        return result if result.goal_reached else None

    def conclude(self, result: Result, watcher: Watcher) -> Mapping[str, Any]:
        figures = try_extra("the error from decay", partial(self.figures, result), watcher) or {}
        if self.report:
            add_page(result, watcher)
        return figures

    def figures(self, result: Result) -> Mapping[str, Any]:
        near = collisions(result) if result.goal_reached is False else ()
        # A search that was cut short may yet have got past a collision, so its budget is named first.
        place = 1 if result.stop_reason in ("max_time", "max_evaluations") else 0
        advice = [*result.record.advice[:place], *near, *result.record.advice[place:]]
        return {**errors_of(result, self.noisy, self.files or {})._asdict(), "advice": advice}


def add_page(result: Result, watcher: Watcher) -> None:
    if result.folder is not None:
        try_report(partial(_write_page, result, result.folder), result.folder, watcher)


def _write_page(result: Result, folder: Path) -> None:
    from qcde.report.chip import write_gate_page

    write_gate_page(result, folder / REPORT)
