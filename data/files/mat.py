"""Dynare's own data formats: .mat files, and scripts in the subset of MATLAB."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.matlab.commands import COMMANDS
from tinbergen.data.files.matlab.folder import HOW_TO_SAVE, Folder, mat_values
from tinbergen.data.files.matlab.interpreter import Interpreter
from tinbergen.data.files.matlab.syntax import parse_file
from tinbergen.data.files.matlab.tree import Function
from tinbergen.data.files.matlab.values import Unknown, Value
from tinbergen.data.files.sheets import plain_text

Variables = dict[str, np.ndarray | str]


def mat_variables(content: bytes, source: str) -> Variables:
    """The real arrays and the texts of a .mat file, with the fields of structures as variables."""
    return _flattened(mat_values(content, source))


def script_variables(content: bytes, source: str) -> Variables:
    """The variables that the script at the path ``source`` leaves.

    One that cannot be computed is left out with a warning, unless no other series remains.
    """
    code = _followed(content, Path(source).expanduser())
    values = {**code.globals, **code.base.variables}
    variables = _flattened(values)
    failures: dict[TinbergenError, list[str]] = {}
    for name, value in values.items():
        if isinstance(value, Unknown):
            failures.setdefault(value.error, []).append(name)
    for error, names in failures.items():
        if not vectors(variables):
            raise _refusal(error)
        warn(f"{error.cause}, so {', '.join(names)} cannot be used. {HOW_TO_SAVE}", error.place)
    return variables


def _followed(content: bytes, path: Path) -> Interpreter:
    code = Interpreter(Folder(path.parent), COMMANDS)
    try:
        with code.located(Place(str(path))):
            block = parse_file(plain_text(content, str(path)), str(path))
            if block and isinstance(block[0], Function):
                raise TinbergenError("this is a function, and a data file is a script")
            code.run(block)
    except TinbergenError as error:
        raise _refusal(error) from None
    return code


def _refusal(error: TinbergenError) -> TinbergenError:
    fix = (
        f"{error.fix} Data files are never run: only a subset of MATLAB is followed. {HOW_TO_SAVE}"
    )
    return TinbergenError(error.cause, fix.strip(), error.place)


def _flattened(stored: Mapping[str, Value]) -> Variables:
    variables: Variables = {}
    for name, value in stored.items():
        if isinstance(value, dict):
            for field, inner in _flattened(value).items():
                is_taken = field in stored or field in variables
                variables[f"{name}_{field}" if is_taken else field] = inner
        elif isinstance(value, str):
            variables[name] = value
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fb":
            variables[name] = value.astype(float)
    return variables


def vectors(variables: Variables) -> dict[str, np.ndarray]:
    """Each vector, and the columns of each matrix as ``name_1``, ``name_2``, ..."""
    found = {}
    for name, value in variables.items():
        if isinstance(value, str) or value.size < 2 or value.ndim > 2:
            continue
        if value.size == max(value.shape):
            found[name] = value.ravel()
        else:
            columns = {f"{name}_{number}": column for number, column in enumerate(value.T, 1)}
            found |= {key: column for key, column in columns.items() if key not in variables}
    return found
