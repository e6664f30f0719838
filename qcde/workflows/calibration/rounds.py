"""A round of a calibration as files: the pulses that go to the laboratory, and the costs that come back."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path

from qcde.arrays import Reals
from qcde.errors import bad_input
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.experiment import Experiment
from qcde.experiment.files.cost_file import parse_costs
from qcde.experiment.files.pulse_file import format_pulses
from qcde.experiment.text import read_bytes
from qcde.export import Export, Options, render
from qcde.runs.folder import RESULT, has_content
from qcde.runs.measurements import MEASUREMENTS, pulse_names
from qcde.runs.result import Result
from qcde.storage import make_folder, write_atomically
from qcde.workflows.calibration.measuring import Session, begin
from qcde.workflows.watcher import Watcher


@dataclass(frozen=True)
class AskedPulse:
    table: Path
    """The file that is like `pulses.csv`."""
    playable: list[Path]
    """Its files in the format that was asked for, or else the table again."""
    export: Export | None


def write_round(session: Session, folder: Path, format: str | None, options: Options) -> list[AskedPulse]:
    """Write the waiting pulses. If the format refuses one of them, nothing is written."""
    experiment = session.experiment
    pulses = session.ask()
    grid = experiment.problem.grid
    controls = experiment.problem.controls
    asked = []
    contents: dict[Path, bytes] = {}
    for name, samples in zip(pulse_names(len(session.search.rounds) + 1, len(pulses)), pulses, strict=True):
        table = (folder / name).absolute()
        export = None if format is None else _render(experiment, samples, format, options)
        files = export.files(table.with_suffix(export.suffix)) if export else {}
        contents |= {table: format_pulses(grid, controls, experiment.units, samples).encode(), **files}
        asked.append(AskedPulse(table, list(files) or [table], export))
    session.commit()
    for path, content in contents.items():
        if not has_content(path, content):
            make_folder(path.parent)
            write_atomically(path, content)
    return asked


def rehearsed(experiment: Experiment, seed: int | None, format: str, options: Options) -> Experiment:
    """The experiment with its seed, once the format has taken every pulse of its first round."""
    session = begin(experiment, seed, Watcher(warn=lambda _: None))
    for samples in session.ask():
        _render(session.experiment, samples, format, options)
    return session.experiment


def _render(experiment: Experiment, samples: Reals, format: str, options: Options) -> Export:
    """With the model's free corrections, so that what is measured is what `qcde export` will write."""
    problem = experiment.problem
    corrections = None if problem.up_to == "global_phase" else QutipEvaluator(problem).score(samples).corrections
    return render(format, experiment, samples, corrections, options)


def tell_file(session: Session, path: Path) -> Result | None:
    """The last round's file is known again by its content and its time of writing."""
    content = read_bytes(path)
    if session.folder and path.resolve() in [session.folder.resolve() / name for name in (MEASUREMENTS, RESULT)]:
        raise bad_input(
            None, "is a name that the run itself writes to. Nothing was changed. Rename the file.", str(path)
        )
    source = f"{hashlib.sha256(content).hexdigest()} {path.stat().st_mtime_ns}" if path.is_file() else ""
    asked = pulse_names(len(session.search.rounds) + 1, len(session.search.waiting))
    return session.tell(parse_costs(content, str(path), asked), str(path), source)
