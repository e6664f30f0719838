import numpy as np
import pytest

import qcde
from qcde.search.textbook import textbook_pulse
from tests import commands
from tests.paths import EXPERIMENTS

SPIN = {"levels": {"q": 2}, "duration": "40 ns", "samples": 8, "target": "X"}


def test_a_hard_pulse_bears_a_wrong_gain_as_its_closed_form_says(tmp_path, monkeypatch):
    """A turn that is off by δ has the infidelity 2/3·sin²(δ/2), and one by 3π would be worse."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.toml").write_text("""
        system = { levels = { q = 2 }, hamiltonian = "gain*u/2*X(q)" }
        parameters.gain = 1
        controls.u.max = "50 MHz"
        pulse = { duration = "40 ns", samples = 8 }
        target.gate = "X"
        robust.vary.gain = [0.95, 1.05]
        optimizer.max_generations = 1
    """)
    printed = commands.qcde("optimize", "x.toml", "--out", "run", "--seed", 1).stdout
    plain = qcde.open_run("run").summary["textbook"]
    assert plain == {"name": "hard pulse", "infidelity": pytest.approx(2 / 3 * np.sin(0.025 * np.pi) ** 2, rel=0.01)}
    assert "for a tuned hard pulse" in printed
    assert "Textbook pulse" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_tuned_drag_beats_that_of_first_order():
    experiment = qcde.load(EXPERIMENTS / "transmon-x.toml")
    plain = textbook_pulse(experiment.problem)
    time = experiment.problem.grid.midpoints - 4
    gaussian = np.exp(-(time**2) / 8)
    bell = gaussian - np.exp(-2)
    slope = -time / 4 * gaussian / (2 * 2 * np.pi * 0.3)  # over twice the anharmonicity
    untuned = [500 * (bell + sign * 1j * slope) / (0.5 * bell.sum()) for sign in (1, -1)]
    tuned, *others = (
        qcde.verify(experiment, {"drive": each}).infidelity for each in ([1, 1j] @ plain.samples, *untuned)
    )
    assert plain.name == "DRAG pulse"
    assert 2 * tuned < min(others) < 1e-3


def test_the_textbook_pulse_keeps_the_limits():
    drive = {"iq": True, "max": "20 MHz", "zero_ends": True, "max_slew": "2 MHz/ns"}
    problem = qcde.build("plus_hc(u/2*adag(q))", controls={"u": drive}, **SPIN).problem
    values = np.pad([1, 1j] @ textbook_pulse(problem).samples, 1)
    assert np.abs(values).max() <= 20
    assert np.abs(np.diff(values)).max() <= 10 + 1e-9


def test_there_is_none_where_no_plain_pulse_does_the_job():
    assert textbook_pulse(qcde.build("u/2*X(q)", controls={"u": "1 MHz"}, **SPIN).problem) is None
