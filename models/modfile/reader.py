"""Goes through a file's statements in order, and takes the calibration where Dynare would."""

import math
from collections.abc import Mapping
from pathlib import Path

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import Symbol, parse_expression, unparse
from tinbergen.models.modfile import filter_blocks, keywords
from tinbergen.models.modfile.contents import Contents, Kind, Trend
from tinbergen.models.modfile.estimation import EstimatedParameters
from tinbergen.models.modfile.matlab import Effect, Matlab
from tinbergen.models.modfile.scanner import Language, Scanner, Statement
from tinbergen.models.modfile.shock_block import ShockSizes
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
_NEVER_NAMES = {*_KINDS, "predetermined_variables", "varobs", "model"}


class Reader:
    """Reads a listing into ``contents``, ``sizes`` and ``estimated``.

    Attributes:
        assignments: How often each name was assigned before the calibration was taken.
        inlined: The statements that read another file, each with text that does the same.
        files: Those that were read beside the listing.
    """

    def __init__(
        self,
        listing: Listing,
        path: Path | None,
        overrides: Mapping[str, float],
        last: Mapping[str, int],
    ) -> None:
        self.contents = Contents(str(path or listing.lines[0].source))
        self.workspace = Workspace(overrides, last)
        self.sizes = ShockSizes(self.contents, self.workspace)
        self.estimated = EstimatedParameters(self.contents, self.workspace)
        self.filter = filter_blocks.FilterBlocks(self.contents, self.workspace)
        self.assignments: Mapping[str, int] = {}
        self.inlined: list[tuple[Fragment, str]] = []
        self.files: list[Path] = []
        self._folder = path and path.parent
        self._matlab = Matlab(self.workspace, self.contents.kinds, self._folder)
        self._doubts: list[Fragment] = []
        self._late: list[Fragment] = []
        scanner = Scanner(listing, self.contents.kinds)
        for statement in scanner:
            self._read(statement)
        self.contents.declarations = scanner.declarations
        if self.contents.fixing is None:
            self._finish()

    def _read(self, statement: Statement) -> None:
        head = statement.head
        if statement.language is Language.MATLAB:
            self._read_matlab(head)
        elif statement.language is Language.ASSIGNMENT or statement.keyword in _CALIBRATING:
            self._calibrate(statement)
        elif not self._define(statement):
            if not self._matlab.is_dead:
                self._command(statement)
            else:
                self.contents.skip(head)

    def _read_matlab(self, statement: Fragment) -> None:
        effect = self._matlab.read(statement)
        fixed = self.contents.fixing is not None
        if effect is not Effect.FOLLOWED or fixed:
            self.contents.skip(statement)
        if effect is Effect.CALIBRATION and not fixed:
            self._doubts.append(statement)
        elif fixed and statement.text.startswith(("set_param_value", "M_.params", "M_.Sigma_e")):
            self._late.append(statement)
        elif effect is Effect.LIKELIHOOD or ".prior(" in statement.text.replace(" ", ""):
            self._obstruct(statement)

    def _obstruct(self, statement: Fragment) -> None:
        if "estimation" not in self.contents.commands:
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
            case "planner_objective" | "ramsey_model" | "model_options" | "model_local_variable":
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

    def _initial(self, name: str, kind: Kind, place: Place) -> Entry:
        if kind is not Kind.PARAMETER:
            return Known(0.0)
        if name in self.workspace.overrides:
            return Known(self.workspace.overrides[name])
        fix = f"Assign it, as in '{name} = 0.5;', before it is used, or set it when loading."
        return TinbergenError(f"the parameter '{name}' has no value", fix, place)

    def _variables(self, head: Fragment) -> list[str]:
        symbols = (Symbol(name, 0, place) for name, _, place in parse(head.rest, "declaration"))
        return [self.contents.require(symbol, Kind.VARIABLE) for symbol in symbols]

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
        if self._matlab.is_dead or (is_assignment and "=" not in head.text):
            self.contents.skip(head)
        elif self.contents.fixing is not None:
            self.contents.skip(head)
            self._late.append(head)
        elif self._matlab.is_uncertain:
            self._doubts.append(head)
        elif is_assignment:
            self._assign_parameter(statement)
        elif statement.keyword == "shocks":
            self.sizes.read(statement)
        elif statement.keyword == "load_params_and_steady_state":
            self._load_values(head)
        else:
            for entry in statement.entries:
                self._assign_initial(entry, statement.keyword)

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

    def _assign_initial(self, entry: Fragment, block: str) -> None:
        if block == "homotopy_setup":  # Only where the path ends matters.
            target, formula = (
                Symbol(entry.word, 0, entry.place),
                parse(entry.split()[-1], "expression"),
            )
        else:
            (target, *_), formula = parse(entry, "assignment")
        name = self.contents.require(target, *Kind)
        self.workspace.assign(name, self.workspace.entry(formula, self.workspace.entries))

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
                self.workspace.assign(words[0], self.workspace.entry(formula))
                assignments.append(f"{words[0]} = {unparse(formula)};")
        self.inlined.append((command, " ".join(["initval;", *assignments, "end"])))

    def _command(self, statement: Statement) -> None:
        head, keyword, contents = statement.head, statement.keyword, self.contents
        if keyword.startswith("estimated_params") and "estimation" not in contents.commands:
            self.estimated.read(statement)
            return
        if keyword in filter_blocks.STATEMENTS and "estimation" not in contents.commands:
            self.filter.read(statement)
            if keyword == "unit_root_vars":
                contents.tolerance = math.inf
            return
        if keyword in keywords.CHANGING_LIKELIHOOD:
            self._obstruct(head)
        is_first = contents.commands.setdefault(keyword, head) is head
        contents.blocks.setdefault(keyword, statement.entries)
        if keyword == "estimation" and is_first and self._late:
            warn(
                f"this comes after the calibration is taken, at the first "
                f"{(contents.fixing or head).word}, so the estimation does not see it",
                self._late[0].place,
            )
        if contents.fixing is None and keyword in ("steady", "check", *keywords.FIXING):
            self._read_tolerance(head)
            self._run_steady_block(head.place)
        if contents.fixing is None and keyword in keywords.FIXING:
            contents.fixing = head
            self._finish()
        elif not (is_first and keyword in _HONOURED):
            contents.skip(head)

    def _read_tolerance(self, command: Fragment) -> None:
        options = command.options()
        if "nocheck" in options or "diffuse_filter" in options:
            self.contents.tolerance = math.inf
        elif "tolf" in options:
            given = self.workspace.known(parse(options["tolf"], "expression")).value
            self.contents.tolerance = max(self.contents.tolerance, given)

    def _run_steady_block(self, place: Place) -> None:
        """After ``steady``, later statements see the steady state and the parameters it set."""
        contents, workspace = self.contents, self.workspace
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

    def _finish(self) -> None:
        """Take the calibration, unless a statement before this point may have changed it."""
        contents = self.contents
        computing = [c.offset for key, c in contents.commands.items() if key in keywords.COMPUTING]
        for statement in self._doubts:
            if contents.fixing is None and computing and statement.offset > max(computing):
                warn("this statement is not run; any change it makes is not seen", statement.place)
                break
            raise TinbergenError(
                "this statement could change the calibration, and MATLAB code is never run",
                "Replace it with plain assignments outside any loop, or remove it.",
                statement.place,
            )
        contents.values = dict(self.workspace.entries)
        self.assignments = dict(self.workspace.assignments)


def _located(entry: Entry, name: str, place: Place) -> Entry:
    """A parameter's value, with NaN turned into an error that names its assignment."""
    if isinstance(entry, Known) and math.isnan(entry.value):
        fix = "Look for 0/0, or the log or root of a negative number."
        return TinbergenError(f"the parameter '{name}' is not a number", fix, place)
    return entry
