"""The sections on a test bed: the answer, the spread of regret, the responses and the failures."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.dashboard.blocks import Block, Chart, Fold, Headline, Sortable, Text
from tinbergen.views import testbed as views
from tinbergen.views.words import TERM_LABELS

_SPREAD = (
    "Each dot is a model. The box holds the middle half of the models, and the bar in it is the "
    "median, both without weights. The scale is logarithmic in the loss."
)
_RESPONSES = (
    "To a shock of one to the rule, in each model's own units. The dark line is the median, and "
    "the band holds the middle half of the models. The axes leave out the largest responses, "
    "unless such a model is picked out."
)


def testbed_sections(result: xr.Dataset) -> dict[str, Iterable[Block]]:
    """A test bed's own page."""
    sections: dict[str, Iterable[Block]] = {
        "The answer": _answer(result),
        "Regret and responses": _charts(result),
        "Every model": [Sortable.of(views.models_table(result))],
    }
    if "optimum" in result:
        tables = [views.binding_table(result), views.without_table(result)]
        sections["What decides the rule"] = filter(None, tables)
    return sections | {"Failures": _failures(result)}


def published_section(result: xr.Dataset) -> Iterator[Block]:
    """In a study: its rule beside Taylor's."""
    yield Text(views.beside_taylor(result))
    yield views.summary_table(result)
    yield Text(" ".join(views.coverage(result)))
    yield from _charts(result)
    yield Fold("Every model", [Sortable.of(views.models_table(result))], only_on_screen=True)
    yield Fold("Failures", list(_failures(result)))


def _answer(result: xr.Dataset) -> Iterator[Block]:
    if "optimum" in result:
        numbers = {name: f"{value:.3g}" for name, value in result["optimum"].to_series().items()}
        title = f"The rule with the {views.criterion_words(result)}"
        yield Headline(title, numbers, result.attrs["common_rule"])
        yield Text(" ".join(views.optimum_sentences(result)))
    yield views.summary_table(result)
    yield Text(" ".join(views.coverage(result)))
    yield Fold("The rules written out", [views.equations_table(result)])


def _charts(result: xr.Dataset) -> Iterator[Block]:
    content = {
        "rules": result["rule"].values.tolist(),
        "models": result["model"].values.tolist(),
        "sources": result["source"].values.tolist(),
        "noRegret": result["no_regret"].values.tolist(),
        "variables": [TERM_LABELS[name] for name in result["variable"].values],
        "status": result["status"].values.tolist(),
        "regret": _rounded(result["regret"].values),
        "response": _rounded(result["response"].values),
    }
    yield Chart(content, _SPREAD, _RESPONSES)


def _failures(result: xr.Dataset) -> Iterator[Block]:
    yield views.failures_table(result) or Text("Each rule has a unique stable solution everywhere.")
    yield from filter(None, [views.no_regret_table(result), views.left_out_table(result)])
    if remarks := views.remarks_table(result):
        yield Fold("Remarks on the models", [remarks])


def _rounded(array: np.ndarray) -> Any:
    """Nested lists of short numbers, with null for what is undefined."""
    short = [float(f"{value:.4g}") if np.isfinite(value) else None for value in array.ravel()]
    return np.array(short, object).reshape(array.shape).tolist()
