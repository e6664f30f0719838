import csv
import json
import math
import re
import signal

import pytest

import qcde as package
from qcde.search.duration.durations import Durations
from qcde.search.duration.shortening import Try, shorten
from qcde.search.parallel.pool import ThreadPool
from qcde.workflows.scans.shortest import shortest_in_folder
from qcde.workflows.watcher import Watcher
from tests.commands import qcde, qcde_json, sets
from tests.paths import EXPERIMENTS
from tests.qubit import QUBIT, write_qubit

# At 50 MHz a half turn takes 10 ns. A turn short by δ has the infidelity ⅔·sin²(δ/2).
HALF_TURN = 10.0
BRIEF = "optimizer.max_generations=2"


def found(path, *overrides):
    result = package.shortest(package.load(path, [BRIEF, *overrides]), seed=1, workers=1)
    assert result.goal_reached
    return result.summary["duration"]


@pytest.mark.parametrize("start", ["20 ns", "9.9 ns", "0.7 ns"])
def test_it_finds_the_speed_limit_from_above_and_from_below(qubit, start):
    assert HALF_TURN * (1 - 1e-5) <= found(qubit, f"pulse.duration={start}") <= HALF_TURN * 1.001


def test_a_looser_goal_allows_the_shorter_pulse_that_theory_gives(qubit):
    limit = HALF_TURN * (1 - 2 * math.asin(math.sqrt(1.5 * 0.01)) / math.pi)
    assert limit <= found(qubit, "optimizer.goal=0.01") <= limit * 1.001


def test_a_filter_and_its_padding_keep_the_area_and_so_the_limit(qubit):
    duration = found(qubit, 'controls.drive.filter={gaussian="1 ns"}', "optimizer.goal=1e-8")
    assert duration == pytest.approx(HALF_TURN, rel=1.1e-3)


def test_a_formula_is_squeezed_too(qubit):
    """A half sine has 2/π of a square pulse's area; ten midpoints give 1/(10·sin(π/20))."""
    shape = ["shape=formula", "formula=A*sin(pi*t/T)", 'free={A=["0 MHz","50 MHz"]}']
    duration = found(qubit, *(f"controls.drive.{key}" for key in shape))
    assert duration == pytest.approx(HALF_TURN * 10 * math.sin(math.pi / 20), rel=1.1e-3)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["pulse.duration=24 ns"], 13 / 1.25),
        (["pulse.duration=1.6 ns"], 13 / 1.25),
        (["pulse.duration=24 ns", "controls.drive.zero_ends=true"], 15 / 1.25),
        (["pulse.duration=24 ns", "controls.drive.symmetry=even", "controls.drive.segments=6"], 18 / 1.25),
    ],
)
def test_with_a_sample_rate_it_moves_by_the_sample_counts_that_are_allowed(qubit, overrides, expected):
    assert found(qubit, "pulse.sample_rate=1.25 GS/s", *overrides) == pytest.approx(expected, rel=1e-12)


def test_under_decoherence_it_looks_downward_too(qubit):
    """Relaxation costs about T/(3·T1), which passes the goal at some 15 ns."""
    duration = found(qubit, 'noise.t1={q="5 us"}', "optimizer.goal=1e-3", "pulse.duration=25 ns")
    assert 9.7 < duration < HALF_TURN


def test_landau_zener_gives_an_ordinary_run_at_the_bang_off_bang_time(tmp_path):
    run = tmp_path / "run"
    arguments = (EXPERIMENTS / "landau-zener.toml", "--out", run, "--seed", 1, *sets("pulse.duration=3"))
    outcome = qcde("shortest", *arguments)
    summary = json.loads((run / "result.json").read_text())
    assert outcome.exit_code == 0 and "shortest found" in outcome.stdout
    assert 1.33 <= summary["duration"] == summary["shortest"]["found"] <= 1.345
    assert summary["shortest"]["failed_at"] > 0.999 * summary["duration"]
    assert qcde_json("verify", run / "experiment.toml", run / "pulses.csv")["infidelity"] <= 1e-8
    tries = list(csv.DictReader((run / "shortest.csv").read_text().splitlines()))
    assert min(float(row["duration"]) for row in tries if row["goal_reached"] == "true") == summary["duration"]
    assert (run / "shortest.png").read_bytes().startswith(b"\x89PNG") and (run / "report.html").exists()
    resumed = qcde_json("resume", run, "--no-report")
    assert (resumed["infidelity"], resumed["shortest"]) == (summary["infidelity"], summary["shortest"])


def test_no_duration_found_is_exit_3_with_the_closest_pulse(qubit, tmp_path):
    outcome = qcde("shortest", qubit, "--out", "run", "--no-report", *sets(BRIEF, "target.gate=Z"))
    assert outcome.exit_code == 3 and "none found" in outcome.stdout
    result = package.open_run(tmp_path / "run")
    assert result.summary["shortest"]["found"] is None
    assert result.infidelity == pytest.approx(2 / 3)


def test_a_missing_goal_is_refused_by_name(qubit, tmp_path):
    aimless = write_qubit(tmp_path, text=QUBIT.replace("goal = 1e-10", ""))
    outcome = qcde("shortest", aimless)
    assert outcome.exit_code == 2 and "optimizer.goal" in outcome.stderr
    assert list(tmp_path.iterdir()) == [aimless]


def test_the_users_budget_holds_for_every_try(qubit):
    result = package.shortest(package.load(qubit, ["optimizer.max_evaluations=150"]), seed=1)
    assert max(each["evaluations"] for each in result.summary["shortest"]["tries"]) <= 150


def test_ctrl_c_keeps_the_shortest_so_far_and_the_run_can_go_on(qubit, tmp_path, monkeypatch):
    def interrupt(_, text):
        if (trying := re.search(r"shortest so far .*, trying ([\d.]+)", text)) and float(trying[1]) < 15:
            signal.raise_signal(signal.SIGINT)

    run = tmp_path / "run"
    with monkeypatch.context() as patch:
        patch.setattr("qcde.workflows.scans.shortest.report_progress", interrupt)
        result = shortest_in_folder(package.load(qubit), run, ThreadPool(1), Watcher(), report=False)
    assert result.stop_reason == "interrupted" and result.goal_reached
    assert 11 < package.open_run(run).summary["duration"] < 20
    assert found(run / "experiment.toml", f"optimizer.start={run / 'pulses.csv'}") <= HALF_TURN * 1.001


def shortest_by_rule(qubit, succeeds):
    made = []

    def attempt(duration, effort, origin):
        made.append(Try(duration, effort, 0.5, succeeds(duration, effort, made), 1, 0.0, None))
        return made[-1]

    shorten(Durations(package.load(qubit)), attempt)
    return min(each.duration for each in made if each.reached)


def test_unlucky_searches_do_not_settle_the_bound(qubit):
    def every_third(duration, effort, made):
        return duration >= 7 and len(made) % 3 == 0

    assert 7 <= shortest_by_rule(qubit, every_third) <= 7.007


def test_it_crosses_a_gap_to_a_shorter_window(qubit):
    assert 7 <= shortest_by_rule(qubit, lambda duration, *_: duration >= 19 or 7 <= duration <= 10) <= 7.007
