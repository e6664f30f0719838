"""Under a mock of Windows, where a file that any program has open can be neither replaced nor removed."""

import csv
import errno
import json
import os
from pathlib import Path

import pytest

import qcde as package
from qcde import storage
from qcde.runs.creation import new_run
from tests.commands import qcde, qcde_json, sets

QUICK = ("--no-report", *sets("optimizer.prefer=first"))


class Windows:
    def __init__(self):
        self.held = {}
        """By name, how many more attempts on a file are refused."""
        self.opened = []

    def guard(self, *paths):
        for path in map(Path, paths):
            is_held = self.held.get(path.name, 0) > 0
            if is_held:
                self.held[path.name] -= 1
            if is_held or any(not file.closed and at.is_relative_to(path.absolute()) for at, file in self.opened):
                raise PermissionError(errno.EACCES, "The file is being used by another process")


@pytest.fixture
def windows(monkeypatch):
    rules, real_open = Windows(), Path.open

    def noting_open(path, *arguments, **options):
        rules.opened.append((path.absolute(), real_open(path, *arguments, **options)))
        return rules.opened[-1][1]

    def guarded(change):
        def under_the_rules(*paths, **options):
            rules.guard(*paths)
            return change(*paths, **options)

        return under_the_rules

    monkeypatch.setattr(Path, "open", noting_open)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(storage, "PATIENCE_SECONDS", 0.0)
    return rules


def test_files_that_a_scanner_holds_for_a_moment_are_written_after_it(qubit, windows, monkeypatch):
    monkeypatch.setattr(storage, "PATIENCE_SECONDS", 60.0)
    monkeypatch.setattr("qcde.workflows.optimization.searching.CHECKPOINT_SECONDS", 600.0)  # only the last one waits
    windows.held = dict.fromkeys(["run", "checkpoint.npz", "pulses.csv", "result.json", "history.csv"], 2)
    outcome = qcde("optimize", qubit, "--out", "run", *QUICK)
    assert (outcome.exit_code, "warning" in outcome.stderr) == (0, False), outcome.stderr
    assert set(windows.held.values()) == {0}
    assert package.open_run("run").goal_reached


@pytest.mark.parametrize("name", ["checkpoint.npz", "history.csv"])
def test_a_file_that_stays_held_does_not_end_the_run(qubit, windows, name):
    windows.held = {name: float("inf")}
    outcome = qcde("optimize", qubit, "--out", "run", *QUICK)
    assert outcome.exit_code == 0 and outcome.stderr.count(name) == 1
    assert package.open_run("run").goal_reached


def test_a_pulse_file_that_is_open_elsewhere_is_named_and_loses_nothing(qubit, windows):
    qcde_json("optimize", qubit, "--out", "run", *QUICK, *sets("optimizer.max_evaluations=1"), exit_code=3)
    larger = sets("optimizer.max_evaluations=100000")
    with Path("run/pulses.csv").open():
        outcome = qcde("resume", "run", "--no-report", *larger)
    assert outcome.exit_code == 1 and "pulses.csv" in outcome.stderr and "close it" in outcome.stderr
    assert qcde_json("resume", "run", "--no-report")["goal_reached"]


def test_a_sweep_goes_on_while_its_table_is_open(qubit, windows):
    windows.held = {"sweep.csv": float("inf")}
    outcome = qcde("sweep", qubit, "--over", "pulse.samples=2,3", "--out", "scan", *QUICK, "--json")
    assert [point["status"] for point in json.loads(outcome.stdout)["points"]] == ["done", "done"]
    assert outcome.exit_code == 0 and outcome.stderr.count("sweep.csv") == 1
    windows.held = {}
    qcde_json("resume", "scan", "--no-report")
    assert [row["status"] for row in csv.DictReader(Path("scan/sweep.csv").read_text().splitlines())] == ["done"] * 2


def test_late_bad_input_keeps_its_message_and_leaves_no_folder(qubit, windows):
    with pytest.raises(package.InputError, match="found late"), new_run(package.load(qubit), Path("run")):
        raise package.errors.bad_input("key", "found late")
    assert not Path("run").exists()
