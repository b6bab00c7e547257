"""Building, choosing and loading the library, and doing without it."""

import shutil
import subprocess
import sys
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pytest

from tinbergen.base.errors import TinbergenError, TinbergenWarning
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.native import build, calls
from tinbergen.numerics.native import library as libraries


@pytest.fixture
def unloaded(monkeypatch, tmp_path):
    """As in a new process that finds no library."""
    load = cache(libraries.load.__wrapped__)
    monkeypatch.setattr(libraries, "load", load)
    monkeypatch.setattr(calls, "load", load)
    monkeypatch.setattr(calls, "_tested", cache(calls._tested.__wrapped__))
    monkeypatch.setattr(libraries, "_INSTALLED", tmp_path)
    monkeypatch.setenv(libraries.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.delenv(libraries.PATH_VARIABLE, raising=False)
    return tmp_path / build.library_name(libraries.wanted_path())


def messages_while_inverting():
    """Two kernels are lowered anew, and give the right results."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for kernel in (linalg.invert, linalg.factorise):
            fresh = type(kernel)(kernel.function, kernel.native)
            assert np.ravel(fresh.on_host([[1.0]])[0]) == 1
            assert np.ravel(jax.jit(fresh)(np.eye(1))[0]) == 1
    return [str(each.message) for each in caught if each.category is TinbergenWarning]


def test_without_a_compiler_jax_takes_over_with_one_message(unloaded, monkeypatch):
    monkeypatch.setenv("CXX", str(unloaded.parent / "absent"))
    monkeypatch.setattr(build.importlib.util, "find_spec", lambda _: None)
    (message,) = messages_while_inverting()
    assert all(part in message for part in ("times as long", "pip install", "no C++ compiler"))
    assert calls.build_in_use() == "JAX kernels"
    assert libraries.describe_path() == "JAX kernels (no C++ compiler was found)"


def test_a_damaged_library_is_not_used(unloaded):
    unloaded.write_bytes(b"not a library")
    (message,) = messages_while_inverting()
    assert unloaded.name in message


def test_a_library_that_fails_its_test_call_is_not_used(monkeypatch):
    monkeypatch.delenv(libraries.PATH_VARIABLE, raising=False)
    register = calls._register
    monkeypatch.setattr(calls, "_tested", cache(calls._tested.__wrapped__))
    monkeypatch.setattr(calls, "_register", lambda library, _: register(library, "stein"))
    (message,) = messages_while_inverting()
    assert "test call failed" in message


def test_asking_for_jax_loads_nothing_and_says_nothing(unloaded, monkeypatch):
    monkeypatch.setenv(libraries.PATH_VARIABLE, " JAX")
    assert messages_while_inverting() == []
    assert not any(unloaded.parent.iterdir())
    assert libraries.describe_path() == "JAX kernels (TINBERGEN_KERNELS=jax)"


def test_a_width_that_the_processor_lacks_is_refused(monkeypatch):
    monkeypatch.setattr(libraries, "supported_widths", lambda: ["baseline"])
    monkeypatch.setenv(libraries.PATH_VARIABLE, "avx2")
    with pytest.raises(TinbergenError, match="cannot be 'avx2' on this processor"):
        calls.library_in_use()


def test_each_path_has_its_own_description():
    paths, described = [*libraries.supported_widths(), "jax"], set()
    for path in paths:
        with calls.using(path):
            described.add(calls.build_in_use())
    assert len(described) == len(paths)


def test_a_change_of_source_builds_again_what_it_touches(monkeypatch, tmp_path):
    sources, compiler = tmp_path / "sources", build.find_compiler()
    sources.mkdir()
    for name in ("memory.h", "memory.cc"):
        shutil.copy(build.SOURCES / name, sources)
    (sources / "answer.cc").write_text('#include "outer.h"\nint answer() { return ANSWER; }\n')
    (sources / "outer.h").write_text('#include "inner.h"\n')
    monkeypatch.setattr(build, "SOURCES", sources)
    monkeypatch.setattr(build, "source_hash", build.source_hash.__wrapped__)

    def built_with(answer):
        (sources / "inner.h").write_text(f"#define ANSWER {answer}\n")
        return build.build(compiler, "baseline", tmp_path / "built", tmp_path / "objects")

    assert built_with(1).read_bytes() != built_with(2).read_bytes()
    compiled = sorted(path.name.split("-")[0] for path in (tmp_path / "objects").iterdir())
    assert compiled == ["answer", "answer", "memory"]
    with pytest.raises(build.BuildError, match="nonsense"):
        built_with("nonsense")
    assert len([*(tmp_path / "built").iterdir()]) == 2


def test_the_structures_are_laid_out_as_in_jaxlib(tmp_path):
    includes = f"-I{build.SOURCES}", f"-I{jax.ffi.include_dir()}"
    source = Path(__file__).with_name("layout.cc")
    build.find_compiler().run("baseline", *includes, "-c", source, "-o", tmp_path / "layout.o")
    assert (tmp_path / "layout.o").exists()


def test_the_version_names_the_path_without_importing_jax():
    script = "import sys; from tinbergen.cli.main import main; main(); print('jax' in sys.modules)"
    command = [sys.executable, "-c", script, "--version"]
    words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert words == [version("tinbergen"), "with", *libraries.describe_path().split(), "False"]
