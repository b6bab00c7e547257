"""Compile the C++ files of this folder into one shared library for each width of vector.

The installer runs this file before the package exists, so it imports the standard library alone.
"""

import functools
import hashlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

SOURCES = Path(__file__).parent
FLAGS_VARIABLE = "TINBERGEN_CXXFLAGS"
"""Further flags for compiling and linking, such as those of a sanitizer."""

# The loops are written in vectors already. Nothing may reorder sums or assume finite numbers.
_FLAGS = (
    *("-std=c++17", "-O2", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-ffp-contract=fast"),
    *("-fno-tree-vectorize", "-nostdinc++", "-fno-exceptions", "-fno-rtti"),
)
# Without the last flag, Clang cuts each 512-bit vector in two and runs out of registers.
_AVX512 = ("-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mprefer-vector-width=512")
_WIDTH_FLAGS = {"avx512": _AVX512, "avx2": ("-mavx2", "-mfma"), "baseline": ()}
_ZIG_WIDTH_FLAGS = {
    "avx512": ("-mcpu=x86_64_v4", "-mprefer-vector-width=512"),
    "avx2": ("-mcpu=x86_64_v3",),
    "baseline": ("-mcpu=baseline",),
}


class BuildError(Exception):
    """The kernels could not be compiled. The message is a clause that says why."""


class Compiler(NamedTuple):
    """The command that runs a C++ compiler of the family of GCC and Clang."""

    command: tuple[str, ...]
    is_zig: bool = False

    def run(self, width: str, *arguments: str | Path) -> None:
        """Compile or link for this width."""
        flags = (_ZIG_WIDTH_FLAGS if self.is_zig else _WIDTH_FLAGS)[width]
        command = [*self.command, *_FLAGS, *flags, *_further_flags(), *map(str, arguments)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise BuildError(f"{self.command[0]} does not run: {error}") from error
        if done.returncode:
            raise BuildError(f"{shlex.join(self.command)} failed:\n{done.stderr[:4000].rstrip()}")

    def link(self, width: str, parts: Sequence[Path], library: Path) -> None:
        """Make a shared library. Zig would first build a C++ library, which is not needed."""
        options = ("-nostdlib++", "-s") if self.is_zig else ()
        self.run(width, "-shared", *options, *parts, "-o", library)


def widths() -> tuple[str, ...]:
    """The widths for the kind of processor that this Python is made for, the widest first."""
    kind = sysconfig.get_platform()
    if kind.endswith("universal2"):
        kind = os.uname().machine
    return tuple(_WIDTH_FLAGS) if kind.endswith(("x86_64", "amd64")) else ("baseline",)


def system_compiler() -> Compiler | None:
    """The system's compiler, if it can make a library of the widest vectors.

    On Windows none serves: Microsoft's has no vector types, and GCC misaligns them on the stack.
    """
    for compiler in _system_candidates():
        with tempfile.TemporaryDirectory() as folder:
            try:
                compiler.link(widths()[0], [SOURCES / "memory.cc"], Path(folder, "trial.so"))
            except BuildError:
                continue
        return compiler
    return None


def _system_candidates() -> Iterator[Compiler]:
    if named := os.environ.get("CXX"):
        yield Compiler(tuple(shlex.split(named, posix=os.name == "posix")))
    elif sys.platform != "win32" and not _lacks_apples_tools():
        yield from (Compiler((name,)) for name in ("c++", "g++", "clang++") if shutil.which(name))


def _lacks_apples_tools() -> bool:
    """Then ``c++`` is a stub that opens a window and offers to install them."""
    ask = ["/usr/bin/xcode-select", "--print-path"]
    return sys.platform == "darwin" and subprocess.run(ask, capture_output=True).returncode != 0


def find_compiler() -> Compiler:
    """The system's compiler if it serves, and else that of the package ziglang."""
    if compiler := system_compiler():
        return compiler
    if importlib.util.find_spec("ziglang"):
        return Compiler((sys.executable, "-m", "ziglang", "c++"), is_zig=True)
    raise BuildError("no C++ compiler was found")


@functools.cache
def source_hash() -> str:
    """It changes with any C++ file, and with the flags."""
    return _digest(sorted([*SOURCES.glob("*.h"), *SOURCES.glob("*.cc")]))


def library_name(width: str) -> str:
    """The file's name, which ties it to these sources."""
    return f"kernels-{source_hash()}-{width}{'.dll' if sys.platform == 'win32' else '.so'}"


def build(compiler: Compiler, width: str, folder: Path, objects: Path) -> Path:
    """Make the library in ``folder``. Files compiled earlier are found again in ``objects``.

    Each file appears whole or not at all, so several processes may build at once.
    """
    headers = sorted(SOURCES.glob("*.h"))
    for place in (folder, objects):
        place.mkdir(parents=True, exist_ok=True)

    def compiled(source: Path) -> Path:
        key = _digest([source, *_included(source, headers)], width, *compiler.command)
        target = objects / f"{source.stem}-{key}.o"
        if not target.exists():
            with tempfile.TemporaryDirectory(dir=objects) as scratch:
                compiler.run(width, "-c", source, "-o", Path(scratch, target.name))
                Path(scratch, target.name).replace(target)
        return target

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        parts = list(pool.map(compiled, sorted(SOURCES.glob("*.cc"))))
    library = folder / library_name(width)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        compiler.link(width, parts, Path(scratch, library.name))
        return Path(scratch, library.name).replace(library)


def _included(source: Path, headers: Sequence[Path]) -> list[Path]:
    """The headers that a file includes, directly or not."""
    text = source.read_text(encoding="utf-8")
    direct = [header for header in headers if f'#include "{header.name}"' in text]
    others = [header for header in headers if header not in direct]
    return sorted({*direct, *(more for header in direct for more in _included(header, others))})


def _further_flags() -> list[str]:
    return shlex.split(os.environ.get(FLAGS_VARIABLE, ""))


def _digest(files: Sequence[Path], *more: str) -> str:
    texts = [file.read_text(encoding="utf-8") for file in files]
    recipe = repr((texts, _FLAGS, _WIDTH_FLAGS, _ZIG_WIDTH_FLAGS, _further_flags(), more))
    return hashlib.sha256(recipe.encode()).hexdigest()[:10]
