"""A cross-resonance gate beside a spectator: its blocks, its echo, and a descent with the curvature of the blocks."""

import numpy as np
import pytest

from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from qcde.search.evolution.ansatz import ansatzes_for
from qcde.search.local.descent import Descent
from qcde.search.local.guided import GuidedDescent
from qcde.search.local.stage import Allowance
from qcde.search.reduced.slow_envelopes import slow_envelopes
from tests.search.searching import experiment, qubit_file

PATCH = """
system.levels = { s = 3, c = 3, d = 2 }
system.hamiltonian = '''fs*n(s) + fc*n(c) + alpha/2*(n(s)*(n(s) - 1) + n(c)*(n(c) - 1))
+ J*plus_hc(adag(s)*a(c) + adag(c)*a(d)) + plus_hc((cross + flip*exp(-1j*fc*t))/2*adag(c))'''
parameters = { fs = "400 MHz", fc = "180 MHz", alpha = "-330 MHz", J = "2 MHz" }
controls.cross = { iq = true, max = "60 MHz", zero_ends = true }
controls.flip = { iq = true, max = "50 MHz", zero_ends = true }
pulse = { duration = "300 ns", samples = 300 }
target = { gate = "CNOT", on = ["c", "d"], others = { s = "spectator" }, basis = "dressed", up_to = "local_z" }
"""


@pytest.fixture
def patch(tmp_path):
    (path := tmp_path / "patch.toml").write_text(PATCH)
    return path


def test_the_blocks_of_a_spectator_score_a_slow_pulse_as_the_whole_model_does(patch):
    whole = experiment(patch).problem
    blocks = slow_envelopes(whole)[0]
    envelope = np.sin(np.pi * (np.arange(300) + 0.5) / 300) ** 2
    pulse = np.outer([40, 0, 2, 0], envelope)[None]
    reduced, exact = (Objective.of([each], "exact").scores(pulse).costs[0] for each in (blocks, whole))
    assert blocks.dimension < whole.dimension
    assert reduced == pytest.approx(exact, abs=2e-3)


def test_a_spectator_on_the_target_s_frequency_is_not_split_off(patch):
    assert slow_envelopes(experiment(patch, parameters__fs="0.3 MHz").problem) == []


def test_the_echo_turns_the_control_qubit_by_pi_there_and_back(patch):
    problem = experiment(patch).problem
    (echo,) = (
        each for each in ansatzes_for(problem, PulseSpace(problem.controls, problem.grid)) if each.name == "echo"
    )
    flip = echo.samples(np.zeros((1, echo.size)))[0, 2]
    turns = flip.reshape(2, -1).sum(axis=1) * 1e-3  # MHz times ns
    assert turns == pytest.approx([0.5, -0.5], rel=0.01)


def test_a_guided_descent_ends_at_the_minimum_of_the_model_and_not_of_its_guide(tmp_path):
    model, guide = (experiment(qubit_file(tmp_path, f"{gain}*u/2*X(q)", "max = 6")).problem for gain in (1, 1.2))
    space = PulseSpace(model.controls, model.grid)
    method = GuidedDescent(Objective.of([guide], "exact"))
    descent = Descent(
        objective=Objective.of([model], "exact"), space=space, seconds=0, method=method, iterations=25, slowest_rate=0.0
    )
    candidates = descent.begin(np.full((1, space.size), 0.4))
    descent.advance(candidates, Allowance(100, 1e-12, np.inf))
    assert space.smooth(candidates.x).mean() == pytest.approx(np.pi, abs=1e-5)
