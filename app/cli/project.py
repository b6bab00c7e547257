"""``tinbergen project``."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, Variables, read_names
from tinbergen.cli.options import read_number, read_numbers, read_pairs
from tinbergen.cli.output import print_json, show

if TYPE_CHECKING:
    import xarray as xr

_BOUND = Parameter(
    allow_leading_hyphen=True,
    help="The least level of the instrument, in its own units: a number, or an expression in the "
    "parameters. Or a rate, as 0.125%. By default the declared one; 'none' for no bound.",
)
_PATH = Parameter(
    allow_leading_hyphen=True,
    help="Announced levels of the instrument, as 0.25,0.25,0.5. The model's rule then returns.",
)
_RULE = Parameter(
    help="A rule in common terms in place of the model's, as 'rate = 1.5*inflation + 0.5*gap'."
)
_UNITS = Parameter(
    help="With 'common', results are the rate, inflation and the gap in annual per cent, and so "
    "are the bound, the path and the baseline."
)


@Parameter(name="*", group=Group("Policy"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class PolicyOptions:
    """The policy and its lower bound.

    Attributes:
        policy: Optimal policy for the declared loss, from today on.
        coefficients: Other values in the model's rule, or those of --rule, as 'rho=0.8,phi=2'.
        shadow: Put the rate that the rule wanted in its lag, so that it makes up for lost cuts.
        damping: From 0 to 1. People heed this to the power k of a departure k periods ahead.
    """

    lower_bound: Annotated[str | None, _BOUND] = None
    rule: Annotated[str | None, _RULE] = None
    policy: Literal["commitment", "discretion"] | None = None
    coefficients: str | None = None
    shadow: bool = False
    damping: float = 1.0
    units: Annotated[Literal["model", "common"], _UNITS] = "model"
    variables: Variables = ()

    def arguments(self) -> dict[str, Any]:
        """As ``project`` and ``simulate`` take them."""
        from tinbergen.models.declarations import read_rule

        if self.policy and self.coefficients:
            raise TinbergenError("--coefficients belongs to a rule", "Leave out --policy.")
        coefficients = self.coefficients and read_rule(
            None, self.coefficients, Place("--coefficients")
        )
        return {
            "lower_bound": read_bound(self.lower_bound),
            "rule": self.rule,
            "policy": self.policy or coefficients or None,
            "shadow": self.shadow,
            "damping": self.damping,
            "units": self.units,
            "variables": read_names(self.variables),
        }


OWN_RULE = PolicyOptions()


def project(
    source: options.ModelOrRun,
    /,
    *,
    shock: tuple[str, ...] = (),
    path: Annotated[str | None, _PATH] = None,
    baseline_table: Path | None = None,
    loss: str | None = None,
    horizon: int = 20,
    draws: MostDraws = 500,
    paths: int | None = None,
    seed: options.Seed = 0,
    chosen: PolicyOptions = OWN_RULE,
    changes: options.ModelOptions = options.NO_CHANGES,
    observed: options.DataOptions = options.DEFAULT_DATA,
    device: options.Device = None,
    json: options.Json = False,
) -> None:
    """Project the economy from today under a policy, with the rate's lower bound.

    A run starts after its data. A model starts at its steady state, unless it is given data.

    Args:
        shock: One in the first period, in its own units, as NAME=SIZE. Repeatable.
        baseline_table: A staff forecast in levels, a row for each period from the first on.
        loss: That of --policy, in place of the declared one.
        horizon: The number of periods to report.
        paths: How many random paths make the fans. By default 2000 with data, and none without.
    """
    options.use_device(device)
    from tinbergen.policy.projection import api
    from tinbergen.views.projection import projection_view

    loaded = changes.model_or_run(source)
    data = None if observed == options.DEFAULT_DATA else observed.unless_the_runs(loaded)
    sizes = read_pairs(shock, "--shock")
    if len(sizes) < len(shock):
        raise TinbergenError("a shock is given twice", "Give its sum once.", Place("--shock"))
    result = api.project(
        loaded,
        data,
        shocks={name: read_number(size, "--shock") for name, size in sizes.items()},
        path=None if path is None else read_numbers(path, "--path"),
        baseline=baseline_table,
        loss=loss,
        horizon=horizon,
        draws=draws,
        paths=paths,
        seed=seed,
        **chosen.arguments(),
    )
    view = projection_view(result)
    if json:
        print_json(_as_json(result), view)
    else:
        show(view)


def read_bound(text: str | None) -> float | str | None:
    """A number; or else the text, which may be an expression in the parameters."""
    if text is None or text.strip().lower() == "none":
        return text and -math.inf
    try:
        return read_number(text, "--lower-bound")
    except TinbergenError:
        return text


def by_variable(values: xr.DataArray) -> dict[str, xr.DataArray]:
    """For JSON."""
    return {name: values.sel(variable=name) for name in values["variable"].values.tolist()}


def _as_json(result: xr.Dataset) -> dict[str, Any]:
    answer = {
        "paths": by_variable(result["path"]),
        "quarters_at_bound": result["quarters_at_bound"],
        "dates": result["date"],
        "lower_bound": result["lower_bound"],
        "critical_length": None
        if result["critical_length"].isnull()
        else int(result["critical_length"]),
        "draws": result["draws"].to_series().to_dict(),
    }
    if result.attrs["changes"]:
        answer["changes"] = result.attrs["changes"].split()
    if "path_band" in result:
        levels = [f"{level:g}" for level in result["quantile"].values]
        bands = by_variable(result["path_band"]).items()
        answer["bands"] = {name: dict(zip(levels, band, strict=True)) for name, band in bands}
        answer |= {key: result[key] for key in ("probability_at_bound", "share_failed")}
    return answer
