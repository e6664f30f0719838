"""The default search leaves a wide false basin, and its ansatzes find what a physicist would."""

import numpy as np
import pytest

from qcde.search.local.stage import Allowance
from qcde.search.planner import Planner, Route
from qcde.search.reduced.distance import by_distance
from tests.search.searching import experiment, finished, qubit_file

TWO_BASINS = """max = 4, shape = "formula", free = { p = [-1, 1] }, \
formula = "2*exp(-(p-0.3)^2) + 3*exp(-((p+0.7)/0.0003)^2)" """


@pytest.mark.parametrize("seed", range(3))
def test_a_population_in_one_basin_does_not_end_a_search_with_goal_and_budget(tmp_path, seed):
    path = qubit_file(tmp_path, "u * X(q) / 2", TWO_BASINS, samples=2)
    progress = finished(experiment(path, {"goal": 1e-6, "max_evaluations": 20_000, "seed": seed})).progress
    assert progress.stop_reason in ("goal", "max_evaluations")


def test_the_ansatz_of_tones_finds_a_transition_far_from_the_frame(tmp_path):
    hamiltonian, target = "120 * n(q) + plus_hc(u/2 * adag(q))", 'initial = "0", final = "1"'
    problem = experiment(qubit_file(tmp_path, hamiltonian, "iq = true, max = 8", samples=200, target=target)).problem
    planner, route = Planner([problem], "fast", reduces=False), Route("ansatz", 0, 0)
    variant = [each.name for each in planner.ansatzes(route)].index("tones")
    (stage,) = planner.stages(route._replace(variant=variant))
    population = stage.begin(np.random.default_rng(1).uniform(-1, 1, (24, stage.ansatz.size)))
    stage.advance(population, Allowance(1000, 0, np.inf))
    i, q = stage.ansatz.samples(population.x)[np.argmin(population.cost)]
    assert population.cost.min() < 1e-2
    assert np.median(np.diff(np.unwrap(np.arctan2(q, i)))) * 200 == pytest.approx(-120, abs=3)


def test_a_flat_cost_gives_way_to_the_distance_that_is_still_to_go(tmp_path):
    """A spin 10 that is turned by θ has gone sin²(θ/2) of the way, and arrives with that to the power of 20."""
    (path := tmp_path / "spin.toml").write_text(
        'system = { levels = { s = 21 }, hamiltonian = "u * Jx(s)" }\ncontrols.u = { max = 1.5 }\n'
        'pulse = { duration = 1, samples = 10 }\ntarget = { initial = "0", final = { "20" = 1 } }'
    )
    (level,) = Planner([experiment(path).problem], "fast", reduces=False).models.levels
    assert by_distance(level).objective.scores(np.ones((1, 1, 10))).costs == pytest.approx(np.cos(0.5) ** 2, abs=1e-4)
