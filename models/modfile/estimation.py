"""The ``estimated_params`` blocks and the options of the ``estimation`` command."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import Expression, Symbol
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.scanner import Statement
from tinbergen.models.modfile.shock_block import size_name
from tinbergen.models.modfile.syntax import Row, parse
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Known, Workspace
from tinbergen.models.priors import Prior, parse_prior
from tinbergen.models.specs import DataSpec

_LAYOUT = "Write: NAME [, START [, LOWER, UPPER]] [, SHAPE, MEAN, SD [, THIRD [, FOURTH]]];"
# Options that give another likelihood or prior: their harmless values, and the way out.
_REFUSED: Mapping[str, tuple[tuple[str, ...], str]] = {
    "partial_information": ((), "Remove it, or state the information sets with EXPECTATION."),
    "order": (("1",), "Remove it, to use the likelihood of the first-order solution."),
    "endogenous_prior": ((), "Remove it, to use the stated priors alone."),
}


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
        self._from_calibration: set[str] = set()

    def read(self, block: Statement) -> None:
        """Take in one block. A line that cannot be used stops only the likelihood."""
        options = block.head.options()
        if "overwrite" in options:
            self.lines.clear()
        if "use_calibration" in options:
            self._from_calibration = set(self.lines)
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
            self._from_calibration.add(name)
        start = self.lines[name].start if name in self.lines else math.nan
        start = start if new.support[0] < start < new.support[1] else math.nan
        self.lines[name] = _Line(new, start, (-math.inf, math.inf), None)

    def prior(self, name: str) -> Prior:
        """The prior within its bounds, and within what a correlation or a free stderr can be."""
        line = self.lines[name]
        prior = line.prior.bounded(*line.bounds, line.place)
        if name.startswith("corr ") and (prior.support[0] < -1 or prior.support[1] > 1):
            return prior.bounded(-1.0, 1.0, line.place)
        if name.startswith("stderr ") and not prior.is_proper:
            return prior.bounded(0.0, math.inf, line.place)
        return prior

    def start(self, name: str, calibration: float) -> float:
        """The starting value: as set, else as given, else the prior mean; NaN if there is none."""
        if name in self._workspace.overrides:
            return self._workspace.overrides[name]
        line, prior = self.lines[name], self.prior(name)
        lower, upper = prior.support
        has_no_other = math.isnan(line.start) and not prior.is_proper
        if (name in self._from_calibration or has_no_other) and lower < calibration < upper:
            return calibration
        if not math.isnan(line.start):
            return line.start
        if line.place is None and prior.is_proper and not lower < prior.mean < upper:
            return float(prior.quantile(0.5))
        return _or(line.stated_mean, prior.mean) if prior.is_proper else (lower + upper) / 2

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
            self._from_calibration.discard(name)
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
    """What the first ``estimation`` says of the data. What it cannot have becomes an obstacle."""
    command = contents.commands.get("estimation")
    if command is None:
        return DataSpec(logs=contents.in_logs)
    options = command.options()
    text = {name: str(value).strip("'\"") for name, value in options.items()}

    def refuse(name: str, fix: str) -> None:
        option = f"{name}={text[name]}" if text[name] else name
        cause = f"the estimation option {option} is not supported"
        contents.obstacles.append(TinbergenError(cause, fix, _line_of(name, command)))

    def count(name: str) -> int | None:
        if name in text and not re.fullmatch(r"\[?\s*\d{1,9}\s*\]?", text[name]):
            refuse(name, "Give one whole number.")
            return None
        number = int(text[name].strip("[]")) if name in text else None
        if number == 0 and name in ("first_obs", "nobs"):
            refuse(name, "Give a whole number from 1 on.")
        return number

    for name, (harmless, fix) in _REFUSED.items():
        if name in text and text[name] not in harmless:
            refuse(name, fix)
    if "loglinear" in text and not contents.in_logs:
        refuse("loglinear", "Add it to the first stoch_simul too, or remove that command.")
    if "mode_file" in text:
        cause = "mode_file is not read: the starting values are those of estimated_params"
        warn(cause, _line_of("mode_file", command))
    if text.get("prior_trunc", "0") != "0":
        cause = "prior_trunc is not applied: give bounds in estimated_params to cut a prior's tails"
        warn(cause, _line_of("prior_trunc", command))
    quarter = re.fullmatch(r"\d{4}[Qq][1-4]", text.get("first_obs", ""))
    datafile, sheet = text.get("datafile"), text.get("xls_sheet")
    return DataSpec(
        datafile=datafile and str((folder or Path()) / datafile.replace("\\", "/")),
        first_obs=quarter[0].upper() if quarter else count("first_obs"),
        nobs=count("nobs"),
        dynare_presample=count("presample") or 0,
        prefilter=bool(count("prefilter")),
        logs=contents.in_logs and "logdata" not in text,
        sheet=int(sheet) if sheet and str(options["xls_sheet"]).isdecimal() else sheet,
        cell_range=text.get("xls_range"),
    )


def read_dsge_var(contents: Contents, workspace: Workspace) -> dict[str, Known]:
    """The weight and the lags of a DSGE-VAR, which travel as parameters of the model."""
    command = contents.commands.get("estimation")
    if command is None or "dsge_var" not in (options := command.options()):
        return {}
    warn(
        "dsge_var asks for a DSGE-VAR, which 'tinbergen dsgevar' and DsgeVar estimate; "
        "everything else uses the model's own likelihood",
        _line_of("dsge_var", command),
    )
    names = {"dsge_prior_weight": "dsge_var", "dsge_varlag": "dsge_varlag"}
    return {
        name: workspace.known(parse(options[option], "expression"))
        for name, option in names.items()
        if str(options.get(option, "")) and name not in workspace.overrides
    }


def _line_of(option: str, command: Fragment) -> Place:
    return command[command.text.lower().index(option) :].place
