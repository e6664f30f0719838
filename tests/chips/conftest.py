import shutil

import pytest

import qcde
from tests.chips.small import write_chip


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The small chip's run, which no test may change."""
    folder = tmp_path_factory.mktemp("chip")
    return qcde.optimize(write_chip(folder), out=folder / "run", seed=1, workers=1)


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "run")


@pytest.fixture
def chip(tmp_path):
    return write_chip(tmp_path)
