"""Parses the subset by precedence climbing.

It is written by hand because MATLAB's tokens depend on their surroundings: between brackets a
space can separate two elements, and a quote opens a text or transposes.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.limits import Limit, LimitError
from tinbergen.data.files.matlab import tree
from tinbergen.data.files.matlab.tree import Block, Constant, Node, Reference, Subscript

CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
BRANCHES = ("elseif", "else", "case", "otherwise", "catch")
OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
_JUMPS = ("break", "continue", "return")
_KEYWORDS = frozenset((*CLOSERS, *BRANCHES, *OPENERS, *_JUMPS))

_LEVELS = ("||", "&&", "|", "&", "== ~= != < > <= >=", ":", "+ -", "* / \\ .* ./ .\\")
_PRECEDENCE = {name: level for level, names in enumerate(_LEVELS) for name in names.split()}

_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_SPACE = re.compile(r"(?:[ \t\xa0]+|\.\.\.[^\n]*\n?(?:[ \t]*%[^\n]*\n)*|[%#][^\n]*)*+")
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/\\]|[-+*/\\](?!=)|[|&<>:]")
_POWER = re.compile(r"\.?[\^']")
_SIGN = re.compile(r"[-+]|[~!](?!=)")
_EQUALS = re.compile(r"[-+*/]?=(?!=)")
_SEVERAL_TARGETS = re.compile(r"\[[^][=]*\][ \t]*(?:\.\.\.[^\n]*\n\s*)?=(?!=)")
# As in 'load data.mat', whose words are texts.
_COMMAND = re.compile(r"([A-Za-z]\w*)[ \t]+((?:[\w'\"]|-[A-Za-z]|\.\.?/|\.\.(?!\.)|/\w))", re.ASCII)
_WORD = re.compile(r"""'[^'\n]*'|"[^"\n]*"|(?:(?!\.\.\.)[^\s,;%#])+""")
_PLAIN_TABLE = re.compile(r"(?:[-+\d.eE\s,;]++|NaN|nan|Inf|[%#][^\n]*+)*+\]", re.ASCII)
_UNREAD = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n|[][{};\n]""")


def parse_file(text: str, source: str) -> Block:
    """The statements of a script, or the functions of a function file."""
    lines = re.split(r"\r\n|\r|\n", text.removesuffix("\x1a"))
    code = "\n".join(_without_block_comments(lines))
    starts = np.cumsum([len(line) + 1 for line in code.split("\n")])

    def locate(offset: int) -> Place:
        index = min(int(starts.searchsorted(offset, "right")), len(lines) - 1)
        return Place(source, index + 1, text=lines[index][:200])

    return Parser(code, locate).statements()


def _without_block_comments(lines: list[str]) -> Iterator[str]:
    depth = 0
    for line in lines:
        mark = _BLOCK_COMMENT.match(line)
        yield "%" if depth or mark else line
        if mark:
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)


class Parser:
    """Reads one text. ``locate`` gives the place of an offset in it."""

    def __init__(self, text: str, locate: Callable[[int], Place]) -> None:
        self.position = 0
        self._text, self._locate = text, locate
        self._open: list[str] = []  # the brackets and blocks around the position

    def statements(self) -> Block:
        """The whole text."""
        try:
            block = self._block()
        except LimitError as error:
            raise LimitError(error.cause, error.fix, self._locate(self.position)) from None
        if self.position < len(self._text):
            raise self._error()
        return block

    def expression(self, least: int = 0) -> Node:
        """An expression whose operators bind at least this tightly."""
        left = self._signed(self._power)
        while (level := _PRECEDENCE.get(self._operator(), -1)) >= least:
            rest = []
            while _PRECEDENCE.get(operator := self._operator()) == level:
                self._take(operator)
                rest.append((operator.replace("~", "!"), self.expression(level + 1)))
            left = tree.Chain(left, tuple(rest))
        return left

    # Statements

    def _block(self) -> Block:
        """Up to the word that ends it, which is left unread."""
        statements: list[tree.Statement] = []
        while True:
            while self._take(";") or self._take(",") or self._take("\n"):
                pass
            word = self._peek(_NAME)
            ends_function = word == "function" and self._open
            if not self._next() or word in CLOSERS or word in BRANCHES or ends_function:
                return tuple(statements)
            place = self._locate(self.position)
            if word in _KEYWORDS:
                self._take(word)
                with self._inside(word):
                    statements.append(self._compound(word, place))
            else:
                statements.append(self._simple_or_unreadable(place))

    def _compound(self, word: str, place: Place) -> tree.Statement:
        statement: tree.Statement
        if word in _JUMPS:
            return tree.Jump(place, word)
        if word == "function":
            return self._function(place)
        if word == "if":
            first = self.expression(), self._block()
            statement = tree.If(place, (first, *self._branches("elseif", "else")))
        elif word == "switch":
            subject, _ = self.expression(), self._block()
            statement = tree.If(place, tuple(self._branches("case", "otherwise")), subject)
        elif word == "while":
            statement = tree.Loop(place, None, self.expression(), self._block())
        elif word == "try":
            body = self._block()
            if self._take_word("catch") and self._peek(_NAME) not in _KEYWORDS:
                self._match(re.compile(r"\w+[ \t]*\n"))  # the exception's name
            statement = tree.Try(place, body, self._block())
        else:
            is_bracketed = self._take("(")
            counter, _, over = self._name(), self._expect("="), self.expression()
            if is_bracketed:
                self._expect(")")
            statement = tree.Loop(place, counter, over, self._block())
        if not self._next():
            raise TinbergenError(f"the '{word}' is never closed", "Add 'end'.", place)
        if not any(map(self._take_word, CLOSERS)):
            raise self._error()
        return statement

    def _branches(self, further: str, last: str) -> Iterator[tuple[Node | None, Block]]:
        while self._take_word(further):
            yield self.expression(), self._block()
        if self._take_word(last):
            yield None, self._block()

    def _function(self, place: Place) -> tree.Function:
        outputs = self._names("]") if self._take("[") else (self._name(),)
        name, outputs = (self._name(), outputs) if self._take("=") else ("".join(outputs), ())
        inputs = self._names(")") if self._take("(") else ()
        body = self._block()
        any(map(self._take_word, CLOSERS))
        return tree.Function(place, name, inputs, outputs, body)

    def _names(self, closer: str) -> tuple[str, ...]:
        names = []
        while not self._take(closer):
            names.append("~" if self._take("~") else self._name())
            self._take(",")
        return tuple(names)

    def _simple_or_unreadable(self, place: Place) -> tree.Statement:
        """A statement beyond the grammar fails only when it is reached."""
        start, depth = self.position, len(self._open)
        targets: list[Reference] = []
        try:
            value = self._simple(targets)
            if self._next() not in ";,\n" and self._peek(_NAME) not in _KEYWORDS:
                raise self._error()
        except LimitError:
            raise
        except TinbergenError as error:
            del self._open[depth:]
            self.position = self._statement_end(start)
            skipped = self._text[start : self.position]
            if not targets and re.search(r"[^=~!<>]=[^=]", skipped):
                targets = [*map(Reference, _NAME.findall(skipped.partition("=")[0]))]
            value = tree.Unreadable(error, tuple(map(Reference, _NAME.findall(skipped))))
        return tree.Assign(place, tuple(targets), value)

    def _statement_end(self, start: int) -> int:
        depth = 0
        for mark in _UNREAD.finditer(self._text, start):
            depth += (mark[0] in "[{") - (mark[0] in "]}")
            if mark[0] in ";\n" and depth <= 0:
                return mark.start()
        return len(self._text)

    def _simple(self, targets: list[Reference]) -> Node:
        """The value of an assignment, whose targets are appended as they are read."""
        command = _COMMAND.match(self._text, self.position)
        if command and not self._text.startswith("end", command.start(2)):
            self.position, words = command.start(2), []
            while word := self._match(_WORD):
                words.append(Constant(word.strip("'\"")))
            return Reference(command[1], (Subscript("(", tuple(words)),))
        if self._peek(_SEVERAL_TARGETS):
            self._take("[")
            with self._inside("["):
                while not self._take("]"):
                    targets.append(Reference("~") if self._take("~") else self._reference())
                    self._take(",")
            self._expect("=")
            return self.expression()
        left = self.expression()
        if not isinstance(left, Reference) or not (equals := self._match(_EQUALS)):
            return left
        targets.append(left)
        right = self.expression()
        return right if equals == "=" else tree.Chain(left, ((equals[0], right),))

    # Expressions

    def _operator(self) -> str:
        """The next binary operator. In ``[a -b]`` there is none: the sign begins an element."""
        operator = self._peek(_OPERATOR)
        if operator in ("+", "-") and self._is_new_element():
            return operator if self._text[self.position + 1 : self.position + 2] in " \t" else ""
        return operator

    def _is_new_element(self) -> bool:
        self._next()
        return self._open[-1:] == ["["] and self._text[self.position - 1].isspace()

    def _signed(self, operand: Callable[[], Node]) -> Node:
        if not (sign := self._match(_SIGN)):
            return operand()
        with self._inside(self._open[-1] if self._open else "sign"):
            return tree.Unary(sign.replace("!", "~"), self._signed(operand))

    def _power(self) -> Node:
        node, count = self._primary(), 0
        while (operator := self._peek(_POWER)) and not (operator == "'" and self._is_new_element()):
            self._take(operator)
            Limit.NESTING.enforce(count := count + 1)
            if operator.endswith("'"):
                node = tree.Unary(operator, node)
            else:
                node = tree.Chain(node, ((operator, self._signed(self._primary)),))
        return node

    def _primary(self) -> Node:
        if number := self._match(_NUMBER):
            if _NAME.match(self._text, self.position):
                raise self._error()
            return Constant(np.array([[float(number.lower().replace("d", "e"))]]))
        if text := self._match(_TEXT):
            return Constant(text[1:-1].replace(text[0] * 2, text[0]))
        if self._take("("):
            with self._inside("("):
                inner = self.expression()
            self._expect(")")
            return inner
        if self._take("["):
            return self._plain_table() or self._brackets("]")
        if self._take("{"):
            return self._brackets("}")
        if self._take("@"):
            if not self._take("("):
                return tree.Anonymous(None, Reference(self._name()))
            with self._inside(self._open[-1] if self._open else "@"):
                return tree.Anonymous(self._names(")"), self.expression())
        if "subscript" in self._open and self._take_word("end"):
            return Reference("end")
        return self._reference()

    def _reference(self) -> Reference:
        name, subscripts = self._name(), []
        while not self._is_new_element():
            if self._take("("):
                subscripts.append(Subscript("(", self._arguments(")")))
            elif self._take("{"):
                subscripts.append(Subscript("{", self._arguments("}")))
            elif self._take(".("):
                subscripts.append(Subscript(".", (self.expression(),)))
                self._expect(")")
            elif self._next() == "." and _NAME.match(self._text, self.position + 1):
                self._take(".")
                subscripts.append(Subscript(".", (Constant(self._match(_NAME)),)))
            else:
                break
            Limit.NESTING.enforce(len(subscripts))
        return Reference(name, tuple(subscripts))

    def _arguments(self, closer: str) -> tuple[Node, ...]:
        arguments: list[Node] = []
        with self._inside("subscript"):
            while not self._take(closer):
                if arguments:
                    self._expect(",")
                arguments.append(Reference(":") if self._take(":") else self.expression())
        return tuple(arguments)

    def _brackets(self, closer: str) -> Node:
        rows: list[list[Node]] = [[]]
        with self._inside("["):
            while not self._take(closer):
                if self._take(";") or self._take("\n"):
                    rows.append([])
                elif not self._take(","):
                    rows[-1].append(self.expression())
        return tree.Brackets(tuple(tuple(row) for row in rows if row), closer == "}")

    def _plain_table(self) -> Node | None:
        """A short cut for the long tables of numbers in data files."""
        if not (match := _PLAIN_TABLE.match(self._text, self.position)):
            return None
        body = re.sub(r"\.\.\.[^\n]*\n|[%#][^\n]*", lambda m: " " * (m[0][0] == "."), match[0][:-1])
        rows = [row for line in re.split("[;\n]", body) if (row := line.replace(",", " ").split())]
        try:
            table = np.array(rows, float) if rows else np.zeros((0, 0))
        except ValueError:
            return None
        self.position = match.end()
        return Constant(table)

    # Tokens

    @contextmanager
    def _inside(self, what: str) -> Iterator[None]:
        self._open.append(what)
        Limit.NESTING.enforce(len(self._open))
        yield
        self._open.pop()

    def _next(self) -> str:
        """The next character that counts."""
        space: Any = _SPACE.match(self._text, self.position)
        self.position = space.end()
        return self._text[self.position : self.position + 1]

    def _peek(self, pattern: re.Pattern[str]) -> str:
        self._next()
        return match[0] if (match := pattern.match(self._text, self.position)) else ""

    def _match(self, pattern: re.Pattern[str]) -> str:
        token = self._peek(pattern)
        self.position += len(token)
        return token

    def _take(self, token: str) -> bool:
        self._next()
        is_there = self._text.startswith(token, self.position)
        self.position += len(token) * is_there
        return is_there

    def _take_word(self, word: str) -> bool:
        return self._peek(_NAME) == word and self._take(word)

    def _expect(self, token: str) -> bool:
        if not self._take(token):
            raise self._error()
        return True

    def _name(self) -> str:
        name = self._peek(_NAME)
        if not name or name in _KEYWORDS:
            raise self._error()
        return self._match(_NAME)

    def _error(self) -> TinbergenError:
        found = self._peek(_NAME) or self._next().strip()
        where = f"at '{found}'" if found else "at the end of the line"
        return TinbergenError(f"syntax error {where}", place=self._locate(self.position))
