"""From a model and its data files to the observations that its likelihood scores."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.data.files.quarterly import list_quarters
from tinbergen.data.files.read import bundled_series, read_series
from tinbergen.data.observations import Observations
from tinbergen.data.sample import Sample, check_inside, describe_rows, locate_row, locate_sample
from tinbergen.data.series import SeriesTable, common_index
from tinbergen.data.transform import Definition, parse_definitions
from tinbergen.models.load import catalog_names
from tinbergen.models.specs import DataSpec

_DYNARE_EXTENSIONS = (".m", ".mat", ".csv", ".xls", ".xlsx")


def load_data(
    model: Any,
    files: Any = None,
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    sample: Sample | None = None,
    presample: int | None = None,
    start: str | pd.Period | None = None,
    sheet: str | int | None = None,
    lags: int = 0,
) -> Observations:
    """Build a model's observables on a sample.

    Args:
        model: A ``Model``, or a ``DsgeVar``, whose lags are then the default presample.
        files: A path, a pandas or xarray object, or a list of them. By default, the ``datafile``
            of the model's ``estimation`` command, or else the bundled US series.
        observe: Expressions for observables, such as ``{"obs_pi": "400*dlog(CPIAUCSL)"}``. Any
            other observable is the column of its name, or else what the model declares.
        sample: The scored quarters, such as "1983Q3:2004Q1". Either end may be left out.
        presample: How many quarters before them are filtered but not scored.
        start: The quarter of the first row, for data without dates.
        sheet: The sheet of a workbook, by name or counted from 1.
        lags: The least default presample, so that a model scores the dates that its DSGE-VAR does.
    """
    lags, model = getattr(model, "lags", lags), getattr(model, "model", model)
    names = tuple(model.observables)
    given = parse_definitions(observe)
    if not names:
        raise TinbergenError(f"{model.name} has no observables", "List them under varobs.")
    for name in given.keys() - set(names):
        raise TinbergenError(f"'{name}' is not an observable of {model.name}", suggest(name, names))
    if presample is not None and (presample < 0 or presample != int(presample)):
        raise TinbergenError(
            f"the presample is {presample}", "Give a number of quarters from 0 on."
        )

    table, spec = _series(model, files, given, start, sheet)
    _warn_of_borrowed_rows(spec, table, has_sample=bool(sample or spec.sample))
    definitions = [given.get(name) or _definition(name, names, table, spec) for name in names]
    if spec.logs:
        definitions = [definition.logged() for definition in definitions]
    index = _index(definitions, table)
    window = _window(definitions, table, index, spec, sample or spec.sample, presample, lags)
    rows, scored = slice(window.start, window.stop), slice(window.first_scored, window.stop)

    values = np.column_stack([d.values(table, index, rows, scored) for d in definitions])
    _report_missing(values, names, index[rows], window.presample, table.source)
    removed = {d.name: d.removed_mean(table, index, scored) for d in definitions}
    if spec.prefilter:
        # Dynare's presample lies inside its sample, and so enters its mean.
        inside = min(spec.dynare_presample, window.presample)
        means = np.nanmean(values[window.presample - inside :], axis=0)
        values = values - means
        removed = {name: (removed[name] or 0) + m for name, m in zip(names, means, strict=True)}
    return Observations.from_array(
        values,
        names,
        presample=window.presample,
        first=index[window.start] if isinstance(index, pd.PeriodIndex) else None,
        definitions={d.name: d.text for d in definitions if d.text != d.name},
        removed_means={name: float(mean) for name, mean in removed.items() if mean is not None},
        source=table.source,
    )


def _series(
    model: Any, files: Any, given: Mapping[str, Definition], start: Any, sheet: str | int | None
) -> tuple[SeriesTable, DataSpec]:
    """The series, and as much of what the model says about data as applies to them."""
    spec: DataSpec = model.data_spec
    if files is not None and not (isinstance(files, list | tuple) and not files):
        # A catalog model's sample is its paper's, and says nothing about anyone else's data.
        if model.name in catalog_names():
            spec = replace(spec, sample=None, presample=None)
    elif spec.datafile:
        files, sheet = _datafile(Path(spec.datafile)), sheet or spec.sheet or 1
    else:
        if undefined := [n for n in model.observables if n not in {*given, *spec.definitions}]:
            raise TinbergenError(
                f"there are no data for {', '.join(undefined)}",
                "Give a file with --data, or build each from the bundled US series, as in "
                f"--observe '{undefined[0]}=400*dlog(CPIAUCSL)'.",
            )
        return bundled_series(), replace(spec, first_obs=None, nobs=None)
    if sheet not in (None, spec.sheet or 1):
        spec = replace(spec, cell_range=None)
    table = read_series(files, start=start, sheet=sheet or spec.sheet, cell_range=spec.cell_range)
    return table, spec


def _warn_of_borrowed_rows(spec: DataSpec, table: SeriesTable, has_sample: bool) -> None:
    """Rows that were counted in the model's own datafile may mean nothing in another file."""
    if not spec.datafile or f"{Path(spec.datafile).stem}." in table.source:
        return
    options: dict[str, int | str | None] = {}
    if ".xls" in table.source.lower():
        options["xls_range"] = spec.cell_range
    if not has_sample:
        options |= {"first_obs": None if spec.first_obs == 1 else spec.first_obs, "nobs": spec.nobs}
    if listed := ", ".join(f"{name}={value}" for name, value in options.items() if value):
        warn(
            f"the model's estimation command has {listed} for '{Path(spec.datafile).name}', "
            "which cuts these data too; remove it to use all rows",
            Place(table.source),
        )


def _datafile(path: Path) -> Path:
    """Dynare lets a data file go without its extension."""
    candidates = [path.with_name(path.name + extension) for extension in _DYNARE_EXTENSIONS]
    found = [path] if path.is_file() else [file for file in candidates if file.is_file()]
    if len(found) == 1:
        return found[0]
    cause = f"could be {' or '.join(file.name for file in found)}" if found else "does not exist"
    raise TinbergenError(f"the model's datafile '{path}' {cause}", "Name the file with --data.")


def _definition(name: str, names: Sequence[str], table: SeriesTable, spec: DataSpec) -> Definition:
    """The column of this very name, else the declaration, else a column spelled a little apart."""
    declared = Definition.parse(name, spec.definitions[name]) if name in spec.definitions else None
    if declared and table is bundled_series():
        return declared
    if name in table.columns:
        return Definition.of_column(name, name)
    lacking = [series for series in declared.series if not table.find(series)] if declared else []
    if declared and not lacking:
        return declared
    column = table.find(name)
    if column and column.name not in names and sum(table.find(n) is column for n in names) == 1:
        warn(f"the column '{column.name}' is taken for the observable {name}", Place(column.source))
        return Definition.of_column(name, column.name)
    nor = f", nor {', '.join(lacking)} to build it as {declared.text}" if declared else ""
    raise TinbergenError(
        f"there is no column for the observable {name}{nor}",
        f"{suggest(name, table.columns)} Rename a column, or use --observe '{name}=COLUMN'.",
        Place(table.source),
    )


def _index(definitions: Sequence[Definition], table: SeriesTable) -> pd.Index:
    columns = [column for definition in definitions for column in definition.columns(table)]
    index = common_index(columns)
    shortest, longest = (pick(columns, key=lambda c: len(c.values)) for pick in (min, max))
    if not shortest.is_dated and len(shortest.values) < len(index):
        raise TinbergenError(
            f"'{shortest.name}' has {len(shortest.values)} values and '{longest.name}' has "
            f"{len(index)}, and there are no dates to line them up",
            "If they begin in the same quarter, give it with --start.",
            Place(table.source),
        )
    return index


class _Window(NamedTuple):
    start: int
    first_scored: int
    stop: int

    @property
    def presample(self) -> int:
        return self.first_scored - self.start


def _window(
    definitions: Sequence[Definition],
    table: SeriesTable,
    index: pd.Index,
    spec: DataSpec,
    sample: Sample | None,
    presample: int | None,
    lags: int,
) -> _Window:
    """The positions of the presample and of the scored quarters."""
    held, shared, filled = _coverage(definitions, table, index)
    inside = spec.dynare_presample if presample is None else int(presample)
    count = max(inside, spec.presample or 0, lags) if presample is None else inside
    if sample is not None:
        span = locate_sample(sample, index)
        first, last = span.first, span.last
    elif spec.first_obs or spec.nobs or spec.dynare_presample:
        begin = _first_row(spec.first_obs, index) if spec.first_obs else shared.start
        first, last = max(begin + inside, held.start + count), spec.nobs and begin + spec.nobs - 1
        check_inside(index, begin, begin if last is None else last, held, table.source)
    else:
        first = last = None

    usual = range(max(shared.start, filled.start), min(shared.stop, filled.stop))
    if None in (first, last) and not usual:
        cause = "the observables have no quarter in common"
        raise TinbergenError(cause, "Check the dates of each file.", Place(table.source))
    left_out = [
        row for row in filled if row not in usual and (first, last)[row >= usual.stop] is None
    ]
    first = usual.start + count if first is None else first
    last = usual.stop - 1 if last is None else last
    if first - count <= last < first:
        cause = f"a presample of {count} leaves no quarter to score"
        raise TinbergenError(cause, "Use more data or a shorter presample.", Place(table.source))
    check_inside(index, first, last, held if first <= last else usual, table.source)
    if first - count < held.start:
        raise TinbergenError(
            f"the presample, {describe_rows(index, first - count, first - 1)}, is outside the "
            f"data, which cover {describe_rows(index, held[0], held[-1])}",
            f"Start the sample in {index[0] + held.start + count}, or shorten the presample.",
            Place(table.source),
        )
    if left_out:
        warn(
            f"left out {list_quarters(index[left_out])}, where not all observables have begun or "
            "some have ended; --sample can include such quarters",
            Place(table.source),
        )
    return _Window(first - count, first, last + 1)


class _Coverage(NamedTuple):
    held: range  # rows that any observable covers
    shared: range  # rows that all cover
    filled: range  # from the first value of any observable to the last


def _coverage(definitions: Sequence[Definition], table: SeriesTable, index: pd.Index) -> _Coverage:
    """Plain columns cover all rows of their files; built ones, their first value to their last."""
    are_plain = all(definition.is_column for definition in definitions)
    covered, filled = [], []
    for definition in definitions:
        rows = np.flatnonzero(definition.available(table, index))
        if not len(rows):
            cause = f"{definition.name} has no value in any quarter"
            fix = f"Check the values and the dates of {', '.join(definition.series)}."
            raise TinbergenError(cause, fix, Place(table.source))
        filled.append(rows[[0, -1]])
        if are_plain:
            rows = index.get_indexer(definition.columns(table)[0].values.index)
        covered.append(rows[[0, -1]])
    firsts, lasts = np.array(covered).T.tolist()
    return _Coverage(
        held=range(min(firsts), max(lasts) + 1),
        shared=range(max(firsts), min(lasts) + 1),
        filled=range(np.min(filled), np.max(filled) + 1),
    )


def _first_row(first_obs: int | str, index: pd.Index) -> int:
    row = first_obs - 1 if isinstance(first_obs, int) else locate_row(first_obs, index)
    if row is None:
        cause = f"first_obs={first_obs} cannot be found in the data"
        raise TinbergenError(cause, "If they have no dates, give their first quarter with --start.")
    return row


def _report_missing(
    values: np.ndarray, names: Sequence[str], index: pd.Index, presample: int, source: str
) -> None:
    gaps = []
    for name, missing in zip(names, np.isnan(values).T, strict=True):
        if missing[presample:].all():
            cause = f"{name} has no value in the sample, {list_quarters(index[presample:])}"
            raise TinbergenError(cause, "Choose a sample that it covers.", Place(source))
        if missing.any():
            gaps.append(f"{name} in {list_quarters(index[missing])}")
    if gaps:
        warn(
            f"missing values, which add nothing to the likelihood: {'; '.join(gaps)}", Place(source)
        )
