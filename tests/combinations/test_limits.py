"""Whatever the mix, a limit that cannot bind changes nothing. QCDE_MIXES sets the number of mixes."""

import os

import numpy as np
import pytest

import qcde
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document
from qcde.objective.objective import Objective
from qcde.pulses.limits.violations import violations
from qcde.pulses.space import PulseSpace
from qcde.runs.assessment import limit_usage
from qcde.search.parallel.pool import ThreadPool
from qcde.search.search import Search

MIXES = int(os.environ.get("QCDE_MIXES", "6"))
DEVICE = {
    "system": {
        "levels": {"q": 3, "s": 2},
        "hamiltonian": "d*n(q) - 2*proj(q,2) + 3*n(s) + 0.1*plus_hc(adag(q)*a(s)) + plus_hc(u/2*adag(q))",
    },
    "parameters": {"d": 0.05},
    "controls": {"u": {"iq": True, "max": 1}},
    "pulse": {"duration": 6, "samples": 8},
    "optimizer": {"seed": 1, "max_evaluations": 40, "prefer": "first"},
}
ON_Q = {"on": ["q"], "others": {"s": "ground"}}
TARGETS = [
    {"gate": "X", **ON_Q},
    {"gate": "SX", "on": ["q"], "others": {"s": "spectator"}, "up_to": "local_z"},
    {"initial": "0", "final": "1", "on": ["q"], "others": {"s": {"thermal": 0.1}}},
    {"initial": "0", "final": {"maximize": "proj(q,1)"}, **ON_Q},
    {"initial": {"operator": "proj(q,0) - proj(q,1)"}, "final": {"operator": "plus_hc(a(q))"}},
    {"distinguish": ["0", "1"], "signal": "0.3*a(q)", "on": ["s"], "others": {"q": "ground"}},
]
FEATURES = [
    {"controls.u.filter": {"gaussian": 3}},
    {"robust.vary.d": [0, 0.1]},
    {"noise.t1.q": 200},
    {"noise.loss": ["0.05*proj(q,2)"]},
    {"target.basis": "dressed"},
    {"target.frame": "3*n(s)"},
    {"controls.u.shape": "spline", "controls.u.knots": 5},
    {"controls.u.zero_ends": True},
    {"controls.u.bits": 10},
    {"controls.u.carrier": 0.05},
]
SLACK_LIMITS = [
    {"avoid": [{"operator": "n(q)", "max_mean": 2.5}]},
    {"avoid": [{"operator": "proj(q,2)", "max_peak": 1.01, "max_final": 1.5}]},
    {"avoid": [{"operator": "plus_hc(a(s))", "max_mean": 1.1, "max_peak": 2}]},
    {"controls.u.max_rms": 1.5},
    {"controls.u.max_slew": 100},
]


def mix(seed):
    """An experiment with three or four features, and the same with a limit that no pulse can reach."""
    rng = np.random.default_rng(seed)
    plain = from_document(DEVICE | {"target": TARGETS[seed % len(TARGETS)]}, "mix", {})
    chosen = rng.choice(len(FEATURES), rng.integers(3, 5), replace=False)
    plain = qcde.load(plain, {key: value for at in chosen for key, value in FEATURES[at].items()})
    limit = SLACK_LIMITS[rng.integers(len(SLACK_LIMITS))]
    return plain, qcde.load(plain, limit), rng


def searched(experiment):
    search = Search(experiment.problem, experiment.optimizer, ThreadPool(1))
    while search.progress.stop_reason is None:
        search.step()
    return search.progress


@pytest.mark.parametrize("seed", range(MIXES))
def test_a_limit_that_cannot_bind_changes_no_score(seed):
    plain, limited, rng = mix(seed)
    problem = limited.problem
    space = PulseSpace(problem.controls, problem.grid)
    (samples,) = PulseSpace(plain.problem.controls, problem.grid).decode(rng.uniform(-1, 1, (1, space.size)))
    infidelity = QutipEvaluator(plain.problem).score(samples).infidelity
    assert QutipEvaluator(problem).score(samples).infidelity == pytest.approx(infidelity, abs=1e-9)
    assert violations(problem.controls, problem.grid, samples) == []
    assert all(each["kept"] for each in limit_usage(problem, samples))
    costs, broken = Objective.of([problem], "exact").scores(samples[None])
    assert (costs[0], broken[0]) == pytest.approx((infidelity, 0), abs=1e-8)


@pytest.mark.parametrize("seed", range(0, MIXES, 5))
def test_nor_does_a_bound_on_the_states_change_the_search(seed):
    """A limit on the samples may give it other coordinates, and an operator off the diagonal another frame."""
    plain, _, rng = mix(seed)
    limited = qcde.load(plain, SLACK_LIMITS[rng.integers(2)])
    assert searched(limited).samples == pytest.approx(searched(plain).samples, abs=1e-9)
