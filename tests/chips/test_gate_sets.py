"""The run of a chip, through the commands and from Python."""

import json
import math
import shutil

import numpy as np
import pytest
import qutip

import qcde as package
from qcde.diagnostics.chips import decay
from qcde.workflows.chips import running
from tests.chips.small import CHIP, write_chip
from tests.commands import qcde, qcde_json

QUICKLY = ("--workers", 1, "--no-report", "--seed", 1)


def by_name(table):
    return {row["name"]: row for row in table["gates"]}


def test_each_gate_has_a_folder_that_stands_alone(finished, tmp_path):
    table = json.loads((finished.folder / "gates.json").read_text())
    assert [(row["name"], row["on"], row["goal_reached"], row["searched"]) for row in table["gates"]] == [
        (f"sx_q{k}", [f"q{k}"], True, True) for k in range(3)
    ]
    moved = shutil.copytree(finished.folder / "sx_q1", tmp_path / "elsewhere")
    assert qcde_json("verify", moved, "--no-budget")["infidelity"] == table["gates"][1]["infidelity"]
    assert package.open_run(finished.folder).summary == table


def test_a_frame_is_the_mean_over_the_neighbours_and_a_pair_has_its_zz(finished):
    assert finished.frames == pytest.approx({"q0": 5000.01e6, "q1": 5099.99e6, "q2": 4899.98e6}, abs=0.01)
    assert [pair["zz"] for pair in finished.summary["pairs"]] == pytest.approx([20e3, -40e3])
    # The spectator q1 lacks its other neighbour in this patch, and the gate adds nothing to its idling.
    corrections = finished["sx_q0"].corrections
    assert corrections["before"]["q1"] + corrections["after"]["q1"] == pytest.approx(0, abs=1e-6)


def test_with_noise_is_that_of_the_master_equation(finished, monkeypatch):
    result = finished["sx_q1"]
    tables = finished.chip.gate_tables("sx_q1", noise=True)
    exact = package.verify(finished.chip.experiment("sx_q1", noise=True), result.pulses).infidelity
    assert finished.gates[1]["with_noise"] == pytest.approx(exact, rel=1e-9)
    monkeypatch.setattr(decay, "MOST_STATES_EXACTLY", 0)
    assert decay.errors_of(result, tables, {}).with_noise == pytest.approx(exact, rel=2e-3)


def test_the_error_of_an_idle_pair():
    angle = 0.3
    idling = qutip.Qobj(np.diag(np.exp(-1j * angle / 4 * np.array([1, -1, -1, 1]))))
    assert decay.idle_error(angle) == pytest.approx(1 - qutip.average_gate_fidelity(idling))


def test_the_cores_give_the_same_pulses_and_a_failed_gate_stops_no_other(finished, chip, tmp_path):
    out = tmp_path / "run"
    qcde("optimize", chip, "--out", out, *QUICKLY, "--set", "optimizer.max_evaluations=1")
    shutil.rmtree(out / "sx_q1")
    (out / "sx_q1").write_text("in the way")
    for name in ("sx_q0", "sx_q2"):
        shutil.rmtree(out / name)
    outcome = qcde("resume", out, "--workers", 2, "--no-report", "--set", "optimizer.max_evaluations=100000")
    assert outcome.exit_code == 1 and "sx_q1 failed" in outcome.stderr
    assert [row["status"] for row in package.open_run(out).gates] == ["done", "failed", "done"]
    np.testing.assert_array_equal(package.open_run(out)["sx_q2"].samples, finished["sx_q2"].samples)
    (out / "sx_q1").unlink()
    written = (out / "sx_q0" / "result.json").stat().st_mtime_ns
    assert package.resume(out, workers=1, report=False).goal_reached
    assert (out / "sx_q0" / "result.json").stat().st_mtime_ns == written


def test_a_missed_goal_exits_with_3_and_a_resume_may_change_only_goals_and_budgets(chip, tmp_path):
    out = tmp_path / "run"
    starved = ("--set", "gates.sx.optimizer.max_evaluations=1")
    outcome = qcde("optimize", chip, "--out", out, "--only", "*_q[01]", *QUICKLY, *starved)
    assert outcome.exit_code == 3 and "2 missed the goal" in outcome.stdout
    assert qcde("resume", out, "--set", "parameters.f_q0=5 GHz").exit_code == 2
    table = qcde_json("resume", out, "--workers", 1, "--no-report", "--set", "gates.sx.optimizer.max_evaluations=9999")
    assert {name: row["goal_reached"] for name, row in by_name(table).items()} == {"sx_q0": True, "sx_q1": True}
    assert qcde("optimize", chip, "--only", "cx*").exit_code == 2


def test_after_a_drift_only_the_gates_that_it_hurt_are_searched(finished, chip, tmp_path):
    drift = ("--set", "parameters.gain_q0=1.02")
    verdicts = qcde("verify", chip, finished.folder, *drift, "--json")
    assert verdicts.exit_code == 3
    assert [row["goal_reached"] for row in json.loads(verdicts.stdout)["gates"]] == [False, True, True]

    out = tmp_path / "again"
    rows = by_name(qcde_json("optimize", chip, "--start", finished.folder, "--out", out, *QUICKLY, *drift))
    assert [(row["searched"], row["goal_reached"]) for row in rows.values()] == [
        (True, True),
        (False, True),
        (False, True),
    ]
    for name, row in by_name(finished.summary).items():
        is_same = (out / name / "pulses.csv").read_bytes() == (finished.folder / name / "pulses.csv").read_bytes()
        assert is_same == (name != "sx_q0")
        assert rows[name]["with_noise"] == pytest.approx(row["with_noise"], rel=0.05)
    np.testing.assert_allclose(package.open_run(out)["sx_q0"].samples, finished["sx_q0"].samples, atol=1.0)


def test_a_shorter_lifetime_changes_with_noise_and_no_pulse(finished, chip):
    again = package.optimize(package.load(chip, {"parameters.T2_q0": "5 us"}), start=finished.folder, workers=1)
    ratios = [new["with_noise"] / old["with_noise"] for new, old in zip(again.gates, finished.gates, strict=True)]
    assert not any(row["searched"] for row in again.gates) and again["sx_q0"].folder is None
    assert min(ratios[:2]) > 2 and ratios[2] == 1


def test_ask_and_tell_on_a_gates_folder_give_the_set_its_pulse(run, tmp_path):
    asked = qcde_json("ask", run / "sx_q0", "--set", "optimizer.goal=0")["pulses"]
    areas = [np.loadtxt(path, delimiter=",", skiprows=1)[:, 2].sum() for path in asked]
    (tmp_path / "costs").write_text("\n".join(str((area - 1.1 * areas[0]) ** 2) for area in areas))
    assert qcde("tell", run / "sx_q0", tmp_path / "costs").exit_code == 0
    gates = package.open_run(run)
    assert [row["calibrated"] for row in gates.gates] == [True, False, False]
    np.testing.assert_array_equal(gates["sx_q0"].samples, package.open_run(run / "sx_q0" / "calibration").samples)

    package.optimize(write_chip(tmp_path), out=run, force=True, seed=2, only="sx_q0", workers=1, report=False)
    assert not package.open_run(run).gates[0]["calibrated"]


def test_check_lists_the_patches(chip):
    facts = qcde_json("check", chip)
    assert [list(gate["patch"]) for gate in facts["gates"]] == [["q0", "q1"], ["q0", "q1", "q2"], ["q1", "q2"]]
    assert "20 ns of drive_q1, on q0, q1 and q2 (8 states)" in qcde("check", chip).stdout


def test_a_collision_is_named(tmp_path):
    text = CHIP.replace("zz*n(c)*n(d)", "zz*plus_hc(adag(c)*a(d))")
    qubits = "q,f [MHz],gain,T1 [us],T2 [us]\nq0,5000,1,100,50\nq1,5012,1,80,60\n"
    path = write_chip(tmp_path, text, qubits, "c,d,zz [MHz]\nq0,q1,3\n")
    starved = ("--set", "optimizer.max_evaluations=200")
    outcome = qcde("optimize", path, "--only", "sx_q0", "--out", tmp_path / "run", *QUICKLY, *starved)
    said = " ".join(outcome.stdout.split())
    assert outcome.exit_code == 3 and "A collision of frequencies" in said and "q1 from" in said
    assert f"{math.hypot(12, 6):.3g} MHz off resonance" in said


def test_the_views_of_a_notebook(finished):
    assert "sx_q2" in finished.chip._repr_html_()
    page = finished._repr_html_()
    assert "Every gate reaches its goal" in page and "ZZ of idle pairs" in page and "<img" in page
    assert "Three &lt;qubits&gt;" in package.check(finished.chip)._repr_html_()


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
def test_the_gates_of_a_set_share_its_default_time_and_report_their_progress(chip, monkeypatch):
    monkeypatch.setattr(running, "SHARED_SECONDS", 1e-9)
    monkeypatch.setattr(running, "LEAST_SECONDS", 1e-9)
    seen = []
    hopeless = package.load(chip, {"pulse.duration": "2 ns"})
    gates = package.optimize(hopeless, only="sx_q0", seed=1, workers=1, progress=lambda *now: seen.append(now))
    assert gates["sx_q0"].stop_reason == "max_time" and not gates.goal_reached
    assert seen[-1][1] == pytest.approx(gates["sx_q0"].infidelity)
