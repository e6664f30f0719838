"""The keys of `[[noise.spectra]]`, and the files of measured spectra."""

import numpy as np
import pytest

from tests.commands import qcde
from tests.experiment.making import TEXT, make, mistakes

ON_ALPHA = {"of": "alpha"}
PINK = ON_ALPHA | {"density": "1 kHz", "exponent": 1}
UNUSED = {"parameters.spare": "1 MHz", "parameters.zero": 0}

REFUSED = [
    (PINK, "from", "diverges at f = 0"),
    (PINK | {"from": "0 Hz"}, "from", "diverges at f = 0"),
    (PINK | {"exponent": -1}, "to", "diverges at high frequencies"),
    (PINK | {"from": "1 MHz", "to": "1 kHz"}, "to", "must be above from"),
    (PINK | {"from": "1 ms"}, "from", "frequency"),
    (PINK | {"exponent": 90}, "exponent", "must be from -8 to 8"),
    (ON_ALPHA | {"density": "1 mV"}, "density", "in the unit of alpha"),
    (ON_ALPHA | {"density": 1e-6}, "density", "in the unit of alpha"),
    (ON_ALPHA | {"density": "1 kHz/sqrt(Hz)"}, "density", 'write "1 kHz"'),
    (ON_ALPHA | {"density": "30 Hz^2/Hz"}, "density", "give its root"),
    (ON_ALPHA | {"rms": "-1 kHz"}, "rms", "must be from 0"),
    (ON_ALPHA | {"rms": "1 kHz", "relative": True}, "rms", "relative noise is a share"),
    (ON_ALPHA | {"rms": "1 kHz", "density": "1 kHz"}, "rms", "an entry has one spectrum"),
    (ON_ALPHA | {"rms": "1 kHz", "correlation_time": "0 us"}, "correlation_time", "above 0"),
    (ON_ALPHA | {"rms": "1 kHz", "centre": "1 MHz"}, "width", "missing"),
    (ON_ALPHA | {"rms": "1 kHz", "center": "1 MHz"}, "center", '"centre"'),
    (ON_ALPHA | {"correlation_time": "1 us"}, "rms", "missing"),
    (ON_ALPHA, "rms", "give rms, density or file"),
    ({"rms": "1 kHz"}, "of", "missing"),
    ({"of": "alfa", "rms": "1 kHz"}, "of", '"alpha"'),
    ({"of": "spare", "rms": "1 kHz"}, "of", "does not depend on spare"),
    ({"of": "zero", "relative": True, "rms": 0.1}, "of", "relative noise does nothing"),
    ({"of": "drive", "rms": "1 kHz"}, "of", "drive_i or drive_q"),
]


def measured(text):
    files = {"s.csv": text.encode()}
    return make({"noise.spectra": [ON_ALPHA | {"file": "s.csv"}]}, files=files).problem.spectra[0].spectrum


@pytest.mark.parametrize(("entry", "key", "words"), REFUSED)
def test_a_bad_entry_is_refused_with_its_key(entry, key, words):
    (mistake,) = mistakes(make, UNUSED | {"noise.spectra": [entry]})
    assert mistake.key == f"noise.spectra[0].{key}"
    assert words in mistake.message


def test_an_observable_is_refused_with_the_reason():
    changes = {"target": {"initial": "0", "final": {"maximize": "n(q)"}}, "noise.spectra": [PINK | {"exponent": 0}]}
    (mistake,) = mistakes(make, changes)
    assert "use robust.vary" in mistake.message


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('[[noise.spectra]]\nof = "alpha"\ndensity = "1 kHz"\nexponent = 1', "noise.spectra[0].from"),
        ('[noise.spectra]\nof = "alpha"\nrms = "1 kHz"', "two brackets"),
        ('[[noise.spectra]]\nof = "alpha"\nfile = "absent.csv"', "absent.csv"),
    ],
)
def test_the_command_exits_with_2(tmp_path, table, words):
    (tmp_path / "x.toml").write_text(TEXT + table)
    outcome = qcde("check", tmp_path / "x.toml")
    assert outcome.exit_code == 2
    assert words in outcome.stderr


@pytest.mark.parametrize(
    "text",
    [
        "frequency [Hz],density [kHz]\n10,2\n1000,0.5\n",
        "ASD (Hz/√Hz);Freq (kHz)\r\n2000;0,01\r\n500;1\r\n",
        "frequency [Hz],PSD [Hz^2/Hz]\n10,4e6\n1000,25e4\n",
        "f (Hz)\tS (kHz²/Hz)\n10\t4\n1000\t0.25\n",
        "# f [Hz]  density [MHz/sqrt(Hz)]\n1e3 5e-4\n1e1 2e-3\n0 0\n",
    ],
)
def test_a_measured_spectrum_is_read_into_the_units_of_the_problem(text):
    """Those are MHz for alpha, and ns for time."""
    spectrum = measured(text)
    np.testing.assert_allclose(spectrum.frequencies, [1e-8, 1e-6])
    np.testing.assert_allclose(spectrum.densities, [4e-6 * 1e9, 0.25e-6 * 1e9])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("10,2\n1000,0.5\n", "frequency [Hz],density [MHz]"),
        ("frequency [Hz],density [mV]\n10,2\n1000,0.5\n", "density [MHz]"),
        ("frequency [Hz],PSD [kHz]\n10,2\n1000,0.5\n", "PSD [kHz^2/Hz]"),
        ("frequency [Hz],S [Hz^2/Hz]\n10,-2\n1000,0.5\n", "above 0"),
        ("FREQUENCY [Hz],DENSITY [MV]\n10,2\n1000,0.5\n", "milli or mega"),
        ("frequency [Hz],density [kHz]\n10,-80\n1000,-95\n", "not in dB"),
        ("frequency [Hz],density [kHz]\n-10,2\n10,2\n", "one-sided"),
        ("frequency [Hz],density [kHz]\n10,2\n1000,1\n100,1\n", "must rise"),
        ("frequency [Hz],density [kHz]\n0,2\n10,2\n", "at least two rows"),
    ],
)
def test_a_bad_file_is_refused(text, words):
    (mistake,) = mistakes(measured, text)
    assert words in mistake.message


@pytest.mark.parametrize("unit", ["1/Hz", "/Hz", "rad^2/Hz", "Hz^-1"])
def test_the_power_density_of_a_share_or_an_angle_is_per_hertz(unit):
    files = {"s.csv": f"frequency [Hz],S [{unit}]\n10,4e-8\n1000,1e-8\n".encode()}
    (noise,) = make(
        {"noise.spectra": [{"of": "drive", "relative": True, "file": "s.csv"}]}, files=files
    ).problem.spectra
    np.testing.assert_allclose(noise.spectrum.densities, [40, 10])
