"""Carriers and the qubits' frames, against QuTiP in the laboratory's frame, written out here."""

import itertools
import pickle

import numpy as np
import pytest
import qutip

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference import evaluator as reference
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.scalar import TIME
from tests.experiment.making import MHZ, make, mistakes

PAIR = {
    "system": {
        "levels": {"c": 3, "d": 3},
        "hamiltonian": "fc*n(c) + fd*n(d) + alpha/2*(n(c)*(n(c) - 1) + n(d)*(n(d) - 1)) + J*plus_hc(adag(c)*a(d))"
        " + plus_hc(u/2*adag(c)) + plus_hc(v/2*adag(d))",
    },
    "parameters": {"fc": "900 MHz", "fd": "780 MHz", "alpha": "-300 MHz", "J": "12 MHz"},
    "controls": {name: {"iq": True, "max": "40 MHz", "carrier": "d"} for name in "uv"},
    "pulse": {"duration": "9 ns", "samples": 3},
    "target": {"gate": "CNOT", "frame": "qubits"},
}
SAMPLES = np.random.default_rng(1).uniform(-25, 25, (4, 3))
C = qutip.destroy(3) & qutip.qeye(3)
D = qutip.qeye(3) & qutip.destroy(3)
QUBITS = [0, 1, 3, 4]


def drift(fc=900):
    own = sum(f * a.dag() * a - 150 * a.dag() ** 2 * a**2 for f, a in [(fc, C), (780, D)])
    return MHZ * (own + 12 * (C.dag() * D + D.dag() * C))


def dressed(hamiltonian):
    energies, vectors = np.linalg.eigh(hamiltonian.full())
    order = np.abs(vectors[QUBITS]).argmax(axis=1)
    return energies[order], vectors[:, order] / np.sign(vectors[QUBITS, order])


ENERGIES = dressed(drift())[0]
FC = (ENERGIES[2] + ENERGIES[3] - ENERGIES[0] - ENERGIES[1]) / 2
FD = (ENERGIES[1] + ENERGIES[3] - ENERGIES[0] - ENERGIES[2]) / 2


def in_laboratory(carriers, start=0.0, padding=0.0, fc=900, frames=(FC, FD), counter_rotating=0, jumps=()):
    """The infidelity of the CNOT, played from the time `start`."""
    idle = drift(fc)
    steps = [(padding, (0, 0)), *((3, MHZ * (each[::2] + 1j * each[1::2])) for each in SAMPLES.T), (padding, (0, 0))]
    time = start - padding
    evolution = 1
    for length, amplitudes in (step for step in steps if step[0]):
        terms = [idle]
        for z, w, a in zip(amplitudes, carriers, (C, D), strict=True):
            raising = qutip.QobjEvo([(a.dag() + counter_rotating * a) / 2, lambda t, z=z, w=w: z * np.exp(-1j * w * t)])
            terms += [raising, raising.dag()]
        options = {"atol": 1e-12, "rtol": 1e-11, "method": "vern9", "nsteps": 10**6}
        step = qutip.propagator(sum(terms), [time, time + length], list(jumps), options=options)[-1]
        evolution = step * evolution
        time += length
    rates = np.array([c * frames[0] + d * frames[1] for c, d in itertools.product((0, 1), repeat=2)])
    before, after = (dressed(idle)[1] * np.exp(-1j * rates * each) for each in (start - padding, time))
    wanted = after @ qutip.gates.cnot().full()
    kraus = [
        wanted.conj().T @ each.full() @ before for each in (qutip.to_kraus(evolution, 0) if jumps else [evolution])
    ]
    return 1 - sum(np.linalg.norm(each) ** 2 + abs(np.trace(each)) ** 2 for each in kraus) / 20


def assert_scores(problem, expected, tolerance=2e-7):
    assert QutipEvaluator(problem).score(SAMPLES).infidelity == pytest.approx(expected, abs=tolerance)
    assert FastEvaluator(problem).score(SAMPLES).infidelity == pytest.approx(expected, abs=1e-5)


def moving_terms(problem):
    model = problem.members[0].model
    return [
        term for each in (model.hamiltonian, *model.collapse) for term in each if TIME in term.coefficient.variables
    ]


def test_a_qubits_frequency_is_the_mean_over_the_others_and_a_resting_one_stays_in_0():
    experiment = make(base=PAIR)
    assert experiment.problem.frequencies == pytest.approx({"c": FC, "d": FD}, rel=1e-13)
    assert [(each.carrier, each.follows) for each in experiment.problem.controls] == [(pytest.approx(FD), "d")] * 2
    resting = make({"target.gate": "X", "target.others.c": "ground"}, PAIR)
    assert resting.problem.controls[0].carrier == pytest.approx(ENERGIES[1] - ENERGIES[0], rel=1e-13)


@pytest.mark.parametrize("padding", [0, 1.3])
def test_tones_of_one_frequency_leave_a_constant_model(padding):
    problem = make({"pulse.padding": f"{padding} ns"}, PAIR).problem
    assert len(problem.members) == 1
    assert not moving_terms(problem)
    assert abs(problem.members[0].model.hamiltonian[0].matrix).max() < 700 * MHZ
    assert_scores(pickle.loads(pickle.dumps(problem)), in_laboratory((FD, FD), 7.7, padding))


def test_the_hamiltonian_that_is_handed_out_is_in_the_frame_as_written():
    tones = MHZ * (SAMPLES[::2, 1] + 1j * SAMPLES[1::2, 1]) * np.exp(-4.4j * FD)
    raising = (tones[0] * C.dag() + tones[1] * D.dag()) / 2
    found = reference.hamiltonian(make(base=PAIR).problem, SAMPLES)(4.4)
    assert found.full() == pytest.approx((drift() + raising + raising.dag()).full(), abs=1e-9)


def test_the_parts_of_a_control_are_those_of_the_modulated_signal():
    parts = "u_i/2*plus_hc(adag(c)) + u_q/2*plus_hc(1j*adag(c))"
    hamiltonian = PAIR["system"]["hamiltonian"].replace("plus_hc(u/2*adag(c))", parts)
    problem = make({"system.hamiltonian": hamiltonian}, PAIR).problem
    assert not moving_terms(problem)
    assert_scores(problem, in_laboratory((FD, FD)))


def test_counter_rotating_terms_are_kept():
    hamiltonian = PAIR["system"]["hamiltonian"].split(" + plus_hc(u")[0]
    hamiltonian += " + real(u)*plus_hc(a(c)) + v_i*plus_hc(a(d))"
    assert_scores(make({"system.hamiltonian": hamiltonian}, PAIR).problem, in_laboratory((FD, FD), counter_rotating=1))


def test_a_carrier_may_be_a_quantity_or_a_parameter_which_an_ensemble_varies():
    changes = {"controls.u.carrier": "0.89 GHz", "controls.v.carrier": "w", "parameters.w": "785 MHz"}
    problem = make(changes | {"robust.vary.w": ["780 MHz", "790 MHz"]}, PAIR).problem
    assert [each.follows for each in problem.controls] == [None, None]
    assert len(moving_terms(problem)) == 2
    assert_scores(problem, np.mean([in_laboratory((890 * MHZ, w * MHZ)) for w in (780, 790)]))


def test_frames_stay_where_they_are_when_a_qubit_drifts_unless_they_are_set():
    assert_scores(make(base=PAIR).problem.at({"fc": 905}), in_laboratory((FD, FD), fc=905))
    imposed = make({"system.frequencies.d": "781 MHz"}, PAIR).problem
    assert_scores(imposed, in_laboratory((781 * MHZ,) * 2, frames=(FC, 781 * MHZ)))


def test_tones_that_follow_two_qubits_are_scored_as_the_mean_over_the_moment_of_playing():
    problem = make({"controls.u.carrier": "c"}, PAIR).problem
    starts = np.arange(7) / 7 * 2 * np.pi / (FC - FD)
    each = [in_laboratory((FC, FD), start) for start in starts]
    assert np.ptp(each) > 1e-3
    assert len(problem.members) == 5
    assert_scores(problem, np.mean(each))
    assert_scores(problem.with_virtual_zs(0), each[0])
    assert_scores(problem.with_virtual_zs(6), np.mean(each), 1e-8)


def test_three_phases_are_enough_where_the_tones_beat_often():
    problem = make({"controls.u.carrier": "c", "pulse.duration": "180 ns"}, PAIR).problem
    few, many = (FastEvaluator(each).score(SAMPLES).infidelity for each in (problem, problem.with_virtual_zs(8)))
    assert len(problem.members) == 3
    assert few == pytest.approx(many, abs=1e-5)


def test_jump_operators_turn_with_the_frame():
    noise = {"t1": {"c": "100 ns"}, "collapse": ["sqrt(rate)*(a(d) + adag(d))"]}
    problem = make({"noise": noise, "parameters.rate": "0.01 /ns"}, PAIR).problem
    assert_scores(problem, in_laboratory((FD, FD), jumps=[0.1 * C, 0.1 * (D + D.dag())]))
    assert not moving_terms(make({"noise": {"t1": {"c": "1 us"}, "t2": {"d": "1 us"}}}, PAIR).problem)


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"controls.u.iq": False}, "controls.u.carrier", "needs iq = true"),
        ({"controls.u.idle": "1 MHz"}, "controls.u.carrier", "needs idle = 0"),
        ({"controls.u.carrier": "e"}, "controls.u.carrier", "a frequency, a parameter or a subsystem"),
        ({"controls.u.carrier": "5 ns"}, "controls.u.carrier", "needs a frequency"),
        ({"controls.u.carrier": 5}, "controls.u.carrier", "with its unit"),
        ({"controls.u.carrier": "fc*fd"}, "controls.u.carrier", "must be a frequency"),
        ({"parameters.d": "1 MHz", "controls.v.carrier": "c"}, "controls.u.carrier", "also a parameter"),
        ({"parameters.fc": "780 MHz"}, "controls.u.carrier", "state it in system.frequencies"),
        ({"system.frequencies.e": "1 GHz"}, "system.frequencies.e", "is not a subsystem"),
        ({"system.hamiltonian": "fc*cos(fd*t)*n(c) + plus_hc((u + v)*a(d))"}, "controls.u.carrier", "depend on t"),
    ],
)
def test_mistakes(changes, key, words):
    (mistake,) = mistakes(make, changes, PAIR)
    assert mistake.key == key
    assert words in mistake.message
