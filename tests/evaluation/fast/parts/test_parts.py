"""A device that falls apart, against the same device on its whole space and against closed forms."""

import numpy as np
import pytest

from qcde.evaluation.fast.parts.scoring import PartsEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from tests.devices import held, known_pulse, random_pulses
from tests.evaluation.chains import CHAINS, LIGHT_SHIFT, chain


def assert_exact_gradient(evaluator, problem):
    pulse, direction = random_pulses(problem, 2)
    weights = np.random.default_rng(0).random((1, len(problem.members)))

    def cost(samples):
        return np.vdot(evaluator.gradient(samples[None], weights).infidelities, weights)

    slope = (cost(pulse + 1e-5 * direction) - cost(pulse - 1e-5 * direction)) / 2e-5
    assert abs(slope) > 1e-4
    assert evaluator.gradient(pulse[None], weights).gradient[0] @ direction.ravel() == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize("name", CHAINS)
def test_both_evaluators_agree_with_the_whole_space_and_the_gradient_is_exact(name):
    problem = CHAINS[name]().problem
    assert problem.has_parts
    (pulse,) = random_pulses(problem, 1)
    whole, fast = QutipEvaluator(problem.whole()).score(pulse), PartsEvaluator(problem)
    for score in (QutipEvaluator(problem).score(pulse), fast.score(pulse)):
        assert score.members == pytest.approx(whole.members, abs=1e-9)
        assert score.leakage == pytest.approx(whole.leakage, abs=1e-9)
    assert_exact_gradient(fast, problem)


def test_a_gate_under_dephasing_has_an_exact_gradient():
    problem = chain(LIGHT_SHIFT, {"gate": "CZ"}, noise={"t2": {"p": 5}}).problem
    (pulse,) = random_pulses(problem, 1)
    fast = PartsEvaluator(problem)
    assert fast.score(pulse).infidelity == pytest.approx(QutipEvaluator(problem).score(pulse).infidelity, abs=1e-10)
    assert_exact_gradient(fast, problem)


@pytest.mark.parametrize("name", ["an ensemble with corrections", "carriers, IQ and a filter", "an observable"])
def test_the_closed_form_is_the_limit_of_many_levels(name):
    problem = CHAINS[name]().problem
    (pulse,) = random_pulses(problem, 1)
    closed = PartsEvaluator(problem.with_levels({"m": 3, "k": 3}), 1e-10, closed_form=True)
    limit = QutipEvaluator(problem.with_levels({"m": 24, "k": 24})).score(pulse)
    assert closed.score(pulse).members == pytest.approx(limit.members, abs=1e-8)
    assert_exact_gradient(closed, problem)


def test_an_anharmonic_mode_is_never_taken_in_closed_form():
    problem = chain(f"{LIGHT_SHIFT} + 0.3*n(m)^2 + 0.2*Z(p)*n(k)").problem
    pulses = random_pulses(problem, 2)
    costs = PartsEvaluator(problem, closed_form=True).infidelities(pulses)
    assert costs == pytest.approx(QutipEvaluator(problem).infidelities(pulses), abs=1e-10)


@pytest.mark.parametrize("evaluator", [QutipEvaluator, PartsEvaluator, lambda p: PartsEvaluator(p, closed_form=True)])
def test_five_warm_modes_match_the_closed_form(evaluator):
    problem, samples = known_pulse("ion-chain")
    assert evaluator(problem).score(samples).infidelity == pytest.approx(0.6079913541409792, abs=1e-8)


@pytest.mark.parametrize("evaluator", [QutipEvaluator, PartsEvaluator])
def test_twenty_modes_of_twenty_levels_each_close_their_loop(evaluator):
    """Mode j turns j times and adds the phase 2π·(u·S)²/j, so that the sum over all makes a perfect gate."""
    names = [f"m{turns}" for turns in range(1, 21)]
    terms = [f"-{at + 1}*n({name}) + u * (X(p) + X(q)) * plus_hc(a({name}))" for at, name in enumerate(names)]
    modes = {"levels": dict.fromkeys(["m", "k"], 2) | dict.fromkeys(names, 20), "samples": 1, "duration": 2 * np.pi}
    problem = chain(" + ".join(terms), others={name: {"thermal": 0.1} for name in names}, **modes).problem
    force = 0.25 / np.sqrt(sum(1 / turns for turns in range(1, 21)))
    assert evaluator(problem).score(held(problem, force)).infidelity < 1e-10


@pytest.mark.parametrize("evaluator", [QutipEvaluator, PartsEvaluator, lambda p: PartsEvaluator(p, closed_form=True)])
def test_a_part_that_is_not_finite_scores_nan(evaluator):
    problem = chain().problem
    costs = evaluator(problem).infidelities(np.array([[[1, np.nan, 0]], [[1, 1, 0]]]))
    assert np.isnan(costs).tolist() == [True, False]
