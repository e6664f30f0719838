"""Density matrices, observables and operators, against closed forms and dense matrix exponentials."""

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qcde
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.objective.objective import Objective
from qcde.pulses.space import PulseSpace
from tests.devices import EVALUATORS, experiment, held
from tests.paths import EXPERIMENTS
from tests.report.known_results import known_result

both = pytest.mark.parametrize("evaluator", EVALUATORS)


def score(evaluator, built, *values):
    return EVALUATORS[evaluator](built.problem).score(held(built.problem, *values))


@both
@pytest.mark.parametrize("noise", [{}, {"t2": {"q": 1e90}}], ids=["kets", "density matrices"])
@pytest.mark.parametrize(
    ("target", "infidelity", "figures"),
    [
        # A turn about X by 1 takes Z to cos(1)·Z − sin(1)·Y.
        ({"initial": "0", "final": {"maximize": "5*Y(q) + 2"}}, 5 + 5 * np.sin(1), {"expectation": 2 - 5 * np.sin(1)}),
        (
            {"initial": {"density": "2 + Z(q)"}, "final": {"minimize": "Z(q)"}},
            1 + np.cos(1) / 2,
            {"expectation": np.cos(1) / 2},
        ),
        ({"initial": {"density": "2 + Z(q)"}, "final": "0"}, 0.5 - np.cos(1) / 4, {}),
        (
            {"initial": {"operator": "3*Z(q)"}, "final": {"operator": "-Y(q) + 1"}},
            1 - np.sin(1) / np.sqrt(2),
            {"efficiency": np.sin(1) / np.sqrt(2)},
        ),
    ],
)
def test_a_rotated_spin(evaluator, noise, target, infidelity, figures):
    found = score(evaluator, experiment("u/2 * X(q)", target, noise=noise), 1)
    assert found.infidelity == pytest.approx(infidelity, abs=1e-10)
    assert found.figures == pytest.approx(figures, abs=1e-10)
    assert found.leakage is None


@both
def test_operators_are_taken_in_the_frame_and_stay_bare(evaluator):
    a = qutip.destroy(3).full()
    n, x = a.T @ a, a + a.T
    start, wanted, frame = np.diag([1, 0, -2]) + 0.5 * x, 1j * (a - a.T) + n, 2 * n + 0.4 * x
    target = {
        "initial": {"operator": "proj(q,0) - 2*proj(q,2) + plus_hc(a(q))/2"},
        "final": {"operator": "plus_hc(1j*a(q)) + n(q)"},
        "frame": "2*n(q) + 0.4*plus_hc(a(q))",
        "basis": "dressed",
    }
    built = experiment("3*n(q) + (0.3 + u)*plus_hc(a(q))", target, {"q": 3}, padding=0.25)
    idle = expm(-0.25j * (3 * n + 0.3 * x))
    u = expm(1.25j * frame) @ idle @ expm(-1j * (3 * n + x)) @ idle @ expm(0.25j * frame)
    efficiency = np.trace(wanted @ u @ start @ u.conj().T).real / np.linalg.norm(start) / np.linalg.norm(wanted)
    assert score(evaluator, built, 0.7).figures["efficiency"] == pytest.approx(efficiency, abs=1e-10)
    assert "changes nothing" in built.warnings[0]


@both
def test_an_observable_may_speak_of_a_thermal_mode(evaluator):
    """Half an exchange leaves the mode with the qubit's population, which is 1/4."""
    target = {"initial": {"density": "3*proj(q,0) + proj(q,1)"}, "final": {"minimize": "n(m)"}}
    target["others"] = {"m": {"thermal": 2}}
    built = experiment("u * plus_hc(adag(m)*a(q))", target, {"m": 2, "q": 2})
    assert score(evaluator, built, 0).infidelity == pytest.approx(0.4)
    assert score(evaluator, built, np.pi / 2).infidelity == pytest.approx(0.25)


@both
def test_lost_population_adds_nothing_to_an_expectation_value(evaluator):
    built = experiment("u * n(q)", {"initial": "1", "final": {"maximize": "n(q)"}}, noise={"loss": ["a(q)"]})
    assert score(evaluator, built, 1).figures["expectation"] == pytest.approx(np.exp(-1))


@both
@pytest.mark.parametrize(("rule", "expectation"), [("mean", (3 * np.cos(1) - np.cos(2)) / 4), ("worst", -np.cos(2))])
def test_an_ensemble_reports_the_value_that_belongs_to_its_infidelity(evaluator, rule, expectation):
    members = [{"parameters": {"g": 1}, "weight": 3}, {"parameters": {"g": 2}, "final": {"maximize": "-Z(q)"}}]
    tables = {"parameters": {"g": 1}, "robust": {"members": members, "score": rule}}
    found = score(evaluator, experiment("g*u/2 * X(q)", {"initial": "0", "final": {"maximize": "Z(q)"}}, **tables), 1)
    assert (found.figures["expectation"], found.infidelity) == pytest.approx((expectation, 1 - expectation))


def test_more_levels_do_not_move_the_mark():
    problem = experiment("u * n(c)", {"initial": "1", "final": {"maximize": "n(c)"}}, {"c": 4}).problem
    assert QutipEvaluator(problem.with_levels({"c": 9})).score(held(problem, 1)).infidelity == pytest.approx(2)


def test_the_extreme_of_a_large_observable():
    """Jx of a spin of 300 has the eigenvalues −300 to 300."""
    built = experiment("u * Jz(s)", {"initial": "0", "final": {"minimize": "Jx(s)"}}, {"s": 601})
    assert built.problem.members[0].target.best == pytest.approx(-300, abs=1e-9)


@pytest.mark.parametrize("noise", [{}, {"t1": {"q": 2}}, {"loss": ["0.4 * n(q)"]}], ids=["closed", "t1", "loss"])
@pytest.mark.parametrize(
    "target",
    [
        {"initial": {"density": "expm(-n(q))"}, "final": {"minimize": "g*n(q) - plus_hc(a(q))"}},
        {"initial": {"density": "expm(-n(q))"}, "final": {"1": 1, "2": "1j"}},
        {"initial": {"operator": "n(q) - 0.7"}, "final": {"operator": "plus_hc(1j*a(q))"}, "frame": "g*n(q)"},
    ],
    ids=["observable", "mixed", "operator"],
)
def test_the_gradient_is_the_slope_of_the_replay(target, noise):
    tables = {"parameters": {"g": 1}, "robust": {"vary": {"g": [0.5, 1.5]}}, "controls": {"u": {"max": 3}}}
    problem = experiment("g*n(q)^2 + u*plus_hc(a(q))", target, {"q": 3}, samples=3, noise=noise, **tables).problem
    assert not problem.has_residual
    space, x, step = PulseSpace(problem.controls, problem.grid), np.array([[0.3, -0.6, 0.5]]), 1e-5 * np.eye(3)
    above, below = (QutipEvaluator(problem).infidelities(space.smooth(x + each)) for each in (step, -step))
    gradient = Objective.of([problem], "exact").gradient(space, x, np.full((1, 2), 0.5)).gradient
    assert gradient[0] == pytest.approx((above - below) / 2e-5, abs=1e-7)


def test_inept_has_the_efficiency_that_the_example_states():
    """Two hard pulses around a delay τ give exp(−R2·τ)·sin(πJτ)."""
    changes = {"controls.rf.max": "100 kHz", "pulse.samples": 1000, "pulse.duration": "3.83 ms"}
    problem = qcde.load(EXPERIMENTS / "rope-transfer.toml", changes).problem
    samples = np.zeros((2, 1000))
    samples[1, 0] = samples[0, -1] = 0.25 / 3.83e-6 / 1e3
    efficiency = QutipEvaluator(problem).score(samples).figures["efficiency"]
    assert efficiency == pytest.approx(np.exp(-144.513 * 3.83e-3) * np.sin(np.pi * 92 * 3.83e-3), abs=1e-3)


@pytest.mark.parametrize(("name", "figure"), [("observable", "expectation"), ("operator", "efficiency")])
def test_the_figure_ends_at_the_reported_value(name, figure):
    result = known_result(name)
    figures = qcde.figures(result)
    assert figures[figure].axes[0].lines[0].get_ydata()[-1] == pytest.approx(getattr(result, figure), abs=1e-7)
    assert result.summary[figure] == getattr(result, figure)
    assert ("populations" in figures) == (name == "observable")
