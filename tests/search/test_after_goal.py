"""The pulse that is returned is smooth, and holds with more levels."""

import numpy as np
import pytest

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.objective.roughness import roughness
from tests.search.searching import experiment, finished, qubit_file

TIMES = np.arange(1, 41) / 41
CUT = """
system = { levels = { c = 4 }, hamiltonian = "30 * n(c) * (n(c) - 1) + plus_hc(u/2 * adag(c))" }
controls.u = { iq = true, max = 40 }
pulse = { duration = 0.5, samples = 40 }
target = { initial = "0", final = "3" }
"""


def replayed(chosen, samples):
    return QutipEvaluator(chosen.problem).score(samples).infidelity


@pytest.mark.parametrize(("prefer", "shape"), [("smooth", TIMES * (1 - TIMES)), ("weak", np.ones(40))])
def test_the_smoothest_pi_pulse_is_a_parabola_and_the_weakest_is_flat(tmp_path, prefer, shape):
    chosen = experiment(qubit_file(tmp_path, "u * X(q) / 2", "max = 10", samples=40), {"goal": 1e-8, "prefer": prefer})
    progress = finished(chosen).progress
    assert (progress.stop_reason, replayed(chosen, progress.samples) <= 1e-8) == ("goal", True)
    assert np.abs(progress.samples[0]) == pytest.approx(np.pi * shape / shape.mean(), rel=0.03, abs=0.05)


@pytest.mark.parametrize(("name", "most"), [("transmon-x", 0.14), ("guarded-cnot", 0.04), ("coupler-cz", 0.09)])
def test_the_default_pulse_is_smooth(name, most):
    chosen = experiment(name)
    samples = finished(chosen).progress.samples
    assert replayed(chosen, samples) <= chosen.optimizer.goal
    assert roughness(chosen.problem.controls, samples) <= most
    if name == "transmon-x":
        assert replayed(experiment(name, system__levels__q=7), samples) <= 2 * chosen.optimizer.goal
    if name == "coupler-cz":
        wider = {f"controls__{each}__filter__gaussian": "0.525 ns" for each in ("zc", "z2")}
        assert replayed(experiment(name, **wider), samples) < 1e-4


def test_a_start_from_noise_leaves_the_pulse_of_a_molecule_weak():
    """Tones on the four carbons need a small share of the field, and white noise at full field has a roughness of 1."""
    chosen = experiment("crotonic-cnot")
    progress = finished(chosen, workers=2).progress
    assert progress.stop_reason == "goal"
    assert roughness(chosen.problem.controls, progress.samples) <= 0.07


def test_a_pulse_into_the_top_level_holds_with_more(tmp_path):
    (path := tmp_path / "cut.toml").write_text(CUT)
    chosen, larger = experiment(path, {"goal": 1e-4}), experiment(path, system__levels__c=12)
    leaning = finished(experiment(path, {"goal": 1e-4}, system__exact=["c"])).progress.samples
    samples = finished(chosen).progress.samples
    assert replayed(larger, leaning) > 1e-3
    assert max(replayed(chosen, samples), replayed(larger, samples) / 2) <= 1e-4


def test_with_no_goal_a_smoother_pulse_costs_one_percent_at_most(tmp_path):
    path = qubit_file(tmp_path, "u * X(q) / 2", "max = 3", samples=40)
    least = 2 / 3 * np.cos(3 / 2) ** 2
    assert least <= finished(experiment(path)).progress.infidelity + 1e-14 <= 1.0101 * least


@pytest.mark.parametrize("spare", [20, 40, 100])
def test_smoothing_stays_within_the_budget_and_keeps_the_goal(spare):
    budget = finished(experiment("transmon-x", {"prefer": "first"})).progress.evaluations + spare
    progress = finished(experiment("transmon-x", {"max_evaluations": budget})).progress
    assert (progress.stop_reason, progress.evaluations <= budget, progress.infidelity <= 1e-8) == ("goal", True, True)


def test_a_search_that_is_restored_while_it_smooths_ends_with_the_same_pulse():
    chosen, states = experiment("transmon-x"), []
    whole = finished(chosen, after_step=lambda search: search.progress.finishing and states.append(search.save()))
    assert len(states) > 3
    for state in states[:: len(states) // 4]:
        assert np.array_equal(finished(chosen, 2, state).progress.samples, whole.progress.samples)
