"""netCDF files that show their damage.

Every numeric array carries HDF5's Fletcher-32 checksum, which any reader verifies. That leaves out
scalars, strings and attributes; it passes a chunk that is zeroed together with its checksum; and
HDF5 can hang on damaged metadata. So the file also ends with a seal, the SHA-256 of all before it,
which is verified before HDF5 reads anything. Other readers ignore bytes after the end that the file
declares, and a program that edits the file through HDF5 cuts them off.
"""

import hashlib
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from tinbergen.base.files import FileKind, PathLike, write_atomically

_SEAL_MARK = b"\ntinbergen sha256 "
_SEAL_SIZE = len(_SEAL_MARK) + hashlib.sha256().digest_size
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
# Where the superblock declares the end of the file, by its version (HDF5's file format, II.A).
_END_FIELD = {0: 40, 1: 44, 2: 28, 3: 28}


def write_netcdf(path: PathLike, content: xr.DataTree | xr.Dataset, kind: FileKind) -> None:
    """Write a tree or a dataset with checksums, whole or not at all."""
    tree = content if isinstance(content, xr.DataTree) else xr.DataTree(content)
    encoding = {node.path: _checksums(node.to_dataset(inherit=False)) for node in tree.subtree}
    body = bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
    write_atomically(path, body + _seal(body), kind)


def prepare_writing() -> None:
    """Import what xarray needs for a first file, Dask among it, which takes half a second."""
    xr.DataTree(xr.Dataset({"nothing": 0.0})).to_netcdf(engine="h5netcdf")


def read_netcdf(path: Path) -> xr.DataTree:
    """All of a file. Raises ``OSError`` or ``ValueError`` if it is damaged or not netCDF."""
    with _verified(path), xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()


def netcdf_attributes(path: Path) -> Mapping[Hashable, Any]:
    """The attributes of a file's root, by which a ``FileKind`` can recognise it."""
    with _verified(path), xr.open_dataset(path, engine="h5netcdf") as root:
        return root.attrs


@contextmanager
def _verified(path: Path) -> Iterator[None]:
    _check_seal(path)
    try:
        yield
    except (KeyError, RuntimeError, TypeError, AttributeError, IndexError) as error:
        # This is how damage to a file without a seal surfaces in h5netcdf.
        raise ValueError(str(error)) from error


def _checksums(dataset: xr.Dataset) -> dict[Hashable, dict[str, object]]:
    """HDF5 filters only what it can cut into chunks: arrays of numbers that are not empty."""
    encoding: dict[Hashable, dict[str, object]] = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "biuf" and variable.ndim > 0 and variable.size > 0:
            # One chunk wastes no space, but HDF5 allows it only 4 GB. None lets HDF5 choose.
            chunk = variable.shape if variable.nbytes < 2**30 else None
            encoding[name] = {"fletcher32": True, "chunksizes": chunk}
    return encoding


def _seal(body: bytes | memoryview) -> bytes:
    return _SEAL_MARK + hashlib.sha256(body).digest()


def _check_seal(path: Path) -> None:
    """Raise if the file is not HDF5, or if it has a seal that does not match."""
    with path.open("rb") as file:
        start = file.read(64)
        if len(start) < 64 or not start.startswith(_HDF5_MARK):
            raise ValueError("it does not begin as a netCDF-4 file does")
        file.seek(0)
        content = memoryview(file.read())
    body, seal = content[:-_SEAL_SIZE], bytes(content[-_SEAL_SIZE:])

    field = _END_FIELD.get(start[len(_HDF5_MARK)], 0)
    declared_end = int.from_bytes(start[field : field + 8], "little")
    # Either sign will do, since the damage may lie in the other.
    is_sealed = seal.startswith(_SEAL_MARK) or declared_end == len(body)
    if is_sealed and seal != _seal(body):
        raise ValueError("its checksum does not match its content")
