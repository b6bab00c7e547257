"""Newer data for a run: built as its own were, with its means and its durations at the bound."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from immutabledict import immutabledict

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.data.files.read import BUNDLED
from tinbergen.data.observations import Observations
from tinbergen.inference.runs.store import Run, run_data, run_model
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data

_NEGLIGIBLE = 1e-3  # of an observable's standard deviation


def read_newer(
    run: Run,
    files: Any,
    *,
    model: Model | None = None,
    observe: Mapping[str, str] = immutabledict(),
    sample: str | None = None,
    presample: int | None = None,
    **options: Any,
) -> Observations:
    """Observables built as the run's were, from its first period on. Each option overrides that."""
    model, own = run_model(run, model), run_data(run)
    if files is None and own.source != BUNDLED:
        fix = "Name the file that holds the new sample with --data."
        raise TinbergenError(f"the run was estimated on {own.source}", fix)
    spec, definitions = model.data_spec, {}
    for name, text in own.definitions.items():
        typed = text.removeprefix("log(")[:-1] if spec.logs else text  # the logs are taken again
        if typed != spec.definitions.get(name):
            definitions[name] = typed
    first = own.label(own.presample) if own.is_dated else own.first_row + own.presample
    if not sample or sample.startswith(":"):
        sample = f"{first}{sample or ':'}"
    return load_data(
        model,
        files,
        observe={**definitions, **observe},
        sample=sample,
        presample=own.presample if presample is None else presample,
        **options,
    )


def continuing(run: Run, model: Model, data: Observations) -> Observations:
    """Newer data, with the means and the durations at the bound that the run had."""
    own = run_data(run)
    # Under prefilter a trend loses its mean over the new rows, so the data must too.
    if not (model.filter.trends and model.data_spec.prefilter):
        data = with_means_of(own, data)
    if model.filter.trends or model.filter.shock_sizes:
        _warn_if_rows_differ(data, own)
    return _with_durations_of(own, data)


def with_means_of(own: Observations, data: Observations) -> Observations:
    """The data with the run's means removed in place of theirs, wherever both were built alike.

    The estimates describe deviations from those means. Others would move every steady level.
    """
    kept = {
        name: mean
        for name, mean in own.removed_means.items()
        if name in data.removed_means and data.definitions.get(name) == own.definitions.get(name)
    }
    shift = [data.removed_means[name] - kept[name] if name in kept else 0.0 for name in data.names]
    if not any(shift):
        return data
    means = immutabledict({**data.removed_means, **kept})
    return replace(data, values=data.values + np.array(shift), removed_means=means)


def _with_durations_of(own: Observations, data: Observations) -> Observations:
    """Data that bring no expected durations keep the run's, at the dates that they share."""
    if own.durations is None or data.durations is not None:
        return data
    if not (own.is_dated and data.is_dated):
        return replace(data, durations=own.durations) if own.table.equals(data.table) else data
    shared = pd.Series(own.durations, own.dates).reindex(data.dates)
    return replace(data, durations=shared.to_numpy())


def _warn_if_rows_differ(data: Observations, own: Observations) -> None:
    """Trends and changing variances count the rows of the file, wherever that begins."""
    if data.first is None or own.first is None:
        return
    top, own_top = data.first - (data.first_row - 1), own.first - (own.first_row - 1)
    if top != own_top:
        warn(
            f"these data begin in {top} and the run's file began in {own_top}, so "
            "observation_trends and heteroskedastic_shocks, which count rows, now fall on other "
            "dates. Give a file that begins where the run's did."
        )


def warn_if_built_otherwise(data: Observations, own: Observations) -> None:
    """Other means or definitions shift the states of every quarter, not only of the new ones."""
    names = [name for name in data.names if name in own.names]
    new_means = pd.Series(dict(data.removed_means), dtype=float)
    old_means = pd.Series(dict(own.removed_means), dtype=float)
    gaps = [(new_means - old_means).abs()]
    if data.is_dated and own.is_dated:
        gaps.append((data.table[names] - own.table[names]).abs().max())
    largest = pd.concat(gaps, axis=1).max(axis=1).reindex(names)
    differing = largest[largest > _NEGLIGIBLE * own.table[names].std()]
    if len(differing):
        listed = ", ".join(f"{name} by up to {gap:.3g}" for name, gap in differing.items())
        warn(
            f"these data differ from the run's at the dates that they share, or in the means "
            f"that were removed ({listed}). The run's estimates are kept, but the results of "
            f"every {own.frequency.period} move. If these are no revisions, define the observables "
            "as the run did."
        )
