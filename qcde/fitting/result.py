"""A finished fit, as a script, the command and the report see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcde.caller import ShownInNotebooks
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.loading import load_chip
from qcde.experiment.experiment import Experiment
from qcde.experiment.fit.fitted import Fitted, fitted, fitted_text
from qcde.experiment.fit.loading import FitExperiment
from qcde.experiment.loading import from_document
from qcde.experiment.phrases import listed, with_unit
from qcde.fitting.noise import FittedData
from qcde.runs.json_files import FORMAT
from qcde.runs.summary import versions

FIT = "fit.json"
FITTED = "fitted.toml"
_MOST_ALTERNATIVES = 3
_TIED = 0.99


class FittedValue(NamedTuple):
    """A parameter and its standard error, in the unit of its range.

    >>> print(FittedValue(16.7012, 0.0391, "MHz"))
    16.701 ± 0.039 MHz
    """

    value: float
    error: float
    unit: str

    def __str__(self) -> str:
        error = max(self.error, 1e-12 * abs(self.value), 1e-300)
        decimals = 1 - math.floor(math.log10(error))
        if not -4 <= decimals <= 9:
            digits = min(max(decimals + math.floor(math.log10(abs(self.value) or error)) + 1, 2), 10)
            return f"{self.value:.{digits}g} ± {self.error:.2g} {self.unit}".strip()
        value, spread = (f"{round(each, decimals) + 0.0:.{max(decimals, 0)}f}" for each in (self.value, self.error))
        return f"{value} ± {spread} {self.unit}".strip()


class Alternative(NamedTuple):
    """Another minimum that fits about as well, and by how much its χ² is higher."""

    values: Mapping[str, float]
    excess_chi2: float


class Search(NamedTuple):
    stop_reason: str
    seed: int
    evaluations: int
    search_seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(ShownInNotebooks):
    """The values that fit the data best, and how far to trust them.

    Attributes
    ----------
    values : mapping of str to FittedValue
        Each free parameter's `value`, standard `error` and `unit`.
    correlation : mapping
        `correlation[a][b]` is that between two parameters.
    undetermined, on_bound : tuple of str
        The parameters that the data do not pin down, and those that lie at an end of their range.
    alternatives : tuple of Alternative
        The other minima that fit about as well, such as aliases.
    data : tuple of FittedData
        Each data set with the model's readings and the residuals.
    replay_agrees : bool
        Whether QuTiP gives the readings that the search saw.
    stop_reason : str
        `no_progress`, `max_time` or `interrupted`.
    """

    source: FitExperiment
    values: Mapping[str, FittedValue]
    correlation: Mapping[str, Mapping[str, float]]
    undetermined: tuple[str, ...]
    on_bound: tuple[str, ...]
    alternatives: tuple[Alternative, ...]
    data: tuple[FittedData, ...]
    replay_agrees: bool
    stop_reason: str
    seed: int
    evaluations: int
    search_seconds: float
    warnings: tuple[str, ...] = ()
    folder: Path | None = None

    def __repr__(self) -> str:
        shown = [f"{name} = {value}" for name, value in self.values.items()]
        values = ", ".join(shown if len(shown) <= 4 else [*shown[:3], f"and {len(shown) - 3} more"])
        return f"<Fit of {self.source.name}: {values}{'' if self.folder is None else f', in {self.folder}'}>"

    @property
    def rms(self) -> float:
        """Of the residuals of all readings, by QuTiP's replay."""
        return float(np.sqrt(np.nanmean(np.concatenate([each.residuals.ravel() for each in self.data]) ** 2)))

    @property
    def reduced_chi2(self) -> float | None:
        """Of the data sets that have errors or shots; None if none has."""
        judged = [(x.reduced_chi2, x.readings) for each in self.data if (x := each.agreement).reduced_chi2 is not None]
        return sum(chi2 * count for chi2, count in judged) / sum(count for _, count in judged) if judged else None

    @property
    def changed(self) -> Fitted:
        """The tables and the files of the experiment with the fitted values."""
        return fitted(self.source, {name: each.value for name, each in self.values.items()})

    @property
    def explains_data(self) -> bool:
        """Whether noise can account for the residuals of every data set."""
        return all(each.agreement.explained for each in self.data)

    @property
    def fitted_toml(self) -> str:
        """The text of `fitted.toml`, whose paths are those of the copies in the fit's folder."""
        errors = {name: each.error for name, each in self.values.items() if name not in self.undetermined}
        return fitted_text(self.source, {name: each.value for name, each in self.values.items()}, errors)

    def experiment(self) -> Experiment | Chip:
        """The experiment with the fitted values, ready for `qcde.optimize`. It needs a `[pulse]` and a `[target]`."""
        document, files, _ = self.changed
        if self.source.chip and "gates" in document:
            return load_chip(replace(self.source.chip, document=document, files=files), for_fit=True)
        return from_document(document, self.source.name, files)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        return {
            "format": FORMAT,
            "name": self.source.name,
            "values": {name: each._asdict() for name, each in self.values.items()},
            "rms": self.rms,
            "reduced_chi2": self.reduced_chi2,
            "correlation": self.correlation,
            "undetermined": list(self.undetermined),
            "on_bound": list(self.on_bound),
            "alternatives": [each._asdict() for each in self.alternatives],
            "explains_data": self.explains_data,
            "data": [{"file": each.data.file, **vars(each.agreement)} for each in self.data],
            "replay_agrees": self.replay_agrees,
            "stop_reason": self.stop_reason,
            "seed": self.seed,
            "evaluations": self.evaluations,
            "search_seconds": self.search_seconds,
            "warnings": list(self.warnings),
            "versions": versions(),
        }


def with_warnings(result: FitResult, lifetime_limited: Sequence[str]) -> FitResult:
    """With what a user should know before trusting it. `lifetime_limited` are the subsystems with T2 at 2·T1."""
    found = (*_warnings(result, lifetime_limited), *result.changed.notes)
    return replace(result, warnings=(*result.source.warnings, *found))


def _warnings(result: FitResult, lifetime_limited: Sequence[str]) -> Iterator[str]:
    if not result.replay_agrees:
        yield "QuTiP's replay of the best fit disagrees with the search. The residuals are those of the replay."
    if result.stop_reason != "no_progress":
        cause = "was interrupted" if result.stop_reason == "interrupted" else "ran out of optimizer.max_time"
        yield f"the search {cause}, so a better fit or an alias may have been missed."
    yield from _misfits(result)
    for free in result.source.problem.free:
        if free.name in result.on_bound and free.name not in result.undetermined:
            value = result.values[free.name].value
            bound = f"{'upper' if value > free.low + free.width / 2 else 'lower'} bound, {with_unit(value, free.unit)}"
            yield f"fit.free.{free.name}: the value lies on its {bound}; widen the range if the value may lie beyond."
    for name in lifetime_limited:
        yield f"noise.t2.{name}: T2 lies on its bound, 2·T1, so the data show no dephasing beyond that of T1."
    yield from _undetermined(result)
    for values, excess in result.alternatives[:_MOST_ALTERNATIVES]:
        moved = [name for name, each in result.values.items() if abs(values[name] - each.value) > 3 * each.error]
        place = ", ".join(f"{name} = {with_unit(values[name], result.values[name].unit)}" for name in moved or values)
        yield (
            f"another minimum fits about as well (χ² is higher by {excess:.1f}), at {place}. If it is an alias or a "
            "mirror image, narrow the range, or measure at other times or phases."
        )
    if (more := len(result.alternatives) - _MOST_ALTERNATIVES) > 0:
        yield f"{more} more minima fit about as well; `alternatives` lists them."


def _misfits(result: FitResult) -> Iterator[str]:
    for each in result.data:
        chi2 = each.agreement.reduced_chi2
        if not each.agreement.explained:
            sign = "the residuals follow a pattern, so the standard errors are too small"
            if chi2 is not None:
                sign = f"the reduced χ² is {chi2:.3g}, and the standard errors are widened to match"
            fix = "Look at the residuals in the report; a term may be missing, or a range too narrow."
            yield f"{each.data.key}: the model does not explain the data of {each.data.file}: {sign}. {fix}"


def _undetermined(result: FitResult) -> Iterator[str]:
    for name in result.undetermined:
        tied = [other for other, each in result.correlation[name].items() if other != name and abs(each) > _TIED]
        advice = "; fix its value, or add data that depend on it."
        if tied:
            advice = f" apart from {listed(tied, 'and')}; fix one of them, or add data that tell them apart."
        yield f"fit.free.{name}: the data do not determine it{advice}"
