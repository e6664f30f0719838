import errno
import json
import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

from qcde.runs.checkpoint import write_checkpoint
from qcde.storage import locked
from tests.commands import contents, generations, qcde, qcde_json, sets
from tests.paths import CONVENTIONS

SETTINGS = ["--seed", 5, "--no-report", *sets("optimizer.polish=false")]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run with a data file, whose original experiment no longer exists."""
    source = tmp_path_factory.mktemp("source")
    for name in ("impulse.toml", "impulse-response.csv"):
        shutil.copy(CONVENTIONS / name, source)
    folder = tmp_path_factory.mktemp("finished") / "run"
    qcde_json("optimize", source / "impulse.toml", "--out", folder, *SETTINGS, *generations(3))
    shutil.rmtree(source)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved here")


def test_a_moved_run_goes_on_with_a_larger_budget_as_if_unbroken(run, tmp_path):
    before = contents(run)["pulses.csv"]
    result = qcde_json("resume", run, "--no-report", *generations(30))
    qcde_json("optimize", CONVENTIONS / "impulse.toml", "--out", tmp_path / "one", *SETTINGS, *generations(30))
    assert (result["name"], result["generations"], result["stop_reason"]) == (
        "impulse",
        30,
        "max_generations",
    )
    assert before != contents(run)["pulses.csv"] == contents(tmp_path / "one")["pulses.csv"]
    assert "max_generations = 30" in (run / "experiment.toml").read_text()


def test_a_moved_run_exports_and_reports(run, tmp_path):
    assert qcde("export", run, "--format", "npz", "--out", tmp_path / "pulse.npz").exit_code == 0
    assert qcde("report", run).exit_code == 0
    assert (tmp_path / "pulse.npz").exists()
    assert (run / "report.html").exists()


@pytest.mark.parametrize("checkpoint", ["kept", "removed"])
def test_resuming_a_finished_run_gives_the_same_result(run, checkpoint):
    before = contents(run)
    if checkpoint == "removed":
        (run / "checkpoint.npz").unlink()
    result = qcde_json("resume", run, "--no-report", "--seed", 5)
    assert contents(run)["pulses.csv"] == before["pulses.csv"]
    assert result["evaluations"] == json.loads(before["result.json"])["evaluations"]


def test_the_budget_that_still_holds_a_run_back_is_named(run):
    outcome = qcde("resume", run, "--no-report", *sets("optimizer.max_time=100"))
    assert "raise optimizer.max_generations" in outcome.stderr


def assert_refused(run, arguments, exit_code, *messages):
    before = contents(run)
    outcome = qcde("resume", run, *arguments)
    assert outcome.exit_code == exit_code
    assert all(message in outcome.stderr for message in messages), outcome.stderr
    assert contents(run) == before


def test_changed_physics_is_refused_by_name(run):
    changes = ["--seed", 6, *sets("target.gate=H", "optimizer.polish=true"), *generations(9)]
    assert_refused(run, changes, 2, "target.gate", "'H'", "optimizer.polish", "optimizer.seed")


def test_an_edit_to_the_folders_experiment_is_refused_by_name(run):
    path = run / "experiment.toml"
    path.write_text(path.read_text().replace("[target]", '[target]\nup_to = "local_z"'))
    assert_refused(run, [], 2, "target.up_to")


def test_an_edit_to_a_data_file_is_refused_by_name(run):
    path = run / "impulse-response.csv"
    path.write_text(path.read_text().rstrip() + "1\n")
    assert_refused(run, [], 2, "filter.impulse")


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_cut_checkpoint_is_refused(run, kept):
    path = run / "checkpoint.npz"
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert_refused(run, generations(9), 2, "checkpoint.npz: is damaged")


def test_a_checkpoint_of_something_else_is_refused(run):
    write_checkpoint(run, {"other": np.zeros(3)})
    assert_refused(run, [], 2, "does not fit this run")


def test_a_folder_in_use_is_left_alone(run):
    with locked(run):
        assert_refused(run, generations(9), 1, "in use by another qcde process")
        before = contents(run)
        forced = qcde("optimize", CONVENTIONS / "impulse.toml", "--out", run, "--force")
    assert forced.exit_code == 1
    assert contents(run) == before


@pytest.mark.skipif(hasattr(os, "geteuid") and os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_named(run):
    run.chmod(0o555)
    assert_refused(run, generations(9), 1, "cannot write", os.strerror(errno.EACCES))


@contextmanager
def no_room_past(size):
    """The system itself then fails a write part of the way through, as a full disk does."""
    resource = pytest.importorskip("resource", reason="Windows has no limit on the size of a file")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_destroys_nothing_and_the_run_goes_on_later(run):
    before = contents(run)
    with no_room_past(2000):
        outcome = qcde("resume", run, "--no-report", *generations(9))
    assert outcome.exit_code == 1
    assert all(part in outcome.stderr for part in ("cannot write", "checkpoint.npz", "qcde resume"))
    assert contents(run) | {"experiment.toml": b""} == before | {"experiment.toml": b""}
    assert qcde_json("resume", run, "--no-report")["generations"] == 9


@pytest.mark.parametrize(("name", "message"), [("nowhere", "does not exist"), (".", "is not a run folder")])
def test_what_is_not_a_run_is_refused(tmp_path, name, message):
    outcome = qcde("resume", tmp_path / name)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert not list(tmp_path.iterdir())
