"""The example experiments that ship with qcde."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcde.errors import bad_input
from qcde.experiment.phrases import nearest
from qcde.storage import make_folder, write_atomically

SCHEMA = "qcde.schema.json"
SCHEMA_LINE = f"#:schema ./{SCHEMA}"
"""As the first line of a TOML file, it names the file's schema to an editor."""
_PACKAGE = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Example:
    name: str
    platform: str
    description: str
    files: tuple[str, ...]
    """Its TOML file, and then the files that it names."""


def examples_folder() -> Path:
    """A wheel carries the checkout's experiments/ inside the package."""
    shipped = _PACKAGE / "examples"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "experiments"


def examples() -> dict[str, Example]:
    return {path.stem: _read_example(path) for path in sorted(examples_folder().glob("*.toml"))}


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and the files that it names, beside the schema. A file of other content is never overwritten."""
    contents = {folder / file: (examples_folder() / file).read_bytes() for file in _find(name).files}
    pointer = f"{SCHEMA_LINE}\n".encode()
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes().removeprefix(pointer) == content):
            raise bad_input(None, "already exists. Move it away, or write the example in another folder.", str(path))
    schema = write_schema(folder)
    for path, content in contents.items():
        if not path.exists():
            write_atomically(path, pointer + content if path.suffix == ".toml" else content)
    return [*contents, schema]


def write_schema(folder: Path) -> Path:
    """It replaces that of an earlier version, and no other file."""
    from qcde.experiment.schema import schema  # the readers load QuTiP, which the list of examples does not need

    path = folder / SCHEMA
    current = schema()
    title = json.dumps(current["title"]).encode()
    if path.exists() and not (path.is_file() and b'"title": ' + title in path.read_bytes()):
        raise bad_input(None, "already exists, and is not qcde's schema. Move it away.", str(path))
    make_folder(folder)
    write_atomically(path, f"{json.dumps(current, indent=2)}\n".encode())
    return path


def _find(name: str) -> Example:
    known = examples()
    wanted = name.lower().removesuffix(".toml")
    if wanted in known:
        return known[wanted]
    hint = f" Did you mean {match}?" if (match := nearest(wanted, known)) else ""
    raise bad_input(None, f'there is no example "{name}".{hint} `qcde init` lists them all.')


def _read_example(path: Path) -> Example:
    text = path.read_text(encoding="utf-8")
    document = tomllib.loads(text)
    platform = re.search(r"^# Platform: *(.+)$", text, re.MULTILINE)
    return Example(
        path.stem,
        platform[1].strip() if platform else "Other",
        document.get("description", ""),
        tuple(dict.fromkeys([path.name, *_named_files(text, document, path.parent)])),
    )


def _named_files(text: str, document: dict[str, Any], folder: Path) -> Iterator[str]:
    """The data files among its values, and the scripts that its comments point to."""
    scripts = re.findall(r"[\w-]+\.py\b", text)
    for name in (*_strings(document), *scripts):
        if name.endswith((".csv", ".npy", ".mtx", ".py")) and (folder / name).is_file():
            yield name


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _strings(each)
