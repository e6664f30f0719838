"""The files, sequences and code of docs/fit.md."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from simulated_data import MHZ, csv

import qcde as package
from qcde.evaluation.reference.sequences import replay
from qcde.experiment.fit import data_keys, fit_keys, sequence_keys
from qcde.experiment.fit.loading import load_fit
from tests.commands import qcde
from tests.fits import LENGTHS, excited
from tests.paths import ROOT

PAGE = (ROOT / "docs" / "fit.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture
def example(tmp_path, monkeypatch):
    """The page's file, on a qubit with an offset of 0.4 MHz, a gain of 1.3, a contrast of 0.9 and a T2 of 12 µs."""
    monkeypatch.chdir(tmp_path)
    wait = np.linspace(0, 10, 51)
    fringes = (1 + np.exp(-wait / 12) * np.sin(400 * MHZ * wait)) / 2
    Path("rabi.csv").write_text(csv("length [ns],p1", LENGTHS, 0.9 * excited(LENGTHS, detuning=0.4)))
    Path("ramsey.csv").write_text(csv("wait [us],p1", wait, 0.9 * fringes))
    Path("x.toml").write_text(block("toml"))
    return Path("x.toml")


def test_the_file_fits_both_data_sets_at_once(example):
    result = package.fit(example, seed=1, workers=1)
    assert [each.value for each in result.values.values()] == pytest.approx([0.4, 1.3, 0.9, 12], rel=0.01)
    assert not result.warnings
    assert result.summary.keys() - {"format", "name"} <= set(re.findall(r"`(\w+)`", PAGE))


def test_the_sequences_end_where_their_names_say(example):
    """The drive of 10 MHz makes a quarter turn in 25 ns, and the pulse makes half a turn."""
    Path("rabi.csv").write_text("wait [ns],phase,count,p1\n25,1,2,0\n")
    Path("pulse.csv").write_text("time [ns],drive_i [MHz]\n0,10\n25,10\n")
    found = []
    for text in re.findall(r"\| `(\[\{.*\}\])` \|", PAGE):
        problem = load_fit(example, {"fit.data.0.sequence": tomllib.loads(f"steps = {text}")["steps"]}).problem
        found += [replay(problem.data[0], {"offset": 0, "gain": 1, "contrast": 1, "T2": 1e9})[0, 0]]
    assert found == pytest.approx([0.5, 1, np.cos(0.5) ** 2, 0, 0.5, 0.5], abs=1e-6)


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert qcde("init", "fit-chevron").exit_code == 0
    names = {}
    exec(block("python"), names)
    assert all(f" {value}\n" in block("text") for value in names["fit"].values.values())


def test_every_key_and_limit_is_on_the_page():
    assert {*fit_keys.KEYS, *data_keys.KEYS, *sequence_keys.KEYS} <= set(re.findall(r"(\w+)(?:`| =|\.|\])", PAGE))
    assert all(f" {each:,} " in PAGE for each in (fit_keys.MOST_FREE, fit_keys.MOST_STATES, data_keys.MOST_ROWS))
