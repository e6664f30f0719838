"""The model's frame and axes are not the instrument's."""

import numpy as np
import pytest

import qcde
from qcde.export import Options, render
from tests.export.cases import experiment, exported, other_warnings, random_samples
from tests.paths import EXPERIMENTS
from tests.player import Calibrations

SPECTATOR = """
[system]
levels = { q = 2, s = 2 }
hamiltonian = "delta*n(s) + j*plus_hc(adag(q)*a(s)) + plus_hc(drive/2*adag(q))"
[parameters]
delta = "110 MHz"
j = "0.5 MHz"
[controls]
drive = { iq = true, max = "50 MHz" }
[pulse]
duration = "32 ns"
samples = 32
[target]
gate = "X"
on = ["q"]
others = { s = "spectator" }
basis = "dressed"
up_to = "local_z"
[optimizer]
goal = 1e-6
"""
CIRCUIT = """
[system]
levels = { q = 3 }
hamiltonian = "energy(q) + (drive_i * cos(w*t) + drive_q * sin(w*t)) * charge(q)"
[circuits.q]
kind = "transmon"
EJ = "14 GHz"
EC = "250 MHz"
[parameters]
w = { from = "0", to = "1" }
[controls]
drive = { iq = true, max = "40 MHz" }
[pulse]
duration = "20 ns"
sample_rate = "1 GS/s"
[target]
gate = "SX"
frame = "w * n(q)"
"""


def tracks_of(export, qubits):
    return Calibrations(export.parts[""].decode(), 1.0).run([("gate_2", qubits)])[0]


@pytest.fixture(scope="module")
def x_gate():
    return qcde.optimize(experiment(SPECTATOR), seed=1, workers=1, report=False)


@pytest.mark.parametrize(
    ("carriers", "frequencies", "shift", "is_assumed"),
    [
        ({"drive": "5 GHz", "s": "5.11 GHz"}, [5, 5.11], 0, False),
        ({"drive": "5 GHz", "s": "5.109 GHz"}, [5, 5.109], 2e-3 * np.pi * 32, False),
        ({"drive": "4 GHz", "s": "4 GHz"}, [4, 4], -3.016, False),
        ({"s": "6.11 GHz"}, [6, 6.11], 0, True),
        ({}, [5, 5.11], 0, True),
    ],
)
def test_a_frame_that_turns_with_its_qubit_needs_no_shift_for_that(x_gate, carriers, frequencies, shift, is_assumed):
    export = render("openpulse", x_gate.experiment, x_gate.samples, x_gate.corrections, Options(carriers=carriers))
    tracks = tracks_of(export, [0, 1])
    assert [track.frequency for track in tracks.values()] == pytest.approx(frequencies, abs=1e-5)
    assert tracks["s_frame"].phase == pytest.approx(shift, abs=2e-3)
    assert any("The export assumes" in note for note in export.notes) == is_assumed
    assert not export.warnings


def test_a_carrier_that_contradicts_h_draws_a_warning():
    (warning,) = other_warnings(exported("quil", experiment(CIRCUIT), carriers={"drive": "5.1 GHz"}))
    assert "That is not the pulse that was scored" in warning


def test_a_frame_that_takes_out_a_zz_draws_a_warning():
    changes = {"target.frame": "delta*n(s) + j*n(q)*n(s)"}
    assert "does more than turn each qubit" in exported("quil", experiment(SPECTATOR, changes)).warnings[0]


def test_a_tone_at_another_frequency_than_its_qubits_frame_draws_a_warning():
    changes = {"target.frame": "qubits", "controls.drive.carrier": "1 MHz"}
    export = exported("openpulse", experiment(SPECTATOR, changes))
    assert "drive is not at the frequency of the frame of q" in export.warnings[0]
    assert list(tracks_of(export, [0, 1])) == ["drive_frame", "q_frame"]


def test_sx_on_a_circuits_charge_lies_in_i_at_the_qubits_frequency():
    """In H, `charge` is like Y, so SX is a pulse in −Q."""
    export = exported("openpulse", experiment(CIRCUIT), samples=np.array([np.zeros(20), np.full(20, -10.0)]))
    (track,) = tracks_of(export, [0]).values()
    assert track.plays[0][1] == pytest.approx(np.full(20, 0.25), abs=1e-12)
    assert track.frequency == pytest.approx(np.sqrt(8 * 14 * 0.25) - 0.25 - 0.25 * np.sqrt(0.5 / 14) / 4, abs=3e-3)
    assert any("90 degrees from X" in note for note in export.notes)
    assert not export.warnings


@pytest.mark.parametrize("name", ["binomial-code", "singlet-triplet-cnot"])
def test_a_qubit_that_is_no_subsystem_keeps_the_models_frame(name):
    loaded = qcde.load(EXPERIMENTS / f"{name}.toml")
    export = exported("openpulse", loaded, samples=0 * random_samples(loaded))
    assert b"shift_phase" not in export.parts[""]
