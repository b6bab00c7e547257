"""``tinbergen judge``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.cli.options import (
    DEFAULT_DATA,
    NO_CHANGES,
    DataOptions,
    Device,
    Json,
    ModelOptions,
    Seed,
    read_number,
    use_device,
)
from tinbergen.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from tinbergen.data.observations import Observations

_LATEST_QUARTERS = 8
_COLUMNS = ("judgment", "optimal", "lower", "upper", "statistic", "decision")
_SUMMARIES = ("share_deviating", "largest_deviation", "largest_deviation_date", "mean_deviation")
_DECISIONS = {"bayesian": "Bayesian decision", "prior": "decision that the priors imply"}


def judge(
    model: Annotated[str, Parameter(help="A catalog name, a .mod file or a saved run.")],
    /,
    *,
    reading: Literal["live", "paper"] = "live",
    alpha: float = 0.05,
    judgment: str | None = None,
    intend: str | None = None,
    bayesian: bool = False,
    check_priors: bool = False,
    seed: Seed = 0,
    out: Path | None = None,
    device: Device = None,
    changes: ModelOptions = NO_CHANGES,
    source: DataOptions = DEFAULT_DATA,
    json: Json = False,
) -> None:
    """Test interest rates against optimal policy, and find the nearest that the data accept.

    A model is first estimated by maximum likelihood.

    Args:
        reading: live: filtered states, differentiated through, and the sandwich covariance.
            paper: smoothed states, held fixed, and the Hessian's.
        alpha: The size of the test. At 0 the judgment always stands; at 1 the optimal rate does.
        judgment: The rates to test, in per cent a year: a column of the data, or FILE:COLUMN.
            By default the observed rate.
        intend: A rate for the latest quarter, in per cent a year: keep it, or move to what?
        bayesian: Also give the Bayesian decision, from a run that sampled the posterior.
        check_priors: Also give the rates that the priors imply.
        out: Write every quarter's results to this CSV file.
    """
    use_device(device)
    from tinbergen.base.files import check_writable, write_atomically
    from tinbergen.inference.runs.store import run_model
    from tinbergen.models.model import Model
    from tinbergen.policy.judgment import decision
    from tinbergen.policy.judgment.bayesian import (
        bayesian_decision,
        prior_decision,
        require_posterior,
    )

    if out is not None:
        check_writable(out)
    intended = None if intend is None else read_number(intend.removesuffix("%"), "--intend")
    subject, data = changes.model_or_run(model), None
    if isinstance(subject, Model):
        data = source.load(subject)
    elif source != DEFAULT_DATA:
        data = source.load(run_model(subject))
    path = None if judgment is None else _read_judgment(judgment, source, data)
    if bayesian:
        require_posterior(subject)

    result = decision.judge(
        subject, data, reading=reading, alpha=alpha, judgment=path, intend=intended
    )
    others = {}
    if bayesian and not isinstance(subject, Model):
        others["bayesian"] = bayesian_decision(subject, data, reading=reading)
    if check_priors:
        others["prior"] = prior_decision(subject, data, reading=reading, seed=seed)
    result = result.assign({name: other["decision"] for name, other in others.items()})
    if out is not None:
        write_atomically(out, _by_date(result).to_csv())
    if json:
        print_json(_describe(result))
        return
    _print_history(result, "the observed rate" if judgment is None else judgment)
    if intended is not None:
        say(_answer(result))
    say("These decisions hold only if the model and its loss are right.")
    say(f"Wrote every quarter to {out}." if out else "--out FILE.csv writes every quarter.")


def _read_judgment(text: str, source: DataOptions, data: Observations | None) -> pd.Series:
    """A column of the data files or, written as FILE:COLUMN, of another."""
    from tinbergen.data.files.read import bundled_series, read_series

    file, _, column = text.rpartition(":")
    if file and Path(file).expanduser().is_file():
        return read_series(file)[column].values
    if Path(text).expanduser().is_file():
        fix = f"Name its column too: --judgment '{text}:COLUMN'."
        raise TinbergenError(f"'{text}' is a file", fix, Place("--judgment"))
    if source.data:
        start = source.start if data is None or data.is_dated else None
        return read_series(list(source.data), start=start, sheet=source.sheet)[text].values
    if found := bundled_series().find(text):
        return found.values
    raise TinbergenError(
        f"there is no file '{file}'" if file else f"there is no data file with a column '{text}'",
        "Write --judgment FILE:COLUMN, or name a column of a --data file.",
        Place("--judgment"),
    )


def _by_date(result: xr.Dataset) -> pd.DataFrame:
    return result[[name for name, array in result.items() if array.dims]].to_dataframe()


def _describe(result: xr.Dataset) -> dict[str, Any]:
    described = {name: result[name].item() for name in _SUMMARIES}
    described["largest_deviation_date"] = described["largest_deviation_date"] or None
    table = _by_date(result)
    if "intended" in result:
        described["intend"] = {
            "date": table.index[-1],
            "rate": result["intended"],
            "keep": result["intended_decision"] == result["intended"],
            **{name: result[f"intended_{name}"] for name in ("decision", "statistic", "p_value")},
            **{name: table[name].iloc[-1] for name in ("optimal", "lower", "upper")},
        }
    return {
        **described,
        **result.attrs,
        "dates": list(table.index),
        "series": table.to_dict("list"),
    }


def _print_history(result: xr.Dataset, judged: str) -> None:
    table, notes = _by_date(result), result.attrs
    others = [name for name in _DECISIONS if name in table]
    latest = table[[*_COLUMNS, *others]].tail(_LATEST_QUARTERS)
    cells = latest.map(lambda x: f"{x:z9.2f}".replace("nan", "  -"))
    print_table(
        ["quarter", *(f"{name:>9}" for name in latest.columns)],
        cells.itertuples(),
        f"{notes['model']}: the latest quarters, in {notes['units']}",
    )
    say(
        f"The {notes['reading']} reading, at alpha = {notes['alpha']:g}, from {notes['basis']}, "
        f"estimated on {notes['estimation_sample']}."
    )
    if notes["units"].endswith("from the mean"):
        say("The level of the rate is unknown, since the data came without their mean.")
    elif (table["lower"] < 0).any() and notes["alpha"] > 0:
        say("The model knows no lower bound, so nothing is cut off at zero.")
    if count := table["deviation"].count():
        share, largest, date, mean = (result[name].item() for name in _SUMMARIES)
        sentence = f"The data reject {judged} in {round(share * count)} of {count} quarters"
        sizes = f" It then moves by {mean:.2f} on average, and most in {date}, by {largest:.2f}."
        say(f"{sentence} ({share:.0%}).{sizes if date else ''}")
    for name in others:
        rates = table[name]
        say(
            f"The {_DECISIONS[name]} ranges from {rates.min():.2f} in {rates.idxmin()} to "
            f"{rates.max():.2f} in {rates.idxmax()}."
        )


def _answer(result: xr.Dataset) -> str:
    last = result.isel(date=-1)
    rate, decision = last["intended"].item(), last["intended_decision"].item()
    digits = 2 if abs(decision - rate) >= 0.01 else 4
    return (
        f"You intend {rate:g}% for {last['date'].item()}: "
        f"{'keep it' if decision == rate else f'move to {decision:.{digits}f}%'}. The data accept "
        f"{last['lower'].item():.2f}% to {last['upper'].item():.2f}%, around an optimal rate of "
        f"{last['optimal'].item():.2f}%."
    )
