"""A model written as a Python function of lagged, current and led variables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict
from jaxtyping import Array, Bool, Float

from tinbergen.data.errors import Place, TinbergenError, suggest
from tinbergen.models.declarations import declared
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.model import Model
from tinbergen.models.policy_spec import PolicySpec
from tinbergen.models.priors import parse_prior
from tinbergen.models.shocks import correlation_name, stderr_name
from tinbergen.models.steady_state import Anchor, search, track, track_on_host
from tinbergen.numerics.system import Incidence, LinearSystem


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
    For a longer lead or lag, add a variable that carries it.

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
    """
    place = Place(name or getattr(equations, "__name__", "model"))
    values = {**parameters, **{stderr_name(shock): size for shock, size in shocks.items()}}
    names = (*variables, *shocks, *parameters)
    for repeated in {entry for entry in names if names.count(entry) > 1}:
        raise TinbergenError(f"'{repeated}' is declared twice", "Rename one of them.", place)
    sizes = [stderr_name(observable) for observable in observables]
    for group in (shocks, observables):
        sizes += [correlation_name(a, b) for a in group for b in group if a != b]
    _require([key for key in parameters if key.startswith(("stderr ", "corr "))], sizes, place)
    _require([*observables, *(guess or {})], variables, place)
    _require(priors or {}, values, place)
    function = _Function(equations, tuple(variables), tuple(shocks), tuple(values), place)
    calibration = np.array([*values.values()], float)
    start = np.array([(guess or {}).get(variable, 0.0) for variable in variables], float)
    model = Model(
        values=calibration,
        start_values=np.array([values[key] for key in priors or {}], float),
        name=place.source,
        equations=_equations(function, start, calibration),
        variables=tuple(variables),
        parameter_names=tuple(values),
        observables=tuple(observables),
        priors=immutabledict({k: parse_prior(text, place) for k, text in (priors or {}).items()}),
    )
    model = declared(declared(model, declare), policy)
    if not model.policy.instruments or len(model.equations.names) > len(variables):
        model.require_closed()
    return model


def _require(names: Iterable[str], known: Iterable[str], place: Place) -> None:
    for name in names:
        if name not in known:
            raise TinbergenError(f"unknown name '{name}'", suggest(name, known), place)


class _Named:
    """Values by attribute or by key."""

    def __init__(self, names: Sequence[str], values: Any, place: Place) -> None:
        self.__values, self.__place = dict(zip(names, values, strict=True)), place

    def __getitem__(self, name: str) -> Any:
        _require([name], self.__values, self.__place)
        return self.__values[name]

    __getattr__ = __getitem__


@dataclass(frozen=True)
class _Function:
    """The user's function, on vectors."""

    function: Callable[..., Any]
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    place: Place

    def named(self, *vectors: Any) -> dict[str, Any]:
        """The residuals by name, from the lagged, current and led variables, shocks, parameters."""
        groups = (self.variables,) * 3 + (self.shocks, self.parameters)
        result = self.function(
            *(_Named(*pair, self.place) for pair in zip(groups, vectors, strict=True))
        )
        if isinstance(result, Mapping):
            return dict(result)
        return {f"equation {number}": entry for number, entry in enumerate(result, 1)}

    def residuals(self, *vectors: Any) -> Float[Array, " equation"]:
        return jnp.array([*self.named(*vectors).values()], float)

    def static(self, point: Array, values: Array) -> tuple[Array, Array]:
        def at(x: Array) -> Array:
            return self.residuals(x, x, x, jnp.zeros(len(self.shocks)), values)

        return at(point), jax.jacfwd(at)(point)

    def system(self, point: Array, values: Array, incidence: Incidence) -> LinearSystem:
        arguments = (point, point, point, jnp.zeros(len(self.shocks)), values)
        lagged, current, led, shock = jax.jacfwd(self.residuals, (0, 1, 2, 3))(*arguments)
        return LinearSystem(lagged, current, led, shock, incidence)


def _equations(function: _Function, guess: np.ndarray, calibration: np.ndarray) -> Equations:
    names, incidence = _structure(function)
    static = jax.jit(function.static)
    anchor = search(static, guess, calibration)
    if anchor is None:
        fix = "Give a guess nearer to it, and check the equations and the calibration."
        raise TinbergenError("no steady state was found", fix, function.place)
    found: Anchor = anchor

    def linearise(parameters: Parameters) -> Linearisation:
        values = jnp.array([parameters[name] for name in function.parameters], float)
        point = track(static, found, values)
        return Linearisation(point, function.system(point, values, incidence))

    def check(parameters: Mapping[str, float]) -> None:
        values = np.array([parameters[name] for name in function.parameters])
        if not np.isfinite(track_on_host(static, found, values)).all():
            cause = "no steady state was found at these parameter values"
            raise TinbergenError(cause, "Try values nearer to the calibration.", function.place)

    # A function can read global variables, so two models made from it share no compiled code.
    return Equations(
        function.variables, function.shocks, names, incidence, object(), linearise, check
    )


def _structure(function: _Function) -> tuple[tuple[str, ...], Incidence]:
    """The equations' names, and which arguments each reads, from one trace on scalars."""
    names: list[str] = []

    def traced(*vectors: list[Array]) -> list[Array]:
        residuals = function.named(*vectors)
        names.extend(residuals)
        return [jnp.reshape(jnp.asarray(entry, float), ()) for entry in residuals.values()]

    counts = [len(function.variables)] * 3 + [len(function.shocks), len(function.parameters)]
    try:
        program = jax.make_jaxpr(traced)(*([np.float64(0)] * count for count in counts)).jaxpr
    except TypeError as error:
        raise TinbergenError(
            f"the equations cannot be traced: {str(error).splitlines()[0]}",
            "Take (lag, now, lead, shock, parameter), return one number for each equation, and "
            "use jax.numpy in place of math, numpy and `if`.",
            function.place,
        ) from error
    return tuple(names), Incidence(*np.split(_dependence(program), np.cumsum(counts), axis=1)[:4])


def _dependence(program: Any) -> Bool[np.ndarray, "output input"]:
    """Which inputs can reach each output. Too many would cost only time."""
    units = np.eye(len(program.invars), dtype=bool)
    reads = {id(variable): row for variable, row in zip(program.invars, units, strict=True)}
    nothing = np.zeros(len(units), bool)
    for step in program.eqns:
        reached = reduce(np.logical_or, (reads.get(id(v), nothing) for v in step.invars), nothing)
        reads |= dict.fromkeys(map(id, step.outvars), reached)
    return np.array([reads.get(id(variable), nothing) for variable in program.outvars])
