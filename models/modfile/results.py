"""The values that one run of Dynare left in ``NAME_results.mat``."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.files.matlab.folder import mat_content, mat_values
from tinbergen.data.files.matlab.values import Value, known, matrix, texts

KEPT_AS = "<results>"
"""The name of the extract among a model's side files."""

_FIELDS = ("param_names", "params", "endo_names", "exo_names", "Sigma_e", "H")
_WHERE = "Give the NAME_results.mat that Dynare writes, in NAME/Output, at the end of a run."


class Results(NamedTuple):
    """Parameters and steady states by name, and covariances with the names of their rows."""

    values: Mapping[str, float]
    covariances: Mapping[tuple[str, ...], np.ndarray]

    def require(self, names: Iterable[str]) -> None:
        """Raise unless the run was of a model with these parameters, variables and shocks."""
        if missing := [name for name in names if name not in self.values]:
            cause = f"the results file has no {', '.join(missing[:5])}: it is of another model"
            raise TinbergenError(cause, "Run Dynare on this file, with the same macro variables.")


def extract(path: Path) -> bytes:
    """The few values that are used, as a small .mat file."""
    try:
        stored = mat_values(path.read_bytes(), str(path), ("M_", "oo_", "options_"))
    except OSError as error:
        raise TinbergenError(f"cannot read '{path}': {error.strerror}", _WHERE) from None
    try:
        model, output, options = (known(stored[name]) for name in ("M_", "oo_", "options_"))
        kept = {name: _plain(name, model[name]) for name in _FIELDS}
        kept["varobs_names"] = _plain("names", options.get("varobs", ""))
        kept["exo_steady_state"] = matrix(output["exo_steady_state"])
        kept["steady_state"] = _levels(output, options)
        content = mat_content(kept)
        read_results(content)
    except (LookupError, TypeError, AttributeError, ValueError):
        cause = "it does not hold the M_, oo_ and options_ of a run of Dynare"
        raise TinbergenError(cause, _WHERE, Place(str(path))) from None
    return content


def read_results(content: bytes) -> Results:
    """What ``extract`` kept."""
    kept = mat_values(content, "the results file")
    names = {key: tuple(kept[key].split()) for key in kept if key.endswith("_names")}
    values = dict(zip(names["param_names"], kept["params"].ravel().tolist(), strict=True))
    values |= zip(names["endo_names"], kept["steady_state"].ravel().tolist(), strict=True)
    values |= zip(names["exo_names"], kept["exo_steady_state"].ravel().tolist(), strict=True)
    covariances = {names["exo_names"]: kept["Sigma_e"].reshape(2 * [len(names["exo_names"])])}
    if kept["H"].any():
        covariances[names["varobs_names"]] = kept["H"].reshape(2 * [len(names["varobs_names"])])
    return Results(values, covariances)


def _plain(field: str, value: Value) -> str | np.ndarray:
    if not field.endswith("names"):
        return matrix(value)
    return "" if isinstance(value, np.ndarray) else " ".join(texts(value))


def _levels(output: Value, options: Value) -> np.ndarray:
    """The point of the last solution, or else of the last ``steady``; never in logs."""
    rule = output.get("dr")
    if isinstance(rule, dict) and "ys" in rule:
        levels, flag = rule["ys"], "loglinear"
    else:
        levels, flag = output["steady_state"], "logged_steady_state"
    return np.exp(matrix(levels)) if np.any(options.get(flag, 0)) else matrix(levels)
