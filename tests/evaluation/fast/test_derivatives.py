"""The compiled derivatives, against differences of the cost."""

import numpy as np
import pytest

from qcde.evaluation.fast.jacobian import Jacobian
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import load
from qcde.physics.corrections.nearest import ensemble_weights
from qcde.pulses.space import PulseSpace
from tests.paths import experiment_path

CLOSED = [
    "transmon-x",
    "transmon-ccz",
    "landau-zener",
    "rydberg-cz-formula",
    "filtered-cz",
    "strong-drive-x",
    "dressed",
    "impulse",
    "local-gates",
    "lowpass",
    "members",
    "pairs",
    "roles",
    "circuits",
    "curves",
    "states",
]
OPEN = ["thermal", "noisy-sx", "loss", "qubit-reset"]


def prepared(name, pulses, overrides=()):
    problem = load(experiment_path(name), overrides).problem
    space = PulseSpace(problem.controls, problem.grid)
    x = np.random.default_rng(1).uniform(-0.4, 0.4, (pulses, space.size))
    return FastEvaluator(problem, 1e-7), space.smooth(x), np.tile(ensemble_weights(problem), (pulses, 1))


def direction_at(samples):
    return np.random.default_rng(2).normal(size=samples.shape) * np.abs(samples).max(axis=(0, 2))[:, None]


@pytest.mark.parametrize("name", CLOSED + OPEN)
def test_the_adjoint_gradient_is_the_slope_of_the_cost(name):
    evaluator, x, member_weights = prepared(name, 3)
    gradient = evaluator.gradient
    direction = direction_at(x)
    above, below = (gradient(x + step * direction, member_weights).infidelities for step in (1e-6, -1e-6))
    slopes = np.vecdot(above - below, member_weights) / 2e-6
    assert np.vecdot(gradient(x, member_weights).gradient, direction.reshape(len(x), -1)) == pytest.approx(
        slopes, rel=1e-5, abs=1e-7
    )


def test_the_gradient_holds_under_strong_decay_and_long_steps():
    harsh = {"noise.t1.q": "0.05 ns", "noise.t2.q": "0.1 ns", "parameters.alpha": "-90 GHz"}
    evaluator, x, member_weights = prepared("noisy-sx", 1, harsh)
    direction = direction_at(x)
    reference = QutipEvaluator(evaluator.system.problem)
    above, below = (reference.infidelities(x + step * direction) for step in (1e-4, -1e-4))
    slope = np.vecdot(evaluator.gradient(x, member_weights).gradient, direction.reshape(len(x), -1))
    assert slope == pytest.approx((above - below) / 2e-4, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("pulses", [1, 3, 17])
@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-3)])
@pytest.mark.parametrize("name", CLOSED)
def test_the_jacobian_gives_the_same_gradient(name, precision, tolerance, pulses):
    """Few pulses share the lanes by stretches of time, and many take one each."""
    evaluator, x, member_weights = prepared(name, pulses)
    slope, model = (
        evaluator.gradient(x, member_weights),
        Jacobian(evaluator.simulator, precision)(x, member_weights),
    )
    gradient = 2 * model.curvature[:, None] * (model.residual[:, None] @ model.jacobian)[:, 0]
    assert model.infidelities == pytest.approx(slope.infidelities, abs=tolerance)
    assert gradient == pytest.approx(slope.gradient, abs=tolerance * np.abs(slope.gradient).max())


def test_at_a_gate_the_jacobian_gives_the_curvature(tmp_path):
    """A π pulse is X. Its area off by ε costs (2/3)·sin²(ε/2), and so ε²/6."""
    path = tmp_path / "x.toml"
    path.write_text(
        'system = { levels = { q = 2 }, hamiltonian = "u/2 * X(q)" }\ncontrols.u.max = 4\n'
        'pulse = { duration = 1, samples = 5 }\ntarget.gate = "X"\n'
    )
    problem = load(path).problem
    model = Jacobian(FastEvaluator(problem).simulator)(np.full((1, 1, 5), np.pi), np.ones((1, 1)))
    assert np.abs(model.residual).max() < 1e-12
    assert np.sum((model.jacobian[0] @ np.ones(5)) ** 2) == pytest.approx(1 / 6)
