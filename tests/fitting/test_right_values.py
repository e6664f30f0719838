"""Fits in which two features meet, each on synthetic data whose true values are known."""

import re
import shutil
import tomllib

import numpy as np
import pytest
from simulated_data import MHZ, csv

import qcde
from tests.fits import LENGTHS, RABI, excited, write_fit, write_rabi
from tests.paths import ROOT

CASES = ROOT / "tests" / "fitting" / "cases"
LAB = {
    "system": {"levels": {"q": 2}, "hamiltonian": "f*n(q) + plus_hc(drive/2*adag(q))"},
    "parameters": {"f": "5 GHz"},
    "controls": {"drive": {"iq": True, "max": "40 MHz", "carrier": "q"}},
    "fit": {"free": {"f": ["4995 MHz", "5010 MHz"]}},
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(path, overrides=(), **options):
    path = CASES / path / "experiment.toml" if isinstance(path, str) else path
    return qcde.fit(path, overrides, seed=1, workers=1, report=False, **options)


def is_near(found, truth):
    return abs(found.value - truth) < 3 * found.error


def test_a_sequence_ends_with_its_padding():
    result = fit("filter-tail")
    assert is_near(result.values["gain"], 1) and result.values["gain"].error < 1e-3
    assert not result.warnings


@pytest.mark.parametrize("line", [{"gaussian": "3 ns"}, {"lowpass": "50 MHz"}])
def test_a_gate_that_touches_a_play_waits_for_the_line(tmp_path, line):
    """The drive turns the state about Y from +x towards −z, and RX then brings −z to +y."""
    sequence = [{"gate": "RY(pi/2)"}, {"duration": "length", "set": {"drive": "10j MHz"}}, {"gate": "RX(pi/2)"}]
    changes = {"controls.drive.filter": line, "fit.data.0.sequence": sequence, "fit.free.gain": [1, 1.5]}
    changes |= {"fit.data.0.shots": None, "fit.data.0.measure.p1": "Y(q)"}
    result = fit(write_rabi(tmp_path, readings=np.sin(13 * MHZ * LENGTHS)), changes)
    assert result.values["gain"].value == pytest.approx(1.3, abs=1e-5)
    assert result.rms < 1e-4


def test_an_ensemble_moves_with_its_value(tmp_path):
    result = fit("robust-keeps-old-centre", out=tmp_path / "fit")
    gain = result.values["gain"].value
    assert gain == pytest.approx(0.85, abs=0.002)
    assert any("robust.vary.gain: the ensemble has moved" in each for each in result.warnings)
    experiment = qcde.load(tmp_path / "fit" / "fitted.toml")
    members = [each.parameters["gain"] for each in experiment.problem.members]
    assert members == pytest.approx(gain + np.array([-0.02, 0, 0.02]))
    assert not experiment.warnings
    assert not fit(tmp_path / "fit" / "fitted.toml").warnings


@pytest.mark.parametrize(
    ("robust", "expected"),
    [
        ({"vary": {"gain": {"from": 0.9, "to": 1.1, "points": 2}}}, [0.75, 0.95]),
        ({"vary": {"gain": {"sigma": 0.1, "points": 2}}}, [0.75, 0.95]),
        ({"members": [{"parameters": {"gain": 0.9}}, {"weight": 2}]}, [0.75, 0.85]),
        ({"vary": {"gain": [0.1, 2]}}, [0.085, 1.7]),
        ({"vary": {"gain": [0.8, 0.9]}}, [0.8, 0.9]),
    ],
    ids=["even", "gaussian", "listed", "kept above 0", "there already"],
)
def test_every_form_of_ensemble_surrounds_the_fitted_value(robust, expected):
    experiment = fit("robust-keeps-old-centre", {"robust": robust}).experiment()
    assert [each.parameters["gain"] for each in experiment.problem.members] == pytest.approx(expected, abs=0.003)


def test_an_ensemble_that_does_not_surround_its_value_draws_a_warning():
    (warning,) = qcde.load(CASES / "robust-keeps-old-centre" / "experiment.toml", {"parameters.gain": 0.85}).warnings
    assert "robust.vary.gain: the ensemble runs from 0.98 to 1.02, and does not surround" in warning


def test_a_free_length_with_a_swept_amplitude():
    result = fit("free-duration")
    assert is_near(result.values["width"], 33) and result.values["width"].error < 0.1
    assert not result.warnings


def test_a_second_fit_keeps_the_carrier_of_the_data(tmp_path):
    first = fit("refit-moves-carrier", out=tmp_path / "fit").values["wq"]
    assert first.value == pytest.approx(503, abs=0.02)
    assert fit(tmp_path / "fit" / "fitted.toml").values["wq"].value == pytest.approx(first.value, abs=1e-6)
    assert tomllib.loads((tmp_path / "fit" / "fitted.toml").read_text())["parameters"]["w"] == {"from": "0", "to": "1"}


@pytest.mark.parametrize("carrier", ["q", "f", "5 GHz"])
def test_real_pulses_in_the_frame_of_the_laboratory(tmp_path, carrier):
    data = {"initial": "0", "sequence": [{"duration": "length", "set": {"drive": "10 MHz"}}], "measure": {"p": "n(q)"}}
    path = write_fit(tmp_path, LAB, data, {"length [ns]": LENGTHS, "p": excited(LENGTHS, 1, 7)})
    first = fit(path, {"controls.drive.carrier": carrier}, out=tmp_path / "fit")
    assert first.values["f"].value == pytest.approx(5007, abs=1e-5)
    assert fit(tmp_path / "fit" / "fitted.toml").values["f"].value == pytest.approx(5007, abs=1e-5)


def test_ideal_gates_turn_with_the_qubits_carrier(tmp_path):
    wait = np.linspace(0, 2000, 61)
    sequence = [{"gate": "RY(pi/2)"}, {"duration": "wait"}, {"gate": "RX(pi/2)"}]
    data = {"initial": "0", "sequence": sequence, "measure": {"p": "n(q)"}}
    path = write_fit(tmp_path, LAB, data, {"wait [ns]": wait, "p": (1 + np.sin(3 * MHZ * wait)) / 2})
    assert fit(path, out=tmp_path / "fit").values["f"].value == pytest.approx(5003, abs=1e-6)
    assert re.search(r'carriers = \{ ?q = "5 GHz"', (tmp_path / "fit" / "fitted.toml").read_text())
    assert fit(tmp_path / "fit" / "fitted.toml").values["f"].value == pytest.approx(5003, abs=1e-6)


def test_a_column_may_sweep_the_carrier_at_no_cost(tmp_path):
    length, tone = (each.ravel() for each in np.meshgrid(LENGTHS[:10], np.linspace(4990, 5020, 7)))
    data = {"initial": "0", "sequence": [{"duration": "length", "set": {"drive": "10 MHz"}}], "measure": {"p": "n(q)"}}
    columns = {"length [ns]": length, "tone [MHz]": tone, "p": excited(length, 1, 5007 - tone)}
    result = fit(
        write_fit(tmp_path, LAB, data, columns), {"parameters.tone": "5 GHz", "controls.drive.carrier": "tone"}
    )
    assert result.values["f"].value == pytest.approx(5007, abs=1e-5)
    hamiltonian = result.data[0].data.source.setup({}).model.hamiltonian
    assert not any("t" in term.coefficient.variables for term in hamiltonian)


def test_each_column_has_its_own_scatter():
    gain = fit("columns-of-unlike-scatter").values["gain"]
    assert is_near(gain, 1.03)
    assert gain.error == pytest.approx(5e-5, rel=0.4)


def test_flat_data_determine_no_frequency():
    result = fit("flat-data")
    assert result.undetermined == ("gain",)
    assert result.values["floor"].error < 0.01


@pytest.mark.parametrize("shots", [1000, None])
def test_other_flat_data_do_not_and_a_faint_fringe_does(tmp_path, shots):
    path = shutil.copytree(CASES / "flat-data", tmp_path / "case") / "experiment.toml"
    for seed, contrast in enumerate([0, 0, 0.03]):
        read = np.random.default_rng(seed).binomial(1000, 0.1 + contrast * excited(LENGTHS)) / 1000
        (path.parent / "rabi.csv").write_text(csv("length [ns],p1", LENGTHS, read))
        assert ("gain" in fit(path, {"fit.data.0.shots": shots}).undetermined) == (contrast == 0)


@pytest.mark.parametrize("shots", [1, 5])
def test_few_shots_are_fitted_by_their_likelihood(tmp_path, shots):
    """Each shot of sin²(θ/2) carries the information 1 about θ."""
    lengths = np.arange(1.0, 201)
    read = np.random.default_rng(shots).binomial(shots, excited(lengths)) / shots
    path = write_rabi(tmp_path, RABI.replace("400", str(shots)).replace("[0.1, 5]", "[0.5, 2]"))
    (tmp_path / "rabi.csv").write_text(csv("length [ns],p1", lengths, read))
    result = fit(path)
    gains = np.linspace(1.25, 1.35, 2001)
    chances = excited(lengths, gains[:, None]).clip(1e-12, 1 - 1e-12)
    likeliest = gains[(read * np.log(chances) + (1 - read) * np.log1p(-chances)).sum(axis=1).argmax()]
    error = 1 / np.sqrt(shots * ((10 * MHZ * lengths) ** 2).sum())
    assert result.values["gain"].value == pytest.approx(likeliest, abs=0.1 * error)
    assert result.values["gain"].error == pytest.approx(error, rel=0.03)
    assert result.reduced_chi2 == pytest.approx(1, abs=0.3)
