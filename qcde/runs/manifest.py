"""`run.json`: what kind of run a folder holds, which experiment began it, and which files are qcde's own."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

from qcde.errors import bad_input
from qcde.experiment.experiment import Experiment
from qcde.pulses.cost_terms import signature
from qcde.runs.json_files import FORMAT, read_json, to_json
from qcde.storage import write_atomically

MANIFEST = "run.json"
TERMS = "terms"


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
