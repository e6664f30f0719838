"""What the commands print of a chip and of its gate set, and how they end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from qcde.cli import console, outcome
from qcde.cli.console import ExitCode
from qcde.experiment.chips.chip import Chip
from qcde.experiment.document.fields import as_number
from qcde.experiment.phrases import with_unit
from qcde.runs.folder import REPORT, resume_command
from qcde.runs.gate_set import TABLE, GateSet, Row
from qcde.runs.result import Result

if TYPE_CHECKING:
    from qcde.workflows.verify import Verdict

_MOST_PRINTED = 100
_STATUSES = {
    "done": "done",
    "missed": "missed the goal",
    "failed": "failed",
    "interrupted": "interrupted",
    "waiting": "waiting",
}


def conclude(run: GateSet | Result, as_json: bool) -> None:
    if isinstance(run, Result):
        outcome.conclude(run, as_json)
    else:
        _conclude(run, as_json)


def _conclude(gate_set: GateSet, as_json: bool) -> NoReturn:
    folder = gate_set.folder
    assert folder is not None
    counts = Counter(row["status"] for row in gate_set.gates)
    if as_json:
        console.say_json({**gate_set.summary, "folder": folder.absolute()})
    else:
        say_gates(gate_set.gates)
        kept = sum(row["infidelity"] is not None and not row["searched"] for row in gate_set.gates)
        files = ", ".join(name for name in (TABLE, REPORT) if (folder / name).exists())
        gates = totals(counts) + (f"; {kept} kept with no search" if kept else "")
        console.say_rows([("Gates", gates), ("Files", f"{folder}: {files}, and a run folder a gate")])
    _say_advice(gate_set.gates, as_json)
    end_batch(counts, folder, "gate")


def say_verdicts(chip: Chip, verdicts: Mapping[str, Verdict], as_json: bool) -> NoReturn:
    """It ends with 3 if a pulse breaks a limit or misses its goal."""
    rows = []
    for name, verdict in verdicts.items():
        gate = chip.gates[name]
        written = chip.gate_tables(name).get("optimizer", {}).get("goal")
        goal = None if written is None else as_number(written)
        reached = None if goal is None else verdict.infidelity <= goal and not verdict.violations
        own = {"name": name, "gate": gate.gate, "on": list(gate.on), "goal": goal, "goal_reached": reached}
        rows.append(own | verdict.as_json())
        for warning in verdict.warnings:
            console.warn(f"{name}: {warning}")
    if as_json:
        console.say_json({"name": chip.name, "gates": rows})
    else:
        console.say_columns([["gate", "infidelity", "goal", "limits"], *map(_verdict_line, rows)])
    has_missed = any(row["violations"] or row["goal_reached"] is False for row in rows)
    raise typer.Exit(ExitCode.MISSED if has_missed else ExitCode.DONE)


def _verdict_line(row: Row) -> list[str]:
    goal = {None: "", True: "reached", False: "missed"}[row["goal_reached"]]
    return [row["name"], console.probability(row["infidelity"]), goal, " ".join(row["violations"]) or "all kept"]


def totals(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[state]} {words}" for state, words in _STATUSES.items() if counts.get(state))


def end_batch(counts: Counter[str], folder: Path, run: str) -> NoReturn:
    """The exit code of a gate set or a sweep, from how many of its runs have each status."""
    if counts["interrupted"] or counts["waiting"]:
        console.note(f"Interrupted. To go on: {resume_command(folder)}")
        raise typer.Exit(ExitCode.INTERRUPTED)
    if counts["failed"]:
        console.complain(f"not every {run} ran. To try those again: {resume_command(folder)}")
        raise typer.Exit(ExitCode.FAILED)
    raise typer.Exit(ExitCode.MISSED if counts["missed"] else ExitCode.DONE)


def say_gates(rows: Sequence[Row]) -> None:
    """Of a large set, those that need attention come first."""
    shown = sorted(rows, key=lambda row: row["status"] == "done") if len(rows) > _MOST_PRINTED else rows
    lines = [["gate", "duration", "infidelity", "goal", "with noise", "status"], *map(_line, shown[:_MOST_PRINTED])]
    console.say_columns(lines)
    console.say(f"and {len(rows) - _MOST_PRINTED} more\n" if len(rows) > _MOST_PRINTED else "")


def _line(row: Row) -> list[str]:
    scores = (
        "" if row[key] is None else console.probability(row[key], 2) for key in ("infidelity", "goal", "with_noise")
    )
    duration = "" if row["duration"] is None else with_unit(row["duration"], row["time_unit"])
    is_kept = row["status"] == "done" and row.get("searched") is False
    return [row["name"], duration, *scores, "kept" if is_kept else row["status"]]


def _say_advice(rows: Sequence[Row], as_json: bool) -> None:
    for row in [row for row in rows if row["status"] != "done" and row["advice"]][:_MOST_PRINTED]:
        if as_json:
            console.note("\n".join(f"advice for {row['name']}: {advice}" for advice in row["advice"]))
            continue
        console.say(f"\nWhat most likely holds {row['name']} back:")
        for advice in row["advice"]:
            console.say_item("- ", advice)
