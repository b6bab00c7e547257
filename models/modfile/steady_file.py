"""Follows ``NAME_steadystate.m``, which gives the steady state and may set parameters."""

import posixpath
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.files.matlab import tree
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.data.files.matlab.interpreter import Frame, Interpreter, RaisedError, definitions
from tinbergen.data.files.matlab.values import (
    EMPTY,
    Handle,
    Value,
    cell,
    known,
    matrix,
)
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.graph import Node
from tinbergen.models.modfile.matlab_state import COMMANDS, beyond_subset, model_structure
from tinbergen.models.modfile.tracer import Tracer


def find_steady_file(folder: Folder, model: str) -> str | None:
    """Where Dynare finds it, or where the Macroeconomic Model Data Base keeps it."""
    name = f"{model}_steadystate.m"
    return folder.find(name) or folder.find(f"steadystate/{name}")


def follow_steady_file(
    contents: Contents, tracer: Tracer, given: Mapping[str, Node]
) -> dict[str, Node]:
    """Every variable and parameter as the file returns it, from those and the shocks as given."""
    path, folder = contents.steady_file or "", contents.folder
    place = Place(folder.source(path))
    variables, shocks, parameters = map(contents.named, (Kind.VARIABLE, Kind.SHOCK, Kind.PARAMETER))
    levels, exogenous, values = (
        tracer.column(given[name] for name in names) for names in (variables, shocks, parameters)
    )
    name = Path(path).stem.removesuffix("_steadystate")
    model = model_structure(name, variables, shocks, parameters, values)
    options = {"instruments": cell(_instruments(contents))}
    # The model's generated code only fills in Dynare's auxiliary variables.
    generated = {"set_auxiliary_variables": Handle(lambda arguments, _: arguments[:1])}
    code = Interpreter(folder, COMMANDS | {name: lambda *_: [generated]}, tracer)
    code.search_path.append(posixpath.dirname(path))
    code.globals |= {"M_": model, "options_": options}
    try:
        with code.located(place):
            new_levels, new_values = _call(code, path, [levels, exogenous, model, options])
            if new_levels.size < len(variables) or new_values.size != len(parameters):
                raise RaisedError(
                    f"it returns {new_levels.size} levels for {len(variables)} variables, and "
                    f"{new_values.size} values for {len(parameters)} parameters",
                    "Return every variable and parameter, in the order of their declaration.",
                )
    except RaisedError:
        raise
    except TinbergenError as error:
        raise beyond_subset(error) from None
    pairs = [
        *zip(variables, new_levels.flat, strict=False),
        *zip(parameters, new_values.flat, strict=True),
    ]
    return {name: tracer.node(entry) for name, entry in pairs}


def _call(code: Interpreter, path: str, arguments: list[Value]) -> tuple[np.ndarray, np.ndarray]:
    """The levels and the parameters, by either of Dynare's conventions.

    These are ``[ys, params, check] = f(ys, exo, M_, options_)``, and before version 4.6
    ``[ys, check] = f(ys, exo)`` with a global ``M_``.
    """
    block = code.folder.code(path)
    if not (block and isinstance(function := block[0], tree.Function) and function.outputs):
        raise TinbergenError("it is not a function that returns the steady state")
    frame = Frame(functions=definitions(block), is_main=True)
    code.enter(function, frame, arguments[: len(function.inputs)], len(function.outputs))
    levels, *others = map(frame.variables.get, function.outputs)
    if len(function.inputs) <= 2:  # The old Dynare takes two results, whatever follows them.
        del others[1:]
    check = others.pop() if others else None
    if isinstance(check, np.ndarray) and check.dtype != object and check.any():
        raise RaisedError("the file reports that there is no steady state", "Check the parameters.")
    if others and others[0] is not None:
        values = others[0]
    else:
        local = frame.variables.get("M_", arguments[2])
        values = known(code.globals["M_"] if local is arguments[2] else local)["params"]
    try:
        code.algebra.require_known(known(levels))
    except TinbergenError as error:
        levels = np.repeat(code.algebra.unknown(error), len(arguments[0]))
    return matrix(EMPTY if levels is None else levels), matrix(values)


def _instruments(contents: Contents) -> list[str]:
    """Given these, the file gives the rest of a planner's steady state."""
    options = (command.options() for key, command in contents.commands.items() if "ramsey" in key)
    lists = [option["instruments"].bracketed()[0] for option in options if "instruments" in option]
    return str(lists[0]).replace(",", " ").split() if lists else []
