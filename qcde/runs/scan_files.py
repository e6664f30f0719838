"""The tables of `shortest` and `sweep`, and the guard that keeps them off a user's own files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qcde.caller import argument
from qcde.errors import InputError, bad_input
from qcde.experiment.phrases import listed
from qcde.experiment.text import csv_text, printable
from qcde.runs.folder import PULSES, RESULT
from qcde.runs.json_files import read_json
from qcde.runs.manifest import MANIFEST, read_manifest
from qcde.runs.summary import Summary

_SIGNED_QUANTITY = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)? ?(/?[^\W\d_]+)?(/[^\W\d_]+)?")


def format_rows(rows: Sequence[Mapping[str, Any]]) -> str:
    return csv_text(map(_cell, rows[0]), (map(_cell, row.values()) for row in rows))


def _cell(value: Any) -> str:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return str(value)
    text = " ".join(printable(value).replace("\t", " ").split("\n")).strip()
    is_formula = text.startswith(("=", "+", "-", "@")) and not _SIGNED_QUANTITY.fullmatch(text)
    return f"'{text}" if is_formula else text


def refuse_to_replace(out: Path | None, names: Iterable[str]) -> None:
    if out is None or not out.is_dir():
        return
    own = set(map(str, read_manifest(out).files)) if (out / MANIFEST).exists() else set()
    if foreign := [name for name in names if name not in own and (out / name).exists()]:
        raise bad_input(
            argument("out"),
            f"{out} holds {listed(foreign, 'and', 5)}, which no run there has written. "
            f"Even {argument('force')} replaces only qcde's own files, so choose another folder.",
        )


def summary_of(folder: Path) -> Mapping[str, Any]:
    """Empty unless the run has a whole result."""
    try:
        summary = read_json(folder / RESULT)
    except InputError:
        return {}
    is_whole = (folder / PULSES).exists() and isinstance(summary.get("infidelity"), int | float)
    return summary if is_whole else {}


def status_of(summary: Mapping[str, Any]) -> str:
    if not summary:
        return "waiting"
    if summary.get("replay_agrees") is False:
        return "failed"
    if summary.get("stop_reason") == "interrupted":
        return "interrupted"
    return "missed" if Summary.from_json(summary).has_missed else "done"
