import pytest

import tinbergen as tb
from support import testbed


@pytest.fixture(scope="session")
def models_folder(tmp_path_factory):
    return testbed.write(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="session")
def bed(models_folder):
    return tb.load_testbed(models_folder.parents[2])


@pytest.fixture
def own_copy(tmp_path, monkeypatch):
    """The models' folder of a data base that a test may change, with an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("TINBERGEN_NO_CACHE", raising=False)
    return testbed.write(tmp_path / "base")
