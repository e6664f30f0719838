"""A shape's numbers are shown whole, each with its unit."""

import math

import pytest

import qcde
from qcde.runs.result import shape_numbers
from tests.paths import EXPERIMENTS


def shown(shape, numbers):
    experiment = qcde.load(EXPERIMENTS / "transmon-x.toml", {"controls.drive.shape": shape})
    result = qcde.Result(experiment, None, {"infidelity": 0.0, "shape_parameters": {"drive": numbers}}, (), None)
    return shape_numbers(result)


def test_a_complex_amplitude_is_a_size_and_a_phase_and_a_detuning_is_in_hertz():
    numbers = {"amplitude": {"i": 0.0, "q": -50.0}, "sigma": 2.0, "detuning": -2 * math.pi * 0.025}
    assert shown("drag", numbers)["drive"] == [
        ("amplitude", 50, "MHz"),
        ("phase", -90, "deg"),
        ("sigma", 2, "ns"),
        ("detuning", pytest.approx(-25), "MHz"),
    ]


def test_a_constant_is_in_the_unit_of_its_control():
    assert shown("constant", {"value": {"i": 3.0, "q": 4.0}})["drive"][0] == ("value", 5, "MHz")


def test_a_series_is_not_shown_by_its_constant_alone():
    assert shown("fourier", {"constant": 1.0, "cos": [1.0], "sin": [2.0]}) == {}
