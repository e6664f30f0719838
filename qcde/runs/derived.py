"""The files that were made from a run's pulse, such as exports and figures. None outlives that pulse.

A hidden list in the run folder has the checksum of each. One that is still as qcde wrote it is removed when the pulse
changes. One that was edited holds someone's work, and is moved into the folder `outdated`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from qcde.errors import InputError
from qcde.runs.json_files import FORMAT, read_json, to_json
from qcde.runs.manifest import MANIFEST, checksum, read_manifest
from qcde.storage import make_folder, once_free, remove, write_atomically, writing

OUTDATED = "outdated"
_LIST = ".qcde-derived"
_SIGNATURES = [", from qcde ".encode(encoding) for encoding in ("ascii", "utf-32-le")]


def write_derived(folder: Path | None, files: Mapping[Path, bytes]) -> None:
    """Write files that were made from the pulse in `folder`. Those that lie outside it are the user's to keep."""
    inside = {path: name for path in files if folder and (name := _name_in(folder, path))}
    if folder and inside:
        listed = _listed(folder)
        for path, name in inside.items():
            if path.is_file() and checksum(path.read_bytes()) not in (listed.get(name), checksum(files[path])):
                _set_aside(folder, path)
            listed[name] = checksum(files[path])
        write_atomically(folder / _LIST, to_json({"format": FORMAT, "files": listed}))
    for path, content in files.items():
        make_folder(path.parent)
        write_atomically(path, content)


def outdate_derived(folder: Path) -> None:
    """Call it before the pulse changes. The exports of a gate set, in the folder above, hold that pulse too."""
    _outdate_listed(folder)
    for above in folder.absolute().parents[: 1 + (folder.name == "calibration")]:
        if (above / MANIFEST).exists() and (above / "gates.json").exists():
            _outdate_listed(above)
    for path in _unlisted_exports(folder):
        _set_aside(folder, path)


def _outdate_listed(folder: Path) -> None:
    for name, digest in _listed(folder).items():
        path = folder / name
        if not path.is_file() or not _name_in(folder, path):
            continue
        if checksum(path.read_bytes()) == digest:
            remove(path)
        else:
            _set_aside(folder, path)
    remove(folder / _LIST)


def is_export(path: Path) -> bool:
    """Whether a file bears the note with which exports begin."""
    content = path.read_bytes() if path.is_file() else b""
    return any(signature in content for signature in _SIGNATURES)


def _unlisted_exports(folder: Path) -> Iterable[Path]:
    """Earlier releases kept no list."""
    if not (folder / MANIFEST).exists():
        return []
    manifest = read_manifest(folder)
    exports = [path for path in folder.glob("pulses*") if path.name not in manifest.files and is_export(path)]
    return [path for path in exports if checksum(path.read_bytes()) not in manifest.copies.values()]


def _listed(folder: Path) -> dict[str, str]:
    with suppress(InputError, KeyError, TypeError, ValueError):
        return dict(read_json(folder / _LIST)["files"])
    return {}


def _name_in(folder: Path, path: Path) -> str | None:
    place = path.parent.resolve() / path.name
    return place.relative_to(folder.resolve()).as_posix() if place.is_relative_to(folder.resolve()) else None


def _set_aside(folder: Path, path: Path) -> None:
    names = itertools.chain([path.name], (f"{count}-{path.name}" for count in itertools.count(2)))
    place = next(folder / OUTDATED / name for name in names if not (folder / OUTDATED / name).exists())
    make_folder(place.parent)
    with writing(place):
        once_free(path, partial(path.rename, place))
