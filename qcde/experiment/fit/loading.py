"""An experiment file as `qcde fit` reads it: the device and `[fit]`, with no need of a pulse or a target."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

from qcde.errors import InputError
from qcde.experiment import assembly
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.loading import Source, load_chip
from qcde.experiment.device.definitions import is_transition, quiet
from qcde.experiment.device.device import Device
from qcde.experiment.device.reading import read_device
from qcde.experiment.document.attachments import attach
from qcde.experiment.document.fields import Findings, Table, as_text
from qcde.experiment.document.overrides import Overrides, changed, refuse_stray_parameters
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.fit.data_keys import Place
from qcde.experiment.fit.fit_keys import KEYS, WrittenFit, read_fit
from qcde.experiment.fit.patches import chip_parameter, patch_of
from qcde.experiment.loading import opened, reopened
from qcde.experiment.optimizer import OptimizerSettings
from qcde.experiment.sections import optimizer_keys
from qcde.experiment.text import printable
from qcde.physics.measurement import FitProblem


@dataclass(frozen=True, eq=False)
class FitExperiment:
    """A device, its measurements, and the parameters to fit to them."""

    name: str
    description: str
    fit: WrittenFit
    optimizer: OptimizerSettings
    """A fit heeds `seed` and `max_time`."""
    text: str
    """The user's file, without the overrides."""
    document: Mapping[str, Any]
    files: Mapping[str, bytes]
    warnings: tuple[str, ...]
    chip: Chip | None = None

    @property
    def problem(self) -> FitProblem:
        return self.fit.problem


def load_fit(source: Source, overrides: Overrides = ()) -> FitExperiment:
    """Read and check a file with `[fit]`. The data of a loaded one are looked for in the current folder."""
    if isinstance(source, Experiment | Chip):
        document, fetch, origin = reopened(source, overrides)
        name = source.name
    else:
        document, fetch, origin = opened(source, overrides)
        name = Path(source).stem
    findings = Findings()
    is_chip = not isinstance(source, Experiment) and not document.keys().isdisjoint(["each", "gates"])
    chip = load_chip(cast(Chip, source), overrides, for_fit=True) if is_chip else None
    try:
        tables = dict(chip.document) if chip else changed(document, origin.changes)
        top = Table(tables, "", findings, None if chip else assembly.KEYS)
        if chip:
            files = chip.files
            reader = partial(read_fit, nominal=partial(chip_parameter, chip), place_of=partial(patch_of, chip))
        else:
            refuse_stray_parameters(document, tables)
            assembly.check_format(tables)
            attachments = attach(tables, fetch, findings, for_fit=True)
            files = attachments.files
            device = read_device(top, attachments)
            reader = partial(read_fit, nominal=device.definitions.nominal, place_of=partial(_place, top, device))
        description = top.get("description", as_text, "")
        optimizer = optimizer_keys.read_optimizer(top.table("optimizer", optimizer_keys.KEYS), of_a_fidelity=False)
        fit = findings.attempt(partial(reader, top.section("fit", KEYS)))
        if fit is None or findings.failures:
            raise InputError(*findings.mistakes)
    except InputError as error:
        raise origin.error(error) from None
    warnings = dict.fromkeys([*(chip.warnings if chip else ()), *(printable(str(each)) for each in findings.warnings)])
    text = origin.text or format_toml(document)
    return FitExperiment(name, description, fit, optimizer, text, tables, files, tuple(warnings), chip)


def _place(top: Table, device: Device, table: Table) -> Place:
    if device.equations is None:
        raise InputError()
    if quiet(top).table("target").entries.get("frame") == "qubits":
        table = Table({"frame": "qubits", **table.entries}, table.key, table.findings, None)
    table.forbid(["on"], "is for a chip, whose tables of data each have their own patch; remove it")
    parameters = quiet(top).table("parameters").entries
    return Place(table, device, [name for name, value in parameters.items() if is_transition(value)])
