"""A control's gain, and several targets, each against the plain experiments that it stands for."""

import numpy as np
import pytest
import qutip

import qcde
from qcde.evaluation.inspection import fast_evaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.reference.traces import sampled_infidelity
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from tests.experiment.making import make, mistakes

SPIN = {
    "system": {"levels": {"s": 2}, "hamiltonian": "offset/2*Z(s) + plus_hc(rf/2*adag(s))"},
    "parameters": {"offset": 0},
    "controls": {"rf": {"iq": True, "max": 3}},
    "pulse": {"duration": 6, "samples": 12},
}
GATE = {"gate": "SX", "robust": {"vary": {"offset": [-0.2, 0, 0.3]}}}
KEEP = {"initial": "0", "final": "0", "robust": {"vary": {"offset": [2, 2.2]}}}
FREE = {"gate": "I", "up_to": "local_z", "robust": {"vary": {"offset": [-3, -3.1]}, "score": "worst"}}
SAMPLES = np.random.default_rng(0).uniform(-1, 1, (2, 12))


def alone(band, changes=()):
    target = {key: value for key, value in band.items() if key != "robust"}
    return QutipEvaluator(make(changes, SPIN | {"target": target, "robust": band["robust"]}).problem).score(SAMPLES)


@pytest.mark.parametrize(
    "robust",
    [
        {"vary": {"rf": {"gain": [0.9, 1.2]}}},
        {"vary": {"rf": {"gain": {"from": "90 %", "to": 1.2, "points": 2}}}},
        {"members": [{"parameters": {"rf": {"gain": each}}} for each in (0.9, 1.2)]},
    ],
)
def test_a_gain_scales_the_samples(robust):
    plain = {"target.gate": "X", "parameters.offset": 0.4}
    expected = [QutipEvaluator(make(plain, SPIN).problem).score(each * SAMPLES).infidelity for each in (0.9, 1.2)]
    experiment = make(plain | {"robust": robust}, SPIN)
    assert not experiment.warnings
    for evaluator in (QutipEvaluator, fast_evaluator):
        assert evaluator(experiment.problem).score(SAMPLES).members == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "changes",
    [{}, {"noise.t1.s": 40}, {"noise.spectra": [{"of": "offset", "rms": 0.01}]}, {"robust.vary.rf.gain": [0.9, 1.1]}],
)
def test_the_infidelity_is_the_weighted_mean_of_those_of_the_targets_alone(changes):
    problem = make({"targets": [GATE | {"weight": 2}, KEEP, FREE], **changes}, SPIN).problem
    each = [alone(band, changes).infidelity for band in (GATE, KEEP, FREE)]
    expected = np.average(each, weights=[2, 1, 1])
    score = QutipEvaluator(problem).score(SAMPLES)
    assert score.bands == pytest.approx(each, abs=1e-10)
    assert score.infidelity == pytest.approx(expected, abs=1e-10)
    assert Objective.of([problem], "exact").scores(SAMPLES[None]).costs[0] == pytest.approx(expected, abs=1e-8)


def test_weak_noise_that_is_sampled_adds_what_its_leading_order_says_for_a_gate_and_a_state():
    bands = [{"gate": "X", "up_to": "local_z"}, {"initial": "0", "final": "1", "weight": 3}]
    problem = make({"targets": bands, "noise.spectra": [{"of": "offset", "rms": 1e-3}]}, SPIN).problem
    pulse = np.array([[np.pi / 6] * 12, [0] * 12])
    score = QutipEvaluator(problem).score(pulse)
    assert score.bands[1] == pytest.approx((1e-3 / (np.pi / 6)) ** 2, rel=1e-3)
    assert sampled_infidelity(problem, pulse, score, 64).infidelity == pytest.approx(score.infidelity, rel=1e-3)


def test_the_gradient_and_the_rows_are_those_of_the_cost():
    bands = [GATE | {"weight": 2}, FREE | {"robust": KEEP["robust"]}, KEEP | {"robust": FREE["robust"]}]
    problem = make({"targets": bands}, SPIN).problem
    space = PulseSpace(problem.controls, problem.grid)
    x, way = np.random.default_rng(1).uniform(-0.3, 0.3, (2, 1, space.size))
    for chosen in (problem, problem.with_members(range(5))):
        objective = Objective.of([chosen], "exact")
        ahead, behind = objective.penalized(space.smooth(np.vstack([x + 1e-6 * way, x - 1e-6 * way])))
        gradient = objective.gradient(space, x, objective.weights[None]).gradient[0]
        assert gradient @ way[0] == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)
    rows = objective.linearize(space, x, objective.weights[None])
    assert 2 * rows.curvature[0] * rows.residual[0] @ rows.jacobian[0] == pytest.approx(gradient, abs=1e-8)


def test_qutip_alone_can_search_for_targets_of_different_kinds():
    bands = [{"gate": "X"}, {"initial": "0", "final": "1"}]
    optimizer = {"evaluator": "qutip", "goal": 1e-6, "seed": 1, "prefer": "first"}
    experiment = make({"targets": bands, "optimizer": optimizer, "pulse.samples": 1}, SPIN)
    assert qcde.optimize(experiment, workers=1).goal_reached


def test_from_python_a_search_meets_all_targets(tmp_path):
    ground = qutip.basis(2, 0)
    experiment = qcde.build(
        [[qutip.sigmaz() / 2, "offset"], [qutip.sigmax() / 2, "rf_i"], [qutip.sigmay() / 2, "rf_q"]],
        parameters={"offset": 0},
        controls=SPIN["controls"],
        duration=12,
        samples=24,
        targets=[GATE | {"gate": qutip.gates.sqrtnot()}, KEEP | {"initial": ground, "final": ground}, FREE],
        robust={"vary": {"rf": {"gain": [0.99, 1.01]}}},
        optimizer={"goal": 1e-4, "seed": 1, "max_time": 120},
    )
    assert [each["kind"] for each in qcde.check(experiment)["targets"]] == ["gate", "transfer", "gate"]
    result = qcde.optimize(experiment, out=tmp_path / "run")
    assert result.goal_reached
    assert result.record.replay_agrees
    assert qcde.open_run(tmp_path / "run").infidelity == pytest.approx(np.mean(result.record.targets))
    assert [each["target"] for each in result.record.members] == [0] * 6 + [1] * 4 + [2] * 4


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"target.gate": "X"}, "target", "cannot go with [[targets]]"),
        ({"targets": GATE}, "targets", "two brackets"),
        ({"targets": []}, "targets", "one or more"),
        ({"targets": [GATE, {"gate": "CZ"}]}, "targets[1].gate", "must be 2×2"),
        ({"targets": [GATE, {"initial": "0"}]}, "targets[1].final", "is missing"),
        ({"targets": [GATE, {}]}, "targets[1]", "needs exactly one of"),
        ({"targets.0.robust.score": "best"}, "targets[0].robust.score", "worst"),
        ({"targets": [GATE | {"weight": 0}]}, "targets[0].weight", "must lie between"),
        ({"targets": [{"gate": "X", "robust": {"vary": {"ofset": [1]}}}]}, "targets[0].robust.vary.ofset", "offset"),
        ({"targets": [GATE], "robust.vary.offset": [0, 1]}, "targets[0].robust", "and so does [robust]"),
        ({"avoid": [{"operator": "n(s)", "max_mean": 0.9}]}, "avoid", "as many initial states"),
        ({"robust.vary.rf": [0.9, 1]}, "robust.vary.rf", "write rf.gain"),
        ({"robust.vary.fr.gain": [0.9, 1]}, "robust.vary.fr", "is not a control"),
        ({"robust.vary.rf.gain": ["1 MHz"]}, "robust.vary.rf.gain", "no unit"),
    ],
)
def test_mistakes(changes, key, words):
    (mistake,) = mistakes(make, changes, SPIN | {"targets": [GATE, KEEP]})
    assert mistake.key == key
    assert words in mistake.message
