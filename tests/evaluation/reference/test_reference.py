"""What the QuTiP evaluator hands to users and to the report."""

import numpy as np
import pytest
import qutip

from qcde.evaluation.reference import evaluator as reference
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.rescoring import achieved_gate
from tests.devices import experiment, held, known_pulse, random_pulses

STATES = {"initial": {"0": 1, "1": "1j"}, "final": {"0": 0.6, "1": 0.8}}


@pytest.mark.parametrize("line", [{}, {"filter": {"gaussian": "3e-10 s"}}, {"filter": {"lowpass": "1 GHz"}}])
@pytest.mark.parametrize("kinds", [(), ("loss",), ("t1",), ("t1", "loss", "collapse")], ids=str)
def test_a_users_own_solver_call_reproduces_the_score(line, kinds):
    noise = {"t1": {"q": "50 ns"}, "loss": ["sqrt(w/30) * proj(q,2)"], "collapse": ["sqrt(abs(u)/20) * n(q)"]}
    problem = experiment(
        "w * proj(q,2) + plus_hc(u/2 * adag(q))",
        STATES,
        {"q": 3},
        duration="6e-9 s",
        samples=3,
        padding="1.3 ns",
        parameters={"w": "200 MHz"},
        controls={"u": {"iq": True, "max": "100 MHz", "idle": "0 MHz"} | line},
        noise={kind: noise[kind] for kind in kinds},
    ).problem
    (pulse,) = random_pulses(problem, 1)
    solved = qutip.mesolve(
        reference.hamiltonian(problem, pulse),
        qutip.Qobj([1, 1j, 0]).unit(),
        reference.solver_times(problem),
        reference.collapse_operators(problem, pulse),
        e_ops=[qutip.Qobj([0.6, 0.8, 0]).proj()],
        options=reference.solver_options(problem),
    )
    assert 1 - solved.expect[0][-1] == pytest.approx(QutipEvaluator(problem).score(pulse).infidelity, abs=1e-9)


def test_populations_follow_a_rabi_oscillation_and_rest_in_the_padding():
    problem = experiment("u/2 * X(q)", {"gate": "X"}, duration=0.7, samples=7, padding=0.2).problem
    times, populations = reference.populations(problem, held(problem, 5), points=30)
    excited = np.sin(2.5 * np.clip(times, 0, 0.7)) ** 2
    assert (times[0], times[-1]) == pytest.approx((-0.2, 0.9))
    assert populations[:, 0, 1] == pytest.approx(excited, abs=1e-12)
    assert populations[:, 1, 1] == pytest.approx(1 - excited, abs=1e-12)


def test_populations_decay_beside_a_warm_mode():
    target = {"gate": "I", "on": ["q"], "others": {"m": {"thermal": 0.5}}}
    problem = experiment("u * n(q) + n(m)", target, {"q": 2, "m": 2}, noise={"t1": {"q": 2}}).problem
    times, populations = reference.populations(problem, held(problem, 1), points=5)
    assert populations[:, 1, 2:] == pytest.approx(np.outer(np.exp(-times / 2), [0.75, 0.25]), abs=1e-12)


@pytest.mark.parametrize("name", ["transmon-x", "rydberg-cz", "local-gates"])
@pytest.mark.parametrize("fast", [False, True])
def test_the_achieved_gate_has_the_reported_fidelity(name, fast):
    problem, pulse = known_pulse(name)
    score = QutipEvaluator(problem).score(pulse)
    achieved, gate = achieved_gate(problem.with_members([0]), pulse, score.corrections, fast=fast)
    size = len(gate)
    fidelity = (np.vdot(achieved, achieved).real + np.vdot(gate, achieved).real ** 2) / (size * (size + 1))
    assert 1 - fidelity == pytest.approx(score.infidelity, abs=1e-8 if fast else 1e-13)
