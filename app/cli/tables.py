"""``--out FILE.csv`` and ``--out FILE.xlsx``, which every command has without declaring them.

The option is taken from the arguments before the command reads them. The command's tables are all
that it gives to ``show``, to ``print_json`` or to a page.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.progress import note
from tinbergen.views.collecting import collecting

HELP = "Every command writes its tables in full with --out FILE.csv or --out FILE.xlsx."

_SUFFIXES = (".csv", ".xlsx")
_OWN_FORMATS = {("judge", ".csv")}  # as release 0.1 wrote it


def take_table_files(arguments: Sequence[str], has_own_out: bool) -> tuple[list[str], list[Path]]:
    """The other arguments, and the files for tables. Any other ``--out`` is the command's own."""
    rest, files, pending = [], [], list(arguments)
    while pending:
        word = pending.pop(0)
        option, equals, name = word.partition("=")
        if option != "--out" or not (equals or pending):
            rest.append(word)
            continue
        path = Path(name := name if equals else pending.pop(0))
        suffix = path.suffix.lower()
        if suffix in _SUFFIXES and (arguments[0], suffix) not in _OWN_FORMATS:
            files.append(path)
        elif has_own_out:
            rest.append(f"--out={name}")
        else:
            fix = "Give a name that ends in .csv or .xlsx."
            raise TinbergenError(f"tables cannot be written to {name}", fix, Place("--out"))
    return rest, files


@contextmanager
def writing_tables(files: Sequence[Path], arguments: Sequence[str]) -> Iterator[None]:
    """Check the files before the command's work, and write them after it."""
    if not files:
        yield
        return
    from tinbergen.base.files import check_writable
    from tinbergen.views.spreadsheet import TABLES, write_tables

    def check(inputs: Sequence[str | Path]) -> None:
        for path in files:
            check_writable(path, TABLES, inputs)

    values = [word.partition("=")[2] if word.startswith("--") else word for word in arguments]
    check([*values, *(value.rpartition(":")[0] for value in values)])  # FILE:COLUMN too
    _CHECKS.append(check)
    try:
        with collecting() as parts:
            yield
    finally:
        _CHECKS.pop()

    if all(isinstance(part, str) for part in parts):
        fix = "Leave out --json." if "--json" in arguments else ""
        raise TinbergenError(f"there is no table to write to {files[0]}", fix)
    for path in files:
        write_tables(path, parts)
        note(f"Wrote the tables to {path}")


def spare(inputs: Sequence[Path]) -> None:
    """Refuse to write tables over these inputs, which the arguments do not name."""
    for check in _CHECKS:
        check(inputs)


_CHECKS: list[Callable[[Sequence[Path]], None]] = []
