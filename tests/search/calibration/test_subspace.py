"""Calibration along the model's sensitive directions, against devices whose true infidelity is known."""

import numpy as np
import pytest
from scipy.linalg import expm

import qcde
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.pulses.limits.violations import violations
from qcde.search.calibration.quadratic import Quadratic
from tests.paths import EXPERIMENTS

KNOWN = EXPERIMENTS.parent / "tests" / "known"
X, Y, Z, ONE = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1]), np.eye(2)
CNOT = np.eye(4)[[0, 1, 3, 2]]
WRONG_TRANSMON = "-0.008*alpha*n(q) + 1.03*alpha/2 * n(q) * (n(q) - 1) + plus_hc(1.05*drive/2 * adag(q))"


def started(name, overrides=None):
    return qcde.load(EXPERIMENTS / f"{name}.toml", {"optimizer.start": str(KNOWN / f"{name}.csv"), **(overrides or {})})


def wrong_ising(pulses):
    """The infidelity of a CNOT on spins whose coupling is 5% off and whose gains are 3% off, without qcde."""
    drives = np.array([1.03 * np.kron(X, ONE), 0.97 * np.kron(Y, ONE), 0.97 * np.kron(ONE, X), 1.03 * np.kron(ONE, Y)])
    energies, states = np.linalg.eigh(1.05 * np.kron(Z, Z) / 2 + np.einsum("bcn,cij->nbij", pulses, drives) / 2)
    evolution = np.eye(4)
    for step in (states * np.exp(-0.05j * energies)[..., None, :]) @ states.conj().mT:
        evolution = step @ evolution
    return np.maximum(1 - (4 + abs(np.einsum("ij,bij->b", CNOT, evolution)) ** 2) / 20, 0)


def tuned(experiment, measure, rounds, seed=0):
    calibration = qcde.Calibration(experiment, seed=seed)
    for _ in range(rounds):
        calibration.tell(measure(calibration.ask()))
    return calibration.result()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_cnot_of_160_numbers_is_tuned_within_600_measurements(seed):
    rng = np.random.default_rng(seed)
    experiment = started("ising-cnot")
    result = tuned(experiment, lambda pulses: rng.binomial(1000, wrong_ising(pulses)) / 1000, 30, seed)
    measured, (before, after) = result.summary["measured"], wrong_ising([experiment.optimizer.start, result.samples])
    assert measured["directions"] == 4**2 - 1
    assert after < 5e-4 < 2e-3 < before
    assert abs(measured["estimated_cost"] - after) < 3 * measured["uncertainty"] < 1e-3


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e6, -5e7)])
def test_without_noise_the_error_falls_steeply_in_any_unit_of_cost(scale, offset):
    result = tuned(
        started("ising-cnot", {"optimizer.goal": 0}), lambda pulses: offset + scale * wrong_ising(pulses), 10
    )
    assert wrong_ising([result.samples]) < 1e-6


def test_glitches_and_failures_do_not_lead_the_estimate_astray():
    rng = np.random.default_rng(0)
    device = FastEvaluator(started("transmon-x", {"system.hamiltonian": WRONG_TRANSMON}).problem)

    def measure(pulses):
        costs = rng.binomial(1000, device.infidelities(pulses)) / 1000
        costs[rng.choice(len(pulses), 3, replace=False)] = rng.choice([-1, 50]), np.nan, np.nan
        return costs

    assert device.infidelities(tuned(started("transmon-x"), measure, 15).samples[None]) < 1e-3


@pytest.mark.parametrize("cost", [0.0, 0.5, np.nan])
def test_costs_that_say_nothing_leave_the_start_where_it_is(cost):
    experiment = started("transmon-x")
    result = tuned(experiment, lambda pulses: [0.5 if np.isnan(cost) else cost, *[cost] * 19], 3)
    assert result.samples == pytest.approx(experiment.optimizer.start, abs=1e-3)


def test_every_pulse_keeps_the_limits_that_the_start_presses_on(tmp_path):
    file, bits = EXPERIMENTS.parent / "tests" / "conventions" / "limits.toml", {"controls.drive.bits": 10}
    qcde.optimize(qcde.load(file, {"optimizer.goal": 1e-4} | bits), out=tmp_path, seed=0, workers=1, report=False)
    experiment = qcde.load(file, {"optimizer.start": str(tmp_path / "pulses.csv")} | bits)
    device, asked = FastEvaluator(qcde.load(file, {"system.hamiltonian": WRONG_TRANSMON}).problem), []

    def measure(pulses):
        asked.extend(pulses)
        return device.infidelities(pulses)

    result = tuned(experiment, measure, 6)
    for pulse in asked:
        assert violations(experiment.problem.controls, experiment.problem.grid, pulse) == []
    for i, q in [*asked[1::25], result.samples]:
        assert qcde.verify(experiment, {"drive": i + 1j * q}).violations == []
    before, after = device.infidelities(np.array([experiment.optimizer.start, result.samples]))
    assert after < before / 5


def test_a_folder_takes_the_same_course_as_memory_and_spends_its_budget_exactly(tmp_path):
    experiment = started("ising-cnot", {"optimizer.population": 7, "optimizer.max_evaluations": 24})
    in_memory, sizes = qcde.Calibration(experiment, seed=3), []
    while len(pulses := in_memory.ask()):
        in_folder = qcde.Calibration(experiment, out=tmp_path / "run", seed=3)
        assert np.array_equal(in_folder.ask(), pulses)
        sizes.append(len(pulses))
        for calibration in (in_memory, in_folder):
            calibration.tell(wrong_ising(pulses))
    assert sizes == [7, 7, 7, 3]
    assert in_folder.result().summary["measured"] == in_memory.result().summary["measured"]
    assert in_folder.result().summary["measured"]["first_reading"] == pytest.approx(
        wrong_ising([experiment.optimizer.start])[0]
    )


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"optimizer.spread": 0.01}, "optimizer.spread asks for evolution"),
        ({"optimizer.method": "jde"}, "optimizer.method asks for evolution"),
        ({"optimizer.evaluator": "qutip"}, "rules out the compiled Jacobian"),
        ({"target.gate": "SWAP"}, "far from the target in the model"),
    ],
)
def test_where_the_directions_do_not_suit_it_evolves_and_says_why(overrides, reason):
    with pytest.warns(UserWarning, match=reason):
        result = tuned(started("ising-cnot", overrides), wrong_ising, 1)
    assert result.summary["measured"]["directions"] is None


def test_a_model_with_decay_gives_the_directions_of_its_closed_twin():
    # Three for the qubit, and two complex amplitudes that leak.
    assert tuned(started("noisy-sx"), lambda pulses: np.arange(20), 1).summary["measured"]["directions"] == 7


def test_the_standard_error_of_the_bowl_covers_the_truth_as_often_as_it_claims():
    rng, errors = np.random.default_rng(0), []
    for _ in range(100):
        bottom, twist = rng.normal(0, 0.2, 4), rng.normal(0, 0.1, (4, 4))
        root, offsets = expm(twist), rng.normal(size=(60, 4))
        offsets /= np.linalg.norm(offsets, axis=1, keepdims=True)
        offsets = np.vstack([np.zeros((14, 4)), offsets, -offsets])
        costs = (((offsets - bottom) @ root) ** 2).sum(axis=1) + rng.normal(0, 0.2, len(offsets))
        bowl = Quadratic(offsets, costs, np.eye(4), offsets[0])
        cost, uncertainty = bowl.predict(step := bowl.step(1.5))
        errors.append(abs(cost - (((step - bottom) @ root) ** 2).sum()) / uncertainty)
    assert 0.55 < np.mean(np.less(errors, 1)) < 0.8
    assert np.mean(np.less(errors, 2)) > 0.89
