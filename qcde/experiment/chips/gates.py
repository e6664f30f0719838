"""`[gates.NAME]`: the gates of a set, one for each row of a piece."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qcde.errors import bad_input
from qcde.experiment.assembly import KEYS as EXPERIMENT_KEYS
from qcde.experiment.chips.layout import Layout
from qcde.experiment.chips.names import merged
from qcde.experiment.chips.pieces import Copy, one_or_more, unknown_names
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_flag, as_text, check_name
from qcde.experiment.document.overrides import changed
from qcde.experiment.files.tables import refuse
from qcde.experiment.phrases import shown, suggestion

TABLES = tuple(
    name for name in ("target", "pulse", "optimizer", "robust", "avoid", "family") if name in EXPERIMENT_KEYS
)
KEYS: forms.Keys = {
    "each": forms.text("The piece for whose rows the gate is made. Without it there is one such gate."),
    "controls": forms.one_or_more("The controls that it plays. The others idle.", forms.text()),
    "noise": forms.flag("`false` leaves decay out of the search and the goal."),
    **{name: {**EXPERIMENT_KEYS[name], "required": []} for name in TABLES},
}


@dataclass(frozen=True, eq=False)
class Gate:
    name: str
    """Such as cx_q0_q1."""
    gate: str
    """The name of its table, such as cx."""
    on: tuple[str, ...]
    controls: tuple[str, ...]
    noise: bool
    tables: Mapping[str, Any]
    """Its own, with full names."""
    core: tuple[str, ...]
    """The subsystems that it acts on, drives, or has in its row. Their neighbours are its spectators."""
    patch: tuple[str, ...] = ()


def read_gates(top: Table, layout: Layout) -> dict[str, Gate]:
    """A table that has the name of one row's gate, such as `[gates.cx_q0_q1]`, changes that gate alone."""
    written = top.table("gates")
    tables = [written.table(name, KEYS) for name in written]
    for table in (top, *tables):
        _check_tables(table)
    if not tables and written.is_sound:
        written.refuse(None, "needs a table for each gate, as in [gates.sx]")
    top.findings.settle()
    gates: dict[str, Gate] = {}
    for table in tables:
        with top.findings.gathering(table.key):
            for gate in _gates(table, written, layout) if "each" in table else ():
                _add(gates, gate)
    changes = set(gates) & set(written)
    for name, table in zip(written, tables, strict=True):
        with top.findings.gathering(table.key):
            if "each" not in table and name not in changes:
                _add(gates, _gate(name, name, table.entries, (), layout))
    top.findings.settle()
    order = list(written)
    return dict(sorted(gates.items(), key=lambda item: order.index(item[1].gate)))


def _check_tables(table: Table) -> None:
    for name in TABLES:
        table.table(name) if name != "avoid" else table.tables(name, EXPERIMENT_KEYS[name]["items"]["properties"])
    table.table("robust").table("vary")
    target = table.table("target")
    target.table("others")
    target.get("on", _as_names, None)
    if table.key:
        table.get("controls", _as_names, None)
        table.get("noise", as_flag, None)
        table.get("each", as_text, None)


def _as_names(value: object) -> tuple[str, ...]:
    return tuple(as_text(name) for name in one_or_more(value))


def _add(gates: dict[str, Gate], gate: Gate) -> None:
    if (first := gates.setdefault(gate.name, gate)) is not gate:
        fix = "name all of a row's qubits in target.on" if first.gate == gate.gate else f"rename gates.{first.gate}"
        raise bad_input(None, f"makes a second gate with the name {gate.name}; {fix}")


def _gates(table: Table, written: Table, layout: Layout) -> list[Gate]:
    kind = table.key.removeprefix("gates.")
    piece = table.entries["each"]
    copies = [copy for copy in layout.copies if copy.piece == piece]
    if not copies:
        known = dict.fromkeys(copy.piece for copy in layout.copies)
        raise bad_input(table.key_of("each"), f"there is no [each.{piece}]; {suggestion(piece, known)}")
    defined = {*layout.parameters, *layout.controls}
    return [_gate_of_row(kind, table.entries, written.entries, copy, layout, defined) for copy in copies]


def _gate_of_row(
    kind: str, entries: Mapping[str, Any], written: Mapping[str, Any], copy: Copy, layout: Layout, defined: set[str]
) -> Gate:
    names = replace(copy.names, borrowed={})
    entries = names.renamed({key: value for key, value in entries.items() if key != "each"})
    refuse(unknown_names(names, defined))
    name = "_".join([kind, *_on(entries, copy.subsystems, layout)])
    return _gate(name, kind, over(entries, written.get(name, {})), copy.subsystems, layout)


def over(tables: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """`own` wins key by key, and its number of samples or its sample rate replaces either."""
    if not {"samples", "sample_rate"}.isdisjoint(own.get("pulse", {})):
        tables = changed(tables, {"pulse.samples": None, "pulse.sample_rate": None})
    return merged(tables, own)


def _on(entries: Mapping[str, Any], row: tuple[str, ...], layout: Layout) -> tuple[str, ...]:
    target = merged(layout.own.get("target", {}), entries.get("target", {}))
    if "on" in target:
        return _as_names(target["on"])
    return tuple(name for name in row or layout.levels if name not in target.get("others", {}))


def _gate(name: str, kind: str, entries: Mapping[str, Any], row: tuple[str, ...], layout: Layout) -> Gate:
    key = f"gates.{kind}"
    check_name(kind)
    if "controls" not in entries:
        raise bad_input(f"{key}.controls", 'is missing; name those that the gate plays, as in controls = ["drive"]')
    controls = tuple(dict.fromkeys(_as_names(entries["controls"])))
    on = _on(entries, row, layout)
    _require(controls, layout.controls, f"{key}.controls", "control")
    _require(on, layout.levels, f"{key}.target.on", "subsystem")
    _require(tuple(entries.get("target", {}).get("others", {})), layout.levels, f"{key}.target.others", "subsystem")
    owners = (layout.owners[control].subsystems for control in controls if control in layout.owners)
    carriers = (str(layout.controls[control].get("carrier")) for control in controls)
    followed = (carrier for carrier in carriers if carrier in layout.levels)
    core = tuple(dict.fromkeys([*on, *row, *(each for names in owners for each in names), *followed]))
    tables = {table: entries[table] for table in TABLES if table in entries}
    return Gate(name, kind, on, controls, entries.get("noise", True), tables, core)


def _require(names: tuple[str, ...], known: Mapping[str, Any], key: str, what: str) -> None:
    if not names and what == "control":
        raise bad_input(key, "needs at least one control")
    for name in names:
        if name not in known:
            raise bad_input(key, f"there is no {what} {shown(name)}; {suggestion(name, known)}")
