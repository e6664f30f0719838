"""Compiling ahead of time. These tests fill the cache that the others use, so they add little to the whole."""

import os
import subprocess
import sys

import pytest

import qcde
from qcde.workflows.compilation.processes import Worker, likely_variants
from qcde.workflows.compilation.variants import VARIANTS
from tests.kernels import all_kernels
from tests.paths import ROOT, experiment_path

COUNT_VARIANTS = """
import qcde
from qcde.workflows.compilation.variants import VARIANTS
from tests.kernels import all_kernels
from tests.paths import experiment_path

for call in VARIANTS.values():
    call()
assert not [kernel for kernel in all_kernels() if not kernel.signatures or kernel.stats.cache_misses]
before = {kernel: list(kernel.signatures) for kernel in all_kernels()}
for name in ("transmon-x", "noisy-sx", "filtered-cz", "local-gates", "landau-zener"):
    qcde.optimize(qcde.load(experiment_path(name), {"optimizer.max_evaluations": 400}), seed=1, workers=1)
assert not (new := [(k, each) for k, known in before.items() for each in k.signatures if each not in known]), new
"""


def run(*arguments, **variables):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)


def test_the_command_compiles_every_kernel_and_all_that_searches_need():
    done = run("-m", "qcde", "compile", "--workers", "2")
    assert done.returncode == 0, done.stderr
    assert any(
        str(kernel._cache.folder).startswith(done.stdout.split(" under ")[1].strip()) for kernel in all_kernels()
    )
    counted = run("-c", COUNT_VARIANTS)
    assert counted.returncode == 0, counted.stderr


def test_a_cache_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    done = run("-m", "qcde", "compile", NUMBA_CACHE_DIR=str(tmp_path / "file" / "kernels"))
    assert done.returncode == 2
    assert "NUMBA_CACHE_DIR" in done.stderr and str(tmp_path) in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("name", "needed"),
    [
        ("transmon-x", "Jacobian, complex, single"),
        ("transmon-ccz", "Jacobian, real, single"),
        ("noisy-sx", "gradient, complex"),
    ],
)
def test_the_second_process_begins_with_what_a_search_needs_next(name, needed):
    names = likely_variants(qcde.load(experiment_path(name)).problem)
    assert names[0] == needed and set(names) <= set(VARIANTS)


def test_a_worker_tells_of_a_failure_and_of_its_end():
    worker = Worker()
    worker.send("no such variant", "")
    assert "KeyError" in worker.failure()
    assert "has ended" in worker.failure()
    worker.stop()


def test_a_worker_ends_with_the_process_that_started_it():
    program = "import os; from qcde.workflows.compilation.processes import Worker; kept = Worker(); os._exit(0)"
    # The worker inherits the writing end of this pipe, which therefore stays open for as long as it lives.
    inheriting = "import subprocess; subprocess.DEVNULL = None; "
    command = [sys.executable, "-c", inheriting + program]
    assert subprocess.run(command, cwd=ROOT, stderr=subprocess.PIPE, timeout=120).stderr == b""


def test_a_worker_waits_for_its_input_in_no_second_thread():
    """On Windows such a thread blocks every import of a compiled library, and `qcde compile` never ends."""
    program = (
        "import threading; from qcde.workflows.compilation.processes import VARIANTS, serve; "
        "VARIANTS['alone'] = lambda: {1: True}[threading.active_count()]; serve()"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, input="alone\n", capture_output=True, text=True)
    assert done.stdout == "\n"


def test_stock_numba_reaches_the_goal_and_the_command_ignores_a_disabled_compiler(tmp_path):
    search = "-m", "qcde", "optimize", experiment_path("landau-zener"), "--no-report", "--out", tmp_path / "run"
    done = run(*search, QCDE_STOCK_NUMBA="1", NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert done.returncode == 0 and "Compiling" in done.stderr, done.stderr


def test_a_first_run_finds_the_very_pulse_that_later_ones_do(tmp_path):
    search = "-m", "qcde", "optimize", experiment_path("transmon-x"), "--seed", "1", "--no-report", "--out"
    first = run(*search, tmp_path / "first", NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    later = run(*search, tmp_path / "later", "--workers", "1")
    assert first.returncode == later.returncode == 0 and "Compiling" in first.stderr, first.stderr
    assert (tmp_path / "first" / "pulses.csv").read_bytes() == (tmp_path / "later" / "pulses.csv").read_bytes()
