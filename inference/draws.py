"""From what the user has (a model, a DSGE-VAR or a run) to draws, and from draws to results.

Only this module asks which of the three a source is, and what kind of run. Whatever is computed at
a point or over a posterior goes ``Draws.of(source)``, ``Draws.map``, ``Batch``.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int

from tinbergen.base.errors import Place, TinbergenError, require_memory
from tinbergen.base.progress import progress
from tinbergen.data.observations import Observations
from tinbergen.inference.newer import continuing, warn_if_built_otherwise
from tinbergen.inference.runs.store import (
    Run,
    is_dsge_var,
    is_point,
    run_data,
    run_draws,
    run_model,
    run_parameters,
    run_target,
    run_target_settings,
)
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.models.restrictions import restricted_draws
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import DsgeVar, DsgeVarTarget, target_from_settings
from tinbergen.models.targets.dsge_var.population import Projection
from tinbergen.models.targets.dsge_var.specification import projection_of
from tinbergen.models.targets.state_space import StateSpaceTarget
from tinbergen.models.targets.target import Target
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

Source: TypeAlias = Model | DsgeVar | Run
Over: TypeAlias = Literal["point", "posterior", "prior"]
Need: TypeAlias = Literal["run", "posterior", "state-space", "dsge-var"]
Values = TypeVar("Values")


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of a model's parameters: one point, or draws from a posterior or from the priors.

    Nothing has been solved yet, so the model need not be closed, nor a draw valid.

    Attributes:
        source: What the user gave.
        model: Its model. The calibration holds for every parameter that is not drawn.
        arrays: All that is drawn, by name, along a first axis: the estimated parameters, and a
            DSGE-VAR's lambda and VAR. A calibration has none.
        over: "point" for a calibration, a mode or an ML estimate.
    """

    source: Source
    model: Model
    arrays: dict[str, np.ndarray]
    over: Over

    @staticmethod
    def of(
        source: Source,
        *,
        model: Model | None = None,
        count: int | None = None,
        prior: bool = False,
        seed: int = 0,
    ) -> "Draws":
        """A model or a DSGE-VAR at its calibration, or the draws of a run.

        The run alone says which parameters are drawn, whatever priors ``model`` has.

        Args:
            model: The model of a run, if it was written in Python.
            count: The most draws to keep, evenly spaced through one chain after another.
            prior: Draw ``count`` times from the priors instead, with this ``seed``.
        """
        if count is not None:
            require_draws(count)
        if not isinstance(model, Model | None):
            cause = f"`model` is {_described(model)}, not a model"
            raise TinbergenError(cause, "Give the model that was estimated, or leave it out.")

        if isinstance(source, Model):
            draws = Draws(source, source, {}, "point")
        elif isinstance(source, DsgeVar):
            draws = Draws(source, source.model, {}, "point")
        elif isinstance(source, Run):
            model = run_model(source, model)
            over: Over = "point" if is_point(source) else "posterior"
            draws = Draws(source, model, run_draws(source, count), over)
        else:
            raise TinbergenError(
                f"expected a model or a run, not {_described(source)}",
                "Give what `load_model`, `estimate` or `load_run` returned.",
            )
        return draws.from_prior(count or 1, seed) if prior else draws

    # What kind of source this is.

    @property
    def run(self) -> Run:
        """The source, which must be a run."""
        self.require("this", "run")
        assert isinstance(self.source, Run)
        return self.source

    @property
    def is_run(self) -> bool:
        """Whether the source was estimated, and is not a calibration."""
        return isinstance(self.source, Run)

    @property
    def is_point(self) -> bool:
        """Whether the source is a calibration, a mode or an ML estimate."""
        return self.over == "point"

    @property
    def is_dsge_var(self) -> bool:
        """Whether the source is a DSGE-VAR or the run of one."""
        if isinstance(self.source, Run):
            return is_dsge_var(self.source)
        return isinstance(self.source, DsgeVar)

    def require(self, what: str, *needs: Need) -> "Draws":
        """These draws, or an error which says that ``what`` needs another kind of source."""
        place = Place(self.model.name)
        if "posterior" in needs and self.over != "posterior":
            fix = "Give a run that sampled the posterior, as `tinbergen estimate --out` saves."
            raise TinbergenError(f"{what} needs posterior draws", fix, place)
        if "run" in needs and not self.is_run:
            fix = "Give what `estimate` or `load_run` returned."
            raise TinbergenError(f"{what} needs a run, and this is a calibration", fix, place)
        if "state-space" in needs and self.is_dsge_var:
            subject = "this run is of" if self.is_run else "this is"
            raise TinbergenError(
                f"{subject} a DSGE-VAR, in which the model's states do not explain the data",
                f"For {what}, give the model itself or its own run, from `estimate`.",
                place,
            )
        if "dsge-var" in needs and not self.is_dsge_var:
            subject = "the run" if self.is_run else "this calibration"
            raise TinbergenError(
                f"{subject} is of the state-space model, not of a DSGE-VAR",
                f"For {what}, estimate one: `tinbergen dsgevar MODEL --out FILE`.",
                place,
            )
        return self

    # The draws.

    def __len__(self) -> int:
        return _length(self.arrays) if self.arrays else 1

    @property
    def drawn(self) -> dict[str, np.ndarray]:
        """Those of the ``arrays`` that are parameters of the model. There may be none."""
        own = self.model.parameter_names
        return {name: values for name, values in self.arrays.items() if name in own}

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """What to map over: the ``drawn`` parameters or, if none is, the calibration repeated."""
        calibration = self.model.parameters
        return self.drawn or {name: np.full(len(self), calibration[name]) for name in calibration}

    @cached_property
    def means(self) -> dict[str, float]:
        """A run's single point, lambda included: its mode or ML estimate, or its posterior mean.

        The mean is over all the run's draws, so it does not depend on how many are kept here.
        """
        if not self.is_run or self.over == "prior":
            return {}
        every = run_draws(self.run)
        free = [name for name in run_parameters(self.run) if name in self.arrays]
        return {name: float(every[name].mean()) for name in free}

    @property
    def estimate(self) -> dict[str, float]:
        """Those of the ``means`` that are parameters of the model."""
        own = self.model.parameter_names
        return {name: value for name, value in self.means.items() if name in own}

    @property
    def centre(self) -> Model:
        """The model with the ``estimate`` in its calibration."""
        return self.model.at(self.estimate) if self.estimate else self.model

    def take(self, index: np.ndarray | slice) -> "Draws":
        """The draws at these positions."""
        arrays = {name: values[index] for name, values in self.arrays.items()}
        return replace(self, arrays=arrays)

    def thinned(self, most: int) -> "Draws":
        """At most this many draws, evenly spaced."""
        return self.take(evenly_spaced(min(most, len(self)), len(self)))

    def fixing(self, values: Mapping[str, float] | None) -> "Draws":
        """With these parameters at these values in every draw."""
        if not values:
            return self
        free = {name: array for name, array in self.arrays.items() if name not in values}
        over = self.over if free else "point"
        return Draws(self.source, self.model.at(values), free, over)

    def from_prior(
        self, count: int, seed: int, *, stratified: bool = False, fixed: Sequence[str] = ()
    ) -> "Draws":
        """Draws from the model's priors in place of these, for all but the ``fixed`` parameters.

        They are independent, or ``stratified``: a Latin hypercube, in which each parameter takes
        the middle of each of ``count`` equally likely intervals once, in random order. Those that
        break the model's restrictions on its prior are drawn again.
        """
        require_draws(count)
        require_seed(seed)
        priors = {name: prior for name, prior in self.model.priors.items() if name not in fixed}
        improper = [name for name, prior in priors.items() if not prior.is_proper]
        if improper or not priors:
            raise TinbergenError(
                f"there is no prior for {', '.join(improper) or 'any parameter'}",
                "Give priors in an estimated_params block, with --prior or with `priors=`.",
                Place(self.model.name),
            )
        require_memory(8 * count * len(priors), f"{count:,} prior draws", "Ask for fewer draws.")

        # Independent draws leave the stream of ``seed`` alone for the shocks of a simulation.
        generator = np.random.default_rng(seed if stratified else [seed, 1])
        levels = (np.arange(count) + 0.5) / count

        def draw() -> dict[str, np.ndarray]:
            if stratified:
                return {
                    name: generator.permutation(p.quantile(levels)) for name, p in priors.items()
                }
            return {name: prior.sample(generator, count) for name, prior in priors.items()}

        return replace(self, arrays=restricted_draws(self.model, draw), over="prior")

    def map(
        self,
        function: Callable[..., Values],
        *shared: Any,
        each: Sequence[Any] = (),
        effort: Effort | None = Effort.SURE,
        label: str | None = None,
        **static: Any,
    ) -> "Batch[Values]":
        """``function(*shared, parameters, *each, effort=effort, **static)`` at every draw.

        The entries of ``each`` have one item for each draw. The rest is as for ``Batch.of``.
        """
        points = (self.parameters, *each)
        return Batch.of(function, shared, points, effort=effort, label=label, **static)

    # The data and the densities that go with the draws.

    def data(self, given: Observations | None) -> Observations:
        """The data given; by default a run's own, or the bundled series that a model declares."""
        if given is None:
            return run_data(self.source) if isinstance(self.source, Run) else load_data(self.source)
        if not isinstance(given, Observations):
            cause = f"expected observations, not {_described(given)}"
            raise TinbergenError(cause, "Make them with `load_data(model, ...)`.")
        if self.is_run:
            given = continuing(self.run, self.model, given)
            warn_if_built_otherwise(given, run_data(self.run))
        return given

    def target(self, data: Observations | None) -> Target:
        """The density that the source gives to ``self.data(data)``."""
        data = self.data(data)
        if not isinstance(self.source, Run):
            return target_of(self.source, data)
        if self.is_dsge_var:
            return target_from_settings(self.model, data, run_target_settings(self.source))
        return target_of(self.model, data)

    def state_space(self, data: Observations | None, what: str) -> StateSpaceTarget:
        """The model with ``self.data(data)``, to infer its states. A DSGE-VAR is refused."""
        self.require(what, "state-space")
        return target_of(self.model, self.data(data))

    @cached_property
    def var_target(self) -> DsgeVarTarget:
        """The DSGE-VAR that the run estimated, with its data."""
        self.require("this", "run", "dsge-var")
        target = run_target(self.run, self.model)
        assert isinstance(target, DsgeVarTarget)
        return target

    @property
    def projection(self) -> Projection | None:
        """How the model becomes a VAR, if the source is a DSGE-VAR or the run of one."""
        if isinstance(self.source, DsgeVar):
            return projection_of(self.source)
        return self.var_target.projection if self.is_dsge_var else None


@dataclass(frozen=True, eq=False)
class Batch(Generic[Values]):
    """A result at each of many points, in their order. Those that failed are kept, and counted.

    Attributes:
        values: A pytree of NumPy arrays with the points along the first axis. Where a point's
            status is not OK its numbers mean nothing.
        status: The verdict on each point. With several verdicts a point, summarise one at a time.
    """

    values: Values
    status: Int[np.ndarray, "point ..."]

    @staticmethod
    def of(
        function: Callable[..., Values],
        shared: Sequence[Any],
        points: Sequence[Any],
        *,
        effort: Effort | None = Effort.SURE,
        label: str | None = None,
        once: bool = True,
        **static: Any,
    ) -> "Batch[Values]":
        """``function(*shared, *point, effort=effort, **static)`` at every point, compiled.

        A point that ends as REJECTED or UNIT_ROOT is tried again with ``Effort.NAMED``, which
        either clears it or names its fault. So ``effort`` decides only the speed.

        Args:
            function: Returns a named tuple with a ``status``. Define it once, at the top of a
                module: compiled code is found again by the function and the ``static`` options.
            shared: Pytrees that are the same at every point.
            points: Pytrees with the points along their first axis.
            effort: None if the function takes no ``effort``; then nothing is tried again.
            label: Shows progress under this name.
            once: As for ``map_chunks``. False for a step of a search.
        """
        shared, points = tuple(shared), tuple(points)

        def attempt(effort: Effort | None, points: Any, advance: Any = None) -> Any:
            options = static if effort is None else {**static, "effort": effort}
            bound = _bind(function, tuple(options.items()))
            return map_chunks(bound, shared, points, once=once, on_progress=advance)

        with progress(label, _length(points)) if label else nullcontext() as advance:
            values = attempt(effort, points, advance)

        undecided = np.isin(values.status, (Status.REJECTED, Status.UNIT_ROOT))
        again = np.flatnonzero(undecided.any(axis=tuple(range(1, undecided.ndim))))
        if len(again) and effort not in (None, Effort.NAMED):
            mended = attempt(Effort.NAMED, take(points, again))
            for whole, part in zip(jax.tree.leaves(values), jax.tree.leaves(mended), strict=True):
                whole[again] = part
        return Batch(values, values.status)

    def __len__(self) -> int:
        return len(self.status)

    @property
    def ok(self) -> Bool[np.ndarray, " point"]:
        """Which points are valid."""
        return self.status == Status.OK

    def counts(self) -> Counter[Status]:
        """How many points have each status, in the order of ``Status``."""
        statuses, counts = np.unique(self.status, return_counts=True)
        return Counter(dict(zip(map(Status, statuses.tolist()), counts.tolist(), strict=True)))

    def kept(self, keep: np.ndarray | None = None) -> Values:
        """The values at the valid points, or at those that the mask ``keep`` chooses."""
        keep = self.ok if keep is None else keep
        return self.values if keep.all() else take(self.values, keep)

    def mean(self, keep: np.ndarray | None = None) -> Values:
        """The mean of each array over the ``kept`` points; NaN if there is none."""
        return self._summary(lambda array: array.mean(axis=0), keep)

    def bands(
        self, levels: Sequence[float], keep: np.ndarray | None = None, *, interpolate: bool = True
    ) -> Values:
        """Quantiles of each array over the ``kept`` points, along a new first axis; NaN if none.

        Without ``interpolate`` each is the value at some point, the least at which the empirical
        distribution reaches the level. Infinities are then safe, and NaN counts as the largest.
        """

        def quantiles(array: np.ndarray) -> np.ndarray:
            if interpolate:
                return np.quantile(array, levels, axis=0)
            # The margin keeps a whole number such as 0.05 * 100 from being rounded up.
            ranks = np.ceil(np.array(levels) * len(array) - 1e-9).astype(int)
            return np.sort(array, axis=0)[np.maximum(ranks - 1, 0)]

        return self._summary(quantiles, keep)

    def _summary(self, statistic: Callable[[np.ndarray], Any], keep: np.ndarray | None) -> Values:
        def summarise(array: np.ndarray) -> np.ndarray:
            return statistic(array if len(array) else np.full((1, *array.shape[1:]), np.nan))

        return jax.tree.map(summarise, self.kept(keep))


def take(tree: Values, index: np.ndarray | slice) -> Values:
    """These rows of every array of a pytree."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


def evenly_spaced(count: int, total: int) -> Int[np.ndarray, " count"]:
    """``count`` positions among ``total``. If they are more, each is used equally often."""
    return np.arange(count) * total // count


def require_draws(count: int) -> None:
    """Refuse what cannot be a number of draws."""
    if not isinstance(count, int | np.integer) or count < 1:
        cause = f"the number of draws must be at least 1, not {count!r}"
        raise TinbergenError(cause, "Give a whole number.")


def require_seed(seed: int) -> None:
    """Refuse what NumPy cannot take as a seed."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise TinbergenError(f"the seed is {seed!r}", "Give a whole number from 0 on.")


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _described(value: object) -> str:
    return "None" if value is None else f"a {type(value).__name__}"


@lru_cache(maxsize=128)
def _bind(
    function: Callable[..., Any], options: tuple[tuple[str, Any], ...]
) -> Callable[[Any, Any], Any]:
    """The same object for the same options, so that its compiled code is found again."""
    return lambda shared, point: function(*shared, *point, **dict(options))
