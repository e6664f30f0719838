import shutil

import numpy as np
import pytest
import simulated_data
from simulated_data import MHZ

import qcde
from qcde.fitting.result import FittedValue
from tests.fits import LENGTHS, RABI, excited, write_fit, write_rabi
from tests.paths import EXPERIMENTS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(path, overrides=(), seed=1):
    return qcde.fit(path, overrides, seed=seed, workers=1)


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "truth"),
    [("fit-chevron", simulated_data.CHEVRON), ("fit-cross-resonance", simulated_data.CROSS_RESONANCE)],
)
def test_an_example_finds_its_device_with_no_warning(name, truth):
    result = fit(EXPERIMENTS / f"{name}.toml")
    assert all(abs(each.value - truth[key]) < 3.5 * each.error for key, each in result.values.items())
    assert result.reduced_chi2 == pytest.approx(1, abs=0.25)
    assert result.replay_agrees
    assert not result.warnings


def test_the_error_is_that_of_the_fisher_information(tmp_path):
    # Each shot of sin²(θ/2) carries the information 1 about θ, whatever θ is.
    changes = {"fit.data.0.shots": 100_000, "fit.free.gain": [0, 1e5], "parameters.gain": 1.3}  # of many fringes
    result = fit(write_rabi(tmp_path, readings=excited(LENGTHS)), changes)
    assert result.values["gain"].error == pytest.approx(1 / np.sqrt(1e5 * ((10 * MHZ * LENGTHS) ** 2).sum()), rel=0.01)
    assert repr(result) == f"<Fit of rabi: gain = {result.values['gain']}>"


def test_the_truth_lies_within_two_errors_about_95_times_in_100(tmp_path):
    """Both populations come from the same shots, so counting them as independent would give 84 in 100."""
    text = RABI.replace("[0.1, 5]", "[1.2, 1.4]").replace("{ p1 =", '{ p0 = "proj(q,0)", p1 =')
    path, off = write_rabi(tmp_path, text), []
    for seed in range(40):
        read = np.random.default_rng(seed).binomial(400, excited(LENGTHS)) / 400
        (tmp_path / "rabi.csv").write_text(simulated_data.csv("length [ns],p0,p1", LENGTHS, 1 - read, read))
        gain = fit(path, {"optimizer.max_time": 1e-9}, seed).values["gain"]  # the range holds one minimum
        off.append((gain.value - 1.3) / gain.error)
    assert np.mean(np.abs(off) < 2) >= 0.875
    assert 0.75 < np.sqrt(np.mean(np.square(off))) < 1.25


def test_with_no_errors_they_come_from_the_residuals(tmp_path):
    noise = np.random.default_rng(2).normal(0, 0.02, len(LENGTHS))
    result = fit(write_rabi(tmp_path, RABI.replace("shots = 400", ""), excited(LENGTHS) + noise))
    slopes = (excited(LENGTHS, 1.3 + 1e-6) - excited(LENGTHS)) / 1e-6
    assert result.values["gain"].error == pytest.approx(noise.std() / np.linalg.norm(slopes), rel=0.1)
    assert result.reduced_chi2 is None
    assert not result.warnings


def test_data_with_no_noise_are_met_exactly(tmp_path):
    result = fit(write_rabi(tmp_path, RABI.replace("shots = 400", ""), excited(LENGTHS)))
    assert result.values["gain"].value == pytest.approx(1.3, abs=1e-8)
    assert not result.warnings


@pytest.mark.parametrize("shots", ["shots = 400", ""])
def test_a_missing_term_is_noticed(tmp_path, shots):
    result = fit(write_rabi(tmp_path, RABI.replace("shots = 400", shots), excited(LENGTHS, detuning=4)))
    assert not result.explains_data
    assert said(result, "does not explain the data of rabi.csv")


def test_a_missed_fringe_with_four_readings_to_a_period_is_noticed(tmp_path):
    """Neighbouring residuals are then not correlated at all."""
    lengths = 8.0 * np.arange(1, 61)
    path = write_rabi(tmp_path, RABI.replace("shots = 400", "").replace("[0.1, 5]", "[1.2, 1.4]"))
    readings = excited(lengths) + 0.05 * np.cos(np.pi * lengths / 16 + 0.3)
    (tmp_path / "rabi.csv").write_text(simulated_data.csv("length [ns],p1", lengths, readings))
    assert not fit(path).explains_data


def test_a_resonance_is_found_in_a_range_of_ten_thousand_line_widths(tmp_path):
    carrier = np.linspace(5100, 5104, 41)
    document = {
        "system": {"levels": {"q": 2}, "hamiltonian": "(frequency - carrier)*n(q) + drive/2*X(q)"},
        "parameters": {"frequency": "4 GHz", "carrier": "5 GHz"},
        "controls": {"drive": {"max": "1 MHz"}},
        "fit": {"free": {"frequency": ["4 GHz", "6 GHz"]}},
    }
    sequence = [{"duration": "2.5 us", "set": {"drive": "0.2 MHz"}}]
    data = {"initial": "0", "sequence": sequence, "measure": {"p": "n(q)"}, "shots": 500}
    columns = {"carrier [MHz]": carrier, "p": excited(2500, 0.02, 5101.37 - carrier)}
    result = fit(write_fit(tmp_path, document, data, columns))
    assert result.values["frequency"].value == pytest.approx(5.10137, abs=1e-7)


def test_a_value_on_its_bound(tmp_path):
    result = fit(write_rabi(tmp_path), {"fit.free.gain": [0.1, 1.29]})
    assert result.on_bound == ("gain",)
    assert said(result, "fit.free.gain: the value lies on its upper bound, 1.29")


def test_a_product_and_an_unused_parameter_are_undetermined(tmp_path):
    text = RABI.replace("gain*drive", "gain*loss*drive").replace('"proj(q,1)"', '"contrast*proj(q,1)"')
    changes = {f"parameters.{name}": 1 for name in ("loss", "idle", "contrast")}
    changes |= {f"fit.free.{name}": [0.5, 1.5] for name in ("loss", "idle", "contrast")}
    result = fit(write_rabi(tmp_path, text), changes)
    assert set(result.undetermined) == {"gain", "loss", "idle"}
    assert result.values["gain"].value * result.values["loss"].value == pytest.approx(1.3, abs=0.005)
    assert result.values["contrast"].error < 0.01
    assert said(result, "fit.free.gain: the data do not determine it apart from loss")
    assert not result.alternatives


@pytest.mark.parametrize("seed", range(3))
def test_an_alias_is_named_and_the_written_value_breaks_the_tie(tmp_path, seed):
    # Steps of 8 ns cannot tell 13 MHz from 125 − 13 MHz.
    result = fit(write_rabi(tmp_path), {"fit.free.gain": [0.1, 12]}, seed)
    assert result.values["gain"].value == pytest.approx(1.3, abs=0.005)
    assert [each.values["gain"] for each in result.alternatives] == pytest.approx([11.2], abs=0.005)
    assert said(result, "another minimum fits about as well")


def test_the_written_value_breaks_a_tie_among_a_hundred_aliases(tmp_path):
    assert fit(write_rabi(tmp_path), {"fit.free.gain": [0, 625]}).values["gain"].value == pytest.approx(1.3, abs=0.005)


def test_a_detuning_of_0_is_confined_though_the_readings_have_no_slope_there(tmp_path):
    result = fit(write_rabi(tmp_path, readings=excited(LENGTHS)), {"fit.free.detuning": ["-20 MHz", "20 MHz"]})
    assert not result.undetermined
    # Two errors away χ² has risen by 4, even with the best gain.
    moved = excited(LENGTHS, np.linspace(1.25, 1.3, 2001)[:, None], 2 * result.values["detuning"].error)
    read = excited(LENGTHS)
    deviance = 800 * (read * np.log(read / moved) + (1 - read) * np.log((1 - read) / (1 - moved)))
    assert 2 < deviance.sum(axis=1).min() < 6


def test_the_phase_of_a_drive_is_undetermined_by_populations(tmp_path):
    changes = {"parameters.skew": 0, "fit.free.skew": [-1, 1], "fit.free.gain": [0.5, 1.5]}
    assert (
        "skew" in fit(write_rabi(tmp_path, RABI.replace("gain*drive", "(gain + 1j*skew)*drive")), changes).undetermined
    )


def test_the_sign_of_a_detuning_is_left_open(tmp_path):
    path = write_rabi(tmp_path, readings=excited(LENGTHS, detuning=6))
    result = fit(path, {"fit.free.detuning": ["-20 MHz", "20 MHz"], "parameters.detuning": "-0.001 GHz"})
    assert result.values["detuning"].value == pytest.approx(-6)
    assert result.values["detuning"].unit == "MHz"
    assert result.alternatives[0].values["detuning"] == pytest.approx(6)
    assert 'detuning = "-0.006 GHz"' in result.fitted_toml.replace("-0.006000000001", "-0.006")


def test_t2_stays_within_twice_t1(tmp_path):
    document = {
        "system": {"levels": {"q": 2}, "hamiltonian": "0"},
        "parameters": {"T1": "10 us", "T2": "10 us"},
        "noise": {"t1": {"q": "T1"}, "t2": {"q": "T2"}},
        "fit": {"free": {"T1": ["0.1 us", "1 s"], "T2": ["100 ns", "1000 us"]}},
    }
    data = {"initial": [1, 1], "sequence": [{"duration": "wait"}], "measure": {"x": "X(q)", "p": "n(q)"}, "shots": 500}
    wait = np.geomspace(1, 200, 20)
    result = fit(
        write_fit(tmp_path, document, data, {"wait [us]": wait, "x": np.exp(-wait / 63), "p": np.exp(-wait / 30) / 2})
    )
    t1, t2 = result.values["T1"].value * 1e6, result.values["T2"].value
    assert 0.999 < t2 / (2 * t1) <= 1
    assert t1 == pytest.approx(31, abs=1)
    assert said(result, "noise.t2.q: T2 lies on its bound")


def test_a_seed_gives_the_same_fit_on_any_number_of_threads(tmp_path):
    first, second = (qcde.fit(write_rabi(tmp_path), seed=3, workers=workers) for workers in (1, 3))
    assert (first.values, first.evaluations) == (second.values, second.evaluations)


def test_the_time_can_run_out(tmp_path):
    result = fit(write_rabi(tmp_path), {"optimizer.max_time": 1e-9})
    assert result.stop_reason == "max_time"
    assert said(result, "ran out of optimizer.max_time")


def test_a_loaded_experiment_is_fitted_and_gives_the_fitted_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    experiment = qcde.load(shutil.copy(EXPERIMENTS / "fit-cross-resonance.toml", tmp_path))  # its data are not read
    simulated_data.write_cross_resonance(tmp_path, np.random.default_rng(5))
    assert fit(experiment).experiment().parameters["zx"] == pytest.approx(-2.4, abs=0.01)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ((5012.34, 120, "MHz"), "5010 ± 120 MHz"),
        ((3e-5, 2e-7, "s"), "0.00003000 ± 0.00000020 s"),
        ((0, 0, ""), "0 ± 0"),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, text):
    assert str(FittedValue(*value)) == text
