"""The searches for all gates of a chip, as a batch of ordinary runs."""

from __future__ import annotations

import math
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from qcde.caller import argument
from qcde.errors import InputError, bad_input
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.loading import load_chip
from qcde.experiment.document.overrides import Overrides, as_changes
from qcde.experiment.phrases import shown, suggestion
from qcde.progress import tracked
from qcde.runs import gate_set
from qcde.runs.creation import new_run, summary_of
from qcde.runs.folder import REPORT, open_run, write_experiment
from qcde.runs.gate_set import GateSet, Row
from qcde.runs.json_files import FORMAT, to_json
from qcde.search.parallel.pool import Pool
from qcde.search.search import DEFAULT_SECONDS
from qcde.storage import locked, write_atomically
from qcde.workflows.batch.running import run_batch
from qcde.workflows.batch.status import Batch, change_run
from qcde.workflows.chips.checking import idle_facts
from qcde.workflows.chips.drift import make_gate
from qcde.workflows.chips.job import GateJob, add_page
from qcde.workflows.interruption import GivenUp, deferring_ctrl_c
from qcde.workflows.watcher import Watcher, try_extra, try_report

SHARED_SECONDS = 1200.0
LEAST_SECONDS = 15.0
HARD_GATE_SHARES = 3
_BUDGETS = ("goal", "max_time", "max_evaluations", "max_generations")
_NO_LABELS = (
    "A collision of frequencies. Two states of its patch are so near that the coupling mixes them fully, and the "
    "qubits have no states of their own. Move the frequencies of neighbours further apart."
)


class GateBatch(Batch):
    KIND = gate_set.KIND
    RUNS = "gates"

    def __init__(self, folder: Path, chip: Chip, watcher: Watcher, start: Path | None = None) -> None:
        self.chip = chip
        self._start = start
        table = _table_in(folder) or idle_facts(chip)
        self._table = {"format": FORMAT, "name": chip.name, "frames": table["frames"], "pairs": table["pairs"]}
        self._known = {row["name"]: row for row in table.get("gates", ())}
        super().__init__(folder, gate_set.chosen_gates(folder, chip), watcher)
        # The longest come first, so that no core is left to work alone at the end.
        self.missing.sort(key=lambda name: -math.prod(chip.levels[each] for each in chip.gates[name].patch))

    @property
    def table(self) -> dict[str, Any]:
        return {**self._table, "gates": self.rows}

    def row(self, name: str, summary: Mapping[str, Any], status: str, error: str | None) -> Row:
        row = gate_set.gate_row(self.chip.gates[name], self.folder, summary, self._known.get(name, {}))
        advice = [_NO_LABELS] if error and "squared overlap" in error else row["advice"]
        return row | {"advice": advice, "status": status, "error": error}

    def make(self, name: str) -> None:
        make_gate(self.chip, name, self.folder / name, self._start)

    def write_table(self, wait: bool) -> None:
        write_atomically(self.folder / gate_set.TABLE, to_json(self.table), wait=wait)

    def job(self, name: str, report: bool) -> GateJob:
        noisy = self.chip.gate_tables(name, noise=True)
        if noisy == self.chip.gate_tables(name):
            return GateJob(report, default_time=self._default_time(name))
        return GateJob(report, noisy, self.chip.files_of(noisy), default_time=self._default_time(name))

    def _default_time(self, name: str) -> float:
        """A few gates that cannot reach their goals must not hold up a large set for five minutes each."""
        gate = self.chip.gates[name]
        is_easy = len(gate.on) == 1 and not gate.noise and "family" not in gate.tables
        seconds = max(SHARED_SECONDS / len(self._rows), LEAST_SECONDS) * (1 if is_easy else HARD_GATE_SHARES)
        return min(seconds, DEFAULT_SECONDS)

    def take_over(self, before: GateSet) -> None:
        """Make every gate's folder at once, so that a resume needs the old run no more."""
        old = {row["name"]: row for row in before.gates}
        for name in tracked("taking over the old pulses", list(self.missing)):
            with suppress(InputError):  # it shows again when the gate has its turn
                if summary := summary_of(self.place(name)):
                    if _has_same_decay(before.chip, self.chip, name):
                        self._known[name] = old[name]
                    self.missing.remove(name)
                    self.enter(name, summary)

    def weigh_decay(self) -> None:
        """For the gates that got their pulses elsewhere, or whose figures a kill has cost."""
        rows = [row for row in self.rows if row["infidelity"] is not None and row["with_noise"] is None]
        for row in tracked("weighing the decay", rows):
            figures = try_extra("the error from decay", partial(self._figures, row["name"]), self.watcher)
            row.update(figures or {})

    def add_pages(self) -> None:
        """For the gates that have a pulse and no page."""
        folders = [
            gate_set.played_folder(self.folder / row["name"]) for row in self.rows if row["infidelity"] is not None
        ]
        for folder in tracked("writing the gates' pages", [each for each in folders if not (each / REPORT).exists()]):
            add_page(open_run(folder), self.watcher)

    def _figures(self, name: str) -> Mapping[str, Any]:
        return self.job(name, False).figures(open_run(gate_set.played_folder(self.folder / name)))


def optimize_chip(
    chip: Chip,
    out: Path | None,
    pool: Pool,
    watcher: Watcher,
    *,
    only: Sequence[str] = (),
    start: Path | None = None,
    seed: int | None = None,
    force: bool = False,
    report: bool = True,
) -> GateSet:
    """Search for the gates that match a pattern of `only`, by default all, in `out` or the next runs/NAME-001."""
    chip = _seeded(chip, seed)
    names = chosen(chip, only)
    before = None if start is None else _old_set(start, out, names)
    check_gates(chip, names)
    for warning in chip.warnings:
        watcher.warn(warning)
    with (
        deferring_ctrl_c(),
        new_run(chip, out, force=force, kind=gate_set.KIND, files=[gate_set.TABLE, *names]) as folder,
    ):
        batch = GateBatch(folder, chip, watcher, start)
        if before is not None:
            batch.take_over(before)
        return _work(batch, pool, report)


def resume_chip(folder: Path, overrides: Overrides, pool: Pool, watcher: Watcher, *, report: bool = True) -> GateSet:
    with deferring_ctrl_c(), locked(folder):
        chip = gate_set.read_chip(folder, overrides)
        if as_changes(overrides):
            _change_gates(folder, gate_set.read_chip(folder), chip)
        return _work(GateBatch(folder, chip, watcher), pool, report)


def for_the_report(folder: Path, watcher: Watcher) -> GateSet:
    """The set as its gates' folders are now, with the decay of every pulse and a page for each."""
    batch = GateBatch(folder, gate_set.read_chip(folder), watcher)
    batch.weigh_decay()
    batch.add_pages()
    failed = {row["name"]: row for row in gate_set.open_gate_set(folder).gates if row["error"]}
    rows = [failed.get(row["name"], row) for row in batch.rows]
    return gate_set.gate_set_in(folder, batch.chip, batch.table | {"gates": rows})


def chosen(chip: Chip, only: Sequence[str]) -> list[str]:
    """A pattern such as `cx_*` is matched with a gate's own name, and with that of its table."""
    matched = set[str]()
    for pattern in (each.strip() for text in only for each in re.split(r",(?![^\[]*\])", text)):
        found = {name for name, gate in chip.gates.items() if fnmatchcase(name, pattern) or gate.gate == pattern}
        if not found:
            raise bad_input(argument("only"), f"no gate matches {shown(pattern)}; {suggestion(pattern, chip.gates)}")
        matched |= found
    return [name for name in chip.gates if name in matched or not only]


def check_gates(chip: Chip, names: Sequence[str]) -> None:
    """The size of every patch, and all of one gate of each kind, which shows the mistakes that they share."""
    kinds: dict[str, list[str]] = {}
    for name in names:
        chip.check_size(chip.gates[name])
        kinds.setdefault(name if name in chip.document["gates"] else chip.gates[name].gate, []).append(name)
    for alike in tracked("checking the gates", kinds.values()):
        try:
            chip.experiment(alike[0])
        except InputError:
            if not any(_is_sound(chip, name) for name in alike[1:][::-1][:2]):
                raise


def _is_sound(chip: Chip, name: str) -> bool:
    try:
        chip.experiment(name)
    except InputError:
        return False
    return True


def _seeded(chip: Chip, seed: int | None) -> Chip:
    if seed is None and "seed" not in chip.document.get("optimizer", {}):
        seed = secrets.randbelow(2**31)
    if seed is None:
        return chip
    return replace(load_chip(chip, {"optimizer.seed": seed}), origin=chip.origin, warnings=chip.warnings)


def _old_set(start: Path, out: Path | None, names: Sequence[str]) -> GateSet:
    before = gate_set.open_gate_set(start)
    if out is not None and out.resolve() == start.resolve():
        raise bad_input(argument("start"), f"is the folder of {argument('out')}; write the new run into another one.")
    if before.results.keys().isdisjoint(names):
        raise bad_input(argument("start"), f"{start} has a pulse for none of these gates.")
    return before


def _has_same_decay(before: Chip, chip: Chip, name: str) -> bool:
    old, new = (each.gate_tables(name, noise=True) for each in (before, chip))
    return all(old.get(key) == new.get(key) for key in ("noise", "parameters"))


def _change_gates(folder: Path, before: Chip, chip: Chip) -> None:
    names = gate_set.chosen_gates(folder, chip)
    check_gates(chip, names)
    for name in names:
        with suppress(InputError):  # such a gate has no folder
            old, new = (each.gate_tables(name).get("optimizer", {}) for each in (before, chip))
            if changes := {f"optimizer.{key}": new.get(key) for key in _BUDGETS if new.get(key) != old.get(key)}:
                change_run(folder / name, changes)
    write_experiment(folder, chip)


def _work(batch: GateBatch, pool: Pool, report: bool) -> GateSet:
    run_batch(batch, pool, report, side_by_side=True)
    with suppress(GivenUp):
        batch.weigh_decay()
        if report:
            batch.add_pages()
    batch.write(wait=True)
    finished = gate_set.gate_set_in(batch.folder, batch.chip, batch.table)
    if report:
        try_report(partial(_write_page, finished, batch.folder), batch.folder, batch.watcher)
    return finished


def _write_page(finished: GateSet, folder: Path) -> None:
    from qcde.report.chip import write_chip_page

    write_chip_page(finished, folder / REPORT)


def _table_in(folder: Path) -> Mapping[str, Any]:
    try:
        return gate_set.read_table(folder)
    except InputError:  # it is missing or damaged, and about to be written
        return {}
