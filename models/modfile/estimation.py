"""The ``estimated_params`` blocks and the options of the ``estimation`` command."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import Expression, Symbol
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.option_names import REFUSED
from tinbergen.models.modfile.options import Options, is_on, unquoted
from tinbergen.models.modfile.scanner import Statement
from tinbergen.models.modfile.shock_block import size_name
from tinbergen.models.modfile.syntax import Row, parse
from tinbergen.models.modfile.workspace import Known, Workspace
from tinbergen.models.priors import DYNARE_TAIL, Prior, parse_prior
from tinbergen.models.specs import DataSpec, Restrictions

_LAYOUT = "Write: NAME [, START [, LOWER, UPPER]] [, SHAPE, MEAN, SD [, THIRD [, FOURTH]]];"
_DATE = re.compile(r"\d{1,4}(?:Q[1-4]|M(?:0?[1-9]|1[0-2])|[AY])", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class _Line:
    """An estimated parameter. NaN stands for a starting value that is not given."""

    prior: Prior
    start: float
    bounds: tuple[float, float]
    place: Place | None
    stated_mean: float | None = None


class EstimatedParameters:
    """The priors and starting values that the blocks read so far add up to."""

    def __init__(self, contents: Contents, workspace: Workspace) -> None:
        self._contents, self._workspace = contents, workspace
        self.lines: dict[str, _Line] = {}
        self._added: set[str] = set()

    def read(self, block: Statement) -> None:
        """Take in one block. A line that cannot be used stops only the likelihood."""
        if "overwrite" in block.head.options():
            self.lines.clear()
        if block.keyword == "estimated_params" and self.lines:
            warn(
                "this estimated_params adds to the one before it, as in Dynare 6; Dynare 5 would "
                "estimate these lines alone. Join the two blocks, or remove the first.",
                block.head.place,
            )
        for entry in block.entries:
            row: Row = parse(entry, "row")
            try:
                self._read_row(block.keyword, row, entry.place)
            except TinbergenError as error:
                self._contents.obstacles.append(error)
                warn(f"{error.cause}; the model can be solved but not estimated", error.place)

    def override(self, name: str, prior: str) -> None:
        """Replace a prior and its bounds, add one, or with ``"fixed"`` remove one."""
        if prior.strip().lower() == "fixed":
            self.lines.pop(name, None)
            return
        new = parse_prior(prior, Place(f"the prior of '{name}'"))
        if name not in self.lines:
            self._added.add(name)
        start = self.lines[name].start if name in self.lines else math.nan
        start = start if new.support[0] < start < new.support[1] else math.nan
        self.lines[name] = _Line(new, start, (-math.inf, math.inf), None)

    def prior(self, name: str) -> Prior:
        """The prior within its bounds, and within what a correlation or a free stderr can be."""
        line = self.lines[name]
        prior = line.prior.bounded(*line.bounds, line.place)
        if prior.is_proper and (tail := self._truncation):
            prior = prior.bounded(*prior.central_interval(tail), line.place)
        if name.startswith("corr ") and (prior.support[0] < -1 or prior.support[1] > 1):
            return prior.bounded(-1.0, 1.0, line.place)
        if name.startswith("stderr ") and not prior.is_proper:
            return prior.bounded(0.0, math.inf, line.place)
        return prior

    def start(self, name: str, calibration: float) -> float:
        """The starting value, but for a mode file's; NaN if there is none.

        In order: as set by the user, as stated, the calibration if asked for, the prior mean.
        """
        if name in self._workspace.overrides:
            return self._workspace.overrides[name]
        line, prior = self.lines[name], self.prior(name)
        lower, upper = prior.support
        if not math.isnan(line.start):
            return line.start
        if self._uses_calibration and name not in self._added:
            has_no_density = line.prior.kernel == "gamma" and calibration == line.prior.location
            if lower <= calibration <= upper and not has_no_density:
                return calibration
        if (name in self._added or not prior.is_proper) and lower < calibration < upper:
            return calibration
        if line.place is None and prior.is_proper and not lower < prior.mean < upper:
            return float(prior.quantile(0.5))
        return _or(line.stated_mean, prior.mean) if prior.is_proper else (lower + upper) / 2

    def check_starts(self, start: Mapping[str, float], calibration: Mapping[str, float]) -> None:
        """Name the starting values that Dynare would refuse, and we would otherwise pass."""
        if "estimation" not in self._contents.commands:
            return
        for name, line in self.lines.items():
            if name in self._workspace.overrides or line.place is None:
                continue
            value, calibrated = start[name], calibration[name]
            lower, upper = self.prior(name).support
            is_wanted = self._uses_calibration and math.isnan(line.start)
            if is_wanted and calibrated and (calibrated < lower or calibrated > upper):
                cause = f"the calibrated {name} = {calibrated:g} is outside [{lower:g}, {upper:g}]"
                warn(f"{cause}, so despite use_calibration it starts at {value:g}", line.place)
            if line.prior.is_proper and line.prior.support[0] <= value <= line.prior.support[1]:
                self._check_truncation(name, value)

    def _check_truncation(self, name: str, value: float) -> None:
        line, tail = self.lines[name], self._truncation
        lower, upper = line.prior.central_interval(_or(tail, DYNARE_TAIL))
        if lower <= value <= upper:
            return
        cause = f"{name} starts at {value:g}, outside [{lower:.6g}, {upper:.6g}]"
        if tail is None:
            warn(f"{cause}, to which Dynare's default prior_trunc would confine it", line.place)
        elif tail:
            fix = "Give another starting value, or a smaller prior_trunc."
            cause = f"{cause}, the bounds that prior_trunc gives its prior"
            self._contents.obstacles.append(TinbergenError(cause, fix, line.place))

    @property
    def _uses_calibration(self) -> bool:
        return is_on(self._contents.estimation_options, "use_calibration")

    @cached_property
    def _truncation(self) -> float | None:
        """The probability that ``prior_trunc`` cuts from each tail, if it is given."""
        if (given := self._contents.estimation_options.get("prior_trunc")) is None:
            return None
        tail = self._workspace.known(parse(given, "expression")).value
        if not 0 <= tail < 0.5:
            fix = "Give the probability to cut from each tail, from 0 to below 0.5."
            raise TinbergenError(f"prior_trunc cannot be {tail:g}", fix, given.place)
        return tail

    def _read_row(self, block: str, row: Row, place: Place) -> None:
        if row.names[0].name == "dsge_prior_weight":
            self._contents.kinds.setdefault("dsge_prior_weight", Kind.PARAMETER)
            self._workspace.entries.setdefault("dsge_prior_weight", _no_weight(place))
        if row.kind == "parameter":
            name = self._contents.require(row.names[0], Kind.PARAMETER)
        else:
            name = size_name(self._contents, row.names)
        if block == "estimated_params":
            if name in self.lines:
                warn(f"'{name}' is estimated twice; this line replaces the earlier one", place)
            self.lines[name] = self._line(row, place)
            return
        numbers = [self._number(field) for field in row.fields]
        if name not in self.lines:
            warn(f"'{name}' is not in estimated_params, so this line has no effect", place)
        elif block == "estimated_params_remove":
            del self.lines[name]
        elif block == "estimated_params_init" and len(numbers) == 1:
            self.lines[name] = replace(self.lines[name], start=_or(numbers[0], math.nan))
        elif block == "estimated_params_bounds" and len(numbers) == 2:
            self.lines[name] = replace(self.lines[name], bounds=_bounds(*numbers))
        else:
            fix = "Write 'NAME, START;' or, for bounds, 'NAME, LOWER, UPPER;'."
            raise TinbergenError(f"wrong number of fields for '{name}'", fix, place)

    def _line(self, row: Row, place: Place) -> _Line:
        shapes = [
            (position, field.name)
            for position, field in enumerate(row.fields)
            if isinstance(field, Symbol) and field.name.lower().endswith("_pdf")
        ]
        at, shape = shapes[0] if shapes else (len(row.fields), None)
        if at not in (0, 1, 3) or (shape and not 2 <= len(row.fields) - at - 1 <= 5):
            raise TinbergenError("cannot tell what the fields of this line are", _LAYOUT, place)
        # The start and the bounds stand before the shape, the prior's arguments after it.
        start, lower, upper = [*map(self._number, row.fields[:at]), None, None, None][:3]
        prior, mean = Prior.flat(), None
        if shape:
            mean, sd, third, fourth = [*map(self._number, row.fields[at + 1 :]), None, None][:4]
            prior = Prior.from_dynare(shape, mean, sd, third, fourth, place)
        prior.bounded(*_bounds(lower, upper), place)
        return _Line(prior, _or(start, math.nan), _bounds(lower, upper), place, mean)

    def _number(self, field: Expression | None) -> float | None:
        value = math.nan if field is None else self._workspace.known(field).value
        return None if math.isnan(value) else value


def _no_weight(place: Place) -> TinbergenError:
    return TinbergenError("dsge_prior_weight has no value", "Give it a starting value.", place)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _bounds(lower: float | None, upper: float | None) -> tuple[float, float]:
    return _or(lower, -math.inf), _or(upper, math.inf)


def read_estimation(contents: Contents, folder: Path | None) -> DataSpec:
    """What the estimation's options say of the data. What it cannot have becomes an obstacle."""
    options = _with_data_command(contents)
    text = {name: unquoted(value) for name, value in options.items() if str(value) != "[]"}

    def refuse(name: str, fix: str) -> None:
        option = f"{name}={text[name]}" if text[name] else name
        cause = f"the estimation option {option} is not supported"
        contents.obstacles.append(TinbergenError(cause, fix, options[name].place))

    def count(name: str) -> int | None:
        if name in text and not re.fullmatch(r"\[?\s*\d{1,9}\s*\]?", text[name]):
            refuse(name, "Give one whole number.")
            return None
        number = int(text[name].strip("[]")) if name in text else None
        if number == 0 and name in ("first_obs", "nobs"):
            refuse(name, "Give a whole number from 1 on.")
        return number

    def date(name: str) -> str | None:
        if name in text and not _DATE.fullmatch(text[name]):
            refuse(name, "Give a date such as 1990Q1, 1990M1 or 1990Y.")
            return None
        return text[name].upper() if name in text else None

    for name, fix in REFUSED.items():
        if is_on(options, name) and (name, text.get(name)) != ("order", "1"):
            refuse(name, fix)
    if contents.restrictions.get("moment_calibration"):
        for name in (name for name in ("hp_filter", "bandpass_filter") if is_on(options, name)):
            refuse(name, "Remove it, so that moment_calibration restricts the unfiltered moments.")
    datafile, sheet = text.get("datafile"), text.get("xls_sheet")
    is_dated = _DATE.fullmatch(text.get("first_obs", ""))
    return DataSpec(
        datafile=str((folder or Path()) / datafile.replace("\\", "/")) if datafile else None,
        first_obs=date("first_obs") if is_dated else count("first_obs"),
        first_number=count("first_number") or (1 if "data_command" in options else None),
        last_obs=date("last_obs"),
        initial_period=date("set_time"),
        nobs=count("nobs"),
        dynare_presample=count("presample") or 0,
        prefilter=bool(count("prefilter")),
        logs=contents.in_logs and not is_on(options, "logdata"),
        sheet=int(sheet) if sheet and str(options["xls_sheet"]).isdecimal() else sheet or None,
        cell_range=text.get("xls_range") or None,
    )


def _with_data_command(contents: Contents) -> Options:
    """The estimation's options, where a ``data`` command alone chooses the file and its rows."""
    options, given = dict(contents.estimation_options), dict(contents.data_options)
    source = given.pop("file", None) or given.get("series")
    if source is None or ("series" in given and is_on(options, "datafile")):
        return options | {name: given[name] for name in given.keys() & {"set_time"}}
    if is_on(options, "datafile"):
        cause = "both the data command and the option datafile name the data"
        contents.obstacles.append(TinbergenError(cause, "Keep one of them.", source.place))
    options["data_command"] = source
    if ignored := options.pop("nobs", None):
        cause = "this nobs has no effect beside a data command"
        warn(f"{cause}, which as in Dynare alone chooses the rows", ignored.place)
    if number := options.pop("first_obs", None):
        options["first_number"] = number
        warn(
            "as in Dynare, the data command alone chooses the rows; this first_obs only gives the "
            "first of them its number in observation_trends and heteroskedastic_shocks",
            number.place,
        )
    if "series" in given:
        cause = f"the data command takes the series '{source}' from MATLAB code, which is never run"
        warn(f"{cause}; give the data with --data", source.place)
        return options | given
    return options | given | {"datafile": source}


def restrictions_in_force(contents: Contents) -> Restrictions:
    """What the estimation requires of responses and moments."""
    lines = tuple(line for block in contents.restrictions.values() for line in block)
    return Restrictions(lines, bool(lines) and is_on(contents.estimation_options, "relative_irf"))


def read_dsge_var(contents: Contents, workspace: Workspace) -> dict[str, Known]:
    """The weight and the lags of a DSGE-VAR, which travel as parameters of the model."""
    options = contents.estimation_options
    if not is_on(options, "dsge_var"):
        return {}
    warn(
        "dsge_var asks for a DSGE-VAR, which 'tinbergen dsgevar' and DsgeVar estimate; "
        "everything else uses the model's own likelihood",
        options["dsge_var"].place,
    )
    names = {"dsge_prior_weight": "dsge_var", "dsge_varlag": "dsge_varlag"}
    return {
        name: workspace.known(parse(options[option], "expression"))
        for name, option in names.items()
        if str(options.get(option, "")) and name not in workspace.overrides
    }
