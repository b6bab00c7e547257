"""Settings and fixtures for all tests."""

import gc
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

# Workers share compiled code with one another, and leave the user's own cache alone.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent.parent / ".compile_cache")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ.setdefault("MPLBACKEND", "Agg")

from tinbergen.numerics.runtime import configure

configure()  # before any test uses JAX

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True, scope="session")
def _scratch_cache(tmp_path_factory):
    """Keep checkpoints out of the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_code():
    """Each compiled function takes memory maps, and Linux allows a process about 65,000."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture
def cli(capsys):
    """Run a command in this process: ``cli("solve", "nk_capital", "--json").json``."""
    from tinbergen.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture
def write_model(tmp_path):
    """Write a .mod file and return its path."""

    def write(text, name="model.mod"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write
