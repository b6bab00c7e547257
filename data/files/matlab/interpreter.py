"""Evaluates the trees of the subset.

Where a statement of the main script or function fails, what it assigns becomes unknown and the
rest goes on: only a value that turns out to matter is an error. ``Interpreter.abandon`` decides.
"""

import posixpath
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.limits import Limit, LimitError
from tinbergen.data.files.matlab import library, tree
from tinbergen.data.files.matlab.algebra import Algebra, Fork
from tinbergen.data.files.matlab.effects import SILENT, Effects, effects, fork
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.data.files.matlab.syntax import Parser
from tinbergen.data.files.matlab.tree import Block, Node, Reference, Subscript
from tinbergen.data.files.matlab.values import (
    ALL,
    EMPTY,
    Cell,
    Handle,
    Unknown,
    Value,
    cell,
    joined,
    known,
    matrix,
    replaced,
    select,
    shape,
    size,
    text,
    wrap,
)

Command = Callable[["Interpreter", Sequence[Value], int], Sequence[Value]]
"""A function that needs more than its arguments. It is told how many results are wanted."""

# How NumPy and Python object to operands of the wrong kind, size or number.
_MISFITS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)


class RaisedError(TinbergenError):
    """The code itself called ``error``."""


class _Jump(Exception):
    """Carries ``break``, ``continue`` or ``return`` to where it lands."""


@dataclass
class Frame:
    """The variables of a script, or of one call of a function.

    Attributes:
        shared: The names that were declared ``global``.
        functions: Those of the same file.
        is_main: Whether evaluation goes on after a failure.
        blind: Why any name at all may be a variable, such as a ``load`` that failed.
    """

    variables: MutableMapping[str, Value] = field(default_factory=dict)
    shared: set[str] = field(default_factory=set)
    functions: dict[str, tree.Function] = field(default_factory=dict)
    is_main: bool = False
    blind: TinbergenError | None = None


class Interpreter:
    """Evaluates statements in ``frame``, reading only from ``folder``.

    Attributes:
        directory: Where ``cd`` has led, from the folder's root.
        search_path: What ``addpath`` has added.
    """

    def __init__(
        self, folder: Folder, commands: dict[str, Command], algebra: Algebra | None = None
    ) -> None:
        self.folder, self.commands, self.algebra = folder, commands, algebra or Algebra()
        self.frame = self.base = Frame(is_main=True)
        self.globals: dict[str, Value] = {}
        self.directory = "."
        self.search_path: list[str] = []
        self._depth = 0
        self._end: Callable[[], int] | None = None
        self._snippets: dict[tuple[str, Place | None], Block] = {}
        self._files: dict[tuple[str, ...], str | None] = {}

    # Statements

    def run(self, block: Block) -> None:
        """Evaluate a script to its end or its ``return``."""
        self.frame.functions |= definitions(block)
        try:
            with np.errstate(all="ignore"), self._deeper():
                self._block(block)
        except _Jump:
            pass

    def run_text(self, code: str, count: int) -> Sequence[Value]:
        """As ``eval``."""
        place = self.algebra.place
        if (code, place) not in self._snippets:
            self.algebra.spend(len(code) / 5)
            parser = Parser(code, lambda _: place or Place("eval"))
            self._snippets[code, place] = parser.statements()
        with self._deeper():
            match self._snippets[code, place]:
                case (tree.Assign(targets=(), value=value),) if count:
                    return self._results(value, count)
                case block:
                    self._block(block)
                    return ()

    def abandon(self, statement: tree.Statement, error: TinbergenError) -> None:
        """Go on without a statement of the main frame, or raise if that cannot be done safely."""
        found = self.effects(statement)
        if found.is_unbounded or found.loads:
            raise error
        self.forget(found, error)

    def effects(self, statement: tree.Statement) -> Effects:
        """What a statement could do, judged by its text and that of the functions it names."""
        self.algebra.count(10)
        return effects(statement, self._is_variable, self._definition, self._is_provided)

    def forget(self, found: Effects, error: TinbergenError) -> None:
        """Make unknown whatever may have been assigned."""
        for path in found.assigned:
            name, *fields = path.split(".")
            old = self.lookup(name)
            if fields and isinstance(old, dict):
                self.store(name, old | {fields[0]: Unknown(error)})
            else:
                self.store(name, Unknown(error))

    def _block(self, block: Block) -> None:
        for statement in block:
            try:
                self._statement(statement)
            except TinbergenError as error:
                if not self.frame.is_main or isinstance(error, LimitError | RaisedError):
                    raise
                self._recover(statement, error)

    def _recover(self, statement: tree.Statement, error: TinbergenError) -> None:
        """One element of a vector may be unknown by itself, if the algebra has a way to say so."""
        if isinstance(statement, tree.Assign) and not self.effects(statement).is_unbounded:
            try:
                stand_ins = [self.algebra.unknown(error) for _ in statement.targets]
                if stand_ins and not isinstance(stand_ins[0], Unknown):
                    with self.located(statement.place):
                        for target, stand_in in zip(statement.targets, stand_ins, strict=True):
                            self.assign(target, stand_in)
                    return
            except TinbergenError:
                pass
        self.abandon(statement, error)

    @contextmanager
    def located(self, place: Place | None) -> Iterator[None]:
        """Turn any failure inside into a ``TinbergenError`` with a place."""
        outer, self.algebra.place = self.algebra.place, place
        try:
            yield
        except TinbergenError as error:
            raise error if error.place else type(error)(error.cause, error.fix, place) from None
        except RecursionError:
            raise LimitError("the MATLAB code is nested too deeply", place=place) from None
        except _MISFITS:
            cause = "the sizes or kinds of the values do not fit the operation"
            raise TinbergenError(cause, place=place) from None
        finally:
            self.algebra.place = outer

    def _statement(self, statement: tree.Statement) -> None:
        with self.located(statement.place):
            self.algebra.spend()
            match statement:
                case tree.Assign(targets=(), value=Reference() as call) if self._is_silent(
                    call.name
                ):
                    self._pass_over(statement, call)
                case tree.Assign(targets=targets, value=value):
                    results = self._results(value, len(targets))
                    for target, result in zip(targets, results, strict=False):
                        self.assign(target, result)
                case tree.If():
                    self._block(self._chosen(statement))
                case tree.Loop():
                    self._loop(statement)
                case tree.Try(body=body, handler=handler):
                    self._try(body, handler)
                case tree.Jump(word=word):
                    raise _Jump(word)

    def _is_silent(self, name: str) -> bool:
        return name in SILENT and self._definition(name) is None

    def _pass_over(self, statement: tree.Statement, call: Reference) -> None:
        """What is printed or drawn is computed only if that could change something."""
        if self.effects(statement).is_unbounded:
            self._list(call.subscripts[0].arguments)

    def _chosen(self, statement: tree.If) -> Block:
        subject = None if statement.subject is None else self.evaluate(statement.subject)
        for position, (condition, block) in enumerate(statement.branches):
            if condition is None:
                return block
            value = self.evaluate(condition)
            if subject is not None:
                choices = value.items.flat if isinstance(value, Cell) else [value]
                if any(self.algebra.holds(*self.call("isequal", [subject, c])) for c in choices):
                    return block
                continue
            holds = self.algebra.holds(value, Fork.NOTHING)
            if matrix(value).dtype == object:
                later = tuple(body for _, body in statement.branches[position + 1 :])
                taken, passed = ((block,), later) if holds else (later, (block,))
                self.algebra.holds(value, fork(taken, passed))
            if holds:
                return block
        return ()

    def _loop(self, loop: tree.Loop) -> None:
        for _ in self._turns(loop):
            self.algebra.spend()
            try:
                self._block(loop.body)
            except _Jump as jump:
                if jump.args[0] == "return":
                    raise
                if jump.args[0] == "break":
                    return

    def _turns(self, loop: tree.Loop) -> Iterator[None]:
        if loop.counter is None:
            while self.algebra.holds(self.evaluate(loop.over)):
                yield
            return
        over = self.evaluate(loop.over)
        for column in range(shape(over)[1]):
            is_matrix = isinstance(over, np.ndarray)
            value = wrap(over[:, [column]]) if is_matrix else select(over, [ALL, wrap(column + 1)])
            self.store(loop.counter, value)
            yield

    def _try(self, body: Block, handler: Block) -> None:
        """Only ``error`` is caught: any other failure may be the subset's, and not MATLAB's."""
        frame, is_main = self.frame, self.frame.is_main
        frame.is_main = False
        try:
            self._block(body)
            handler = ()
        except RaisedError:
            pass
        finally:
            frame.is_main = is_main
        self._block(handler)

    # Variables

    def lookup(self, name: str) -> Value | None:
        """A variable of the current frame, which may be unknown."""
        return (self.globals if name in self.frame.shared else self.frame.variables).get(name)

    def store(self, name: str, value: Value, frame: Frame | None = None) -> None:
        """Assign a variable, by default of the current frame."""
        frame = frame or self.frame
        (self.globals if name in frame.shared else frame.variables)[name] = value

    def _is_variable(self, name: str) -> bool:
        return name in self.frame.variables or name in self.frame.shared

    def assign(self, target: Reference, value: Value) -> None:
        """Assign a variable, or a part of one."""
        if target.name == "~":
            return
        old = self.lookup(target.name) if target.subscripts else None
        if old is None and target.subscripts and self.frame.blind:
            raise self.frame.blind
        self.store(target.name, self.updated(old, target.subscripts, value))

    def updated(self, old: Value | None, subscripts: Sequence[Subscript], new: Value) -> Value:
        """A value with one part replaced."""
        if not subscripts:
            return new
        subscript, *deeper = subscripts
        old = EMPTY if old is None else known(old)
        self.algebra.spend(0, len(old) if isinstance(old, dict) else size(old))
        if subscript.kind == ".":
            name = text(self.evaluate(subscript.arguments[0]))
            fields: Value = old if size(old) else {}
            return fields | {name: self.updated(fields.get(name), deeper, new)}
        where = self._subscripts(old, subscript)
        if subscript.kind == "{":
            if size(old) and not isinstance(old, Cell):
                raise TinbergenError("braces are for cell arrays, and this is none")
            inner = select(old, where).items.item() if deeper and size(old) else None
            new = cell([self.updated(inner, deeper, new)])
        elif deeper:
            raise TinbergenError("arrays of structures are not in the subset")
        result = replaced(old, where, new if size(new) or shape(new) != (0, 0) else EMPTY)
        self.algebra.spend(0, size(result))
        return result

    def _subscripts(self, value: Value, subscript: Subscript) -> list[Any]:
        outer, count, where = self._end, len(subscript.arguments), []
        try:
            for axis, argument in enumerate(subscript.arguments):
                self._end = partial(_length, value, axis if count > 1 else None)
                is_all = isinstance(argument, Reference) and argument.name == ":"
                where.append(ALL if is_all else self.algebra.numbers(self.evaluate(argument)))
        finally:
            self._end = outer
        return where

    # Expressions

    def evaluate(self, node: Node) -> Value:
        """The one value of an expression."""
        algebra = self.algebra
        algebra.spend()
        match node:
            case Reference():
                return self._results(node, 1)[0]
            case tree.Constant():
                return node.value
            case tree.Chain():
                return self._chain(node)
            case tree.Unary(operator=operator):
                return self._unary(operator, self.evaluate(node.operand))
            case tree.Brackets(rows=rows, is_cell=is_cell):
                lines = [self._list(row) for row in rows]
                if is_cell:
                    lines = [[cell([item]) for item in line] for line in lines] or [[cell([])]]
                result = joined([joined(line, 1) for line in lines], 0)
                algebra.spend(0, size(result))
                return result
            case tree.Anonymous():
                return self._closure(node)
        assert isinstance(node, tree.Unreadable)
        raise node.error

    def _unary(self, operator: str, operand: Value) -> Value:
        if operator == "-":
            return self.algebra.each("neg", operand)
        if operator == "~":
            return self.algebra.each("==", operand, wrap(0))
        if operator == "+":
            return self.algebra.each("+", operand, wrap(0))
        if isinstance(operand, Cell):
            return Cell(operand.items.T)
        array = matrix(operand)
        return array.conj().T if operator == "'" and array.dtype.kind == "c" else array.T

    def _chain(self, chain: tree.Chain) -> Value:
        algebra, value = self.algebra, self.evaluate(chain.first)
        if chain.rest[0][0] == ":":
            *step, last = (self.evaluate(operand) for _, operand in chain.rest)
            (stride,) = step or [wrap(1)]
            return algebra.span(value, stride, last)
        for operator, operand in chain.rest:
            if operator in ("&&", "||"):
                is_plain = algebra.operand(value).dtype != object
                if is_plain and algebra.holds(value) == (operator == "||"):
                    return wrap(operator == "||")
                value, operator = wrap(operator == "&&") if is_plain else value, operator[0]
            value = algebra.binary(operator, value, self.evaluate(operand))
        return value

    def _list(self, nodes: Sequence[Node]) -> list[Value]:
        """Arguments or elements, among which ``c{:}`` stands for several."""
        values: list[Value] = []
        for node in nodes:
            if isinstance(node, Reference) and node.subscripts and node.subscripts[-1].kind == "{":
                values += self._reference(node, 1)
            else:
                values.append(self.evaluate(node))
        return values

    def _results(self, node: Node, count: int) -> Sequence[Value]:
        if isinstance(node, Reference):
            results = self._reference(node, count)
        else:
            results = [self.evaluate(node)]
        if len(results) < count:
            raise TinbergenError(f"{count} result(s) are needed, and there are {len(results)}")
        return results

    def _reference(self, reference: Reference, count: int) -> Sequence[Value]:
        name, subscripts = reference.name, reference.subscripts
        if name == "end" and self._end:
            return [wrap(self._end())]
        if (value := self.lookup(name)) is not None:
            results: Sequence[Value] = [known(value)]
        elif self.frame.blind and not subscripts and not self._is_provided(name):
            raise self.frame.blind
        elif subscripts and subscripts[0].kind == "(":
            self._require_function(name)
            results = self.call(name, self._list(subscripts[0].arguments), count)
            subscripts = subscripts[1:]
        else:
            results = self.call(name, [], count)
        for subscript in subscripts:
            results = self._subscripted(results[0], subscript, count)
        return results

    def _subscripted(self, value: Value, subscript: Subscript, count: int) -> Sequence[Value]:
        if subscript.kind == ".":
            name = text(self.evaluate(subscript.arguments[0]))
            if not isinstance(value, dict) or name not in value:
                raise TinbergenError(f"there is no field '{name}' here")
            return [known(value[name])]
        if isinstance(value, Handle):
            return value.call(self._list(subscript.arguments), count)
        self.algebra.require_known(value)
        part = select(value, self._subscripts(value, subscript))
        self.algebra.spend(1, size(part) + size(value) / 10)
        return [*map(known, part.items.ravel("F"))] if subscript.kind == "{" else [part]

    # Functions

    def call(self, name: str, arguments: Sequence[Value], count: int = 1) -> Sequence[Value]:
        """The results of a function of the same file, of the folder or of the subset."""
        self._require_function(name)
        if name in self.frame.functions:
            return self.invoke(self.frame.functions[name], self.frame.functions, arguments, count)
        if (code := self._file_code(name)) is not None:
            if code and isinstance(code[0], tree.Function):
                return self.invoke(code[0], definitions(code), arguments, count)
            self.run(code)
            return ()
        if name in self.commands:
            return self.commands[name](self, arguments, count)
        if name in library.FORMULAS:
            return self._apply(_formula(name), Frame(), arguments, count)
        if name not in library.ARITY or name in ("max", "min"):
            for argument in arguments:
                self.algebra.require_known(argument)
        try:
            result = library.FUNCTIONS[name](self.algebra, *arguments)
        except TinbergenError:
            raise
        except _MISFITS:
            raise TinbergenError(f"'{name}' cannot take these arguments here") from None
        if name == "size" and count == 2 and len(arguments) == 1:
            result = tuple(result)
        results = [*map(wrap, result if isinstance(result, tuple) else [result])]
        self.algebra.spend(1, sum(map(size, [*arguments, *results])))
        return results

    def invoke(
        self,
        function: tree.Function,
        siblings: dict[str, tree.Function],
        arguments: Sequence[Value],
        count: int,
    ) -> Sequence[Value]:
        """Call a function that was defined in a file."""
        frame = self.enter(function, Frame(functions=siblings), arguments, count)
        outputs = function.outputs[: max(count, 1)]
        missing = [name for name in outputs[:count] if name not in frame.variables]
        if missing:
            raise TinbergenError(f"'{function.name}' does not assign its result '{missing[0]}'")
        return [known(frame.variables[name]) for name in outputs if name in frame.variables]

    def enter(
        self, function: tree.Function, frame: Frame, arguments: Sequence[Value], count: int
    ) -> Frame:
        """Evaluate a function's body in a frame, and return that."""
        if len(arguments) > len(function.inputs):
            raise TinbergenError(f"'{function.name}' is given too many arguments")
        frame.variables.update(zip(function.inputs, arguments, strict=False))
        frame.variables.update(nargin=wrap(len(arguments)), nargout=wrap(count))
        with self.within(frame):
            self.run(function.body)
            frame.variables.update({name: self.globals[name] for name in frame.shared})
        return frame

    def handle(self, value: Value) -> Handle:
        """A function that is given by a handle or by its name."""
        if isinstance(value, Handle):
            return value
        return self._closure(tree.Anonymous(None, Reference(text(value))))

    def _closure(self, node: tree.Anonymous) -> Handle:
        self.algebra.spend(len(nodes := [*tree.walk(node.body)]) / 10)
        names = {part.name for part in nodes if isinstance(part, Reference)}
        captured = {name: value for name in names if (value := self.lookup(name)) is not None}
        frame = Frame(captured, functions=self.frame.functions, blind=self.frame.blind)
        return Handle(partial(self._apply, node, frame))

    def _apply(
        self, node: tree.Anonymous, frame: Frame, arguments: Sequence[Value], count: int
    ) -> Sequence[Value]:
        if node.inputs is None and isinstance(node.body, Reference):
            with self.within(frame), self._deeper():
                return self.call(node.body.name, arguments, count)
        given = dict(zip(node.inputs or (), arguments, strict=True))
        with self.within(replace(frame, variables={**frame.variables, **given})), self._deeper():
            return self._results(node.body, count)

    def find(self, name: str) -> str | None:
        """A file in the current directory or on the search path, within the folder."""
        key = (name, self.directory, *self.search_path)
        if key not in self._files:
            self.algebra.spend(20 * len(key))
            found = (self.folder.find(posixpath.join(place, name)) for place in key[1:])
            self._files[key] = next(filter(None, found), None)
        return self._files[key]

    def _file_code(self, name: str) -> Block | None:
        """A file beside the model comes before the subset's own function, but for the solvers."""
        path = name not in self.commands and self.find(f"{name}.m")
        return self.folder.code(path) if path else None

    def _definition(self, name: str) -> Block | None:
        return (
            (self.frame.functions[name],) if name in self.frame.functions else self._file_code(name)
        )

    def _is_provided(self, name: str) -> bool:
        return name in self.commands or name in library.FUNCTIONS or name in library.FORMULAS

    def is_function(self, name: str) -> bool:
        """Whether there is anything of this name to call."""
        return self._is_provided(name) or self._definition(name) is not None

    def _require_function(self, name: str) -> None:
        if not self.is_function(name):
            cause = (
                f"'{name}' is not a variable, a file beside this one or a function of the subset"
            )
            raise self.frame.blind or TinbergenError(cause)

    @contextmanager
    def within(self, frame: Frame) -> Iterator[None]:
        """Evaluate in another frame."""
        outer, self.frame = self.frame, frame
        try:
            yield
        finally:
            self.frame = outer

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        Limit.CALLS.enforce(self._depth + 1)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def _length(value: Value, axis: int | None) -> int:
    return size(value) if axis is None else shape(value)[axis]


def definitions(block: Block) -> dict[str, tree.Function]:
    """The functions that a file defines."""
    return {item.name: item for item in block if isinstance(item, tree.Function)}


@cache
def _formula(name: str) -> Any:
    return Parser(library.FORMULAS[name], lambda _: Place(name)).expression()
