"""Both evaluators against scores from dense matrix exponentials, and against each other."""

import json

import numpy as np
import pytest

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from tests.devices import EVALUATORS, known_pulse, random_pulses
from tests.evaluation.random_experiments import disagreement
from tests.paths import KNOWN

EXPECTED = json.loads((KNOWN / "expected.json").read_text())


@pytest.mark.parametrize("evaluator", EVALUATORS)
@pytest.mark.parametrize("name", EXPECTED)
def test_known_scores(name, evaluator):
    problem, samples = known_pulse(name)
    score = EVALUATORS[evaluator](problem).score(samples)
    figures = {"infidelity": score.infidelity, "leakage": score.leakage, **score.figures}
    assert figures == pytest.approx(EXPECTED[name], abs=1e-9)


@pytest.mark.parametrize("name", EXPECTED)
def test_random_pulses(name):
    problem, _ = known_pulse(name)
    pulses = random_pulses(problem, 2)
    reference = QutipEvaluator(problem).infidelities(pulses)
    assert np.abs(FastEvaluator(problem).infidelities(pulses) - reference).max() < 1e-10


@pytest.mark.parametrize("seed", range(36))
def test_random_experiments(seed):
    assert disagreement(seed) < 1e-8
