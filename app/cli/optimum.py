"""An optimized rule and the committee's results, as JSON values and as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tinbergen.cli.output import number, print_table, say
from tinbergen.cli.ranking import percent, rule_text

if TYPE_CHECKING:
    import xarray as xr

_CRITERIA = {
    "expected": "least {loss}",
    "minimax": "least worst {loss}",
    "regret": "least worst regret",
    "relative_regret": "least worst regret, as a fraction of the least loss in each",
}
_HELD_OUT = {
    "expected_loss": "mean",
    "mc_se": "mc_se",
    "difference": "difference",
    "difference_mc_se": "difference_mc_se",
    "risk_sensitive_loss": "risk_sensitive_loss",
    "regret": "regret",
    "regret_mc_se": "regret_mc_se",
    "relative_regret": "relative_regret",
    "share_invalid": "share_invalid",
    "above_commitment": "above_commitment",
}
_TOLERATED = 0.1


def describe_optimum(result: xr.Dataset) -> dict[str, Any]:
    """The result of ``optimize_rule`` or ``compare_rules``, without its curves."""
    from tinbergen.policy.rules.search.optimize import remarks

    by_parameter = result[["lower", "upper", "position"]].to_dataframe()
    held_out = {
        scenario: [
            {"name": name, "rule": cell["coefficient"].to_series().to_dict()}
            | {
                key: float(cell[variable])
                for variable, key in _HELD_OUT.items()
                if variable in cell
            }
            | {
                "probability_optimized_is_better": float(
                    table["probability_better"][0].sel(rival=name)
                )
            }
            for name in result["rule"].values.tolist()
            for cell in [table.sel(rule=name)]
        ]
        for scenario in result["scenario"].values.tolist()
        for table in [result.sel(scenario=scenario)]
    }
    ridge = result["alternative"].to_series().to_dict() if result.attrs["on_ridge"] else None
    return {
        "criterion": _criterion(result),
        "optimum": {
            "criterion": result.attrs["criterion"],
            "value": float(result["criterion"][0]),
            "training_value": result.attrs["training_criterion"],
            "weights": result["weight"].to_series().to_dict() if "weight" in result else None,
            "bounds": by_parameter.to_dict("index"),
            "ridge": ridge,
            "on_edge": bool(result.attrs["on_edge"]),
            "remarks": remarks(result),
            "held_out": held_out,
        },
    }


def print_optimum(result: xr.Dataset) -> None:
    """Print the rule with its bounds, its rivals on held-out draws, and the committee's tables."""
    columns = ["optimum", "lower", "upper", "position"] + ["alternative"] * result.attrs["on_ridge"]
    print_table(
        ["coefficient", *columns],
        result[columns].to_dataframe().itertuples(),
        f"The optimized rule: {_criterion(result)}",
    )
    (_print_alone if result.sizes["scenario"] == 1 else _print_across)(result)
    if "tolerance" in result:
        _print_committee(result)
    if "frontier" in result:
        _print_frontier(result)
    if result.sizes["scenario"] > 1 and "weight" in result:
        weights = result["weight"].to_series().items()
        say(f"Weights: {'; '.join(f'{name} {value:.3g}' for name, value in weights)}.")
    say(f"Best rule, by {_criterion(result)}: {rule_text(result['optimum'].to_series())}.")


def _print_alone(result: xr.Dataset) -> None:
    table = result.isel(scenario=0)
    headings = {"risk_sensitive_loss": "risk-sensitive", "expected_loss": "expected"}
    headings |= {"mc_se": "MC se"} if _is_sampled(result) else {}
    headings |= {"difference": "vs optimized"}
    headings |= {"difference_mc_se": "its MC se"} if _is_sampled(result) else {}
    columns: dict[str, Any] = {
        heading: table[name].values for name, heading in headings.items() if name in table
    }
    columns["invalid"] = [*map(percent, table["share_invalid"].values)]
    _by_rule(result, _coefficients(result) | columns, f"Loss {_where(result)}")


def _print_across(result: xr.Dataset) -> None:
    loss = result["risk_sensitive_loss" if "tau" in result.attrs else "expected_loss"]
    invalid = {"most invalid": [*map(percent, result["share_invalid"].max("scenario").values)]}
    columns = _coefficients(result) | _by_scenario(loss) | invalid
    _by_rule(result, columns, f"Loss {_where(result)}")
    relative = (
        result.attrs["criterion"] == "relative_regret" or len(set(result["model"].values)) > 1
    )
    regret = result["relative_regret" if relative else "regret"]
    columns = _by_scenario(regret, relative) | {"worst": _cells(regret.max("scenario"), relative)}
    _by_rule(result, columns, "Regret: the loss above that of the rule optimized for each column")


def _print_committee(result: xr.Dataset) -> None:
    if _is_sampled(result):
        wins = result["probability_better"].isel(rule=0, drop=True).rename(rival="rule")
        title = "Probability that the optimized rule loses less than this one"
        _by_rule(result.isel(rule=slice(1, None)), _by_scenario(wins[1:], True), title)
    if (known := result["commitment_loss"].notnull().values).any():
        levels = result["commitment_loss"][known].to_series().items()
        title = f"Loss above commitment's ({'; '.join(f'{k} {number(v)}' for k, v in levels)})"
        _by_rule(result, _by_scenario(result["above_commitment"].isel(scenario=known)), title)
    print_table(
        ["coefficient", *result["scenario"].values.tolist()],
        (
            [
                name,
                *(_tolerated(result.sel(parameter=name, scenario=s)) for s in result["scenario"]),
            ]
            for name in result["parameter"].values.tolist()
        ),
        f"Fault tolerance: where one coefficient can go before the loss rises by {_TOLERATED:.0%}",
    )


def _tolerated(result: xr.Dataset) -> str:
    """The run of values around the optimum; an arrow shows that it reaches the last one tried."""
    loss, values = result["tolerance"].values, result["moved"].values
    low = high = centre = len(values) // 2
    fine = loss <= loss[centre] * (1 + _TOLERATED)
    while low > 0 and fine[low - 1]:
        low -= 1
    while high < len(values) - 1 and fine[high + 1]:
        high += 1
    beyond = "<" * (low == 0), ">" * (high == len(values) - 1)
    return f"{beyond[0]}{values[low]:.3g} to {beyond[1]}{values[high]:.3g}"


def _print_frontier(result: xr.Dataset) -> None:
    def band(quantiles: Any) -> str:
        low, median, high = (number(float(value), 3) for value in quantiles)
        return f"{median} ({low} to {high})" if _is_sampled(result) else median

    print_table(
        ["scenario", "weight on the gap", *result["term"].values.tolist()],
        (
            [
                scenario,
                weight,
                *map(band, result["frontier"].sel(scenario=scenario, gap_weight=weight)),
            ]
            for scenario in result["scenario"].values.tolist()
            for weight in result["gap_weight"].values.tolist()
        ),
        "Variance frontier" + (": the median and the 90% band" if _is_sampled(result) else ""),
    )


def _by_rule(result: xr.Dataset, columns: dict[str, Any], title: str) -> None:
    rows = zip(result["rule"].values.tolist(), *columns.values(), strict=True)
    print_table(["rule", *columns], rows, title)


def _coefficients(result: xr.Dataset) -> dict[str, Any]:
    return dict(
        zip(result["parameter"].values.tolist(), result["coefficient"].values.T, strict=True)
    )


def _by_scenario(values: xr.DataArray, shares: bool = False) -> dict[str, Any]:
    names = values["scenario"].values.tolist()
    return {name: _cells(values.sel(scenario=name), shares) for name in names}


def _cells(values: xr.DataArray, shares: bool) -> list[Any]:
    return [*map(percent, values.values)] if shares else values.values.tolist()


def _is_sampled(result: xr.Dataset) -> bool:
    return bool(result["held_out_draws"].any())


def _where(result: xr.Dataset) -> str:
    if not _is_sampled(result):
        return "at the single parameter point"
    counts = sorted(set(result["held_out_draws"].values.tolist()) - {0})
    span = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    return f"on {span} draws that the search did not see"


def _criterion(result: xr.Dataset) -> str:
    tau = result.attrs.get("tau")
    loss = "expected loss" if tau is None else f"risk-sensitive loss (tau = {tau:g})"
    return _CRITERIA[result.attrs["criterion"]].format(loss=loss)
