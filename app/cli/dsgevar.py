"""``tinbergen dsgevar``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from tinbergen.cli import options
from tinbergen.cli.estimate import say_where_saved
from tinbergen.cli.options import read_number
from tinbergen.cli.output import print_json, show
from tinbergen.inference.methods import EvidenceMethod

if TYPE_CHECKING:
    from tinbergen.models.model import Model

_LAMBDA = Parameter(
    name="--lambda",
    allow_leading_hyphen=True,
    help="The weight on the model: one value, or a list such as 0.5,1,inf, which is compared with "
    "the model itself. By default it is estimated, unless the file has dsge_var=X.",
)


def dsgevar(
    model: options.ModelName,
    /,
    *,
    lambda_: Annotated[str | None, _LAMBDA] = None,
    lambda_prior: str | None = None,
    lags: int | None = None,
    unrestricted: bool = False,
    exclude: tuple[str, ...] = (),
    method: EvidenceMethod = "nuts",
    seed: options.Seed = 0,
    out: Path | None = None,
    device: options.Device = None,
    scheduler: options.SchedulerAddress = None,
    sampling: options.SamplingOptions = options.DEFAULT_SAMPLING,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Measure how misspecified a model is, with a VAR whose prior is the model.

    Args:
        lambda_prior: The prior of an estimated lambda, such as 'uniform(0, 2)'.
        lags: The lags of the VAR. By default the file's dsge_varlag, or else 4.
        unrestricted: Do not impose the policy rule on the VAR, as in Dynare.
        exclude: Periods to treat as missing, as 2020Q2:2020Q4. Repeatable.
        method: NUTS on the closed form, the paper's Gibbs sampler, a random walk, or the mode.
        out: Save the run, at the best lambda of a list, to this netCDF file.
    """
    options.use_device(device)
    loaded = changes.load(model)

    from tinbergen.cli import as_json
    from tinbergen.inference.estimate import Estimation
    from tinbergen.inference.lambda_grid import sweep
    from tinbergen.inference.runs.store import RUN_FILE, save_run
    from tinbergen.models.targets import with_options
    from tinbergen.models.targets.dsge_var import DsgeVar
    from tinbergen.models.treatment import Options
    from tinbergen.saving import check_output
    from tinbergen.views.lambdas import dsge_var_view

    lambdas = {} if lambda_prior and lambda_ is None else _fixed_lambdas(lambda_, loaded)
    relaxed = DsgeVar(
        loaded,
        lags=lags,
        lambda_=max(lambdas, default=None),
        lambda_prior=lambda_prior,
        restricted=False if unrestricted else None,
    )
    data, request = source.load(relaxed), sampling.request(method, seed)
    subject, _ = with_options(relaxed, data, Options(exclude=exclude or None))
    check_output(out, RUN_FILE, loaded, *source.data)

    if len(lambdas) > 1:
        grid, runs = sweep(subject, data, lambdas, True, request, scheduler)
        run = runs[grid.attrs["best_lambda"]]
        if out is not None:
            save_run(run, out)
    else:
        grid, run = None, Estimation(subject, data, request).run(out, scheduler)

    if json:
        result = as_json.dsge_var(run, grid, lambdas)
        form = {"restricted": relaxed.restricted, "why_unrestricted": relaxed.why_unrestricted}
        result |= {**form, "lags": relaxed.lags, "run": out and str(out)}
        print_json(result, dsge_var_view(relaxed, run, grid))
    else:
        show(dsge_var_view(relaxed, run, grid))
        say_where_saved(out)


def _fixed_lambdas(text: str | None, model: Model) -> dict[float, str]:
    """Each value with its text as typed; none if lambda is to be estimated."""
    from tinbergen.models.targets.dsge_var.target import DYNARE_LAMBDA

    if text is not None:
        return {read_number(part, "--lambda"): part.strip() for part in text.split(",")}
    value = model.parameters.get(DYNARE_LAMBDA, 0.0)
    is_fixed_in_file = value > 0 and DYNARE_LAMBDA not in model.priors
    return {value: f"{value:g}"} if is_fixed_in_file else {}
