"""`qcde ask` and `qcde tell`, and the folder between them."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments import calibrate_x_device as device
from qcde import Calibration, load
from qcde.runs.folder import read_pulses
from qcde.storage import locked
from tests.commands import qcde, qcde_json, sets
from tests.paths import EXPERIMENTS

EXAMPLE = EXPERIMENTS / "calibrate-x.toml"


@pytest.fixture
def run(tmp_path):
    return tmp_path / "the run"


def ask(run, *arguments):
    return [Path(path) for path in qcde_json("ask", EXAMPLE, "--out", run, *arguments)["pulses"]]


def samples_in(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 2:].T


def costs_file(run, costs):
    path = run.parent / "costs.txt"
    path.write_text("".join(f"{cost}\n" for cost in costs))
    return path


def play_round(run, *arguments):
    costs = [device.true_infidelity(samples_in(path)) for path in ask(run, *arguments)]
    return qcde_json("tell", run, costs_file(run, costs))


def everything_in(run):
    return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}


def refused(run, *arguments, exit_code=2):
    """The message of a command that must change nothing."""
    before, outcome = everything_in(run), qcde(*arguments)
    assert (outcome.exit_code, outcome.stdout) == (exit_code, "")
    assert everything_in(run) == before
    return outcome.stderr


def test_asking_twice_gives_the_same_files_and_restores_a_lost_one(run):
    paths, before = ask(run), everything_in(run)
    paths[3].unlink()
    assert ask(run) == paths == sorted(paths)
    assert all(path.is_absolute() and path.read_bytes() == before[path] for path in paths)
    assert qcde_json("verify", EXAMPLE, paths[3])["violations"] == []


def test_commands_and_python_take_the_same_course_and_can_take_turns(run):
    in_memory = Calibration(EXAMPLE, seed=7)
    play_round(run, "--seed", 7)
    in_folder = Calibration(EXAMPLE, out=run)
    for calibration in (in_folder, in_memory, in_memory, in_memory):
        calibration.tell([device.true_infidelity(pulse) for pulse in calibration.ask()])
    play_round(run)
    assert np.array_equal(samples_in(run / "pulses.csv"), in_memory.result().samples)
    assert in_folder.result().summary["measured"] == in_memory.result().summary["measured"]
    assert np.array_equal(in_folder.ask(), in_memory.ask())


def test_the_result_keeps_the_measured_cost_apart_from_the_models_infidelity(run):
    paths = ask(run)
    costs = [100 + device.true_infidelity(samples_in(path)) for path in paths[1:]]
    told = qcde_json("tell", run, costs_file(run, ["nan", *costs]), "--report")
    assert told == json.loads((run / "result.json").read_text()) | {"folder": str(run)}
    assert told["infidelity"] == qcde_json("verify", EXAMPLE, run / "pulses.csv")["infidelity"]
    assert (told["measured"]["failed"], told["measured"]["lowest_reading"]) == (1, min(costs))
    assert "measured cost" in (run / "report.html").read_text().lower()
    rows = list(csv.DictReader((run / "measurements.csv").read_text().splitlines()))
    assert [run / row["pulse"] for row in rows] == paths
    assert [float(row["measured_cost"]) for row in rows[1:]] == costs
    assert qcde("export", run, "--format", "npz").exit_code == 0
    for _ in range(2):
        costs = [100 + device.true_infidelity(samples_in(path)) for path in ask(run)]
        told = qcde_json("tell", run, costs_file(run, costs))
    assert 99 < told["measured"]["estimated_cost"] < 101
    assert not (run / "report.html").exists()


def test_a_wrong_count_a_bad_line_and_a_repeated_tell_change_nothing(run):
    ask(run)
    assert "needs 20 costs, one for each asked pulse, got 19" in refused(run, "tell", run, costs_file(run, [1] * 19))
    assert "costs.txt:3" in refused(run, "tell", run, costs_file(run, [1, 1, "one", *[1] * 17]))
    costs = costs_file(run, range(20))
    assert qcde("tell", run, costs).exit_code == 0
    assert "has been told already" in refused(run, "tell", run, costs)
    ask(run)
    assert "holds the costs of the last round" in refused(run, "tell", run, costs)


def test_a_round_that_failed_wholly_gives_no_pulse_and_the_run_goes_on(run):
    ask(run)
    assert qcde_json("tell", run, costs_file(run, ["nan"] * 20))["measured"]["failed"] == 20
    assert not (run / "pulses.csv").exists()
    assert play_round(run)["measured"]["measurements"] == 40
    assert (run / "pulses.csv").exists()


def test_a_changed_experiment_is_refused_and_a_larger_budget_is_not(run):
    budget = sets("optimizer.max_evaluations=25")
    play_round(run, "--seed", 1, *budget)
    assert "pulse.duration" in refused(run, "ask", EXAMPLE, "--out", run, *sets("pulse.duration=24 ns"))
    assert "optimizer.seed" in refused(run, "ask", EXAMPLE, "--out", run, "--seed", 2)
    assert play_round(run, *budget)["stop_reason"] == "max_evaluations"
    assert ask(run, *budget) == []
    told = play_round(run)
    assert (told["evaluations"], told["stop_reason"]) == (40, "waiting")


def test_the_start_is_measured_first_and_the_others_lie_around_it(run, tmp_path):
    far_from_idle = ask(tmp_path / "other", "--seed", 0, *sets("optimizer.init=latin"))
    start = max(far_from_idle, key=lambda path: np.linalg.norm(samples_in(path)))
    paths = ask(run, "--seed", 1, *sets(f"optimizer.start={start}"))
    wanted = read_pulses(start, load(EXAMPLE))
    distances = [np.linalg.norm(samples_in(path) - wanted) / np.linalg.norm(wanted) for path in paths]
    assert distances[0] < 1e-6 < min(distances[1:])
    assert np.median(distances) < 0.6
    assert qcde_json("tell", run, costs_file(run, range(7, 27)))["measured"]["first_reading"] == 7


def test_a_format_gives_the_same_pulses_in_its_own_files(run):
    asked = qcde_json("ask", EXAMPLE, "--out", run, "--format", "openpulse", "--port", "drive=my_port")
    assert [Path(path) for path in asked["tables"]] == ask(run)
    texts = [Path(path).read_text() for path in asked["pulses"]]
    assert len(set(texts)) == 20
    assert all("OPENQASM" in text and "my_port" in text for text in texts)


def test_ask_has_every_flag_of_an_export():
    of_export, of_ask = (set(re.findall(r"--[a-z-]+", qcde(name, "--help").stdout)) for name in ("export", "ask"))
    assert of_export - of_ask == {"--at"}  # a calibration has no family


def test_a_table_of_the_users_own_is_not_overwritten(run):
    run.mkdir()
    (run / "measurements.csv").write_text("a week of data")
    assert "measurements.csv, which no run there has written" in refused(run, "ask", EXAMPLE, "--out", run, "--force")


def test_a_bad_format_leaves_no_folder_and_costs_no_earlier_run(run):
    assert "--format" in refused(run, "ask", EXAMPLE, "--out", run, "--format", "wav")
    assert not run.exists()
    play_round(run)
    assert "--format" in refused(run, "ask", EXAMPLE, "--out", run, "--format", "wav", "--force")
    assert "--format" in refused(run, "ask", EXAMPLE, "--out", run, "--flip-q")
    assert ask(run, "--force")[0].parent.name == "round-001"
    assert not (run / "measurements.csv").exists()


def test_a_failed_write_leaves_the_costs_to_be_told_again(run):
    ask(run)
    (run / "result.json").mkdir()
    costs = costs_file(run, range(20))
    assert qcde("tell", run, costs).exit_code == 1
    (run / "result.json").rmdir()
    assert qcde_json("tell", run, costs)["measured"]["measurements"] == 20


def test_a_folder_that_is_busy_damaged_or_no_run_is_refused(run):
    play_round(run)
    with locked(run):
        assert "in use" in refused(run, "ask", EXAMPLE, "--out", run, exit_code=1)
    assert "not a run folder" in refused(run, "tell", run / "asked", costs_file(run, [1]))
    assert "qcde ask" in refused(run, "resume", run)
    (run / "checkpoint.npz").write_bytes(b"broken")
    assert "optimizer.start" in refused(run, "ask", EXAMPLE, "--out", run)
    (run / "checkpoint.npz").unlink()
    assert "optimizer.start" in refused(run, "ask", EXAMPLE, "--out", run)


def test_the_examples_script_measures_the_paths_that_ask_prints(run):
    paths = qcde("ask", EXAMPLE, "--out", run).stdout
    command = [sys.executable, device.__file__, "--seed", "0"]
    costs = subprocess.run(command, input=paths, capture_output=True, text=True, check=True).stdout.split()
    expected = [device.true_infidelity(samples_in(path)) for path in paths.splitlines()]
    assert list(map(float, costs)) == pytest.approx(expected, abs=0.07)
    assert "20 by round 1" in qcde("tell", run, costs_file(run, costs)).stdout
