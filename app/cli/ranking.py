"""A ranking of rules from ``rule_losses``, as JSON values and as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tinbergen.cli.output import number, print_table, say

if TYPE_CHECKING:
    import xarray as xr

_LEADERS = 10
_COLUMNS = {
    "expected_loss": "mean",
    "mc_se": "mc_se",
    "difference": "difference",
    "difference_mc_se": "difference_mc_se",
    "regret": "regret",
    "relative_regret": "relative_regret",
    "risk_sensitive_loss": "risk_sensitive_loss",
    "share_at_cap": "share_at_cap",
}


def describe_ranking(losses: xr.Dataset, chosen: int | None = None) -> dict[str, Any]:
    """The best rule, or the one at position ``chosen``, and every rule's loss by scenario."""
    losses = _with_scenarios(losses)
    rules = _coefficients(losses)
    best = int(_order(losses)[0]) if chosen is None else chosen
    by_scenario, statuses = {}, losses["status"].values.tolist()
    for scenario in losses["scenario"].values.tolist():
        table = losses.sel(scenario=scenario)
        columns = {key: table[name].values for name, key in _COLUMNS.items() if name in table}
        by_scenario[scenario] = [
            {"rule": rule, "name": name}
            | {key: column[row] for key, column in columns.items()}
            | {"share": dict(zip(statuses, share, strict=True))}
            for row, (rule, name, share) in enumerate(
                zip(rules, table["name"].values.tolist(), table["share"].values, strict=True)
            )
        ]
    return {
        "best_rule": rules[best],
        "best_loss": float(_loss(losses).isel(rule=best).max()),
        "criterion": _criterion(losses),
        "baseline": rules[int(losses.attrs["baseline"])],
        **{key: _setting(losses, key) for key in ("loss", "cap")},
        "losses": by_scenario,
    }


def print_ranking(losses: xr.Dataset, *, verdict: bool = True) -> None:
    """Print the leading rules and the named ones, and by default say which is best and why."""
    losses = _with_scenarios(losses)
    order, names, rules = _order(losses), losses["name"].values.tolist(), _coefficients(losses)
    shown = [(rank, r) for rank, r in enumerate(order, 1) if rank <= _LEADERS or names[r]]
    several = losses.sizes["scenario"] > 1
    columns = _across_scenarios(losses) if several else _in_one_scenario(losses.isel(scenario=0))
    where = "" if several else f", {losses['scenario'].item()}"
    print_table(
        ["rank", *rules[0], *columns, "name"],
        (
            [rank, *rules[row].values(), *(cells[row] for cells in columns.values()), names[row]]
            for rank, row in shown
        ),
        f"{losses.attrs['model']}{where}: {_loss_words(losses)} of {len(order):,} rules",
    )
    if several:
        say("Regret here is measured from the best of these rules in each column.")
    say_loss(_setting(losses, "loss"), _setting(losses, "cap"))
    say(f"Best rule, by {_criterion(losses)}: {rule_text(rules[order[0]])}." if verdict else "")


def say_loss(loss: str | Mapping[str, str], cap: float | Mapping[str, float]) -> None:
    """State the loss and the cap, each of which is one for all models or one for each."""
    if isinstance(loss, Mapping):
        loss = "; ".join(f"{text} in {model}" for model, text in loss.items())
    limit = (
        ", ".join(f"{number(value)} in {model}" for model, value in cap.items())
        if isinstance(cap, Mapping)
        else number(cap)
    )
    say(f"Loss in a quarter: {loss}.")
    say(f"A draw with no unique stable solution counts as the cap, which is {limit}.")


def by_model(values: xr.DataArray) -> Any:
    """One value if all models have it, and otherwise each model's."""
    pairs = dict(zip(values["model"].values.tolist(), values.values.tolist(), strict=True))
    return pairs if len(set(pairs.values())) > 1 else next(iter(pairs.values()))


def rule_text(rule: Mapping[str, float]) -> str:
    """Coefficients as ``--baseline`` reads them."""
    return ", ".join(f"{name}={value:.6g}" for name, value in rule.items())


def percent(share: float) -> str:
    """A share for reading, which is zero only if it is."""
    if math.isnan(share):
        return "-"
    return ("<0.1%" if 0 < share < 0.0005 else f"{share:.1%}" if share else "0").rjust(7)


def _in_one_scenario(losses: xr.Dataset) -> dict[str, Any]:
    headings = {
        "risk_sensitive_loss": "risk-sensitive",
        "expected_loss": "expected",
        "mc_se": "MC se",
        "difference": "vs baseline",
        "difference_mc_se": "its MC se",
    }
    random = bool((losses["mc_se"] != 0).any())
    columns: dict[str, Any] = {
        heading: losses[name].values
        for name, heading in headings.items()
        if name in losses and (random or not name.endswith("mc_se"))
    }
    for status, shares in zip(losses["status"].values, losses["share"].values.T, strict=True):
        if status != "ok" and shares.any():
            columns[str(status).replace("_", " ")] = [*map(percent, shares)]
    return columns


def _across_scenarios(losses: xr.Dataset) -> dict[str, Any]:
    columns = dict(zip(losses["scenario"].values.tolist(), _loss(losses).values, strict=True))
    worst, invalid = _score(losses).values, 1 - losses["share"].sel(status="ok").min("scenario")
    relative = "relative_regret" in losses
    return columns | {
        "worst regret": [*map(percent, worst)] if relative else worst,
        "most invalid": [*map(percent, invalid.values)],
    }


def _with_scenarios(losses: xr.Dataset) -> xr.Dataset:
    return losses if "scenario" in losses.dims else losses.expand_dims("scenario")


def _coefficients(losses: xr.Dataset) -> list[dict[str, float]]:
    import numpy as np

    names = np.atleast_1d(losses.attrs["rule_parameters"]).tolist()
    rows = zip(*(losses[name].values.tolist() for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _loss(losses: xr.Dataset) -> xr.DataArray:
    return losses["risk_sensitive_loss" if "tau" in losses.attrs else "expected_loss"]


def _score(losses: xr.Dataset) -> xr.DataArray:
    from tinbergen.policy.rules.ranking import score

    return score(losses)


def _order(losses: xr.Dataset) -> list[int]:
    return _score(losses).values.argsort(kind="stable").tolist()


def _loss_words(losses: xr.Dataset) -> str:
    tau = losses.attrs.get("tau")
    return "expected loss" if tau is None else f"risk-sensitive loss (tau = {tau:g})"


def _criterion(losses: xr.Dataset) -> str:
    if losses.sizes["scenario"] == 1:
        return f"least {_loss_words(losses)}"
    if "relative_regret" in losses:
        return "least worst regret across models, as a fraction of the least loss in each"
    return "least worst regret across scenarios"


def _setting(losses: xr.Dataset, key: str) -> Any:
    return losses.attrs[key] if key in losses.attrs else by_model(losses[key])
