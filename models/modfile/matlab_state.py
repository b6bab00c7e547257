"""What MATLAB code sees of Dynare: the structure ``M_``, and the functions that use it."""

from collections.abc import Sequence

import numpy as np

from tinbergen.base.errors import TinbergenError
from tinbergen.data.files.matlab import commands, tree
from tinbergen.data.files.matlab.interpreter import Command, Frame, Interpreter
from tinbergen.data.files.matlab.values import EMPTY, Value, cell, known, select, text, texts, wrap

HAND_OVER = (
    "To take the values from one run of Dynare instead, give its results file: "
    "--results NAME_results.mat, or results= in Python."
)
_SUBSET = f"MATLAB code is never run: only a subset of it is followed. {HAND_OVER}"


def beyond_subset(error: TinbergenError) -> TinbergenError:
    """The error, with the way around it."""
    if HAND_OVER in error.fix:
        return error
    return TinbergenError(error.cause, f"{error.fix} {_SUBSET}".strip(), error.place)


def model_structure(
    name: str,
    variables: Sequence[str],
    shocks: Sequence[str],
    parameters: Sequence[str],
    values: np.ndarray,
) -> dict[str, Value]:
    """``M_``, as far as names and parameters go. It has none of Dynare's auxiliary variables."""
    return {
        "fname": name,
        "endo_names": cell(variables),
        "exo_names": cell(shocks),
        "param_names": cell(parameters),
        "endo_nbr": wrap(len(variables)),
        "orig_endo_nbr": wrap(len(variables)),
        "exo_nbr": wrap(len(shocks)),
        "param_nbr": wrap(len(parameters)),
        "params": values.reshape(-1, 1),
        "aux_vars": EMPTY,
    }


def _position(code: Interpreter, name: Value) -> tuple[Value, np.ndarray]:
    """The global ``M_``, and where a parameter stands in it."""
    with code.within(Frame(shared={"M_"})):
        model = known(code.lookup("M_"))
    names = texts(model["param_names"])
    if text(name) not in names:
        raise TinbergenError(f"there is no parameter '{text(name)}'")
    return model, wrap(names.index(text(name)) + 1)


def _get_parameter(code: Interpreter, name: Value) -> Value:
    model, position = _position(code, name)
    return select(model["params"], [position])


def _set_parameter(code: Interpreter, name: Value, value: Value) -> None:
    field = tree.Subscript(".", (tree.Constant("params"),))
    element = tree.Subscript("(", (tree.Constant(_position(code, name)[1]),))
    with code.within(Frame(shared={"M_"})):
        code.assign(tree.Reference("M_", (field, element)), value)
    code.store(text(name), value, code.base)


COMMANDS: dict[str, Command] = {
    **commands.COMMANDS,
    "get_param_by_name": commands.plain(_get_parameter),
    "set_param_value": commands.plain(_set_parameter),
    "add_auxiliary_variables_to_steadystate": commands.plain(lambda _, levels, *others: levels),
}
