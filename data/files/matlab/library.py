"""The functions of the subset that depend on nothing but their arguments.

Each takes the algebra and then MATLAB's own arguments. One with several results returns a tuple.
An argument that a signature here lacks is refused, so no option is ever passed over.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tinbergen.base.errors import TinbergenError
from tinbergen.base.expression import ARITY
from tinbergen.base.limits import Limit
from tinbergen.data.files.matlab.algebra import Algebra
from tinbergen.data.files.matlab.values import (
    EMPTY,
    Cell,
    Value,
    cell,
    joined,
    matrix,
    shape,
    size,
    text,
    texts,
    wrap,
)

CONSTANTS = {
    **dict.fromkeys(("Inf", "inf"), math.inf),
    **dict.fromkeys(("NaN", "nan", "NA"), math.nan),
    "pi": math.pi,
    "eps": 2.0**-52,
    "true": True,
    "false": False,
    "zeros": 0.0,
    "ones": 1.0,
}
"""Each is also a function that fills a matrix of a given size."""

FORMULAS = {
    "log2": "@(x) log(x)/log(2)",
    "log1p": "@(x) log(1 + x)",
    "expm1": "@(x) exp(x) - 1",
    "power": "@(x, y) x.^y",
    "logncdf": "@(x, m, s) normcdf(log(x), m, s)",
    "lognpdf": "@(x, m, s) normpdf(log(x), m, s)./x",
    "logninv": "@(p, m, s) exp(norminv(p, m, s))",
    "erfinv": "@(x) norminv((x + 1)/2)/sqrt(2)",
    "inv": "@(x) x\\eye(size(x))",
    "trace": "@(x) sum(diag(x))",
    "transpose": "@(x) x.'",
    "isnan": "@(x) x ~= x",
    "isinf": "@(x) abs(x) == Inf",
    "isfinite": "@(x) abs(x) < Inf",
    "logical": "@(x) x ~= 0",
    "double": "@(x) 1*x",
    "not": "@(x) ~x",
    "flipud": "@(x) x(end:-1:1, :)",
    "fliplr": "@(x) x(:, end:-1:1)",
    "rows": "@(x) size(x, 1)",
    "columns": "@(x) size(x, 2)",
    "isscalar": "@(x) numel(x) == 1",
    "demean": "@(x) x - mean(x)",
    "nanmean": "@(x) mean(x, 'omitnan')",
    "linspace": "@(a, b, n) a + (b - a)*(0:n - 1)/(n - 1)",
    "isoctave": "@() false",
    "matlab_ver_less_than": "@(version) false",
    "user_has_matlab_license": "@(toolbox) true",
    "filesep": "@() '/'",
}
"""Functions that are written in the subset itself, and so are differentiable like it."""


def _dimensions(algebra: Algebra, *sizes: Value) -> tuple[int, int]:
    lengths = [max(algebra.integer(wrap(n)), 0) for s in sizes for n in algebra.numbers(s).flat]
    height, width = lengths * 2 if len(lengths) == 1 else lengths or (1, 1)
    Limit.ELEMENTS.enforce(max(height, 1) * max(width, 1))
    return height, width


def _axis(algebra: Algebra, value: Value, dimension: Value = None) -> int:
    """The one that is named, or else the first that is longer than one."""
    if dimension is None:
        return int(shape(value)[0] == 1)
    return {1: 0, 2: 1}[algebra.integer(dimension)]


def _folded(function: str, algebra: Algebra, value: Value, dimension: Value = None) -> Value:
    value = matrix(value).reshape(0, 1) if shape(value) == (0, 0) else value
    return algebra.fold(function, value, _axis(algebra, value, dimension))


def _extreme(function: str, algebra: Algebra, a: Value, b: Value = EMPTY, along: Any = None) -> Any:
    if not size(b):
        return _folded(function, algebra, a, along)
    if object in (algebra.operand(a).dtype, algebra.operand(b).dtype):
        return algebra.each(function, a, b)
    Limit.ELEMENTS.enforce(np.broadcast(a, b).size)
    return getattr(np, f"f{function}")(algebra.operand(a), algebra.operand(b))


def _mean(algebra: Algebra, value: Value, *options: Value) -> Value:
    if options and isinstance(options[-1], str) and options[-1] == "omitnan":
        axis = _axis(algebra, value, *options[:-1])
        return np.nanmean(algebra.numbers(value), axis, keepdims=True)
    axis = _axis(algebra, value, *options)
    return algebra.each("/", algebra.fold("+", value, axis), wrap(shape(value)[axis]))


def _variance(algebra: Algebra, value: Value, weight: Value = EMPTY, along: Value = None) -> Value:
    lost = {0: 1, 1: 0}[algebra.integer(weight)] if size(weight) else 1
    axis = _axis(algebra, value, along)
    return np.var(algebra.numbers(value), axis, ddof=lost * (size(value) > 1), keepdims=True)


def _difference(algebra: Algebra, value: Value, order: Value = EMPTY, along: Value = None) -> Value:
    array, axis = matrix(value), _axis(algebra, value, along)
    for _ in range(algebra.integer(order) if size(order) else 1):
        array = algebra.each("-", np.delete(array, 0, axis), np.delete(array, -1, axis))
    return array


def _detrend(algebra: Algebra, value: Value, degree: Value = "linear") -> Value:
    """The residuals from a polynomial in time."""
    if shape(value)[0] == 1 < size(value):
        return _detrend(algebra, matrix(value).T, degree).T
    named = {"constant": 0, "linear": 1}
    order = named[degree] if isinstance(degree, str) else min(algebra.integer(degree), size(value))
    series = algebra.numbers(value)
    Limit.ELEMENTS.enforce(len(series) * order)
    trends = np.vander(np.linspace(-1, 1, len(series)), order + 1)
    return series - trends @ algebra.solve(trends, series)


def _reshape(algebra: Algebra, value: Value, *sizes: Value) -> Value:
    lengths = [n for s in sizes for n in (algebra.numbers(s).flat if size(s) else [-1])]
    height, width = (algebra.integer(wrap(n)) for n in lengths)
    return matrix(value).reshape(height, width, order="F")


def _repeat(algebra: Algebra, value: Value, *sizes: Value) -> Value:
    times = _dimensions(algebra, *sizes)
    Limit.ELEMENTS.enforce(math.prod(times) * size(value))
    return np.tile(matrix(value), times)


def _kronecker(algebra: Algebra, a: Value, b: Value) -> Value:
    Limit.ELEMENTS.enforce(size(a) * size(b))
    spread = matrix(a).repeat(shape(b)[0], 0).repeat(shape(b)[1], 1)
    return algebra.each("*", spread, np.tile(matrix(b), shape(a)))


def _diagonal(_: Algebra, value: Value) -> Value:
    if 1 not in shape(value):
        return np.diag(matrix(value))[:, None]
    Limit.ELEMENTS.enforce(size(value) ** 2)
    return np.diag(matrix(value).ravel())


def _norm(algebra: Algebra, value: Value) -> Value:
    if 1 not in shape(value):
        raise TinbergenError("only the norm of a vector is in the subset")
    return algebra.each("sqrt", _folded("+", algebra, algebra.each("*", value, value)))


def _size(algebra: Algebra, value: Value, dimension: Value = None) -> Value:
    if dimension is None:
        return np.array(shape(value))
    return shape(value)[_axis(algebra, value, dimension)]


def _find(algebra: Algebra, value: Value, most: Value = None, end: Value = "first") -> Value:
    positions = np.flatnonzero(algebra.numbers(algebra.truth(value)).T) + 1
    if most is not None:
        if (count := algebra.integer(most)) < 1 or text(end) not in ("first", "last"):
            raise TinbergenError("'find' takes a count from 1 on, and then 'first' or 'last'")
        positions = positions[:count] if end == "first" else positions[-count:]
    return positions if shape(value)[0] == 1 else positions[:, None]


def _roots(algebra: Algebra, coefficients: Value) -> Value:
    Limit.UNKNOWNS.enforce(size(coefficients))
    algebra.spend(size(coefficients) ** 2)
    return np.roots(algebra.numbers(coefficients).ravel())[:, None]


def _cholesky(algebra: Algebra, value: Value) -> Value:
    algebra.spend(0, size(value) ** 1.5 / 10)
    return np.linalg.cholesky(algebra.numbers(value), upper=True)


def _is_real(algebra: Algebra, value: Value) -> Value:
    """Where MATLAB has a complex number, a term has NaN."""
    array = algebra.operand(value).reshape(-1, 1)
    if array.dtype == object:
        return algebra.every(algebra.each("==", array, array), 0)
    return array.dtype.kind != "c"


def _is_equal(algebra: Algebra, a: Value, b: Value) -> Value:
    if shape(a) != shape(b):
        return False
    return algebra.every(algebra.each("==", a, b).reshape(-1, 1), 0)


def _on_numbers(function: Callable[..., Any], count: int = 1) -> Callable[..., Value]:
    """A function that the expression graph lacks."""

    def call(algebra: Algebra, *values: Value) -> Value:
        if len(values) != count:
            raise TypeError
        arrays = [algebra.numbers(value) * 1.0 for value in values]
        Limit.ELEMENTS.enforce(np.broadcast(*arrays).size)
        return function(*arrays)

    return call


def _special(name: str, x: np.ndarray) -> np.ndarray:
    from scipy import special

    return getattr(special, name)(x)


def _elementwise(name: str, algebra: Algebra, *values: Value) -> Value:
    if len(values) not in ARITY[name]:
        raise TypeError
    return algebra.each(name, *values)


# Texts and structures


def _digits(_: Algebra, value: Value) -> str:
    """MATLAB's ``num2str`` keeps four digits after those of the whole part."""
    if isinstance(value, str):
        return value
    number = float(matrix(value).item())
    if number.is_integer():
        return str(int(number))
    return f"{number:.{max(math.floor(math.log10(abs(number))), 0) + 5}g}"


def _format(_: Algebra, template: Value, *values: Value) -> str:
    fields = re.findall(r"%(?:%|\d{0,2}(?:\.\d{1,2})?[dsfgeiu]|)", text(template))
    wanted = [field for field in fields if field != "%%"]
    items = [text(v) if isinstance(v, str | Cell) else float(matrix(v).item()) for v in values]
    for field, item in zip(wanted, items, strict=True):
        is_whole = isinstance(item, float) and item.is_integer()
        if field == "%" or (field[-1] in "diu" and not is_whole):
            raise ValueError
        if (field[-1] == "s") != isinstance(item, str):
            raise ValueError
    Limit.ELEMENTS.enforce(sum(map(size, (template, *values))))
    return text(template).replace("\\n", "\n") % tuple(items)


def _each_text(function: Callable[[str], str]) -> Callable[..., Value]:
    def call(_: Algebra, value: Value) -> Value:
        results = [*map(function, texts(value))]
        return results[0] if len(results) == 1 else Cell(cell(results).items.reshape(shape(value)))

    return call


def _concatenate(_: Algebra, *parts: Value) -> str:
    if any(isinstance(part, Cell) and size(part) != 1 for part in parts):
        raise TypeError
    return text(cell([part.rstrip() if isinstance(part, str) else text(part) for part in parts]))


def _compare(_: Algebra, a: Value, b: Value) -> Value:
    if not (isinstance(a, str | Cell) and isinstance(b, str | Cell)):
        return False
    left, right = (x.items if isinstance(x, Cell) else cell([x]).items for x in (a, b))
    Limit.ELEMENTS.enforce(np.broadcast(left, right).size)
    return left == right


def _match(_: Algebra, wanted: Value, names: Value, exact: Value = "") -> Value:
    start = text(wanted).rstrip()
    fits = [name.rstrip() == start if exact else name.startswith(start) for name in texts(names)]
    return np.flatnonzero(fits)[:, None] + 1


def _structure(_: Algebra, *pairs: Value) -> Value:
    if any(isinstance(value, Cell) for value in pairs):
        raise TinbergenError("arrays of structures are not in the subset")
    return dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_elementwise, name) for name in ARITY},
    **{
        name: lambda algebra, *sizes, fill=value: np.full(_dimensions(algebra, *sizes), fill)
        for name, value in CONSTANTS.items()
    },
    "eps": lambda _: CONSTANTS["eps"],
    "eye": lambda algebra, *sizes: np.eye(*_dimensions(algebra, *sizes)),
    "max": partial(_extreme, "max"),
    "min": partial(_extreme, "min"),
    "sum": partial(_folded, "+"),
    "prod": partial(_folded, "*"),
    "any": lambda algebra, x, *along: algebra.truth(
        _folded("+", algebra, algebra.truth(x), *along)
    ),
    "all": lambda algebra, x, *along: algebra.every(x, _axis(algebra, x, *along)),
    "mean": _mean,
    "var": _variance,
    "std": lambda *arguments: np.sqrt(_variance(*arguments)),
    "median": lambda algebra, x: np.median(algebra.numbers(x), _axis(algebra, x), keepdims=True),
    "cumsum": lambda algebra, x, *along: np.cumsum(algebra.numbers(x), _axis(algebra, x, *along)),
    "cumprod": lambda algebra, x, *along: np.cumprod(algebra.numbers(x), _axis(algebra, x, *along)),
    "diff": _difference,
    "detrend": _detrend,
    "floor": _on_numbers(np.floor),
    "ceil": _on_numbers(np.ceil),
    "fix": _on_numbers(np.trunc),
    "round": _on_numbers(lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5)),
    "mod": _on_numbers(lambda x, y: np.where(y == 0, x, np.mod(x, y)), 2),
    "rem": _on_numbers(np.fmod, 2),
    "gamma": _on_numbers(partial(_special, "gamma")),
    "gammaln": _on_numbers(partial(_special, "gammaln")),
    "real": lambda _, x: matrix(x).real,
    "imag": lambda _, x: np.zeros(shape(x)) if matrix(x).dtype == object else matrix(x).imag,
    "isreal": _is_real,
    "isequal": _is_equal,
    "roots": _roots,
    "chol": _cholesky,
    "norm": _norm,
    "diag": _diagonal,
    "kron": _kronecker,
    "reshape": _reshape,
    "repmat": _repeat,
    "horzcat": lambda _, *parts: joined(parts, 1),
    "vertcat": lambda _, *parts: joined(parts, 0),
    "find": _find,
    "size": _size,
    "numel": lambda _, x: size(x),
    "length": lambda _, x: max(shape(x)) if size(x) else 0,
    "isempty": lambda _, x: not size(x),
    "isnumeric": lambda _, x: isinstance(x, np.ndarray) and x.dtype != bool,
    "ischar": lambda _, x: isinstance(x, str),
    "deal": lambda _, *values: values,
    "num2str": _digits,
    "int2str": lambda algebra, x: str(algebra.integer(x)),
    "sprintf": _format,
    "deblank": _each_text(str.rstrip),
    "strtrim": _each_text(str.strip),
    "lower": _each_text(str.lower),
    "upper": _each_text(str.upper),
    "char": lambda algebra, *parts: _each_text(str)(
        algebra, cell([line for part in parts for line in texts(part)])
    ),
    "cellstr": lambda _, x: cell([line.rstrip() for line in texts(x)]),
    "strcat": _concatenate,
    "fullfile": lambda _, *parts: text(cell([f"/{text(part)}" for part in parts]))[1:],
    "strcmp": _compare,
    "strmatch": _match,
    "struct": _structure,
    "fieldnames": lambda _, structure: cell([*structure.keys()]),
    "isfield": lambda _, structure, name: isinstance(structure, dict) and text(name) in structure,
    "getfield": lambda _, structure, name: structure[text(name)],
    # Roots are found to full precision whatever the options.
    "optimset": lambda *_: {},
    "optimoptions": lambda *_: {},
}
