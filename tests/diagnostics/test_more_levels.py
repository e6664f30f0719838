import shlex
from pathlib import Path

import numpy as np
import pytest
import qutip

import qcde
from qcde.caller import called_as_command
from qcde.diagnostics import more_levels
from qcde.diagnostics.more_levels import check_levels
from qcde.experiment.loading import with_overrides
from tests.commands import qcde as command
from tests.commands import qcde_json
from tests.devices import device
from tests.paths import KNOWN, experiment_path

COHERENT = {"x": np.full(4, 0.1)}
"""It makes the coherent state α = 1, whose overlap with one photon is 1/e."""


def cavity(levels, final="1", drive="a(c) + adag(c)"):
    return device({"c": levels}, f"x*({drive})", {"initial": "0", "final": final})


def as_matrix(levels, matrix, **keys):
    changes = {"system.hamiltonian": "x*M(c)", "matrices.M": matrix.tolist(), **keys}
    return with_overrides(cavity(levels), changes)


def position(levels):
    return (qutip.destroy(levels) + qutip.create(levels)).full().real


@pytest.mark.parametrize("levels", [3, 14])
def test_the_levels_grow_until_the_score_is_that_of_the_whole_oscillator(levels):
    verdict = qcde.verify(cavity(levels), COHERENT)
    assert verdict.more_levels["levels"]["c"] > levels
    assert verdict.more_levels["infidelity"] == pytest.approx(1 - 1 / np.e, abs=2e-3)
    assert bool(verdict.warnings) == (levels == 3)


def test_a_level_that_a_two_photon_drive_skips_does_not_end_the_growth():
    """The squeezed vacuum with r = 0.8 holds two photons with the probability tanh²r / (2·cosh r)."""
    verdict = qcde.verify(cavity(4, "2", "a(c)**2 + adag(c)**2"), {"x": np.full(4, 0.04)})
    assert verdict.more_levels["infidelity"] == pytest.approx(1 - np.tanh(0.8) ** 2 / (2 * np.cosh(0.8)), abs=5e-3)


def test_a_pulse_that_depends_on_truncation_comes_with_the_command_that_shows_it():
    """Cut at three levels, a + a† has the eigenvalue √3, and 8/9 of the vacuum goes to level 2."""
    size, files = np.pi / np.sqrt(3), [Path("my run", "experiment.toml"), Path("my run", "pulses.csv")]
    with called_as_command():
        larger, (warning,) = check_levels(cavity(3, "2"), np.full((1, 4), size / 10), 1 / 9, Path("my run"))
    assert larger["infidelity"] == pytest.approx(1 - np.exp(-(size**2)) * size**4 / 2, abs=5e-3)
    assert "depends on the truncation" in warning
    words = ["qcde", "verify", *map(str, files), "--set", f"system.levels.c={larger['levels']['c']}"]
    assert shlex.split(warning[warning.index("qcde verify") :]) == words


def test_energies_that_are_written_level_by_level_are_named_as_the_cause():
    by_level = with_overrides(cavity(3), {"system.hamiltonian": "x*(a(c) + adag(c)) + 0.01*proj(c, 2)"})
    (warning,) = qcde.verify(by_level, COHERENT).warnings
    assert "proj" in warning and "system.exact" in warning
    assert "proj" not in qcde.verify(cavity(3), COHERENT).warnings[0]


def test_verify_gives_the_score_that_the_larger_file_has():
    files = experiment_path("transmon-x"), KNOWN / "transmon-x.csv"
    verdict = qcde_json("verify", *files, "--no-budget")
    levels = verdict["more_levels"]["levels"]["q"]
    larger = qcde_json("verify", *files, "--no-budget", "--set", f"system.levels.q={levels}")
    assert verdict["more_levels"]["infidelity"] == pytest.approx(larger["infidelity"], rel=1e-9)
    assert f"with {levels} levels of q" in command("verify", *files, "--no-budget").stdout


def test_nothing_is_tried_for_a_qubit_or_an_exact_subsystem():
    for experiment in (cavity(2), with_overrides(cavity(3), {"system.exact": ["c"]})):
        verdict = qcde.verify(experiment, COHERENT)
        assert (verdict.more_levels, verdict.warnings) == (None, [])


def test_a_model_past_the_limits_is_said_to_be_unchecked(monkeypatch):
    monkeypatch.setitem(more_levels.WORK_SECONDS, "fast", 0)
    verdict = qcde.verify(cavity(3), COHERENT)
    assert verdict.more_levels == {"levels": {"c": 4}, "infidelity": None}
    assert "not checked" in verdict.warnings[0]


@pytest.mark.parametrize("matrix", [position(4), np.ones((4, 4))], ids=["ladder", "no ladder"])
def test_matrices_with_no_further_level_warn_if_their_top_one_matters(matrix):
    (warning,) = qcde.verify(as_matrix(4, matrix), {"x": np.full(4, 0.15)}).warnings
    assert "without level 3 of c" in warning
    assert not qcde.verify(as_matrix(4, matrix, **{"system.exact": ["c"]}), {"x": np.full(4, 0.15)}).warnings


def test_an_empty_top_level_proves_nothing_where_the_drive_skips_levels():
    """Like a fluxonium's charge, the matrix joins 0 to 3, and so it might join 0 to 5."""
    matrix = np.zeros((5, 5))
    matrix[[0, 0, 1], [1, 3, 4]] = 1, 0.5, 1e-3
    (warning,) = qcde.verify(as_matrix(5, matrix + matrix.T), {"x": np.full(4, 0.15)}).warnings
    assert "without levels 3 and 4 of c" in warning


def test_an_observable_on_matrices_is_tried_without_the_top_level():
    experiment = as_matrix(4, position(4), **{"target.final": {"maximize": "M(c)*M(c)"}})
    assert "without level 3 of c" in qcde.verify(experiment, {"x": np.full(4, 0.15)}).warnings[0]


def test_matrices_whose_top_level_stays_empty_do_not_warn():
    verdict = qcde.verify(as_matrix(12, position(12)), COHERENT)
    assert verdict.more_levels["infidelity"] is None and not verdict.warnings


def test_cut_matrices_grow_as_far_as_they_are_known(tmp_path):
    np.save(tmp_path / "m.npy", position(5))
    cut = as_matrix(3, position(3), **{"matrices.M": {"file": str(tmp_path / "m.npy"), "cut": True}})
    expected = 1 - abs((-1j * qutip.Qobj(position(5))).expm()[1, 0]) ** 2
    assert qcde.verify(cut, COHERENT).more_levels == {"levels": {"c": 5}, "infidelity": pytest.approx(expected)}
