"""`run.json`: what kind of run a folder holds, which files are qcde's own, and which keys may no longer change."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.files.matrix_files import parse_matrix
from qcde.pulses.cost_terms import signature
from qcde.runs.json_files import FORMAT, read_json, to_json
from qcde.storage import write_atomically

MANIFEST = "run.json"
TERMS = "terms"

_STOPPING_KEYS = (
    "optimizer.goal",
    "optimizer.max_time",
    "optimizer.max_evaluations",
    "optimizer.max_generations",
)
_FREE_KEYS = {*_STOPPING_KEYS, "description", "format", TERMS}


class Recorded(Protocol):
    """What a run folder keeps of an experiment, a chip or a file to fit."""

    @property
    def name(self) -> str: ...

    @property
    def document(self) -> Mapping[str, Any]: ...

    @property
    def files(self) -> Mapping[str, bytes]: ...


@dataclass(frozen=True)
class Manifest:
    name: str
    kind: str = "search"
    files: list[str] = field(default_factory=list)
    """Patterns of the files that are qcde's own here, besides those that every run has."""
    keys: dict[str, str] = field(default_factory=dict)
    """The experiment's `fingerprint` when the run began."""
    copies: dict[str, str] = field(default_factory=dict)
    """The checksum of each copy of a user's file. One that was edited since is no longer qcde's own."""


def fingerprint(experiment: Recorded) -> dict[str, str]:
    """The value of every dotted key, as text. A file stands for its content."""
    digests = {name: checksum(content) for name, content in experiment.files.items()}
    keys = dict(_flatten(experiment.document, digests))
    # The order of these two tables has a meaning: that of the tensor product, and that of the channels.
    keys["system.levels"] = ", ".join(experiment.document.get("system", {}).get("levels", ()))
    keys["controls"] = ", ".join(experiment.document.get("controls", ()))
    if isinstance(experiment, Experiment) and (problem := experiment.problem).cost_terms:
        keys[TERMS] = signature(problem.cost_terms, problem.controls, problem.grid.samples)
    return keys


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _flatten(value: Any, digests: Mapping[str, str], key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from _flatten(each, digests, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple) and any(isinstance(each, Mapping) for each in value):
        yield from _flatten({str(index): each for index, each in enumerate(value)}, digests, key)
    elif isinstance(value, str) and value in digests:
        yield key, f"a file with checksum {digests[value]}"
    else:
        yield key, repr(list(value) if isinstance(value, tuple) else value)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_atomically(folder / MANIFEST, to_json({"format": FORMAT, **asdict(manifest)}))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise bad_input(None, f"{problem}. Give a run folder, such as runs/NAME-001.", str(folder))
    if not path.exists():
        raise bad_input(None, f"is not a run folder: it has no {MANIFEST}.", str(folder))
    content = read_json(path)
    types = {"name": str, "kind": str, "files": list, "keys": dict}
    for key, expected in types.items():
        if not isinstance(content.get(key), expected):
            raise bad_input(key, "is missing or damaged.", str(path))
    copies = content.get("copies")
    return Manifest(**{key: content[key] for key in types}, copies=copies if isinstance(copies, dict) else {})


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
