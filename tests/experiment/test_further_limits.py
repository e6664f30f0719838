"""Reading `max_rms`, `stopbands`, `bandwidth` and `[[avoid]]`."""

import pytest

import qcde
from qcde.diagnostics.check_text import sections
from qcde.pulses.control import Stopband
from tests.experiment.making import MHZ, SPINS, make, mistakes
from tests.paths import experiment_path

DRIVE = "controls.drive."
BAND = {"from": "300 MHz", "to": "400 MHz", "max_share": 1e-3}
AVOID = {"operator": "proj(q,2)", "max_mean": 1e-2}


def test_values_are_converted():
    keys = {DRIVE + "max_rms": "0.05 GHz", DRIVE + "bandwidth": "0.5 GHz", DRIVE + "stopbands": [BAND]}
    (control,) = make(keys).problem.controls
    assert (control.max_rms, control.bandwidth) == pytest.approx((50, 500 * MHZ))
    assert control.stopbands == (Stopband(pytest.approx(300 * MHZ), pytest.approx(400 * MHZ), 1e-3),)


def test_bare_frequencies_are_angular():
    assert make({"controls.u.bandwidth": 9}, SPINS).problem.controls[0].bands["bandwidth"].high == 9


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({DRIVE + "max_rms": "0 MHz"}, DRIVE + "max_rms", "above 0"),
        ({DRIVE + "bandwidth": "3 ns"}, DRIVE + "bandwidth", "3 ns"),
        ({DRIVE + "stopbands": BAND}, DRIVE + "stopbands", "needs a list"),
        ({DRIVE + "stopbands": [BAND | {"to": "1 MHz"}]}, DRIVE + "stopbands[0].to", "above from"),
        ({DRIVE + "stopbands": [BAND | {"max_share": 0}]}, DRIVE + "stopbands[0].max_share", "every band"),
        ({DRIVE + "stopbands": [BAND | {"max_share": 5}]}, DRIVE + "stopbands[0].max_share", "below 1"),
        ({DRIVE + "stopbands": [BAND | {"from": "5 GHz", "to": "6 GHz"}]}, DRIVE + "stopbands[0]", "rate, 1 GHz"),
        ({DRIVE + "bandwidth": "20 MHz"}, DRIVE + "bandwidth", "pulse.duration"),
        (
            {DRIVE + "bandwidth": "300 MHz", DRIVE + "stopbands": [BAND | {"from": "-300 MHz", "max_share": 0.5}]},
            DRIVE,
            "stopbands[0]",
        ),
        ({DRIVE + "max_rms": "1 MHz", DRIVE + "bits": 3}, DRIVE + "max_rms", DRIVE + "bits"),
        ({DRIVE + "max_rms": "9 MHz", DRIVE + "idle": "160 MHz"}, DRIVE + "max_rms", f"{DRIVE}max, {DRIVE}idle"),
        ({"avoid": AVOID}, "avoid", "two brackets"),
        ({"avoid": [{"operator": "n(q)"}]}, "avoid[0].max_mean", "is missing"),
        ({"avoid": [AVOID, AVOID | {"max_mean": 0}]}, "avoid[1].max_mean", "above 0, the least"),
        ({"avoid": [{"operator": "n(q) - 2", "max_mean": -3}]}, "avoid[0].max_mean", "above -2, the least"),
        ({"avoid": [AVOID | {"operator": "a(q)"}]}, "avoid[0].operator", "Hermitian"),
        ({"avoid": [AVOID | {"operator": "alpha*n(q)"}]}, "avoid[0].operator", "pure number"),
        ({"avoid": [AVOID | {"operator": "drive_i/alpha*n(q)"}]}, "avoid[0].operator", "no control"),
        ({"avoid": [AVOID | {"operator": "n(r)"}]}, "avoid[0].operator", "r"),
        ({"avoid": [AVOID | {"max_peak": -1}]}, "avoid[0].max_peak", "above 0, the least"),
    ],
)
def test_refusals(keys, key, words):
    (mistake,) = mistakes(make, keys)
    assert mistake.key.startswith(key)
    assert words in str(mistake)


def test_a_chain_that_cannot_be_kept_whole_is_refused_with_the_reason():
    avoid = [{"operator": "n(m0) * n(m1)", "max_mean": 0.9}]
    assert "write a sum over single ones" in str(mistakes(qcde.load, experiment_path("ion-chain"), {"avoid": avoid})[0])


def test_a_bandwidth_beyond_the_samples_warns():
    (warning,) = make({DRIVE + "bandwidth": "2 GHz"}).warnings
    assert "limits nothing" in warning


def test_an_avoided_operator_follows_the_levels():
    problem = make({"avoid": [{"operator": "n(q)", "max_mean": 0.6}]}).problem.with_levels({"q": 5})
    assert problem.members[0].avoided[0].diagonal() == pytest.approx(range(5))


def test_check_tells_them():
    text = str(list(sections(qcde.check(experiment_path("limits")))))
    assert "rms up to 23.5 MHz, at most 0.0001 of the energy from 60 MHz to 80 MHz" in text
    assert "('proj(q,2)', 'mean at most 0.005')" in text
