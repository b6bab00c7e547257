"""A model written as a Python function of lagged, current and led variables.

The function is traced once, so later changes to its global variables do not reach the model. Where
they could, the outline of its program is compared with the first one.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jaxtyping import Array, Bool, Float

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.models.declarations import declared
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.model import Model, correlation_name, stderr_name
from tinbergen.models.priors import parse_prior
from tinbergen.models.specs import PolicySpec
from tinbergen.models.steady_state import search, track, track_on_host
from tinbergen.models.units import HUGE, with_units
from tinbergen.numerics.solver.system import Incidence, LinearSystem


def model_from_function(
    equations: Callable[..., Any],
    *,
    variables: Sequence[str],
    shocks: Mapping[str, float],
    parameters: Mapping[str, float],
    guess: Mapping[str, float] | None = None,
    observables: Sequence[str] = (),
    priors: Mapping[str, str] | None = None,
    declare: str | Iterable[str] | None = None,
    policy: PolicySpec | None = None,
    name: str | None = None,
) -> Model:
    """Make a model from ``equations(lag, now, lead, shock, parameter)``, written with JAX.

    Each argument gives its values by attribute or by key: ``lead.pi``, ``parameter["lambda"]``.
    For a longer lead or lag, add a variable that carries it. Global variables that the function
    reads keep the values that they have now; where they cannot, a change is an error.

    Args:
        equations: Returns what is zero in equilibrium: a list, or a mapping from the equations'
            names, in which the policy rule is called ``"rule"``. It may be nonlinear.
        variables: Their names.
        shocks: The standard deviation of each shock.
        parameters: The calibration. It may hold ``"corr a, b"`` for two shocks, and
            ``"stderr y"`` for the measurement error of an observable.
        guess: Where the search for the steady state starts; zero for the variables left out.
        observables: The variables that data are given for.
        priors: Text such as ``"beta(0.5, 0.2)"`` for each estimated parameter or ``"stderr e"``.
        declare: Declarations, each written as it would stand after ``//%`` in a model file.
        policy: The same as an object, applied last.
        name: By default the function's.

    Example:
        >>> def autoregression(lag, now, lead, shock, p):
        ...     return [now.x - p.rho * lag.x - shock.e]
        >>> model = tb.model_from_function(
        ...     autoregression, variables=["x"], shocks={"e": 1.0}, parameters={"rho": 0.6}
        ... )
        >>> round(tb.solve(model)["variance"].item(), 4)  # 1 / (1 - 0.6^2)
        1.5625
    """
    place = Place(name or getattr(equations, "__name__", "model"))
    guess, priors = guess or {}, priors or {}
    values = {**parameters, **{stderr_name(shock): size for shock, size in shocks.items()}}
    names = (*variables, *shocks, *parameters)
    for repeated in {entry for entry in names if names.count(entry) > 1}:
        raise TinbergenError(f"'{repeated}' is declared twice", "Rename one of them.", place)
    possible_sizes = [stderr_name(observable) for observable in observables]
    for group in (shocks, observables):
        possible_sizes += [correlation_name(*pair) for pair in permutations(group, 2)]
    given_sizes = [key for key in parameters if key.startswith(("stderr ", "corr "))]
    _require_known(given_sizes, possible_sizes, place)
    _require_known([*observables, *guess], variables, place)
    _require_known(priors, values, place)

    written = _Written(equations, tuple(variables), tuple(shocks), tuple(values), place)
    calibration = np.array([*values.values()], float)
    start = np.array([guess.get(variable, 0.0) for variable in variables], float)
    built = _equations(written, start, calibration)
    if np.nanmax(np.abs([*start, *calibration])) > HUGE:  # To look takes a compilation.
        built = with_units(built, values)
    model = Model(
        values=calibration,
        start_values=np.array([values[key] for key in priors], float),
        name=place.source,
        equations=built,
        variables=tuple(variables),
        parameter_names=tuple(values),
        observables=tuple(observables),
        priors=immutabledict({k: parse_prior(text, place) for k, text in priors.items()}),
    )
    model = declared(declared(model, declare), policy)
    may_lack_rule = model.policy.instruments and len(model.equations.names) <= len(variables)
    if not may_lack_rule:
        model.require_closed()
    return model


@dataclass(frozen=True)
class _Written:
    """The function as the user gave it, and the names that it may use."""

    function: Callable[..., Any]
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    place: Place

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The names in each argument: lagged, current and led variables, shocks, parameters."""
        return (self.variables,) * 3 + (self.shocks, self.parameters)

    def __call__(self, *vectors: Any) -> dict[str, Any]:
        """The residuals by name."""
        named = (_Named(*pair, self.place) for pair in zip(self.groups, vectors, strict=True))
        result = self.function(*named)
        if isinstance(result, Mapping):
            return dict(result)
        return {f"equation {number}": entry for number, entry in enumerate(result, 1)}


class _Traced:
    """What the function computed when this was made.

    Attributes:
        names: Those of the equations.
        incidence: Which arguments each equation reads.
    """

    def __init__(self, written: _Written) -> None:
        self.written = written
        self.names, program = _trace(written)
        self._program: ClosedJaxpr | None = program
        self._outline = _outline(program)
        edges = np.cumsum([len(group) for group in written.groups])
        lagged, current, led, shock, *_ = np.split(_dependence(program.jaxpr), edges, axis=1)
        self.incidence = Incidence(lagged, current, led, shock)

    def residuals(self, *vectors: Any) -> Float[Array, " equation"]:
        """From the lagged, current and led variables, the shocks and the parameters."""
        scalars = (entry for vector in vectors for entry in jnp.unstack(jnp.asarray(vector, float)))
        return jnp.array(jaxpr_as_fun(self._unchanged_program())(*scalars), float)

    def static(self, point: Array, values: Array) -> tuple[Array, Array]:
        """The residuals at a constant point, and their Jacobian."""

        def at(x: Array) -> Array:
            return self.residuals(x, x, x, jnp.zeros(len(self.written.shocks)), values)

        return at(point), jax.jacfwd(at)(point)

    def system(self, point: Array, values: Array) -> LinearSystem:
        """The first derivatives at a constant point."""
        arguments = (point, point, point, jnp.zeros(len(self.written.shocks)), values)
        lagged, current, led, shock = jax.jacfwd(self.residuals, (0, 1, 2, 3))(*arguments)
        return LinearSystem(lagged, current, led, shock, self.incidence)

    def __getstate__(self) -> dict[str, Any]:
        # A program cannot be pickled, so another process traces its own on first use.
        return vars(self) | {"_program": None}

    def _unchanged_program(self) -> ClosedJaxpr:
        """The program. One traced on a worker may differ, and an inner one may share an array."""
        # In a new thread, JAX knows nothing of the trace that is under way in this one.
        with ThreadPoolExecutor(1) as thread:
            if self._program is None:
                self._program = thread.submit(_trace, self.written).result()[1]
            now = thread.submit(_outline, self._program).result()
        if not now.matches(self._outline):
            raise TinbergenError(
                "the function no longer computes what it did when the model was made",
                "Make what changes a parameter, or make the model again. Workers need the same "
                "version of the function's module, with the same global variables.",
                self.written.place,
            )
        return self._program


def _equations(written: _Written, guess: np.ndarray, calibration: np.ndarray) -> Equations:
    function, place = _Traced(written), written.place
    static = jax.jit(function.static)
    anchor = search(static, guess, calibration)
    if anchor is None:
        fix = "Give a guess nearer to it, and check the equations and the calibration."
        raise TinbergenError("no steady state was found", fix, place)

    def linearise(parameters: Parameters) -> Linearisation:
        values = jnp.array([parameters[name] for name in written.parameters], float)
        point = track(static, anchor, values)
        return Linearisation(point, function.system(point, values))

    def check(parameters: Mapping[str, float]) -> None:
        values = np.array([parameters[name] for name in written.parameters])
        if not np.isfinite(track_on_host(static, anchor, values)).all():
            cause = "no steady state was found at these parameter values"
            raise TinbergenError(cause, "Try values nearer to the calibration.", place)

    # A function can read global variables, so two models made from it share no compiled code.
    key = object()
    return Equations(
        written.variables, written.shocks, function.names, function.incidence, key, linearise, check
    )


def _require_known(names: Iterable[str], known: Collection[str], place: Place) -> None:
    """Raise unless every name is among those known."""
    for name in names:
        if name not in known:
            raise TinbergenError(f"unknown name '{name}'", suggest(name, known), place)


class _Named:
    """Values by attribute or by key."""

    def __init__(self, names: Sequence[str], values: Any, place: Place) -> None:
        self.__values, self.__place = dict(zip(names, values, strict=True)), place

    def __getitem__(self, name: str) -> Any:
        _require_known([name], self.__values, self.__place)
        return self.__values[name]

    __getattr__ = __getitem__


def _trace(written: _Written) -> tuple[tuple[str, ...], ClosedJaxpr]:
    """The equations' names, and their program with one scalar for each name in each argument."""
    names: list[str] = []

    def traced(*vectors: list[Array]) -> list[Array]:
        residuals = written(*vectors)
        names.extend(residuals)
        return [jnp.reshape(jnp.asarray(entry, float), ()) for entry in residuals.values()]

    zeros = [[np.float64(0)] * len(group) for group in written.groups]
    try:
        program = jax.make_jaxpr(traced)(*zeros)
    except TypeError as error:
        raise TinbergenError(
            f"the equations cannot be traced: {str(error).splitlines()[0]}",
            "Take (lag, now, lead, shock, parameter), return one number for each equation, and "
            "use jax.numpy in place of math, numpy and `if`.",
            written.place,
        ) from error
    # NumPy's arrays are copied, since the user may write to them later.
    constants = [c if isinstance(c, jax.Array) else np.array(c) for c in program.consts]
    return tuple(names), ClosedJaxpr(program.jaxpr, constants)


def _dependence(program: Jaxpr) -> Bool[np.ndarray, "output input"]:
    """Which inputs can reach each output. Too many would cost only time."""
    units = np.eye(len(program.invars), dtype=bool)
    reads = {id(variable): row for variable, row in zip(program.invars, units, strict=True)}
    nothing = np.zeros(len(units), bool)
    for step in program.eqns:
        reached = nothing
        for variable in step.invars:
            reached = reached | reads.get(id(variable), nothing)
        reads |= dict.fromkeys(map(id, step.outvars), reached)
    return np.array([reads.get(id(variable), nothing) for variable in program.outvars])


class _Outline(NamedTuple):
    """A program's operations, their wiring and its constants, in a form that can be pickled."""

    steps: list[Any]
    constants: np.ndarray

    def matches(self, other: "_Outline") -> bool:
        """Whether the programs are the same, but for another processor's rounding of constants."""
        return self.steps == other.steps and np.allclose(
            self.constants, other.constants, rtol=1e-13, atol=0, equal_nan=True
        )


def _outline(program: ClosedJaxpr) -> _Outline:
    """That of a program and of all that it calls."""
    steps: list[Any] = []
    constants = [np.zeros(0)]

    def keep(value: Any) -> tuple[int, ...]:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        constants.append(np.asarray(value).ravel())
        return np.shape(value)

    def visit(program: Any) -> None:
        steps.append([keep(value) for value in getattr(program, "consts", ())])
        jaxpr = getattr(program, "jaxpr", program)
        made = (variable for step in jaxpr.eqns for variable in step.outvars)
        numbers = {id(v): n for n, v in enumerate([*jaxpr.constvars, *jaxpr.invars, *made])}

        def sources(atoms: list[Any]) -> list[Any]:
            return [keep(a.val) if isinstance(a, Literal) else numbers[id(a)] for a in atoms]

        for step in jaxpr.eqns:
            options = jax.tree.leaves(dict(step.params))
            plain = [option for option in options if isinstance(option, int | float)]
            steps.append((step.primitive.name, sources(step.invars), plain))
            for option in options:
                if isinstance(option, ClosedJaxpr | Jaxpr):
                    visit(option)
        steps.append(sources(jaxpr.outvars))

    visit(program)
    return _Outline(steps, np.concatenate(constants))
