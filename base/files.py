"""Writing a file so that it is either whole or as it was before."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tinbergen.base.errors import TinbergenError

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, content: bytes | memoryview | str) -> None:
    """Write ``content`` beside ``path``, flush it to the disk, and only then rename it.

    Missing folders are made. Text is written as UTF-8.
    """
    with _scratch_file(path) as (scratch, destination):
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if destination.exists():
            scratch.chmod(destination.stat().st_mode)
        scratch.replace(destination)


def check_writable(path: PathLike) -> None:
    """Raise now, before long work, if ``write_atomically`` could not write there."""
    with _scratch_file(path) as (scratch, _):
        scratch.touch()


@contextmanager
def _scratch_file(path: PathLike) -> Iterator[tuple[Path, Path]]:
    destination = Path(path).expanduser().resolve()
    scratch = destination.parent / f".tinbergen-{uuid.uuid4().hex[:12]}.partial"
    try:
        if destination.exists() and not destination.is_file():
            kind = "a folder" if destination.is_dir() else "not an ordinary file"
            raise TinbergenError(f"cannot write {path}: it is {kind}", "Give the name of a file.")
        if not destination.parent.exists():
            destination.parent.mkdir(parents=True, exist_ok=True)
        yield scratch, destination
    except OSError as error:
        raise TinbergenError(
            f"cannot write {path}: {error.strerror or error}",
            "Free some space or choose another place. A file that was there is unchanged.",
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
