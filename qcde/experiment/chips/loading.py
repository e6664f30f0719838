"""The ways to a `Chip`, and to whichever of a chip and an experiment a file holds."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qcde.errors import InputError
from qcde.experiment.assembly import KEYS as EXPERIMENT_KEYS
from qcde.experiment.assembly import check_format
from qcde.experiment.chips import gates, pieces
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.layout import read_layout
from qcde.experiment.device.definitions import read_levels
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Fetch, attach
from qcde.experiment.document.fields import Findings, Table, as_text
from qcde.experiment.document.overrides import Overrides, changed
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import Origin, load, opened, reopened
from qcde.experiment.text import printable

KEYS: forms.Keys = {
    **EXPERIMENT_KEYS,
    "each": pieces.EACH,
    "gates": forms.by_name("The gates of a set by name, in place of [target].", forms.table("A gate.", gates.KEYS)),
}
Source = str | os.PathLike[str] | Experiment | Chip


def load_any(path: Source, overrides: Overrides = ()) -> Experiment | Chip:
    """Read and check an experiment file, or change an experiment that is loaded already.

    Parameters
    ----------
    path : path, Experiment or Chip
        The TOML file. What is loaded already is left as it is, and a changed copy is returned.
    overrides : dict or list of str, optional
        New values by dotted key, as for `--set`, or as "KEY=VALUE". In a dict, None removes a key.

    Returns
    -------
    Experiment, or Chip for a file that has `[gates]`
        With the content of every file that it names, and its `warnings`.

    Raises
    ------
    InputError
        With all mistakes that do not depend on each other.

    Examples
    --------
    >>> import pathlib, qcde
    >>> _ = pathlib.Path("x.toml").write_text('''
    ... system = { levels = { q = 2 }, hamiltonian = "u/2 * X(q)" }
    ... controls.u.max = "50 MHz"
    ... pulse = { duration = "20 ns", samples = 4 }
    ... target.gate = "X"
    ... ''')
    >>> experiment = qcde.load("x.toml", {"pulse.duration": "12 ns"})
    >>> qcde.load(experiment, {"pulse.samples": 6})
    <Experiment x: u on q, 12 ns in 6 samples>
    """
    if isinstance(path, Chip) or (not isinstance(path, Experiment) and "gates" in opened(path, overrides)[0]):
        return load_chip(path, overrides)
    return load(path, overrides)


def load_chip(path: str | os.PathLike[str] | Chip, overrides: Overrides = (), for_fit: bool = False) -> Chip:
    """Read the tables and check how they fit together. What is wrong within a patch shows when that is built."""
    if isinstance(path, Chip):
        document, fetch, origin = reopened(path, overrides)
        return _chip(document, path.name, fetch, origin, for_fit) if origin.changes or for_fit else path
    document, fetch, origin = opened(path, overrides)
    return _chip(document, Path(path).stem, fetch, origin, for_fit)


def _chip(document: Mapping[str, Any], name: str, fetch: Fetch, origin: Origin, for_fit: bool) -> Chip:
    findings = Findings()
    try:
        tables = changed(document, origin.changes)
        check_format(tables)
        attachments = attach(tables, fetch, findings, for_fit)
        top = Table(tables, "", findings, KEYS)
        description = top.get("description", as_text, "")
        layout = read_layout(top, attachments, document)
        with findings.gathering():
            layout.whole["system"]["levels"] = read_levels(Table(layout.whole["system"], "system", findings, None))
        if findings.failures:
            raise InputError(*(layout.blamed(mistake, ()) for mistake in findings.mistakes))
        written = gates.read_gates(top, layout) if "gates" in top else {}
    except InputError as error:
        raise origin.error(error) from None
    warnings = tuple(dict.fromkeys(printable(str(warning)) for warning in findings.warnings))
    return Chip(name, description, tables, attachments.files, warnings, layout, written, origin)
