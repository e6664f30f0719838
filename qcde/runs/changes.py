"""What may change while a run goes on: its budgets and its goal, and nothing that its state rests on."""

from __future__ import annotations

import re
from pathlib import Path

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.files.matrix_files import parse_matrix
from qcde.runs.manifest import TERMS, Recorded, checksum, fingerprint, read_manifest

_STOPPING_KEYS = (
    "optimizer.goal",
    "optimizer.max_time",
    "optimizer.max_evaluations",
    "optimizer.max_generations",
)
_FREE_KEYS = {*_STOPPING_KEYS, "description", "format", TERMS}


def refuse_changes(folder: Path, experiment: Recorded) -> None:
    """Name every key in which `experiment` differs from the one that began the run in `folder`."""
    before = read_manifest(folder).keys
    now = fingerprint(experiment)
    changed = [key for key in {**before, **now} if not _is_free(key) and before.get(key) != now.get(key)]
    changed = [key for key in changed if not _is_same_matrix(key, before.get(key, ""), folder, experiment)]
    mistakes = [
        Mistake(
            f"cannot change within a run: it was {before.get(key, 'unset')}, got {now.get(key, 'nothing')}. "
            "Only the goal and the budgets can; start a new run for anything else.",
            key,
            str(folder),
        )
        for key in changed
    ]
    if mistakes:
        raise InputError(*mistakes)


def refuse_other_terms(folder: Path, experiment: Recorded) -> None:
    """A search goes on only with the cost that it began with. Its result opens and exports without the terms."""
    before = read_manifest(folder).keys.get(TERMS)
    now = fingerprint(experiment).get(TERMS)
    if before == now:
        return
    if now is None:
        fix = f"qcde.resume({str(folder)!r}, terms=[…]), or qcde.resume_sweep for a sweep"
        message = (
            f"the run has terms from Python ({before} for a test pulse), and a folder keeps no code. Give them again"
        )
        raise bad_input(TERMS, f"{message}: {fix}.", str(folder))
    found = f"for a test pulse they gave {before or 'nothing'}, and now give {now}"
    raise bad_input(TERMS, f"cannot change within a run: {found}. Start a new run with optimizer.start.", str(folder))


def _is_free(key: str) -> bool:
    """A gate of a set has a goal and budgets of its own."""
    return re.sub(r"^gates\.\w+\.", "", key) in _FREE_KEYS


def _is_same_matrix(key: str, before: str, folder: Path, experiment: Recorded) -> bool:
    """Whether a matrix only comes in another kind of file: `build` once wrote `.mtx`, and now writes `.npz`."""
    section, _, name = key.partition(".")
    file = experiment.document.get("matrices", {}).get(name)
    stored = folder / f"{name}.mtx"
    if section != "matrices" or file != f"{name}.npz" or not stored.is_file():
        return False
    if not before.endswith(checksum(content := stored.read_bytes())):
        return False
    old = parse_matrix(content, stored.name)
    new = parse_matrix(experiment.files[file], file)
    return bool(old.shape == new.shape and not (old != new).sum())
