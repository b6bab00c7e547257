"""The values of parameters, constants and starting guesses while a file is read from the top.

As in Dynare, a parameter and the MATLAB variable of its name are two things. Dynare's own
assignments and ``set_param_value`` set both; MATLAB's assignments and ``load`` only the variable.
"""

import math
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.base.expression import Call, Expression, Number, Symbol, fold, function_table
from tinbergen.data.files.matlab import library, tree
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.data.files.matlab.interpreter import Frame, Interpreter
from tinbergen.data.files.matlab.values import Unknown, Value, wrap
from tinbergen.models.modfile.matlab_state import COMMANDS, beyond_subset

CONSTANTS = {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}
MATLAB_CONSTANTS = {**CONSTANTS, "pi": math.pi, "eps": 2.0**-52, "true": 1.0, "false": 0.0}


class Known(NamedTuple):
    """A number, and every name that it was computed from."""

    value: float
    sources: frozenset[str] = frozenset()


Entry = Known | TinbergenError
"""A value, or why there is none. The error is raised only if the value turns out to matter."""


class Workspace:
    """Names and their values.

    Args:
        overrides: Values that take the place of what the file assigns.
        last: For each override, how often the file assigns it: only that last time is replaced.
        declared: The names that the file has declared so far.

    Attributes:
        entries: The declared names, and the MATLAB variables that hold one number.
        solved: What a ``steady`` command has put in place of some entries, for later statements.
        code: Evaluates MATLAB and holds its variables. It puts itself here when it is made.
    """

    code: "Variables"

    def __init__(
        self, overrides: Mapping[str, float], last: Mapping[str, int], declared: Container[str]
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.solved: dict[str, Entry | Callable[[], Entry]] = {}
        self.assignments: Counter[str] = Counter()
        self.overrides, self._last, self.declared = overrides, last, declared

    def assign(self, name: str, entry: Entry, in_matlab: bool = True) -> None:
        """Record an assignment, by default to MATLAB's variable of that name too."""
        self.assignments[name] += 1
        self.solved.pop(name, None)
        replaced = name in self.overrides and self.assignments[name] >= self._last.get(name, 0)
        self.entries[name] = Known(self.overrides[name]) if replaced else entry
        if in_matlab:
            self.code.mirror(name, self.entries[name])

    def current(self, name: str) -> Entry:
        """A declared name as a statement of Dynare's sees it."""
        entry = self.solved.get(name, self.entries[name])
        return entry() if callable(entry) else entry

    def entry(self, expression: Expression, extra: Mapping[str, Entry] | None = None) -> Entry:
        """The value of an expression of Dynare's, or why it has none."""
        functions, code = function_table(np), self.code

        def visit(node: Expression, arguments: Sequence[Value]) -> Value:
            if isinstance(node, Number):
                return node.value
            if isinstance(node, Call):
                if node.function in functions and all(isinstance(x, float) for x in arguments):
                    return float(functions[node.function](*arguments))
                return self._in_matlab(node.function, arguments, node.place)
            if node.shift:
                return self._in_matlab(node.name, [float(node.shift)], node.place)
            entry = (extra or {}).get(node.name) or self._lookup(node)
            if entry is None:
                return self._in_matlab(node.name, [], node.place)
            if isinstance(entry, TinbergenError):
                raise entry
            code.sources.update(entry.sources, [node.name])
            return entry.value

        code.begin()
        try:
            with np.errstate(all="ignore"):
                value = fold(expression, visit)
        except TinbergenError as error:
            return error
        if not isinstance(value, float):
            return TinbergenError("this is not one real number", place=expression.place)
        return Known(value, frozenset(code.sources))

    def known(self, expression: Expression) -> Known:
        """The value of an expression that must have one."""
        if isinstance(entry := self.entry(expression), TinbergenError):
            raise entry
        return entry

    def _lookup(self, symbol: Symbol) -> Entry | None:
        """None for a name that is MATLAB's."""
        name, code = symbol.name, self.code
        if name in self.declared and name in self.entries:
            return self.current(name)
        if code.lookup(name.partition(".")[0]) is not None or name in library.CONSTANTS:
            return None
        if code.frame.blind or code.is_function(name):
            return None
        return TinbergenError(f"unknown name '{name}'", suggest(name, self.entries), symbol.place)

    def _in_matlab(self, name: str, arguments: Sequence[Value], place: Place | None) -> Value:
        try:
            with self.code.located(place):
                value = self.code.evaluate(matlab_node(name, arguments))
        except TinbergenError as error:
            raise beyond_subset(error) from None
        number = as_number(value)
        return value if number is None else number


class Variables(Interpreter):
    """MATLAB's variables in a .mod file, kept in step with the workspace.

    Attributes:
        sources: The names that were read since the last assignment.
        loose: Where MATLAB code last assigned the variable that has a declared name.
    """

    def __init__(self, workspace: Workspace, folder: Folder) -> None:
        super().__init__(folder, COMMANDS)
        self.sources: set[str] = set()
        self.loose: dict[str, Place | None] = {}
        self._workspace, workspace.code = workspace, self
        self._sources_of: dict[str, frozenset[str]] = {}

    def begin(self) -> None:
        """Prepare for a statement of the file."""
        self.sources = set()

    def lookup(self, name: str) -> Value | None:
        value = super().lookup(name)
        if self.frame is not self.base:
            return value
        if value is None and name in self._workspace.declared:
            value = wrap(self._workspace.overrides.get(name))
        if value is not None:
            self.sources.update(self._sources_of.get(name, ()), [name])
        return value

    def store(self, name: str, value: Value, frame: Frame | None = None) -> None:
        workspace, number = self._workspace, as_number(value)
        super().store(name, value, frame)
        if (frame or self.frame) is not self.base:
            return
        self._sources_of[name], self.sources = frozenset(self.sources), set()
        if name in workspace.declared:
            self.loose[name] = self.algebra.place
        elif number is not None:
            workspace.assign(name, Known(number, self._sources_of[name]), in_matlab=False)
        elif isinstance(value, Unknown):
            workspace.assign(name, value.error, in_matlab=False)
        is_replaced = name in workspace.overrides and (
            name in workspace.declared
            or workspace.entries.get(name) == Known(workspace.overrides[name])
        )
        if is_replaced and (number is not None or isinstance(value, Unknown)):
            self.mirror(name, Known(workspace.overrides[name]))

    def mirror(self, name: str, entry: Entry) -> None:
        """Give MATLAB's variable the value that Dynare has given the name."""
        value = wrap(entry.value) if isinstance(entry, Known) else Unknown(entry)
        super().store(name, value, self.base)
        self._sources_of[name] = entry.sources if isinstance(entry, Known) else frozenset()
        self.loose.pop(name, None)


def as_number(value: Value) -> float | None:
    """The value, if it is one real number."""
    is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fb"
    return float(value.item()) if is_number else None


def matlab_node(name: str, arguments: Sequence[Value]) -> tree.Node:
    """An operator, a call or an element, as Dynare hands it to MATLAB."""
    operands = tuple(tree.Constant(wrap(argument)) for argument in arguments)
    if name == "neg":
        return tree.Unary("-", operands[0])
    if not name.replace(".", "_").isidentifier():
        return tree.Chain(operands[0], ((name, operands[1]),))
    first, *fields = name.split(".")
    subscripts = [tree.Subscript(".", (tree.Constant(field),)) for field in fields]
    return tree.Reference(first, (*subscripts, *[tree.Subscript("(", operands)] * bool(operands)))
