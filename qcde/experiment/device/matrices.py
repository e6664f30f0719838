"""Matrices and states, typed into the experiment or kept in files."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from qcde.arrays import Complexes
from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments, is_path
from qcde.experiment.document.fields import Table, as_flag, as_list, whole
from qcde.experiment.files.matrix_files import parse_complex, parse_matrix
from qcde.experiment.language.operators import Matrix, as_matrix
from qcde.experiment.language.quantities import quantity
from qcde.experiment.language.units import NO_UNIT
from qcde.experiment.phrases import shown
from qcde.physics.states import State

_CUT_KEYS: forms.Keys = {
    "file": forms.matrix("The matrix."),
    "cut": forms.flag("Whether it may be larger than its subsystem, which takes its first levels."),
    "dims": forms.list_of("For a matrix on several subsystems, the levels that it is written for.", forms.whole()),
}
MATRIX = forms.either("", forms.matrix(), forms.table("", _CUT_KEYS, ["file"]))


def read_matrices(table: Table, attachments: Attachments) -> tuple[dict[str, Matrix], dict[str, tuple[int, ...]]]:
    """The matrices that have no mistake, and for those that may be cut the levels that they are written for."""
    matrices = {}
    cut = {}
    for name, value in table.entries.items():
        with table.findings.gathering(table.key_of(name)):
            if not isinstance(value, dict):
                matrices[name] = _operator(value, attachments)
                continue
            matrices[name], sizes = _cut_matrix(table.table(name, _CUT_KEYS), attachments)
            if sizes:
                cut[name] = sizes
    return matrices, cut


def _cut_matrix(table: Table, attachments: Attachments) -> tuple[Matrix, tuple[int, ...]]:
    matrix = table.require("file", partial(_operator, attachments=attachments), '"n.npy"')
    is_cut = table.get("cut", as_flag, False)
    sizes = table.get("dims", lambda value: tuple(map(whole(2), as_list(value))), ())
    if sizes and not is_cut and table.is_sound:
        table.refuse("dims", "says how a matrix is cut, so it needs cut = true")
    if sizes and matrix is not None and math.prod(sizes) != matrix.shape[0]:
        table.refuse("dims", f"must multiply to the matrix's {matrix.shape[0]} rows, got {list(sizes)}")
    table.settle()
    if matrix is None:
        raise InputError()
    return matrix, (sizes or (matrix.shape[0],)) if is_cut else ()


def _operator(value: object, attachments: Attachments) -> Matrix:
    matrix = _square(value, attachments)
    limits.check(matrix.shape[0], limits.DIMENSION, "the number of rows")
    return as_matrix(matrix)


def read_dense(value: object, attachments: Attachments) -> Complexes:
    matrix = _square(value, attachments)
    limits.check(matrix.shape[0], limits.GATE_STATES, "the number of rows")
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def read_state(value: object, attachments: Attachments) -> State:
    """A label, or amplitudes."""
    if is_path(value) or isinstance(value, list):
        return read_vector(value, attachments)
    if isinstance(value, dict):
        return {label: _entry(amplitude) for label, amplitude in value.items()}
    return read_label(value)


def read_vector(value: object, attachments: Attachments) -> Complexes:
    """A list of numbers, or a file of one row or column."""
    if not isinstance(value, str):
        return np.array([_entry(entry) for entry in as_list(value)], dtype=complex)
    vector = parse_matrix(*attachments.open(value))
    if vector.ndim != 1:
        raise bad_input(None, f"needs one row or column of numbers, got the shape {_shape(vector)}")
    return vector


def read_label(value: object) -> str:
    """A whole number counts too, since a shell takes the quotes off `--set target.final="10"`."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise bad_input(None, f'the label of a state goes in quotes, as in "01", got {shown(value)}')
    return str(value)


def _square(value: object, attachments: Attachments) -> Any:
    matrix = parse_matrix(*attachments.open(value)) if isinstance(value, str) else _typed(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise bad_input(None, f"needs a square matrix, got the shape {_shape(matrix)}")
    return matrix


def _shape(matrix: Any) -> str:
    return "×".join(map(str, matrix.shape))


def _typed(rows: object) -> Complexes:
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        raise bad_input(None, f"needs a list of rows such as [[0, 1], [1, 0]], or a file, got {shown(rows)}")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise bad_input(None, f"needs a square matrix, and row {number} of {len(rows)} has {len(row)} entries")
    return np.array([[_entry(entry) for entry in row] for row in rows], dtype=complex)


def _entry(value: object) -> complex:
    """A number, or text such as "1+2i" or "1j/sqrt(2)"."""
    if isinstance(value, str):
        try:
            return parse_complex(value)
        except InputError:
            pass
    elif not isinstance(value, int | float):
        raise bad_input(None, f'an entry is a number, or text such as "1+2j", got {shown(value)}')
    return quantity(value).to(NO_UNIT)
