"""The arrays in NumPy's, MATLAB's and HDF5 files. Sizes are checked before allocating, and nothing is unpickled."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from qcde.arrays import Array
from qcde.errors import InputError, bad_input
from qcde.experiment.files.splitting import MAX_CELLS, Row, too_large
from qcde.experiment.files.tables import DataTable, Heading
from qcde.experiment.text import quoted

NPY_MARK = b"\x93NUMPY"
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_PYCQED_GROUP = "Experimental Data"

_Found = Iterator[tuple[Heading, str, Array]]
"""Each array with its heading, and with a name that no other has, for where two headings are alike."""


def read_arrays(data: bytes, file: str) -> dict[str, Array] | None:
    """The arrays of numbers or text, by their name with its unit if the file has one. None for a file of text."""
    name = file.lower()
    is_hdf5 = _HDF5_MARK in (data[:8], data[512:520])  # MATLAB's version 7.3 has a header before it
    if is_hdf5 or name.endswith((".h5", ".hdf5")):
        read = _read_hdf5
        fix = "copy it again, once the program that writes it has closed it"
    elif data.startswith(NPY_MARK) or name.endswith(".npy"):
        read = _read_npy
        fix = "write it with numpy.save"
    elif data.startswith(b"MATLAB ") or name.endswith(".mat"):
        read = _read_mat
        fix = "save it again with save(FILE, '-v7')"
    elif data.startswith(b"PK\x03\x04") or name.endswith(".npz"):
        read = _read_npz
        fix = "write it with numpy.savez, or save a spreadsheet as CSV"
    else:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            found = list(read(data, _Allowance(file)))
    except InputError:
        raise
    except Exception:  # a damaged file makes these libraries raise errors of many kinds
        raise bad_input(None, f"cannot be read as a file of arrays; {fix}", file) from None
    if not found:
        message = "holds no plain array of numbers (Python objects, structs and cells are never loaded)"
        raise bad_input(None, f"{message}; save each array by itself, or a spreadsheet as CSV", file)
    uses = Counter(title.name for title, _, _ in found)
    return {str(title if uses[title.name] == 1 else Heading(own, title.unit)): array for title, own, array in found}


class _Allowance:
    """Counts the values that are about to be loaded."""

    def __init__(self, file: str) -> None:
        self.file = file
        self._count = 0

    def take(self, shape: Sequence[int], item_bytes: int = 8) -> None:
        self._count += math.prod(shape) * max(item_bytes // 16, 1)
        if self._count > MAX_CELLS:
            raise too_large(self.file)


def _fields(title: Heading, own: str, array: Array) -> _Found:
    """The array, or each field of a structured one."""
    if array.dtype.names == ("real", "imag"):
        yield title, own, array["real"] + 1j * array["imag"]
    elif array.dtype.names:
        for name in array.dtype.names:
            yield from _fields(Heading(name, ""), f"{own}_{name}", array[name])
    elif array.dtype.kind in "biufcU":
        yield title, own, array.astype(int) if array.dtype.kind == "b" else array


def npy_header(stream: IO[bytes], file: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first_version = npy.read_magic(stream) == (1, 0)
            return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise bad_input(None, "is not a .npy file, or is damaged; write it with numpy.save", file) from None


def _read_npy(data: bytes, allowance: _Allowance) -> _Found:
    return _stored_array("", io.BytesIO(data), allowance)


def _read_npz(data: bytes, allowance: _Allowance) -> _Found:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                yield from _stored_array(member.removesuffix(".npy"), stream, allowance)


def _stored_array(name: str, stream: IO[bytes], allowance: _Allowance) -> _Found:
    shape, _, dtype = npy_header(stream, allowance.file)
    if not dtype.hasobject:
        allowance.take(shape, dtype.itemsize)
        stream.seek(0)
        yield from _fields(Heading(name, ""), name, npy.read_array(stream, allow_pickle=False))


def _read_mat(data: bytes, allowance: _Allowance) -> _Found:
    """SciPy cannot list a file that holds an object, such as a date, so each variable is looked at by itself."""
    from scipy.io import matlab  # slow to import, and seldom needed

    whole = io.BytesIO(data)
    is_version_4 = matlab.matfile_version(whole)[0] == 0
    for part in [whole] if is_version_4 else [stream for _, stream in matlab.varmats_from_mat(whole)]:
        listed = []
        with suppress(TypeError):
            listed = matlab.whosmat(part)
        for name, shape, kind in listed:
            if name.isidentifier() and not name.startswith("__") and kind.startswith(_MATLAB_NUMBERS):
                allowance.take(shape)
                yield Heading(name, ""), name, matlab.loadmat(part, variable_names=[name])[name]


def _read_hdf5(data: bytes, allowance: _Allowance) -> _Found:
    """Quantify and xarray name a dataset and its unit in attributes. Links to other files are never followed."""
    import h5py  # slow to import, and seldom needed

    with h5py.File(io.BytesIO(data)) as root:
        paths: list[str] = []
        root.visit(paths.append)
        is_pycqed = f"{_PYCQED_GROUP}/Data" in paths and "value_names" in root[_PYCQED_GROUP].attrs
        for path in [f"{_PYCQED_GROUP}/Data"] if is_pycqed else paths:
            item = root[path]
            if isinstance(item, h5py.Dataset) and _holds_values(path, item):
                allowance.take(item.shape, item.dtype.itemsize)
                yield from _pycqed_columns(item) if is_pycqed else _dataset(path, item)


def _holds_values(path: str, dataset: Any) -> bool:
    is_own = dataset.shape is not None and not dataset.external and not dataset.is_virtual
    is_bare_axis = "not a netCDF variable" in _attribute(dataset, "NAME")
    is_number = (_attribute(dataset, "MATLAB_class") or "double").startswith(_MATLAB_NUMBERS)
    return is_own and is_number and not is_bare_axis and not path.startswith("#") and dataset.dtype.kind in "biufcV"


def _dataset(path: str, dataset: Any) -> _Found:
    values = np.asarray(dataset[()])
    attributes = dataset.attrs
    if "MATLAB_class" in attributes:
        values = values.T
    if "_FillValue" in attributes and values.dtype.kind in "iuf":
        values = np.where(values == attributes["_FillValue"], np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    name = _attribute(dataset, "name") or path.rpartition("/")[2]
    unit = _attribute(dataset, "units") or _attribute(dataset, "unit")
    return _fields(Heading(name, unit), path.replace("/", "_"), values)


def _pycqed_columns(dataset: Any) -> _Found:
    """PycQED keeps one matrix, of the swept values and then the measured ones."""
    labels = dataset.parent.attrs
    names = [*np.ravel(labels["sweep_parameter_names"]), *np.ravel(labels["value_names"])]
    units = [*np.ravel(labels["sweep_parameter_units"]), *np.ravel(labels["value_units"])]
    for k, (name, unit, column) in enumerate(zip(names, units, dataset[()].T, strict=True)):
        yield Heading(_text(name), _text(unit)), f"{_text(name)}_{k}", column


def _attribute(item: Any, name: str) -> str:
    values = np.ravel(item.attrs.get(name, ""))
    return _text(values[0]) if len(values) == 1 and isinstance(values[0], str | bytes) else ""


def _text(value: str | bytes) -> str:
    """Quantify may write an attribute as JSON, and so in quotes."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip('" ')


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
