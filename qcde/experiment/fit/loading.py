"""An experiment file as `qcde fit` reads it: the device and `[fit]`, with no need of a pulse or a target."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qcde.errors import InputError
from qcde.experiment import assembly
from qcde.experiment.device.reading import read_device
from qcde.experiment.document.attachments import Attachments, attach
from qcde.experiment.document.fields import Findings, Table, as_text
from qcde.experiment.document.overrides import Overrides, changed, refuse_stray_parameters
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.fit import fit_keys
from qcde.experiment.language.quantities import Quantity
from qcde.experiment.language.units import Unit
from qcde.experiment.loading import opened, reopened
from qcde.experiment.optimizer import OptimizerSettings
from qcde.experiment.sections import optimizer_keys
from qcde.experiment.text import printable
from qcde.physics.measurement.problem import FitProblem


@dataclass(frozen=True, eq=False)
class FitExperiment:
    """A device, its measurements, and the parameters to fit to them."""

    name: str
    description: str
    problem: FitProblem
    optimizer: OptimizerSettings
    """A fit heeds `seed` and `max_time`."""
    parameters: Mapping[str, Quantity]
    """As they are written."""
    units: Mapping[str, Unit]
    """Of each free parameter's range."""
    text: str
    """The user's file, without the overrides."""
    document: Mapping[str, Any]
    files: Mapping[str, bytes]
    warnings: tuple[str, ...]


def load_fit(source: Experiment | str | os.PathLike[str], overrides: Overrides = ()) -> FitExperiment:
    """Read and check a file with `[fit]`. The data of a loaded `Experiment` are looked for in the current folder."""
    is_loaded = isinstance(source, Experiment)
    document, fetch, origin = (
        reopened(source, overrides) if isinstance(source, Experiment) else opened(source, overrides)
    )
    name = source.name if isinstance(source, Experiment) else Path(source).stem
    try:
        tables = changed(document, origin.changes)
        refuse_stray_parameters(document, tables)
        assembly.check_format(tables)
        findings = Findings()
        attachments = attach(tables, fetch, findings, for_fit=True)
        return _read(tables, name, format_toml(document) if is_loaded else origin.text, attachments, findings)
    except InputError as error:
        raise origin.error(error) from None


def _read(tables: dict[str, Any], name: str, text: str, attachments: Attachments, findings: Findings) -> FitExperiment:
    top = Table(tables, "", findings, assembly.KEYS)
    description = top.get("description", as_text, "")
    system = read_device(top, attachments)
    definitions = system.definitions
    optimizer = optimizer_keys.read_optimizer(top.table("optimizer", optimizer_keys.KEYS), of_a_fidelity=False)
    read = findings.attempt(partial(fit_keys.read_fit, top.section("fit", fit_keys.KEYS), definitions, system))
    if read is None or findings.failures:
        raise InputError(*findings.mistakes)
    warnings = tuple(dict.fromkeys(printable(str(each)) for each in findings.warnings))
    parameters = definitions.parameters
    files = attachments.files
    return FitExperiment(name, description, read[0], optimizer, parameters, read[1], text, tables, files, warnings)
