"""Making a run folder, whole or not at all and never at the cost of a user's file, and seeing how far its run is."""

from __future__ import annotations

import itertools
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcde.caller import argument, worded
from qcde.errors import InputError, QcdeError, bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import with_overrides
from qcde.experiment.phrases import listed
from qcde.runs.derived import is_export, outdate_derived
from qcde.runs.family import FAMILY
from qcde.runs.folder import (
    CHECKPOINT,
    EXPERIMENT,
    HISTORY,
    PULSES,
    REPORT,
    RESULT,
    has_content,
    next_command,
    write_experiment,
)
from qcde.runs.json_files import read_json
from qcde.runs.manifest import MANIFEST, Manifest, Recorded, checksum, fingerprint, read_manifest, write_manifest
from qcde.runs.summary import Summary
from qcde.runs.weights import WEIGHTS
from qcde.storage import LOCK, locked, once_free, partial_path, remove, sync_folder, writing

RUNS = Path("runs")


def seeded(experiment: Experiment, seed: int | None = None) -> Experiment:
    """The experiment with a seed of its own: the one given, else the file's, else a fresh one."""
    if seed is None and experiment.optimizer.seed is None:
        seed = secrets.randbelow(2**31)
    if seed is None or seed == experiment.optimizer.seed:
        return experiment
    return with_overrides(experiment, {"optimizer.seed": seed})


@contextmanager
def new_run(
    experiment: Recorded,
    out: Path | None,
    *,
    force: bool = False,
    kind: str = "search",
    files: Sequence[str] = (),
) -> Iterator[Path]:
    """A locked folder that holds the experiment: `out`, or else the next runs/NAME-001.

    `files` are the patterns of further files that the caller will write, which a later `force` may remove.
    If the block finds the input bad before it has saved anything, the folder is taken away again.
    """
    files = (*files, FAMILY) if "family" in experiment.document else files
    files = (*files, WEIGHTS) if "distinguish" in experiment.document.get("target", ()) else files
    copies = {name: checksum(content) for name, content in experiment.files.items()}
    manifest = Manifest(experiment.name, kind, [*copies, *files], fingerprint(experiment), copies)
    made = None if out is not None and out.exists() else _make_folder(experiment, manifest, out)
    folder = made or out
    assert folder is not None
    if not folder.is_dir():
        raise bad_input(argument("out"), f"needs a folder, and {folder} is a file.")
    if not made:  # before the lock, which would leave its file in a folder of the user's
        _refuse_foreign_files(folder, experiment, [*_standard_files(kind), *files])
    is_refused = False
    try:
        with locked(folder):
            if not made:
                _move_in(folder, experiment, manifest, force)
            try:
                yield folder
            except InputError:
                is_refused = not any((folder / name).exists() for name in (CHECKPOINT, PULSES))
                raise
    finally:
        if is_refused:  # only now, since Windows cannot remove the lock's file while it is open
            with suppress(QcdeError):  # the mistake in the input is what the user has to hear of
                _discard(folder, made=bool(made))


def _make_folder(experiment: Recorded, manifest: Manifest, out: Path | None) -> Path | None:
    """Fill a hidden folder and rename it, so that a run can be resumed from the moment its folder is seen.

    A rename onto a folder with files in it fails, so of two runs that want one name only one gets it.
    """
    hidden = partial_path(out or RUNS / "new")
    try:
        with writing(out or RUNS):
            hidden.mkdir(parents=True)
            write_manifest(hidden, manifest)
            write_experiment(hidden, experiment)
            candidates = _numbered_folders(experiment.name) if out is None else [out]
            return next((folder for folder in candidates if _rename(hidden, folder)), None)
    except QcdeError as error:
        raise QcdeError(str(error).replace(str(hidden), str(out or RUNS))) from error
    finally:
        shutil.rmtree(hidden, ignore_errors=True)


def _numbered_folders(name: str) -> Iterator[Path]:
    stem = re.sub(r"[^\w.+-]+", "-", name).strip(".-")[:60] or "run"
    matches = (re.fullmatch(rf"{re.escape(stem)}-([0-9]{{3,9}})", path.name) for path in RUNS.iterdir())
    last = max((int(match[1]) for match in matches if match), default=0)
    return (RUNS / f"{stem}-{number:03}" for number in itertools.count(last + 1))


def _rename(hidden: Path, folder: Path) -> bool:
    def rename() -> None:
        if folder.exists():  # for which Windows may give the same error as for a file that is held
            raise FileExistsError
        hidden.rename(folder)

    try:
        once_free(folder, rename)
    except OSError:
        if folder.exists():
            return False
        raise
    sync_folder(folder.parent)
    return True


def _move_in(folder: Path, experiment: Recorded, manifest: Manifest, force: bool) -> None:
    """Begin a run in a folder that was there before."""
    own = _own_files(folder)
    if own and not force:
        kind = read_manifest(folder).kind
        force_flag = worded("--force", "force=True")
        ways = "Replace" if kind == "fit" else f"Continue it with `{next_command(folder, kind)}`, replace"
        message = f"{folder} already holds a run. {ways} it with {force_flag}, or choose another folder."
        raise bad_input(argument("out"), message)
    outdate_derived(folder)
    _remove_all(own, folder)
    users_files = [name for name in experiment.files if (folder / name).exists()]
    write_manifest(folder, replace(manifest, files=[name for name in manifest.files if name not in users_files]))
    write_experiment(folder, experiment)


def _refuse_foreign_files(folder: Path, experiment: Recorded, files: Sequence[str]) -> None:
    own = _own_files(folder)
    data_files = [name for name, content in experiment.files.items() if not has_content(folder / name, content)]
    taken = [name for name in (*files, *data_files) if (folder / name).exists()]
    if foreign := [name for name in taken if folder / name not in own]:
        raise bad_input(
            argument("out"),
            f"{folder} holds {listed(foreign, 'and', 5)}, which no run there has written. "
            f"Even {argument('force')} replaces only qcde's own files, so choose another folder.",
        )


def _own_files(folder: Path) -> list[Path]:
    """What an earlier run wrote. A manifest may be a stranger's, so nothing outside the folder counts."""
    if not (folder / MANIFEST).exists():
        return []
    manifest = read_manifest(folder)
    patterns = filter(_stays_inside, map(str, manifest.files))
    found = [path for pattern in (*_standard_files(manifest.kind), *patterns) for path in folder.glob(pattern)]
    inside = [path for path in found if path.parent.resolve().is_relative_to(folder.resolve())]
    return [path for path in inside if not _is_the_users(path, folder, manifest)]


def _standard_files(kind: str) -> tuple[str, ...]:
    """A fit or a sweep has no pulse of its own, so a `pulses.csv` there is the user's."""
    has_pulse = kind in ("search", "measured")
    return (EXPERIMENT, REPORT, CHECKPOINT, RESULT, HISTORY, PULSES) if has_pulse else (EXPERIMENT, REPORT)


def _is_the_users(path: Path, folder: Path, manifest: Manifest) -> bool:
    """A copy that was edited, or readings that were saved beside the asked pulse that they belong to."""
    if path.parent == folder:
        digest = manifest.copies.get(path.name)
        return digest is not None and path.is_file() and checksum(path.read_bytes()) != digest
    is_asked = path.parent.parent.name == "asked"
    return is_asked and not re.fullmatch(r"pulse-\d+\.csv", path.name) and not is_export(path)


def _stays_inside(pattern: str) -> bool:
    return "**" not in pattern and all(re.fullmatch(r"\w[^\\:]*|\*\.\w+", part) for part in pattern.split("/"))


def _remove_all(paths: Sequence[Path], folder: Path) -> None:
    """Remove files, and inner runs such as a sweep's points. An inner folder goes only if that empties it."""
    with writing(folder):
        for path in paths:
            if path.is_dir() and not path.is_symlink():
                _discard(path, made=True)
            else:
                remove(path)


def _discard(folder: Path, made: bool) -> None:
    outdate_derived(folder)
    _remove_all([*_own_files(folder), folder / MANIFEST, folder / LOCK], folder)
    with suppress(OSError):
        if made:
            folder.rmdir()
            if folder.parent == RUNS:
                RUNS.rmdir()


def summary_of(folder: Path) -> Mapping[str, Any]:
    """Empty unless the run has a whole result."""
    try:
        summary = read_json(folder / RESULT)
    except InputError:
        return {}
    is_whole = (folder / PULSES).exists() and isinstance(summary.get("infidelity"), int | float)
    return summary if is_whole else {}


def status_of(summary: Mapping[str, Any]) -> str:
    if not summary:
        return "waiting"
    if summary.get("replay_agrees") is False:
        return "failed"
    if summary.get("stop_reason") == "interrupted":
        return "interrupted"
    return "missed" if Summary.from_json(summary).has_missed else "done"
