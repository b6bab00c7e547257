"""The functions of the subset that read files, touch variables or call other functions."""

import posixpath
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial

import numpy as np

from tinbergen.base.errors import TinbergenError
from tinbergen.data.files.matlab.algebra import Fork
from tinbergen.data.files.matlab.folder import mat_values, table_values
from tinbergen.data.files.matlab.interpreter import Command, Interpreter, RaisedError
from tinbergen.data.files.matlab.values import (
    EMPTY,
    Unknown,
    Value,
    known,
    matrix,
    size,
    text,
    wrap,
)

_ROOT = "/model"  # What ``pwd`` calls the folder, so that no result depends on where that is.
_LABELS = Unknown(TinbergenError("of a sheet only the numbers are read"))
_JACOBIAN = Unknown(TinbergenError("the Jacobian of fsolve is not computed"))


def _relative(name: str, directory: str) -> str:
    """A path from the folder's root."""
    name = name.replace("\\", "/")
    if name == _ROOT or name.startswith(f"{_ROOT}/"):
        return posixpath.normpath("." + name.removeprefix(_ROOT))
    return posixpath.normpath(posixpath.join(directory, name))


def _content(code: Interpreter, name: str, *suffixes: str) -> tuple[str, bytes]:
    """The first file that there is, of the name with each suffix."""
    name = _relative(name, ".") if name.startswith(_ROOT) else name
    for suffix in suffixes:
        if path := code.find(name + suffix):
            code.algebra.spend(100, len(code.folder.contents[path]) / 8)
            return path, code.folder.contents[path]
    if name.removesuffix(".mat") == "policy_param":
        cause = (
            "policy_param.mat is missing: the Macroeconomic Model Data Base writes it, with the "
            "coefficients of the chosen rule, just before it runs a model"
        )
        raise TinbergenError(cause, "Use 'tinbergen testbed', which supplies the rule.")
    cause = f"there is no file '{name}' in the folder of this one or below it"
    raise TinbergenError(cause, "Copy it there: no other folder is read.")


def _load(code: Interpreter, arguments: Sequence[Value], count: int) -> Sequence[Value]:
    words = [*map(text, arguments)]
    name, *patterns = (word for word in words if word.lower() not in ("-mat", "-ascii"))
    path, content = _content(code, name, ".mat", "")
    if path.lower().endswith(".mat") or content.startswith(b"MATLAB"):
        stored = mat_values(content, code.folder.source(path))
        if any(pattern.startswith("-") for pattern in patterns):
            raise TinbergenError("the options of 'load' are not in the subset")
        wanted = patterns or ["*"]
        values = {k: v for k, v in stored.items() if any(fnmatchcase(k, p) for p in wanted)}
        if count:
            return [values]
    else:
        table = table_values(content)
        if count:
            return [table]
        stem = re.sub(r"\W", "_", posixpath.splitext(posixpath.basename(path))[0])
        values = {stem if stem[:1].isalpha() else f"X{stem}": table}
    for variable, value in values.items():
        code.store(variable, value)
    return ()


def _read_table(code: Interpreter, name: Value, row: Value = None, column: Value = None) -> Value:
    """``csvread(name, row, column)``, whose offsets count from zero."""
    offsets = [0 if offset is None else code.algebra.integer(offset) for offset in (row, column)]
    return table_values(_content(code, text(name), "")[1], *offsets)


def _read_sheet(code: Interpreter, name: Value, *where: Value) -> Value:
    """``xlsread(name, sheet, range)``: the smallest block that holds all the numbers."""
    from tinbergen.data.files.sheets import workbook_sheets  # which imports pandas

    path, content = _content(code, text(name), "", ".xlsx", ".xls")
    given = [w if isinstance(w, str) else code.algebra.integer(w) for w in where]
    is_range = len(given) == 1 and ":" in str(given[0])
    sheet, cells = (1, given[0]) if is_range else [*given, *(1, "")[len(given) :]]
    (found,) = workbook_sheets(content, code.folder.source(path), sheet, str(cells) or None)
    table = np.full((len(found.rows), max(map(len, found.rows))), np.nan)
    code.algebra.spend(0, table.size)
    for i, row in enumerate(found.rows):
        table[i, : len(row)] = [x if isinstance(x, int | float) else np.nan for x in row]
    rows, columns = np.nonzero(~np.isnan(table))
    return table[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _run(code: Interpreter, name: Value) -> None:
    code.run(code.folder.code(_content(code, text(name), ".m", "")[0]))


def _change_directory(code: Interpreter, name: Value) -> None:
    code.directory = _relative(text(name), code.directory)


def _add_path(code: Interpreter, *names: Value) -> None:
    code.search_path[:0] = [_relative(text(name), code.directory) for name in names]


def _share(code: Interpreter, *names: Value) -> None:
    for name in map(text, names):
        local = code.frame.variables.pop(name, EMPTY)
        code.frame.shared.add(name)
        if code.lookup(name) is None:
            code.globals[name] = local


def _clear(code: Interpreter, *names: Value) -> None:
    patterns = [*map(text, names)]
    if any(pattern.startswith("-") for pattern in patterns):
        return
    patterns = ["*"] if patterns in ([], ["all"]) else patterns
    code.algebra.spend(len(code.frame.variables) * len(patterns) / 10)
    for name in list(code.frame.variables):
        if any(fnmatchcase(name, pattern) for pattern in patterns):
            del code.frame.variables[name]


def _exists(code: Interpreter, name: Value, kind: Value = "") -> Value:
    if text(kind) in ("", "var") and (value := code.lookup(text(name))) is not None:
        known(value)
        return 1
    if code.frame.blind:
        raise code.frame.blind
    if text(kind) == "var" or text(name) == "OCTAVE_VERSION":
        return 0
    if code.find(text(name)) or code.find(f"{text(name)}.m"):
        return 2
    raise TinbergenError(f"only MATLAB knows whether '{text(name)}' exists")


def _error(_: Interpreter, *parts: Value) -> None:
    message = " ".join(part for part in parts if isinstance(part, str))
    raise RaisedError(f"the file's own check fails: {message[:200]}")


def _assert(code: Interpreter, condition: Value, *parts: Value) -> None:
    if not code.algebra.holds(condition, Fork.REJECTION):
        _error(code, *parts)


def _solve(
    name: str, skipped: int, code: Interpreter, arguments: Sequence[Value], _: int
) -> Sequence[Value]:
    """A root finder, whose options are followed by further arguments for the function.

    It fails unless it finds a root, so the residuals that it reports are zero.
    """
    function, start, further = code.handle(arguments[0]), arguments[1], arguments[2 + skipped :]

    def residuals(x: np.ndarray) -> np.ndarray:
        return matrix(function.call([x, *further], 1)[0])

    if size(start) not in (1, 2) and name == "fzero":
        raise TinbergenError("fzero starts from a number or an interval")
    root = code.algebra.root(residuals, matrix(start), is_bracketed=name == "fzero")
    if name == "csolve":
        return [root, wrap(0)]
    return [root, np.zeros(root.shape), wrap(1), {}, _JACOBIAN]


def plain(function: Callable[..., Value]) -> Command:
    """A command with at most one result."""

    def command(code: Interpreter, arguments: Sequence[Value], _: int) -> Sequence[Value]:
        result = function(code, *arguments)
        return () if result is None else [wrap(result)]

    return command


COMMANDS: dict[str, Command] = {
    "load": _load,
    "csvread": plain(_read_table),
    "dlmread": plain(lambda code, name, _="", *offsets: _read_table(code, name, *offsets)),
    "xlsread": lambda code, arguments, _: [_read_sheet(code, *arguments), _LABELS, _LABELS],
    "run": plain(_run),
    "cd": plain(_change_directory),
    "pwd": plain(lambda code: posixpath.join(_ROOT, code.directory)),
    "addpath": plain(_add_path),
    "global": plain(_share),
    "clear": plain(_clear),
    "clearvars": plain(_clear),
    "exist": plain(_exists),
    "error": plain(_error),
    "assert": plain(_assert),
    "eval": lambda code, arguments, count: code.run_text(text(*arguments), count),
    "feval": lambda code, arguments, count: code.handle(arguments[0]).call(arguments[1:], count),
    "fzero": partial(_solve, "fzero", 1),
    "fsolve": partial(_solve, "fsolve", 1),
    "csolve": partial(_solve, "csolve", 3),
}
