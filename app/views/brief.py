"""A brief's tables and sentences, for the terminal and the page."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from tinbergen.inference.runs.store import is_point, run_data, run_treatment
from tinbergen.outlook import ESTIMATED, INTENDED, RECOMMENDED, TAYLOR, Outlook
from tinbergen.views.arrays import array_table, labels_of, with_quantiles
from tinbergen.views.data import sample_sentences
from tinbergen.views.judgment import advice
from tinbergen.views.table import Column, Labelled, Table, View, percent
from tinbergen.views.tempering import update_sentences
from tinbergen.views.treatment import treatment_view
from tinbergen.views.words import long_name, rule_in_words

RATE = "z.2f"
_NAMES = {"rate": "the rate", "inflation": "inflation", "gap": "the output gap"}
_NOTABLE = 0.05  # percentage points


def brief_view(outlook: Outlook) -> View:
    """What the command prints."""
    yield rates_table(outlook)
    yield verdict(outlook)
    yield standing_sentences(outlook)
    yield bound_sentences(outlook)
    if outlook.judgment is not None:
        yield advice(outlook.judgment.isel(date=-1))
    if outlook.revision is not None:
        yield revision_sentences(outlook)
    yield from omissions(outlook)


def omissions(outlook: Outlook, *parts: str) -> Iterator[str]:
    """Why each of these parts is missing; by default, each that is."""
    for part, reason in outlook.omitted.items():
        if part in parts or not parts:
            yield f"Left out, {part}: {reason}."


def rates_table(outlook: Outlook) -> Table:
    """Each policy's rate at once and after one and two years, and what it leads to."""
    paths, year = outlook.paths, outlook.model.frequency.per_year
    steps = dict.fromkeys(min(step, paths.sizes["date"]) - 1 for step in (1, year, 2 * year))
    columns = [Column("policy", paths["policy"].values)]
    for name, chosen in {"rate": steps, "inflation": [max(steps)], "gap": [max(steps)]}.items():
        for step in chosen:
            values = paths.sel(variable=name).isel(date=step)
            columns.append(Column(f"{name} {values['date'].item()}", values.values, RATE))
    over = "at the estimate" if is_point(outlook.run) else "medians over the posterior"
    note = f"Per cent, at annual rates, if no more shocks come; {over}."
    return Table(f"{outlook.model.name}: what each policy sets", columns, note)


def paths_table(outlook: Outlook) -> Table:
    """Every period of every policy."""
    labels = labels_of(outlook.projections[ESTIMATED])
    return array_table("The paths under each policy", outlook.paths, "variable", RATE, labels)


def fans_table(outlook: Outlook) -> Table:
    """The quantiles behind the fans."""
    result = outlook.projections[ESTIMATED]
    bands = with_quantiles(result, "path", "no more shocks").transpose("variable", ...)
    return array_table("The fans under the estimated rule", bands, "statistic", RATE)


def bound_table(outlook: Outlook) -> Table:
    """The chance of the bound in each period."""
    result = outlook.projections[ESTIMATED]
    columns = [
        Column("date", result["date"].values),
        Column("at the bound", result["probability_at_bound"].values, percent),
        Column("no solution by then", result["share_failed"].values, percent),
    ]
    return Table("The chance of the lower bound", columns)


def verdict(outlook: Outlook) -> str:
    """The estimated rule's move, and the range of the others."""
    rates = (
        outlook.paths.sel(variable="rate").isel(date=0).to_series().drop(INTENDED, errors="ignore")
    )
    own, now = rates[ESTIMATED], outlook.observed.sel(variable="rate")[-1].item()
    text = f"The estimated rule sets {own:z.2f}% in {outlook.first}"
    text += "." if np.isnan(now) else f", from {now:z.2f}% in {outlook.last}."
    if len(rates) > 1:
        text += (
            f" The policies range from {rates.min():z.2f}% ({rates.idxmin()}) to "
            f"{rates.max():z.2f}% ({rates.idxmax()})."
        )
    if "rate" in outlook.steady:
        text += f" The model draws the rate towards a steady {outlook.steady['rate']:.2f}%."
    if relative := [_NAMES[name] for name in _NAMES if name not in outlook.steady]:
        text += (
            f" The level of {' and of '.join(relative)} is unknown, so those figures are "
            "deviations from the mean."
        )
    return text


def today_sentences(result: xr.Dataset) -> str:
    """A result of ``side_by_side``: both rules' rates at once, and at the end."""
    rates, last = result["path"].sel(variable="rate"), result["past"][-1].item()
    (first, *_, end), new, own = rates["date"].values, rates.loc[RECOMMENDED], rates.loc[ESTIMATED]
    text = (
        f"From the data to {last}, the recommended rule sets {new[0].item():z.2f}% in {first} and "
        f"{new[-1].item():z.2f}% in {end}. The estimated rule sets {own[0].item():z.2f}% and "
        f"{own[-1].item():z.2f}%."
    )
    if "from its mean" in labels_of(result)["rate"]:
        text += " These are deviations from the rate's mean, which is unknown."
    if np.isfinite(bound := result["lower_bound"].item()):
        text += f" Neither may go below {bound:.3g}%."
    if result.attrs["estimated_to"] == last:
        return f"{text} `tinbergen brief` gives other policies and fans."
    return (
        f"{text} The estimates, and the steady state to which both return, are those of the data "
        f"to {result.attrs['estimated_to']}. `tinbergen brief` estimates on all the data, and "
        "gives other policies and fans."
    )


def standing_sentences(outlook: Outlook) -> str:
    """Where each term is, and the shock that has done most to put it there."""
    if outlook.history is None:
        return ""
    now, labels, sentences = outlook.history.isel(date=-1), outlook.model.labels, []
    for name in ("inflation", "gap", "rate"):
        one = now.sel(variable=name)
        text = f"{_NAMES[name].capitalize()} is {one['smoothed'].item():z.2f}%"
        if name != "gap" and name in outlook.steady:
            text += f", against a steady {outlook.steady[name]:z.2f}%"
        parts = one["contribution"].to_series().dropna()
        largest = parts.abs().idxmax()
        if abs(parts[largest]) >= _NOTABLE:
            text += f" (largest cause: {labels.get(largest, largest)}, {parts[largest]:+.2f})"
        sentences.append(f"{text}.")
    return f"In {outlook.last} {sentences[0][0].lower()}{' '.join(sentences)[1:]}"


def causes_table(outlook: Outlook) -> Table:
    """What each shock has contributed by the last period."""
    assert outlook.history is not None
    now = outlook.history.isel(date=-1, drop=True)
    level = now["smoothed"]
    steady = level - now["contribution"].sum("source", skipna=False)
    rows = [steady.expand_dims(source=["steady state"]), now["contribution"]]
    rows.append(level.expand_dims(source=[f"level in {outlook.last}"]))
    title, labels = f"What makes up each level in {outlook.last}", labels_of(outlook.history)
    return array_table(title, xr.concat(rows, "source"), "variable", RATE, labels)


def bound_sentences(outlook: Outlook) -> str:
    """The chance of the bound within a year, and at its highest."""
    result = outlook.projections[ESTIMATED]
    if not np.isfinite(bound := result["lower_bound"].item()):
        return "No lower bound is imposed, so the paths and the fans can go below any."
    chance = result["probability_at_bound"].to_series()
    year = min(outlook.model.frequency.per_year, len(chance))
    if not chance.any():
        return (
            f"Under the estimated rule, none of {result.attrs['paths']:,} paths meets the bound of "
            f"{bound:.3g}% by {chance.index[-1]}."
        )
    text = (
        f"Under the estimated rule, the chance that the rate is at its bound of {bound:.3g}% is "
        f"{chance.iloc[year - 1]:.1%} in {chance.index[year - 1]}"
    )
    is_peak = chance.iloc[year - 1] == chance.max()
    text += "." if is_peak else f", and at most {percent(chance.max())}, in {chance.idxmax()}."
    if failed := result["share_failed"][-1].item():
        text += (
            f" By {chance.index[-1]}, {percent(failed)} of the paths have met a shock for which "
            "the model has no solution at the bound. They stay in these figures."
        )
    return text


def revision_sentences(outlook: Outlook) -> str:
    """How the forecast for a year ahead has moved, and most of all why."""
    assert outlook.revision is not None
    step = min(outlook.model.frequency.per_year, outlook.revision.sizes["date"]) - 1
    ahead, sentences = outlook.revision.isel(date=step), []
    for name in _NAMES:
        one = ahead.sel(variable=name)
        parts = one["contribution"].to_series()
        largest = parts.abs().idxmax()
        text = f"{_NAMES[name]} from {one['before'].item():z.2f}% to {one['after'].item():z.2f}%"
        if abs(parts[largest]) >= _NOTABLE:
            text += f" ({largest}: {parts[largest]:+.2f})"
        sentences.append(text)
    text = (
        f"Since the data to {outlook.since}, the forecast for {ahead['date'].item()} has moved: "
        f"{'; '.join(sentences)}."
    )
    return f"{text} {update_sentences(outlook.run)}" if "update" in outlook.run.children else text


def revision_table(outlook: Outlook) -> Table:
    """The forecast before and after, with each cause between; one period's rows are shown."""
    assert outlook.revision is not None
    result = outlook.revision
    before, after = (result[name].expand_dims(source=[name]) for name in ("before", "after"))
    rows = xr.concat([before, result["contribution"], after], "source").transpose("date", ...)
    table = array_table(
        f"The revision since {outlook.since}", rows, "variable", RATE, labels_of(result)
    )
    step, count = (
        min(outlook.model.frequency.per_year, result.sizes["date"]) - 1,
        rows.sizes["source"],
    )
    return Table(table.title, table.columns, shown=slice(step * count, (step + 1) * count))


def policies_table(outlook: Outlook) -> Table:
    """What each policy is."""
    names = list(outlook.projections)
    described = [_described(outlook, name) for name in names]
    columns = [Column("policy", names), Column(Labelled("is", "what it is"), described)]
    return Table("The policies", columns)


def _described(outlook: Outlook, name: str) -> str:
    model = outlook.model
    loss = f"Minimises the discounted sum of {model.policy.loss}"
    coefficients = {long_name(key, model.labels): value for key, value in outlook.rule.items()}
    known = {
        ESTIMATED: f"The model's own rule, as estimated. {rule_in_words(coefficients)}",
        TAYLOR: "Taylor (1993), with no smoothing: 1.5 on the last year's inflation and 0.5 on "
        "the gap, each measured from where policy aims.",
        "commitment": f"{loss}, with promises that begin today and are believed.",
        "discretion": f"{loss}, afresh in each {model.frequency.period}.",
        INTENDED: f"That rate in {outlook.first}, and then the estimated rule.",
    }
    policy = outlook.projections[name].attrs["policy"]
    is_standard = name in known and (name in (ESTIMATED, TAYLOR, INTENDED) or name == policy)
    return known[name] if is_standard else policy


def assumptions(outlook: Outlook) -> Iterator[tuple[str, str]]:
    """Each subject, and what is assumed of it."""
    model, own = outlook.model, run_data(outlook.run)
    periods, central = model.frequency.periods, outlook.projections[ESTIMATED]
    terms = "; ".join(f"{name} = {text}" for name, text in model.policy.terms.items())
    text = (
        f"Every figure holds only if {model.name} is right. It is solved to first order, and "
        f"people know and believe each policy from {outlook.first} on. The past is always read "
        f"under the estimated rule. In its variables, {terms}."
    )
    if model.source and model.source.priors:
        priors = "; ".join(f"{name}: {prior}" for name, prior in model.source.priors.items())
        text += f" These priors replace its own: {priors}."
    yield "The model.", text

    text = sample_sentences(own)
    if built := [f"{name} = {text}" for name, text in outlook.data.definitions.items()]:
        text += f" The series are {'; '.join(built)}."
    if own.labels[-1] != outlook.last:
        text += f" Those estimates are kept, and applied to the data to {outlook.last}."
    recent = outlook.data.table.iloc[-model.frequency.per_year :]
    if lacking := [name for name in recent if recent[name].isna().any()]:
        text += f" The last year lacks some values of {', '.join(lacking)}, which the model infers."
    yield "The data.", text
    if treatment := " ".join(treatment_view(run_treatment(outlook.run), own)):
        yield f"Unusual {periods}.", treatment

    yield "The long run.", _long_run(outlook)
    if np.isfinite(bound := central["lower_bound"].item()):
        text = (
            f"No policy takes the rate below {bound:.3g}%. There are no asset purchases, and "
            "people do not fear future spells at the bound, so its cost tends to be understated."
        )
        lengths = [result["critical_length"].item() for result in outlook.projections.values()]
        if np.isfinite(lengths).any():
            text += (
                f" Self-fulfilling spells of {np.nanmin(lengths):g} {periods} or more may exist "
                "too; the paths are those that are continuous with the unconstrained ones."
            )
        yield "The lower bound.", text
    if "path_band" in central:
        doubts = "today's state" if is_point(outlook.run) else "the parameters and today's state"
        fading = " and what is left of the pandemic's scale" * model.treatment.pandemic
        yield (
            "The fans.",
            f"Each of {central.attrs['paths']:,} paths draws {doubts}, and then normal shocks of "
            f"the estimated sizes{fading}. They leave out the chance that the model is wrong."
            + " Its parameters are taken as known; `--method nuts` draws them too."
            * is_point(outlook.run),
        )


def _long_run(outlook: Outlook) -> str:
    steady, target = outlook.steady, outlook.model.policy.inflation_target
    if not {"rate", "inflation"} <= steady.keys():
        return "Every path returns to the means of the data, whose levels are not all known."
    text = (
        f"In the steady state the rate is {steady['rate']:.2f}% and inflation "
        f"{steady['inflation']:.2f}%, so the neutral real rate is "
        f"{steady['rate'] - steady['inflation']:z.2f}%. These are constants that fit the whole "
        "sample, and today's may differ."
    )
    if target is None:
        return f"{text} Every policy aims at that inflation; `--inflation-target` states another."
    return (
        f"{text} The model's own rule returns there. Optimal policy and rules in common terms aim "
        f"at the target of {target:g}%."
    )
