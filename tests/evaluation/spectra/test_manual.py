"""What docs/noise.md says of spectra, and the goals under noise."""

import re

import numpy as np
import pytest

import qcde
from qcde.report import figures
from tests import commands
from tests.paths import CONVENTIONS, EXPERIMENTS, manual_section
from tests.report.known_results import known_result

PAGE = manual_section("noise", "Noise with a spectrum")


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_a_measured_spectrum_leads_to_a_pulse(tmp_path):
    (tmp_path / "detuning-noise.csv").write_text(block("csv"))
    (path := tmp_path / "qubit.toml").write_text(block("toml"))
    assert block("text") in commands.qcde("check", path).stdout
    square = qcde.verify(path, {"drive": np.full(30, 1000 / 120)}, budget=False, traces=32)
    assert f"would score {square.infidelity:.1e}" in PAGE
    result = qcde.optimize(path, seed=1, workers=1, out=tmp_path / "run", report=False)
    assert result.goal_reached
    assert result.summary["search_infidelity"] == pytest.approx(result.infidelity, rel=1e-4)
    assert result.summary["sampled_noise"]["infidelity"] == pytest.approx(result.infidelity, rel=0.05)
    assert qcde.open_run(tmp_path / "run").experiment.problem.spectra == result.experiment.problem.spectra


def test_a_transmon_reaches_its_goal_under_three_spectra():
    settings = {"system.exact": ["q"], "optimizer.prefer": "first", "optimizer.max_evaluations": 5000}
    result = qcde.optimize(qcde.load(CONVENTIONS / "spectra.toml", settings), seed=1, workers=1, report=False)
    assert result.infidelity <= 7e-5


@pytest.mark.parametrize("name", ["flux-cz-pink", "rydberg-cz-phase-noise", "singlet-triplet-cnot"])
def test_each_example_has_noise_and_a_goal(name):
    experiment = qcde.load(EXPERIMENTS / f"{name}.toml")
    assert experiment.problem.spectra
    assert experiment.optimizer.goal
    assert f"`{name}`" in PAGE


def test_the_report_gives_each_spectrum_a_panel_with_its_error():
    panels = figures(known_result("spectra"))["filter_functions"].axes
    shares = [each.get_title("right").rpartition(", ")[2] for each in panels]
    assert shares == ["1%", "0%", "5%"]
