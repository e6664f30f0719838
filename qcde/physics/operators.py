"""Operators as sums of terms, and their sparse matrices on the whole space."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import qutip
from qutip import Qobj
from scipy import sparse

from qcde.pulses.control import Control, channel_names, idle_values
from qcde.scalar import TIME, Scalar

Sparse = Any
"""A SciPy matrix or array in CSR form."""


@dataclass(frozen=True, eq=False)
class Term:
    """A complex function of the channels and `t`, times a sparse operator on the whole space."""

    coefficient: Scalar
    operator: Qobj

    @property
    def matrix(self) -> Sparse:
        """The operator as a `csr_matrix` that shares its memory, and so must not be changed."""
        data = self.operator.data
        return data.as_scipy() if isinstance(data, qutip.data.CSR) else sparse.csr_matrix(data.to_array())


Operator = tuple[Term, ...]
"""A sum of terms."""


def embedded(local: Any, subsystem: str, levels: Mapping[str, int]) -> Sparse:
    """The dense or sparse matrix `local` on one subsystem, and the identity on the others."""
    sizes = list(levels.values())
    position = list(levels).index(subsystem)
    before = math.prod(sizes[:position])
    after = math.prod(sizes[position + 1 :])
    size = math.prod(sizes)
    entries = sparse.coo_matrix(local)
    corners = (np.arange(before)[:, None] * sizes[position] * after + np.arange(after)).reshape(-1, 1)
    places = ((corners + entries.row * after).ravel(), (corners + entries.col * after).ravel())
    return sparse.csr_matrix((np.tile(entries.data, len(corners)), places), shape=(size, size), dtype=complex)


def as_qobj(matrix: Sparse, levels: Mapping[str, int]) -> Qobj:
    """A copy of a `csr_matrix` that keeps every entry that is not 0, however small."""
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    data = qutip.data.CSR((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    return Qobj(data, dims=_dimensions(tuple(levels.values())), copy=False)


@lru_cache(maxsize=64)
def _dimensions(shape: tuple[int, ...]) -> Any:
    """QuTiP takes longer to read a list of dimensions than to copy a small matrix."""
    return qutip.dimensions.Dimensions([list(shape)] * 2)


def weighted_sum(operator: Operator, weights: Iterable[complex], dimension: int) -> Sparse:
    """The terms' matrices, each times its weight in place of its coefficient, as a `csr_array`."""
    total = sparse.csr_matrix((dimension, dimension), dtype=complex)
    for weight, term in zip(weights, operator, strict=True):
        if weight != 0:
            total = total + complex(weight) * term.matrix
    return sparse.csr_array(total)


def matrix_at(operator: Operator, values: Mapping[str, Any], dimension: int) -> Sparse:
    """The operator at one value of each channel and of `t`."""
    with np.errstate(all="ignore"):
        return weighted_sum(operator, [complex(term.coefficient.evaluate(values)) for term in operator], dimension)


def idle_point(controls: Iterable[Control]) -> dict[str, Any]:
    """Every channel at its idle value, at t = 0."""
    controls = tuple(controls)
    return dict(zip(channel_names(controls), idle_values(controls), strict=True)) | {TIME: np.float64(0)}


def norm_bound(matrix: Sparse) -> float:
    """The largest sum of a row's magnitudes, which bounds the spectral norm of a Hermitian matrix."""
    totals = np.concatenate([[0.0], np.cumsum(np.abs(matrix.data[: matrix.indptr[-1]]))])
    return float(np.diff(totals[matrix.indptr]).max())


def is_hermitian(matrix: Sparse) -> bool:
    """To within the rounding of its largest entry."""
    return bool(abs(matrix - matrix.conj().T).max() <= 1e-12 * abs(matrix).max())
