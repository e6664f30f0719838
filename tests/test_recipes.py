"""The manual's recipes for a term and for a kind of target, followed as they are written."""

import re
import sys
import types

import numpy as np
import pytest

import qcde
from qcde.experiment.targets import table
from tests.paths import ROOT, manual_section

RECIPES = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.DOTALL)
pytestmark = pytest.mark.filterwarnings("error")


def saved(code, monkeypatch):
    monkeypatch.setitem(sys.modules, "recipe", module := types.ModuleType("recipe"))
    exec(code, vars(module))
    return module


def qubit(hamiltonian, target, **options):
    pulse = {"controls": {"u": 3}, "duration": 3, "samples": 8, "optimizer": {"goal": 1e-9, "prefer": "first"}}
    return qcde.build(hamiltonian, levels={"q": 2}, target=target, **pulse, **options)


def test_a_new_term_is_minimized_beside_the_infidelity(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", manual_section("python", "Add to the cost"), re.DOTALL)
    recipe = saved(code, monkeypatch)
    assert abs(qcde.optimize(recipe.qubit, seed=1, workers=1).samples.mean()) > 1e-2
    assert recipe.result.goal_reached
    assert abs(recipe.result.samples.mean()) < 1e-3


@pytest.mark.parametrize("noise", [{}, {"noise.t2.q": 1e12}], ids=["closed", "open"])
def test_a_new_kind_of_target_is_reached(monkeypatch, noise):
    kind = saved(RECIPES[0], monkeypatch).WrittenShare
    monkeypatch.setattr(table, "KINDS", [kind, *table.KINDS])
    monkeypatch.setattr(table, "KEYS", table.KEYS | kind.KEYS)  # as the import would have made them
    experiment = qubit("u*X(q)", {"initial": "0", "final": "1", "share": 0.3}, overrides=noise)
    result = qcde.optimize(experiment, seed=1, workers=1)
    assert result.goal_reached
    assert np.sin(3 * result.samples.mean()) ** 2 == pytest.approx(0.3, abs=1e-4)
    assert qcde.check(experiment)["target"]["kind"] == "share"
