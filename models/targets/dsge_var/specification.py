"""``DsgeVar``: what a user asks for, before there are data."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from tinbergen.base.errors import Lacking, Place, TinbergenError, printable, warn
from tinbergen.data.observations import Observations
from tinbergen.models.declarations import for_estimation
from tinbergen.models.model import Model
from tinbergen.models.priors import Prior, parse_prior
from tinbergen.models.solved import has_unit_root
from tinbergen.models.targets.dsge_var.missing import Missing
from tinbergen.models.targets.dsge_var.population import Projection
from tinbergen.models.targets.dsge_var.restriction import Observer
from tinbergen.models.targets.dsge_var.target import DYNARE_LAMBDA, DsgeVarTarget
from tinbergen.models.targets.dsge_var.var import Layout
from tinbergen.models.targets.dsge_var.weight import UniformShare, check_lambda, smallest_lambda
from tinbergen.models.targets.state_space import check_observable, require_constant_law

_USUAL_LAGS = 4
_MOST_LAGS = 40


class DsgeVar:
    """A VAR in a model's observables whose prior is worth lambda T observations from the model.

    The smaller the lambda that the data prefer, the more misspecified the model is. Pass it to
    ``load_data``, ``estimate`` or ``log_likelihood`` in place of a model. Values that are missing
    from the data are estimated with the parameters.

    Args:
        lags: The lags of the VAR. By default the model file's ``dsge_varlag``, or else 4.
        lambda_: A number fixes lambda, and ``inf`` gives the VAR that approximates the model.
            By default lambda is estimated with the model's parameters.
        lambda_prior: Its prior, such as ``"uniform(0, 2)"``, cut at the smallest proper lambda.
            By default the file's prior for ``dsge_prior_weight``, or else the one under which
            ``lambda / (1 + lambda)`` is uniform.
        restricted: Whether the policy rule is imposed on the VAR, as in Del Negro and Schorfheide
            (2005). By default it is wherever it can be written exactly in the observables.

    Attributes:
        restricted: Whether the rule is imposed.
        why_unrestricted: If it is not, the reason in words.
    """

    def __init__(
        self,
        model: Model,
        *,
        lags: int | None = None,
        lambda_: float | None = None,
        lambda_prior: str | None = None,
        restricted: bool | None = None,
    ) -> None:
        if not isinstance(model, Model):
            cause = f"a DSGE-VAR needs a model, not a {type(model).__name__}"
            raise TinbergenError(cause, "Pass what load_model returns.")
        model, place = for_estimation(model), Place(model.name)
        if model.restrictions.lines:
            warn("as in Dynare, a DSGE-VAR ignores irf_calibration and moment_calibration", place)
        if not model.observables:
            raise Lacking.of(model, "varobs", "there are no observables", "List them under varobs.")
        model.require_closed()
        if lambda_ is not None and (not isinstance(lambda_, Real) or math.isnan(lambda_)):
            raise TinbergenError(f"lambda is {lambda_!r}", "Give a positive number, or inf.")
        if lambda_ is not None and lambda_prior is not None:
            raise TinbergenError("lambda has both a value and a prior", "Give one of them.")
        self.model = model
        self.lags = _whole_lags(model.parameters.get("dsge_varlag") if lags is None else lags)
        self.lambda_ = None if lambda_ is None else float(lambda_)
        self._prior = parse_prior(lambda_prior) if lambda_prior else model.priors.get(DYNARE_LAMBDA)

        rule, self.why_unrestricted = None, "the unrestricted DSGE-VAR was asked for"
        if restricted is not False:
            try:
                rule, self.why_unrestricted = Observer(model, self.lags).rule(), ""
            except TinbergenError as error:
                if restricted:
                    cause = f"the rule cannot be imposed on the VAR: {error.cause}"
                    raise TinbergenError(cause, error.fix, place) from None
                self.why_unrestricted = error.cause
        self.restricted = rule is not None
        self._projection = Projection(
            Layout(len(model.observables), self.lags, rule.instrument if rule else None),
            rule,
            has_unit_root(model.at(model.start)),
        )

    def target(self, data: Observations) -> DsgeVarTarget:
        """The density of these data, whose presample supplies the first lags."""
        data = check_observable(self.model, data)
        require_constant_law(self.model, data)
        _check_presample(data, self.lags)
        layout, quarters = self._projection.layout, len(data.values) - data.presample
        if self.lambda_ is None:
            prior, value = self._estimated(smallest_lambda(layout, quarters))
        else:
            prior, value = None, self.lambda_
            check_lambda(value, layout, quarters, Place(self.model.name))
        gaps = Missing.of(data, self.lags, self.model.treatment.excluded)
        return DsgeVarTarget(self.model, data, np.float64(value), self._projection, prior, gaps)

    def _estimated(self, bound: float) -> tuple[Prior, float]:
        """Lambda's prior above the bound, and its starting value."""
        prior = self._prior or UniformShare.above(bound)
        if prior.support[1] <= bound:
            raise TinbergenError(
                f"the prior {prior} allows no lambda above {bound:.4g}, the bound for a proper VAR",
                "Allow larger values, or use fewer lags.",
                Place(self.model.name),
            )
        prior = prior.bounded(bound, math.inf)
        lower, upper = prior.support
        starts = (self.model.start.get(DYNARE_LAMBDA, math.nan), 1 + 2 * lower, (lower + upper) / 2)
        return prior, next(start for start in starts if lower < start < upper)

    def __repr__(self) -> str:
        weight = "estimated" if self.lambda_ is None else f"= {self.lambda_:g}"
        form = "rule imposed" if self.restricted else f"unrestricted: {self.why_unrestricted}"
        return printable(f"DsgeVar({self.model.name}; {self.lags} lags; lambda {weight}; {form})")


def projection_of(relaxed: DsgeVar) -> Projection:
    """How the model is projected on the VAR, for work that needs no data."""
    return relaxed._projection


def target_from_settings(
    model: Model, data: Observations, settings: Mapping[str, Any]
) -> DsgeVarTarget:
    """The target whose ``settings`` a run stores."""
    fixed = settings["lambda"]
    return DsgeVar(
        model,
        lags=settings["lags"],
        lambda_=None if fixed is None else float(fixed),
        lambda_prior=settings["lambda_prior"],
        restricted=settings["restricted"],
    ).target(data)


def _whole_lags(lags: Any) -> int:
    if lags is None:
        return _USUAL_LAGS
    if lags not in range(1, _MOST_LAGS + 1):
        fix = f"Give a whole number from 1 to {_MOST_LAGS}."
        raise TinbergenError(f"the VAR cannot have {lags!r} lags", fix)
    return int(lags)


def _check_presample(data: Observations, lags: int) -> None:
    if data.presample < lags:
        raise TinbergenError(
            f"the VAR takes its first {lags} lags from the presample, which has only "
            f"{data.presample} {data.frequency.periods}",
            f"Load the data with a presample of {lags}; load_data(DsgeVar(model)) does so.",
        )
