"""From a model's solution and its ``filter`` to a state space, and back to its variables."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tinbergen.data.observations import Observations
from tinbergen.models.filter_spec import Start
from tinbergen.models.forms import value_of
from tinbergen.models.model import Model, scale_columns, stderr_name
from tinbergen.models.solved import Solved
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.kernels.linalg import Square, solve
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.unit_roots import ignores


class Schedule(NamedTuple):
    """What a model's ``filter`` says of each quarter of some data; None where it says nothing.

    Attributes:
        time: What the trends' slopes multiply.
        factors: A shock's standard deviation is its ordinary one times this, plus ``fixed``.
    """

    time: Float[np.ndarray, " quarter"] | None = None
    factors: Float[np.ndarray, "quarter shock"] | None = None
    fixed: Float[np.ndarray, "quarter shock"] | None = None

    @classmethod
    def of(cls, model: Model, data: Observations) -> "Schedule":
        """For these data. Under ``prefilter`` a trend loses its mean, as the data have."""
        schedule = cls.of_rows(model, data.first_row + np.arange(len(data.values)))
        if schedule.time is None or not model.data_spec.prefilter:
            return schedule
        first_in_mean = max(data.presample - model.data_spec.dynare_presample, 0)
        return schedule._replace(time=schedule.time - schedule.time[first_in_mean:].mean())

    @classmethod
    def of_rows(cls, model: Model, rows: np.ndarray) -> "Schedule":
        """For these rows of a data file. As in Dynare, the first has the ordinary variances."""
        time = rows.astype(float) if model.filter.trends else None
        if not model.filter.shock_sizes:
            return cls(time)
        shape = len(rows), len(model.shocks)
        factors, fixed = np.ones(shape), np.zeros(shape)
        for shock, span, number, is_factor in model.filter.shock_sizes:
            cells = (rows > rows[0]) & (rows >= span.start) & (rows < span.stop)
            column = model.shocks.index(shock)
            factors[cells, column], fixed[cells, column] = (number, 0) if is_factor else (0, number)
        return cls(time, factors, fixed)


class Measurement:
    """A solution at one point, as the data see it. Make it inside traced code.

    The filter's shocks are independent standard normals: the model's own, then the measurement
    errors, and under a wide start one for each observed or lagged variable in the first quarter.
    """

    def __init__(self, model: Model, solved: Solved, schedule: Schedule) -> None:
        self._model, self._solved, self._schedule = model, solved, schedule
        self._values = model.complete(solved.values)
        self._observed = model.positions(model.observables)
        self._states = model.equations.incidence.states
        self._start = model.filter.start

    @property
    def law(self) -> LawOfMotion:
        """Of all variables, on the filter's states. A stationary start leaves out unit roots."""
        return self._solved.stable if self._start is Start.STATIONARY else self._solved.law

    @property
    def space(self) -> StateSpace:
        """The observables, in the form that the filter takes."""
        model, solved = self._model, self._solved
        if self._start is Start.STATIONARY:
            space = solved.observed(model)
        else:
            mean = solved.steady_state[self._observed]
            space = StateSpace(mean, solved.measured(model), solved.status)

        if self._schedule.time is not None:
            space = space._replace(trend=self.trend(self._observed))
        if model.filter.initial_state:
            space = space._replace(initial=self.initial)
        if self._schedule.factors is not None:
            space = space._replace(varying=self._varying(space.law))
        if self._start is Start.DIFFUSE:
            space = space._replace(projector=solved.projector)
        return self._widened(space) if self._start is Start.WIDE else space

    @property
    def slopes(self) -> Float[Array, " variable"]:
        """How much each variable's trend rises in a quarter."""
        slopes = jnp.zeros(len(self._model.equations.variables))
        for name, slope in self._model.filter.trends:
            slopes = slopes.at[self._model.positions((name,))].set(value_of(slope, self._values))
        return slopes

    def trend(self, rows: np.ndarray, ahead: int = 0) -> Float[Array, "#quarter row"]:
        """These variables' trends in each quarter of the data, or in the ``ahead`` after them."""
        time = self._schedule.time
        if time is None:
            return jnp.zeros((1, len(rows)))
        return jnp.outer(time[-1] + np.arange(1, ahead + 1) if ahead else time, self.slopes[rows])

    @property
    def initial(self) -> Float[Array, " state"]:
        """The mean of the states before the first quarter, as deviations from steady state."""
        deviations = jnp.zeros_like(self._solved.steady_state)
        for name, level in self._model.filter.initial_state:
            row = self._model.positions((name,))
            deviation = value_of(level, self._values) - self._solved.steady_state[row]
            deviations = deviations.at[row].set(deviation)
        return deviations[self._states]

    def innovations(self, shocks: Float[Array, "quarter cause"]) -> Float[Array, "quarter shock"]:
        """The model's shocks in their own units, given the filter's."""
        return jnp.einsum("...is,...s->...i", self._factor, shocks[:, : len(self._model.shocks)])

    @cached_property
    def per_innovation(self) -> Float[Array, "variable shock"]:
        """The response on impact to one unit of each shock.

        A shock that has a variance only in some quarters has left no trace in the law. With
        ``E x(+1) = C s``, the response is ``-M^-1 shock``, where M is ``current`` plus ``led C`` in
        the columns of the states.
        """
        if self._schedule.factors is None:
            return self._solved.law.direct @ jnp.linalg.pinv(self._factor)
        values = {name: jnp.asarray(value, float) for name, value in self._values.items()}
        system = self._model.equations.linearise(values).system
        expected = system.led @ self._solved.law.loading
        return -solve(jnp.asarray(system.current).at[:, self._states].add(expected), system.shock)

    def impacts(self, shocks: Float[Array, "quarter cause"]) -> Float[Array, "quarter variable"]:
        """What the filter's shocks add to each variable within their quarter."""
        if self._schedule.factors is None:
            impacts = shocks[:, : len(self._model.shocks)] @ self._solved.law.direct.T
        else:
            impacts = self.innovations(shocks) @ self.per_innovation.T
        return impacts.at[0].add(self.from_wide_start(shocks[0]))

    def from_wide_start(self, shocks: Float[Array, " cause"]) -> Float[Array, " variable"]:
        """What a wide start adds to each variable, given the filter's first shocks."""
        if self._start is not Start.WIDE:
            return jnp.zeros_like(self._solved.steady_state)
        return self._wide @ shocks[-self._wide.shape[1] :]

    def unknown(self, unrevealed: Square | None) -> Square:
        """Columns that span the directions of the states of which the data say nothing.

        ``unrevealed`` is what the filter found after a diffuse start.
        """
        identity, projector = jnp.eye(len(self._states)), self._solved.projector
        if self._start is Start.STATIONARY and projector is not None:
            return identity - projector
        return jnp.zeros_like(identity) if unrevealed is None else unrevealed

    def determined(self, unrevealed: Square | None) -> Bool[Array, " variable"]:
        """The variables to which the data give a level."""
        if self._start is Start.STATIONARY:
            return jnp.asarray(self._solved.stationary)
        return ignores(self._solved.law, self.unknown(unrevealed))

    @cached_property
    def _factor(self) -> Float[Array, "*quarter shock shock"]:
        """L, which turns independent unit shocks into the model's own. Correlations never vary."""
        shocks, schedule = self._model.shocks, self._schedule
        identity = jnp.eye(len(shocks))
        if schedule.factors is None or schedule.fixed is None:
            return scale_columns(identity, shocks, self._values)
        names = [stderr_name(shock) for shock in shocks]
        sizes = jnp.stack([jnp.asarray(self._values[name], float) for name in names])
        nonzero = jnp.where(sizes == 0, 1.0, sizes)
        values = {**self._values, **dict(zip(names, nonzero, strict=True))}
        correlated = scale_columns(identity, shocks, values) / nonzero[:, None]
        return (sizes * schedule.factors + schedule.fixed)[:, :, None] * correlated

    def _varying(self, measured: LawOfMotion) -> Float[Array, "quarter joint cause"]:
        on_states = self.per_innovation[self._states]
        if self._start is Start.STATIONARY and self._solved.projector is not None:
            on_states = self._solved.projector @ on_states
        own = jnp.concatenate([self.per_innovation[self._observed], on_states]) @ self._factor
        ordinary = jnp.concatenate([measured.direct, measured.impact])
        every_quarter = jnp.broadcast_to(ordinary, (len(own), *ordinary.shape))
        return every_quarter.at[..., : len(self._model.shocks)].set(own)

    @cached_property
    def _wide(self) -> Float[np.ndarray, "variable wide"]:
        """Each observed or lagged variable has one shock of its own, though it be both."""
        identity = np.eye(len(self._model.equations.variables))
        columns = np.union1d(self._observed, self._states)
        return np.sqrt(self._model.filter.wide_variance) * identity[:, columns]

    def _widened(self, space: StateSpace) -> StateSpace:
        """In the first quarter, the wide shocks take the place of the model's own."""

        def padded(loading: Array) -> Array:
            nothing = jnp.zeros((*loading.shape[:-1], self._wide.shape[1]))
            return jnp.concatenate([loading, nothing], axis=-1)

        law = space.law
        errors = jnp.concatenate([law.direct, law.impact]).at[:, : len(self._model.shocks)].set(0.0)
        return space._replace(
            law=law._replace(impact=padded(law.impact), direct=padded(law.direct)),
            varying=None if space.varying is None else padded(space.varying),
            first=jnp.hstack([errors, self._wide[np.r_[self._observed, self._states]]]),
        )
