"""Inputs that once gave a wrong number with no word: noise on circuits, angles, frames and the side of a band."""

import numpy as np
import pytest

import qcde
from qcde.diagnostics.check_text import sections
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.objective.objective import Objective
from qcde.physics.operators import matrix_at
from tests.experiment.device.test_circuits import scqubits as scqubits
from tests.experiment.making import MHZ, make, mistakes

FLUXONIUM = {
    "system": {"levels": {"f": 4}, "hamiltonian": "energy(f) + drive*charge(f)"},
    "circuits": {"f": {"kind": "fluxonium", "EJ": "4 GHz", "EC": "1 GHz", "EL": "1 GHz", "flux": "bias"}},
    "parameters": {"bias": 0.5, "w": {"from": "0", "to": "1"}},
    "controls": {"drive": {"max": "100 MHz"}},
    "pulse": {"duration": "100 ns", "samples": 2},
    "target": {"gate": "I", "frame": "w*n(f)"},
}
TRANSMON = FLUXONIUM | {
    "circuits": {"f": {"kind": "transmon", "EJ": "15 GHz", "EC": "0.3 GHz", "ng": "bias"}},
    "pulse": {"duration": "4 ns", "samples": 2},
}
IDLE = np.zeros((1, 2))
PAIR = {
    "system": {
        "levels": {"a": 2, "b": 2},
        "hamiltonian": "wa*n(a) + wb*n(b) + j*plus_hc(adag(a)*a(b)) + plus_hc(drive/2*adag(a))",
    },
    "parameters": {
        "wa": "5000 MHz",
        "wb": "5100 MHz",
        "j": "2 MHz",
        "fa": {"from": "00", "to": "10"},
        "fb": {"from": "00", "to": "01"},
    },
    "controls": {"drive": {"iq": True, "max": "50 MHz"}},
    "pulse": {"duration": "35 ns", "samples": 1},
    "target": {"gate": "CPHASE(0)", "basis": "dressed", "frame": "fa*n(a) + fb*n(b)"},
}
NEIGHBOURS = {
    "system": {"levels": {"q": 2, "s": 2}, "hamiltonian": "up*n(s) + plus_hc(drive/2*(adag(q) + 0.1*adag(s)))"},
    "parameters": {"up": "70 MHz"},
    "controls": {"drive": {"iq": True, "max": "100 MHz"}},
    "pulse": {"duration": "20 ns", "samples": 20},
    "target": {"gate": "X", "others": {"s": "ground"}},
}
APART = {"robust.vary.wb": ["4.9 GHz", "5.1 GHz"]}
NAMED = {"transition": {"from": "00", "to": "01"}, "width": "20 MHz", "max_share": 1e-5}


def idling(changes, base=FLUXONIUM):
    return QutipEvaluator(make(changes, base).problem).score(IDLE).infidelity


def test_flux_noise_at_the_qubits_frequency_causes_transitions():
    changes = {"noise.spectra": [{"of": "bias", "density": 1e-9, "from": "0.3 GHz", "to": "0.9 GHz"}]}
    assert idling(changes) == pytest.approx(2.35e-4, rel=3e-3)
    rotating = make(changes | {"target.frame": "qubits"}, FLUXONIUM).problem
    assert Objective.of([rotating], "exact").scores(IDLE[None]).costs[0] == pytest.approx(2.35e-4, rel=3e-3)


def test_charge_noise_is_a_term_in_the_charge_and_a_static_offset_is_followed_by_the_states():
    noise = {"of": "bias", "density": 1e-8, "from": "5 GHz", "to": "6.5 GHz"}
    by_hand = {
        "circuits.f.ng": 0.5,
        "parameters.EC": "0.3 GHz",
        "system.hamiltonian": "energy(f) + drive*charge(f) - 8*EC*(bias - 0.5)*charge(f)",
    }
    expected = idling({"noise.spectra": [noise], **by_hand}, TRANSMON)
    assert expected > 1e-5
    assert idling({"noise.spectra": [noise]}, TRANSMON) == pytest.approx(expected, rel=1e-6)
    assert idling({"noise.spectra": [{"of": "bias", "rms": 0.1}]}, TRANSMON) < 1e-10


@pytest.mark.parametrize(("key", "value"), [("EJ", "4 GHz"), ("EC", "1 GHz"), ("EL", "1 GHz"), ("flux", 0.45)])
def test_a_shaken_circuit_has_the_levels_of_one_at_rest_there(key, value):
    """To second order, though only three levels are kept."""
    changes = {"system.levels.f": 3, f"circuits.f.{key}": "p", "parameters.p": value}
    problem = make(
        changes | {"noise.spectra": [{"of": "p", "rms": value, "correlation_time": "1 us"}]}, FLUXONIUM
    ).problem
    moved = {"p": problem.parameters["p"] + 1e-3}
    shaken = matrix_at(problem.hamiltonian_in(problem.members[0], {"p": 1e-3}), moved | {"drive": 0}, 3).toarray()
    at_rest = matrix_at(problem.at(moved).members[0].model.hamiltonian, {"drive": 0}, 3).diagonal().real
    assert np.diff(np.linalg.eigvalsh(shaken)) == pytest.approx(np.diff(at_rest), abs=2e-6)


def test_the_manuals_recipe_gives_flux_noise_the_power_that_scqubits_does(scqubits):
    """Its rate is the rms of the qubit's frequency, from omega_low up to 1/t_exp."""
    circuit = scqubits.Fluxonium(EJ=4, EC=1, EL=1, flux=0.45, cutoff=80)
    rate = circuit.tphi_1_over_f_flux(A_noise=1e-6, omega_low=2e-9 * np.pi, t_exp=1e4, get_rate=True)
    noise = {"of": "bias", "density": 1.414e-6, "exponent": 1, "from": "1 Hz", "to": "1e5 rad/s"}
    assert idling({"parameters.bias": 0.45, "noise.spectra": [noise]}) == pytest.approx((rate * 100) ** 2 / 6, rel=0.01)


@pytest.mark.parametrize(
    ("flux", "bias"),
    [
        ("180 deg", 0),
        ("pi rad", 0),
        ("bias", "180°"),
        ("2*bias", "90 deg"),
        ("bias/(2*pi)", "180 deg"),
        ("0.5 Phi0", 0),
    ],
)
def test_a_flux_may_be_an_angle(flux, bias):
    experiment = make({"circuits.f.flux": flux, "parameters.bias": bias}, FLUXONIUM)
    assert experiment.parameters["w"] == pytest.approx(0.582, abs=5e-4)
    assert not experiment.warnings


def test_what_may_or_may_not_be_an_angle_gets_a_message():
    (mixed,) = mistakes(make, {"circuits.f.flux": "0.5 + bias", "parameters.bias": "1 deg"}, FLUXONIUM)
    assert "mixes angles with plain numbers" in mixed.message
    assert "is no angle" in mistakes(make, {"circuits.f.ng": "90 deg"}, TRANSMON)[0].message
    assert 'write "3.14159 rad"' in make({"circuits.f.flux": "pi"}, FLUXONIUM).warnings[0]
    pulsed = {"system.hamiltonian": "energy(f) - 2*pi*w*drive*phase(f)", "controls.drive.max": "9 deg"}
    assert (
        "drive by 2π, which an angle does not need" in make(pulsed | {"parameters.w": "1 GHz"}, FLUXONIUM).warnings[0]
    )


def test_dressed_qubits_idle_perfectly_in_their_own_frames_and_a_bare_frame_is_warned_of():
    bare = make(base=PAIR)
    assert QutipEvaluator(bare.problem).score(IDLE.T).infidelity == pytest.approx(6.4e-4, rel=0.01)
    (warning,) = bare.warnings
    assert "6.4e-04" in warning
    assert not make(
        {"target.frame": "wa*n(a)", "parameters": {"wa": "5 GHz", "wb": "5 GHz", "j": "2 MHz"}} | APART, PAIR
    ).warnings
    own = make({"target.frame": "qubits"}, PAIR)
    assert not own.warnings
    assert QutipEvaluator(own.problem).score(IDLE.T).infidelity < 1e-12


@pytest.mark.parametrize(
    ("changes", "centre"),
    [
        ({}, -70),
        ({"system.hamiltonian": "up*n(s) + plus_hc(drive/2*(a(q) + 0.1*a(s)))"}, 70),
        ({"parameters.up": "-70 MHz"}, 70),
        ({"controls.drive.carrier": "30 MHz"}, -40),
    ],
)
def test_a_band_that_names_a_transition_lies_on_the_side_that_drives_it(changes, centre):
    experiment = make({"controls.drive.stopbands": [NAMED], **changes}, NEIGHBOURS)
    (band,) = experiment.problem.controls[0].stopbands
    assert np.array([band.low, band.high]) / MHZ == pytest.approx([centre - 10, centre + 10])
    assert {"00", "01"} in map(set, qcde.check(experiment)["controls"]["drive"]["covered"][0])


def test_check_says_that_a_band_is_on_the_wrong_side():
    band = {"from": "60 MHz", "to": "80 MHz", "max_share": 1e-5}
    facts = qcde.check(make({"controls.drive.stopbands": [band]}, NEIGHBOURS))
    assert "its mirror image covers one" in facts["warnings"][0]
    ((_, text),) = dict(sections(facts))["Controls"]
    assert "covers no transition of H; on a raising operator it guards transitions below the carrier" in text


@pytest.mark.parametrize(
    ("band", "words"),
    [
        ({"transition": {"from": "00", "to": "11"}}, 'does not drive "00" to "11"'),
        ({"transition": {"from": "00", "to": "02"}}, "02"),
        ({"transition": "01"}, "needs a table"),
        ({"from": "1 MHz"}, "cannot go with transition"),
    ],
)
def test_a_band_that_names_no_transition_is_refused(band, words):
    (mistake,) = mistakes(make, {"controls.drive.stopbands": [NAMED | band]}, NEIGHBOURS)
    assert mistake.key.startswith("controls.drive.stopbands[0]")
    assert words in mistake.message
