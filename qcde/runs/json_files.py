"""The JSON of a run folder, which is strict and has a format number, and its tables for spreadsheets."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from qcde.errors import bad_input
from qcde.experiment.text import csv_text, printable, read_bytes

FORMAT = 1

_SIGNED_QUANTITY = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)? ?(/?[^\W\d_]+)?(/[^\W\d_]+)?")


def to_json(content: Mapping[str, Any]) -> str:
    return json.dumps(_plain(content), indent=2, allow_nan=False) + "\n"


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_bytes(path))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise bad_input(None, f"is damaged: it is not JSON ({error}).", str(path)) from None
    check_format(content, path)
    return content


def check_format(content: Any, path: Path) -> None:
    number = content.get("format") if isinstance(content, dict) else None
    if not isinstance(number, int):
        raise bad_input(None, "is damaged: it has no format number.", str(path))
    if number != FORMAT:
        raise bad_input(None, f"has format {number}, and this qcde reads {FORMAT}. Upgrade qcde.", str(path))


def _plain(value: Any) -> Any:
    """JSON has no NaN, no paths, no dataclasses and none of NumPy's types."""
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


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
