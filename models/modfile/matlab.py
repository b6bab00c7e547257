"""Follows the MATLAB statements of a .mod file, between which Dynare's own statements stand.

A name that a statement beyond the subset assigns has no value. If such a statement could reach
Dynare's own state, it puts the calibration in doubt.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from enum import Enum, IntEnum, auto
from itertools import accumulate
from pathlib import Path

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.matlab import tree
from tinbergen.data.files.matlab.effects import SILENT
from tinbergen.data.files.matlab.interpreter import RaisedError
from tinbergen.data.files.matlab.syntax import BRANCHES, CLOSERS, OPENERS, Parser
from tinbergen.data.files.matlab.values import Unknown, Value, matrix
from tinbergen.models.modfile import option_names
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.matlab_state import beyond_subset, model_structure
from tinbergen.models.modfile.shock_block import ShockSizes
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Entry, Known, Variables, Workspace, as_number

_STATE = re.compile(
    r"M_\b|Sigma_e\b|estim_params_\b|bayestopt_\b|options_$|oo_($|\.(exo_)?steady_state\b)"
)
_COUNTER = re.compile(r"\s*(\()?\s*([A-Za-z_]\w*)\s*=")


class Effect(IntEnum):
    """What a statement does to the result, the mildest first."""

    FOLLOWED = auto()
    NONE = auto()
    CALIBRATION = auto()
    """It could change the calibration in a way that cannot be followed."""


class Flow(Enum):
    """Whether the statements at some point of the file are carried out."""

    RUNS = auto()
    LATER = auto()
    """In a loop, which is evaluated once its end is read."""
    UNKNOWN = auto()
    """Under a condition that only MATLAB knows, or in a loop around statements of Dynare's."""
    NOT_YET = auto()
    """In a false branch; a later one may be true."""
    PASSED = auto()
    """In a branch after the true one."""


class Session(Variables):
    """The variables of a .mod file, with an ``M_`` through which the calibration is changed.

    Attributes:
        failures: How many statements were abandoned so far.
        doubt: Why the current statement of the file puts the calibration in doubt, if it does.
    """

    def __init__(self, workspace: Workspace, contents: Contents, sizes: ShockSizes) -> None:
        super().__init__(workspace, contents.folder)
        self.failures = 0
        self.doubt: TinbergenError | None = None
        self._contents, self._sizes = contents, sizes
        self._lopsided: dict[str, np.ndarray] = {}
        self.base.shared = {"M_", "options_", "oo_"}
        for name in ("options_", "oo_"):
            self.globals[name] = Unknown(TinbergenError(f"only Dynare knows what {name} holds"))

    def begin(self) -> None:
        super().begin()
        self.globals.pop("M_", None)

    def lookup(self, name: str) -> Value | None:
        if name == "M_" and name not in self.globals:
            self.globals[name] = self._model()
        return super().lookup(name)

    def assign(self, target: tree.Reference, value: Value) -> None:
        is_global = self.frame is self.base or target.name in self.frame.shared
        if not (is_global and _STATE.match(target.path)):
            return super().assign(target, value)
        field = target.path.partition(".")[2]
        if target.name != "M_" or field not in _HONOURED:
            raise TinbergenError(f"{target.path} is assigned, and that is not followed")
        old = matrix(self.evaluate(tree.Reference("M_", target.subscripts[:1])))
        new = matrix(self.updated(old, target.subscripts[1:], value)) * 1.0
        marks = self.updated(np.zeros(old.shape), target.subscripts[1:], np.ones(np.shape(value)))
        is_vector = field == "params" and 1 in new.shape and new.size == old.size
        if not (is_vector or new.shape == old.shape) or new.dtype != float:
            raise TinbergenError(f"{target.path} is given another size, or complex numbers")
        if self._contents.fixing is None:
            new = self._publish(field, old, new.reshape(old.shape), marks.reshape(old.shape) > 0)
        self.globals["M_"] = self.globals["M_"] | {field: new}
        if field in _CORRELATIONS.values():
            self._lopsided[field] = new - new.T
        return None

    def abandon(self, statement: tree.Statement, error: TinbergenError) -> None:
        self.failures += 1
        error = beyond_subset(error)
        match statement:
            case tree.Assign(
                value=tree.Reference(
                    "set_param_value", (tree.Subscript("(", (tree.Constant(str(name)), formula)),)
                )
            ) if self._contents.kinds.get(name) is Kind.PARAMETER:
                statement = tree.Assign(statement.place, (tree.Reference("~"),), formula)
                self._workspace.assign(name, error)
        found = self.effects(statement)
        state = {path for path in found.assigned if path.partition(".")[0] in self.base.shared}
        state |= set(filter(_STATE.match, found.assigned))
        meant = found.assigned - self._workspace.overrides.keys()
        is_parameter = any(self._contents.kinds.get(name) is Kind.PARAMETER for name in meant)
        if found.is_unbounded or is_parameter or any(map(_changes_calibration, state)):
            self.doubt = self.doubt or self.base.blind or error
        for path in sorted(state):
            structure, field, *_ = f"{path}.".lower().split(".")
            is_heeded = self._contents.fixing is None and field not in option_names.HARMLESS
            if structure == "options_" and field and is_heeded:
                warn(f"{path} is not applied: set it in the .mod file itself", statement.place)
        found.assigned -= state
        if found.loads or found.is_unbounded:
            self.base.blind = self.base.blind or error
            found.assigned |= {*self.base.variables, *self.globals} - {"M_", "options_", "oo_"}
        self.algebra.count(len(found.assigned) / 5)
        self.forget(found, error)

    def _model(self) -> Value:
        contents, workspace = self._contents, self._workspace
        names, shocks = contents.named(Kind.PARAMETER), contents.named(Kind.SHOCK)
        entries = map(workspace.current, names)
        values = np.array([e.value if isinstance(e, Known) else math.nan for e in entries])
        variables = contents.named(Kind.VARIABLE)
        model = model_structure(Path(contents.source).stem, variables, shocks, names, values)
        for field, subjects in (("Sigma_e", shocks), ("H", contents.observables)):
            # Between two statements, one side of the diagonal may be ahead of the other.
            model[field] = self._sizes.matrix(subjects)
            if (lag := self._lopsided.get(field)) is not None and len(lag) == len(subjects):
                model[field] = model[field] + np.tril(lag)
        return model | {name: np.eye(len(model[field])) for name, field in _CORRELATIONS.items()}

    def _publish(self, field: str, old: Value, new: np.ndarray, written: np.ndarray) -> np.ndarray:
        """Pass an assignment on to the calibration, and return the field as overrides leave it."""
        contents, workspace = self._contents, self._workspace
        if field == "params":
            names, new = contents.named(Kind.PARAMETER), new.copy()
            for position in np.flatnonzero(written):
                name, value = names[position], float(new[position, 0])
                if not math.isnan(value) or isinstance(workspace.entries[name], Known):
                    workspace.assign(name, self._parameter(name, value), in_matlab=False)
                if isinstance(entry := workspace.entries[name], Known):
                    new[position] = entry.value
            return new
        subjects = {"Sigma_e": contents.named(Kind.SHOCK), "H": contents.observables}
        if field in subjects:
            self._sizes.set_matrix(subjects[field], new, self.algebra.place or Place("M_"))
            return new
        covariance = self.globals["M_"][_CORRELATIONS[field]]
        if (new != old).any() or np.count_nonzero(covariance - np.diag(covariance.diagonal())):
            raise TinbergenError(f"M_.{field} is assigned", "Give correlations in a shocks block.")
        return new

    def _parameter(self, name: str, value: float) -> Entry:
        if math.isnan(value):
            return TinbergenError(f"the parameter '{name}' is not a number", "", self.algebra.place)
        return Known(value, frozenset(self.sources))


_CORRELATIONS = {"Correlation_matrix": "Sigma_e", "Correlation_matrix_ME": "H"}
_HONOURED = ("params", "Sigma_e", "H", *_CORRELATIONS)


def _changes_calibration(path: str) -> bool:
    structure, field, *_ = f"{path}.".split(".")
    is_harmless = structure == "M_" and field in option_names.HARMLESS_MODEL_FIELDS
    return bool(_STATE.match(path)) and not is_harmless


class Matlab:
    """Takes in the MATLAB statements of one file, in order."""

    def __init__(self, workspace: Workspace, contents: Contents, sizes: ShockSizes) -> None:
        self._code = Session(workspace, contents, sizes)
        self._workspace, self._contents = workspace, contents
        self._open: list[Flow] = []
        self._loop: list[Fragment] = []
        self._tried: dict[int, int] = {}  # by depth, the failures before each open 'try'
        self._why: dict[int, TinbergenError] = {}  # by offset, for the statements in doubt
        self._obscurity = TinbergenError("")

    @property
    def is_dead(self) -> bool:
        """Whether the current statement is certainly not carried out."""
        return Flow.NOT_YET in self._open or Flow.PASSED in self._open

    @property
    def is_uncertain(self) -> bool:
        """Whether it is unknown how often the current statement is carried out."""
        return Flow.UNKNOWN in self._open or Flow.LATER in self._open

    def read(self, statement: Fragment) -> Effect:
        """Take in one statement."""
        code, failures = self._code, self._code.failures
        code.doubt, first = None, [*self._loop, statement][0]
        code.begin()
        try:
            with code.located(statement.place), np.errstate(all="ignore"):
                self._take(statement)
        except TinbergenError as error:
            code.doubt = beyond_subset(error)
        if code.doubt:
            self._why[statement.offset] = code.doubt
            return Effect.CALIBRATION
        is_passed_over = self.is_dead or code.failures > failures or first.word in SILENT
        return Effect.NONE if is_passed_over else Effect.FOLLOWED

    def interrupt(self) -> list[Fragment]:
        """Prepare for a statement of Dynare's, and return the statements that this puts in doubt.

        A loop around one cannot be evaluated.
        """
        loop, self._loop = self._loop, []
        self._open = [flow for flow in self._open if flow is not Flow.LATER]
        if not loop:
            return []
        cause = "this stands in a loop or switch that holds statements of Dynare's, or has no end"
        self._obscurity = TinbergenError(cause)
        self._open.append(Flow.UNKNOWN)
        doubts = [statement for statement in loop if self.read(statement) is Effect.CALIBRATION]
        self._open.pop()
        return doubts

    def refusal(self, statement: Fragment) -> TinbergenError:
        """Why the calibration cannot be taken after a statement that is in doubt."""
        error = self._why.get(statement.offset) or beyond_subset(self._obscurity)
        cause = f"{error.cause}, and this could change the calibration"
        return TinbergenError(cause, error.fix, error.place or statement.place)

    def warn_of_namesakes(self) -> None:
        """Name the parameters that MATLAB code seems to set, and does not."""
        code, idle = self._code, {}
        for name, place in code.loose.items():
            entry, value = self._workspace.entries[name], as_number(code.lookup(name))
            is_parameter = self._contents.kinds[name] is Kind.PARAMETER
            if is_parameter and isinstance(entry, Known) and value not in (None, entry.value):
                idle[name] = place
        if idle:
            warn(
                f"MATLAB's variable is changed here, and as in Dynare not the parameter: "
                f"{', '.join(idle)}. To change a parameter, use set_param_value.",
                next(iter(idle.values())),
            )

    def _take(self, statement: Fragment) -> None:
        word = statement.word
        is_loop = word in OPENERS and word not in ("if", "try")
        if self._loop or (is_loop and not (self.is_dead or self.is_uncertain)):
            self._loop.append(statement)
        while statement.word in (*OPENERS, *BRANCHES, *CLOSERS):
            statement = self._steer(statement)
        if self._loop and Flow.LATER not in self._open:
            loop, self._loop = self._loop, []
            self._evaluate(loop)
        elif str(statement) and not (self._loop or self.is_dead):
            self._evaluate([statement])

    def _evaluate(self, statements: Sequence[Fragment]) -> None:
        code = self._code
        for statement in _parser(statements).statements():
            if isinstance(statement, tree.Jump):
                if statement.word == "return":
                    raise TinbergenError("Dynare may stop here")
            elif self.is_uncertain or self._is_over(statements[0]):
                error = TinbergenError(self._obscurity.cause, place=statement.place)
                # Set by no single run, a parameter is in doubt and not just unknown.
                code.abandon(tree.Try(statement.place, (statement,), ()), error)
            else:
                try:
                    code.run((statement,))
                except TinbergenError as error:
                    if isinstance(error, RaisedError) and self._contents.fixing is None:
                        warn(f"{error.cause}; Dynare would stop here", error.place)
                    code.abandon(statement, error)
                for node in tree.walk(statement):
                    if isinstance(node, tree.Loop):  # No counter is meant for a parameter.
                        code.loose.pop(node.counter or "", None)

    def _is_over(self, statement: Fragment) -> bool:
        """Once the calibration is taken, only an estimation further down needs any value."""
        if self._contents.fixing is None:
            return False
        is_estimated = "estimation" in self._contents.commands
        return is_estimated or statement.listing.text.find("estimat", statement.offset) < 0

    def _steer(self, statement: Fragment) -> Fragment:
        """Follow a word that opens, divides or closes a block. Returns the rest of its line."""
        word, rest, depth = statement.word, statement.rest, len(self._open)
        if word in CLOSERS:
            del self._open[-1:]
            return rest
        condition, rest = self._head(word, rest)
        if word in OPENERS:
            self._tried[depth + 1] = self._code.failures
            self._open.append(self._opening(word))
        flow = self._open[-1] if self._open else Flow.UNKNOWN
        if flow is Flow.RUNS and word == "catch" and self._code.failures > self._tried[depth]:
            self._obscurity = TinbergenError("only MATLAB knows whether the 'try' above fails")
            self._open[-1] = Flow.UNKNOWN
        elif flow is Flow.RUNS and word != "try":
            self._open[-1] = Flow.PASSED
        elif flow is Flow.NOT_YET:
            self._open[-1] = Flow.RUNS if word == "else" else self._decide(condition, statement)
        return rest

    def _opening(self, word: str) -> Flow:
        if self._loop:
            return Flow.LATER
        if self.is_dead:
            return Flow.PASSED
        if self.is_uncertain:
            return Flow.UNKNOWN
        return Flow.NOT_YET if word == "if" else Flow.RUNS

    def _head(
        self, word: str, rest: Fragment
    ) -> tuple[tree.Node | TinbergenError | None, Fragment]:
        """The expression that follows such a word, and what follows that."""
        nothing = rest[len(rest.text) :]
        if word == "function" or (word == "catch" and not str(rest.rest)):
            return None, nothing
        if word in ("else", "otherwise", "try", "catch"):
            return None, rest
        counter = _COUNTER.match(rest.text) if word.endswith("for") else None
        if counter and self.is_uncertain and not (self._loop or self.is_dead):
            self._code.store(counter[2], Unknown(beyond_subset(self._obscurity)))
        rest = rest[counter.end() :] if counter else rest
        parser = _parser([rest])
        try:
            return parser.expression(), rest[parser.position + bool(counter and counter[1]) :]
        except TinbergenError as error:
            if re.search(r"[^=~!<>]=[^=]", rest.text) and not (self._loop or self.is_dead):
                self._code.doubt = beyond_subset(error)  # An assignment may follow on the line.
            return error, nothing

    def _decide(self, condition: tree.Node | TinbergenError | None, statement: Fragment) -> Flow:
        code = self._code
        try:
            if not isinstance(condition, tree.Node):
                raise condition or TinbergenError(f"this '{statement.word}' belongs to no block")
            with code.located(statement.place):
                return Flow.RUNS if code.algebra.holds(code.evaluate(condition)) else Flow.NOT_YET
        except TinbergenError as error:
            line = statement.place.line
            self._obscurity = TinbergenError(f"the condition in line {line} is open: {error.cause}")
            code.failures += 1
            return Flow.UNKNOWN


def _parser(statements: Sequence[Fragment]) -> Parser:
    """A parser for these statements, one after the other."""
    starts = [0, *accumulate(len(statement.text) + 1 for statement in statements[:-1])]

    def locate(offset: int) -> Place:
        index = bisect_right(starts, offset) - 1
        return statements[index][min(offset - starts[index], len(statements[index].text)) :].place

    return Parser("\n".join(statement.text for statement in statements), locate)
