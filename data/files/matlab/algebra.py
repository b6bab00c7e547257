"""Arithmetic on matrices of numbers, or of terms that stand for numbers.

``Algebra`` itself knows only numbers. A subclass that supplies the few methods on terms gets
matrix products, linear solves and root finding on its expression graph.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import function_table
from tinbergen.base.limits import Limit
from tinbergen.data.files.matlab.values import Term, Unknown, Value, matrix, wrap

COMPARISONS = ("==", "!=", "<", ">", "<=", ">=")
_PARTLY_COMPLEX = frozenset(("^", "log", "ln", "log10", "sqrt", "asin", "acos", "acosh", "atanh"))
_ELEMENTS_PER_STEP = 50
_MOST_STEPS = Limit.STEPS.value[0]

SOLVED = 1e-7
"""The largest residual of a root. MATLAB's fsolve accepts far more."""

Residuals = Callable[[np.ndarray], np.ndarray]


class Fork(Enum):
    """What lies on the path that a condition does not take."""

    NOTHING = auto()
    REJECTION = auto()
    """An error, or a return with no result."""
    FORMULAS = auto()


class Algebra:
    """Computes, and counts the work against the limit.

    Attributes:
        place: The statement that is being evaluated.
        is_searching: Whether a root is being sought. Terms then count as their numbers.
    """

    def __init__(self) -> None:
        self.place: Place | None = None
        self.is_searching = False
        self._steps = 0.0
        self._last_roots: dict[tuple[Place | None, bytes], np.ndarray] = {}

    def count(self, steps: float) -> None:
        """Count work that must be done even past the limit."""
        self._steps += steps

    def spend(self, steps: float = 1, elements: float = 0) -> None:
        """Count work before it is done."""
        self._steps += steps + elements / _ELEMENTS_PER_STEP
        if self._steps > _MOST_STEPS:
            Limit.STEPS.enforce(self._steps)

    # What a subclass supplies

    def combine(self, function: str, *operands: Term | float) -> Term | float:
        """One operation on single numbers, of which some may be terms."""
        return float(function_table(np)[function](*operands))

    def number(self, term: Term) -> float:
        """What a term amounts to at the calibration."""
        raise NotImplementedError

    def assume(self, term: Term, fork: Fork) -> None:
        """Note that what follows holds only while the term keeps its number."""

    def implicit(self, residuals: Residuals, root: np.ndarray) -> np.ndarray:
        """A root that was found for numbers, as a function of whatever the terms stand for."""
        return root

    def unknown(self, error: TinbergenError) -> Value:
        """What to assign in place of a value that cannot be computed."""
        return Unknown(error)

    def require_known(self, value: Value) -> None:
        """Raise if the value holds something that ``unknown`` gave."""

    # Numbers

    def numbers(self, value: Value, fork: Fork = Fork.FORMULAS) -> np.ndarray:
        """Plain numbers, where a choice depends on them: an index, a size or a condition."""
        array = matrix(value)
        if array.dtype != object:
            return array
        self.spend(array.size)
        entries = []
        for entry in array.flat:
            if isinstance(entry, Term):
                number = self.number(entry)
                if fork is not Fork.NOTHING and not self.is_searching:
                    self.assume(entry, fork)
                entry = bool(number) if entry.is_logical else number
            entries.append(entry)
        return np.array(entries).reshape(array.shape)

    def integer(self, value: Value) -> int:
        """One whole number."""
        number = self.numbers(value).item()
        if number != int(number):
            raise TinbergenError(f"{number:g} is not a whole number")
        return int(number)

    def holds(self, condition: Value, fork: Fork = Fork.FORMULAS) -> bool:
        """As ``if`` judges it."""
        array = matrix(condition)
        if array.dtype == object:
            if not (array.size == 1 and array.item().is_logical):
                array = self.every(array.reshape(-1, 1), 0) if array.size > 1 else self.truth(array)
            array = self.numbers(array, fork)
        if np.isnan(array).any():
            raise TinbergenError("the condition is NaN")
        return bool(array.size and array.all())

    def operand(self, value: Value) -> np.ndarray:
        """The array to compute with."""
        array = value if type(value) is np.ndarray else matrix(value)
        return self.numbers(array) if self.is_searching and array.dtype == object else array

    # Operations

    def each(self, function: str, *values: Value) -> np.ndarray:
        """A function of the expression grammar, element by element."""
        arrays = [self.operand(value) for value in values]
        count = 1 if all(array.size == 1 for array in arrays) else np.broadcast(*arrays).size
        kinds = {array.dtype.kind for array in arrays}
        if count > 1:
            Limit.ELEMENTS.enforce(count)
            self.spend(0, count * (_ELEMENTS_PER_STEP if "O" in kinds else 1))
        if "O" in kinds:
            return wrap(np.frompyfunc(partial(self._scalar, function), len(arrays), 1)(*arrays))
        if "b" in kinds:
            arrays = [array * 1.0 for array in arrays]
        if "c" in kinds and function in COMPARISONS[2:]:
            arrays = [array.real for array in arrays]
        result = function_table(np)[function](*arrays)
        if function in COMPARISONS:
            return result.astype(bool)
        # A NaN in place of a complex number would pass for a missing observation.
        is_checked = function in _PARTLY_COMPLEX and not self.is_searching
        if is_checked and (np.isnan(result) & ~np.isnan(arrays[0] + arrays[-1])).any():
            cause = f"'{function}' gives a complex number here"
            raise TinbergenError(cause, "Look for the log or root of a negative number.")
        return wrap(result) if "c" in kinds else result

    def _scalar(self, function: str, *operands: Any) -> Term | float:
        result = self.combine(function, *(x if isinstance(x, Term) else float(x) for x in operands))
        if function not in COMPARISONS:
            return result
        return Term(result.node, True) if isinstance(result, Term) else bool(result)

    def truth(self, value: Value) -> np.ndarray:
        """As ``logical``."""
        return self.each("!=", value, wrap(0))

    def every(self, value: Value, axis: int) -> np.ndarray:
        """As ``all``."""
        return self.each("==", self.fold("+", self.each("==", value, wrap(0)), axis), wrap(0))

    def fold(self, function: str, value: Value, axis: int) -> np.ndarray:
        """The sum, product, maximum or minimum along an axis."""
        array = self.operand(value)
        if array.dtype != object:
            ufunc = {"+": np.add, "*": np.multiply, "max": np.fmax, "min": np.fmin}[function]
            return ufunc.reduce(array * 1.0, axis, keepdims=True)
        return reduce(partial(self.each, function), np.split(array, array.shape[axis], axis))

    def binary(self, operator: str, left: Value, right: Value) -> np.ndarray:
        """Any operator between two values, but for ``:`` and the short circuits."""
        a, b = self.operand(left), self.operand(right)
        match operator:
            case "*" if a.size != 1 != b.size:
                return self.product(a, b)
            case "\\" if a.size != 1:
                return self.solve(a, b)
            case "/" if b.size != 1:
                return self.solve(b.T, a.T).T
            case "^" if a.size != 1 or b.size != 1:
                return self._matrix_power(a, self.integer(b))
            case "\\" | ".\\":
                return self.each("/", b, a)
            case "&" | "|":
                both = self.each("*" if operator == "&" else "+", self.truth(a), self.truth(b))
                return self.truth(both)
        return self.each(operator.lstrip("."), a, b)

    def span(self, first: Value, step: Value, last: Value) -> np.ndarray:
        """``first:step:last``."""
        start, stride, stop = (float(self.numbers(x).item()) for x in (first, step, last))
        count = max(np.floor((stop - start) / stride + 1e-10) + 1, 0) if stride else 0
        Limit.ELEMENTS.enforce(count)
        self.spend(0, count)
        return start + stride * np.arange(count)[None]

    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The matrix product."""
        if a.shape[1] != b.shape[0]:
            raise TinbergenError("the sizes of the two matrices do not fit their product")
        Limit.ELEMENTS.enforce(len(a) * b.shape[1])
        self.spend(0, len(a) * b.shape[1] + len(a) * b.size / 100)
        if a.dtype != object and b.dtype != object:
            return wrap((a * 1.0) @ b)
        outer_products = (self.each("*", a[:, [k]], b[[k]]) for k in range(len(b)))
        return reduce(partial(self.each, "+"), outer_products)

    def solve(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """``a \\ b``: least squares, or for terms Gauss-Jordan with the calibration's pivots."""
        Limit.ELEMENTS.enforce(a.shape[1] * b.shape[1])
        self.spend(0, a.size * (a.shape[1] + b.shape[1]) / 10)
        if a.dtype != object and b.dtype != object:
            if a.shape[0] == a.shape[1]:
                return wrap(np.linalg.solve(a * 1.0, b * 1.0))
            if not np.isfinite(a).all() or np.linalg.matrix_rank(a * 1.0) < a.shape[1]:
                raise TinbergenError("this least-squares problem has no unique solution")
            return wrap(np.linalg.lstsq(a * 1.0, b * 1.0)[0])
        if a.shape[0] != a.shape[1]:
            return self.solve(self.product(a.T, a), self.product(a.T, b))
        rows = np.hstack([a, b]).astype(object)
        for k in range(len(a)):
            pivot = k + np.abs(self.numbers(rows[k:, [k]], Fork.NOTHING)).argmax()
            rows[[k, pivot]] = rows[[pivot, k]]
            scaled = self.each("/", rows[[k]], rows[[k]][:, [k]])
            rows = self.each("-", rows, self.each("*", rows[:, [k]], scaled)).astype(object)
            rows[k] = scaled[0]
        return wrap(rows[:, len(a) :])

    def _matrix_power(self, base: np.ndarray, exponent: int) -> np.ndarray:
        if base.shape[0] != base.shape[1]:
            raise TinbergenError("only a square matrix has a power", "For each element, write .^")
        result = np.eye(len(base))
        factor = self.solve(base, result) if exponent < 0 else base
        for _ in range(abs(exponent)):
            self.spend()
            result = self.product(result, factor)
        return result

    # Roots

    def root(self, residuals: Residuals, start: np.ndarray, is_bracketed: bool) -> np.ndarray:
        """Where the residuals vanish: by ``fzero``'s method if bracketed, else near the start."""
        Limit.UNKNOWNS.enforce(start.size)
        start = self.numbers(start, Fork.NOTHING) * 1.0
        form = (1, 1) if is_bracketed else start.shape

        def at(x: Any) -> np.ndarray:
            return self.numbers(residuals(np.reshape(x, form).copy())).ravel("F") * 1.0

        # Within another search, the root that this call found last is the best start.
        call = (self.place, start.tobytes())
        last = [self._last_roots[call]] if self.is_searching and call in self._last_roots else []
        method = _bracketed if is_bracketed else nearby_roots
        with self._searching():
            for candidate in chain(*(nearby_roots(at, x) for x in last), method(at, start.ravel())):
                if np.abs(at(candidate)).max() <= SOLVED:
                    break
            else:
                raise TinbergenError("the solver finds no root", "Give it a better start.")
        root, self._last_roots[call] = np.reshape(candidate, form), np.ravel(candidate)
        return root if self.is_searching else self.implicit(residuals, root)

    @contextmanager
    def _searching(self) -> Iterator[None]:
        before, self.is_searching = self.is_searching, True
        try:
            yield
        finally:
            self.is_searching = before


def _bracketed(residuals: Residuals, start: np.ndarray) -> Iterator[Any]:
    """Brent's method. As in ``fzero``, a single start widens by sqrt(2) until the sign changes."""
    from scipy.optimize import brentq

    def value(x: Any) -> float:
        return residuals(x).item()

    intervals: Sequence[Any] = [start]
    if len(start) == 1:
        x = start[0]
        widths = (x or 1) / 50 * np.sqrt(2) ** np.arange(1, 80)
        intervals = [(x, x + side * width) for width in widths for side in (-1, 1)]
    at_first = value(intervals[0][0])
    for first, second in intervals:
        if at_first * value(second) <= 0:
            yield brentq(value, first, second, xtol=1e-300, rtol=1e-15, maxiter=500, disp=False)
            return


def nearby_roots(
    residuals: Residuals, start: np.ndarray, jacobian: Residuals | None = None
) -> Iterator[np.ndarray]:
    """Powell's dogleg, as in ``fsolve``; then a trust region that steps back from a NaN."""
    from scipy.optimize import least_squares, root

    first = residuals(start)
    if not np.isfinite(first).all():
        return
    if len(first) == len(start):
        yield root(residuals, start, jac=jacobian, options={"xtol": 1e-13, "factor": 1.0}).x
    with suppress(np.linalg.LinAlgError):
        tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None}
        yield least_squares(residuals, start, jacobian or "2-point", x_scale="jac", **tolerances).x
    if jacobian:
        yield _creep(residuals, jacobian, start)


def _creep(residuals: Residuals, jacobian: Residuals, x: np.ndarray) -> np.ndarray:
    """Newton's method in steps so short that they jump over no pole beside the root."""
    for _ in range(400):
        values, slopes = residuals(x), jacobian(x)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            break
        step = np.linalg.lstsq(slopes, values)[0]
        size = np.max(np.abs(step) / np.maximum(np.abs(x), 0.1))
        x = x - step / max(size / 0.02, 1)
        if size < 1e-12:
            break
    return x
