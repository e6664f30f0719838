import tomllib

import numpy as np
import pytest

import qcde
from qcde.diagnostics.budget import budget as budgeting
from qcde.diagnostics.budget.budget import guarding_lines
from qcde.diagnostics.budget.deviations import deviations
from qcde.evaluation.inspection import central_member
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document
from qcde.runs.folder import read_pulses
from tests.commands import qcde as command
from tests.commands import qcde_json
from tests.paths import KNOWN, experiment_path

HALF_TURN = {"x": np.full(10, 5.0)}


def qubit(hamiltonian="detuning/2*Z(q) + x/2*X(q)", **tables):
    document = {
        "system": {"levels": {"q": 2}, "hamiltonian": hamiltonian},
        "parameters": {"detuning": "0 MHz"},
        "controls": {"x": {"max": "20 MHz"}},
        "pulse": {"duration": "100 ns", "samples": 10},
        "target": {"initial": "0", "final": "1"},
    }
    return from_document(document | tables, "qubit", {})


def budget_of(experiment, pulses=HALF_TURN):
    return qcde.verify(experiment, pulses, budget=True).error_budget


def by_subject(budget):
    return {each.subject: each for each in budget.sensitivities}


def merged(experiment, lines):
    def join(old, new):
        if isinstance(old, dict):
            return old | {key: join(old.get(key), each) for key, each in new.items()}
        return old + new if isinstance(old, list) else new

    return from_document(join(dict(experiment.document), tomllib.loads(lines)), "guarded", experiment.files)


def test_a_half_turn_follows_rabis_formula_and_the_worst_comes_first():
    found = by_subject(budget_of(qubit()))
    assert list(found) == ["detuning", "gain of x", "delay of x"]
    assert [each.error_text for each in found.values()] == ["±100 kHz", "±1%", "±1 ns"]
    rate = np.hypot(1, 0.1 / 5)
    assert found["detuning"].infidelity == pytest.approx(1 - (np.sin(rate * np.pi / 2) / rate) ** 2)
    assert found["gain of x"].infidelity == pytest.approx(np.sin(0.01 * np.pi / 2) ** 2)
    assert found["delay of x"].infidelity < 1e-10


@pytest.mark.parametrize("fast", [False, True], ids=["qutip", "fast"])
def test_a_delay_moves_the_pulse_against_the_clock(monkeypatch, fast):
    """A late envelope under a carrier in H costs nothing. A late carrier turns the axis by ω·τ."""
    monkeypatch.setattr(budgeting, "prefers_kernels", lambda *_: fast)
    hamiltonian = "w*n(q) + plus_hc(x/2*exp(-1j*w*t)*adag(q))"
    unmoved = qubit(hamiltonian, parameters={"w": "10 MHz"}, target={"gate": "X"})
    assert by_subject(budget_of(unmoved))["delay of x"].infidelity < 1e-7
    document = {
        **unmoved.document,
        "system": {"levels": {"q": 2}, "hamiltonian": "w*n(q) + plus_hc(x/2*adag(q))"},
        "controls": {"x": {"max": "20 MHz", "iq": True}},
        "pulse": {"duration": "100 ns", "samples": 100},
    }
    moved = from_document(document, "moved", {})
    carrier = np.exp(-2j * np.pi * 0.01 * (np.arange(100) + 0.5)) / np.sinc(0.01)
    delay = by_subject(budget_of(moved, {"x": 5 * carrier}))["delay of x"]
    assert delay.infidelity == pytest.approx(2 / 3 * np.sin(2 * np.pi * 0.01 * delay.error) ** 2, rel=0.02)


def test_a_wider_filter_scores_as_the_file_with_that_filter_does():
    def line(width):
        control = {"max": "20 MHz", "filter": {"gaussian": f"{width} ns"}}
        pulse = {"duration": "100 ns", "samples": 10, "padding": "40 ns"}
        return from_document({**qubit().document, "controls": {"x": control}, "pulse": pulse, **detuned}, "line", {})

    detuned = {"parameters": {"detuning": "2 MHz"}}
    worse = max(qcde.verify(line(width), HALF_TURN).infidelity for width in (9.5, 10.5))
    assert by_subject(budget_of(line(10)))["filter width of x"].infidelity == pytest.approx(worse, rel=1e-6)


def test_each_decay_has_its_share():
    """To first order, idling costs T/(3·T1) by relaxation and T/(3·Tφ) by dephasing."""
    idle = qubit(target={"gate": "I"}, noise={"t1": {"q": "100 us"}, "t2": {"q": "50 us"}})
    shares = {each.cause: each for each in budget_of(idle, {"x": np.zeros(10)}).shares}
    assert list(shares)[:2] == ["t2.q", "t1.q"]
    assert shares["t1.q"].infidelity == pytest.approx(0.1 / 300, rel=0.01)
    assert shares["t2.q"].share == pytest.approx(0.6, rel=0.01)


def test_what_time_does_not_reach_has_no_score(monkeypatch):
    monkeypatch.setattr(budgeting, "MOST_SECONDS", -1)
    budget = budget_of(qubit())
    assert {each.infidelity for each in budget.sensitivities} == {None}
    assert "too long" in " ".join(budget.remarks)


def test_a_varied_parameter_is_moved_no_further_than_the_members_go():
    varied = qubit(robust={"vary": {"detuning": ["-20 kHz", "0 kHz", "20 kHz"]}})
    detuning = by_subject(budget_of(varied))["detuning"]
    assert (detuning.error_text, detuning.infidelity) == ("±20 kHz", pytest.approx((0.02 / 5) ** 2, rel=1e-3))


def test_the_guard_passes_over_what_is_varied_already():
    assert budget_of(qubit()).guard.against == "detuning"
    varied = qubit(robust={"vary": {"detuning": ["-1 MHz", "0 MHz", "1 MHz"]}})
    assert budget_of(varied).guard.against == "the gain of x"


@pytest.mark.parametrize("name", ["transmon-x", "rydberg-cz", "landau-zener", "listed"])
def test_the_guarding_lines_load_and_hold_the_deviation(name):
    if name == "listed":
        members = [{"final": "1", "weight": 2}, {"final": "1", "parameters": {"detuning": "0 MHz"}}]
        experiment, samples = qubit(robust={"members": members}), np.full((1, 10), 5.0)
    else:
        experiment = qcde.load(experiment_path(name))
        samples = read_pulses(KNOWN / f"{name}.csv", experiment)
    member = central_member(experiment)
    alone = experiment.problem.with_members([member.position])
    guarded = [(each, guarding_lines(experiment, member, each)) for each in deviations(experiment, alone, samples)]
    assert any(lines for _, lines in guarded)
    for deviation, lines in (pair for pair in guarded if pair[1]):
        ensemble = merged(experiment, lines).problem
        problem, played = deviation.played(+1)
        expected = QutipEvaluator(problem).score(played).infidelity
        assert QutipEvaluator(ensemble.with_members([-1])).score(samples).infidelity == pytest.approx(
            expected, rel=1e-6
        )


def test_verify_shows_the_budget_as_text_and_as_json():
    files = experiment_path("transmon-x"), KNOWN / "transmon-x.csv"
    budget = qcde_json("verify", *files)["error_budget"]
    assert {(each["kind"], each["of"]) for each in budget["sensitivities"]} >= {
        ("parameter", "alpha"),
        ("gain", "drive"),
    }
    assert sum(each["share"] for each in budget["shares"]) == pytest.approx(1)
    assert budget["guard"]["lines"] in command("verify", *files).stdout


@pytest.mark.parametrize("fast", [False, True], ids=["qutip", "fast"])
def test_a_spectrum_has_its_share_and_adds_to_each_error(monkeypatch, fast):
    """A constant detuning δ costs a half turn at the rate Ω the infidelity (δ/Ω)²."""
    monkeypatch.setattr(budgeting, "prefers_kernels", lambda *_: fast)
    budget = budget_of(qubit(noise={"spectra": [{"of": "detuning", "rms": "50 kHz"}]}))
    assert "detuning" in budget.shares[0].cause
    assert (budget.shares[0].infidelity, budget.shares[0].share) == pytest.approx((1e-4, 1), rel=1e-3)
    assert by_subject(budget)["gain of x"].infidelity == pytest.approx(np.sin(0.01 * np.pi / 2) ** 2 + 1e-4, rel=1e-3)
