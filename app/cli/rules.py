"""``tinbergen rules``."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.cli import options
from tinbergen.cli.options import read_number, read_numbers, read_pairs
from tinbergen.cli.output import each_warning_once, print_json, say, show
from tinbergen.cli.project import read_bound

if TYPE_CHECKING:
    import xarray as xr

    from tinbergen.models.model import Model
    from tinbergen.policy.rules.rules import Grid
    from tinbergen.policy.rules.suite import Suite

_COMMITTEE = Parameter(
    help="Optimise, and add the variance frontier, fault tolerance, the distance from commitment "
    "and the probability that one rule beats another."
)
_CRITERION = Parameter(
    help="By default the expected loss in one scenario or with weights, the worst regret across "
    "scenarios, and the worst relative regret across models."
)
_RULE = Parameter(
    help="A rule in common terms for every model, as 'rate = a*rate(-1) + b*inflation(+1)', with "
    "the values of its coefficients in --baseline."
)


@Parameter(name="*", group=Group("Optimisation"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The search for a better rule than the grid's.

    Attributes:
        optimize: Optimise the rule's coefficients, and evaluate the result on held-out draws.
        recommend: Recommend one rule as a study does, with its ties and what the choice turns on.
        weights: On the models or scenarios in order, as 0.5,0.3,0.2; or 'posterior'.
        bounds: The range of a coefficient, as 'psi1=1,10'. Repeatable.
        starts: How many rules to descend from. By default 4, or 1 to recommend.
    """

    optimize: bool = False
    recommend: bool = False
    committee: Annotated[bool, _COMMITTEE] = False
    criterion: Annotated[
        Literal["expected", "minimax", "regret", "relative_regret"] | None, _CRITERION
    ] = None
    weights: str | None = None
    bounds: tuple[str, ...] = ()
    starts: int | None = None

    def run(self, suite: Suite, grid: Grid | None, shared: dict[str, Any]) -> xr.Dataset | None:
        """The optimum, if it is wanted. ``shared`` has the arguments that ``rule_losses`` gets."""
        from tinbergen.policy.recommendation.recommend import recommend_rule
        from tinbergen.policy.rules.committee import compare_rules
        from tinbergen.policy.rules.frontier import variance_frontier
        from tinbergen.policy.rules.search.optimize import optimize_rule

        if self == _NO_SEARCH:
            return None
        if self.recommend and self.committee:
            cause = "--recommend and --committee are two searches, on different draws"
            raise TinbergenError(cause, "Run one at a time.")
        if not (self.optimize or self.recommend or self.committee):
            cause = "--criterion, --weights, --bounds and --starts belong to the optimisation"
            raise TinbergenError(cause, "Add --optimize.")

        texts = read_pairs(self.bounds, "--bounds")
        bounds = {name: read_numbers(text, "--bounds") for name, text in texts.items()}
        search: dict[str, Any] = {"criterion": self.criterion, "weights": self.weights}
        if self.starts is not None:
            search["starts"] = self.starts
        if self.weights is not None and self.weights != "posterior":
            search["weights"] = read_numbers(self.weights, "--weights")
        if not self.committee:
            find = recommend_rule if self.recommend else optimize_rule
            return find(suite.members, grid, bounds=bounds, **search, **shared)

        result = compare_rules(suite.members, grid, bounds=bounds, **search, **shared)
        # The frontier has losses of its own.
        shared = {key: shared[key] for key in shared.keys() - {"loss", "cap", "tau"}}
        try:
            frontier = variance_frontier(suite.members, grid, bounds=bounds, **shared)
        except TinbergenError as error:
            warn(f"there is no variance frontier: {error}")
            return result
        return result.assign(frontier).assign_attrs(frontier.attrs)


_BOUND = Parameter(
    allow_leading_hyphen=True,
    help="Simulate each rule with this least level of the instrument, in its own units: a number, "
    "an expression in the parameters, a rate such as 0.125%, or 'declared'.",
)


@Parameter(name="*", group=Group("Lower bound"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class BoundOptions:
    """The lower bound on the rate.

    Attributes:
        shadow: Put the rate that the rule wanted in its lag, so that it makes up for lost cuts.
        damping: From 0 to 1. People heed this to the power k of the bound k periods ahead.
        paths: How many random paths of 100 periods each rule meets. By default 2000.
    """

    lower_bound: Annotated[str | None, _BOUND] = None
    shadow: bool = False
    damping: float = 1.0
    paths: int | None = None

    def arguments(self) -> dict[str, Any]:
        """As ``rule_losses`` takes them."""
        return {**asdict(self), "lower_bound": read_bound(self.lower_bound)}


_NO_SEARCH, _NO_BOUND = SearchOptions(), BoundOptions()
_OPTIMIZED = "Optimized"


def rules(
    runs: list[str],
    /,
    *,
    scenario: tuple[str, ...] = (),
    grid: tuple[str, ...] = (),
    candidate: tuple[str, ...] = (),
    baseline: str | None = None,
    rule: Annotated[str | None, _RULE] = None,
    loss: str | None = None,
    cap: str | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: options.Seed = 0,
    out: Path | None = None,
    device: options.Device = None,
    scheduler: options.SchedulerAddress = None,
    search: SearchOptions = _NO_SEARCH,
    bound: BoundOptions = _NO_BOUND,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Rank policy rules by their expected loss, in each scenario and each model.

    Args:
        runs: Saved runs. A catalog name or a .mod file stands for that model's calibration.
        scenario: A name, or the paper's number. Repeatable. By default all that the runs admit.
        grid: Values to combine, as 'psi1=1.5,2,3' or 'psi1=1:0.25:3'. Repeatable.
        candidate: One more rule, as 'Hawk = psi1: 3, rho_R: 0.8'. Repeatable.
        baseline: The rule to compare with, as 'psi1=2,rho_R=0.8'.
        loss: A quadratic, as 'pi^2 + 0.5*y^2'; with a common rule, in common terms or 'own'.
        cap: The most that a draw can lose, and the loss of a draw with no stable solution.
        tau: Rank by the risk-sensitive loss log(E exp(tau loss)) / tau.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced. By default all.
        out: Save the results to this netCDF file.
    """
    options.use_device(device)
    from tinbergen.cli import as_json
    from tinbergen.models.declarations import read_rule
    from tinbergen.policy.rules.common import with_rule
    from tinbergen.policy.rules.ranking import best_rule, rule_losses
    from tinbergen.policy.rules.rules import count_rules, with_named
    from tinbergen.policy.rules.suite import gather
    from tinbergen.saving import RULE_LOSSES, check_output, save_losses
    from tinbergen.views.optimum import optimal_coefficients, optimum_view
    from tinbergen.views.ranking import ranking_view
    from tinbergen.views.recommendation import recommendation_view

    sources = [changes.model_or_run(name) for name in runs]
    check_output(out, RULE_LOSSES, *runs, *sources)
    reference = read_rule(None, baseline, Place("--baseline")) if baseline else {}

    with each_warning_once():
        if rule is None:
            suite = gather(sources, loss)
        else:
            suite = gather(with_rule(sources, rule, reference, loss=loss))
        candidates = _read_candidates(suite.first, grid, candidate)
        if json:
            as_json.require_ranking_fits(count_rules(suite.first, candidates), len(suite.members))
        shared: dict[str, Any] = {
            "scenario": ",".join(scenario).split(",") if scenario else "all",
            "baseline": reference,
            "loss": suite.loss,
            "cap": None if cap is None else read_number(cap, "--cap"),
            "tau": tau,
            "policy_shock": policy_shock,
            "draws": draws,
            "seed": seed,
        }
        if bound != _NO_BOUND and search != _NO_SEARCH:
            fix = "Optimise without the bound, and give the result here with --candidate."
            raise TinbergenError("the search for a rule does not know the lower bound", fix)
        optimum = search.run(suite, candidates, shared)
        if optimum is not None and search.recommend and not json and out is None:
            # A ranking of the candidates has regrets of its own, and would seem a second answer.
            _say_common_rule(suite)
            show(recommendation_view(optimum))
            return
        if optimum is not None:
            candidates = with_named(candidates, {_OPTIMIZED: optimal_coefficients(optimum)})
        losses = rule_losses(
            suite.members, candidates, scheduler=scheduler, **shared, **bound.arguments()
        )

    if out is not None:
        save_losses(out, losses, optimum)
    view = recommendation_view if search.recommend else optimum_view
    ranking = () if search.recommend else ranking_view(losses, verdict=optimum is None)
    if json:
        best = best_rule(losses) if optimum is None else _optimized_rule(losses)
        searched = {} if optimum is None else as_json.optimum(optimum)
        if search.recommend:
            del searched["optimum"]  # whose figures are from held-out draws
            searched["recommended"] = as_json.recommendation(optimum)
        ranked = {**as_json.ranking(losses, best), "common_rule": suite.rule or None, **searched}
        print_json(ranked, ranking, () if optimum is None else view(optimum))
        return
    _say_common_rule(suite)
    show(ranking)
    if optimum is not None:
        say("")
        show(view(optimum))


def _say_common_rule(suite: Suite) -> None:
    if suite.rule:
        say(f"In place of each model's own rule: {suite.rule}\n")


def _read_candidates(model: Model, axes: tuple[str, ...], named: tuple[str, ...]) -> Grid | None:
    """Axes replace the declared grid and rules; single rules join whichever is used."""
    from tinbergen.models.declarations import read_rule, read_values
    from tinbergen.policy.rules.rules import with_named

    texts = read_pairs(axes, "--grid")
    grid = {name: read_values(model, text, Place("--grid")) for name, text in texts.items()}

    singles = {}
    for name, text in read_pairs(named, "--candidate").items():
        if name in model.parameter_names or ":" in name:
            fix = "Name it first: 'Hawk = psi1: 3, rho_R: 0.8'."
            raise TinbergenError("the rule has no name", fix, Place("--candidate"))
        singles[name] = read_rule(None, text, Place("--candidate"))
    return with_named(grid or None, singles)


def _optimized_rule(losses: xr.Dataset) -> xr.Dataset:
    """A rule that is on the list twice has both its names, with a semicolon between them."""
    is_optimized = [_OPTIMIZED in names.split("; ") for names in losses["name"].values]
    return losses.isel(rule=is_optimized.index(True))
