"""Searches under `max_rms`, bands and `[[avoid]]`."""

import json

import numpy as np
import pytest

from qcde.objective.objective import Objective
from qcde.pulses.limits.violations import violations
from qcde.pulses.space import PulseSpace
from qcde.runs.assessment import limit_usage
from tests.commands import qcde
from tests.search.searching import experiment, finished, qubit_file
from tests.search.test_goals import replayed


def keeps_all(chosen, samples):
    usages = limit_usage(chosen.problem, samples)
    return len(usages) > 0 and all(each["value"] <= each["limit"] for each in usages)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"controls__drive__bits": 11, "controls__drive__max_slew": "15 MHz/ns"},
        {"controls__drive__shape": "spline", "controls__drive__max_rms": "24 MHz"},
        {"avoid": [{"operator": "proj(q,2)", "max_mean": 3.4e-3}]},
    ],
    ids=["as written", "bits", "spline", "tight"],
)
def test_the_goal_is_reached_with_every_limit_kept(keys):
    chosen = experiment("limits", **keys)
    infidelity, progress = replayed(chosen)
    assert infidelity <= chosen.optimizer.goal
    assert keeps_all(chosen, progress.samples)


def test_a_search_that_is_cut_short_keeps_rms_and_bands():
    chosen = experiment("limits", {"method": "rand/1/bin", "polish": False, "max_evaluations": 150}, avoid=[])
    assert keeps_all(chosen, replayed(chosen)[1].samples)


def test_the_best_pulse_under_an_rms_is_flat(tmp_path):
    """An rms of 2 turns by at most 2 radians, which is π − 2 short of X."""
    chosen = experiment(qubit_file(tmp_path, "u/2 * X(q)", "max = 10, max_rms = 2"), {"max_evaluations": 600})
    infidelity, progress = replayed(chosen)
    assert infidelity == pytest.approx(2 / 3 * np.cos(1) ** 2, rel=2e-3)
    assert keeps_all(chosen, progress.samples)


@pytest.mark.parametrize(("evaluator", "budget"), [("fast", 300), ("qutip", 30)])
def test_the_best_pulse_under_an_avoid_is_the_strongest_that_keeps_it(tmp_path, evaluator, budget):
    """A constant turn by 2 radians has a mean population of (1 − sin(2)/2)/2."""
    rest = f'avoid = [{{ operator = "n(q)", max_mean = {(1 - np.sin(2) / 2) / 2} }}]'
    path = qubit_file(tmp_path, "u/2 * X(q)", "max = 3", rest, samples=1, target='initial = "0", final = "1"')
    chosen = experiment(path, {"max_evaluations": budget, "evaluator": evaluator})
    infidelity, progress = replayed(chosen)
    assert infidelity == pytest.approx(np.cos(1) ** 2, rel=1e-2)  # the search stays up to 0.4% inside the limit
    assert keeps_all(chosen, progress.samples)


def test_the_rows_of_the_constraints_give_the_gradient_of_the_penalized_cost():
    problem = experiment("limits", controls__drive__bandwidth="200 MHz").problem
    objective, space = Objective.of([problem], "exact"), PulseSpace(problem.controls, problem.grid)
    x, move = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 1, space.size))
    assert len(violations(problem.controls, problem.grid, space.smooth(x)[0])) == 3
    above, below = (objective.penalized(space.smooth(x + sign * 1e-6 * move))[0] for sign in (1, -1))
    gradient, local = objective.gradient(space, x, np.ones((1, 1))), objective.linearize(space, x, np.ones((1, 1)))
    by_rows = 2 * local.curvature * local.residual @ local.jacobian[0]
    assert [np.vdot(gradient.gradient, move), np.vdot(by_rows, move)] == pytest.approx([(above - below) / 2e-6] * 2)


def test_a_resumed_search_ends_where_an_unbroken_one_does():
    chosen, saved = experiment("limits"), []
    whole = finished(chosen, after_step=lambda search: saved.append(search.save()))
    assert np.array_equal(finished(chosen, saved=saved[len(saved) // 2]).progress.samples, whole.progress.samples)


@pytest.mark.parametrize("goal", ["", "goal = 0.9,"])
def test_a_broken_avoid_is_told_and_exits_with_3(tmp_path, goal):
    """One of a gate's two initial states is always in level 1."""
    rest = f'avoid = [{{ operator = "n(q)", max_mean = 0.4 }}]\noptimizer = {{ {goal} max_evaluations = 60 }}'
    path, run = qubit_file(tmp_path, "u/2 * X(q)", "max = 4", rest), tmp_path / "run"
    outcome = qcde("optimize", path, "--out", run, "--workers", 1)
    assert outcome.exit_code == 3
    assert "mean of n(q): 0.5, which breaks its limit of 0.4" in outcome.stdout
    assert json.loads((run / "result.json").read_text())["goal_reached"] is (False if goal else None)
    assert "The pulse breaks avoid[0].max_mean." in (run / "report.html").read_text(encoding="utf-8")
    verified = qcde("verify", path, run / "pulses.csv", "--no-budget")
    assert verified.exit_code == 3
    assert "avoid[0].max_mean: the operator's mean over the pulse is 0.5, above 0.4" in verified.stdout
