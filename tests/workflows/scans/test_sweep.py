import csv
import math
import shutil
import signal

import pytest

import qcde as package
from qcde.runs.json_files import format_rows
from qcde.runs.sweep_plan import plan_for
from qcde.search.parallel.pool import ThreadPool
from qcde.workflows.scans.sweep import begin_sweep, checked_points
from qcde.workflows.watcher import Watcher
from tests.commands import contents, qcde, qcde_json, sets
from tests.qubit import write_square_pulse

QUICK = ("--out", "scan", "--no-report", *sets("optimizer.max_generations=2"))


@pytest.fixture
def scan(tmp_path):
    return tmp_path / "scan"


def table(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


def best_infidelity(nanoseconds, megahertz):
    turn = min(2 * math.pi * megahertz * nanoseconds / 1000, math.pi)
    return 2 / 3 * math.cos(turn / 2) ** 2


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,true", [1, 2.5, True]),
        ("-300 MHz,2π × 25 MHz", ["-300 MHz", "2π × 25 MHz"]),
        ('"0,12",\'a,b\',"c\\",d"', ["0,12", "a,b", 'c",d']),
        ('[1, [2, 3]],{ from = 1, to = "2,]" }', [[1, [2, 3]], {"from": 1, "to": "2,]"}]),
        ("FSIM(pi/2, 0),op(q,0,1)", ["FSIM(pi/2, 0)", "op(q,0,1)"]),
        ("Ising's,a=b", ["Ising's", "a=b"]),
    ],
)
def test_values_are_split_at_the_commas_outside_brackets_and_quotes(text, values):
    assert plan_for([f"some.key={text}"]).over == {"some.key": values}


def test_a_grid_gives_a_run_a_point_with_the_infidelities_of_theory(qubit, scan):
    over = ("--over", "pulse.duration=4 ns,8 ns", "--over", "controls.drive.max=50 MHz,0.1 GHz")
    outcome, rows = qcde("sweep", qubit, *over, *QUICK), table(scan)
    assert outcome.exit_code == 3
    assert [(row["pulse.duration"], row["controls.drive.max"]) for row in rows] == [
        (duration, bound) for duration in ("4 ns", "8 ns") for bound in ("50 MHz", "0.1 GHz")
    ]
    expected = [best_infidelity(duration, bound) for duration in (4, 8) for bound in (50, 100)]
    assert [float(row["infidelity"]) for row in rows] == pytest.approx(expected, abs=1e-6)
    assert [row["status"] for row in rows] == ["missed", "missed", "missed", "done"]
    assert len({row["seed"] for row in rows}) == 1
    assert package.open_run(scan / rows[1]["folder"]).infidelity == float(rows[1]["infidelity"])
    assert (scan / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_swept_seed_gives_the_pulse_of_optimize(qubit, scan):
    rows = package.sweep(qubit, {"optimizer.seed": range(2)}, out=scan, report=False)
    pulses = [package.open_run(scan / row["folder"]).samples.tolist() for row in rows]
    assert pulses[0] != pulses[1] == package.optimize(qubit, seed=1).samples.tolist()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--over", "pulse.duration=20 ns,-1 ns"], ["--over pulse.duration", "-1 ns"]),
        (["--over", "pulse.duraton=20 ns"], ["--over", '"duration"']),
        (["--over", "system.levels.q=2,3"], ["system.hamiltonian", "at the point system.levels.q=3"]),
        (["--over", "pulse.samples=4,,5"], ["empty"]),
        (["--over", "pulse.samples"], ["KEY=V1,V2"]),
        (["--over", "pulse.samples=[4,5"], ["bracket"]),
        (["--over", "pulse.samples=4", "--over", "pulse.samples=5"], ["swept already"]),
        (["--over", "optimizer.seed=1,2", "--seed", "3"], ["--seed"]),
        ([f"--over={key}={'1,' * 100}1" for key in ("pulse.samples", "optimizer.seed")], ["10,201 points"]),
    ],
)
def test_one_bad_point_stops_the_sweep_before_anything_is_written(qubit, tmp_path, arguments, words):
    outcome = qcde("sweep", qubit, *arguments)
    assert outcome.exit_code == 2 and all(word in outcome.stderr for word in words), outcome.stderr
    assert list(tmp_path.iterdir()) == [qubit]


def test_ctrl_c_and_a_failed_point_leave_only_what_is_missing_to_resume(qubit, scan, monkeypatch):
    def interrupt(_, text):
        if text.startswith("1 of 3 points"):
            signal.raise_signal(signal.SIGINT)

    plan = plan_for(["pulse.samples=2,3,4"])
    with monkeypatch.context() as patch:
        patch.setattr("qcde.workflows.batch.status.report_progress", interrupt)
        begin_sweep(plan, checked_points(qubit, (), plan, 1), scan, ThreadPool(1), Watcher(), report=False)
    assert [row["status"] for row in table(scan)] == ["done", "waiting", "waiting"]
    first = contents(scan / "point-001")

    (scan / "point-002").write_text("in the way")
    outcome = qcde("resume", scan, "--no-report")
    assert outcome.exit_code == 1 and "point-002" in table(scan)[1]["error"]
    assert [row["status"] for row in table(scan)] == ["done", "failed", "done"]

    (scan / "point-002").unlink()
    assert [row["status"] for row in qcde_json("resume", scan, "--no-report")["points"]] == ["done"] * 3
    assert package.open_run(scan / "point-002").samples.shape == (1, 3)
    assert contents(scan / "point-001") == first


def test_resume_gives_every_point_a_larger_budget_and_refuses_other_changes(qubit, scan):
    starved = package.load(qubit, ["optimizer.max_evaluations=1"])
    rows = package.sweep(starved, {"pulse.samples": [2, 3]}, out=scan, seed=1, report=False)
    assert [row["status"] for row in rows] == ["missed"] * 2
    for refused in ("pulse.samples=4", "target.gate=Y"):
        outcome = qcde("resume", scan, *sets(refused))
        assert outcome.exit_code == 2 and refused.partition("=")[0] in outcome.stderr
    rows = package.resume_sweep(scan, {"optimizer.max_evaluations": 10_000}, report=False)
    assert [row["status"] for row in rows] == ["done"] * 2


def test_swept_files_travel_with_the_folder(qubit, scan, tmp_path):
    starts = [write_square_pulse(tmp_path / f"{name}.csv", sign * 25) for name, sign in (("up", 1), ("down", -1))]
    qcde_json("sweep", qubit, "--over", "optimizer.start=up.csv,down.csv", *QUICK, *sets("optimizer.prefer=first"))
    for path in (*starts, qubit, scan / "point-002" / "result.json", scan / "point-002" / "checkpoint.npz"):
        path.unlink()
    moved = shutil.move(scan, tmp_path / "moved")
    qcde_json("resume", moved, "--no-report")
    assert package.open_run(moved / "point-002").samples == pytest.approx(-25)


def test_force_replaces_a_sweep_and_never_a_file_of_the_users(qubit, scan):
    scan.mkdir()
    (scan / "sweep.csv").write_text("mine")
    assert qcde("sweep", qubit, "--over", "pulse.samples=2", *QUICK, "--force").exit_code == 2
    (scan / "sweep.csv").rename(scan / "point-notes.txt")
    qcde_json("sweep", qubit, "--over", "pulse.samples=2,3", *QUICK)
    assert qcde("sweep", qubit, "--over", "pulse.samples=4", *QUICK).exit_code == 2
    qcde_json("sweep", qubit, "--over", "pulse.samples=4", *QUICK, "--force")
    assert sorted(path.name for path in scan.glob("point-*")) == ["point-001", "point-notes.txt"]


def test_text_stays_text_in_the_table():
    cells = ["=1+1", "-A1+B1", "@SUM(A1)", "-300 MHz", "-0.1 rad/ns", 'a,"b"\n\x1b', -2.5]
    _, row = csv.reader(format_rows([{str(index): cell for index, cell in enumerate(cells)}]).splitlines())
    assert row == ["'=1+1", "'-A1+B1", "'@SUM(A1)", "-300 MHz", "-0.1 rad/ns", 'a,"b" \\x1b', "-2.5"]
