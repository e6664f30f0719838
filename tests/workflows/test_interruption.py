import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import qcde
from qcde.search.search import Search
from qcde.workflows import interruption, watcher
from qcde.workflows.optimization import finishing, searching
from tests.paths import EXPERIMENTS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ctrl_c_and_work_for_ever(*_, **__):
    signal.raise_signal(signal.SIGINT)
    for _ in range(6000):
        time.sleep(0.01)
    raise AssertionError("the work was not given up")


@pytest.fixture(autouse=True)
def no_grace(monkeypatch):
    monkeypatch.setattr(searching, "STEP_SECONDS", 0.01)
    monkeypatch.setattr(watcher, "EXTRAS_SECONDS", 0.01)


def test_a_step_without_end_is_given_up_and_the_run_resumes_to_the_same_pulse(tmp_path, monkeypatch):
    experiment = qcde.load(
        EXPERIMENTS / "transmon-x.toml", {"optimizer.polish": False, "optimizer.max_generations": 60}
    )
    seen, step = [], Search.step
    with monkeypatch.context() as patch:
        patch.setattr(Search, "step", lambda search: step(search) if len(seen) < 1 else ctrl_c_and_work_for_ever())
        stopped = qcde.optimize(experiment, out=tmp_path / "run", seed=1, progress=lambda _, best: seen.append(best))
    assert stopped.stop_reason == "interrupted"
    assert qcde.open_run(tmp_path / "run").infidelity == pytest.approx(seen[-1], abs=1e-9)
    resumed = qcde.resume(tmp_path / "run", report=False)
    assert np.array_equal(resumed.samples, qcde.optimize(experiment, seed=1).samples)


def test_a_check_that_is_given_up_is_made_by_a_resume(tmp_path, monkeypatch):
    experiment = qcde.load(EXPERIMENTS / "transmon-x.toml", {"optimizer.max_evaluations": 5})
    with monkeypatch.context() as patch:
        patch.setattr(finishing, "check_levels", ctrl_c_and_work_for_ever)
        stopped = qcde.optimize(experiment, out=tmp_path / "run")
    assert (stopped.stop_reason, stopped.summary["more_levels"]["infidelity"]) == ("interrupted", None)
    assert qcde.resume(tmp_path / "run", report=False).summary["more_levels"]["infidelity"] > 0


def test_a_set_up_that_is_given_up_says_how_to_go_on(qubit, monkeypatch):
    monkeypatch.setattr(Search, "__init__", ctrl_c_and_work_for_ever)
    with pytest.raises(interruption.GivenUp) as caught:
        qcde.optimize(qubit, out="run")
    assert "qcde.resume('run')" in caught.value.__notes__[-1]


def test_sigterm_ends_a_command_that_is_stuck_in_compiled_code():
    program = """
import hashlib, qcde.cli, qcde.workflows.interruption as interruption
def stuck(**_):
    with interruption.deferring_ctrl_c(), interruption.if_cut_short(lambda: "All is saved."):
        print(flush=True)
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
qcde.cli.app = stuck
qcde.cli.main()
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.terminate()
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, errors) == (130, b"Interrupted. All is saved.\n")
