"""Operators, kets and arrays, each kept as a file that the document names."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from operator import mul
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo, data
from scipy import sparse

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.experiment.document.fields import under
from qcde.experiment.language.syntax import parse
from qcde.experiment.text import csv_text
from qcde.signatures import described

_LIST_FORM = '[H0, [H1, "u"]]'


class Store:
    """The files of an experiment that is being built, with the entries of `[matrices]` and `[curves]` for them."""

    def __init__(self, taken: Iterable[str], first: Qobj | None, levels: Mapping[str, int]) -> None:
        """`first` is the operator whose `dims` hold for all, if the Hamiltonian has one."""
        self._taken = set(taken)
        self.levels = dict(levels)
        """The subsystems of the model, which may have fewer levels than the operators."""
        self.dims = list(levels.values()) if first is None else subsystem_sizes(first)
        """The levels of the operators."""
        self._qutip_dims = [self.dims] * 2 if first is None else first.dims
        self.is_cut = list(levels.values()) != self.dims
        self.matrices: dict[str, Any] = {}
        self.curves: dict[str, Any] = {}
        self.files: dict[str, bytes] = {}
        self.origins: dict[str, str] = {}
        """By the name of a matrix or a curve, the argument that gave it."""

    def expression(self, terms: Any, prefix: str, key: str) -> str:
        """The text of an operator or of QuTiP's list form. Its matrices are named `prefix` and a number."""
        if is_text(terms):
            return terms if isinstance(terms, str) else "\n+ ".join(f"({_text(term, key)})" for term in terms)
        if is_matrix(terms) or is_term(terms):
            return self._term(terms, f"{prefix}0", key)
        if not isinstance(terms, list | tuple) or not terms:
            raise bad_input(key, _not_terms(terms))
        return "\n+ ".join(self._term(term, f"{prefix}{k}", f"{key}[{k}]") for k, term in enumerate(terms))

    def _term(self, term: Any, name: str, key: str) -> str:
        if is_matrix(term):
            return self.operator(term, name, key)
        if not is_term(term):
            needed = 'a Qobj, or [Qobj, coefficient] with an expression such as "u", a number or an array'
            is_function = isinstance(term, list | tuple) and len(term) == 2 and callable(term[1])
            fix = (
                "; a function cannot be kept or differentiated, so write it as text, or give its value for each sample"
            )
            raise bad_input(key, f"needs {needed}, got {described(term)}{fix if is_function else ''}")
        return f"({self._coefficient(term[1], name, key)}) * {self.operator(term[0], name, key)}"

    def _coefficient(self, value: Any, name: str, key: str) -> str:
        if isinstance(value, str):
            return _text(value, key)
        numbers = finite_numbers(value, key)
        if numbers.ndim == 0:
            real = float(numbers.real)
            imaginary = float(numbers.imag)
            return f"{real!r} + {imaginary!r}j" if imaginary else repr(real)
        name = self._free_name(f"{name}_values", key)
        self.curves[name] = {"samples": self.array_file(numbers, name)}
        return f"{name}(t)"

    def operator(self, given: Any, name: str, key: str) -> str:
        matrix = as_operator(given, key)
        fits = matrix.dims == self._qutip_dims if isinstance(given, Qobj) else matrix.shape[0] == math.prod(self.dims)
        if not fits:
            got = f"dims {matrix.dims}" if isinstance(given, Qobj) else f"the shape {matrix.shape}"
            raise bad_input(key, f"needs an operator with dims {self._qutip_dims}, as H has, got one with {got}")
        return self.named(as_sparse(matrix), self.dims, name, key)

    def named(self, matrix: Any, dims: Sequence[int], name: str, key: str) -> str:
        """The name of a new entry of `[matrices]`."""
        name = self._free_name(name, key)
        file = self.sparse_file(matrix, name)
        self.matrices[name] = {"file": file, "cut": True, "dims": list(dims)} if self.is_cut else file
        return name

    def _free_name(self, name: str, key: str) -> str:
        while name in self._taken or name in self.origins:
            name += "_"
        self.origins[name] = key
        return name

    def sparse_file(self, matrix: Any, name: str) -> str:
        content = io.BytesIO()
        sparse.save_npz(content, matrix, compressed=False)
        self.files[f"{name}.npz"] = content.getvalue()
        return f"{name}.npz"

    def table_file(self, columns: Mapping[str, Any], key: str) -> str:
        """Columns of real numbers under their headings, such as "bias [mV]"."""
        arrays = [finite_numbers(column, key) for column in columns.values()]
        if any(each.ndim != 1 or each.shape != arrays[0].shape or each.imag.any() for each in arrays):
            raise bad_input(key, f"needs real arrays of one length, got the shapes {[each.shape for each in arrays]}")
        rows = (map(repr, row) for row in np.column_stack(arrays).real.tolist())
        self.files[f"{key}.csv"] = csv_text(list(columns), map(list, rows)).encode()
        return f"{key}.csv"

    def array_file(self, array: Array, name: str) -> str:
        content = io.BytesIO()
        np.save(content, array)
        self.files[f"{name}.npy"] = content.getvalue()
        return f"{name}.npy"


def is_text(value: object) -> bool:
    """Whether it is an expression, or a list of nothing else. Beside a matrix, text is a coefficient."""
    is_list = isinstance(value, list | tuple) and bool(value) and all(isinstance(each, str) for each in value)
    return is_list or isinstance(value, str)


def _text(expression: str, key: str) -> str:
    """The expression, such that brackets can go around it."""
    with under(key):
        tree = parse(expression)
    return f"{expression}\n" if "#" in expression else tree.text


def is_matrix(value: object) -> bool:
    return isinstance(value, Qobj) or sparse.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)


def is_term(value: object) -> bool:
    """Whether it is an operator with its coefficient, and not a list of two terms."""
    if not (isinstance(value, list | tuple) and len(value) == 2 and is_matrix(value[0])):
        return False
    if isinstance(coefficient := value[1], list | tuple):
        return all(isinstance(each, Number) for each in coefficient)
    return isinstance(coefficient, str | Number) or (isinstance(coefficient, np.ndarray) and coefficient.ndim < 2)


def finite_numbers(value: Any, key: str) -> Array:
    try:
        numbers = np.asarray(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise bad_input(key, f"needs numbers, got {described(value)} that holds something else") from None
    if not numbers.size or not np.isfinite(numbers).all():
        raise bad_input(key, f"needs finite numbers, got {'one that is not' if numbers.size else 'none'}")
    return numbers


def as_qobj(value: Any, key: str) -> Qobj:
    """A matrix of any kind. One with no `dims` of its own is that of a single subsystem."""
    if not isinstance(value, Qobj):
        if 0 in value.shape:
            raise bad_input(key, f"needs a matrix with entries, got the shape {value.shape}")
        value = Qobj(sparse.csr_matrix(value, dtype=complex) if sparse.issparse(value) else finite_numbers(value, key))
    if not np.isfinite(as_sparse(value).data).all():
        raise bad_input(key, "needs finite numbers, got one that is not")
    return value


def as_operator(value: Any, key: str) -> Qobj:
    matrix = as_qobj(value, key)
    if matrix.issuper:
        fix = "give the Hamiltonian itself, and each of its Lindblad operators in `collapse`"
        raise bad_input(key, f"needs an operator on states, got a superoperator; {fix}")
    if not matrix.isoper or matrix.dims[0] != matrix.dims[1] or not 1 < matrix.shape[0] == matrix.shape[1]:
        raise bad_input(key, f"needs a square operator on two levels or more, got {described(matrix)}")
    return matrix


def as_sparse(matrix: Qobj) -> Any:
    """With every entry. QuTiP's own conversions drop those below 1e-14."""
    is_sparse = isinstance(matrix.data, data.CSR | data.Dia)
    result = sparse.csr_matrix(matrix.data.as_scipy() if is_sparse else matrix.full(), copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def subsystem_sizes(value: Qobj) -> list[int]:
    """Its `dims`. A space with a limit on its excitations is no product, and counts as one subsystem."""
    dims = [int(count) for count in value.dims[0]]
    return dims if math.prod(dims) == value.shape[0] else [value.shape[0]]


def require_order(value: Qobj, levels: Mapping[str, int], key: str) -> None:
    """Refuse an object of the right size whose tensor factors are others. One factor may stand for several."""
    given = subsystem_sizes(value)
    needed = list(levels.values())
    first, second = (set(itertools.accumulate(sizes, mul)) - {1} for sizes in (given, needed))
    if math.prod(given) == math.prod(needed) and not (first <= second or second <= first):
        fix = "write its tensor factors in that order, or reorder it with Qobj.permute"
        raise bad_input(key, f"needs the dims {needed} of {', '.join(levels)}, got {given}; {fix}")


def first_operator(hamiltonian: Any) -> Qobj | None:
    """The one whose `dims` hold for all: the first Qobj, or else the first array."""
    if is_text(hamiltonian):
        return None
    is_single = is_matrix(hamiltonian) or is_term(hamiltonian) or not isinstance(hamiltonian, list | tuple)
    terms = {"hamiltonian": hamiltonian} if is_single else {f"hamiltonian[{k}]": t for k, t in enumerate(hamiltonian)}
    heads = {key: term[0] if isinstance(term, list | tuple) and term else term for key, term in terms.items()}
    keys = sorted((key for key in heads if is_matrix(heads[key])), key=lambda key: not isinstance(heads[key], Qobj))
    if not keys:
        raise bad_input("hamiltonian", _not_terms(hamiltonian))
    return as_operator(heads[keys[0]], keys[0])


def _not_terms(value: object) -> str:
    fix = "; give the list from which it was made, with its coefficients as text" if isinstance(value, QobjEvo) else ""
    return f"needs a Qobj, or a list such as {_LIST_FORM}, got {described(value)}{fix}"
