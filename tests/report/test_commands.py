import json
import math

import pytest

from tests.commands import qcde
from tests.paths import CONVENTIONS, SINGLE_GATES, experiment_path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "run"
    quick = ["--set", "optimizer.goal=0.01", "--seed", 1, "--no-report"]
    assert qcde("optimize", experiment_path("landau-zener"), "--out", folder, *quick).exit_code == 0
    return folder


def test_report_writes_the_page_and_each_format(run):
    outcome = qcde("report", run, "--figures", "png", "--figures", "svg", "--figures", "pdf")
    assert outcome.exit_code == 0
    assert "reaches its goal" in (run / "report.html").read_text(encoding="utf-8")
    for suffix, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        assert (run / "figures" / f"pulse.{suffix}").read_bytes().startswith(start)
        assert str(run / "figures" / f"states.{suffix}") in outcome.stdout


def test_report_can_write_elsewhere(run, tmp_path):
    outcome = qcde("report", run, "--out", tmp_path / "paper", "--json")
    assert json.loads(outcome.stdout) == {"report": str(tmp_path / "paper" / "report.html"), "figures": []}
    assert (tmp_path / "paper" / "report.html").exists()


def test_report_refuses_bad_arguments(run, tmp_path):
    assert qcde("report", tmp_path).exit_code == 2
    assert qcde("report", run, "--figures", "gif").exit_code == 2
    assert qcde("report", run, "--out", run / "pulses.csv").exit_code == 2


@pytest.mark.parametrize("path", [*SINGLE_GATES, *CONVENTIONS.glob("*.toml")], ids=lambda p: p.stem)
def test_check_shows_every_example(path):
    outcome = qcde("check", path)
    assert outcome.exit_code == 0
    assert all(f"\n{heading}" in outcome.stdout for heading in ("System", "Hamiltonian", "Pulse", "Target"))


def test_check_shows_each_term_with_its_units():
    shown = " ".join(qcde("check", experiment_path("filtered-cz")).stdout.split())
    assert "g * plus_hc(adag(q1)*a(q2)) 15 to 30 MHz = 0.09425 to 0.1885 rad/ns, constant" in shown
    assert "9 states, of which 6 take part" in shown
    assert "|11> -> -|11>" in shown
    assert "40 of 1 ns, at 1 GS/s" in shown


def test_check_as_json_follows_an_override():
    outcome = qcde("check", experiment_path("transmon-x"), "--set", "pulse.duration=12 ns", "--json")
    facts = json.loads(outcome.stdout)
    assert (facts["samples"], facts["search_dimension"], facts["warnings"]) == (24, 2 * 22, [])
    anharmonicity, drive = facts["hamiltonian"]
    assert anharmonicity["elements_hz"] == pytest.approx([300e6, 900e6])
    assert drive["elements"] == pytest.approx([math.pi * 0.15, math.pi * 0.15 * math.sqrt(3)])
    assert drive["depends_on"] == ["drive"]


def test_check_warns_on_standard_error_and_still_succeeds():
    outcome = qcde("check", experiment_path("transmon-x"), "--set", "system.hamiltonian=real(drive)*n(q)", "--json")
    assert outcome.exit_code == 0
    assert "warning: The target cannot be reached" in outcome.stderr
    assert any("conserves n(q)" in warning for warning in json.loads(outcome.stdout)["warnings"])


def test_check_refuses_bad_input():
    outcome = qcde("check", experiment_path("transmon-x"), "--set", "pulse.duration=5 MHz")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert "pulse.duration" in outcome.stderr
