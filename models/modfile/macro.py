"""Dynare's macro processor: ``@#`` directives and ``@{...}`` substitutions."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lark import UnexpectedInput

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.base.limits import Limit
from tinbergen.models.modfile.macro_expression import Macros, Value, parse_macro
from tinbergen.models.modfile.text import read_lines

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)")
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^}"])*)(\}?)')
_COMMENT = re.compile(r"//|%|/\*")
_OPTIONS_LINE = re.compile(r"\s*//\s*--\+\s*options:(.*)\+--")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_SIMPLE = ("define", "include", "includepath", "error", "echo", "echomacrovars", "line")


@dataclass
class _Directive:
    name: str
    argument: str
    place: Place
    body: list["_Directive | Place"] = field(default_factory=list)
    alternatives: list["_Directive"] = field(default_factory=list)


def expand_macros(path: Path, defines: Mapping[str, object]) -> tuple[list[Place], list[Path]]:
    """The lines after expansion, each with the place where it was written; and the included files.

    ``defines`` acts as Dynare's ``-D``. A string is read as a macro expression, or else stands
    for itself.
    """
    lines = read_lines(path)
    expansion = _Expansion(path.parent, {name: _given(value) for name, value in defines.items()})
    if options := _OPTIONS_LINE.match(lines[0].text or ""):
        for name, value in re.findall(r"(?<![^\s,])-D(\w+)(?:=([^\s,]+))?", options[1]):
            expansion.macros.variables.setdefault(name, _given(value or "1"))
    expansion.run(_nest(lines), depth=0)
    for name in sorted(defines.keys() - expansion.macros.consulted):
        warn(f"the macro variable '{name}' was given, but {path.name} does not use it")
    return expansion.lines, list(expansion.included)


def _given(value: object) -> Value:
    if isinstance(value, list | tuple | range):
        elements = [item if isinstance(item, str) else _given(item) for item in value]
        return tuple(elements) if isinstance(value, tuple) else elements
    if isinstance(value, bool):
        return value
    try:
        with _blame(Place("-D")):
            return Macros().value(parse_macro(str(value)))
    except TinbergenError:
        return str(value)


@contextmanager
def _blame(place: Place) -> Iterator[None]:
    """Report whatever goes wrong in a macro expression as a mistake on this line."""
    try:
        yield
    except TinbergenError as error:
        raise TinbergenError(error.cause, error.fix, error.place or place) from None
    except UnexpectedInput:
        fix = "Strings take double quotes, and a directive ends without a semicolon."
        raise TinbergenError("syntax error in a macro expression", fix, place) from None
    except RecursionError:
        fix = "Split it into several definitions."
        raise TinbergenError("the macro expression is nested too deeply", fix, place) from None
    except (TypeError, ValueError, ArithmeticError, IndexError) as error:
        raise TinbergenError(f"cannot evaluate the macro: {error}", place=place) from None


def _nest(lines: Sequence[Place]) -> list[_Directive | Place]:
    """Put the lines under the conditions and loops that govern them."""
    stack = [_Directive("", "", lines[0])]
    remaining = iter(lines)
    for line in remaining:
        parent = stack[-1]
        body = (parent.alternatives[-1] if parent.alternatives else parent).body
        if not (match := _DIRECTIVE.match(line.text or "")):
            body.append(line)
            continue
        parts = [match[2]]
        while continued := _CONTINUED.search(parts[-1]):
            parts[-1:] = [parts[-1][: continued.start()], next(remaining, Place("")).text or ""]
        directive = _Directive(match[1].lower(), " ".join(parts), line)
        closer = _CLOSERS.get(parent.name)
        if directive.name in _SIMPLE:
            body.append(directive)
        elif directive.name in _CLOSERS:
            body.append(directive)
            stack.append(directive)
            Limit.MACRO_DEPTH.enforce(len(stack) - 1, line)
        elif directive.name in ("elseif", "else") and closer == "endif":
            if parent.alternatives and parent.alternatives[-1].name == "else":
                raise TinbergenError(f"@#{directive.name} follows @#else", place=line)
            parent.alternatives.append(directive)
        elif directive.name == closer:
            stack.pop()
        elif directive.name in ("elseif", "else", "endif", "endfor"):
            raise TinbergenError(f"@#{directive.name} has no directive to belong to", place=line)
        else:
            fix = suggest(directive.name, [*_SIMPLE, *_CLOSERS, *_CLOSERS.values(), "else"])
            raise TinbergenError(f"unknown macro directive '@#{directive.name}'", fix, line)
    if len(stack) > 1:
        name = stack[-1].name
        raise TinbergenError(
            f"@#{name} is never closed", f"Add @#{_CLOSERS[name]}.", stack[-1].place
        )
    return stack[0].body


class _Expansion:
    def __init__(self, folder: Path, given: Mapping[str, Value]) -> None:
        self.macros = Macros()
        self.macros.variables.update(given)
        self.lines: list[Place] = []
        self._given = dict(given)
        self._folders = [folder]
        self.included: dict[Path, list[_Directive | Place]] = {}
        self._size = 0

    def run(self, body: Sequence[_Directive | Place], depth: int) -> None:
        Limit.MACRO_DEPTH.enforce(depth)
        for item in body:
            with _blame(item if isinstance(item, Place) else item.place):
                self.macros.spend()
                if isinstance(item, Place):
                    self._emit(item)
                else:
                    self._obey(item, depth + 1)

    def _emit(self, line: Place) -> None:
        text = line.text or ""

        def substitute(match: re.Match[str]) -> str:
            try:
                with _blame(line):
                    if not match[2]:
                        raise TinbergenError("'@{' is never closed", "Add the '}'.")
                    return self.macros.show(self._value(match[1]))
            except TinbergenError:
                self.macros.spend()
                if _COMMENT.search(text, 0, match.start()):
                    return match[0]
                raise

        if "@{" in text:
            line = replace(line, text=_SUBSTITUTION.sub(substitute, text))
        self._size += len(line.text or "") + 1
        Limit.TEXT.enforce(self._size - 1)
        self.lines.append(line)

    def _value(self, text: str) -> Value:
        return self.macros.value(parse_macro(text))

    def _obey(self, directive: _Directive, depth: int) -> None:
        match directive.name:
            case "define":
                self._define(directive)
            case "if" | "ifdef" | "ifndef":
                branches = (directive, *directive.alternatives)
                if branch := next(filter(self._is_taken, branches), None):
                    self.run(branch.body, depth)
            case "for":
                loop: Any = parse_macro(directive.argument, "loop")
                for _ in self.macros.iterate(*loop.children):
                    self.run(directive.body, depth)
            case "include":
                self.run(self._include(directive), depth)
            case "includepath":
                self._folders.append(self._folders[0] / self._value(directive.argument))
            case "error":
                message = self.macros.show(self._value(directive.argument))
                raise TinbergenError(f"the file stops with @#error: {message}")

    def _is_taken(self, branch: _Directive) -> bool:
        if branch.name == "else":
            return True
        with _blame(branch.place):
            tree = parse_macro(branch.argument)
            if branch.name in ("if", "elseif"):
                return self.macros.holds(tree)
            if tree.data != "name":
                raise ValueError(f"@#{branch.name} takes one name")
            return self.macros.is_defined(str(tree.children[0])) == (branch.name == "ifdef")

    def _define(self, directive: _Directive) -> None:
        definition: Any = parse_macro(directive.argument, "definition")
        name, arguments, body = definition.children
        if arguments is not None and body is not None:
            self.macros.functions[str(name)] = (list(map(str, arguments.children)), body)
            return
        value = 1.0 if body is None else self.macros.value(body)
        if self._given.pop(name, value) != value:
            warn(
                f"this line replaces the value given for the macro variable '{name}', as it does "
                f"in Dynare. Put it between '@#ifndef {name}' and '@#endif' to make it a default.",
                directive.place,
            )
        self.macros.variables[str(name)] = value

    def _include(self, directive: _Directive) -> list[_Directive | Place]:
        name = self.macros.show(self._value(directive.argument)).replace("\\", "/")
        folders = [*self._folders, Path(directive.place.source).parent]
        path = next((folder / name for folder in folders if (folder / name).is_file()), None)
        if path is None:
            fix = "Put it beside the model, or name its folder with @#includepath."
            raise TinbergenError(f"cannot find the included file '{name}'", fix)
        if path not in self.included:
            self.included[path] = _nest(read_lines(path, directive.place))
        return self.included[path]
