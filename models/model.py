"""A model: names, a calibration, priors, declarations and JAX functions of the parameters."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from itertools import combinations
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, printable, suggest
from tinbergen.base.expression import Expression
from tinbergen.data.frequency import Frequency
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.filter_spec import FilterSpec, Treatment
from tinbergen.models.forms import Scope
from tinbergen.models.parameters import ParameterVector, overlaid, stacked
from tinbergen.models.priors import Prior
from tinbergen.models.specs import DataSpec, PolicySpec, ReportSpec, Restrictions
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.solve import solve, solve_on_host
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

_ROUNDING = 1e-12


@dataclass(frozen=True)
class ModelText:
    """The macro-expanded text of a .mod file, with what the user changed on loading it.

    Attributes:
        text: Self-contained, with its ``//%`` declarations.
        values: Overridden parameter values, among them ``stderr e`` and ``corr a, b``.
        priors: Overridden priors, as text.
        declarations: Further declarations, each written as it would stand after ``//%``.
        files: Every file that was read for the model, and its ``datafile``. A saved run has none.
        side_files: The content of each file that its MATLAB code read, by name.
        at_estimation: Whether the calibration is taken at ``estimation``, whatever comes earlier.
        warnings: Those given when the file was read, which a saved run repeats.
        later: If a command before ``estimation`` fixed the calibration, the values that it found,
            and the model as ``estimation`` finds it.
    """

    text: str
    values: Mapping[str, float] = field(default=immutabledict(), compare=False)
    priors: Mapping[str, str] = immutabledict()
    declarations: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), compare=False)
    side_files: Mapping[str, bytes] = field(default=immutabledict(), compare=False)
    at_estimation: bool = False
    warnings: tuple[str, ...] = field(default=(), compare=False)
    later: "tuple[Mapping[str, float], Model] | None" = field(default=None, compare=False)


class ModelSolution(NamedTuple):
    """The first-order solution. The law's outputs are ``model.equations.variables``."""

    steady_state: Float[Array, " variable"]
    law: LawOfMotion
    status: Int[Array, ""]


def _static(**options: Any) -> Any:
    return field(metadata={"static": True}, **options)


@pytree
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """An immutable model. Make one with ``load_model`` or ``model_from_function``.

    It is a pytree whose leaves are the calibration and the starting values, so a jitted function
    that takes it as an argument is not traced again for new values.

    Attributes:
        name: The catalog name or the file's name.
        variables: The user's variables, without the helpers that carry longer leads and lags.
        observables: The variables that data are given for.
        priors: The estimated parameters, in order.
        policy: The policy declarations.
        filter: How the filter starts, and the trends and changing variances in the data.
        treatment: What its estimation does about the lower bound, the pandemic and other quarters.
        restrictions: What the prior requires of responses and moments.
        report: How ``solve`` reports variances and responses.
        labels: Long names of variables, shocks and parameters.
        has_planner: Whether the file has ``ramsey_model``, ``ramsey_policy`` or
            ``discretionary_policy``, and so asks for the optimal policy that Dynare finds.
        skipped: The statements of the file that were read and have no effect here.
        parameter_names: Also ``stderr e`` for every shock, ``corr a, b``, and ``stderr y`` for
            an observable with measurement error.
        values: The calibration, in the order of ``parameter_names``; NaN where there is none.
        start_values: Starting values of the estimation, in the order of ``priors``.
        shorthands: The file's ``#`` definitions, which declarations may use.
        derived: For each parameter computed from others when the file was read, those others.
        covariances: The correlations that move with the sizes, to keep a calibrated covariance.
        obstacles: Why the model has no likelihood here, although it can be solved.
        source: How to read the model again; none for a model written in Python.
    """

    values: Any
    start_values: Any = field(default_factory=lambda: np.zeros(0))
    name: str = _static()
    equations: Equations = _static()
    variables: tuple[str, ...] = _static()
    parameter_names: tuple[str, ...] = _static()
    observables: tuple[str, ...] = _static(default=())
    priors: Mapping[str, Prior] = _static(default=immutabledict())
    policy: PolicySpec = _static(default=PolicySpec())
    data_spec: DataSpec = _static(default=DataSpec())
    filter: FilterSpec = _static(default=FilterSpec())
    treatment: Treatment = _static(default=Treatment())
    restrictions: Restrictions = _static(default=Restrictions())
    report: ReportSpec = _static(default=ReportSpec())
    labels: Mapping[str, str] = _static(default=immutabledict())
    shorthands: Mapping[str, Expression] = _static(default=immutabledict())
    derived: Mapping[str, frozenset[str]] = _static(default=immutabledict())
    covariances: tuple[str, ...] = _static(default=())
    has_planner: bool = _static(default=False)
    skipped: tuple[str, ...] = _static(default=())
    obstacles: tuple[tuple[str, str, Place | None], ...] = _static(default=())
    source: ModelText | None = _static(default=None)

    @property
    def shocks(self) -> tuple[str, ...]:
        """The names of the innovations."""
        return self.equations.shocks

    @property
    def frequency(self) -> Frequency:
        """Monthly, quarterly or annual: as declared, else as the ``datafile``, else quarterly."""
        return self.data_spec.frequency or Frequency.QUARTERLY

    @property
    def parameters(self) -> dict[str, Any]:
        """The calibration, by name. A new dictionary each time: changing it changes no model."""
        return _by_name(self.parameter_names, self.values)

    @property
    def start(self) -> dict[str, Any]:
        """The starting values of the estimated parameters."""
        return _by_name(tuple(self.priors), self.start_values)

    @property
    def scope(self) -> Scope:
        """The names that a loss, a term or a rule for this model may use."""
        return Scope(self.equations.variables, self.parameter_names, self.shorthands)

    def positions(self, variables: tuple[str, ...]) -> np.ndarray:
        """Where these variables stand among the outputs of the solution."""
        return np.array([self.equations.variables.index(name) for name in variables], int)

    def complete(self, parameters: Parameters | None = None) -> dict[str, Any]:
        """A value for every parameter: those given, and the calibration for the rest."""
        given = dict(parameters or {})
        self._require_parameters(given)
        values = {
            name: given[name] if name in given else self.values[position]
            for position, name in enumerate(self.parameter_names)
        }
        for name in (name for name in self.covariances if name not in given):
            for size in map(stderr_name, subjects(name)):
                calibrated = self.values[self.parameter_names.index(size)]
                values[name] = values[name] * calibrated / values[size]
        return values

    def _require_parameters(self, given: Parameters) -> None:
        for name in set(given).difference(self.parameter_names):
            cause = f"the model {self.name} has no parameter '{name}'"
            raise TinbergenError(cause, suggest(name, self.parameter_names))

    def at(self, parameters: Mapping[str, float] | None) -> "Model":
        """The model with these values in its calibration. Derived parameters do not follow."""
        values = np.array([float(value) for value in self.complete(parameters).values()])
        return replace(self, values=values)

    def linearise(self, parameters: Parameters | None = None) -> Linearisation:
        """The steady state and the linear system, with independent shocks of unit variance."""
        self._require_parameters(parameters or {})
        if self.covariances:
            parameters = self.complete(parameters)
        values = overlaid(parameters or {}, ParameterVector(self.values, self.parameter_names))
        return self._standardised(self.equations.linearise(values), values, jnp)

    def linearise_on_host(self) -> Linearisation:
        """The same at the calibration, in NumPy arrays. A .mod file's equations compile nothing."""
        if self.equations.on_host is None:
            return jax.device_get(_linearise(self))
        values = self.parameters
        (linearisation,) = self.equations.on_host([values])
        return self._standardised(linearisation, values, np)

    def _standardised(
        self, linearisation: Linearisation, values: Parameters, xp: ModuleType
    ) -> Linearisation:
        steady_state, system = linearisation
        shock = scale_columns(system.shock, self.shocks, values, xp)
        incidence = system.incidence
        if any(name.startswith("corr ") for name in values):
            # Where one correlated shock enters, any of the independent ones may.
            mixed = np.broadcast_to(incidence.shock.any(axis=1, keepdims=True), shock.shape)
            incidence = replace(incidence, shock=mixed)
        return Linearisation(steady_state, replace(system, shock=shock, incidence=incidence))

    def solve(
        self, parameters: Parameters | None = None, effort: Effort = Effort.SURE
    ) -> ModelSolution:
        """The first-order solution, with a status in place of any error; it can be traced."""
        self.require_closed()
        steady_state, system = self.linearise(parameters)
        law, status = solve(system, effort)
        finite = jnp.isfinite(steady_state).all()
        return ModelSolution(steady_state, law, jnp.where(finite, status, int(Status.NOT_FINITE)))

    def check(self, parameters: Mapping[str, float] | None = None) -> ModelSolution:
        """The solution at concrete values as NumPy arrays, or an error that says why not."""
        self.require_closed()
        model = self.at(parameters)
        model.check_values()
        steady_state, system = model.linearise_on_host()
        solution = solve_on_host(system, Effort.SURE)
        if solution.status != Status.OK:
            solution = solve_on_host(system, Effort.NAMED)
        finite = np.isfinite(steady_state).all()
        if (status := Status(int(solution.status)) if finite else Status.NOT_FINITE) != Status.OK:
            raise TinbergenError(status.cause, status.fix, Place(self.name))
        return ModelSolution(steady_state, *solution)

    def check_values(self) -> None:
        """Raise unless the calibration gives finite equations and a possible shock covariance."""
        values = self.parameters
        for name, value in values.items():
            if name.startswith("stderr ") and not 0 <= value < math.inf:
                fix = "A standard deviation is a finite number, zero or more."
                raise TinbergenError(f"'{name}' is {value}", fix, Place(self.name))
        self.equations.check(values)
        if correlations := [name for name in values if name.startswith("corr ")]:
            with np.errstate(all="ignore"):
                factor = scale_columns(np.eye(len(self.shocks)), self.shocks, values, np)
            if not np.isfinite(factor).all():
                cause = f"no covariance matrix has these values of {'; '.join(correlations)}"
                raise TinbergenError(cause, "Make the correlations smaller.", Place(self.name))

    def require_closed(self) -> None:
        """Raise unless there is an equation for every variable."""
        missing = len(self.equations.variables) - len(self.equations.names)
        if missing:
            count = len(self.variables)
            raise TinbergenError(
                f"there are {count - missing} equations for {count} variables",
                "Give each variable an equation. A model with no policy rule serves optimal "
                "policy alone, once its instrument and loss are declared.",
                Place(self.name),
            )

    def _summary(self) -> dict[str, str]:
        return {
            "variables": " ".join(self.variables),
            "shocks": " ".join(self.shocks),
            "observables": " ".join(self.observables),
            "estimated": ", ".join(self.priors),
            "instrument": " ".join(self.policy.instruments),
            "loss": self.policy.loss or "",
        }

    def __repr__(self) -> str:
        rows = (f"\n  {key:12}{text}" for key, text in self._summary().items() if text)
        return printable(f"Model {self.name}{''.join(rows)}")

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{key}</th><td style='text-align:left'>{escape(text)}</td></tr>"
            for key, text in self._summary().items()
            if text
        )
        return f"<table><caption>Model {escape(self.name)}</caption>{rows}</table>"


def _by_name(names: tuple[str, ...], values: Any) -> dict[str, Any]:
    entries = values if isinstance(values, jax.core.Tracer) else np.asarray(values).tolist()
    return dict(zip(names, entries, strict=True))


_linearise = jax.jit(Model.linearise)


def stderr_name(name: str) -> str:
    """The parameter that holds the standard deviation of a shock or a measurement error."""
    return f"stderr {name}"


def correlation_name(first: str, second: str) -> str:
    """The parameter that holds a correlation; the names come in their order of declaration."""
    return f"corr {first}, {second}"


def subjects(name: str) -> list[str]:
    """The shocks or observables that a ``stderr`` or ``corr`` parameter is about."""
    return name.replace(",", " ").split()[1:]


def with_stderr(names: Sequence[str], parameters: Container[str]) -> tuple[str, ...]:
    """Those of ``names`` that have a standard deviation."""
    return tuple(name for name in names if stderr_name(name) in parameters)


def scale_columns(
    matrix: Any, names: Sequence[str], parameters: Parameters, xp: ModuleType = jnp
) -> Float[Array, "row name"]:
    """``matrix @ L``, where ``L L'`` is the covariance of ``names`` and ``L`` is lower triangular.

    The result is NaN if the correlations are impossible.
    """
    if not names:
        return matrix
    sizes = [stderr_name(name) for name in names]
    matrix = matrix * (stacked(parameters, sizes) if xp is jnp else [parameters[s] for s in sizes])
    given = {}
    for (i, first), (j, second) in combinations(enumerate(names), 2):
        for name in (correlation_name(first, second), correlation_name(second, first)):
            if name in parameters:
                given[i, j] = given[j, i] = parameters[name]
    if not given:
        return matrix
    linked = sorted({i for i, _ in given})
    correlation = xp.array([[given.get((i, j), float(i == j)) for j in linked] for i in linked])
    mixed = matrix[:, np.array(linked)] @ _semidefinite_root(correlation, xp)
    columns = np.arange(len(names))
    columns[linked] = len(names) + np.arange(len(linked))
    return xp.hstack([matrix, mixed])[:, columns]


def _semidefinite_root(correlation: Float[Array, "n n"], xp: ModuleType) -> Float[Array, "n n"]:
    """Cholesky's factor, allowing for a correlation of exactly one; NaN if there is none.

    From the rest ``R``, column j is ``l = R[:, j] / sqrt(R[j, j])``, which leaves ``R - l l'``.
    """
    rest, columns = correlation, []
    for j in range(len(correlation)):
        positive = rest[j, j] > _ROUNDING
        pivot = xp.where(positive, rest[j, j], 1)  # so that the gradient is finite either way
        column = xp.where(positive, rest[:, j] / xp.sqrt(pivot), 0)
        rest = rest - xp.outer(column, column)
        columns.append(column)
    is_semidefinite = xp.abs(rest).max() <= _ROUNDING
    return xp.where(is_semidefinite, xp.stack(columns, axis=1), xp.nan)
