"""A readout: closed forms, plain QuTiP, the three evaluators against each other, and a whole run."""

import csv

import numpy as np
import pytest
import qutip
from scipy.integrate import quad, simpson
from scipy.special import erfc

import qcde
from qcde.evaluation.fast.paths.scoring import ROUGH, ReadoutEvaluator
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace

CHI = 0.5
KAPPA = 1.2
DURATION = 6.0
TARGET = {
    "distinguish": ["0", "1"],
    "on": ["q"],
    "others": {"r": "ground"},
    "signal": "sqrt(kappa) * a(r)",
    "efficiency": 0.4,
}
LINEAR = "chi * (2*n(q) - 1) * n(r) + plus_hc(tone * adag(r))"


def resonator(overrides=None, hamiltonian=LINEAR, levels=8):
    return qcde.build(
        hamiltonian,
        levels={"q": 2, "r": levels},
        parameters={"chi": CHI, "kappa": KAPPA},
        controls={"tone": {"iq": True, "max": 1}},
        duration=DURATION,
        samples=6,
        target=TARGET,
        collapse=["sqrt(kappa) * a(r)"],
        overrides=overrides,
    )


def amplitude(time, chi, drive):
    """Of a linear resonator under a constant drive."""
    pole = KAPPA / 2 + 1j * chi
    return -1j * drive / pole * (1 - np.exp(-pole * time))


def apart(time, drive):
    return np.sqrt(KAPPA) * (amplitude(time, -CHI, drive) - amplitude(time, CHI, drive))


def test_the_snr_of_a_linear_resonator_is_that_of_the_closed_form():
    experiment = resonator(levels=10)
    snr = np.sqrt(2 * 0.4 * quad(lambda time: abs(apart(time, 0.3)) ** 2, 0, DURATION, epsabs=1e-13)[0])
    verdict = qcde.verify(experiment, {"tone": [0.3] * 6})
    assert (verdict.snr, verdict.flips, verdict.infidelity) == pytest.approx((snr, 0, erfc(snr / 2) / 2), abs=1e-8)
    pulse = np.array([[0.3] * 6, [0] * 6])
    assert ReadoutEvaluator(experiment.problem).score(pulse).figures["snr"] == pytest.approx(snr, abs=1e-7)
    assert ReadoutEvaluator(experiment.problem, ROUGH).score(pulse).figures["snr"] == pytest.approx(snr, rel=1e-3)


def test_decay_flips_only_the_excited_state():
    verdict = qcde.verify(resonator({"noise.t1.q": 100}, levels=3), {"tone": [0] * 6})
    lost = 1 - np.exp(-DURATION / 100)
    assert (verdict.snr, verdict.flips) == pytest.approx((0, lost / 2), abs=1e-10)
    assert verdict.assignment_errors == pytest.approx([0.5, 0.5 + lost / 2])


def test_an_exchange_coupling_scores_as_in_plain_qutip():
    """The drive itself flips the qubit here, since its detuning is small."""
    written = "3*n(q) + 0.8*plus_hc(adag(q)*a(r)) + plus_hc(tone*adag(r))"
    avoid = [{"operator": "n(r)", "max_peak": 0.1, "max_final": 0.1}]
    experiment = resonator({"target.basis": "dressed", "avoid": avoid}, written, levels=4)
    q = qutip.tensor(qutip.destroy(2), qutip.qeye(4))
    r = qutip.tensor(qutip.qeye(2), qutip.destroy(4))
    idle = 3 * q.dag() * q + 0.8 * (q.dag() * r + r.dag() * q)
    states = idle.eigenstates()[1]
    dressed = [max(states, key=lambda each: abs(each[at][0])) for at in range(8)]
    times = np.linspace(0, DURATION, 1201)
    paths = []
    for first in (0, 4):
        watched = [np.sqrt(KAPPA) * r, sum(each.proj() for each in dressed[first : first + 4]), r.dag() * r]
        options = {"atol": 1e-12, "rtol": 1e-10}
        driven = idle + 0.4 * (r + r.dag())
        paths.append(qutip.mesolve(driven, dressed[first], times, watched[:1], e_ops=watched, options=options).expect)
    signals, staying, photons = np.swapaxes(paths, 0, 1)
    snr = np.sqrt(0.8 * simpson(abs(signals[0] - signals[1]) ** 2, x=times))
    expected = (snr, 1 - staying[:, -1].real.mean(), photons.real.max(), photons[:, -1].real.max())
    verdict = qcde.verify(experiment, {"tone": [0.4] * 6})
    assert (verdict.snr, verdict.flips, *(each["value"] for each in verdict.limits)) == pytest.approx(
        expected, abs=2e-6
    )
    fast = ReadoutEvaluator(experiment.problem).score(np.array([[0.4] * 6, [0] * 6]))
    assert fast.infidelity == pytest.approx(verdict.infidelity, abs=1e-8)


@pytest.mark.parametrize("accuracy", ["rough", "exact"])
def test_the_gradient_is_the_slope_of_the_cost_with_its_penalties(accuracy):
    changes = {
        "robust.vary.chi": [0.4, 0.6],
        "noise.t1.q": 50,
        "controls.tone.filter": {"gaussian": 1},
        "avoid": [{"operator": "n(r)", "max_peak": 0.05, "max_final": 0.01, "max_mean": 0.02}],
    }
    problem = resonator(changes, f"{LINEAR} + 0.1*n(r)*(n(r) - 1)", levels=6).problem
    space = PulseSpace(problem.controls, problem.grid)
    x, move = np.random.default_rng(0).uniform(-0.4, 0.4, (2, 1, space.size))
    objective = Objective.of([problem], accuracy)
    above, below = objective.penalized(space.smooth(np.vstack([x + 1e-5 * move, x - 1e-5 * move])))
    slope = objective.gradient(space, x, objective.weights[None]).gradient
    assert objective.violations(space.smooth(x)) > 1
    assert np.vdot(slope, move) == pytest.approx((above - below) / 2e-5, rel=1e-5)


def test_a_carrier_changes_neither_the_score_nor_the_weights():
    start = {"optimizer.max_evaluations": 1, "optimizer.seed": 1}
    written = resonator({"controls.tone.carrier": 40, **start}, f"{LINEAR} + 40*n(r) + 25*n(q)")
    twin = qcde.optimize(resonator(start))
    result = qcde.Result(written, twin.samples, twin.summary, (), None)
    assert qcde.verify(written, twin.pulses).snr == pytest.approx(twin.snr, abs=1e-7)
    assert result.weights.values == pytest.approx(twin.weights.values, abs=1e-5)


def test_the_weights_are_the_difference_of_the_two_signals():
    result = qcde.Result(resonator(), np.array([[0.3] * 6, [0] * 6]), {}, (), None)
    means = np.array([quad(apart, start, start + 1, (0.3,), complex_func=True)[0] for start in range(6)])
    assert result.weights.edges == pytest.approx(np.arange(7))
    assert result.weights.values == pytest.approx(means / abs(means).max(), abs=1e-3)


def test_a_run_keeps_its_limits_and_writes_its_weights_and_figures(tmp_path):
    avoid = [{"operator": "n(r)", "max_peak": 0.5, "max_final": 0.02}]
    experiment = resonator({"avoid": avoid, "optimizer.max_evaluations": 300, "optimizer.prefer": "first"}, levels=6)
    result = qcde.optimize(experiment, out=tmp_path, seed=1, report=False)
    assert (result.summary["replay_agrees"], result.summary["warnings"]) == (True, [])
    assert all(0.9 < each["value"] / each["limit"] <= 1 for each in result.summary["limits"])
    assert result.infidelity == pytest.approx(erfc(result.snr / 2) / 2 + result.flips / 2)
    with (tmp_path / "weights.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [complex(float(row["I"]), float(row["Q"])) for row in rows] == pytest.approx(result.weights.values, abs=1e-8)
    assert {"iq", "avoided", "snr"} <= qcde.figures(result).keys()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target.distinguish": ["0"]}, "needs two states"),
        ({"target.distinguish": ["0", "0"]}, "orthogonal"),
        ({"target.signal": None}, "target.signal"),
        ({"target.signal": "tone * a(r)"}, "no control"),
        ({"target.efficiency": 1.5}, "at most 1"),
        ({"target.gate": "X"}, "exactly one of"),
        ({"target.up_to": "local_z"}, "no meaning for a readout"),
        ({"noise.spectra": [{"of": "chi", "rms": 0.1}]}, "needs a gate or pure states"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(qcde.InputError, match=words):
        resonator(changes)
