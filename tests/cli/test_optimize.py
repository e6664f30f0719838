import dataclasses
import json
import math
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from qcde.search.search import Search
from tests.commands import contents, qcde, qcde_json, sets, spawn
from tests.paths import EXPERIMENTS
from tests.qubit import QUBIT, write_qubit


def test_a_run_writes_its_folder_and_a_plain_summary(qubit, tmp_path):
    outcome = qcde("optimize", qubit)
    assert outcome.exit_code == 0, outcome.stderr
    for expected in ("Infidelity", "Leakage", "1e-10, reached", "at the goal", str(Path("runs/qubit-001"))):
        assert expected in outcome.stdout
    assert "\x1b" not in outcome.stdout + outcome.stderr
    assert sorted(contents(tmp_path / "runs" / "qubit-001")) == [
        ".qcde-lock",
        "checkpoint.npz",
        "experiment.toml",
        "history.csv",
        "pulses.csv",
        "report.html",
        "result.json",
        "run.json",
    ]


@pytest.mark.parametrize("samples", [1, 5, 50])
def test_the_claim_is_the_closed_form_score_of_the_written_file(qubit, tmp_path, samples):
    unpolished = sets(f"pulse.samples={samples}", "optimizer.polish=false", "optimizer.max_generations=1")
    result = qcde_json("optimize", qubit, "--out", "run", "--seed", 1, "--no-report", *unpolished, exit_code=3)
    _, durations, drive = np.loadtxt(tmp_path / "run" / "pulses.csv", delimiter=",", skiprows=1, ndmin=2).T
    angle = 2 * np.pi * 1e-3 * drive @ durations
    assert result["infidelity"] == pytest.approx(2 / 3 * np.cos(angle / 2) ** 2, abs=1e-11)
    assert result["search_infidelity"] == pytest.approx(result["infidelity"], abs=1e-11)


def test_json_is_the_result_file_and_the_folder(qubit, tmp_path):
    printed = qcde_json("optimize", qubit, "--out", "deep/run", "--no-report")
    assert printed.pop("folder") == str(tmp_path / "deep" / "run")
    assert printed == json.loads((tmp_path / "deep" / "run" / "result.json").read_text())
    assert (printed["format"], printed["duration"], printed["padding"]) == (1, 20, 0)
    assert (printed["goal_reached"], printed["stop_reason"]) == (True, "goal")
    assert not (tmp_path / "deep" / "run" / "report.html").exists()


def test_a_drawn_seed_is_recorded_and_repeats_the_run(qubit, tmp_path):
    seed = qcde_json("optimize", qubit, "--out", "a", "--no-report")["seed"]
    assert tomllib.loads((tmp_path / "a" / "experiment.toml").read_text())["optimizer"]["seed"] == seed
    qcde_json("optimize", qubit, "--out", "b", "--no-report", "--seed", seed, "--workers", 1)
    qcde_json("optimize", qubit, "--out", "c", "--no-report", "--seed", seed + 1)
    a, b, c = (contents(tmp_path / name)["pulses.csv"] for name in "abc")
    assert a == b != c


def test_a_missed_goal_exits_3_with_the_best_pulse_and_a_reason(qubit, tmp_path):
    weak = sets("controls.drive.max=12.5 MHz", "optimizer.max_generations=3")
    outcome = qcde("optimize", qubit, "--out", "run", "--no-report", *weak)
    assert outcome.exit_code == 3
    assert "3.333e-01" in outcome.stdout  # a quarter turn against a half turn
    assert "presses on its bounds" in outcome.stdout
    assert (tmp_path / "run" / "pulses.csv").exists()


def test_a_target_out_of_reach_is_a_warning_and_exit_3(qubit):
    along_z = sets("system.hamiltonian=drive/2 * Z(q)", "optimizer.max_generations=3")
    outcome = qcde("optimize", qubit, "--json", "--no-report", *along_z)
    result = json.loads(outcome.stdout)
    assert outcome.exit_code == 3
    assert result["infidelity"] == pytest.approx(2 / 3)
    assert f"warning: {result['advice'][0]}" in outcome.stderr


def test_a_search_that_qutip_contradicts_exits_1_and_keeps_its_files(qubit, tmp_path, monkeypatch):
    honest = Search.progress.fget

    def boastful(search):
        return dataclasses.replace(honest(search), samples=0.999 * honest(search).samples)

    monkeypatch.setattr(Search, "progress", property(boastful))
    outcome = qcde("optimize", qubit, "--out", "run", "--no-report")
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert outcome.exit_code == 1
    assert "disagrees" in outcome.stderr
    assert result["infidelity"] == pytest.approx(2 / 3 * math.sin(0.001 * math.pi / 2) ** 2, rel=0.1)
    assert result["replay_agrees"] is result["goal_reached"] is False


def test_a_failed_report_does_not_lose_the_run(qubit, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "qcde.report", None)  # as with a broken Matplotlib
    outcome = qcde("optimize", qubit, "--out", "run")
    assert outcome.exit_code == 0
    assert "warning: the report failed" in outcome.stderr
    assert (tmp_path / "run" / "result.json").exists()


def test_a_clipped_formula_is_said(qubit, tmp_path):
    formula = 'max = "50 MHz"\nshape = "formula"\nformula = "A * sin(pi*t/T)"\nfree = { A = ["80 MHz", "90 MHz"] }'
    write_qubit(tmp_path, text=QUBIT.replace('max = "50 MHz"', formula))
    outcome = qcde("optimize", qubit, "--out", "run", "--no-report", *sets("optimizer.max_generations=2"))
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert "Clipped" in outcome.stdout
    assert result["clipped"] == ["drive"]
    assert 80 <= result["shape_parameters"]["drive"]["A"] <= 90


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (sets("controls.drive.max=150 ns"), "controls.drive.max"),
        (sets("optimizer.gaol=1e-3"), "goal"),
        (["--workers", 0], "--workers"),
        (["--seed", -1], "--seed"),
        (["--out", "qubit.toml"], "is a file"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(qubit, tmp_path, arguments, message):
    outcome = qcde("optimize", qubit, "--json", *arguments)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert list(tmp_path.iterdir()) == [qubit]


def test_a_terminal_shows_a_bar_with_the_best_infidelity_and_the_time_left(tmp_path):
    ours, theirs = os.openpty()
    command = ["optimize", EXPERIMENTS / "ising-qft3.toml", "--json", "--no-report"]
    slow = sets("optimizer.max_time=60", "optimizer.polish=false")
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup the process would go on ignoring it
    try:
        process = spawn(*command, *slow, cwd=tmp_path, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    finally:
        signal.signal(signal.SIGHUP, inherited)
    os.close(theirs)
    screen = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        while b" left" not in screen and (shown := terminal.read(4096)):
            screen += shown
    # Closing a terminal sends this signal, and the run must end well with nowhere to draw.
    process.send_signal(signal.SIGHUP)
    assert json.loads(process.communicate()[0])["stop_reason"] == "interrupted"
    assert process.returncode == 130
    assert all(part in screen for part in (b"\x1b[", b"ising-qft3", b"best ", b" left"))


@pytest.mark.parametrize(
    ("module", "slow"), [("qcde.cli", {"numpy", "qutip", "numba"}), ("qcde.de", {"qutip", "typer"})]
)
def test_slow_libraries_are_not_imported_before_they_are_needed(module, slow):
    program = f"import sys, {module}; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert not slow & set(imported.stdout.split())
