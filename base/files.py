"""Writing a file without losing one: never over an input, never over a file of another kind, and
either whole or not at all."""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tinbergen.base.errors import TinbergenError

PathLike = str | os.PathLike[str]


class FileKind(NamedTuple):
    """A kind of file that tinbergen writes, and so may replace with a newer one."""

    name: str  # as in "it is not a saved run"
    recognises: Callable[[Path], bool]  # may raise OSError or ValueError for a foreign file


def check_writable(path: PathLike, kind: FileKind, inputs: Iterable[PathLike | None] = ()) -> None:
    """Raise now, before long work, unless a file of this kind may and can be written there.

    ``inputs`` are what the work reads. Those that name no file, such as a catalog model or None,
    are passed over.
    """
    with _scratch_file(path) as (scratch, destination):
        for source in inputs:
            if source is not None and _same_file(source, destination):
                cause = f"cannot write {path}: it is the input {source}"
                raise TinbergenError(cause, "Choose another name. The file is unchanged.")
        _check_replaceable(path, destination, kind)
        scratch.touch()


def write_atomically(path: PathLike, content: bytes | memoryview | str, kind: FileKind) -> None:
    """Write ``content`` beside ``path``, flush it to the disk, and only then rename it.

    Missing folders are made. Text is written as UTF-8.
    """
    with _scratch_file(path) as (scratch, destination):
        _check_replaceable(path, destination, kind)
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if destination.exists():
            scratch.chmod(destination.stat().st_mode)
        scratch.replace(destination)


def _same_file(source: PathLike, destination: Path) -> bool:
    """Whether both lead to one file, by whatever link or spelling."""
    try:
        return Path(source).expanduser().samefile(destination)
    except (OSError, ValueError):
        return False


def _check_replaceable(path: PathLike, destination: Path, kind: FileKind) -> None:
    if not destination.exists():
        return
    try:
        destination.open("r+b").close()
        # Windows refuses to rename a file that any program holds open. Elsewhere this does nothing.
        destination.rename(destination)
    except PermissionError as error:
        raise TinbergenError(
            f"cannot replace {path}: it is read-only, or open in another program",
            "Close it, allow writing to it, or choose another name.",
        ) from error

    is_empty = destination.stat().st_size == 0  # as `mktemp` leaves it
    if not is_empty and not _is_of_kind(destination, kind):
        raise TinbergenError(
            f"will not replace {path}: it is not {kind.name}, or it is damaged",
            "Choose another name, or remove the file yourself. It is unchanged.",
        )


def _is_of_kind(path: Path, kind: FileKind) -> bool:
    try:
        return kind.recognises(path)
    except (OSError, ValueError):
        return False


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
