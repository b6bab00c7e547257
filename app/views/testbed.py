"""A result of ``Testbed.compare`` or ``Testbed.optimize``."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from tinbergen.policy.testbed.trial import DETERMINATE, MISSING_TERM
from tinbergen.views.table import Column, Labelled, Table, View, number
from tinbergen.views.words import rule_as_typed

_CRITERIA = {
    "mean": "mean regret",
    "worst": "worst regret",
    "mean_log": "mean log of the relative loss",
}
_VARIANCES = {
    "rate": "rate",
    "rate_change": "change in rate",
    "average_inflation": "average inflation",
    "gap": "gap",
}
_MOST_LINES = 400
_FEW = 5
_DECISIVE = 0.5  # a model with this share of a mean decides it


def testbed_view(result: xr.Dataset) -> View:
    """The long tables first, so that the summary is what stays on the screen."""
    if result["status"].size <= _MOST_LINES:
        for at, name in enumerate(result["rule"].values):
            yield models_table(result.isel(rule=[at])).titled(f"Each model under {name}")
    else:
        yield _regret_by_rule(result)
    yield from filter(None, [no_regret_table(result), left_out_table(result)])
    if "optimum" in result:
        yield from filter(None, [binding_table(result), without_table(result)])
    yield summary_table(result)
    yield from coverage(result)
    if "optimum" in result:
        yield from optimum_sentences(result)
        rule = rule_as_typed(result["optimum"].to_series().to_dict())
        yield f"Best rule, by {criterion_words(result)}: {rule}."


def regret_words(share: float) -> str:
    """A regret, which may be thousands of times the least loss."""
    if np.isinf(share):
        return "fails"
    return f"{share:,.0%}" if abs(share) >= 1 else f"{round(share, 3) + 0.0:.1%}"


def criterion_words(result: xr.Dataset) -> str:
    """What the search minimised."""
    return f"least {_CRITERIA[result.attrs['criterion']]}"


def coverage(result: xr.Dataset) -> Iterator[str]:
    """How many models the figures rest on, and what they measure."""
    scored = int((result["no_regret"] == "").sum())
    yield (
        f"Models read: {result.sizes['model']}, of which {scored} have a loss to compare. "
        f"Left out: {result.sizes['left_out']}."
    )
    least = "the least under these rules"
    if "optimum" in result:
        least = f"that of the model's own best rule of the form {result.attrs['common_rule']}"
    yield (
        f"The loss is the expected value of {result.attrs['loss']}, with the policy shock off. "
        f"Regret is how far it lies above {least}. Units differ across models, so only regrets "
        "can be compared."
    )


def summary_table(result: xr.Dataset) -> Table:
    """Each rule across the models."""
    regrets = result["regret"].where(result["weight"] > 0)
    worst_in = [_model_at_largest(each) for each in regrets]
    columns = [
        Column("rule", result["rule"].values),
        Column("median regret", result["median_regret"].values, regret_words),
        Column("mean", result["mean_regret"].values, regret_words),
        Column("worst", result["worst_regret"].values, regret_words),
        Column("worst in", worst_in),
        Column("fails in", result["failures"].values),
    ]
    note = "Regrets are over the models in which the rule does not fail."
    if result["untried"].any():
        columns.append(Column("untried in", result["untried"].values))
        note += " It is untried where the model's rule lacks one of its terms."
    return Table("The rules across the models", columns, note)


def equations_table(result: xr.Dataset) -> Table:
    """Each rule written out."""
    columns = [Column("rule", result["rule"].values), Column("equation", result["equation"].values)]
    note = "Inflation is the quarter's own, and like the rate it is annualised."
    return Table("The rules in common terms", columns, note)


def models_table(result: xr.Dataset) -> Table:
    """A row for each rule in each model."""

    def cells(array: xr.DataArray) -> np.ndarray:
        return array.broadcast_like(result["status"]).transpose("rule", "model").values.ravel()

    is_one_rule = result.sizes["rule"] == 1
    columns = [
        Column("model", cells(result["model"])),
        Column("rule", cells(result["rule"]), is_detail=is_one_rule),
        Column("status", cells(result["status"])),
        Column("regret", cells(result["regret"]), regret_words),
        Column("loss", cells(result["loss"])),
    ]
    for name, words in _VARIANCES.items():
        heading = Labelled(f"var {name}", f"variance of {words}")
        columns.append(Column(heading, cells(result["variance"].sel(target=name))))
    if ((shares := cells(result["share_determinate"])) % 1).any():
        columns.append(Column("draws determinate", shares, ".0%"))
    columns += [Column(name, cells(result[name]), is_detail=True) for name in ("family", "economy")]
    return Table("Each rule in each model", columns)


def _regret_by_rule(result: xr.Dataset) -> Table:
    columns = [Column("model", result["model"].values)]
    for at, name in enumerate(result["rule"].values):
        pairs = zip(result["status"].values[at], result["regret"].values[at], strict=True)
        columns.append(Column(str(name), [_regret_or_status(*pair) for pair in pairs]))
    note = "--json and --out have the variances and the responses too."
    return Table("Regret in each model", columns, note)


def _regret_or_status(status: str, regret: float) -> str:
    if status != DETERMINATE:
        return status
    return "-" if np.isnan(regret) else regret_words(regret)


def failures_table(result: xr.Dataset) -> Table | None:
    """The models in which each rule has no unique stable solution, or cannot be tried."""
    rows, models = [], result["model"].values
    has_no_loss = (result["no_regret"] == "") & result["loss"].isnull()
    for at, name in enumerate(result["rule"].values):
        statuses = result["status"].values[at]
        trends = (statuses == DETERMINATE) & has_no_loss.transpose("rule", ...).values[at]
        statuses = np.where(trends, "a unit root in the loss", statuses)
        for status in sorted(set(statuses) - {DETERMINATE}):
            words = "untried: a term is missing" if status == MISSING_TERM else status
            rows.append(
                (name, words, (statuses == status).sum(), ", ".join(models[statuses == status]))
            )
    return _listing("Where the rules fail", ["rule", "status", "count", "models"], rows)


def no_regret_table(result: xr.Dataset) -> Table | None:
    """The models that give only statuses and responses, by reason."""
    rows = _by_text(result["model"].values, result["no_regret"].values)
    return _listing("Models with no loss to compare", ["reason", "models"], rows)


def remarks_table(result: xr.Dataset) -> Table | None:
    """What the reader and the checks had to say of each model."""
    pairs = zip(result["model"].values, result["remark"].values, strict=True)
    return _listing("Remarks on the models", ["model", "remark"], [p for p in pairs if p[1]])


def left_out_table(result: xr.Dataset) -> Table | None:
    """The models that could not be read or used."""
    rows = list(zip(result["left_out"].values, result["reason"].values, strict=True))
    return _listing("Models left out", ["model", "reason"], rows)


def binding_models(result: xr.Dataset) -> np.ndarray:
    """The positions of the models that hold the optimum where it is, the most influential first."""
    order = np.argsort(-result["influence"].values, kind="stable")
    influential = order[result["influence"].values[order] > 0][:_FEW]
    return np.array([*dict.fromkeys([*np.flatnonzero(result["on_edge"]), *influential])], int)


def binding_table(result: xr.Dataset) -> Table | None:
    """Those models, with their own best rules."""
    chosen = result.isel(model=binding_models(result), rule=-1)
    if not chosen.sizes["model"]:
        return None
    columns = [
        Column("model", chosen["model"].values),
        Column("regret", chosen["regret"].values, regret_words),
        Column("influence", chosen["influence"].values, ".0%"),
        Column("on its edge", np.where(chosen["on_edge"], "yes", "no")),
    ]
    for name in chosen["parameter"].values:
        columns.append(Column(f"own {name}", chosen["own_rule"].sel(parameter=name).values, ".3f"))
    meaning = "multiplier" if result.attrs["criterion"] == "worst" else "share in the criterion"
    return Table("The models that bind", columns, f"A model's influence is its {meaning}.")


def without_table(result: xr.Dataset) -> Table | None:
    """The search repeated without each family, those that matter most first."""
    if not result.sizes["without"]:
        return None
    ranked = result.isel(without=np.argsort(-_gains(result), kind="stable"))
    style = number if result.attrs["criterion"] == "mean_log" else regret_words
    columns = [Column("without", ranked["without"].values)]
    for name in ranked["parameter"].values:
        columns.append(Column(name, ranked["rule_without"].sel(parameter=name).values, ".3f"))
    columns += [
        Column("criterion", ranked["criterion_without"].values, style),
        Column("rule for all", ranked["criterion_before"].values, style),
        Column("regret in the family", ranked["held_out_regret"].values, regret_words),
    ]
    note = (
        "The criterion is over the other models, under this rule and under the rule for all. "
        "The families that matter most come first."
    )
    return Table("Leaving out each family", columns, note, shown=slice(2 * _FEW))


def optimum_sentences(result: xr.Dataset) -> Iterator[str]:
    """What a reader must know before using the optimized rule."""
    models = result["model"].values
    difference = result.attrs["qz_difference"]
    yield f"QZ on the whole models gives the search's losses to {max(difference, 1e-15):.0e}."
    for name, position in result["position"].to_series().items():
        if position.endswith("bound"):
            yield f"The optimum has {name} on its {position}."
    if len(edges := models[result["on_edge"].values]):
        yield (
            f"It lies at the edge of determinacy in {', '.join(edges)}: the least change in a "
            "coefficient can leave no unique stable solution there."
        )
    influence = result["influence"].values
    if result.attrs["criterion"] == "mean" and len(models) > _FEW and influence.max() > _DECISIVE:
        yield (
            f"One model, {models[influence.argmax()]}, makes up {influence.max():.0%} of the mean. "
            "The criterion mean_log resists such an outlier."
        )
    if not result.attrs["converged"]:
        yield "The search was still improving when it stopped; narrow the bounds."
    if result.sizes["without"]:
        yield _survival(result)


def _gains(result: xr.Dataset) -> np.ndarray:
    """By how much a rule that ignores each family lowers the relative loss in the other models."""
    before, after = result["criterion_before"].values, result["criterion_without"].values
    if result.attrs["criterion"] == "mean_log":
        return -np.expm1(after - before)
    return 1 - (1 + after) / (1 + before)


def _survival(result: xr.Dataset) -> str:
    gains, families = _gains(result), result["without"].values
    ranges = ", ".join(
        f"{name} from {rules.min():.3g} to {rules.max():.3g}"
        for name, rules in zip(result["parameter"].values, result["rule_without"].T, strict=True)
    )
    text = (
        f"Without each of {len(families)} families in turn, the best rule has {ranges}. It lowers "
        f"the other models' relative loss by at most {gains.max():.1%}, without "
        f"{families[gains.argmax()]}"
    )
    if len(failing := families[np.isinf(result["held_out_regret"].values)]):
        return f"{text}. It fails in the family that it ignored for {', '.join(failing)}."
    return f"{text}, and never fails in the family that it ignored."


def beside_taylor(result: xr.Dataset) -> str:
    """How the first of two rules fares against the second, which is Taylor's."""
    own, taylor = result["loss"].where(result["weight"] > 0).values
    both = np.isfinite(own) & np.isfinite(taylor)
    failures = result["failures"].values
    text = (
        f"In common terms the rule is {result['equation'].values[0]}. Of "
        f"{int((result['weight'] > 0).sum())} models with a loss, it fails in {failures[0]}, and "
        f"Taylor's rule in {failures[1]}."
    )
    if not both.any():
        return text
    return (
        f"{text} Where both work it has the lower loss in {(own < taylor).sum()} of {both.sum()}, "
        f"and in the median model {np.median(own[both] / taylor[both]):.0%} of Taylor's. That loss "
        f"is {result.attrs['loss']}."
    )


def _model_at_largest(regrets: xr.DataArray) -> str:
    return "-" if regrets.isnull().all() else str(regrets.idxmax().item())


def _by_text(names: np.ndarray, texts: np.ndarray) -> list[tuple[str, str]]:
    return [(text, ", ".join(names[texts == text])) for text in dict.fromkeys(texts) if text]


def _listing(title: str, headings: Sequence[str], rows: Sequence[tuple]) -> Table | None:
    if not rows:
        return None
    return Table(title, list(map(Column, headings, zip(*rows, strict=True))))
