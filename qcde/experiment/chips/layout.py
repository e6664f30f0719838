"""A device's tables, put together from its rows and taken apart again by subsystems. No operator is built."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qcde.errors import InputError, Mistake
from qcde.experiment.chips.names import merged, on_one_line, words_in
from qcde.experiment.chips.pieces import Copy, check_tables, check_together, one_or_more, read_copies
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Findings, Table, under
from qcde.experiment.document.overrides import refuse_stray_parameters
from qcde.experiment.language.quantities import Quantity, quantity, real_quantity
from qcde.experiment.language.syntax import MistakeInText, Node, parse

_DEFINITIONS = ("matrices", "curves")
_ADDED_UP = (("system", "hamiltonian"), ("noise", "collapse"), ("noise", "loss"))
_LISTS = (("system", "exact"), ("noise", "spectra"))


@dataclass(frozen=True, eq=False)
class Term:
    """A row's piece of H, a term of the file's own H, or a jump operator."""

    kind: str
    """hamiltonian, collapse or loss."""
    text: str
    subsystems: frozenset[str]
    key: str
    """Under which it was written."""


@dataclass(frozen=True, eq=False)
class Layout:
    own: Mapping[str, Any]
    """The file's tables besides `[each]` and `[gates]`."""
    copies: Sequence[Copy]
    whole: Mapping[str, Any]
    """`own` over the tables of all rows, without the `terms`."""

    @property
    def levels(self) -> Mapping[str, Any]:
        return self.whole.get("system", {}).get("levels", {})

    @property
    def controls(self) -> Mapping[str, Mapping[str, Any]]:
        return self.whole.get("controls", {})

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.whole.get("parameters", {})

    @cached_property
    def owners(self) -> dict[str, Copy]:
        """The row of each parameter and control that has one."""
        return {name: copy for copy in self.copies for name in copy.defined}

    @cached_property
    def declarers(self) -> dict[str, Copy]:
        """The row that gives each subsystem its levels. Of several, the one with the fewest subsystems."""
        by_size = sorted(self.copies, key=lambda copy: len(copy.subsystems))
        return {name: copy for copy in reversed(by_size) for name in copy.declared}

    @cached_property
    def terms(self) -> list[Term]:
        terms = []
        for table, kind in _ADDED_UP:
            for text in one_or_more(self.own.get(table, {}).get(kind, [])):
                texts = _summands(parse(on_one_line(text))) if table == "system" else [on_one_line(text)]
                terms += [Term(kind, each, self.acted_on(each), f"{table}.{kind}") for each in texts]
            for copy in self.copies:
                key = f"each.{copy.piece}.{table}.{kind}"
                for text in one_or_more(copy.tables.get(table, {}).get(kind, [])):
                    terms.append(Term(kind, text, self.acted_on(text).union(copy.subsystems), key))
        return terms

    @cached_property
    def _by_word(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for index, term in enumerate(self.terms):
            for word in {*term.subsystems, *words_in(term.text)}:
                places[word].append(index)
        return places

    def terms_with(self, names: Iterable[str]) -> list[Term]:
        """Those that hold any of these subsystems, parameters or channels, in the order written."""
        return [
            self.terms[index] for index in sorted({index for name in names for index in self._by_word.get(name, ())})
        ]

    def terms_within(self, subsystems: Collection[str]) -> list[Term]:
        inside = set(subsystems)
        return [term for term in self.terms_with(inside) if term.subsystems <= inside]

    def acted_on(self, text: str) -> frozenset[str]:
        """The subsystems of an expression's operators, and those of the rows whose controls it names."""
        tree = parse(text)
        if not tree.names.isdisjoint(self.whole.get("matrices", ())):  # a matrix on the whole space
            return frozenset(self.levels)
        found = {node.operands[0].name for node in tree.walk() if node.kind == "call"} & self.levels.keys()
        for name in self.controls_in(tree.names):
            found.update(self.owners[name].subsystems if name in self.owners else ())
        return frozenset(found)

    def controls_in(self, words: Iterable[str]) -> set[str]:
        """The controls that these words name, whole or by a channel."""
        names = (word[:-2] if word not in self.controls and word.endswith(("_i", "_q")) else word for word in words)
        return {name for name in names if name in self.controls}

    def written_out(self) -> dict[str, Any]:
        """The file as a plain experiment."""
        return _with_terms(self.whole, self.terms)

    def tables(self, subsystems: Collection[str], played: Collection[str] | None = None) -> dict[str, Any]:
        """The device of some subsystems. With `played`, the other controls become parameters at their idle values."""
        inside = set(subsystems)
        terms = self.terms_within(inside)
        words = {word for term in terms for word in words_in(term.text)}
        named = self.controls_in(words)
        controls = {name: each for name, each in self.controls.items() if name in named.union(played or ())}
        idle = {} if played is None else {name: controls.pop(name) for name in list(controls) if name not in played}
        system = self.whole.get("system", {})
        tables = {
            "system": {
                **{key: _of(value, inside) for key, value in system.items() if isinstance(value, dict)},
                "exact": [name for name in one_or_more(system.get("exact", [])) if name in inside],
            },
            "circuits": _of(self.whole.get("circuits", {}), inside),
            "controls": controls,
            "noise": {kind: _of(self.whole.get("noise", {}).get(kind, {}), inside) for kind in ("t1", "t2")},
        }
        words.update(words_in(tables))
        spectra = self.whole.get("noise", {}).get("spectra", [])
        tables["noise"]["spectra"] = [each for each in spectra if each.get("of") in (words - idle.keys())]
        tables["parameters"] = self._parameters(inside, words) | _idle_values(idle, words)
        tables |= {kind: self.whole[kind] for kind in (*_DEFINITIONS, "pulse") if kind in self.whole}
        return _with_terms(_without_empty(tables), terms)

    def _parameters(self, inside: set[str], words: set[str]) -> dict[str, Any]:
        def is_kept(name: str) -> bool:
            return name in words or name not in self.owners or inside.issuperset(self.owners[name].subsystems)

        return {name: value for name, value in self.parameters.items() if is_kept(name)}

    def blamed(self, mistake: Mistake, terms: Sequence[Term]) -> Mistake:
        """A mistake in tables that were written out from these terms, under the key at which it was written."""
        if mistake.file or not mistake.key:
            return mistake
        table, _, rest = mistake.key.partition(".")
        name, dot, inner = rest.partition(".")
        kind, _, index = name.rstrip("]").partition("[")
        if alike := [term for term in terms if term.kind == kind and (table, kind) in _ADDED_UP]:
            place = mistake.lines_down if isinstance(mistake, MistakeInText) else int(index or 0)
            return Mistake(mistake.message, alike[min(place, len(alike) - 1)].key)
        if _has(self.own, mistake.key):
            return mistake
        if table in ("parameters", "controls") and (copy := self.owners.get(name)):
            short = name.removesuffix(copy.row.suffix)
            if short in copy.row.numbers:
                return copy.row.mistake(f"{short}: {mistake.message}")
            return replace(mistake, key=f"each.{copy.piece}.{table}.{short}{dot}{inner}")
        if copy := self.declarers.get(name if table == "circuits" else inner):
            if table == "noise":
                return copy.row.mistake(f"{name}: {mistake.message}")
            return replace(mistake, key=f"each.{copy.piece}.{table}")
        return mistake


def read_layout(top: Table, attachments: Attachments, before: Mapping[str, Any]) -> Layout:
    """`before` is the document without the overrides."""
    own = {key: value for key, value in top.entries.items() if key not in ("each", "gates")}
    check_tables(top)
    copies = read_copies(top, attachments)
    check_together(copies, own)
    rows = {name: value for copy in copies for name, value in copy.tables["parameters"].items()}
    if isinstance(known := before.get("parameters", {}), dict):
        refuse_stray_parameters({"parameters": rows | known}, top.entries)
    whole: dict[str, Any] = {"system": {}}
    order = list(top.entries)
    comes_first = "each" in order and "system" in order[: order.index("each")]
    for tables in (*([own] if comes_first else []), *(copy.tables for copy in copies)):
        _add(whole, {key: value for key, value in tables.items() if tables is not own or key == "system"})
    for table, kind in _LISTS:
        lists = (each.get(table, {}).get(kind, []) for each in (own, *(copy.tables for copy in copies)))
        if entries := [entry for each in lists for entry in one_or_more(each)]:
            own = merged(own, {table: {kind: entries}})
    whole = merged(whole, own)
    for table, kind in _ADDED_UP:
        if table in whole:
            whole[table] = {key: value for key, value in whole[table].items() if key != kind}
    layout = Layout(own, copies, whole)
    _limit_coherence(layout, top.findings)
    return layout


def _add(whole: dict[str, Any], tables: Mapping[str, Any]) -> None:
    """As `merged`, but in place, so that the time grows only as the number of rows."""
    for key, value in tables.items():
        if isinstance(value, dict) and isinstance(whole.setdefault(key, {}), dict):
            _add(whole[key], value)
        else:
            whole[key] = value


def _limit_coherence(layout: Layout, findings: Findings) -> None:
    """T1 and T2 are measured at different moments, so a real table may have a T2 above 2·T1."""
    noise = layout.whole.get("noise", {})
    for subsystem, name in noise.get("t2", {}).items():
        first = noise.get("t1", {}).get(subsystem)
        if not (isinstance(name, str) and name in layout.owners and isinstance(first, str)):
            continue
        try:
            t1 = real_quantity(layout.parameters.get(first, first))
            t2 = real_quantity(layout.parameters.get(name))
            is_above = t2.to(t1.unit).real > 2 * t1.number.real > 0
        except InputError:  # the reader of [noise] says what is wrong
            continue
        if is_above:
            most = 2 * t1.number.real
            layout.whole["parameters"][name] = f"{most!r} {t1.unit.name}".strip()
            message = f"T2 of {subsystem} is {t2}, above 2·T1, so it is taken as {Quantity(most, t1.unit)}"
            findings.warnings.append(layout.owners[name].row.mistake(message))


def _summands(tree: Node) -> Iterator[str]:
    if tree.kind == "sum":
        yield from (text for operand in tree.operands for text in _summands(operand))
    elif tree.kind == "negative":
        yield from (f"-({text})" for text in _summands(tree.operands[0]))
    else:
        yield tree.text


def _with_terms(tables: Mapping[str, Any], terms: Sequence[Term]) -> dict[str, Any]:
    """H has a line for each term, so that a mistake's line tells where it was written."""
    result = dict(tables)
    for table, kind in _ADDED_UP:
        if texts := [term.text for term in terms if term.kind == kind]:
            result = merged(result, {table: {kind: "\n+ ".join(texts) if table == "system" else texts}})
    return result


def _idle_values(controls: Mapping[str, Mapping[str, Any]], words: set[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for name, control in controls.items():
        with under(f"controls.{name}.max"):
            bounds = [real_quantity(control[key]) for key in ("max", "min") if key in control]
        unit = next((bound.unit for bound in bounds if not bound.is_bare_zero), Quantity(0).unit)
        with under(f"controls.{name}.idle"):
            idle = complex(quantity(control.get("idle", 0)).to(unit))
        parts = {name: idle if idle.imag else idle.real, f"{name}_i": idle.real, f"{name}_q": idle.imag}
        values |= {part: f"{number!r} {unit.name}".strip() for part, number in parts.items() if part in words}
    return values


def _of(table: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name in names}


def _without_empty(tables: Mapping[str, Any]) -> dict[str, Any]:
    inner = {key: _without_empty(value) if key in ("system", "noise") else value for key, value in tables.items()}
    return {key: value for key, value in inner.items() if value not in ({}, [])}


def _has(tables: Any, key: str) -> bool:
    for step in key.split("."):
        if not isinstance(tables, dict) or step not in tables:
            return False
        tables = tables[step]
    return True
