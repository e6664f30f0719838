"""The manual's table of which features work together is true, cell by cell."""

import copy

import numpy as np
import pytest

import qcde
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document, with_terms
from qcde.objective.objective import Objective
from qcde.runs.assessment import assess
from tests.paths import manual_section

QUBIT = {
    "system": {"levels": {"q": 2}, "hamiltonian": "(d + e)*n(q) + plus_hc(u/2*adag(q))"},
    "parameters": {"d": 0.1, "e": 0},
    "controls": {"u": {"iq": True, "max": 1}},
    "pulse": {"duration": 2, "samples": 2},
    "target": {"gate": "X"},
}
TARGETS = {
    "a gate": {},
    "a state": {"target": {"initial": "0", "final": "1"}},
    "an observable": {"target": {"initial": "0", "final": {"maximize": "n(q)"}}},
    "an operator": {"target": {"initial": {"operator": "Z(q)"}, "final": {"operator": "X(q)"}}},
    "a readout": {
        "system": {"levels": {"q": 2, "r": 2}, "hamiltonian": "(d + e)*n(q)*n(r) + plus_hc(u*adag(r))"},
        "target": {"distinguish": ["0", "1"], "on": ["q"], "others": {"r": "ground"}, "signal": "a(r)"},
    },
    "an ion chain": {
        "system": {
            "levels": {"q": 2, "m": 50, "k": 50},
            "hamiltonian": "(d + e)*n(m) + 0.2*n(k) + 0.05*u_i*X(q)*(plus_hc(a(m)) + plus_hc(a(k))) + 0.1*u_q*X(q)",
        },
        "target": {"gate": "X", "on": ["q"], "others": {"m": "ground", "k": "ground"}},
    },
}
FEATURES = {
    "filter": {"controls.u.filter": {"gaussian": 3}},
    "ensemble": {"robust.vary.e": [-0.01, 0.01]},
    "decay": {"noise.t1.q": 100},
    "spectra": {"noise.spectra": [{"of": "d", "rms": 0.01}]},
    "avoid": {"avoid": [{"operator": "n(q)", "max_mean": 0.9, "max_peak": 0.9}]},
    "terms": {},
    "dressed": {"target.basis": "dressed"},
    "carrier": {"controls.u.carrier": 0.1},
    "repeat": {"target.repeat": 2},
    "family": {"family.d": [0.05, 0.15]},
}


def cells():
    lines = [line for line in manual_section("limits", "Features together").splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip().strip("`") for cell in line.strip("|").split("|")] for line in lines)
    assert header[1:] == list(FEATURES)
    assert [row[0] for row in rows] == [*TARGETS, *list(FEATURES)[:-1]]
    return [(row[0], name, cell) for row in rows for name, cell in zip(FEATURES, row[1:], strict=True) if cell]


def combined(row, column):
    document = copy.deepcopy(QUBIT | TARGETS.get(row, {}))
    experiment = qcde.load(from_document(document, "mix", {}), FEATURES.get(row, {}) | FEATURES[column])
    return with_terms(experiment, [lambda pulses: abs(pulses["u"]).max()] * ("terms" in (row, column)))


def test_the_table_has_every_pair():
    count = len(FEATURES)
    assert len(cells()) == len(TARGETS) * count + count * (count - 1) // 2


@pytest.mark.parametrize(("row", "column", "cell"), cells())
def test_a_cell(row, column, cell):
    """Where two features work together, the cost that is searched on is that of QuTiP's replay."""
    if cell == "no":
        with pytest.raises(qcde.InputError) as refusal:
            combined(row, column)
        assert "unknown key" not in str(refusal.value)
        return
    assert cell == "yes"
    problem = combined(row, column).problem
    samples = np.array([[0.5, 0.2], [-0.1, 0.3]])
    replayed = assess(problem, samples, QutipEvaluator(problem).score(samples))
    costs, violations = Objective.of([problem], "exact").scores(samples[None])
    assert costs[0] == pytest.approx(replayed.cost or replayed.infidelity, abs=1e-8)
    assert bool(violations[0]) == bool(replayed.broken_avoid)
