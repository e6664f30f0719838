"""The files of a run folder, and how to read and write them."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcde.arrays import Reals
from qcde.caller import command_line, next_step
from qcde.errors import InputError, bad_input
from qcde.experiment.document.attachments import OWN_NAMES
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import GateFamily
from qcde.experiment.files.pulse_file import format_pulses, parse_pulses
from qcde.experiment.loading import load
from qcde.experiment.text import csv_text, decode, read_bytes
from qcde.runs.derived import outdate_derived, write_derived
from qcde.runs.family import FAMILY, format_family, read_family
from qcde.runs.json_files import read_json, to_json
from qcde.runs.manifest import Recorded, read_manifest, refuse_changes
from qcde.runs.result import Result
from qcde.runs.summary import samples_checksum
from qcde.runs.weights import WEIGHTS, integration_weights
from qcde.search.progress import HistoryRow
from qcde.storage import FileHeld, write_atomically

EXPERIMENT = "experiment.toml"
PULSES = "pulses.csv"
RESULT = "result.json"
HISTORY = "history.csv"
REPORT = "report.html"
CHECKPOINT = "checkpoint.npz"


def open_run(path: str | os.PathLike[str]) -> Result:
    """The result of a single search or calibration, unless its pulse or its physics was edited since."""
    folder = Path(path)
    kind = read_manifest(folder).kind
    refuse_a_fit(folder, kind)
    if kind == "gates":
        raise bad_input(None, "holds a gate set. Give the folder of one of its gates.", str(folder))
    if kind == "sweep":
        raise bad_input(None, "holds a sweep. Give the folder of one of its points.", str(folder))
    experiment = read_experiment(folder)
    refuse_changes(folder, experiment)
    if not (folder / RESULT).exists():
        raise bad_input(None, f"has no {RESULT} yet. To go on: {next_command(folder, kind)}", str(folder))
    summary = read_json(folder / RESULT)
    if not isinstance(summary.get("infidelity"), int | float):
        raise bad_input("infidelity", "is missing or not a number.", str(folder / RESULT))
    samples = read_pulses(folder / PULSES, experiment)
    if summary.get("samples_checksum") != samples_checksum(samples):
        raise _edited_pulse(folder, kind)
    family = GateFamily(experiment, read_family(folder, summary.get("family"))) if experiment.family else None
    return Result(experiment, samples, summary, read_history(folder / HISTORY), folder, family)


def _edited_pulse(folder: Path, kind: str) -> InputError:
    files = str(folder / EXPERIMENT), str(folder / PULSES)
    verify = next_step(["verify", *files], f"qcde.verify{files}")
    message = (
        f"is not the pulse that {RESULT} scores: one of the two was edited. To score it as it is: {verify}. "
        "To export or report it, start a run with it as optimizer.start and optimizer.max_evaluations=1. "
        f"`{next_command(folder, kind)}` writes the run's own pulse over it."
    )
    return bad_input(None, message, str(folder / PULSES))


def next_command(folder: Path, kind: str) -> str:
    """What takes a run of this kind further."""
    if kind == "fit":
        fitted = folder / "fitted.toml"
        return next_step(["optimize", fitted], f"qcde.optimize({str(fitted)!r})")
    if kind == "sweep":
        return next_step(["resume", folder], f"qcde.resume_sweep({str(folder)!r})")
    return command_line("qcde", "tell", folder, "COSTS") if kind == "measured" else resume_command(folder)


def resume_command(folder: Path, changes: Mapping[str, object] | None = None) -> str:
    flags = [word for key, value in (changes or {}).items() for word in ("--set", f"{key}={value}")]
    arguments = ", ".join(map(repr, [str(folder), *([changes] if changes else [])]))
    return next_step(["resume", folder, *flags], f"qcde.resume({arguments})")


def refuse_a_fit(folder: Path, kind: str) -> None:
    if kind == "fit":
        message = f"holds a fit, and no pulse. To search on the fitted model: {next_command(folder, kind)}"
        raise bad_input(None, message, str(folder))


def read_experiment(folder: Path, overrides: Sequence[str] | Mapping[str, Any] = ()) -> Experiment:
    """The folder's own copy of the experiment, under the name that it had at first."""
    name = read_manifest(folder).name
    return replace(load(folder / EXPERIMENT, overrides), name=name)


def write_experiment(folder: Path, experiment: Recorded) -> None:
    """Write the data files first, so that an `experiment.toml` on disk can always be loaded."""
    for name, content in experiment.files.items():
        if not has_content(folder / name, content):
            write_atomically(folder / name, content)
    write_atomically(folder / EXPERIMENT, format_toml(experiment.document))


def has_content(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def read_pulses(path: Path, experiment: Experiment) -> Reals:
    problem = experiment.problem
    return parse_pulses(read_bytes(path), str(path), problem.grid, problem.controls, experiment.units)


def write_pulses(folder: Path | None, experiment: Experiment, samples: Reals) -> Reals:
    """Write `pulses.csv`, and return its samples as read back. With no folder, the text stays in memory."""
    grid = experiment.problem.grid
    controls = experiment.problem.controls
    units = experiment.units
    content = format_pulses(grid, controls, units, samples).encode()
    if folder is None:
        return parse_pulses(content, PULSES, grid, controls, units)
    if not has_content(folder / PULSES, content):
        # A score must never stand beside a pulse that it does not belong to.
        outdate_derived(folder)
        weights = [folder / WEIGHTS] if experiment.problem.members[0].target.watched else []
        write_atomically(folder / PULSES, content, outdates=[folder / RESULT, folder / REPORT, *weights])
    return read_pulses(folder / PULSES, experiment)


def write_weights(folder: Path, experiment: Experiment, samples: Reals) -> None:
    """Only a readout has any."""
    if weights := integration_weights(experiment.problem, samples):
        write_atomically(folder / WEIGHTS, weights.as_csv(experiment.units.time))


def write_family(folder: Path | None, family: GateFamily) -> None:
    content = format_family(family.table)
    if folder is not None and not has_content(folder / FAMILY, content):
        outdate_derived(folder)
        write_atomically(folder / FAMILY, content, outdates=[folder / RESULT, folder / REPORT])


def require_same_pulse(result: Result, files: Iterable[Path]) -> None:
    """No export may lie beside another pulse than its own."""
    folder = result.folder
    if folder and any(path.resolve().is_relative_to(folder.resolve()) for path in files):
        stored = read_json(folder / RESULT) if (folder / RESULT).exists() else {}
        if stored.get("samples_checksum") != result.summary.get("samples_checksum"):
            raise bad_input("--out", f"{folder} holds another pulse by now; choose another folder")


def write_exports(folder: Path | None, own: Sequence[str], files: Mapping[Path, bytes]) -> None:
    """Write files that were made from a run, never over a part of it. `own` names its files and its folders."""
    for path in files:
        if folder and path.resolve().is_relative_to(folder.resolve()):
            name = path.resolve().relative_to(folder.resolve()).as_posix()
            is_reserved = "." in name and OWN_NAMES.fullmatch(name) and not name.startswith("pulses")
            if is_reserved or {name.casefold(), name.casefold().partition("/")[0]} & set(map(str.casefold, own)):
                raise bad_input("--out", f"{path} is a part of the run; choose another name")
        if path.exists() and not path.is_file():
            raise bad_input("--out", f"{path} exists and is not a plain file; choose another name")
    write_derived(folder, files)


def write_summary(
    folder: Path, summary: Mapping[str, Any], history: Sequence[HistoryRow], warn: Callable[[str], None]
) -> None:
    try:
        write_atomically(folder / HISTORY, format_history(history))
    except FileHeld as error:
        warn(f"{error} It is out of date, which does not affect the pulse or its score.")
    write_atomically(folder / RESULT, to_json(summary))


def format_history(history: Iterable[HistoryRow]) -> str:
    return csv_text(HistoryRow._fields, (row._replace(seconds=round(row.seconds, 6)) for row in history))


def read_history(path: Path) -> tuple[HistoryRow, ...]:
    if not path.exists():
        return ()
    rows = csv.reader(decode(read_bytes(path), str(path)).splitlines())
    try:
        next(rows, None)
        return tuple(_parse_row(*row) for row in rows if row)
    except (TypeError, ValueError, csv.Error):
        message = f"is damaged: each row needs {', '.join(HistoryRow._fields)}. The run opens without this file."
        raise bad_input(None, message, str(path), rows.line_num) from None


def _parse_row(generation: str, evaluations: str, seconds: str, infidelity: str, phase: Any) -> HistoryRow:
    return HistoryRow(int(generation), int(evaluations), float(seconds), float(infidelity), phase)
