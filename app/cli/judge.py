"""``tinbergen judge``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.cli import options
from tinbergen.cli.options import read_number
from tinbergen.cli.output import print_json, say, show

if TYPE_CHECKING:
    import pandas as pd

    from tinbergen.data.frequency import Frequency
    from tinbergen.data.observations import Observations
    from tinbergen.inference.runs.store import Run
    from tinbergen.models.model import Model

_READING = Parameter(
    help="live: filtered states, differentiated through, and the sandwich covariance. "
    "paper: smoothed states, held fixed, and the Hessian's."
)
_JUDGMENT = Parameter(
    help="The rates to test, in per cent a year: a column of the data, or FILE:COLUMN. By default "
    "the observed rate."
)


def judge(
    model: options.ModelOrRun,
    /,
    *,
    reading: Annotated[Literal["live", "paper"], _READING] = "live",
    alpha: float = 0.05,
    judgment: Annotated[str | None, _JUDGMENT] = None,
    intend: str | None = None,
    ahead: bool = False,
    bayesian: bool = False,
    check_priors: bool = False,
    seed: options.Seed = 0,
    out: Path | None = None,
    device: options.Device = None,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Test interest rates against optimal policy, and find the nearest that the data accept.

    A model is first estimated by maximum likelihood.

    Args:
        alpha: The size of the test. At 0 the judgment always stands; at 1 the optimal rate does.
        intend: A rate for the latest period, in per cent a year: keep it, or move to what?
        ahead: Add the period after the data, and take --intend to be for that one.
        bayesian: Also give the Bayesian decision, from a run that sampled the posterior.
        check_priors: Also give the rates that the priors imply.
        out: Write every period's results to this CSV file.
    """
    options.use_device(device)
    from tinbergen.base.files import write_atomically
    from tinbergen.cli import as_json
    from tinbergen.inference.draws import Draws
    from tinbergen.inference.runs.store import run_data
    from tinbergen.models.model import Model
    from tinbergen.policy.judgment import decision
    from tinbergen.policy.judgment.bayesian import bayesian_decision, prior_decision
    from tinbergen.saving import DECISIONS, check_output
    from tinbergen.views.judgment import by_date, judgment_view

    intended = None if intend is None else read_number(intend.removesuffix("%"), "--intend")
    loaded = changes.model_or_run(model)
    frequency = (loaded if isinstance(loaded, Model) else run_data(loaded)).frequency
    data, ends_ahead = _load(source, loaded, frequency)
    rates = None if judgment is None else _read_judgment(judgment, source, data, frequency)
    rates_file = judgment and judgment.rpartition(":")[0]
    check_output(out, DECISIONS, model, loaded, rates_file, *source.data)
    if bayesian:
        Draws.of(loaded).require("a Bayesian decision", "posterior")

    result = decision.judge(
        loaded,
        data,
        reading=reading,
        alpha=alpha,
        judgment=rates,
        intend=intended,
        ahead=ahead or ends_ahead,
    )
    if bayesian and not isinstance(loaded, Model):
        result["bayesian"] = bayesian_decision(loaded, data, reading=reading)["decision"]
    if check_priors:
        result["prior"] = prior_decision(loaded, data, reading=reading, seed=seed)["decision"]

    if out is not None:
        write_atomically(out, by_date(result).to_csv(), DECISIONS)
    view = judgment_view(result, judgment or "the observed rate")
    if json:
        print_json(as_json.judgment(result), view)
    else:
        show(view)
        every = f"every {frequency.period}"
        say(f"Wrote {every} to {out}." if out else f"--out FILE.csv writes {every}.")


def _load(
    source: options.DataOptions, loaded: Model | Run, frequency: Frequency
) -> tuple[Observations | None, bool]:
    """The data, and whether --sample ends in the period after them."""
    from tinbergen.data.files.dates import parse_period
    from tinbergen.inference.draws import Draws

    def read(source: options.DataOptions) -> Observations | None:
        if source != options.DEFAULT_DATA:
            with suppress(TinbergenError):  # The model's defaults come first, as in release 0.1.
                return source.load(Draws.of(loaded).model)
        return source.unless_the_runs(loaded)

    try:
        return read(source), False
    except TinbergenError:
        first, _, last = (source.sample or "").partition(":")
        if end := parse_period(last, frequency):
            with suppress(TinbergenError):
                return read(replace(source, sample=f"{first}:{end - 1}")), True
        raise


def _read_judgment(
    text: str, source: options.DataOptions, data: Observations | None, frequency: Frequency
) -> pd.Series:
    """A column of the data files or, written as FILE:COLUMN, of another."""
    from tinbergen.data.files.read import bundled_series, read_series

    file, _, column = text.rpartition(":")
    if file and Path(file).expanduser().is_file():
        return read_series(file, frequency=frequency)[column].values
    if Path(text).expanduser().is_file():
        fix = f"Name its column too: --judgment '{text}:COLUMN'."
        raise TinbergenError(f"'{text}' is a file", fix, Place("--judgment"))
    if source.data:
        start = source.start if data is None or data.is_dated else None
        table = read_series(list(source.data), start=start, sheet=source.sheet, frequency=frequency)
        return table[text].values
    if frequency != "monthly" and (found := bundled_series(frequency).find(text)):
        return found.values
    raise TinbergenError(
        f"there is no file '{file}'" if file else f"there is no data file with a column '{text}'",
        "Write --judgment FILE:COLUMN, or name a column of a --data file.",
        Place("--judgment"),
    )
