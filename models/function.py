"""A model written as a Python function of lagged, current and led variables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.declarations import declared
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.model import Model, correlation_name, stderr_name
from tinbergen.models.priors import parse_prior
from tinbergen.models.specs import PolicySpec
from tinbergen.models.steady_state import Anchor, search, track, track_on_host
from tinbergen.models.traced import Traced, Written, require_known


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
    """
    place = Place(name or getattr(equations, "__name__", "model"))
    values = {**parameters, **{stderr_name(shock): size for shock, size in shocks.items()}}
    names = (*variables, *shocks, *parameters)
    for repeated in {entry for entry in names if names.count(entry) > 1}:
        raise TinbergenError(f"'{repeated}' is declared twice", "Rename one of them.", place)
    sizes = [stderr_name(observable) for observable in observables]
    for group in (shocks, observables):
        sizes += [correlation_name(a, b) for a in group for b in group if a != b]
    require_known([key for key in parameters if key.startswith(("stderr ", "corr "))], sizes, place)
    require_known([*observables, *(guess or {})], variables, place)
    require_known(priors or {}, values, place)
    written = Written(equations, tuple(variables), tuple(shocks), tuple(values), place)
    calibration = np.array([*values.values()], float)
    start = np.array([(guess or {}).get(variable, 0.0) for variable in variables], float)
    model = Model(
        values=calibration,
        start_values=np.array([values[key] for key in priors or {}], float),
        name=place.source,
        equations=_equations(written, start, calibration),
        variables=tuple(variables),
        parameter_names=tuple(values),
        observables=tuple(observables),
        priors=immutabledict({k: parse_prior(text, place) for k, text in (priors or {}).items()}),
    )
    model = declared(declared(model, declare), policy)
    if not model.policy.instruments or len(model.equations.names) > len(variables):
        model.require_closed()
    return model


def _equations(written: Written, guess: np.ndarray, calibration: np.ndarray) -> Equations:
    function, place = Traced(written), written.place
    static = jax.jit(function.static)
    anchor = search(static, guess, calibration)
    if anchor is None:
        fix = "Give a guess nearer to it, and check the equations and the calibration."
        raise TinbergenError("no steady state was found", fix, place)
    found: Anchor = anchor

    def linearise(parameters: Parameters) -> Linearisation:
        values = jnp.array([parameters[name] for name in written.parameters], float)
        point = track(static, found, values)
        return Linearisation(point, function.system(point, values))

    def check(parameters: Mapping[str, float]) -> None:
        values = np.array([parameters[name] for name in written.parameters])
        if not np.isfinite(track_on_host(static, found, values)).all():
            cause = "no steady state was found at these parameter values"
            raise TinbergenError(cause, "Try values nearer to the calibration.", place)

    # A function can read global variables, so two models made from it share no compiled code.
    key = object()
    return Equations(
        written.variables, written.shocks, function.names, function.incidence, key, linearise, check
    )
