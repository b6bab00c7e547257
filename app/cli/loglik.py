"""``tinbergen loglik``."""

from typing import Annotated

from cyclopts import Parameter

from tinbergen.base.errors import TinbergenError
from tinbergen.cli.options import (
    DEFAULT_DATA,
    NO_CHANGES,
    DataOptions,
    Json,
    ModelName,
    ModelOptions,
)
from tinbergen.cli.output import number, print_json, print_table


def loglik(
    model: ModelName,
    /,
    *,
    lambda_: Annotated[float | None, Parameter(name="--lambda")] = None,
    lags: int | None = None,
    changes: ModelOptions = NO_CHANGES,
    source: DataOptions = DEFAULT_DATA,
    json: Json = False,
) -> None:
    """Evaluate the log-likelihood and the log prior at the starting values.

    Args:
        lambda_: Evaluate the DSGE-VAR with this weight on the model; inf is allowed.
        lags: The lags of the DSGE-VAR. By default the file's dsge_varlag, or else 4.
    """
    from tinbergen.models.point import density
    from tinbergen.models.targets import target_of
    from tinbergen.models.targets.target import Target

    if lags is not None and lambda_ is None:
        raise TinbergenError("--lags belongs to the DSGE-VAR", "Add --lambda, or leave it out.")
    loaded = changes.load(model)
    target: Target
    if lambda_ is None:
        target = target_of(loaded, source.load(loaded))
    else:
        from tinbergen.models.targets.dsge_var import DsgeVar

        relaxed = DsgeVar(loaded, lags=lags, lambda_=lambda_)
        target = relaxed.target(source.load(relaxed))
    result, scored = density(target), target.data.scored_labels
    if json:
        print_json({**result._asdict(), "sample": [scored[0], scored[-1]]})
        return
    print_table(
        ["log-likelihood", "log prior"],
        [[number(value, 12) for value in result]],
        f"{loaded.name}: {len(scored)} quarters, {scored[0]} to {scored[-1]}",
    )
