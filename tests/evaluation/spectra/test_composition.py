"""Spectra together with the other keys: the search's term against QuTiP's, and its derivatives against differences."""

from functools import cache

import numpy as np
import pytest

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.objective.infidelity import NoiseSpectra
from qcde.objective.objective import Objective
from tests.devices import device, random_pulses
from tests.evaluation.spectra.noisy import power_law
from tests.evaluation.spectra.random_noise import disagreement

TRANSMON = "d * n(q) + alpha * proj(q,2) + plus_hc(z/2 * adag(q))"
PAIR = "(d + cos(u)) * n(p) + alpha * proj(p,2) + 0.3 * plus_hc(adag(p) * a(q))"
PINK, SLOW = power_law(1e-4, 1, 1e-4, 30), {"rms": 0.02, "correlation_time": 1.5}
BUMP = {"rms": 0.03, "centre": 4, "width": 0.5}
ON_TRANSMON = [{"of": "d", **PINK}, {"of": "z", "relative": True, **SLOW}, {"of": "z_q", **BUMP}]
ON_PAIR = [{"of": "u", **PINK}, {"of": "u", "density": 0.01}, {"of": "alpha", "relative": True, "rms": 0.01}]
VARIED = {"vary": {"alpha": [-2.2, -1.7]}}
OVERLAPPING = [{"initial": "0", "final": "1"}, {"initial": [1, 1, 0], "final": "0"}]
LINE = b"time,response\n0.1,2\n0.3,5\n0.5,3\n"


def transmon(target=None, z=None, hamiltonian=TRANSMON, levels=None, noise=None, **tables):
    controls = {"z": {"iq": True, "max": 2, **(z or {})}}
    tables |= {"parameters": {"d": 0.2, "alpha": -2}, "noise": {"spectra": ON_TRANSMON, **(noise or {})}}
    return lambda: device(levels or {"q": 3}, hamiltonian, target or {"gate": "X"}, controls, 3, 5, **tables)


def pair(target, u=None, noise=None, **tables):
    tables |= {"parameters": {"d": 0.9, "alpha": -2}, "noise": {"spectra": ON_PAIR, **(noise or {})}}
    return lambda: device({"p": 3, "q": 2}, PAIR, target, {"u": {"max": 1.5, **(u or {})}}, 3, 5, **tables)


CASES = {
    "leakage": transmon(),
    "a low-pass line": transmon(z={"filter": {"lowpass": 9}}),
    "an impulse response": transmon(z={"filter": {"impulse": "line.csv"}}, files={"line.csv": LINE}),
    "a carrier": transmon(hamiltonian=TRANSMON.replace("z/2", "z/2 * exp(-3j*t)")),
    "an ensemble": transmon(robust=VARIED),
    "the worst member": transmon(robust=VARIED | {"score": "worst"}),
    "decay": transmon(noise={"t1": {"q": 20}, "t2": {"q": 15}}),
    "loss": transmon(noise={"loss": ["0.3 * proj(q,2)"]}),
    "a state": transmon({"initial": "0", "final": [1, 1, 0]}),
    "incoherent pairs that overlap": transmon({"pairs": OVERLAPPING, "coherent": False}),
    "a thermal mode": transmon(
        {"gate": "X", "on": ["q"], "others": {"m": {"thermal": 0.3}}},
        hamiltonian=TRANSMON + " + (1 + d) * n(m) + 0.4 * n(q) * plus_hc(a(m))",
        levels={"q": 3, "m": 3},
    ),
    "free Z rotations on dressed states": pair({"gate": "CZ", "basis": "dressed", "up_to": "local_z"}),
    "free local gates": pair({"gate": "CNOT", "up_to": "local_gates"}),
    "all at once": pair(
        {"gate": "CZ", "basis": "dressed", "up_to": "local_z"},
        {"filter": {"lowpass": 12}, "idle": 0},
        {"t1": {"p": 30}},
        robust=VARIED,
    ),
}
each_case = pytest.mark.parametrize("name", CASES)


@cache
def prepared(name):
    problem = CASES[name]().problem
    objective = Objective.of([problem], "exact")
    (term,) = (each for each in objective.terms if isinstance(each, NoiseSpectra))
    return problem, objective, term, random_pulses(problem, 2, seed=5)


@each_case
def test_the_search_and_the_replay_agree(name):
    problem, objective, term, pulses = prepared(name)
    replay = QutipEvaluator(problem).score(pulses[1])
    members = term.values(pulses)[1]
    own = members[np.argmax(replay.members)] if problem.score == "worst" else members @ objective.weights
    assert own == pytest.approx(sum(replay.spectra), rel=1e-5)
    assert objective.scores(pulses).costs[1] == pytest.approx(replay.infidelity, abs=1e-5 * own)


@each_case
def test_the_gradient_is_that_of_the_values(name):
    _, objective, term, pulses = prepared(name)
    step = 1e-5 * np.random.default_rng(0).normal(size=pulses.shape)
    change = (term.values(pulses + step) - term.values(pulses - step)) @ objective.weights / 2
    values, slopes = term.gradient(pulses, np.tile(objective.weights, (2, 1)))
    np.testing.assert_allclose(values, term.values(pulses), rtol=1e-12)
    np.testing.assert_allclose((slopes * step.reshape(2, -1)).sum(axis=1), change, rtol=1e-6)


@each_case
def test_the_least_squares_rows_have_the_exact_value_and_gradient(name):
    _, objective, term, pulses = prepared(name)
    weights = np.tile(objective.weights, (2, 1))
    values, slopes = term.gradient(pulses, weights)
    _, residual, jacobian, _ = term.linearize(pulses, weights)
    np.testing.assert_allclose((residual**2).sum(axis=1), values @ objective.weights, rtol=1e-9)
    np.testing.assert_allclose(2 * (residual[:, None] @ jacobian)[:, 0], slopes, atol=1e-9 * np.abs(slopes).max())


@pytest.mark.parametrize("seed", [1, 4, 12, 13, 18, 19, 25, 28, 33, 36])
def test_random_experiments(seed):
    assert disagreement(seed) < 5e-5
