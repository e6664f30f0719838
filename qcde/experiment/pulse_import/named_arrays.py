"""The arrays in NumPy's `.npz` and `.npy` and MATLAB's `.mat`. Sizes are checked first, and nothing is unpickled."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qcde.arrays import Array
from qcde.errors import InputError, bad_input
from qcde.experiment.files.array_files import NPY_MARK, npy_header, parse_npy
from qcde.experiment.files.tables import MAX_CELLS, DataTable, Row
from qcde.experiment.text import quoted

_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def read_arrays(data: bytes, file: str) -> dict[str, Array] | None:
    """The arrays of numbers or text by name, or None for another kind of file. Any other entry is left out."""
    name = file.lower()
    if data.startswith(NPY_MARK) or name.endswith(".npy"):
        return {"": parse_npy(data, file)}
    if data.startswith(b"MATLAB ") or name.endswith(".mat"):
        read = _read_mat
        fix = "save it with save(FILE, '-v7'), as version 7.3 is not read"
    elif data.startswith(b"PK\x03\x04") or name.endswith(".npz"):
        read = _read_npz
        fix = "write it with numpy.savez, or save a spreadsheet as CSV"
    else:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = read(data, file)
    except InputError:
        raise
    except Exception:  # a damaged file makes both libraries raise errors of many kinds
        raise bad_input(None, f"cannot be read as a file of arrays; {fix}", file) from None
    if not arrays:
        found = "holds no plain array of numbers (Python objects, structs and cells are never loaded)"
        raise bad_input(None, f"{found}; save each array by itself, or a spreadsheet as CSV", file)
    return arrays


def _read_npz(data: bytes, file: str) -> dict[str, Array]:
    arrays = {}
    count = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                shape, _, dtype = npy_header(stream, file)
                if dtype.kind in "iufcU":
                    count += math.prod(shape) * max(dtype.itemsize // 16, 1)
                    _check_size(count, file)
                    stream.seek(0)
                    arrays[member.removesuffix(".npy")] = np.lib.format.read_array(stream, allow_pickle=False)
    return arrays


def _read_mat(data: bytes, file: str) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat  # slow to import, and seldom needed

    shapes = {name: shape for name, shape, kind in whosmat(io.BytesIO(data)) if kind.startswith(_MATLAB_NUMBERS)}
    _check_size(sum(map(math.prod, shapes.values())), file)
    loaded = loadmat(io.BytesIO(data), variable_names=list(shapes)) if shapes else {}
    return {name: loaded[name] for name in shapes}


def _check_size(count: int, file: str) -> None:
    if count > MAX_CELLS:
        raise bad_input(None, f"holds more than the limit of {MAX_CELLS:,} values; save the pulse by itself", file)


def described(arrays: Mapping[str, Array]) -> str:
    shapes = [f"{quoted(name)} ({' × '.join(map(str, array.shape or [1]))})" for name, array in arrays.items()]
    return ", ".join(shapes[:20])


def columns_of(arrays: Mapping[str, Array], file: str, width: int | None = None) -> list[tuple[str, Array]]:
    """The arrays side by side, as columns under their array's name. A matrix gives several.

    Time runs along the side of a matrix that is as long as the vectors. With no vector, it runs along the side
    that leaves `width` columns, or else along the longer one.
    """
    squeezed = {name: np.atleast_1d(array.squeeze()) for name, array in arrays.items()}
    length = next((len(array) for array in squeezed.values() if array.ndim == 1), None)
    columns = []
    for name, array in squeezed.items():
        if array.ndim > 2 or not array.size:
            raise bad_input(None, f"needs vectors or matrices, got {described({name: arrays[name]})}", file)
        if array.ndim == 2:
            if array.shape[0] == array.shape[1]:
                message = f"has the square matrix {described({name: array})}, so time may run along either side"
                raise bad_input(None, f"{message}; save each control as a vector", file)
            sides = [side for side in (0, 1) if array.shape[side] == length or array.shape[1 - side] == width]
            side = sides[0] if len(sides) == 1 else int(np.argmax(array.shape))
            array = array if side else array.T
        columns += [(name, column) for column in np.atleast_2d(array)]
    return columns


def as_table(headings: Sequence[str], columns: Sequence[Array], file: str) -> DataTable:
    """Numbers as a table of text that reads back exactly, so that every kind of file meets the same checks."""
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{quoted(name)} has {len(each)}" for name, each in zip(headings, columns, strict=True))
        raise bad_input(None, f"needs arrays of one length, but {lengths[:400]}", file)
    cells = [list(map(cell_text, column.tolist())) for column in columns]
    return DataTable(file, ",", Row(0, list(headings)), [Row(0, list(row)) for row in zip(*cells, strict=True)])


def cell_text(value: Any) -> str:
    return repr(value if value.imag else value.real)
