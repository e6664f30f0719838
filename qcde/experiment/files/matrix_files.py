"""Matrices and states: tables, `.npy`, SciPy's sparse `.npz` and `.mtx`. Sizes are checked before allocating."""

from __future__ import annotations

import cmath
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from qcde.arrays import Array, Complexes
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.files.cells import complex_value
from qcde.experiment.files.columns import converted
from qcde.experiment.files.named_arrays import NPY_MARK, npy_header
from qcde.experiment.files.splitting import MAX_CELLS, Row
from qcde.experiment.files.tables import DataTable, Heading, read_table, refuse
from qcde.experiment.text import decode, quoted

MAX_SIDE = 1_000_000
MAX_ENTRIES = 4096**2
_MOST_UNPACKED = 2**29

_BANNER = re.compile(
    r"%+matrixmarket +matrix +(coordinate|array) +(real|double|integer|complex|pattern)"
    r" +(general|symmetric|skew-symmetric|hermitian)"
)


def parse_complex(text: str) -> complex:
    """A finite number written as `1.5`, `2i`, `1+2i`, `1+2j` or `(1+2j)`."""
    value = complex_value(text)
    if value is None:  # outside a table, a space separates nothing
        value = complex_value(re.sub(r"(?<=[+−-]) | (?=[+−-])", "", " ".join(text.split())))
    if value is None or not cmath.isfinite(value):
        raise bad_input(None, f'needs a finite number such as "0.5" or "1+2j", got {quoted(text)}')
    return value


def parse_matrix(data: bytes, file: str) -> Any:
    """A complex array: 1-D if the file has one row or one column, and SciPy's CSR for a sparse file."""
    if data.startswith(NPY_MARK) or file.lower().endswith(".npy"):
        matrix = parse_npy(data, file)
    elif file.lower().endswith(".npz"):
        matrix = parse_npz(data, file)
    elif file.lower().endswith(".mtx") or data[:14].lower() == b"%%matrixmarket":
        matrix = parse_mtx(decode(data, file), file)
    else:
        matrix = _matrix_from_table(data, file)
    if matrix.ndim == 2 and 1 in matrix.shape:
        return (matrix if isinstance(matrix, np.ndarray) else matrix.toarray()).ravel()
    return matrix


def _matrix_from_table(data: bytes, file: str) -> Complexes:
    table = read_table(data, file, _is_real_and_imaginary)
    if table.header:
        order = [0, 1] if table.headings[0].name.casefold().startswith("re") else [1, 0]
        real, imaginary = (converted(cells, 1.0) for cells in table.columns(order))
        return real + 1j * imaginary
    columns = table.columns(range(table.width), real=False)
    return np.array([[complex_value(cell) for cell in row] for row in zip(*columns, strict=True)], complex)


def _is_real_and_imaginary(headings: list[Heading]) -> bool:
    names = sorted(name.casefold() for name, _ in headings if name)
    return len(names) == 2 and names[0] in ("im", "imag", "imaginary") and names[1] in ("re", "real")


def parse_npy(data: bytes, file: str) -> Complexes:
    """A vector or a matrix of numbers. Nothing is ever unpickled."""
    stream = io.BytesIO(data)
    shape, is_fortran, dtype = npy_header(stream, file)
    if dtype.kind not in "biufc":
        kind = "Python objects, which are never loaded" if dtype.hasobject else f"the type {quoted(str(dtype))}"
        raise bad_input(None, f"holds {kind}; save plain numbers, as in numpy.save(file, qobj.full())", file)
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise bad_input(None, f"needs a matrix or a vector, got the shape {shape}", file)
    count = math.prod(shape)
    if count > MAX_ENTRIES:
        raise bad_input(None, f"has the shape {shape}, past the limit of {MAX_ENTRIES:,} entries", file)
    if count * dtype.itemsize > len(data) - stream.tell():
        raise bad_input(None, f"is cut short: it has too few bytes for its shape {shape}", file)
    with np.errstate(all="ignore"):
        entries = np.frombuffer(data, dtype, count, stream.tell()).astype(complex)
    matrix = np.ascontiguousarray(entries.reshape(shape, order="F" if is_fortran else "C"))
    if not np.isfinite(matrix).all():
        place = np.argwhere(~np.isfinite(matrix))[0].tolist()
        raise bad_input(None, f"needs finite numbers, and the entry {place} is not one", file)
    return matrix


def parse_npz(data: bytes, file: str) -> Any:
    """A matrix as `scipy.sparse.save_npz` writes it, as SciPy's CSR array. Nothing is ever unpickled."""
    from scipy import sparse  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise bad_input(None, f"unpacks to more than the limit of {_MOST_UNPACKED:,} bytes", file)
            for member in archive.infolist():
                with archive.open(member) as stream:
                    shape, _, dtype = npy_header(stream, file)
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise bad_input(None, f"is cut short: it has too few bytes for its shape {shape}", file)
        matrix = sparse.load_npz(io.BytesIO(data))
        if matrix.ndim != 2 or not 1 <= min(matrix.shape) <= max(matrix.shape) <= MAX_SIDE:
            raise bad_input(None, f"needs from 1 to {MAX_SIDE:,} rows and columns, got the shape {matrix.shape}", file)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        matrix = sparse.csr_array(matrix, dtype=complex)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        fix = "write it with scipy.sparse.save_npz, or a full matrix with numpy.save"
        raise bad_input(None, f"is not a sparse matrix, or is damaged; {fix}", file) from None
    if not np.isfinite(matrix.data).all():
        raise bad_input(None, "needs finite numbers, and an entry is not one", file)
    return matrix


def parse_mtx(text: str, file: str) -> Any:
    """A matrix in the Matrix Market format, as SciPy's CSR array.

    `scipy.io.mmread` allocates whatever size a file claims, and reads "0,5" as 0.
    """
    from scipy.sparse import coo_array  # slow to import, and seldom needed

    layout, field, symmetry = _banner(text, file)
    size, *rows = read_table(text.encode(), file, delimiter=" ").rows
    shape, count = _mtx_size(size, layout, symmetry, file)
    if len(rows) != count:
        raise bad_input(None, f"announces {count} entries and holds {len(rows)}", file, size.line)
    places = 2 if layout == "coordinate" else 0
    numbers = _mtx_numbers(rows, places + {"pattern": 0, "complex": 2}.get(field, 1), file)
    values = np.ones(count, complex) if field == "pattern" else numbers[places].astype(complex)
    if field == "complex":
        values.imag = numbers[-1]
    if places:
        refuse(_misplaced(rows, numbers[:2], shape, symmetry, file))
    i, j = numbers[:2].astype(int) - 1 if places else _array_order(shape, symmetry)
    if symmetry != "general":
        mirrored = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}[symmetry]
        off = i != j
        i, j = np.hstack([[i, j], [j[off], i[off]]])
        values = np.append(values, mirrored[off])
    matrix = coo_array((values, (i, j)), shape=shape).tocsr()
    return matrix if places else matrix.toarray()


def _banner(text: str, file: str) -> tuple[str, ...]:
    first = text.lstrip()[:200].partition("\n")[0]
    match = _BANNER.fullmatch(" ".join(first.lower().split()))
    if match is None or (match[1], match[2]) == ("array", "pattern"):
        example = "%%MatrixMarket matrix coordinate complex general"
        raise bad_input(None, f'needs a first line such as "{example}", got {quoted(first)}', file, 1)
    return match.groups()


def _mtx_size(size: Row, layout: str, symmetry: str, file: str) -> tuple[tuple[int, int], int]:
    """The shape, and the number of entries that must follow."""

    def error(rule: str) -> InputError:
        return bad_input(None, f"{rule}, got {quoted(' '.join(size.cells))}", file, size.line)

    names = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(size.cells) != len(names) or not all(re.fullmatch("[0-9]{1,30}", cell) for cell in size.cells):
        raise error(f"needs the numbers of {', '.join(names)}")
    height, width, *announced = map(int, size.cells)
    if not 1 <= min(height, width) <= max(height, width) <= MAX_SIDE:
        raise error(f"needs from 1 to {MAX_SIDE:,} rows and columns")
    if symmetry != "general" and height != width:
        raise error(f"a {symmetry} matrix must be square")
    triangle = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    dense = height * width if symmetry == "general" else triangle
    count = announced[0] if announced else dense
    if count > MAX_CELLS:
        raise error(f"the limit is {MAX_CELLS:,} entries")
    return (height, width), count


def _mtx_numbers(rows: list[Row], width: int, file: str) -> Array:
    refuse(
        Mistake(f"needs {width} numbers, got {len(row.cells)}", None, file, row.line)
        for row in rows
        if len(row.cells) != width
    )
    columns = DataTable(file, " ", None, rows).columns(range(width)) if rows else [[]] * width
    return np.array([[float(cell) for cell in column] for column in columns])


def _misplaced(rows: list[Row], places: Array, shape: tuple[int, int], symmetry: str, file: str) -> Iterator[Mistake]:
    is_outside = ((places < 1) | (places > np.array(shape)[:, None]) | (places % 1 != 0)).any(axis=0)
    for k in np.flatnonzero(is_outside):
        message = f"needs a row and a column counted from 1, within {shape[0]} × {shape[1]}"
        yield Mistake(f"{message}, got {quoted(' '.join(rows[k].cells[:2]))}", None, file, rows[k].line)
    is_above = places[0] < places[1]
    if symmetry != "general" and is_above.any() and (places[0] > places[1]).any():
        message = f'a {symmetry} matrix lists one triangle only; for both, write "general" in the first line'
        yield Mistake(message, None, file, rows[int(np.argmax(is_above))].line)


def _array_order(shape: tuple[int, int], symmetry: str) -> tuple[Array, Array]:
    """The rows and columns of a dense file's entries, which run down the columns."""
    if symmetry == "general":
        j, i = np.divmod(np.arange(shape[0] * shape[1]), shape[0])
    else:
        j, i = np.triu_indices(shape[0], 1 if symmetry == "skew-symmetric" else 0)
    return i, j
