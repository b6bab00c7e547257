"""From a model's solution, ``filter`` and ``treatment`` to a state space, and back again."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tinbergen.data.observations import Observations
from tinbergen.models import pandemic
from tinbergen.models.durations import bound_expression, expected_durations
from tinbergen.models.filter_spec import Start
from tinbergen.models.forms import value_of
from tinbergen.models.lower_bound import bound_at, rule_cell
from tinbergen.models.model import Model, scale_columns, stderr_name
from tinbergen.models.parameters import as_arrays
from tinbergen.models.rate_scale import multiples_of_instrument
from tinbergen.models.solved import Solved
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.kernels.linalg import Square, solve
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.system import LinearSystem
from tinbergen.numerics.spells import Spells
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import ignores
from tinbergen.numerics.wedges import Wedges


class Schedule(NamedTuple):
    """What a model's ``filter`` and ``treatment`` say of each quarter; None where they are silent.

    Attributes:
        time: What the trends' slopes multiply.
        factors: A shock's standard deviation is its ordinary one times this, plus ``fixed``.
        since: The periods since the beginning of 2020, if the pandemic scales the shocks.
        held: Whether the rate was expected to be at its bound so many quarters ahead, from 0 on.
        seen: The observations that count: not those excluded, nor a rate at its bound.
    """

    time: Float[np.ndarray, " quarter"] | None = None
    factors: Float[np.ndarray, "quarter shock"] | None = None
    fixed: Float[np.ndarray, "quarter shock"] | None = None
    since: Int[np.ndarray, " quarter"] | None = None
    held: Bool[np.ndarray, "quarter ahead"] | None = None
    seen: Bool[np.ndarray, "quarter observable"] | None = None

    @property
    def has_varying_shocks(self) -> bool:
        """Whether the shocks' sizes change from quarter to quarter."""
        return self.factors is not None or self.since is not None

    @property
    def is_treated(self) -> bool:
        """Whether the treatment does anything to these data."""
        return self.since is not None or self.seen is not None

    def continued(self, quarters: int) -> "Schedule":
        """With further quarters, which are off the bound and have the ordinary variances."""

        def counted(rows: np.ndarray | None) -> np.ndarray | None:
            return None if rows is None else np.r_[rows, rows[-1] + np.arange(1, quarters + 1)]

        def filled(rows: np.ndarray | None, value: float) -> np.ndarray | None:
            more = (0, quarters), (0, 0)
            return None if rows is None else np.pad(rows, more, constant_values=value)

        return Schedule(
            time=counted(self.time),
            factors=filled(self.factors, 1),
            fixed=filled(self.fixed, 0),
            since=counted(self.since),
            held=filled(self.held, False),
            seen=filled(self.seen, True),
        )

    def masked(self, data: Observations) -> Float[np.ndarray, "quarter observable"]:
        """The data's values, with NaN for those that do not count."""
        return np.where(True if self.seen is None else self.seen, data.values, np.nan)

    @classmethod
    def of(cls, model: Model, data: Observations) -> "Schedule":
        """For these data. Under ``prefilter`` a trend loses its mean, as the data have."""
        schedule = cls.of_rows(model, data.first_row + np.arange(len(data.values)))
        schedule = schedule._with_treatment(model, data)
        if schedule.time is None or not model.data_spec.prefilter:
            return schedule
        first_in_mean = max(data.presample - model.data_spec.dynare_presample, 0)
        return schedule._replace(time=schedule.time - schedule.time[first_in_mean:].mean())

    def _with_treatment(self, model: Model, data: Observations) -> "Schedule":
        since = pandemic.periods_since(data) if model.treatment.pandemic else None
        durations, held = expected_durations(model, data), None
        dropped = np.zeros(np.shape(data.values), bool)
        dropped[np.isin(data.labels, model.treatment.excluded)] = True
        if durations.any():
            bound_expression(model)  # which raises if there is none
            held = np.arange(durations.max()) < durations[:, None]
            dropped[np.ix_(durations > 0, np.isin(data.names, multiples_of_instrument(model)))] = (
                True
            )
        seen = ~dropped if dropped.any() or durations.any() else None
        return self._replace(since=since, held=held, seen=seen)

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
        if self._schedule.has_varying_shocks:
            space = space._replace(varying=self._varying(space.law))
        if self._schedule.held is not None:
            space = self._at_bound(space)
        if self._schedule.seen is not None:
            space = space._replace(seen=jnp.asarray(self._schedule.seen))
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
        if not self._schedule.has_varying_shocks:
            return self._solved.law.direct @ jnp.linalg.pinv(self._factor)
        system = self._system
        expected = system.led @ self._solved.law.loading
        return -solve(jnp.asarray(system.current).at[:, self._states].add(expected), system.shock)

    def impacts(self, shocks: Float[Array, "quarter cause"]) -> Float[Array, "quarter variable"]:
        """What the filter's shocks add to each variable within their quarter."""
        if self._schedule.has_varying_shocks:
            impacts = self.innovations(shocks) @ self.per_innovation.T
        else:
            impacts = shocks[:, : len(self._model.shocks)] @ self._solved.law.direct.T
        if self._start is Start.WIDE:
            return impacts.at[0].set(self.from_wide_start(shocks[0]))
        return impacts

    def variables(
        self, previous: Float[Array, "quarter state"], shocks: Float[Array, "quarter cause"]
    ) -> Float[Array, "quarter variable"]:
        """All of them, given the states of the quarter before and the filter's shocks."""
        unbounded = self.unbounded(previous, shocks)
        return unbounded + self.from_bound(unbounded)

    def unbounded(
        self, previous: Float[Array, "quarter state"], shocks: Float[Array, "quarter cause"]
    ) -> Float[Array, "quarter variable"]:
        """The same, had there been no bound in their own quarter."""
        return previous @ self.law.loading.T + self.impacts(shocks)

    def from_bound(
        self, unbounded: Float[Array, "quarter variable"]
    ) -> Float[Array, "quarter variable"]:
        """What the lower bound adds to each variable within its quarter."""
        if self._schedule.held is None:
            return jnp.zeros_like(unbounded)
        spells = self._spells
        shortfalls = spells.level * self._bound - unbounded @ spells.outlook.T
        return (self._schedule.held * shortfalls) @ spells.effect

    def scales_ahead(self, quarters: int) -> Float[Array, "quarter shock"]:
        """What is left of the pandemic's factor on each innovation, after the data."""
        if self._schedule.since is None:
            return jnp.ones((quarters, len(self._model.shocks)))
        since = self._schedule.since[-1] + np.arange(1, quarters + 1)
        return pandemic.shock_scales(self._model, self._values, since)

    def mixing_ahead(self, quarters: int) -> Float[Array, "quarter shock shock"] | None:
        """The same as matrices on the law's independent shocks, ``L^-1 S L``; None if all are I."""
        if self._schedule.since is None:
            return None
        shocks = self._model.shocks
        ordinary = scale_columns(jnp.eye(len(shocks)), shocks, self._values)
        return jnp.linalg.pinv(ordinary) @ (self.scales_ahead(quarters)[:, :, None] * ordinary)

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
        if self._schedule.since is None:
            return self._declared_factor()
        scales = pandemic.shock_scales(self._model, self._values, self._schedule.since)
        return scales[:, :, None] * self._declared_factor()

    def _declared_factor(self) -> Float[Array, "*quarter shock shock"]:
        """The same before any pandemic, with the variances that the model's file gives."""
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
        own = self._on_joint(self.per_innovation) @ self._factor
        ordinary = jnp.concatenate([measured.direct, measured.impact])
        every_quarter = jnp.broadcast_to(ordinary, (len(own), *ordinary.shape))
        return every_quarter.at[..., : len(self._model.shocks)].set(own)

    def _on_joint(self, effects: Float[Array, "variable column"]) -> Float[Array, "joint column"]:
        """Effects on the variables, as effects on the observables and the filter's states."""
        on_states = effects[self._states]
        if self._start is Start.STATIONARY and self._solved.projector is not None:
            on_states = self._solved.projector @ on_states
        return jnp.concatenate([effects[self._observed], on_states])

    @cached_property
    def _system(self) -> LinearSystem:
        """With the shocks in their own units."""
        given = as_arrays(self._values)
        return self._model.equations.linearise(given).system

    @cached_property
    def _spells(self) -> Spells:
        assert self._schedule.held is not None
        wedges = Wedges.in_rule(self._system, self._solved.law, *rule_cell(self._model))
        return Spells.of(wedges, longest=self._schedule.held.shape[1])

    @property
    def _bound(self) -> Float[Array, ""]:
        """As a deviation from the instrument's steady state."""
        model, steady_state = self._model, self._solved.steady_state
        level = bound_at(model, bound_expression(model), self._values, steady_state)
        return level - steady_state[rule_cell(model).rate]

    def _at_bound(self, space: StateSpace) -> StateSpace:
        """With ``from_bound`` in each quarter's matrices, as it is linear in ``[s(-1), 1, e]``."""
        spells, law = self._spells, space.law
        held, effect = jnp.asarray(self._schedule.held, float), self._on_joint(spells.effect.T)

        in_states = jnp.column_stack(
            [-spells.outlook @ self.law.loading, spells.level * self._bound]
        )
        ordinary = jnp.pad(jnp.concatenate([law.loading, law.transition]), ((0, 0), (0, 1)))
        regimes = ordinary + jnp.tensordot(held, effect.T[:, :, None] * in_states[:, None], 1)

        if self._schedule.has_varying_shocks:
            in_shocks = -spells.outlook @ self.per_innovation @ self._factor
        else:
            in_shocks = -spells.outlook @ self._solved.law.direct
        added = effect @ (held[:, :, None] * in_shocks)
        errors = law.direct.shape[1] - added.shape[2]
        varying = space.shock_loading(slice(None)) + jnp.pad(added, ((0, 0), (0, 0), (0, errors)))

        is_too_long = (space.status == Status.OK) & ~spells.is_regular
        status = jnp.where(is_too_long, int(Status.CRITICAL_LENGTH), space.status)
        return space._replace(regimes=regimes, varying=varying, status=status)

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
