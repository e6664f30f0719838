"""The examples of docs/examples.md say what they claim to."""

import numpy as np
import pytest
import qutip
from textbook import TEXTBOOKS, net_zero, two_squares

import qcde
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import load
from qcde.pulses.limits.violations import violations
from tests.paths import EXPERIMENTS, SINGLE_GATES, experiment_path


@pytest.mark.parametrize("name", TEXTBOOKS)
def test_an_example_with_a_textbook_pulse_has_a_goal(name):
    assert load(EXPERIMENTS / f"{name}.toml").optimizer.goal


@pytest.mark.parametrize("path", SINGLE_GATES, ids=lambda path: path.stem)
def test_no_example_warns_as_it_loads(path):
    assert not load(path).warnings


def test_the_cross_resonance_pair_has_the_zz_of_its_source():
    values = load(EXPERIMENTS / "cross-resonance-cnot.toml").document["parameters"]
    delta, first, second, j = (
        float(values[name].split()[0]) for name in ("delta", "alpha_control", "alpha_target", "j")
    )
    assert 2 * j**2 * (first + second) / ((delta + first) * (delta - second)) == pytest.approx(0.097, abs=5e-4)


def test_two_opposite_squares_keep_the_limits_of_the_net_zero_example():
    problem = load(EXPERIMENTS / "net-zero-cz.toml").problem
    assert violations(problem.controls, problem.grid, np.array(net_zero(problem.grid, 0.17, 12.6, 0.3))) == []


def test_the_rydberg_example_without_its_errors_has_the_known_two_pulse_gate():
    ideal = ["parameters.blockade=2 GHz", "parameters.lifetime=1 s", "pulse.samples=300"]
    ideal += [f"robust.vary.doppler{atom}=['0 rad/us']" for atom in (1, 2)]
    problem = load(EXPERIMENTS / "rydberg-cz-lossy.toml", ideal).problem
    # Each square is one full turn of the blockaded pair, whose Rabi frequency is √2 times one atom's.
    rabi, detuning = 4.6, 0.377371 * 4.6
    length = 1000 / np.sqrt(2 * rabi**2 + detuning**2)
    pulses = [two_squares(problem.grid, rabi, length, detuning, jump)[0] for jump in (3.90242, -3.90242)]
    scores = [QutipEvaluator(problem).score(np.array([each.real, each.imag])).infidelity for each in pulses]
    assert min(scores) < 1e-4


@pytest.mark.parametrize(("name", "xi"), [("operator", 1), ("rope-transfer", 0.5)])
def test_a_transfer_under_relaxation_comes_close_to_its_analytic_bound_and_stays_below(name, xi):
    result = qcde.optimize(load(experiment_path(name), {"optimizer.prefer": "first"}), seed=1, workers=1)
    assert result.goal_reached and not result.summary["warnings"]
    assert 0 < np.hypot(1, xi) - xi - result.efficiency < 6e-4


def test_the_spin_is_squeezed_below_the_variance_of_a_coherent_state():
    result = qcde.optimize(load(EXPERIMENTS / "spin-squeezing.toml", {"optimizer.prefer": "first"}), seed=1, workers=1)
    jx, jz, start = qutip.jmat(20, "x"), qutip.jmat(20, "z"), qutip.spin_coherent(20, np.pi / 2, 0)
    end = qutip.sesolve(result.hamiltonian(), start, result.solver_times, options=result.solver_options).final_state
    assert result.goal_reached
    assert qutip.expect(jz**2 - jx / 4, end) == pytest.approx(result.expectation, abs=1e-7)
    assert 40 * qutip.variance(jz, end) / qutip.expect(jx, end) ** 2 < 0.15  # Wineland's ξ², which starts at 1
