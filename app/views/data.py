"""Series as they were read, and a model's observables. This module never imports JAX."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from tinbergen.data.files.read import BUNDLED
from tinbergen.data.frequency import Frequency
from tinbergen.views.table import Column, Table, View, number

if TYPE_CHECKING:
    from tinbergen.data.observations import Observations
    from tinbergen.data.series import SeriesTable

_PUBLISHERS = (
    "These are public statistics of the Bureau of Economic Analysis, the Bureau of Labor "
    "Statistics, the Congressional Budget Office and the Federal Reserve Board, under FRED's names."
)


def series_view(series: SeriesTable, values: pd.DataFrame) -> View:
    """The ``values`` that were made from these series."""
    yield values_table(values, series.source)
    frequency = Frequency.of_dates(values.index)
    for higher in ("quarterly", "monthly", "weekly", "daily"):
        if names := [each.name for each in series.columns.values() if each.averaged_from == higher]:
            yield f"{frequency.capitalize()} means of {higher} values: {', '.join(names)}."
    if values.index.name != "date":
        yield "There are no dates. Give that of the first row with --start."


def values_table(values: pd.DataFrame, title: str) -> Table:
    """A row for each period, and a column for each series."""
    columns = [Column(str(values.index.name), [str(label) for label in values.index])]
    columns += [Column(str(name), x, partial(number, digits=7)) for name, x in values.items()]
    return Table(title, columns)


def scored_span(data: Observations) -> str:
    """The scored periods: "83 quarters, 1983Q3 to 2004Q1"."""
    scored = data.scored_labels
    return f"{len(scored)} {data.frequency.periods}, {scored[0]} to {scored[-1]}"


def sample_sentences(data: Observations) -> str:
    """Which periods were scored, and where the data come from."""
    undated = f"{len(data.scored_labels)} {data.frequency.periods}, undated"
    sentences = [f"The estimates rest on {scored_span(data) if data.is_dated else undated}."]
    if data.presample:
        sentences.append(f"The {data.presample} before them are not scored.")
    sentences.append(f"The data come from {data.source}.")
    if data.source == BUNDLED:
        sentences.append(_PUBLISHERS)
    return " ".join(sentences)


def definitions_table(data: Observations, labels: Mapping[str, str]) -> Table:
    """How each observable is built, and its moments over the scored periods."""
    scored, names = data.table.iloc[data.presample :], data.names
    definitions = [data.definitions.get(name, "the column of that name") for name in names]
    columns = [
        Column("series", [labels.get(name, name) for name in names]),
        Column("name", names),
        Column("built as", definitions),
        Column("mean", scored.mean() + [data.removed_means.get(name, 0.0) for name in names]),
        Column("sd", scored.std()),
        Column("missing", scored.isna().sum()),
    ]
    note = "Means are from before any demeaning." if data.removed_means else ""
    return Table("Definitions and moments", columns, note)
