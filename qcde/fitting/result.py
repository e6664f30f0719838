"""A finished fit, as a script, the command and the report see it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from qcde.arrays import Reals
from qcde.caller import ShownInNotebooks
from qcde.experiment.experiment import Experiment
from qcde.experiment.fit.fitted import fitted_document, fitted_text
from qcde.experiment.fit.loading import FitExperiment
from qcde.experiment.loading import from_document
from qcde.fitting.noise import Agreement
from qcde.physics.measurement.problem import DataSet
from qcde.runs.json_files import FORMAT
from qcde.runs.summary import versions

FIT = "fit.json"
FITTED = "fitted.toml"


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


@dataclass(frozen=True, eq=False)
class FittedData:
    """A data set beside QuTiP's replay of it. The arrays have the shape (rows, measured columns)."""

    data: DataSet
    model: Reals
    errors: Reals
    """The standard errors of the readings: given, from the shots, or from the residuals."""
    agreement: Agreement

    @property
    def residuals(self) -> Reals:
        """The readings less the model."""
        return self.data.readings - self.model


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(ShownInNotebooks):
    """The values that fit the data best, and how far to trust them.

    Attributes
    ----------
    values : mapping of str to FittedValue
        Each free parameter's `value`, standard `error` and `unit`.
    rms : float
        Of the residuals of all readings, by QuTiP's replay.
    reduced_chi2 : float or None
        Of the data sets that have errors or shots; None if none has.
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
    rms: float
    reduced_chi2: float | None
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
    def explains_data(self) -> bool:
        """Whether noise can account for the residuals of every data set."""
        return all(each.agreement.explained for each in self.data)

    @property
    def fitted_toml(self) -> str:
        """The text of `fitted.toml`, whose paths are those of the copies in the fit's folder."""
        errors = {name: each.error for name, each in self.values.items() if name not in self.undetermined}
        return fitted_text(self.source, {name: each.value for name, each in self.values.items()}, errors)

    def experiment(self) -> Experiment:
        """The experiment with the fitted values, ready for `qcde.optimize`. It needs a `[pulse]` and a `[target]`."""
        document = fitted_document(self.source, {name: each.value for name, each in self.values.items()})
        return from_document(document, self.source.name, self.source.files)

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
