import inspect
import os
import re
import sys
from functools import partialmethod
from pathlib import Path

import pytest

from qcde.blas import ONE_THREAD
from tests.qubit import write_qubit

# Tests of the inner layers pass no public function, and their processes keep all cores busy.
os.environ.update(ONE_THREAD)

SLOW = """
    cli/test_getting_started.py cli/test_optimize.py de/test_engine.py de/test_manual.py de/test_minimize.py
    evaluation/fast evaluation/test_agreement.py experiment/device/test_circuits.py experiment/files/test_any_text.py
    evaluation/spectra export/formats jit notebook report runs/test_kills.py runs/test_released.py search
    test_examples.py workflows cli/test_fit.py fitting simulation combinations/test_circuits.py
    test_docstrings.py test_recipes.py test_wrong_types.py
"""
"""What `--quick` leaves out: long searches, processes, plots, and the compilers of kernels and of instruments."""
NEEDS_POSIX = re.compile(r"os\.kill|send_signal|SIGKILL|SIGHUP|symlink_to|chmod|shell=True|shlex\.split\(warning")
"""A test with one of these in its own source is left out on Windows."""

if sys.platform == "win32":  # the tests compare their files byte for byte, and give "\r\n" where they mean it
    Path.write_text = partialmethod(Path.write_text, newline="\n")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests, for daily work")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("quick") and collection_path in [config.rootpath / "tests" / name for name in SLOW.split()]:
        return True
    return None


def pytest_runtest_setup(item):
    is_function_on_windows = sys.platform == "win32" and isinstance(item, pytest.Function)
    if is_function_on_windows and NEEDS_POSIX.search(inspect.getsource(item.function)):
        pytest.skip("needs a POSIX shell, signals, links or permissions")


@pytest.fixture
def qubit(tmp_path, monkeypatch):
    """The file of a driven qubit, in a fresh working folder."""
    monkeypatch.chdir(tmp_path)
    return write_qubit(tmp_path)
