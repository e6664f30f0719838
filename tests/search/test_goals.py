"""What a search reaches, by QuTiP's replay."""

import json

import numpy as np
import pytest

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document
from qcde.pulses.limits.violations import violations
from tests.paths import EXPERIMENTS, KNOWN
from tests.search.searching import experiment, finished, qubit_file

KNOWN_NAMES = json.loads((KNOWN / "expected.json").read_text())
PROBLEMS = [name for name in KNOWN_NAMES if (EXPERIMENTS / f"{name}.toml").exists()]


def replayed(chosen):
    progress, problem = finished(chosen).progress, chosen.problem
    infidelity = QutipEvaluator(problem).score(progress.samples).infidelity
    assert progress.infidelity == pytest.approx(infidelity, abs=1e-9)
    assert violations(problem.controls, problem.grid, progress.samples) == []
    return infidelity, progress


@pytest.mark.parametrize("name", PROBLEMS)
def test_defaults_reach_the_goal(name):
    chosen = experiment(name)
    infidelity, progress = replayed(chosen)
    assert progress.stop_reason == "goal"
    assert infidelity <= chosen.optimizer.goal


@pytest.mark.parametrize("name", ["transmon-x", "ising-cnot", "strong-drive-x"])
def test_a_goal_near_rounding_is_reached(name):
    assert replayed(experiment(name, {"goal": 1e-11}))[0] <= 1e-11


def test_an_optimum_on_the_bound_is_found_and_kept(tmp_path):
    """The most that u ≤ 2 can turn is 2 radians, which is π − 2 short of X."""
    infidelity, progress = replayed(experiment(qubit_file(tmp_path, "u/2 * X(q)", "max = 2")))
    assert infidelity == pytest.approx(2 / 3 * np.cos(1) ** 2, abs=1e-9)
    assert progress.stop_reason == "no_progress"


@pytest.mark.parametrize("shape", ["piecewise", "spline", "fourier"])
def test_each_control_keeps_its_own_bounds_where_the_optimum_lies_on_them(shape):
    """Together they turn by at most 0.5 + 1.5 radians, each on the bound that the other does not have."""
    document = {
        "system": {"levels": {"q": 2}, "hamiltonian": "(u - v)/2 * X(q)"},
        "controls": {"u": {"min": -0.1, "max": 0.5, "shape": shape}, "v": {"min": -1.5, "max": 0.2}},
        "pulse": {"duration": 1, "samples": 12},
        "target": {"gate": "X"},
        "optimizer": {"seed": 1, "max_generations": 4},
    }
    infidelity, progress = replayed(from_document(document, "bounds", {}))
    u, v = progress.samples
    assert -0.1 <= u.min() <= u.max() <= 0.5
    assert -1.5 <= v.min() <= v.max() <= 0.2
    assert infidelity == pytest.approx(2 / 3 * np.cos(1) ** 2, abs=1e-9)


@pytest.mark.parametrize(
    ("score", "combined", "tolerance", "optimizer"),
    [
        ("worst", np.max, 5e-3, {"prefer": "first"}),  # with no goal, a smoother pulse may be 1% worse
        ("mean", np.mean, 1e-5, {"prefer": "first"}),
        ("mean", np.mean, 1.01e-2, {}),
    ],
)
def test_an_ensemble_is_balanced(tmp_path, score, combined, tolerance, optimizer):
    """A pulse of area A costs (2/3)·cos²(gain·A/2)."""
    gains = [1, 1.01, 1.02, 1.2]
    ensemble = f'parameters.gain = 1\nrobust = {{ score = "{score}", vary.gain = {gains} }}'
    path = qubit_file(tmp_path, "gain * u/2 * X(q)", "min = 0, max = 4", ensemble)
    infidelity, _ = replayed(experiment(path, optimizer))
    costs = 2 / 3 * np.cos(np.outer(np.linspace(0, 4, 400_001), gains) / 2) ** 2
    assert infidelity == pytest.approx(combined(costs, axis=1).min(), rel=tolerance)


def test_the_search_wins_back_most_of_what_rounding_costs():
    coarse = experiment("transmon-x", {"max_generations": 2}, controls__drive__bits=6)
    bit, smooth = 150 / 31, finished(experiment("transmon-x")).progress.samples
    rounded = FastEvaluator(coarse.problem).score(np.round(smooth / bit) * bit).infidelity
    assert replayed(coarse)[0] < rounded / 10


@pytest.mark.parametrize("limit", [{}, {"max_slew": "80 MHz/ns"}])
def test_eight_bits_are_enough_for_a_goal_far_under_the_cost_of_rounding(limit):
    """Rounding alone costs about 1e-5."""
    keys = {f"controls__drive__{key}": value for key, value in {"bits": 8, **limit}.items()}
    assert replayed(experiment("transmon-x", {"goal": 1e-7, "max_generations": 8}, **keys))[0] <= 1e-7


def test_strong_noise_is_searched_by_its_own_gradient():
    chosen = experiment("qubit-reset")
    assert replayed(chosen)[0] <= chosen.optimizer.goal


@pytest.mark.parametrize("rest", ["", "noise.t1.q = 1e4"])
def test_qutip_drives_a_whole_search_by_itself(tmp_path, monkeypatch, rest):
    monkeypatch.setattr(FastEvaluator, "__init__", None)
    path = qubit_file(tmp_path, "0.3 * Z(q) + plus_hc(u/2 * adag(q))", "iq = true, max = 6", rest, samples=2)
    goal = 1e-4 if rest else 1e-10
    assert replayed(experiment(path, {"evaluator": "qutip", "goal": goal}))[0] <= goal


@pytest.mark.parametrize("method", ["rand/1/bin", "best/2/exp", "jde", "lshade", "lsrtde", "sussade"])
def test_each_method_is_finished_by_refinement(method):
    infidelity, progress = replayed(experiment("transmon-x", {"method": method, "population": 20}))
    assert infidelity <= 1e-8
    assert progress.generations >= 10


def test_evolution_alone_solves_three_free_numbers():
    chosen = experiment("rydberg-cz-formula", {"polish": False, "method": "lsrtde", "max_evaluations": 6000})
    assert replayed(chosen)[0] <= 2e-5
