import pytest

import qcde
from qcde.diagnostics import cost
from tests.commands import qcde as command


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"robust.vary.gain": {"from": 0.9, "to": 1.1, "points": 40}}, "40 members"),
        ({"pulse.samples": 4000}, "4,000 samples"),
        ({"system.levels.q": 6, "noise.t1.q": "10 us"}, "density matrices"),
        ({"noise.spectra": [{"of": "gain", "rms": 0.01}]}, "noise.spectra"),
    ],
)
def test_what_makes_a_problem_costlyer_is_named_first(qubit, monkeypatch, changes, cause):
    monkeypatch.setattr(cost, "SLOW_EVALUATION", 0)
    plain = {"parameters.gain": 1, "system.hamiltonian": "gain * drive/2 * (a(q) + adag(q))"}
    cheap, costly = (qcde.check(qcde.load(qubit, each))["cost"] for each in (plain, plain | changes))
    assert cheap["causes"] == [] and cause in costly["causes"][0]
    assert costly["evaluation_seconds"] > 3 * cheap["evaluation_seconds"]
    assert costly["replay_seconds"] > cheap["replay_seconds"]


def test_check_prints_both_costs(qubit):
    printed = command("check", qubit).stdout
    assert "one evaluation" in printed and "QuTiP's replay" in printed and "slow because" not in printed
