import pytest

from tests.simulation import runs


@pytest.fixture(scope="session")
def transmons(tmp_path_factory):
    return runs.transmons(tmp_path_factory.mktemp("transmons"))


@pytest.fixture(scope="session")
def exact(tmp_path_factory):
    return runs.exact(tmp_path_factory.mktemp("exact"))
