"""Goes through a file's statements in order, and takes the calibration where Dynare would."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import Expression, Symbol, parse_expression, symbols, unparse
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.models.modfile import filter_blocks, keywords
from tinbergen.models.modfile.contents import Contents, Kind, Trend
from tinbergen.models.modfile.estimation import EstimatedParameters
from tinbergen.models.modfile.matlab import Effect, Matlab
from tinbergen.models.modfile.option_names import LASTING, OF_THE_LIKELIHOOD
from tinbergen.models.modfile.options import (
    Options,
    OptionsInForce,
    check_spelling,
    is_on,
    unquoted,
)
from tinbergen.models.modfile.planner import DISCOUNT
from tinbergen.models.modfile.restrictions import read_restrictions
from tinbergen.models.modfile.results import KEPT_AS, read_results
from tinbergen.models.modfile.scanner import Language, Scanner, Statement
from tinbergen.models.modfile.shock_block import ShockSizes
from tinbergen.models.modfile.steady_file import find_steady_file
from tinbergen.models.modfile.steady_formulas import after_steady_file
from tinbergen.models.modfile.syntax import Assignment, parse
from tinbergen.models.modfile.text import Fragment, Listing, read_lines
from tinbergen.models.modfile.workspace import Entry, Known, Workspace

_KINDS = {
    "var": Kind.VARIABLE,
    "varexo": Kind.SHOCK,
    "varexo_det": Kind.DETERMINISTIC,
    "parameters": Kind.PARAMETER,
    "trend_var": Kind.TREND,
    "log_trend_var": Kind.TREND,
}
_CALIBRATING = ("shocks", "initval", "endval", "homotopy_setup", "load_params_and_steady_state")
_HONOURED = ("steady", "estimation", "osr_params", "osr_params_bounds", "optim_weights")
_RESTRICTING = ("irf_calibration", "moment_calibration")
_NEVER_NAMES = {*_KINDS, "predetermined_variables", "varobs", "model"}
_WRITING = ("save", "datatomfile", "xlswrite", "csvwrite", "dlmwrite", "writetable", "writematrix")


class Reader:
    """Reads a listing into ``contents``, ``sizes`` and ``estimated``.

    Args:
        at_estimation: Take the calibration at ``estimation``, and not at any command before it.

    Attributes:
        assignments: How often each name was assigned before the calibration was taken.
        inlined: The statements that read another file, each with text that does the same.
        files: Those that were read beside the listing.
    """

    def __init__(
        self,
        listing: Listing,
        path: Path | None,
        folder: Folder,
        overrides: Mapping[str, float],
        last: Mapping[str, int],
        at_estimation: bool = False,
    ) -> None:
        self.contents = Contents(str(path or listing.lines[0].source), folder)
        self.contents.steady_file = find_steady_file(
            folder, path.stem if path else self.contents.source
        )
        self.workspace = Workspace(overrides, last, self.contents.kinds)
        self.sizes = ShockSizes(self.contents, self.workspace)
        self.estimated = EstimatedParameters(self.contents, self.workspace)
        self.filter = filter_blocks.FilterBlocks(self.contents, self.workspace)
        self.assignments: Mapping[str, int] = {}
        self.inlined: list[tuple[Fragment, str]] = []
        self.files: list[Path] = []
        self._folder = path and path.parent
        self._matlab = Matlab(self.workspace, self.contents, self.sizes)
        self._doubts: list[Fragment] = []
        self._options = OptionsInForce(self.workspace)
        self._fixing = {"estimation"} if at_estimation else keywords.FIXING
        self._homotopy: tuple[Fragment, ...] = ()
        self._unheeded: list[Fragment] = []
        self._writing: list[Fragment] = []
        self._has_changed_since_estimation = False
        scanner = Scanner(listing, self.contents.kinds)
        for statement in scanner:
            self._read(statement)
        self._interrupt_matlab()
        self.contents.declarations = scanner.declarations
        if self.contents.fixing is None:
            self._finish()
        self._settle_options()

    @property
    def _is_before_estimation(self) -> bool:
        return "estimation" not in self.contents.commands

    def _read(self, statement: Statement) -> None:
        head = statement.head
        if statement.language is not Language.MATLAB:
            self._interrupt_matlab()
        if statement.language is Language.COMMAND:
            self._read_options(head)
        if statement.language is Language.MATLAB:
            self._read_matlab(head)
        elif statement.language is Language.ASSIGNMENT or statement.keyword in _CALIBRATING:
            self._calibrate(statement)
        elif not self._define(statement):
            if not self._matlab.is_dead:
                self._command(statement)
            else:
                self.contents.skip(head)

    def _read_options(self, head: Fragment) -> None:
        try:
            check_spelling(head)
        except TinbergenError as error:
            if self._folder is not None:
                raise
            warn(error.cause, error.place)  # A saved run always opens.
        if not self._matlab.is_dead:
            self._options.read_command(head)

    def _read_matlab(self, statement: Fragment) -> None:
        is_certain = not self._matlab.is_uncertain
        if not self._matlab.is_dead and self._options.read_field(statement, is_certain):
            return
        if statement.word in _WRITING and not self._matlab.is_dead:
            self._writing.append(statement)
        effect = self._matlab.read(statement)
        fixed = self.contents.fixing is not None
        if effect is not Effect.FOLLOWED or fixed:
            self.contents.skip(statement)
        if ".prior(" in statement.text.replace(" ", ""):
            self._obstruct(statement)
        elif effect is Effect.CALIBRATION and not fixed:
            self._doubts.append(statement)

    def _interrupt_matlab(self) -> None:
        doubts = self._matlab.interrupt()
        self._doubts += doubts if self.contents.fixing is None else []

    def _obstruct(self, statement: Fragment) -> None:
        if self._is_before_estimation:
            cause = f"'{statement.word}' changes the estimation in a way that is not supported"
            fix = "Remove it; use the options of estimation and the estimated_params block."
            self.contents.obstacles.append(TinbergenError(cause, fix, statement.place))

    def _define(self, statement: Statement) -> bool:
        """Take in what Dynare applies to the whole file, wherever it stands."""
        head, contents = statement.head, self.contents
        match statement.keyword:
            case keyword if keyword in _KINDS:
                self._declare(head, _KINDS[keyword])
            case "predetermined_variables":
                contents.predetermined.update(self._variables(head))
            case "varobs":
                contents.observables = list(
                    dict.fromkeys(contents.observables + self._variables(head))
                )
            case "model":
                for entry in statement.entries:
                    self._read_equation(entry)
            case "steady_state_model":
                block = [parse(entry, "assignment") for entry in statement.entries]
                contents.steady_block = [*(contents.steady_block or []), *block]
            case "ramsey_model":
                self._declare_discount(head)
            case "planner_objective" | "model_options" | "model_local_variable":
                pass
            case keyword if keyword in keywords.UNSUPPORTED:
                fix = "Remove it, or write out what it does."
                raise TinbergenError(f"'{head.word}' is not supported", fix, head.place)
            case _:
                return False
        contents.commands.setdefault(statement.keyword, head)
        return True

    def _declare(self, head: Fragment, kind: Kind) -> None:
        contents, options = self.contents, head.options()
        trend = options.keys() & {"deflator", "log_deflator", "growth_factor", "log_growth_factor"}
        if kind is Kind.TREND and not trend:
            raise TinbergenError("the trend has no growth_factor", place=head.place)
        names = head.rest.bracketed()[1]
        for name, label, place in parse(names, "declaration") if str(names) else ():
            if name.lower() in _NEVER_NAMES:
                raise TinbergenError(f"missing semicolon before '{name}'", "Add ';'.", place)
            if contents.kinds.setdefault(name, kind) is not kind:
                cause = f"'{name}' is already declared as a {contents.kinds[name].value}"
                raise TinbergenError(cause, "Give one of the two another name.", place)
            if label:
                contents.labels[name] = label
            for option in trend:
                expression = parse(options[option], "expression")
                contents.trends[name] = Trend(expression, option.startswith("log_"))
            if contents.places.setdefault(name, place) is place:
                self.workspace.entries[name] = self._initial(name, kind, place)

    def _declare_discount(self, command: Fragment) -> None:
        """Dynare computes the planner's discount once, here, and keeps it as a parameter."""
        formula = command.options().get("planner_discount")
        if formula is not None or DISCOUNT not in self.contents.kinds:
            self.contents.kinds.setdefault(DISCOUNT, Kind.PARAMETER)
            entry = self.workspace.entry(parse(formula, "expression")) if formula else Known(1.0)
            self.workspace.assign(DISCOUNT, entry)

    def _initial(self, name: str, kind: Kind, place: Place) -> Entry:
        if kind is not Kind.PARAMETER:
            return Known(0.0)
        if name in self.workspace.overrides:
            return Known(self.workspace.overrides[name])
        fix = f"Assign it, as in '{name} = 0.5;', before it is used, or set it when loading."
        return TinbergenError(f"the parameter '{name}' has no value", fix, place)

    def _variables(self, head: Fragment) -> list[str]:
        listed = (Symbol(name, 0, place) for name, _, place in parse(head.rest, "declaration"))
        return [self.contents.require(symbol, Kind.VARIABLE) for symbol in listed]

    def _read_equation(self, entry: Fragment) -> None:
        contents, item = self.contents, parse(entry, "equation")
        if not isinstance(item, Assignment):
            contents.equations.append(item)
            return
        name = item.targets[0].name
        if name in contents.kinds or name in contents.locals:
            fix = "Give the local definition a name of its own."
            raise TinbergenError(f"'{name}' is already defined", fix, entry.place)
        contents.locals[name] = item.value

    def _calibrate(self, statement: Statement) -> None:
        head = statement.head
        is_assignment = statement.language is Language.ASSIGNMENT
        if self._matlab.is_dead or ("=" not in head.text if is_assignment else _is_a_path(head)):
            self.contents.skip(head)
        elif self.contents.fixing is not None:
            self.contents.skip(head)
            self._has_changed_since_estimation = not self._is_before_estimation
            if is_assignment and self._is_before_estimation:
                with suppress(TinbergenError):  # Only the priors and options can still use it.
                    self._assign_parameter(statement)
        elif self._matlab.is_uncertain:
            self._doubts.append(head)
        elif is_assignment:
            self._assign_parameter(statement)
        elif statement.keyword == "shocks":
            with suppress(*[TinbergenError] * self.contents.has_results):
                self.sizes.read(statement)
        elif statement.keyword == "load_params_and_steady_state":
            self._load_values(head)
        elif statement.keyword == "homotopy_setup":
            self._homotopy = statement.entries
        else:
            for entry in statement.entries:
                (target, *_), formula = parse(entry, "assignment")
                self._assign_guess(self.contents.require(target, *Kind), formula)

    def _assign_parameter(self, statement: Statement) -> None:
        (target, *_), formula = parse(statement.head, "assignment")
        name = self.contents.require(target, Kind.PARAMETER)
        entry = self.workspace.entry(formula)
        if statement.follows_matlab and isinstance(self.workspace.entries[name], Known):
            warn(
                f"Dynare passes over this assignment to '{name}', since its line begins with "
                "MATLAB code; here it counts. Put it on a line of its own.",
                target.place,
            )
        self.workspace.assign(name, _located(entry, name, statement.head.place))

    def _assign_guess(self, name: str, formula: Expression) -> None:
        declared = {
            n: self.workspace.entries[n]
            for n in (s.name for s in symbols(formula))
            if n in self.contents.kinds
        }
        self.workspace.assign(name, self.workspace.entry(formula, declared), in_matlab=False)

    def _load_values(self, command: Fragment) -> None:
        """Read the file of ``NAME VALUE`` lines that ``save_params_and_steady_state`` writes."""
        name = str(command.rest.bracketed()[0]).strip("'\"")
        path = (self._folder or Path()) / name
        self.files.append(path)
        rows = [(line, (line.text or "").split()) for line in read_lines(path, command.place)]
        assignments = []
        for line, words in rows:
            if words and words[0] in self.contents.kinds:  # Dynare's own helpers are listed too.
                formula = parse_expression(" ".join(words[1:]), line)
                self._assign_guess(words[0], formula)
                assignments.append(f"{words[0]} = {unparse(formula)};")
        self.inlined.append((command, " ".join(["initval;", *assignments, "end"])))

    def _command(self, statement: Statement) -> None:
        head, keyword, contents = statement.head, statement.keyword, self.contents
        if self._prepare_estimation(statement):
            return
        if keyword in keywords.PLANNING:
            self._declare_discount(head)
        if keyword == "deterministic_trends":
            self._obstruct(head)
        if keyword in keywords.NAMED:
            self._unheeded.append(head)
        self._take_options(head)
        is_first = contents.commands.setdefault(keyword, head) is head
        contents.blocks.setdefault(keyword, statement.entries)
        if contents.fixing is None and keyword == "steady":
            self._follow_homotopy()
        only_checks = keyword == "resid" and contents.steady_block is None
        if contents.fixing is None and keyword in keywords.FINDING_STEADY_STATE and not only_checks:
            self._run_steady_block(head.place)
        if contents.fixing is None and keyword in self._fixing:
            contents.fixing = head
            self._finish()
        elif not (is_first and keyword in _HONOURED):
            contents.skip(head)

    def _prepare_estimation(self, statement: Statement) -> bool:
        """Take in a statement that only an estimation reads, if this is one."""
        head, keyword, contents = statement.head, statement.keyword, self.contents
        is_own = keyword.startswith("estimated_params") or keyword in ("data", "set_time")
        if not (is_own or keyword in (*filter_blocks.STATEMENTS, *_RESTRICTING)):
            return False
        if not self._is_before_estimation:
            self._has_changed_since_estimation = True
            contents.skip(head)
        elif keyword == "data":
            contents.data_options |= head.options()
        elif keyword == "set_time":
            contents.data_options["set_time"] = head.rest.bracketed()[0]
        elif keyword in _RESTRICTING:
            try:
                lines = read_restrictions(statement, contents, self.workspace)
                contents.restrictions[keyword] = lines
            except TinbergenError as error:
                self.contents.obstacles.append(error)
        elif keyword in filter_blocks.STATEMENTS:
            self.filter.read(statement)
        else:
            self.estimated.read(statement)
        return True

    def _take_options(self, command: Fragment) -> None:
        """Note the options in force, if this is the first command of its kind to use them."""
        keyword, contents, options = command.word.lower(), self.contents, self._options.now
        if keyword in keywords.SIMULATING and not keywords.SIMULATING & contents.commands.keys():
            contents.report_options = options
            self._warn_of_unheeded()
        elif keyword == "calib_smoother" and self._is_before_estimation:
            contents.estimation_options = options
        elif keyword == "estimation" and self._is_before_estimation:
            _warn_of_smoothed_rows(contents.estimation_options, options, command)
            _warn_of_rewritten_data(self._writing, {**options, **contents.data_options})
            contents.estimation_options = options
            contents.obstacles += self._options.obstacles.values()
            self._warn_of_unheeded()
        elif keyword == "estimation":
            is_same = _of_likelihood(options) == _of_likelihood(contents.estimation_options)
            if self._has_changed_since_estimation or not is_same:
                warn(
                    "only the first estimation is run, and this one differs from it", command.place
                )

    def _settle_options(self) -> None:
        """Where no command took them, the options are those of the other kind, or the last."""
        contents = self.contents
        if self._is_before_estimation:
            contents.obstacles += self._options.obstacles.values()
            if "calib_smoother" not in contents.commands:
                options = self._options.now.items()
                contents.estimation_options = {n: value for n, value in options if n in LASTING}
        if not keywords.SIMULATING & contents.commands.keys():
            contents.report_options = contents.estimation_options

    def _warn_of_unheeded(self) -> None:
        """Name what is not honoured so far, now that a result could depend on it."""
        self._options.warn_of_unheeded()
        for command in self._unheeded:
            keyword = command.word.lower()
            warn(f"{keyword} is not run: {keywords.NAMED[keyword]}", command.place)
        self._unheeded.clear()

    def _follow_homotopy(self) -> None:
        """Only where the path ends matters."""
        for entry in self._homotopy if is_on(self._options.now, "homotopy_mode") else ():
            name = self.contents.require(Symbol(entry.word, 0, entry.place), *Kind)
            self._assign_guess(name, parse(entry.split()[-1], "expression"))

    def _run_steady_block(self, place: Place) -> None:
        """After ``steady``, later statements see the steady state and the parameters it set."""
        contents, workspace = self.contents, self.workspace
        if contents.steady_file:
            now = {name: workspace.entries[name] for name in contents.kinds}
            workspace.solved |= after_steady_file(contents, now)
            return
        results: dict[str, Entry] = {}
        for targets, formula in contents.steady_block or ():
            entry = workspace.entry(formula, results)
            results |= {target.name: entry for target in targets}
        for name, kind in contents.kinds.items():
            if name in results:
                workspace.solved[name] = results[name]
            elif kind is Kind.VARIABLE and contents.steady_block is None:
                cause = f"the steady state of '{name}', computed here, is used in the calibration"
                workspace.solved[name] = TinbergenError(
                    cause, f"Use steady_state({name}) in the model block.", place
                )

    def _take_results(self) -> None:
        """A run of Dynare has carried out whatever MATLAB code there is."""
        contents, workspace = self.contents, self.workspace
        run = read_results(contents.folder.contents[KEPT_AS])
        names = contents.named(Kind.PARAMETER, Kind.VARIABLE, Kind.SHOCK)
        run.require(names)
        for name in names:
            if name not in workspace.overrides and not math.isnan(run.values[name]):
                workspace.entries[name] = Known(run.values[name])
        for subjects, covariance in run.covariances.items():
            self.sizes.set_matrix(subjects, covariance, Place("the results file"))
        self._doubts.clear()

    def _finish(self) -> None:
        """Take the calibration, unless a statement before this point may have changed it."""
        contents = self.contents
        offsets = {key: command.offset for key, command in contents.commands.items()}
        computing = [offsets[key] for key in keywords.COMPUTING & offsets.keys()]
        passed = [offsets[key] for key in keywords.FIXING & offsets.keys()]
        # What follows a result is usually a report of it.
        first_result = min(passed) if passed else max(computing, default=math.inf)
        if contents.has_results:
            self._take_results()
        for statement in self._doubts:
            if statement.offset < first_result:
                raise self._matlab.refusal(statement)
        self._matlab.warn_of_namesakes()
        for statement in self._doubts if passed else self._doubts[:1]:
            cause = f"'{str(statement)[:60]}' is not run; any change it makes is not seen"
            warn(cause, statement.place)
        self._warn_of_unheeded()
        options = self._options.now
        contents.in_logs = is_on(options, "loglinear")
        if is_on(options, "nocheck") or is_on(options, "diffuse_filter"):
            contents.tolerance = math.inf
        elif "tolf" in options:
            given = self.workspace.known(parse(options["tolf"], "expression")).value
            contents.tolerance = max(contents.tolerance, given)
        contents.values = dict(self.workspace.entries)
        self.assignments = dict(self.workspace.assignments)


def _is_a_path(block: Fragment) -> bool:
    """Whether a block only gives surprises to a simulation, and leaves the calibration alone."""
    options = block.options()
    return "surprise" in options or str(options.get("learnt_in", "1")) != "1"


def _of_likelihood(options: Options) -> dict[str, str]:
    return {name: unquoted(value) for name, value in options.items() if name in OF_THE_LIKELIHOOD}


def _warn_of_smoothed_rows(smoother: Options, estimation: Options, command: Fragment) -> None:
    """After ``calib_smoother``, Dynare keeps the number of rows that it has used as ``nobs``."""
    before, after = _of_likelihood(smoother), _of_likelihood(estimation)
    has_moved = any(before.get(name) != after.get(name) for name in ("datafile", "first_obs"))
    if smoother and has_moved and "nobs" not in estimation:
        cause = "Dynare would use as many rows as the calib_smoother before it; here all count"
        warn(f"{cause}. Give nobs to make the two agree.", command.place)


def _warn_of_rewritten_data(writing: Sequence[Fragment], options: Options) -> None:
    """Many files simulate their data, save them and estimate on them, all in one run."""
    if not (datafile := options.get("datafile") or options.get("file")):
        return
    name = re.escape(Path(unquoted(datafile)).stem)
    for statement in writing:
        if re.match(rf"""[\s('"]*(\S*/)?{name}\b""", statement.rest.text):
            cause = "Dynare would write the datafile anew here"
            warn(f"{cause}; nothing is written, and the file is used as it stands", statement.place)


def _located(entry: Entry, name: str, place: Place) -> Entry:
    """A parameter's value, with NaN turned into an error that names its assignment."""
    if isinstance(entry, Known) and math.isnan(entry.value):
        fix = "Look for 0/0, or the log or root of a negative number."
        return TinbergenError(f"the parameter '{name}' is not a number", fix, place)
    return entry
