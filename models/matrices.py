"""A model from the matrices of a linear-quadratic problem in state-space form."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tinbergen.base.errors import TinbergenError
from tinbergen.models.load import model_from_source
from tinbergen.models.model import Model, ModelText

_ROUNDING = 1e-13


def model_from_matrices(
    *,
    transition: ArrayLike,
    control: ArrayLike,
    impact: ArrayLike,
    weights: ArrayLike,
    control_weights: ArrayLike,
    cross_weights: ArrayLike | None = None,
    discount: float,
    variables: Sequence[str] | None = None,
) -> Model:
    """The model in equations (1) to (3) of Dennis, Leitemo and Söderström (2006).

    With ``z = (z1, z2)``, predetermined variables first, and the loss ``z'Wz + 2 z'Uu + u'Ru``::

        (z1(+1), E z2(+1)) = A z + B u + (C1 e(+1), 0)

    Give it to ``optimal_policy`` with ``form="state-space"``. The instruments are called ``u1``,
    ``u2``, ... and the shocks ``e1``, ``e2``, ... Each predetermined ``x`` gains a variable
    ``x_next``, its next value before the shock. So a decision rule's coefficient on ``x_next(-1)``
    is its coefficient on the current ``x``.

    Args:
        transition: A.
        control: B.
        impact: C1. It has a row for each predetermined variable, and so says how many there are.
        weights: W.
        control_weights: R.
        cross_weights: U; by default zero.
        discount: The discount factor.
        variables: Names for z; by default ``z1``, ``z2``, ...

    Example:
        >>> model = tb.model_from_matrices(
        ...     transition=[[1.0]], control=[[1.0]], impact=[[1.0]],
        ...     weights=[[1.0]], control_weights=[[1.0]], discount=0.9,
        ... )
        >>> rule = tb.optimal_policy(model, form="state-space")["rule"].sel(variable="u1")
        >>> round(float(rule.sel(equilibrium="rational", argument="z1_next(-1)")), 4)
        -0.5884
    """
    a = _matrix("transition", transition)
    size = len(a)
    a, b = _matrix("transition", a, size, size), _matrix("control", control, size)
    c, count = _matrix("impact", impact), b.shape[1]
    if len(c) > size:
        fix = "Give it a row for each predetermined variable."
        raise TinbergenError(f"impact has {len(c)} rows, and there are {size} variables", fix)
    cross = np.zeros_like(b) if cross_weights is None else cross_weights
    w, u = _matrix("weights", weights, size, size), _matrix("cross_weights", cross, size, count)
    loss = np.block([[w, u], [u.T, _matrix("control_weights", control_weights, count, count)]])

    names = _numbered("z", size) if variables is None else list(variables)
    instruments, shocks = _numbered("u", count), _numbered("e", c.shape[1])
    current, coming = [*names, *instruments], [f"{name}_next" for name in names[: len(c)]]
    every = [*current, *coming, *shocks]
    if len(names) != size or len(set(every)) < len(every) or not all(map(str.isidentifier, names)):
        fix = f"Give {size} different names of letters and digits, other than u1 or e1."
        raise TinbergenError(f"cannot use {names} as the variables", fix)
    left = [*coming, *(f"{name}(+1)" for name in names[len(c) :])]
    lines = [
        f"var {' '.join([*current, *coming])};",
        f"varexo {' '.join(shocks)};",
        "model(linear);",
        *(f"{x} = {_sum(row, current)};" for x, row in zip(left, np.hstack([a, b]), strict=True)),
        *(f"{names[k]} = {coming[k]}(-1) + {_sum(row, shocks)};" for k, row in enumerate(c)),
        "end;",
        f"shocks; {' '.join(f'var {name}; stderr 1;' for name in shocks)} end;",
        f"//% instrument = {', '.join(instruments)}",
        f"//% loss = {_squares(loss, current)}",
        f"//% discount = {float(discount)!r}",
    ]
    return model_from_source(ModelText("\n".join(lines)), "matrices")


def _matrix(
    name: str, values: ArrayLike, rows: int | None = None, columns: int | None = None
) -> np.ndarray:
    """A finite matrix of this shape. A flat list is a column."""
    try:
        matrix = np.array(values, float)
    except (TypeError, ValueError):
        raise TinbergenError(f"{name} is not a matrix of numbers") from None
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    wanted = (rows or len(matrix), columns or matrix.shape[1])
    if matrix.shape != wanted or not matrix.size:
        raise TinbergenError(f"{name} has shape {matrix.shape}", f"It needs the shape {wanted}.")
    if not np.isfinite(matrix).all():
        raise TinbergenError(f"{name} has an entry that is not finite", "Give finite numbers.")
    return matrix


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{number}" for number in range(1, count + 1)]


def _sum(coefficients: np.ndarray, names: Sequence[str]) -> str:
    pairs = zip(coefficients.tolist(), names, strict=True)
    return " + ".join(f"({value!r})*{name}" for value, name in pairs if value) or "0"


def _squares(matrix: np.ndarray, names: Sequence[str]) -> str:
    """The quadratic form as a weighted sum of squares, which keeps its text shallow."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    kept = np.abs(values) > _ROUNDING * np.abs(values).max()
    return _sum(values * kept, [f"({_sum(vector, names)})^2" for vector in vectors.T])
