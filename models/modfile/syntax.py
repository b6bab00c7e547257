"""Parses single statements into records, and explains the ones that do not parse."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import resources
from itertools import accumulate
from typing import Any, Literal, NamedTuple, get_args

from lark import Lark, Token, Tree, UnexpectedInput

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import (
    Call,
    Expression,
    Symbol,
    TreeBuilder,
    make_parser,
    syntax_error,
    whole_number,
)
from tinbergen.base.limits import Limit
from tinbergen.models.modfile.text import Fragment

Production = Literal["expression", "equation", "declaration", "assignment", "shock", "row"]


@dataclass(frozen=True)
class Equation:
    """``residual = 0``, with the equation's tags."""

    residual: Expression
    tags: Mapping[str, str]
    place: Place


class Assignment(NamedTuple):
    """An assignment, or a ``#`` local. Only a MATLAB function can have several targets."""

    targets: tuple[Symbol, ...]
    value: Expression


class Declared(NamedTuple):
    """A name in a declaration, with its ``long_name`` if it has one."""

    name: str
    long_name: str | None
    place: Place


class ShockEntry(NamedTuple):
    """An entry of a shocks block. ``var e;`` has no value, and ``stderr 1;`` no names."""

    kind: Literal["variance", "covariance", "correlation", "deviation"]
    names: tuple[Symbol, ...]
    value: Expression | None


class Row(NamedTuple):
    """A line of ``estimated_params`` or a block like it. An empty field is None."""

    kind: Literal["parameter", "stderr", "corr"]
    names: tuple[Symbol, ...]
    fields: tuple[Expression | None, ...] = ()


def parse(fragment: Fragment, production: Production) -> Any:
    """The record for one statement, or the tree for an expression."""
    if fragment.text.count("(") > Limit.PARENTHESES.value[0]:
        steps = (1 if mark == "(" else -1 for mark in re.findall("[()]", fragment.text))
        Limit.PARENTHESES.enforce(max(accumulate(steps)), fragment.place)
    try:
        tree = _tree(fragment.text, production)
    except UnexpectedInput as error:
        raise _explain(error, fragment) from None
    return _Builder(fragment).build(tree)


@lru_cache(maxsize=1024)  # A file may be read twice, and a test bed's files share many statements.
def _tree(text: str, production: Production) -> Tree:
    return _parser().parse(text, start=production)


@cache
def _parser() -> Lark:
    grammar = resources.files(__package__).joinpath("modfile.lark").read_text()
    return make_parser(grammar, get_args(Production))


def _explain(error: UnexpectedInput, fragment: Fragment) -> TinbergenError:
    token = getattr(error, "token", None)
    at = len(fragment.text.rstrip()) if token == "" else max(error.pos_in_stream or 0, 0)
    listing, before = fragment.listing, fragment.text[:at].rstrip()
    place = listing.place(fragment.offset + at)
    if token == "=" and "=" in before:
        # A second '=': the statement before this one ran on into its line.
        before = before[: max(before.rfind("\n"), 0)].rstrip() or before
    elif token == "" or "\n" not in fragment.text[len(before) : at]:
        return syntax_error(error, place)
    if not re.search(r"[\w).]$", before) or before.count("(") != before.count(")"):
        return syntax_error(error, place)
    return TinbergenError(
        f"missing semicolon: the statement runs on into line {place.line}",
        "End it with ';'.",
        listing.place(fragment.offset + len(before) - 1),
    )


class _Builder(TreeBuilder):
    def __init__(self, fragment: Fragment) -> None:
        super().__init__(lambda at: fragment.listing.place(fragment.offset + (at.start_pos or 0)))
        self.fragment = fragment

    def names(self, *tokens: Token) -> tuple[Symbol, ...]:
        return tuple(Symbol(str(token), 0, self.locate(token)) for token in tokens)

    def expectation(self, word: Token, when: Expression, what: Expression) -> Expression:
        if whole_number(when) is None:
            fix = "Write EXPECTATION(-1)(x) for last period's forecast of x."
            raise TinbergenError("EXPECTATION needs a whole number", fix, self.locate(word))
        return Call("EXPECTATION", (when, what), self.locate(word))

    def tag(self, name: Token, value: Token | None) -> tuple[str, str]:
        return name.lower(), value[1:-1] if value else ""

    def tags(self, *tags: tuple[str, str]) -> dict[str, str]:
        return dict(tags)

    attributes = tags
    targets = names

    def equation(
        self, tags: dict[str, str], left: Expression, right: Expression | None
    ) -> Equation:
        after_tags = self.fragment[self.fragment.text.rfind("]") + 1 :]
        residual = left if right is None else Call("-", (left, right))
        return Equation(residual, tags, after_tags.place)

    def local(self, _: dict[str, str], name: Token, value: Expression) -> Assignment:
        return Assignment(self.names(name), value)

    def assignment(self, targets: tuple[Symbol, ...], value: Expression) -> Assignment:
        return Assignment(targets, value)

    def declaration(self, *names: Declared) -> tuple[Declared, ...]:
        return names

    def declared(self, name: Token, _: Token | None, attributes: dict[str, str]) -> Declared:
        return Declared(str(name), attributes.get("long_name"), self.locate(name))

    def variance(self, name: Token, value: Expression | None) -> ShockEntry:
        return ShockEntry("variance", self.names(name), value)

    def covariance(self, first: Token, second: Token, value: Expression) -> ShockEntry:
        return ShockEntry("covariance", self.names(first, second), value)

    def correlation(self, first: Token, second: Token, value: Expression) -> ShockEntry:
        return ShockEntry("correlation", self.names(first, second), value)

    def deviation(self, value: Expression) -> ShockEntry:
        return ShockEntry("deviation", (), value)

    def row(self, subject: Row, *fields: Expression | None) -> Row:
        return subject._replace(fields=fields)

    def parameter_subject(self, name: Token) -> Row:
        return Row("parameter", self.names(name))

    def deviation_subject(self, name: Token) -> Row:
        return Row("stderr", self.names(name))

    def correlation_subject(self, first: Token, second: Token) -> Row:
        return Row("corr", self.names(first, second))
