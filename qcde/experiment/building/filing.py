"""A document that holds Python's objects to one that names files, as a written experiment does."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.building.store import Store, as_operator, as_sparse, is_matrix, is_term, require_order
from qcde.experiment.building.targets import TargetFiles

_ON_WHOLE_SPACE = {"hamiltonian": "H", "frame": "G", "operator": "O", "maximize": "O", "minimize": "O"}
"""The keys that take an operator on all subsystems, with the letter by which its matrices are named."""
_ON_ACTIVE_SUBSYSTEMS = ("density", "apply", "ground")
_TABLES = {
    r"curves\.[^.]+": ("x", "y"),
    r"controls\.[^.]+\.filter\.(step|impulse)": ("time", "response"),
    r"noise\.spectra\.\d+\.file": ("frequency", "density"),
    r"fit\.data\.\d+\.file": (),
}
"""The keys that name a file of columns, with the headings that two bare arrays get."""


def copied(value: Any, key: str, depth: int = 0) -> Any:
    """New dicts and lists around the same objects. As in overrides, None stands for a key that is absent."""
    limits.check(depth, limits.TOML_DEPTH, "the depth of the tables", key[:80])
    if isinstance(value, Mapping):
        return {str(name): copied(each, key, depth + 1) for name, each in value.items() if each is not None}
    return [copied(each, key, depth + 1) for each in value] if isinstance(value, list | tuple) else value


def with_files(document: dict[str, Any], store: Store) -> dict[str, Any]:
    """The document with each matrix in it moved to the store. The reader judges all that is left."""
    filing = _Filing(store, TargetFiles.of(document.get("target"), store))
    result = {name: filing.filed(value, (name,)) for name, value in document.items()}
    for name, entries in (("matrices", store.matrices), ("curves", store.curves)):
        if entries and isinstance(own := result.get(name, {}), dict):
            result[name] = entries | own
    return result


@dataclass(frozen=True)
class _Filing:
    store: Store
    target: TargetFiles

    def filed(self, value: Any, path: tuple[str, ...]) -> Any:
        key = ".".join(path)
        last = path[-1]
        holder = path[-2] if len(path) > 1 else ""
        is_member = path[0] in ("target", "targets") or path[:2] == ("robust", "members")
        if path == ("targets",) and isinstance(value, list):
            own = (_Filing(self.store, TargetFiles.of(each, self.store)) for each in value)
            return [filing.filed(value[index], (*path, str(index))) for index, filing in enumerate(own)]
        if columns := _columns(value, key):
            return self.store.table_file(columns, key)
        if _holds_matrices(value) and path in (("noise", "collapse"), ("noise", "loss")):
            return self.jumps(value, key)
        if _holds_matrices(value) and last in _ON_WHOLE_SPACE and path[0] != "matrices":
            return self.terms(value, _ON_WHOLE_SPACE[last], key)
        if is_member and holder == "pairs" and isinstance(value, list) and len(value) == 2:
            value = {"initial": value[0], "final": value[1]}
        if isinstance(value, dict):
            return {name: self.filed(each, (*path, name)) for name, each in value.items()}
        if isinstance(value, list):
            return [self.filed(each, (*path, str(index))) for index, each in enumerate(value)]
        if not is_matrix(value):
            return value
        if path[0] == "matrices" and path[2:] in ((), ("file",)):
            return self.matrix(value, key)
        if is_member and (found := self.part_of_target(value, key, last, holder)) is not None:
            return found
        if isinstance(value, np.ndarray):
            return value
        raise bad_input(key, "takes no operator or ket")

    def part_of_target(self, value: Any, key: str, last: str, holder: str) -> Any:
        if last == "gate":
            return self.target.gate(value, key)
        if last in ("initial", "final", "to"):
            return self.target.state(value, key, may_be_mixed=bool(re.fullmatch(r"target(s\.\d+)?\.initial", key)))
        if last in _ON_ACTIVE_SUBSYSTEMS:
            return self.target.operator(value, key, in_order_of_on=last == "density")
        return self.target.label(value, key) if holder == "subspace" else None

    def terms(self, value: Any, name: str, key: str) -> str:
        return (self.store.operator if is_matrix(value) else self.store.expression)(value, name, key)

    def jumps(self, value: Any, key: str) -> list[Any]:
        """In `[L, "text"]` the text is a second operator, as it is in a file."""
        each = [value] if is_matrix(value) or (is_term(value) and not isinstance(value[1], str)) else value
        return [
            self.terms(jump, "L", f"{key}[{index}]") if _holds_matrices(jump) else jump
            for index, jump in enumerate(each)
        ]

    def matrix(self, value: Any, key: str) -> str:
        matrix = as_operator(value, key)
        require_order(matrix, self.store.levels, key)
        return self.store.sparse_file(as_sparse(matrix), key)


def _columns(value: Any, key: str) -> dict[str, Any] | None:
    """The arrays by their headings, where they stand in place of a file."""
    headings = next((names for pattern, names in _TABLES.items() if re.fullmatch(pattern, key)), None)
    if headings is None:
        return None
    if isinstance(value, list) and len(value) == len(headings):
        return dict(zip(headings, value, strict=True))
    return value if isinstance(value, dict) and len(value) > 1 else None


def _holds_matrices(value: Any) -> bool:
    return is_matrix(value) or (isinstance(value, list) and any(map(_holds_matrices, value)))
