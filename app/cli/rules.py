"""``tinbergen rules``."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cyclopts import Group, Parameter

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.cli.optimum import describe_optimum, print_optimum
from tinbergen.cli.options import (
    NO_CHANGES,
    Device,
    Json,
    ModelOptions,
    SchedulerAddress,
    Seed,
    read_number,
    read_pairs,
    use_device,
)
from tinbergen.cli.output import print_json, say
from tinbergen.cli.ranking import describe_ranking, print_ranking

if TYPE_CHECKING:
    import xarray as xr

    from tinbergen.models.model import Model
    from tinbergen.policy.rules.rules import Grid
    from tinbergen.policy.rules.suite import Suite


@Parameter(name="*", group=Group("Optimisation"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The search for a better rule than the grid's.

    Attributes:
        optimize: Optimise the rule's coefficients, and evaluate the result on held-out draws.
        committee: Optimise, and add the variance frontier, fault tolerance, the distance from
            commitment and the probability that one rule beats another.
        criterion: By default the expected loss in one scenario or with weights, the worst regret
            across scenarios, and the worst relative regret across models.
        weights: On the models or scenarios in order, as 0.5,0.3,0.2; or 'posterior'.
        bounds: The range of a coefficient, as 'psi1=1,10'. Repeatable.
        starts: How many rules to descend from. By default 4.
    """

    optimize: bool = False
    committee: bool = False
    criterion: Literal["expected", "minimax", "regret", "relative_regret"] | None = None
    weights: str | None = None
    bounds: tuple[str, ...] = ()
    starts: int | None = None

    def run(self, suite: Suite, grid: Any, options: dict[str, Any]) -> xr.Dataset | None:
        """The optimum, with the committee's results if they are wanted."""
        if not (self.optimize or self.committee):
            if self != _NO_SEARCH:
                cause = "--criterion, --weights, --bounds and --starts belong to the optimisation"
                raise TinbergenError(cause, "Add --optimize.")
            return None
        from tinbergen.policy.rules.committee import compare_rules
        from tinbergen.policy.rules.frontier import variance_frontier
        from tinbergen.policy.rules.search.optimize import STARTS, optimize_rule

        pairs = read_pairs(self.bounds, "--bounds").items()
        options = options | {"bounds": {name: _numbers(text, "--bounds") for name, text in pairs}}
        weights: Any = self.weights
        result = (compare_rules if self.committee else optimize_rule)(
            suite.members,
            grid,
            criterion=self.criterion,
            weights=weights if weights in (None, "posterior") else _numbers(weights, "--weights"),
            starts=STARTS if self.starts is None else self.starts,
            **options,
        )
        if not self.committee:
            return result
        shared = {k: v for k, v in options.items() if k not in ("loss", "cap", "tau")}
        try:
            frontier = variance_frontier(suite.members, grid, **shared)
        except TinbergenError as error:
            warn(f"there is no variance frontier: {error}")
            return result
        return result.assign(frontier).assign_attrs(frontier.attrs)


_NO_SEARCH = SearchOptions()
_OPTIMIZED = "Optimized"


def rules(
    runs: list[str],
    /,
    *,
    scenario: tuple[str, ...] = (),
    grid: tuple[str, ...] = (),
    candidate: tuple[str, ...] = (),
    baseline: str | None = None,
    rule: str | None = None,
    loss: str | None = None,
    cap: str | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: Seed = 0,
    out: Path | None = None,
    device: Device = None,
    scheduler: SchedulerAddress = None,
    search: SearchOptions = _NO_SEARCH,
    changes: ModelOptions = NO_CHANGES,
    json: Json = False,
) -> None:
    """Rank policy rules by their expected loss, in each scenario and each model.

    Args:
        runs: Saved runs. A catalog name or a .mod file stands for that model's calibration.
        scenario: A name, or the paper's number. Repeatable. By default all that the runs admit.
        grid: Values to combine, as 'psi1=1.5,2,3' or 'psi1=1:0.25:3'. Repeatable.
        candidate: One more rule, as 'Hawk = psi1: 3, rho_R: 0.8'. Repeatable.
        baseline: The rule to compare with, as 'psi1=2,rho_R=0.8'.
        rule: A rule in common terms for every model, as 'rate = a*rate(-1) + b*inflation(+1)',
            with the values of its coefficients in --baseline.
        loss: A quadratic, as 'pi^2 + 0.5*y^2'; with a common rule, in common terms or 'own'.
        cap: The most that a draw can lose, and the loss of a draw with no stable solution.
        tau: Rank by the risk-sensitive loss log(E exp(tau loss)) / tau.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced. By default all.
        out: Save the results to this netCDF file.
    """
    use_device(device)
    import xarray as xr

    from tinbergen.base.files import check_writable, write_atomically
    from tinbergen.policy.rules.ranking import rule_losses
    from tinbergen.policy.rules.rules import with_named

    if out:
        check_writable(out)
    reference = _read_rule(baseline, "--baseline") if baseline else {}
    suite = _suite([changes.model_or_run(name) for name in runs], rule, reference, loss)
    listed = _read_grid(suite.first, grid, candidate)
    options: dict[str, Any] = {
        "scenario": [part for text in scenario for part in text.split(",")] or "all",
        "baseline": reference,
        "loss": suite.loss,
        "cap": None if cap is None else read_number(cap, "--cap"),
        "tau": tau,
        "policy_shock": policy_shock,
        "draws": draws,
        "seed": seed,
    }
    optimum = search.run(suite, listed, options)
    found = {} if optimum is None else {_OPTIMIZED: optimum["optimum"].to_series().to_dict()}
    losses = rule_losses(suite.members, with_named(listed, found), scheduler=scheduler, **options)
    if out:
        groups = {"losses": losses} | ({} if optimum is None else {"optimum": optimum})
        write_atomically(out, xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))
    if json:
        chosen = [_OPTIMIZED in name.split("; ") for name in losses["name"].values]
        result = describe_ranking(losses, chosen.index(True) if found else None)
        more = {} if optimum is None else describe_optimum(optimum)
        print_json(result | {"common_rule": suite.rule or None} | more)
        return
    if suite.rule:
        say(f"In place of each model's own rule: {suite.rule}\n")
    print_ranking(losses, verdict=optimum is None)
    if optimum is not None:
        print_optimum(optimum)


def _suite(runs: list[Any], rule: str | None, values: dict[str, float], loss: str | None) -> Suite:
    from tinbergen.policy.rules.common import with_rule
    from tinbergen.policy.rules.suite import gather

    return gather(runs, loss) if rule is None else gather(with_rule(runs, rule, values, loss=loss))


def _read_rule(text: str, option: str) -> dict[str, float]:
    """Read ``a=1, b=2``; a colon may stand for the equals sign."""
    pairs = read_pairs(text.replace(":", "=").split(","), option)
    return {name: read_number(value, option) for name, value in pairs.items()}


def _read_grid(model: Model, axes: tuple[str, ...], named: tuple[str, ...]) -> Grid | None:
    """Axes replace the declared grid and rules; single rules join whichever is used."""
    from tinbergen.models.declarations import read_values
    from tinbergen.policy.rules.rules import with_named

    texts = read_pairs(axes, "--grid")
    grid = {name: read_values(model, text, Place("--grid")) for name, text in texts.items()}
    texts = read_pairs(named, "--candidate")
    if any(name in model.parameter_names or ":" in name for name in texts):
        fix = "Name it first: 'Hawk = psi1: 3, rho_R: 0.8'."
        raise TinbergenError("the rule has no name", fix, Place("--candidate"))
    return with_named(
        grid or None, {k: _read_rule(text, "--candidate") for k, text in texts.items()}
    )


def _numbers(text: str, option: str) -> list[float]:
    return [read_number(part, option) for part in text.split(",")]
