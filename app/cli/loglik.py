"""``tinbergen loglik``."""

from typing import Annotated

from cyclopts import Parameter

from tinbergen.base.errors import TinbergenError
from tinbergen.cli import options
from tinbergen.cli.output import print_json, show


def loglik(
    model: options.ModelName,
    /,
    *,
    lambda_: Annotated[float | None, Parameter(name="--lambda")] = None,
    lags: int | None = None,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    treatment: options.TreatmentOptions = options.UNTREATED,
    json: options.Json = False,
) -> None:
    """Evaluate the log-likelihood and the log prior at the starting values.

    Args:
        lambda_: Evaluate the DSGE-VAR with this weight on the model; inf is allowed.
        lags: The lags of the DSGE-VAR. By default the file's dsge_varlag, or else 4.
    """
    from tinbergen.models.targets import densities_at_start, treated_target
    from tinbergen.models.targets.dsge_var import DsgeVar
    from tinbergen.views.solution import density_view
    from tinbergen.views.treatment import treatment_view

    if lags is not None and lambda_ is None:
        raise TinbergenError("--lags belongs to the DSGE-VAR", "Add --lambda, or leave it out.")
    loaded = changes.load(model)
    scored_model = loaded if lambda_ is None else DsgeVar(loaded, lags=lags, lambda_=lambda_)
    target = treated_target(scored_model, source.load(scored_model), treatment.options)
    densities, scored = densities_at_start(target), target.data.scored_labels
    view = density_view(densities, loaded.name, target.data)
    if json:
        print_json({**densities._asdict(), "sample": [scored[0], scored[-1]]}, view)
    else:
        show(view)
        show(treatment_view(target.model.treatment, target.data))
