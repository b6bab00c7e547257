"""``tinbergen testbed``."""

# ruff: noqa: PT028 (the command is no test, despite its name)

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.cli import options
from tinbergen.cli.options import read_number, read_numbers, read_pairs
from tinbergen.cli.output import each_warning_once, print_json, say, show

if TYPE_CHECKING:
    import xarray as xr

    from tinbergen.policy.testbed.bed import Testbed
    from tinbergen.policy.testbed.results import Weights

_RULE = Parameter(
    help="One of the data base's rules, or an equation in rate, inflation, average_inflation, gap "
    "and output, as 'rate = 1.5*average_inflation + 0.5*gap'. Repeatable. By default all of its "
    "rules. With --optimize, the one with open coefficients is optimised."
)
_WEIGHTS = Parameter(
    help="'family' or 'economy' for the same on each; numbers in the order of the models; or "
    "numbers by model, family or economy, as US=2,EA=1."
)


@Parameter(name="*", group=Group("Optimisation"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The search for the rule that is best across the models.

    Attributes:
        optimize: Optimise a rule, and again without each family of models.
        criterion: The mean regret (by default), the worst, or the mean log relative loss.
        bounds: The range of a coefficient, as 'rho=0,1'. Repeatable.
        starts: How many rules to descend from. By default 3.
    """

    optimize: bool = False
    criterion: Literal["mean", "worst", "mean_log"] | None = None
    bounds: tuple[str, ...] = ()
    starts: int | None = None

    def arguments(
        self, rules: tuple[str, ...], baseline: dict[str, float]
    ) -> dict[str, Any] | None:
        """For ``Testbed.optimize``, if it is wanted. A rule that has all its values is a rival."""
        from tinbergen.policy.testbed.terms import Equation

        if self == _NO_SEARCH:
            return None
        if not self.optimize:
            cause = "--criterion, --bounds and --starts belong to the optimisation"
            raise TinbergenError(cause, "Add --optimize.")
        names = {text: Equation.read(text).coefficients if "=" in text else () for text in rules}
        searched = [text for text in names if names[text]]
        if len(searched) > 1:
            cause = "more than one rule has open coefficients"
            raise TinbergenError(cause, "Write numbers in all but the one to optimise.")

        texts = read_pairs(self.bounds, "--bounds")
        given = {
            "rule": next(iter(searched), None),
            "rivals": [text for text in rules if baseline.keys() >= set(names[text])] or None,
            "criterion": self.criterion,
            "bounds": {name: read_numbers(text, "--bounds") for name, text in texts.items()},
            "starts": self.starts,
        }
        return {name: value for name, value in given.items() if value is not None}


_NO_SEARCH = SearchOptions()


def testbed(
    path: Path,
    /,
    *,
    rule: Annotated[tuple[str, ...], _RULE] = (),
    baseline: str | None = None,
    models: tuple[str, ...] = (),
    loss: str | None = None,
    weights: Annotated[str | None, _WEIGHTS] = None,
    run: tuple[str, ...] = (),
    draws: int = 64,
    declare: tuple[str, ...] = (),
    out: Path | None = None,
    search: SearchOptions = _NO_SEARCH,
    json: options.Json = False,
) -> None:
    """Try policy rules in many published models, or find the best one across them.

    Args:
        path: The Macroeconomic Model Data Base, or a folder of .mod files with common terms.
        baseline: The values of a rule's open coefficients, as 'a=0.8,b=1.5'.
        models: Names or patterns, as 'US_*,EA_SW03'; '!US_CPS10' excludes. Repeatable.
        loss: By default 'average_inflation^2 + gap^2 + (rate - rate(-1))^2'.
        run: A saved run or a model of your own, which joins the others. Repeatable.
        draws: The most posterior draws of each run, evenly spaced.
        declare: A declaration for each --run, such as 'term gap = y'. Repeatable.
        out: Write a page with the results to this HTML file.
    """
    from tinbergen.models.declarations import read_rule
    from tinbergen.policy.testbed.bed import load_testbed, published_rule
    from tinbergen.policy.testbed.database import list_models, list_rules
    from tinbergen.policy.testbed.terms import Equation, Loss

    # Reading the models may take a minute, so mistakes in the options are found first.
    values = read_rule(None, baseline, Place("--baseline")) if baseline else {}
    shared: dict[str, Any] = {"baseline": values, "loss": loss, "weights": _read_weights(weights)}
    searched = search.arguments(rule, values)
    Loss.read(loss)
    for text in (text for text in rule if "=" in text and searched is None):
        Equation.read(text).at(values)
    for name in (text.strip() for text in rule if "=" not in text):
        published_rule(name, list_rules(list_models(path.expanduser())))
    if declare and not run:
        raise TinbergenError("--declare applies to your own runs", "Add --run, or edit the files.")
    runs = [options.ModelOptions(declare=declare).model_or_run(name) for name in run]
    if out is not None:
        from tinbergen.saving import REPORT, check_output
        from tinbergen.workflow import check_report_name, report

        check_report_name(out)
        check_output(out, REPORT, path, *run, *runs)

    with each_warning_once():
        bed: Testbed = load_testbed(path, models, runs=runs, draws=draws)
        if searched is None:
            result = bed.compare(rule or None, **shared)
        else:
            result = bed.optimize(**searched, **shared)

    page = out and report(result, out)
    from tinbergen.views.testbed import testbed_view

    if json:
        print_json(as_json(result) | ({"report": str(page)} if page else {}), testbed_view(result))
        return
    show(testbed_view(result))
    if page:
        say(f"The page is {page}.")


def _read_weights(text: str | None) -> Weights | None:
    if text is None or text.isalpha():
        return text
    if "=" not in text:
        return read_numbers(text, "--weights")
    pairs = read_pairs(text.split(","), "--weights")
    return {name: read_number(value, "--weights") for name, value in pairs.items()}


def as_json(result: xr.Dataset) -> dict[str, Any]:
    """Each rule in each model, what is known of the models, and the optimum if there is one."""
    models = result["model"].values.tolist()

    def by(axis: str, values: Any) -> dict[str, Any]:
        return dict(zip(result[axis].values.tolist(), values, strict=True))

    def records(among: xr.Dataset, *names: str) -> list[dict[str, Any]]:
        columns = (among[name].values for name in names)
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    targets, variables = (result[axis].values.tolist() for axis in ("target", "variable"))
    summaries = ("equation", "mean_regret", "median_regret", "worst_regret", "failures", "untried")
    rules = []
    for at, summary in enumerate(records(result, *summaries)):
        one = result.isel(rule=at)
        found = records(
            one, "status", "variance", "loss", "regret", "response", "share_determinate"
        )
        for each in found:
            each["variance"] = dict(zip(targets, each["variance"], strict=True))
            each["response"] = dict(zip(variables, each["response"], strict=True))
        rules.append({"name": one["rule"], **summary, "models": by("model", found)})

    described = records(result, "family", "economy", "weight", "least_loss", "no_regret", "remark")
    content = {
        "rules": rules,
        "left_out": by("left_out", result["reason"].values),
        "models": dict(zip(models, described, strict=True)),
        "loss": result.attrs["loss"],
    }
    if "optimum" not in result:
        return content

    from tinbergen.views.testbed import binding_models, optimum_sentences

    for each, own in zip(described, result["own_rule"].values, strict=True):
        each["own_rule"] = by("parameter", own)
    without = records(result, "criterion_without", "criterion_before", "held_out_regret")
    for each, rule in zip(without, result["rule_without"].values, strict=True):
        each["rule"] = by("parameter", rule)
    influences = records(result, "influence", "on_edge")
    return content | {
        "best_rule": by("parameter", result["optimum"].values),
        **{key: result.attrs[key] for key in ("common_rule", "criterion", "qz_difference")},
        "binding": {models[at]: influences[at] for at in binding_models(result)},
        "without": by("without", without),
        "remarks": list(optimum_sentences(result)),
    }
