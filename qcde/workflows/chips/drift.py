"""A gate's folder, from its chip and from the run of the same chip before a drift."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcde.errors import InputError
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.names import merged
from qcde.experiment.text import read_bytes
from qcde.runs.creation import new_run, status_of, summary_of
from qcde.runs.folder import PULSES, REPORT, open_run, write_summary
from qcde.runs.gate_set import CALIBRATION, played_folder
from qcde.runs.manifest import fingerprint, read_manifest
from qcde.storage import write_atomically
from qcde.workflows.chips.job import PREVIOUS

_OF_A_PULSE = (PULSES, "weights.csv", "family.*", REPORT)
_NO_SEARCH = {"evaluations": 0, "generations": 0, "search_seconds": 0.0, "seconds_to_goal": None}


@dataclass(frozen=True)
class Tables:
    """An experiment of which nothing is built, since that is left to the process that searches."""

    name: str
    document: Mapping[str, Any]
    files: Mapping[str, bytes]


def make_gate(chip: Chip, name: str, folder: Path, start: Path | None) -> None:
    """With the pulse that the gate has in the run `start`, if that is for the same controls."""
    document = chip.gate_tables(name)
    tables = Tables(name, document, chip.files_of(document))
    old = None if start is None else start / name
    if old is None or not summary_of(old) or read_manifest(old).keys.get("controls") != fingerprint(tables)["controls"]:
        with new_run(tables, folder):
            return
    with_start = merged(document, {"optimizer": {"start": PREVIOUS}})
    with new_run(Tables(name, with_start, {**tables.files, PREVIOUS: read_bytes(old / PULSES)}), folder):
        if _still_holds(old, tables):
            _copy_result(old, folder, document["optimizer"])


def _still_holds(old: Path, tables: Tables) -> bool:
    """Whether a gate's patch is as it was, so that its old score needs no new replay."""
    manifest = read_manifest(old)
    summary = summary_of(old)
    goal = tables.document["optimizer"].get("goal")
    if manifest.kind != "search" or _physics(manifest.keys) != _physics(fingerprint(tables)):
        return False
    if summary.get("goal") != goal or status_of(summary) != "done":
        return False
    try:
        open_run(old)
    except InputError:  # its pulse or its experiment was edited
        return False
    return True


def _physics(keys: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in keys.items() if not key.startswith(("optimizer.", "description"))}


def _copy_result(old: Path, folder: Path, optimizer: Mapping[str, Any]) -> None:
    """The result comes last, so that a kill leaves none without its files."""
    for path in (path for pattern in _OF_A_PULSE for path in old.glob(pattern)):
        write_atomically(folder / path.name, read_bytes(path))
    if played_folder(old) != old:
        shutil.copytree(old / CALIBRATION, folder / CALIBRATION, symlinks=True, dirs_exist_ok=True)
    write_summary(folder, {**summary_of(old), **_NO_SEARCH, "seed": optimizer.get("seed")}, (), lambda _: None)
