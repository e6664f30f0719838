"""From the minima of a search to its result: QuTiP's replay, and the statistics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.evaluation.reference.sequences import replay
from qcde.experiment.fit.loading import FitExperiment
from qcde.fitting import noise
from qcde.fitting.residuals import Residuals
from qcde.fitting.result import Alternative, FitResult, FittedData, FittedValue
from qcde.fitting.search import Minima
from qcde.fitting.statistics import statistics
from qcde.fitting.warnings import fit_warnings
from qcde.physics.measurement.problem import FitProblem

REPLAY_TOLERANCE = 1e-4
"""The share of a data set's spread by which QuTiP's replay of a reading may differ from the search's."""


def fit_result(experiment: FitExperiment, residuals: Residuals, minima: Minima) -> FitResult:
    """Every figure of the result comes from the readings of the replay."""
    problem = experiment.problem
    values = _values(problem, minima.points[0])
    replayed = _replayed(problem, values)
    claimed = residuals.predicted(minima.points[0])
    found = statistics(residuals, minima, replayed)
    data = tuple(
        FittedData(each, model, noise.standard_errors(each, model, residuals.freedom), agreement)
        for each, model, agreement in zip(problem.data, replayed, found.agreements, strict=True)
    )
    judged = [each for each in found.agreements if each.reduced_chi2 is not None]
    names = list(values)
    counts = [each.readings for each in judged]
    result = FitResult(
        experiment,
        {
            each.name: FittedValue(values[each.name], float(error), each.unit)
            for each, error in zip(problem.free, found.errors, strict=True)
        },
        rms=float(np.sqrt(np.mean(residuals.flat([each.residuals for each in data]) ** 2))),
        reduced_chi2=float(np.average([each.reduced_chi2 or 0 for each in judged], weights=counts)) if judged else None,
        correlation={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, found.correlation.tolist(), strict=True)
        },
        undetermined=tuple(names[k] for k in np.flatnonzero(found.undetermined)),
        on_bound=tuple(names[k] for k in np.flatnonzero(found.on_bound)),
        alternatives=tuple(Alternative(_values(problem, point), excess) for point, excess in found.alternatives),
        data=data,
        replay_agrees=all(
            np.abs(each.model - own).max() <= REPLAY_TOLERANCE * noise.spread(each.data)
            for each, own in zip(data, claimed, strict=True)
        ),
        stop_reason=minima.stop_reason,
        seed=minima.seed,
        evaluations=minima.evaluations,
        search_seconds=minima.seconds,
    )
    return replace(result, warnings=(*experiment.warnings, *fit_warnings(result, found)))


def _values(problem: FitProblem, point: Reals) -> dict[str, float]:
    return {name: float(value) for name, value in problem.values_at(point).items()}


def described(problem: FitProblem, values: Mapping[str, float | Reals]) -> str:
    return ", ".join(f"{each.name} = {values[each.name]:.7g} {each.unit}".strip() for each in problem.free)


def _replayed(problem: FitProblem, values: dict[str, float]) -> list[Reals]:
    try:
        return [replay(problem, data, values) for data in problem.data]
    except InputError as error:
        message = f"the best fit, {described(problem, values)}, is no sound model; narrow the ranges. {error}"
        raise bad_input("fit.free", message) from error
