"""The files that an experiment names, gathered under plain names so that they can travel with it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.document.fields import Findings, as_text
from qcde.experiment.phrases import shown

Fetch = Callable[[str, str], bytes]
"""From a key, and the path written under it, to the content."""

_ALWAYS_PATHS = (
    "each.*.rows",
    "matrices.*",
    "matrices.*.file",
    "curves.*",
    "curves.*.samples",
    "curves.*.file",
    "controls.*.filter.impulse",
    "controls.*.filter.step",
    "noise.spectra.*.file",
    "optimizer.start",
    "optimizer.start.file",
    "optimizer.start.file.*",
)
_PATHS_OR_NAMES: tuple[str, ...] = (
    "target.gate",
    "target.initial",
    "target.final",
    "target.pairs.*.initial",
    "target.pairs.*.final",
    "robust.members.*.gate",
    "robust.members.*.final",
)
_PATHS_OR_NAMES += tuple(f"targets.*.{each.removeprefix('target.')}" for each in _PATHS_OR_NAMES)
_OF_FITS = {
    "fit.data.*.file": True,
    "fit.data.*.sequence.*.pulses": True,
    "fit.data.*.sequence.*.gate": False,
    "fit.data.*.initial": False,
}
"""With whether each is always a path. Only a fit reads these, so a missing file stops no other command."""
_HOLDERS = ("", "each.*.", "gates.*.")
"""A piece and a gate have tables like those of the file itself."""
_INNER_STATE = "to"
"""The key under which one state holds another, to any depth."""
OWN_NAMES = re.compile(
    r"(experiment|fitted)\.toml|(history|measurements|weights)\.csv|(result|run|fit|gates)\.json|report\.html"
    r"|(checkpoint|family|sweep|shortest)\.\w+|pulses([-.].*)?|(con|prn|aux|nul|com\d|lpt\d)(\..*)?|(?!input-)[^.]*",
    re.IGNORECASE,
)
"""All that qcde may write in any run folder, and what Windows reserves. A name with no dot may be a folder."""


def is_path(value: object) -> bool:
    """As against the name of a gate or the label of a state."""
    return isinstance(value, str) and re.search(r"\.[A-Za-z][A-Za-z0-9]{1,3}$", value.strip()) is not None


@dataclass(frozen=True)
class Attachments:
    files: Mapping[str, bytes]
    paths: Mapping[str, str]
    """By plain name, the path as it was written, for messages."""

    def open(self, name: object) -> tuple[bytes, str]:
        if (text := as_text(name)) not in self.files:
            raise InputError()
        return self.files[text], self.paths[text]


def attach(document: dict[str, Any], fetch: Fetch, findings: Findings, for_fit: bool = False) -> Attachments:
    """Fetch every file, and put its plain name in the document in place of its path."""
    files: dict[str, bytes] = {}
    paths: dict[str, str] = {}
    total = 0
    for pattern in _ALWAYS_PATHS + _PATHS_OR_NAMES + (tuple(_OF_FITS) if for_fit else ()):
        for key, holder, slot in _named(document, pattern):
            path = holder[slot]
            names_file = isinstance(path, str) and (_OF_FITS.get(pattern, pattern in _ALWAYS_PATHS) or is_path(path))
            if names_file and total <= limits.FILES_BYTES:
                with findings.gathering(key):
                    content = _fetched(fetch, key, path)
                    total += len(content)
                    limits.check(total, limits.FILES_BYTES, "the number of bytes in the experiment's files")
                    holder[slot] = name = _free_name(path, content, files)
                    files[name] = content
                    paths[name] = path
    return Attachments(files, paths)


def _fetched(fetch: Fetch, key: str, path: str) -> bytes:
    try:
        return fetch(key, path)
    except InputError as error:
        mistake = error.mistakes[0]
        raise bad_input(key, f"cannot read {shown(mistake.file or path, 200)}: {mistake.message}") from None


def _named(document: dict[str, Any], pattern: str) -> Iterator[tuple[str, Any, Any]]:
    for holder in _HOLDERS:
        yield from _matches(document, (holder + pattern).split("."), "")


def _matches(holder: Any, steps: list[str], key: str) -> Iterator[tuple[str, Any, Any]]:
    slots = holder if isinstance(holder, dict) else range(len(holder)) if isinstance(holder, list) else ()
    for slot in slots:
        if steps[0] in ("*", slot):
            inner = f"{key}[{slot}]" if isinstance(slot, int) else f"{key}.{slot}".lstrip(".")
            yield from _matches(holder[slot], steps[1:], inner) if steps[1:] else [(inner, holder, slot)]
            if not steps[1:] and steps[0] in ("initial", "final", _INNER_STATE):
                yield from _matches(holder[slot], [_INNER_STATE], inner)


def _free_name(path: str, content: bytes, files: Mapping[str, bytes]) -> str:
    name = re.sub(r"[^A-Za-z0-9._-]", "_", re.split(r"[/\\]", path.strip())[-1])[-100:].rstrip(".")
    if not re.match(r"\w", name) or OWN_NAMES.fullmatch(name):
        name = f"input-{name}"
    taken = {each.lower() for each in files}
    free = name
    count = 1
    while free.lower() in taken and files.get(free) != content:
        count += 1
        free = f"{count}-{name}" if "." in name else f"{name}-{count}"
    return free
