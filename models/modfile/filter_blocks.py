"""The blocks and options that choose among Dynare's likelihoods. A mistake stops only those."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import Call, Expression, Symbol, unparse
from tinbergen.models.filter_spec import WIDE_VARIANCE, FilterSpec, ShockSize, Start
from tinbergen.models.model import Model
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.scanner import Statement
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Workspace

STATEMENTS = (
    "observation_trends",
    "filter_initial_state",
    "heteroskedastic_shocks",
    "unit_root_vars",
)
OPTIONS = (
    "lik_init",
    "diffuse_filter",
    "kalman_algo",
    "heteroskedastic_filter",
    "harvey_scale_factor",
)

_ROWS = re.compile(r"(\d{1,9})(?::(\d{1,9}))?", re.ASCII)
_NUMBER = re.compile(r"\(|[^\s,(]+")
_THREE_LINES = "Write three lines for each shock, as in 'var e; periods 5:8 12; scales 2 (4/3);'."


class FilterBlocks:
    """What the statements read so far add up to."""

    def __init__(self, contents: Contents, workspace: Workspace) -> None:
        self._contents, self._workspace = contents, workspace
        self._trends: dict[Symbol, Expression] = {}
        self._initial: dict[Symbol, Expression] = {}
        self._sizes: list[ShockSize] = []
        self._places: dict[str, Place] = {}
        self._mistakes: list[TinbergenError] = []

    def read(self, statement: Statement) -> None:
        """Take in one of ``STATEMENTS``. As in Dynare, only blocks of shocks add up."""
        self._places[statement.keyword] = statement.head.place
        with self._noting_mistakes():
            if statement.keyword == "observation_trends":
                self._trends = _each_once([self._trend(entry) for entry in statement.entries])
            elif statement.keyword == "filter_initial_state":
                self._initial = _each_once([self._level(entry) for entry in statement.entries])
            elif statement.keyword == "heteroskedastic_shocks":
                self._read_sizes(statement)

    def applied(self, model: Model, options: Mapping[str, Fragment]) -> Model:
        """The model with its ``filter``, given the options in force at ``estimation``."""
        spec = FilterSpec()
        with self._noting_mistakes():
            spec = FilterSpec(
                start=self._start(options),
                wide_variance=self._wide_variance(options),
                trends=tuple(self._observed_trends(model)),
                initial_state=tuple(self._initial_state(model)),
                shock_sizes=self._shock_sizes(options),
            )
        obstacles = tuple((error.cause, error.fix, error.place) for error in self._mistakes)
        return replace(model, filter=spec, obstacles=model.obstacles + obstacles)

    @contextmanager
    def _noting_mistakes(self) -> Iterator[None]:
        try:
            yield
        except TinbergenError as error:
            self._mistakes.append(error)

    def _number(self, fragment: Fragment) -> float:
        return self._workspace.known(parse(fragment, "expression")).value

    def _option(self, options: Mapping[str, Fragment], name: str, default: float = 0.0) -> float:
        """An option's number. A flag counts as one."""
        if name not in options:
            return default
        return self._number(options[name]) if str(options[name]) else 1.0

    def _start(self, options: Mapping[str, Fragment]) -> Start:
        lik_init = self._option(options, "lik_init", 1.0)
        algorithm = self._option(options, "kalman_algo")
        if algorithm not in range(5):
            cause, place = f"there is no kalman_algo={algorithm:g}", options["kalman_algo"].place
            raise TinbergenError(cause, "Remove it, or give a number from 0 to 4.", place)
        is_flagged = self._option(options, "diffuse_filter") or "unit_root_vars" in self._places
        is_diffuse = is_flagged or algorithm > 2
        if is_diffuse and lik_init == 2:
            cause = "lik_init=2 contradicts the diffuse filter, which is asked for too"
            raise TinbergenError(cause, "Remove one of them.", options["lik_init"].place)
        if is_diffuse or lik_init == 3:
            return Start.DIFFUSE
        if lik_init == 2:
            return Start.WIDE
        if lik_init in (1, 5):  # They differ only in observed unit roots, which are refused.
            return Start.STATIONARY
        raise TinbergenError(
            f"the estimation option lik_init={lik_init:g} is not supported",
            "Use lik_init=1 or 2, or diffuse_filter. Each gives another likelihood than this one.",
            options["lik_init"].place,
        )

    def _wide_variance(self, options: Mapping[str, Fragment]) -> float:
        variance = self._option(options, "harvey_scale_factor", WIDE_VARIANCE)
        if not 0 < variance < math.inf:
            cause, fix = f"Harvey_scale_factor is {variance:g}", "Give a positive variance."
            raise TinbergenError(cause, fix, options["harvey_scale_factor"].place)
        return variance

    def _trend(self, entry: Fragment) -> tuple[Symbol, Expression]:
        slope, after = entry.rest.bracketed()
        if not entry.word or not str(slope) or str(after):
            fix = "Write the observable and then its slope in parentheses, as in 'y (g);'."
            raise TinbergenError("cannot read this trend", fix, entry.place)
        symbol = Symbol(entry.word, 0, entry.place)
        self._contents.require(symbol, Kind.VARIABLE)
        return symbol, parse(slope, "expression")

    def _observed_trends(self, model: Model) -> Iterator[tuple[str, Expression]]:
        for symbol, slope in self._trends.items():
            if symbol.name in model.observables:
                yield symbol.name, model.scope.constant(unparse(slope), symbol.place)
            else:
                warn(f"'{symbol.name}' is not observed, so its trend has no effect", symbol.place)

    def _level(self, entry: Fragment) -> tuple[Symbol, Expression]:
        match = re.match(r"\s*(\w+)\s*\(\s*([-+]?\d{1,9})\s*\)\s*=", entry.text, re.ASCII)
        if not match:
            fix = "Write 'x(0) = 1.5;' for the quarter before the first, x(-1) for the one before."
            raise TinbergenError("cannot read this initial state", fix, entry.place)
        symbol = Symbol(match[1], int(match[2]), entry.place)
        self._contents.require(symbol, Kind.VARIABLE, Kind.SHOCK)
        return symbol, parse(entry[match.end() :], "expression")

    def _initial_state(self, model: Model) -> Iterator[tuple[str, Expression]]:
        equations = model.equations
        names = [equations.variables[position] for position in equations.incidence.states]
        states = {Symbol(*equations.held_by(name)): name for name in names}
        for symbol, formula in self._initial.items():
            if symbol not in states:
                raise TinbergenError(
                    f"{symbol.name}({symbol.shift}) is not a state of the model",
                    "Give x(0) only if x(-1) appears in the equations, x(-1) only if x(-2) does.",
                    symbol.place,
                )
            level = model.scope.constant(unparse(formula), symbol.place)
            is_logged = self._contents.in_logs and symbol.name not in model.shocks
            yield states[symbol], Call("log", (level,)) if is_logged else level

    def _read_sizes(self, block: Statement) -> None:
        if "overwrite" in block.head.options():
            self._sizes.clear()
        for at in range(0, len(block.entries), 3):
            lines = block.entries[at : at + 3]
            words = [line.word.lower() for line in lines]
            if words not in (["var", "periods", "scales"], ["var", "periods", "values"]):
                raise TinbergenError("cannot read this entry", _THREE_LINES, lines[0].place)
            subject, periods, sizes = lines
            shock = self._contents.require(Symbol(str(subject.rest), 0, subject.place), Kind.SHOCK)
            spans, numbers = list(_spans(periods.rest)), list(self._sizes_in(sizes.rest))
            if len(spans) != len(numbers) or not spans:
                cause = f"there are {len(numbers)} {words[2]} for {len(spans)} spans of periods"
                raise TinbergenError(cause, _THREE_LINES, sizes.place)
            for rows, number in zip(spans, numbers, strict=True):
                self._add_size(ShockSize(shock, rows, number, words[2] == "scales"), sizes.place)

    def _sizes_in(self, line: Fragment) -> Iterator[float]:
        """Numbers, and formulas in parentheses. Dynare squares them, so a sign has no effect."""
        while match := _NUMBER.search(line.text):
            if match[0] == "(":
                formula, line = line[match.start() :].bracketed()
            else:
                formula, line = line[match.start() : match.end()], line[match.end() :]
            if not math.isfinite(number := self._number(formula)):
                raise TinbergenError(f"'{formula}' is {number}", "Give a number.", formula.place)
            yield abs(number)

    def _add_size(self, new: ShockSize, place: Place) -> None:
        for old in self._sizes:
            row = max(old.rows.start, new.rows.start)
            is_shared = old.shock == new.shock and row in old.rows and row in new.rows
            if is_shared and old.is_factor != new.is_factor:
                cause = f"'{new.shock}' has both a scale and a value in period {row}"
                raise TinbergenError(cause, "Keep one of them.", place)
        self._sizes.append(new)

    def _shock_sizes(self, options: Mapping[str, Fragment]) -> tuple[ShockSize, ...]:
        if self._option(options, "heteroskedastic_filter"):
            return tuple(self._sizes)
        if self._sizes:
            warn(
                "as in Dynare, heteroskedastic_shocks has no effect without the estimation option "
                "heteroskedastic_filter",
                self._places["heteroskedastic_shocks"],
            )
        return ()


def _each_once(entries: list[tuple[Symbol, Expression]]) -> dict[Symbol, Expression]:
    found: dict[Symbol, Expression] = {}
    for symbol, formula in entries:
        if symbol in found:
            cause = f"'{unparse(symbol)}' is given twice"
            raise TinbergenError(cause, "Keep one of the two lines.", symbol.place)
        found[symbol] = formula
    return found


def _spans(line: Fragment) -> Iterator[range]:
    for text in re.sub(r" ?: ?", ":", str(line)).replace(",", " ").split():
        match = _ROWS.fullmatch(text)
        rows = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not rows or not rows.start:
            fix = "Count the rows of the data file from 1, as in 'periods 5:8 12;'."
            raise TinbergenError(f"'{text}' is not a span of periods", fix, line.place)
        yield rows
