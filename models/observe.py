"""From a model and its data files to the observations that its likelihood scores."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tinbergen.base.errors import Lacking, Place, TinbergenError, suggest, warn
from tinbergen.data.files.dates import frequency_of_date, parse_period
from tinbergen.data.files.read import BUNDLED, Files, bundled_series, file_frequency, read_series
from tinbergen.data.frequency import Frequency, list_periods
from tinbergen.data.observations import Observations
from tinbergen.data.sample import (
    Sample,
    Span,
    check_inside,
    describe_rows,
    locate_row,
    locate_sample,
)
from tinbergen.data.series import Column, SeriesTable, common_index
from tinbergen.data.transform import Definition, parse_definitions
from tinbergen.models.durations import Durations, aligned_durations
from tinbergen.models.model import Model
from tinbergen.models.specs import DataSpec
from tinbergen.models.targets.dsge_var import DsgeVar


def load_data(
    model: Model | DsgeVar,
    files: "Files | None" = None,
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    sample: Sample | None = None,
    presample: int | None = None,
    start: str | pd.Period | None = None,
    sheet: str | int | None = None,
    lags: int = 0,
    durations: str | Durations | None = None,
) -> Observations:
    """Build a model's observables on a sample. The public ``load_data`` explains the arguments."""
    if isinstance(model, DsgeVar):
        lags = model.lags
        model = model.model
    names, frequency = model.observables, model.frequency
    given = parse_definitions(observe)
    if not names:
        raise Lacking.of(model, "varobs", "it has no observables", "List them under varobs.")
    for name in given.keys() - set(names):
        raise TinbergenError(f"'{name}' is not an observable of {model.name}", suggest(name, names))
    if presample is not None and (presample < 0 or presample != int(presample)):
        fix = f"Give a number of {frequency.periods} from 0 on."
        raise TinbergenError(f"the presample is {presample}", fix)

    table, spec = _series(model, files, given, start, sheet)
    sample = sample or spec.sample
    _warn_of_borrowed_rows(spec, table, has_sample=bool(sample))
    definitions = [
        given.get(name) or _definition(name, names, table, spec, given) for name in names
    ]
    if spec.logs:
        definitions = [definition.logged() for definition in definitions]

    if presample is None:
        presample = max(spec.dynare_presample, spec.presample or 0, lags)
        unscored = spec.dynare_presample
    else:
        presample = unscored = int(presample)
    index = _index(definitions, table)
    _report_averages(definitions, table, frequency)
    coverage = _coverage(definitions, table, index, frequency)
    if sample is not None:
        span = locate_sample(sample, index)
    else:
        span = _dynare_sample(spec, coverage, unscored, presample)
    scored = _scored_rows(span, coverage, presample)
    rows = slice(scored.start - presample, scored.stop)

    values = np.column_stack([each.values(table, index, rows, scored) for each in definitions])
    _report_missing(values, names, index[rows], presample, table.source)
    removed_means = {}
    for definition in definitions:
        if (mean := definition.removed_mean(table, index, scored)) is not None:
            removed_means[definition.name] = mean
    if spec.prefilter:
        # Dynare's presample lies inside its sample, and so enters its mean.
        first_in_mean = max(presample - spec.dynare_presample, 0)
        means = np.nanmean(values[first_in_mean:], axis=0)
        values = values - means
        removed_means = {
            name: removed_means.get(name, 0.0) + mean
            for name, mean in zip(names, means.tolist(), strict=True)
        }
    return Observations.from_array(
        values,
        names,
        presample=presample,
        first=index[rows.start] if isinstance(index, pd.PeriodIndex) else None,
        definitions={each.name: each.text for each in definitions if each.text != each.name},
        removed_means=removed_means,
        source=table.source,
        first_row=rows.start - _top_row(model, spec, index) + 1,
        frequency=frequency,
        durations=_durations(durations, table, index[rows]),
    )


def _durations(
    given: str | Durations | None, table: SeriesTable, index: pd.Index
) -> np.ndarray | None:
    """Expected durations at the lower bound. A text is a column, or FILE:COLUMN for another's."""
    if isinstance(given, str):
        file, _, name = given.rpartition(":")
        if file and not table.find(given):
            table, given = read_series(file, frequency=Frequency.of_dates(index)), name
        column = table[given]
        if column.is_dated != isinstance(index, pd.PeriodIndex):
            cause = "only one of the durations and the data has dates"
            raise TinbergenError(cause, "Date both, or put them in one file.", Place(column.source))
        given = column.values.reindex(index).to_numpy()
    return None if given is None else aligned_durations(given, index)


def datafile_frequency(model: Model) -> Frequency | None:
    """That of the dates in the model's ``datafile``, or else of those that the model names."""
    spec = model.data_spec
    named = (spec.initial_period, spec.first_obs, spec.last_obs)
    found = [frequency_of_date(date) for date in named if isinstance(date, str)]
    if len(files := spec.datafiles()) == 1:
        found.insert(
            0, file_frequency(files[0], spec.sheet or 1, spec.cell_range, model.observables)
        )
    return next(filter(None, found), None)


def _series(
    model: Model,
    files: "Files | None",
    given: Mapping[str, Definition],
    start: str | pd.Period | None,
    sheet: str | int | None,
) -> tuple[SeriesTable, DataSpec]:
    """The series, and as much of what the model says about data as applies to them."""
    spec = model.data_spec
    own_sheet = spec.sheet or 1
    if files is None or (isinstance(files, list | tuple) and not files):
        if not spec.datafile:
            return bundled_series(model.frequency), _for_bundled_series(model, given)
        files, sheet = _datafile(spec), sheet or own_sheet
    if sheet not in (None, own_sheet):
        spec = replace(spec, cell_range=None)
    table = read_series(
        files,
        start=start,
        sheet=sheet or spec.sheet,
        cell_range=spec.cell_range,
        frequency=model.frequency,
    )
    if spec.initial_period and (first := parse_period(spec.initial_period, model.frequency)):
        table = SeriesTable([column.starting(first) for column in table.columns.values()])
    return table, spec


def _for_bundled_series(model: Model, given: Mapping[str, Definition]) -> DataSpec:
    """There every observable needs a definition, and Dynare's row numbers mean nothing."""
    spec = model.data_spec
    defined = {*given, *spec.definitions}
    if undefined := [name for name in model.observables if name not in defined]:
        raise TinbergenError(
            f"there are no data for {', '.join(undefined)}",
            "Give a file with --data, or build each from the bundled US series, as in "
            f"--observe '{undefined[0]}=400*dlog(CPIAUCSL)'.",
        )
    return replace(
        spec,
        sample=spec.paper_sample if spec.sample is None else spec.sample,
        presample=spec.paper_presample if spec.presample is None else spec.presample,
        first_obs=None,
        last_obs=None,
        nobs=None,
    )


def _datafile(spec: DataSpec) -> Path:
    found = spec.datafiles()
    if len(found) == 1:
        return found[0]
    cause = f"could be {' or '.join(file.name for file in found)}" if found else "does not exist"
    fix = "Name the file with --data."
    raise TinbergenError(f"the model's datafile '{spec.datafile}' {cause}", fix)


def _warn_of_borrowed_rows(spec: DataSpec, table: SeriesTable, has_sample: bool) -> None:
    """Rows that were counted in the model's own datafile may mean nothing in another file."""
    if not spec.datafile or f"{Path(spec.datafile).stem}." in table.source:
        return
    cuts = []
    if spec.cell_range and ".xls" in table.source.lower():
        cuts.append(f"xls_range={spec.cell_range}")
    if spec.first_obs and spec.first_obs != 1 and not has_sample:
        cuts.append(f"first_obs={spec.first_obs}")
    if spec.last_obs and not has_sample:
        cuts.append(f"last_obs={spec.last_obs}")
    if spec.nobs and not has_sample:
        cuts.append(f"nobs={spec.nobs}")
    if cuts:
        warn(
            f"the model's estimation command has {', '.join(cuts)} for "
            f"'{Path(spec.datafile).name}', which cuts these data too; give a sample, or remove it",
            Place(table.source),
        )


def _definition(
    name: str, names: Sequence[str], table: SeriesTable, spec: DataSpec, given: Collection[str]
) -> Definition:
    """The column of this very name, else the declaration, else a column spelled a little apart."""
    declared = Definition.parse(name, spec.definitions[name]) if name in spec.definitions else None
    if declared and table.source == BUNDLED:
        return declared
    if name in table.columns:
        return Definition.of_column(name, name)

    cause = f"there is no column for the observable {name}"
    if declared:
        lacking = [series for series in declared.series if not table.find(series)]
        if not lacking:
            return declared
        cause += f", nor {', '.join(lacking)} to build it as {declared.text}"

    column = table.find(name)
    claimants = [other for other in names if table.find(other) is column]
    if column and column.name not in names and claimants == [name]:
        warn(f"the column '{column.name}' is taken for the observable {name}", Place(column.source))
        return Definition.of_column(name, column.name)
    later = names[names.index(name) + 1 :]
    if others := [x for x in later if not (table.find(x) or x in spec.definitions or x in given)]:
        cause += f"; nor is there one for {', '.join(others)}"
    fix = f"{suggest(name, table.columns)} Rename a column, or use --observe '{name}=COLUMN'."
    raise TinbergenError(cause, fix, Place(table.source))


def _index(definitions: Sequence[Definition], table: SeriesTable) -> pd.Index:
    """The dates, or row numbers, of all the series that are used."""
    columns: list[Column] = []
    for definition in definitions:
        columns += definition.columns(table)
    index = common_index(columns)
    shortest = min(columns, key=lambda column: len(column.values))
    longest = max(columns, key=lambda column: len(column.values))
    if not shortest.is_dated and len(shortest.values) < len(index):
        raise TinbergenError(
            f"'{shortest.name}' has {len(shortest.values)} values and '{longest.name}' has "
            f"{len(index)}, and there are no dates to line them up",
            "If they begin at the same date, give it with --start.",
            Place(table.source),
        )
    return index


def _report_averages(
    definitions: Sequence[Definition], table: SeriesTable, frequency: Frequency
) -> None:
    used = {column.name: column for each in definitions for column in each.columns(table)}
    for higher in dict.fromkeys(filter(None, (each.averaged_from for each in used.values()))):
        names = ", ".join(name for name, each in used.items() if each.averaged_from == higher)
        message = f"the {higher} values of {names} are averaged over each {frequency.period}"
        if higher in list(Frequency):
            message += f"; if the model is {higher}, declare 'frequency = {higher}'"
        warn(message, Place(table.source))


class _Coverage(NamedTuple):
    """Where in ``index`` the observables lie."""

    index: pd.Index
    source: str
    period: str
    held: range  # rows that any observable covers
    shared: range  # rows that all cover
    filled: range  # from the first value of any observable to the last


def _coverage(
    definitions: Sequence[Definition], table: SeriesTable, index: pd.Index, frequency: Frequency
) -> _Coverage:
    """Plain columns cover all rows of their files; built ones, their first value to their last."""
    are_plain = all(definition.is_column for definition in definitions)
    covered, filled = [], []
    for definition in definitions:
        rows = np.flatnonzero(definition.available(table, index))
        if not len(rows):
            cause = f"{definition.name} has no value in any {frequency.period}"
            fix = f"Check the values and the dates of {', '.join(definition.series)}."
            raise TinbergenError(cause, fix, Place(table.source))
        filled.append(range(rows[0], rows[-1] + 1))
        if are_plain:
            (column,) = definition.columns(table)
            rows = index.get_indexer(column.values.index)
        covered.append(range(rows[0], rows[-1] + 1))
    rows_covered = _hull(covered), _overlap(covered), _hull(filled)
    return _Coverage(index, table.source, frequency.period, *rows_covered)


def _hull(ranges: Sequence[range]) -> range:
    return range(min(rows.start for rows in ranges), max(rows.stop for rows in ranges))


def _overlap(ranges: Sequence[range]) -> range:
    return range(max(rows.start for rows in ranges), min(rows.stop for rows in ranges))


def _dynare_sample(spec: DataSpec, coverage: _Coverage, unscored: int, presample: int) -> Span:
    """The scored rows: Dynare takes ``nobs`` from ``first_obs`` on, and skips ``unscored``."""
    if not (spec.first_obs or spec.last_obs or spec.nobs or spec.dynare_presample):
        return Span()
    begin, last = coverage.shared.start, None
    if spec.last_obs:
        last = _row("last_obs", spec.last_obs, coverage.index)
    if spec.first_obs:
        begin = _row("first_obs", spec.first_obs, coverage.index)
    elif spec.nobs and last is not None:
        begin = last - spec.nobs + 1
    if spec.nobs and last is None:
        last = begin + spec.nobs - 1
    if last is not None and (last < begin or spec.nobs not in (None, last - begin + 1)):
        cause = "first_obs, last_obs and nobs do not describe one span of rows"
        raise TinbergenError(cause, "Give two of them, and no last_obs before first_obs.")
    end = begin if last is None else last
    check_inside(coverage.index, begin, end, coverage.held, coverage.source)
    # A longer presample, such as a VAR's lags, takes earlier rows where there are any.
    return Span(max(begin + unscored, coverage.held.start + presample), last)


def _top_row(model: Model, spec: DataSpec, index: pd.Index) -> int:
    """The position of the row that trends and changing variances call the first."""
    counts_rows = model.filter.trends or model.filter.shock_sizes
    if not counts_rows or spec.first_number is None:
        return 0
    return _row("first_obs", spec.first_obs or 1, index) - (spec.first_number - 1)


def _row(option: str, value: int | str, index: pd.Index) -> int:
    is_last = option == "last_obs"
    row = value - 1 if isinstance(value, int) else locate_row(value, index, last=is_last)
    if row is None:
        cause = f"{option}={value} cannot be found in the data"
        raise TinbergenError(
            cause, "If they have no dates, give that of the first row with --start."
        )
    return row


def _scored_rows(span: Span, coverage: _Coverage, presample: int) -> slice:
    """The rows of a span, whose open ends reach as far as all the observables do."""
    index, held, place = coverage.index, coverage.held, Place(coverage.source)
    common = _overlap([coverage.shared, coverage.filled])
    first, last = span.first, span.last
    if (first is None or last is None) and not common:
        cause = f"the observables have no {coverage.period} in common"
        raise TinbergenError(cause, "Check the dates of each file.", place)

    left_out: list[int] = []
    if first is None:
        first = common.start + presample
        left_out += range(coverage.filled.start, common.start)
    if last is None:
        last = common.stop - 1
        left_out += range(common.stop, coverage.filled.stop)

    begin = first - presample
    if begin <= last < first:
        cause = f"a presample of {presample} leaves no {coverage.period} to score"
        raise TinbergenError(cause, "Use more data or a shorter presample.", place)
    # The ends can have crossed only if one was open, and the other lies beyond the common rows.
    check_inside(index, first, last, held if first <= last else common, coverage.source)
    if begin < held.start:
        raise TinbergenError(
            f"the presample, {describe_rows(index, begin, first - 1)}, is outside the "
            f"data, which cover {describe_rows(index, held[0], held[-1])}",
            f"Start the sample in {index[0] + held.start + presample}, or shorten the presample.",
            place,
        )
    if left_out:
        warn(
            f"left out {list_periods(index[left_out])}, where not all observables have begun or "
            f"some have ended; --sample can include such {coverage.period}s",
            place,
        )
    return slice(first, last + 1)


def _report_missing(
    values: np.ndarray, names: Sequence[str], index: pd.Index, presample: int, source: str
) -> None:
    gaps = []
    for name, missing in zip(names, np.isnan(values).T, strict=True):
        if missing[presample:].all():
            cause = f"{name} has no value in the sample, {list_periods(index[presample:])}"
            raise TinbergenError(cause, "Choose a sample that it covers.", Place(source))
        if missing.any():
            gaps.append(f"{name} in {list_periods(index[missing])}")
    if gaps:
        listed = "; ".join(gaps)
        warn(f"missing values, which add nothing to the likelihood: {listed}", Place(source))
