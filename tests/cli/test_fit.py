import base64
import json
import re
import shutil
import signal
import tomllib
from pathlib import Path

import pytest

from qcde.fitting import patches as fitting
from qcde.fitting.result import FittedValue
from qcde.fitting.search import FitSearch
from tests.commands import qcde, qcde_json
from tests.fits import RABI, write_rabi
from tests.paths import EXPERIMENTS

QUICK = ("--no-report", "--workers", 1, "--seed", 1)
GATE = '[pulse]\nduration = "50 ns"\nsamples = 4\n[target]\ngate = "X"\n[optimizer]\ngoal = 1e-6\nprefer = "first"\n'


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_folder_stands_alone_and_its_file_is_ready_for_a_search():
    Path("data").mkdir()
    text = RABI.replace('"rabi.csv"', '"data/rabi.csv"') + GATE
    Path("x.toml").write_text(write_rabi(Path("data"), text).read_text())
    printed = qcde_json("fit", "x.toml", *QUICK)
    folder = Path(printed.pop("folder"))
    assert folder.match("runs/x-001")
    assert json.loads((folder / "fit.json").read_text()) == printed
    assert printed["values"]["gain"] == {
        "value": pytest.approx(1.3, abs=0.005),
        "error": pytest.approx(1e-3, rel=0.1),
        "unit": "",
    }
    assert (printed["undetermined"], printed["correlation"]) == ([], {"gain": {"gain": pytest.approx(1)}})
    shutil.rmtree("data")
    assert qcde_json("fit", folder / "fitted.toml", *QUICK)["rms"] == pytest.approx(printed["rms"])
    assert qcde_json("optimize", folder / "fitted.toml", *QUICK)["goal_reached"]
    assert "holds a fit, and no pulse" in qcde("resume", folder).stderr


def test_an_earlier_run_and_the_users_files_are_kept():
    path = write_rabi(Path())
    assert "gain  " in qcde("fit", path, "--out", "out", *QUICK).stdout
    assert qcde("fit", path, "--out", "out", *QUICK).exit_code == 2
    assert qcde("fit", path, "--out", "out", "--force", *QUICK).exit_code == 0
    Path("fitted.toml").write_text("mine")
    assert qcde("fit", path, "--out", ".", "--force", *QUICK).exit_code == 2
    assert Path("fitted.toml").read_text() == "mine"


def test_bad_input_leaves_no_folder():
    outcome = qcde("fit", write_rabi(Path()), "--set", "fit.free.gain=[2, 1]")
    assert (outcome.exit_code, outcome.stderr) == (
        2,
        "error: --set fit.free.gain: the range is reversed; write [1, 2]\n",
    )
    assert not Path("runs").exists()


def test_ctrl_c_keeps_the_best_fit_so_far(monkeypatch):
    scanned = FitSearch._scanned
    monkeypatch.setattr(FitSearch, "_scanned", lambda *each: signal.raise_signal(signal.SIGINT) or scanned(*each))
    printed = qcde_json("fit", write_rabi(Path()), "--out", "out", *QUICK, exit_code=130)
    assert printed["stop_reason"] == "interrupted"
    assert "gain   = 1.30" in Path("out/fitted.toml").read_text().replace("1.29", "1.30")


def test_a_fit_that_is_cut_short_in_its_replay_keeps_its_values(monkeypatch):
    def second_ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "replay", second_ctrl_c)
    outcome = qcde("fit", write_rabi(Path()), "--out", "out", *QUICK)
    assert (outcome.exit_code, "QuTiP has not replayed" in outcome.stderr) == (130, True)
    assert tomllib.loads(Path("out/fitted.toml").read_text())["parameters"]["gain"] == pytest.approx(1.3, abs=0.005)
    assert "did not end" in qcde("report", "out").stderr


def test_a_replay_that_disagrees_fails_the_command(monkeypatch):
    replay = fitting.replay
    monkeypatch.setattr(fitting, "replay", lambda *each: replay(*each) + 1e-3)
    assert qcde_json("fit", write_rabi(Path()), *QUICK, exit_code=1)["replay_agrees"] is False


def test_the_report_can_be_written_later_with_the_same_values_and_warnings():
    printed = qcde_json("fit", write_rabi(Path()), "--out", "out", "--set", "fit.free.gain=[0.1, 12]", *QUICK)
    assert Path(qcde_json("report", "out", "--figures", "svg")["figures"][0]).name == "data-1.svg"
    page, (alias,) = Path("out/report.html").read_text(encoding="utf-8"), printed["warnings"]
    assert alias in page
    assert str(FittedValue(**printed["values"]["gain"])) in page
    Path("out/fit.json").write_text(json.dumps({**printed, "values": {}}))
    outcome = qcde("report", "out")
    assert (outcome.exit_code, "is damaged" in outcome.stderr) == (2, True)


def test_the_report_draws_curves_and_maps_and_escapes_the_users_text():
    rows = (EXPERIMENTS / "fit-chevron.csv").read_text().splitlines()
    Path("map.csv").write_text("\n".join(rows[:101]))
    second = RABI[RABI.index("[[fit.data]]") :].replace("rabi.csv", "map.csv").replace("p1", "excited")
    path = write_rabi(Path(), f'description = "<script>"\n{RABI}{second}')
    outcome = qcde("fit", path, "--out", "out", "--workers", 1, "--set", "fit.free.gain=[1, 1.5]")
    assert "report failed" not in outcome.stderr
    page = Path("out/report.html").read_text(encoding="utf-8")
    curves, maps = (base64.b64decode(each).decode() for each in re.findall(r'svg\+xml;base64,([^"]+)', page))
    assert "residual / error" in curves
    assert all(word in maps for word in ("Data", "Model", "Residual / error", "detuning (MHz)", "<image"))
    assert "does not explain the data" in page
    assert "<script>" not in page
