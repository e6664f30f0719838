"""`target.repeat`, and the warning about a line that still rings."""

import numpy as np
import pytest

import qcde
from qcde.evaluation.fast.jacobian import Jacobian
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.rescoring import Rescorer
from qcde.experiment.loading import load
from qcde.physics.corrections.nearest import ensemble_weights
from tests.export.cases import experiment
from tests.paths import EXPERIMENTS
from tests.player import Device, Line, Track, gate_infidelity

PHASE = """
[system]
levels = { q = 2 }
hamiltonian = "flux * n(q)"
[controls]
flux = { max = "60 MHz", filter = { lowpass = "20 MHz" } }
[pulse]
duration = "10 ns"
samples = 4
padding = "0.7 ns"
[target]
gate = "Z"
"""
DRIVEN = {
    "system.hamiltonian": "(flux - flux^2/bend) * n(q) + plus_hc(gain*drive/2 * adag(q))",
    "parameters": {"bend": "90 MHz", "gain": 1.0},
    "controls.flux.idle": "5 MHz",
    "controls.drive": {"iq": True, "max": "40 MHz", "filter": {"gaussian": "1 ns"}},
    "target": {"gate": "H", "up_to": "local_z", "repeat": 3},
}


def phase_errors(level, plays):
    """Behind a low-pass, the phase of each play is an integral of exponentials."""
    rate = 2 * np.pi * 0.02
    period = 11.4

    def area(time):
        time = max(time, 0)
        return time + np.expm1(-rate * time) / rate

    ends = [area(10.7 + k * period) - area(0.7 + k * period) for k in range(plays)]
    return 2 / 3 * np.cos(np.pi * 1e-3 * level * np.array(ends)) ** 2


def test_each_play_has_what_the_earlier_ones_left():
    verdict = qcde.verify(experiment(PHASE, {"target.repeat": 5}), {"flux": [50.0] * 4})
    assert [member["infidelity"] for member in verdict.members] == pytest.approx(phase_errors(50, 5), abs=1e-9)
    assert [member["play"] for member in verdict.members] == [1, 2, 3, 4, 5]
    assert verdict.infidelity == pytest.approx(phase_errors(50, 5).mean(), abs=1e-9)
    assert not verdict.warnings


def test_a_line_that_still_rings_draws_a_warning_with_the_size_of_the_error():
    quick = {"controls.flux.max": "200 MHz"}
    (warning,) = qcde.verify(experiment(PHASE, quick), {"flux": [105.0] * 4}).warnings
    errors = phase_errors(105, 10)
    assert errors[0] < 1e-3
    assert f"the second gate has an infidelity of {errors[1]:.2g} and the tenth {errors[9]:.2g}" in warning
    assert not qcde.verify(experiment(PHASE, quick | {"pulse.padding": "80 ns"}), {"flux": [50.0] * 4}).warnings


def test_the_example_scores_as_its_train_does_on_an_independent_player():
    train = load(EXPERIMENTS / "cz-train.toml", {"target.repeat": 3, "pulse.duration": "8 ns"})
    samples = np.array([[0, 0.6, 1.0, 1.0, 1.0, 1.0, 0.3, 0]])
    score = QutipEvaluator(train.problem).score(samples)
    device = Device({"q1": 3, "q2": 3})
    n1, n2 = map(device.n, device.levels)
    hop = 0.015 * device.adag("q1") @ device.adag("q2").T
    device.hamiltonian = 0.7 * n1 - 0.125 * (n1 @ n1 - n1 + n2 @ n2 - n2) + hop + hop.T
    times, response = np.loadtxt(EXPERIMENTS / "cz-train-line.csv", delimiter=",", skiprows=2).T
    device.lines["flux"] = Line(n1, lambda u: -0.45 * u**2, lambda t: np.interp(t, times, response / response[-1], 0))
    before, after = (
        np.kron(*(np.exp([-0.5j * x, 0.5j * x]) for x in score.corrections[side].values()))
        for side in ("before", "after")
    )
    inside = device.computational()
    track = Track(0.0)
    for play, claimed in enumerate(score.members):
        track.plays.append((12 * play + 2 + np.arange(9.0), samples[0]))
        gate = device.play({"flux": track}, 12 * play + 12, np.eye(9)[:, inside], 0.05, start=12 * play)[inside]
        assert gate_infidelity(after[:, None] * gate * before, np.diag([1, 1, 1, -1])) == pytest.approx(
            claimed, abs=2e-6
        )


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"robust.vary.gain": [0.9, 1.1]},
        {"noise.t1.q": "200 ns"},
        {"noise.spectra": [{"of": "flux", "rms": "1 MHz", "correlation_time": "20 ns"}]},
    ],
    ids=["plain", "ensemble", "decay", "spectrum"],
)
def test_the_evaluators_agree_on_a_train(more):
    problem = experiment(PHASE, DRIVEN | more).problem
    samples = np.random.default_rng(1).uniform(-25, 25, (3, 4))
    replay = QutipEvaluator(problem).score(samples)
    assert np.ptp(replay.members[:3]) > 1e-4
    assert Rescorer(1e-8, fast=True).score(problem, samples).members == pytest.approx(replay.members, abs=1e-6)


@pytest.mark.parametrize("changes", [{"target.repeat": 3}, DRIVEN], ids=["linear", "not linear"])
def test_the_gradient_and_the_jacobian_are_the_slope_of_qutips_score(changes):
    problem = experiment(PHASE, changes).problem
    random = np.random.default_rng(1)
    samples, direction = random.uniform(-25, 25, (2, 1, 2 * len(problem.controls) - 1, 4))
    weights = ensemble_weights(problem)[None]
    above, below = (QutipEvaluator(problem).infidelities(samples + step * direction) for step in (1e-4, -1e-4))
    evaluator = FastEvaluator(problem, 1e-8)
    gradient = evaluator.gradient(samples, weights).gradient
    assert gradient @ direction.ravel() == pytest.approx((above - below) / 2e-4, rel=1e-4)
    rows = Jacobian(evaluator.simulator, np.float64)(samples, weights)
    assert 2 * rows.curvature * (rows.residual[:, None] @ rows.jacobian)[:, 0] == pytest.approx(gradient, abs=1e-7)


def test_a_search_finds_a_pulse_that_holds_in_a_train():
    changes = {"target.repeat": 4, "controls.flux.max": "400 MHz", "optimizer": {"goal": 1e-8, "max_time": 20}}
    result = qcde.optimize(experiment(PHASE, changes), seed=1, workers=1, report=False)
    assert result.goal_reached
    assert not qcde.verify(
        experiment(PHASE, changes | {"target.repeat": 1, "optimizer.goal": 1e-6}), result.pulses
    ).warnings


def test_a_limit_along_the_pulse_holds_in_a_train():
    changes = DRIVEN | {"avoid": [{"operator": "n(q)", "max_final": 0.3}]}
    changes["target"] = {"initial": "0", "final": "1", "repeat": 2}
    changes["optimizer"] = {"max_evaluations": 1500}
    result = qcde.optimize(experiment(PHASE, changes), seed=1, workers=1, report=False)
    assert all(0.699 < member["infidelity"] < 0.75 for member in result.summary["members"])


def test_without_a_filter_all_plays_are_alike():
    assert len(experiment(PHASE, {"controls.flux": {"max": "1 MHz"}, "target.repeat": 9}).problem.members) == 1


@pytest.mark.parametrize("repeat", [0, 2.5, 101, "six"])
def test_a_bad_count_is_refused(repeat):
    with pytest.raises(qcde.InputError, match=r"target.repeat: "):
        experiment(PHASE, {"target.repeat": repeat})
