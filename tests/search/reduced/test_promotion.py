"""Searches that need reduced models or the ansatzes. QuTiP scores their pulses."""

import numpy as np
import pytest

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.pulses.limits.violations import violations
from qcde.search.parallel.pool import ThreadPool
from qcde.search.search import Search
from tests.search.searching import experiment, finished

BAND = {"robust__vary__offset": {"from": "-10 kHz", "to": "10 kHz", "points": 40}}
FIRST = {"prefer": "first", "max_evaluations": 60_000}


@pytest.mark.parametrize(
    ("name", "changes"),
    [("broadband-excitation", BAND), ("broadband-rotation", BAND), ("flux-cz-noisy", {}), ("cross-resonance-cnot", {})],
)
def test_a_problem_of_published_size_reaches_its_goal(name, changes):
    chosen = experiment(name, FIRST | ({"goal": 8e-3} if name == "broadband-rotation" else {}), **changes)
    problem, progress = chosen.problem, finished(chosen, workers=2).progress
    assert progress.stop_reason == "goal"
    assert QutipEvaluator(problem).score(progress.samples).infidelity <= chosen.optimizer.goal
    assert violations(problem.controls, problem.grid, progress.samples) == []


def test_workers_and_restoring_change_nothing_on_reduced_models():
    chosen, states = experiment("broadband-excitation", {"goal": 4e-3}, **BAND), []
    whole = finished(chosen, after_step=lambda search: states.append(search.save())).progress
    for state in (None, states[len(states) // 4], states[-3]):
        assert np.array_equal(finished(chosen, 2, state).progress.samples, whole.samples)


def test_a_goal_far_under_the_error_of_a_cheap_level_does_not_hold_the_search_there():
    """The blockaded model alone cannot get the chain under 0.1, however low its own cost falls."""
    chosen = experiment("rydberg-ghz", {"goal": 1e-10})
    with ThreadPool(2) as pool:
        search = Search(chosen.problem, chosen.optimizer, pool)
        while search.progress.evaluations < 3000 and not search.progress.infidelity < 0.05:
            search.step()
    assert search.progress.infidelity < 0.05
