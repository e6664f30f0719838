"""A fit and a search as commit 860dfb8 wrote them, and a program that was written against its `qcde.fit`.

A test that fails here means that users' folders or programs would fail too. Mend the package then, and never write
the folders anew.
"""

import json
import shutil
import tomllib

import numpy as np
import pytest

import qcde
from tests import commands
from tests.paths import ROOT

RELEASED = ROOT / "tests" / "runs" / "released-2"
FIT = json.loads((RELEASED / "fit" / "fit.json").read_text())
SEARCH = json.loads((RELEASED / "search" / "result.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def runs(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "runs")


def test_the_fit_is_reported_with_its_values(runs):
    assert commands.qcde("report", runs / "fit").exit_code == 0
    page = (runs / "fit" / "report.html").read_text(encoding="utf-8")
    assert "1.2969 ± 0.0026" in page
    assert "11.2031" in page


def test_its_fitted_file_is_an_experiment_that_may_be_fitted_again(runs):
    assert qcde.load(runs / "fit" / "fitted.toml").parameters["gain"] == pytest.approx(FIT["values"]["gain"]["value"])
    again = qcde.fit(runs / "fit" / "fitted.toml", seed=1, workers=1)
    for name, stored in FIT["values"].items():
        assert again.values[name].value == pytest.approx(stored["value"], abs=0.1 * stored["error"])


def test_a_program_of_that_release_still_runs(runs):
    source = runs / "fit" / "experiment.toml"
    out = runs / "again"
    fit = qcde.fit(source, {"optimizer.max_time": 60}, out=out, force=True, seed=1, workers=1, report=False)
    value, error, unit = fit.values["gain"]
    assert (value, unit) == (pytest.approx(1.3, abs=3 * error), "")
    assert error == pytest.approx(FIT["values"]["gain"]["error"], rel=0.05)
    assert (fit.rms, fit.reduced_chi2) == pytest.approx((FIT["rms"], FIT["reduced_chi2"]), rel=0.05)
    assert fit.correlation["floor"]["contrast"] == pytest.approx(-0.75, abs=0.02)
    assert (fit.undetermined, fit.on_bound, fit.explains_data, fit.replay_agrees) == ((), (), True, True)
    assert (fit.stop_reason, fit.seed, fit.folder) == ("no_progress", 1, out)
    assert min(fit.evaluations, fit.search_seconds, len(fit.warnings)) > 0
    ((alias, excess),) = fit.alternatives
    assert (alias["gain"], excess) == pytest.approx((12.5 - value, 0), abs=1e-3)
    (data,) = fit.data
    assert data.model.shape == data.residuals.shape == data.errors.shape == (20, 1)
    assert data.agreement.readings == 20
    assert fit.summary.keys() >= FIT.keys()
    assert fit.summary["data"][0].keys() >= FIT["data"][0].keys()
    assert tomllib.loads(fit.fitted_toml)["parameters"]["gain"] == pytest.approx(value)
    assert fit.experiment().parameters["gain"] == pytest.approx(value)


def test_the_search_opens_and_its_pulse_still_has_its_score(runs):
    result = qcde.open_run(runs / "search")
    assert result.infidelity == SEARCH["infidelity"]
    assert qcde.verify(result.experiment, result.pulses).infidelity == pytest.approx(result.infidelity, abs=1e-9)


def test_the_search_keeps_its_pulse_and_its_history_and_goes_on(runs):
    before = qcde.open_run(runs / "search")
    kept = qcde.resume(runs / "search", {"optimizer.max_evaluations": SEARCH["evaluations"]}, report=False)
    assert np.array_equal(kept.samples, before.samples)
    further = {"optimizer.max_evaluations": SEARCH["evaluations"] + 200, "optimizer.max_generations": 4}
    result = qcde.resume(runs / "search", further, report=False)
    assert result.summary["evaluations"] > SEARCH["evaluations"]
    assert result.infidelity <= SEARCH["infidelity"] + 1e-10
    history = [(row.evaluations, row.infidelity) for row in before.history[:-1]]
    assert [(row.evaluations, row.infidelity) for row in result.history[: len(history)]] == history
