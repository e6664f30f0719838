"""The kernels' building blocks, and the kernels on narrower processors."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm

from qcde.evaluation.fast.accuracy import probe_pulses
from qcde.evaluation.fast.kernels.jacobi import tournament
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.fast.stepping import Fineness, magnus_stepping
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import load
from tests.paths import ROOT, experiment_path


@pytest.mark.parametrize("size", range(1, 10))
def test_in_a_tournament_each_two_columns_meet_once_and_none_twice_in_a_round(size):
    rounds = tournament(size)
    met = sorted(tuple(sorted(pair)) for pair in rounds.reshape(-1, 2).tolist())
    assert met == [(a, b) for a in range(size) for b in range(a + 1, size)]
    assert all(len(set(each.ravel())) == each.size for each in rounds)


@pytest.mark.parametrize("order", [4, 6])
def test_a_magnus_stepping_is_of_its_order(order):
    """Rabi's rotating field has a closed form."""
    problem = load(experiment_path("landau-zener"), {"pulse.samples": 1, "pulse.duration": 2}).problem
    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    exact, errors = expm(-2j * z) @ expm(-2j * (x + 0.3 * z - z)), []
    for density in (8, 16):
        stepping, evolution = magnus_stepping(problem, Fineness(order, density)), np.eye(2)
        cosines, sines = stepping.means(np.array([np.cos(2 * stepping.times), np.sin(2 * stepping.times)]))
        for duration, cosine, sine in zip(stepping.durations, cosines, sines, strict=True):
            evolution = expm(-1j * duration * (cosine * x + sine * y + 0.3 * z)) @ evolution
        errors.append(np.abs(evolution - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("count", [1, 7, 9, 40])
def test_a_pulse_scores_the_same_in_any_company(count):
    problem = load(experiment_path("transmon-ccz")).problem
    pulses = probe_pulses(problem, count)
    expected = QutipEvaluator(problem).infidelities(pulses[-1:])
    assert FastEvaluator(problem).infidelities(pulses)[-1:] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_pulse_that_is_not_finite_spoils_no_other(value):
    problem = load(experiment_path("ising-cnot")).problem
    evaluator, pulses = FastEvaluator(problem), probe_pulses(problem, 12)
    expected = evaluator.infidelities(pulses)
    pulses[3, 1, 5], expected[3] = value, np.nan
    assert evaluator.infidelities(pulses) == pytest.approx(expected, abs=1e-12, nan_ok=True)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_the_kernels_hold_with_two_doubles_to_a_register(tmp_path):
    narrow = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = [
        f"{__file__}::test_a_pulse_that_is_not_finite_spoils_no_other",
        "tests/evaluation/fast/test_derivatives.py::test_the_jacobian_gives_the_same_gradient[transmon-x-float32-0.001-17]",
        "tests/evaluation/fast/test_derivatives.py::test_at_a_gate_the_jacobian_gives_the_curvature",
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | narrow, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
