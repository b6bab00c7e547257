"""``estimate``: from a model and data to a run, by any method."""

import json
import math
import pkgutil
from collections.abc import Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tinbergen.base.errors import Lacking, TinbergenError, require_memory, silenced, warn
from tinbergen.base.files import PathLike, check_writable
from tinbergen.base.progress import note
from tinbergen.data.observations import Observations
from tinbergen.inference.density import Density, Geometry
from tinbergen.inference.evidence import estimate_evidence, evidence_over_peaks
from tinbergen.inference.methods import METHODS, Method
from tinbergen.inference.mode import Maximum, find_optimum
from tinbergen.inference.peaks import Survey, peaks_that_matter
from tinbergen.inference.runs import groups
from tinbergen.inference.runs.checkpoint import Checkpoint, digest, identify
from tinbergen.inference.runs.netcdf import prepare_writing
from tinbergen.inference.runs.store import RUN_FILE, Run, load_run, new_run, run_warnings, save_run
from tinbergen.inference.samplers.chains import LONGEST_SEGMENT, Sampler, compile_chains
from tinbergen.inference.samplers.diagnostics import sampling_problems, summarise
from tinbergen.inference.samplers.foreign import UserKernel, check_kernel, kernel_name, sample_with
from tinbergen.inference.samplers.path import Path
from tinbergen.inference.samplers.sampling import KeptDraws, sample, scatter
from tinbergen.inference.samplers.smc import Cloud, Tempering, normal_approximation
from tinbergen.inference.settings import Request, Settings
from tinbergen.models.durations import Durations
from tinbergen.models.model import Model
from tinbergen.models.priors import DYNARE_TAIL
from tinbergen.models.targets import target_of, with_options
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.models.targets.fit_warning import warn_if_far
from tinbergen.models.targets.target import Target
from tinbergen.models.treatment import Bound, Exclusion, Options, Pandemic, untreated_years
from tinbergen.numerics.cluster import Scheduler, connect

_RIVAL_DROP = 5  # in log points: a second peak that is lower by more is not worth a warning


def estimate(
    model: Model | DsgeVar,
    data: Observations | None = None,
    *,
    method: str = "nuts",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    starts: int | None = None,
    target_accept: float | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
    out: PathLike | None = None,
    lower_bound: Bound = None,
    durations: Durations | None = None,
    pandemic: Pandemic = False,
    exclude: Exclusion = None,
    kernel: UserKernel | None = None,
) -> Run:
    """Estimate the parameters that have priors.

    Args:
        model: A ``Model`` or a ``DsgeVar``.
        data: From ``load_data``.
        method: "nuts", "smc", "metropolis" or, for a DSGE-VAR, "gibbs" sample the posterior; "nuts"
            leaves one with several peaks to "smc". "mode" finds its highest peak, and "ml" that of
            the likelihood within the priors' supports.
        draws: Kept from each chain. By default 1,000, and then more, up to 4,000, until every
            R-hat is under 1.01 and every bulk ESS over 400.
        warmup: Draws of each chain that tune the sampler and are discarded; by default 240.
        chains: By default 4, or 64 shorter ones on a GPU.
        starts: Searches for the peak; by default 8, or 4 before sampling.
        target_accept: The mean acceptance rate to which NUTS is tuned; by default 0.9.
        seed: The same seed gives the same draws, on any number of CPU devices or workers.
        scheduler: The address of a Dask scheduler, or a client, whose workers run the chains.
        out: Where to save the run. Until then its checkpoint is kept beside that path.
        lower_bound: The level of the instrument at its bound, in its own units: a number, or an
            expression in the parameters. By default the declared one; False ignores that.
        durations: How many periods the rate was expected to stay there, the current one included,
            by date or for each row. By default the data's, from ``load_data``, or else what was
            left of each spell, up to a year and a half.
        pandemic: Scale the shocks from 2020 on. True estimates the three scales and their decay,
            and four numbers fix them.
        exclude: Periods whose observations are left out, such as "2020Q2:2020Q4".
        kernel: A NumPyro kernel to sample with, in place of ``method``: its class, which is given
            a ``potential_fn``, or an instance on ``numpyro_model``. Warm-up is then 1,000 draws.

    Returns:
        A DataTree in ArviZ's layout. Warnings about the result stay in ``attrs["warnings"]``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> round(float(run["posterior/rho_u"].mean()), 1)
        0.9
    """
    if kernel is not None:
        if method not in ("nuts", "numpyro") or scheduler is not None:
            raise TinbergenError("a kernel takes no method and no scheduler", "Leave them out.")
        method = "numpyro"
    request = Request(method, draws, warmup, chains, starts, target_accept, seed)
    options = Options(lower_bound, durations, pandemic, exclude)
    return Estimation(*with_options(model, data, options), request, kernel).run(out, scheduler)


class Search(NamedTuple):
    """What is known of a posterior before it is sampled."""

    prior: groups.PriorDraws
    optimum: Maximum
    survey: Survey

    @property
    def geometries(self) -> list[Geometry]:
        """Of the peaks that matter, the heaviest first."""
        return [peak.geometry for peak in peaks_that_matter(self.survey.peaks)]


class Sampled(NamedTuple):
    """The draws, the estimates of the evidence that came with them, and any further groups."""

    draws: KeptDraws
    evidence: Mapping[str, float]
    further: groups.Groups
    thin: int = 1

    @classmethod
    def of(cls, cloud: Cloud, tempering: Tempering, survey: Survey) -> "Sampled":
        """Particles that have reached the posterior."""
        draws, (estimate, error) = cloud.draws(tempering.settings), cloud.evidence()
        further = {"tempering": cloud.to_dataset(), "peaks": survey.weigh(draws)}
        return cls(draws, {"smc": estimate, "smc_se": error}, further)


class Estimation:
    """A request that can be carried out: making one checks it, and compiles nothing."""

    def __init__(
        self,
        model: Model | DsgeVar | Target,
        data: Observations | None,
        request: Request,
        kernel: UserKernel | None = None,
    ) -> None:
        self.settings = request.settings()
        self.method = METHODS[self.settings.method]
        self._kernel = check_kernel(kernel) if self.method.is_foreign else None
        self.target = target_of(model, data)
        _check_target(self.target, self.method)
        _check_size(self.target, self.settings)
        self.density = Density(self.target, with_prior=self.method.uses_prior)
        self._warns_of_fit = not isinstance(model, Target)  # else that is for the target's maker

    @cached_property
    def _identity(self) -> dict[str, Any]:
        return identify(self.density, self.settings) | self._about_kernel

    @property
    def _about_kernel(self) -> dict[str, str]:
        return {} if self._kernel is None else {"kernel": kernel_name(self._kernel)}

    def run(
        self,
        out: PathLike | None = None,
        scheduler: Scheduler = None,
        attrs: Mapping[str, str] | None = None,
    ) -> Run:
        """Estimate, and save the run at ``out``. ``attrs`` are further attributes for its root."""
        target, settings = self.target, self.settings
        if out is not None:
            source = target.model.source
            check_writable(out, RUN_FILE, inputs=source.files if source else ())
        with ExitStack() as stack:
            if not self.method.is_point:
                # The checkpoint must outlive the saving of the run, which can fail too.
                checkpoint = stack.enter_context(Checkpoint(self._identity, out))
                client = stack.enter_context(connect(scheduler))
            fingerprint = digest(self._identity)
            # NumPy's matrices are small here, and its idle threads would spin on the chains' cores.
            stack.enter_context(threadpool_limits(1, user_api="blas"))

            # Python's work, such as tracing and importing, goes on while XLA compiles.
            compiler = ThreadPoolExecutor(max_workers=2)
            stack.callback(compiler.shutdown, wait=False, cancel_futures=True)
            compiler.submit(self.density.lower().compile)
            if self._warns_of_fit:
                warn_if_far(target.model.at(target.model.start), target.data)

            if self.method.is_point:
                found, problems = self._optimise(compiler)
            else:
                found, problems = self._sample(compiler, checkpoint, client, out is not None)
            if self._warns_of_fit and (untreated := untreated_years(target.model, target.data)):
                problems.append(untreated)
            method = "smc" if "tempering" in found else settings.method
            stored = {**settings.as_json(), **self._about_kernel}
            run = new_run(target, found, method=method, settings=stored)
            run.attrs.update(attrs or {}, warnings=json.dumps(problems), fingerprint=fingerprint)
            if out is not None:
                save_run(run, out)
        for problem in problems:
            warn(problem)
        return run

    def compile(self) -> None:
        """Compile the large programs ahead of ``run``, which then finds them ready."""
        target, settings = self.target, self.settings
        self.density.lower().compile()
        if self.method.sampler is not None:
            compile_chains(self._sampler, target, settings.chains)
        if not (self.method.is_point or self.method.draws_var):
            groups.compile_unknowns(target, settings.chains * settings.draws)

    def saved_at(self, path: PathLike) -> Run | None:
        """The run saved there, if this estimation would only make it again."""
        try:
            saved = load_run(path)
        except TinbergenError:
            return None
        return saved if saved.attrs.get("fingerprint") == digest(self._identity) else None

    def run_once(
        self, out: PathLike, scheduler: Scheduler = None, attrs: Mapping[str, str] | None = None
    ) -> Run:
        """As ``run``, unless the same run is saved at ``out`` already."""
        saved = self.saved_at(out)
        if saved is None:
            return self.run(out, scheduler, attrs)
        note(f"Using {out}, which was estimated from the same model, data and settings")
        for problem in run_warnings(saved):
            warn(problem)
        return saved

    def peak(self) -> Run:
        """For a point method, a part of the run: the estimate and its evidence, with no scores."""
        prior, optimum = self._search()
        found = {
            "optimum": groups.optimum_group(self.target, optimum),
            "evidence": groups.evidence_group(optimum, prior, {}),
        }
        run = new_run(self.target, found, method=self.method.name, settings=self.settings.as_json())
        run.attrs["warnings"] = json.dumps(self._problems_of_point(optimum))
        return run

    def starting_points(self, count: int) -> tuple[Geometry, np.ndarray]:
        """The geometry of the heaviest peak, and in its ``z`` valid points around all peaks."""
        search = self._survey()
        for problem in self._several_peaks(search, {}):
            warn(problem)
        peaks = search.geometries
        points = scatter(self.density, peaks, self.settings, count)
        return peaks[0], peaks[0].whiten(np.array([point.position for point in points]))

    def _optimise(self, compiler: Executor) -> tuple[groups.Groups, list[str]]:
        """The groups of a single estimate, and what to warn of."""
        scores = compiler.submit(groups.compile_scores, self.target)
        prior, optimum = self._search()
        scores.result()
        found = groups.point_groups(self.target, optimum)
        if self.method.uses_prior:
            found |= groups.prior_groups(self.target, prior)
            found["evidence"] = groups.evidence_group(optimum, prior, {})
        return found, self._problems_of_point(optimum)

    def _problems_of_point(self, optimum: Maximum) -> list[str]:
        lacking = "standard errors"
        if np.isfinite(optimum.covariance).any():
            lacking += " at a bound (the others' hold that fixed)"
        if self.method.uses_prior:
            lacking += " and no Laplace evidence"
        problems = self._rival_peaks(optimum)
        if optimum.problems:
            causes = "; ".join(optimum.problems)
            problems.append(f"there is no regular maximum, so there are no {lacking}: {causes}.")
        return problems + self._far_in_a_tail(optimum)

    def _sample(
        self, compiler: Executor, checkpoint: Checkpoint, scheduler: Scheduler, will_save: bool
    ) -> tuple[groups.Groups, list[str]]:
        """The groups of a posterior, and what to warn of."""
        target, density, settings = self.target, self.density, self.settings
        chains = self._compile_chains(compiler, scheduler)
        search = self._survey()

        # The chains take longest to compile, so what is needed after them is prepared meanwhile.
        total = settings.chains * settings.draws
        pointwise = compiler.submit(groups.compile_pointwise, target, total)
        if chains is not None:
            if will_save:
                prepare_writing()
            chains.result()
        draws, tempered, further, thin = self._draw(search, checkpoint, scheduler)
        parameters = density.coordinates.constrain(draws.positions)
        has_peaks = "peaks" in further and further["peaks"].sizes["peak"] > 1
        estimator = evidence_over_peaks if has_peaks else estimate_evidence
        bridged = estimator(density, draws, settings.generator("evidence"))
        evidence = {**bridged._asdict(), **tempered}
        pointwise.result()
        found = {
            **groups.sampled_groups(target, parameters, draws.records, settings),
            **groups.prior_groups(target, search.prior),
            "summary": summarise(parameters, density.names),
            "optimum": groups.optimum_group(target, search.optimum),
            "evidence": groups.evidence_group(search.optimum, search.prior, evidence),
            **further,
        }
        found["sample_stats"].attrs["thin"] = thin

        problems = self._several_peaks(search, further)
        if search.optimum.problems:
            causes = "; ".join(search.optimum.problems)
            problems.append(f"the posterior mode is not regular, but sampling went on: {causes}.")
        problems += self._far_in_a_tail(search.optimum) + _problems_of_evidence(evidence)
        return found, problems + sampling_problems(found["summary"], draws.records)

    @cached_property
    def _sampler(self) -> Sampler:
        return pkgutil.resolve_name(str(self.method.sampler))(self.settings)

    def _compile_chains(self, compiler: Executor, scheduler: Scheduler) -> Future[None] | None:
        if self.method.sampler is None or scheduler is not None:  # workers compile their own chains
            return None
        return compiler.submit(compile_chains, self._sampler, self.target, self.settings.chains)

    def _draw(self, search: Search, checkpoint: Checkpoint, scheduler: Scheduler) -> Sampled:
        """By chains, unless the method or the number of peaks calls for tempering."""
        density, settings = self.density, self.settings
        peaks = search.geometries
        if self._kernel is not None:
            return Sampled(sample_with(self._kernel, density, peaks, settings), {}, {})
        if not self.method.tempers:
            if len(peaks) == 1 or not self.method.hands_over:
                draws = sample(density, self._sampler, peaks, settings, checkpoint, scheduler)
                return Sampled(draws, {}, {}, self._sampler.thin(len(density.names)))
            note(f"The search found {len(peaks)} peaks, so sequential Monte Carlo will weigh them")

        prior = normal_approximation(density.coordinates.unconstrain(search.prior.parameters))
        tempering = Tempering(Path(self.target), prior, peaks, settings, checkpoint, scheduler)
        return Sampled.of(tempering.settle(tempering.climb()), tempering, search.survey)

    def _survey(self) -> Search:
        """Search for the mode, and then more widely for other peaks, which may be higher."""
        density, (prior, optimum) = self.density, self._search()
        survey = Survey(density, prior, optimum.parameters)
        survey.scout(optimum.rivals, self.settings.starts, will_temper=self.method.tempers)
        others = [density.coordinates.constrain(peak.geometry.centre) for peak in survey.peaks[1:]]
        near = [top for top in map(density, others) if top.value > optimum.value - _RIVAL_DROP]
        if near:
            with silenced():  # the first search has given them
                guesses, rng = (
                    [density(optimum.parameters), *near],
                    self.settings.generator("starts"),
                )
                again = find_optimum(density, guesses, 1 + len(guesses), rng)
            optimum = again if again.value > optimum.value + 1e-6 else optimum
        return Search(prior, optimum, survey)

    def _several_peaks(self, search: Search, further: groups.Groups) -> list[str]:
        """A warning, if the posterior has more than one peak."""
        if "peaks" in further:
            shares = further["peaks"]["share"].to_numpy()
            if len(shares) == 1:
                return []
            listed = ", ".join(f"{share:.1%}" for share in shares)
            return [
                f"the posterior has {len(shares)} separate peaks, which sequential Monte Carlo has "
                f"weighed: they hold {listed}. The draws stand, but a mean may lie between peaks."
            ]
        if (count := len(peaks_that_matter(search.survey.peaks))) == 1:
            return []
        return [
            f"the posterior has {count} separate peaks. The chains started at different ones, and "
            "cannot weigh them unless R-hat shows that they cross. Use the method 'smc'."
        ]

    def _search(self) -> tuple[groups.PriorDraws, Maximum]:
        prior = groups.draw_from_prior(self.density, self.settings)
        starts, rng = self.settings.starts, self.settings.generator("starts")
        return prior, find_optimum(self.density, prior.points, starts, rng)

    def _far_in_a_tail(self, optimum: Maximum) -> list[str]:
        """A warning, if the mode lies where Dynare by default does not look."""
        if optimum.problems or not self.method.uses_prior:
            return []
        mode, far = dict(zip(self.density.names, optimum.parameters, strict=True)), []
        for name, prior in self.target.model.priors.items():
            lower, upper = prior.central_interval(DYNARE_TAIL)
            if name in mode and not lower <= mode[name] <= upper:
                far.append(f"{name} = {mode[name]:.4g}")
        if not far:
            return []
        return [
            f"the data pull the mode far into a tail of its prior ({', '.join(far)}), beyond where "
            "Dynare's default prior_trunc would stop it. Check the prior and the data's units."
        ]

    def _rival_peaks(self, optimum: Maximum) -> list[str]:
        """A warning, if another peak is high enough to matter."""
        if not optimum.rivals:
            return []
        rival = optimum.rivals[0]
        drop = optimum.value - rival.value
        if drop > _RIVAL_DROP:
            return []
        errors = np.sqrt(np.diag(optimum.covariance))
        index = np.argmax(np.abs(rival.position - optimum.parameters) / errors)
        there, here = rival.position[index], optimum.parameters[index]
        local = "Standard errors" + " and the Laplace evidence" * self.method.uses_prior
        return [
            f"there is a second peak only {drop:.2f} log points lower, where "
            f"{self.density.names[index]} is {there:.4g} and not {here:.4g}. "
            f"{local} describe only the highest."
        ]


def _problems_of_evidence(evidence: Mapping[str, float]) -> list[str]:
    if "smc" not in evidence:
        is_missing = np.isnan(evidence["bridge"])
        return ["there are too few distinct draws to estimate the log evidence."] * int(is_missing)
    if not groups.estimates_disagree(evidence):
        return []
    return [
        f"the log evidence is {evidence['smc']:.2f} by tempering and {evidence['bridge']:.2f} by "
        "bridge sampling, further apart than their errors explain. The particles may have reached "
        "a peak late, or lost one. Ask for more draws."
    ]


def run_bytes(target: Target, settings: Settings) -> int:
    """About how much memory the finished run takes, if its chains go on as long as they may."""
    overhead = 200_000 + 8 * len(target.priors) * settings.prior_draws
    if METHODS[settings.method].is_point:
        return overhead
    per_draw = _recorded_bytes(target) + 8 * len(target.data.values)
    return overhead + settings.chains * settings.most_draws * per_draw


def _recorded_bytes(target: Target) -> int:
    """The size of a draw's parameters, further unknowns and statistics."""
    dims, coords = target.axes
    numbers = len(target.priors) + 8
    for axes in dims.values():
        numbers += math.prod(len(coords[axis]) for axis in axes)
    return 8 * numbers


def _check_size(target: Target, settings: Settings) -> None:
    per_start = 1000 + 32 * len(target.priors)  # where it began and ended, as Python objects
    require_memory(settings.starts * per_start, f"{settings.starts:,} starts", "Ask for fewer.")
    if METHODS[settings.method].is_point:
        return
    # Arrays are held up to three times over: in pieces, joined, and as the bytes of a file.
    passing = settings.chains * (settings.warmup + LONGEST_SEGMENT) * _recorded_bytes(target)
    require_memory(
        3 * (passing + run_bytes(target, settings)),
        f"{settings.chains:,} chains of {settings.warmup:,} warm-up draws and up to "
        f"{settings.most_draws:,} kept ones",
        "Ask for fewer chains, fewer draws or a shorter warm-up.",
    )


def _check_target(target: Target, method: Method) -> None:
    if not target.priors:
        raise Lacking.of(
            target.model,
            "estimated_params",
            "it has no parameter to estimate",
            "Add an estimated_params block, or give priors with --prior or `priors=`.",
        )
    flat = [name for name, prior in target.priors.items() if not prior.is_proper]
    if flat and method.uses_prior:
        raise TinbergenError(
            f"the method '{method.name}' needs a prior for {', '.join(flat)}",
            "Give each a prior, or use the method 'ml'.",
        )
    if method.draws_var and target.settings["kind"] != "dsge-var":
        cause = f"the method '{method.name}' is for a DSGE-VAR"
        raise TinbergenError(cause, "Use 'nuts' or 'metropolis'.")
    if method.draws_var and target.settings["lambda"] == "inf":
        raise TinbergenError(
            f"with an infinite lambda the VAR is the model's own, so '{method.name}' has nothing "
            "to draw",
            "Use 'nuts'.",
        )
    reserved = {"chain", "draw", *target.axes.dims, *target.axes.coords}
    if taken := sorted(reserved.intersection(target.priors)):
        raise TinbergenError(
            f"a run uses the name '{taken[0]}' for something else", "Rename that parameter."
        )
