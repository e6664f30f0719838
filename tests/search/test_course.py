"""Budgets, stop reasons, and that nothing but the seed decides the path."""

import io
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from qcde.search.local.normal_equations import damped_steps
from tests.paths import ROOT
from tests.search.searching import experiment, finished, qubit_file

UNREACHABLE = {"goal": 1e-12}
WAYS = [{}, {"method": "jde", "population": 40}, {"method": "rand/1/bin", "polish": False}]


def too_short(optimizer):
    return experiment("coarse-cnot", UNREACHABLE | optimizer, pulse__duration=1.4)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("budget", [1, 2, 7, 100, 3000])
def test_evaluations_never_pass_their_budget(way, budget):
    progress = finished(too_short(way | {"max_evaluations": budget})).progress
    assert (progress.stop_reason, np.isfinite(progress.infidelity)) == ("max_evaluations", True)
    assert budget - 260 < progress.evaluations <= budget


@pytest.mark.parametrize("way", WAYS)
def test_generations_end_on_their_budget(way):
    search = finished(too_short(way | {"max_generations": 6}))
    assert (search.progress.stop_reason, search.progress.generations) == ("max_generations", 6)
    infidelities = [row.infidelity for row in search.history]
    assert infidelities == sorted(infidelities, reverse=True)
    assert infidelities[-1] == search.progress.infidelity


def test_time_ends_a_search():
    assert finished(too_short({"max_time": 0.01})).progress.stop_reason == "max_time"


@pytest.mark.parametrize("way", WAYS)
def test_a_flat_cost_ends_without_the_goal(tmp_path, way):
    flat = experiment(qubit_file(tmp_path, "u * Z(q)", "max = 1"), way | {"goal": 1e-3, "max_time": 600})
    progress = finished(flat).progress
    assert (progress.stop_reason, progress.infidelity) == ("no_progress", pytest.approx(2 / 3))


@pytest.mark.parametrize("way", WAYS)
def test_workers_and_restoring_change_nothing(way):
    chosen, states = too_short(way | {"max_generations": 120 if way else 7}), []

    def keep(search):
        np.savez(file := io.BytesIO(), **search.save())
        states.append(file.getvalue())

    whole = finished(chosen, after_step=keep).progress
    for state in [None, *states[:: max(len(states) // 3, 1)]]:
        again = finished(chosen, 2, state and dict(np.load(io.BytesIO(state), allow_pickle=False))).progress
        assert np.array_equal(again.samples, whole.samples)
        assert (again.evaluations, again.infidelity) == (whole.evaluations, whole.infidelity)


def test_fresh_and_cached_kernels_give_the_same_pulse(tmp_path):
    script = (
        "from tests.search.searching import experiment, finished;"
        "print(finished(experiment('landau-zener', {'max_generations': 1})).progress.samples.tolist())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment) for _ in range(2)
    )
    assert list(tmp_path.rglob("*.nbc"))
    assert fresh == cached


def test_evolution_walks_the_same_path_on_either_evaluator():
    settings = {"method": "rand/1/bin", "polish": False, "population": 12, "max_generations": 8}
    fast, qutip = (finished(experiment("transmon-x", settings | {"evaluator": each})) for each in ("fast", "qutip"))
    assert np.array_equal(fast.progress.samples, qutip.progress.samples)


def test_a_start_is_refined_first():
    chosen = experiment("coarse-cnot")
    solved = finished(chosen).progress.samples
    warm = replace(chosen, optimizer=replace(chosen.optimizer, seed=5, start=solved * 0.999))
    progress = finished(warm).progress
    assert (progress.stop_reason, progress.generations) == ("goal", 0)
    assert progress.samples == pytest.approx(solved, abs=0.1)


@pytest.mark.parametrize("count", [1, 19])
@pytest.mark.parametrize(("rows", "unknowns"), [(1, 1), (3, 40), (13, 13), (30, 7)])
def test_a_damped_step_solves_its_least_squares(count, rows, unknowns):
    rng = np.random.default_rng(3)
    jacobian, residual = rng.normal(size=(count, rows, unknowns)), rng.normal(size=(count, rows))
    free, damping = (rng.random((count, unknowns)) < 0.8).astype(float), rng.uniform(0.01, 1, count)
    free[:, 0] = 1
    movable = jacobian[-1] * free[-1]
    root = np.sqrt(damping[-1] * np.sum(movable**2) / min(rows, unknowns))
    stacked = np.vstack([movable, root * np.eye(unknowns)]), np.append(-residual[-1], np.zeros(unknowns))
    assert damped_steps(jacobian, residual, free, damping)[-1] == pytest.approx(np.linalg.lstsq(*stacked)[0], abs=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 19])
def test_a_step_that_overflows_is_no_step(count):
    jacobian, residual = np.full((count, 1, 2), 1e-12, np.float32), np.full((count, 1), 1e30, np.float32)
    assert not damped_steps(jacobian, residual, np.ones((count, 2)), np.zeros(count)).any()


@pytest.mark.parametrize(("budget", "members"), [({}, 600_000 // 2000), ({"max_evaluations": 4000}, 4000 // 40)])
def test_a_long_pulse_gets_a_default_population_that_is_quick_to_save(tmp_path, budget, members):
    settings = {"method": "lshade", "polish": False, "max_generations": 1, **budget}
    search = finished(experiment(qubit_file(tmp_path, "u * X(q) + Z(q)", "max = 1", samples=2000), settings))
    assert search.progress.evaluations == 2 * members
