"""``tinbergen brief``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.cli import options
from tinbergen.cli.output import each_warning_once, print_json, say, show
from tinbergen.inference.methods import ModelMethod

_MODEL = Parameter(
    help="A catalog name, a .mod file or a saved run. By default nk_capital, with PCE inflation, "
    "a loss on the change in the rate, and a prior that keeps its rule determinate."
)
_RULE = Parameter(
    help="A further rule in common terms, as 'rate = 0.8*rate(-1) + 0.3*inflation'. Repeatable."
)
_CANDIDATE = Parameter(
    help="The model's rule with other coefficients, as 'Hawk = psi1: 3, rho_R: 0.8'. Repeatable."
)


def brief(
    model: Annotated[str | None, _MODEL] = None,
    /,
    *,
    out: Path = Path("brief"),
    intend: str | None = None,
    since: str | None = None,
    rule: Annotated[tuple[str, ...], _RULE] = (),
    candidate: Annotated[tuple[str, ...], _CANDIDATE] = (),
    policy: Literal["discretion"] | None = None,
    horizon: int = 20,
    method: ModelMethod = "nuts",
    no_pandemic: bool = False,
    seed: options.Seed = 0,
    device: options.Device = None,
    sampling: options.SamplingOptions = options.DEFAULT_SAMPLING,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    treatment: options.TreatmentOptions = options.UNTREATED,
    json: options.Json = False,
) -> None:
    """Write one page for a committee: what each policy sets next, where we stand, and the risks.

    A model is estimated first, with the lower bound and the pandemic treated.

    Args:
        out: The folder for brief.html and the run, which the same command again reuses.
        intend: A rate for the period after the data, in per cent a year: keep it, or move to what?
        since: The last round's run, or the last date of its data, to explain what changed.
        policy: Add optimal policy under discretion, which is slow and may not be unique.
        horizon: The number of periods to project.
        method: How a model is estimated. Here NUTS runs 2 chains of 400 draws by default.
        no_pandemic: Do not scale the shocks, although the sample holds 2020.
    """
    options.use_device(device)
    from tinbergen.briefing import (
        DEFAULT_DECLARATIONS,
        DEFAULT_MODEL,
        DEFAULT_PRIORS,
        Questions,
        prepare,
    )
    from tinbergen.cli import as_json
    from tinbergen.inference.draws import Draws
    from tinbergen.models.declarations import read_rule
    from tinbergen.today import sample_to_date
    from tinbergen.views.brief import brief_view

    if no_pandemic and treatment.options.pandemic:
        raise TinbergenError("the pandemic is both treated and not", "Leave out --no-pandemic.")
    if model is None:
        priors = (*(f"{name}={text}" for name, text in DEFAULT_PRIORS.items()), *changes.prior)
        changes = replace(changes, prior=priors, declare=(*DEFAULT_DECLARATIONS, *changes.declare))
    loaded = changes.model_or_run(model or DEFAULT_MODEL)
    given = Draws.of(loaded)
    if not (given.is_run or source.data or source.sample):
        source = replace(source, sample=sample_to_date(given.model))
    named = options.read_pairs(candidate, "--candidate")
    policies: dict = {name: read_rule(None, x, Place("--candidate")) for name, x in named.items()}
    policies |= {f"rule {number}": text for number, text in enumerate(rule, 1)}
    policies |= {policy: policy} if policy else {}
    intended = None if intend is None else options.read_number(intend.removesuffix("%"), "--intend")
    questions = Questions(policies=policies, intend=intended, since=since, horizon=horizon)

    with each_warning_once():
        outlook, page = prepare(
            given,
            source.unless_the_runs(loaded),
            out,
            questions,
            treatment.options,
            usual_pandemic=not no_pandemic,
            request=sampling.request(method, seed),
            inputs=[model, *source.data],
        )
    if json:
        print_json({"report": str(page), **as_json.brief(outlook)})
    else:
        show(part for part in brief_view(outlook) if part)
        say(f"\nThe page is {page}.")
