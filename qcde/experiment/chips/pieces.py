"""`[each.NAME]`: each row's copy of a piece, and the checks that the rows fit together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from qcde.errors import Mistake
from qcde.experiment import limits
from qcde.experiment.assembly import KEYS as EXPERIMENT_KEYS
from qcde.experiment.chips.names import Names, without_columns, words_in
from qcde.experiment.chips.rows import Row, read_rows
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table, as_text, check_name
from qcde.experiment.files.tables import refuse
from qcde.experiment.language.syntax import parse
from qcde.experiment.phrases import nearest, shown

_TABLES = ("system", "parameters", "circuits", "controls", "noise")
SYSTEM_KEYS: forms.Keys = EXPERIMENT_KEYS["system"]["properties"]
NOISE_KEYS: forms.Keys = EXPERIMENT_KEYS["noise"]["properties"]
KEYS: forms.Keys = {
    "rows": forms.either(
        "A table's file, or a list of tables. Text names a subsystem, and a number is a parameter.",
        forms.text(),
        forms.list_of("", forms.by_name("", forms.quantity())),
    ),
    **{name: EXPERIMENT_KEYS[name] for name in _TABLES},
    "system": forms.table("The subsystems that a row declares, and its piece of H.", SYSTEM_KEYS),
}
EACH = forms.by_name("By name, a piece that is repeated for every row of a table.", forms.table("", KEYS, ["rows"]))


@dataclass(frozen=True, eq=False)
class Copy:
    """A piece for one of its rows."""

    piece: str
    names: Names
    tables: Mapping[str, Any]
    """With full names, and with the row's numbers among the parameters."""

    @property
    def row(self) -> Row:
        return self.names.row

    @property
    def subsystems(self) -> tuple[str, ...]:
        return tuple(self.row.subsystems.values())

    @property
    def declared(self) -> Mapping[str, Any]:
        """The subsystems whose levels it gives."""
        return self.tables.get("system", {}).get("levels", {})

    @property
    def defined(self) -> tuple[str, ...]:
        return (*self.tables["parameters"], *self.tables.get("controls", {}))


def read_copies(top: Table, attachments: Attachments) -> list[Copy]:
    """In the order written. Mistakes are noted in the findings."""
    each = top.table("each")
    copies: list[Copy] = []
    for name in each:
        table = each.table(name, KEYS)
        with top.findings.gathering(table.key):
            copies += _copies(name, table, attachments)
            limits.check(len(copies), limits.ROWS, "the number of rows of all pieces")
    top.findings.settle()
    return copies


def _copies(name: str, table: Table, attachments: Attachments) -> list[Copy]:
    check_name(name)
    rows = table.require("rows", partial(read_rows, key=table.key_of("rows"), attachments=attachments), '"qubits.csv"')
    check_tables(table)
    table.settle()
    assert rows is not None
    _check_columns(table, rows[0])
    table.settle()
    piece = {key: value for key, value in table.entries.items() if key != "rows"}
    copies = []
    for row in rows:
        names = Names.of(row, piece)
        tables = names.renamed(piece)
        numbers = {names.full[column]: value for column, value in row.numbers.items()}
        copies.append(Copy(name, names, tables | {"parameters": numbers | tables.get("parameters", {})}))
    _warn_of_both_directions(table, rows)
    return copies


def check_tables(table: Table) -> None:
    """Just what is needed to put the tables of a piece, or the file's own, together. Their readers do the rest."""
    system = table.table("system", SYSTEM_KEYS)
    system.table("levels")
    system.get("hamiltonian", lambda text: parse(without_columns(as_text(text))), None)
    table.table("parameters")
    table.table("circuits")
    controls = table.table("controls")
    for name in controls:
        controls.table(name)
    noise = table.table("noise", NOISE_KEYS)
    noise.table("t1")
    noise.table("t2")
    for kind in ("collapse", "loss"):
        noise.get(kind, lambda texts: [parse(without_columns(as_text(text))) for text in one_or_more(texts)], None)
    for entries in one_or_more(noise.entries.get("spectra", [])):
        Table(entries, noise.key_of("spectra"), table.findings, None)


def one_or_more(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _check_columns(table: Table, row: Row) -> None:
    for kind in ("parameters", "controls"):
        for name in table.table(kind):
            if name in row.subsystems or name in row.numbers:
                table.table(kind).refuse(
                    name, f"the name {shown(name)} is that of a column of the rows; choose another"
                )
    levels = table.table("system").table("levels")
    for name in levels:
        if name not in row.subsystems:
            columns = ", ".join(row.subsystems)
            levels.refuse(name, f"needs a column of the rows that names a subsystem, and those are: {columns}")


def _warn_of_both_directions(table: Table, rows: list[Row]) -> None:
    """A link that has a row for each direction has its coupling twice."""
    text = table.table("system").entries.get("hamiltonian", "0")
    controls = set(table.table("controls"))
    static = [term for term in parse(without_columns(text)).terms if controls.isdisjoint(words_in(term.text))]
    if "[" in text or not any(len(term.names & rows[0].subsystems.keys()) > 1 for term in static):
        return
    seen: dict[frozenset[str], Row] = {}
    for row in rows:
        if (first := seen.setdefault(frozenset(row.subsystems.values()), row)) is not row:
            found = f"has the subsystems of {first.place} in another order, so their coupling is in H twice"
            table.findings.warnings.append(row.mistake(f"{found}; keep one row, or give each half of it"))


def check_together(copies: list[Copy], own: Mapping[str, Any]) -> None:
    """Every subsystem is declared once, every name is defined once, and all that a row names is there."""
    refuse(_doubles(copies))
    declared = {name for copy in copies for name in copy.declared} | set(own.get("system", {}).get("levels", {}))
    refuse(mistake for copy in copies for mistake in _unknown_subsystems(copy, declared))
    defined = {name for copy in copies for name in copy.defined} | {
        *own.get("parameters", {}),
        *own.get("controls", {}),
    }
    refuse(mistake for copy in copies for mistake in unknown_names(copy.names, defined))


def _doubles(copies: list[Copy]) -> Iterator[Mistake]:
    subsystems: dict[str, Copy] = {}
    names: dict[str, Copy] = {}
    for copy in copies:
        for name, count in copy.declared.items():
            first = subsystems.setdefault(name, copy)
            # Links may each give the levels of their ends, but a row about one subsystem alone must be its only one.
            is_shared = len(first.subsystems) > 1 or len(copy.subsystems) > 1
            if first is not copy and not (is_shared and first.declared[name] == count):
                yield copy.row.mistake(f"{name} has its levels already, from {first.row.place}; keep one")
        for name in copy.defined:
            if (first := names.setdefault(name, copy)) is not copy:
                yield copy.row.mistake(f"gives the name {name}, and so does {first.row.place}; rename one of the two")


def _unknown_subsystems(copy: Copy, declared: set[str]) -> Iterator[Mistake]:
    for column, name in copy.row.subsystems.items():
        if name not in declared:
            hint = f"did you mean {shown(match)}? Or " if (match := nearest(name, sorted(declared))) else ""
            fix = "add its row to the piece that has system.levels, or remove this row. A column of remarks has to go"
            yield copy.row.mistake(f"{shown(name)} in the column {shown(column)} is no known subsystem; {hint}{fix}")


def unknown_names(names: Names, defined: set[str]) -> Iterator[Mistake]:
    for name, written in names.borrowed.items():
        if name not in defined:
            yield names.row.mistake(f"{shown(written)} means {name} here, and no row has such a control or parameter")
