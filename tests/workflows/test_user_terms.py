"""Terms that a user adds to the cost from Python."""

import pickle

import numpy as np
import pytest

import qcde
from qcde.evaluation.evaluator import Gradient
from qcde.objective import registry
from qcde.objective.term import CostTerm, Work
from qcde.pulses.cost_terms import term_slopes, term_value
from qcde.search.reduced.fewer_samples import seeing_all_samples


def flip(**optimizer):
    """An area of π makes X, and an area of π − δ costs (2/3)·sin²(δ/2)."""
    return qcde.build(
        "u/2 * X(q)",
        levels={"q": 2},
        controls={"u": 1},
        duration=10,
        samples=10,
        target="X",
        optimizer={"goal": 1e-4, "seed": 1, "max_evaluations": 20_000, **optimizer},
    )


def area(pulses):
    return 1e-2 * pulses["u"].mean() ** 2


def area_slopes(pulses):
    return {"u": 2e-2 * pulses["u"].mean() / len(pulses["u"])}


@pytest.mark.parametrize("term", [area, qcde.PulseCost(area, area_slopes)], ids=["plain", "with a gradient"])
def test_the_cost_and_the_infidelity_are_told_apart(term):
    """δ²/6 + c·(π − δ)² is least at δ = 6cπ/(1 + 6c)."""
    result = qcde.optimize(flip(), terms=[term])
    short = 6e-4 * np.pi / (1 + 6e-4)
    assert result.infidelity == pytest.approx(short**2 / 6, rel=0.2)
    assert result.summary["terms"] == pytest.approx({"area": 1e-4 * (np.pi - short) ** 2}, rel=1e-3)
    assert result.summary["cost"] == result.infidelity + result.summary["terms"]["area"]
    assert (result.goal_reached, result.stop_reason) == (True, "goal")
    assert (result.summary["replay_agrees"], result.summary["warnings"]) == (True, [])


def test_a_term_that_is_all_steps_is_minimized():
    """Three samples of at most 1, beside seven of at most 0.1, have the area π. Two and eight do not."""
    result = qcde.optimize(
        flip(goal=3.5e-3, prefer="first", max_evaluations=60_000),
        terms=[lambda pulses: 1e-3 * np.count_nonzero(abs(pulses["u"]) > 0.1)],
    )
    assert result.summary["terms"] == pytest.approx({"terms[0]": 3e-3})
    assert result.goal_reached


def test_a_run_goes_on_only_with_its_own_terms(tmp_path):
    first = qcde.optimize(flip(max_evaluations=3), terms=[area], out=tmp_path, report=False)
    assert qcde.open_run(tmp_path).summary["terms"] == first.summary["terms"]
    more = {"optimizer.max_evaluations": 5000}
    with pytest.raises(qcde.InputError, match=r"keeps no code.*terms=\["):
        qcde.resume(tmp_path, more)
    with pytest.raises(qcde.InputError, match="cannot change within a run"):
        qcde.resume(tmp_path, more, terms=[qcde.PulseCost(area, weight=2)])
    assert qcde.resume(tmp_path, more, terms=[area], report=False).summary["cost"] == pytest.approx(9.86e-4, rel=1e-3)


def test_sweeps_and_verdicts_take_terms(tmp_path):
    over = {"pulse.duration": [5]}
    qcde.sweep(flip(max_evaluations=300), over, out=tmp_path, terms=[area], report=False)
    (point,) = (each for each in tmp_path.iterdir() if each.is_dir())
    assert qcde.open_run(point).summary["terms"]["area"] == pytest.approx(1e-2 * (np.pi / 5) ** 2, rel=0.01)
    with pytest.raises(qcde.InputError, match="keeps no code"):
        qcde.resume_sweep(tmp_path)
    assert qcde.verify(flip(), {"u": [0.1] * 10}, terms=[area]).terms == pytest.approx({"area": 1e-4})


def test_a_lambda_can_travel_to_a_worker():
    sent = pickle.loads(pickle.dumps(qcde.PulseCost(lambda pulses: 3.0, name="three")))
    assert (sent.value({}), sent.name) == (3.0, "three")


def test_on_a_coarser_grid_a_term_still_sees_all_samples():
    controls = flip().problem.controls
    term = qcde.PulseCost(lambda pulses: pulses["u"][7] ** 2, lambda pulses: {"u": 2 * pulses["u"] * np.eye(10)[7]})
    coarse = seeing_all_samples(term, 10, 5)
    ramp = (np.arange(5)[None] + 0.5) / 5
    assert term_value(coarse, controls, ramp) == pytest.approx(0.75**2)
    assert term_slopes(coarse, controls, ramp).sum() == pytest.approx(2 * 0.75)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (3, "needs a function"),
        (lambda pulses: pulses["u"], "one real number"),
        (lambda pulses: -1, "0 or more"),
        (qcde.PulseCost(area, weight=-1), "weight"),
        (qcde.PulseCost(area, lambda pulses: {"v": 0}), "must return a dict"),
    ],
)
def test_a_bad_term_is_refused_before_the_search(term, words):
    with pytest.raises(qcde.InputError, match=words):
        qcde.optimize(flip(), terms=[term])


def test_a_term_in_the_registry_draws_no_warning(monkeypatch):
    class NetArea(CostTerm):
        work = Work(value=1e-7, gradient=1e-7)

        def values(self, samples):
            return 1e-2 * samples.mean(axis=2) ** 2

        def gradient(self, samples, member_weights):
            return Gradient(self.values(samples), np.repeat(2e-3 * samples.mean(axis=2), 10, axis=1))

    monkeypatch.setattr(registry, "TERMS", (*registry.TERMS, lambda problem, accuracy: [NetArea()]))
    result = qcde.optimize(flip(max_evaluations=500))
    assert (result.goal_reached, result.summary["warnings"]) == (True, [])
