"""A calibration between two commands: begun or restored, its pulses written, its costs told, and saved."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qcde.arrays import Reals
from qcde.de.checks import ArgumentError, reals
from qcde.errors import bad_input
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.document.overrides import Overrides, as_changes
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import refuse_family
from qcde.experiment.files.cost_file import parse_costs
from qcde.experiment.files.pulse_file import format_pulses
from qcde.experiment.loading import to_toml, with_overrides
from qcde.experiment.text import read_bytes
from qcde.export import Export, Options, render
from qcde.runs.checkpoint import read_checkpoint, write_checkpoint
from qcde.runs.creation import new_run, seeded
from qcde.runs.folder import (
    CHECKPOINT,
    EXPERIMENT,
    PULSES,
    REPORT,
    RESULT,
    has_content,
    open_run,
    read_experiment,
    write_experiment,
    write_pulses,
)
from qcde.runs.gate_set import CALIBRATION
from qcde.runs.json_files import to_json
from qcde.runs.manifest import MANIFEST, read_manifest, refuse_changes
from qcde.runs.measurements import (
    MEASUREMENTS,
    OWN_FILES,
    format_measurements,
    pulse_names,
    summarize_measured,
    warnings_of,
)
from qcde.runs.result import Result
from qcde.search.calibration.measured import MeasuredSearch
from qcde.storage import locked, make_folder, write_atomically
from qcde.workflows.watcher import Watcher

_KIND = "measured"
_MANY_NUMBERS = 30


@dataclass
class Session:
    """A calibration in memory. Its folder, if it has one, is locked, and changes only by these methods."""

    experiment: Experiment
    search: MeasuredSearch
    folder: Path | None = None
    last_source: str = ""
    """What tells the last file of costs from any other."""

    @property
    def has_estimate(self) -> bool:
        return not np.isnan(self.search.costs).all()

    def ask(self) -> Reals:
        return self.search.space.decode(self.search.ask())

    def tell(self, costs: Any, file: str | None = None, source: str = "") -> Result | None:
        """Take the costs, and bring the folder up to date. Returns the result that it now holds."""
        costs = self._checked(costs, file, source)
        self.search.tell(costs)
        self.last_source = source
        result = None
        if self.folder is not None:
            write_atomically(self.folder / MEASUREMENTS, format_measurements(self.search))
            result = self.write_result() if self.has_estimate else None
        # The checkpoint comes last: until it is written the costs count as not told, and can be told again.
        self.commit()
        return result

    def write_result(self) -> Result:
        best = self.search.space.decode(self.search.estimate[None])[0]
        samples = write_pulses(self.folder, self.experiment, best)
        replay = QutipEvaluator(self.experiment.problem).score(samples)
        summary = summarize_measured(self.experiment, self.search, replay)
        if self.folder is not None:
            write_atomically(self.folder / RESULT, to_json(summary), outdates=[self.folder / REPORT])
        return Result(self.experiment, samples, summary, (), self.folder)

    def commit(self) -> None:
        if self.folder is not None:
            write_checkpoint(self.folder, {**self.search.save(), "last_source": np.array(self.last_source)})

    def _checked(self, costs: Any, file: str | None, source: str) -> Reals:
        count = len(self.search.waiting)
        unchanged = "Nothing was changed."
        if not count:
            why = "the last round has been told already" if self.search.rounds else "nothing has been asked yet"
            raise bad_input(None, f"no pulses wait for costs: {why}. {unchanged} Ask for the next ones.", file)
        if source and source == self.last_source:
            message = "holds the costs of the last round, and has not been written since."
            raise bad_input(None, f"{message} {unchanged} Measure the pulses that were asked now.", file)
        try:
            values = reals("costs", costs)
        except ArgumentError as error:
            raise bad_input("costs", f"{error.problem}. Give nan for a failed measurement.") from None
        if values.shape != (count,):
            got = len(values) if values.ndim == 1 else f"the shape {values.shape}"
            message = f"needs {count} costs, one for each asked pulse, got {got}. {unchanged}"
            raise bad_input(None if file else "costs", f"{message} Give nan for a failed measurement.", file)
        if len(huge := (np.abs(values) > 1e100).nonzero()[0]):
            message = f"cost {huge[0] + 1} must lie within ±1e100, got {values[huge[0]]}. {unchanged}"
            raise bad_input(None if file else "costs", f"{message} Give nan for a failed measurement.", file)
        return values


def from_run(folder: Path, overrides: Overrides = ()) -> Experiment:
    """The experiment of a finished run, such as one gate of a set, with the run's pulse as its start."""
    result = open_run(folder)
    return with_overrides(result.experiment, {"optimizer.start": str(folder / PULSES), **as_changes(overrides)})


def calibration_in(folder: Path) -> Path:
    """A search keeps its calibration in a folder inside its own."""
    is_search = (folder / MANIFEST).exists() and read_manifest(folder).kind == "search"
    return folder / CALIBRATION if is_search else folder


@contextmanager
def opened(
    experiment: Experiment, folder: Path, watcher: Watcher, *, seed: int | None = None, force: bool = False
) -> Iterator[Session]:
    """The calibration in `folder`, begun there if it holds none. Its goal and budgets are those given now."""
    if force or not (folder / MANIFEST).exists():
        session = begin(experiment, seed, watcher)
        with new_run(session.experiment, folder, force=force, kind=_KIND, files=OWN_FILES) as session.folder:
            yield session
        return
    _refuse_other_kinds(folder, "Choose another folder, and give its pulses.csv as optimizer.start.")
    with locked(folder):
        if seed is None and experiment.optimizer.seed is None:
            seed = read_experiment(folder).optimizer.seed
        experiment = seeded(experiment, seed)
        refuse_changes(folder, experiment)
        session = _restore(experiment, folder)
        yield session
        if not has_content(folder / EXPERIMENT, to_toml(experiment).encode()):
            write_experiment(folder, experiment)
            if session.has_estimate:
                session.write_result()


@contextmanager
def reopened(folder: Path) -> Iterator[Session]:
    """The calibration in `folder`, with the folder's own copy of the experiment."""
    folder = calibration_in(folder) if (folder / CALIBRATION).is_dir() else folder
    _refuse_other_kinds(folder, "Give the folder that `qcde ask` wrote.")
    with locked(folder):
        experiment = read_experiment(folder)
        if not all((folder / name).exists() for name in experiment.files):
            write_experiment(folder, experiment)  # an earlier release kept a user's file under one of qcde's names
        yield _restore(experiment, folder)


def _refuse_other_kinds(folder: Path, fix: str) -> None:
    if (kind := read_manifest(folder).kind) != _KIND:
        raise bad_input(None, f"holds a {kind}, and not a calibration. {fix}", str(folder))


def begin(experiment: Experiment, seed: int | None, watcher: Watcher) -> Session:
    refuse_family(experiment, "a calibration")
    experiment = seeded(experiment, seed)
    search = MeasuredSearch(experiment.problem, experiment.optimizer)
    for warning in (*warnings_of(experiment), *_warnings(search, experiment)):
        watcher.warn(warning)
    return Session(experiment, search)


def _restore(experiment: Experiment, folder: Path) -> Session:
    problem = experiment.problem
    if not any((folder / name).exists() for name in (CHECKPOINT, MEASUREMENTS)):
        return Session(experiment, MeasuredSearch(problem, experiment.optimizer), folder)
    try:
        saved = read_checkpoint(folder) or {}
        last_source = str(saved["last_source"])
        return Session(experiment, MeasuredSearch(problem, experiment.optimizer, saved), folder, last_source)
    except (KeyError, TypeError, ValueError) as error:
        raise bad_input(
            None,
            "is missing, damaged or from a newer qcde. Nothing was changed. Put back a copy of it, "
            f"or begin a new run with {folder / PULSES} as optimizer.start.",
            str(folder / CHECKPOINT),
        ) from error


def _warnings(search: MeasuredSearch, experiment: Experiment) -> Iterator[str]:
    space = search.space
    start = search.settings.start
    if search.settings.max_time is not None:
        yield "optimizer.max_time does not apply to a calibration; max_evaluations counts its measurements."
    if search.method.directions is None and space.size > _MANY_NUMBERS:
        yield (
            f"the pulse has {space.size} free numbers, which hundreds of measurements can hardly settle. The search "
            f"cannot keep to the few directions that matter, because {search.obstacle()}. "
            "Otherwise a shape such as drag or fourier, or fewer segments, will tune sooner."
        )
    if search.method.directions is None and experiment.problem.avoid:
        yield "a calibration by evolution uses no model, so its pulses may break the limits of [[avoid]]."
    if start is not None:
        miss = np.linalg.norm(space.decode(search.estimate[None])[0] - start)
        if miss > 0.01 * np.linalg.norm(start):
            yield "optimizer.start does not fit the shapes and limits; the nearest pulse takes its place."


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
