"""``update``: from a sampled run to the posterior of newer data or other priors."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, silenced, suggest, warn
from tinbergen.base.files import PathLike
from tinbergen.base.progress import note
from tinbergen.data.observations import Observations
from tinbergen.inference.carry import Earlier, TooFar, carry
from tinbergen.inference.density import Density
from tinbergen.inference.estimate import Estimation, Sampled, Search
from tinbergen.inference.newer import continuing, read_newer
from tinbergen.inference.peaks import peaks_that_matter
from tinbergen.inference.runs import store
from tinbergen.inference.runs.checkpoint import Checkpoint, digest
from tinbergen.inference.runs.store import Run
from tinbergen.inference.samplers.path import Path
from tinbergen.inference.samplers.smc import Tempering, normal_approximation
from tinbergen.inference.settings import Request
from tinbergen.models.durations import expected_durations
from tinbergen.models.model import Model
from tinbergen.models.priors import Prior, parse_prior
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import target_from_settings
from tinbergen.models.targets.dsge_var.target import lambda_name
from tinbergen.models.targets.target import Target
from tinbergen.numerics.cluster import Scheduler

_MOST_R_HAT = 1.05


def update(
    run: Run,
    data: Any = None,
    *,
    priors: Mapping[str, str | Prior] | None = None,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
    out: PathLike | None = None,
    model: Model | None = None,
) -> Run:
    """Carry a posterior to more periods, revised data or other priors, by tempering from it.

    If the posterior moves too far for that, the model is estimated afresh. Either way the new run
    keeps the old one's model, means and treatment of unusual periods.

    Args:
        run: A sampled run, of a model or a DSGE-VAR.
        data: The whole new sample. Files, or a pandas or xarray object, are read as the run's were,
            from its first period to their last. What ``load_data`` returns is taken as it is.
            By default the run's own data.
        priors: Priors that replace the run's, such as ``{"rho": "beta(0.7, 0.1)"}``.
        draws: For each chain; by default as many as the run has.
        chains: By default as many as the run has.
        seed: The same seed gives the same draws.
        scheduler: The address of a Dask scheduler, or a client, whose workers move the draws.
        out: Where to save the new run.
        model: The model that was estimated, if it was written in Python.

    Returns:
        A run. Its group ``update`` has each parameter's ``shift``, in the earlier posterior's
        standard deviations.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> newer = tb.update(run, tb.load_data(model, sample="1965Q1:2007Q4"))
        >>> bool(abs(newer["update/shift"]).max() < 0.5)  # in posterior standard deviations
        True
    """
    check_updatable(run)
    if data is not None and not isinstance(data, Observations):
        data = read_newer(run, data, model=model)
    estimation = Update.of(run, data, priors, model, draws=draws, chains=chains, seed=seed)
    return estimation.run(out, scheduler)


def check_updatable(run: Run) -> None:
    """Raise unless this is a sampled run."""
    store.check_run(run)
    if store.is_point(run):
        raise TinbergenError(
            f"a run by '{store.run_method(run)}' has no draws to update",
            "Estimate the model on the new data, or update a sampled run.",
            Place(store.run_name(run)),
        )


def can_carry(run: Run, model: Model) -> bool:
    """Whether these are draws of this model's file, whatever their data, priors and treatment."""
    own, source = store.run_source(run), model.source
    if own is None or source is None or store.is_point(run) or store.is_dsge_var(run):
        return False
    return (own.text, own.values) == (source.text, source.values)


class Update(Estimation):
    """An estimation that first tries to start from the draws of an earlier run.

    ``model`` is the run's, if that was written in Python. Unless the request says how many draws,
    as many are carried as the run has.
    """

    def __init__(
        self, run: Run, target: Target, request: Request, model: Model | None = None
    ) -> None:
        super().__init__(target, None, request)
        self._run, self._is_model_given = run, model is not None
        self._origin = store.run_target(run, model)
        self._draws = request.draws or run["posterior"].sizes["draw"]
        self._warns_of_fit = True

    @classmethod
    def of(
        cls,
        run: Run,
        data: Observations | None,
        priors: Mapping[str, str | Prior] | None,
        model: Model | None = None,
        **options: int | None,
    ) -> "Update":
        """The run's own estimation, but for these data, priors and options."""
        if data is None and not priors:
            raise TinbergenError("there is nothing to update", "Give new data or new priors.")
        own, own_model = store.run_data(run), store.run_model(run, model)
        data = own if data is None else continuing(run, own_model, data)
        if data.durations is not None:  # The new periods have none yet.
            data = replace(data, durations=expected_durations(own_model, data).astype(float))
        given = {name: value for name, value in options.items() if value is not None}
        request = _request_of(run)._replace(**given)  # type: ignore[arg-type]
        update = cls(run, _new_target(run, own_model, data, priors or {}), request, model)
        _warn_of_lost_periods(own, data)
        return update

    @cached_property
    def _identity(self) -> dict[str, Any]:
        means = self._run["summary"].to_dataset()["mean"].values.tolist()
        return super()._identity | {"the run that is updated": digest(means)}

    def _compile_chains(self, compiler: Executor, scheduler: Scheduler) -> None:
        """They are seldom needed."""

    def _draw(self, search: Search, checkpoint: Checkpoint, scheduler: Scheduler) -> Sampled:
        try:
            sampled, refusal = self._carry(search, checkpoint, scheduler), ""
        except TooFar as too_far:
            note(f"Estimating afresh, because {too_far}")
            sampled, refusal = super()._draw(search, checkpoint, scheduler), str(too_far)
        moved = self._shifts(self.density.coordinates.constrain(sampled.draws.positions))
        moved.attrs = {"refusal": refusal, "previous_sample": ":".join(store.run_dates(self._run))}
        return sampled._replace(further={**sampled.further, "update": moved})

    def _carry(self, search: Search, checkpoint: Checkpoint, scheduler: Scheduler) -> Sampled:
        earlier = self._earlier()
        tempering = Tempering(
            Path(self.target),
            start=normal_approximation(self.density.coordinates.unconstrain(earlier.parameters)),
            peaks=[peak.geometry for peak in peaks_that_matter(search.survey.peaks)],
            settings=replace(self.settings, draws=self._draws),
            checkpoint=checkpoint,
            scheduler=scheduler,
            purpose="update",
            # Otherwise every quarter's update would push each draw the same way.
            salt=int(self._identity["the run that is updated"][:8], 16),
        )
        sampled = Sampled.of(carry(earlier, tempering, search.survey), tempering, search.survey)
        error = np.hypot(sampled.evidence["smc_se"], store.run_evidence_se(self._run))
        return sampled._replace(evidence={**sampled.evidence, "smc_se": float(error)})

    def _earlier(self) -> Earlier:
        run, names = self._run, self.density.names
        if changed := sorted(set(names) ^ set(store.run_parameters(run))):
            raise TooFar(f"only one of the two posteriors has {', '.join(changed)}")
        if not (run["summary/r_hat"] < _MOST_R_HAT).all() or np.isnan(store.run_evidence(run)):
            raise TooFar("the earlier run's chains had not converged")
        if list(self._origin.priors) != names or not self._is_origin_the_runs():
            raise TooFar("the model given, or its priors, are not those of the earlier run")
        draws = store.run_draws(run)
        parameters = np.column_stack([draws[name] for name in names])
        scores = store.run_draws(run, group="log_likelihood")["observables"].sum(axis=1)
        lp = store.run_draws(run, group="sample_stats").get("lp", np.full(len(scores), np.nan))
        return Earlier(self._origin, parameters, scores, lp, store.run_evidence(run))

    def _is_origin_the_runs(self) -> bool:
        """A model that the user gives may have changed, which its density at the mode shows."""
        if not self._is_model_given:
            return True
        optimum = self._run["optimum"].to_dataset()
        value = Density(self._origin)(optimum["estimate"].to_numpy()).value
        return bool(abs(value - optimum["log_density"]) < 1e-6)

    def _shifts(self, parameters: np.ndarray) -> xr.Dataset:
        """The ``update`` group. A parameter that is new has nothing to be compared with."""
        before = self._run["summary"].to_dataset().reindex(parameter=self.density.names)
        mean = xr.DataArray(parameters.mean(axis=(0, 1)), dims="parameter")
        return xr.Dataset(
            {
                "previous_mean": before["mean"],
                "mean": mean,
                "shift": (mean - before["mean"]) / before["sd"],
                "sd_ratio": parameters.std(axis=(0, 1), ddof=1) / before["sd"],
            }
        )


def _request_of(run: Run) -> Request:
    """What estimated the run, and would estimate its successor afresh."""
    stored = store.run_settings(run)
    asked = {name: stored[name] for name in Request._fields if name in stored}
    if stored["most_draws"] > stored["draws"]:  # the default, under which chains may go on
        asked["first_draws"] = asked.pop("draws")
    if "kernel" in stored:  # a run cannot keep its user's kernel
        asked["method"] = "nuts"
    return Request(**asked)


def _warn_of_lost_periods(own: Observations, data: Observations) -> None:
    if lost := len(set(own.scored_labels) - set(data.scored_labels)):
        warn(
            f"the new sample lacks {lost} of the run's {own.frequency.periods}, so the new "
            "posterior forgets them. To keep them, give the whole sample and not only what is new."
        )


def _new_target(
    run: Run, own: Model, data: Observations, priors: Mapping[str, str | Prior]
) -> Target:
    """The run's kind of target, on these data and with these priors."""
    texts, settings = (
        {name: str(prior) for name, prior in priors.items()},
        store.run_target_settings(run),
    )
    if store.is_dsge_var(run) and lambda_name(own) in texts:
        settings |= {"lambda": None, "lambda_prior": texts.pop(lambda_name(own))}
    if texts:
        own = _with_priors(run, own, texts)
    if not store.is_dsge_var(run):
        return target_of(own, data)
    with silenced():  # they came with the first estimation
        return target_from_settings(own, data, settings)


def _with_priors(run: Run, model: Model, texts: Mapping[str, str]) -> Model:
    if model.source is not None:
        source = replace(model.source, priors=immutabledict({**model.source.priors, **texts}))
        return store.run_model(store.with_model(run, replace(model, source=source)))
    for name in texts.keys() - model.priors.keys():
        raise TinbergenError(f"the run did not estimate '{name}'", suggest(name, model.priors))
    parsed = {name: parse_prior(text) for name, text in texts.items()}
    return replace(model, priors=immutabledict({**model.priors, **parsed}))
