"""The state to resume from: plain arrays and a JSON header in one `.npz` file, which never holds a pickle."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from qcde import __version__
from qcde.arrays import Array
from qcde.errors import InputError, bad_input
from qcde.runs.folder import CHECKPOINT
from qcde.runs.json_files import FORMAT, check_format, to_json
from qcde.storage import replacing

_HEADER = "header.json"


def write_checkpoint(folder: Path, state: Mapping[str, Array], *, wait: bool = True) -> None:
    with replacing(folder / CHECKPOINT, wait=wait) as content, zipfile.ZipFile(content, "w") as archive:
        archive.writestr(_HEADER, to_json({"format": FORMAT, "qcde": __version__, "arrays": list(state)}))
        for name, array in state.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)


def read_checkpoint(folder: Path) -> dict[str, Array] | None:
    """The saved arrays, or None for a run that was stopped before its first checkpoint."""
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(_member(archive, _HEADER))
            check_format(header, path)
            return {name: _array(_member(archive, f"{name}.npy")) for name in header["arrays"]}
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy have a dozen kinds of error for a broken file
        raise damaged_checkpoint(folder, error) from error


def damaged_checkpoint(folder: Path, cause: Exception | str) -> InputError:
    return bad_input(
        None,
        f"is damaged ({cause}). Nothing was changed. Put back a copy of it, "
        "or remove it and resume to search again from the start with the same seed.",
        str(folder / CHECKPOINT),
    )


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Reading a member whole checks its CRC. We never compress, so none can unpack to more than the file."""
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    return archive.read(name)


def _array(content: bytes) -> Array:
    return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
