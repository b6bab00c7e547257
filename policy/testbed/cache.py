"""Members on disk, under a digest of all that they were made from. A damaged one is made again."""

import functools
import hashlib
import io
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from scipy import sparse

from tinbergen.base.errors import TinbergenError
from tinbergen.base.files import FileKind, write_atomically
from tinbergen.numerics.runtime import NO_CACHE_VARIABLE, trim_cache
from tinbergen.policy.testbed.database import Listed
from tinbergen.policy.testbed.loop import Loop
from tinbergen.policy.testbed.member import Member, Point
from tinbergen.policy.testbed.whole import Whole

_MOST_BYTES = 300 * 10**6
_CODE = ("base", "data.files", "models", "policy.testbed")
_SPARSE = ("equations", "shocks", "slopes")
_ENTRY = FileKind("a reduced model", lambda _: True)  # a damaged one is replaced too


def entry_for(listed: Listed) -> Path | None:
    """Where this model is kept; None if nothing is."""
    if os.environ.get(NO_CACHE_VARIABLE):
        return None
    home, stem = listed.path.parent, listed.path.stem
    if listed.has_own_folder:
        files = list(home.rglob("*"))
    else:
        files = [file for file in home.glob("*") if file.name.startswith((f"{stem}.", f"{stem}_"))]
        files += home.glob("steadystate/*")
    key = json.dumps([_code_digest(), listed.name, _digests(home, files)], sort_keys=True)
    return _folder() / f"{hashlib.sha256(key.encode()).hexdigest()}-cache"


def store(entry: Path, listed: Listed, result: Member | str, files: Iterable[Path]) -> None:
    """Keep a member, or the reason why there is none, if the cache can be written."""
    about: dict[str, object] = {"files": _digests(listed.path.parent, files)}
    arrays: dict[str, Any] = {}
    if isinstance(result, str):
        about["reason"] = result
    else:
        ((whole, reduced),) = result.points
        about["member"] = result._replace(points=())
        arrays = {"rows": whole.rows, "terms": whole.terms}
        for name in _SPARSE:
            cells = getattr(whole, name).tocoo()
            arrays[name] = np.vstack([(*cells.shape, 0), np.c_[cells.row, cells.col, cells.data]])
        arrays |= reduced._asdict() if reduced else {}

    buffer = io.BytesIO()
    np.savez(buffer, about=np.array(json.dumps(about).encode()), **arrays)
    with suppress(TinbergenError):
        write_atomically(entry, buffer.getvalue(), _ENTRY)


def restore(entry: Path, listed: Listed) -> Member | str | None:
    """What ``store`` kept, unless that is missing or damaged, or a file has changed since."""
    try:
        with np.load(io.BytesIO(entry.read_bytes()), allow_pickle=False) as archive:
            arrays = dict(archive)  # each is checked against its checksum
        about, home = json.loads(arrays.pop("about").item()), listed.path.parent
        if about["files"] != _digests(home, (home / name for name in about["files"])):
            return None
        if "reason" in about:
            return str(about["reason"])
        matrices = {name: _sparse(arrays.pop(name)) for name in _SPARSE}
        whole = Whole(rows=arrays.pop("rows"), terms=arrays.pop("terms"), **matrices)
        reduced = Loop(states=int(arrays.pop("states")), **arrays) if arrays else None
        member = Member(*about["member"])
        return member._replace(points=(Point(whole, reduced),), remarks=tuple(member.remarks))
    except Exception:  # a damaged archive raises errors of many kinds
        return None


def trim() -> None:
    """Remove what was used longest ago, if the folder has grown too large."""
    trim_cache(_folder(), _MOST_BYTES)


def _folder() -> Path:
    return platformdirs.user_cache_path("tinbergen", appauthor=False) / "testbed"


def _sparse(cells: np.ndarray) -> sparse.csr_array:
    """From the shape, and then the row, the column and the value of each cell."""
    positions = cells[:, :2].astype(int)
    return sparse.csr_array((cells[1:, 2], tuple(positions[1:].T)), shape=tuple(positions[0]))


def _digests(home: Path, files: Iterable[Path]) -> dict[str, str]:
    """By relative name, so that a copy of the files elsewhere has the same."""
    digests = {}
    for file in files:
        with suppress(OSError, ValueError):
            if file.is_file():
                with file.open("rb") as opened:
                    digest = hashlib.file_digest(opened, "sha256").hexdigest()
                digests[os.path.relpath(file, home)] = digest
    return digests


@functools.cache
def _code_digest() -> str:
    """The version and, as an installation from git can change under one version, the code."""
    digest = hashlib.sha256(version("tinbergen").encode())
    for package in _CODE:
        home = Path(import_module(f"tinbergen.{package}").__path__[0])
        for file in sorted([*home.rglob("*.py"), *home.rglob("*.lark")]):
            digest.update(file.read_bytes())
    return digest.hexdigest()
