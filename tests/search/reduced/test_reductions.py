"""Each cheaper model, against what it should be in closed form."""

import numpy as np
import pytest

import qcde
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.reduced.common_phase import with_common_phase
from qcde.search.reduced.fewer_members import Ensemble
from qcde.search.reduced.fewer_samples import coarser_grids, resampled, transferred
from qcde.search.reduced.fewer_states import fewer_states
from qcde.search.reduced.models import ReducedModels
from qcde.search.reduced.rotating_wave import without_carriers
from tests.search.searching import experiment, qubit_file

OFFSETS = "parameters.d = 0\nrobust.vary.d = {{ from = -{0}, to = {0}, points = {1} }}"


def cost(problem, samples):
    return Objective.of([problem], "exact").scores(np.array(samples, float)[None]).costs[0]


def test_a_resampled_pulse_has_the_means_of_the_curve_over_its_new_samples():
    def means(count):
        return -np.diff(np.cos(np.linspace(0, np.pi, count + 1))) * count / np.pi

    assert resampled(means(20)[None], 130)[0] == pytest.approx(means(130), abs=1e-3)
    assert resampled(means(130)[None], 26)[0] == pytest.approx(means(26), abs=1e-12)


def test_samples_are_joined_only_while_the_system_is_slow_beside_them(tmp_path):
    def counts(detuning):
        path = qubit_file(tmp_path, f"{detuning} * Z(q) + u * X(q)", "max = 4", samples=400)
        return [each.grid.samples for each in coarser_grids(experiment(path).problem)]

    assert counts(100) == []
    assert np.hypot(20, 4) / tuning.COARSE_ANGLE <= counts(20)[-1] <= 100


def test_a_thinned_ensemble_keeps_its_extremes_and_its_weight(tmp_path):
    problem = experiment(qubit_file(tmp_path, "d * Z(q) + u * X(q)", "max = 4", OFFSETS.format(10, 201))).problem
    ((picks, weights),) = Ensemble(problem).thinned()
    offsets = np.linspace(-10, 10, 201)
    assert (picks[0], picks[-1], weights.sum()) == (0, 200, pytest.approx(1))
    assert len(picks) < 25
    assert np.abs(offsets[:, None] - offsets[picks]).min(axis=1).max() <= tuning.MEMBER_DISTANCE


def test_a_resonant_carrier_becomes_the_rabi_problem(tmp_path):
    path = qubit_file(
        tmp_path, "2000 * n(q) + u * cos(2000 * t) * X(q)", "max = 6", target='initial = "0", final = "1"'
    )
    rotating = without_carriers(experiment(path).problem)[-1]
    for rabi in (1.0, np.pi, 5.0):
        assert cost(rotating, np.full((1, 10), rabi)) == pytest.approx(np.cos(rabi / 2) ** 2, abs=1e-6)


def test_a_blockaded_chain_keeps_the_fibonacci_number_of_its_states():
    assert fewer_states(experiment("rydberg-ghz").problem)[-1].dimension == 377


def test_guard_levels_go_whatever_the_weak_links_to_spectators_are():
    for frequency in ("5178.39 MHz", "5060 MHz"):
        problem = experiment("spectator-cnot", parameters__w3=frequency, parameters__w1="4970 MHz").problem
        assert fewer_states(problem)[-1].dimension == 2**4


def test_members_of_opposite_sign_cost_as_much_as_they_should(tmp_path):
    rest = "parameters.gain = 1\nrobust.vary.gain = [1, 1, 3]"
    problem = experiment(qubit_file(tmp_path, "gain * u * X(q) / 2", "max = 4", rest)).problem
    pulse = np.full((1, 10), np.pi)  # a rotation by 3π is minus that by π
    assert cost(problem, pulse) == pytest.approx(0, abs=1e-12)
    assert cost(with_common_phase(problem), pulse) == pytest.approx(2 / 3)


def test_noise_that_does_the_job_is_on_every_level():
    def decays(name):
        return [
            each.problem.has_decay for each in ReducedModels([experiment(name).problem], "fast", reduces=True).levels
        ]

    assert all(decays("qubit-reset"))
    assert decays("noisy-sx") == [False, True]


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize(
    "control", ["max = 2", "max = 2, iq = true, max_slew = 100", 'max = 2, shape = "spline", knots = 5']
)
def test_any_number_of_pulses_moves_to_a_finer_grid(tmp_path, control, count):
    """The search moves none at all when it leaves a level that has misled it."""
    hamiltonian = "plus_hc(u/2 * adag(q))"
    problems = [experiment(qubit_file(tmp_path, hamiltonian, control, samples=each)).problem for each in (10, 40)]
    coarse, fine = (PulseSpace(each.controls, each.grid) for each in problems)
    levels = np.linspace(0.2, 0.8, count)[:, None, None] * np.ones((len(coarse.controls[0].channels), 1))
    moved = transferred(coarse.encode(levels * np.ones(10)), coarse, fine)
    assert moved.shape == (count, fine.size)
    assert fine.decode(moved) == pytest.approx(levels * np.ones(40))


def test_an_observable_and_an_avoided_operator_follow_into_the_reduced_models():
    """A resonant π pulse in the laboratory's frame. The population of 1 rises as sin², and so has the mean ½."""
    problem = qcde.build(
        "200*n(q) - 30*proj(q,2) - 80*proj(q,3) + u*cos(200*t)*plus_hc(a(q))",
        levels={"q": 4},
        controls={"u": 1},
        duration=10,
        samples=4,
        target={"initial": "0", "final": {"maximize": "proj(q,1)"}},
        avoid=[{"operator": "proj(q,1)", "max_mean": 0.125}, {"operator": "proj(q,3)", "max_peak": 0.1}],
    ).problem
    (slow,) = without_carriers(problem)
    small = fewer_states(slow)[-1]
    objective = Objective.of([small], "exact")
    costs, violations = objective.scores(np.full((1, 1, 4), np.pi / 10))
    assert small.dimension == 2
    assert (costs[0], violations[0]) == pytest.approx((0, np.sqrt(0.5 / 0.125) - 1), abs=1e-4)
